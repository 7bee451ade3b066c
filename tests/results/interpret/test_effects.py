"""Average marginal effects, against closed forms and enumeration."""

import enumeration as exact
import numpy as np
import pytest
from scipy.special import expit, softmax
from support import reference_network

import bergm_jax as bj


def slope(log_odds):
    return expit(log_odds) * expit(-log_odds)


def assert_effects(table, thetas, slopes, rtol=1e-6):
    effects = thetas * slopes[:, None]
    np.testing.assert_allclose(table["mean"], effects.mean(axis=0), rtol=rtol)
    np.testing.assert_allclose(table["sd"], effects.std(axis=0, ddof=1), rtol=rtol)
    np.testing.assert_allclose(table["97.5%"], np.quantile(effects, 0.975, axis=0), rtol=rtol)


@pytest.mark.quick
def test_closed_form_with_reciprocity_and_homophily(fit_of):
    fit = fit_of("dir20", 'edges + mutual + nodematch("team")', [-2, 1.5, 0.7], 0.2)
    y, off, thetas = fit.network.to_numpy(), ~np.eye(20, dtype=bool), fit.draws.reshape(-1, 3)
    rows = [np.ones(380), y.T[off], exact.same(fit.network.nodes["team"])[off]]
    table = fit.marginal_effects()
    assert list(table.columns) == ["mean", "sd", "2.5%", "97.5%"] and list(table.index) == fit.names
    assert_effects(table, thetas, slope(thetas @ rows).mean(axis=1))
    bar = table.drop("edges").plot().axes[0].collections[0].get_segments()[0]
    np.testing.assert_allclose(bar[:, 0], table.loc["mutual", ["2.5%", "97.5%"]])


def test_offsets_count_and_held_dyads_do_not(fit_of):
    network, _ = reference_network("und20")
    y, (i, j) = network.to_numpy(), np.triu_indices(20, 1)
    degrees = y.sum(axis=0)
    model = {"offset_coef": [0.8], "constraints": f"bd(maxout={degrees.max():.0f})"}
    fit = fit_of(network, 'edges + triangle + offset(nodematch("team"))', [-2, 0.4], 0.1, model=model)
    is_free = (y[i, j] == 1) | (np.maximum(degrees[i], degrees[j]) < degrees.max())
    thetas = fit.draws.reshape(-1, 2)
    odds = thetas @ [np.ones(190), (y @ y)[i, j]] + 0.8 * exact.same(network.nodes["team"])[i, j]
    assert not is_free.all()
    assert_effects(fit.marginal_effects(), thetas, slope(odds)[:, is_free].mean(axis=1))


def test_missing_ties_are_averaged_over_as_in_enumeration(fit_of):
    network, _ = reference_network("und7")
    missing = [(0, k) for k in range(1, 7)]
    network = network.with_ties(network.edges[network.edges[:, 0] > 0], missing)
    fit = fit_of(network, "edges + triangle", [-1.5, 1.2], 0.1, shape=(4, 100))
    graphs = exact.every_graph(np.nan_to_num(network.to_numpy()), missing, False).astype(float)
    (i, j), thetas, paths = np.triu_indices(7, 1), fit.draws.reshape(-1, 2), graphs @ graphs
    stats = np.column_stack([graphs.sum(axis=(1, 2)) / 2, (graphs * paths).sum(axis=(1, 2)) / 6])
    slopes = slope(thetas[:, :1, None] + thetas[:, 1:, None] * paths[:, i, j]).mean(axis=2)
    weights, effects = softmax(thetas @ stats.T, axis=1) / 400, thetas[:, 1:] * slopes
    mean = (weights * effects).sum()
    sd = np.sqrt((weights * (effects - mean) ** 2).sum())
    found = fit.marginal_effects().loc["triangle"]
    assert found["mean"] == pytest.approx(mean, abs=4 * sd / 400**0.5)
    assert found["sd"] == pytest.approx(sd, rel=4 / 800**0.5)


def test_a_sample_of_many_distinct_dyads_gives_the_mean_of_all(fit_of):
    ages = np.random.default_rng(0).normal(size=150)
    network = bj.Network(np.eye(150, k=1), nodes={"age": ages})
    fit = fit_of(network, 'edges + absdiff("age") + nodeicov("age")', [-3, -1, 0.5], 0.1)
    thetas, (i, j) = fit.draws.reshape(-1, 3), np.nonzero(~np.eye(150, dtype=bool))
    effects = (
        thetas * slope(thetas @ [np.ones(len(i)), abs(ages[i] - ages[j]), ages[j]]).mean(axis=1)[:, None]
    )
    gaps = fit.marginal_effects()[["mean", "2.5%"]].to_numpy().T - [
        effects.mean(axis=0),
        np.quantile(effects, 0.025, 0),
    ]
    assert (abs(gaps) < 0.01 * effects.std(axis=0)).all(axis=None)


def test_decays_have_none_and_fixed_ties_allow_none(fit_of):
    curved = fit_of("und7", "edges + gwesp(fixed=FALSE)", [-1, 0.4, 0.5]).marginal_effects()
    fixed = fit_of("und7", "edges + gwesp(0.5, fixed=TRUE)", [-1, 0.4]).marginal_effects()
    np.testing.assert_allclose(curved["mean"], fixed["mean"], rtol=1e-5)
    with pytest.raises(bj.BergmError, match="no tie can change by itself"):
        fit_of("und7", "triangle", 0, model={"constraints": "edges"}).marginal_effects()
