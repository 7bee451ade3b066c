"""Simulated sets, against enumeration and closed forms."""

import itertools

import numpy as np
import pytest
from scipy.special import expit, softmax
from sets_support import reference_set

import bergm_jax as bj
from bergm_jax.model.assembly import bind
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.chains import Chains
from bergm_jax.sampler.joint import JointSampler
from bergm_jax.sampler.seeds import Stream


def assert_mean(draws, expected):
    draws = np.reshape(draws, (-1, len(expected)))
    # Draws are spaced to an autocorrelation of about 0.05.
    assert (
        np.abs(draws.mean(axis=0) - expected) <= 4.5 * draws.std(axis=0) / np.sqrt(len(draws)) + 1e-9
    ).all()


def every_network(n):
    """The ties and triangles of each."""
    matrices = np.zeros((2 ** (n * (n - 1) // 2), n, n))
    matrices[:, *np.triu_indices(n, 1)] = list(itertools.product((0, 1), repeat=n * (n - 1) // 2))
    matrices += matrices.swapaxes(1, 2)
    return np.column_stack([matrices.sum(axis=(1, 2)) / 2, np.einsum("kij,kjl,kli->k", *[matrices] * 3) / 6])


def paths(*sizes):
    return bj.Networks([np.eye(n, k=1) + np.eye(n, k=-1) for n in sizes])


@pytest.mark.parametrize(
    ("method", "constraints"), [("parallel", None), ("vectorized", None), ("parallel", "edges")]
)
def test_networks_of_several_sizes_follow_their_own_distributions(method, constraints):
    coef, expected = np.array([0.5, -0.3, 0.8]), np.zeros(3)
    for n in (2, 4, 5):
        rows = every_network(n)[:, [0, 0, 1]] * [1, n, 1]
        rows = rows[rows[:, 0] == n - 1] if constraints else rows
        expected += softmax(rows @ coef) @ rows
    options = {"constraints": constraints, "chain_method": method, "seed": 1}
    assert_mean(bj.simulate(paths(2, 4, 5), "N(~edges, ~n) + triangle", coef, 500, **options).stats, expected)


def test_blocks_in_lists_grow_beside_blocks_in_bits():
    model = bind(paths(5, 400), "edges")
    chains = Chains(JointSampler(model, np.array([-6.0, 0]), Job(), is_guarded=False), Stream((1,)), 2)
    chains.advance(np.array([-2.0, 0]), 1, 400_000)
    assert chains.sampler.growths and not chains.escaped.any()
    counts = np.array([[len(own) for own in model.split(ties)] for ties in chains.ties()])
    np.testing.assert_array_equal(counts.sum(axis=1), len(model.ties) + chains.stats[:, 0])
    assert np.abs(counts[:, 1] - 79_800 * expit(-2)).max() < 4.5 * np.sqrt(79_800 * 0.105)


def test_each_wave_is_drawn_on_the_simulated_one_before():
    waves, formula = reference_set("waves5")[:4], "Form(~edges) + Persist(~edges)"
    drawn = bj.simulate(waves, formula, [-2, 1], 40, keep_networks=True, seed=1)
    expected = [waves[0].n_edges]
    for _ in range(3):
        expected.append(expected[-1] * expit(1) + (20 - expected[-1]) * expit(-2))
    assert_mean([[wave.n_edges for wave in each] for each in drawn.networks], expected)
    np.testing.assert_array_equal(drawn.stats[0, 5], bj.statistics(drawn.networks[5], formula))


def test_each_layer_is_drawn_on_the_simulated_one_below():
    drawn = bj.simulate(
        reference_set("weighted7"), "N(~edges, ~layer)", [-1, 0.5], 40, keep_networks=True, seed=1
    )
    assert_mean(
        [[layer.n_edges for layer in each] for each in drawn.networks], 21 * np.cumprod(expit([-0.5, 0, 0.5]))
    )
    for first, second, third in drawn.networks:
        assert (third.to_numpy() <= second.to_numpy()).all() and (second.to_numpy() <= first.to_numpy()).all()
