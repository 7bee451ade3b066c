"""The evidence by bridge sampling (Meng and Wong 1996).

The bridge joins the posterior draws to those of a fitted Student-t. Its terms are bounded, so its
standard error holds even where a skewed posterior would give plain importance weights no variance.

With w = likelihood * prior / proposal, and r the proposal's draws for each effective posterior draw,
the evidence Z solves Z = E_proposal[w / (w + r Z)] / E_posterior[1 / (w + r Z)].
"""

import math

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.evidence.importance import Estimate, ImportanceSampler, Tuning, log_mean
from bergm_jax.inference.numerics.diagnostics import ess, mcse

_FIRST_DRAWS, _MOST_DRAWS = 2048, 1 << 17
_TARGET_SE = 0.01


def bridge_sampling(importance: ImportanceSampler, _: Tuning) -> Estimate:
    of_posterior = importance.log_weights(importance.held_out)
    warnings = importance.warnings
    effective = min(float(ess(of_posterior[..., None])[0]), of_posterior.size)
    of_proposal = np.empty(0)
    wanted = _FIRST_DRAWS
    while len(of_proposal) < wanted:
        of_proposal = np.append(of_proposal, importance.fresh_log_weights(wanted - len(of_proposal)))
        log_evidence, se = _bridge(of_proposal, of_posterior, effective)
        if se > _TARGET_SE:
            wanted = min(int(wanted * min(1.2 * (se / _TARGET_SE) ** 2, 4)), _MOST_DRAWS)
    if se > 10 * _TARGET_SE:
        warnings += (
            f"The posterior is far from normal, so the evidence has a standard error of {se:.2g} after "
            f'{wanted:,} draws. Compare it with that of method="smc", or use a prior with lighter tails.',
        )
    return Estimate(log_evidence, se, warnings, {"num_samples": wanted, "target_se": _TARGET_SE})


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
