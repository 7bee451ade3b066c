"""From nodes alone to simulated networks, their fits, and what those recover."""

import datetime
import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from run_support import assert_same, many, network, networks, quietly
from scipy.special import expit
from scipy.stats import norm

import bergm_jax as bj
from bergm_jax.api import workers
from bergm_jax.results.fits import Fits, Unfinished

FORMULA = 'edges + nodematch("team")'
PEOPLE = pd.DataFrame({"team": np.arange(14) % 2})
COEF = np.array([[-1.0, 0.0], [-1.0, 1.5]])


@functools.cache
def simulation(draws=3, batch=True):
    coef = COEF if batch else COEF[0]
    return bj.simulate(PEOPLE, FORMULA, coef, draws, 1, keep_networks=True, directed=False, seed=1)


@functools.cache
def study():
    return many({14: simulation()}, FORMULA, levels=["nodes"])


@pytest.mark.parametrize(
    ("nodes", "kind", "n_dyads"),
    [(14, {"directed": False}, 91), (PEOPLE, {"directed": True}, 182), (PEOPLE, {"bipartite": "team"}, 49)],
)
def test_nodes_alone_give_networks_of_the_right_density(nodes, kind, n_dyads):
    ties, chance = bj.simulate(nodes, "edges", [-1], 200, seed=1, **kind).stats, expit(-1)
    assert abs(ties.mean() - n_dyads * chance) < 4 * np.sqrt(n_dyads * chance * (1 - chance) / ties.size)


@pytest.mark.parametrize(
    ("nodes", "arguments", "message"),
    [
        (14, {"directed": None}, "directed=True or directed=False"),
        (2.5, {}, "whole number from 2"),
        (True, {}, "whole number from 2"),
        (14, {"bipartite": "team"}, "Give a table"),
        (14, {"constraints": "edges"}, "nodes alone have none"),
        (network(), {}, "has its own"),
        (pd.DataFrame({"from": [1, 2, 3], "to": [2, 3, 4]}), {}, "ends of ties"),
        (pd.DataFrame(np.eye(3), list("abc"), list("abc")), {}, "matrix of ties"),
    ],
)
def test_nodes_that_can_be_read_in_two_ways_are_asked_about(nodes, arguments, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.simulate(nodes, "edges", [-1], **{"directed": False} | arguments)


def test_nodes_alone_have_no_observed_network_to_check():
    with pytest.raises(bj.BergmError, match="nodes alone"):
        bj.bgof(simulation())


def test_simulations_go_straight_in():
    fits, flat = study(), [net for part in simulation().networks for net in part]
    assert fits.labels == [(14, row, draw) for row in range(2) for draw in range(3)]
    assert fits.summary().index.names == ["nodes", "batch", "draw", "parameter"]
    assert fits.summary().loc[(14, 1, 2), "mean"].tolist() == pytest.approx(fits[14, 1, 2].coef.tolist())
    assert [fit.network for fit in fits] == flat
    for given, labels in [
        (simulation(2).networks, [(0, 0), (0, 1), (1, 0), (1, 1)]),
        (simulation(1), [0, 1]),
        (simulation(2, False), [0, 1]),
        ({"a": simulation(2, False)}, [("a", 0), ("a", 1)]),
    ]:
        assert many(given, FORMULA).labels == labels


@pytest.mark.parametrize(
    ("given", "levels", "message"),
    [
        (lambda: bj.simulate(14, "edges", [-1], 2, directed=False), None, "keep_networks=True"),
        (lambda: [simulation(), network()], None, "one kind"),
        (simulation, ["a", "b", "c"], "3 names.*2 parts"),
        (simulation, ["draw"], "distinct"),
    ],
)
def test_a_study_that_cannot_be_labelled_says_why(given, levels, message):
    with pytest.raises(bj.BergmError, match=message):
        many(given(), FORMULA, levels=levels)


def test_a_checkpoint_grows_at_its_end_and_within_its_cells(tmp_path, monkeypatch):
    fitted, attempt = [], workers.attempt
    monkeypatch.setattr(workers, "attempt", lambda task, *rest: fitted.append(task) or attempt(task, *rest))

    def grown(nets):
        fitted.clear()
        return many(nets, FORMULA, checkpoint=tmp_path / "study.nc"), len(fitted)

    first, _ = grown(simulation(2))
    second, count = grown(simulation(3))
    assert count == 2
    for label in first.labels:
        assert_same(second[label], first[label])
    nets = [fit.network for fit in second] + [simulation(1, False).networks[0].with_ties([(0, 1), (0, 2)])]
    third, count = grown(nets)
    assert count == 1
    for each, expected in zip(third, [*second, many(nets, FORMULA)[-1]], strict=True):
        assert_same(each, expected)


class Foreign(Exception):
    pass


def test_fits_are_saved_whole(tmp_path):
    with quietly():
        gaps = many([network(missing=True)], "edges", n_imp=2)[0]
    errors = [bj.BergmError("no team"), Unfinished("stopped"), MemoryError("no room"), Foreign("odd")]
    outcomes = [study()[0], gaps, *errors]
    labels = [(1, ("a", 0.5)), datetime.date(2020, 1, 2), None, 7, "7", frozenset({b"x"})]
    fits = Fits(outcomes, labels, 5, _in_order=["prior_mean"])
    fits.save(tmp_path / "fits.nc")
    loaded = bj.load(tmp_path / "fits.nc")
    assert (loaded.labels, loaded.seed, loaded.complete) == (labels, 5, False)
    assert loaded.warnings == fits.warnings
    assert_same(loaded[labels[0]], outcomes[0])
    assert_same(loaded[labels[1]], gaps)
    assert list(map(repr, loaded.errors.values())) == [*map(repr, errors[:3]), "BergmError('Foreign: odd')"]
    assert len(loaded[labels[0]].simulate(2, seed=1).networks) == 2

    study().save(tmp_path / "fits.nc")
    pd.testing.assert_frame_equal(bj.load(tmp_path / "fits.nc").recovery(COEF), study().recovery(COEF))


def test_bgof_checks_each_network_under_its_own_fit():
    fits = study()
    gof = bj.bgof(fits, 200, keys=["degree", "distance", "model"], seed=1)
    ties = np.array([fit.network.n_edges for fit in fits])
    assert gof.observed["model"][0] == ties.sum() == gof.observed["distance"][0]
    assert set(gof.simulated["degree"].sum(axis=1)) == {6 * 14}
    assert set(gof.simulated["distance"].sum(axis=1)) == {6 * 91}
    table = gof.by_network()
    assert table.index.names == fits.levels and table["ties"].tolist() == ties.tolist()
    for label, fit in zip(fits.labels, fits, strict=True):
        own = gof.of_network(label).simulated["model"][:, 0]
        edges, match = fit.draws.reshape(-1, 2).T
        expected = np.mean(49 * expit(edges) + 42 * expit(edges + match))
        assert abs(own.mean() - expected) < 4 * own.std() / np.sqrt(200)


def test_bgof_takes_unlike_networks_and_names_those_it_leaves_out():
    fits = many([network(missing=True), "no network", networks(2)[1].subgraph(network().ids[:6])], "edges")
    with pytest.warns(bj.BergmWarning, match="have no fit: 1"):
        gof = bj.bgof(fits, 10, seed=1)
    assert gof.by_network().index.tolist() == [0, 2] and gof.observed["degree"].sum() == pytest.approx(13)


@pytest.fixture(scope="module")
def normal(fit_of):
    """Posteriors with SD 1, whose means lie 0.3 above the truth with SD 1. The truth is (-2, effect)."""
    model = fit_of(simulation().networks[0][0], FORMULA, [0, 0])
    spread = norm.ppf((np.arange(2000) + 0.5) / 2000)
    labels = [(effect, k) for effect in (0.0, 2.0) for k in range(400)]
    offsets = norm.ppf((np.arange(400) + 0.5) / 400) + 0.3
    draws = (np.add.outer(spread + offsets[k], [-2, effect])[None] for effect, k in labels)
    return Fits([replace(model, draws=each) for each in draws], labels, 1, _levels=["effect", "k"])


def test_recovery_gives_what_normal_theory_does(normal):
    table = normal.recovery({0.0: [-2, 0], 2.0: [-2, 2]}, 0.9)
    assert table.index.names == ["effect", "parameter"] and set(table["networks"]) == {400}
    z, centres = norm.ppf(0.95), table["truth"].to_numpy() + 0.3
    assert centres.tolist() == pytest.approx([-1.7, 0.3, -1.7, 2.3])
    coverage, power = norm.cdf(z - 0.3) - norm.cdf(-z - 0.3), norm.sf(z - centres) + norm.cdf(-z - centres)
    expected = {"bias": 0.3, "rmse": np.sqrt(1.09), "coverage": coverage, "power": power, "width": 2 * z}
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, atol=0.01)
    errors = {
        "bias_se": 1 / 20,
        "rmse_se": np.sqrt((2 + 4 * 0.09) / 1.09) / 2 / 20,
        "coverage_se": np.sqrt(coverage * (1 - coverage)) / 20,
        "power_se": np.sqrt(power * (1 - power)) / 20,
    }
    for name, values in errors.items():
        np.testing.assert_allclose(table[name], values, rtol=0.03)


def test_the_truth_may_come_in_many_forms():
    fits, names = study(), study()[0].names
    table = fits.recovery(COEF)
    assert table["truth"].tolist() == COEF.ravel().tolist()
    cells = pd.MultiIndex.from_tuples([(14, 1), (14, 0)])
    for truth in (
        COEF.repeat(3, axis=0),
        pd.DataFrame(COEF, columns=names),
        pd.DataFrame(COEF[::-1, ::-1], cells, names[::-1]),
        {label: COEF[label[1]] for label in fits.labels[::-1]},
        {(14, row): dict(zip(names, COEF[row], strict=True)) for row in range(2)},
        {names[1]: COEF[:, 1], "edges": -1},
    ):
        pd.testing.assert_frame_equal(fits.recovery(truth), table)
    by_row = Fits(fits, [label[1:] for label in fits.labels], 1)  # whose first level looks like row numbers
    np.testing.assert_array_equal(by_row.recovery(pd.DataFrame(COEF.repeat(3, axis=0), columns=names)), table)
    pooled = fits.recovery({"edges": -1}, by=[])
    assert pooled.index.tolist() == ["edges"]
    assert pooled["bias"].item() == pytest.approx(np.mean([fit.coef["edges"] + 1 for fit in fits]))
    pd.testing.assert_frame_equal(fits.recovery(COEF[0], by="draw"), fits.recovery({14: COEF[0]}, by=-1))


@pytest.mark.parametrize(
    ("truth", "by", "message"),
    [
        ([1, 2, 3], None, "needs 2 values"),
        (np.zeros((4, 2)), None, "4 rows for 6 networks in 2 cells"),
        ({"edgs": 1}, None, "Did you mean 'edges'"),
        ({(14, 0): [0, 0]}, None, r"no entry for the network \(14, 1, 0\)"),
        ([np.nan, 0], None, "finite"),
        (None, None, "truth"),
        (COEF, "node", "Did you mean 'nodes'"),
    ],
)
def test_a_bad_truth_says_what_is_wrong(truth, by, message):
    with pytest.raises(bj.BergmError, match=message):
        study().recovery(truth, by=by)


def test_recovery_warns_of_the_networks_it_leaves_out():
    fits = Fits([*study()[:2], Unfinished("stopped")], "abc", 1)
    with pytest.warns(bj.BergmWarning, match="leaves out 1 of 3.*'c'"):
        assert set(fits.recovery(COEF[0])["networks"]) == {2}


def test_the_figure_shows_the_table():
    table = study().recovery(COEF)
    (ax,) = table.plot("nodematch.team", "rmse", x="truth").axes
    own = table.xs("nodematch.team", level="parameter")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), own[["truth", "rmse"]])
    assert len(table.plot().axes) == 8 and len(study().recovery(COEF, by=[]).plot().axes) == 4
