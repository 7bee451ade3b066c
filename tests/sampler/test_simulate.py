import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import counting_compiles, reference_network

import bergm_jax as bj
from bergm_jax.inference.numerics.diagnostics import ess
from bergm_jax.sampler.mixing import autocorrelation_time

GWESP = 'edges + nodematch("team") + gwesp(0.5, fixed=TRUE)'
QUICK = {"warmup_steps": 500, "thin_steps": 300, "seed": 1}


def empty(n, **nodes):
    return bj.Network.from_edges(np.zeros((0, 2), int), False, pd.DataFrame(nodes, index=range(n)))


@pytest.mark.quick
def test_default_lengths_give_nearly_independent_draws():
    sim = bj.simulate(reference_network("und20")[0], GWESP, [-3, 0.5, 0.8], draws=500, seed=1)
    assert sim.stats.shape == (4, 500, 3)
    assert sim.settings["warmup_steps"] > 5 * sim.settings["thin_steps"]
    assert ess(sim.stats).min() > 1000


def test_kept_networks_have_the_reported_statistics():
    network, options = reference_network("und20")[0], {"draws": 3, "chains": 2, **QUICK}
    sim = bj.simulate(network, GWESP, [-2, 0.5, 0.3], keep_networks=True, **options)
    np.testing.assert_allclose([bj.statistics(each, GWESP) for each in sim.networks], sim.stats.reshape(6, 3))
    assert sim.networks[0].nodes.equals(network.nodes)


@pytest.mark.parametrize("start", ["empty", "full"])
def test_running_statistics_equal_a_recount_after_a_long_way(start):
    from bergm_jax.model.assembly import bind
    from bergm_jax.runtime.job import Job
    from bergm_jax.sampler.chains import Chains, Sampler
    from bergm_jax.sampler.seeds import Stream

    network = bj.Network(np.zeros((70, 70)) if start == "empty" else 1 - np.eye(70))
    model = bind(network, "edges + gwesp(0.5, fixed=TRUE) + gwdegree(0.7, fixed=TRUE)")
    eta = model.natural.on_host(np.array([-1.0, 0.1, 0.5]))
    sampler = Sampler(model, eta, Job(), storage="blocks", is_guarded=False)
    chains = Chains(sampler, Stream((1,)), 2)
    running = chains.advance(eta, 10, 3000)[:, -1]
    assert (sampler.growths > 0) == (start == "empty"), "rows that fill up must grow"
    chains.recount()
    np.testing.assert_allclose(running, chains.stats, atol=0.05)
    assert np.abs(running).min() > 1 or start == "full"


def test_a_large_independent_model_has_its_binomial_counts():
    n, coef = 1000, [-7, 2.5]
    sim = bj.simulate(
        empty(n, group=np.arange(n) % 10), 'edges + nodematch("group")', coef, draws=100, seed=1
    )
    within = 10 * 100 * 99 / 2
    chances, dyads = expit(np.cumsum(coef)), np.array([n * (n - 1) / 2 - within, within])
    counts = np.stack([sim.stats[..., 0] - sim.stats[..., 1], sim.stats[..., 1]], axis=-1)
    sd = np.sqrt(dyads * chances * (1 - chances))
    np.testing.assert_array_less(
        np.abs(counts.mean(axis=(0, 1)) - dyads * chances), 4 * sd / np.sqrt(ess(counts))
    )


def test_a_batch_of_coefficients():
    coef = pd.DataFrame({"edges": [-2.0, 0.0, 1.0]})
    sim = bj.simulate(empty(20), "edges", coef, draws=200, seed=1)
    chances = expit(coef["edges"].to_numpy())
    error = np.sqrt(190 * chances * (1 - chances) / 150)
    assert sim.stats.shape == (3, 1, 200, 1)
    np.testing.assert_array_less(np.abs(sim.stats.mean(axis=(1, 2, 3)) - 190 * chances), 4 * error)


def test_new_coefficients_and_new_data_of_the_same_shape_compile_nothing():
    network = reference_network("und20")[0]
    bj.simulate(network, GWESP, [-2, 0.5, 0.3], draws=5, **QUICK)
    other = bj.Network.from_edges([(0, 1), (2, 5)], False, pd.DataFrame({"team": np.arange(20) % 7}))
    with counting_compiles() as lowered:
        bj.simulate(other, GWESP.replace("0.5", "0.9"), [-1, 0.1, 0.2], draws=9, chains=3, seed=2)
    assert lowered == []
    with counting_compiles() as lowered:
        bj.statistics(other, "kstar(2:8) + triangle")
    assert lowered


def test_infinite_offsets_are_structural_zeros_and_ones():
    forbidden, forced = np.zeros((2, 12, 12))
    forbidden[:4, 4:8], forced[0, 11] = 1, 1
    covariates = {"no": forbidden + forbidden.T, "yes": forced + forced.T}
    formula = "edges + offset(edgecov(no)) + offset(edgecov(yes))"
    sim = bj.simulate(
        empty(12), formula, [0], 50, covariates=covariates, offset_coef=[-np.inf, np.inf], seed=1
    )
    assert (sim.stats[..., 1] == 0).all() and (sim.stats[..., 2] == 1).all()
    assert abs(sim.stats[..., 0].mean() - (1 + 49 / 2)) < 4 * np.sqrt(49 / 4 / 150)


def test_a_curved_term_gives_its_counts_and_the_distribution_of_the_fixed_one():
    network = reference_network("und7")[0]
    curved = bj.simulate(
        network, "edges + gwesp()", [-1, 0.4, 0.7], draws=3, chains=2, keep_networks=True, **QUICK
    )
    fixed = bj.simulate(
        network, "edges + gwesp(0.7, fixed=TRUE)", [-1, 0.4], draws=3, chains=2, keep_networks=True, **QUICK
    )
    assert curved.names == ["edges", *(f"esp#{k}" for k in range(1, 6))]
    weights = np.exp(0.7) * (1 - (1 - np.exp(-0.7)) ** np.arange(1, 6))
    np.testing.assert_allclose(curved.stats[..., 1:] @ weights, fixed.stats[..., 1])


def test_the_autocorrelation_time_finds_a_slow_contrast():
    rng = np.random.default_rng(0)
    slow, fast = np.zeros((8, 4000)), 5 * rng.standard_normal((8, 4000))
    for t in range(1, 4000):
        slow[:, t] = 0.9 * slow[:, t - 1] + np.sqrt(1 - 0.9**2) * rng.standard_normal(8)
    # (1 + 0.9) / (1 - 0.9); Sokal's relative error is about sqrt(4 * 3 * 19 / 32000) = 0.085.
    assert autocorrelation_time(np.stack([fast + slow, fast - slow], axis=-1)) == pytest.approx(19, rel=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coef": [1, 2]}, "needs 3 values.*nodematch.team"),
        ({"coef": [1, 2, np.inf]}, "offset"),
        ({"coef": {"edge": 1}}, "Did you mean 'edges'"),
        ({"draws": 0}, "draws must be a whole number"),
        ({"draws": 10**12}, "GB of memory"),
        ({"chain_method": "sequential"}, "'parallel' or 'vectorized'"),
        ({"proposal": "tnt", "constraints": "edges"}, "Leave proposal out"),
        ({"seed": -1}, "seed must be"),
        ({"offset_coef": [1]}, "has no offset"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.simulate(reference_network("und7")[0], GWESP, **{"coef": [0, 0, 0], **arguments})
