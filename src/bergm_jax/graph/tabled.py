"""Neighbour blocks with a table of all pairs beside them, so that counting common neighbours is a lookup.

The table is made when a compiled loop starts and dropped when it ends, so chains and checkpoints hold the
blocks alone. Each entry is twice the pair's count, plus 1 if the pair is a tie.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt

from bergm_jax.graph.base import OPPOSITE, Contents, Flag, Side, Sides, StoredGraph, Summand, Writes
from bergm_jax.graph.blocks import BlockGraph
from bergm_jax.graph.ops import ZERO, Index, as_int, at, masked, put, repeat, summable

Table = UInt[Array, " entry"]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Tabling:
    """What a table holds."""

    counts: tuple[Sides, ...]  # a channel for each
    dtype: type[np.unsignedinteger]


def channel_of(sides: Sides, directed: bool) -> Sides | None:
    """The channel that answers for these sides, if one can. Paths back are paths there, transposed."""
    if not directed:
        return ("out", "out")
    if set(sides) == {"out", "in"}:
        return ("out", "in")
    return sides if sides[0] == sides[1] != "any" else None


def _added(table: Table, entry: Index, amount: Index) -> Table:
    value = (as_int(at(table, entry)) + amount).astype(table.dtype)
    return put(table, entry, value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TabledGraph(BlockGraph):
    table: Table
    counts: tuple[Sides, ...] = field(metadata={"static": True})

    def _entry(self, a: Index, b: Index, channel: int) -> Index:
        return (a * self.size + b) * len(self.counts) + channel

    def _spread(
        self, table: Table, k: Index, side: Side, add: Callable[[Table, Index, Index], Table]
    ) -> Table:
        """`add(table, neighbour, 1 or 0)` over a list of `k`. It reads the blocks, never the table."""

        def visit(other: Index, table: Table) -> Table:
            is_member = BlockGraph.has(self, other, k) if self.directed and side == "both" else True
            return add(table, other, as_int(is_member))

        return self.fold_neighbours(k, side == "in", visit, table)

    def filled(self) -> Table:
        """Row by row, so that the writes stay in the cache."""

        def fill_row(a: Index, table: Table) -> Table:
            table = self._spread(table, a, "out", lambda t, b, _: _added(t, self._entry(a, b, 0), 1))
            for channel in range(len(self.counts)):
                table = self._with_row(table, channel, a)
            return table

        return repeat(self.size, fill_row, self.table)

    def _with_row(self, table: Table, channel: int, a: Index) -> Table:
        near, far = self.counts[channel]

        def through(table: Table, k: Index, is_near: Index) -> Table:
            def add(table: Table, b: Index, is_far: Index) -> Table:
                return _added(table, self._entry(a, b, channel), 2 * is_near * is_far)

            return self._spread(table, k, OPPOSITE[far], add)

        return self._spread(table, a, near, through)

    @property
    def contents(self) -> Contents:
        return self.cells, self.table

    def holding(self, contents: Contents) -> Self:
        cells, table = contents
        return replace(self, cells=cells, table=table)  # type: ignore[arg-type]

    def plan(self, i: Index, j: Index, tie: Flag, wanted: Flag) -> tuple[Writes, Bool[Array, ""]]:
        writes, is_full = super().plan(i, j, tie, wanted)
        step = jnp.where(wanted & ~is_full, 1 - 2 * as_int(tie), ZERO)
        return writes._replace(toggle=(as_int(i), as_int(j), step)), is_full

    def after(self, writes: Writes) -> Self:
        graph = super().after(writes)
        i, j, step = writes.toggle
        table = _added(self.table, self._entry(i, j, 0), step)
        if not self.directed:
            table = _added(table, self._entry(j, i, 0), step)
        for channel in range(len(self.counts)):
            table = graph.recounted(table, channel, i, j, 2 * step)
        return replace(graph, table=table)

    def recounted(self, table: Table, channel: int, i: Index, j: Index, amount: Index) -> Table:
        """One channel, now that the tie from `i` to `j` has come or gone."""
        sides = self.counts[channel]
        if sides[0] != sides[1]:
            table = self._spread(
                table, j, "out", lambda t, k, _: _added(t, self._entry(i, k, channel), amount)
            )
            return self._spread(table, i, "in", lambda t, k, _: _added(t, self._entry(k, j, channel), amount))
        side = sides[0] if self.directed else "both"
        if self.directed and side == "both":
            amount *= as_int(BlockGraph.has(self, j, i))
        for node, partner in {"out": [(i, j)], "in": [(j, i)], "both": [(i, j), (j, i)]}[side]:

            def add(table: Table, k: Index, is_member: Index, node: Index = node) -> Table:
                gain = jnp.where(k == node, ZERO, amount * is_member)
                table = _added(table, self._entry(node, k, channel), gain)
                return _added(table, self._entry(k, node, channel), gain)

            table = _added(table, self._entry(node, node, channel), amount)
            table = self._spread(table, partner, OPPOSITE[side], add)
        return table

    def has(self, i: Index, j: Index) -> Bool[Array, ""]:
        found = as_int(at(self.table, self._entry(i, j, 0))) & 1 != 0
        return found if self.hidden is None else found & (self._hidden_in(i, False) != j)

    def _is_tabled(self, sides: Sides) -> bool:
        return channel_of(sides, self.directed) in self.counts and (
            self.hidden is None or self._is_plain(*sides)
        )

    def count_common(self, i: Index, j: Index, sides: Sides = ("out", "out")) -> Int[Array, ""]:
        if not self._is_tabled(sides):
            return self.sum_common(i, j, lambda k: True, sides)
        channel = self.counts.index(channel_of(sides, self.directed))
        ends = (j, i) if self.directed and sides == ("in", "out") else (i, j)
        count = as_int(at(self.table, self._entry(*ends, channel))) >> 1
        if self.hidden is None:
            return count
        stored, tie = self.unhidden()
        of_i, of_j = self._hidden_in(i, sides[0] == "in"), self._hidden_in(j, sides[1] == "in")
        # Asked from the hidden end, whose row a walk keeps in the cache.
        lost = as_int((of_i >= 0) & stored.is_neighbour(of_i, j, OPPOSITE[sides[1]]))
        lost += as_int((of_j >= 0) & (of_j != of_i) & stored.is_neighbour(of_j, i, OPPOSITE[sides[0]]))
        return count - tie * lost

    def sum_common(self, i: Index, j: Index, f: Summand, sides: Sides = ("out", "out")) -> Array:
        f, zero = summable(f)

        def if_common(k: Index) -> Array:
            return masked(f(k), self.is_neighbour(i, k, sides[0]))

        if not self._is_plain(sides[1]):
            return self.sum_neighbours(j, if_common, sides[1])
        is_needed = self.count_common(i, j, sides) > 0 if self._is_tabled(sides) else True
        return self._sum_list(j, sides[1] == "in", if_common, zero, is_needed)


def with_table(graph: StoredGraph, tabling: Tabling | None) -> StoredGraph:
    if tabling is None:
        return graph
    assert isinstance(graph, BlockGraph)
    empty = jnp.zeros(graph.size**2 * len(tabling.counts), tabling.dtype)
    tabled = TabledGraph(graph.cells, None, graph.size, graph.directed, graph.start, empty, tabling.counts)
    return replace(tabled, table=tabled.filled())
