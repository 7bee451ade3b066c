import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bergm_jax.inference.numerics.diagnostics import ess, mcse, rhat


def autoregression(correlation, length=2001):
    return lfilter([1], [1, -correlation], np.random.default_rng(0).standard_normal((4, length)))


@pytest.mark.parametrize(
    "draws",
    [
        autoregression(0),
        autoregression(0.9),
        autoregression(-0.3),
        np.exp(autoregression(0.5)),
        np.round(autoregression(0.5)),
        autoregression(0.5) * [[1], [1], [1], [3]],
        autoregression(0.5) + np.arange(4)[:, None],
    ],
    ids=["independent", "slow", "antithetic", "skewed", "tied", "one wide chain", "apart"],
)
def test_diagnostics_match_arviz(draws):
    import arviz as az

    # The two libraries end the sum of autocorrelations one term apart.
    assert_allclose(ess(draws[..., None]), az.ess(draws), rtol=0.03)
    assert_allclose(mcse(draws[..., None]), az.mcse(draws), rtol=0.03)
    assert_allclose(rhat(draws[..., None]), az.rhat(draws), rtol=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(
    "draws", [np.ones((4, 100, 1)), np.full((4, 100, 1), np.nan), autoregression(0, length=3)[..., None]]
)
def test_stuck_or_short_chains_never_look_converged(draws):
    assert ess(draws) == 1
    assert rhat(draws) == np.inf
