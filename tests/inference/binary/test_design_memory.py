"""The memory guard of the pseudo-likelihood's design, against what NumPy really allocates."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bergm_jax as bj
from bergm_jax.inference.binary import design
from bergm_jax.runtime import limits

FORMULA = 'edges + nodemix("group") + edgecov(d)'


def network(n):
    rng = np.random.default_rng(0)
    ties = (rng.random((n, n)) < 0.2) * (1 - np.eye(n))
    nodes = pd.DataFrame({"group": np.arange(n) % 5})
    return bj.Network(ties, directed=True, nodes=nodes), {"d": rng.normal(size=(n, n))}


@pytest.mark.parametrize("formula", [FORMULA, f"{FORMULA} + mutual"], ids=["tabulated", "visited"])
def test_a_design_is_refused_before_it_outgrows_the_memory_and_only_then(formula, monkeypatch):
    net, covariates = network(150)
    monkeypatch.setattr(design, "_CELLS_PER_BLOCK", 30_000)
    monkeypatch.setattr(limits, "in_use", lambda: 0)

    def peak_within(memory, d):
        monkeypatch.setattr(limits, "_memory", lambda: memory)
        tracemalloc.reset_peak()
        bj.mple(net, formula, covariates={"d": d})
        return tracemalloc.get_traced_memory()[1]

    bj.mple(net, formula, covariates=covariates)  # compiles
    tracemalloc.start()
    try:
        needed = peak_within(1e12, covariates["d"])
        peak_within(3 * needed, covariates["d"])
        with pytest.raises(bj.BergmError, match=r"design, of .* Round"):
            peak_within(needed, covariates["d"])
        assert tracemalloc.get_traced_memory()[1] < needed
        assert peak_within(needed, covariates["d"].round()) < needed  # the advice works
    finally:
        tracemalloc.stop()
