"""Names and values against R's ergm."""

import functools
import warnings

import numpy as np
import pytest
from support import reference, reference_network
from terms.helpers import merged_terms

from bergm_jax.model.binding import bind_formula
from bergm_jax.terms.evaluate import gain_over_empty

pytestmark = pytest.mark.usefixtures("unoptimised")

CASES = reference("terms.jsonl") + reference("more-terms.jsonl")
_MOST_PER_PROGRAM = 12  # compiling takes more than linear time


def counted(network, bound):
    """The statistics of each bound term. Terms that can merge do so, as in a model."""
    groups = []
    for place, named in enumerate(bound):
        for slot, (term, members) in enumerate(groups):
            if (merged := merged_terms(term, named.term)) is not None:
                groups[slot] = merged, [*members, place]
                break
        else:
            groups.append((named.term, [place]))
    gains = [
        gain_over_empty([term for term, _ in some], network.edges, network.n_nodes, network.directed, "bits")
        for some in (groups[k : k + _MOST_PER_PROGRAM] for k in range(0, len(groups), _MOST_PER_PROGRAM))
    ]
    order = [place for _, members in groups for place in members]
    parts = np.split(np.concatenate(gains), np.cumsum([len(bound[place].names) for place in order])[:-1])
    return [part + bound[place].empty for place, part in sorted(zip(order, parts, strict=True))]


@functools.cache
def statistics_on(name):
    """The names and values of every case on one network."""
    network, covariates = reference_network(name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The covariate 'dist' is not symmetric")
        bound = {
            case["term"]: bind_formula(network, case["term"], covariates).terms
            for case in CASES
            if case["network"] == name
        }
    values = iter(counted(network, [named for terms in bound.values() for named in terms]))
    return {
        formula: ([name for named in terms for name in named.names], np.hstack([next(values) for _ in terms]))
        for formula, terms in bound.items()
    }


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            case,
            id=f"{case['network']}-{case['term']}",
            marks=[pytest.mark.quick] * (case["network"] == "bip27"),
        )
        for case in CASES
    ],
)
def test_agrees_with_ergm(case):
    names, values = statistics_on(case["network"])[case["term"]]
    assert names == case["names"]
    np.testing.assert_allclose(values, case["values"], rtol=1e-9, atol=1e-9)
