"""Covariates as valued networks and as lists of pairs, against sums by hand."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.network.network import Network
from bergm_jax.terms.arguments import Promise
from bergm_jax.terms.covariates import covariate
from bergm_jax.terms.registry import TermContext

pytestmark = pytest.mark.usefixtures("unoptimised")

KM = pd.DataFrame({"from": list("aab"), "to": list("bcc"), "km": [1.0, 2, 4]})
X = Promise("x", lambda: None)
MATRIX = np.array([[0, 1, 2], [1, 0, 4], [2, 4, 0]])


def aligned(value, attribute=None, directed=False):
    network = Network.from_edges([("a", "b"), ("b", "c")], directed)
    return covariate(TermContext.of(network, covariates={"x": value}), X, attribute)[1]


@pytest.mark.parametrize(
    "value",
    [
        KM,
        KM[["km", "to", "from"]].iloc[::-1],
        KM.set_axis(["town", "other", "d"], axis=1).assign(road="A1"),
        KM.set_index(["from", "to"])["km"],
        {("b", "a"): 1, ("a", "c"): 2, ("c", "b"): 4},
        pd.DataFrame(MATRIX, list("abc"), list("abc")).stack(),
        pd.concat([KM, pd.DataFrame({"from": ["a"], "to": ["z"], "km": [9.0]})]),
    ],
)
def test_lists_of_pairs(value):
    np.testing.assert_array_equal(aligned(value), MATRIX)


def test_what_a_list_leaves_out():
    with pytest.warns(BergmWarning, match="2 of the 3 pairs"):
        assert aligned(KM[:2]).tolist() == [[0, 1, 2], [1, 0, 0], [2, 0, 0]]
    with pytest.warns(BergmWarning, match="both ways"):
        np.testing.assert_array_equal(aligned(KM, directed=True), MATRIX)
    assert aligned(KM[["from", "to"]], directed=True).tolist() == [[0, 1, 1], [0, 0, 1], [0, 0, 0]]


def test_two_modes():
    network = Network.from_edges([("a", "X"), ("b", "Y")], bipartite=True)
    context = TermContext.of(
        network, covariates={"x": {("a", "X"): 1, ("Y", "a"): 2, ("b", "X"): 3, ("b", "Y"): 4}}
    )
    assert covariate(context, X)[1].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("value", "attribute", "message"),
    [
        (KM.assign(hours=1), None, r'edgecov\(x, "km"\)'),
        (KM, "kms", "Did you mean 'km'"),
        (KM.replace("c", "C"), None, "'C', which are no nodes"),
        ({("a", "b"): 1, ("b", "a"): 2}, None, "'a', 'b' no value, or several"),
        (KM.assign(km="far"), None, "must hold numbers"),
        (nx.from_pandas_edgelist(KM, "from", "to", "km"), "weight", "no numbers called 'weight'"),
        (nx.Graph([("a", "b", {"km": 1}), ("b", "c")]), "km", "'b', 'c' .* has no 'km'"),
    ],
)
def test_refusals(value, attribute, message):
    with pytest.raises(BergmError, match=message):
        aligned(value, attribute)


def test_values_of_ties():
    graph = nx.from_pandas_edgelist(KM[::-1], "from", "to", "km")
    listed = Network.from_edges(KM, False, pd.DataFrame({"id": list("cab")}), weight=False)
    for source in (graph, listed, KM.assign(hours=1)):
        np.testing.assert_array_equal(aligned(source, "km"), MATRIX)
    matrix = Network(pd.DataFrame(MATRIX, list("abc"), list("abc")), threshold=2)
    np.testing.assert_array_equal(aligned(matrix, "weight"), MATRIX * (MATRIX >= 2))
    with pytest.warns(BergmWarning, match=r'edgecov\(x, "km"\)'):
        np.testing.assert_array_equal(aligned(graph), MATRIX > 0)


def test_the_matrices_in_use_serve_again():
    context = TermContext.of(Network.from_edges(KM, False, weight=False))
    first = TermContext.of(context.network, covariates={"x": context.network})
    found = [covariate(first, X, attribute)[1] for attribute in (None, "km")]
    again = TermContext.of(context.network, covariates=first.used)
    np.testing.assert_array_equal([covariate(again, X, each)[1] for each in (None, "km")], found)
