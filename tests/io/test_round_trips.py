"""Write and read back: with our own writers, and with networkx's and pandas' for the other formats."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from network_support import seeded, small_graphs, ties

from bergm_jax.io.read import read_network
from bergm_jax.network.cells import cleaned
from bergm_jax.network.draft import Draft, as_pairs
from bergm_jax.network.network import Network, from_draft

TRICKY = [
    "=1+1",
    "'=1",
    "''-",
    "+",
    "@a",
    "\t=1",
    " a",
    "NA",
    "'NA",
    "007",
    "7",
    "1.0",
    "TRUE",
    "# a",
    "a\r\nb",
    "id",
]
TRICKY += ["source", "target", "a;b", 'a"b', "a,b", "<&>", "Total", "*Vertices 1", "sep=;", "x {}", "1,5"]
LETTERS = st.characters(exclude_categories=("Cs", "Cc", "Cn"))
TEXT = st.sampled_from(TRICKY) | st.text(LETTERS, min_size=1, max_size=5).map(cleaned).filter(bool)
VALUES = [TEXT, st.integers(-(10**15) + 1, 10**15 - 1), st.floats(allow_nan=False), st.booleans()]
NAMES = st.text("abcdé -7", min_size=1, max_size=4).map(lambda name: f"n{name}x")


@st.composite
def networks(draw):
    labels, directed, dyads = draw(small_graphs(draw(st.sampled_from([TEXT, st.integers(-5, 10**12)]))))
    columns = {
        name: [draw(st.none() | values) for _ in labels]
        for name, values in draw(st.dictionaries(TEXT, st.sampled_from(VALUES), max_size=3)).items()
    }
    nodes = pd.DataFrame({"key of node": labels, **columns})
    cut = draw(st.integers(0, len(dyads)))
    return _on(nodes, directed).with_ties(dyads[:cut], dyads[cut:])


def _on(nodes, directed):
    table = nodes.set_index("key of node").rename_axis("id")
    return from_draft(Draft(table, as_pairs([]), as_pairs([]), "graph", directed))


@seeded(50)
@given(networks())
def test_graphml(folder, network):
    network.write(folder / "out.graphml")
    assert read_network(folder / "out.graphml") == network
    graph = nx.read_graphml(folder / "out.graphml")
    assert (len(graph), graph.number_of_edges()) == (network.n_nodes, network.n_edges)


@pytest.mark.filterwarnings("ignore:(The row|Row).*:bergm_jax.errors.BergmWarning")
@seeded(80)
@given(networks())
def test_csv(folder, network):
    network.write(folder / "out.csv")
    header = True if ("source", "target") in ties(network) | ties(network, "missing") else None
    found = read_network(folder / "out.csv", folder / "out.nodes.csv", network.directed, header=header)
    assert found == network


def write_dl(graph, path):
    rows = "\n".join(" ".join(map(str, row)) for row in nx.to_numpy_array(graph, dtype=int))
    labels = "\n".join(f'"{node}"' for node in graph)
    path.write_text(f"DL N={len(graph)}\nLABELS:\n{labels}\nDATA:\n{rows}\n", encoding="utf-8")


WRITERS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "net": nx.write_pajek,
    "dl": write_dl,
    "xlsx": lambda graph, path: nx.to_pandas_adjacency(graph).to_excel(path),
    "tsv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path, sep="\t"),
    "txt": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path, sep=" "),
}


@pytest.mark.parametrize("suffix", WRITERS)
@seeded(20)
@given(small_graphs(NAMES))
def test_what_others_write(folder, suffix, drawn):
    labels, directed, dyads = drawn
    graph = nx.empty_graph(labels, nx.DiGraph if directed else nx.Graph)
    graph.add_edges_from((labels[i], labels[j]) for i, j in dyads)
    WRITERS[suffix](graph, folder / f"other.{suffix}")
    is_matrix = suffix in ("dl", "xlsx", "tsv", "txt")
    network = read_network(folder / f"other.{suffix}", directed=directed if is_matrix else None)
    assert (network.ids.tolist(), network.directed) == (labels, directed)
    np.testing.assert_array_equal(network.to_numpy(), nx.to_numpy_array(graph))


@pytest.mark.parametrize("name", ["out.graphml", "out.csv"])
def test_two_modes(tmp_path, name):
    network = Network([[1, 0, np.nan], [0, 1, 1]])
    network.write(tmp_path / name)
    arguments = {"nodes": tmp_path / "out.nodes.csv", "bipartite": "mode"} if name.endswith("csv") else {}
    assert read_network(tmp_path / name, **arguments) == network
