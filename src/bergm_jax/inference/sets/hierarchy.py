"""The posterior of a set whose coefficients vary: a likelihood for each block, built where its draws fall.

Small blocks are enumerated, and dyad-independent ones are exact anyway. The others are simulated.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jaxtyping import Float, Int

from bergm_jax.errors import listing
from bergm_jax.inference.likelihood import degeneracy
from bergm_jax.inference.likelihood.ladder import LadderOptions, LogProbability
from bergm_jax.inference.likelihood.runs import Replicas
from bergm_jax.inference.likelihood.search import Found, search
from bergm_jax.inference.likelihood.surrogate import Surrogate, Task
from bergm_jax.inference.likelihood.validation import Errors
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.posterior import methods
from bergm_jax.inference.posterior.posterior import Posterior
from bergm_jax.inference.sets import quadrature
from bergm_jax.inference.sets.approximation import Approximation, BlockSimulations, approximate, start_at
from bergm_jax.inference.sets.blocks import BlockLikelihood, block_problems, blocks_of
from bergm_jax.inference.sets.deviations import Point, pseudo_mode
from bergm_jax.inference.sets.marginal import by_rule, draw_deviations
from bergm_jax.inference.sets.refinement import Refinement
from bergm_jax.model.model import Model
from bergm_jax.model.population import Varying
from bergm_jax.priors.population import without_population

_MOST_DEGENERATE = 0.2  # of the simulated blocks; with more, no effort on the others would mend the result
_PROBED = 4  # blocks, the slowest to mix
_TOLERATED_QUADRATURE = 0.1
_ROUGH = "The approximation failed its check. {} Treat the result as rough, or let fewer coefficients vary."


def _within(model: Model, numbers: Iterable[int]) -> str:
    labels = model.labels[sorted(numbers)]
    return f"In the {labels.name}{'s' * (len(labels) > 1)} {listing(labels)}"


def _first_of(model: Model, found: dict[int, str]) -> str | None:
    """One block's sentence, after the names of all that have one."""
    if not found:
        return None
    text = found[min(found)]
    which = ", with figures for the first" * (len(found) > 1)
    return f"{_within(model, found)}{which}: {text[0].lower()}{text[1:]}"


@dataclass(kw_only=True)
class Hierarchy(Posterior):
    varying: Varying  # with its deviations
    left: BlockSimulations | None  # unless the run was stopped
    approximation: Approximation
    blocks: list[BlockLikelihood]

    def log_constant(self, options: LadderOptions) -> LogProbability:
        """Each simulated block has a ladder of its own."""
        now = self.approximation
        problem = self.approximation.task.problem
        left = self.left
        simulated = [number for number, each in enumerate(self.blocks) if not each.is_exact]
        problem.job.stage("Climbing each network's ladder", len(simulated))

        thetas = now.thetas

        def climb(turn: int, found: Float[np.ndarray, "block 3"]) -> Float[np.ndarray, "block+1 3"]:
            assert left is not None
            block, times = self.blocks[number := simulated[turn]], left.times[:, number]
            before = block.problem.job.proposals
            own = block.log_constant(thetas[:, number], times, options, 1 / len(simulated))
            problem.job.proposed(block.problem.job.proposals - before)
            problem.job.reached(turn + 1)
            return np.vstack([found, [own.value, own.se, bool(own.warnings)]])

        found = problem.job.loop("ladders", len(simulated), climb, np.zeros((0, 3)), mark=thetas.std())
        values, errors, is_rough = found.T
        warning = (
            f"{_within(problem.model, np.array(simulated, int)[is_rough > 0])}, the ladder gave "
            "different log constants on its way down and up; the standard error allows for that. The model "
            "is probably near degenerate there."
        )
        correction, error = _by_a_finer_rule(now)
        return LogProbability(
            values.sum() + correction, math.hypot(error, *errors), {}, (warning,) * bool(is_rough.any())
        )


def _by_a_finer_rule(now: Approximation) -> tuple[float, float]:
    """What the log evidence gains, and the error of that. A posterior does not feel the rule's mean error."""
    n_blocks, v = now.deviations.shape[1:]
    finest = min(now.level + 2, quadrature.n_levels(v) - 1)
    used, fine, finer = (
        by_rule(now.marginal.conditionals, quadrature.rule(v, level, n_blocks), now.rows)
        for level in (now.level, finest - 1, finest)
    )
    gains = finer - used
    error = math.hypot(np.mean(finer - fine), gains.std() / math.sqrt(len(gains)))
    return float(np.logaddexp.reduce(gains) - math.log(len(gains))), error


def _probed(blocks: list[BlockLikelihood], replicas: Replicas, found: Found[Point]) -> dict[int, str]:
    slowness = replicas.times[0] / replicas.sweeps[0]
    seen = {}
    for number in sorted(found.runs.keys() - found.degeneracy.keys(), key=lambda k: -slowness[k])[:_PROBED]:
        replicas.problem.job.look()
        theta = found.estimate.thetas[number]
        own = blocks[number].replicas(theta, replicas.times[:, number])
        if phase := degeneracy.other_phase(own, theta, found.runs[number]):
            seen[number] = phase
    return seen


def _source(model: Model, blocks: list[BlockLikelihood], n_runs: int) -> str:
    n_exact = sum(each.is_exact for each in blocks)
    simulated = (
        f"from simulations at {n_runs} posterior draws" if n_runs else "from chains held near the data"
    )
    mixed = f"exact for {n_exact:,} and else " * bool(n_exact) + simulated
    how = "all exact" if n_exact == len(blocks) else mixed
    return f"a likelihood for each {model.labels.name}, {how}"


def _simulated(task: Task, varying: Varying, blocks: list[BlockLikelihood], point: Point) -> Hierarchy:
    """Bring the blocks' likelihoods to the wanted accuracy, or as far as they get before a stop."""
    problem = task.problem
    model = task.problem.model
    refinement = None
    times: Int[np.ndarray, "pool block"] = np.zeros((0, len(blocks)), int)
    source = methods.WHY_PSEUDO
    seen = dict[int, str]()
    rough: list[str | None] = []

    def so_far() -> Hierarchy:
        start = refinement.now.start if refinement else start_at(task, varying, blocks, point)
        warnings = degeneracy.warnings(model, _first_of(model, seen))
        warnings += map(_ROUGH.format, filter(None, rough))
        left = BlockSimulations([each.form for each in blocks], start, times, source, warnings)
        now = refinement.now if refinement and problem.job.stopped_by is None else None
        return _sampled(task, varying, blocks, left, now)

    problem.job.so_far.posterior = so_far
    if problem.job.stopped_by:
        return so_far()
    problems = [each.problem for each in blocks]
    replicas = Replicas.start(problem, "blocks", point.thetas, 8, problems)
    replicas = replicas.only(np.array([not each.is_exact for each in blocks]))
    problem.job.stage("Finding each network's coefficients")
    found = search("blocks", replicas, point)
    times = replicas.times
    for number, runs in found.runs.items():
        blocks[number].fit(runs)
    point = found.estimate.informed(problems)
    source = "likelihoods from too few simulations to check them"
    seen = _probed(blocks, replicas, found) | found.degeneracy
    replicas.is_moving[list(found.degeneracy)] = False
    if len(found.degeneracy) <= _MOST_DEGENERATE * len(found.runs):
        problem.job.stage("Integrating over each network's coefficients")
        first = approximate(task, varying, blocks, start_at(task, varying, blocks, point), 0)
        replicas = replicas.fork("posterior", 16)
        failure = (refinement := Refinement(first, blocks, replicas)).run()
        rough = [failure and f"{failure[0].upper()}{failure[1:]}.", _first_of(model, refinement.warnings)]
        seen = refinement.degeneracy() | seen
    source = _source(model, blocks, len(refinement.rounds) * len(replicas) if refinement else 0)
    return so_far()


def fit_varying(task: Task, varying: Varying, earlier: BlockSimulations | None = None) -> Hierarchy:
    """The task's prior covers the spreads too."""
    problem = task.problem
    job = task.problem.job
    model = task.problem.model
    if job.so_far.posterior:
        return job.so_far.posterior()
    of_model = without_population(task.prior, len(model.names))
    job.stage("Fitting each network's pseudo-likelihood")
    problems = block_problems(problem, constrain(of_model, problem.pseudo.mode(of_model).mean))
    point = pseudo_mode(problem, problems, of_model, task.prior, list(varying.places))
    blocks = blocks_of(problem, problems, point.thetas)
    if earlier is not None:
        for block, form in zip(blocks, earlier.forms, strict=True):
            block.form = form
        return _sampled(task, varying, blocks, earlier)
    if not all(each.is_exact for each in blocks):
        return _simulated(task, varying, blocks, point)
    start = approximate(task, varying, blocks, start_at(task, varying, blocks, point), 0).start
    forms = [each.form for each in blocks]
    source = _source(model, blocks, 0)
    return _sampled(task, varying, blocks, BlockSimulations(forms, start, np.zeros(0, int), source, []))


def _sampled(
    task: Task,
    varying: Varying,
    blocks: list[BlockLikelihood],
    left: BlockSimulations,
    now: Approximation | None = None,
) -> Hierarchy:
    job = task.problem.job
    job.so_far.posterior = partial(_sampled, task, varying, blocks, left, now)
    if now is None:
        return _sampled(task, varying, blocks, left, approximate(task, varying, blocks, left.start, 1))
    errors = now.errors(blocks)
    warnings = list(left.warnings)
    # More draws would not make up for a likelihood that falls short.
    planned = errors if errors.ess > task.options.target_ess else Errors(0 * errors.means, 0.0)
    drawn = methods.of_surrogate(
        task, Surrogate(now.marginal, now.frame, now.posterior, left.source, None, planned)
    )
    drawn.errors = errors
    if now.quadrature_error > _TOLERATED_QUADRATURE:
        warnings.append(
            _ROUGH.format(f"The finest rules of quadrature differ by {now.quadrature_error:.2g}.")
        )
    drawn.settings["quadrature_nodes"] = len(now.marginal.rule.log_weights)
    batches: list[Float[np.ndarray, "batch block v"]] = []

    def with_deviations() -> Hierarchy:
        job.stage("Drawing each network's coefficients")
        rng = task.problem.stream.child("deviations").numpy()
        rows = drawn.draws.reshape(-1, drawn.draws.shape[2])
        effort = 1 + (now.level > 1)
        deviations = draw_deviations(rng, now.marginal.conditionals, rows, effort, job, batches)
        return Hierarchy(
            **vars(methods.concluded(task, replace(drawn, draws=varying.reported(drawn.draws)), warnings)),
            varying=varying._replace(deviations=deviations.reshape(*drawn.draws.shape[:2], len(blocks), -1)),
            left=left if job.stopped_by is None else None,
            approximation=now,
            blocks=blocks,
        )

    job.so_far.posterior = with_deviations
    return with_deviations()
