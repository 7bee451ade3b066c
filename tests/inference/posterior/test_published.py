"""The models of Caimo, Bouranis, Krause and Friel (2022), against long reference runs."""

import numpy as np
import pytest
from support import counting_compiles, reference_case

import bergm_jax as bj
from bergm_jax.inference.likelihood import surrogate


def assert_posterior(fit, case, shift=0.15, spread=0.1):
    summary = fit.summary()
    assert fit.names == case["names"]
    np.testing.assert_array_less(np.abs(summary["mean"] - case["mean"]) / case["sd"], shift)
    np.testing.assert_array_less(np.abs(summary["sd"] / case["sd"] - 1), spread)


@pytest.mark.parametrize(
    ("name", "method"), [("lazega", "auto"), ("lazega", "exchange"), ("lazega_missing", "auto")]
)
def test_lazega(name, method):
    case, network, model = reference_case(name)
    fit = bj.bergm(network, **model, method=method, seed=1)
    assert_posterior(fit, case)
    assert (fit.method == "exchange") == (method == "exchange") and fit.reason
    assert fit.summary()["ess"].min() > 900


@pytest.mark.parametrize("method", ["adjusted", "calibrated"])
def test_lazega_by_approximations_at_one_point(method):
    case, network, model = reference_case("lazega")
    # They miss the posterior's skewness, which puts its mean 0.2 SD from its mode.
    with pytest.warns(bj.BergmWarning, match="put the mean of 'gwesp.fixed.0.5' about 0.[12]"):
        fit = bj.bergm(network, **model, method=method, seed=1)
    assert_posterior(fit, case, shift=0.3, spread=0.15)


def test_runs_that_are_too_short_are_found_out_and_made_again(monkeypatch):
    case, network, model = reference_case("lazega")
    find_mode = surrogate.find_mode

    def misjudged(*arguments):
        mode = find_mode(*arguments)
        mode.replicas.times //= 6
        return mode

    monkeypatch.setattr(surrogate, "find_mode", misjudged)
    assert_posterior(bj.bergm(network, **model, method="learned", seed=1), case)
    monkeypatch.setattr(surrogate, "_MOST_LENGTHENINGS", 0)
    with pytest.warns(bj.BergmWarning, match="did not forget where they began"):
        bj.bergm(network, **model, method="learned", seed=1)


def test_a_second_fit_compiles_nothing():
    _, network, model = reference_case("lazega")
    bj.bergm(network, **model, target_ess=400, seed=1)
    with counting_compiles() as lowered:
        bj.bergm(network, **model | {"prior_cov": 5}, target_ess=400, seed=2)
    assert lowered == []


def test_the_published_settings_give_the_published_bias_and_a_warning():
    case, network, model = reference_case("lazega")
    with pytest.warns(bj.BergmWarning, match="aux_iters=2,500 is too short"):
        fit = bj.bergm(network, **model, method="ads", proposal="tnt", **case["paper"]["settings"], seed=1)
    assert fit.draws.shape == (8, 3000, 4)
    np.testing.assert_array_less(
        np.abs(fit.summary()["mean"] - case["paper"]["mean"]) / case["paper"]["sd"], 0.25
    )


@pytest.mark.filterwarnings("ignore:The approximation failed its check.*the mean of 'gwesp")  # as above
def test_evidence_of_lazega():
    case, network, model = reference_case("lazega")
    assert abs(bj.evidence(network, **model, seed=1).log_evidence - case["log_evidence"]) < 0.3
    loglik = bj.likelihood(network, **model, target_se=0.08, seed=1)
    results = [
        bj.evidence(network, **model, method=name, likelihood=loglik, seed=1) for name in ("cj", "pp", "smc")
    ]
    for result, other in zip(results, results[1:] + results[:1], strict=True):
        assert abs(result.log_evidence - case["log_evidence"]) < 0.5
        own_errors = np.hypot(result.settings["se_of_estimator"], other.settings["se_of_estimator"])
        assert abs(result.log_evidence - other.log_evidence) < 4 * own_errors
        assert result.se > loglik.se > 0


def test_a_dyad_independent_model_is_exact_and_simulates_nothing(monkeypatch):
    case, network, model = reference_case("dixon0")
    monkeypatch.delattr("bergm_jax.sampler.chains.Chains.advance")
    result = bj.evidence(network, **model, target_ess=2000, seed=1)
    assert abs(result.log_evidence - case["log_evidence"]) < 0.1 and result.se < 0.04
    assert result.fit.method == "exact"
    assert_posterior(result.fit, case)
