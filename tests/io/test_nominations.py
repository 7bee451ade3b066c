"""Nomination lists, and the words that stand for nobody."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.network.network import Network

HEAD, BODY = "id,pick1,pick2,pick3\n", "1,2,3,4\n2,1,5,\n3,1,,\n4,5,6,1\n5,4,2,\n6,,,\n"
TIES = pairs("12 13 14 21 25 31 45 46 41 54 52")
FRAME = pd.read_csv(io.StringIO(HEAD + BODY))
RAGGED = "1,2,3,4\n2,1,5\n3,1\n4,5,6,1\n5,4,2\n6\n"
PACKED = 'id,friends\n1,"2, 3, 4"\n2,"1, 5"\n3,1\n4,"5, 6, 1"\n5,"4, 2"\n6,\n'


def padded(mark):
    return FRAME.to_csv(index=False, na_rep=mark, float_format="%g")


SAME = {
    "plain": HEAD + BODY,
    **{f"between {mark!r}": (HEAD + BODY).replace(",", mark) for mark in ";\t|"},
    **{
        head: f"{head}\n{BODY}"
        for head in (
            "PUPIL,Friend 1,FRIEND 2,friend 3",
            "ego,alter1,alter2,alter3",
            "id,first choice,second choice,third choice",
            "id,Q4_1_TEXT,Q4_2_TEXT,Q4_3_TEXT",
            "id,friend_a,friend_b,friend_c",
            "id,friend,friend,friend",
            "id,friends,,",
        )
    },
    **{f"padded with {mark}": padded(mark) for mark in ("NA", "0", "none", "Nobody", "-", ".", "#N/A")},
    "title and empty rows": "Class 5b,,,\n,,,\n" + HEAD + BODY.replace("\n", "\n,,,\n"),
    "group titles": "Pupil,Choices,,\n" + HEAD + BODY,
    "columns reversed": FRAME.iloc[:, ::-1].to_csv(index=False),
    "pandas": FRAME.to_csv(),
    "write.table": FRAME.set_axis(range(1, 7)).to_csv(sep=" ", na_rep="NA", index_label=False),
    "no header": BODY,
    "ragged": RAGGED,
    "ragged under two names": "id,friends\n" + RAGGED,
    "spaces": RAGGED.replace(",", " "),
    "colons": "1: 2, 3, 4\n2: 1, 5\n3: 1\n4: 5 6 1\n5: 4 2\n6:\n",
    "in one cell": PACKED,
    "in one cell, with spaces": PACKED.replace(", ", " "),
    "in one cell, with slashes": PACKED.replace(", ", "/"),
    "in one cell, in words": PACKED.replace("3, 4", "3 and 4").replace("6, 1", "6, and 1"),
    "with gaps between the choices": HEAD + "1,2,3,4\n2,1,,5\n3,,1,\n4,5,6,1\n5,,4,2\n6,,,\n",
    "in one cell, as lists": PACKED.replace(',"', ',"[').replace('"\n', ']"\n'),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", SAME)
def test_ordinary_variation_changes_nothing(read, name):
    network = read(SAME[name], directed=True)
    assert (network.ids.tolist(), ties(network), network.n_missing) == ([1, 2, 3, 4, 5, 6], TIES, 0)


def test_from_a_data_frame():
    assert ties(Network.from_edges(FRAME, directed=True)) == TIES


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("label", [int, "n{}".format])
def test_what_networkx_writes(read, kind, label):
    for seed in range(5):
        graph = nx.relabel_nodes(
            nx.gnp_random_graph(15, 0.2, seed, create_using=kind(), directed=kind is nx.DiGraph), label
        )
        network = read("\n".join(nx.generate_adjlist(graph)), directed=graph.is_directed())
        assert (network.n_nodes, ties(network)) == (15, ties(Network(graph)))


def test_attributes_and_two_questions(read):
    text = "when,name,age,friend1,friend2,help1,help2\n9:01,a,11,b,c,c,\n9:02,b,12,a,,,\n9:04,c,11,,,a,b\n"
    with pytest.raises(BergmError, match=r"2 questions: 'friend', 'help'.*network="):
        read(text)
    network = read(text, network="Help")
    assert (ties(network), network.nodes["age"].tolist()) == (pairs("ac ca cb"), [11, 12, 11])
    with pytest.warns(BergmWarning, match="no row, so their ties are missing: 'd'"):
        network = read(text, "id,sex\nc,F\nb,M\na,M\nd,F\n", network="friend")
    assert (ties(network), ties(network, "missing")) == (pairs("ab ac ba"), pairs("da db dc"))


def test_those_who_gave_no_answer(read):
    missing = pairs("61 62 63 64 65")
    with pytest.warns(BergmWarning, match="only 'absent', so their ties are missing"):
        network = read((HEAD + BODY).replace("6,,,", "6,absent,,"))
    assert (ties(network), ties(network, "missing")) == (TIES, missing)
    with pytest.warns(BergmWarning, match="'99' names nobody"):
        assert read(padded("99")).n_nodes == 6
    assert ties(read(padded("99"), missing=99), "missing") == missing
    assert read(padded("77"), nobody=77) == read(padded("keiner"), nobody="keiner") == read(HEAD + BODY)
    undirected = read(padded("-9"), missing=-9, directed=False, quiet=True)
    assert ties(undirected, "missing") == pairs("16 26 36 56")


def test_those_without_a_row(read):
    with pytest.warns(BergmWarning, match="had no row.*'6'"):
        assert ties(read(HEAD + BODY.removesuffix("6,,,\n"))) == TIES


def test_two_modes(read):
    text = "pupil,club1,club2\na,X,Y\nb,Y,\nc,,\n"
    with pytest.raises(BergmError, match="format='nominations'"):
        read(text)
    assert read(text, bipartite=True).to_numpy().tolist() == [[1, 1], [0, 1], [0, 0]]


def test_numbers_that_may_be_weights(read):
    text = "1 2 3\n2 4 1\n3 1 4\n4 3 2\n"
    with pytest.raises(BergmError, match=r"format='edges'.*format='nominations'.*directed="):
        read(text)
    assert read(text, format="nominations", directed=True).n_edges == 8
    assert ties(read(text, threshold=3, directed=True, row_names=False)) == pairs("12 31")


@pytest.mark.parametrize("head", ["id,node1,node2", '"",V1,V2', "edge,from,to"])
def test_a_list_with_row_numbers_is_none(read, head):
    text = head + "\n1,2,3\n2,3,4\n3,4,1\n4,1,2\n"
    assert ties(read(text, directed=True, quiet=True)) == pairs("23 34 41 12")


def test_a_hub_does_not_widen_every_row(read):
    text = " ".join(map(str, range(1500))) + "".join(f"\n{node} 0" for node in range(1, 1500))
    with pytest.raises(BergmError, match="format='nominations'"):
        read(text, directed=True)
    assert read(text, directed=True, format="nominations").n_edges == 2 * 1499


@pytest.mark.parametrize("mark", ["NA", "", "n/a", "NaN", "NULL"])
def test_a_gap_is_no_node(read, mark):
    with pytest.warns(BergmWarning, match="names nobody, 2 times"):
        network = read(f"from,to\na,b\nb,{mark}\nc,{mark}\n", directed=True)
    assert (network.ids.tolist(), ties(network)) == (list("abc"), pairs("ab"))


def test_words_for_nobody(read):
    expected = Network.from_edges([(1, 2)], True, pd.DataFrame({"id": [1, 2, 3]}))
    assert read("from,to\n1,2\n3,No one\n", directed=True) == expected
    assert read("from,to\n1,2\n3,0\n", directed=True, nobody=0) == expected
    assert Network.from_edges([(1, 2), (3, "nobody")], True) == expected
    assert read("from,to\n1,2\n3,NA\n", directed=True, missing="NA").n_missing == 2
    with pytest.warns(BergmWarning, match="999 became a node"):
        read("from,to\n1,2\n2,999\n3,999\n", directed=True)


def test_namibia(read):
    assert ties(read("from,to\nZA,NA\n", "id\nNA\nZA\n", directed=True)) == {("ZA", "NA")}
    with pytest.warns(BergmWarning, match="so it is a node"):
        assert read("from,to\nZA,NA\nNA,BW\n", directed=True).n_edges == 2


def test_a_code_of_values_says_nothing_of_ids(read):
    network = read("from,to,w\n1,9,1\n2,1,9\n", directed=True, missing=9)
    assert (ties(network), ties(network, "missing")) == (pairs("19"), pairs("21"))


def test_a_matrix_of_ranks_is_none(read):
    ranks = np.array([np.roll([0, 1, 2, 3, 4], shift) for shift in range(5)])
    text = pd.DataFrame(ranks, range(1, 6), [f"r{k}" for k in range(1, 6)]).to_csv(index_label="id")
    with pytest.raises(BergmError, match="threshold="):
        read(text)


def test_a_first_row_that_names_everyone_is_no_header_of_a_matrix(read):
    text = "#run.py --all\n# GMT Mon Jan  5 10:00:00 2026\n# \na b c d\nb c\nc a d\nd b\n"
    assert ties(read(text, directed=True)) == pairs("ab ac ad bc ca cd db")


@pytest.mark.parametrize(
    "text",
    [HEAD + BODY + "Total,13,16,5\n", HEAD + "Your number,Best friend,Second best,Third best\n" + BODY],
)
def test_rows_that_are_no_respondents(read, text):
    with pytest.warns(BergmWarning, match="no respondent's"):
        assert ties(read(text)) == TIES


@pytest.mark.parametrize(
    "text",
    [
        "wave," + HEAD + "".join(f"{wave},{row}\n" for wave in (7, 8) for row in BODY.split()),
        "edge,firm1,firm2\n1,2,3\n2,3,4\n3,4,1\n4,1,2\n",
    ],
)
def test_shapes_in_doubt(read, text):
    with pytest.raises(BergmError, match=r"format='edges'.*format='nominations'"):
        read(text, directed=True)


def test_many_names_in_one_cell_are_no_wording(read):
    text = "name,friends\nAnn,Bob; Cy; Dee; Eli; Flo\nBob,Cy; Ann\nCy,\nDee,Bob; Cy\nEli,\nFlo,\n"
    assert read(text).n_edges == 9


def test_choices_under_two_names_can_be_joined(read):
    text = "id,best_friend,other1,other2\n" + BODY
    with pytest.raises(BergmError, match=r"'best_friend'.*network='all'"):
        read(text, format="nominations")
    assert ties(read(text, format="nominations", network="all")) == TIES
