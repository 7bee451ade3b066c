"""Nodes that dyad-independent terms cannot tell apart, and what those terms give to each pair of them."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from bergm_jax.graph.base import Graph
from bergm_jax.graph.counts import Step
from bergm_jax.graph.ops import padded_size, padded_to
from bergm_jax.runtime.limits import require_memory
from bergm_jax.terms.base import Term, node_values_of
from bergm_jax.terms.evaluate import change_of, double_precision


def refine(labels: Int[np.ndarray, " n"], values: np.ndarray | None) -> Int[np.ndarray, " n"]:
    """Split classes by the columns of `values`; None sets every node apart."""
    if values is None:
        return np.arange(len(labels))
    for column in np.reshape(values, (len(values), np.size(values[0])))[: len(labels)].T:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        labels = pd.factorize(labels * len(levels) + codes)[0]
    return labels


def table_size(n_classes: int, n_nodes: int) -> int:
    """The padded number of classes. It takes few values, so that other attributes seldom alter a program."""
    size = next((size for size in (64, 256) if n_classes <= size), padded_size(n_classes, 512))
    return min(size, padded_size(n_nodes))


@jax.jit
def _table(term: Term, tails: Int[Array, " class"], heads: Int[Array, " class"], step: Step | None) -> Array:
    def row(i: Array, j: Array, other: Array) -> Array:
        # Within a class, a second member stands at the other end.
        return change_of([term], step or Graph(), i, jnp.where(i == j, other, j), jnp.float64)

    return jax.vmap(jax.vmap(row, (None, 0, 0)), (0, None, None))(tails, tails, heads)


def class_table(
    terms: Sequence[Term], labels: Int[np.ndarray, " n"], step: Step | None = None
) -> Float[np.ndarray, "class class q"]:
    """Of a tie, or of that `step` of a count."""
    first = np.unique(labels, return_index=True)[1]
    last = len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1]
    count = len(first)
    ends = [padded_to(each, table_size(count, len(labels))).astype(np.int32) for each in (first, last)]
    with double_precision():  # term by term, so that each kind compiles once, whatever the formula
        tables = [np.asarray(_table(term, ends[0], ends[1], step))[:count, :count] for term in terms]
    return np.concatenate([np.zeros((count, count, 0)), *tables], axis=2)


def by_class(
    terms: Sequence[Term], n_nodes: int, width: int = 1, step: Step | None = None
) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, "class class q"]]:
    """The coarsest classes for these terms, which have `width` statistics, and their table."""
    labels = np.zeros(n_nodes, np.int64)
    for term in terms:
        labels = refine(labels, node_values_of(term))
    count = labels.max() + 1.0
    require_memory(40 * count**2 * width, f"The table of {count:,.0f} kinds of node", "Round the attribute.")
    return labels, class_table(terms, labels, step)
