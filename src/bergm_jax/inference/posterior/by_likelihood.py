"""A posterior from a likelihood that can be evaluated, and the making of Bergm's adjusted ones."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.adjustment import adjust
from bergm_jax.inference.likelihood.contrastive_divergence import contrastive_divergence
from bergm_jax.inference.likelihood.ladder import Height, LadderOptions, log_likelihood_at, missing_end
from bergm_jax.inference.likelihood.likelihoods import AdjustedLikelihood, Likelihood
from bergm_jax.inference.likelihood.mode import Mode, find_mode, sharpen
from bergm_jax.inference.likelihood.runs import Problem, Replicas
from bergm_jax.inference.likelihood.survey import Cloud, errors_of
from bergm_jax.inference.mcmc.posterior_sampling import Sample, sample_posterior
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.options import Options, Posterior
from bergm_jax.priors.prior import Prior

# A target ESS is met by 1 / (1 / simulated + 1 / sampled). Sampling is the cheap part.
SIMULATED_SHARE, _SAMPLED_SHARE = 1.25, 5.0


def draw(problem: Problem, loglik: Likelihood, prior: Prior, guess: Gaussian, options: Options) -> Sample:
    return sample_posterior(
        problem.stream.child("posterior").key(),
        loglik,
        prior,
        guess,
        target_ess=options.target_ess * (1 if loglik._about.is_exact else _SAMPLED_SHARE),
        chains=options.chains or 4,
        draws=None if options.main_iters is None else max(options.main_iters // options.thin, 1),
        burn_in=options.burn_in,
        thin=options.thin,
        job=problem.job,
    )


def posterior_of(
    sample: Sample, loglik: Likelihood, prior: Prior, options: Options, method: str, reason: str
) -> Posterior:
    draws = constrain(prior, sample.draws)
    settings = {"sampler": sample.sampler, "chains": len(draws), "burn_in": options.burn_in or 0}
    settings |= {"main_iters": draws.shape[1] * options.thin, "thin": options.thin}
    error = None if loglik._about.is_exact else errors_of(loglik, Cloud.of_draws(draws), draws[0, 0]).means
    posterior = Posterior(draws, method, reason, settings, dict(sample.stats), likelihood_error=error)
    if (divergent := np.mean(sample.stats.get("diverging", 0))) > 0.01:
        posterior.warnings.append(
            f"{divergent:.0%} of the NUTS trajectories diverged, so the draws may miss part of the "
            "posterior. A prior with lighter tails may help."
        )
    return posterior


def adjusted_likelihood(
    problem: Problem, prior: Prior, effective_draws: float, estimate: str = "mle", start: Any = None
) -> tuple[AdjustedLikelihood, Mode]:
    """Anchored at the MLE; or where there is none, at the posterior mode, with the slope there."""
    pseudo = problem.pseudo
    if estimate == "cd":
        start = contrastive_divergence(problem, pseudo.flat_prior if pseudo.is_regular else prior)
    for guide in [pseudo.flat_prior] * pseudo.is_regular + [prior]:
        mode = sharpen(problem, guide, find_mode(problem, guide, start), effective_draws)
        if mode.doubt is None:
            break
    pivot, is_peak = constrain(guide, pseudo.mode(guide).mean), guide is not prior
    if mode.runs is None:
        return pseudo.loglik, mode
    loglik = adjust(pseudo.loglik, prior, pivot, mode.theta, mode.runs, triangular=True, is_peak=is_peak)
    return loglik._with(
        settings={"estimate": estimate, "anchor": "mle" if is_peak else "posterior mode"}
    ), mode


def calibrate(sample: Sample, pseudo: Gaussian, true: Gaussian) -> Sample:
    """Map pseudo-posterior draws onto the posterior's mode and curvature (Bouranis, Friel and Maire 2017)."""
    draws = true.colour(pseudo.whiten(sample.draws))
    stats = {name: values for name, values in sample.stats.items() if name != "lp"}
    return Sample(draws, stats, sample.sampler, Gaussian.from_draws(draws))


def with_height(
    loglik: Likelihood, replicas: Replicas, reference: Float[np.ndarray, " p"], options: LadderOptions
) -> Likelihood:
    """The likelihood with its magnitude corrected, where the constraints let that be known."""
    if (cause := missing_end(replicas.model)) is None:
        height = log_likelihood_at(replicas, reference, options)
    else:
        doubt = f"With {cause} the likelihood is known up to a constant only. Posteriors do not depend on it."
        height = Height(loglik._at(reference), math.nan, {}, (doubt,))
    about = loglik._about
    loglik = replace(
        loglik, log_constant=np.asarray(loglik.log_constant + height.value - loglik._at(reference))
    )
    return loglik._with(
        se=height.se,
        settings=about.settings | height.settings,
        warnings=about.warnings + height.warnings,
        arrays=about.arrays | {"reference": reference},
    )
