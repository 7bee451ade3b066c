"""Sums over simulated networks that are reweighted to many coefficients: most of a small fit's arithmetic.

Each is written once, for NumPy and for JAX, which serves many fits at once on an accelerator.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np
from jaxtyping import Float

from bergm_jax.graph.ops import padded_size, padded_to
from bergm_jax.inference.numerics.gaussian import AnyArray
from bergm_jax.sampler.placement import computed

CELLS_AT_ONCE = 1 << 16  # which stay in the cache
POINTS_AT_ONCE = 1024


def _weights(xp: ModuleType, shifts: AnyArray, columns: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The networks' weights over the largest, and the log of that largest."""
    energies = shifts @ columns
    top = energies.max(axis=1)
    # Single precision is plenty once the largest is taken off, and several times as fast.
    return xp.exp(xp.maximum((energies - top[:, None]).astype(np.float32), -40)), top


def log_sums(xp: ModuleType, shifts: AnyArray, columns: AnyArray) -> AnyArray:
    weights, top = _weights(xp, shifts, columns)
    return top + xp.log(weights.sum(axis=1))


def kish_sizes(xp: ModuleType, shifts: AnyArray, columns: AnyArray) -> AnyArray:
    weights, _ = _weights(xp, shifts, columns)
    return weights.sum(axis=1) ** 2 / xp.einsum("ij,ij->i", weights, weights)


def means(xp: ModuleType, shifts: AnyArray, columns: AnyArray, values: AnyArray) -> AnyArray:
    weights, _ = _weights(xp, shifts, columns)
    return weights @ values / weights.sum(axis=1)[:, None]


def weighted(
    summary: Callable[..., np.ndarray],
    shifts: Float[np.ndarray, "draw k"],
    columns: Float[np.ndarray, "k network"],
    *values: Float[np.ndarray, "network _"],
) -> Float[np.ndarray, "draw ..."]:
    """One of the sums above for each draw, under which the networks have log weights `shifts @ columns`."""
    cells = len(shifts) * columns.shape[1]
    if cells <= CELLS_AT_ONCE:
        return summary(np, shifts, columns, *values)

    def on_host() -> np.ndarray:
        parts = np.array_split(shifts, 1 + cells // CELLS_AT_ONCE)
        return np.concatenate([summary(np, part, columns, *values) for part in parts])

    padded = padded_to(shifts, padded_size(len(shifts), POINTS_AT_ONCE))
    return computed(on_host, summary, padded, columns, *values)[: len(shifts)]
