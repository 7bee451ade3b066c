"""Posteriors whose evidence and moments are known from closed forms or one-dimensional quadrature."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats
from scipy.special import logsumexp

from bergm_jax.inference.mcmc.posterior_sampling import sample_posterior
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.priors.prior import Prior, make_prior


class Logistic(NamedTuple):
    """A logistic regression over merged rows."""

    design: np.ndarray
    ties: np.ndarray
    dyads: np.ndarray
    constant: np.ndarray = np.zeros(())

    def __call__(self, theta):
        odds = self.design @ theta
        return self.constant + jnp.sum(self.ties * odds - self.dyads * jnp.logaddexp(0, odds))


class Case(NamedTuple):
    loglik: Logistic
    prior: Prior
    log_evidence: float
    mean: np.ndarray  # in unconstrained coordinates, as is `sd`
    sd: np.ndarray


def prior_of(p, **arguments):
    return make_prior([f"b{k}" for k in range(p)], [False] * p, [False] * p, **arguments)


def groups(ties, dyads, design, prior, marginal, constant=0.0):
    """Groups whose log-odds, `design @ theta`, are independent under the prior, each as `marginal`."""
    ties, dyads = np.array(ties, float), np.array(dyads, float)
    # Even in arcsinh, so that the grid is fine near zero and reaches far into heavy tails.
    even, width = np.linspace(-20, 20, 80_001, retstep=True)
    odds = np.sinh(even)
    logs = ties[:, None] * odds - dyads[:, None] * np.logaddexp(0, odds)
    logs += marginal.logpdf(odds) + np.log(np.cosh(even) * width)
    totals = logsumexp(logs, axis=1)
    weights = np.exp(logs - totals[:, None])
    mean = weights @ odds
    variance = (weights * (odds - mean[:, None]) ** 2).sum(axis=1)
    back = np.linalg.inv(design)
    loglik = Logistic(design, ties, dyads, np.array(constant))
    return Case(loglik, prior, constant + totals.sum(), back @ mean, np.sqrt(back**2 @ variance))


def rotated(ties, dyads, units=1.0, constant=0.0):
    """Correlated coefficients under N(0, 100 I), which a rotation leaves as it is, in any units."""
    p = len(ties)
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((p, p)))[0]
    return groups(
        ties, dyads, rotation * units, prior_of(p, prior_sd=10 / units), stats.norm(0, 10), constant
    )


@functools.cache
def case(name):
    import numpyro.distributions as dist

    ties, dyads = [30, 200, 12, 700], [600, 1000, 40, 20_000]
    if name == "regular":
        return rotated(ties, dyads)
    if name == "scaled":
        return rotated(ties, dyads, np.array([1e6, 1, 1e-3, 1]), constant=-1e5)
    if name == "one-sided":
        return rotated([0, 200, 40, 1], dyads)
    if name == "millions":  # a covariate in millions under the default prior
        marginal = stats.norm(0, np.array([[1e7], [10], [10], [10]]))
        units = np.diag([1e6, 1, 1, 1])
        return groups(ties, dyads, units, prior_of(4), marginal)
    if name == "single":
        return rotated([0], [45])
    if name in ("many", "many one-sided", "fifty"):
        rng, p = np.random.default_rng(1), 50 if name == "fifty" else 27
        sizes = rng.integers(200, 5000, p)
        counts = 5 + rng.binomial(sizes, 0.03)
        counts[: 5 * (name == "many one-sided")] = 0
        return rotated(counts, sizes)
    distribution, marginal = {
        "laplace": (dist.Laplace(0, 0.5), stats.laplace(0, 0.5)),
        "student": (dist.StudentT(5, 0, 2.5), stats.t(5, 0, 2.5)),
        "cauchy": (dist.Cauchy(0, 2.5), stats.cauchy(0, 2.5)),
    }[name]
    return groups([0, 200, 20, 700], dyads, np.eye(4), prior_of(4, prior=distribution), marginal)


def draw(known, seed, **settings):
    guess = maximise(known.loglik, known.prior, Gaussian(known.prior.mean, known.prior.scale))
    settings = {"target_ess": 1000} | settings
    return sample_posterior(jax.random.key(seed), known.loglik, known.prior, guess, **settings)


@functools.cache
def sample_of(name):
    return draw(case(name), 0)
