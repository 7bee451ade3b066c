"""Model comparison, against arithmetic."""

import dataclasses

import numpy as np
import pytest
from scipy.special import expit
from support import reference_network

import bergm_jax as bj
from bergm_jax.api.compare import compare
from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.results.evidence import Evidence


@pytest.fixture(scope="module")
def models(fit_of):
    small, large = fit_of("und7", "edges", 0), fit_of("und7", "edges + triangle", 0)
    return {
        "small": Evidence(-5000 - np.log(3), 0.03, small, "cj"),
        "large": Evidence(-5000, 0.04, large, "cj"),
    }


@pytest.mark.quick
def test_factors_probabilities_and_errors(models):
    table = compare(models)
    assert list(table.index) == ["small", "large"]
    np.testing.assert_allclose(table["log_bayes_factor"], [-np.log(3), 0])
    np.testing.assert_allclose(table["log_bayes_factor_se"], [0.05, 0])
    np.testing.assert_allclose(table["probability"], [0.25, 0.75])
    np.testing.assert_allclose(table["probability_se"], 0.25 * 0.75 * 0.05, rtol=0.01)  # the delta method


def test_a_tiny_probability_is_not_printed_as_zero(models):
    remote = dataclasses.replace(models["small"], log_evidence=-5000 - np.log(1e12))
    assert "1.00e-12" in repr(compare({**models, "small": remote}))


def test_large_errors_are_integrated(models):
    table = compare({name: dataclasses.replace(each, se=3.0) for name, each in models.items()})
    points, weights = np.polynomial.hermite_e.hermegauss(150)
    chances, weights = expit(np.log(3) + 18**0.5 * points), weights / weights.sum()
    np.testing.assert_allclose(
        table["probability_se"], (weights @ chances**2 - (weights @ chances) ** 2) ** 0.5, rtol=0.01
    )


@pytest.mark.parametrize("prior", [[3, 1], {"large": 0.25, "small": 0.75}])
def test_prior_probabilities(models, prior):
    np.testing.assert_allclose(compare(models, prior)["probability"], 0.5)


@pytest.mark.parametrize("prior", [[1], [1, -1], [0, 0], [1, np.nan], {"small": 1}, "even"])
def test_bad_prior_probabilities(models, prior):
    with pytest.raises(BergmError, match="'small', 'large'"):
        compare(models, prior)


def test_a_list_is_named_by_formula(models):
    assert list(compare(list(models.values())).index) == ["edges", "edges + triangle"]
    assert list(compare([models["small"]] * 2).index) == ["1: edges", "2: edges"]


def test_refusals(models, fit_of):
    network, _ = reference_network("und7")
    others = {
        "different data": Evidence(0, 0, fit_of(network.with_ties(network.edges[1:]), "edges", 0), "cj"),
        "same constraints": Evidence(
            0, 0, fit_of(network, "edges", 0, model={"constraints": "bd(maxout=5)"}), "cj"
        ),
        "has no evidence": models["small"].fit,
        "no finite estimate": dataclasses.replace(models["small"], log_evidence=np.nan),
    }
    for message, other in others.items():
        with pytest.raises(BergmError, match=f"'other'.*{message}"):
            compare({**models, "other": other})
    with pytest.raises(BergmError, match="two or more"):
        compare(models["small"])


def test_doubts_are_passed_on(models):
    with pytest.warns(BergmWarning, match="'small'"):
        table = compare({**models, "small": dataclasses.replace(models["small"], warnings=("Too few.",))})
    assert "Warning: small: Too few." in repr(table)


def test_the_plot_has_bars_of_two_errors(models):
    factors, _ = compare(models).plot().axes
    bar = factors.collections[0].get_segments()[0]
    np.testing.assert_allclose(bar[:, 0], -np.log(3) + np.array([-0.1, 0.1]))


def test_the_error_of_a_shared_likelihood_cancels():
    network, _ = reference_network("und7")
    shared = bj.likelihood(network, "edges + triangle", "auto", prior_sd=2, seed=1)
    results = [
        bj.evidence(network, "edges + triangle", prior_sd=sd, likelihood=shared, seed=1) for sd in (1, 2)
    ]
    table = compare(results)
    own = table["se"] ** 2 - shared.se**2
    assert shared.se > 0 and table["log_bayes_factor_se"].max() == pytest.approx(own.sum() ** 0.5)
