"""The mode of a posterior or a likelihood whose coefficients all the data share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bergm_jax.inference.likelihood.degeneracy import departures, other_phase
from bergm_jax.inference.likelihood.pseudo import information
from bergm_jax.inference.likelihood.runs import Moments, Problem, Replicas, Runs, moments_of
from bergm_jax.inference.likelihood.search import LENGTH, NewtonStep, Position, search
from bergm_jax.inference.numerics.coordinates import constrain, unconstrain, with_log_decays
from bergm_jax.inference.numerics.gaussian import Gaussian, positive_part
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior

_NUDGE = 1e-6
_LONGEST_STEP = 1.5  # SDs; a longer one can overshoot into another phase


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

    def probed(self) -> str | None:
        """The evidence of degeneracy, from chains that start far from the data too."""
        return self.degeneracy or other_phase(self.replicas, self.theta, self.runs)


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
    """The estimate of one group, in the prior's coordinates. Its Newton step is dense."""

    problem: Problem
    prior: Prior
    laplace: Gaussian

    @property
    def position(self) -> Position:
        return self.laplace.mean

    def at(self, position: Position) -> "_Shared":
        return self._replace(laplace=self.laplace._replace(mean=position))

    def thetas_at(self, positions: Float[np.ndarray, "... p"]) -> Float[np.ndarray, "... 1 p"]:
        return constrain(self.prior, positions)[..., None, :]

    def newton(self, information: Float[np.ndarray, "1 p p"], longest: Float[np.ndarray, "1"]) -> NewtonStep:
        prior = self.prior
        p = len(self.position)
        nudged = constrain(prior, self.position + _NUDGE * np.eye(p + 1, p, -1))
        here, *beside = with_log_decays(self.problem.model.natural, nudged)
        by_position = (np.array(beside) - here).T / _NUDGE
        precision = by_position.T @ information[0] @ by_position + prior.precision
        covariance = Gaussian.from_precision(self.position, precision).covariance

        def step(position: Position, slopes: Float[np.ndarray, "chain 1 p"]) -> Float[np.ndarray, "chain p"]:
            uphill = slopes[:, 0] @ by_position - (position - prior.mean) @ prior.precision
            steps = uphill @ covariance
            squared_lengths = (steps * uphill).sum(axis=1, keepdims=True)
            return steps * longest / np.sqrt(np.maximum(squared_lengths, longest**2))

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
    spread, _ = newton_step(problem, prior, laplace, runs)
    return Mode(spread._replace(mean=laplace.mean), runs.thetas[0], runs, replicas, found.degeneracy[0])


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
