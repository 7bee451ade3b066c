"""Random effects of nodes."""

import numpy as np
import p1_model
import pytest
from run_support import quietly
from scipy.special import expit
from support import reference_network

import bergm_jax as bj
from bergm_jax.inference.numerics.diagnostics import ess
from bergm_jax.model.assembly import bind
from bergm_jax.model.node_effects import node_effects_of
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.chains import Sampler
from bergm_jax.sampler.seeds import Stream

NETWORK, BOTH = p1_model.p2_network(16), ["sender", "receiver"]


@pytest.fixture(scope="module")
def fit():
    return bj.bergm(NETWORK, "edges + mutual", random=BOTH, correlated=True, target_ess=500, seed=1)


def test_the_p2_model_agrees_with_nuts_on_its_closed_form(fit):
    assert fit.settings["proposals"] > 0
    assert fit.names == ["edges", "mutual", "sd(sender)", "sd(receiver)", "cor(sender, receiver)"]
    ours, right = p1_model.with_effects(fit), p1_model.p2_posterior(NETWORK, True, 1500)
    errors = np.sqrt(1 / fit.summary()["ess"].min() + 1 / ess(right[None]))
    np.testing.assert_array_less(
        abs(ours.mean(axis=(0, 1)) - right.mean(axis=0)), 4 * errors * right.std(axis=0)
    )
    np.testing.assert_array_less(abs(ours.std(axis=(0, 1)) / right.std(axis=0) - 1), 4 * errors)


def test_results_use_each_draws_own_effects(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again, draws = bj.load(tmp_path / "fit.nc"), np.concatenate(p1_model.with_effects(fit))
    assert str(again.summary()) == str(fit.summary())
    np.testing.assert_allclose(
        again.by_node().loc[(NETWORK.ids[3], "receiver"), "mean"], draws[:, 5 + 7].mean()
    )
    odds = draws[:, :1, None] + draws[:, 5::2, None] + draws[:, None, 6::2]
    given = expit(odds + draws[:, 1, None, None] * NETWORK.to_numpy().T)
    is_pair = ~np.eye(16, dtype=bool)
    error = 4 * 0.25 / np.sqrt(4000)  # they use a sample of the draws
    np.testing.assert_allclose(
        again.conditional_probabilities()["mean"], given.mean(axis=0)[is_pair], atol=error
    )
    effect = (draws[:, 1] * (given * (1 - given))[:, is_pair].mean(axis=1)).mean()
    assert again.marginal_effects().loc["mutual", "mean"] == pytest.approx(effect, rel=1e-3)
    out, back = np.exp(odds), np.exp(odds.swapaxes(1, 2))
    both = out * back * np.exp(draws[:, 1, None, None])
    degrees = ((out + both) / (1 + out + back + both) * is_pair).sum(axis=2).mean(axis=0)
    drawn = np.array([each.to_numpy().sum(axis=1) for each in again.simulate(300, seed=1).networks])
    np.testing.assert_array_less(abs(drawn.mean(axis=0) - degrees), 4 * drawn.std(axis=0) / np.sqrt(300))


def test_the_other_results_serve_or_say_why_not(fit):
    with quietly():
        assert bj.bgof(fit, 8, seed=1).settings["sample_size"] == 8
        assert list(fit.prior_sensitivity().index) == fit.names and len(fit.odds_ratios()) == 2
        assert "sd(sender)" in str(bj.table([fit])) and len(fit.by_node().plot().axes) == 2
    with pytest.raises(bj.BergmError, match="integral over all"):
        bj.evidence(fit)
    with pytest.raises(bj.BergmError, match="belong to the fitted nodes"):
        fit.simulate(nodes=NETWORK.subgraph(NETWORK.ids[:9]))


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize(
    ("name", "kinds", "storage", "chain_method"),
    [
        ("dir20", BOTH, "blocks", "parallel"),
        ("und20", "sociality", "bits", "vectorized"),
        ("bip27", "b2sociality", "bits", "parallel"),
    ],
)
def test_the_sampler_keeps_count_of_the_degrees(name, kinds, storage, chain_method):
    network, _ = reference_network(name)
    model = bind(network, "edges + gwdsp(0.3, fixed=TRUE)" if name != "bip27" else "edges")
    model = model.with_node_effects(node_effects_of(network, kinds, False))
    eta = model.natural.on_host(np.sin(np.arange(model.natural.linear.shape[1]) + 4) / 2)
    chains = Sampler(model, eta, Job(), storage=storage, chain_method=chain_method, is_guarded=False).chains(
        Stream((1,)), 2
    )
    chains.advance(eta, 3, 100)
    gained = [(model.degrees(ties) - model.degrees(model.ties)).ravel() for ties in chains.ties()]
    assert np.any(gained) and np.array_equal(chains.stats[:, len(model.barrier) :], gained)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"random": "sociality"}, "directed network, choose from 'sender'"),
        ({"random": "sender", "correlated": True}, "two effects of one node"),
        ({"random": "sender", "method": "exchange"}, "method would go unused"),
        ({"random": "sender", "constraints": "odegrees"}, "fix a count of ties"),
        ({"random": "sender", "varying_sd": {"receiver": 1}}, "varying_sd names 'receiver'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.bergm(NETWORK, "edges", **arguments)


def test_a_learnt_likelihood_falls_off_beyond_its_runs():
    """With half of the dyads hidden, a slope that no dyads could balance once carried the draws away."""
    karate = bj.datasets.load("karate")
    scores = bj.cross_validate(karate, "edges + gwesp(0.2, fixed=TRUE)", 2, random="sociality", seed=1)
    assert not scores.warnings
    density = karate.n_edges / 561
    by_density = density * np.log(density) + (1 - density) * np.log(1 - density)
    assert scores.predictions["log_score"].mean() > by_density
