"""statnet objects written here, with the traits that the public ones lack."""

from pathlib import Path

import numpy as np
import pytest
import rdata
from network_support import pairs, ties

from bergm_jax import statistics
from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.io.read import read_network
from bergm_jax.network.network import Network, parts_of, stored_constraints
from bergm_jax.network.serial import from_arrays, to_arrays
from bergm_jax.terms.arguments import Promise
from bergm_jax.terms.covariates import covariate
from bergm_jax.terms.registry import TermContext

FILES = Path(__file__).with_name("files")


def statnet(edges, missing=(), **settings):
    listed = [(pair, False) for pair in edges] + [(pair, True) for pair in missing]
    return {
        "mel": [{"inl": j, "outl": i, "atl": {"na": na}} for (i, j), na in listed] + [None],
        "gal": {"n": 3, "directed": True, "hyper": False, "bipartite": False, **settings},
        "val": [{"na": False, "vertex.names": name, "age": 30.0 + age} for age, name in enumerate("abc")],
    }


def test_missing_ties_attributes_and_matrices(tmp_path):
    distance = np.arange(9.0).reshape(3, 3)
    rdata.write_rds(tmp_path / "x.rds", statnet([(1, 2)], [(3, 1)], dist=distance))
    network = read_network(tmp_path / "x.rds")
    assert (ties(network), ties(network, "missing")) == (pairs("ab"), pairs("ca"))
    assert network.nodes["age"].tolist() == [30, 31, 32]
    np.testing.assert_array_equal(network.covariates["dist"], distance)

    (tmp_path / "nodes.csv").write_text("id\nc\na\nb\n")
    reordered = read_network(tmp_path / "x.rds", tmp_path / "nodes.csv")
    np.testing.assert_array_equal(reordered.covariates["dist"], [[8, 6, 7], [2, 0, 1], [5, 3, 4]])


@pytest.mark.parametrize("file_format", ["xdr", "ascii"])
def test_two_modes(tmp_path, file_format):
    rdata.write_rda(
        tmp_path / "x.rda", {"x": statnet([(1, 3)], directed=False, bipartite=1)}, file_format=file_format
    )
    assert read_network(tmp_path / "x.rda").modes.tolist() == [1, 2, 2]


def test_other_objects_and_damage(tmp_path, read):
    rdata.write_rda(tmp_path / "x.rda", {"ages": np.arange(3.0)}, compression=None)
    with pytest.raises(BergmError, match=r"None of the R objects 'ages'"):
        read_network(tmp_path / "x.rda")
    with pytest.raises(BergmError, match="damaged"):
        read((tmp_path / "x.rda").read_bytes()[:40])


def test_what_ergm_stores_in_a_network():
    """The file is from R: see tests/io/files/make.R."""
    network = read_network(FILES / "constrained.rda", weight=False)
    assert stored_constraints(network) == (
        'bd(maxout = 2, minin = -1) + blocks(~g == "a" & !(x[1] %in% 1:3), levels2 = c(TRUE, NA, 0.5)) '
        '- Dyads(fix = ~nodematch("g"))'
    )
    for each in (network, from_arrays(*to_arrays(network)), network.subgraph(["oak", "elm", "ash"])):
        assert stored_constraints(each) == stored_constraints(Network(each)) == stored_constraints(network)
        assert parts_of(each).tie_values["years"].tolist()[:3] == [1, 2, 3]
        assert covariate(TermContext.of(each), Promise("kin", lambda: None), "closeness")[1][
            1, :3
        ].tolist() == [
            0.5,
            0,
            0.25,
        ]
    with pytest.warns(BergmWarning, match="closeness"):
        assert covariate(TermContext.of(network), Promise("kin", lambda: None))[1].sum() == 6


OAKS = {("oak", "elm"), ("ash", "oak"), ("ash", "elm")}


@pytest.mark.parametrize(
    "name", ["m", "logical", "columns", "waves[,,spring]", "frame", "sparse", "ls[[2]]", "ties", "tb"]
)
def test_matrices_and_data_frames(name):
    network = read_network(FILES / "workspace.rda", network=name, directed=True, threshold=1)
    assert (ties(network), ties(network, "missing")) == (OAKS, {("elm", "ash")})


def test_other_objects_of_a_workspace():
    file = FILES / "workspace.rda"
    assert ties(read_network(file, network="plain")) == pairs("12 31 32")
    assert ties(read_network(file, network="numbered", directed=True)) == pairs("12 31 32")
    assert ties(read_network(file, network="sym")) == pairs("12")
    assert ties(read_network(file, network="ends", directed=True)) == OAKS
    assert read_network(file, network="m", nodes_sheet="rn", directed=True).nodes.loc["oak", "age"] == 50
    assert (
        read_network(file, network="ends", nodes_sheet="people", directed=True).nodes.loc["oak", "age"] == 50
    )
    with pytest.raises(BergmError, match=r"'m', 'plain'.*network="):
        read_network(file)


def test_the_only_network_is_taken_before_a_matrix(tmp_path):
    rdata.write_rda(tmp_path / "x.rda", {"km": np.ones((3, 3)), "net": statnet([(1, 2)])})
    assert (
        ties(read_network(tmp_path / "x.rda"))
        == ties(read_network(tmp_path / "x.rda", network=1))
        == pairs("ab")
    )


def test_a_factor_and_a_stored_network_are_counted_as_in_ergm():
    """The values are those of ergm 4.12, which numbers a factor's levels in the names."""
    found = statistics(
        read_network(FILES / "factor.rds"),
        'nodefactor("rank") + nodemix("rank", levels2=2) + edgecov("kin", "closeness")',
    )
    names = ["nodefactor.rank.mid", "nodefactor.rank.high", "mix.rank.low.mid", "edgecov.kin.closeness"]
    assert list(found.items()) == list(zip(names, [3, 2, 2, 0.75], strict=True))
