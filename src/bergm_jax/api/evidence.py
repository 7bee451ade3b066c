"""`evidence`: the marginal likelihood of a model."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from bergm_jax.api import arguments
from bergm_jax.api.running import fit_of, issue, open_job
from bergm_jax.errors import BergmError
from bergm_jax.inference.evidence.bridge_sampling import importance_evidence
from bergm_jax.inference.evidence.chib_jeliazkov import check_chib_jeliazkov, chib_jeliazkov
from bergm_jax.inference.evidence.power_posterior import check_power_posterior, power_posterior
from bergm_jax.inference.evidence.tempered_smc import check_tempered_smc, tempered_smc
from bergm_jax.inference.likelihood.ladder import LadderOptions, require_end
from bergm_jax.inference.likelihood.likelihoods import Likelihood
from bergm_jax.inference.likelihood.pseudo import fit_pseudo
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.likelihood.survey import Cloud, errors_of
from bergm_jax.inference.numerics.options import Options, Posterior
from bergm_jax.inference.posterior.by_likelihood import with_height
from bergm_jax.inference.posterior.methods import Course
from bergm_jax.model.assembly import bind
from bergm_jax.model.binding import Formula
from bergm_jax.model.earlier import as_checkpointed
from bergm_jax.model.model import digest
from bergm_jax.results.evidence import Evidence
from bergm_jax.runtime.checkpoint import OF_LOOPS
from bergm_jax.runtime.job import STOPS
from bergm_jax.runtime.limits import require_memory
from bergm_jax.sampler.placement import choose_chain_method
from bergm_jax.sampler.seeds import Seed

# Each estimator, the check of its arguments, and their names.
_ESTIMATORS: dict[str, tuple[Any, Any, tuple[str, ...]]] = {
    "auto": (importance_evidence, dict, ()),
    "cj": (chib_jeliazkov, check_chib_jeliazkov, ("burn_in", "main_iters", "num_samples", "v_proposal")),
    "pp": (power_posterior, check_power_posterior, ("temps", "burn_in", "main_iters", "v_proposal")),
    "smc": (tempered_smc, check_tempered_smc, ("num_samples",)),
}
_CHEAP_SE = 0.02


def _estimator_arguments(method: str, **given: Any) -> dict[str, Any]:
    _, check, names = _ESTIMATORS[method]
    unused = {name: value for name, value in given.items() if name not in names}
    if method == "pp":
        unused.pop("num_samples")  # Bergm's evidence() takes it for either method
    arguments.refuse_unused(f"method={method!r}", "other estimators take them ('cj' or 'pp')", **unused)
    own = {name: given[name] for name in names}
    check(**own)
    return own


def _require_room(p: int, target_ess: float, method: str, own: dict[str, Any]) -> None:
    require_memory(320.0 * target_ess * (p + 3), "Keeping the draws", "Lower target_ess.")
    if method == "smc":
        require_memory(48.0 * (own["num_samples"] or 1024) * p, "Keeping the particles", "Lower num_samples.")
    if method == "pp":
        temps = 50 if own["temps"] is None else own["temps"]
        n_temps = np.size(temps) if np.ndim(temps) else temps
        require_memory(160.0 * n_temps * p**2, "The temperatures", "Give fewer temps, or use method='cj'.")


def _integrate(
    course: Course, posterior: Posterior, method: str, own: dict[str, Any], rungs: LadderOptions
) -> tuple[float, float, dict[str, Any], tuple[str, ...]]:
    """The log evidence, its error from all sources, the settings and the doubts."""
    loglik, job = course.loglik, course.problem.job
    if course.sample is None or (loglik.method == "pseudo" and not loglik._about.is_exact):
        return math.nan, math.inf, {}, ("No likelihood could be simulated, so there is no evidence.",)
    if course.mode is not None:
        loglik = with_height(loglik, (course.survey or course.mode).replicas, course.mode.theta, rungs)
    job.stage("Integrating over the prior")
    key = course.problem.stream.child("evidence").key()
    estimate = _ESTIMATORS[method][0](key, loglik, course.prior, course.sample, job=job, **own)
    cloud = Cloud.of_draws(posterior.draws)
    of_shape = errors_of(loglik, cloud, loglik._about.arrays.get("reference", cloud.mean)).evidence
    parts = {"se_of_estimator": estimate.se, "se_of_constant": loglik.se, "se_of_shape": of_shape}
    doubts = tuple(
        doubt for doubt in (*loglik.warnings, *estimate.warnings) if doubt not in posterior.warnings
    )
    return (
        estimate.log_evidence,
        math.hypot(*parts.values()),
        loglik.settings | estimate.settings | parts,
        doubts,
    )


def evidence(
    network: Any,
    formula: Formula,
    prior_mean: Any = 0,
    prior_sd: Any = None,
    method: str = "auto",
    *,
    prior_cov: Any = None,
    prior: Any = None,
    covariates: Mapping[str, Any] | None = None,
    offset_coef: Any = None,
    constraints: str | None = None,
    target_ess: float = 1000,
    target_se: float | None = None,
    burn_in: int | None = None,
    main_iters: int | None = None,
    num_samples: int | None = None,
    v_proposal: float | None = None,
    temps: Any = None,
    estimate: str = "mle",
    ladder: int | None = None,
    aux_iters: int | None = None,
    n_aux_draws: int | None = None,
    aux_thin: int | None = None,
    likelihood: Likelihood | None = None,
    chain_method: str | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Evidence:
    """The log marginal likelihood of a model, with a standard error and the posterior.

    Arguments that are not listed are as for `bergm` and `likelihood`. A run that is stopped early has
    its posterior so far, and NaN for the evidence.

    Args:
        method: `"auto"` integrates a likelihood that simulations over the whole posterior have corrected.
            `"cj"` (Chib and Jeliazkov), `"pp"` (power posteriors) and `"smc"` (tempered sequential Monte
            Carlo) integrate the adjusted pseudo-likelihood, as Bergm does.
        burn_in: For `"cj"` and `"pp"`, parameter updates to discard.
        main_iters: For `"cj"` and `"pp"`, parameter updates to keep.
        num_samples: The draws for the ordinate of `"cj"`, or the particles of `"smc"`.
        v_proposal: For `"cj"` and `"pp"`, a scale on the proposal.
        temps: For `"pp"`, the temperatures from 0 to 1, or their number.

    Example:
        >>> round(evidence(datasets.load("karate"), "edges", seed=1).log_evidence)
        -231
    """
    method = arguments.choice("method", method, tuple(_ESTIMATORS))
    own = _estimator_arguments(
        method,
        burn_in=burn_in,
        main_iters=main_iters,
        num_samples=num_samples,
        v_proposal=v_proposal,
        temps=temps,
    )
    model = bind(network, formula, covariates, offset_coef, constraints)
    model = as_checkpointed(model, checkpoint)
    guide = arguments.prior_of(model, prior_mean, prior_sd, prior_cov, prior)
    rungs = arguments.ladder_options(ladder, aux_iters, n_aux_draws, aux_thin, target_se)
    options = Options(
        target_ess=arguments.positive("target_ess", target_ess) or 1000,
        estimate=arguments.choice("estimate", estimate, ("mle", "cd")),
    )
    require_end(model)
    _require_room(len(model.names), options.target_ess, method, own)
    if likelihood is not None:
        arguments.require_likelihood_of(model, likelihood)
        arguments.refuse_unused("a given likelihood", "building one takes them", **rungs._asdict())
        if np.isnan(likelihood.se):
            raise BergmError(
                "The pseudo-likelihood gives no evidence. Build the likelihood with method='adjusted'."
            )
    settings = {"target_ess": options.target_ess, "chain_method": choose_chain_method(chain_method)}
    identity = (
        settings | dataclasses.asdict(options) | rungs._asdict() | {"method": method, "function": "evidence"}
    )
    numbers = [None if value is None else np.asarray(value, float) for value in own.values()]
    identity |= {OF_LOOPS: digest(numbers)} | arguments.identity_of(likelihood)
    job, stream, seed = open_job(seed, progress, max_seconds, checkpoint, model, guide, identity)
    with job:
        problem = Problem(model, fit_pseudo(model, as_shape=True), job, stream, chain_method)
        course = Course(problem, guide, options, rungs.target_se or _CHEAP_SE, insists=target_se is not None)
        posterior = (
            course.run("auto" if method == "auto" else "adjusted")
            if likelihood is None
            else course.reuse(likelihood)
        )
        try:
            result = None if job.stopped_by else _integrate(course, posterior, method, own, rungs)
        except STOPS as cause:
            result = job.stop(cause)  # type: ignore[func-returns-value]
        fit = fit_of(model, guide, posterior, job, stream, seed, settings)
    stopped = (
        f"The run was stopped by {job.stopped_by} before it had an evidence. With checkpoint=, it carries on."
    )
    value, se, chosen, doubts = result or (math.nan, math.inf, {}, (stopped,))
    issue(fit.warnings + doubts)
    return Evidence(float(value), float(se), fit, method, settings | chosen, fit.warnings + doubts)
