"""Ever finer rules for the mean of a function of a few standard normal variables."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri, roots_hermitenorm

_ORDERS = (2, 3, 5, 8, 13, 21, 34)
_MOST_NODES = 1024
_MOST_DIMENSIONS_FOR_A_GRID = 4


class Rule(NamedTuple):
    """The integral of f over all of space is about `sum(exp(log_weights) * f(nodes))`, times (2 pi)^(v/2)."""

    nodes: Float[np.ndarray, "block node v"]
    log_weights: Float[np.ndarray, " node"]


def _sizes(v: int) -> list[int]:
    """Of a grid, the points on each axis; else the nodes."""
    if v <= _MOST_DIMENSIONS_FOR_A_GRID:
        return [order for order in _ORDERS if 2 < order**v <= _MOST_NODES]
    least = 1 << (2 * v - 1).bit_length()
    return [size for size in (least * 4**k for k in range(4)) if size <= max(_MOST_NODES, 4 * least)]


def n_levels(v: int) -> int:
    return len(_sizes(v))


def rule(v: int, level: int, n_blocks: int) -> Rule:
    """Gauss-Hermite on a grid, or in many dimensions, Sobol points with the right first three moments.

    Each block has the nodes turned another way, so that the errors of many tend to cancel.
    """
    size = _sizes(v)[level]
    rng = np.random.default_rng(0)
    if v <= _MOST_DIMENSIONS_FOR_A_GRID:
        nodes, weights = (
            np.array(list(itertools.product(each, repeat=v))) for each in roots_hermitenorm(size)
        )
        weights = weights.prod(axis=1)
    else:
        from scipy.stats import qmc

        half = ndtri(qmc.Sobol(v, seed=rng).random(size // 2))
        half = np.linalg.svd(half, full_matrices=False)[0] * np.sqrt(len(half))
        nodes = np.vstack([half, -half])
        weights = np.ones(size)
    turns = np.linalg.qr(rng.normal(size=(n_blocks, v, v)))[0]
    return Rule(nodes @ turns, np.log(weights / weights.sum()) + (nodes**2).sum(axis=1) / 2)
