"""A sample space that the package does not know: dyads of 0, 1 or 2, under the base measure 1 / y!."""

import itertools
from types import MappingProxyType, SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp, softmax

from bergm_jax.gof import measures
from bergm_jax.inference.evidence.bridge_sampling import bridge_sampling
from bergm_jax.inference.evidence.importance import Tuning, fit_importance_sampler
from bergm_jax.inference.likelihood.design import Design
from bergm_jax.inference.likelihood.forms import Adjusted
from bergm_jax.inference.likelihood.ladder import LadderOptions, log_constant
from bergm_jax.inference.likelihood.pseudo import fit_design, gram_of
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.likelihood.space import Leg
from bergm_jax.inference.likelihood.surrogate import Task, learned
from bergm_jax.inference.numerics.diagnostics import mcse
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.posterior import methods
from bergm_jax.model.natural import NaturalMap
from bergm_jax.priors.prior import make_prior
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.seeds import Stream

PAIRS = list(itertools.combinations(range(5), 2))
TRIADS = [[PAIRS.index(p) for p in itertools.combinations(t, 2)] for t in itertools.combinations(range(5), 3)]
PLACES = 3 ** np.arange(10)  # a network is a number with a digit for each dyad
VALUES = np.arange(3**10)[:, None] // PLACES % 3
OBSERVED = np.array([2, 1, 0, 0, 2, 1, 0, 0, 1, 1])
NAMES, PRIOR_SD = ["sum", "closure"], 0.7
COUNTS = np.column_stack(
    [VALUES.sum(axis=1), VALUES[:, TRIADS].min(axis=2).sum(axis=1) / 2, -gammaln(VALUES + 1).sum(axis=1)]
)
GAINS = COUNTS - COUNTS[OBSERVED @ PLACES]


@jax.jit
def metropolis(key, codes, etas, steps, free, gains):
    def step(number, codes):
        dyad, value, accept = jax.random.uniform(jax.random.fold_in(key, number), (3, len(codes)))
        place = free[(dyad * len(free)).astype(int)]
        proposed = codes + ((3 * value).astype(int) - codes // place % 3) * place
        is_accepted = jnp.log(accept) < ((gains[proposed] - gains[codes]) * etas).sum(axis=1)
        return jnp.where(is_accepted & (number < steps), proposed, codes)

    return jax.lax.fori_loop(0, steps.max(), step, codes)


class Chains:
    def __init__(self, sampler, stream, count):
        self.sampler, self.rng = sampler, stream.numpy()
        self.codes, self.escaped = np.full(count, OBSERVED @ PLACES), np.zeros(count, bool)

    def __len__(self):
        return len(self.codes)

    @property
    def stats(self):
        return GAINS[self.codes]

    def fork(self, stream, count):
        child = Chains(self.sampler, stream, count)
        child.codes = np.resize(self.codes, count)
        return child

    def restart(self, which):
        self.codes = np.where(which, OBSERVED @ PLACES, self.codes)

    def snapshot(self):
        return {"codes": self.codes}

    def advance(self, etas, draws, steps):
        given = np.broadcast_to(etas, self.stats.shape), np.broadcast_to(steps, len(self)).astype(int)
        path = []
        for words in self.rng.integers(2**32, size=(draws, 2), dtype=np.uint32):
            self.codes = np.asarray(metropolis(words, self.codes, *given, *self.sampler.tables))
            path.append(self.stats)
        return np.stack(path, axis=1)


class Sampler:
    def __init__(self, job, conditional, free):
        self.job, self.conditional = job, conditional
        self.sweep = self.sweeps = len(free)
        self.tables = jnp.asarray(free), jnp.asarray(GAINS)

    def width(self, on_cpu):
        return on_cpu

    def chains(self, stream, count):
        return Chains(self, stream, count)


class ThreeValued:
    can_degenerate = hides_phases = False
    missing_end = None
    dependent_names = frozenset(["closure"])

    def __init__(self, is_missing):
        natural = NaturalMap(np.array([0.0, 0, 1]), np.eye(3, 2), np.zeros((0, 0)), ())
        self.model = SimpleNamespace(
            names=NAMES,
            natural=natural,
            is_decay=np.zeros(2, bool),
            origin=np.zeros(2),
            units=np.ones(3),
            node_effects=None,
        )
        self.is_missing, self.n_missing = is_missing, is_missing.sum()
        self.size = np.count_nonzero(OBSERVED)
        above = GAINS[OBSERVED @ PLACES + PLACES[(OBSERVED < 2) & ~is_missing]]
        below = GAINS[OBSERVED @ PLACES - PLACES[(OBSERVED > 0) & ~is_missing]]
        is_higher = np.repeat([0.0, 1.0], [len(above), len(below)])
        design = Design(np.vstack([above, -below]), is_higher, 1 - is_higher)
        loglik = Adjusted.unadjusted(natural, design)
        self.pseudo = fit_design(self.model, loglik, gram_of(self.model, design), self.size)

    def require_simulable(self, theta):
        """All coefficients give a distribution."""

    def sampler(self, theta, job, conditional=False):
        return Sampler(job, conditional, PLACES[self.is_missing] if conditional else PLACES)

    def has_run_away(self, stats):
        return np.zeros(len(stats), bool)

    def route(self, eta, sample, conditional):
        """To the base measure alone, under which each free dyad weighs 1 + 1 + 1/2."""
        free = OBSERVED[self.is_missing] if conditional else OBSERVED
        constant = len(free) * np.log(2.5) + gammaln(free + 1).sum()
        return [Leg.straight(eta, self.model.natural.fixed, sample)], constant


def enumerated(is_missing):
    axis = np.linspace(-4, 4, 81)
    thetas = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)

    def log_sum(rows):
        rows, repeats = np.unique(rows.round(9), axis=0, return_counts=True)
        return logsumexp(thetas @ rows[:, :2].T + rows[:, 2] + np.log(repeats), axis=1)

    agrees = (VALUES == OBSERVED)[:, ~is_missing].all(axis=1)
    logs = log_sum(COUNTS[agrees]) - log_sum(COUNTS) + stats.norm.logpdf(thetas, 0, PRIOR_SD).sum(axis=1)
    mean = softmax(logs) @ thetas
    return mean, np.sqrt(softmax(logs) @ (thetas - mean) ** 2), logsumexp(logs) + 2 * np.log(0.1)


@pytest.mark.parametrize(
    ("n_missing", "method"),
    [(0, None), (2, None), (0, lambda task: methods.of_surrogate(task, learned(task)))],
    ids=["auto", "missing", "learnt"],
)
def test_the_posterior_and_the_evidence_are_the_enumerated_ones(n_missing, method):
    is_missing = np.arange(10) >= 10 - n_missing
    prior = make_prior(NAMES, [False] * 2, [False] * 2, prior_sd=PRIOR_SD)
    problem = Problem(ThreeValued(is_missing), Job(), Stream((0, 1)))
    task = Task(problem, prior, Options(target_ess=1000), target_se=0.05)
    posterior = methods.fit(task, "auto", method)
    constant = log_constant(posterior.loglik, task.replicas, LadderOptions(target_se=0.03))
    rng = np.random.default_rng(1)
    integral = bridge_sampling(
        fit_importance_sampler(rng, posterior.loglik, prior, posterior.sample, problem.job), Tuning()
    )

    mean, sd, log_evidence = enumerated(is_missing)
    assert not posterior.warnings and not constant.warnings
    errors = np.hypot(mcse(posterior.draws), posterior.errors.means * sd)
    np.testing.assert_array_less(np.abs(posterior.draws.mean(axis=(0, 1)) - mean), 4 * errors)
    np.testing.assert_allclose(posterior.draws.std(axis=(0, 1)), sd, rtol=4 / np.sqrt(2 * 1000))
    se = np.linalg.norm([integral.se, constant.se, posterior.errors.evidence])
    assert se < 0.1 and abs(integral.log_evidence + constant.value - log_evidence) < 4 * se


class Unstable(ThreeValued):
    can_degenerate = True
    labels = MappingProxyType({0: ("the total", OBSERVED.sum())})

    def other_phase(self, sampler, stream, time, eta, usual):
        return "Another phase."


class RunsAway(Unstable):
    def has_run_away(self, stats):
        return stats.any(axis=1)


@pytest.mark.parametrize(
    ("space", "seen"), [(Unstable, "Another phase"), (RunsAway, "the total went from 8")]
)
def test_the_space_decides_what_is_a_sign_of_degeneracy(space, seen):
    prior = make_prior(NAMES, [False] * 2, [False] * 2, prior_sd=PRIOR_SD)
    problem = Problem(space(np.zeros(10, bool)), Job(), Stream((0, 1)))
    assert seen in Task(problem, prior, Options()).degeneracy


def test_goodness_of_fit_counts_what_the_space_offers(monkeypatch):
    dyads = SimpleNamespace(
        distributions={"value": ["none", "one", "two"], "strength": None},
        count=lambda code, keys, sources: {
            "value": np.bincount(VALUES[code], minlength=3),
            "strength": np.bincount(np.bincount(np.ravel(PAIRS), np.repeat(VALUES[code], 2)).astype(int)),
        },
        tabulated=lambda key, rows: None,
    )
    monkeypatch.setattr(measures, "dyads_of", lambda model: dyads)
    model = SimpleNamespace(network=SimpleNamespace(n_nodes=5), stat_names=NAMES)
    counted = measures.Measures(Stream((0, 0)), model, None, None, {})
    tables, labels = counted.stacked([counted.of(COUNTS[code, :2], code) for code in (OBSERVED @ PLACES, 0)])
    assert labels == {"value": ["none", "one", "two"], "strength": list(range(6)), "model": NAMES}
    assert tables["value"].tolist() == [[4, 4, 2], [10, 0, 0]]
    assert tables["strength"].tolist() == [[0, 0, 2, 1, 1, 1], [5, 0, 0, 0, 0, 0]]
