"""Predictive checks, against ergm's counts and against models whose networks are known."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import expit
from scipy.stats import binom
from support import dataset, reference, reference_network

import bergm_jax as bj
from bergm_jax.api.gof import bgof
from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.gof import measures
from bergm_jax.network.network import Network
from bergm_jax.results.evidence import Evidence


@pytest.fixture(scope="module")
def coin(fit_of):
    """Each of und20's 190 pairs is a tie with probability 0.2."""
    return fit_of("und20", "edges", np.log(0.25), prior={"prior_mean": 1, "prior_sd": 1e-6})


@pytest.fixture(scope="module")
def gof(coin):
    functions = {
        "ties": lambda net: net.n_edges,
        "ends": lambda net: {"first": (net.edges == 0).sum(), "last": (net.edges == 19).sum()},
    }
    return bgof(coin, 400, functions=functions, seed=1)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / len(values) ** 0.5


@pytest.mark.quick
def test_simulated_counts_follow_the_model(gof):
    assert list(gof.observed) == ["degree", "distance", "esp", "dsp", "triadcensus", "model", "ties", "ends"]
    for k in range(1, 7):
        assert_mean(gof.simulated["degree"][:, k], 20 * binom.pmf(k, 19, 0.2))
    for k in range(3):
        assert_mean(gof.simulated["esp"][:, k], 38 * binom.pmf(k, 18, 0.04))
    ties = gof.simulated["ties"][:, 0]
    for same in (
        gof.simulated["model"][:, 0],
        gof.simulated["distance"][:, 0],
        gof.simulated["esp"].sum(axis=1),
    ):
        np.testing.assert_array_equal(same, ties)
    assert (gof.simulated["distance"].sum(axis=1) == 190).all()
    assert gof.labels["ends"] == ["first", "last"] and gof.labels["distance"][-1] == "unreachable"
    assert gof.simulated["degree"][:, -1].any()


def test_summary_has_bands_and_p_values(gof):
    row, ties, observed = (
        gof.summary().loc[("model", "edges")],
        gof.simulated["ties"],
        gof.observed["ties"][0],
    )
    assert row["observed"] == observed == 24
    assert [row["2.5%"], row["97.5%"]] == np.quantile(ties, [0.025, 0.975]).tolist()
    assert row["p_value"] == 2 * (ties <= observed).mean()
    assert len(gof.summary("degree")) == len(gof.observed["degree"])
    assert "400 networks from the posterior" in repr(gof) and "triadcensus" in gof._repr_html_()


def test_the_plot_draws_the_observed_counts(gof):
    figure, ax = pyplot.subplots()
    assert gof.plot("esp", axes=ax) is figure
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), gof.observed["esp"])
    assert len(gof.plot().axes) == 8


def test_ranges_seeds_and_evidence(coin, gof):
    cut = bgof(Evidence(0, 0, coin, "cj"), 400, n_deg=4, n_esp=18, n_dist=3, seed=1, progress=True)
    np.testing.assert_array_equal(cut.simulated["degree"], gof.simulated["degree"][:, :4])
    np.testing.assert_array_equal(cut.simulated["distance"], gof.simulated["distance"][:, [0, 1, -1]])
    assert cut.simulated["esp"].shape == (400, 18) and cut.observed["esp"].sum() == 24
    drawn = bgof(coin, 5, aux_iters=gof.settings["aux_iters"], keys="degree")
    again = bgof(coin, 5, aux_iters=gof.settings["aux_iters"], keys="degree", seed=drawn.seed)
    np.testing.assert_array_equal(drawn.simulated["degree"], again.simulated["degree"])


def test_each_network_has_its_own_posterior_draw(coin):
    two_humps = dataclasses.replace(coin, draws=np.repeat([-3.0, 3.0], 20).reshape(2, 20, 1))
    simulation = two_humps.simulate(40, seed=1)
    assert simulation.stats.shape == (1, 40, 1) and (simulation.stats > 95).sum() == 20
    assert [network.n_edges for network in simulation.networks] == simulation.stats.ravel().tolist()


def test_prior_predictive_check(coin):
    check = bgof(coin, 100, prior=True, keys="model", seed=1)
    assert_mean(check.simulated["model"], 190 * expit(1))
    assert "from the prior" in repr(check)


def test_missing_ties_are_imputed_never_absent(fit_of, holed):
    fit = fit_of(holed, "edges", 0.0)
    check = bgof(fit, 200, functions={"missing": lambda net: net.n_missing}, seed=1)
    expected, error = holed.n_edges + holed.n_missing / 2, (holed.n_missing / 4 / 200) ** 0.5
    for count in (check.observed["model"][0], check.observed["esp"].sum(), check.observed["distance"][0]):
        assert count == pytest.approx(expected, abs=4 * error)
    assert check.observed["missing"] == 0 and "imputations" in repr(check.summary())
    observed = fit.to_arviz(200, seed=1).observed_data["statistics"]
    assert observed.item() == pytest.approx(expected, abs=4 * error * 2**0.5)  # the fit has 100 draws


def test_forbidden_ties_and_degree_bounds_hold(fit_of):
    network, _ = reference_network("und20")
    y = network.to_numpy()
    forbidden = (y == 0) & (np.add.outer(range(20), range(20)) % 3 == 0)
    most = int(y.sum(axis=1).max())
    model = {
        "covariates": {"x": forbidden * 1.0},
        "offset_coef": [-np.inf],
        "constraints": f"bd(maxout={most})",
    }
    fit = fit_of(network, "edges + offset(edgecov(x))", 1.0, model=model)
    check = bgof(fit, 50, functions={"forbidden": lambda net: net.to_numpy()[forbidden].sum()}, seed=1)
    assert not check.simulated["forbidden"].any()
    assert len(check.observed["degree"]) == most + 1 and check.simulated["degree"][:, most].all()
    assert fit.conditional_probabilities(np.argwhere(np.triu(forbidden, 1)) + 1)["97.5%"].max() == 0


def test_two_mode_networks_have_each_modes_degrees(fit_of):
    fit = fit_of("bip27", "edges", -1.5)
    check, (first, second) = bgof(fit, 10, seed=1), fit.network.to_numpy().shape
    assert (check.simulated["b1degree"].sum(axis=1) == first).all()
    assert (check.simulated["b2degree"].sum(axis=1) == second).all()
    assert "esp" not in check.observed


@pytest.mark.parametrize("name", ["lazega", "dixon"])
def test_observed_counts_equal_ergms(fit_of, name):
    check, expected = bgof(fit_of(dataset(name), "edges", -3), 2, seed=1), reference("gof.json")[name]
    distance = expected.pop("distance")
    assert np.trim_zeros(check.observed["distance"][:-1], "b").tolist() == distance["finite"]
    assert check.observed["distance"][-1] == distance["unreachable"]
    assert {key: np.trim_zeros(check.observed[key], "b").tolist() for key in expected} == expected


def test_lazega_needs_more_than_edges():
    from bergm_jax.api.fit import bergm

    def counts_outside(formula, **prior):
        fit = bergm(dataset("lazega"), formula, prior_sd=2, target_ess=200, seed=1, **prior)
        rows = bgof(fit, 200, keys="esp", n_esp=8, seed=1).summary()
        return ((rows["observed"] < rows["2.5%"]) | (rows["observed"] > rows["97.5%"])).sum()

    full = 'edges + nodematch("Office") + nodematch("Practice") + gwesp(0.5, fixed=TRUE)'
    assert counts_outside(full, prior_mean=[-4, 0.5, 0.5, 1]) <= 1
    assert counts_outside("edges") >= 5


def test_a_large_network_builds_no_square_array(fit_of):
    n = measures._MOST_SOURCES + 7000  # so that n * n bytes stand well above what grows with n alone
    ring = Network.from_edges([(i, (i * 7 + 1) % n) for i in range(n) if (i * 7 + 1) % n != i], directed=True)
    fit = fit_of(ring, "edges", -np.log(n))
    tracemalloc.start()
    check = bgof(fit, 2, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n  # bytes
    assert check.observed["dsp"].sum() == n * (n - 1) and check.observed["distance"].sum() == 1000 * (n - 1)
    assert "1,000 random nodes" in repr(check)


def test_an_incomplete_fit_is_doubted(coin):
    with pytest.warns(BergmWarning, match="incomplete"):
        assert bgof(dataclasses.replace(coin, complete=False), 2, seed=1).warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_size": 0}, "sample_size must be"),
        ({"sample_size": 10**13}, "GB of memory"),
        ({"aux_iters": 2.5}, "aux_iters must be"),
        ({"n_deg": "ten"}, "n_deg must be"),
        ({"keys": ["idegree"]}, "Did you mean 'degree'"),
        ({"functions": [len]}, "dict by name"),
        ({"functions": {"esp": len}}, "another name"),
        ({"functions": {"f": lambda net: None}}, "must return a number"),
        ({"functions": {"f": lambda net: net.edges[:, 0]}}, "the same ones for all"),
    ],
)
def test_bad_arguments(coin, options, message):
    with pytest.raises(BergmError, match=message):
        bgof(coin, **{"sample_size": 5, "seed": 1, **options})


@pytest.mark.quick
def test_arviz_groups(coin):
    draws = np.tile([-3.0, 3.0], 50).reshape(2, 50, 1)
    fit = dataclasses.replace(coin, draws=draws, sample_stats={"accepted": np.ones((2, 50), bool)})
    data = fit.to_arviz(20, seed=1)
    np.testing.assert_array_equal(data.posterior["coef"].sel(parameter="edges"), draws[..., 0])
    assert data.sample_stats["accepted"].all() and data.observed_data["statistics"].item() == 24
    simulated = data.posterior_predictive["statistics"]
    assert simulated.shape == (2, 10, 1)
    np.testing.assert_array_equal(simulated > 95, draws[:, simulated["draw"]] > 0)


def test_a_simulation_is_checked_by_its_own_networks(fit):
    simulation = bj.simulate(fit.network, "edges", [-1], draws=30, keep_networks=True, seed=1)
    gof = bgof(simulation, keys="model")
    assert gof.simulated["model"].tolist() == simulation.stats.reshape(120, 1).tolist()
    assert gof.observed["model"] == [fit.network.n_edges] and "120 networks from the simulation" in repr(gof)
    assert len(bgof(simulation, 100, keys="model").simulated["model"]) == 100


def test_a_point_estimate_or_bare_coefficients_are_simulated_at(fit):
    estimate, ties = bj.mple(fit.network, "edges"), fit.network.n_edges
    error = (ties * (1 - ties / 190) / 200) ** 0.5
    for given in (estimate, bj.simulate(fit.network, "edges", estimate.coef, draws=1, seed=1)):
        assert bgof(given, 200, keys="model", seed=1).simulated["model"].mean() == pytest.approx(
            ties, abs=4 * error
        )
    with pytest.raises(BergmError, match="no prior"):
        bgof(estimate, prior=True)
