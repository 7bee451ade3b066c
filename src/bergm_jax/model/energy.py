"""A model on the device: what a toggle does to the statistics and to the log probability."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from bergm_jax.graph.base import Flag, StoredGraph
from bergm_jax.graph.ops import Index, as_int, at, padded_size
from bergm_jax.model.model import Model
from bergm_jax.model.node_classes import refine, table_size
from bergm_jax.terms.base import Term
from bergm_jax.terms.evaluate import change_of

_ROUNDING = 1e-5
_LEAST_ROWS = 64**2  # so that the tables of small networks have one shape, whatever their attributes


class Coefficients(NamedTuple):
    log_odds: Float[Array, " row"]  # under the tabulated terms; NaN where a dyad may not vary
    of_terms: Float[Array, " rest"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Energy:
    node_class: Int[Array, " n"]
    rows: Int[Array, "class class"]  # pairs of classes share rows, which keeps the design in the cache
    design: Float[Array, "row q"]
    is_free: Bool[Array, " row"]
    terms: tuple[Term, ...]
    barrier: Float[Array, " rest"] | None  # the sign of each infinite coefficient
    bounds: Int[Array, "row 2"] | None  # the least and most neighbours in each row of the graph
    most_ties: Int[Array, ""]

    def coefficients(self, eta: Float[Array, " stat"]) -> Coefficients:
        q = self.design.shape[1]
        log_odds = (self.design * eta[:q]).sum(axis=1)
        return Coefficients(jnp.where(self.is_free, log_odds, np.nan), eta[q:])

    def row(self, i: Index, j: Index) -> Int[Array, ""]:
        return as_int(at(at(self.rows, at(self.node_class, i)), at(self.node_class, j)))

    def change(self, graph: StoredGraph, i: Index, j: Index, tie: Flag) -> Float[Array, " rest"]:
        return change_of(self.terms, graph.without(i, j, tie), i, j, jnp.float32)

    def past_barrier(self, log_ratio: Float[Array, ""], step: Float[Array, " rest"]) -> Float[Array, ""]:
        """The log ratio with the infinite coefficients counted in. NaN rejects."""
        if self.barrier is None:
            return log_ratio
        pull = self.barrier * step
        return log_ratio + jnp.where(pull > _ROUNDING, np.inf, jnp.where(pull < -_ROUNDING, -np.inf, 0)).sum()

    def excess(self, graph: StoredGraph, i: Index, j: Index, step: Index) -> Int[Array, ""]:
        """How much further outside their bounds the degrees of a dyad's ends move, if both gain `step`."""
        growth = as_int(0)
        if self.bounds is not None:
            for node, incoming in ((i, False), (j, True)):
                least, most = at(self.bounds, graph.row_of(node, incoming))
                degree = graph.stored_degree(node, incoming)
                for sign, value in ((1, degree + step), (-1, degree)):
                    growth += sign * (jnp.maximum(value - most, 0) + jnp.maximum(least - value, 0))
        return growth


def single_precision(tree: PyTree) -> PyTree:
    """Host arrays in the 32-bit types of the device loop."""

    def narrow(leaf: ArrayLike) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf.astype({"f": np.float32, "i": np.int32}.get(leaf.dtype.kind, leaf.dtype))

    return jax.tree.map(narrow, tree)


def energy_of(model: Model, most_ties: int) -> Energy:
    classes, n = model.classes, model.network.n_nodes
    spare_nodes = (0, padded_size(n) - n)
    spare_classes = [(0, table_size(len(classes.design), n) - len(classes.design))] * 2
    design, is_free = classes.design.reshape(-1, classes.design.shape[2]), classes.free.ravel()
    rows = refine(is_free.astype(int), design)
    first = np.unique(rows, return_index=True)[1]
    size = padded_size(max(len(first), min(padded_size(n) ** 2, _LEAST_ROWS)))
    first = np.pad(first, (0, size - len(first)))
    barrier = model.barrier[design.shape[1] :]
    bounds = model.degree_bounds
    fields: PyTree = (
        np.pad(classes.of_node, spare_nodes),
        np.pad(rows.reshape(classes.free.shape), spare_classes).astype(np.min_scalar_type(size - 1)),
        design[first],
        is_free[first],
        model.terms,
        barrier if barrier.any() else None,
        None if bounds is None else np.pad(bounds, [(0, 0), spare_nodes, (0, 0)]).reshape(-1, 2),
        min(most_ties, 2**31 - 1),
    )
    return single_precision(Energy(*fields))
