"""Public files, against the counts that their sources give."""

import functools

import numpy as np
import pandas as pd
import pytest
import support
from network_support import ties
from support import shared

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.io.read import read_network

dataset = functools.cache(support.dataset)


def sizes(network):
    return network.directed, network.n_nodes, network.n_edges, network.n_missing


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("sorority_matrix_wmissingdata.csv", {}, (True, 72, 157, 14 * 71)),
        ("class555_matrix.csv", {}, (True, 24, 77, 0)),
        ("Dataset2-Media-User-Example-EDGES.csv", {}, (False, 30, 31, 0)),
        ("s50-network1.dat", {"missing": [9, 10, 11]}, (True, 50, 112, 5)),
        ("s50_d1.net", {"missing": [9, 10, 11]}, (True, 50, 112, 5)),
        ("Padgett_Florentine_Families.paj", {"network": "Marital"}, (False, 16, 20, 0)),
        ("Padgett_Florentine_Families.paj", {"network": 2}, (False, 16, 15, 0)),
        ("Zachary_Karate_Club.dl", {"network": "zache"}, (False, 34, 78, 0)),
        ("Zachary_Karate_Club.dl", {"network": "ZACHC", "threshold": 1}, (False, 34, 78, 0)),
        ("got-network.graphml", {"weight": False}, (False, 107, 352, 0)),
        ("dolphins.gml", {}, (False, 62, 159, 0)),
        *(
            ("class182_networkdata.csv", {"directed": True, "weight": name, "threshold": 0}, (True, 16, n, 0))
            for name, n in (("friend_tie", 62), ("social_tie", 134), ("task_tie", 94))
        ),
        ("NodeXL Teaching Resources_ABC-D_raw.xlsx", {}, (True, 76, 115, 0)),
        ("law_friends.rda", {}, (True, 71, 575, 0)),
        ("soc-wiki-Vote.mtx", {}, (False, 889, 2914, 0)),
        ("out.moreno_crime_crime", {}, (False, 829 + 551, 1476, 0)),
        ("florentine.dta", {"network": "flomarriage"}, (False, 16, 20, 0)),
        ("florentine.dta", {"network": "flobusiness"}, (False, 16, 15, 0)),
        ("ucinettest.##h", {}, (False, 34, 78, 0)),
    ],
)
def test_sizes(name, arguments, expected):
    assert sizes(read_network(shared("files", name), **arguments)) == expected


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("s50-network1.dat", {}, r"5 cells other than.*RSiena.*threshold=.*missing="),
        ("Padgett_Florentine_Families.paj", {}, "'Marital', 'Business'.*network="),
        ("Zachary_Karate_Club.dl", {}, "'ZACHE', 'ZACHC'.*network="),
        ("Zachary_Karate_Club.dl", {"network": 2}, "threshold="),
        ("Dataset1-Media-Example-EDGES.csv", {}, "directed=True"),
        ("class182_networkdata.csv", {}, "'friend_tie'.*weight=.*threshold=.*directed=True"),
        ("Glasgow-friendship.RData", {}, "'friendship.1'.*network=.*RSiena.*threshold=.*missing="),
    ],
)
def test_doubtful_files_are_refused(name, arguments, message):
    with pytest.raises(BergmError, match=message):
        read_network(shared("files", name), **arguments)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("got-network.graphml", {}, "weights"),
        ("s50_d1.net", {}, "RSiena"),
        ("s50-network1.dat", {"missing": 9, "threshold": 1}, "Cells of 10 count as ties"),
    ],
)
def test_values_set_aside_are_warned_of(name, arguments, message):
    with pytest.warns(BergmWarning, match=message):
        read_network(shared("files", name), **arguments)


def test_a_line_of_sizes_above_the_ties():
    with pytest.warns(BergmWarning, match="12 self-loops"):
        assert sizes(read_network(shared("files", "CA-GrQc.txt"), directed=False)) == (False, 5242, 14484, 0)


def test_codes_of_an_r_matrix():
    with pytest.warns(BergmWarning, match="1 self-loop"):
        network = read_network(
            shared("files", "Glasgow-friendship.RData"), network="friendship.1", tie=[1, 2]
        )
    assert sizes(network) == (True, 160, 586, 456)


def test_nomination_list_equals_the_matrix():
    listed, matrix = (
        read_network(shared("files", f"class555_{name}.csv")) for name in ("adjacency_list", "matrix")
    )
    np.testing.assert_array_equal(listed.to_numpy(), matrix.to_numpy())


def test_media_list_with_its_nodes():
    edges, nodes = (shared("files", f"Dataset1-Media-Example-{part}.csv") for part in ("EDGES", "NODES"))
    with pytest.warns(BergmWarning) as caught:
        network = read_network(edges, nodes, directed=True)
    assert "1 self-loop" in " ".join(str(warning.message) for warning in caught)
    rows = pd.read_csv(edges)
    assert ties(network) == set(zip(rows["from"], rows["to"], strict=True)) - {("s06", "s06")}
    assert network.nodes.to_dict() == pd.read_csv(nodes, index_col="id").to_dict()


@pytest.mark.parametrize(
    "name", ["sorority_matrix_wmissingdata.csv", "Dataset2-Media-User-Example-EDGES.csv"]
)
def test_matrices_cell_by_cell(name):
    expected = pd.read_csv(shared("files", name), index_col=0).to_numpy(float, copy=True)
    if len(expected) == expected.shape[1]:
        np.fill_diagonal(expected, 0)
    np.testing.assert_array_equal(read_network(shared("files", name)).to_numpy(), expected)


def test_pajek_copy_equals_the_matrix():
    matrix, listed = (shared("files", name) for name in ("s50-network1.dat", "s50_d1.net"))
    assert read_network(matrix, missing=[9, 10, 11]) == read_network(listed, missing=[9, 10, 11])


def test_dolphins_keep_their_group():
    assert read_network(shared("files", "dolphins.gml")).nodes.loc["Beak", "group"] == 2


@pytest.mark.parametrize("name", ["lazega", "dixon", "mesa", "magnolia"])
def test_r_files_equal_the_csv_copies(name):
    from_r = dataset(name)
    edges, nodes = (shared("data", f"{name}.{part}.csv") for part in ("edges", "nodes"))
    from_csv = read_network(edges, nodes, directed=name == "dixon")
    assert from_r.directed == from_csv.directed
    np.testing.assert_array_equal(from_r.edges, from_csv.edges)
    assert from_r.nodes.to_dict("list") == from_csv.nodes.to_dict("list")


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "lazega": (False, 36, 115),
        "dixon": (True, 248, 1197),
        "desert": (True, 107, 439),
        "mesa": (False, 205, 203),
        "magnolia": (False, 1461, 974),
        "flomarriage": (False, 16, 20),
        "flobusiness": (False, 16, 15),
        "sampson": (True, 18, 88),
        "samplk1": (True, 18, 55),
        "samplk2": (True, 18, 57),
        "samplk3": (True, 18, 56),
        "kapferer": (False, 39, 158),
        "ecoli": (False, 418, 519),
    }.items(),
)
def test_data_sets(name, expected):
    assert sizes(dataset(name)) == (*expected, 0)


def test_an_r_file_lists_its_networks():
    file = shared("data", "r", "florentine.RData")
    with pytest.raises(BergmError, match=r"'flobusiness'.*network="):
        read_network(file)
    assert read_network(file, network="flobusiness") == dataset("flobusiness")
