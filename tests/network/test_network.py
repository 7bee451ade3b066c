"""Networks from objects in memory."""

import copy

import igraph
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from network_support import pairs, ties

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.network.convert import as_network
from bergm_jax.network.network import Network

MATRIX = np.array([[0, 1, np.nan], [0, 0, 1], [1, 0, 0]])


@pytest.mark.quick
@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, np.ma.masked_invalid, jnp.asarray, scipy.sparse.csr_array, pd.DataFrame, Network],
)
def test_kinds_of_matrix(convert):
    network = Network(convert(MATRIX))
    assert (network.directed, ties(network), ties(network, "missing")) == (
        True,
        pairs("01 12 20"),
        pairs("02"),
    )
    np.testing.assert_array_equal(network.to_numpy(), MATRIX)


def test_a_labelled_matrix_is_aligned_with_itself_and_the_nodes():
    frame = pd.DataFrame(MATRIX, list("abc"), list("abc"))[list("cab")]
    network = Network(frame, nodes=pd.DataFrame({"age": [2, 3, 1]}, index=list("bca")))
    assert (network.ids.tolist(), ties(network)) == (list("bca"), pairs("ab bc ca"))


def test_two_modes_put_rows_first():
    network = Network([[1, 0, 1], [0, np.nan, 1]])
    assert (network.modes.tolist(), network.edges.tolist()) == ([1, 1, 2, 2, 2], [[0, 2], [0, 4], [1, 4]])
    assert Network(np.eye(2), bipartite=True).edges.tolist() == [[0, 2], [1, 3]]
    assert Network(network.to_networkx()) == network


def test_the_last_nodes_stay_without_ties():
    network = Network.from_edges([(2, 1)], False, pd.DataFrame({"id": ["1", "2", "3", "4"]}))
    assert (network.n_nodes, network.edges.tolist()) == (4, [[0, 1]])


def test_graphs():
    graph = nx.DiGraph([("b", "a")])
    graph.add_node("c", age=3)
    for network in (as_network(graph), as_network(igraph.Graph.from_networkx(graph))):
        assert (network.ids.tolist(), ties(network), network.nodes.loc["c", "age"]) == (
            list("bac"),
            pairs("ba"),
            3,
        )
    with pytest.warns(BergmWarning, match="1 repeated tie"):
        assert Network(nx.MultiGraph([(0, 1), (1, 0)])).n_edges == 1


def test_a_network_cannot_be_changed():
    nodes = pd.DataFrame({"age": [1, 2, 3]})
    network = Network(MATRIX, nodes=nodes)
    before, shown = copy.deepcopy(network), network.nodes
    nodes.loc[0, "age"] = shown.loc[0, "age"] = 9
    with pytest.raises(ValueError, match="read-only"):
        network.edges[0, 0] = 2
    with pytest.raises(AttributeError, match="immutable"):
        network.directed = False
    assert network == before


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Network([[0, 2], [1, 0]]), "threshold="),
        (lambda: Network([[0, 1], [1]]), "differ in length"),
        (lambda: Network([[0, "x"], [1, 0]]), "must hold numbers"),
        (lambda: Network("ties.csv"), "read_network"),
        (lambda: Network(MATRIX, directed=False), "symmetric"),
        (lambda: Network(MATRIX, directed="yes"), "directed must be"),
        (lambda: Network(MATRIX, nodes=pd.DataFrame({"age": [1, 2]})), "2 rows"),
        (lambda: Network(MATRIX, nodes=pd.DataFrame({"id": list("aab")})), "repeated"),
        (lambda: Network(MATRIX, nodes=pd.DataFrame({"k": list("xxy")}), bipartite="k"), "same mode"),
        (lambda: Network.from_edges([(1, 2)]), "directed=True or directed=False"),
        (lambda: Network.from_edges([(1, None)], True), "lacks one end"),
        (lambda: Network.from_edges([("a", "z")], True, pd.DataFrame({"id": ["a", "b"]})), "lacks: 'z'"),
        (lambda: Network.from_edges([("a", "b"), ("b", "c")], bipartite=True), "occur in both"),
        (lambda: Network(MATRIX).with_ties([(0, 3)]), "positions from 0 to 2"),
        (lambda: as_network(MATRIX), r"bj\.Network\(matrix\)"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(BergmError, match=message):
        make()
