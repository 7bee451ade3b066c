"""Classes of interchangeable nodes, which turn the dyad-independent terms into one table."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from bergm_jax.graph.counts import Step
from bergm_jax.model.constraints import Constraints
from bergm_jax.model.node_classes import class_table, refine
from bergm_jax.network.network import Network, parts_of
from bergm_jax.runtime.limits import in_blocks, require_memory
from bergm_jax.terms.base import Term, node_values_of

# Past this, the table of class pairs outgrows the cache, and a term is cheaper computed in the loop.
MOST_CLASSES = 512


@dataclass(frozen=True)
class Classes:
    of_node: Int[np.ndarray, " n"]
    free: Bool[np.ndarray, "class class"]  # whether such dyads may vary
    can_join: Bool[np.ndarray, "class class"]  # whether there are such dyads at all
    directed: bool
    terms: tuple[Term, ...]
    width: int  # of `design`
    first_unit: Step | None = None  # which a tie is, among counts

    @functools.cached_property
    def design(self) -> Float[np.ndarray, "class class q"]:
        """The statistics of a tie; the last counts ties. Made on first use, so bad input fails sooner."""
        table = class_table(self.terms, self.of_node, self.first_unit)
        design = np.concatenate([table, np.ones((*self.free.shape, 1))], axis=2)
        return np.where(self.can_join[..., None], design, 0)

    @property
    def sizes(self) -> Int[np.ndarray, " class"]:
        return np.bincount(self.of_node, minlength=len(self.free))

    @property
    def n_free(self) -> Float[np.ndarray, "class class"]:
        """Free dyads by class pair. An undirected dyad counts half under each order."""
        ordered = np.outer(self.sizes, self.sizes) - np.diag(self.sizes)
        return ordered * self.free / (1 if self.directed else 2)

    def pairs(self, dyads: Int[np.ndarray, "dyad 2"]) -> tuple[np.ndarray, np.ndarray]:
        """An index of these dyads into `design` and `free`."""
        return self.of_node[dyads[:, 0]], self.of_node[dyads[:, 1]]

    def tally(
        self, dyads: Int[np.ndarray, "dyad 2"], weights: np.ndarray | None = None
    ) -> Float[np.ndarray, "class class"]:
        """These dyads by class pair, counted as in `n_free`."""
        tails, heads = self.pairs(dyads)
        counts = np.bincount(tails * len(self.free) + heads, weights, self.free.size).reshape(self.free.shape)
        return counts.astype(float) if self.directed else (counts + counts.T) / 2

    def dyads(self, wanted: Bool[np.ndarray, "class class"]) -> Int[np.ndarray, "dyad 2"]:
        """Every dyad of the wanted class pairs, in order."""
        count = self.sizes @ wanted @ self.sizes
        require_memory(60.0 * count, f"A list of {count:,} dyads", "Use a smaller network.")
        parts = [np.zeros((0, 2), np.int32)]
        heads = np.arange(len(self.of_node))
        for tails in in_blocks(np.flatnonzero(wanted.sum(axis=1)[self.of_node])[:, None], len(heads)):
            is_listed = heads != tails if self.directed else heads > tails
            rows, columns = (is_listed & wanted[self.of_node[tails[:, 0]]][:, self.of_node]).nonzero()
            parts.append(np.column_stack([tails[rows], columns]).astype(np.int32))
        return np.concatenate(parts)


def choose_classes(
    network: Network,
    constraints: Constraints,
    terms: Sequence[Term],
    is_needed: Sequence[bool],
    in_loop: Sequence[bool] | None = None,
) -> tuple[Int[np.ndarray, " n"], list[bool]]:
    """The class of each node, and which terms the table holds: those needed, then those that fit."""
    labels = np.zeros(network.n_nodes, np.int64)
    for values in (network.modes, constraints.same_group, constraints.groups):
        if values is not None:
            labels = refine(labels, values)
    is_tabulated = [False] * len(terms)
    for t in sorted(range(len(terms)), key=lambda t: not is_needed[t]):
        if terms[t].dyad_independent and not (in_loop and in_loop[t]):
            finer = refine(labels, node_values_of(terms[t]))
            if is_needed[t] or finer.max() <= max(labels.max(), MOST_CLASSES - 1):
                labels, is_tabulated[t] = finer, True
    return labels, is_tabulated


def tabulate(
    network: Network,
    constraints: Constraints,
    labels: Int[np.ndarray, " n"],
    terms: Sequence[Term],
    width: int,
) -> Classes:
    count = int(labels.max()) + 1
    require_memory(
        count**2 * (24 * width + 80),
        f"The table of {count:,} kinds of node",
        "Use fewer groups in the constraints and in offsets with an infinite coefficient.",
    )
    first = np.unique(labels, return_index=True)[1]
    can_join = ~np.diag(np.bincount(labels) == 1)
    if network.modes is not None:
        can_join &= network.modes[first, None] != network.modes[first]
    free = can_join.copy()
    if constraints.same_group is not None:
        free &= constraints.same_group[first, None] == constraints.same_group[first]
    if constraints.groups is not None and constraints.free is not None:
        free &= constraints.free[np.ix_(constraints.groups[first], constraints.groups[first])]
    first_unit = parts_of(network).reference and Step(0, 1)
    return Classes(labels, free, can_join, network.directed, tuple(terms), width + 1, first_unit)
