"""The methods of `bergm`. Each is a function from a task to a posterior, and `auto` tries a few."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bergm_jax.inference.likelihood import degeneracy
from bergm_jax.inference.likelihood.forms import Form, Reweighted
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.likelihood.surrogate import (
    LEAST_SIMULATED_SHARE,
    SIMULATED_SHARE,
    Surrogate,
    Task,
    adjusted,
    adjusted_at_mode,
    best,
    checked,
    learned,
    lengthened,
    reweighted,
)
from bergm_jax.inference.likelihood.validation import Errors, coverage_warning, errors_of
from bergm_jax.inference.mcmc.posterior_sampling import Plan, Sample, sample_posterior
from bergm_jax.inference.numerics import diagnostics
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.inference.posterior.exchange_chains import by_exchange
from bergm_jax.inference.posterior.posterior import Posterior
from bergm_jax.priors.population import without_population
from bergm_jax.priors.prior import Prior
from bergm_jax.priors.scaling import decided_by_prior
from bergm_jax.priors.truncated import untruncated

Method = Callable[[Task], Posterior]
WHY_PSEUDO = "the pseudo-likelihood, which is too sure of itself"
_GUIDING_ESS = 200  # of a likelihood that only guides the exchange algorithm's proposals
_FALLBACK_STEPS = 400_000_000  # some minutes, after which the default ends with a warning
_MOST_DIVERGING = 0.01
_MARGIN = 1.15  # a mean's error comes from another ESS than the one at which sampling stops


def plan_of(task: Task, loglik: Form, errors: Errors | None) -> Plan:
    """Enough draws that the target is met with the likelihood's error counted in."""
    options = task.options
    job = task.problem.job
    taken = options.target_ess / errors.ess if errors else 1
    taken = taken if taken <= 1 / LEAST_SIMULATED_SHARE else 1 / SIMULATED_SHARE  # the target is out of reach
    if job.stopped_by is not None:
        options = Options(target_ess=100, chains=options.chains)
    job.stage("Sampling")
    return Plan(
        target_ess=options.target_ess * (1 if loglik.provenance.is_exact else _MARGIN / (1 - taken)),
        chains=options.chains or 4,
        draws=None if options.main_iters is None else max(options.main_iters // options.thin, 1),
        burn_in=options.burn_in or 0,
        thin=options.thin,
        job=job,
        keeps_part=True,
    )


def _draw(task: Task, loglik: Form, guess: Gaussian, errors: Errors | None = None) -> Sample:
    key = task.problem.stream.child("posterior").key()
    return sample_posterior(key, loglik, task.prior, guess, **plan_of(task, loglik, errors)._asdict())


def posterior_of(
    task: Task, sample: Sample, draws: np.ndarray, method: str, reason: str, errors: Errors | None
) -> Posterior:
    options = task.options
    settings = {"sampler": sample.sampler, "chains": len(draws), "burn_in": options.burn_in or 0}
    settings |= {"main_iters": draws.shape[1] * options.thin, "thin": options.thin}
    posterior = Posterior(draws, method, reason, settings, dict(sample.stats), [], errors)
    if (diverging := np.mean(sample.stats.get("diverging", 0))) > _MOST_DIVERGING:
        posterior.warnings.append(
            f"{diverging:.0%} of the NUTS trajectories diverged, so the draws may miss part of the "
            "posterior. A prior with lighter tails may help."
        )
    return posterior


def _posterior(
    task: Task, sample: Sample, loglik: Form, method: str, reason: str, errors: Errors | None = None
) -> Posterior:
    draws = constrain(task.prior, sample.draws)
    is_simulated = loglik.provenance.method != "pseudo" and not loglik.provenance.is_exact
    errors = errors or (errors_of(loglik, WeightedDraws.of_chains(draws)) if is_simulated else None)
    return replace(posterior_of(task, sample, draws, method, reason, errors), loglik=loglik, sample=sample)


def of_surrogate(task: Task, surrogate: Surrogate) -> Posterior:
    loglik, errors = surrogate.loglik, surrogate.errors
    sample = _draw(task, loglik, surrogate.frame, errors)
    if isinstance(loglik, Reweighted) and not (surrogate.failure or task.problem.job.stopped_by):
        # A chain may find what importance sampling did not: a region far from all the runs.
        draws = WeightedDraws.of_chains(constrain(task.prior, sample.draws))
        surrogate = surrogate._replace(failure=coverage_warning(loglik, draws))
    posterior = _posterior(task, sample, loglik, loglik.provenance.method, surrogate.name, errors)
    return replace(
        posterior, warnings=posterior.warnings + surrogate.warnings, simulations=surrogate.simulations
    )


def _auto(task: Task) -> Posterior:
    surrogate = best(task)
    budget = max(_FALLBACK_STEPS, 2 * task.problem.job.proposals)
    if surrogate.is_only_rough and not task.degeneracy:
        # A run gives many times the effective draws of exchange for its proposals.
        surrogate = lengthened(task, budget)
    if surrogate.is_final or surrogate.is_only_rough or task.degeneracy:
        return of_surrogate(task, surrogate)
    if task.earlier is not None and task.earlier.observed is not None:  # the other data's runs may mislead
        return _auto(replace(task, earlier=None, rounds=[], too_short=[]))
    reason = f"{surrogate.name} failed its check: {surrogate.failure}"
    return replace(by_exchange(task, surrogate, is_ads=False, budget=budget), reason=reason)


def _exchange(task: Task, is_ads: bool) -> Posterior:
    surrogate = learned(task, min(task.options.target_ess, _GUIDING_ESS))
    return by_exchange(task, surrogate, is_ads)


def _calibrated(task: Task) -> Posterior:
    """Map pseudo-posterior draws onto the posterior's mode and curvature (Bouranis, Friel and Maire 2017)."""
    loglik, mode = adjusted_at_mode(task, is_at_mle=False)
    pseudo = task.problem.pseudo.mode(task.prior)
    name = "pseudo-posterior draws, moved to the posterior's mode and curvature"

    def moved() -> Posterior:
        sample = _draw(task, task.problem.pseudo.loglik, pseudo)
        stats = {name: each for name, each in sample.stats.items() if name != "lp"}
        sample = sample._replace(draws=mode.laplace.unwhiten(pseudo.whiten(sample.draws)), stats=stats)
        return _posterior(task, sample, loglik, "calibrated", name)

    task.problem.job.so_far.posterior = moved
    posterior = moved()
    surrogate = checked(task, Surrogate(loglik, mode.laplace, WeightedDraws.of_chains(posterior.draws), name))
    return replace(posterior, reason=surrogate.name, warnings=posterior.warnings + surrogate.warnings)


def by_best_likelihood(task: Task) -> Posterior:
    """`auto` for an evidence, which needs a likelihood and so cannot fall back on the exchange algorithm."""
    return of_surrogate(task, best(task))


METHODS: dict[str, Method] = {
    "auto": _auto,
    "exchange": lambda task: _exchange(task, is_ads=False),
    "ads": lambda task: _exchange(task, is_ads=True),
    "adjusted": lambda task: of_surrogate(task, adjusted(task)),
    "calibrated": _calibrated,
    "learned": lambda task: of_surrogate(task, learned(task)),
    "reweighted": lambda task: of_surrogate(task, reweighted(task)),
}


def _unsimulated(task: Task, loglik: Form, method: str, reason: str) -> Posterior:
    guess = task.problem.pseudo.mode(task.prior)
    guess = guess if loglik is task.problem.pseudo.loglik else maximise(loglik, task.prior, guess)
    return _posterior(task, _draw(task, loglik, guess), loglik, method, reason)


def prior_warnings(problem: Problem, prior: Prior) -> list[str]:
    """If the units or the origin of a covariate let the prior decide, as judged by the pseudo-likelihood."""
    model, pseudo = problem.model, problem.pseudo
    rows = pseudo.loglik.design.rows[pseudo.loglik.ones + pseudo.loglik.zeros > 0] @ model.natural.linear
    return decided_by_prior(
        model.names,
        problem.space.dependent_names,
        rows * (np.diag(pseudo.gram) > 0),  # what cannot vary holds only rounding
        without_population(untruncated(prior), len(model.names)),
        lambda each: (pseudo.mode(each).mean, pseudo.mode(each).sd),
    )


def concluded(task: Task, posterior: Posterior, warnings: list[str]) -> Posterior:
    of_data = [*prior_warnings(task.problem, task.prior), *task.problem.pseudo.warnings]
    return diagnosed(task, posterior, [*warnings, *of_data])


def diagnosed(task: Task, posterior: Posterior, warnings: list[str]) -> Posterior:
    """With the warnings in the order of their weight."""
    options = task.options
    draws = posterior.draws
    cause = task.problem.job.stopped_by
    posterior.warnings = list(dict.fromkeys([*warnings, *posterior.warnings]))
    if cause is not None:
        posterior.warnings.insert(
            0,
            f"The run was stopped by {cause}, before its checks. Its {draws.shape[1]:,} draws a chain are "
            f"a rough guide (their source: {posterior.reason}). With checkpoint=, the same call carries on.",
        )
        return posterior
    measures = posterior.sample.measures if posterior.sample else None
    if measures is None or not np.array_equal(measures.draws, draws):
        measures = diagnostics.Convergence(draws)
    ess, rhat = measures.ess, measures.rhat.max()
    if posterior.errors is not None:
        ess = 1 / (1 / ess + posterior.errors.means**2)
    has_target = options.main_iters is None and posterior.method != "ads"
    if not (
        rhat < (1.02 if has_target else 1.05) and ess.min() >= (options.target_ess / 2 if has_target else 100)
    ):
        remedy = (
            "Treat the summary as rough. A tighter prior may help, and method='exchange' runs for longer."
            if has_target
            else "Raise main_iters, or leave it out to run to target_ess."
        )
        remedy = "Raise main_iters, or use method='exchange'." if posterior.method == "ads" else remedy
        posterior.warnings.append(
            f"The run has not converged: its least ESS is {ess.min():,.0f} and its greatest R-hat is "
            f"{rhat:.3f}. {remedy}"
        )
    return posterior


def why_exact(problem: Problem) -> str:
    is_counted = not problem.model.is_dyad_independent
    cause = "the set's possible networks were all counted" if is_counted else "the model is dyad-independent"
    return f"{cause}, so its likelihood is exact and nothing was simulated"


def fit(task: Task, name: str, method: Method | None = None) -> Posterior:
    """By the method of that name, unless another is given; with the checks that all share."""
    model = task.problem.model
    pseudo = task.problem.pseudo.loglik
    job = task.problem.job
    if (exact := task.problem.exact) is not None and name not in ("exchange", "ads"):
        reason = why_exact(task.problem)
        return concluded(task, _unsimulated(task, exact, "exact" if name == "auto" else name, reason), [])
    if job.stopped_by is None:
        _ = task.degeneracy
        posterior = (method or METHODS[name])(task)
    elif own := job.so_far.posterior and job.so_far.posterior():
        posterior = own
    elif job.so_far.surrogate is not None:
        posterior = of_surrogate(task, job.so_far.surrogate)
    else:
        return concluded(task, _unsimulated(task, pseudo, "pseudo", WHY_PSEUDO), [])
    posterior.settings["steps_per_effective_draw"] = int(task.replicas.times[0])
    return concluded(task, posterior, degeneracy.warnings(model, task.phases_seen))


def fit_given(task: Task, loglik: Form, method: str, warnings: tuple[str, ...]) -> Posterior:
    """From a likelihood that was built before, with these warnings. Nothing is simulated."""
    posterior = _unsimulated(task, loglik, method, "the given likelihood, with no new simulation")
    if method == "pseudo" and not loglik.provenance.is_exact:
        posterior.warnings.append(
            "The pseudo-likelihood ignores dependence, so this posterior is too narrow."
        )
    elif warning := coverage_warning(loglik, WeightedDraws.of_chains(posterior.draws)):
        posterior.warnings.append(
            f"The given likelihood may not serve this prior: {warning}. Build it with this prior."
        )
    return concluded(task, posterior, list(warnings))
