"""The evidence by bridge sampling (Meng and Wong 1996), and what all estimators of it share.

The bridge joins the posterior draws to those of a fitted Student-t. Its terms are bounded, so its
standard error holds even where a skewed posterior would give plain importance weights no variance.
"""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from bergm_jax.errors import BergmError
from bergm_jax.inference.mcmc.independence import adapt_proposal
from bergm_jax.inference.mcmc.posterior_sampling import Sample, sample_posterior
from bergm_jax.inference.numerics.diagnostics import ess, mcse, rhat
from bergm_jax.inference.numerics.gaussian import Gaussian, student_draws, student_log_density
from bergm_jax.inference.numerics.host_keys import as_key, host_generator, key_words
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.inference.numerics.scoring import LogLikelihood, log_posterior
from bergm_jax.inference.numerics.weights import efficiency
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.job import Job

MOST_DRAWS = 10_000_000
_FIRST_DRAWS = 2048
_MOST_BRIDGE_DRAWS = 1 << 17
_MOST_HELD_OUT = 4096
_DRAWS_AT_ONCE = 1 << 14


class Estimate(NamedTuple):
    """A log evidence, its standard error, doubts for the caller to issue, and the settings used."""

    log_evidence: float
    se: float
    warnings: tuple[str, ...]
    settings: dict[str, Any]


def check_v_proposal(value: Any) -> None:
    if value is not None and not (_is_number(value) and 1e-3 <= value <= 1e3):
        raise BergmError(
            "For the evidence, v_proposal multiplies the variance of a proposal that is already fitted to "
            f"the posterior. Give one number from 0.001 to 1,000, best near 1, or None, not {value!r:.80}."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


class Groundwork(NamedTuple):
    """A proposal, and posterior draws that had no part in fitting it: those that had would be biased."""

    proposal: Gaussian
    efficiency: float
    held_out: Float[np.ndarray, "chain draw p"]
    warnings: tuple[str, ...]


def lay_groundwork(
    rng: np.random.Generator, loglik: LogLikelihood, prior: Prior, sample: Sample, job: Job
) -> Groundwork:
    """Fit a proposal to the first half of each chain. A sample too short for that is drawn afresh."""
    draws, needed = sample.draws, max(300, 8 * sample.draws.shape[-1])
    if ess(draws).min() < needed:
        guess = maximise(loglik, prior, Gaussian(sample.gaussian.mean, prior.scale))
        key = as_key(key_words(rng))
        draws = sample_posterior(
            key, loglik, prior, guess, target_ess=2 * needed, job=job, keeps_part=False
        ).draws
    half = draws.shape[1] // 2
    proposal, _, log_weights = adapt_proposal(rng, loglik, prior, Gaussian.from_draws(draws[:, :half]), job)
    stride = math.ceil(len(draws) * half / _MOST_HELD_OUT)
    doubt = (
        "The posterior draws behind the evidence have not mixed, so its standard error may be too small. "
        "A prior with lighter tails, or fewer terms, may help."
    )
    is_mixed = rhat(draws).max() < 1.05
    return Groundwork(proposal, efficiency(log_weights), draws[:, half::stride], () if is_mixed else (doubt,))


def log_weights_of(
    loglik: LogLikelihood, prior: Prior, proposal: Gaussian, points: Float[np.ndarray, "... p"], job: Job
) -> Float[np.ndarray, "..."]:
    return log_posterior(loglik, prior, points, job) - student_log_density(proposal, points)


def fresh_log_weights(
    rng: np.random.Generator, loglik: LogLikelihood, prior: Prior, proposal: Gaussian, count: int, job: Job
) -> Float[np.ndarray, " draw"]:
    """The log importance weights of `count` new draws of the proposal."""
    sizes = np.diff([*range(0, count, _DRAWS_AT_ONCE), count])
    return np.concatenate(
        [log_weights_of(loglik, prior, proposal, student_draws(rng, proposal, size), job) for size in sizes]
    )


def log_mean(logs: Float[np.ndarray, " draw"]) -> tuple[float, float]:
    """The log of the mean of independent values, given as logs, and its standard error."""
    if logs.max() == -np.inf:
        return -math.inf, math.inf
    values = np.exp(logs - logs.max())
    error = values.std(ddof=1) / values.mean() / math.sqrt(len(values))
    return float(logs.max() + np.log(values.mean())), float(error)


def importance_evidence(
    key: PRNGKeyArray,
    loglik: LogLikelihood,
    prior: Prior,
    sample: Sample,
    *,
    target_se: float = 0.01,
    job: Job | None = None,
) -> Estimate:
    """Draw until the standard error reaches `target_se`, or a cap. `sample` must be of this posterior."""
    if not (_is_number(target_se) and target_se > 0):
        raise BergmError(f"target_se must be a positive number, such as 0.01, not {target_se!r:.80}.")
    rng, job = host_generator(key), job or Job()
    proposal, _, held_out, warnings = lay_groundwork(rng, loglik, prior, sample, job)
    of_posterior = log_weights_of(loglik, prior, proposal, held_out, job)
    effective = min(float(ess(of_posterior[..., None])[0]), of_posterior.size)
    of_proposal, wanted = np.empty(0), _FIRST_DRAWS
    while len(of_proposal) < wanted:
        more = fresh_log_weights(rng, loglik, prior, proposal, wanted - len(of_proposal), job)
        of_proposal = np.concatenate([of_proposal, more])
        log_evidence, se = _bridge(of_proposal, of_posterior, effective)
        if se > target_se:
            wanted = min(int(wanted * min(1.2 * (se / target_se) ** 2, 4)), _MOST_BRIDGE_DRAWS)
    if se > max(5 * target_se, 0.1):
        warnings += (
            f"The posterior is far from normal, so the evidence has a standard error of {se:.2g} after "
            f'{wanted:,} draws. Compare it with that of method="smc", or use a prior with lighter tails.',
        )
    return Estimate(log_evidence, se, warnings, {"num_samples": wanted, "target_se": float(target_se)})


def _bridge(
    of_proposal: Float[np.ndarray, " draw"], of_posterior: Float[np.ndarray, "chain draw"], effective: float
) -> tuple[float, float]:
    """The optimal bridge's fixed point, from log weights, and its error (Frühwirth-Schnatter 2004)."""
    log_odds = math.log(len(of_proposal) / effective)
    log_evidence = float(np.median(of_posterior))
    for _ in range(500):
        above, above_se = log_mean(-np.logaddexp(0, log_odds + log_evidence - of_proposal))
        below = np.exp(-np.logaddexp(of_posterior - log_evidence, log_odds))
        change = above - math.log(below.mean())
        log_evidence += change
        if not 1e-8 < abs(change) < math.inf:
            break
    return log_evidence, math.hypot(above_se, mcse(below[..., None])[0] / below.mean())
