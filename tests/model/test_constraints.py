"""Constraint formulas, and their check against the observed network."""

import re

import numpy as np
import pytest
from support import reference
from terms.helpers import PEOPLE, constraints_of, dressed_network, people, two_mode

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.model.assembly import bind
from bergm_jax.model.constraints import Constraints

pytestmark = pytest.mark.quick
TEAM = PEOPLE["team"].to_numpy(str)
SAME_TEAM = TEAM[:, None] == TEAM


def held(network, text):
    """The dyads that blocks() holds as observed."""
    bound = constraints_of(network, text)
    return ~bound.free[np.ix_(bound.groups, bound.groups)]


def between(tail, head):
    return np.outer(tail == TEAM, head == TEAM)


@pytest.mark.parametrize("text", [None, "", " ", "~.", ". ~ ."])
def test_no_constraint(text):
    assert constraints_of(people(), text) == Constraints()


def test_constraints_combine_and_the_tighter_bound_holds():
    text = "~ edges + bd(maxout=3, maxin=c(0, 1, 2, NA, 9, 1)) + # roster\n bd(maxout=~grade - 7, minin=0)"
    bound = constraints_of(people(True), text)
    assert bound.fixed_edges and bound.min_out is None
    assert bound.max_out.tolist() == [2, 3, 1, 3, 2, 3]
    assert bound.max_in.tolist() == [0, 1, 2, 6, 6, 1]
    assert bound.min_in.tolist() == [0] * 6
    assert constraints_of(people(True), bound.text).text == bound.text


def test_an_undirected_network_has_one_bound_for_both_sides():
    bound = constraints_of(people(), "bd(maxout=4, maxin=3)")
    assert bound.max_out.tolist() == [3] * 6 and bound.max_in is None


def test_a_missing_tie_may_meet_a_minimum_and_never_breaks_a_maximum():
    network = people().with_ties(people().edges, missing=[(2, 5)])
    assert constraints_of(network, "bd(minout=1, maxout=3)").min_out.tolist() == [1] * 6
    with pytest.raises(BergmError, match="unknown while ties are missing"):
        constraints_of(network, "edges")


def test_two_blockdiag_constraints_cross():
    network = people(x=[1, 1, 1, 2, 2, 2], y=[1, 1, 2, 2, 2, 1]).with_ties([(0, 1), (3, 4)])
    groups = constraints_of(network, "blockdiag('x') + blockdiag(~y)").same_group
    assert np.argwhere(np.triu(groups[:, None] == groups, 1)).tolist() == [[0, 1], [3, 4]]


@pytest.mark.parametrize(
    ("directed", "text", "expected"),
    [
        (False, "blocks('team', levels2=diag(TRUE, 3))", SAME_TEAM),
        (False, "blocks(attr=~team, levels2=c(1, 3, 6))", SAME_TEAM),
        (True, "blocks('team', levels2=-c(1, 5, 9))", ~SAME_TEAM),
        (True, "blocks('team', levels2=2)", between("green", "blue")),
        (False, "blocks('team', levels2=2)", between("green", "blue") | between("blue", "green")),
        (True, "blocks('team', levels='red', levels2=TRUE)", between("red", "red")),
        (True, "blocks('team', levels2=matrix(1:9 == 3, 3, byrow=TRUE))", between("blue", "red")),
        (
            True,
            "blocks('team', levels2=2) + blocks('team', levels2=9)",
            between("green", "blue") | between("red", "red"),
        ),
        (True, "blocks('team')", np.zeros((6, 6), bool)),
    ],
)
def test_blocks_holds_the_chosen_cells(directed, text, expected):
    np.testing.assert_array_equal(held(people(directed), text), expected)


def test_blocks_on_two_modes():
    # Mode 1 has the teams blue and red, so the second cell is red to blue: ann and flo with cy.
    assert np.argwhere(held(two_mode(), "blocks('team', levels2=2)")).tolist() == [
        [0, 2],
        [2, 0],
        [2, 5],
        [5, 2],
    ]


@pytest.mark.parametrize(
    ("directed", "text", "message"),
    [
        (False, "bd(maxout=2)", "Node 'cy' has degree 3, which breaks maxout=2."),
        (False, "bd(minout=2)", "Node 'ed' has degree 1, which breaks minout=2. So do the nodes 'flo'."),
        (True, "bd(maxout=1)", "Node 'ann' has out-degree 2"),
        (True, "bd(maxin=1)", "Node 'cy' has in-degree 2"),
        (True, "bd(minin=1)", "Node 'ann' has in-degree 0"),
        (False, "blockdiag('team')", "The nodes 'ann', 'cy' have a tie, but differ in 'team'"),
        (False, "blockdiag('tem')", "Did you mean 'team'"),
        (False, "bd", "needs a bound"),
        (False, "bd(5)", "attribs is not supported"),
        (False, "bd(max=5)", "Did you mean"),
        (False, "bd(maxout=3.5)", "whole numbers"),
        (False, "bd(maxout=3:4)", "one for each of the 6 nodes"),
        (False, "bd(maxout=matrix(5, 3, 2))", "one for each of the 6 nodes"),
        (False, "blocks('team', levels2=diag(TRUE, 2))", "shape (3, 3)"),
        (False, "degreedist", "not supported"),
        (False, "odegrees", "It is for directed networks, and this one is undirected. Use degrees."),
        (True, "b1degrees", "Use odegrees, idegrees or degrees."),
        (False, "egdes", "Did you mean 'edges'"),
        (False, "edges - bd(maxout=5)", "not a constraint"),
        (False, "edges ~ bd(maxout=5)", "stands before '~'"),
        (False, ["edges"], "must be text"),
    ],
)
def test_a_bad_or_broken_constraint_is_refused(directed, text, message):
    with pytest.raises(BergmError, match=re.escape(message)):
        constraints_of(people(directed), text)


@pytest.mark.parametrize(
    "case", reference("constraints.jsonl"), ids=lambda case: f"{case['network']}-{case['constraints']}"
)
def test_the_free_dyads_are_those_of_ergm(case):
    network, covariates = dressed_network(case["network"])
    classes, n = bind(network, "edges", covariates, constraints=case["constraints"]).classes, network.n_nodes
    free = np.unpackbits(np.frombuffer(bytes.fromhex(case["free"]), np.uint8), count=n * n).reshape(n, n)
    np.testing.assert_array_equal(classes.dyads(classes.free), np.argwhere(free))


def test_blocks_by_position_warns_that_ergm_has_another_order():
    with pytest.warns(BergmWarning, match="Name them"):
        constraints_of(people(), 'blocks("team", NULL, 2)')


def test_pairs_from_python_are_ids_and_those_in_the_formula_are_positions():
    by_id = constraints_of(people(), "fixedas(absent=never)", {"never": [("flo", "ann"), ("bo", "ed")]})
    by_position = constraints_of(people(), "fixedas(absent=rbind(c(1, 6), c(2, 5)))")
    for bound in (by_id, by_position):
        assert np.argwhere(np.triu(~bound.free[np.ix_(bound.groups, bound.groups)])).tolist() == [
            [0, 5],
            [1, 4],
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fixedas(absent=cbind(1, 2))", "the network has that tie"),
        ("fixedas(present=cbind(1, 6))", "the network has no tie"),
        ("fixedas(cbind(1, 7))", "positions run from 1 to 6"),
        ("fixedas(cbind(2, 2))", "cannot have a tie"),
        ("fixedas(absent=never)", "covariates={'never': value}"),
        ("Dyads(~triangle)", "Only dyad-independent terms"),
    ],
)
def test_dyads_that_cannot_be_held_are_refused(text, message):
    with pytest.raises(BergmError, match=re.escape(message)):
        constraints_of(people(), text)
