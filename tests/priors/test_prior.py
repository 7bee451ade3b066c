import json

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bergm_jax.errors import BergmError
from bergm_jax.priors.prior import describe_prior, make_prior, prior_from_json, prior_to_json
from bergm_jax.terms.evaluate import double_precision

pytestmark = pytest.mark.usefixtures("unoptimised")

NAMES = ["edges", "offset(mutual)", "gwesp", "gwesp.decay"]
FREE = ["edges", "gwesp", "gwesp.decay"]
DECAY = stats.lognorm(0.75, scale=0.5)
THETA = np.array([-1.5, 0.7, 0.4])


def prior_of(**arguments):
    return make_prior(NAMES, [False, False, False, True], [False, True, False, False], **arguments)


def log_jacobian(prior, u):
    return jax.numpy.linalg.slogdet(jax.jacfwd(prior.constrain)(u))[1]


def natural_log_density(prior, theta=THETA):
    with double_precision():
        return float(
            jax.jit(lambda p, u: p.log_density(u) - log_jacobian(p, u))(prior, prior.unconstrain(theta))
        )


@pytest.mark.quick
@pytest.mark.parametrize(
    ("arguments", "mean", "covariance"),
    [
        ({}, [0, 0], [100, 100]),
        ({"prior_mean": [-4, 1], "prior_sd": 2}, [-4, 1], [4, 4]),
        ({"prior_mean": [-4, np.nan, 1], "prior_cov": [4, 0, 9]}, [-4, 1], [4, 9]),
        ({"prior_mean": {"gwesp": 1}, "prior_sd": pd.Series({"gwesp": 3, "edges": 2})}, [0, 1], [4, 9]),
        ({"prior_cov": [[4, 1], [1, 2]]}, [0, 0], [[4, 1], [1, 2]]),
        (
            {"prior_cov": pd.DataFrame([[1, 2], [4, 1]], ["gwesp", "edges"], ["edges", "gwesp"])},
            [0, 0],
            [[4, 1], [1, 2]],
        ),
    ],
)
def test_normal_priors_match_scipy(arguments, mean, covariance):
    expected = stats.multivariate_normal(mean, covariance).logpdf(THETA[:2]) + DECAY.logpdf(THETA[2])
    assert natural_log_density(prior_of(**arguments)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("given", "marginals"),
    [
        (lambda: dist.StudentT(3, 0, 2.5), [stats.t(3, 0, 2.5), stats.t(3, 0, 2.5), DECAY]),
        (
            lambda: dist.Laplace(np.array([-1.0, 0]), np.array([2.0, 1])),
            [stats.laplace(-1, 2), stats.laplace(0, 1), DECAY],
        ),
        (
            lambda: {"edges": dist.TruncatedNormal(-2.0, 2.0, high=0.0), "gwesp.decay": dist.Uniform(0, 2)},
            [stats.truncnorm(-np.inf, 1, -2, 2), stats.norm(0, 10), stats.uniform(0, 2)],
        ),
    ],
    ids=["student", "laplace", "truncated by name"],
)
def test_other_priors_match_scipy_and_survive_json(given, marginals):
    prior = prior_of(prior=given())
    expected = sum(marginal.logpdf(value) for marginal, value in zip(marginals, THETA, strict=True))
    assert natural_log_density(prior) == pytest.approx(expected, abs=1e-6)
    copy = prior_from_json(json.loads(json.dumps(prior_to_json(prior), allow_nan=False)))
    assert natural_log_density(copy) == pytest.approx(expected, abs=1e-6)
    assert describe_prior(copy, FREE) == describe_prior(prior, FREE)


def test_a_bounded_prior_draws_from_its_own_law_with_the_right_jacobian():
    prior = prior_of(prior={"edges": dist.Uniform(-5, 0)}, prior_sd=2)
    u = np.array([0.3, -1.0, 0.5])
    with double_precision():
        draws = jax.jit(lambda key: jax.vmap(prior.constrain)(prior.sample(key, 2000)))(jax.random.key(0))
        theta = np.asarray(prior.constrain(u))
    expected = (
        stats.uniform(-5, 5).logpdf(theta[0]) + stats.norm(0, 2).logpdf(theta[1]) + DECAY.logpdf(theta[2])
    )
    assert_allclose(natural_log_density(prior, theta), expected)
    for column, marginal in zip(
        np.asarray(draws).T, [stats.uniform(-5, 5), stats.norm(0, 2), DECAY], strict=True
    ):
        assert stats.kstest(column, marginal.cdf).pvalue > 1e-4


def test_description():
    assert describe_prior(prior_of(prior_sd=[2, 3]), FREE) == [
        "edges ~ Normal(0, 2)",
        "gwesp ~ Normal(0, 3)",
        "gwesp.decay ~ LogNormal(-0.6931, 0.75)",
    ]


@pytest.mark.quick
@pytest.mark.parametrize(
    "matrix", [np.eye(5), np.ones((2, 3)), [[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[1, 1], [1, 1]], [1, -1]]
)
def test_a_bad_prior_cov_lists_the_parameters_in_order(matrix):
    with pytest.raises(BergmError, match=r"prior_cov .* in order: 'edges', 'gwesp'\."):
        prior_of(prior_cov=matrix)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"prior_sd": 1, "prior_cov": 1}, "not both"),
        (lambda: {"prior_sd": 0}, "must be positive"),
        (lambda: {"prior_mean": [0, np.inf]}, "infinite for 'gwesp'"),
        (lambda: {"prior_mean": "zero"}, "numbers only"),
        (lambda: {"prior_mean": {"gwesp.decay": 1}}, "does not cover the decay"),
        (lambda: {"prior": {"edge": dist.Normal()}}, "Did you mean 'edges'"),
        (lambda: {"prior": stats.norm()}, "must be a numpyro distribution"),
        (lambda: {"prior": dist.Poisson(1.0)}, "proper continuous"),
        (lambda: {"prior": dist.Normal(), "prior_sd": 2}, "would go unused"),
        (lambda: {"prior": dist.Normal(0, -1, validate_args=False)}, "invalid arguments"),
        (lambda: {"prior": {"gwesp.decay": dist.Normal()}}, "allows negative values"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(BergmError, match=message):
        prior_of(**arguments())


def test_a_stored_prior_can_name_only_numpyro_classes():
    record = prior_to_json(prior_of())
    record["factors"] = [{"distribution": {"class": "biject_to", "arguments": {}}, "slots": [0]}]
    with pytest.raises(BergmError, match="damaged"):
        prior_from_json(record)
