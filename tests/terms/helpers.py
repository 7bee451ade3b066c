"""Small networks, and ways to look at a bound formula."""

import jax
import numpy as np
import pandas as pd

from bergm_jax.model.binding import bind_formula
from bergm_jax.model.constraint_formula import bind_constraints
from bergm_jax.network.network import Network
from bergm_jax.terms.base import BuiltInTerm
from bergm_jax.terms.evaluate import gain_over_empty
from bergm_jax.terms.registry import Site

PEOPLE = pd.DataFrame(
    {
        "id": ["ann", "bo", "cy", "di", "ed", "flo"],
        "team": ["red", "red", "blue", "blue", "green", "red"],
        "grade": [9, 10, 8, 11, 9, 10],
        "age": [20.0, 31.5, 44.0, 25.0, 38.0, 52.0],
        "home town": ["a", "b", "a", "b", "a", "b"],
        "mode": [1, 2, 2, 1, 2, 1],
    }
)
TIES = [("ann", "bo"), ("ann", "cy"), ("bo", "cy"), ("cy", "di"), ("di", "ed")]


def people(directed=False, **columns):
    return Network.from_edges(TIES, directed, PEOPLE.assign(**columns))


def two_mode(**columns):
    return Network.from_edges(TIES[:2] + TIES[3:], False, PEOPLE.assign(**columns), "mode")


def names(network, formula, covariates=None):
    return [name for named in bind_formula(network, formula, covariates).terms for name in named.names]


def constraints_of(network, text, covariates=None):
    return bind_constraints(Site.of(network, covariates), text)


def statistics(network, formula, covariates=None):
    terms = bind_formula(network, formula, covariates).terms
    gain = gain_over_empty([t.term for t in terms], network.edges, network.n_nodes, network.directed, "bits")
    empty = np.concatenate([np.broadcast_to(t.empty, len(t.names)) for t in terms])
    return dict(zip([name for t in terms for name in t.names], (gain + empty).tolist(), strict=True))


def meaning(network, formula, covariates=None):
    """Equal for two formulas just when they give the same model."""
    bound = bind_formula(network, formula, covariates)
    leaves, layout = jax.tree.flatten([named.term for named in bound.terms])
    return [t.names for t in bound.terms], bound.is_offset, layout, [np.asarray(x).tolist() for x in leaves]


def merged_terms(first, second):
    return first.merged(second) if isinstance(first, BuiltInTerm) else None
