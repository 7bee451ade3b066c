"""Simulate at values spread over the posterior until a likelihood built from the runs is accurate there."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.adjustment import adjust
from bergm_jax.inference.likelihood.likelihoods import Likelihood, ReweightedLikelihood
from bergm_jax.inference.likelihood.mode import Mode
from bergm_jax.inference.likelihood.reweighting import reweight
from bergm_jax.inference.likelihood.runs import Problem, Runs, moments_of
from bergm_jax.inference.mcmc.independence import adapt_proposal
from bergm_jax.inference.numerics.coordinates import constrain, straight
from bergm_jax.inference.numerics.weights import normalised
from bergm_jax.priors.prior import Prior

MOST_PARAMETERS_TO_REWEIGHT = 6
_MOST_RUNS = {"reweighted": 384, "adjusted": 1024}
_RELAXATION = 2  # effective draws in which a chain forgets its last parameter value
_LEAST_COVERED = 0.95
_TOLERATED_SHIFT = 0.15  # of a posterior mean, in standard deviations
_TOLERATED_MISFIT = 0.1  # the mean square of such shifts from place to place


class Cloud(NamedTuple):
    """Weighted parameter values that stand for a posterior."""

    thetas: Float[np.ndarray, "point p"]
    weights: Float[np.ndarray, " point"]

    @classmethod
    def of_draws(cls, draws: Float[np.ndarray, "... p"]) -> "Cloud":
        flat = draws.reshape(-1, draws.shape[-1])
        kept = flat[:: 1 + len(flat) // 1000]
        return cls(kept, np.full(len(kept), 1 / len(kept)))

    @property
    def mean(self) -> Float[np.ndarray, " p"]:
        return self.weights @ self.thetas

    @property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        return ((self.thetas - self.mean).T * self.weights) @ (self.thetas - self.mean)

    @property
    def sd(self) -> Float[np.ndarray, " p"]:
        return np.sqrt(np.diag(self.covariance)) + 1e-300


class Errors(NamedTuple):
    """The standard errors that simulation leaves, through the likelihood, in..."""

    means: Float[np.ndarray, " p"]
    evidence: float  # ...given the likelihood at the reference point
    ess: float  # the independent draws that would leave as much in the worst mean


def errors_of(loglik: Likelihood, cloud: Cloud, reference: Float[np.ndarray, " p"]) -> Errors:
    influence = loglik._influence(np.vstack([reference, cloud.thetas]))
    means = np.linalg.norm(((cloud.thetas - cloud.mean).T * cloud.weights) @ influence[1:], axis=1)
    evidence = float(np.linalg.norm(cloud.weights @ influence[1:] - influence[0]))
    return Errors(means, evidence, float(1 / max(np.max(means / cloud.sd) ** 2, 1e-12)))


def coverage_doubt(loglik: Likelihood, cloud: Cloud) -> str | None:
    share = cloud.weights @ loglik.covers(cloud.thetas)
    if share >= _LEAST_COVERED:
        return None
    if isinstance(loglik, ReweightedLikelihood):
        return f"its weights rest on fewer than ten networks at {1 - share:.0%} of the posterior"
    return f"{1 - share:.0%} of the posterior lies outside the region for which it was built"


def misfit_doubt(loglik: Likelihood, cloud: Cloud, runs: Runs, own_ess: float) -> str | None:
    """Test the likelihood's slopes against those of `runs`, as shifts that they imply for each parameter."""
    natural = loglik._natural
    spread = cloud._replace(thetas=straight(natural, cloud.thetas))
    residuals = moments_of(natural, runs).halves - loglik._gradients(runs.thetas)[:, None]
    shifts = residuals @ spread.covariance / spread.sd
    # The halves of a run have independent noise, so their product has the squared misfit as its mean.
    tests = [
        (shifts.mean(axis=1), _TOLERATED_SHIFT + 3 / np.sqrt(own_ess), 1.0),
        (shifts.prod(axis=1), _TOLERATED_MISFIT + 2 * (len(cloud.mean) + 1) / own_ess, 0.5),
    ]
    for values, tolerance, power in tests:
        size = np.abs(values.mean(axis=0))
        excess = size - 3.5 * values.std(axis=0, ddof=1) / np.sqrt(len(values)) - tolerance
        if excess.max() > 0:
            worst = int(excess.argmax())
            return (
                f"fresh simulations put {loglik.names[worst]!r} about {size[worst] ** power:.2g} posterior "
                "standard deviations from where it does"
            )
    return None


class Survey:
    """Runs over the posterior, and the latest likelihood built from them."""

    def __init__(self, problem: Problem, prior: Prior, mode: Mode, draws: int = 32) -> None:
        assert mode.runs is not None
        self.problem, self.prior, self.mode = problem, prior, mode
        self.replicas = mode.replicas.fork(problem.stream.child("survey"), 16)
        self._draws = draws if len(self.replicas) <= 32 else max(draws // 2, 16)
        self._rng = problem.stream.child("anchors").numpy()
        self._pivot = constrain(prior, problem.pseudo.mode(prior).mean)
        self.runs: Runs | None = None
        self._may_quicken = False  # a likelihood measures its own error, but the exchange algorithm cannot
        self.frame = mode.laplace
        self.use(adjust(problem.pseudo.loglik, prior, self._pivot, mode.theta, mode.runs))

    def use(self, loglik: Likelihood) -> None:
        self.frame, points, log_weights = adapt_proposal(self._rng, loglik, self.prior, self.frame)
        self.loglik, self.cloud = loglik, Cloud(constrain(self.prior, points), normalised(log_weights))
        self.errors = errors_of(loglik, self.cloud, self.mode.theta)

    def simulate(self, count: int) -> Runs:
        """At least `count` more runs, at values drawn from the present posterior."""
        replicas, new = self.replicas, []
        rounds = -(-count // len(replicas))
        places = (self._rng.random() + self._rng.permutation(rounds * len(replicas))) / (
            rounds * len(replicas)
        )
        chosen = np.minimum(
            np.searchsorted(np.cumsum(self.cloud.weights), places), len(self.cloud.weights) - 1
        )
        for thetas in np.split(self.cloud.thetas[chosen], rounds):
            replicas.restart(replicas.has_exploded())
            replicas.relax(thetas, _RELAXATION)
            new.append(replicas.run(thetas, self._draws))
            self._respace(new[-1])
        fresh = sum(new[1:], new[0])
        self.runs = fresh if self.runs is None else self.runs + fresh
        return fresh

    def _respace(self, runs: Runs) -> None:
        """Keep near two draws for each effective one. Mixing at the mode is only a first guess at that."""
        sound, replicas = runs.part(~runs.has_exploded), self.replicas
        if len(sound.thetas) > 4:
            time = self._draws / moments_of(self.problem.model.natural, sound).effective_draws
            if time > 3.5:
                replicas.times[0] = int(replicas.spacing() * min(time, 6))
            elif time < 1.45 and self._may_quicken:  # nearly independent draws
                replicas.times[0] = int(replicas.spacing() * max(time, 1.2))

    def build(self, form: str, least_size: int = 0) -> None:
        assert self.runs is not None
        pseudo = self.problem.pseudo.loglik
        if form == "reweighted":
            self.use(reweight(self.problem.model.natural, self.runs, pseudo._about, least_size))
        elif np.sum(is_sound := ~self.runs.has_exploded) > 4:
            self.use(adjust(pseudo, self.prior, self._pivot, self.mode.theta, self.runs.part(is_sound)))

    def refine(self, form: str, target_ess: float, target_se: float = np.inf) -> str | None:
        """Add runs until the errors meet the targets. Says why the result is not to be trusted, if so."""
        job, per_run, most = self.problem.job, self._draws / 2, _MOST_RUNS[form]
        self._may_quicken = self._draws < 32
        planned = max(int(target_ess / per_run), 32)
        job.stage("Simulating over the posterior", planned)
        if self.runs is None:
            self.simulate(16 if planned <= 32 else 32)
        least_size = int(2.2 * planned * self._draws)
        self.build(form, least_size)
        while True:
            assert self.runs is not None
            done = len(self.runs.thetas)
            job.reached(done)
            # A few runs know their own error poorly, so the first step goes no further than planned.
            wanted = (
                planned if done < planned else done * min(1.1 * self._shortfall(target_ess, target_se), 2)
            )
            earlier = (self.loglik, self.cloud)
            earlier_ess = self.errors.ess
            fresh = self.simulate(max(int(min(wanted, most)) - done, 1))
            doubt = misfit_doubt(*earlier, fresh, earlier_ess)
            self.build(form, least_size)
            if form == "reweighted":
                doubt = doubt or coverage_doubt(self.loglik, self.cloud)
            else:
                doubt = doubt or misfit_doubt(self.loglik, self.cloud, self.runs, self.errors.ess)
                if self.runs.has_exploded.mean() > 0.02:
                    return "some simulated networks filled with ties, which it cannot represent"
            shortfall, done = self._shortfall(target_ess, target_se), len(self.runs.thetas)
            if doubt is None and shortfall <= 1:
                return None
            is_hopeless = shortfall * done > 6 * most or doubt is not None
            if done >= most or (is_hopeless and done >= 2 * planned + 32):
                if doubt is None and self.errors.ess < min(target_ess / 4, 200):
                    return f"its simulation error is that of only {self.errors.ess:.0f} independent draws"
                return doubt

    def _shortfall(self, target_ess: float, target_se: float) -> float:
        return max(target_ess / self.errors.ess, (self.errors.evidence / target_se) ** 2)


def draws_per_run(target_ess: float, p: int) -> int:
    """Long runs keep the reweighting small. An adjustment gains more from visiting many places briefly."""
    shortest = 32 if p <= MOST_PARAMETERS_TO_REWEIGHT else 16
    return shortest * max(int(np.ceil(target_ess / 2000)), 1)
