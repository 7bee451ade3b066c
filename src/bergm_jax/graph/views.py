"""Other graphs that are read off a graph as it changes. Nothing is copied, and any term can count on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from bergm_jax.graph.base import Graph, Side, Sides, Summand
from bergm_jax.graph.ops import Index, at, summable


def only(is_counted: Callable[[Index], Bool[Array, ""]], f: Summand) -> Summand:
    f, zero = summable(f)
    return lambda k: jnp.where(is_counted(k), f(k), zero)


@dataclass(frozen=True)
class Filtered(Graph):
    """The ties whose dyad passes a test. Of an undirected graph, the test must be symmetric.

    With another graph's `has` as the test it is their intersection, and with its negation their difference.
    """

    whole: Graph
    keeps: Callable[[Index, Index], Bool[Array, ""]]

    @property
    def directed(self) -> bool:  # type: ignore[override]
        return self.whole.directed

    def _stays(self, i: Index, k: Index, side: Side) -> Bool[Array, ""]:
        """Whether `k`, a neighbour of `i` in the whole graph, is one here."""
        if side == "out" or not self.directed:
            return self.keeps(i, k)
        if side == "in":
            return self.keeps(k, i)
        return self.keeps(i, k) & self.keeps(k, i) if side == "both" else self.has(i, k) | self.has(k, i)

    def has(self, i: Index, j: Index) -> Bool[Array, ""]:
        return self.whole.has(i, j) & self.keeps(i, j)

    def degree(self, i: Index, side: Side = "out") -> Int[Array, ""]:
        return self.sum_neighbours(i, lambda k: True, side)

    def sum_neighbours(self, i: Index, f: Summand, side: Side = "out") -> Array:
        return self.whole.sum_neighbours(i, only(lambda k: self._stays(i, k, side), f), side)

    def count_common(self, i: Index, j: Index, sides: Sides = ("out", "out")) -> Int[Array, ""]:
        return self.sum_common(i, j, lambda k: True, sides)

    def sum_common(self, i: Index, j: Index, f: Summand, sides: Sides = ("out", "out")) -> Array:
        kept = only(lambda k: self._stays(i, k, sides[0]) & self._stays(j, k, sides[1]), f)
        return self.whole.sum_common(i, j, kept, sides)


@dataclass(frozen=True)
class Symmetrized(Graph):
    """The undirected graph of the pairs that a directed one ties in any way, or in both."""

    whole: Graph
    ways: Literal["any", "both"]
    directed = False

    def has(self, i: Index, j: Index) -> Bool[Array, ""]:
        forth, back = self.whole.has(i, j), self.whole.has(j, i)
        return forth | back if self.ways == "any" else forth & back

    def degree(self, i: Index, side: Side = "out") -> Int[Array, ""]:
        return self.whole.degree(i, self.ways)

    def sum_neighbours(self, i: Index, f: Summand, side: Side = "out") -> Array:
        return self.whole.sum_neighbours(i, f, self.ways)

    def count_common(self, i: Index, j: Index, sides: Sides = ("out", "out")) -> Int[Array, ""]:
        return self.whole.count_common(i, j, (self.ways, self.ways))

    def sum_common(self, i: Index, j: Index, f: Summand, sides: Sides = ("out", "out")) -> Array:
        return self.whole.sum_common(i, j, f, (self.ways, self.ways))


@dataclass(frozen=True)
class Renumbered(Graph):
    """Some nodes of a graph, in an order of their own. They must have no ties to the other nodes."""

    whole: Graph
    members: Int[Array, " member"] | np.ndarray  # where each is in the whole graph
    places: Int[Array, " n"] | np.ndarray  # where each node of the whole graph is here

    @property
    def directed(self) -> bool:  # type: ignore[override]
        return self.whole.directed

    def has(self, i: Index, j: Index) -> Bool[Array, ""]:
        return self.whole.has(at(self.members, i), at(self.members, j))

    def degree(self, i: Index, side: Side = "out") -> Int[Array, ""]:
        return self.whole.degree(at(self.members, i), side)

    def sum_neighbours(self, i: Index, f: Summand, side: Side = "out") -> Array:
        return self.whole.sum_neighbours(at(self.members, i), lambda k: f(at(self.places, k)), side)

    def count_common(self, i: Index, j: Index, sides: Sides = ("out", "out")) -> Int[Array, ""]:
        return self.whole.count_common(at(self.members, i), at(self.members, j), sides)

    def sum_common(self, i: Index, j: Index, f: Summand, sides: Sides = ("out", "out")) -> Array:
        ends = at(self.members, i), at(self.members, j)
        return self.whole.sum_common(*ends, lambda k: f(at(self.places, k)), sides)
