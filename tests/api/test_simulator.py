"""The traced simulator, against enumeration and closed forms."""

import functools
import re

import enumeration
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import Predictive
from scipy.special import expit, softmax
from scipy.stats import chi2

import bergm_jax as bj

TEAM = [0, 0, 0, 1, 1, 1]
FORMULA = (
    'gwesp(0.5, fixed=TRUE) + edges + nodematch("team") + offset(isolates)'  # not in the sampler's order
)
OFFSET = 0.4
THETAS = np.array([[0.4, -1.2, 0.6], [-0.3, 0.5, -0.4]])
KEY = jax.random.key(1)


def network():
    ties = [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)]
    return bj.Network(enumeration.adjacency(6, ties, False), nodes=pd.DataFrame({"team": TEAM}))


@functools.cache
def small(chain_method="parallel"):
    steps = None if chain_method == "parallel" else small().steps
    return bj.simulator(network(), FORMULA, steps, offset_coef=[OFFSET], chain_method=chain_method)


@functools.cache
def every_statistic():
    graphs = enumeration.every_graph(np.zeros((6, 6)), enumeration.all_dyads(6, False), False)
    matches = enumeration.over_ties(graphs, enumeration.same(TEAM), False)
    isolates = (graphs.sum(axis=2) == 0).sum(axis=1)
    ties = enumeration.over_ties(graphs, 1, False)
    return np.column_stack([enumeration.gwesp(graphs, 0.5, False), ties, matches, isolates])


@pytest.mark.parametrize(("chain_method", "count"), [("parallel", 20_000), ("vectorized", 1000)])
def test_under_jit_and_vmap_it_draws_the_enumerated_distribution(chain_method, count):
    draw, every = small(chain_method), every_statistic()
    assert draw.names[1:] == ["edges", "nodematch.team", "offset(isolates)"]
    assert draw.parameters == draw.names[:3]
    keys = jax.random.split(KEY, (2, count))
    drawn = np.asarray(jax.jit(jax.vmap(jax.vmap(draw, (0, None))))(keys, THETAS), float)
    for stats, theta in zip(drawn, THETAS, strict=True):
        eta = np.append(theta, OFFSET)
        mean, covariance = enumeration.moments(every, eta)
        assert (np.abs(stats.mean(axis=0) - mean) < 4 * np.sqrt(np.diag(covariance) / count)).all()
        # The joint distribution of the ties and the matches, with the rare values pooled.
        cell, cells = ((16 * each[:, 2] + each[:, 1]).round().astype(int) for each in (stats, every))
        expected, seen = count * np.bincount(cells, softmax(every @ eta), 112), np.bincount(cell, None, 112)
        is_common = expected > 5
        expected, seen = (np.append(x[is_common], x[~is_common].sum()) for x in (expected, seen))
        assert chi2.sf(((seen - expected) ** 2 / expected).sum(), len(seen) - 1) > 1e-4


def test_every_way_of_calling_gives_the_same_numbers():
    draw, keys, theta = small(), jax.random.split(KEY, 3), THETAS[0]
    alone = np.array([draw(key, theta) for key in keys])
    assert len(np.unique(alone, axis=0)) > 1
    named = dict(zip(draw.parameters[::-1], theta[::-1], strict=True))
    for other in (
        jax.vmap(draw, (0, None))(jax.random.key_data(keys), theta),
        jax.jit(lambda: jax.lax.scan(lambda _, own: (None, draw(own, theta)), None, keys)[1])(),
        [draw(key, pd.Series(named)) for key in keys],
    ):
        np.testing.assert_allclose(other, alone, atol=1e-5)
    with jax.enable_x64():
        wide = jax.jit(jax.vmap(draw, (0, None)))(keys, named)
        assert wide.dtype == np.float64
    np.testing.assert_allclose(wide, alone, atol=1e-5)


def test_it_serves_numpyros_predictive():
    draw, every = small(), every_statistic()

    def model():
        theta = numpyro.sample("theta", dist.Normal(THETAS[0], 0.2).to_event(1))
        numpyro.deterministic("stats", draw(numpyro.prng_key(), theta))

    found = Predictive(model, num_samples=400)(KEY)
    rows, log_counts = enumeration.distinct(every)
    means = softmax(np.asarray(found["theta"]) @ rows[:, :3].T + OFFSET * rows[:, 3] + log_counts, 1) @ rows
    gaps = np.asarray(found["stats"]) - means
    assert (np.abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / 20).all()


def test_a_theta_that_is_not_finite_gives_nan_in_its_own_row_and_none_has_a_gradient():
    thetas = np.array([THETAS[0], [np.nan, 0, 0], [0, -np.inf, 0]])
    stats = jax.vmap(small())(jax.random.split(KEY, 3), thetas)
    assert np.isnan(stats).sum(axis=1).tolist() == [0, 4, 4]
    score = jax.grad(lambda theta: theta @ small()(KEY, theta)[:3])(jnp.asarray(THETAS[0]))
    np.testing.assert_allclose(score, small()(KEY, THETAS[0])[:3])


def test_a_large_network_forgets_its_empty_start_and_gives_nan_when_it_fills():
    n_pairs, theta, count = 500 * 499 / 2, np.array([-6.0, 4.0]), 200
    draw = bj.simulator(500, "edges + mutual", coef=theta, directed=True)
    # A pair has no tie, one or two, independently of the others.
    states = np.array([[0, 0], [1, 0], [1, 0], [2, 1]])
    mean, covariance = enumeration.moments(states, theta)
    thetas = np.vstack([np.tile(theta, (count, 1)), [[2.0, 0.0]]])
    stats = np.asarray(jax.vmap(draw)(jax.random.split(KEY, count + 1), thetas))
    errors = np.sqrt(n_pairs * np.diag(covariance) / count)
    assert (np.abs(stats[:-1].mean(axis=0) - n_pairs * mean) < 4 * errors).all()
    longer = bj.simulator(500, "edges + mutual", 400_000, coef=theta, directed=True)
    assert np.isnan(longer(KEY, thetas[-1])).all()


def test_a_set_with_covariates_and_constraints_gives_its_sums():
    worth = np.add.outer(np.arange(6.0), np.arange(6.0)) / 5
    model = {"covariates": {"worth": worth}, "constraints": 'blockdiag("team")'}
    nets = bj.Networks([network().with_ties(ties) for ties in ([(0, 1), (3, 4)], [(0, 2), (1, 2)])])
    draw = bj.simulator(nets, "edges + edgecov(worth)", **model)
    stats = jax.vmap(draw, (0, None))(jax.random.split(KEY, 4000), np.array([-1.0, 0.8]))
    values = worth[np.triu(enumeration.same(TEAM), 1)]
    rows, chances = np.array([np.ones(6), values]), expit(0.8 * values - 1)
    errors = np.sqrt(2 * rows**2 @ (chances * (1 - chances)) / 4000)
    assert (np.abs(stats.mean(axis=0) - 2 * rows @ chances) < 4 * errors).all()


@pytest.mark.parametrize("copies", [1, 2])
def test_a_free_decay_gives_the_counts_behind_it(copies):
    data = network() if copies == 1 else bj.Networks([network()] * copies)
    draw = bj.simulator(data, "gwesp + edges", 2000, coef=[0.4, 0.5, -1])
    assert draw.names == ["esp#1", "esp#2", "esp#3", "esp#4", "edges"]
    thetas = np.vstack([np.tile([0.4, 0.9, -1], (2000, 1)), [0.4, -0.1, -1]])
    stats = np.asarray(jax.vmap(draw)(jax.random.split(KEY, len(thetas)), thetas))
    graphs = enumeration.every_graph(np.zeros((6, 6)), enumeration.all_dyads(6, False), False)
    counts = [enumeration.over_ties(graphs, graphs @ graphs == k, False) for k in range(1, 5)]
    every = np.column_stack([*counts, every_statistic()[:, 1]])
    weights = np.exp(0.9) * (1 - (1 - np.exp(-0.9)) ** np.arange(1, 5))
    mean, covariance = enumeration.moments(every, np.append(0.4 * weights, -1))
    errors = np.sqrt(copies * np.diag(covariance) / 2000)
    assert (np.abs(stats[:-1].mean(axis=0) - copies * mean) < 4 * errors).all() and np.isnan(stats[-1]).all()


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_it_lowers_for_an_accelerator(platform):
    program = jax.export.export(jax.jit(jax.vmap(small("vectorized"))), platforms=[platform])
    text = program(jax.random.split(KEY, 2), THETAS.astype(np.float32)).mlir_module()
    assert "stablehlo.while" in text and not re.search(r"[x<]f64>|callback|xla_cpu", text)


@pytest.mark.parametrize(
    ("key", "theta", "message"),
    [
        (KEY, [0.0, 1.0], "needs 3 values.*shape \\(2,\\)"),
        (KEY, THETAS, "shape \\(2, 3\\).*vmap"),
        (KEY, {"edges": 1.0}, "no value for"),
        (KEY, "abc", "one number for each"),
        (1, THETAS[0], "JAX key"),
        (THETAS[0], KEY, "draw\\(key, theta\\)"),
        (jax.random.split(KEY), THETAS[0], "one key.*vmap"),
    ],
)
def test_a_bad_call_says_what_is_wrong(key, theta, message):
    with pytest.raises(bj.BergmError, match=message):
        small()(key, theta)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "steps must be"),
        ({"coef": [1, 2]}, "coef needs 1"),
        ({"network": 10, "directed": False}, "no ties to fit"),
    ],
)
def test_a_bad_build_says_what_is_wrong(arguments, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.simulator(**{"network": network(), "formula": "edges"} | arguments)
