"""A user's own terms, and check_term."""

import re

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import reference_network
from terms.helpers import names, people, statistics

from bergm_jax.errors import BergmError
from bergm_jax.model.binding import bind_formula
from bergm_jax.model.check import check_term
from bergm_jax.terms.base import Term

pytestmark = pytest.mark.usefixtures("unoptimised")

UNDIRECTED, DIRECTED, TWO_MODE = (reference_network(name)[0] for name in ("und20", "dir20", "bip27"))


class MixedTriangles(Term):
    team: np.ndarray
    local = True

    def change(self, graph, i, j):
        team = self.team
        return graph.sum_common(i, j, lambda k: (team[i] != team[j]) | (team[i] != team[k]))


def mixed_triangles(y):
    team = UNDIRECTED.nodes["team"].to_numpy(str)
    within = y * (team[:, None] == team)
    return (np.trace(y @ y @ y) - np.trace(within @ within @ within)) / 6


def term_with(change, **attributes):
    return type("Mine", (Term,), {"change": lambda self, g, i, j: change(g, i, j), **attributes})()


class Products(Term):
    x: np.ndarray
    dyad_independent = True

    def change(self, graph, i, j):
        return self.x[i] * self.x[j]


@pytest.mark.quick
def test_a_right_term_passes_and_counts_right():
    term = MixedTriangles(UNDIRECTED.nodes["team"])
    check_term(term, UNDIRECTED, mixed_triangles)
    assert statistics(UNDIRECTED, ["edges", term]) == {
        "edges": 24,
        "MixedTriangles": mixed_triangles(UNDIRECTED.to_numpy()),
    }


def test_right_terms_pass_on_every_kind_of_network():
    def change(graph, i, j):
        degree = graph.degree(j, "in")
        return jnp.array([graph.has(j, i), (degree + 1) ** 1.5 - degree**1.5, -1 * (degree == 0)])

    term = term_with(change, names=["mutual", "popularity", "unnamed"], empty=[0, 0, 20], local=True)
    check_term(
        term, DIRECTED, lambda y: [np.sum(y * y.T) / 2, np.sum(y.sum(0) ** 1.5), np.sum(y.sum(0) == 0)]
    )
    age = TWO_MODE.nodes["age"].to_numpy() * 1e6
    check_term(Products(age), TWO_MODE, lambda y: age @ y @ age / 2)
    check_term(Products([2.0, 3.0]), nx.empty_graph(2), lambda y: 6 * y[0, 1])
    check_term(
        term_with(lambda g, i, j: g.degree(i) + g.degree(j), local=True), nx.path_graph(2100), n_dyads=10
    )


def squared_tie_count(graph, i, j):
    return sum(graph.degree(np.int32(k)) for k in range(20)) + 1


@pytest.mark.parametrize(
    ("term", "network", "statistic", "message"),
    [
        (term_with(lambda g, i, j: g.degree(i)), UNDIRECTED, None, "with i and j swapped"),
        (term_with(lambda g, i, j: g.count_common(i, j, ("out", "in"))), DIRECTED, None, "order in which"),
        (term_with(lambda g, i, j: g.degree(i) * g.degree(j)), UNDIRECTED, None, "order in which"),
        (term_with(lambda g, i, j: 1 / g.degree(i)), DIRECTED, None, "gives inf. It must be finite"),
        (term_with(squared_tie_count, local=True), UNDIRECTED, None, "Remove local = True"),
        (Products(np.ones(19)), UNDIRECTED, None, "needs 20 entries"),
        (Products(np.ones(20)), UNDIRECTED, np.sum, "change gives 1, but the tie takes statistic from"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_term_fails_at_a_named_dyad(term, network, statistic, message):
    with pytest.raises(BergmError, match=re.escape(message)) as caught:
        check_term(term, network, statistic)
    ends = re.search(r"fails at the dyad (\d+) -[->] (\d+) \(i=(\d+), j=(\d+)\)", str(caught.value))
    first, second, i, j = map(int, ends.groups())
    assert (first, second) == (network.ids[i], network.ids[j])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"term": Products}, "not the class Products"),
        ({"term": "edges"}, "not a str"),
        ({"statistic": 3}, "must be a function"),
        ({"statistic": lambda y: [0, 0]}, "one number for each of the 1"),
        ({"statistic": lambda y: 20}, "Set empty"),
        ({"n_dyads": 0}, "n_dyads must be"),
        ({"network": nx.empty_graph(1)}, "no dyad"),
    ],
)
def test_bad_arguments_of_check_term(arguments, message):
    with pytest.raises(BergmError, match=message):
        check_term(**{"term": Products(np.ones(20)), "network": UNDIRECTED, **arguments})


def test_a_labelled_series_follows_the_node_order():
    age = people().nodes["age"]
    expected = age.to_numpy() @ people().to_numpy() @ age.to_numpy() / 2
    assert statistics(people(), [Products(age[::-1]), Products(age.tolist())]) == {
        "Products": expected,
        "Products.1": expected,
    }


def test_names():
    assert names(people(), term_with(lambda g, i, j: jnp.ones(2))) == ["Mine1", "Mine2"]
    assert names(people(), term_with(lambda g, i, j: 1, names="ties")) == ["ties"]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Products, "Call it: Products(...)"),
        (type("Mine", (Term,), {})(), "has no change statistic"),
        (term_with(lambda g, i, j: 1 if g.has(j, i) else 0), "use jnp.where in place of `if`"),
        (term_with(lambda g, i, j: np.ones(6)[i]), "fields of the term in place of NumPy arrays"),
        (term_with(lambda g, i, j: None), "cannot be traced"),
        (term_with(lambda g, i, j: g.degree(i), dyad_independent=True), "its change uses the graph"),
        (term_with(lambda g, i, j: 1, names=("a", "b")), "has 2 names, but its change returns 1"),
        (term_with(lambda g, i, j: 1, empty=(1, 2)), "Mine.empty must be one number"),
        (term_with(lambda g, i, j: 1, empty=np.nan), "Mine.empty must be finite"),
        (Products(pd.Series([1, 2, None, 4, 5, 6])), "Products.x has an empty value at position 2"),
        (Products({"ann": 1}), "Products.x is a dict"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_term_that_cannot_work_is_refused(term, message):
    with pytest.raises(BergmError, match=re.escape(message)):
        bind_formula(people(), ["edges", term])
