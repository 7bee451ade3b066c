import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from network_support import pairs, seeded, ties

from bergm_jax.errors import BergmError, BergmWarning

VERTICES = '*Vertices 3\n1 "a" 0.1 0.2 ellipse\n2 b\n3 "c"\n'
LABELS = "labels:\na,b,c\ndata:\n"

DIRECTED = [
    VERTICES + "*Arcs\n1 2\n2 3 1 c Blue\n3 2 c Red\n*Edges\n",
    "% a comment\n*Network x\n"
    + VERTICES.upper().replace('"A"', "a").replace("B", "b").replace("C", "c")
    + "*arcslist\n1 2\n2 3\n3 2\n",
    VERTICES + "*Matrix\n0 1 0 0 0\n1\n0 1.0 0\n",
    VERTICES + '*Arcs :1 "likes"\n*Arcs\n1: 1 2\n1: 2 3\n1: 3 2\n',
    "dl n=3\n" + LABELS + "0 1 0\n0 0 1\n0 1 0\n",
    "DL N = 3, FORMAT = FULLMATRIX DIAGONAL ABSENT\n" + LABELS + "1 0\n0 1\n0 1\n",
    "dl n=3 labels embedded data:\na b c\nb 0 0 1\na 0 1 0\nc 0 1 0\n",
    'dl nr=3 nc=3\nrow labels:\n"a"\n"b"\n"c"\ncolumn labels:\na b c\ndata:\n0 1 0 0 0 1 0 1 0\n',
    "dl n=3 format=edgelist1\n" + LABELS + "1 2\n2 3 1\n3 2\n3 1 0\n",
    "dl n 3\nlabels embedded:\nformat = el1\ndata:\na b\nb c\nc b\n",
    "dl n=3 format=nodelist1\nlabels:\na b c\nlabels embedded\ndata:\nA B\nb c\nc b\n",
]
UNDIRECTED = [
    VERTICES + "*Arcs\n*Edges\n1 2\n3 2\n",
    VERTICES + "*Edgeslist\n2 1 3\n",
    "dl n=3 format=lowerhalf\n" + LABELS + "0\n1 0\n0 1 0\n",
    "dl n=3 format=upperhalf diagonal=absent\n" + LABELS + "1 0\n1\n",
    "dl n=3 format=nodelist1\n" + LABELS + "1 2\n2 1 3\n3 2\n",
]
TWO_MODE = [
    "*Vertices 3 1\n1 a\n2 x\n3 y\n*Edges\n1 3\n",
    "*Vertices 3 1\n1 a\n2 x\n3 y\n*Matrix\n0 1\n",
    "dl nr=1 nc=2\nrow labels:\na\ncol labels:\nx y\ndata:\n0 1\n",
    "dl nr=1 nc=2 format=edgelist2\nrow labels embedded\ncol labels:\nx y\ndata:\na 2\n",
]
SEVERAL = [
    VERTICES + '*Arcs :1 "one"\n1 2\n*Arcs :2 "two"\n2 3\n',
    f"*Network one\n{VERTICES}*Arcs\n1 2\n*Network two\n{VERTICES}*Arcs\n2 3\n",
    "dl n=3 nm=2\nmatrix labels:\none two\n" + LABELS + "0 1 0 0 0 0 0 0 0\n0 0 0 0 0 1 0 0 0\n",
    "dl n=3 nm=2 format=edgelist1\nlevel labels:\none\ntwo\n" + LABELS + "1 2\n!\n2 3\n",
]
PROJECT = (
    VERTICES + "*Edges\n1 2\n*Partition sex.clu\n*Vertices 3\n1\n2\n1\n*Vector age\n*Vertices 3\n1.5\n2\n3\n"
)


@pytest.mark.quick
@pytest.mark.parametrize("text", DIRECTED + UNDIRECTED)
def test_spellings_of_one_network(read, text):
    network = read(text)
    assert (network.ids.tolist(), network.directed) == (["a", "b", "c"], text in DIRECTED)
    assert ties(network) == pairs("ab bc cb" if text in DIRECTED else "ab bc")


@pytest.mark.parametrize("text", TWO_MODE)
def test_two_modes(read, text):
    network = read(text)
    assert (network.ids.tolist(), network.modes.tolist(), ties(network)) == (
        list("axy"),
        [1, 2, 2],
        pairs("ay"),
    )


@pytest.mark.parametrize("text", SEVERAL)
def test_several_networks(read, text):
    with pytest.raises(BergmError, match=r"'one', 'two'.*network="):
        read(text)
    assert ties(read(text, network=1)) == pairs("ab")
    assert ties(read(text, network="two")) == pairs("bc")


def test_partitions_and_vectors_are_attributes(read):
    assert read(PROJECT).nodes.to_dict("list") == {"sex": [1, 2, 1], "age": [1.5, 2, 3]}


def test_edges_among_arcs_go_both_ways(read):
    with pytest.warns(BergmWarning, match="both ways"):
        assert ties(read(VERTICES + "*Arcs\n1 2\n*Edges\n2 3\n")) == pairs("ab bc cb")


def test_repeated_labels_do_not_merge_nodes(read):
    with pytest.warns(BergmWarning, match="numbered"):
        network = read("*Vertices 3\n1 a\n2 a\n3 b\n*Arcs\n2 3\n")
    assert (network.nodes["label"].to_dict(), ties(network)) == ({1: "a", 2: "a", 3: "b"}, pairs("23"))


def test_missing_values_of_dl(read):
    assert ties(read("dl n=3 data:\n0 NA 1\n1.0E+38 0 0\n. 0 0\n", directed=True), "missing") == pairs(
        "12 21 31"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Vertices 2\n*Arcs\n0 1\n", "Line 3 has '0'"),
        ("*Vertices 2\n*Arcs\n1 3\n", "from 1 to 2"),
        ("*Vertices 2\n*Arcs\n1\n", "Line 3"),
        ("*Vertices 2\n*Arcs\n1 2 heavy\n", "'heavy'"),
        ("*Vertices 2\n1 a\n2 b\n1 2\n", "again"),
        ("*Vertices 2\n*Ties\n1 2\n", "no Pajek heading"),
        ('*Vertices 2\n1 "a\n', "unclosed"),
        ("*Vertices 2\n*Matrix\n0 1 1\n", "3 cells"),
        ("*Vertices 2\n*Matrix\n0 2 1 0\n", "threshold="),
        ("*Vertices 99999999999\n", "limit"),
        ("*Vertices 2000000\n*Matrix\n0\n", "1 cells"),
        ("dl n=99999999999 data: 0", "limit"),
        ("dl n=2000000 data: 0", "1 entries"),
        ("dl n=2 nm=99999999999 data: 0 1 1 0", "4 entries"),
        ("dl n=2\n0 1\n1 0\n", "DATA:"),
        ("dl n=2 format=blockmatrix data:", "cannot be read"),
        ("dl n=2 labels: a b c data: 0 1 1 0", "3 labels"),
        ("dl n=2 format=el1 data:\na b\n", "LABELS EMBEDDED"),
        ("dl n=2 format=el1 labels embedded data:\na b\nb c\n", "'c' is one more"),
        ("dl nr=2 nc=2 data: 0 1 1 0", "bipartite="),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(BergmError, match=message):
        read(text)


SAMPLES = [*DIRECTED, *UNDIRECTED, *TWO_MODE, *SEVERAL, PROJECT]
PIECES = sorted(
    {word for sample in SAMPLES for word in sample.split()} | {"\n", "-1", "1e999", '""', "NA", "9" * 30}
)


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SAMPLES))
    kind = "dl" if text.lower().startswith("dl") else "pajek"
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        piece = draw(st.sampled_from(PIECES) | st.text(max_size=3))
        text = text[:start] + piece + text[start + draw(st.integers(0, 8)) :]
    return text, kind


@seeded(250)
@given(damaged(), st.sampled_from([None, 1]))
def test_any_input_gives_a_network_or_a_bergm_error(read, sample, network):
    with contextlib.suppress(BergmError):
        found = read(sample[0], format=sample[1], network=network, quiet=True)
        assert found.ids.is_unique
        assert ((found.edges >= 0) & (found.edges < found.n_nodes)).all()
