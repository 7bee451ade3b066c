"""The files of Stata, SPSS, NodeXL, Matrix Market, KONECT and UCINET."""

import contextlib
import io
import struct

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from network_support import pairs, seeded, ties

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.io.read import read_network


@pytest.fixture(params=["stata 114", "stata 118", "spss"])
def saved(request, tmp_path):
    def saved(columns, labels):
        frame, file = pd.DataFrame(columns), tmp_path / "data"
        if request.param == "spss":
            pyreadstat.write_sav(frame, str(file), variable_value_labels=labels)
        else:
            frame.to_stata(file, write_index=False, version=int(request.param[-3:]), value_labels=labels)
        return file.read_bytes()

    return saved


def test_labels_of_answers_and_attributes(read, saved):
    columns = {"ego": [1, 2, 3, 3], "alter": [2, 3, 1, 2], "helps": [1, 2, 9, 1], "close": [3, 1, 2, 9]}
    labels = {
        "helps": {1: "Yes", 2: "No", 9: "Refused"},
        "close": {1: "little", 2: "some", 3: "very", 9: "unknown"},
    }
    nodes = saved(
        {"id": [3, 2, 1], "sex": [1, 2, 2], "age": [30, 99, 50]},
        {"sex": {1: "F", 2: "M"}, "age": {99: "n/a"}},
    )
    network = read(saved(columns, labels), nodes, directed=True, weight="helps")
    assert (ties(network), ties(network, "missing")) == (pairs("12 32"), pairs("31"))
    assert network.nodes.fillna(0).to_dict("list") == {"sex": ["F", "M", "M"], "age": [30, 0, 50]}
    network = read(saved(columns, labels), directed=True, weight="close", threshold=2)
    assert (ties(network), ties(network, "missing")) == (pairs("12 31"), pairs("32"))


def test_ends_that_were_encoded_apart(read, saved):
    labels = {"ego": {1: "a", 2: "b"}, "alter": {1: "b", 2: "c"}}
    assert ties(read(saved({"ego": [1, 2], "alter": [1, 2]}, labels), directed=True)) == pairs("ab bc")


def test_other_shapes_and_damage(read, saved):
    data = saved({"id": [1, 2, 3], "f1": [2, 3, np.nan], "f2": [3, np.nan, np.nan]}, {})
    assert ties(read(data)) == pairs("12 13 23")
    assert ties(read(saved({"a": [0, 0, 0], "b": [1, 0, 0], "c": [0, 1, 0]}, {}))) == pairs("ab bc")
    with pytest.raises(BergmError, match=r"(Stata|SPSS) file is damaged"):
        read(data[:150])


def nodexl(vertices):
    book, file = openpyxl.Workbook(), io.BytesIO()
    sheets = {
        "Edges": [
            [None, None, "Visual Properties", None, "Do Not Edit"],
            ["Vertex 1", "Vertex 2", "Color", "Visibility", "ID"],
            *(
                [*tie, "Red", mark, 3]
                for tie, mark in {"ab": "Show", "bc": "Hide", "ca": "Skip", "ae": None}.items()
            ),
        ],
        "Vertices": [
            [None, "Visual Properties", "Do Not Edit", "Other Columns"],
            ["Vertex", "Visibility", "ID", "Age"],
            *vertices,
        ],
        "Misc": [["Per-Workbook Setting", "Value"], ["Graph Directedness", "Undirected"]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_nodexl(read):
    network = read(nodexl([["d", None, 3, 40], ["b", None, 4, 20], ["e", "Skip", 5, 50], ["a", None, 6, 10]]))
    assert (network.directed, ties(network)) == (False, pairs("ab bc"))
    assert network.nodes["Age"].fillna(0).to_dict() == {"d": 40, "b": 20, "a": 10, "c": 0}
    assert ties(read(nodexl([]), network="Edges")) == pairs("ab bc ae")


MARKET = "%%MatrixMarket matrix coordinate pattern symmetric\n% a comment\n4 4 2\n2 1\n3 2\n"
KONECT = "% sym unweighted\n% 2 4 4\n1 2\n2 3\n"


@pytest.mark.parametrize(
    "text",
    [
        MARKET,
        MARKET[1:].upper().replace("\n", " \r\n\r\n"),
        "%%MatrixMarket matrix coordinate real general\n4 4 4\n1 2 1.0\n2 1 1e0\n2 3 1\n3 2 1\n",
        "%%MatrixMarket matrix array integer symmetric\n4 4\n" + "\n".join("0100010000"),
        KONECT,
        KONECT.replace("1 2", "1\t2"),
    ],
)
def test_matrix_market_and_konect(read, text):
    network = read(text)
    assert (network.directed, network.n_nodes, ties(network)) == (False, 4, pairs("12 23"))


def test_konect_of_two_modes_and_with_values(read):
    for arguments in ({}, {"format": "edges"}):
        assert read("% bip unweighted\n1 1\n1 2\n2 2\n", **arguments).to_numpy().tolist() == [[1, 1], [0, 1]]
    assert ties(read("% asym posweighted\n1 2 5 1999\n2 3 1 2001\n", threshold=2, quiet=True)) == pairs("12")
    with pytest.warns(BergmWarning, match="declares 2 ties"):
        read(KONECT.removesuffix("2 3\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MARKET.removesuffix("3 2\n"), "declares 2 entries, and has 1"),
        (MARKET.replace("3 2", "3 2 7"), "calls for 2 numbers"),
        (MARKET.replace("3 2", "5 2"), "damaged"),
        (MARKET.replace("4 4", "4000000000 4000000000"), "limit"),
        (MARKET.replace("4 4 2\n", ""), "numbers of rows"),
    ],
)
def test_bad_matrix_market(read, text, message):
    with pytest.raises(BergmError, match=message):
        read(text)


def ucinet(matrices, labels):
    """`labels` are those of the columns, the rows and the matrices."""
    header = b"\x05V6404" + struct.pack("<5HBH3I", 16, 6, 4, 7, 3, 7, 3, *matrices.shape[::-1]) + b"\x02Hi"
    header += bytes(map(bool, labels))
    for label in (label for side in labels for label in side):
        header += struct.pack("<H", 2 * len(label)) + label.encode("utf-16-le")
    return header, matrices.astype("<f4").tobytes()


PAIR = ucinet(
    np.array([[[0, 1, 0], [1, 0, 1e38]], [[1, 1, 1], [0, 0, 0]]]), ["XYZ", "aë", ["spring", "autumn"]]
)


def test_ucinet(tmp_path):
    (tmp_path / "x.##h").write_bytes(PAIR[0])
    with pytest.raises(BergmError, match=r"x\.##d beside"):
        read_network(tmp_path / "x.##h")
    (tmp_path / "x.##d").write_bytes(PAIR[1])
    with pytest.raises(BergmError, match="'spring', 'autumn'"):
        read_network(tmp_path / "x.##h")
    for name in ("x.##h", "x.##d"):
        network = read_network(tmp_path / name, network="spring")
        assert network.ids.tolist() == list("aëXYZ")
        np.testing.assert_array_equal(network.to_numpy(), [[0, 1, 0], [1, 0, np.nan]])


@pytest.mark.filterwarnings("ignore::bergm_jax.errors.BergmWarning")
@seeded(150)
@given(
    st.sampled_from([PAIR[0], MARKET.encode(), KONECT.encode()]),
    st.integers(0, 90),
    st.integers(0, 3),
    st.binary(max_size=3),
)
def test_damage_gives_a_network_or_our_error(folder, data, place, n_cut, noise):
    file = folder / ("x.##h" if data == PAIR[0] else "x.txt")
    file.write_bytes(data[: place % len(data)] + noise + data[place % len(data) + n_cut :])
    (folder / "x.##d").write_bytes(PAIR[1])
    with contextlib.suppress(BergmError):
        assert read_network(file, network=1).n_nodes > 0
