"""A numpyro model as the prior."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from six_nodes import FORMULA, GRID, NETWORK, assert_posterior, weights_on_grid

import bergm_jax as bj


def joint():
    """A shared level, which another study has measured: given that, it is Normal(-1, 0.5 ** 0.5)."""
    level = numpyro.sample("level", dist.Normal(0, 1))
    numpyro.sample("other study", dist.Normal(level, 1), obs=-2.0)
    theta = numpyro.deterministic("theta", level + 0.5 * numpyro.sample("unit", dist.Normal().expand([2])))
    return {"gwesp.fixed.0.5": theta[1] + 1, "edges": theta[0]}


JOINT = stats.multivariate_normal([-1, 0], 0.5 + 0.25 * np.eye(2))


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    return tmp_path_factory.mktemp("program") / "run.nc"


@pytest.fixture(scope="module")
def fit(checkpoint):
    return bj.bergm(NETWORK, FORMULA, prior=joint, checkpoint=checkpoint, seed=1)


def test_the_posterior_is_the_enumerated_one(fit):
    assert fit.settings["proposals"] > 0 and fit.summary()["ess"].min() > 1000
    assert_posterior(fit, weights_on_grid(JOINT.logpdf(GRID)))
    assert set(fit.latent) == {"level", "unit", "theta"}
    np.testing.assert_allclose(fit.latent["theta"] + [0, 1], fit.draws)
    assert "R-hat of its sites: level" in " ".join(str(fit.summary()).split())


def test_the_sites_are_saved_resumed_and_reach_arviz(fit, checkpoint, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for again in (
        bj.load(tmp_path / "fit.nc"),
        bj.bergm(NETWORK, FORMULA, prior=joint, checkpoint=checkpoint),
    ):
        np.testing.assert_array_equal(again.to_arviz(0).posterior["unit"], fit.latent["unit"])
        assert str(again.summary()) == str(fit.summary())
    with pytest.raises(bj.BergmError, match="differs in: prior"):
        bj.bergm(
            NETWORK, FORMULA, prior=lambda: {k: v + 0.1 for k, v in joint().items()}, checkpoint=checkpoint
        )


def test_what_needs_the_density_of_the_coefficients_is_refused(fit):
    for call in (
        lambda: bj.evidence(fit),
        lambda: bj.evidence(NETWORK, FORMULA, prior=joint),
        fit.prior_sensitivity,
    ):
        with pytest.raises(bj.BergmError, match="numpyro model"):
            call()
    with pytest.raises(bj.BergmError, match="observes data"):
        bj.bgof(fit, prior=True)


def normal(shape):
    return numpyro.sample("x", dist.Normal().expand(shape))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: normal([3]), r"must return 2 numbers.*shape \(3,\)"),
        (lambda: normal([2]) is None or None, "What it returns is None"),
        (lambda: {"edges": normal([]), "closure": 0.0}, "names 'closure'"),
        (lambda: {"edges": normal([])}, "no value for 'gwesp.fixed.0.5'"),
        (lambda: normal([2]) * jnp.array([1, np.nan]), "NaN for 'gwesp.fixed.0.5'"),
        (lambda: jnp.zeros(2), "samples nothing"),
        (lambda: normal([2]) * numpyro.sample("slab", dist.Bernoulli(0.5)), "discrete 'slab'"),
        (lambda data: normal([2]), "without arguments"),
        (lambda: np.asarray(normal([2])), "cannot trace"),
    ],
)
def test_a_bad_model_gets_an_error_that_names_the_fault(prior, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.bergm(NETWORK, FORMULA, prior=prior)


def test_fits_on_several_threads_each_run_the_model_alone():
    fits = bj.bergm_many([NETWORK] * 2, FORMULA, prior=joint, seed=1)
    assert not fits.errors
    for fit in (fits[0], fits[1]):
        assert_posterior(fit, weights_on_grid(JOINT.logpdf(GRID)))
