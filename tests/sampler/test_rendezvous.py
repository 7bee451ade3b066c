"""Fits that take turns, and meet for the work that they share."""

import operator
import threading

import numpy as np
import pytest
from run_support import in_company

from bergm_jax.runtime.job import Abandoned
from bergm_jax.sampler import placement
from bergm_jax.sampler.rendezvous import take_turns, together

pytestmark = pytest.mark.quick


class Halving:
    """Work that notes the calls and the padded size of each batch, and fails on an odd number."""

    def __init__(self):
        self.batches = []

    def __call__(self, numbers, size):
        self.batches.append((len(numbers), size))
        if any(number % 2 for number in numbers):
            raise ArithmeticError
        return [number // 2 for number in numbers]

    def of(self, *plans, sizes=(1, 4, 16)):
        """Each plan lists a fit's calls, as a likeness and a number."""
        return in_company(lambda plan: [together(self, *call, sizes) for call in plan], plans)


def test_like_calls_run_together_and_each_gets_its_own_result():
    work = Halving()
    results = work.of([("a", 2), ("b", 4)], [("a", 6)], [("b", 8)], [("a", 10)], [])
    assert results == [[1, 2], [3], [4], [5], []]
    assert work.batches == [(3, 4), (2, 4)]


def test_a_batch_is_never_mostly_padding_and_a_fit_alone_waits_for_nobody():
    work = Halving()
    assert work.of(*([("a", 2 * k)] for k in range(75)), sizes=(1, 32)) == [[k] for k in range(75)]
    assert work.of([("a", 2)], [("a", 4)], sizes=(1, 32)) == [[1], [2]]
    assert together(work, "a", 6, (1, 32)) == 3
    assert work.batches == [(32, 32), (32, 32), (11, 32), (1, 1), (1, 1), (1, 1)]


def test_a_failing_fit_spoils_no_other():
    results = Halving().of(*([("a", k), ("a", 2)] for k in (2, 4, 5, 6, 8)), [None])
    assert [each if isinstance(each, list) else type(each) for each in results] == [
        *([1, 1], [2, 1], ArithmeticError, [3, 1], [4, 1]),
        TypeError,
    ]


def test_fits_that_nobody_waits_for_end_without_their_work():
    work, ended = Halving(), []

    def fit():
        with pytest.raises(Abandoned):
            together(work, "a", 2, (1, 4))
        ended.append(True)

    take_turns(fit, 3, lambda: True)
    assert (ended, work.batches) == ([True] * 3, [])


@pytest.mark.parametrize("allowed", [0, 1, 4])
def test_all_fits_are_made_where_few_threads_may_start(allowed, monkeypatch):
    start, left = threading.Thread.start, iter(range(allowed))

    def limited(thread):
        if next(left, None) is None:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", limited)
    assert Halving().of(*([("a", 2 * k)] for k in range(5))) == [[k] for k in range(5)]


def test_chains_are_batched_by_their_shapes_and_lengths_as_far_as_memory_allows(monkeypatch):
    sizes, run = [], placement.run_networks

    def watched(function, static, shared, chains):
        sizes.append(chains.shape)
        return run(function, static, shared, chains)

    def scaled(call):
        factor, count, steps, result_bytes = call
        given = np.int32(factor), np.arange(count), steps, result_bytes
        return placement.run_chains(operator.mul, (), "vectorized", *given).tolist()

    monkeypatch.setattr(placement, "run_networks", watched)
    monkeypatch.setattr(placement, "BATCH_SIZES", (1, 4))
    calls = [(2, 3, 10, 0), (3, 2, 10, 0), (4, 3, 20, 0), (5, 3, 1e6, 0), (6, 4, 10, 1 << 40)]
    assert in_company(scaled, calls) == [[0, 2, 4], [0, 3], [0, 4, 8], [0, 5, 10], [0, 6, 12, 18]]
    assert sizes == [(4, 3), (4, 2), (4, 3)]
