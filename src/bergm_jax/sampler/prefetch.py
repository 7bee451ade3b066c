"""Bring into the processor's cache what the next steps will read, on a graph too large to stay there.

A step waits for one load after another. Made ahead, the loads of many steps overlap.
"""

import jax
import numpy as np
from jaxtyping import Array, Int

from bergm_jax.graph.base import StoredGraph
from bergm_jax.graph.ops import ZERO, Index, as_int, at, repeat
from bergm_jax.sampler.moves import Draw
from bergm_jax.sampler.toggle import Target

LEAST_NODES_TO_PREFETCH = 40_000  # below it, the loads cost about what they save
_NEIGHBOURS = 2  # of each anchor


def prefetch(target: Target, graph: StoredGraph, draws: Draw) -> Int[Array, ""]:
    """Read what concerns the partners and the anchors' first neighbours.

    Gives 0, in a way that the compiler cannot foresee. It drops the loads unless the caller uses that.
    """
    births = target.moves.births
    assert births is not None
    tables = jax.tree.leaves((target.energy.node_class, target.energy.terms, births.node_class))
    by_node = [table for table in tables if np.shape(table) == (graph.size,)]

    def read(lane: Index, seen: Array) -> Array:
        anchor, partner = at(draws.first, lane), at(draws.second, lane)
        for node in (partner, *(graph.neighbour(anchor, rank) for rank in range(_NEIGHBOURS))):
            seen ^= graph.stored_degree(node) ^ graph.neighbour(node, 0)
        for table in by_node:
            seen ^= as_int(at(table, partner))
        return seen if births.group_span is None else seen ^ at(births.group_span, partner)[0]

    return repeat(len(draws.first), read, ZERO) & (target.moves.n_nodes >> 31)
