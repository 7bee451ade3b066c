"""Beside an accelerator, a job runs where it should be sooner done."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Cauchy
from run_support import fit, many, networks

import bergm_jax as bj
from bergm_jax.api.arguments import ModelArguments, PriorArguments
from bergm_jax.api.batching import placed
from bergm_jax.api.workers import Task
from bergm_jax.model.assembly import bind
from bergm_jax.sampler import choice, placement
from bergm_jax.sampler.choice import Work, choose_chain_method

FORMULA = "edges + gwesp(0.25, fixed=TRUE)"


@pytest.fixture(autouse=True)
def a100(monkeypatch):
    for module in ("sampler.choice", "api.batching"):
        monkeypatch.setattr(f"bergm_jax.{module}.accelerator", lambda: "NVIDIA A100-SXM4-80GB")


def ring(n, hub=0, **arguments):
    ties = [(k, (k + 1) % n) for k in range(n)] + [(0, k) for k in range(2, 2 + hub)]
    return bind(bj.Network.from_edges(ties, False, pd.DataFrame(index=range(n))), FORMULA, **arguments)


def for_a_fit(model, chain_method=None):
    return choose_chain_method(chain_method, model, Work.of_fits(model, 1000))


def test_small_jobs_stay_on_the_cpu_and_repeat_its_draws():
    default, study = fit(), many(networks(1))
    assert default.settings["chain_method"] == study[0].settings["chain_method"] == "parallel"
    np.testing.assert_array_equal(default.draws, fit(chain_method="parallel").draws)
    assert for_a_fit(ring(1500)) == "parallel"
    assert for_a_fit(ring(30), "vectorized") == "vectorized"


def test_a_large_fit_goes_to_a_fast_accelerator_whatever_the_cores(monkeypatch):
    model = ring(50_000)
    monkeypatch.setattr(placement, "n_cores", lambda: 256)
    assert for_a_fit(model) == "vectorized"
    assert for_a_fit(model, "parallel") == "parallel"
    for kind in ("Tesla T4", None):
        monkeypatch.setattr(choice, "accelerator", lambda kind=kind: kind)
        assert for_a_fit(model) == "parallel"


def test_what_has_no_wide_step_stays_on_the_cpu():
    assert for_a_fit(ring(50_000, hub=200)) == "parallel"
    assert for_a_fit(ring(50_000, constraints="edges")) == "parallel"


def test_many_small_fits_go_to_the_accelerator_if_they_can_share_their_work():
    def placing(sizes, formula=FORMULA, method="auto", prior=None, executor=None):
        model = ModelArguments(formula, None, None, None, None)
        others = {"method": method, "target_ess": 400}
        rings = {n: ring(n).network for n in set(sizes)}
        tasks = [Task(rings[n], model, PriorArguments(0, None, None, prior), others, 1, False) for n in sizes]
        return placed(tasks, executor, None)

    assert placing([24] * 1000) == ("vectorized", 1024)
    with ThreadPoolExecutor(2) as executor:  # whose fits never meet
        assert placing([24] * 1000, executor=executor) == ("parallel", 0)
    assert placing([24] * 5000 + [1500]) == placing([1500] * 1000) == ("vectorized", 32)
    assert placing([24] * 100) == placing([24, 40, 60] * 333) == ("parallel", 0)
    assert placing([24] * 1000, "edges") == placing([24] * 1000, method="exchange") == ("parallel", 0)
    assert placing([24] * 1000, prior=Cauchy(0, 1)) == ("parallel", 0)


def test_a_long_batch_goes_to_the_accelerator_and_one_long_chain_does_not():
    assert choose_chain_method(None, ring(24), Work(30_000, 1e10)) == "vectorized"
    assert choose_chain_method(None, ring(24), Work(1, 1e10)) == "parallel"
