"""The constraints of survey designs, against every network that they allow."""

import functools

import numpy as np
import pandas as pd
import pytest
from enumeration import adjacency, all_dyads, every_graph, gwesp, mutual, over_ties, posterior, same
from scipy import stats as distributions
from scipy.special import softmax

import bergm_jax as bj
from bergm_jax.inference.binary.route import route
from bergm_jax.model.assembly import bind
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.chains import Chains, Sampler
from bergm_jax.sampler.seeds import Stream

TEAMS = np.array(list("aababba"))
TIES = {
    "directed": [(0, 1), (1, 2), (2, 0), (2, 3), (3, 1), (1, 0)],
    "cycle": [(0, 1), (1, 2), (2, 0)],  # no trade of two ties reverses it
    "undirected": [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (0, 5)],
    "two-mode": [(0, 3), (0, 4), (1, 4), (2, 6)],
}
THETA = np.array([0.3, 0.4])


@functools.cache
def setting(kind):
    """The network, its matrix, a formula of two statistics, and every graph with its statistics."""
    ties, directed = TIES[kind], kind in ("directed", "cycle")
    n = np.max(ties) + 1
    matrix, nodes = adjacency(n, ties, directed), pd.DataFrame({"team": TEAMS[:n], "mode": np.arange(n) > 2})
    network = bj.Network(matrix, directed, nodes, "mode" if kind == "two-mode" else None)
    dyads = [(i, j) for i, j in all_dyads(n, directed) if kind != "two-mode" or i < 3 <= j]
    graphs = every_graph(matrix, dyads, directed)
    if kind == "two-mode":
        shared = (graphs @ graphs)[:, :3, :3] * (1 - np.eye(3))
        term, counts = "b1dsp(1)", (shared == 1).sum(axis=(1, 2)) / 2
    else:
        term, counts = (
            ("mutual", mutual(graphs)) if directed else ("gwesp(0.5, TRUE)", gwesp(graphs, 0.5, False))
        )
    stats = np.column_stack([over_ties(graphs, same(TEAMS[:n]), directed), counts])
    return network, matrix, f'nodematch("team") + {term}', graphs, stats


def keeps_rows(graphs, matrix, rows=slice(None)):
    return (graphs.sum(axis=2) == matrix.sum(axis=1))[:, rows].all(axis=1)


def keeps_columns(graphs, matrix):
    return (graphs.sum(axis=1) == matrix.sum(axis=0)).all(axis=1)


def keeps_both(graphs, matrix):
    return keeps_rows(graphs, matrix) & keeps_columns(graphs, matrix)


DESIGNS = {
    ("directed", "odegrees"): keeps_rows,
    ("directed", "idegrees"): keeps_columns,
    ("directed", "odegrees + bd(maxin=2)"): lambda g, m: keeps_rows(g, m) & (g.sum(axis=1) <= 2).all(axis=1),
    ("directed", "degrees"): keeps_both,
    ("cycle", "odegrees + idegrees"): keeps_both,
    ("undirected", "degrees"): keeps_both,
    ("two-mode", "b1degrees"): lambda g, m: keeps_rows(g, m, slice(3)),
    ("two-mode", "b2degrees"): lambda g, m: keeps_rows(g, m, slice(3, None)),
    ("two-mode", "degrees"): keeps_both,
}


def keeps(held):
    return lambda graphs, matrix: (graphs == matrix)[:, held].all(axis=1)


IS_LISTED, IS_WITHIN = (
    adjacency(4, [(0, 1), (1, 0), (0, 3), (3, 0), (3, 2), (1, 3), (2, 1)], True) == 1,
    same(TEAMS),
)
LISTED = "cbind(c(1, 2, 1, 4, 4, 2, 3), c(2, 1, 4, 1, 3, 4, 2))"
HELD = {
    ("directed", f"fixedas({LISTED})"): keeps(IS_LISTED),
    ("directed", f"fixallbut({LISTED}) + odegrees"): lambda g, m: keeps(~IS_LISTED)(g, m) & keeps_rows(g, m),
    ("undirected", 'Dyads(vary=~nodematch("team", levels=2))'): keeps(~(IS_WITHIN & (TEAMS == "b"))[:6, :6]),
    ("two-mode", 'Dyads(fix=~nodematch("team"))'): keeps(IS_WITHIN),
}


def allowed(kind, constraints):
    _, matrix, _, graphs, stats = setting(kind)
    is_allowed = (DESIGNS | HELD)[kind, constraints](graphs, matrix)
    return graphs[is_allowed], stats[is_allowed]


@pytest.mark.parametrize(
    ("kind", "constraints", "chain_method"),
    [(*design, "parallel") for design in DESIGNS | HELD] + [("cycle", "odegrees + idegrees", "vectorized")],
)
def test_every_allowed_network_is_drawn_at_its_chance(kind, constraints, chain_method):
    network, matrix, formula, _, _ = setting(kind)
    graphs, stats = allowed(kind, constraints)
    chances = softmax(stats @ THETA)
    model = bind(network, formula, constraints=constraints)
    eta = model.natural.on_host(THETA)
    chains, drawn = Chains(Sampler(model, eta, Job(), chain_method=chain_method), Stream((1,)), 8), []
    while len(drawn) < 15 / chances.min():  # so that the rarest is missed once in three million runs
        chains.advance(eta, 1, 512)
        drawn += [adjacency(len(matrix), ties, network.directed) for ties in chains.ties()]
    place = {graph.tobytes(): k for k, graph in enumerate(graphs)}
    counts = np.bincount([place[graph.astype(np.int8).tobytes()] for graph in drawn], minlength=len(graphs))
    assert len(graphs) > 1 and counts.all()
    assert distributions.chisquare(counts, chances * counts.sum()).pvalue > 1e-4


@pytest.mark.parametrize(("kind", "constraints"), DESIGNS)
def test_the_allowed_networks_are_counted_rightly_or_not_at_all(kind, constraints):
    network, _, formula, _, _ = setting(kind)
    model = bind(network, formula, constraints=constraints)
    if constraints in ("odegrees", "idegrees", "b1degrees", "b2degrees"):
        eta = np.zeros(len(model.barrier))
        assert np.exp(route(model, eta, eta[None], False)[1]) == pytest.approx(
            len(allowed(kind, constraints)[0])
        )
    else:
        with pytest.raises(bj.BergmError, match="cannot be counted"):
            bj.evidence(network, formula, constraints=constraints)


@pytest.mark.filterwarnings("ignore::bergm_jax.BergmWarning")
@pytest.mark.parametrize(
    ("kind", "constraints"), [("directed", "odegrees"), ("undirected", "degrees"), ("two-mode", "b2degrees")]
)
def test_a_fit_has_the_exact_posterior(kind, constraints):
    network, _, formula, _, _ = setting(kind)
    mean, sd, _ = posterior(allowed(kind, constraints)[1], bj.statistics(network, formula).to_numpy(), 1.0)
    fit = bj.bergm(network, formula, prior_sd=1, constraints=constraints, seed=1)
    assert fit.settings["proposals"] > 0
    # A fit aims at the error of 1,000 independent draws, 0.03 SD, and these are four of those.
    np.testing.assert_array_less(np.abs(fit.draws.mean(axis=(0, 1)) - mean) / sd, 0.13)
    np.testing.assert_allclose(fit.draws.std(axis=(0, 1)), sd, rtol=0.1)
    chances = fit.conditional_probabilities()
    assert (chances["mean"] == chances["observed"]).all()


def test_a_statistic_that_the_degrees_settle_keeps_its_prior():
    formula = 'mutual + nodeofactor("team") + odegree(1)'
    with pytest.warns(bj.BergmWarning, match="'nodeofactor.team.b', 'odegree1'"):
        fit = bj.bergm(setting("directed")[0], formula, prior_sd=1, constraints="odegrees", seed=1)
    np.testing.assert_allclose(fit.draws.mean(axis=(0, 1))[1:], 0, atol=0.13)
    np.testing.assert_allclose(fit.draws.std(axis=(0, 1))[1:], 1, rtol=0.1)


def test_what_the_sampler_cannot_do_is_refused():
    network = setting("directed")[0]
    with pytest.raises(bj.BergmError, match="may not reach every allowed network"):
        bind(network, "mutual", constraints='degrees + blocks("team", levels2=1)')
    with pytest.raises(bj.BergmError, match="unknown while ties are missing"):
        bind(network.with_ties(network.edges, [(0, 3)]), "mutual", constraints="odegrees")
