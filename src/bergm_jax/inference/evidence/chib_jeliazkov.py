"""The evidence from the posterior density at one point (Chib and Jeliazkov 2001).

The proposal is an independent Student-t fitted to the posterior. With a random walk, as in Bergm, the
variance of the ordinate grows exponentially with the number of parameters.

With w = likelihood * prior / proposal, a move from a to b is accepted with chance min(1, w(b) / w(a)),
and evidence = w(point) * E_proposal[accept from the point] / E_posterior[accept to the point].
"""

import math

import numpy as np

from bergm_jax.inference.evidence.importance import Estimate, ImportanceSampler, Tuning, log_mean
from bergm_jax.inference.mcmc.independence import choose
from bergm_jax.inference.numerics.host_keys import key_words
from bergm_jax.inference.numerics.options import Settings
from bergm_jax.inference.numerics.weights import efficiency
from bergm_jax.terms.evaluate import double_precision

# Many chains, each started at a posterior draw, also cover the places that the proposal seldom reaches.
_CHAINS = 256
_BATCH = 8


def chib_jeliazkov(importance: ImportanceSampler, tuning: Tuning) -> Estimate:
    """`burn_in` and `main_iters` count updates over all chains, and are rounded up to share them evenly.

    `num_samples` proposals are made from the point. `v_proposal` multiplies the proposal's variance.
    """
    v_proposal = float(tuning.v_proposal or 1)
    enough = int(np.clip(4000 / importance.efficiency, 4096, 40_000))
    importance, warnings = importance.widened(v_proposal), importance.warnings
    num_samples = int(tuning.num_samples or enough)
    discarded = math.ceil((tuning.burn_in or 0) / _CHAINS)
    kept = math.ceil((tuning.main_iters or enough) / _CHAINS)
    of_draws = importance.log_weights(importance.held_out).ravel()
    at_point = np.quantile(of_draws, 0.75, method="nearest")
    path = of_draws[np.linspace(0, len(of_draws) - 1, _CHAINS).astype(int), None]
    log_arrivals = np.full(_CHAINS, -np.inf)
    for first in range(0, discarded + kept, _BATCH):
        # The ordinate depends on a position only through its weight, so the chains keep nothing else.
        fresh = importance.fresh_log_weights(_CHAINS * _BATCH).reshape(_CHAINS, _BATCH)
        candidates = np.hstack([path[:, -1:], fresh])
        with double_precision():
            chosen = np.asarray(choose(key_words(importance.rng), candidates))
        path = np.take_along_axis(candidates, chosen, axis=1)
        counted = path[:, max(discarded - first, 0) : discarded + kept - first]
        log_arrivals = np.logaddexp.reduce(np.c_[log_arrivals, np.minimum(at_point - counted, 0)], axis=1)
    arriving, arriving_se = log_mean(log_arrivals - math.log(kept))
    log_departures = np.minimum(importance.fresh_log_weights(num_samples) - at_point, 0)
    leaving, leaving_se = log_mean(log_departures)

    if min(efficiency(log_departures) * num_samples, efficiency(log_arrivals) * _CHAINS) < 30:
        warnings += (
            "Chib and Jeliazkov's ordinate rests on a handful of proposals, so the evidence and its error "
            'are unreliable. Leave v_proposal and num_samples out, or use method="smc".',
        )
    settings: Settings = {"chains": _CHAINS, "burn_in": discarded * _CHAINS, "main_iters": kept * _CHAINS}
    settings |= {"num_samples": num_samples, "v_proposal": v_proposal}
    log_evidence = float(at_point + leaving - arriving)
    return Estimate(log_evidence, math.hypot(arriving_se, leaving_se), warnings, settings)
