"""A model on the device: what a toggle does to the statistics and to the log probability."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bergm_jax.graph.base import StoredGraph
from bergm_jax.graph.ops import Index, at, padded_size
from bergm_jax.model.classes import table_size
from bergm_jax.model.model import Model
from bergm_jax.terms.base import Term
from bergm_jax.terms.evaluate import change_of

_ROUNDING = 1e-5


class Coefficients(NamedTuple):
    log_odds: Float[Array, " pair"]  # of each class pair under the tabulated terms; NaN if it may not vary
    of_terms: Float[Array, " rest"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Energy:
    node_class: Int[Array, " n"]
    design: Float[Array, "pair q"]
    is_free: Bool[Array, "class class"]
    terms: tuple[Term, ...]
    barrier: Float[Array, " rest"] | None  # the sign of each infinite coefficient
    bounds: Int[Array, "row 2"] | None  # the least and most neighbours in each row of the graph
    most_ties: Int[Array, ""]

    def coefficients(self, eta: Float[Array, " stat"]) -> Coefficients:
        q = self.design.shape[1]
        log_odds = (self.design * eta[:q]).sum(axis=1)
        return Coefficients(jnp.where(self.is_free.ravel(), log_odds, np.nan), eta[q:])

    def pair(self, i: Index, j: Index) -> Int[Array, ""]:
        return at(self.node_class, i) * len(self.is_free) + at(self.node_class, j)

    def change(self, graph: StoredGraph, i: Index, j: Index, tie: Any) -> Float[Array, " rest"]:
        return change_of(self.terms, graph.without(i, j, tie), i, j, jnp.float32)

    def past_barrier(self, log_ratio: Float[Array, ""], step: Float[Array, " rest"]) -> Float[Array, ""]:
        """The log ratio with the infinite coefficients counted in. NaN rejects."""
        if self.barrier is None:
            return log_ratio
        pull = self.barrier * step
        return log_ratio + jnp.where(pull > _ROUNDING, np.inf, jnp.where(pull < -_ROUNDING, -np.inf, 0)).sum()

    def excess(self, graph: StoredGraph, i: Index, j: Index, step: Any) -> Int[Array, ""]:
        """How much further outside their bounds the degrees of a dyad's ends move, if both gain `step`."""
        growth: Any = np.int32(0)
        if self.bounds is not None:
            for node, incoming in ((i, False), (j, True)):
                least, most = at(self.bounds, graph.row_of(node, incoming))
                degree = graph.stored_degree(node, incoming)
                for sign, value in ((1, degree + step), (-1, degree)):
                    growth += sign * (jnp.maximum(value - most, 0) + jnp.maximum(least - value, 0))
        return growth


def single_precision(tree: Any) -> Any:
    """Host arrays in the 32-bit types of the device loop."""

    def narrow(leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf.astype({"f": np.float32, "i": np.int32}.get(leaf.dtype.kind, leaf.dtype))

    return jax.tree.map(narrow, tree)


def energy_of(model: Model, most_ties: int) -> Energy:
    classes, n = model.classes, model.network.n_nodes
    spare_nodes = (0, padded_size(n) - n)
    spare_classes = [(0, table_size(len(classes.design), n) - len(classes.design))] * 2
    design = np.pad(classes.design, [*spare_classes, (0, 0)])
    barrier = model.barrier[design.shape[2] :]
    bounds = model.degree_bounds
    fields: Any = (
        np.pad(classes.of_node, spare_nodes),
        design.reshape(-1, design.shape[2]),
        np.pad(classes.free, spare_classes),
        model.terms,
        barrier if barrier.any() else None,
        None if bounds is None else np.pad(bounds, [(0, 0), spare_nodes, (0, 0)]).reshape(-1, 2),
        min(most_ties, 2**31 - 1),
    )
    return single_precision(Energy(*fields))
