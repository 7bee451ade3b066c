import json

import jax
import numpy as np
import pytest
from known_posteriors import case, draw, sample_of

import bergm_jax as bj
from bergm_jax.errors import BergmError
from bergm_jax.inference.evidence.bridge_sampling import bridge_sampling
from bergm_jax.inference.evidence.chib_jeliazkov import chib_jeliazkov
from bergm_jax.inference.evidence.importance import Tuning, fit_importance_sampler
from bergm_jax.inference.evidence.power_posterior import power_posterior
from bergm_jax.inference.evidence.tempered_smc import tempered_smc
from bergm_jax.runtime import limits
from bergm_jax.runtime.job import Job

LARGEST_SE = {bridge_sampling: 0.0101, chib_jeliazkov: 0.03, tempered_smc: 0.08, power_posterior: 0.5}


def run(estimator, known, sample, **settings):
    importance = fit_importance_sampler(np.random.default_rng(1), known.loglik, known.prior, sample, Job())
    return estimator(importance, Tuning(**settings))


def estimate(estimator, name, sample=None, **settings):
    """An estimate that has been checked against quadrature."""
    known = case(name)
    found = run(estimator, known, sample or sample_of(name), **settings)
    assert abs(found.log_evidence - known.log_evidence) < 4 * found.se
    assert json.loads(json.dumps(found.settings, allow_nan=False)) == found.settings
    return found


@pytest.mark.parametrize("estimator", LARGEST_SE)
@pytest.mark.parametrize(
    "name", [pytest.param("regular", marks=pytest.mark.quick), "scaled", "one-sided", "millions", "many"]
)
def test_evidence_matches_quadrature(estimator, name):
    found = estimate(estimator, name)
    assert found.se < LARGEST_SE[estimator]
    assert found.warnings == ()


@pytest.mark.parametrize("estimator", [bridge_sampling, chib_jeliazkov, power_posterior])
def test_evidence_under_a_laplace_prior(estimator):
    assert estimate(estimator, "laplace").se < LARGEST_SE[estimator]


def test_a_sample_of_two_draws_is_replaced():
    assert estimate(bridge_sampling, "regular", draw(case("regular"), 0, draws=2, chains=1)).se < 0.0101


def test_bergms_settings_are_used_and_recorded():
    given = {"burn_in": 512, "main_iters": 5120, "v_proposal": 1.5}
    assert estimate(chib_jeliazkov, "regular", num_samples=3000, **given).settings == given | {
        "chains": 256,
        "num_samples": 3000,
    }
    given |= {"temps": (np.linspace(0, 1, 30) ** 5).tolist(), "burn_in": 128, "main_iters": 320}
    assert estimate(power_posterior, "regular", **given).settings == given | {"chains": 16}
    assert estimate(tempered_smc, "regular", num_samples=600).settings["num_samples"] == 608


def test_a_coarse_ladder_is_in_the_error_and_warned_of():
    found = estimate(power_posterior, "regular", temps=6)
    assert len(found.settings["temps"]) == 6
    assert found.se > 1
    assert "too far apart" in found.warnings[0]


def test_a_ladder_that_starts_too_high_is_extended():
    found = estimate(power_posterior, "regular", temps=np.linspace(0, 1, 11))
    assert found.settings["temps"][1] < 1e-3
    assert found.se < 0.3


@pytest.mark.parametrize("estimator", [chib_jeliazkov, power_posterior])
def test_a_hopeless_proposal_is_warned_of(estimator):
    known = case("regular")
    found = run(estimator, known, sample_of("regular"), v_proposal=1000)
    assert any("v_proposal" in text for text in found.warnings)


def test_new_data_of_the_same_shape_compiles_nothing(caplog):
    for estimator in LARGEST_SE:
        estimate(estimator, "regular")
    known = case("one-sided")
    with jax.log_compiles():
        sample = draw(known, 5)
        for estimator in LARGEST_SE:
            run(estimator, known, sample)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1)
        assert "Compiling" in caplog.text


@pytest.mark.quick
@pytest.mark.parametrize(
    ("method", "name", "values"),
    [
        ("cj", "burn_in", [-1, 1.5, "many", True, np.nan]),
        ("cj", "main_iters", [0, np.inf, 10**12]),
        ("cj", "num_samples", [3, [1000]]),
        ("cj", "v_proposal", [0, -1, np.nan, np.eye(2), "1"]),
        ("pp", "temps", [1, 2.5, "ten", [], [0, 0.5], [0.1, 1], [0, 0.5, 0.5, 1], {}]),
        ("pp", "temps", [[1, 0], [0, np.nan, 1], [[0, 1]], ["a", "b"], 10**6]),
        ("pp", "v_proposal", [0]),
        ("smc", "num_samples", [0, 10**9]),
    ],
)
def test_bad_settings_are_refused_by_name(method, name, values):
    for value in values:
        with pytest.raises(BergmError, match=name):
            Tuning(**{name: value}).check(method)


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        ({"target_ess": 1e9}, "target_ess"),
        ({"method": "smc", "num_samples": 10**6}, "num_samples"),
        ({"method": "pp", "temps": 2000}, "temps"),
    ],
)
def test_an_evidence_too_large_for_the_machine_is_refused(arguments, mend, monkeypatch):
    network = bj.datasets.load("karate")
    monkeypatch.setattr(limits, "_memory", lambda: 2 * 10**7)
    with pytest.raises(bj.BergmError, match=f"GB of memory.*{mend}"):
        bj.evidence(network, "edges + degree(1:9)", **arguments)
