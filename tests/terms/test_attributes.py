"""Attributes, levels and covariates as people really have them."""

import io
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from terms.helpers import PEOPLE, meaning, names, people, statistics, two_mode

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.graph.storage import pack
from bergm_jax.model.binding import bind_formula
from bergm_jax.network.network import Network
from bergm_jax.terms.arguments import Promise
from bergm_jax.terms.covariates import covariate
from bergm_jax.terms.evaluate import change_of
from bergm_jax.terms.registry import TermContext

pytestmark = pytest.mark.usefixtures("unoptimised")

IDS = PEOPLE["id"].tolist()
DIST = pd.DataFrame(np.arange(36.0).reshape(6, 6), IDS, IDS)


def aligned(network, matrix):
    return covariate(TermContext.of(network, {"x": matrix}), Promise("x", lambda: None))[1]


@pytest.mark.parametrize("formula", ["nodematch('x')", "nodecov('x')", "absdiff(~x * 2)", "degree(1, 'x')"])
@pytest.mark.parametrize(
    "column",
    [
        [1, np.nan, 2, 1, np.nan, 2],
        ["1", None, "2", "1", " ", "2"],
        pd.array([1, None, 2, 1, None, 2], "Int64"),
        pd.array([True, None, False, True, None, True], "boolean"),
        pd.Categorical(["1", None, "2", "1", None, "2"]),
    ],
    ids=["float", "text", "Int64", "boolean", "category"],
)
def test_an_empty_cell_matters_only_in_an_attribute_that_is_used(formula, column):
    with pytest.raises(BergmError, match="'x' is empty for nodes 'bo', 'ed'"):
        bind_formula(people(x=column), formula)
    assert names(people(x=column), "nodecov('age')") == ["nodecov.age"]


def test_two_mode_terms_look_at_their_own_mode_only():
    network = two_mode(size=[3, None, None, 5, None, 7], kind=[None, "u", "v", None, "v", None])
    assert statistics(network, "b1cov('size') + b2factor('kind') + b2nodematch('kind') + b1degree(0)") == {
        "b1cov.size": 16,
        "b2factor.kind.v": 3,
        "b2nodematch.kind": 1,
        "b1degree0": 1,
    }
    with pytest.raises(BergmError, match="'size' is empty for nodes 'bo', 'cy', 'ed'"):
        bind_formula(network, "b2cov('size')")


def test_b1degree_0_counts_mode_1_only():
    network = Network([[1, 0, 0, 0], [0, 0, 0, 0]])
    assert statistics(network, "b1degree(0) + b2degree(0)") == {"b1degree0": 1, "b2degree0": 3}


@pytest.mark.parametrize("dtype", [None, int, float])
def test_levels_that_are_numbers_sort_as_numbers(dtype):
    column = pd.read_csv(io.StringIO("x\n10\n9\n8\n7\n10\n9"), dtype=dtype)["x"]
    (named,) = bind_formula(people(x=column), "nodefactor('x')").terms
    assert named.names == ("nodefactor.x.8", "nodefactor.x.9", "nodefactor.x.10")
    assert named.note == "nodefactor.x leaves out '7' as the baseline."


@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (["b", "Z", "a", "é", "B", "f"], ["a", "b", "B", "é", "f", "Z"]),
        (["8", "9", "10"] * 2, ["10", "8", "9"]),
        (["a+", "a_b", "a b", "a-", "<5", "1"], ["<5", "1", "a b", "a_b", "a-", "a+"]),
        (["ê", "è", "é", "æ", "af", "ae"], ["ae", "æ", "af", "é", "è", "ê"]),
        ([True, False] * 3, ["FALSE", "TRUE"]),
        (pd.Categorical(["low", "high"] * 3, ["low", "mid", "high"], ordered=True), ["low", "high"]),
        ([0.1 + 0.2, 0.3, 1e5] * 2, ["0.3", "1e+05"]),
    ],
)
def test_levels_sort_and_print_as_in_r(column, levels):
    assert names(people(x=column), "nodefactor('x', levels=TRUE)") == [f"nodefactor.x.{v}" for v in levels]


def test_numbers_in_levels_are_positions_unless_marked_as_values():
    assert names(people(), "nodefactor('grade', levels=c(1, 3))") == [
        "nodefactor.grade.8",
        "nodefactor.grade.10",
    ]
    assert meaning(people(), "nodefactor('grade', levels=I(c(11, 9)))") == meaning(
        people(), "nodefactor('grade', levels=c(4, 2))"
    )


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ("c(9, 11)", "9 is out of range. To choose by value, write I(c(9, 11))"),
        ("-5", "-5 is out of range"),
        ("I(12)", "'12', which no node has"),
        ("c(1, -2)", "mixes positive and negative"),
        ("I(Inf)", "which no node has"),
        ("c(1, 1)", "twice"),
        ("FALSE", "No level of 'grade' is left"),
        ("c(TRUE, NA)", "NA is out of range"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_bad_levels(levels, message):
    with pytest.raises(BergmError, match=re.escape(message)):
        bind_formula(people(), f"nodefactor('grade', levels={levels})")


def test_crossed_levels_that_read_alike_are_refused():
    network = people(x=["a.b", "a", "c", "d", "e", "f"], y=["c", "b.c", "c", "d", "e", "f"])
    with pytest.raises(BergmError, match=r"both read 'a\.b\.c'"):
        bind_formula(network, "nodematch(c('x', 'y'))")


def test_the_last_nodes_count_though_they_have_no_ties():
    assert statistics(people(), "isolates + density") == {"isolates": 1, "density": pytest.approx(5 / 15)}


@pytest.mark.quick
def test_shared_partners_have_no_cutoff_and_decay_0_works():
    network, weight = Network(1 - np.eye(50)), np.exp(3) * (1 - (1 - np.exp(-3)) ** 48)
    formula = "gwesp(3, TRUE) + gwdsp(3, TRUE) + gwesp(0, TRUE) + gwdegree(0, TRUE) + gwesp(800, TRUE)"
    expected = [1225 * weight, 1225 * weight, 1225, 50, 1225 * 48]
    assert list(statistics(network, formula).values()) == pytest.approx(expected, rel=1e-12)


def test_small_differences_between_large_values_survive_32_bits():
    network = people(x=1.7e9 + np.arange(6.0))
    terms = [
        t.term for t in bind_formula(network, "absdiff('x') + smalldiff('x', 1) + absdiffcat('x')").terms
    ]
    change = change_of(terms, pack(network.edges, 6, False, "bits"), np.int32(0), np.int32(2), np.float32)
    assert change.tolist() == [2, 0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    "given",
    [DIST, DIST.iloc[::-1, [2, 0, 1, 5, 4, 3]], DIST.to_numpy().tolist(), scipy.sparse.csr_array(DIST)],
    ids=["frame", "shuffled", "lists", "sparse"],
)
def test_a_covariate_is_aligned_by_label(given):
    np.testing.assert_array_equal(aligned(people(True), given), DIST * (1 - np.eye(6)))


def test_labels_from_a_csv_header_match_numeric_ids():
    network = Network.from_edges([(1, 2), (2, 3)], True)
    given = pd.read_csv(io.StringIO(",3,2,1\n3,,1,2\n2,3,,4\n1,5,6,"), index_col=0)
    assert aligned(network, given).tolist() == [[0, 6, 5], [4, 0, 3], [2, 1, 0]]


def test_a_network_or_graph_can_be_a_covariate():
    graph = nx.Graph([("ed", "di"), ("flo", "ann"), ("cy", "bo")])
    assert statistics(people(), "edgecov(x)", {"x": graph}) == {"edgecov.x": 2}
    np.testing.assert_array_equal(aligned(people(), people()), people().to_numpy())


def test_a_two_mode_covariate_may_be_rectangular_or_square():
    expected = DIST.loc[["ann", "di", "flo"], ["bo", "cy", "ed"]]
    for given in (expected.iloc[::-1], expected.to_numpy(), DIST, DIST.to_numpy()):
        np.testing.assert_array_equal(aligned(two_mode(), given), expected)


def test_an_asymmetric_covariate_of_undirected_ties_warns():
    with pytest.warns(BergmWarning, match="upper triangle"):
        assert aligned(people(), DIST)[1, 0] == DIST.iloc[0, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones((5, 6)), "has shape (5, 6), but needs (6, 6)"),
        (np.ones(6), "has shape (6,), but needs (6, 6)"),
        (DIST.rename(index={"bo": "ann"}), "repeats the row labels 'ann'"),
        (DIST.drop(columns="cy"), "no column for the nodes 'cy'"),
        (DIST.reset_index(drop=True), "pass .to_numpy()"),
        (DIST.replace(8.0, np.nan), "is NA for the nodes 'bo', 'cy'"),
        (np.ma.masked_equal(DIST.to_numpy(), 8), "is NA for the nodes 'bo', 'cy'"),
        (DIST.replace(8.0, -np.inf), "is -Inf for the nodes 'bo', 'cy'"),
        (DIST * 1e40, "would pass 1e+30"),
        (np.full((6, 6), "far"), "matrix of numbers"),
        ([[1, 2], [3]], "matrix of numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_covariate_is_refused(given, message):
    with pytest.raises(BergmError, match=re.escape(message)):
        aligned(people(True), given)
