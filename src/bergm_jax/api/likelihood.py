"""`likelihood`: a model's log-likelihood as a JAX function."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bergm_jax.api import arguments
from bergm_jax.api.running import issue, open_stream
from bergm_jax.inference.likelihood.ladder import LadderOptions
from bergm_jax.inference.likelihood.likelihoods import Likelihood
from bergm_jax.inference.likelihood.pseudo import fit_pseudo
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.posterior import degeneracy
from bergm_jax.inference.posterior.by_likelihood import adjusted_likelihood, with_height
from bergm_jax.inference.posterior.methods import Course
from bergm_jax.model.assembly import bind
from bergm_jax.model.binding import Formula
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.job import Job
from bergm_jax.sampler.placement import choose_chain_method
from bergm_jax.sampler.seeds import Seed

_PROBED_DRAWS = 64  # of a normal fit to the posterior, from which the degeneracy probe picks a few


def _simulated(
    problem: Problem, prior: Prior, method: str, options: Options, ladder: LadderOptions
) -> Likelihood:
    loglik: Likelihood
    doubts = []
    if method == "adjusted":
        loglik, mode = adjusted_likelihood(problem, prior, options.target_ess, options.estimate)
        replicas, runs = mode.replicas, mode.runs
        frame = maximise(loglik, prior, problem.pseudo.mode(prior))
    else:
        course = Course(problem, prior, options)
        mode = course.find_mode()
        if mode.runs is not None:
            doubts = [f"Here {failure}." for failure in course.build_likelihood(method)[1]]
        latest = course.survey or mode
        loglik, replicas, runs = course.loglik, latest.replicas, latest.runs
        frame = mode.laplace if course.survey is None else course.survey.frame
    white = problem.stream.child("probed").numpy().standard_normal((_PROBED_DRAWS, len(frame.mean)))
    if doubt := degeneracy.doubt(problem.stream, mode, replicas, runs, constrain(prior, frame.colour(white))):
        doubts.insert(0, doubt)
    if mode.runs is None:
        return loglik._with(
            warnings=(*doubts, "No simulation could be used, so this is the pseudo-likelihood.")
        )
    return with_height(loglik._with(warnings=tuple(doubts)), replicas, mode.theta, ladder)


def likelihood(
    network: Any,
    formula: Formula,
    method: str = "adjusted",
    *,
    prior_mean: Any = 0,
    prior_sd: Any = None,
    prior_cov: Any = None,
    prior: Any = None,
    covariates: Mapping[str, Any] | None = None,
    offset_coef: Any = None,
    constraints: str | None = None,
    target_ess: float = 1000,
    target_se: float | None = None,
    estimate: str = "mle",
    ladder: int | None = None,
    aux_iters: int | None = None,
    n_aux_draws: int | None = None,
    aux_thin: int | None = None,
    chain_method: str | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Likelihood:
    """The log-likelihood of a model, for numpyro, blackjax, `bergm` or `evidence`.

    A dyad-independent model has an exact one, whatever the method. The prior arguments say where a
    simulated one must be accurate. Arguments that are not listed are as for `bergm`.

    Args:
        method: `"pseudo"`; `"adjusted"`, Bergm's `ergmAPL`; or `"reweighted"`, which converges to the true
            likelihood over the posterior, and suits up to about six parameters.
        target_ess: The effective number of simulated networks behind its shape.
        target_se: The standard error wanted of its height. By default 0.025, or 0.6 or more where
            that is costly.
        estimate: Where the search for the MLE starts: `"mle"` at the MPLE, `"cd"` by contrastive divergence.
        ladder: The rungs between the model and one whose normalising constant is known.
        aux_iters: Toggle proposals to discard on each rung.
        n_aux_draws: Draws of each chain on each rung.
        aux_thin: Toggle proposals between those draws.

    Example:
        >>> loglik = likelihood(datasets.load("karate"), "edges")
        >>> round(float(loglik([-1.823])), 1)
        -226.2
    """
    method = arguments.choice("method", method, ("pseudo", "adjusted", "reweighted"))
    model = bind(network, formula, covariates, offset_coef, constraints)
    guide = arguments.prior_of(model, prior_mean, prior_sd, prior_cov, prior)
    rungs = arguments.ladder_options(ladder, aux_iters, n_aux_draws, aux_thin, target_se)
    options = Options(
        target_ess=arguments.positive("target_ess", target_ess) or 1000,
        estimate=arguments.choice("estimate", estimate, ("mle", "cd")),
    )
    chain_method, (stream, seed) = choose_chain_method(chain_method), open_stream(seed)
    with Job(progress) as job:
        pseudo = fit_pseudo(model, as_shape=method != "pseudo")
        loglik: Likelihood = pseudo.loglik
        if method == "pseudo" or loglik._about.is_exact:
            theta = pseudo.theta
            loglik = replace(pseudo.loglik, mple=theta, mle=theta)._with(method=method)
        else:
            loglik = _simulated(
                Problem(model, pseudo, job, stream, chain_method), guide, method, options, rungs
            )
            settings = {"target_ess": options.target_ess, "chain_method": chain_method}
            loglik = loglik._with(seed=seed, settings=settings | loglik.settings)
    loglik = loglik._with(warnings=loglik.warnings + pseudo.warnings)
    issue(loglik.warnings)
    return loglik
