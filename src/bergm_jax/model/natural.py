"""From the free parameters to the coefficient of every statistic.

A geometrically weighted term with a free decay is linear in its counts, of which there can be
as many as nodes. The gains r^k of all decays span a space of few dimensions, to rounding error,
so the term carries the counts' coordinates in that space. No count is cut off.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_BASIS_TOLERANCE = 1e-8


@functools.cache
def decay_basis(size: int) -> Float[np.ndarray, "size basis"]:
    """Orthonormal columns that span r^k, for k under `size` and every r from 0 to 1."""
    decays = np.concatenate([np.linspace(0, 1, 60) ** 2, np.linspace(1, np.log(size) + 12, 140)])
    gains = (-np.expm1(-decays)) ** np.arange(size)[:, None]
    vectors, values, _ = np.linalg.svd(gains / np.linalg.norm(gains, axis=0), full_matrices=False)
    vectors = vectors[:, values > _BASIS_TOLERANCE]
    # The sign that LAPACK picks may differ between machines.
    return vectors * np.sign(vectors[0])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NaturalMap:
    """eta = fixed + linear @ theta, plus coefficient * basis.T @ r(decay)^k in each curved term's columns."""

    fixed: Float[Array, " stat"]
    linear: Float[Array, "stat p"]
    basis: Float[Array, "count basis"]
    curves: tuple[tuple[int, int], ...] = field(metadata={"static": True})  # first column, coefficient

    def __call__(self, theta: Float[Array, "... p"]) -> Float[Array, "... stat"]:
        # Products and sums: a GPU or TPU would round the operands of a matrix product.
        return self._mapped(theta, jnp, lambda rows, matrix: (rows[..., None] * matrix).sum(axis=-2))

    def of_many(self, theta: Float[Array, " p"]) -> Float[Array, " stat"]:
        """The same, and faster for hundreds of parameters."""
        return self._mapped(theta, jnp, lambda row, matrix: jnp.matmul(matrix.T, row, precision="highest"))

    def on_host(self, theta: Float[np.ndarray, "... p"]) -> Float[np.ndarray, "... stat"]:
        return np.asarray(self._mapped(np.asarray(theta, float), np, np.matmul))

    def _mapped(self, theta: Float[Any, "... p"], xp: Any, times: Callable[[Any, Any], Any]) -> Any:
        eta = self.fixed + times(theta, self.linear.T)
        for column, parameter in self.curves:
            ratio = -xp.expm1(-theta[..., parameter + 1, None])
            powers = xp.arange(1, len(self.basis), dtype=ratio.dtype)
            shape = self.basis[0] + times(ratio**powers, self.basis[1:])
            padding = [(0, 0)] * (theta.ndim - 1) + [(column, len(self.fixed) - column - shape.shape[-1])]
            eta = eta + xp.pad(theta[..., parameter, None] * shape, padding)
        return eta

    def jacobian(self, theta: Float[np.ndarray, " p"]) -> Float[np.ndarray, "stat p"]:
        jacobian = np.array(self.linear)
        counts = np.arange(len(self.basis))
        for column, parameter in self.curves:
            ratio = -np.expm1(-theta[parameter + 1])
            slopes = counts * ratio ** np.maximum(counts - 1, 0) * (1 - ratio)
            rows = slice(column, column + self.basis.shape[1])
            jacobian[rows, parameter] = ratio**counts @ self.basis
            jacobian[rows, parameter + 1] = theta[parameter] * slopes @ self.basis
        return jacobian
