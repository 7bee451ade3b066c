"""Numpyro models as priors, and random effects of nodes, against NUTS on the closed form of the p1 model."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from scipy.special import softmax

import bergm_jax as bj
from bergm_jax.inference.numerics.diagnostics import ess

N = 30
UPPER = np.triu_indices(N, 1)


@functools.cache
def network():
    rng = np.random.default_rng(0)
    senders, receivers = rng.multivariate_normal([0, 0], [[0.6, 0.2], [0.2, 0.4]], N).T
    odds = -2 + senders[:, None] + receivers
    states = np.stack([0 * odds, odds, odds.T, odds + odds.T + 1.5], axis=-1)[UPPER]
    state = (softmax(states, axis=1).cumsum(axis=1) < rng.random((len(states), 1))).sum(axis=1)
    matrix = np.zeros((N, N))
    matrix[UPPER], matrix.T[UPPER] = state & 1, state >> 1
    return bj.Network(matrix, directed=True)


def p1(edges, mutual, senders, receivers):
    ties, odds = network().to_numpy(), edges + senders[:, None] + receivers
    out, back, sent, returned = odds[UPPER], odds.T[UPPER], ties[UPPER], ties.T[UPPER]
    constants = jax.nn.logsumexp(jnp.stack([0 * out, out, back, out + back + mutual]), axis=0)
    return (sent * out + returned * back + sent * returned * mutual - constants).sum()


def by_nuts(model):
    kernel = NUTS(model, target_accept_prob=0.9, max_tree_depth=7)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=5000, progress_bar=False)
    mcmc.run(jax.random.key(1))
    return {name: np.asarray(draws, float) for name, draws in mcmc.get_samples().items()}


def assert_alike(ours, theirs):
    """The limits of 0.15 SD and 12% are four standard errors or more, for these numbers of effective draws."""
    ours, theirs = ours.reshape(-1, theirs[0].size), theirs.reshape(len(theirs), -1)
    sd = theirs.std(axis=0)
    shifts, ratios = (ours.mean(axis=0) - theirs.mean(axis=0)) / sd, ours.std(axis=0) / sd
    print(np.abs(shifts).max(), np.abs(ratios - 1).max(), ess(theirs[None]).min())
    assert np.abs(shifts).max() < 0.15 and np.abs(ratios - 1).max() < 0.12


def horseshoe():
    base = numpyro.sample("base", dist.Normal(0, 5).expand([2]).to_event(1))
    overall = numpyro.sample("overall", dist.HalfCauchy(0.2))
    with numpyro.plate("senders", N - 1):
        effects = (
            overall * numpyro.sample("local", dist.HalfCauchy(1)) * numpyro.sample("unit", dist.Normal())
        )
    return jnp.concatenate([base, effects])


@pytest.mark.filterwarnings("ignore:.*NUTS trajectories diverged")
def test_a_horseshoe_over_senders():
    def model():
        theta = numpyro.deterministic("theta", horseshoe())
        numpyro.factor("ties", p1(*theta[:2], jnp.append(0, theta[2:]), jnp.zeros(N)))

    fit, right = bj.bergm(network(), "edges + mutual + sender", prior=horseshoe, seed=1), by_nuts(model)
    assert fit.settings["proposals"] > 0 and fit.latent["local"].shape == (*fit.draws.shape[:2], N - 1)
    assert_alike(fit.draws, right["theta"])
    assert_alike(np.log(fit.latent["overall"]), np.log(right["overall"]))


@pytest.mark.parametrize("correlated", [False, True])
def test_random_senders_and_receivers(correlated):
    def model():
        coef = numpyro.sample("coef", dist.Normal(0, 10).expand([2]))
        sds = numpyro.sample("sds", dist.HalfNormal(1).expand([2]))
        root = numpyro.sample("root", dist.LKJCholesky(2, 2.0)) if correlated else jnp.eye(2)
        effects = numpyro.deterministic(
            "effects", numpyro.sample("unit", dist.Normal().expand([N, 2])) @ root.T * sds
        )
        numpyro.deterministic("reported", jnp.concatenate([coef, sds, root[1, : int(correlated)]]))
        numpyro.factor("ties", p1(*coef, *effects.T))

    fit = bj.bergm(network(), "edges + mutual", random=["sender", "receiver"], correlated=correlated, seed=1)
    right = by_nuts(model)
    assert fit.settings["proposals"] > 0
    assert (
        fit.names
        == ["edges", "mutual", "sd(sender)", "sd(receiver)", "cor(sender, receiver)"][: 4 + correlated]
    )
    assert_alike(fit.draws, right["reported"])
    assert_alike(fit.to_arviz(0).posterior["node_effect"].to_numpy(), right["effects"])
