"""`bergm`: the posterior of a model."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from bergm_jax.api import arguments
from bergm_jax.api.running import fit_of, issue, open_job
from bergm_jax.errors import BergmError
from bergm_jax.inference.likelihood.likelihoods import Likelihood
from bergm_jax.inference.likelihood.pseudo import fit_pseudo
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.posterior.methods import METHODS, Course
from bergm_jax.model.assembly import bind
from bergm_jax.model.binding import Formula
from bergm_jax.model.earlier import as_checkpointed
from bergm_jax.results.fit import Fit
from bergm_jax.runtime.counts import optional_count
from bergm_jax.runtime.limits import require_memory
from bergm_jax.sampler.placement import choose_chain_method
from bergm_jax.sampler.seeds import Seed


def bergm(
    network: Any,
    formula: Formula,
    prior_mean: Any = 0,
    prior_sd: Any = None,
    method: str = "auto",
    target_ess: float = 1000,
    *,
    prior_cov: Any = None,
    prior: Any = None,
    covariates: Mapping[str, Any] | None = None,
    offset_coef: Any = None,
    constraints: str | None = None,
    chains: int | None = None,
    burn_in: int | None = None,
    main_iters: int | None = None,
    thin: int | None = None,
    aux_iters: int | None = None,
    gamma: float | None = None,
    v_proposal: Any = None,
    start: Any = None,
    missing_update: int | None = None,
    n_imp: int | None = None,
    proposal: str | None = None,
    likelihood: Likelihood | None = None,
    chain_method: str | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a Bayesian exponential random graph model.

    A tuning argument that is None is worked out, and recorded in `fit.settings`.

    Args:
        network: A Network, or a networkx or igraph graph. Missing ties are integrated over.
        formula: ergm's right-hand side, or a list of such strings and term objects.
        prior_mean: A number, a vector, or values by parameter name.
        prior_sd: Likewise; 10 if neither it nor `prior_cov` is given.
        method: `"auto"`, `"reweighted"`, `"adjusted"`, `"calibrated"`, `"exchange"` or `"ads"`. Given
            `gamma` or `v_proposal`, `"auto"` means `"ads"`; given `aux_iters` or `missing_update`,
            it means `"exchange"`.
        target_ess: The effective sample size to reach for every parameter, unless `main_iters` is given.
        prior_cov: A variance, a diagonal or a matrix: Bergm's `prior.sigma`.
        prior: A numpyro distribution, or a dict of them by parameter name.
        covariates: The matrices that `edgecov` names.
        offset_coef: The values of the `offset(...)` terms, which may be infinite.
        constraints: ergm's constraint formula, such as `"bd(maxout=5)"`.
        chains: The number of chains of parameters.
        burn_in: Parameter updates of each chain to discard.
        main_iters: Parameter updates of each chain to make after those.
        thin: Keep one of so many updates.
        aux_iters: Toggle proposals for each auxiliary network of the exchange algorithm.
        gamma: The step of `"ads"` along the difference of two chains; 0.5 by default.
        v_proposal: The variance or covariance of the noise that `"ads"` adds; 0.0025 by default.
        start: Parameter values to start from.
        missing_update: Toggle proposals for each imputation within the exchange algorithm.
        n_imp: How many imputed networks to keep in `fit.imputed`.
        proposal: `"tnt"` for plain tie/no-tie moves.
        likelihood: A result of `likelihood` for the same model, to use in place of new simulations.
        chain_method: `"parallel"`, the default on CPU, or `"vectorized"`, that on GPU and TPU.
        max_seconds: Stop after about so long, and return the draws so far, marked incomplete.
        checkpoint: A file in which to save progress. The same call resumes from it.
        seed: A whole number or a JAX key. None draws one, and records it in `fit.seed`.
        progress: Whether to show a bar. By default, long runs do in a terminal or a notebook.

    Example:
        >>> fit = bergm(datasets.load("karate"), 'edges + nodematch("club")', seed=1)
        >>> fit.names
        ['edges', 'nodematch.club']
    """
    fit = fit_quietly(**locals())
    issue(fit.warnings)
    return fit


def _method(given: dict[str, Any]) -> str:
    method = arguments.choice("method", given["method"], METHODS)
    of_ads = {name: given[name] for name in ("gamma", "v_proposal")}
    of_exchange = {name: given[name] for name in ("aux_iters", "missing_update")}
    if given["likelihood"] is not None:
        if method not in ("auto", getattr(given["likelihood"], "method", method)):
            raise BergmError(f"A given likelihood settles the method, so leave method={method!r} out.")
        arguments.refuse_unused(
            "a given likelihood", "the exchange algorithm takes them", **of_ads, **of_exchange
        )
    if method == "auto":
        is_given = [any(value is not None for value in part.values()) for part in (of_ads, of_exchange)]
        return "ads" if is_given[0] else "exchange" if is_given[1] else method
    if method != "ads":
        arguments.refuse_unused(f"method={method!r}", "method='ads' takes them", **of_ads)
    if method not in ("ads", "exchange"):
        arguments.refuse_unused(f"method={method!r}", "the exchange algorithm takes them", **of_exchange)
    return method


def fit_quietly(network: Any, formula: Formula, **given: Any) -> Fit:
    """`bergm` with every argument given, which leaves its warnings on the result alone."""
    method, count = _method(given), optional_count
    model = bind(network, formula, given["covariates"], given["offset_coef"], given["constraints"])
    model = as_checkpointed(model, given["checkpoint"])
    prior = arguments.prior_of(
        model, *(given[name] for name in ("prior_mean", "prior_sd", "prior_cov", "prior"))
    )
    options = Options(
        target_ess=arguments.positive("target_ess", given["target_ess"]) or 1000,
        chains=count("chains", given["chains"], 4 if method == "ads" else 1, 100_000),
        burn_in=count("burn_in", given["burn_in"], 0),
        main_iters=count("main_iters", given["main_iters"]),
        thin=count("thin", given["thin"]) or 1,
        aux_iters=count("aux_iters", given["aux_iters"], 1, arguments.MOST_STEPS),
        missing_update=count("missing_update", given["missing_update"], 1, arguments.MOST_STEPS),
        gamma=arguments.positive("gamma", given["gamma"]),
        v_proposal=arguments.proposal_covariance(given["v_proposal"], len(model.names)),
        start=arguments.start_point(given["start"], model, prior),
    )
    n_imp, n_draws = (
        count("n_imp", given["n_imp"], 0),
        (options.chains or 8) * (options.main_iters or options.target_ess),
    )
    if n_imp and not model.network.n_missing:
        raise BergmError(
            "n_imp asks for imputed networks, but no tie is missing. Mark missing ties with NaN."
        )
    require_memory(
        40.0 * n_draws * (len(model.names) + 3), "Keeping the draws", "Lower main_iters or target_ess."
    )
    require_memory(
        (n_imp or 0) * (2000 + 8.0 * len(model.ties)), "Keeping the imputed networks", "Lower n_imp."
    )
    settings = {
        "target_ess": options.target_ess,
        "proposal": arguments.proposal(given["proposal"], model),
        "chain_method": choose_chain_method(given["chain_method"]),
    }
    if given["likelihood"] is not None:
        arguments.require_likelihood_of(model, given["likelihood"])
    identity = settings | dataclasses.asdict(options) | {"method": method, "function": "bergm"}
    identity |= arguments.identity_of(given["likelihood"])
    job, stream, seed = open_job(
        given["seed"], given["progress"], given["max_seconds"], given["checkpoint"], model, prior, identity
    )
    with job:
        pseudo = fit_pseudo(model, as_shape=True)
        problem = Problem(model, pseudo, job, stream, settings["chain_method"], settings["proposal"])  # type: ignore[arg-type]
        course = Course(problem, prior, options)
        posterior = course.run(method) if given["likelihood"] is None else course.reuse(given["likelihood"])
        return fit_of(
            model, prior, posterior, job, stream, seed, settings | ({"n_imp": n_imp} if n_imp else {})
        )
