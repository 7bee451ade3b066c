"""A likelihood at a user's own draws, and a fit to target statistics, against enumeration."""

import dataclasses
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import logit, softmax
from six_nodes import EVERY, FORMULA, GRID, NETWORK, OBSERVED, assert_posterior, weights_on_grid
from support import reference_network

import bergm_jax as bj

# A prior far from the one that the likelihood is built under.
LOG_PRIOR = -(((GRID - [-2.5, 1.5]) / 0.7) ** 2).sum(axis=1) / 2


def drawn_from(weights):
    rng = np.random.default_rng(0)
    return rng.choice(GRID, (4, 1000), p=weights) + rng.uniform(-0.01, 0.01, (4, 1000, 2))


def posterior_under(loglik):
    return drawn_from(softmax(np.asarray(jax.vmap(loglik)(GRID), float) + LOG_PRIOR))


@pytest.fixture(scope="module")
def pseudo():
    return bj.likelihood(NETWORK, FORMULA, "pseudo")


@pytest.fixture(scope="module")
def better(pseudo):
    loglik = pseudo
    for seed in (1, 2):
        loglik = loglik.refined(posterior_under(loglik), seed=seed)
    return loglik


def test_a_wrong_likelihood_fails_by_its_enumerated_error_of_slope(pseudo):
    draws = np.concatenate(posterior_under(pseudo))[::4]
    check = pseudo.check(draws, seed=1)
    assert not check.passed and "refined(draws)" in str(check)
    values, repeats = np.unique(EVERY.round(9), axis=0, return_counts=True)
    errors = (
        OBSERVED
        - softmax(draws @ values.T + np.log(repeats), axis=1) @ values
        - jax.vmap(jax.grad(pseudo))(draws)
    )
    table, shifts = check.summary(), np.cov(draws.T) @ errors.mean(axis=0) / draws.std(axis=0)
    np.testing.assert_array_less(abs(table["mean_shift"] - shifts), 4 * table["mean_shift_se"])
    with pytest.warns(bj.BergmWarning, match="failed its check at these draws"):
        pseudo.to_fit(draws, seed=1)


def test_a_refined_likelihood_passes_and_gives_the_enumerated_posterior(better, tmp_path):
    better.save(tmp_path / "loglik.nc")
    draws = posterior_under(better)
    by_name = pd.DataFrame(np.concatenate(draws), columns=better.names).iloc[:, ::-1]
    assert better.settings["proposals"] > 0 and bj.load(tmp_path / "loglik.nc").check(by_name, seed=1).passed
    fit = pickle.loads(pickle.dumps(better)).to_fit(draws, seed=1)
    assert_posterior(fit, weights_on_grid(LOG_PRIOR))
    assert len(fit.marginal_effects()) == 2 and (fit.summary()["ess"] < 4000).all()


def test_a_file_without_its_model_takes_it_again(pseudo):
    old = bj.Likelihood(dataclasses.replace(pseudo.__built__(), model=None))
    with pytest.raises(bj.BergmError, match="with_model"):
        old.check(posterior_under(pseudo))
    with pytest.raises(bj.BergmError, match="built for another"):
        old.with_model(NETWORK, "edges + triangle")
    assert not old.with_model(NETWORK, FORMULA).check(posterior_under(pseudo), seed=1)


def test_draws_at_which_networks_fill_fail_and_say_so():
    loglik = bj.likelihood(reference_network("und20")[0], FORMULA, "pseudo")
    check = loglik.check(np.random.default_rng(0).normal([0, 2], 0.1, (200, 2)), seed=1)
    assert not check.passed and "filled with ties" in check.reason


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (np.ones((100, 3)), r"shape \(100, 3\)"),
        ({"edges": np.arange(99.0), "closure": np.arange(99.0)}, "names 'closure'"),
        (np.column_stack([np.arange(99.0), np.full(99, np.nan)]), "NaN or infinite values for 'gwesp"),
        (np.column_stack([np.ones(99), np.arange(99.0)]), "draws of 'edges' are all equal"),
        (np.eye(2), "cannot stand for a posterior"),
    ],
)
def test_bad_draws(pseudo, draws, message):
    for call in (pseudo.check, pseudo.refined, pseudo.to_fit):
        with pytest.raises(bj.BergmError, match=message):
            call(draws)


@pytest.mark.parametrize(
    ("target", "method"), [(OBSERVED, "auto"), ([7.4, 4.2], "auto"), ([7.4, 4.2], "exchange")]
)
def test_target_statistics_give_the_posterior_of_any_data_that_have_them(target, method, tmp_path):
    fit = bj.bergm(NETWORK.with_ties([]), FORMULA, 0, 1, method, target_stats=target, seed=1)
    assert fit.settings["proposals"] > 0
    assert_posterior(fit, weights_on_grid(-(GRID**2).sum(axis=1) / 2, target))
    fit.save(tmp_path / "fit.nc")
    assert "The data are the target statistics edges = 7" in str(bj.load(tmp_path / "fit.nc").summary())


def test_the_mle_of_a_mean_number_of_ties():
    assert bj.mle(NETWORK, "edges", target_stats={"edges": 4.5}).coef["edges"] == pytest.approx(
        logit(4.5 / 15)
    )


@pytest.mark.parametrize(
    ("formula", "target"),
    [
        ("edges", [191]),
        ("edges", [-1]),
        ('edges + nodematch("team")', [10, 11]),
        ("edges + triangle", [10, 11]),
    ],
)
def test_targets_that_no_network_has(formula, target):
    with pytest.raises(bj.BergmError, match="No network on these nodes"):
        bj.mle(reference_network("und20")[0], formula, target_stats=target)
