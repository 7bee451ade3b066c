"""The posterior density of a likelihood that can be evaluated, at one point or at many."""

import functools
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from bergm_jax.inference.numerics.coordinates import constrain, log_prior
from bergm_jax.priors.density import Density, Prior
from bergm_jax.runtime.job import Job
from bergm_jax.terms.evaluate import double_precision

LogLikelihood = Callable[[Float[Array, " p"]], Float[Array, ""]]

BATCH = 32  # points scored at once: times the likelihood's rows, they should stay in the cache
POINTS_PER_CALL = 256


@runtime_checkable
class OnHost(Protocol):
    """A likelihood that NumPy can evaluate too. Compiling it would take longer than all of a fit's values."""

    def values(self, thetas: Float[np.ndarray, "draw p"]) -> Float[np.ndarray, " draw"]: ...


def log_terms(loglik: LogLikelihood, prior: Density, u: Float[Array, " p"]) -> tuple[Array, Array]:
    """The log-likelihood and the log prior. A point where either overflows has no density."""
    first = loglik(prior.constrain(u))
    second = prior.log_density(u)
    return jnp.where(first < jnp.inf, first, -jnp.inf), jnp.where(second < jnp.inf, second, -jnp.inf)


@jax.jit
def _score(loglik: LogLikelihood, prior: Density, points: Array) -> tuple[Array, Array]:
    return lax.map(lambda u: log_terms(loglik, prior, u), points, batch_size=BATCH)


def _compiled(loglik: LogLikelihood, prior: Density, points: np.ndarray) -> Float[np.ndarray, "2 point"]:
    padded = np.pad(points, ((0, POINTS_PER_CALL - len(points)), (0, 0)), mode="edge")
    with double_precision():
        return np.asarray(_score(loglik, prior, padded))[:, : len(points)]


def _on_host(loglik: OnHost, prior: Prior, points: np.ndarray) -> Float[np.ndarray, "2 point"]:
    with np.errstate(all="ignore"):
        terms = np.array([loglik.values(constrain(prior, points)), log_prior(prior, points)])
    return np.where(terms < np.inf, terms, -np.inf)


def score(
    loglik: LogLikelihood, prior: Density, points: Float[np.ndarray, "... p"], job: Job
) -> Float[np.ndarray, "2 ..."]:
    """`log_terms` of any number of points, stacked on a first axis of two."""

    if isinstance(loglik, OnHost) and isinstance(prior, Prior):
        compute = functools.partial(_on_host, loglik, prior)
        most = getattr(loglik, "points_per_call", POINTS_PER_CALL)
    else:
        compute, most = functools.partial(_compiled, loglik, prior), POINTS_PER_CALL

    def of_part(part: np.ndarray) -> np.ndarray:
        return job.once(lambda: compute(part), part, mark=float(np.ptp(part.T.copy(), axis=1).sum()))

    flat = points.reshape(-1, points.shape[-1])
    parts = [of_part(flat[first : first + most]) for first in range(0, len(flat), most)]
    return np.concatenate(parts, axis=1).reshape(2, *points.shape[:-1])


@jax.jit
def _value(loglik: LogLikelihood, theta: Array) -> Array:
    return loglik(theta)


def value_at(loglik: LogLikelihood, theta: Float[np.ndarray, " p"]) -> float:
    if isinstance(loglik, OnHost):
        return float(loglik.values(np.asarray(theta, float)[None])[0])
    with double_precision():
        return float(_value(loglik, theta))


def log_posterior(
    loglik: LogLikelihood, prior: Density, points: Float[np.ndarray, "... p"], job: Job
) -> Float[np.ndarray, "..."]:
    return score(loglik, prior, points, job).sum(axis=0)
