"""The statistics of sets: against ergm.multi and tergm, and against each network or view by itself."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from sets_support import FOLDER, reference_set

import bergm_jax as bj
from bergm_jax.graph.storage import pack
from bergm_jax.model.assembly import bind
from bergm_jax.terms.evaluate import changes

pytestmark = pytest.mark.usefixtures("unoptimised")

ROWS = [json.loads(line) for line in (FOLDER / "statistics.jsonl").read_text().splitlines()]
VIEWS = {
    "Form": np.maximum,
    "Persist": np.minimum,
    "Change": lambda a, b: abs(a - b),
    "Cross": lambda a, b: b,
}


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["formula"][:40])
def test_names_and_values_are_those_of_r(row):
    found = bj.statistics(reference_set(row["data"]), row["formula"])
    assert found.index.tolist() == row["names"]
    np.testing.assert_allclose(found, row["values"], rtol=1e-9)


def random_matrix(n, seed, density=0.3):
    return (np.random.default_rng(seed).random((n, n)) < density) * (1 - np.eye(n))


def test_terms_that_depend_on_size_or_on_a_covariate_are_right_in_each_network():
    networks = [bj.Network(random_matrix(n, n), True) for n in (2, 5, 9)]
    matrices = [np.random.default_rng(each.n_nodes).random((each.n_nodes,) * 2) for each in networks]
    formula = "density + meandeg + isolates + edgecov(d) + dsp(0)"
    each = [
        bj.statistics(net, formula, covariates={"d": d}) for net, d in zip(networks, matrices, strict=True)
    ]
    for given in (matrices, dict(enumerate(matrices, 1))):
        found = bj.statistics(bj.Networks(networks), formula, covariates={"d": given})
        pd.testing.assert_series_equal(found, sum(each))


@pytest.mark.parametrize("operator", VIEWS)
def test_a_temporal_operator_counts_on_its_view_in_every_storage(operator):
    """A term of every way to walk a graph, and a curved one."""
    terms = 'edges + gwesp + esp(1, type="RTP") + idegree(0:1) + Symmetrize(~degree(2))'
    before, after = random_matrix(9, 1), random_matrix(9, 2)
    model = bind(bj.NetSeries([before, after]), f"{operator}(~{terms})")
    expected = bj.statistics(bj.Network(VIEWS[operator](before, after), True), terms)
    np.testing.assert_allclose(model.statistics(model.ties), expected)
    if operator == "Change":
        dyads = np.argwhere(1 - np.eye(9))
        in_bits, in_lists = (
            changes(model.terms, pack(model.ties, 9, True, s), dyads) for s in ("bits", "blocks")
        )
        np.testing.assert_allclose(in_lists, in_bits, atol=1e-12)


def test_memory_terms_and_nodes_that_come_and_go():
    matrices, names = (
        [random_matrix(6, seed, 0.4) for seed in range(4)],
        ["abcdef", "fedcba", "abcdeg", "abcdef"],
    )
    frames = [pd.DataFrame(m, list(ids), list(ids)) for m, ids in zip(matrices, names, strict=True)]
    formula = 'memory + memory("innovation") + memory("loss", lag=2) + delrecip(TRUE)'
    formula += " + timecov(transform=function(t) t^2, maximum=3)"
    expected = np.zeros(5)
    for wave in (2, 3):  # a lag of 2 leaves these
        now = frames[wave]
        last, earlier = (frames[wave - lag].reindex_like(now).fillna(0).to_numpy() for lag in (1, 2))
        worths = [2 * last - 1, 1 - last, -earlier, 2 * last.T - 1, 9 * (wave == 2)]
        expected += [(now.to_numpy() * worth).sum() for worth in worths]
    found = bj.statistics(bj.NetSeries(frames), formula)
    assert found.index.tolist() == [
        "memory.stability",
        "memory.innovation",
        "memory.loss.lag2",
        "delrecip",
        "timecov",
    ]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("rules", "persisting"), [("0", 0), ("1", 2), ("majority", 0), (["previous", "0"], 1), (["next", "0"], 2)]
)
def test_a_missing_tie_in_the_past_follows_the_rule(rules, persisting):
    waves = np.zeros((3, 3, 3))
    waves[0, 0, 1], waves[1, 0, 1:], waves[2, 0, 1:] = 1, np.nan, 1
    model = bind(bj.NetSeries(waves, na_impute=rules), "Persist(~edges)")
    assert model.statistics(model.ties).tolist() == [persisting]
    assert len(model.free_missing) == 2
    with pytest.raises(bj.BergmError, match=r"wave 2 has 2 missing ties.*na_impute"):
        bind(bj.NetSeries(waves), "Persist(~edges)")


class Gap(bj.Term):
    values: np.ndarray
    dyad_independent = True

    def change(self, graph, i, j):
        return jnp.abs(self.values[i] - self.values[j])


def test_a_term_of_your_own_stands_within_an_operator():
    rooms = reference_set("rooms")[[0, 4]]
    found = bj.statistics(rooms, ["N(~Gap, ~n)", [Gap(each.nodes.age.to_numpy()) for each in rooms]])
    assert found.index.tolist() == ["N(1)~Gap", "N(n)~Gap"]
    np.testing.assert_allclose(found, bj.statistics(rooms, 'N(~absdiff("age"), ~n)'))


def kinds(*columns):
    networks = [bj.Network(1 - np.eye(len(each)), nodes=pd.DataFrame(each)) for each in columns]
    return bj.Networks(dict(zip("abc", networks, strict=False)))


def test_a_level_that_some_networks_lack_keeps_its_place():
    data = kinds([{"x": "q"}, {"x": "r"}], [{"x": "r"}] * 3, [{"x": "p"}, {"x": "q"}])
    found = bj.statistics(data, 'nodefactor("x") + nodematch("x", diff=TRUE) + nodemix("x")').to_dict()
    whole = bj.Network.from_edges([(0, 1), (2, 3), (2, 4), (3, 4), (5, 6)], False).with_attributes(
        x=list("qrrrrpq")
    )
    assert (
        found == bj.statistics(whole, 'nodefactor("x") + nodematch("x", diff=TRUE) + nodemix("x")').to_dict()
    )


def test_networks_outside_a_subset_need_not_have_the_attribute():
    data = kinds([{"x": 1}, {"x": 4}], [{"y": 0}] * 3)
    assert bj.statistics(data, 'N(~absdiff("x") + nodefactor("x"), subset=1)').tolist() == [3, 1]


@pytest.mark.parametrize(
    ("lm", "names"),
    [  # as R's model.matrix gives them
        ("~site:budget", ["1", "sitenorth:budget", "sitesouth:budget", "sitewest:budget"]),
        (
            "~site/budget - 1",
            ["sitenorth", "sitesouth", "sitewest", "sitenorth:budget", "sitesouth:budget", "sitewest:budget"],
        ),
        ("~0 + budget + I(n > 20)", ["budget", "I(n > 20)FALSE", "I(n > 20)TRUE"]),
        ("~(n + budget)^2 - n", ["1", "budget", "n:budget"]),
        ("~poly(n, 2)", ["1", "poly(n, 2)1", "poly(n, 2)2"]),
    ],
)
def test_linear_models_have_the_columns_of_r(lm, names):
    assert bind(reference_set("rooms"), f"N(~edges, {lm})").names == [f"N({name})~edges" for name in names]


def test_the_offset_of_a_linear_model_enters_the_log_odds():
    rooms = reference_set("rooms")
    coef = bj.mple(rooms, "N(~edges, ~offset(-log(n)))").coef.item()
    sizes = np.array([each.n_nodes for each in rooms])
    assert (sizes * (sizes - 1) / (1 + sizes * np.exp(-coef))).sum() == pytest.approx(600, abs=1e-3)


def test_only_the_ties_of_the_layer_below_are_possible():
    layers = reference_set("weighted7")
    counts = np.array([21, *(each.n_edges for each in layers)])
    coef = bj.mple(layers, "N(~edges, ~0 + factor(layer))").coef
    np.testing.assert_allclose(coef, np.log(counts[1:] / (counts[:-1] - counts[1:])), atol=1e-4)


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (
            kinds([{"x": "p"}, {"x": "q"}], [{"y": 0}] * 3),
            'nodematch("x")',
            "In network 'b'.*no node attribute 'x'",
        ),
        (kinds([{"x": 1}] * 2, [{"x": 1}] * 3), "edgecov(d)", "In network 'b'.*no covariate 'd'"),
        (kinds([{"x": 1}] * 2, [{"x": 1}] * 3), "sociality", "networks 'a', 'b' get different statistics"),
        ("rooms", "N(~edges, ~n + I(2 * n))", r"collinear.*'I\(2 \* n\)' follows from"),
        ("waves5", "Form(~edges, ~n)", "collinear: over the waves 2.*'n' is always 5"),
        ("rooms", "N(~edges, ~bugdet)", "Did you mean 'budget'"),
        ("rooms", "N(~edges, ~log(pmax(budget, 0)))", "infinite for the network 1, 2, 5, 6"),
        ("rooms", "N(~gwesp, ~n)", "can only form groups"),
        ("rooms", "Form(~edges)", "bj.NetSeries"),
        ("waves40", "delrecip", "for directed networks"),
        ("waves40", "memory(lag=4)", "from 1 to 3"),
    ],
)
def test_bad_formulas_name_the_network_at_fault(data, formula, message):
    data = reference_set(data) if isinstance(data, str) else data
    with pytest.raises(bj.BergmError, match=message):
        bind(data, formula, {"d": {data.names[0]: np.ones((2, 2))}})
