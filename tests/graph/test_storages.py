"""Each way to store a graph answers as its adjacency matrix does, after toggles and with a tie hidden."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import bergm_jax as bj
from bergm_jax.graph.storage import pack
from bergm_jax.graph.straight import straightened
from bergm_jax.graph.tabled import Tabling, with_table
from bergm_jax.model.assembly import bind
from bergm_jax.terms.lookups import choose_tabling

pytestmark = pytest.mark.usefixtures("unoptimised")

NODES = np.arange(28, 36)  # on both sides of a word's end
N = 36
CHANNELS = (("out", "out"), ("out", "in"), ("in", "in"), ("both", "both"))
SIDES = (*CHANNELS, ("in", "out"), ("any", "out"))
FORMS = {
    "straight bits": ("bits", straightened),
    "straight blocks": ("blocks", straightened),
    "blocks": ("blocks", lambda graph: graph),
    "tabled": (
        "blocks",
        lambda g: with_table(g, Tabling(CHANNELS if g.directed else CHANNELS[:1], np.uint8)),
    ),
}


def side_of(y, side):
    return {"out": y, "in": y.T, "both": y & y.T, "any": y | y.T}[side]


def expected_answers(y, sides, i, j, a, b):
    y = y.copy()
    y[i, j] = False
    y[j, i] &= len(sides) > 1
    answers = [y[a, b]]
    for near, far in sides:
        own, common = side_of(y, near)[a], side_of(y, near)[a] & side_of(y, far)[b]
        answers += [own.sum(), own @ np.arange(N) ** 2, common.sum(), common @ np.arange(N) ** 2]
    return answers


@pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])
@pytest.mark.parametrize("form", FORMS)
def test_answers_equal_those_of_the_matrix(form, directed):
    rng, sides = np.random.default_rng(0), SIDES if directed else SIDES[:1]
    y = np.zeros((N, N), bool)
    y[np.ix_(NODES, NODES)] = (rng.random((8, 8)) < 0.5) & ~np.eye(8, dtype=bool)
    y = y if directed else np.triu(y) | np.triu(y).T
    storage, prepare = FORMS[form]
    graph = pack(np.argwhere(y if directed else np.triu(y)), N, directed, storage)
    dyads = np.array([rng.choice(NODES, 2, replace=False) for _ in range(600)])
    steps = np.column_stack([dyads, rng.choice(NODES, (len(dyads), 2))]).astype(np.int32)

    def answers(graph):
        def toggle_and_ask(graph, step):
            i, j, a, b = step
            graph = graph.after(graph.plan(i, j, graph.has(i, j), True)[0])
            view = graph.without(i, j, graph.has(i, j))
            found = [view.has(a, b)]
            for pair in sides:
                found += [view.degree(a, pair[0]), view.sum_neighbours(a, jnp.square, pair[0])]
                found += [view.count_common(a, b, pair), view.sum_common(a, b, jnp.square, pair)]
            return graph, (jnp.stack(found), jnp.stack([graph.count_common(a, b, pair) for pair in sides]))

        return lax.scan(toggle_and_ask, prepare(graph), steps)[1]

    for (i, j, a, b), hidden, stored in zip(steps, *map(np.asarray, answers(graph)), strict=True):
        y[i, j] ^= True
        y[j, i] ^= not directed
        np.testing.assert_array_equal(hidden, expected_answers(y, sides, i, j, a, b))
        np.testing.assert_array_equal(stored, expected_answers(y, sides, 0, 1, a, b)[3::4])


def tabling_of(formula, n, reach, directed=False):
    ties = [(k, (k + step) % n) for k in range(n) for step in range(1, reach + 1)]
    model = bind(bj.Network.from_edges(ties, directed), formula)
    return choose_tabling(model.terms, pack(model.ties, n, directed, "blocks"))


@pytest.mark.quick
def test_a_table_holds_the_counts_that_terms_ask_for_inside_a_sum():
    formula = 'triangle + gwesp(1, TRUE) + gwdsp(1, TRUE, type="ITP") + dsp(1, type="ISP")'
    assert tabling_of(formula, 100, 3, directed=True) == Tabling((("in", "in"), ("out", "in")), np.uint8)
    assert tabling_of("triangle + degree(1)", 100, 3) is None
    assert tabling_of("gwdsp(1, TRUE)", 200, 70).dtype is np.uint16, "a byte cannot hold 138 partners"


def test_large_or_very_sparse_networks_get_no_table():
    assert tabling_of("gwdsp(1, TRUE)", 3000, 1) is None
    assert tabling_of("gwdsp(1, TRUE)", 10_000, 5) is None
