import numpy as np
import numpyro.distributions as dist
import pytest
from known_posteriors import Logistic, case, prior_of
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from bergm_jax.errors import BergmError
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.optimise import maximise

STANDARD = Gaussian(np.zeros(4), np.eye(4))
FLAT = prior_of(4, prior_sd=1e30)


@pytest.mark.quick
@pytest.mark.parametrize("name", ["regular", "scaled"])
@pytest.mark.parametrize("width", [1e-4, 1, 1e3])
def test_the_mle_of_a_saturated_model_from_any_guess(name, width):
    loglik = case(name).loglik
    found = maximise(loglik, FLAT, Gaussian(np.zeros(4), width * np.eye(4)))
    shares = loglik.ties / loglik.dyads
    assert_allclose(loglik.design @ found.mean, logit(shares), atol=1e-6)
    root = loglik.design @ found.scale * np.sqrt(loglik.ties * (1 - shares))[:, None]
    assert_allclose(root @ root.T, np.eye(4), atol=1e-5)


def test_flat_directions_come_back_wide_and_stay_put():
    design = np.array([[1.0, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0]])
    found = maximise(Logistic(design, np.array([1.0, 9, 0, 0]), np.full(4, 20.0)), FLAT, STANDARD)
    assert_allclose(found.mean[[0, 1, 3]], [logit(0.25) / 2, logit(0.25) / 2, 0], atol=1e-5)
    assert -100 < found.mean[2] < -15
    assert (found.sd > 1e3).all()
    assert np.isfinite(found.scale).all()


def test_a_laplace_prior_gives_the_lasso_and_a_usable_width():
    loglik = Logistic(np.diag([1.0, 1, 1, 0]), np.array([5.0, 21, 30, 3]), np.full(4, 40.0))
    found = maximise(loglik, case("laplace").prior, Gaussian(np.ones(4), np.eye(4)))
    # The prior's slope of 2 moves each count by up to 2 towards a half.
    assert_allclose(expit(found.mean), [7 / 40, 0.5, 28 / 40, 0.5], atol=1e-4)
    assert ((found.sd > 0.1) & (found.sd < 1)).all()


def test_the_mode_of_a_positive_parameter_is_that_of_its_log():
    flat = Logistic(np.eye(4), np.zeros(4), np.zeros(4))
    found = maximise(flat, prior_of(4, prior=dist.LogNormal(1, 0.5)), STANDARD)
    assert_allclose(found.mean, 1, atol=1e-7)
    assert_allclose(found.sd, 0.5)


def test_a_likelihood_that_is_not_a_number_is_an_error():
    with pytest.raises(BergmError, match="not a number"):
        maximise(case("regular").loglik._replace(constant=np.array(np.nan)), FLAT, STANDARD)
