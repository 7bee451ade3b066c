"""Small networks, and ways to look at a bound formula."""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from support import REFERENCE, reference_network

from bergm_jax.graph.base import Graph
from bergm_jax.model.binding import bind_formula
from bergm_jax.model.constraint_formula import bind_constraints
from bergm_jax.network.network import Network
from bergm_jax.terms.base import BuiltInTerm
from bergm_jax.terms.evaluate import double_precision, gain_over_empty
from bergm_jax.terms.registry import TermContext

PEOPLE = pd.DataFrame(
    {
        "id": ["ann", "bo", "cy", "di", "ed", "flo"],
        "team": ["red", "red", "blue", "blue", "green", "red"],
        "grade": [9, 10, 8, 11, 9, 10],
        "age": [20.0, 31.5, 44.0, 25.0, 38.0, 52.0],
        "home town": ["a", "b", "a", "b", "a", "b"],
        "mode": [1, 2, 2, 1, 2, 1],
    }
)
TIES = [("ann", "bo"), ("ann", "cy"), ("bo", "cy"), ("cy", "di"), ("di", "ed")]


def people(directed=False, **columns):
    return Network.from_edges(TIES, directed, PEOPLE.assign(**columns))


def two_mode(**columns):
    return Network.from_edges(TIES[:2] + TIES[3:], False, PEOPLE.assign(**columns), "mode")


def names(network, formula, covariates=None):
    return [name for named in bind_formula(network, formula, covariates).terms for name in named.names]


def constraints_of(network, text, covariates=None):
    return bind_constraints(TermContext.of(network, covariates), text)


def statistics(network, formula, covariates=None):
    terms = bind_formula(network, formula, covariates).terms
    gain = gain_over_empty([t.term for t in terms], network.edges, network.n_nodes, network.directed, "bits")
    empty = np.concatenate([np.broadcast_to(t.empty, len(t.names)) for t in terms])
    return dict(zip([name for t in terms for name in t.names], (gain + empty).tolist(), strict=True))


@functools.cache
def dressed_network(name):
    """A reference network with the attributes and covariates of arguments.jsonl."""
    network, covariates = reference_network(name)
    more = pd.read_csv(REFERENCE / "networks" / "more-attributes.csv")[: network.n_nodes]
    near = covariates["dist"] < 0.6
    near = near if network.modes is not None else (near | near.T) & ~np.eye(len(near), dtype=bool)
    return network.with_attributes({key: more[key].to_numpy() for key in more}), covariates | {
        "near": near * 1.0
    }


@dataclass
class MatrixGraph(Graph):
    """Its sums go through every node, so it needs no compiled loop."""

    ties: jax.Array
    directed: bool

    def row(self, i, side):
        out, into = self.ties[i], self.ties[:, i]
        return {"out": out, "in": into, "both": out & into, "any": out | into}[side]

    def total(self, among, f):
        values = jax.vmap(lambda k: jnp.asarray(f(k)))(np.arange(len(among), dtype=np.int32))
        return jnp.where(among, values.T, 0).sum(axis=-1).T

    def has(self, i, j):
        return self.ties[i, j]

    def degree(self, i, side="out"):
        return self.row(i, side).sum()

    def sum_neighbours(self, i, f, side="out"):
        return self.total(self.row(i, side), f)

    def count_common(self, i, j, sides=("out", "out")):
        return (self.row(i, sides[0]) & self.row(j, sides[1])).sum()

    def sum_common(self, i, j, f, sides=("out", "out")):
        return self.total(self.row(i, sides[0]) & self.row(j, sides[1]), f)


def listed_names(bound):
    """With the counts of a curved term in place of its parameters."""
    return [
        name
        for named in bound
        for name in (
            [named.curve.count_name.replace("#", f"#{k + 1}") for k in range(named.curve.most)]
            if named.curve
            else named.names
        )
    ]


def counted_plainly(network, bound):
    """The statistics, as the sum of each tie's change given the earlier ties."""
    n, (tails, heads) = network.n_nodes, network.edges.T.astype(np.int32)
    before = np.zeros((len(tails), n, n), bool)
    before[:, tails, heads] = np.tri(len(tails), k=-1)
    before = before if network.directed else before | before.transpose(0, 2, 1)
    values = []
    for named in bound:
        curve = named.curve
        term = curve.with_weights(np.eye(n + 1, curve.most, k=-1)) if curve else named.term
        with double_precision():
            rows = _changes(term, network.directed, before, tails, heads)
        values.append(np.asarray(rows, float).sum(axis=0).ravel() + named.empty)
    return np.concatenate(values)


@functools.partial(jax.jit, static_argnums=1)
def _changes(term, directed, before, tails, heads):
    return jax.vmap(lambda ties, i, j: term.change(MatrixGraph(ties, directed), i, j))(before, tails, heads)


def meaning(network, formula, covariates=None):
    """Equal for two formulas just when they give the same model."""
    bound = bind_formula(network, formula, covariates)
    leaves, layout = jax.tree.flatten([named.term for named in bound.terms])
    return [t.names for t in bound.terms], bound.is_offset, layout, [np.asarray(x).tolist() for x in leaves]


def merged_terms(first, second):
    return first.merged(second) if isinstance(first, BuiltInTerm) else None
