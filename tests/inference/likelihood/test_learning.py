"""A likelihood learnt from runs whose true one is known: a normal count, and a Poisson one."""

import numpy as np
import pytest

from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.learning import learn
from bergm_jax.inference.likelihood.runs import Runs
from bergm_jax.model.natural import NaturalMap

NATURAL = NaturalMap(np.zeros(2), np.eye(2), np.zeros((0, 0)), ())
DESIGN = Design(np.eye(2), np.full(2, 500.0), np.full(2, 500.0))
COUNT, DRAWS, RARE = 200, 32, 2


def exact_runs():
    rng = np.random.default_rng(0)
    thetas = np.column_stack([rng.standard_normal(COUNT), np.log(rng.gamma(RARE, size=COUNT) / RARE)])
    normal = rng.normal(thetas[:, :1], size=(COUNT, DRAWS))
    rare = rng.poisson(RARE * np.exp(thetas[:, 1:]), (COUNT, DRAWS)) - RARE
    return Runs(thetas, np.dstack([normal, rare])[:, None], np.zeros(COUNT, bool))


def test_the_slope_of_a_rare_count_levels_off():
    runs = exact_runs()
    thetas = np.array([[0, -2.0], [0, 0], [0, 0.7]])
    slopes = learn(NATURAL, DESIGN, np.zeros(2), runs).slopes(thetas)[:, 1]
    # A tenth of the runs lie near each of these values. A normal shape would be off by 1.5 at the first.
    errors = np.sqrt(RARE * np.exp(thetas[:, 1]) / (DRAWS * COUNT / 10))
    np.testing.assert_array_less(abs(slopes - RARE * -np.expm1(thetas[:, 1])), 4 * errors)


def test_one_run_with_a_burst_does_not_set_the_curvature():
    runs = exact_runs()
    runs.stats[0, 0, :2, 0] += [60, -60]  # more variance than all other runs have together
    low, high = learn(NATURAL, DESIGN, np.zeros(2), runs).slopes(np.array([[-0.5, 0], [0.5, 0]]))[:, 0]
    allowed = np.sqrt(COUNT) / COUNT  # the most that one run may add
    assert low - high == pytest.approx(1, abs=allowed + 4 * np.sqrt(2 / (COUNT * DRAWS)))
