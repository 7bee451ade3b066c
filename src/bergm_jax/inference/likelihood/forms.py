"""The forms that a log-likelihood takes. Each is a pytree, and a JAX function of the free parameters.

On the host, slopes and errors are by the parameters with each decay on the log scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import expit

from bergm_jax.graph.ops import padded_size, padded_to
from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.weighting import (
    CELLS_AT_ONCE,
    POINTS_AT_ONCE,
    kish_sizes,
    log_sums,
    means,
    weighted,
)
from bergm_jax.inference.numerics.coordinates import by_parameters, with_decays, with_log_decays
from bergm_jax.model.natural import NaturalMap
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.runtime.lazy import lazy

Thetas = Float[np.ndarray, "draw p"]
NO_WEIGHT = -1e30  # the log weight of padding


@dataclass(frozen=True, eq=False)
class Provenance:
    """What stays on the host. All instances are equal, so that none causes a compile.

    A cached program has that of its first call. So no jitted function may read one, or return a form.
    """

    method: str = "pseudo"
    is_exact: bool = False
    arrays: Arrays = field(default_factory=dict)  # each run's influence, and where the runs were

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Provenance)

    def __hash__(self) -> int:
        return 0


def _times(matrix: Array | np.ndarray, vector: Array) -> Array:
    # TPUs and GPUs multiply matrices with few digits unless told otherwise.
    return jnp.matmul(jnp.asarray(matrix, vector.dtype), vector, precision="highest")


def _logistic(odds: Float[Array, " row"], ones: np.ndarray | float, zeros: np.ndarray) -> Float[Array, ""]:
    # The two terms share their logarithm, and neither is a difference of large numbers.
    is_likely = odds > 0
    size = jnp.where(is_likely, odds, -odds)
    return -(jnp.log1p(jnp.exp(-size)) * (ones + zeros) + jnp.where(is_likely, zeros, ones) * size).sum()


def _with_ones(rows: Float[np.ndarray, "row k"]) -> Float[np.ndarray, "row k+1"]:
    return np.column_stack([rows, np.ones(len(rows))])


def _softplus_sums(
    coefficients: Float[np.ndarray, "draw k"],
    rows: Float[np.ndarray, "row k"],
    counts: Float[np.ndarray, " row"],
    precision: type[np.floating] = np.float64,
) -> Float[np.ndarray, " draw"]:
    """Of counts * log(1 + exp(rows @ coefficients)), a few draws at a time so that they stay in the cache."""
    rows, counts = rows[counts != 0], counts[counts != 0]
    sums = []
    for part in np.array_split(coefficients, 1 + len(coefficients) * len(rows) // CELLS_AT_ONCE):
        odds = part @ rows.T
        rest = np.log1p(np.exp(-np.abs(odds, dtype=precision)))
        sums.append(np.maximum(odds, 0, out=odds) @ counts + rest.astype(float) @ counts)
    return np.concatenate(sums)


def _quadratic_influence(
    points: Float[np.ndarray, "draw k"], arrays: Arrays
) -> Float[np.ndarray, "draw run"]:
    """Through each run's share in the mean slope and the mean curvature."""
    if "on_slope" not in arrays:
        return np.zeros((len(points), 1))
    steps = points - arrays["centre"]
    bends = np.array([np.einsum("ij,ij->i", steps @ matrix, steps) for matrix in arrays["on_information"]])
    return steps @ arrays["on_slope"].T - bends.T / 2


@dataclass(frozen=True, eq=False, repr=False)
class Form:
    """A log-likelihood, up to a constant unless it is exact."""

    natural: NaturalMap
    provenance: Provenance = field(metadata={"static": True})

    def __call__(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        # Without a dtype, JAX may hand back the 32-bit copy that it made for an earlier trace.
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, theta.dtype), self).value(theta)

    def noting(self, method: str | None = None, **arrays: np.ndarray) -> Self:
        old = self.provenance
        return replace(self, provenance=replace(old, method=method or old.method, arrays=old.arrays | arrays))

    def value(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        raise NotImplementedError

    def slopes(self, thetas: Thetas) -> Thetas:
        raise NotImplementedError

    def influence(self, thetas: Thetas) -> Float[np.ndarray, "draw run"]:
        """How much each simulated run moved the value. Their squares sum to its variance."""
        raise NotImplementedError


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Adjusted(Form):
    """`log PL(mple + curvature @ (theta - mle)) + slope @ (theta - mle)`, or `log PL` itself."""

    rows: Float[np.ndarray, "row stat"]
    ones: Float[np.ndarray, " row"]
    zeros: Float[np.ndarray, " row"]
    mple: Float[np.ndarray, " p"]
    mle: Float[np.ndarray, " p"]
    curvature: Float[np.ndarray, "p p"]
    slope: Float[np.ndarray, " p"]

    @classmethod
    def unadjusted(cls, natural: NaturalMap, design: Design, is_exact: bool = False) -> "Adjusted":
        rows, ones, zeros = (padded_to(each, padded_size(len(design.ones), 512)) for each in design[:3])
        p = natural.linear.shape[1]
        origin = with_decays(natural, np.zeros(p))
        adjustment = origin, origin, np.eye(p), np.zeros(p)
        return cls(natural, Provenance(is_exact=is_exact), rows, ones, zeros, *adjustment)

    @property
    def design(self) -> Design:
        return Design(np.asarray(self.rows), np.asarray(self.ones), np.asarray(self.zeros))

    def value(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        natural = self.natural
        step = with_log_decays(natural, theta, jnp) - with_log_decays(natural, self.mle, jnp)
        mapped = with_log_decays(natural, self.mple, jnp) + _times(self.curvature, step)
        odds = _times(self.rows, natural(with_decays(natural, mapped, jnp)))
        return (step * self.slope).sum() + _logistic(odds, self.ones, self.zeros)

    def _mapped(self, thetas: Thetas) -> tuple[Thetas, Thetas]:
        """The steps from the MLE, and the parameters of the pseudo-likelihood."""
        natural = self.natural
        steps = with_log_decays(natural, thetas) - with_log_decays(natural, np.asarray(self.mle))
        return steps, with_decays(
            natural, with_log_decays(natural, np.asarray(self.mple)) + steps @ self.curvature.T
        )

    def values(self, thetas: Thetas) -> Float[np.ndarray, " draw"]:
        steps, mapped = self._mapped(thetas)
        rows, ones, zeros, _ = self.design
        signed, counts = np.vstack([-rows, rows]), np.append(ones, zeros)
        return steps @ self.slope - _softplus_sums(self.natural.on_host(mapped), signed, counts)

    def slopes(self, thetas: Thetas) -> Thetas:
        natural, design = self.natural, self.design
        _, mapped = self._mapped(thetas)
        own = np.array([design.slope(eta) for eta in natural.on_host(mapped)])
        return by_parameters(natural, mapped, own) @ self.curvature + self.slope

    def influence(self, thetas: Thetas) -> Float[np.ndarray, "draw run"]:
        return _quadratic_influence(with_log_decays(self.natural, thetas), self.provenance.arrays)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Learned(Form):
    """The log-likelihood of a logistic regression whose design is fitted to the simulations.

    It is a function of the statistics' coefficients less `centre`, in which a curved term is linear too.
    """

    centre: Float[np.ndarray, " stat"]
    rows: Float[np.ndarray, "row stat"]
    intercepts: Float[np.ndarray, " row"]
    counts: Float[np.ndarray, " row"]
    slope: Float[np.ndarray, " stat"]

    def value(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        shift = self.natural(theta) - self.centre
        return (shift * self.slope).sum() + _logistic(
            _times(self.rows, shift) + self.intercepts, 0.0, self.counts
        )

    def values(self, thetas: Thetas) -> Float[np.ndarray, " draw"]:
        shifts = self.natural.on_host(thetas) - self.centre
        rows = np.column_stack([self.rows, self.intercepts])
        # Single precision errs far less than simulation does.
        return shifts @ self.slope - _softplus_sums(
            _with_ones(shifts), rows, np.asarray(self.counts), np.float32
        )

    def slopes(self, thetas: Thetas) -> Thetas:
        odds = (self.natural.on_host(thetas) - self.centre) @ self.rows.T + self.intercepts
        return by_parameters(self.natural, thetas, self.slope - (expit(odds) * self.counts) @ self.rows)

    def influence(self, thetas: Thetas) -> Float[np.ndarray, "draw run"]:
        arrays = self.provenance.arrays
        return _quadratic_influence(self.natural.on_host(thetas) @ arrays["to_white"], arrays)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Reweighted(Form):
    """A ratio of normalising constants, each estimated by reweighting simulated networks.

    The first pool holds networks of the model. A second holds imputations of the missing ties.
    """

    centre: Float[np.ndarray, " stat"]
    stats: Float[np.ndarray, "pool network stat"]  # less the observed
    log_weights: Float[np.ndarray, "pool network"]  # at the centre
    points_per_call = POINTS_AT_ONCE

    def value(self, theta: Float[Array, " p"]) -> Float[Array, ""]:
        shift = self.natural(theta) - self.centre
        constants = jax.nn.logsumexp(_times(self.stats, shift) + self.log_weights, axis=1)
        return constants[1:].sum() - constants[0]

    @lazy
    def _columns(self) -> list[Float[np.ndarray, "stat+1 network"]]:
        """Of each pool's networks, without the padding: their statistics and log weights."""
        pools = zip(np.asarray(self.stats), np.asarray(self.log_weights), strict=True)
        return [np.vstack([stats.T, logs])[:, : np.sum(logs > NO_WEIGHT / 2)] for stats, logs in pools]

    def _weighted(
        self, summary: Callable[..., np.ndarray], thetas: Thetas, *values: Float[np.ndarray, "pool network k"]
    ) -> list[Float[np.ndarray, "draw ..."]]:
        """Of each pool."""
        shifts = _with_ones(self.natural.on_host(thetas) - self.centre)
        return [
            weighted(
                summary, shifts, columns, *(np.asarray(each[: columns.shape[1]], np.float32) for each in own)
            )
            for columns, *own in zip(self._columns, *values, strict=True)
        ]

    def _gaps(
        self, summary: Callable[..., np.ndarray], thetas: Thetas, *values: Float[np.ndarray, "pool network k"]
    ) -> Float[np.ndarray, "draw ..."]:
        """The summary of any imputations, less that of the model's networks."""
        whole, *imputed = self._weighted(summary, thetas, *values)
        return np.subtract(sum(imputed), whole, dtype=float)

    def values(self, thetas: Thetas) -> Float[np.ndarray, " draw"]:
        return self._gaps(log_sums, thetas)

    def slopes(self, thetas: Thetas) -> Thetas:
        return by_parameters(self.natural, thetas, self._gaps(means, thetas, self.stats))

    def effective_size(self, thetas: Thetas) -> Float[np.ndarray, " draw"]:
        """Kish's effective number of the simulated networks at each value."""
        return np.min(self._weighted(kish_sizes, thetas), axis=0).astype(float)

    def influence(self, thetas: Thetas) -> Float[np.ndarray, "draw run"]:
        arrays = self.provenance.arrays
        moved = self._gaps(means, thetas, arrays["on_weights"])
        if "on_slope" in arrays:  # a file may lack it
            moved += (self.natural.on_host(thetas) - self.centre) @ arrays["on_slope"].T
        return moved
