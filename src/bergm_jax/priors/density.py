"""Priors of the free parameters, over unconstrained coordinates.

Normal and log-normal priors, the usual case, form one Gaussian that needs no numpyro. Any other
distribution is kept as a factor beside it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

if TYPE_CHECKING:
    from numpyro.distributions import Distribution
    from numpyro.distributions.transforms import Transform

IGNORED = -1  # the slot of an entry that was given for an offset


class Density(Protocol):
    """What a sampler needs of a prior. `constrain` gives the parameters from its unknowns, `u`."""

    @property
    def logged(self) -> tuple[int, ...]: ...

    def log_density(self, u: Float[Array, " d"]) -> Float[Array, ""]: ...

    def constrain(self, u: Float[Array, " d"]) -> Float[Array, " p"]: ...

    def sites(self, u: Float[Array, " d"]) -> dict[str, Array]: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Factor:
    """A numpyro distribution, and the place among the free parameters of each of its entries."""

    distribution: "Distribution"
    slots: tuple[int, ...] = field(metadata={"static": True})

    @property
    def used(self) -> np.ndarray:
        return np.flatnonzero(np.array(self.slots) != IGNORED)

    @property
    def places(self) -> np.ndarray:
        return np.array(self.slots)[self.used]

    @property
    def bijection(self) -> "Transform":
        from numpyro.distributions import biject_to

        return biject_to(self.distribution.support)

    def take(self, vector: Array) -> Array:
        return jnp.zeros(len(self.slots), vector.dtype).at[self.used].set(vector[self.places])

    def put(self, vector: Array, entries: Array) -> Array:
        return vector.at[self.places].set(entries[self.used].astype(vector.dtype))

    def log_density(self, u: Array) -> Array:
        free = self.take(u)
        value = self.bijection(free)
        jacobian = self.bijection.log_abs_det_jacobian(free, value)
        return self._total(self.distribution.log_prob(value)) + self._total(jacobian)

    def _total(self, parts: Array) -> Array:
        return parts[self.used].sum() if jnp.ndim(parts) else parts

    def sample(self, key: PRNGKeyArray, count: int) -> Array:
        shape = (count,) if self.distribution.shape() else (count, len(self.slots))
        return self.bijection.inv(self.distribution.sample(key, shape))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Prior:
    """A prior over unconstrained coordinates `u`. The methods take one vector, of either float type.

    `mean` and `precision` are exact if `is_gaussian`, and else a Gaussian stand-in from quantiles.
    """

    mean: Float[np.ndarray, " p"]
    precision: Float[np.ndarray, "p p"]
    scale: Float[np.ndarray, "p p"]  # the Cholesky factor of the inverse of `precision`
    whitener: Float[np.ndarray, "p p"]  # the inverse of `scale`
    factors: tuple[Factor, ...]
    logged: tuple[int, ...] = field(metadata={"static": True})  # the log-normal coordinates
    is_identity: bool = field(metadata={"static": True})

    @property
    def is_gaussian(self) -> bool:
        return not self.factors

    def log_density(self, u: Float[Array, " p"]) -> Float[Array, ""]:
        """The normalised log density of `u`, with the Jacobian of `constrain`."""
        u = _floats(u)
        normal = np.setdiff1d(np.arange(len(u)), [slot for factor in self.factors for slot in factor.slots])
        whitener = jnp.asarray(self.whitener, u.dtype)
        # TPUs and GPUs multiply matrices with few digits unless told otherwise.
        white = jnp.matmul(whitener, u - jnp.asarray(self.mean, u.dtype), precision="highest")
        terms = jnp.log(jnp.diag(whitener)) - white**2 / 2 - math.log(2 * math.pi) / 2
        if self.is_gaussian:
            return terms.sum()
        return (terms[normal].sum() + sum(factor.log_density(u) for factor in self.factors)).astype(u.dtype)

    def constrain(self, u: Float[Array, " p"]) -> Float[Array, " p"]:
        """The parameters on their natural scale."""
        theta = self._on_logged(jnp.exp, u)
        for factor in self.factors:
            theta = factor.put(theta, factor.bijection(factor.take(theta)))
        return theta

    def sites(self, u: Float[Array, " p"]) -> dict[str, Array]:
        return {}

    def unconstrain(self, theta: Float[Array, " p"]) -> Float[Array, " p"]:
        """The inverse of `constrain`. It is not finite outside the prior's support."""
        u = self._on_logged(jnp.log, theta)
        for factor in self.factors:
            u = factor.put(u, factor.bijection.inv(factor.take(u)))
        return u

    def sample(self, key: PRNGKeyArray, count: int) -> Float[Array, "count p"]:
        """Independent draws of `u`."""
        normal_key, *factor_keys = jax.random.split(key, 1 + len(self.factors))
        white = jax.random.normal(normal_key, (count, len(self.mean)))
        u = jnp.asarray(self.mean) + jnp.matmul(white, jnp.asarray(self.scale).T, precision="highest")
        for factor, factor_key in zip(self.factors, factor_keys, strict=True):
            u = jax.vmap(factor.put)(u, factor.sample(factor_key, count))
        return u

    def _on_logged(self, function: Callable[[Array], Array], vector: Array) -> Array:
        vector = _floats(vector)
        logged = np.array(self.logged, int)
        return vector.at[logged].set(function(vector[logged])) if self.logged else vector


def _floats(vector: ArrayLike) -> Array:
    vector = jnp.asarray(vector)
    return vector if jnp.issubdtype(vector.dtype, jnp.floating) else vector.astype(float)


def assemble(
    mean: np.ndarray,
    covariance: np.ndarray,
    logged: Int[np.ndarray, " logged"] | list[int],
    factors: list[Factor],
) -> Prior:
    sd = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(covariance / np.outer(sd, sd))
    whitener = np.tril(np.linalg.inv(root)) / sd
    is_identity = not len(logged) and all(_is_unbounded(factor.distribution.support) for factor in factors)
    return Prior(
        mean,
        whitener.T @ whitener,
        sd[:, None] * root,
        whitener,
        tuple(factors),
        tuple(map(int, logged)),
        is_identity,
    )


def _is_unbounded(support: object) -> bool:
    from numpyro.distributions import constraints

    return isinstance(getattr(support, "base_constraint", support), type(constraints.real))
