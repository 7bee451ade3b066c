"""The forms that R scripts use, through the public functions."""

import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from enumeration import adjacency, all_dyads, every_graph, posterior, same
from support import shared
from terms.helpers import people

import bergm_jax as bj
from bergm_jax.model.assembly import bind

CLUBS = {
    **{"gender_terms": [1, 6], "grade_terms": [6, 7, 8, 10, 11, 12, 13, 14, 18, 19, 24]},
    **{"offset_coefs_gender": [-10] * 2, "offset_coefs_grade": [-10] * 11},
}


@pytest.mark.parametrize("name", ["caviar", "chemnet", "climate", "clubs", "kwl_post", "tobacco"])
def test_an_authors_formula_has_ergms_statistics(name):
    case, network, model, _ = runpy.run_path(str(shared("analyses", "analyses.py")))["load"](name)
    found = bj.statistics(network, case["authors_formula"], covariates=model["covariates"] | CLUBS)
    names = [name.removeprefix("offset(").removesuffix(")") for name in case["observed"]]
    assert list(found.index.str.replace("popularity", "1.5")) == names + ["degcor"] * (name == "caviar")
    np.testing.assert_allclose(found[: len(names)], list(case["observed"].values()), rtol=1e-8)


def test_a_stated_offset_has_ergms_estimate():
    nodes = pd.DataFrame({"id": range(1, 8), "kind": list("pppqqrs")})
    ties = [(1, 2), (1, 3), (2, 4), (3, 6), (4, 5), (5, 7), (6, 7), (1, 7)]
    fit = bj.mple(bj.Network.from_edges(ties, True, nodes), 'edges + Offset(~nodematch("kind"), coef=1.5)')
    assert fit.coef.to_dict() == pytest.approx({"edges": -1.8377}, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*edges:bergm_jax.BergmWarning")
def test_a_fit_with_operators_has_the_exact_posterior_and_opens_again(tmp_path):
    team, age = np.array(list("aaab")), np.array([1.0, 4, 2, 3])
    matrix = adjacency(4, [(0, 1), (1, 0), (1, 2), (2, 3), (3, 1), (0, 2)], True)
    graphs = every_graph(matrix, all_dyads(4, True), True)

    def counted(y):
        either, within = np.maximum(y, y.swapaxes(1, 2)), y * same(team)
        stars = (either.sum(axis=1) * (either.sum(axis=1) - 1) / 2).sum(axis=1)
        ranges = np.where(y, age, 0).max(axis=2) - np.where(y, age, 9).min(axis=2)
        mutual = (within * within.swapaxes(1, 2)).sum(axis=(1, 2)) / 2
        return np.column_stack([0.25 * stars + mutual, np.maximum(ranges, 0).sum(axis=1)])

    formula = """Sum(list(weight ~ Symmetrize(~kstar(2)), ~F(~mutual, ~nodematch("team"))), "shapes")
        + nodeocovrange("age")"""
    network = bj.Network(matrix, True, pd.DataFrame({"team": team, "age": age}))
    fit = bj.bergm(network, formula, covariates={"weight": 0.25}, prior_sd=1, seed=1)
    assert fit.settings["proposals"] > 0
    mean, sd, _ = posterior(counted(graphs), counted(matrix[None])[0], 1.0)
    # A fit aims at the error of 1,000 independent draws, 0.03 SD, and these are four of those.
    np.testing.assert_array_less(np.abs(fit.coef - mean) / sd, 0.13)
    np.testing.assert_allclose(fit.draws.std(axis=(0, 1)), sd, rtol=0.1)
    fit.save(tmp_path / "fit.nc")
    simulated = bj.load(tmp_path / "fit.nc").simulate(3, seed=1)
    expected = counted(np.array([each.to_numpy() for each in simulated.networks]))
    np.testing.assert_allclose(simulated.stats.reshape(-1, 2), expected, atol=1e-4)


def test_the_summary_says_which_levels_a_position_picked(fit_of):
    network = people(band=["8", "10", "9", "10", "8", "9"])
    fit = fit_of(network, 'nodematch("band", levels=1) + nodematch("grade", levels=1)', [0, 0], 1)
    assert [line for line in str(fit.summary()).splitlines() if "picks" in line] == [
        """nodematch("band", levels=1) picks '10' by position among the sorted levels."""
    ]


def test_a_name_that_was_spelt_otherwise_is_still_a_key(fit_of, tmp_path):
    formula = "edges + concurrent('team', 1) + nodecov(~age**2)"
    old, new = "concurrent.team.blue", "concurrent.teamblue"
    fit = fit_of(people(), formula, [1, 2, 3], 0.01, prior={"prior_mean": {old: 7}})
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bj.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert each.names == list(each.summary().index) == ["edges", new, "nodecov.age^2"]
        assert each.coef[old] == each.summary().loc[old, "mean"] == pytest.approx(2, abs=0.01)
        assert each.summary()["mean"][["nodecov.age**2", "edges"]].round().tolist() == [3, 1]
        assert each.odds_ratios().loc[old, "odds_ratio"] == pytest.approx(np.exp(2), rel=0.01)
        assert f"{new} ~ Normal(7, 10)" in str(each.summary())
    assert len(fit.plot(parameters=old).axes) == len(fit.plot(parameters=new).axes)
    assert bj.statistics(people(), formula)[old] == 2
    assert bind(people(), f"offset({formula[8:29]})", offset_coef={f"offset({old})": 4}).offset_coef == (4,)


def test_an_interaction_of_the_first_release_simulates_as_it_did(tmp_path):
    """Its parameters, and the levels of `band`, came in another order than ergm's."""
    fit = bj.load(shared("released", "7df94f3", "fit-interaction.nc"))
    fit.save(tmp_path / "again.nc")
    nodes = fit.network.nodes
    for each in (fit, bj.load(tmp_path / "again.nc")):
        assert each.names[1:] == [
            f"nodecov.{x}:nodefactor.band.{band}" for x in "xz" for band in ("<20", ">30")
        ]
        values = [np.ones((34, 34))] + [
            np.add.outer(*[nodes[x].to_numpy()] * 2)
            * np.add.outer(*[1.0 * (nodes["band"] == band).to_numpy()] * 2)
            for x in "xz"
            for band in ("<20", ">30")
        ]
        values = np.stack(values, axis=-1)[np.triu_indices(34, 1)]
        expected = (1 / (1 + np.exp(-each.draws.reshape(-1, 5) @ values.T)) @ values).mean(axis=0)
        stats = each.simulate(200, seed=1).stats.reshape(-1, 5)
        np.testing.assert_array_less(np.abs(stats.mean(axis=0) - expected), 4 * stats.std(axis=0) / 200**0.5)
