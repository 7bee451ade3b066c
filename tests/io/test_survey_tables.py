"""Tables with a row for every pair, lines of sizes, two-mode lists and attributes without ids."""

import itertools

import numpy as np
import pandas as pd
import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.io.covariates import read_covariate
from bergm_jax.network.network import Network

HELPS, LUNCH = pairs("12 21 34"), pairs("13 42")


def roster(yes="1", no="0", unknown=None, groups=(0,)):
    lines = ["ego,alter,helps,lunch"]
    for first, (i, j) in itertools.product(groups, itertools.permutations(range(1, 5), 2)):
        helps = unknown if unknown and (i, j) == (4, 1) else yes if (i, j) in HELPS else no
        lines.append(f"{first + i},{first + j},{helps},{yes if (i, j) in LUNCH else no}")
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("yes", "no"), [("1", "0"), ("yes", "no"), ("Y", "N"), ("TRUE", "FALSE"), ("x", ""), ("Yes", "never")]
)
def test_a_row_for_every_pair(read, yes, no):
    with pytest.raises(BergmError, match=r"every pair.*'helps', 'lunch'.*weight=.*directed="):
        read(roster(yes, no))
    assert ties(read(roster(yes, no), directed=True, weight="helps")) == HELPS
    assert ties(read(roster(yes, no), directed=True, weight="Lunch", threshold=1)) == LUNCH


def test_every_pair_of_each_class(read):
    with pytest.raises(BergmError, match="every pair"):
        read(roster(groups=(0, 10, 20)), directed=True)


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("yes", "no")])
@pytest.mark.parametrize("unknown", ["NA", "refused", "Don't know"])
def test_words_for_no_answer(read, yes, no, unknown):
    network = read(roster(yes, no, unknown), directed=True, weight="helps")
    assert (ties(network), ties(network, "missing")) == (HELPS, pairs("41"))


@pytest.mark.parametrize(("yes", "no"), [("often", "seldom"), (1, 2), ("present", "absent")])
def test_other_codes(read, yes, no):
    with pytest.raises(BergmError, match=r"every pair.*tie="):
        read(roster(yes, no), directed=True)
    with pytest.warns(BergmWarning) as caught:
        read(roster(yes, no).rpartition("\n")[0], directed=True)
    assert "every row became a tie" in str(caught[0].message)
    assert ties(read(roster(yes, no), directed=True, weight="helps", tie=yes)) == HELPS
    with pytest.raises(BergmError, match="holds only"):
        read(roster(yes, no), directed=True, weight="helps", tie=7)


@pytest.mark.parametrize("form", ["Helps [{}]", "helps_{}"])
@pytest.mark.parametrize("labels", ["1 2 3 4", "Ann Bob Cy Dee"])
def test_a_column_for_each_respondent(read, form, labels):
    """As survey programs export a roster: after other columns, and in the words of the answers."""
    name = dict(enumerate(labels.split(), 1))
    table = pd.DataFrame({"sent": "9:30", "who": name, "age": {1: 31, 2: 45, 3: 31, 4: 52}})
    for wording, tied in ((form, HELPS), ("lunch.{}", LUNCH)):
        for j in reversed(name):
            table[wording.format(name[j])] = ["often" if (i, j) in tied else "seldom" for i in name]
    table.loc[4, form.format(name[1])] = "refused"
    with pytest.raises(BergmError, match=r"2 questions.*network=.*tie="):
        read(table.to_csv(index=False))
    network = read(table.to_csv(index=False), network="helps", tie="often")
    assert (list(map(str, network.ids)), network.nodes["age"].tolist()) == (labels.split(), [31, 45, 31, 52])
    assert {(i + 1, j + 1) for i, j in network.edges.tolist()} == HELPS
    assert np.argwhere(np.isnan(network.to_numpy())).tolist() == [[3, 0]]


def test_a_rank_between_the_ends(read):
    text = "pupil,choice,friend\n1,1,2\n1,2,3\n2,1,4\n3,1,1\n4,1,3\n"
    with pytest.raises(BergmError, match="ends="):
        read(text, directed=True)
    assert ties(read(text, directed=True, ends=("pupil", "friend"), weight=False)) == pairs("12 13 24 31 43")


def test_a_sparse_list_keeps_its_rows(read):
    text = "from,to,kin,old\na,b,0,0\nb,c,1,0\nc,d,0,1\nd,e,1,0\n"
    with pytest.warns(BergmWarning, match="Every row is a tie, unless weight="):
        assert read(text, directed=True).n_edges == 4


def test_missing_in_words(read):
    network = read("from,to,missing\na,b,no\nb,c,No\na,c,YES\n", directed=True)
    assert (ties(network), ties(network, "missing")) == (pairs("ab bc"), pairs("ac"))


def test_a_roster_of_words(read):
    assert ties(read(",a,b,c\na,,yes,no\nb,No,,Yes\nc,no,no,\n")) == pairs("ab bc")
    assert ties(read(",a,b,c\na,0,1,2\nb,3,0,1\nc,3,3,0\n", tie=[1, 2])) == pairs("ab ac bc")


LIST = "1 2\n1 3\n2 3\n2 4\n3 4\n3 5\n4 5\n"


@pytest.mark.parametrize(
    ("text", "n_nodes"),
    [
        ("5 7\n" + LIST, 5),
        ("7 5\n" + LIST, 5),
        ("# sizes\n5,7\n\n" + LIST.replace(" ", ","), 5),
        ("6\n" + LIST, 6),
        ("6 6 7\n" + LIST, 6),
        ("6 7\n" + LIST.replace("\n", " 1\n"), 6),
        ("5\n0 1 1 0 0\n1 0 1 1 0\n1 1 0 1 1\n0 1 1 0 1\n0 0 1 1 0\n", 5),
    ],
)
def test_a_line_of_sizes(read, text, n_nodes):
    network = read(text, directed=False, format="edges" if " 1\n1 3" in text else None)
    assert (network.n_nodes, ties(network)) == (n_nodes, pairs("12 13 23 24 34 35 45"))


@pytest.mark.parametrize(
    ("text", "as_sizes", "as_tie"),
    [("4 3\n1 2\n1 3\n1 4\n", (4, 3), (4, 4)), ("6 7\n" + LIST, (6, 7), (7, 8))],
)
def test_a_line_that_may_be_sizes_or_a_tie(read, text, as_sizes, as_tie):
    with pytest.warns(BergmWarning, match="header=True"):
        read(text, directed=False)
    for header, expected in ((True, as_sizes), (False, as_tie)):
        network = read(text, directed=False, header=header)
        assert (network.n_nodes, network.n_edges) == expected


def test_two_modes_that_each_count_from_one(read):
    text = "person,event\n1,1\n1,2\n2,2\n3,1\n"
    with pytest.raises(BergmError, match="two kinds of node"):
        read(text, directed=False)
    with pytest.raises(BergmError, match="two kinds of node"):
        Network.from_edges(pd.DataFrame({"person": [1, 1, 2], "event": [1, 2, 2]}), directed=False)
    network = read(text, bipartite=True)
    assert network.ids.tolist() == ["row 1", "row 2", "row 3", "column 1", "column 2"]
    assert network.to_numpy().tolist() == [[1, 1], [0, 1], [1, 0]]


@pytest.mark.parametrize("ages", [(31, 45, 28), (31, 45, 31), (1, 2, 3)])
@pytest.mark.parametrize("arguments", [{}, {"id_column": False}])
def test_attributes_without_ids(read, ages, arguments):
    nodes = "age\tyears\n" + "".join(f"{age}\t{k}\n" for k, age in enumerate(ages))
    network = read("0 1 0\n0 0 1\n0 0 0\n", nodes, **arguments)
    assert network.nodes.to_dict("list") == {"age": list(ages), "years": [0, 1, 2]}


def test_attributes_in_the_order_of_labels_or_numbers(read):
    nodes, matrix = "age\n31\n45\n28\n", ",c,b,a\nc,0,1,0\nb,0,0,1\na,0,0,0\n"
    assert read(matrix, nodes, id_column=False).nodes["age"].to_dict() == {"c": 31, "b": 45, "a": 28}
    with pytest.raises(BergmError, match="id_column=False"):
        read(matrix, nodes)
    assert read("1 2\n", nodes, directed=True, id_column=False).nodes["age"].to_dict() == {
        1: 31,
        2: 45,
        3: 28,
    }
    with pytest.warns(BergmWarning, match="its rows are the nodes 1 to 3"):
        read("1 2\n", nodes, directed=True)


@pytest.mark.parametrize("arguments", [{}, {"threshold": 1}])
@pytest.mark.parametrize("columns", [None, ["ego", "alter"]])
def test_a_list_of_ties_is_no_two_mode_matrix(columns, arguments):
    listed = np.array([[1, 2], [1, 3], [2, 3], [3, 4], [4, 1]])
    with pytest.raises(BergmError, match="from_edges"):
        Network(listed if columns is None else pd.DataFrame(listed, columns=columns), **arguments)


@pytest.mark.parametrize(
    "text", ["from,to,km\n1,2,0.5\n1,3,2\n2,3,4\n", "Roads\n\np;q;km\n1;2;0,5\n1;3;2\n2;3;4\n"]
)
def test_a_covariate_file_of_pairs(tmp_path, text):
    (tmp_path / "km.csv").write_text(text)
    expected = {"from": [1, 1, 2], "to": [2, 3, 3], "km": [0.5, 2, 4]}
    assert read_covariate(str(tmp_path / "km.csv")).to_dict("list") == expected
