"""On any input, the parser and the binders give a sound result or a BergmError."""

import contextlib
import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from terms.helpers import constraints_of, people, two_mode

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.formula.functions import FUNCTIONS
from bergm_jax.model.binding import bind_formula
from bergm_jax.model.operators import OPERATORS
from bergm_jax.terms.arguments import parameters_of
from bergm_jax.terms.registry import ENTRIES

pytestmark = pytest.mark.usefixtures("unoptimised")

NETWORKS = [people(), people(True), two_mode()]
ARGUMENTS = {name: list(parameters_of(entry.build)) for name, entry in ENTRIES.items()} | {
    "bd": ["attribs", "maxout", "maxin", "minout", "minin"],
    "blocks": ["attr", "levels", "levels2", "b1levels", "b2levels"],
    "blockdiag": ["attr"],
    "fixedas": ["fixed.dyads", "present", "absent"],
    "Dyads": ["fix", "vary"],
    **{name: list(parameters_of(build)) for name, build in (OPERATORS | FUNCTIONS).items()},
}
ATOMS = """0 1 2 3 -1 0.5 1e308 1e-320 1e19 400 TRUE F NULL NA Inf 'team' 'age' 'grade' 'red' '' 'OSP'
    ~team ~age team age dist . LARGEST c() 1:3 diag(TRUE,3) matrix(1:6,3) matrix('team')
    c('team','grade') edges ~edges ~nodematch('team') cbind(1,2)"""
SIGNS = "+ - * / ^ : ~ == != < & | %in% %% %*% %>%"
FORMS = ["({})[-1]", "({})[, 2]", "age[{}]", "-{}", "!{}", "~{}", "({})", "[{}]"]


def calls(names, values):
    def call(name):
        keys = st.sampled_from(["", *(f"{key}=" for key in ARGUMENTS.get(name, ["by", "each", "ncol"]))])
        first = st.lists(values, max_size=2)
        rest = st.lists(st.builds(str.__add__, keys, values), max_size=2)
        return st.builds(lambda a, b: f"{name}({', '.join(a + b)})", first, rest)

    return st.one_of([call(name) for name in names])


VALUES = st.recursive(
    st.sampled_from(ATOMS.split()),
    lambda inner: (
        calls(FUNCTIONS, inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(SIGNS.split()), inner)
        | st.builds(str.format, st.sampled_from(FORMS), inner)
    ),
    max_leaves=4,
)
FORMULAS = st.builds(
    str.join, st.sampled_from("+:*"), st.lists(calls(ARGUMENTS, VALUES), min_size=1, max_size=2)
)
PIECES = [*ATOMS.split(), *SIGNS.split(), *"()[],='\"`#\n\\$", "nodematch(", "degree(", "offset(", "bd("]
TEXTS = st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join)


def bind_everywhere(text):
    for network in NETWORKS:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", BergmWarning)
            with contextlib.suppress(BergmError):
                constraints_of(network, text)
            with contextlib.suppress(BergmError):
                for named in bind_formula(network, text, {"dist": np.ones((6, 6))}).terms:
                    assert named.names
                    leaves = jax.tree.leaves((named.term, named.empty))
                    assert all(np.isfinite(np.asarray(leaf, np.float32)).all() for leaf in leaves)


@pytest.mark.parametrize("texts", [FORMULAS, TEXTS], ids=["formulas", "text"])
@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(data=st.data())
def test_any_input_gives_a_result_or_an_error(texts, data):
    bind_everywhere(data.draw(texts))
