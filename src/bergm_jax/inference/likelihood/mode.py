"""Find the mode of a posterior or a likelihood by stochastic approximation, and measure the mixing there.

Plain chains explode or stall at parameters that are only a little off. So the search steers them: each runs
at the shared estimate less a pull back towards the observed statistics, and the estimate absorbs the mean
pull. Steering hides degeneracy, so the chains are then released, and what they do is the evidence.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bergm_jax.inference.likelihood.degeneracy import departures, other_phase
from bergm_jax.inference.likelihood.pseudo import information
from bergm_jax.inference.likelihood.runs import SHORTEST_SPACING, Moments, Problem, Replicas, Runs, moments_of
from bergm_jax.inference.numerics.coordinates import constrain, jacobian, unconstrain, with_log_decays
from bergm_jax.inference.numerics.gaussian import Gaussian, positive_part
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.model.energy import require_digits
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.sampler.mixing import relaxation_time, watched

# Both are shares of the Newton step under the pseudo-likelihood, which is how a short run answers a change.
PULL, RATE = 0.3, 0.05
ROUNDS_PER_WINDOW = 20
DAMPING = 0.1  # of one dyad's information: a statistic that seldom varies must not fling its coefficient
DRAWS, LENGTH = 48, 8  # of a released chain, and the effective draws that they should span
GROWTH = 4  # the most by which a release is longer than the last
PATIENCE = 250  # sweeps for an effective draw. Sound models take up to about that, so a verdict waits for it
_SLOWEST = 2000  # sweeps for an effective draw, past which a chain is taken never to mix
_MOST_RELEASES = 10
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
    return positive_part(moments.information.mean(axis=0)) + share * pseudo_information


def newton_step(
    problem: Problem, prior: Prior, now: Gaussian, runs: Runs, longest: float = 6
) -> tuple[Gaussian, float]:
    """A bounded step to the mode under the runs' slope and curvature, and how many SDs away that is."""
    natural, theta = problem.model.natural, runs.thetas[0]
    moments = moments_of(natural, runs)
    fisher = pooled_information(moments, information(problem.pseudo.loglik, theta))
    centre, slope = with_log_decays(natural, theta), moments.slopes.mean(axis=0)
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
    unseen = step @ (moments.variances - moments.information).mean(axis=0) @ step / 2
    length = np.sqrt(distance**2 + max(unseen, 0))
    return laplace._replace(mean=here + (laplace.mean - here) * longest / max(length, longest)), distance


def longest_pull(p: int, n_ties: int | list[int]) -> Float[np.ndarray, "..."]:
    """In SDs: a stray chain gets a bounded pull."""
    return np.asarray(5 * np.sqrt(p) + 0.5 * np.sqrt(n_ties))


def windows(replicas: Replicas, steps: Int[np.ndarray, " pool"]) -> int:
    """For two effective draws of plain chains, since what is peculiar to the data fades no faster."""
    return max(3, int(np.max(2 * replicas.times[0] // (steps[0] * ROUNDS_PER_WINDOW))))


def gaps_and_pulled(
    replicas: Replicas,
) -> tuple[Float[np.ndarray, "chain stat"], Bool[np.ndarray, "chain 1"]]:
    """A chain that exploded moves the estimate. It then starts again from the data, and needs no pull."""
    gaps, has_exploded = (
        replicas.pools[0].stats - sum(pool.stats for pool in replicas.pools[1:]),
        replicas.has_exploded(),
    )
    replicas.restart(has_exploded)
    return gaps, ~has_exploded[..., None]


def _steer(
    name: str, replicas: Replicas, prior: Prior, start: Float[np.ndarray, " p"]
) -> tuple[Float[np.ndarray, " p"], Runs]:
    """The estimate in the prior's coordinates, and the statistics of the last rounds."""
    problem, p = replicas.problem, len(start)
    model, pseudo = problem.model, problem.pseudo
    steps = np.array([max(2 * pool.sampler.sweep, 4 * SHORTEST_SPACING) for pool in replicas.pools])
    longest, count = longest_pull(p, len(model.ties)), windows(replicas, steps)

    def window(_: int, state: Arrays) -> Arrays:
        estimate = state["estimate"]
        theta, *nudged = constrain(prior, estimate + 1e-6 * np.eye(p + 1, p, -1))
        by_prior = (
            with_log_decays(model.natural, np.array(nudged)) - with_log_decays(model.natural, theta)
        ).T / 1e-6
        to_scores = jacobian(model.natural, theta) @ by_prior
        response = by_prior.T @ (information(pseudo.loglik, theta) + DAMPING * pseudo.gram) @ by_prior
        # The pseudo-likelihood omits missing dyads. How they answer shows in the jumps of their imputations.
        jumps = (np.diff(state["stats"][:, 1:], axis=2) @ to_scores).reshape(-1, p)
        response += jumps.T @ jumps / max(2 * len(jumps), 1)
        inverse = Gaussian.from_precision(estimate, response + prior.precision).covariance
        visited, paths = [], []
        for _ in range(ROUNDS_PER_WINDOW):
            gaps, is_pulled = gaps_and_pulled(replicas)
            downhill = gaps @ to_scores + (estimate - prior.mean) @ prior.precision
            step = downhill @ inverse
            step *= longest / np.sqrt(np.maximum((step * downhill).sum(axis=1, keepdims=True), longest**2))
            visited.append(estimate - PULL * (step * is_pulled).mean(axis=0))
            paths.append(replicas.advance(constrain(prior, estimate - PULL * step * is_pulled), 1, steps))
            estimate = estimate - RATE * step.mean(axis=0)
        visits = np.vstack([state["visits"], np.mean(visited, axis=0)])
        return {"estimate": estimate, "visits": visits, "stats": np.concatenate(paths, axis=2)}

    begun = {"estimate": start, "visits": np.zeros((0, p)), "stats": np.zeros((0, 1, 1, len(model.units)))}
    state = problem.job.loop(name, count, window, begun, replicas.named)
    estimate, stats = state["visits"][-(count // 2) :].mean(axis=0), state["stats"].copy()
    # Steering shrinks the variance of the first pool alone, so that less the second's would be no curvature.
    stats[:, 1:] = stats[:, 1:].mean(axis=2, keepdims=True)
    thetas = np.tile(constrain(prior, estimate), (len(stats), 1))
    return estimate, Runs(thetas, stats, np.zeros(len(stats), bool))


def find_mode(
    problem: Problem, prior: Prior, start: Float[np.ndarray, " p"] | None = None, name: str = "mode"
) -> Mode:
    """To within about an SD. Each release is longer, until the chains mix or a verdict is due."""
    model, now = problem.model, problem.pseudo.mode(prior)
    require_digits(model, constrain(prior, now.mean)[None])
    problem.job.stage("Finding the mode")
    replicas = Replicas.start(problem, name, constrain(prior, now.mean), 8)
    now = now if start is None else now._replace(mean=unconstrain(prior, start))
    p, sweeps = len(now.mean), np.array([pool.sampler.sweep for pool in replicas.pools])
    has_mixed = False
    for release in range(_MOST_RELEASES):
        if not has_mixed:  # steering matches the commonest statistics, and only plain chains give their mean
            estimate, steered = _steer(f"{name} steering {release}", replicas, prior, now.mean)
            now = now._replace(mean=estimate)
        runs = replicas.run(f"{name} release {release}", constrain(prior, now.mean), DRAWS, LENGTH)
        if seen := departures(problem, runs, steered):
            if not has_mixed and replicas.times[0] >= PATIENCE * sweeps[0]:
                break
            has_mixed, replicas.times = False, np.minimum(GROWTH * replicas.times, PATIENCE * sweeps)
            continue
        runs = runs.part(~runs.has_exploded)
        spacing = replicas.spacing(DRAWS, LENGTH)
        lags = np.array(
            [relaxation_time(watched(model, pool), DRAWS // LENGTH) for pool in runs.stats.swapaxes(0, 1)]
        )
        times = np.minimum(spacing * np.minimum(lags, GROWTH * DRAWS / LENGTH), _SLOWEST * sweeps)
        has_mixed, replicas.times = (times < 2 * spacing * DRAWS / LENGTH).all(), times.astype(int)
        now, distance = newton_step(problem, prior, now, runs, _LONGEST_STEP)
        noise = p * lags.max() / (len(runs.thetas) * DRAWS)
        if has_mixed and distance**2 <= 1 + p / 8 + 3 * noise:
            break
    if seen:
        laplace, _ = newton_step(problem, prior, now, steered)
        return Mode(laplace._replace(mean=now.mean), steered.thetas[0], steered, replicas, seen)
    return Mode(now, constrain(prior, now.mean), runs, replicas)


def sharpen(problem: Problem, prior: Prior, mode: Mode, effective_draws: float) -> Mode:
    """Bring the error of a mode down to that of so many independent networks."""
    if mode.degeneracy is not None:
        return mode
    problem.job.stage("Refining the mode")
    replicas, p = mode.replicas.fork("sharpen", 32), len(mode.theta)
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
