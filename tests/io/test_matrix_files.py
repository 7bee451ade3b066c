import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError, BergmWarning


@pytest.mark.quick
@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,0,1,0\nb,0,0,1\nc,1,1,0\n",
        "name;a;b;c\na;0;1,0;0\nb;0;0;1,0\nc;1;1;0\n",
        ",A,B,C\na,0,1,0\nb,0,0,1\nc,1,1,0\n",
        "a,b,c\n0,1,0\n0,0,1\n1,1,0\n",
        "a,0,1,0\nb,0,0,1\nc,1,1,0\n",
        "  a b c\na 0 1 0\nb 0 0 1\nc 1 1 0\n",
        ",c,a,b\na,0,0,1\nb,1,0,0\nc,0,1,1\n",
        ",a,b,c\na,,1,0\nb,0,,1\nc,1,1,\n",
        ",a,b,c\na,X,1,0\nb,0,X,1\nc,1,1,X\n",
        ",a,b,c\na,-,1,0\nb,0,-,1\nc,1,1,-\n",
        ",a,b,c\na,FALSE,TRUE,FALSE\nb,FALSE,FALSE,TRUE\nc,TRUE,TRUE,FALSE\n",
        "Who likes whom,,,\n,,,\n,a,b,c\na,0,1,0\n,,,\nb,0,0,1\nc,1,1,0\n",
        ",Girls,,Boys\n,a,b,c\na,0,1,0\nb,0,0,1\nc,1,1,0\n",
        '"","V1","V2","V3"\n"a",0,1,0\n"b",0,0,1\n"c",1,1,0\n',
    ],
)
def test_layouts_of_one_matrix(read, text):
    network = read(text)
    assert (network.ids.tolist(), network.n_missing) == (["a", "b", "c"], 0)
    assert ties(network) == pairs("ab bc ca cb")


@pytest.mark.parametrize(
    "text",
    [
        "0\n1 0\n0 1 0\n",
        "0,1,0\n,0,1\n,,0\n",
        ",1,2,3\n1,,,\n2,1,,\n3,0,1,\n",
        "0.0e+00 1.0e+00 0\n1 0 1\n0 1 0",
    ],
)
def test_triangles_and_symmetry_mean_undirected(read, text):
    network = read(text)
    assert (network.directed, ties(network), network.n_missing) == (False, pairs("12 23"), 0)


def test_labels_that_look_like_the_header_of_a_list(read):
    assert ties(read("i,j,k\n0,1,0\n0,0,1\n0,0,0\n")) == pairs("ij jk")
    assert ties(read(",from,to\nfrom,0,1\nto,0,0\n")) == {("from", "to")}


def test_the_node_table_gives_the_order(read):
    network = read(",a,b,c\na,0,1,0\nb,0,0,1\nc,0,0,0\n", nodes="id,age\nc,3\na,1\nb,2\n")
    assert network.nodes["age"].to_dict() == {"c": 3, "a": 1, "b": 2}
    np.testing.assert_array_equal(network.to_numpy(), [[0, 0, 0], [0, 0, 1], [1, 0, 0]])


def test_values_need_a_rule(read):
    text = ",a,b,c\na,0,3,9\nb,1,0,2\nc,NA,0,0\n"
    with pytest.raises(BergmError, match=r"threshold=.*missing="):
        read(text)
    network = read(text, threshold=2, missing=9)
    assert (ties(network), ties(network, "missing")) == (pairs("ab bc"), pairs("ac ca"))


@pytest.mark.parametrize(
    ("text", "message", "tied", "missing"),
    [
        (",a,b,c\na,,1,\nb,,,1\nc,1,,\n", "empty means no tie", "ab bc ca", ""),
        (",a,b,c\na,0,1,\nb,0,0,1\nc,1,0,0\n", "1 empty cell, read as missing", "ab bc ca", "ac"),
        (",a,b,c\na,0,1,-\nb,0,0,1\nc,1,0,0\n", "'-' are missing", "ab bc ca", "ac"),
        (",a,b,c\na,1,1,0\nb,0,1,1\nc,1,0,1\n", "3 self-loops", "ab bc ca", ""),
    ],
)
def test_guesses_are_warned_of(read, text, message, tied, missing):
    with pytest.warns(BergmWarning, match=message):
        network = read(text)
    assert (ties(network), ties(network, "missing")) == (pairs(tied), pairs(missing))


def test_a_matrix_that_lost_a_row_is_doubted(read):
    text = "\n".join(" ".join(map(str, row)) for row in np.eye(4, 5, 1, dtype=int))
    with pytest.warns(BergmWarning, match="lost"):
        read(text)
    assert read(text, bipartite=True).modes.tolist() == [1] * 4 + [2] * 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 0 1\n1 0 1 1\n0 1 0 1\n1 1\n", "row 4 has 2 cells"),
        (",a,b,c\na,0,1,0\nb,0,0,yes\nc,1,1,0\n", "Row 3.*'yes'"),
        ("0,1,0\n,,\n1,1,0\n", "empty rows or columns may be nodes"),
        (",a,b,c\na,0,1,0\nb,0,0,1\n", "name both a row and a column"),
        (",a,b\nx,0,1\ny,1,0\n", "bipartite=True"),
        (",a,b,b\na,0,1,0\nb,0,0,1\nb,1,1,0\n", "repeated"),
        (",a,b,c\na,0,1,0\n,0,0,1\nc,1,1,0\n", "no label for its row 2"),
    ],
)
def test_bad_matrices(read, text, message):
    with pytest.raises(BergmError, match=message):
        read(text)


LABELS = {
    "words": lambda n, first: [f"p{number}" for number in range(first, first + n)],
    "from 0": lambda n, first: list(range(n)),
    "from 1": lambda n, first: list(range(1, n + 1)),
    "numbers": lambda n, first: list(range(100 + first + n, 100 + first, -1)),
}


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("shape", [(3, 3), (4, 4), (7, 7), (4, 7), (9, 5)], ids=str)
def test_what_pandas_writes_reads_back(read, shape, labels):
    rng = np.random.default_rng(1)
    for header, index, corner, gaps in itertools.product(
        [True, False], [True, False], [None, "id"], [0, 0.1]
    ):
        matrix = rng.choice([0, 1, np.nan], shape, p=[0.6 - gaps, 0.4, gaps])
        is_square = shape[0] == shape[1]
        if is_square:
            np.fill_diagonal(matrix, 0)
        rows, columns = LABELS[labels](shape[0], 0), LABELS[labels](shape[1], 0 if is_square else 50)
        frame = pd.DataFrame(matrix, pd.Index(rows, name=corner), columns)
        text = frame.to_csv(header=header, index=index, na_rep="NA", float_format="%g")
        arguments = {"directed": True} if is_square else {"bipartite": True}
        np.testing.assert_array_equal(read(text, **arguments).to_numpy(), matrix, err_msg=text)


@pytest.mark.parametrize("n_columns", [2, 3])
@pytest.mark.parametrize("first", [0, 1])
def test_a_numeric_list_is_never_taken_for_a_matrix_in_silence(read, first, n_columns):
    rng, n_read = np.random.default_rng(2), 0
    dyads = np.argwhere(~np.eye(5, dtype=bool)) + first
    for n_ties in [2, 3, 4, 5, 8, 12] * 6:
        listed = dyads[np.sort(rng.choice(len(dyads), n_ties, replace=False))].tolist()
        text = "\n".join(" ".join(map(str, [*pair, 1][:n_columns])) for pair in listed)
        try:
            with warnings.catch_warnings(action="error", category=BergmWarning):
                network = read(text, directed=True)
        except (BergmError, BergmWarning):
            continue
        # As a matrix, "0 1 / 1 0" is the same network, numbered from 1.
        assert ties(network) == set(map(tuple, listed)) or text == "0 1\n1 0", text
        n_read += 1
    assert n_read >= 24


def test_a_matrix_cut_off_after_its_header_is_no_tie(read):
    with pytest.raises(BergmError, match=r"no rows follow it.*header=False"):
        read(",Ann,Bob,Cy,Dee\n", directed=True)
    assert ties(read("a,b,kin,close\n", directed=True, header=False, quiet=True)) == {("a", "b")}
