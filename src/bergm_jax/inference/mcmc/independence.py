"""Independence Metropolis, with a Student-t proposal that is fitted by importance sampling."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from bergm_jax.errors import BergmError
from bergm_jax.inference.numerics.gaussian import Gaussian, refit, student_draws, student_log_density
from bergm_jax.inference.numerics.host_keys import key_words
from bergm_jax.inference.numerics.scoring import POINTS_PER_CALL, LogLikelihood, log_posterior
from bergm_jax.inference.numerics.weights import efficiency, normalised, temper_for
from bergm_jax.priors.light_keys import light_key
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.runtime.job import Job

LEAST_EFFICIENCY = 0.2  # of the proposal as an importance sampler; below it, NUTS is the safer
_BATCH = 128
_MOST_ADAPTATIONS = 8
_FAR, _FAR_DENSITY = 10, 5e-4  # at so many SDs, this share of the central density marks a long tail


def adapt_proposal(
    rng: np.random.Generator, loglik: LogLikelihood, prior: Prior, guess: Gaussian, job: Job | None = None
) -> tuple[Gaussian, np.ndarray, np.ndarray]:
    """Fit a Student-t proposal by importance sampling. Also gives the last points and their log weights."""
    proposal = Gaussian(np.asarray(guess.mean, float), np.asarray(guess.scale, float))
    count = POINTS_PER_CALL * min(3 + len(proposal.mean) // 4, 16)
    best = 0.0
    job = job or Job()
    for _ in range(_MOST_ADAPTATIONS):
        points = student_draws(rng, proposal, count)
        log_weights = log_posterior(loglik, prior, points, job) - student_log_density(proposal, points)
        if not np.isfinite(log_weights).any():
            raise BergmError(
                "The posterior density is zero or not a number wherever it was tried. "
                "Check that the prior allows values that fit the network."
            )
        # Flattened weights move a poor proposal part of the way, where the full ones would collapse it.
        flattened = log_weights * temper_for(log_weights, 0.1)
        proposal = refit(proposal, points, normalised(flattened), efficiency(flattened) * count)
        reached = efficiency(log_weights)
        if reached > 0.6 or (best > LEAST_EFFICIENCY and reached < 1.2 * best):
            break
        best = max(best, reached)
    return proposal, points, log_weights


def has_long_tail(loglik: LogLikelihood, prior: Prior, proposal: Gaussian, job: Job) -> bool:
    """Whether mass lies where the proposal never goes, as when only a Cauchy prior bounds a coefficient."""
    steps = _FAR * np.vstack([np.diag(proposal.sd), proposal.covariance / proposal.sd[:, None]])
    centre, *far = log_posterior(loglik, prior, proposal.mean + np.vstack([0 * steps[0], steps, -steps]), job)
    return bool(max(far) > centre + math.log(_FAR_DENSITY))


@jax.jit
def choose(words: Array, log_weights: Float[Array, "chain candidate"]) -> Array:
    """Where each chain is after each step, as an index into its candidates. The first is its start.

    With importance weights for a density, the independence sampler's ratio is plain Metropolis's.
    """
    from blackjax.mcmc import random_walk

    kernel = random_walk.build_rmh()

    def chain(keys: Array, weights: Array) -> Array:
        def step(state: Any, inputs: tuple[Array, Array]) -> tuple[Any, Array]:
            key, candidate = inputs
            state, _ = kernel(key, state, lambda index: weights[index], lambda *_: candidate)
            return state, state.position

        candidates = jnp.arange(len(weights))
        start = random_walk.RWState(candidates[0], weights[0])
        return lax.scan(step, start, (keys, candidates[1:]))[1]

    chains, candidates = log_weights.shape
    return jax.vmap(chain)(jax.random.split(light_key(words), (chains, candidates - 1)), log_weights)


def metropolis_batches(
    rng: np.random.Generator,
    loglik: LogLikelihood,
    prior: Prior,
    proposal: Gaussian,
    starts: Float[np.ndarray, "chain p"],
    job: Job,
) -> Iterator[Arrays]:
    """Batches of independence Metropolis. They end if the proposal turns out to miss part of the target."""
    chains, p = starts.shape
    rows = np.arange(chains)[:, None]
    draws = starts[:, None]
    lp = log_posterior(loglik, prior, draws, job)
    count = 0
    log_sum = -np.inf
    log_sum_of_squares = -np.inf
    while True:
        fresh = student_draws(rng, proposal, chains * _BATCH).reshape(chains, -1, p)
        points = np.concatenate([draws[:, -1:], fresh], axis=1)
        densities = np.concatenate([lp[:, -1:], log_posterior(loglik, prior, fresh, job)], axis=1)
        log_weights = densities - student_log_density(proposal, points)
        count += chains * _BATCH
        log_sum = np.logaddexp.reduce(log_weights[:, 1:].ravel(), initial=log_sum)
        log_sum_of_squares = np.logaddexp.reduce(2 * log_weights[:, 1:].ravel(), initial=log_sum_of_squares)
        if count > 1000 and 2 * log_sum < log_sum_of_squares + np.log(count * LEAST_EFFICIENCY / 2):
            return
        chosen = np.asarray(choose(key_words(rng), log_weights))
        draws = points[rows, chosen]
        lp = densities[rows, chosen]
        yield {"draws": draws, "lp": lp, "accepted": chosen == np.arange(1, _BATCH + 1)}
