"""Predictions and what-ifs, against closed forms and enumeration."""

import enumeration as exact
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from support import reference_network

import bergm_jax as bj
from bergm_jax.model.assembly import bind
from bergm_jax.results.interpret.symmetry import exchangeable_groups


def assert_within_error(table, chances):
    """`chances` is by draw and pair. Of 400 draws, a mean errs by 0.05 SD and the end of an interval by 0.13.

    The networks' noise, which may be as large as the posterior's variance, raises both by up to root 2.
    """
    sd = chances.std(axis=0) * 2**0.5
    assert (abs(table["mean"] - chances.mean(axis=0)) <= 4 * 0.05 * sd + 1e-12).all()
    for name, level in (("2.5%", 0.025), ("97.5%", 0.975)):
        assert (abs(table[name] - np.quantile(chances, level, axis=0)) <= 4 * 0.13 * sd + 1e-12).all()


def test_closed_form_with_reciprocity_and_homophily(fit_of):
    fit = fit_of("dir20", 'edges + mutual + nodematch("team")', [-2, 1.5, 0.7], 0.2, shape=(4, 500))
    same, thetas = exact.same(fit.network.nodes["team"])[~np.eye(20, dtype=bool)], fit.draws.reshape(-1, 3)
    one = np.exp(thetas[:, :1] + thetas[:, 2:] * same)
    both = one**2 * np.exp(thetas[:, 1:2])
    table = fit.predict(seed=1)
    assert list(table.columns) == ["mean", "2.5%", "97.5%"]
    assert_within_error(table, (one + both) / (1 + 2 * one + both))


@pytest.mark.parametrize("constraints", [None, "edges"])
def test_enumeration_with_closure(fit_of, constraints):
    network = reference_network("und7")[0].subgraph(range(1, 7))
    formula = 'nodematch("team") + gwesp(0.5, fixed=TRUE) + offset(edges)'
    model = {"constraints": constraints, "offset_coef": [-1]}
    fit = fit_of(network, formula, [0.5, 0.3], 0.4, shape=(2, 400), model=model)
    graphs = exact.every_graph(np.zeros((6, 6)), exact.all_dyads(6, False), False).astype(float)
    graphs = graphs[graphs.sum(axis=(1, 2)) == 2 * network.n_edges] if constraints else graphs
    stats = [
        exact.over_ties(graphs, exact.same(network.nodes["team"]), False),
        exact.gwesp(graphs, 0.5, False),
    ]
    weights = softmax(fit.draws.reshape(-1, 2) @ stats - graphs.sum(axis=(1, 2)) / 2, axis=1)
    chances = weights @ graphs[:, *np.triu_indices(6, 1)]
    if constraints:  # ties can only be counted, and a count errs by at most a half
        means = fit.predict(seed=1, sample_size=1200)["mean"]
        error = np.sqrt(0.25 / 1200 + chances.var(axis=0).max() / 400)
        np.testing.assert_allclose(means, chances.mean(axis=0), atol=4 * error)
        assert means.sum() == pytest.approx(network.n_edges)
    else:
        assert_within_error(fit.predict(seed=1), chances)


@pytest.mark.parametrize("constraints", ["edges", "odegrees", "degrees"])
def test_fixed_counts_settle_each_dyad_given_the_rest(fit_of, constraints):
    table = fit_of("dir5", "mutual", 1, 0.1, model={"constraints": constraints}).conditional_probabilities()
    assert table["mean"].tolist() == table["observed"].tolist() and "predict()" in repr(table)


@pytest.fixture(scope="module")
def plain(fit_of):
    """The teams are blue, the baseline, then green and red."""
    return fit_of(
        "und20", 'edges + nodefactor("team") + absdiff("age") + edgecov(dist)', [-1, 1, -0.5, -0.05, 0.1]
    )


def chance(fit, teams, ages, dist):
    effect = pd.Series(teams).map({"blue": 0, "green": 1, "red": -0.5}).to_numpy()
    ages, upper = np.asarray(ages), np.triu_indices(len(ages), 1)
    return expit(-1 + effect + effect[:, None] - 0.05 * abs(ages - ages[:, None]) + 0.1 * dist)[upper]


@pytest.mark.quick
def test_what_if_for_the_same_nodes(plain):
    nodes, dist = plain.network.nodes, reference_network("und20")[1]["dist"]
    teams, ages = nodes["team"].tolist(), nodes["age"]
    cases = [
        ({}, chance(plain, teams, ages, dist)),
        (
            {"nodes": nodes.assign(team="red")[::-1]},
            chance(plain, ["red"] * 20, ages, dist),
        ),  # no baseline left
        ({"nodes": {"age": 30}}, chance(plain, teams, [30] * 20, dist)),
        ({"nodes": pd.DataFrame({"age": range(20)})}, chance(plain, teams, range(20), dist)),
        ({"nodes": nodes[["age"]][5:9]}, chance(plain, teams[5:9], ages[5:9], dist[5:9, 5:9])),
        ({"covariates": {"dist": 2 * dist}}, chance(plain, teams, ages, 2 * dist)),
    ]
    for arguments, expected in cases:
        np.testing.assert_allclose(plain.predict(**arguments)["mean"], expected, rtol=1e-5)


def test_what_if_for_new_nodes(plain):
    new = pd.DataFrame({"id": ["x", "y", "z"], "team": ["red", "green", "red"], "age": [20, 30, 25]})
    given = {"nodes": new, "covariates": {"dist": np.ones((3, 3))}}
    expected = chance(plain, new["team"], new["age"], 1)
    assert plain.predict([("z", "x")], **given).loc[("z", "x"), "mean"] == pytest.approx(expected[1])
    simulation = plain.simulate(400, seed=1, **given)
    assert list(simulation.networks[0].ids) == ["x", "y", "z"]
    error = np.sqrt(expected @ (1 - expected) / 400)
    assert simulation.stats[0, :, 0].mean() == pytest.approx(expected.sum(), abs=4 * error)
    with pytest.raises(bj.BergmError, match="other nodes"):
        bj.bgof(simulation)


def test_what_if_in_two_modes(fit_of):
    fit = fit_of("bip27", "edges + edgecov(dist)", [-1, 0.1])
    some = fit.network.nodes.iloc[::2]
    part, whole = fit.predict(nodes=some), fit.predict()
    np.testing.assert_allclose(part, whole.loc[part.index])
    new = fit_of("bip27", "edges", -1).predict(nodes=some.set_axis([f"n{k}" for k in range(len(some))]))
    assert len(new) == len(part) and new["mean"].iloc[0] == pytest.approx(expit(-1))


def test_a_change_may_forbid_observed_ties(fit_of):
    network = reference_network("und7")[0].with_attributes(room=1)
    fit = fit_of(network, "edges", 0, model={"constraints": 'blockdiag("room")'})
    rooms = [1, 1, 1, 2, 2, 2, 2]
    assert fit.predict(nodes={"room": rooms})["mean"].tolist() == list(
        exact.same(rooms)[np.triu_indices(7, 1)] / 2
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nodes": {"team": "white"}}, r"nodefactor\.team\.white.*no estimate"),
        ({"nodes": {"tema": "red"}}, "Did you mean 'team'"),
        ({"covariates": {"dits": 0}}, "Did you mean 'dist'"),
        ({"nodes": pd.DataFrame({"id": ["a", "b"], "team": "red", "age": 1})}, "no values for new nodes"),
        ({"nodes": "people.csv"}, "must be a DataFrame"),
        ({"prob": 2}, "between 0 and 1"),
    ],
)
def test_bad_scenarios(plain, arguments, message):
    with pytest.raises(bj.BergmError, match=message):
        plain.predict(**arguments)


def test_a_formula_that_recentres_is_doubted(fit_of):
    with pytest.warns(bj.BergmWarning, match=r"mean\(\) is taken anew"):
        fit_of("und7", "edges + nodecov(~age - mean(age))", 0).predict(nodes={"age": range(7)})


@pytest.mark.parametrize(
    ("formula", "constraints", "by"),
    [
        ("edges + mutual", None, []),
        ('edges + mutual(same="team")', None, ["team"]),
        ('edges + nodematch("team") + mutual(same="grade")', None, ["team", "grade"]),
        ("edges + edgecov(dist)", None, ["id"]),
        ("edges + mutual", 'blocks("team", levels2=1:4)', ["id"]),
    ],
)
def test_only_nodes_that_the_model_cannot_tell_apart_are_pooled(formula, constraints, by):
    network, covariates = reference_network("dir20")
    groups = exchangeable_groups(
        bind(network, formula, covariates, None, constraints), np.random.default_rng(0)
    )
    expected = network.nodes.assign(id=range(20), one=1).reset_index(drop=True).groupby(["one", *by]).ngroup()
    assert (exact.same(groups) == exact.same(expected)).all()
