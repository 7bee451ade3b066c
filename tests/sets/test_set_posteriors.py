"""Posteriors and evidence of sets, against enumeration and integrals on a grid."""

import json
from contextlib import nullcontext

import enumeration
import numpy as np
import pytest
from numpyro.distributions import LogNormal, Normal
from scipy import stats
from scipy.special import expit, logsumexp, softmax
from sets_support import FOLDER, reference_set

import bergm_jax as bj
from bergm_jax.inference.binary import enumeration as enumerating
from bergm_jax.inference.sets import quadrature
from bergm_jax.model.population import Varying
from bergm_jax.priors.population import with_population
from bergm_jax.priors.prior import make_prior

EXACT = {case["name"]: case for case in json.loads((FOLDER / "exact.json").read_text())}
CLOSURE = "edges + gwesp(0.5, fixed=TRUE)"


def assert_right(evidence, mean, sd, log_evidence):
    table = evidence.fit.summary()
    # The references err by 0.02 SD and 0.01 nats.
    assert (np.abs(table["mean"] - mean) < 4 * np.hypot(table["time_series_se"], 0.02 * table["sd"])).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=0.1)
    assert abs(evidence.log_evidence - log_evidence) < 4 * np.hypot(evidence.se, 0.01) and evidence.se < 0.1


@pytest.mark.parametrize(
    ("name", "is_enumerated"),
    [("layers", True), ("layers", False), ("varying layers", True), ("varying layers", False)],
)
def test_layers_get_their_exact_posterior_and_evidence(name, is_enumerated, monkeypatch):
    case = EXACT[name]
    if not is_enumerated:
        monkeypatch.setattr(enumerating, "_MOST_DYADS", 0)
    arguments = {"prior_cov": case["prior_cov"], "varying": case.get("varying"), "seed": 1}
    fit = bj.bergm(reference_set(case["data"]), case["formula"], target_ess=2000, **arguments)
    assert fit.names == case["names"] and (fit.settings["proposals"] == 0) == is_enumerated
    assert_right(bj.evidence(fit, target_ess=2000, seed=2), case["mean"], case["sd"], case["log_evidence"])


def small_networks(missing=False):
    networks = [each for each in reference_set("teams") if each.n_nodes == 5][:4]
    if missing:
        networks[0] = networks[0].with_ties(networks[0].edges[1:], networks[0].edges[:1])
    return bj.Networks(networks)


@pytest.mark.parametrize(
    ("constraints", "missing"), [(None, True), ("edges", False), ("degrees", False), ("bd(maxout=4)", False)]
)
def test_the_enumerated_likelihood_is_that_of_a_plain_count(constraints, missing, tmp_path):
    data, theta, expected = small_networks(missing), np.array([0.4, 0.3]), 0
    graphs = enumeration.every_graph(np.zeros((5, 5)), enumeration.all_dyads(5, False), False)
    for network in data:
        seen, alike = network.to_numpy(), enumeration.same(network.nodes["role"])
        energies = theta @ [
            enumeration.over_ties(graphs, alike, False),
            enumeration.gwesp(graphs, 0.5, False),
        ]
        is_allowed = {
            "edges": graphs.sum(axis=(1, 2)) == seen.sum(),
            "degrees": (graphs.sum(axis=1) == seen.sum(axis=0)).all(axis=1),
        }.get(constraints, slice(None))
        agrees = ((graphs == seen) | np.isnan(seen)).all(axis=(1, 2))
        expected += logsumexp(energies[agrees]) - logsumexp(energies[is_allowed])
    formula = 'nodematch("role") + gwesp(0.5, fixed=TRUE)'
    with (
        pytest.warns(bj.BergmWarning, match="no edges term")
        if constraints not in ("edges", "degrees")
        else nullcontext()
    ):
        bj.likelihood(data, formula, "auto", constraints=constraints).save(tmp_path / "exact.nc")
    loglik = bj.load(tmp_path / "exact.nc")
    assert loglik.se == 0 and float(loglik(theta)) == pytest.approx(expected, abs=1e-4)


def test_the_ladder_fixes_the_number_of_ties_within_each_network():
    arguments = {"network": small_networks(), "formula": "gwesp(0.5, fixed=TRUE)", "constraints": "edges"}
    exact, simulated = (bj.likelihood(**arguments, method=each, seed=1) for each in ("auto", "reweighted"))
    centre = simulated.__built__().form.provenance.arrays["reference"]
    assert abs(float(exact(centre) - simulated(centre))) < 4 * simulated.se


@pytest.mark.filterwarnings("ignore:There is no finite MPLE")
def test_a_set_of_one_network_is_that_network():
    network = bj.Network(np.zeros((5, 5))).with_ties([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (1, 4), (1, 3)])
    alone, in_a_set = (
        bj.evidence(each, CLOSURE, prior_sd=1, seed=1) for each in (network, bj.Networks([network]))
    )
    graphs = enumeration.every_graph(np.zeros((5, 5)), enumeration.all_dyads(5, False), False)

    def counts(graphs):
        return np.column_stack(
            [enumeration.over_ties(graphs, 1, False), enumeration.gwesp(graphs, 0.5, False)]
        )

    assert alone.settings["proposals"] > 0
    for each in (alone, in_a_set):
        assert_right(each, *enumeration.posterior(counts(graphs), counts(network.to_numpy()[None]), 1))
    assert abs(bj.compare([alone, in_a_set])["log_bayes_factor"]).max() < 4 * np.hypot(alone.se, in_a_set.se)


def test_each_network_is_shrunk_as_on_a_grid_and_one_may_be_empty_or_have_two_nodes():
    sizes, ties = np.array([2, 6, 9, 12, 20]), np.array([1, 0, 20, 10, 40])
    data = bj.Networks(
        bj.Network(np.zeros((n, n))).with_ties(np.transpose(np.triu_indices(n, 1))[:m])
        for n, m in zip(sizes, ties, strict=True)
    )
    prior = {"sd(edges)": LogNormal(0, 0.5)}
    evidence = bj.evidence(data, "edges", prior_sd=2, varying="edges", prior=prior, target_ess=2000, seed=1)
    own, mean, log_sd = np.linspace(-14, 10, 481), np.linspace(-6, 4, 101), np.linspace(-2, 2, 41)
    logs = ties[:, None] * own - (sizes * (sizes - 1) / 2)[:, None] * np.logaddexp(0, own)
    logs = (
        logs + stats.norm.logpdf(own, mean[:, None, None, None], np.exp(log_sd)[:, None, None]) + np.log(0.05)
    )
    joint = (
        logsumexp(logs, axis=3).sum(axis=2)
        + stats.norm.logpdf(mean, 0, 2)[:, None]
        + stats.norm.logpdf(log_sd, 0, 0.5)
    )
    weights, rows = softmax(joint), np.array(np.meshgrid(mean, np.exp(log_sd), indexing="ij"))
    first, second = (np.tensordot(rows**k, weights) for k in (1, 2))
    assert_right(evidence, first, np.sqrt(second - first**2), logsumexp(joint) + np.log(0.01))
    first, second = (np.tensordot(weights, softmax(logs, axis=3) @ own**k) for k in (1, 2))
    table = evidence.fit.by_network()
    assert (np.abs(table["mean"] - first) < 4 * table["sd"] / np.sqrt(2000)).all()
    np.testing.assert_allclose(table["sd"], np.sqrt(second - first**2), rtol=0.1)


def test_a_varying_coefficient_under_a_constraint_that_holds_a_statistic_still_in_one_network():
    data = bj.Networks([each for each in reference_set("teams") if each.n_nodes == 6][:6])
    options = {"constraints": "edges", "varying": "nodematch", "prior_sd": 2, "target_ess": 2000, "seed": 1}
    evidence = bj.evidence(data, 'nodematch("role") + gwesp(0.5, fixed=TRUE)', **options)
    graphs = enumeration.every_graph(np.zeros((6, 6)), enumeration.all_dyads(6, False), False)
    own, closure = np.linspace(-10, 14, 481), np.linspace(-1.5, 3, 31)
    mean, sd = np.linspace(-2, 6, 41), np.linspace(0.05, 3.95, 40)
    thetas = np.stack(np.meshgrid(own, closure, indexing="ij"), axis=-1).reshape(-1, 2)
    rows = np.array(np.meshgrid(mean, closure, sd, indexing="ij"))
    joint = stats.norm.logpdf(rows[:2], 0, 2).sum(axis=0) + stats.halfnorm.logpdf(rows[2])
    for network in data:
        seen, alike = network.to_numpy(), enumeration.same(network.nodes["role"])
        allowed = np.concatenate([seen[None], graphs[graphs.sum(axis=(1, 2)) == seen.sum()]])
        counts = np.column_stack(
            [enumeration.over_ties(allowed, alike, False), enumeration.gwesp(allowed, 0.5, False)]
        )
        chances = np.exp(thetas @ counts[0] - enumeration.log_constant(counts[1:], thetas)).reshape(481, 31)
        population = softmax(stats.norm.logpdf(own, mean[:, None, None], sd[:, None]), axis=2)
        joint += np.log(population @ chances).swapaxes(1, 2)
    first, second = (np.tensordot(rows**k, softmax(joint), 3) for k in (1, 2))
    assert_right(evidence, first, np.sqrt(second - first**2), logsumexp(joint) + np.log(0.2 * 0.15 * 0.1))


def test_varying_coefficients_with_half_of_the_dyads_missing(monkeypatch):
    monkeypatch.setattr(enumerating, "_MOST_DYADS", 0)
    rng, dyads = np.random.default_rng(0), enumeration.all_dyads(6, False)
    matrices = [each.to_numpy() for each in reference_set("teams") if each.n_nodes == 6][:8]
    for number, matrix in enumerate(matrices):
        for i, j in rng.permutation(dyads)[: 7 + number % 2]:
            matrix[i, j] = matrix[j, i] = np.nan
    options = {"varying": "edges", "prior_sd": 1, "target_ess": 1000, "seed": 1}
    evidence = bj.evidence(bj.Networks(matrices), CLOSURE, **options)
    assert evidence.fit.settings["proposals"] > 0
    graphs = enumeration.every_graph(np.zeros((6, 6)), dyads, False)
    counts = np.column_stack([enumeration.over_ties(graphs, 1, False), enumeration.gwesp(graphs, 0.5, False)])
    own, closure = np.linspace(-12, 12, 481), np.linspace(-3, 3, 41)
    mean, sd = np.linspace(-4, 4, 41), np.linspace(0.05, 3.95, 40)
    thetas = np.stack(np.meshgrid(own, closure, indexing="ij"), axis=-1).reshape(-1, 2)
    rows = np.array(np.meshgrid(mean, closure, sd, indexing="ij"))
    joint = stats.norm.logpdf(rows[:2]).sum(axis=0) + stats.halfnorm.logpdf(rows[2])
    population = softmax(stats.norm.logpdf(own, mean[:, None, None], sd[:, None]), axis=2)
    whole = enumeration.log_constant(counts, thetas)
    for matrix in matrices:
        agrees = ((graphs == matrix) | np.isnan(matrix)).all(axis=(1, 2))
        chances = np.exp(enumeration.log_constant(counts[agrees], thetas) - whole).reshape(481, 41)
        joint += np.log(population @ chances).swapaxes(1, 2)
    first, second = (np.tensordot(rows**k, softmax(joint), 3) for k in (1, 2))
    assert_right(evidence, first, np.sqrt(second - first**2), logsumexp(joint) + np.log(0.2 * 0.15 * 0.1))


def test_correlated_deviations_agree_with_nuts_on_the_binomial_likelihood():
    import jax
    import numpyro
    from numpyro.diagnostics import effective_sample_size
    from numpyro.distributions import Binomial, HalfNormal, LKJCholesky

    rng, group = np.random.default_rng(0), np.arange(14) % 2
    alike = enumeration.same(group)
    truths = rng.multivariate_normal([-1, 1], [[0.6, -0.4], [-0.4, 0.6]], 12)
    matrices = [(rng.random((14, 14)) < expit(a + b * alike)) & ~np.eye(14, dtype=bool) for a, b in truths]
    data = bj.Networks([bj.Network(each, directed=True).with_attributes(group=group) for each in matrices])
    options = {"varying": True, "correlated": True, "prior_sd": 2, "target_ess": 2000, "seed": 1}
    table = bj.bergm(data, 'edges + nodematch("group")', **options).summary()
    ties = np.array([[each[~alike].sum(), each[alike].sum()] for each in matrices])

    def model():
        mean = numpyro.sample("mean", Normal(0, 2).expand([2]))
        sd = numpyro.sample("sd", HalfNormal(1).expand([2]))
        root = numpyro.sample("root", LKJCholesky(2, 2.0))
        own = mean + sd * (numpyro.sample("white", Normal().expand([12, 2])) @ root.T)
        numpyro.sample("ties", Binomial(np.array([98, 84]), logits=own.cumsum(axis=1)), obs=ties)

    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=500, num_samples=8000, progress_bar=False)
    mcmc.run(jax.random.key(1))
    drawn = mcmc.get_samples()
    draws = np.column_stack([drawn["mean"], drawn["sd"], drawn["root"][:, 1, 0]])
    errors = np.hypot(
        draws.std(axis=0) / np.sqrt(effective_sample_size(draws[None])), table["time_series_se"]
    )
    assert (np.abs(table["mean"] - draws.mean(axis=0)) < 4 * errors).all()
    np.testing.assert_allclose(table["sd"], draws.std(axis=0), rtol=0.1)


def test_the_exchange_algorithm_agrees_with_enumeration():
    options = {"prior_sd": 1, "target_ess": 300, "seed": 1}
    exact, drawn = (
        bj.bergm(small_networks(True), CLOSURE, method=each, **options).summary()
        for each in ("auto", "exchange")
    )
    errors = np.hypot(exact["time_series_se"], drawn["time_series_se"])
    assert (np.abs(exact["mean"] - drawn["mean"]) < 4 * errors).all()


def test_correlations_have_the_lkj_prior():
    import jax

    varying, names = Varying((0, 1, 2, 3), True), list("abcd")
    prior = with_population(make_prior(names, [False] * 4, [False] * 4), dict.fromkeys(names, 2.0), {}, True)
    sampled = np.asarray(jax.vmap(prior.constrain)(prior.sample(jax.random.key(0), 4000)), float)
    rows = varying.reported(sampled)
    np.testing.assert_allclose(varying.sampled(rows), sampled, atol=1e-6)
    # Under LKJ(2) in four dimensions, every correlation is Beta(3, 3), stretched.
    for column in rows[:, 8:].T:
        assert stats.kstest(column, stats.beta(3, 3, -1, 2).cdf).pvalue > 1e-4
    assert stats.kstest(rows[:, 4], stats.halfnorm(0, 2).cdf).pvalue > 1e-4
    root = varying.root(sampled[0, 4:])
    assert (root @ root.T)[1, 3] == pytest.approx(
        rows[0, 5] * rows[0, 7] * rows[0, 8 + varying.pairs.index((1, 3))]
    )


@pytest.mark.parametrize("v", [1, 2, 4, 7])
def test_every_rule_of_quadrature_has_the_moments_of_the_normal(v):
    for level in range(quadrature.n_levels(v)):
        nodes, log_weights = quadrature.rule(v, level, 2)
        weights = np.exp(log_weights - (nodes[1] ** 2).sum(axis=1) / 2)
        np.testing.assert_allclose([weights.sum(), *(weights @ nodes[1])], np.eye(v + 1)[0], atol=1e-9)
        np.testing.assert_allclose((nodes[1].T * weights) @ nodes[1], np.eye(v), atol=1e-9)


def test_a_stopped_fit_with_varying_coefficients_resumes_to_the_same_draws(tmp_path, monkeypatch):
    monkeypatch.setattr(enumerating, "_MOST_DYADS", 0)
    arguments = {
        "network": reference_set("weighted7"),
        "formula": CLOSURE,
        "prior_cov": 4,
        "varying": "edges",
    }
    arguments |= {"target_ess": 100, "seed": 1}
    whole = bj.bergm(**arguments)
    with pytest.warns(bj.BergmWarning, match="stopped by max_seconds"):
        assert not bj.bergm(**arguments, checkpoint=tmp_path / "run.nc", max_seconds=1e-3).complete
    for _ in range(2):  # the second finds it finished
        resumed = bj.bergm(**arguments, checkpoint=tmp_path / "run.nc")
        np.testing.assert_array_equal(resumed.draws, whole.draws)
        assert resumed.by_network().equals(whole.by_network())
    whole.save(tmp_path / "fit.nc")
    assert bj.load(tmp_path / "fit.nc").by_network().equals(whole.by_network())
    assert whole.to_arviz(0).posterior["deviation"].dims == ("chain", "draw", "layer", "varying")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"varying": "edge"}, "no free parameter.*'edges'"),
        ({"varying": "gwesp.decay"}, "a decay, which all networks share"),
        ({"varying": "edges", "correlated": True}, "two varying coefficients"),
        ({"correlated": True}, "Name two or more in varying="),
        ({"varying_sd": 2}, "Name them in varying="),
        ({"varying": "edges", "varying_sd": -1}, "varying_sd must be a positive"),
        ({"varying": "edges", "varying_sd": [1, 2]}, "one for each of 'edges'"),
        ({"varying": "edges", "varying_sd": {"gwesp": 2}}, "does not vary"),
        ({"varying": "edges", "prior_sd": {"sd(edges)": 2}}, "Use varying_sd"),
        ({"varying": "edges", "prior": {"sd(edges)": Normal()}}, "allows negative values"),
        ({"varying": "edges", "method": "exchange"}, "a method of their own"),
        ({"varying": "edges", "network": bj.Network(1 - np.eye(3))}, "Give several"),
    ],
)
def test_bad_arguments_for_varying_coefficients(arguments, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.bergm(**{"network": small_networks(), "formula": "edges + gwesp(0.5)"} | arguments)
