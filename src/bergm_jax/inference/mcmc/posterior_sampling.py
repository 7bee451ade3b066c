"""Draws from the posterior of a likelihood that can be evaluated, with blackjax's samplers.

Most such posteriors are nearly normal. For them independence Metropolis is the fastest: it compiles
little, needs no gradient, and its proposals are scored many at a time. NUTS takes the rest.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from bergm_jax.inference.mcmc.independence import (
    LEAST_EFFICIENCY,
    adapt_proposal,
    has_long_tail,
    metropolis_batches,
)
from bergm_jax.inference.mcmc.nuts import nuts_batches
from bergm_jax.inference.numerics.diagnostics import Convergence
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.host_keys import host_generator
from bergm_jax.inference.numerics.scoring import LogLikelihood
from bergm_jax.inference.numerics.weights import efficiency, normalised
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.runtime.job import Job
from bergm_jax.terms.evaluate import double_precision

_Batch = Arrays  # "draws" and the statistics, each with leading axes (chain, draw)

_MOST_ITERATIONS_PER_ESS = 50
_MOST_KEPT_PER_ESS = 5


class Sample(NamedTuple):
    """Posterior draws in the prior's unconstrained coordinates."""

    draws: Float[np.ndarray, "chain draw p"]
    stats: dict[str, Float[np.ndarray, "chain draw"]]
    sampler: str
    measures: Convergence | None = None  # if they decided when to stop


def sample_posterior(
    key: PRNGKeyArray,
    loglik: LogLikelihood,
    prior: Prior,
    guess: Gaussian,
    *,
    target_ess: float,
    chains: int = 4,
    draws: int | None = None,
    burn_in: int | None = None,
    thin: int = 1,
    job: Job | None = None,
    keeps_part: bool = True,
) -> Sample:
    """Sample until every ESS reaches `target_ess` and every R-hat is under 1.01, or keep `draws` a chain.

    `burn_in` iterations are discarded after the sampler's own adaptation, and `thin` are run for each
    draw. A run that meets its cap returns what it has, for the caller's diagnostics to judge. If it
    `keeps_part`, a second call after a stop gives the draws so far.
    """
    rng = host_generator(key)
    job = job or Job()
    if keeps_part and job.stopped_by and job.so_far.sample:
        return job.so_far.sample()
    plan = Plan(target_ess, chains, draws, burn_in or 0, thin, job, keeps_part)
    with double_precision():
        with job.waiting(keeps_part):  # even rough draws need a proposal
            proposal, points, log_weights = adapt_proposal(rng, loglik, prior, guess, job)
            is_fit = efficiency(log_weights) >= LEAST_EFFICIENCY and not has_long_tail(
                loglik, prior, proposal, job
            )
        starts = points[rng.choice(len(points), chains, p=normalised(log_weights))]
        sample, is_done = None, False
        if is_fit:
            batches = metropolis_batches(rng, loglik, prior, proposal, starts, job)
            sample, is_done = _collect("independence Metropolis", batches, plan)
        if sample is None or not is_done:
            sample, _ = _collect("NUTS", nuts_batches(rng, loglik, prior, proposal, starts, job), plan)
        assert sample is not None
        if keeps_part:
            job.so_far.sample = lambda: sample
    return sample


class Plan(NamedTuple):
    target_ess: float
    chains: int
    draws: int | None
    burn_in: int
    thin: int
    job: Job
    keeps_part: bool


def collect(sampler: str, batches: Iterator[_Batch], plan: Plan) -> Sample:
    """From batches that never end. A second call after a stop gives the draws so far."""
    job = plan.job
    if job.stopped_by and job.so_far.sample:
        return job.so_far.sample()
    sample = _collect(sampler, batches, plan)[0]
    assert sample is not None
    job.so_far.sample = lambda: sample
    return sample


def _collect(sampler: str, batches: Iterator[_Batch], plan: Plan) -> tuple[Sample | None, bool]:
    """As `_meet`, with the draws so far at hand for a stop. Within the burn-in, those are its last batch."""

    def sample(run: _Batch, measures: Convergence | None = None) -> Sample:
        stats = {name: each for name, each in run.items() if name != "draws"}
        return Sample(run["draws"], stats, sampler, measures)

    def so_far() -> Sample:
        start = plan.burn_in + plan.thin - 1
        have = taken or first
        if sum(batch["lp"].shape[1] for batch in have) <= start:
            return sample(have[-1])
        joined = {name: np.concatenate([batch[name] for batch in have], axis=1) for name in have[0]}
        return sample({name: each[:, start :: plan.thin][:, : plan.draws] for name, each in joined.items()})

    taken: list[_Batch] = []
    with plan.job.waiting(plan.keeps_part):  # there is nothing to keep before the first batch
        first = list(itertools.islice(batches, 1))
    if first and plan.keeps_part:
        plan.job.so_far.sample = so_far
    run, measures = _meet(itertools.chain(first, batches), plan, taken)
    if not run:
        return None, False
    return sample(run, measures), measures is None or measures.meets(plan.target_ess)


def _meet(batches: Iterator[_Batch], plan: Plan, taken: list[_Batch]) -> tuple[_Batch, Convergence | None]:
    """Take batches until the plan is met, the cap is reached or the sampler gives up and leaves no draws."""
    share = max(plan.target_ess, 400) / plan.chains  # R-hat needs some hundred draws, whatever the target
    next_check = plan.draws or max(math.ceil(plan.target_ess / plan.chains), 50)
    iterations = 0
    for batch in batches:
        taken.append(batch)
        iterations += batch["lp"].shape[1]
        length = (iterations - plan.burn_in) // plan.thin
        rate = np.mean(
            batch.get("accepted", 1)
        )  # even if all moves were independent, rejections would repeat
        if length < next_check or (
            not plan.draws and iterations * max(rate / (2 - rate), 0.2) < plan.target_ess / plan.chains
        ):
            continue
        stride = plan.thin * (1 if plan.draws else math.ceil(length / max(_MOST_KEPT_PER_ESS * share, 100)))
        kept = slice(plan.burn_in + stride - 1, plan.burn_in + (plan.draws or length) * plan.thin, stride)
        run = {name: np.concatenate([part[name] for part in taken], axis=1)[:, kept].copy() for name in batch}
        if plan.draws:
            return run, None
        measures = Convergence(run["draws"])
        if measures.meets(plan.target_ess) or length >= max(_MOST_ITERATIONS_PER_ESS * share, 2000):
            return run, measures
        next_check = math.ceil(length * np.clip(plan.target_ess / measures.ess.min(), 1.15, 2))
    return {}, None
