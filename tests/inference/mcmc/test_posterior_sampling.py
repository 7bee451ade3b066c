from types import SimpleNamespace

import jax
import numpy as np
import pytest
from known_posteriors import case, draw, sample_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bergm_jax.inference.mcmc import posterior_sampling
from bergm_jax.inference.mcmc.independence import adapt_proposal, has_long_tail
from bergm_jax.inference.numerics.diagnostics import ess, mcse, rhat
from bergm_jax.inference.numerics.gaussian import Gaussian, student_draws, student_log_density
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.priors.light_keys import light_key
from bergm_jax.priors.prior import make_prior
from bergm_jax.runtime.job import Job
from bergm_jax.terms.evaluate import double_precision


def assert_moments(sample, known):
    white = (sample.draws - known.mean) / known.sd
    for values in (white, white**2 - 1):
        assert (np.abs(values.mean(axis=(0, 1))) < 4.5 * mcse(values)).all()
    assert ess(sample.draws).min() >= 1000
    assert rhat(sample.draws).max() < 1.01


@pytest.mark.parametrize(
    "name", [pytest.param("regular", marks=pytest.mark.quick), "scaled", "millions", "one-sided", "laplace"]
)
def test_moments_match_quadrature(name):
    assert_moments(sample_of(name), case(name))


def test_nuts_takes_over_from_a_poor_proposal(monkeypatch):
    monkeypatch.setattr(posterior_sampling, "LEAST_EFFICIENCY", 1.1)
    sample = draw(case("one-sided"), 0)
    assert sample.sampler == "NUTS"
    assert_moments(sample, case("one-sided"))


def ridge(theta):
    return -(((theta[0] * theta[1] - 1) / 0.05) ** 2) / 2


def test_nuts_follows_the_curved_ridge_of_a_coefficient_and_its_decay(monkeypatch):
    """Under a nearly flat prior for the coefficient, the ridge weighs each decay by its inverse."""
    monkeypatch.setattr(posterior_sampling, "LEAST_EFFICIENCY", 1.1)
    prior = make_prior(["gwesp", "gwesp.decay"], [False, True], [False, False], prior_sd=1e4)
    guess = Gaussian(np.array([2, np.log(0.5)]), np.eye(2) / 2)
    sample = posterior_sampling.sample_posterior(
        jax.random.key(0), jax.tree_util.Partial(ridge), prior, guess, target_ess=1000
    )
    coefficient, log_decay = np.moveaxis(sample.draws, 2, 0)
    mean, sd = prior.mean[1] - prior.scale[1, 1] ** 2, prior.scale[1, 1]
    known = SimpleNamespace(mean=[1, mean], sd=[0.05, sd])
    assert_moments(sample._replace(draws=np.dstack([coefficient * np.exp(log_decay), log_decay])), known)
    assert sample.stats["diverging"].mean() < 0.01


@pytest.mark.parametrize(("name", "is_long"), [("cauchy", True), ("one-sided", False), ("regular", False)])
def test_a_long_tail_is_noticed(name, is_long):
    known = case(name)
    guess = Gaussian(known.prior.mean, known.prior.scale)
    guess = adapt_proposal(
        np.random.default_rng(0), known.loglik, known.prior, maximise(known.loglik, known.prior, guess)
    )[0]
    assert has_long_tail(known.loglik, known.prior, guess, Job()) == is_long


def test_a_given_length_is_kept_and_a_key_repeats():
    first, again, other = (draw(case("regular"), seed, draws=70, burn_in=11, thin=3) for seed in (1, 1, 2))
    assert first.draws.shape == (4, 70, 4)
    assert_array_equal(first.draws, again.draws)
    assert not np.array_equal(first.draws, other.draws)


def test_the_student_proposal_matches_scipy():
    covariance = np.array([[4.0, 1], [1, 2]])
    around = Gaussian.from_precision(np.array([1.0, -2]), np.linalg.inv(covariance))
    points = student_draws(np.random.default_rng(0), around, 4000)
    expected = stats.multivariate_t(around.mean, covariance, df=6).logpdf(points)
    assert_allclose(student_log_density(around, points), expected)
    assert stats.kstest(points[:, 0], stats.t(6, 1, 2).cdf).pvalue > 1e-4


@pytest.mark.quick
def test_light_keys_are_splitmix64_and_split_into_independent_streams():
    with double_precision():
        key = light_key(np.zeros(2, np.uint32))
        assert int(jax.random.bits(key, dtype="uint64")) == 0xE220A8397B1DCDAF
        rows = jax.jit(lambda k: jax.vmap(lambda c: jax.random.normal(c, (4,)))(jax.random.split(k, 5000)))(
            key
        )
    rows = np.asarray(rows)
    assert stats.kstest(rows.ravel(), "norm").pvalue > 1e-4
    assert np.abs(np.corrcoef(np.hstack([rows[1:], rows[:-1]]).T) - np.eye(8)).max() < 4.5 / np.sqrt(5000)
