"""Names and values against R's ergm."""

import functools

import numpy as np
import pytest
from support import reference, reference_network
from terms.helpers import merged_terms

from bergm_jax.model.binding import bind_formula
from bergm_jax.terms.evaluate import gain_over_empty

CASES = reference("terms.jsonl")


@functools.cache
def statistics_on(name):
    """The names and values of every case on one network, from one compiled program."""
    network, covariates = reference_network(name)
    formulas = [case["term"] for case in CASES if case["network"] == name]
    bound = [bind_formula(network, formula, covariates).terms[0] for formula in formulas]
    # Terms that can merge do so, as in a model, which also keeps the program small.
    terms, members = [], []
    for place, named in enumerate(bound):
        for slot, term in enumerate(terms):
            if (merged := merged_terms(term, named.term)) is not None:
                terms[slot], members[slot] = merged, [*members[slot], place]
                break
        else:
            terms.append(named.term)
            members.append([place])
    gains = gain_over_empty(terms, network.edges, network.n_nodes, network.directed, "bits")
    order = [place for group in members for place in group]
    parts = np.split(gains, np.cumsum([len(bound[place].names) for place in order])[:-1])
    return {
        formulas[place]: (list(bound[place].names), part + bound[place].empty)
        for place, part in zip(order, parts, strict=True)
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
