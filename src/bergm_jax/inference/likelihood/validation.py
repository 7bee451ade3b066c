"""How far a likelihood can be trusted: its simulation error, its test against fresh runs, and its region."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import chdtri

from bergm_jax.inference.likelihood.forms import Form, Reweighted, Thetas
from bergm_jax.inference.likelihood.runs import Runs, moments_of
from bergm_jax.inference.numerics.coordinates import with_log_decays
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.model.natural import NaturalMap

_LEAST_EFFECTIVE_NETWORKS = 10
LEAST_COVERED = 0.95
_STANDARD_ERRORS = 3  # that a misfit must exceed its tolerance by, as there are two tests for each parameter
_MOST_MEMORY, _FEWEST_PAIRS = 0.03, 32  # as a share of a posterior variance; an SD errs by 2/3 of it
_FARTHEST = (
    0.5  # SDs between a posterior and the one that a fitted shape was tested on; errors grow as its square
)


class Errors(NamedTuple):
    """The standard errors that simulation leaves, through the likelihood, in..."""

    means: Float[np.ndarray, " p"]  # ...in posterior SDs
    evidence: float  # ...given the likelihood at the reference point

    @property
    def ess(self) -> float:
        """The independent draws that would leave as much in the worst mean."""
        return float(1 / max(np.max(self.means) ** 2, 1e-12))


def errors_of(loglik: Form, posterior: WeightedDraws) -> Errors:
    """With u_r(theta) the influence of run r on the log-likelihood, to first order over the posterior:

    Var(a mean) = sum_r Cov(theta, u_r)^2,   Var(the log evidence) = sum_r (E[u_r] - u_r(reference))^2.
    """
    thetas, weights = posterior
    influence = loglik.influence(
        np.vstack([loglik.provenance.arrays.get("reference", posterior.mean), thetas])
    )
    # The product of two halves' covariances lacks the noise that so few draws add to a square.
    parts = slice(half := (len(thetas) + 1) // 2), slice(half, None)
    levers, mean = (thetas - posterior.mean).T * weights, weights @ influence[1:]
    first, second = (
        levers[:, part] @ influence[1:][part] - np.outer(levers[:, part].sum(axis=1), mean) for part in parts
    )
    means = np.sqrt(np.maximum(4 * (first * second).sum(axis=1), ((first + second) ** 2).sum(axis=1) / 2))
    evidence = float(np.linalg.norm(mean - influence[0]))
    return Errors(means / posterior.sd, evidence)


class Misfit(NamedTuple):
    """What errors of slope at posterior draws do to each mean, in SDs, and to each SD, as a share.

    With e the error of slope and C the posterior covariance, Stein's identity gives, to first order,
    the shift of the means as C E[e], and that of log SD_k as Cov((C e)_k, theta_k) / (2 C_kk).
    """

    sizes: Float[np.ndarray, "2 p"]
    errors: Float[np.ndarray, "2 p"]

    @classmethod
    def of(
        cls,
        natural: NaturalMap,
        posterior: WeightedDraws,
        thetas: Thetas,
        slopes: Thetas,
        most: float = np.inf,
    ) -> "Misfit":
        """No one draw counts for more than `most` SDs."""
        logged = posterior._replace(thetas=with_log_decays(natural, posterior.thetas))
        shifts = np.clip(slopes @ logged.covariance / logged.sd, -most, most)
        places = (with_log_decays(natural, thetas) - logged.mean) / logged.sd
        effects = np.array([shifts, (shifts - shifts.mean(axis=0)) * places / 2])
        return cls(effects.mean(axis=1), effects.std(axis=1) / np.sqrt(max(len(thetas) - 1, 1)))

    def beyond(self, names: list[str], of_means: float, of_sds: float) -> str | None:
        """The worst misfit, if one passes its tolerance by more than noise explains."""
        excess = np.abs(self.sizes) - _STANDARD_ERRORS * self.errors - [[of_means], [of_sds]]
        is_sd, worst = np.unravel_index(excess.argmax(), excess.shape)
        if not excess[is_sd, worst] > 0:
            return None
        size = abs(self.sizes[is_sd, worst])
        if is_sd:
            return f"the SD of {names[worst]!r} about {size:.0%} off"
        return f"the mean of {names[worst]!r} about {size:.2g} posterior SDs off"


def misfit_of(natural: NaturalMap, loglik: Form, posterior: WeightedDraws, fresh: Runs) -> Misfit:
    """The slope of the log-likelihood is the observed statistics less their expectation, which runs show.

    `natural` is that of the runs. A likelihood that was loaded has its own.
    """
    fresh = fresh.part(~fresh.has_exploded | fresh.has_exploded.all())
    residuals = moments_of(natural, fresh).slopes - loglik.slopes(fresh.thetas)
    return Misfit.of(natural, posterior, fresh.thetas, residuals)


def has_memory(
    natural: NaturalMap, loglik: Form, posterior: WeightedDraws, runs: Runs, n_chains: int
) -> bool:
    """Whether each chain's run begins where its last ended, by so much that the posterior is too wide.

    If part of a statistic fades far more slowly than the rest, a run misses that part of its variance, and
    its halves do not show it. Nor does a misfit, since that part does not answer the parameters either. But
    its error of slope passes on to the chain's next run, as an error of shape does not.
    """
    is_sound = ~(runs.has_exploded[:-n_chains] | runs.has_exploded[n_chains:])
    if is_sound.sum() < _FEWEST_PAIRS:
        return False
    logged = posterior._replace(thetas=with_log_decays(natural, posterior.thetas))
    residuals = moments_of(natural, runs).halves - loglik.slopes(runs.thetas)[:, None]
    shifts = residuals @ (logged.covariance / logged.sd)
    products = (shifts[:-n_chains, 1] * shifts[n_chains:, 0])[is_sound]
    errors = products.std(axis=0) / np.sqrt(len(products) - 1)
    return bool((products.mean(axis=0) - _STANDARD_ERRORS * errors > _MOST_MEMORY).any())


def tested_on(loglik: Form, posterior: WeightedDraws) -> Form:
    logged = posterior._replace(thetas=with_log_decays(loglik.natural, posterior.thetas))
    region = Gaussian.from_covariance(logged.mean, logged.covariance)
    return loglik.noting(middle=region.mean, whitener=np.linalg.inv(region.scale))


def _white(loglik: Form, thetas: Thetas) -> Thetas:
    arrays = loglik.provenance.arrays
    return (with_log_decays(loglik.natural, thetas) - arrays["middle"]) @ arrays["whitener"].T


def covers(loglik: Form, thetas: Thetas) -> Bool[np.ndarray, " draw"]:
    if isinstance(loglik, Reweighted):
        return loglik.effective_size(thetas) >= _LEAST_EFFECTIVE_NETWORKS
    if "whitener" not in loglik.provenance.arrays:
        return np.full(len(thetas), loglik.provenance.is_exact)
    return (_white(loglik, thetas) ** 2).sum(axis=1) < 1.5 * chdtri(thetas.shape[1], 0.001)


def coverage_warning(loglik: Form, posterior: WeightedDraws) -> str | None:
    missed = 1 - posterior.weights @ covers(loglik, posterior.thetas)
    is_reweighted = isinstance(loglik, Reweighted)
    if missed > 1 - LEAST_COVERED:
        if is_reweighted:
            return f"its weights rest on fewer than ten networks at {missed:.0%} of the posterior"
        return f"{missed:.0%} of the posterior lies outside the region for which it was built"
    if is_reweighted or "whitener" not in loglik.provenance.arrays:
        return None
    shift = posterior.weights @ _white(loglik, posterior.thetas)
    # Less what the noise of two sets of draws adds.
    distance = np.sqrt(max(shift @ shift - 3 * len(shift) * posterior.weights @ posterior.weights, 0))
    return f"the posterior lies {distance:.1f} SDs from where it was tested" if distance > _FARTHEST else None
