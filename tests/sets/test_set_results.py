"""What follows from given draws for a set, against closed forms."""

import re

import enumeration
import numpy as np
import pytest
from scipy.special import expit, softmax
from sets_support import FOLDER, reference_set
from support import ROOT, shared

import bergm_jax as bj
from bergm_jax.cli import main
from bergm_jax.model.population import Varying


def n_dyads(network):
    return network.n_nodes * (network.n_nodes - 1) / (1 if network.directed else 2)


@pytest.fixture(scope="module")
def varying_fit(fit_of):
    """Three rooms, whose log odds of a tie are -3, -1 and 0, the population's being -1 with an SD of 0.5."""
    deviations = np.broadcast_to([[-2.0], [0], [1]], (2, 50, 3, 1))
    draws = np.broadcast_to([-1, 0.5], (2, 50, 2))
    fit = fit_of(
        reference_set("rooms")[:3], "edges", 0, draws=draws, _varying=Varying((0,), False, deviations)
    )
    return fit, expit([-3, -1, 0]), np.array([n_dyads(each) for each in fit.network])


def test_a_networks_coefficients_add_up_its_row_of_the_linear_model(fit_of):
    teams = reference_set("teams")
    table = fit_of(teams, "N(~edges, ~budget) + triangle", [1, 2, 3]).by_network()
    np.testing.assert_allclose(table["mean"].unstack()["edges"], 1 + 2 * teams.attributes["budget"])
    assert [ax.get_title() for ax in table.plot().axes if ax.get_visible()] == ["edges"]


def test_effects_and_predictions_use_each_networks_own_coefficients(varying_fit):
    fit, chances, dyads = varying_fit
    expected = dyads @ (np.array([-3, -1, 0]) * chances * (1 - chances)) / dyads.sum()
    assert fit.marginal_effects()["mean"].to_dict() == {"edges": pytest.approx(expected)}
    for table in (fit.predict(), fit.conditional_probabilities()):
        np.testing.assert_allclose(table["mean"], np.repeat(chances, dyads.astype(int)))
    assert fit.predict([(2, 1, 3), (4, 5)]).index.tolist() == [(1, 4, 5), (2, 1, 3), (2, 4, 5), (3, 4, 5)]
    with pytest.raises(bj.BergmError, match="which no modelled network has"):
        fit.predict([(9, 1, 2)])


def test_new_networks_draw_their_coefficients_from_the_population(varying_fit):
    new = bj.Networks({"new": bj.Network(np.zeros((4, 4)), directed=True)})
    row = varying_fit[0].predict(nodes=new, prob=0.5, seed=1).iloc[0]
    # The quartiles of 100 draws err by 0.14 SD.
    np.testing.assert_allclose(
        np.log(row[1:] / (1 - row[1:])), -1 + 0.5 * np.array([-0.674, 0.674]), atol=0.28
    )


def test_small_networks_are_predicted_by_enumeration_for_other_attributes_too(fit_of):
    data = bj.Networks([each for each in reference_set("teams") if each.n_nodes == 5][:2])
    fit = fit_of(data, 'edges + nodematch("role") + gwesp(0.5, fixed=TRUE)', [-1, 1, 0.4])
    graphs, roles = (
        enumeration.every_graph(np.zeros((5, 5)), enumeration.all_dyads(5, False), False),
        list("aabba"),
    )
    energies = enumeration.over_ties(graphs, enumeration.same(roles) - 1.0, False) + 0.4 * enumeration.gwesp(
        graphs, 0.5, False
    )
    expected = np.tensordot(softmax(energies), graphs, 1)[np.triu_indices(5, 1)]
    np.testing.assert_allclose(fit.predict(nodes={"role": roles})["mean"], np.tile(expected, 2))


def test_goodness_of_fit_is_pooled_and_finds_the_networks_that_fit_badly(varying_fit):
    fit, chances, dyads = varying_fit
    gof = bj.bgof(fit, 100, functions={"count": lambda network: network.n_edges}, seed=1)
    table = gof.by_network()
    assert table["ties"].tolist() == [each.n_edges for each in fit.network]
    assert (np.abs(table["expected_ties"] - dyads * chances) < 4.5 * np.sqrt(dyads * chances / 100)).all()
    assert table["p_value"][1] < 0.02 and gof.observed["count"] == table["ties"].sum()
    for key in ("odegree", "triadcensus"):
        own = [gof.of_network(name).observed[key] for name in fit.network.names]
        assert sum(each[:3] for each in own).tolist() == gof.observed[key][:3].tolist()


def test_each_transition_is_checked_given_the_observed_wave_before_it(fit_of):
    waves = reference_set("waves40")
    gof = bj.bgof(fit_of(waves, "Form(~edges) + Persist(~edges)", [-3, 1]), 100, keys="change", seed=1)
    for before, name, after in zip(waves, waves.names[1:], waves[1:], strict=False):
        own, kept = gof.of_network(name), (before.to_numpy() * after.to_numpy()).sum() / 2
        assert own.observed["change"].tolist() == [after.n_edges - kept, kept, before.n_edges - kept]
        expected = np.array([(780 - before.n_edges) * expit(-3), *(before.n_edges * expit([1, -1]))])
        assert (np.abs(own.simulated["change"].mean(axis=0) - expected) < 4.5 * np.sqrt(expected / 100)).all()


def test_weights_are_checked_on_whole_stacks(fit_of):
    layers = reference_set("weighted7")
    gof = bj.bgof(fit_of(layers, "edges", [1]), 200, seed=1)
    weights = layers.to_numpy().astype(int)
    assert gof.observed["weight"].tolist() == (np.bincount(weights.ravel())[1:] / 2).tolist()
    assert np.trim_zeros(gof.observed["strength"], "b").tolist() == np.bincount(weights.sum(axis=0)).tolist()
    expected = -np.diff(21 * expit(1) ** np.array([1, 2, 3]), append=0)
    assert (np.abs(gof.simulated["weight"].mean(axis=0) - expected) < 4.5 * np.sqrt(expected / 200)).all()


def test_a_forecast_goes_on_from_the_last_wave_along_the_trend(fit_of):
    waves = reference_set("waves40")
    forecast = fit_of(waves, "Form(~edges, ~.Time) + Persist(~edges)", [-5, 0.5, 1]).forecast(2, 100, seed=1)
    ties, table = waves[-1].n_edges, forecast.by_wave()
    for time, (_, row) in zip((4, 5), table.iterrows(), strict=True):
        ties = ties * expit(1) + (780 - ties) * expit(-5 + 0.5 * time)
        assert abs(row["mean"] - ties) < 4.5 * row["sd"] / 10
    assert forecast.networks[0][:4] == waves and forecast.networks[0].times == [0, 1, 2, 3, 4, 5]
    np.testing.assert_allclose(
        forecast.tie_probabilities().groupby("wave").sum()["probability"], table["mean"]
    )
    with pytest.raises(bj.BergmError, match="no estimate of"):
        fit_of(waves, "Form(~edges, ~factor(.Time))", 0).forecast()
    with pytest.raises(bj.BergmError, match="continues a series"):
        fit_of(reference_set("teams"), "edges", 0).forecast()


def test_a_dyad_is_held_out_of_its_own_wave_and_stays_in_the_past_of_the_next():
    waves = reference_set("waves40")
    scores = [
        bj.cross_validate(waves, each, 2, target_ess=1000, seed=1)
        for each in ("Form(~edges) + Persist(~edges)", "edges")
    ]
    table = scores[0].predictions
    before = np.concatenate([each.to_numpy()[np.triu_indices(40, 1)] for each in waves[:-1]])
    for (fold, was_tied), own in table.groupby(["fold", before]):
        others = table["observed"][(table["fold"] != fold) & (before == was_tied)]
        # The posterior mean of a share, to within a tenth of its SD and the pull of the prior.
        assert own["probability"].to_numpy() == pytest.approx(others.mean(), abs=0.2 * others.sem())
    assert table.index.names == ["wave", "source", "target"]
    assert bj.compare(scores).iloc[1]["log_score"] < scores[0].log_score


def test_a_table_counts_networks_waves_and_layers(fit_of, varying_fit):
    fits = [varying_fit[0], *(fit_of(reference_set(name), "edges", 0) for name in ("waves40", "weighted7"))]
    frame = bj.table(fits).to_frame()[["Model 1", "Model 2", "Model 3"]]
    assert np.diag(frame.loc[["Networks", "Waves", "Layers"]]).tolist() == [3, 4, 3]
    assert frame.loc["Nodes"].tolist()[1:] == [40, 7] and frame.loc["sd(edges)"].iloc[0] == 0.5


def test_the_command_line_fits_varying_coefficients_and_reports_each_network(tmp_path):
    edges, nodes = (str(FOLDER / f"rooms.{part}.csv") for part in ("edges", "nodes"))
    words = [
        "--by",
        "network",
        "--directed",
        "--formula",
        "edges",
        "--varying",
        "edges",
        "--gof",
        "3",
        "--no-cache",
    ]
    assert main(["fit", edges, "--nodes", nodes, *words, "--seed", "1", "--out", str(tmp_path)]) == 0
    assert "sd(edges)" in (tmp_path / "summary.csv").read_text()
    for name in ("by_network.csv", "gof_by_network.csv"):
        assert len((tmp_path / name).read_text().splitlines()) == 1 + 6


@pytest.mark.filterwarnings("ignore:.*self-loop")
def test_knecht_is_read_and_fitted_as_the_manual_says(monkeypatch):
    monkeypatch.chdir(shared("data", "sets"))
    (code,), names = (
        re.findall(r"^```py\n(.*?)^```", (ROOT / "docs" / "sets.md").read_text("utf-8"), re.M | re.S),
        {"bj": bj},
    )
    exec(code.replace("seed=1", "target_ess=100, seed=1"), names)
    assert [(each.n_nodes, each.n_missing) for each in names["waves"]] == [
        (26, 0),
        (26, 25),
        (25, 48),
        (25, 0),
    ]
    assert (names["fit"].summary().loc[["mutual", "memory.stability"], "2.5%"] > 0).all()
    assert names["fit"].tie_probabilities().groupby("wave").size().to_dict() == {"t2": 25, "t3": 48}
