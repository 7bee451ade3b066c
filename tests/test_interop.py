"""Likelihoods inside numpyro and blackjax, against enumeration and quadrature."""

import functools
import itertools

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, autoguide
from scipy import optimize, special, stats

import bergm_jax as bj

PAIRS = list(itertools.combinations(range(6), 2))
NETWORKS = [
    [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (0, 5)],
    [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (0, 3), (3, 4), (4, 5)],
    [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5), (3, 5)],
]
SIMULATED_ESS = 1500
AXIS = np.linspace(-5, 5, 101)
GRID = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), axis=-1)


def edges_and_triangles(graphs):
    """Of graphs on six nodes, each a row of 0 and 1 over `PAIRS`."""
    triples = itertools.combinations(range(6), 3)
    sides = [[PAIRS.index(pair) for pair in itertools.combinations(triple, 2)] for triple in triples]
    return np.stack([graphs.sum(axis=-1), graphs[..., sides].prod(axis=-1).sum(axis=-1)], axis=-1)


@functools.cache
def census():
    graphs = np.arange(2**15)[:, None] >> np.arange(15) & 1
    return np.unique(edges_and_triangles(graphs), axis=0, return_counts=True)


def true_loglik(k, thetas):
    values, counts = census()
    observed = edges_and_triangles(np.array([pair in NETWORKS[k] for pair in PAIRS], int))
    return -special.logsumexp(thetas @ (values - observed).T, b=counts, axis=-1)


@functools.cache
def simulated_loglik(k):
    network = bj.Network.from_edges(NETWORKS[k], directed=False)
    return bj.likelihood(
        network, "edges + triangle", "reweighted", prior_sd=1, target_ess=SIMULATED_ESS, seed=k
    )


def moments(weights, values):
    """The mean and SD of `values`, whose last axis is the parameter."""
    weights, values = weights.ravel() / weights.sum(), values.reshape(weights.size, -1)
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def true_posterior():
    return moments(np.exp(true_loglik(0, GRID) - (GRID**2).sum(axis=-1) / 2), GRID)


def assert_moments(draws, mean, sd, simulated_ess=SIMULATED_ESS):
    """The first two moments, within four errors of the chain and the simulated likelihood together."""
    standard = (np.asarray(draws, float).reshape(len(draws), -1) - mean) / sd
    for values, expected in ((standard, 0), (standard**2, 1)):
        ess = np.minimum(effective_sample_size(values[None]), len(values))
        assert ess.min() > 200, "so poor a chain would pass whatever it sampled"
        error = values.std(axis=0) * np.sqrt(1 / ess + 1 / simulated_ess)
        np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), 4 * error)


def nuts_samples(model, *data, **options):
    mcmc = MCMC(NUTS(model, **options), num_warmup=300, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0), *data)
    return mcmc.get_samples()


def standard_normal_prior(loglik):
    theta = numpyro.sample("theta", dist.Normal().expand([2]).to_event(1))
    numpyro.factor("network", loglik(theta))


@pytest.mark.quick
def test_nuts_in_numpyro():
    draws = nuts_samples(standard_normal_prior, simulated_loglik(0), dense_mass=True)["theta"]
    assert_moments(draws, *true_posterior())
    assert simulated_loglik(0).covers(draws).mean() > 0.95


@pytest.mark.quick
def test_nuts_in_blackjax_with_the_likelihood_as_a_traced_argument():
    @jax.jit
    def run(key, loglik):
        nuts = blackjax.nuts(lambda theta: loglik(theta) - theta @ theta / 2, 0.3, jnp.ones(2))

        def step(state, key):
            state, _ = nuts.step(key, state)
            return state, state.position

        return jax.lax.scan(step, nuts.init(jnp.zeros(2)), jax.random.split(key, 3000))[1]

    assert_moments(run(jax.random.key(0), simulated_loglik(0))[100:], *true_posterior())


@pytest.mark.quick
def test_a_likelihood_serves_bergm_after_a_users_jit():
    # JAX remembers the 32-bit copy of an array that a jitted function closes over, and bergm works in 64.
    loglik = simulated_loglik(0)
    compiled = jax.jit(lambda theta: loglik(theta))
    compiled(jnp.zeros(2))
    network = bj.Network.from_edges(NETWORKS[0], directed=False)
    fit = bj.bergm(network, "edges + triangle", prior_sd=1, likelihood=loglik, seed=1)
    assert_moments(fit.draws.reshape(-1, 2), *true_posterior())


def best_gaussian():
    """The mean, SD and ELBO of the Gaussian that variational inference should find."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    white = np.array(list(itertools.product(nodes, repeat=2)))
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)

    def root(x):
        return np.array([[np.exp(x[2]), 0], [x[4], np.exp(x[3])]])

    def negative_elbo(x):
        thetas = x[:2] + white @ root(x).T
        return -(weights @ (true_loglik(0, thetas) - (thetas**2).sum(axis=1) / 2) + x[2] + x[3] + 1)

    best = optimize.minimize(negative_elbo, np.zeros(5))
    return best.x[:2], np.linalg.norm(root(best.x), axis=1), -best.fun


def test_svi_finds_the_best_gaussian_and_its_bound_on_the_evidence():
    loglik, particles, steps, rate = simulated_loglik(0), 16, 1500, 0.1
    guide = autoguide.AutoMultivariateNormal(standard_normal_prior)
    optimiser = numpyro.optim.Adam(lambda step: rate / (1 + step / 15))
    svi = SVI(standard_normal_prior, guide, optimiser, Trace_ELBO(particles))
    result = svi.run(jax.random.key(0), steps, loglik, progress_bar=False)
    found, (mean, sd, elbo) = guide.get_posterior(result.params), best_gaussian()

    # The last steps average the gradients of a few hundred iterations.
    error = np.sqrt(1 / SIMULATED_ESS + 1 / (200 * particles))
    np.testing.assert_array_less(np.abs(found.mean - mean) / sd, 4 * error)
    np.testing.assert_array_less(np.abs(np.sqrt(found.variance) / sd - 1), 4 * error)
    last = -np.asarray(result.losses[-400:], float)
    assert abs(last.mean() - elbo) < 4 * np.sqrt(loglik.se**2 + last.var() / len(last) + 2 / SIMULATED_ESS)


@pytest.mark.filterwarnings("ignore:The formula has no edges term")
def test_a_horseshoe_prior_over_many_terms():
    ties = np.array([7, 8, 7, 6, 8, 9, 7, 8, 10, 5, 2, 14])  # of 15, within each group of six nodes
    edges = [(6 * k + i, 6 * k + j) for k, count in enumerate(ties) for i, j in PAIRS[:count]]
    nodes = pd.DataFrame({"group": np.arange(6 * len(ties)) // 6})
    loglik = bj.likelihood(
        bj.Network.from_edges(edges, directed=False, nodes=nodes), 'nodematch("group", diff=TRUE)'
    )

    def model():
        overall = numpyro.sample("overall", dist.LogNormal(-1, 0.7))
        with numpyro.plate("terms", len(ties)):
            local = numpyro.sample("local", dist.HalfCauchy(1))
            effect = numpyro.deterministic("effect", overall * local * numpyro.sample("unit", dist.Normal()))
        numpyro.factor("network", loglik(effect))

    # Given the overall scale the groups are independent, and the horseshoe's density is exp(x) E1(x).
    scales, sizes = np.exp(np.linspace(-4.5, 2.5, 71)), np.geomspace(1e-9, 1e3, 1500)
    effects = np.concatenate([-sizes, sizes])
    x = (effects / scales[:, None]) ** 2 / 2
    density = np.where(x < 500, np.exp(np.minimum(x, 500)) * special.exp1(x), 1 / (x + 1))
    prior = density * np.abs(effects) / scales[:, None]
    likelihoods = np.exp(ties[:, None] * effects - 15 * np.logaddexp(0, effects))
    marginals = prior @ likelihoods.T
    of_scale = stats.norm.pdf(np.log(scales), -1, 0.7) * marginals.prod(axis=1)
    weights = (of_scale[:, None] / marginals).T @ prior * likelihoods
    mean, sd = np.hstack([moments(row, effects) for row in weights])

    assert_moments(nuts_samples(model, target_accept_prob=0.95)["effect"], mean, sd, np.inf)


def test_a_hierarchical_model_that_pools_networks():
    logliks = [simulated_loglik(k) for k in range(len(NETWORKS))]

    def model(logliks):
        spread = numpyro.sample("spread", dist.Uniform(0.2, 1))
        centre = numpyro.sample("centre", dist.Normal(0, 0.7).expand([2]).to_event(1))
        units = numpyro.sample("units", dist.Normal().expand([len(logliks), 2]).to_event(2))
        thetas = numpyro.deterministic("thetas", centre + spread * units)
        numpyro.factor("networks", sum(loglik(thetas[k]) for k, loglik in enumerate(logliks)))

    # A network's own coefficients are integrated out by a Gaussian blur of its likelihood.
    likelihoods = np.exp([true_loglik(k, GRID) for k in range(len(NETWORKS))])
    of_centre, of_first = np.zeros((2, *GRID.shape[:2]))
    for spread in 0.2 + 0.8 * (np.arange(20) + 0.5) / 20:
        blur = stats.norm.pdf(AXIS[:, None], AXIS, spread)
        first, *others = blur @ likelihoods @ blur
        rest = stats.norm.pdf(GRID, 0, 0.7).prod(axis=-1) * np.prod(others, axis=0)
        of_centre += first * rest
        of_first += likelihoods[0] * (blur @ rest @ blur)

    samples = nuts_samples(model, logliks)
    assert_moments(samples["centre"], *moments(of_centre, GRID))
    assert_moments(samples["thetas"][:, 0], *moments(of_first, GRID))
