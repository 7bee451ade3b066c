"""From a model and a prior to a checked posterior: the course of each method, and the choice among them."""

import numpy as np

from bergm_jax.inference.likelihood.adjustment import adjust
from bergm_jax.inference.likelihood.contrastive_divergence import contrastive_divergence
from bergm_jax.inference.likelihood.likelihoods import Likelihood
from bergm_jax.inference.likelihood.mode import Mode, find_mode, sharpen
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.likelihood.survey import (
    MOST_PARAMETERS_TO_REWEIGHT,
    Cloud,
    Survey,
    coverage_doubt,
    draws_per_run,
    misfit_doubt,
)
from bergm_jax.inference.mcmc.posterior_sampling import Sample
from bergm_jax.inference.numerics.coordinates import constrain
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.optimise import maximise
from bergm_jax.inference.numerics.options import Options, Posterior
from bergm_jax.inference.posterior import degeneracy
from bergm_jax.inference.posterior.by_exchange import by_exchange, convergence_doubt
from bergm_jax.inference.posterior.by_likelihood import (
    SIMULATED_SHARE,
    adjusted_likelihood,
    calibrate,
    draw,
    posterior_of,
)
from bergm_jax.priors.prior import Prior
from bergm_jax.runtime.job import STOPS

METHODS = ("auto", "exchange", "ads", "adjusted", "calibrated", "reweighted")
_MOST_PARAMETERS_TO_TRY_REWEIGHTING = 12
_CHECKING_RUNS = 16
_MEND = "Treat the result as rough. bergm(method='exchange') needs no approximation."
_CHEAP_STEPS = 20_000_000
_NAMES = {"reweighted": "the reweighted likelihood", "adjusted": "the adjusted pseudo-likelihood"}


class Course:
    """One fit. It keeps what it has learnt, for an evidence to build on and for a stop to fall back on."""

    def __init__(
        self,
        problem: Problem,
        prior: Prior,
        options: Options,
        target_se: float = np.inf,
        insists: bool = False,
    ) -> None:
        """`target_se` is that of an evidence. Unless it `insists`, a costly model is let off."""
        self._insists = insists
        self.problem, self.prior, self.options, self._target_se = problem, prior, options, target_se
        self.loglik: Likelihood = problem.pseudo.loglik
        self.mode: Mode | None = None
        self.survey: Survey | None = None
        self.sample: Sample | None = None
        self.doubts = list(problem.pseudo.warnings)

    def run(self, method: str) -> Posterior:
        job, posterior = self.problem.job, None
        try:
            posterior = self._posterior(method)
            if job.stopped_by is None:
                self._check(posterior)
        except STOPS as cause:
            job.stop(cause)
        if posterior is None:
            posterior = self._rough_posterior()
        elif job.stopped_by is not None:
            self.doubts.append(
                f"The run was stopped by {job.stopped_by} after {posterior.draws.shape[1]:,} draws a chain, "
                "before its checks. With checkpoint=, the same call carries on."
            )
        if self.mode is not None:
            posterior.settings["steps_per_effective_draw"] = (self.survey or self.mode).replicas.times[0]
        posterior.warnings[:0] = self.doubts
        return posterior

    def reuse(self, loglik: Likelihood) -> Posterior:
        """A posterior from a likelihood that was built before. Nothing is simulated."""
        self.doubts = list(dict.fromkeys([*self.doubts, *loglik.warnings]))
        guess = maximise(loglik, self.prior, self.problem.pseudo.mode(self.prior))
        posterior = self._draw(loglik, guess, loglik.method, "the given likelihood, with no new simulation")
        if cause := self.problem.job.stopped_by:
            self.doubts.append(f"The run was stopped by {cause}, and these are its draws so far.")
        if loglik.method == "pseudo" and not loglik._about.is_exact:
            posterior.likelihood_error = None
            self.doubts.append("The pseudo-likelihood ignores dependence, so this posterior is too narrow.")
        elif doubt := coverage_doubt(loglik, Cloud.of_draws(posterior.draws)):
            self.doubts.append(
                f"The given likelihood may not serve this prior: {doubt}. Build it with this prior."
            )
        posterior.warnings[:0] = self.doubts + [*filter(None, [convergence_doubt(posterior, self.options)])]
        return posterior

    def _posterior(self, method: str) -> Posterior:
        if method in ("exchange", "ads"):
            return self._exchange(method)
        if self.loglik._about.is_exact:
            reason = "the model is dyad-independent, so its likelihood is exact and nothing was simulated"
            guess = self.problem.pseudo.mode(self.prior)
            return self._draw(self.loglik, guess, "exact" if method == "auto" else method, reason)
        if method == "adjusted":
            return self._adjusted()
        return self._calibrated() if method == "calibrated" else self._surveyed(method)

    def _draw(self, loglik: Likelihood, guess: Gaussian, method: str, reason: str) -> Posterior:
        self.loglik, self.sample = loglik, draw(self.problem, loglik, self.prior, guess, self.options)
        return posterior_of(self.sample, loglik, self.prior, self.options, method, reason)

    def find_mode(self) -> Mode:
        if self.mode is None:
            start = self.options.start
            if self.options.estimate == "cd":
                start = contrastive_divergence(self.problem, self.prior)
            self.mode = find_mode(self.problem, self.prior, start)
        return self.mode

    def _start_survey(self, target_ess: float = 0) -> Survey:
        if self.survey is None:
            self.survey = Survey(
                self.problem,
                self.prior,
                self.find_mode(),
                draws_per_run(target_ess, len(self.problem.model.names)),
            )
        return self.survey

    def _exchange(self, method: str) -> Posterior:
        mode = self.find_mode()
        if mode.doubt is not None:
            return by_exchange(
                self.problem, self.prior, mode.replicas, mode.laplace, self.options, method, True
            )
        survey = self._start_survey()
        if survey.runs is None:
            self.problem.job.stage("Measuring mixing")
            survey.simulate(_CHECKING_RUNS)
            survey.build("adjusted")
        is_degenerate = degeneracy.explosions(survey.runs) is not None
        return by_exchange(
            self.problem, self.prior, survey.replicas, survey.frame, self.options, method, is_degenerate
        )

    def build_likelihood(self, method: str) -> tuple[str, list[str]]:
        """Survey the posterior with each form that may serve. Gives the last, and the failures."""
        p, target = len(self.problem.model.names), SIMULATED_SHARE * self.options.target_ess
        forms = ["reweighted", "adjusted"] if p <= MOST_PARAMETERS_TO_REWEIGHT else ["adjusted", "reweighted"]
        forms = [method] if method != "auto" else forms[: 1 + (p <= _MOST_PARAMETERS_TO_TRY_REWEIGHTING)]
        target_se, time = self._target_se, self.find_mode().replicas.times[0]
        if not self._insists:
            target_se = max(target_se, np.sqrt(p * time / _CHEAP_STEPS))
        survey, failures = self._start_survey(max(target, p / 3 / target_se**2)), []
        for form in forms:
            doubt = survey.refine(form, target, target_se)
            self.loglik = survey.loglik
            if doubt is None:
                return form, []
            failures.append(f"{_NAMES[form]} failed its check: {doubt}")
        return form, failures

    def _surveyed(self, method: str) -> Posterior:
        mode = self.find_mode()
        if mode.runs is None or (mode.doubt is not None and method == "auto" and self._may_fall_back):
            failures = ["no simulated likelihood can be built where the chains do not settle"]
        else:
            form, failures = self.build_likelihood(method)
            if not failures or method != "auto" or not self._may_fall_back:
                assert self.survey is not None and self.survey.runs is not None
                self.doubts += [f"{failure[0].upper()}{failure[1:]}. {_MEND}" for failure in failures[-1:]]
                reason = f"{_NAMES[form]}, from simulations at {len(self.survey.runs.thetas)} posterior draws"
                reason += "" if failures else ", passed its check against fresh ones"
                return self._draw(self.loglik, self.survey.frame, form, reason)
        posterior = self._exchange("exchange")
        posterior.reason = "; ".join(failures)
        return posterior

    @property
    def _may_fall_back(self) -> bool:
        """An evidence needs a likelihood, which the exchange algorithm does not give."""
        return self._target_se == np.inf

    def _adjusted(self) -> Posterior:
        effective = SIMULATED_SHARE * 1.3 * self.options.target_ess
        self.loglik, self.mode = adjusted_likelihood(
            self.problem, self.prior, effective, self.options.estimate, self.options.start
        )
        guess = maximise(self.loglik, self.prior, self.problem.pseudo.mode(self.prior))
        self.mode = self.mode._replace(laplace=guess)
        reason = "the pseudo-likelihood, with the likelihood's mode and curvature"
        return self._verified(self._draw(self.loglik, guess, "adjusted", reason))

    def _calibrated(self) -> Posterior:
        problem, prior = self.problem, self.prior
        self.mode = sharpen(problem, prior, self.find_mode(), SIMULATED_SHARE * 1.3 * self.options.target_ess)
        pseudo = problem.pseudo.mode(prior)
        if self.mode.runs is not None:
            pivot = constrain(prior, pseudo.mean)
            self.loglik = adjust(problem.pseudo.loglik, prior, pivot, self.mode.theta, self.mode.runs)
        sample = calibrate(
            draw(problem, problem.pseudo.loglik, prior, pseudo, self.options),
            pseudo,
            self.mode.laplace,
        )
        reason = "pseudo-posterior draws, moved to the posterior's mode and curvature"
        return self._verified(posterior_of(sample, self.loglik, prior, self.options, "calibrated", reason))

    def _verified(self, posterior: Posterior) -> Posterior:
        """Check an approximation that was made at one point against simulations over its posterior."""
        assert self.mode is not None
        if self.mode.doubt is None and self.problem.job.stopped_by is None:
            self.problem.job.stage("Checking the approximation")
            survey = self._start_survey()
            survey.cloud = Cloud.of_draws(posterior.draws)
            fresh = survey.simulate(int(np.clip(_CHEAP_STEPS // (20 * survey.replicas.times[0]), 32, 256)))
            if doubt := misfit_doubt(self.loglik, survey.cloud, fresh, self.options.target_ess):
                self.doubts.append(f"The approximation failed its check: {doubt}. {_MEND}")
        return posterior

    def _check(self, posterior: Posterior) -> None:
        if doubt := convergence_doubt(posterior, self.options):
            posterior.warnings.append(doubt)
        if self.mode is None or self.problem.model.is_dyad_independent:
            return
        runs = None if self.survey is None else self.survey.runs
        draws = posterior.draws.reshape(-1, posterior.draws.shape[2])
        replicas = (self.survey or self.mode).replicas
        if doubt := degeneracy.doubt(self.problem.stream, self.mode, replicas, runs, draws):
            self.doubts.insert(0, doubt)

    def _rough_posterior(self) -> Posterior:
        """After a stop, draws from the best likelihood so far."""
        if self.survey is not None and self.loglik.method == "pseudo":
            self.loglik = self.survey.loglik
        guess = maximise(self.loglik, self.prior, self.problem.pseudo.mode(self.prior))
        self.options = Options(target_ess=100, chains=self.options.chains)
        posterior = self._draw(
            self.loglik, guess, self.loglik.method, "the best approximation when the run stopped"
        )
        source = (
            "the pseudo-likelihood, which is too sure of itself" if self.loglik.method == "pseudo" else None
        )
        self.doubts.append(
            f"The run was stopped by {self.problem.job.stopped_by} before it had draws of its own. These "
            f"come from {source or 'an unchecked approximation'}, and are only a rough guide. With "
            "checkpoint=, the same call carries on."
        )
        return posterior
