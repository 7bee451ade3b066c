"""Files that R wrote, with time, fitted models, functions and covariates: see files/make.R."""

import lzma
from pathlib import Path

import numpy as np
import pytest
import rdata
from network_support import pairs, ties

import bergm_jax as bj
from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.io.r.stream import r_objects

FILES = Path(__file__).with_name("files")
DYNAMIC, FITTED, ASCII = (FILES / name for name in ("dynamic.rds", "fitted.rda", "ascii.rda"))
CLUB = {("elm", "oak"), ("ash", "oak"), ("ash", "fir")}


def test_a_dynamic_network_is_taken_as_by_network_extract():
    with pytest.raises(BergmError, match=r"networkDynamic.*from 0 to 6.*times="):
        bj.read_network(DYNAMIC)
    with pytest.warns(BergmWarning, match="network 4: .*not observed"):
        series = bj.read_network(DYNAMIC, times=[0, 1, 2, 4, 5])
    assert series.times == [0, 1, 2, 4, 5]
    assert [ties(wave) for wave in series] == list(
        map(pairs, ["ab bc ae", "bc cd de ae", "ab ae", "", "ab ae"])
    )
    assert [(wave.n_nodes, wave.n_missing) for wave in series] == [(5, 0), (5, 0), (4, 0), (5, 20), (4, 0)]
    assert [set(wave.nodes["mood"]) for wave in series[1:3]] == [{"low"}, {"high"}]
    assert bj.read_network(DYNAMIC, times=1) == series[1]
    assert ties(bj.read_network(DYNAMIC, times=False)) == pairs("ab bc cd de ae")


def test_the_network_beside_fitted_models_and_functions():
    assert ties(bj.read_network(FITTED)) == ties(bj.read_network(FITTED, network="fit$network")) == CLUB
    assert ties(bj.read_network(ASCII, network="club")) == CLUB


def test_covariates_and_lists_of_them():
    club = bj.read_network(FITTED)
    found = bj.statistics(
        club, "edgecov(km) + edgecov(covs$far)", covariates={"km": FITTED, "covs$far": FITTED}
    )
    assert found.tolist() == [22, 17]  # by ergm, with km in the order of the nodes
    both = bj.statistics(bj.Networks([club, club]), "edgecov(yearly)", covariates={"yearly": str(FITTED)})
    assert both.tolist() == [22 + 44]
    with pytest.raises(BergmError, match=r"no covariate 'miles'.*'km'"):
        bj.statistics(club, "edgecov(miles)", covariates={"miles": FITTED})
    with pytest.raises(BergmError, match="covariates="):
        bj.read_network(FITTED, network="km")


def test_a_wave_that_was_not_observed_stays():
    with pytest.warns(BergmWarning) as caught:
        days = bj.read_network(ASCII, network="days")
    assert "'days$note'" in str(caught[0].message) and "'tue', 'thu' was not observed" in str(
        caught[1].message
    )
    assert [(day.n_edges, day.n_missing) for day in days] == [(3, 0), (0, 6), (3, 0), (0, 6)]


def test_several_objects_by_name():
    chosen = bj.read_network(ASCII, network=["days$wed", "club"])
    assert chosen.names == ["days$wed", "club"] and [ties(each) for each in chosen] == [CLUB, CLUB]


def test_a_factor_keeps_its_order(read):
    rank = read("1,2\n", ASCII, nodes_sheet="people", directed=True).nodes["rank"]
    assert rank.cat.categories.tolist() == ["low", "mid", "high"] and rank[2] == "high"


@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_the_values_are_those_that_another_library_wrote(tmp_path, form):
    texts = ["a b", 'q"\\?', "Zoë", "", "line\nbreak"]
    values = {"x": np.array([0.1, -1e300, np.inf]), "n": np.array([3, -7], np.int32), "t": np.array(texts)}
    rdata.write_rda(tmp_path / "x", values, file_format=form, compression=None)
    found = r_objects((tmp_path / "x").read_bytes())
    assert {name: each.tolist() for name, each in found.items()} == {k: v.tolist() for k, v in values.items()}


def test_a_file_cut_anywhere_is_called_damaged(read):
    whole = lzma.decompress(FITTED.read_bytes())
    for size in np.linspace(30, len(whole) - 1, 12).astype(int):
        with pytest.raises(BergmError, match="damaged"):
            read(whole[:size])
