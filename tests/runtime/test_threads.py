"""Python's warning filters are the process's, so no thread of ours may change them."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from run_support import FORMULA, QUICK, many, network, networks

import bergm_jax as bj
from bergm_jax.errors import held_warnings
from bergm_jax.results.gof import GoodnessOfFit
from bergm_jax.runtime import threads


def test_libraries_set_the_filters_aside_on_our_threads_only_one_at_a_time(monkeypatch):
    enter, in_turn = warnings.catch_warnings.__enter__, []

    def watched(self):
        if threading.current_thread() is not threading.main_thread():
            in_turn.append(threads._turn._is_owned())
        return enter(self)

    def labelled(net):
        kinds = pd.Categorical(list("abababa"))
        return net.with_attributes(kind=kinds, size=pd.array(range(7), dtype="Int64"))

    formula = 'edges + nodematch("kind") + nodecov("size")'
    nets = [labelled(network(missing=True)), bj.Networks(map(labelled, networks(2)))]
    many(nets[:1], "edges")  # libraries may set filters when they are imported
    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    assert not many(nets, formula).errors and not many(networks(1), FORMULA).errors
    assert all(in_turn)


@pytest.mark.parametrize("has_pool", [False, True])
def test_the_callers_thread_issues_the_warnings_of_the_workers_once(has_pool):
    lopsided = {"d": np.triu(np.arange(49.0).reshape(7, 7))}
    covariates = [{"d": lopsided["d"] + lopsided["d"].T}, lopsided, lopsided]
    with ThreadPoolExecutor(2) as pool, held_warnings() as held, warnings.catch_warnings(action="error"):
        arguments = {"covariates": covariates, "executor": pool if has_pool else None, "seed": 1}
        fits = bj.bergm_many(networks(3), "edges + edgecov(d)", **QUICK, **arguments)
    assert not fits.errors and sum("is not symmetric" in each for each in held) == 1


def test_a_check_with_nothing_but_nan_needs_no_filter():
    simulated = np.array([[np.nan, 1.0], [np.nan, 3.0], [np.nan, np.nan]])
    check = GoodnessOfFit(
        observed={"own": np.array([1.0, 3.0])},
        simulated={"own": simulated},
        labels={"own": [0, 1]},
        seed=1,
        settings={"sample_size": 3},
    )
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(check.summary()[["mean", "50%"]], [[np.nan] * 2, [2, 2]])
