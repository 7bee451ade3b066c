"""A posterior by the exchange algorithm: self-tuning, or by adaptive direction sampling as in Bergm."""

from typing import Any

import numpy as np

from bergm_jax.inference.likelihood.runs import Problem, Replicas
from bergm_jax.inference.numerics import diagnostics
from bergm_jax.inference.numerics.coordinates import constrain, unconstrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.options import Options, Posterior
from bergm_jax.inference.posterior.exchange import BRIDGE_LEVELS, AdaptiveDirection, Lengths
from bergm_jax.inference.posterior.exchange_chains import (
    DEFAULT_GAMMA,
    DEFAULT_V_PROPOSAL,
    ExchangeChains,
    sample_population,
    sample_to_target,
    warm_up,
)
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.job import STOPS

# In effective draws of the sampler. What an auxiliary network remembers of the observed one fades
# further along a bridge, so a bridged run may start it sooner.
_PLAIN_RUN, _BRIDGED_RUN, _BRIDGE, _IMPUTATION = 3.0, 2.0, 2.5, 1.0
_LEAST_RUN = 600  # small networks are cheap, and mix far more slowly in parts of their wide posteriors
_DEGENERATE_BUDGET = 100_000_000  # proposals
_DEGENERATE_SWEEPS = 60


def _lengths(replicas: Replicas, options: Options, is_bridged: bool, is_degenerate: bool) -> Lengths:
    time = replicas.times[0]
    if is_degenerate:
        time = min(time, _DEGENERATE_SWEEPS * replicas.pools[0].sampler.sweep)
    auxiliary = options.aux_iters or max(int((_BRIDGED_RUN if is_bridged else _PLAIN_RUN) * time), _LEAST_RUN)
    level = max(int(auxiliary * _BRIDGE / _BRIDGED_RUN / BRIDGE_LEVELS), 1) * is_bridged
    imputation = 0
    if len(replicas.times) > 1:
        imputation = options.missing_update or max(int(_IMPUTATION * replicas.times[1]), _LEAST_RUN // 4)
    fields: Any = (auxiliary, level, imputation)
    return Lengths(*fields)


def _short_run_doubts(replicas: Replicas, options: Options, is_bridged: bool) -> list[str]:
    doubts, time = [], replicas.times[0]
    if options.aux_iters is not None and options.aux_iters < (0.7 if is_bridged else 1.2) * time:
        doubts.append(
            f"aux_iters={options.aux_iters:,} is too short: one effective draw of this network takes about "
            f"{time:,} proposals. Auxiliary networks still resemble the observed one, so the posterior comes "
            f"out too wide and off centre. Use {int(_PLAIN_RUN * time):,} or more, or leave aux_iters out."
        )
    if (
        options.missing_update is not None
        and len(replicas.times) > 1
        and options.missing_update < replicas.times[1] / 8
    ):
        doubts.append(
            f"missing_update={options.missing_update:,} changes the imputed ties slowly: one effective "
            f"imputation takes about {replicas.times[1] // 2:,} proposals. Leave missing_update out."
        )
    return doubts


def _direction_sampling(frame: Gaussian, options: Options, settings: dict[str, Any]) -> AdaptiveDirection:
    noise = options.v_proposal
    if noise is None:
        # Bergm's default would stall on a coefficient known far more finely, as of a covariate in millions.
        noise = np.diag(np.where(frame.sd < 0.01, frame.sd**2 / 16, DEFAULT_V_PROPOSAL))
    is_scalar = np.array_equal(noise, noise[0, 0] * np.eye(len(noise)))
    settings["gamma"] = DEFAULT_GAMMA if options.gamma is None else options.gamma
    settings["v_proposal"] = float(noise[0, 0]) if is_scalar else noise.tolist()
    fields: Any = (None, float(settings["gamma"]), np.linalg.cholesky(noise))
    return AdaptiveDirection(*fields)


def by_exchange(
    problem: Problem,
    prior: Prior,
    replicas: Replicas,
    frame: Gaussian,
    options: Options,
    method: str,
    is_degenerate: bool,
) -> Posterior:
    """`frame` is a rough posterior. A stop before the first kept draw is passed on."""
    p, stream, is_ads = len(frame.mean), problem.stream.child("exchange"), method == "ads"
    few = 8 if options.target_ess >= 1000 else 4  # R-hat needs about a hundred effective draws from each
    count = options.chains or (max(2 * p, 4) if is_ads else replicas.pools[0].sampler.width(few))
    starts = frame.colour(
        stream.child("starts").numpy().standard_normal((count, p)) * (0.3 if is_degenerate else 1)
    )
    if options.start is not None:
        starts = unconstrain(prior, options.start) + (starts - frame.mean) * is_ads / 4
    lengths = _lengths(replicas, options, not is_ads, is_degenerate)
    chains = ExchangeChains(stream, replicas, prior, starts, lengths)
    settings: dict[str, Any] = {"chains": count, "aux_iters": lengths.auxiliary, "thin": options.thin}
    settings |= {"missing_update": lengths.imputation} if lengths.imputation else {}
    is_sampling = False
    try:
        if is_ads:
            settings["burn_in"] = 100 if options.burn_in is None else options.burn_in
            directions, is_sampling = _direction_sampling(frame, options, settings), True
            sample_population(chains, directions, settings["burn_in"], options.main_iters or 1000)
        else:
            most_steps = _DEGENERATE_BUDGET if is_degenerate else np.inf
            proposal, settings["burn_in"] = warm_up(chains, frame, options.burn_in, most_steps)
            settings["bridge_steps"], is_sampling = BRIDGE_LEVELS * lengths.bridge_level, True
            sample_to_target(chains, proposal, options, most_steps)
    except STOPS as cause:
        if not (is_sampling and chains.trace.shape[1]):
            raise
        problem.job.stop(cause)
    settings["main_iters"] = chains.trace.shape[1]
    kept = chains.trace[:, min(options.thin, settings["main_iters"]) - 1 :: options.thin].astype(float)
    stats = {"accepted": kept[..., p] > 0, "acceptance_rate": kept[..., p + 1]}
    doubts = _short_run_doubts(replicas, options, not is_ads)
    reason = "Bergm's population sampler" if is_ads else "exact up to the length of its auxiliary runs"
    return Posterior(constrain(prior, kept[..., :p]), method, reason, settings, stats, doubts)


def convergence_doubt(posterior: Posterior, options: Options) -> str | None:
    draws = posterior.draws
    ess, rhat = diagnostics.ess(draws).min(), diagnostics.rhat(draws).max()
    has_target = options.main_iters is None and posterior.method != "ads"
    if posterior.likelihood_error is not None:
        ess = 1 / (1 / ess + np.max(posterior.likelihood_error / draws.std(axis=(0, 1))) ** 2)
    if rhat < (1.02 if has_target else 1.05) and ess >= (0.5 * options.target_ess if has_target else 100):
        return None
    mend = (
        "Treat the summary as rough."
        if has_target
        else "Raise main_iters, or leave it out to run to target_ess."
    )
    mend = "Raise main_iters, or use method='exchange'." if posterior.method == "ads" else mend
    return (
        f"The run has not converged: its least ESS is {ess:,.0f} and its greatest R-hat is {rhat:.3f}. {mend}"
    )
