"""What the estimators of the evidence share: their arguments, their result, and a fitted proposal."""

import math
import numbers
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from bergm_jax.errors import BergmError
from bergm_jax.inference.mcmc.independence import adapt_proposal
from bergm_jax.inference.mcmc.posterior_sampling import Sample, sample_posterior
from bergm_jax.inference.numerics.diagnostics import ess, rhat
from bergm_jax.inference.numerics.gaussian import Gaussian, student_draws, student_log_density
from bergm_jax.inference.numerics.host_keys import as_key, key_words
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.inference.numerics.options import Settings
from bergm_jax.inference.numerics.scoring import LogLikelihood, log_posterior
from bergm_jax.inference.numerics.weights import efficiency
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.counts import optional_count
from bergm_jax.runtime.job import Job

LOWEST_TEMP = 1e-100
_MOST_DRAWS, _MOST_PARTICLES, _MOST_TEMPS = 10_000_000, 1_000_000, 2_000
_MOST_HELD_OUT = 4096
_DRAWS_AT_ONCE = 1 << 14


class Tuning(NamedTuple):
    """Bergm's arguments. None is worked out."""

    burn_in: int | None = None
    main_iters: int | None = None
    num_samples: int | None = None
    v_proposal: float | None = None
    temps: ArrayLike | None = None

    def check(self, method: str) -> None:
        optional_count("burn_in", self.burn_in, 0, _MOST_DRAWS)
        optional_count("main_iters", self.main_iters, 1, _MOST_DRAWS)
        limits = {"cj": (100, _MOST_DRAWS), "smc": (1, _MOST_PARTICLES)}
        if method in limits:
            optional_count("num_samples", self.num_samples, *limits[method])
        scale = 1 if self.v_proposal is None else self.v_proposal
        if isinstance(scale, bool) or not (isinstance(scale, numbers.Real) and 1e-3 <= scale <= 1e3):
            raise BergmError(
                "For the evidence, v_proposal multiplies the variance of a proposal that is already fitted "
                f"to the posterior. Give one number from 0.001 to 1,000, best near 1, not {scale!r:.80}."
            )
        if self.temps is None or np.isscalar(self.temps):
            optional_count("temps", self.temps, 3, _MOST_TEMPS)
        elif not _is_ladder(self.temps):
            raise BergmError(
                f"temps must be a count, or up to {_MOST_TEMPS:,} temperatures that increase from 0 to 1, "
                f"such as numpy.linspace(0, 1, 50) ** 5, not {self.temps!r:.80}. Or leave it out."
            )


def _is_ladder(temps: ArrayLike) -> bool:
    try:
        ladder = np.array(temps, float)
    except (TypeError, ValueError):
        return False
    is_vector = ladder.ndim == 1 and 2 <= len(ladder) <= _MOST_TEMPS
    return is_vector and ladder[0] == 0 and ladder[-1] == 1 and bool((np.diff(ladder) >= LOWEST_TEMP).all())


class Estimate(NamedTuple):
    log_evidence: float
    se: float
    warnings: tuple[str, ...]
    settings: Settings


class ImportanceSampler(NamedTuple):
    """A proposal, and posterior draws that had no part in fitting it: those that had would be biased."""

    rng: np.random.Generator
    loglik: LogLikelihood
    prior: Prior
    job: Job
    proposal: Gaussian
    efficiency: float
    held_out: Float[np.ndarray, "chain draw p"]
    warnings: tuple[str, ...]

    def log_weights(self, points: Float[np.ndarray, "... p"]) -> Float[np.ndarray, "..."]:
        densities = log_posterior(self.loglik, self.prior, points, self.job)
        return densities - student_log_density(self.proposal, points)

    def fresh_log_weights(self, count: int) -> Float[np.ndarray, " draw"]:
        """Of new draws of the proposal."""
        sizes = np.diff([*range(0, count, _DRAWS_AT_ONCE), count])
        return np.concatenate([self.log_weights(student_draws(self.rng, self.proposal, n)) for n in sizes])

    def widened(self, variance: float) -> "ImportanceSampler":
        return self._replace(proposal=Gaussian(self.proposal.mean, self.proposal.scale * math.sqrt(variance)))


def fit_importance_sampler(
    rng: np.random.Generator, loglik: LogLikelihood, prior: Prior, sample: Sample, job: Job
) -> ImportanceSampler:
    """Fit a proposal to the first half of each chain. A sample too short for that is drawn afresh."""
    draws = sample.draws
    needed = max(300, 8 * sample.draws.shape[-1])
    if ess(draws).min() < needed:
        guess = maximise(loglik, prior, Gaussian(Gaussian.from_draws(draws).mean, prior.scale))
        target = as_key(key_words(rng)), loglik, prior, guess
        draws = sample_posterior(*target, target_ess=2 * needed, job=job, keeps_part=False).draws
    half = draws.shape[1] // 2
    proposal, _, log_weights = adapt_proposal(rng, loglik, prior, Gaussian.from_draws(draws[:, :half]), job)
    held_out = draws[:, half :: math.ceil(len(draws) * half / _MOST_HELD_OUT)]
    warnings = (
        "The posterior draws behind the evidence have not mixed, so its standard error may be too small. "
        "A prior with lighter tails, or fewer terms, may help.",
    ) * bool(rhat(draws).max() >= 1.05)
    return ImportanceSampler(rng, loglik, prior, job, proposal, efficiency(log_weights), held_out, warnings)


def log_mean(logs: Float[np.ndarray, " draw"]) -> tuple[float, float]:
    """The log of the mean of independent values, given as logs, and its standard error."""
    if logs.max() == -np.inf:
        return -math.inf, math.inf
    values = np.exp(logs - logs.max())
    error = values.std(ddof=1) / values.mean() / math.sqrt(len(values))
    return float(logs.max() + np.log(values.mean())), float(error)
