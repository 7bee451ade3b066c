"""Held-out scores, against enumeration and arithmetic."""

import dataclasses

import enumeration as exact
import numpy as np
import pytest
from scipy.special import softmax
from support import reference_network

import bergm_jax as bj
from bergm_jax.api import cross_validate
from bergm_jax.inference.likelihood import surrogate


@pytest.fixture(scope="module")
def scores():
    network, _ = reference_network("und20")
    formulas = {"density": "edges", "teams": 'edges + nodematch("team")'}
    return {name: bj.cross_validate(network, formula, 2, seed=1) for name, formula in formulas.items()}


def test_probabilities_agree_with_enumeration(monkeypatch):
    fits = []
    monkeypatch.setattr(cross_validate, "bergm", lambda *a, **k: fits.append(bj.bergm(*a, **k)) or fits[-1])
    network = reference_network("und7")[0].subgraph(range(1, 7))
    found = bj.cross_validate(network, "edges + triangle", 3, prior_sd=1, target_ess=400, seed=1)
    assert len(fits) == 3 and all(fit.settings["proposals"] > 0 for fit in fits)
    graphs = exact.every_graph(np.zeros((6, 6)), exact.all_dyads(6, False), False).astype(float)
    stats = np.column_stack([graphs.sum(axis=(1, 2)) / 2, (graphs * (graphs @ graphs)).sum(axis=(1, 2)) / 6])
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 61)] * 2), axis=-1).reshape(-1, 2)
    states, table = graphs[:, *np.triu_indices(6, 1)], found.predictions
    assert table["observed"].tolist() == network.to_numpy()[np.triu_indices(6, 1)].tolist()
    expected = np.zeros(15)
    for fold in (1, 2, 3):
        hidden = table["fold"].to_numpy() == fold
        agree = (states == table["observed"].to_numpy())[:, ~hidden].all(axis=1)
        logs = stats[agree] @ grid.T - exact.log_constant(stats, grid) - (grid**2).sum(axis=1) / 2
        expected[hidden] = softmax(logs).sum(axis=1) @ states[agree][:, hidden]
    error = 0.25 * (1 / 400 + 1 / 400) ** 0.5  # of the draws and the imputations, for a chance of SD 0.25
    np.testing.assert_allclose(table["probability"], expected, atol=4 * error)
    of_observed = np.where(table["observed"], expected, 1 - expected)
    assert found.log_score == pytest.approx(
        np.log(of_observed).sum(), abs=4 * error * np.linalg.norm(1 / of_observed)
    )


def test_folds_that_reuse_earlier_runs_have_the_closed_form(monkeypatch):
    """Under edges + mutual the pairs are independent, each with the states 00, 01, 10 and 11."""
    calls, carried_over = [], surrogate.carried_over
    monkeypatch.setattr(surrogate, "carried_over", lambda *given: calls.append(1) or carried_over(*given))
    network, _ = reference_network("dir20")
    found = bj.cross_validate(network, "edges + mutual", 3, prior_sd=2, target_ess=400, seed=1)
    assert len(calls) == 2
    grid = np.stack(np.meshgrid(np.linspace(-4, 0, 81), np.linspace(-5, 5, 81)), axis=-1).reshape(-1, 2)
    states, y, folds = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), network.to_numpy(), np.zeros((20, 20))
    folds[~np.eye(20, dtype=bool)] = found.predictions["fold"]
    chances = softmax(grid @ [states.sum(axis=1), states.prod(axis=1)], axis=1)
    seen, fold_of = (np.column_stack([each[np.triu_indices(20, 1)] for each in (m, m.T)]) for m in (y, folds))
    for fold in (1, 2, 3):
        fits = ((states == seen[:, None]) | (fold_of[:, None] == fold)).all(axis=2)
        weights = softmax(np.log(chances @ fits.T).sum(axis=1) - (grid**2).sum(axis=1) / 8)
        mean = weights @ grid
        sd = np.sqrt(weights @ (grid - mean) ** 2)
        np.testing.assert_array_less(np.abs(found.coef.loc[fold] - mean), 4 * sd / 400**0.5)


def test_the_summaries_follow_from_the_predictions(scores):
    found = scores["teams"]
    chances, is_tie = (
        found.predictions["probability"].to_numpy(),
        found.predictions["observed"].to_numpy(bool),
    )
    logs = np.log(np.where(is_tie, chances, 1 - chances))
    assert (found.log_score, found.se) == pytest.approx((logs.sum(), 190**0.5 * logs.std(ddof=1)))
    gaps = np.subtract.outer(chances[is_tie], chances[~is_tie]).round(12)
    assert found.auc == pytest.approx((np.sign(gaps).mean() + 1) / 2)
    assert "190 dyads in 2 folds, seed 1" in repr(found)
    predicted, shares = found.plot().axes[0].lines[1].get_data()
    assert chances.min() <= predicted.min() <= predicted.max() <= chances.max() + 1e-12
    assert shares.min() <= is_tie.mean() <= shares.max()


def test_compare_pairs_the_dyads(scores):
    table = bj.compare(scores)
    worse, best = table["log_score"].sort_values().index
    gaps = scores[worse].predictions["log_score"] - scores[best].predictions["log_score"]
    assert table.loc[worse, ["difference", "difference_se"]].tolist() == pytest.approx(
        [gaps.sum(), 190**0.5 * gaps.std()]
    )
    assert table.loc[best, "difference"] == 0 and len(table.plot().axes) == 1
    other = scores["teams"].predictions.assign(fold=lambda rows: rows["fold"].to_numpy()[::-1])
    with pytest.warns(bj.BergmWarning, match="the same seed"):
        bj.compare({**scores, "teams": dataclasses.replace(scores["teams"], predictions=other)})
    emptied = dataclasses.replace(scores["teams"], network=scores["teams"].network.with_ties([]))
    with pytest.raises(bj.BergmError, match="different data"):
        bj.compare({**scores, "teams": emptied})


def test_missing_and_held_dyads_are_not_scored(holed):
    found = bj.cross_validate(holed, "edges", 2, constraints='blocks("team", levels2=1)', seed=1)
    blue = (holed.nodes["team"][3:] == "blue").sum()
    assert len(found.predictions) == 190 - holed.n_missing - blue * (blue - 1) // 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "from 2"),
        ({"folds": 22}, "cannot fill 22 folds"),
        ({"constraints": "edges"}, "unknown once dyads are hidden"),
        ({"checkpoint": "run.nc"}, "single fit"),
        ({"fold": 3}, "Did you mean 'folds'"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.cross_validate(reference_network("und7")[0], "edges", **arguments)
