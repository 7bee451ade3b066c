"""`bergm_many` of networks that have names, or that differ in their levels."""

import numpy as np
import pandas as pd
import pytest
from run_support import QUICK, assert_same, many, network, networks

import bergm_jax as bj
from bergm_jax.errors import held_warnings

FORMULA = 'edges + nodefactor("kind")'
B, C = "nodefactor.kind.b", "nodefactor.kind.c"


def of_kinds(**kinds):
    return {name: network().with_attributes(kind=list(each)) for name, each in kinds.items()}


def study(nets, formula=FORMULA, **arguments):
    with held_warnings():
        return bj.bergm_many(nets, formula, **{"target_ess": 100, "seed": 1} | arguments)


@pytest.mark.parametrize("names", [["north", "south"], [2001, 2005], [1, 0]])
def test_a_set_keeps_its_names_and_its_positions(names):
    data = bj.Networks(dict(zip(names, networks(2), strict=True)))
    fits = many(data, "edges")
    assert fits.labels == names == list(fits.summary().index.get_level_values("network"))
    assert [fits[k].network for k in (0, 1)] == [data[0], data[1]]
    if 0 not in names:
        assert fits[names[1]] is fits[1]


def test_a_set_without_names_goes_by_position():
    assert many(bj.Networks(networks(2)), "edges").labels == [0, 1]


@pytest.mark.parametrize("wrap", [lambda net: [net], lambda net: {"a": net}, lambda net: ([net],)])
def test_a_nested_list_is_called_so(wrap):
    with pytest.raises(bj.BergmError, match="nested") as error:
        many(list(map(wrap, networks(2))))
    assert "bergm_many" not in str(error.value)


def test_names_that_are_tuples_become_levels_and_stay_whole_in_a_column():
    table = many({(7, k): network(k) for k in range(2)}, "edges").summary()
    assert table.to_csv().startswith("level_0,level_1,parameter,mean") and "\n7,1,edges," in table.to_csv()
    assert table.reset_index()["network"].tolist() == [(7, 0), (7, 1)]
    assert table.loc[(7, 1)].index.tolist() == ["edges"]


@pytest.mark.parametrize("as_table", [False, True])
def test_a_prior_by_name_serves_the_networks_that_have_the_level(as_table):
    mean, spread = {B: 3.0, C: -3.0}, {"prior_sd": {B: 0.01, C: 0.01}}
    if as_table:
        mean, spread = pd.Series(mean), {"prior_cov": pd.DataFrame(1e-4 * np.eye(2), [B, C], [B, C])}
    fits = study(of_kinds(both="abcabca", no_b="acacaca", no_c="abababa"), prior_mean=mean, **spread)
    assert not fits.errors and not any("differ" in each for each in fits.warnings)
    means = fits.summary()["mean"].unstack()
    np.testing.assert_allclose(means[[B, C]], [[3, -3], [np.nan, -3], [3, np.nan]], atol=0.01)
    with held_warnings():
        frame = bj.table(fits).to_frame()
    assert np.isnan(frame.loc[B, "no_b"]) and frame.loc[C, "no_b"] == pytest.approx(-3, abs=0.01)


def test_offsets_by_name_do_too_and_a_name_that_none_has_is_refused():
    nets, offsets = of_kinds(both="abcabca", no_b="acacaca"), {f"offset({B})": 1, f"offset({C})": -1}
    assert not study(nets, 'edges + offset(nodefactor("kind"))', offset_coef=offsets).errors
    with pytest.raises(bj.BergmError, match=r"nodefactor\.kind\.d"):
        study(nets, prior_mean={"nodefactor.kind.d": 1})


def test_a_name_or_a_position_with_two_meanings_is_warned_of():
    fits = study(of_kinds(one="abababa", two="abababb", no_a="bcbcbcb"))
    assert "differ in their baselines" in fits.warnings[0] and "In 'no_a'" in fits.warnings[0]
    fits = study(of_kinds(no_b="acacaca", no_c="abababa"), prior_mean=[0, 1])
    assert "entries of prior_mean went to other coefficients" in fits.warnings[0]


def test_a_study_of_sets_with_varying_coefficients_resumes(tmp_path):
    arguments = QUICK | {"varying": "edges", "checkpoint": tmp_path / "study.nc"}
    first, second = (study([bj.Networks(networks(3))], "edges", **arguments) for _ in range(2))
    assert_same(second[0], first[0])
