"""What is known of each block's likelihood, and how simulation adds to it."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.ladder import LadderOptions, LogProbability, log_constant
from bergm_jax.inference.likelihood.learning import learn
from bergm_jax.inference.likelihood.pseudo import thinned
from bergm_jax.inference.likelihood.reweighting import reweight
from bergm_jax.inference.likelihood.runs import Problem, Replicas, Runs, moments_of
from bergm_jax.inference.likelihood.surrogate import DRAWS, FIRST_RUNS, SOME_PARAMETERS
from bergm_jax.inference.numerics.coordinates import with_decays, with_log_decays
from bergm_jax.inference.sets.stack import BlockForm, of_design, of_tables
from bergm_jax.runtime.job import Job

_MOST_ROUNDS = 32  # of runs along rays
_MOST_ROWS = 1 << 13  # of an enumerated block; a longer table costs more to evaluate than simulation does
_MOST_MISSING, _FEW_DYADS = 0.4, 64  # the share of a block's dyads that is missing; the number observed
_ROWS_PER_PARAMETER, _LEAST_ROWS = 8, 40  # of the pseudo-likelihood's design, which simulation corrects


def block_problems(problem: Problem, theta: Float[np.ndarray, " p"]) -> list[Problem]:
    """Each with its own pseudo-likelihood, and a job that keeps no checkpoint."""
    return [
        Problem(space, Job(), problem.stream.child("block", number))
        for number, space in enumerate(problem.space.blocks(theta))
    ]


@dataclass
class BlockLikelihood:
    problem: Problem
    form: BlockForm
    shape: Design
    pivot: Float[np.ndarray, " stat"]  # where `shape` fits the data
    assumes_no_shape: bool = False

    @property
    def is_exact(self) -> bool:
        return self.form.provenance.is_exact

    @property
    def may_drop_its_shape(self) -> bool:
        """With missing ties, a reweighted likelihood can rise without end far from its runs."""
        return not self.assumes_no_shape and not self.problem.space.n_missing

    @property
    def room(self) -> int:
        """The most rows that a learnt form has."""
        return len(self.shape.rows) + (len(self.pivot) + 4) * (not self.is_exact)

    def replicas(self, theta: Float[np.ndarray, " p"], times: Int[np.ndarray, " pool"]) -> Replicas:
        """Chains of this block alone, at the observed network."""
        replicas = Replicas.start(self.problem, "own", theta, 1)
        return replace(replicas, times=times[: len(replicas.pools)])

    def log_constant(
        self,
        thetas: Float[np.ndarray, "draw p"],
        times: Int[np.ndarray, " pool"],
        options: LadderOptions,
        share: float,
    ) -> LogProbability:
        """What makes the form's values true on average over these posterior draws.

        A ladder finds that at their centre. The form's errors away from there are small, but alike in all
        blocks, so they add up. Runs along the rays from the centre to the draws integrate them.
        """
        natural = self.problem.model.natural
        rng = self.problem.stream.child("rays").numpy()
        points = with_log_decays(natural, thetas)
        theta = with_decays(natural, points.mean(axis=0))
        rays = points - points.mean(axis=0)
        replicas = self.replicas(theta, times)
        at_centre = log_constant(self.form.noting(reference=theta), replicas, options, share)
        replicas = replicas.fork("rays", 16)
        gains = np.zeros(0)
        # As long as the ladder's error calls for, if all the rounds were needed.
        length = np.clip(thetas.shape[1] / (at_centre.se + 1e-9) ** 2 / _MOST_ROUNDS / len(replicas), 4, 64)
        for _ in range(_MOST_ROUNDS):
            chosen = np.resize(rng.permutation(rays), (len(replicas), rays.shape[1]))
            shares = (np.arange(len(chosen)) + rng.random(len(chosen))) / len(chosen)
            runs = replicas.run(
                "rays", with_decays(natural, points.mean(axis=0) + shares[:, None] * chosen), DRAWS, length
            )
            gaps = moments_of(natural, runs).slopes - self.form.slopes(runs.thetas)
            gains = np.append(gains, (gaps * chosen).sum(axis=1) * ~runs.has_exploded)
            if (se := gains.std(ddof=1) / np.sqrt(len(gains))) < at_centre.se and len(gains) >= FIRST_RUNS:
                break
        return at_centre._replace(value=at_centre.value + gains.mean(), se=float(np.hypot(at_centre.se, se)))

    def fit(self, runs: Runs) -> None:
        natural = self.problem.model.natural
        sound = runs.part(~runs.has_exploded)
        if len(sound.thetas) > 4:
            self.form = (
                reweight(natural, sound)
                if self.assumes_no_shape
                else learn(natural, self.shape, self.pivot, sound)
            )


def blocks_of(
    problem: Problem, problems: list[Problem], thetas: Float[np.ndarray, "block p"]
) -> list[BlockLikelihood]:
    """With exact likelihoods where there are any, and else pseudo-likelihoods, which fit at `thetas`."""
    blocks = {}
    for number, tables in problem.space.tables(_MOST_ROWS):
        space = problems[number].space
        model = problems[number].model
        pseudo = problems[number].pseudo.loglik
        pivot = pseudo.natural.on_host(thetas[number])
        is_exact = pseudo.provenance.is_exact
        rows, ones, zeros, _ = pseudo.design
        shape = Design(*(each[ones + zeros > 0] for each in (rows, ones, zeros)))
        if (
            len(shape.rows) > (most := max(_ROWS_PER_PARAMETER * thetas.shape[1], _LEAST_ROWS))
            and not is_exact
        ):
            shape = thinned(shape, pivot, most)
        if tables is None:
            form = of_design(
                model.natural, shape, np.subtract(pseudo.natural.fixed, model.natural.fixed), is_exact
            )
        # With much missing and little seen the likelihood levels off, where a learnt shape would rise.
        levels_off = space.n_missing > max(_MOST_MISSING * space.n_free, space.n_free - _FEW_DYADS - 1)
        assumes_no_shape = bool(levels_off and not tables and thetas.shape[1] <= SOME_PARAMETERS)
        blocks[number] = BlockLikelihood(
            problems[number], of_tables(model, tables) if tables else form, shape, pivot, assumes_no_shape
        )
    return [blocks[number] for number in range(len(blocks))]
