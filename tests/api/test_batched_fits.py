"""On an accelerator the fits of `bergm_many` share their calls, their steering and their reweighting."""

import numpy as np
import pytest
from run_support import FORMULA, fit, in_company, many, network
from support import reference_case

import bergm_jax as bj
from bergm_jax.inference.likelihood.reweighting import reweight
from bergm_jax.inference.likelihood.runs import Runs
from bergm_jax.model.assembly import bind
from bergm_jax.model.natural import NaturalMap
from bergm_jax.runtime.job import Job
from bergm_jax.sampler import placement, stack
from bergm_jax.sampler.chains import Sampler
from bergm_jax.sampler.seeds import Stream


@pytest.fixture
def shared(monkeypatch):
    """What was done for several fits at once, and did not fail. Batches are small, for a CPU's sake."""
    done, part, over_fits = set(), stack.Stack.part, placement.over_fits

    def watched(function):
        return lambda *arrays: [over_fits(function)(*arrays), done.add(function.__name__)][0]

    monkeypatch.setattr(stack.Stack, "part", lambda self: [part(self), done.add("steering")])
    monkeypatch.setattr(placement, "over_fits", watched)
    monkeypatch.setattr(placement, "BATCH_SIZES", (1, 4))
    monkeypatch.setattr(placement, "_ARITHMETIC_SIZES", (1, 4))
    monkeypatch.setattr(placement, "default_width", lambda *_: 8)  # one program for all stages
    return done


def test_stacked_chains_are_those_of_each_fit_alone():
    etas = np.random.default_rng(1).normal(0, 0.5, (3, 8, 3, 4))
    steps, is_restarted = np.array([[40, 0, 70]]), np.arange(24).reshape(8, 3) % 5 == 0

    def started():
        samplers = [
            Sampler(bind(network(k), FORMULA), etas[0, 0, 0], Job(), chain_method="vectorized")
            for k in range(3)
        ]
        return [each.chains(Stream((k,)), 8) for k, each in enumerate(samplers)]

    def moved(chains, own):
        first = chains.advance(etas[0][:, own], 2, steps[:, own])
        chains.restart(is_restarted[:, own])
        return np.concatenate([first, chains.advance(etas[1][:, own], 1, steps[:, own])], axis=1)

    alone, members = started(), started()
    assert len(set(map(stack.likeness, members))) == 1
    paths = moved(together := stack.Stack(members, 4), slice(None))
    together.part()
    for k, (single, member) in enumerate(zip(alone, members, strict=True)):
        np.testing.assert_allclose(paths[:, :, k], moved(single, k), atol=1e-4)
        np.testing.assert_array_equal(member.cells, single.cells)
        assert member.sampler.job.proposals == single.sampler.job.proposals == 24 * steps[0, k]


def test_batched_fits_have_the_draws_of_single_ones(shared, monkeypatch):
    monkeypatch.setattr(placement, "_ARITHMETIC_SIZES", (1,))  # which would round otherwise
    options = {"formula": "edges + triangle", "chain_method": "vectorized"}  # whose sums are exact
    networks = [network(0, missing=True), network(1, missing=True)]
    fits = many(networks, **options)
    assert shared == {"steering"}
    for own, batched in zip(networks, fits, strict=True):
        single = fit(own, **options, seed=batched.seed)
        np.testing.assert_allclose(batched.draws, single.draws, atol=1e-8)
        assert batched.settings == single.settings


def test_batched_fits_match_enumeration_and_a_bad_network_spoils_none(shared):
    case, own, model = reference_case("gwesp")
    with pytest.warns(bj.BergmWarning, match="1 of 4"):
        fits = bj.bergm_many(
            [own, own, "no network", own], **model, target_ess=400, chain_method="vectorized", seed=1
        )
    assert shared == {"steering", "_solve", "log_sums", "means", "kish_sizes"}
    assert list(fits.errors) == [2]
    for summary in (fits[k].summary() for k in (0, 1, 3)):
        np.testing.assert_array_less(np.abs(summary["mean"] - case["mean"]), 4 * summary["time_series_se"])
        np.testing.assert_array_less(np.abs(summary["sd"] / case["sd"] - 1), 4 / np.sqrt(summary["ess"]))


@pytest.mark.parametrize(("pools", "unit", "has_stray"), [(1, 1, False), (2, 1e6, False), (1, 1, True)])
def test_reweighting_in_32_bits_gives_what_the_host_does(shared, pools, unit, has_stray):
    """Of normal statistics, in which one may be in huge units, and one run may lie in another phase."""
    rng, sds = np.random.default_rng(1), np.array([3, unit, 20])
    thetas, points = rng.normal(size=(32, 3)) / sds, rng.normal(size=(300, 3)) / sds
    stats = (thetas * sds**2)[:, None, None] + rng.normal(size=(32, pools, 32, 3)) * sds
    stats[:, 1:] /= 2
    stats[0, :, :, 0] += 300 * has_stray
    natural = NaturalMap(np.zeros(3), np.eye(3), np.zeros((0, 0)), ())

    def measures(_):
        form = reweight(natural, Runs(thetas, stats, np.zeros(32, bool)))
        return form.values(points), np.log(form.effective_size(points)), form.influence(points)

    on_host, (batched, _) = measures(None), in_company(measures, [0, 1])
    assert shared == {"_solve", "log_sums", "means", "kish_sizes"}
    # The host stops when each run's share is within 0.001, and the accelerator goes on.
    for first, second in zip(on_host, batched, strict=True):
        np.testing.assert_allclose(first, second, atol=0.005)
