"""Both storages as straight-line array code, for accelerators.

There a loop whose length depends on data waits for the host at every test, while idle lanes cost nothing.
So a sum over neighbours is a masked sum over a whole row.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jaxtyping import Array, Bool, Int

from bergm_jax.graph.base import Flag, Sides, StoredGraph, Summand
from bergm_jax.graph.bits import BitGraph, Row
from bergm_jax.graph.blocks import BlockGraph
from bergm_jax.graph.ops import ZERO, Index, at, padded_size, running_total, summable, total

# Each level of nested sums multiplies the lanes by the length of a row. Past these sizes, as for long
# cycles or large hubs, the idle lanes would cost more than the waiting, and the outer sums stay loops.
_WIDEST_LIST = 64
_MOST_LANES = _WIDEST_LIST**3


def _lanes_of(jaxpr: Jaxpr) -> int:
    """The size of the largest array that a program makes."""
    sizes = [getattr(value.aval, "size", 1) for equation in jaxpr.eqns for value in equation.outvars]
    inner = [_lanes_of(part) for equation in jaxpr.eqns for part in jaxprs_in_params(equation.params)]
    return max([1, *sizes, *inner])


def _masked_sum(
    nodes: Int[Array, " lane"],
    is_kept: Bool[Array, " lane"],
    f: Summand,
    by_loop: Callable[[Callable[[Index], Array]], Array],
) -> Array:
    f, zero = summable(f)
    if len(nodes) * _lanes_of(jax.make_jaxpr(f)(ZERO).jaxpr) > _MOST_LANES:
        return by_loop(f)
    values = jax.vmap(lambda k, is_kept: jnp.where(is_kept, f(k), zero))(nodes, is_kept)
    return values.sum(axis=0, dtype=zero.dtype)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StraightBits(BitGraph):
    is_straight: ClassVar[bool] = True

    def _sum_over(self, row: Row, f: Summand) -> Array:
        is_member = (row[:, None] >> np.arange(32, dtype=np.int32)).ravel() & 1 != 0
        return _masked_sum(
            jnp.arange(self.size, dtype=np.int32), is_member, f, partial(super()._sum_over, row)
        )

    def _word_of(self, row: Row, rank: Index) -> tuple[Index, Index]:
        seen = running_total(lax.population_count(row))[:-1]
        return total(seen <= rank), jnp.where(seen <= rank, seen, ZERO).max(initial=ZERO)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StraightBlocks(BlockGraph):
    """A row that outgrows `widest` counts as full, so the host widens it as it makes room in the blocks."""

    widest: int = field(metadata={"static": True})
    is_straight: ClassVar[bool] = True

    def _list(self, i: Index, incoming: bool) -> Int[Array, " widest"]:
        """The neighbours, with -1 in the idle lanes and for the hidden one."""
        row = self.row_of(i, incoming)
        ranks = np.arange(self.widest, dtype=np.int32)
        stored = jax.vmap(partial(at, self.cells))(at(self.start, row) + ranks)
        is_kept = ranks < at(self.cells, row)
        if self.hidden is not None:
            is_kept &= stored != self._hidden_in(i, incoming)
        return jnp.where(is_kept, stored, np.int32(-1))

    def _are_common(self, i: Index, j: Index, sides: Sides) -> Bool[Array, " widest"]:
        own, other = self._list(i, sides[0] == "in"), self._list(j, sides[1] == "in")
        return (own >= 0) & (own[:, None] == other).any(axis=1)

    def has(self, i: Index, j: Index) -> Bool[Array, ""]:
        return (self._list(i, False) == j).any()

    def _sum_list(
        self, i: Index, incoming: bool, f: Callable[[Index], Array], zero: Array, is_needed: Flag = True
    ) -> Array:
        nodes = self._list(i, incoming)
        by_loop = partial(super()._sum_list, i, incoming, zero=zero)
        return _masked_sum(jnp.maximum(nodes, 0), nodes >= 0, f, by_loop)

    def count_common(self, i: Index, j: Index, sides: Sides = ("out", "out")) -> Int[Array, ""]:
        return (
            total(self._are_common(i, j, sides))
            if self._is_plain(*sides)
            else super().count_common(i, j, sides)
        )

    def sum_common(self, i: Index, j: Index, f: Summand, sides: Sides = ("out", "out")) -> Array:
        by_blocks = partial(super().sum_common, i, j, sides=sides)
        if not self._is_plain(*sides):
            return by_blocks(f)
        nodes = jnp.maximum(self._list(i, sides[0] == "in"), 0)
        return _masked_sum(nodes, self._are_common(i, j, sides), f, by_blocks)

    def _cell_of(self, i: Index, incoming: bool, neighbour: Index) -> Int[Array, ""]:
        rank = total(
            jnp.where(self._list(i, incoming) == neighbour, np.arange(self.widest, dtype=np.int32), ZERO)
        )
        return at(self.start, self.row_of(i, incoming)) + rank

    def _room(self, row: Index) -> Int[Array, ""]:
        return jnp.minimum(super()._room(row), self.widest)

    def is_overfull(self) -> Bool[Array, ""]:
        return (self.cells[: len(self.start) - 1] > self.widest).any()


def straightened(graph: StoredGraph, growths: int = 0) -> StoredGraph:
    """A graph on the host in the form for accelerators. Its lists get twice as wide with each growth."""
    if isinstance(graph, BitGraph):
        return StraightBits(graph.cells, None, graph.size, graph.directed)
    assert isinstance(graph, BlockGraph)
    highest = int(np.max(graph.cells[: len(graph.start) - 1]))
    widest = padded_size(highest * 4 // 3 + 4, smallest=16) << growths
    if widest > _WIDEST_LIST:
        return graph
    return StraightBlocks(graph.cells, None, graph.size, graph.directed, graph.start, widest)
