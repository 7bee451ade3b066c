"""`mple` and `mle`: point estimates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bergm_jax.api import arguments
from bergm_jax.api.running import issue, open_stream
from bergm_jax.inference.likelihood.contrastive_divergence import (
    contrastive_divergence,
    divergence_steps,
    spread_at,
)
from bergm_jax.inference.likelihood.mode import find_mode, sharpen
from bergm_jax.inference.likelihood.pseudo import fit_pseudo
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.numerics.coordinates import constrain, unconstrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.posterior.degeneracy import ADVICE
from bergm_jax.model.assembly import bind
from bergm_jax.model.binding import Formula
from bergm_jax.model.model import Model
from bergm_jax.priors.prior import Prior
from bergm_jax.results.estimate import PointEstimate
from bergm_jax.runtime.counts import optional_count
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.placement import choose_chain_method
from bergm_jax.sampler.seeds import Seed


def _estimate(
    model: Model,
    prior: Prior,
    laplace: Gaussian,
    method: str,
    seed: Any,
    settings: dict[str, Any],
    doubts: Sequence[str],
) -> PointEstimate:
    """The covariance comes to the natural scale by the delta method."""
    names = model.names
    theta, nudges = constrain(prior, laplace.mean), 1e-6 * laplace.scale.T
    root = (constrain(prior, laplace.mean + nudges) - constrain(prior, laplace.mean - nudges)).T / 2e-6
    cov = pd.DataFrame(root @ root.T, index=names, columns=names)
    issue(doubts)
    se = pd.Series(np.sqrt(np.diag(cov)), index=names)
    return PointEstimate(
        pd.Series(theta, index=names), se, cov, method, seed, settings, tuple(doubts), _model=model
    )


def mple(
    network: Any,
    formula: Formula,
    *,
    covariates: Mapping[str, Any] | None = None,
    offset_coef: Any = None,
    constraints: str | None = None,
) -> PointEstimate:
    """The maximum pseudo-likelihood estimate: a logistic regression of the ties on their change statistics.

    Its standard errors ignore dependence, so they are too small unless the model is dyad-independent.
    Missing dyads are left out, and count as absent in the change statistics of the others.

    Example:
        >>> mple(datasets.load("karate"), "edges").coef.round(3).tolist()
        [-1.823]
    """
    model = bind(network, formula, covariates, offset_coef, constraints)
    with Job():
        pseudo = fit_pseudo(model)
    return _estimate(
        model, pseudo.flat_prior, pseudo.mple, "mple", None, pseudo.loglik.settings, pseudo.warnings
    )


def mle(
    network: Any,
    formula: Formula,
    estimate: str = "mle",
    *,
    target_ess: float = 1000,
    prior_mean: Any = 0,
    prior_sd: Any = None,
    prior_cov: Any = None,
    prior: Any = None,
    covariates: Mapping[str, Any] | None = None,
    offset_coef: Any = None,
    constraints: str | None = None,
    start: Any = None,
    aux_iters: int | None = None,
    chain_method: str | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> PointEstimate:
    """A point estimate by simulation, with standard errors from the simulated Fisher information.

    Arguments that are not listed are as for `bergm`.

    Args:
        estimate: `"mle"` for Monte Carlo maximum likelihood, `"cd"` for contrastive divergence, or
            `"map"` for the mode of the posterior under the prior arguments.
        target_ess: The effective number of simulated networks. The Monte Carlo error of the MLE is its
            standard error divided by the root of this.
        aux_iters: For `"cd"`, the toggle proposals in each run from the observed network.
    """
    estimate = arguments.choice("estimate", estimate, ("mle", "cd", "map"))
    model = bind(network, formula, covariates, offset_coef, constraints)
    if estimate != "map":
        given = {
            "prior_sd": prior_sd,
            "prior_cov": prior_cov,
            "prior": prior,
            "prior_mean": prior_mean if np.any(prior_mean) else None,
        }
        arguments.refuse_unused(f"estimate={estimate!r}", "estimate='map' takes a prior", **given)
    if estimate == "cd":
        arguments.refuse_unused("estimate='cd'", "the other estimates take it", start=start)
    else:
        arguments.refuse_unused(f"estimate={estimate!r}", "estimate='cd' takes it", aux_iters=aux_iters)
    guide = arguments.prior_of(model, prior_mean, prior_sd, prior_cov, prior)
    start, steps = arguments.start_point(start, model, guide), optional_count("aux_iters", aux_iters)
    settings: dict[str, Any] = {"target_ess": arguments.positive("target_ess", target_ess) or 1000}
    settings["chain_method"], (stream, seed) = choose_chain_method(chain_method), open_stream(seed)
    with Job(progress) as job:
        pseudo = fit_pseudo(model, as_shape=True)
        guide = guide if estimate == "map" else pseudo.flat_prior
        problem, doubt = Problem(model, pseudo, job, stream, chain_method), None
        if pseudo.loglik._about.is_exact:
            laplace = pseudo.mode(guide)
        elif estimate == "cd":
            settings["aux_iters"] = steps or divergence_steps(problem)
            theta = contrastive_divergence(problem, guide, steps)
            laplace, doubt = spread_at(problem, guide, pseudo.mple._replace(mean=unconstrain(guide, theta)))
        else:
            mode = sharpen(problem, guide, find_mode(problem, guide, start), settings["target_ess"])
            laplace, doubt = mode.laplace, mode.doubt
    doubts = [f"{doubt} {ADVICE}"] * bool(doubt) + list(pseudo.warnings)
    return _estimate(model, guide, laplace, estimate, seed, settings, doubts)
