"""The mode of a posterior or a likelihood whose coefficients all the data share."""

import functools
import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import chdtri

from bergm_jax.inference.likelihood.degeneracy import TWO_PHASES, departures, have_left, other_phase
from bergm_jax.inference.likelihood.pseudo import information
from bergm_jax.inference.likelihood.runs import Moments, Problem, Replicas, Runs, moments_of
from bergm_jax.inference.likelihood.search import (
    DRAWS,
    LAGS,
    LENGTH,
    NewtonStep,
    Position,
    autocorrelation_times,
    search,
)
from bergm_jax.inference.numerics.coordinates import constrain, unconstrain, with_log_decays
from bergm_jax.inference.numerics.gaussian import Gaussian, inverse, positive_part
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.density import assemble
from bergm_jax.priors.prior import Prior

_NUDGE = 1e-6
_LONGEST_STEP = 1.5  # SDs; a longer one can overshoot into another phase
_STEPS_BACK, _NEARLY_ALL = np.array([1, 2, 4]), 0.98  # in SDs; of the way, since a prior may exclude 0
_MOST_CLIMBS = 8
_LEAST_CHANCE = 0.01  # of typical statistics
_PHASE = 8  # SDs from the mean of a phase, past which a network is in another


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Quadratic:
    natural: NaturalMap
    centre: Float[np.ndarray, " p"]
    slope: Float[np.ndarray, " p"]
    information: Float[np.ndarray, "p p"]

    def __call__(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        step = with_log_decays(self.natural, theta, jnp) - self.centre
        return step @ (self.slope - self.information @ step / 2)


class Mode(NamedTuple):
    laplace: Gaussian  # in the prior's coordinates
    theta: Float[np.ndarray, " p"]
    runs: Runs  # made close to `theta`; by steered chains, if plain ones would not stay
    replicas: Replicas
    degeneracy: str | None = None  # what plain chains did, if they would not stay
    two_phases: str | None = None  # what some did, if the others stayed

    def probed(self) -> str | None:
        """The evidence of degeneracy, from chains that start far from the data too."""
        return self.degeneracy or self.two_phases or other_phase(self.replicas, self.theta, self.runs)


def pooled_information(moments: Moments, pseudo_information: np.ndarray) -> Float[np.ndarray, "p p"]:
    """With a little of the pseudo-likelihood's, for statistics that the runs never saw vary."""
    effective = len(moments.halves) * moments.effective_draws
    share = min(len(pseudo_information) / effective, 1) / 2
    return positive_part(moments.mean_information) + share * pseudo_information


def newton_step(
    problem: Problem, prior: Prior, now: Gaussian, runs: Runs, longest: float = 6
) -> tuple[Gaussian, float]:
    """A bounded step to the mode under the runs' slope and curvature, and how many SDs away that is.

    With s the observed statistics less their mean over the runs, and I their covariance, it maximises
    s . step - step' I step / 2 + the log prior. Under a flat prior that is Fisher scoring, step = I^-1 s.
    """
    natural = problem.model.natural
    theta = runs.thetas[0]
    moments = moments_of(natural, runs)
    fisher = pooled_information(moments, information(problem.pseudo.loglik, theta))
    centre = with_log_decays(natural, theta)
    slope = moments.slopes.mean(axis=0)
    if prior.is_gaussian and prior.logged == tuple(np.flatnonzero(problem.model.is_decay)):
        laplace = Gaussian.from_precision(centre, fisher + prior.precision)
        step = laplace.covariance @ (slope - prior.precision @ (centre - prior.mean))
        laplace = laplace._replace(mean=centre + step)
    else:
        laplace = maximise(_Quadratic(natural, centre, slope, fisher), prior, now)
    here = unconstrain(prior, theta)
    distance = float(np.linalg.norm(laplace.whiten(here)))
    # Where ties are missing, a step that the data barely notice can carry the simulated networks far.
    step = with_log_decays(natural, constrain(prior, laplace.mean)) - centre
    unseen = step @ moments.mean_covariances[1:].sum(axis=0) @ step
    length = np.sqrt(distance**2 + max(unseen, 0))
    return laplace._replace(mean=here + (laplace.mean - here) * longest / max(length, longest)), distance


class _Shared(NamedTuple):
    """The estimate of one group, in the prior's coordinates; or those of many fits, which share nothing."""

    problem: Problem
    prior: Prior
    laplace: Gaussian

    @property
    def position(self) -> Position:
        return self.laplace.mean

    @property
    def likeness(self) -> Hashable | None:
        prior = self.prior
        is_plain = prior.is_gaussian or prior.is_identity
        return (prior.mean.tobytes(), prior.precision.tobytes(), prior.logged) if is_plain else None

    def at(self, position: Position) -> "_Shared":
        return self._replace(laplace=self.laplace._replace(mean=position))

    def thetas_at(self, positions: Float[np.ndarray, "... k"]) -> Float[np.ndarray, "... group p"]:
        return constrain(self.prior, positions.reshape(*positions.shape[:-1], -1, len(self.prior.mean)))

    def newton(
        self, information: Float[np.ndarray, "group p p"], longest: Float[np.ndarray, " group"]
    ) -> NewtonStep:
        prior = self.prior
        p = len(prior.mean)
        nudged = constrain(prior, self.position.reshape(-1, 1, p) + _NUDGE * np.eye(p + 1, p, -1))
        logged = with_log_decays(self.problem.model.natural, nudged)
        by_position = (logged[:, 1:] - logged[:, :1]).mT / _NUDGE
        covariance = inverse(by_position.mT @ information @ by_position + prior.precision)
        bound = longest[:, None, None]

        def step(
            position: Position, slopes: Float[np.ndarray, "chain group p"]
        ) -> Float[np.ndarray, "chain k"]:
            pull = (position.reshape(-1, 1, p) - prior.mean) @ prior.precision
            uphill = slopes.swapaxes(0, 1) @ by_position - pull
            steps = uphill @ covariance
            squared_lengths = (steps * uphill).sum(axis=2, keepdims=True)
            steps = steps * bound / np.sqrt(np.maximum(squared_lengths, bound**2))
            return steps.swapaxes(0, 1).reshape(len(slopes), -1)

        return step

    def corrected(self, runs: Mapping[int, Runs], noise: float) -> tuple["_Shared", bool]:
        laplace, distance = newton_step(self.problem, self.prior, self.laplace, runs[0], _LONGEST_STEP)
        return self._replace(laplace=laplace), distance**2 <= 1 + len(self.position) * (1 / 8 + 3 * noise)


def find_mode(
    problem: Problem, prior: Prior, start: Float[np.ndarray, " p"] | None = None, name: str = "mode"
) -> Mode:
    """From `start`, or else from the mode under the pseudo-likelihood."""
    estimate = _Shared(problem, prior, problem.pseudo.mode(prior))
    theta = constrain(prior, estimate.position)
    problem.space.require_simulable(theta)
    problem.job.stage("Finding the mode")
    replicas = Replicas.start(problem, name, theta, 8)
    found = search(name, replicas, estimate if start is None else estimate.at(unconstrain(prior, start)))
    laplace = found.estimate.laplace
    runs = found.runs[0]
    if not found.degeneracy:
        return Mode(laplace, constrain(prior, laplace.mean), runs, replicas)
    spread = newton_step(problem, prior, laplace, runs)[0]._replace(mean=laplace.mean)
    steered = Mode(spread, runs.thetas[0], runs, replicas, found.degeneracy[0])
    if problem.model.node_effects:  # no typical network has all of hundreds of degrees near the observed
        return steered
    within_its_phase = functools.partial(_within_its_phase, prior, steered, found.released)
    # In a large network a step back costs minutes, and lands in the other phase.
    if problem.space.hides_phases and (mode := within_its_phase()):
        return mode
    return _stepped_back(name, prior, steered) or within_its_phase() or steered


def _is_typical(distance: float, p: int) -> bool:
    """Whether observed statistics that lie so many SDs from the mean could be a draw."""
    return distance**2 < chdtri(p, _LEAST_CHANCE)


def _within_its_phase(prior: Prior, steered: Mode, released: Runs) -> Mode | None:
    """If half of the chains stayed for all of a long release, and the data are typical of those."""
    problem = steered.replicas.problem
    has_stayed = ~have_left(problem, released, steered.runs)
    if has_stayed.mean() < 1 / 2:
        return None
    runs = released.part(has_stayed)
    laplace, distance = newton_step(problem, prior, steered.laplace, runs, _LONGEST_STEP)
    stats = runs.stats[:, 0]
    sds = np.sqrt(stats.var(axis=1).mean(axis=0) + problem.model.units**2)
    ends = released.stats[~has_stayed, 0, -1] - stats.mean(axis=(0, 1))
    is_apart = released.has_exploded.any() or (np.abs(ends) > _PHASE * sds).any()
    if not (_is_typical(distance, len(prior.mean)) and is_apart):
        return None
    phase = stats.mean(axis=(0, 1)) + np.outer([-_PHASE, _PHASE], sds)
    replicas = replace(steered.replicas, phase=phase, times=_times(steered.replicas, runs))
    seen = departures(problem, released, steered.runs, TWO_PHASES)
    return Mode(laplace, constrain(prior, laplace.mean), runs, replicas, None, seen)


def _times(replicas: Replicas, runs: Runs) -> Int[np.ndarray, " pool"]:
    """As a release shows them."""
    lags = np.minimum(autocorrelation_times(replicas, 0, runs), 2 * LAGS)
    return (replicas.spacing(DRAWS, LENGTH) * lags).astype(int)


def _independent(problem: Problem, theta: Float[np.ndarray, " p"]) -> Float[np.ndarray, " p"]:
    """The fit with no dependence, and the same decays."""
    model = problem.model
    is_held = np.isin(model.names, list(problem.space.dependent_names))
    scales = np.where(is_held, 1e-3, 10) / np.sqrt(np.maximum(np.diag(problem.pseudo.gram), 1e-12))
    mean = with_log_decays(model.natural, theta) * model.is_decay
    held = assemble(
        mean, np.diag(np.where(model.is_decay, 1e-3, scales) ** 2), np.flatnonzero(model.is_decay), []
    )
    return constrain(held, problem.pseudo.mode(held).mean)


def _stepped_back(name: str, prior: Prior, steered: Mode) -> Mode | None:
    """Chains that leave show that one point is bad. A sound posterior may lie just short of it.

    So step towards the model without dependence until chains stay, and climb from there while they do.
    """
    replicas = replace(steered.replicas)
    problem = replicas.problem
    laplace = steered.laplace
    way = _independent(problem, steered.theta) - steered.theta
    length = np.linalg.norm(laplace.whiten(unconstrain(prior, steered.theta + way / 100))) * 100
    releases = itertools.count()

    def released(theta: Float[np.ndarray, " p"]) -> Runs | None:
        """A short run first, as most that leave do so soon."""
        replicas.restart(np.ones(len(replicas), bool))
        for length in (LENGTH / 8, LENGTH):
            runs = replicas.run(f"{name} retreat {next(releases)}", theta, DRAWS, length)
            if departures(problem, runs, steered.runs):
                return None
        return runs.part(~runs.has_exploded)

    shares = np.unique(np.fmin(np.append(_STEPS_BACK / length, 1), _NEARLY_ALL))
    runs = next(filter(None, (released(steered.theta + share * way) for share in shares)), None)
    if runs is None:
        return None
    longest = _LONGEST_STEP
    for _ in range(_MOST_CLIMBS):
        laplace, distance = newton_step(problem, prior, laplace, runs, longest)
        if distance**2 <= 1 + len(way) / 4:
            break
        if (higher := released(constrain(prior, laplace.mean))) is None:
            longest /= 2
        runs = higher or runs
    laplace, distance = newton_step(problem, prior, laplace, runs, longest / 2)
    if not _is_typical(distance, len(way)):
        return None
    replicas.times = _times(replicas, runs)
    replicas.restart(np.ones(len(replicas), bool))
    return Mode(laplace, constrain(prior, laplace.mean), runs, replicas)


def sharpen(problem: Problem, prior: Prior, mode: Mode, effective_draws: float) -> Mode:
    """Bring the error of a mode down to that of so many independent networks."""
    if mode.degeneracy is not None:
        return mode
    problem.job.stage("Refining the mode")
    replicas = mode.replicas.fork("sharpen", 32)
    p = len(mode.theta)
    # A short run first, since one Newton step is exact only from close by.
    for number, effective in enumerate([effective_draws / 4, *[effective_draws] * 3]):
        length = max(effective / len(replicas), LENGTH)
        runs = replicas.run(f"sharpening {number}", mode.theta, int(4 * length), length)
        if seen := departures(problem, runs, mode.runs):
            return mode._replace(degeneracy=seen)
        runs = runs.part(~runs.has_exploded)
        laplace, distance = newton_step(problem, prior, mode.laplace, runs)
        mode = Mode(laplace, constrain(prior, laplace.mean), runs, replicas)
        if number and distance**2 < 0.1 + p / 40 + 15 * p / effective_draws:
            break
    return mode
