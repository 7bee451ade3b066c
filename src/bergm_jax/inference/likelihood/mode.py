"""Find the mode of a posterior or a likelihood by simulation, measuring the sampler's mixing on the way."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bergm_jax.inference.likelihood.design import table_design
from bergm_jax.inference.likelihood.pseudo import fit_columns, information
from bergm_jax.inference.likelihood.runs import Moments, Problem, Replicas, Runs, moments_of
from bergm_jax.inference.numerics.coordinates import constrain, straight, unconstrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.model.model import Model
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import Prior
from bergm_jax.sampler.mixing import autocorrelation_time, longest_run, watched

_MOST_ROUNDS = 40
_DRAWS = 24  # of each chain in a round
_LONGEST_TIME = 6  # in draws; a round that mixes more slowly is run again with longer gaps


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Quadratic:
    natural: NaturalMap
    centre: Float[np.ndarray, " p"]
    slope: Float[np.ndarray, " p"]
    information: Float[np.ndarray, "p p"]

    def __call__(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        step = straight(self.natural, theta, jnp) - self.centre
        return step @ (self.slope - self.information @ step / 2)


class Mode(NamedTuple):
    laplace: Gaussian  # in the prior's coordinates
    theta: Float[np.ndarray, " p"]
    runs: Runs | None  # the last, made close to `theta`
    replicas: Replicas
    doubt: str | None = None  # what was seen, if the search did not settle


def positive_part(matrix: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    sizes = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    return (vectors * np.maximum(values, 0)) @ vectors.T * np.outer(sizes, sizes)


def pooled_information(moments: Moments, pseudo_information: np.ndarray) -> Float[np.ndarray, "p p"]:
    """With a little of the pseudo-likelihood's, for statistics that the runs never saw vary."""
    effective = len(moments.halves) * moments.effective_draws
    share = min(len(pseudo_information) / effective, 1) / 2
    return positive_part(moments.information.mean(axis=0)) + share * pseudo_information


def independent_fit(model: Model, eta: Float[np.ndarray, " stat"]) -> Float[np.ndarray, " stat"]:
    """The columns' coefficients in a dyad-independent model that fits the data, and is near `eta`."""
    is_tabulated = np.arange(len(eta)) <= model.ties_column
    return fit_columns(
        table_design(model), eta * is_tabulated, np.where(is_tabulated, model.units**2 / 9, np.inf)
    )


def _safe_point(model: Model, prior: Prior, theta: np.ndarray) -> np.ndarray:
    """Parameters without dependence, at which no chain explodes."""
    design, natural = table_design(model), model.natural
    is_tabulated = np.arange(len(model.units)) <= model.ties_column
    is_free = is_tabulated & natural.linear.any(axis=1)
    eta = fit_columns(
        design, natural.on_host(theta) * is_tabulated, np.where(is_free, model.units**2 / 100, np.inf)
    )
    point = unconstrain(prior, np.where(model.is_decay, theta, eta @ natural.linear))
    return np.where(np.isfinite(point), point, prior.mean)


def newton_step(
    problem: Problem, prior: Prior, now: Gaussian, runs: Runs, pseudo_information: np.ndarray
) -> tuple[Gaussian, float]:
    """The mode under the runs' slope and curvature, and how many standard deviations away it is."""
    natural, theta = problem.model.natural, runs.thetas[0]
    moments = moments_of(natural, runs)
    fisher = pooled_information(moments, pseudo_information)
    quadratic = _Quadratic(natural, straight(natural, theta), moments.slopes.mean(axis=0), fisher)
    laplace = maximise(quadratic, prior, now)
    step = straight(natural, constrain(prior, laplace.mean)) - quadratic.centre
    distance = np.sum(laplace.whiten(now.mean) ** 2)
    return laplace, float(np.sqrt(max(distance, step @ pseudo_information @ step / 4)))


def _measure(replicas: Replicas, runs: Runs) -> float:
    """Update the replicas' idea of their mixing, and give the autocorrelation time in draws."""
    time = autocorrelation_time(watched(replicas.model, runs.stats[:, 0]))
    spacing, longest = replicas.spacing(), longest_run(replicas.pools[0].sampler.sweep) // 20
    replicas.times[0] = int(min(spacing * min(time, _LONGEST_TIME), longest))
    return time


def _unsettled(model: Model, ties: list[float], explosions: int) -> str:
    seen = [f"in {explosions} rounds the simulated networks filled with ties"] * bool(explosions)
    seen += (
        [f"they had {min(ties):,.0f} to {max(ties):,.0f} ties where they stayed sparse"]
        if explosions and ties
        else []
    )
    cause = ", and ".join(seen) or "the chains drifted or disagreed at every value tried"
    return (
        f"No parameter values were found at which simulated networks stay like the observed one, with its "
        f"{len(model.ties):,} ties: {cause}."
    )


def find_mode(problem: Problem, prior: Prior, start: Float[np.ndarray, " p"] | None = None) -> Mode:
    """Damped Newton steps from the pseudo-posterior's mode, to within about a standard deviation."""
    model, p = problem.model, len(problem.model.names)
    now = problem.pseudo.mode(prior)
    theta = constrain(prior, now.mean)
    pseudo_information = information(problem.pseudo.loglik, theta)
    problem.job.stage("Finding the mode")
    replicas = Replicas.start(problem, theta, 8)
    now = now if start is None else now._replace(mean=unconstrain(prior, start))
    widest, trust = max(3 + np.sqrt(p), 0.3 * np.sqrt(len(model.ties))), 1.0
    good, best, last_distance = None, (np.inf, now, None), np.inf
    ties: list[float] = []
    explosions, budget = 0, longest_run(replicas.pools[0].sampler.sweep) * len(replicas)
    for _ in range(_MOST_ROUNDS):
        if replicas.steps > budget:
            break
        theta = constrain(prior, now.mean)
        replicas.relax(theta, 2.5)
        runs = None if replicas.has_exploded().any() else replicas.run(theta, _DRAWS)
        if runs is None or runs.has_exploded.any():
            explosions, trust = explosions + 1, trust / 2
            good = _safe_point(model, prior, theta) if good is None else good
            now = now._replace(mean=(now.mean + good) / 2)
            replicas.restart(np.ones(len(replicas), bool))
            continue
        time = _measure(replicas, runs)
        laplace, distance = newton_step(problem, prior, now, runs, pseudo_information)
        noise = p * time / (len(replicas) * _DRAWS)
        if time <= _LONGEST_TIME and distance**2 <= 1 + p / 8 + 3 * noise:
            return Mode(laplace, constrain(prior, laplace.mean), runs, replicas)
        best = (distance, now._replace(scale=laplace.scale), runs) if distance < best[0] else best  # type: ignore[assignment]
        simulated, observed = replicas.n_ties()
        ties.append(simulated.mean())
        replicas.restart(simulated < observed / 2 - 3 * np.sqrt(observed))
        trust = min(1.5 * trust, 1.0) if distance < last_distance + 1 else trust / 2
        # Chains that are still on their way show the direction of the step, but not its length.
        length = min(1.0, widest * trust / max(distance, 1e-9)) * (1 if time <= 2 * _LONGEST_TIME else 0.5)
        good, last_distance = now.mean, distance
        now = laplace._replace(mean=now.mean + length * (laplace.mean - now.mean))
    replicas.restart(np.ones(len(replicas), bool))
    _, laplace, runs = best
    return Mode(laplace, constrain(prior, laplace.mean), runs, replicas, _unsettled(model, ties, explosions))


def sharpen(problem: Problem, prior: Prior, mode: Mode, effective_draws: float) -> Mode:
    """Bring the error of a mode down to that of so many independent networks."""
    if mode.doubt is not None:
        return mode
    problem.job.stage("Refining the mode")
    replicas = mode.replicas.fork(problem.stream.child("sharpen"), 32)
    pseudo_information = information(problem.pseudo.loglik, constrain(prior, problem.pseudo.mode(prior).mean))
    draws, p = max(2 * int(np.ceil(effective_draws / len(replicas))), 16), len(mode.theta)
    for _ in range(4):
        replicas.relax(mode.theta, 2.5)
        runs = replicas.run(mode.theta, draws)
        if runs.has_exploded.any():
            doubt = f"At the mode, {runs.has_exploded.sum()} of {len(replicas)} long runs filled with ties."
            return mode._replace(doubt=doubt)
        laplace, distance = newton_step(problem, prior, mode.laplace, runs, pseudo_information)
        mode = Mode(laplace, constrain(prior, laplace.mean), runs, replicas)
        if distance**2 < 0.1 + p / 40 + 3 * p / effective_draws:
            break
    return mode
