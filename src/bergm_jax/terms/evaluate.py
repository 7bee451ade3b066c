"""Change statistics and statistics of any terms, in float64 on the host's CPU."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, DTypeLike, Float, Int

from bergm_jax.graph.base import Contents, Graph, StoredGraph, Writes, write
from bergm_jax.graph.counts import CountGraph
from bergm_jax.graph.native import as_one_kernel, cpu_device
from bergm_jax.graph.ops import ZERO, Index, at, padded_size, padded_to, put, repeat
from bergm_jax.graph.storage import Storage, pack
from bergm_jax.graph.tabled import Tabling, with_table
from bergm_jax.runtime.limits import MAX_PARAMETERS
from bergm_jax.terms.base import Curve, Term
from bergm_jax.terms.lookups import choose_tabling

_MOST_PER_CALL = 1 << 16


@contextmanager
def double_precision() -> Iterator[None]:
    """Float64 on the CPU, for this thread and this scope only. TPUs have none."""
    with jax.enable_x64(True), jax.default_device(cpu_device()):
        yield


def change_of(
    terms: Sequence[Term], graph: Graph, i: Index, j: Index, dtype: DTypeLike
) -> Float[Array, " p"]:
    parts = [jnp.ravel(jnp.asarray(term.change(graph, i, j))).astype(dtype) for term in terms]
    return jnp.concatenate(parts) if parts else jnp.zeros(0, dtype)


def width_of(term: Term, graph: Graph) -> int:
    """The number of statistics that a term returns."""

    def change(term: Term, graph: Graph, i: Index, j: Index) -> Array:
        graph = graph.opened().stepping(i, j) if isinstance(graph, CountGraph) else graph
        return change_of([term], graph, i, j, jnp.float32)

    return jax.eval_shape(change, term, graph, ZERO, ZERO + 1).size


@functools.partial(jax.jit, static_argnames="tabling")
def _visit(
    tabling: Tabling | None,
    terms: Sequence[Term],
    graph: StoredGraph,
    dyads: Array,
    count: Index,
    toggles: Bool[Array, " 2"],
) -> tuple[Int[Array, " cell"], Float[Array, "dyad p"]]:
    """The change statistic of each dyad in turn. `toggles`: whether a non-tie, or a tie, then flips."""

    @jax.jit  # so that learning its width does not trace it again
    def visited(
        terms: Sequence[Term], graph: StoredGraph, dyad: Array, toggles: Array
    ) -> tuple[Array, Writes]:
        i, j, *new = dyad
        view, writes = graph.visiting(i, j, toggles, *new)
        return change_of(terms, view, i, j, jnp.float64), writes

    def visit_all(
        terms: Sequence[Term], graph: StoredGraph, dyads: Array, count: Index, toggles: Array
    ) -> tuple[Array, Array]:
        def visit(t: Index, carry: tuple[Contents, Writes, Array]) -> tuple[Contents, Writes, Array]:
            contents, writes, rows = carry
            now = layout.holding(contents).after(writes)
            row, writes = visited(terms, now, at(dyads, t), toggles)
            return now.contents, writes, put(rows, t, row)

        layout = with_table(graph.opened(), tabling)
        rows = jnp.zeros((len(dyads), visited.eval_shape(terms, layout, at(dyads, ZERO), toggles)[0].size))
        nothing = layout.plan(ZERO, ZERO + 1, np.False_, np.False_)[0]
        contents, writes, rows = repeat(count, visit, (layout.contents, nothing, rows))
        return write(layout.holding(contents).cells, writes), rows

    return as_one_kernel(visit_all)(terms, graph, dyads, count, toggles)


def _visits(
    terms: Sequence[Term], graph: StoredGraph, dyads: np.ndarray, toggles: tuple[bool, bool]
) -> Iterator[np.ndarray]:
    # The length depends on the graph alone, so that one program serves every call but the longest.
    length = min(padded_size(graph.size**2), _MOST_PER_CALL)
    tabling = choose_tabling(terms, graph)
    length = _MOST_PER_CALL if len(dyads) > _MOST_PER_CALL else length
    for first in range(0, max(len(dyads), 1), length):
        part = np.asarray(dyads[first : first + length], np.int32).reshape(
            -1, 2 + isinstance(graph, CountGraph)
        )
        padded = padded_to(part, length)
        with double_precision():
            cells, rows = _visit(tabling, tuple(terms), graph, padded, np.int32(len(part)), np.array(toggles))
        graph = graph.holding(np.asarray(cells))
        yield np.asarray(rows)[: len(part)]


def changes(
    terms: Sequence[Term], graph: StoredGraph, dyads: Int[np.ndarray, "dyad 2"]
) -> Float[np.ndarray, "dyad p"]:
    """The change statistics of many dyads, each given the rest of the graph.

    Of counts, a row has a third number: the count to which the dyad goes from the one that it has.
    """
    return np.concatenate(list(_visits(terms, graph, dyads, (False, False))))


def changes_on_a_walk(
    terms: Sequence[Term], graph: StoredGraph, dyads: Int[np.ndarray, "dyad 2"]
) -> Float[np.ndarray, "dyad p"]:
    """As `changes`, but each dyad is toggled before the next is visited."""
    return np.concatenate(list(_visits(terms, graph, dyads, (True, True))))


def gain_over_empty(
    terms: Sequence[Term], ties: Int[np.ndarray, "tie 2"], n_nodes: int, directed: bool, storage: Storage
) -> Float[np.ndarray, " p"]:
    """The statistics less those of the empty network: the changes, summed as the ties are taken away."""
    graph = pack(ties, n_nodes, directed, storage)
    has_counts = isinstance(graph, CountGraph)
    visits = _visits(terms, graph, ties * [1, 1, 0] if has_counts else ties, (False, True))
    return np.sum([rows.sum(axis=0) for rows in visits], axis=0) * (-1 if has_counts else 1) + 0.0


def curve_counts(
    curve: Curve, ties: Int[np.ndarray, "tie 2"], n_nodes: int, directed: bool, storage: Storage
) -> Float[np.ndarray, " count"]:
    """No degree or number of partners exceeds the highest degree, so the counts can stop there."""
    size = padded_size(int(np.bincount(ties[:, :2].ravel(), minlength=1).max()) + 1 + curve.reach)
    table = np.eye(size + 1, min(size, curve.most, MAX_PARAMETERS), k=-1)
    counts = gain_over_empty([curve.with_weights(table)], ties, n_nodes, directed, storage)
    return counts + np.pad(curve.empty, (0, len(counts)))[: len(counts)]
