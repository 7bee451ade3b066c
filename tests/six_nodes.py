"""One model on six nodes, whose likelihood is known by enumeration."""

import numpy as np
from enumeration import adjacency, all_dyads, every_graph, gwesp, log_constant, over_ties
from scipy.special import softmax

import bergm_jax as bj

FORMULA = "edges + gwesp(0.5, fixed=TRUE)"
MATRIX = adjacency(6, [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5), (1, 3)], False)
NETWORK = bj.Network(MATRIX)
GRID = np.stack(np.meshgrid(*[np.linspace(-6, 6, 121)] * 2), axis=-1).reshape(-1, 2)


def counts(graphs):
    return np.column_stack([over_ties(graphs, 1, False), gwesp(graphs, 0.5, False)])


EVERY, OBSERVED = counts(every_graph(MATRIX, all_dyads(6, False), False)), counts(MATRIX[None])[0]


def weights_on_grid(log_prior, observed=OBSERVED):
    return softmax(log_prior - log_constant(EVERY - observed, GRID))


def assert_posterior(fit, weights):
    table, mean = fit.summary(), weights @ GRID
    np.testing.assert_array_less(abs(table["mean"] - mean), 4 * table["time_series_se"])
    np.testing.assert_array_less(
        abs(table["sd"] / np.sqrt(weights @ (GRID - mean) ** 2) - 1), 4 / np.sqrt(table["ess"])
    )
