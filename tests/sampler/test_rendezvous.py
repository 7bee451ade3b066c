import threading

import numpy as np
import pytest
from run_support import assert_same, fit, many, networks

from bergm_jax.sampler import placement, rendezvous
from bergm_jax.sampler.rendezvous import Rendezvous


def scaled(factor, chain):
    if factor.ndim:
        raise ArithmeticError("one factor only")
    return factor * chain


@pytest.fixture
def batches(monkeypatch):
    """The calls and the padded size of each batch."""
    seen, run = [], placement.run_networks

    def watched(function, static, calls, size):
        seen.append((len(calls), size))
        return run(function, static, calls, size)

    monkeypatch.setattr(placement, "run_networks", watched)
    return seen


def meet(*plans):
    """A thread for each plan, a list of factors and numbers of chains. Gives its results or its error."""
    place, results = Rendezvous(len(plans)), {}

    def follow(number, plan):
        with place.attended():
            results[number] = [
                placement.run_chains(scaled, (), "vectorized", np.int32(factor), np.arange(count)).tolist()
                for factor, count in plan
            ]

    def guarded(number, plan):
        try:
            follow(number, plan)
        except Exception as error:
            results[number] = type(error)

    threads = [threading.Thread(target=guarded, args=pair, daemon=True) for pair in enumerate(plans)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(300)
    return [results[number] for number in range(len(plans))]


@pytest.mark.quick
def test_like_calls_run_together_and_each_gets_its_own_result(batches):
    results = meet([(2, 3), (3, 2)], [(4, 3)], [(5, 2)], [(6, 3)], [])
    assert results == [[[0, 2, 4], [0, 3]], [[0, 4, 8]], [[0, 5]], [[0, 6, 12]], []]
    assert batches == [(3, 4), (2, 4)]


def test_a_failing_thread_or_batch_holds_nobody_up():
    results = meet([("x", 2)], [([1, 2], 2)], [([3, 4], 2)], [(7, 2), (8, 2)])
    assert results == [ValueError, ArithmeticError, ArithmeticError, [[0, 7], [0, 8]]]


def test_a_batch_is_bounded_by_memory(batches, monkeypatch):
    monkeypatch.setattr(rendezvous, "_MOST_BYTES", 100)
    assert meet(*([(k, 2)] for k in range(6))) == [[[0, k]] for k in range(6)]
    assert batches == [(4, 4), (2, 4)]


def test_batched_fits_have_the_draws_of_single_ones(batches, monkeypatch):
    monkeypatch.setattr(placement, "default_width", lambda *_: 8)  # as on an accelerator, one for all stages
    formula = "edges + triangle"  # sums of whole numbers are the same in any order
    fits = many(networks(2), formula, chain_method="vectorized")
    assert (2, 4) in batches
    assert_same(fits[0], fit(formula=formula, seed=fits[0].seed, chain_method="vectorized"))
    assert not fits.errors
