"""The warning of a model that leaves the density of some pairs open."""

import numpy as np
import pytest

import bergm_jax as bj


@pytest.mark.parametrize("formula", ["Form(~edges)", "Diss(~edges)"])
def test_half_a_model_of_a_series_is_told_what_it_lacks(formula):
    series = bj.NetSeries((np.random.default_rng(5).random((3, 10, 10)) < 0.3) * (1 - np.eye(10)))
    with pytest.warns(bj.BergmWarning, match=r"needs both Form\(~edges\).*Persist\(~edges\)"):
        bj.mple(series, formula)
    assert not bj.mple(series, "Form(~edges) + Persist(~edges)").warnings
