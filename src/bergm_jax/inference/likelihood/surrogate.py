"""Simulate at posterior draws, fit a likelihood to the runs, and repeat until fresh runs confirm it."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bergm_jax.inference.likelihood.adjustment import adjust
from bergm_jax.inference.likelihood.carry_over import carried_over
from bergm_jax.inference.likelihood.contrastive_divergence import contrastive_divergence
from bergm_jax.inference.likelihood.degeneracy import escapes, phase_of
from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.forms import Form, Reweighted
from bergm_jax.inference.likelihood.learning import learn
from bergm_jax.inference.likelihood.mode import Mode, find_mode, sharpen
from bergm_jax.inference.likelihood.pseudo import thinned
from bergm_jax.inference.likelihood.reweighting import reweight
from bergm_jax.inference.likelihood.runs import (
    Problem,
    Replicas,
    Runs,
    count_runs,
    moments_of,
    speed_of_parameters,
)
from bergm_jax.inference.likelihood.search import LAGS
from bergm_jax.inference.likelihood.validation import (
    Errors,
    Misfit,
    coverage_warning,
    errors_of,
    has_memory,
    misfit_of,
    tested_on,
)
from bergm_jax.inference.mcmc.independence import adapt_proposal
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.gaussian import Gaussian, student_draws
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.numerics.weights import WeightedDraws, normalised
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.job import Job
from bergm_jax.runtime.lazy import lazy

# A target ESS is met by 1 / (1 / simulated + 1 / sampled). Sampling is the cheap part, and takes
# more of the load where an effective network costs so many proposals.
SIMULATED_SHARE, LEAST_SIMULATED_SHARE, COSTLY_TIME = 1.25, 1.12, 10_000
# Up to which reweighting is tried first, and at all. Each parameter costs it a third of its networks.
FEW_PARAMETERS, SOME_PARAMETERS = 6, 10
DRAWS, _MOST_DRAWS = 32, 256  # of a run
_DRAWS_PER_TIME, _CHEAP_SPACING = (
    24,
    256,
)  # since a parameter's error fades far sooner than the slowest statistic
FIRST_RUNS, _MOST_RUNS = 32, 2048
_RUN = 16  # effective draws of the slowest parameter, for which a run is sized
_CHEAP_STEPS = 20_000_000
_MOST_DOUBTFUL_STEPS = 500_000_000  # for a model that is known to have another phase
_LENGTHENING, _MOST_LENGTHENINGS = 3, 2  # of runs that prove too short
_ROWS_PER_PARAMETER = 50  # of the pseudo-likelihood's design, which simulation corrects anyway
_LONGEST_MOVE, _LEAST_WEIGHTED_DRAWS = 3, 10  # of a posterior between two batches, in SDs of each parameter
_MOST_EXPLODING = 0.04  # of the posterior. Ignoring so much moves a mean by 0.1 SD at most
# Of a mean in SDs, and of an SD as a share: what calls for more runs, and what fails a likelihood.
_AIMED_MISFIT, TOLERATED_MISFIT = (0.05, 0.04), (0.15, 0.1)
TOO_ROUGH = "its error is that of only"
_TOO_SLOW = "its simulations did not forget where they began, even in far longer runs"


class Surrogate(NamedTuple):
    """A likelihood that can be evaluated, and the posterior that it gives."""

    loglik: Form
    frame: Gaussian  # fitted to the posterior, in the prior's coordinates
    posterior: WeightedDraws
    name: str = "an unchecked approximation"
    failure: str | None = None
    errors: Errors | None = None  # where they decided when to stop
    simulations: "Simulations | None" = None

    @property
    def is_only_rough(self) -> bool:
        """It failed for its noise, and no test found it wrong."""
        return self.failure is not None and self.failure.startswith(TOO_ROUGH)

    @property
    def is_final(self) -> bool:
        """It passed, or its chains mix too slowly for any other method to do better."""
        return self.failure in (None, _TOO_SLOW)

    @property
    def warnings(self) -> list[str]:
        if self.failure is None:
            return []
        return [
            f"The approximation failed its check: {self.failure}. Treat the result as rough. bergm's "
            "method='auto' learns the likelihood's skewness, and method='exchange' needs no approximation."
        ]


class Simulations(NamedTuple):
    """What a fit that passed its checks leaves, for its evidence to build on."""

    runs: Runs
    method: str  # the form that passed on them
    laplace: Gaussian
    times: np.ndarray
    observed: np.ndarray | None = None  # the statistics of the data, if they are to serve other data


@dataclass(frozen=True)
class Task:
    """A posterior to be found, and the simulations that every method for it shares."""

    problem: Problem
    prior: Prior
    options: Options
    target_se: float | None = math.inf  # of an evidence; None is worked out
    earlier: Simulations | None = None
    rounds: list[Runs] = field(default_factory=list)
    too_short: list[int] = field(default_factory=list)  # the runs so far, each time that they proved so

    @lazy
    def start(self) -> np.ndarray | None:
        if self.options.estimate == "cd":
            return contrastive_divergence(self.problem, self.prior)[0]
        return self.options.start

    @lazy
    def mode(self) -> Mode:
        if self.earlier is None:
            self.problem.job.outlook.target_ess = self.options.target_ess
            return find_mode(self.problem, self.prior, self.start)
        runs, _, laplace, times, observed = self.earlier
        theta = constrain(self.prior, laplace.mean)
        replicas = replace(Replicas.start(self.problem, "mode", theta, 8), times=times)
        if self.problem.space.n_missing:  # chains start without those ties, far from the data
            replicas.run("burn-in", theta, 1, 2)
        runs = runs if observed is None else carried_over(replicas, runs, observed)
        self.rounds.append(runs)
        return Mode(laplace, theta, runs, replicas)

    @lazy
    def degeneracy(self) -> str | None:
        return self.mode.probed() if self.earlier is None else None

    @property
    def phases_seen(self) -> str | None:
        """At the mode, or in the runs so far."""
        return self.degeneracy or (escapes(self.problem, Runs.joined(self.rounds)) if self.rounds else None)

    @lazy
    def replicas(self) -> Replicas:
        replicas = self.mode.replicas.fork("posterior", 16)
        if replicas.phase is None and self.mode.degeneracy is None:
            replicas.phase = phase_of(self.problem, self.mode.runs)
        return replicas

    @lazy
    def shape(self) -> tuple[Design, np.ndarray]:
        """A short design of the pseudo-likelihood, and the coefficients at which it fits the data."""
        pseudo = self.problem.pseudo
        most = _ROWS_PER_PARAMETER * max(len(self.prior.mean), 9)
        pivot = pseudo.loglik.natural.on_host(constrain(self.prior, pseudo.mode(self.prior).mean))
        return thinned(pseudo.loglik.design, pivot, most), pivot

    @lazy
    def speed(self) -> float:
        """The effective draws of the slowest parameter, for each of the slowest statistic."""
        if self.earlier is not None or self.mode.degeneracy is not None:  # no plain runs at one value
            return 1.0
        return speed_of_parameters(self.problem.model.natural, self.mode.runs, LAGS)

    def run_of(self, least: float, most: float) -> float:
        """The length of a run, in effective draws of the slowest statistic.

        A short run understates the curvature along the slowest sum, by 8% at 3. If the parameters are quick,
        their SDs barely feel that. An evidence would. Where runs are costly, the first batch should not by
        itself give more than is wanted.
        """
        if self.target_se != math.inf:
            return most
        wanted: float = _RUN
        if self.mode.replicas.times[0] > COSTLY_TIME:
            wanted = min(_RUN, self.options.target_ess / FIRST_RUNS)
        return float(np.clip(wanted / self.speed, least, most))

    @property
    def run_length(self) -> float:
        """For a learnt likelihood."""
        return self.run_of(3, 5) if self.mode.replicas.times[0] > COSTLY_TIME else 5

    @property
    def wanted_se(self) -> float:
        """A costly model is let off, unless the user has named a target."""
        if self.target_se is not None:
            return self.target_se
        return max(0.02, math.sqrt(len(self.prior.mean) * self.mode.replicas.times[0] / _CHEAP_STEPS))

    @property
    def names(self) -> list[str]:
        """Of the parameters whose errors count."""
        return self.problem.model.names

    @property
    def forms(self) -> "Sequence[Callable[[Task], Surrogate]]":
        """Those to try, in turn."""
        p = len(self.prior.mean)
        return ([reweighted, learned] if p <= FEW_PARAMETERS else [learned, reweighted])[
            : 1 + (p <= SOME_PARAMETERS)
        ]

    @property
    def simulated_share(self) -> float:
        return LEAST_SIMULATED_SHARE if self.mode.replicas.times[0] > COSTLY_TIME else SIMULATED_SHARE

    def draws_of(self, length: float) -> int:
        """In a run of so many effective draws."""
        dense = length * min(_DRAWS_PER_TIME, self.mode.replicas.times[0] / _CHEAP_SPACING)
        return int(np.clip(dense, DRAWS, _MOST_DRAWS if self.problem.model.node_effects is None else DRAWS))

    def sound(self, runs: Runs) -> Runs:
        return runs.part(~runs.has_exploded) if np.sum(~runs.has_exploded) > 4 else self.mode.runs

    def learn(self, runs: Runs) -> Form:
        return learn(self.problem.model.natural, *self.shape, self.sound(runs))

    def errors(self, loglik: Form, posterior: WeightedDraws) -> Errors:
        return errors_of(loglik, posterior)

    def misfit(self, now: Surrogate, fresh: Runs) -> Misfit:
        return misfit_of(self.problem.model.natural, now.loglik, now.posterior, fresh)

    def has_memory(self, now: Surrogate, runs: Runs) -> bool:
        return has_memory(self.problem.model.natural, now.loglik, now.posterior, runs, len(self.replicas))

    def tested(self, now: Surrogate) -> tuple[Form, str | None]:
        """The likelihood with the region where it is about to be tested, and any warning about that."""
        loglik = tested_on(now.loglik, now.posterior)
        return loglik, coverage_warning(loglik, now.posterior)

    def first_runs(self, now: Surrogate, length: float) -> tuple[Surrogate, int]:
        """The surrogate after them, and how many of them are of no further use."""
        self.simulate(now.posterior, FIRST_RUNS, length)
        return now, 0

    def surrogate(self, loglik: Form, guess: Gaussian) -> Surrogate:
        rng = self.problem.stream.child("proposal", len(self.rounds)).numpy()
        frame, points, log_weights = adapt_proposal(rng, loglik, self.prior, guess)
        posterior = WeightedDraws(constrain(self.prior, points), normalised(log_weights))
        return Surrogate(loglik.noting(reference=self.mode.theta), frame, posterior)

    def leashed(self, new: Surrogate, old: Gaussian) -> Surrogate | None:
        """If a posterior has left the runs that made it, a stand-in that lies one step towards it.

        A likelihood may show no curvature at first, above all with missing ties, and seem to rise for ever.
        """
        step = old.whiten(new.frame.mean)
        length = np.linalg.norm(step)
        is_fit = 1 / (new.posterior.weights @ new.posterior.weights) > _LEAST_WEIGHTED_DRAWS
        if is_fit and length < _LONGEST_MOVE * math.sqrt(len(step)):
            return None
        frame = old._replace(mean=old.unwhiten(step * 2 / max(length, 2)))
        rng = self.problem.stream.child("leash", len(self.rounds)).numpy()
        thetas = constrain(self.prior, student_draws(rng, frame, len(new.posterior.weights)))
        return new._replace(frame=frame, posterior=WeightedDraws.of_chains(thetas[None]))

    def simulate(self, posterior: WeightedDraws, count: float, length: float) -> Runs:
        """At least `count` more runs, of about `length` effective draws, at draws of the posterior."""
        replicas = self.replicas
        first = len(self.rounds)
        rounds = math.ceil(count / len(replicas))
        draws = self.draws_of(length)
        for thetas in np.split(self.values(posterior, rounds * len(replicas)), rounds):
            self.rounds.append(replicas.run(f"runs {len(self.rounds)}", thetas, draws, length))
            self.problem.job.reached(count_runs(self.rounds))
        fresh = Runs.joined(self.rounds[first:])
        self.remeasure(fresh, draws, length)
        return fresh

    def values(self, posterior: WeightedDraws, count: int) -> np.ndarray:
        """A systematic sample, in random order."""
        rng = self.problem.stream.child("values", len(self.rounds)).numpy()
        places = (rng.random() + rng.permutation(count)) / count
        return posterior.thetas[np.searchsorted(np.cumsum(posterior.weights)[:-1], places)]

    def remeasure(self, fresh: Runs, draws: int, length: float) -> None:
        replicas = self.replicas
        span = replicas.spacing(draws, length)[0] * draws
        replicas.times = remeasured(self.problem.model.natural, fresh, span, replicas.times)


def remeasured(natural: NaturalMap, fresh: Runs, span: int, times: np.ndarray) -> np.ndarray:
    """Mixing at the mode is only a first guess at that over the posterior. The runs took `span` proposals.

    The times never fall: a run's halves miss what fades slowly, and the more so the shorter it is.
    """
    if np.sum(~fresh.has_exploded) < FIRST_RUNS * 3 / 4:
        return times
    slowness = span / moments_of(natural, fresh.part(~fresh.has_exploded)).effective_draws / times[0]
    return (times * min(slowness, _LENGTHENING)).astype(int) if slowness > 2 else times


def exploding(has_exploded: np.ndarray) -> str | None:
    if has_exploded.sum() <= 1 + _MOST_EXPLODING * len(has_exploded):
        return None
    return f"at {has_exploded.mean():.0%} of its posterior the networks filled with ties"


def refine(
    job: Job,
    names: list[str],
    fit: Callable[[], tuple[int, Errors, str | None]],
    test: Callable[[float], tuple[Misfit, np.ndarray]],
    targets: tuple[float, float],
    length: float,
    most: int,
    has_passed: bool = False,
    is_degenerate: bool = False,
) -> str | None:
    """Each batch of runs first tests the last likelihood, and then joins in the next. Gives any failure.

    `fit` builds one from all runs, and gives their number, its errors and any warning about its region.
    `test` makes so many more, and gives its misfit and which exploded. `targets` are an ESS and an error.
    """
    target_ess, target_se = targets
    failure: str | None = None
    warning = None if has_passed else "untested"
    while True:
        done, errors, of_region = fit()
        if not errors.ess > 0:
            return "its error is beyond all bounds"
        shortfall = max(target_ess / errors.ess, (errors.evidence / target_se) ** 2)
        failure = failure or of_region
        if not (warning or failure) and shortfall <= 1:
            return None
        is_spent = is_degenerate and job.proposals > _MOST_DOUBTFUL_STEPS
        if is_spent or done >= most or ((failure or is_degenerate) and done >= most / 3):
            if errors.ess < min(target_ess / 2, 500):
                failure = failure or f"{TOO_ROUGH} {errors.ess:.0f} independent draws"
            return failure
        # The error of a poor shape falls fast as runs come in, so only that of a perfect one is foreseen.
        foreseen = target_ess * (1 - 1 / shortfall) / length / done
        more = min(1.05 * shortfall - 1, max(min(foreseen / 2, 2), 1 / 3))
        more = max(more, 1 / 3 if warning or failure else 1 / 10) * done  # a small batch would test little
        job.expect(done + more)
        misfit, has_exploded = test(min(more, most - done))
        own = 2 / math.sqrt(errors.ess)
        warning = misfit.beyond(names, *(each + own for each in _AIMED_MISFIT))
        warning = warning or "untested" * (errors.ess < target_ess / 8)  # so rough a form passes any test
        failure = misfit.beyond(names, *(each + own for each in TOLERATED_MISFIT))
        failure = failure and f"fresh simulations put {failure}"
        failure = exploding(has_exploded) or failure


def _refined(
    task: Task, name: str, build: Callable[[Runs], Form], length: float, most: int, ess: float
) -> Surrogate:
    job = task.problem.job
    names = task.names
    mode = task.mode
    has_passed = task.earlier is not None and task.earlier.method == name and len(task.rounds) == 1
    now = task.surrogate(task.learn(Runs.joined(task.rounds or [mode.runs])), mode.laplace)
    if mode.degeneracy is not None:
        now = now._replace(name="a rough likelihood from chains that were held near the observed network")
    job.so_far.surrogate = now
    if mode.degeneracy is not None:
        return now
    target_ess = task.simulated_share * ess
    target_se = task.wanted_se
    length *= math.ceil(max(target_ess, len(names) / 3 / target_se**2) / 2000)
    job.stage("Simulating over the posterior", FIRST_RUNS + math.ceil(target_ess / length))

    runs = mode.runs
    is_imputed = task.problem.space.n_missing

    def fit() -> tuple[int, Errors, str | None]:
        nonlocal now, runs
        runs = Runs.joined(task.rounds).part(slice(first, None))
        frame, now, strayed = now.frame, task.surrogate(form := build(runs), now.frame), None
        if (
            is_imputed
            and isinstance(form, Reweighted)
            and (strayed := coverage_warning(now.loglik, now.posterior))
        ):
            # Far from its runs, a ratio of two reweighted constants can rise without end. No runs go there.
            now = task.surrogate(task.learn(runs), frame)
        if held := task.leashed(now, frame):
            now, strayed = held, "its posterior lies far from its simulations"
        errors = task.errors(now.loglik, now.posterior)
        loglik, of_region = task.tested(now)
        now = job.so_far.surrogate = now._replace(loglik=loglik, errors=errors)
        return len(runs.thetas), errors, strayed or of_region

    def test(count: float) -> tuple[Misfit, np.ndarray]:
        fresh = task.simulate(now.posterior, count, length)
        return task.misfit(now, fresh), fresh.has_exploded

    if has_passed:
        first = 0
    elif task.rounds:  # of the runs of an earlier form, so few are kept that there is room for fresh ones
        first = max(count_runs(task.rounds) - max(most // 4, len(task.replicas)), 0, *task.too_short)
    else:
        now, first = task.first_runs(now, length)
    targets, is_degenerate = (target_ess, target_se), bool(task.degeneracy)
    while True:
        failure = refine(job, names, fit, test, targets, length * task.speed, most, has_passed, is_degenerate)
        if failure or is_degenerate or not task.has_memory(now, runs):
            break
        if len(task.too_short) == _MOST_LENGTHENINGS:
            failure = _TOO_SLOW
            break
        task.replicas.times = _LENGTHENING * task.replicas.times
        first, has_passed = count_runs(task.rounds), False
        task.too_short.append(first)
        job.stage("Simulating again, in longer runs")
        task.simulate(now.posterior, FIRST_RUNS, length)
    left = None if failure or task.degeneracy else Simulations(runs, name, mode.laplace, task.replicas.times)
    name = f"{name}, from simulations at {len(runs.thetas)} posterior draws"
    job.so_far.surrogate = now = now._replace(name=name, failure=failure, simulations=left)
    return now


def learned(task: Task, target_ess: float | None = None, stretch: int = 1) -> Surrogate:
    """Many short runs suit it, as its shape errs from place to place."""
    return _refined(
        task,
        "the learned likelihood",
        task.learn,
        task.run_length * stretch,
        _MOST_RUNS,
        target_ess or task.options.target_ess,
    )


def lengthened(task: Task, budget: float) -> Surrogate:
    """The learnt likelihood from runs that are longer, as far as so many proposals allow."""
    each = task.run_length * float(task.replicas.times.sum())
    return learned(task, stretch=int(np.clip(budget / (_MOST_RUNS * each), 1, 4)))


def reweighted(task: Task) -> Surrogate:
    """It assumes no shape. Long runs suit it, as its cost is quadratic in their number."""
    natural = task.problem.model.natural
    return _refined(
        task,
        "the reweighted likelihood",
        functools.partial(reweight, natural),
        task.run_of(5, 16),
        384,
        task.options.target_ess,
    )


def best(task: Task) -> Surrogate:
    """The first form that passes its check, or else the last. Each starts from the runs of those before."""
    for form in task.forms:
        if (surrogate := form(task)).is_final or task.degeneracy:
            break
    return surrogate


def checked(task: Task, surrogate: Surrogate) -> Surrogate:
    """Test an approximation that was made at one point against runs over its posterior."""
    loglik = tested_on(surrogate.loglik, surrogate.posterior)
    problem = task.problem
    problem.job.so_far.surrogate = surrogate = surrogate._replace(loglik=loglik)
    if task.mode.degeneracy is not None:
        return surrogate
    problem.job.stage("Checking the approximation")
    count = np.clip(_CHEAP_STEPS / (20 * task.mode.replicas.times[0]), 2 * FIRST_RUNS, 256)
    own = 2 / math.sqrt(task.options.target_ess)
    tolerated = _AIMED_MISFIT[0] + own, TOLERATED_MISFIT[1] + own
    runs = task.simulate(surrogate.posterior, count, 5)
    misfit = task.misfit(surrogate, runs)
    if np.abs(misfit.sizes[0]).max() > tolerated[0] and not misfit.beyond(task.names, *tolerated):
        # It seems off, but noise could explain that.
        misfit = task.misfit(surrogate, Runs.joined([runs, task.simulate(surrogate.posterior, 2 * count, 5)]))
    failure = misfit.beyond(task.names, *tolerated)
    name = (
        f"{surrogate.name}; fresh simulations put its means up to {np.abs(misfit.sizes[0]).max():.1f} SD off"
    )
    problem.job.so_far.surrogate = surrogate = surrogate._replace(
        name=name, failure=failure and f"fresh simulations put {failure}"
    )
    return surrogate


def adjusted_at_mode(task: Task, is_at_mle: bool) -> tuple[Form, Mode]:
    """At the MLE if that is wanted and there is one, and else at the posterior mode."""
    problem = task.problem
    prior = task.prior
    pseudo = task.problem.pseudo
    mode = task.mode
    under = prior
    if is_at_mle and pseudo.is_regular and mode.degeneracy is None:
        under = pseudo.flat_prior
        mode = find_mode(problem, under, mode.theta, "MLE")
        mode, under = (mode, under) if mode.degeneracy is None else (task.mode, prior)
    mode = sharpen(problem, under, mode, 1.3 * SIMULATED_SHARE * task.options.target_ess)
    return adjust(pseudo, prior, mode, under), mode


def adjusted(task: Task) -> Surrogate:
    loglik, anchor = adjusted_at_mode(task, is_at_mle=True)
    surrogate = task.surrogate(loglik, maximise(loglik, task.prior, task.mode.laplace))
    surrogate = surrogate._replace(loglik=loglik.noting(reference=anchor.theta))  # where its height is true
    return checked(
        task, surrogate._replace(name="the pseudo-likelihood, with the likelihood's mode and curvature")
    )
