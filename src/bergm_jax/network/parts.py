"""What a network consists of: the inner record behind the public `Network`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int8, Int32

from bergm_jax.runtime import limits

Matrix: TypeAlias = Float[np.ndarray, "rows columns"]


class Parts(NamedTuple):
    """Pickles hold these by position, so a new one goes last and has a default."""

    table: pd.DataFrame
    edges: Int32[np.ndarray, "m 2"]
    missing: Int32[np.ndarray, "k 2"]
    directed: bool
    bipartite: str | None
    modes: Int8[np.ndarray, " n"] | None
    covariates: dict[str, Matrix]
    notes: tuple[str, ...]  # what was assumed and dropped in making the network
    constraints: str | None = None  # the formula that a statnet object stores for ergm, without its ~
    # By attribute, a number for each row of `edges`: NaN where the source gives none, or several.
    tie_values: dict[str, Float[np.ndarray, " m"]] = {}  # noqa: RUF012
    # For each of `covariates` that was a network, a matrix for each attribute of its ties.
    covariate_values: dict[str, dict[str, Matrix]] = {}  # noqa: RUF012


def count_dyads(parts: Parts) -> int:
    n_nodes = len(parts.table)
    if parts.modes is None:
        return n_nodes * (n_nodes - 1) // (1 if parts.directed else 2)
    return int((parts.modes == 1).sum()) * int((parts.modes == 2).sum())


def each_matrix(change: Callable[[Matrix], Matrix], matrices: Mapping[str, Matrix]) -> dict[str, Matrix]:
    return {name: change(matrix) for name, matrix in matrices.items()}


def spread(parts: Parts, values: Float[np.ndarray, " m"] | float) -> Float[np.ndarray, "n n"]:
    """A matrix over all nodes with these values at the ties, NaN at the missing ones and 0 elsewhere."""
    n_nodes = len(parts.table)
    limits.require_memory(8 * n_nodes**2, "A matrix of the ties", "Use node attributes in its place.")
    matrix = np.zeros((n_nodes, n_nodes))
    for pairs, value in ((parts.edges, values), (parts.missing, np.nan)):
        matrix[pairs[:, 0], pairs[:, 1]] = value
        if not parts.directed:
            matrix[pairs[:, 1], pairs[:, 0]] = value
    return matrix
