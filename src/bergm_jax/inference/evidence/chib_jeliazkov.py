"""The evidence from the posterior density at one point (Chib and Jeliazkov 2001).

The proposal is an independent Student-t fitted to the posterior. With a random walk, as in Bergm, the
variance of the ordinate grows exponentially with the number of parameters.

With w = likelihood * prior / proposal, a move from a to b is accepted with chance min(1, w(b) / w(a)),
and evidence = w(point) * E_proposal[accept from the point] / E_posterior[accept to the point].
"""

import math
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from bergm_jax.inference.evidence.bridge_sampling import (
    MOST_DRAWS,
    Estimate,
    check_v_proposal,
    fresh_log_weights,
    lay_groundwork,
    log_mean,
    log_weights_of,
)
from bergm_jax.inference.mcmc.independence import choose
from bergm_jax.inference.mcmc.posterior_sampling import Sample
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.host_keys import host_generator, key_words
from bergm_jax.inference.numerics.scoring import LogLikelihood
from bergm_jax.inference.numerics.weights import efficiency
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.counts import optional_count
from bergm_jax.runtime.job import Job
from bergm_jax.terms.evaluate import double_precision

# Many chains, each started at a posterior draw, also cover the places that the proposal seldom reaches.
_CHAINS = 256
_BLOCK = 8


def check_chib_jeliazkov(
    *, burn_in: Any = None, main_iters: Any = None, num_samples: Any = None, v_proposal: Any = None
) -> None:
    optional_count("burn_in", burn_in, 0, MOST_DRAWS)
    optional_count("main_iters", main_iters, 1, MOST_DRAWS)
    optional_count("num_samples", num_samples, 100, MOST_DRAWS)
    check_v_proposal(v_proposal)


def chib_jeliazkov(
    key: PRNGKeyArray,
    loglik: LogLikelihood,
    prior: Prior,
    sample: Sample,
    *,
    burn_in: int | None = None,
    main_iters: int | None = None,
    num_samples: int | None = None,
    v_proposal: float | None = None,
    job: Job | None = None,
) -> Estimate:
    """`burn_in` and `main_iters` count updates over all chains, and are rounded up to share them evenly.

    `num_samples` proposals are made from the point. `v_proposal` multiplies the proposal's variance.
    """
    check_chib_jeliazkov(
        burn_in=burn_in, main_iters=main_iters, num_samples=num_samples, v_proposal=v_proposal
    )
    rng, job = host_generator(key), job or Job()
    fitted, share, held_out, warnings = lay_groundwork(rng, loglik, prior, sample, job)
    v_proposal = float(v_proposal or 1)
    proposal = Gaussian(fitted.mean, fitted.scale * math.sqrt(v_proposal))
    enough = int(np.clip(4000 / share, 4096, 40_000))
    num_samples = int(num_samples or enough)
    discarded, kept = math.ceil((burn_in or 0) / _CHAINS), math.ceil((main_iters or enough) / _CHAINS)

    draws = held_out.reshape(-1, held_out.shape[-1])
    of_draws = log_weights_of(loglik, prior, proposal, draws, job)
    at_point = np.quantile(of_draws, 0.75, method="nearest")
    path = of_draws[np.linspace(0, len(draws) - 1, _CHAINS).astype(int), None]
    log_arrivals = np.full(_CHAINS, -np.inf)
    for first in range(0, discarded + kept, _BLOCK):
        # The ordinate depends on a position only through its weight, so the chains keep nothing else.
        fresh = fresh_log_weights(rng, loglik, prior, proposal, _CHAINS * _BLOCK, job).reshape(
            _CHAINS, _BLOCK
        )
        candidates = np.hstack([path[:, -1:], fresh])
        with double_precision():
            path = np.take_along_axis(candidates, np.asarray(choose(key_words(rng), candidates)), axis=1)
        counted = path[:, max(discarded - first, 0) : discarded + kept - first]
        log_arrivals = np.logaddexp.reduce(np.c_[log_arrivals, np.minimum(at_point - counted, 0)], axis=1)
    arriving, arriving_se = log_mean(log_arrivals - math.log(kept))
    of_proposals = fresh_log_weights(rng, loglik, prior, proposal, num_samples, job)
    log_departures = np.minimum(of_proposals - at_point, 0)
    leaving, leaving_se = log_mean(log_departures)

    if min(efficiency(log_departures) * num_samples, efficiency(log_arrivals) * _CHAINS) < 30:
        warnings += (
            "Chib and Jeliazkov's ordinate rests on a handful of proposals, so the evidence and its error "
            'are unreliable. Leave v_proposal and num_samples out, or use method="smc".',
        )
    settings = {
        "chains": _CHAINS,
        "burn_in": discarded * _CHAINS,
        "main_iters": kept * _CHAINS,
        "num_samples": num_samples,
        "v_proposal": v_proposal,
    }
    log_evidence = float(at_point + leaving - arriving)
    return Estimate(log_evidence, math.hypot(arriving_se, leaving_se), warnings, settings)
