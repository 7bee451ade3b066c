"""Test a likelihood, or build one, over draws that a user's own sampler has made."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.runs import Problem, Runs, count_runs
from bergm_jax.inference.likelihood.surrogate import TOLERATED_MISFIT, Surrogate, Task, exploding
from bergm_jax.inference.likelihood.validation import Misfit
from bergm_jax.inference.numerics.coordinates import with_log_decays
from bergm_jax.inference.numerics.gaussian import Gaussian
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.priors.density import assemble

_FIRST_RUNS, _MOST_RUNS, _LENGTH = 96, 768, 5
_LEAST_ERROR = 0.015  # of a misfit; one that is still too near its tolerance to tell then passes


@dataclass(frozen=True, kw_only=True)
class TaskAtDraws(Task):
    """Its posterior is given, whatever the likelihood. Its `prior` holds the search among the draws."""

    posterior: WeightedDraws

    @classmethod
    def of(
        cls, problem: Problem, draws: Float[np.ndarray, "chain draw p"], options: Options
    ) -> "TaskAtDraws":
        model = problem.model
        normal = Gaussian.from_draws(with_log_decays(model.natural, draws))
        covariance = normal.covariance + 1e-6 * np.diag(normal.sd**2)
        prior = assemble(normal.mean, covariance, np.flatnonzero(model.is_decay), [])
        return cls(problem, prior, options, posterior=WeightedDraws.of_chains(draws))

    def surrogate(self, loglik: Form, guess: Gaussian) -> Surrogate:
        return Surrogate(loglik.noting(reference=self.mode.theta), guess, self.posterior)


class Tested(NamedTuple):
    misfit: Misfit | None  # None if no chain stayed among networks like the data
    failure: str | None
    n_runs: int


def misfit_at_draws(task: TaskAtDraws, loglik: Form) -> Tested:
    """Simulate until each misfit is clearly within its tolerance, or one is clearly beyond."""
    now = Surrogate(loglik, task.mode.laplace, task.posterior)
    task.problem.job.stage("Simulating at the draws", _FIRST_RUNS)
    while True:
        task.simulate(task.posterior, max(_FIRST_RUNS, count_runs(task.rounds)), _LENGTH)
        runs = Runs.joined(task.rounds)
        n_runs = len(runs.thetas)
        if failure := exploding(runs.has_exploded):
            return Tested(None, failure, n_runs)
        misfit = task.misfit(now, runs)
        if failure := misfit.beyond(task.names, *TOLERATED_MISFIT):
            return Tested(misfit, f"fresh simulations put {failure}", n_runs)
        is_open = np.abs(misfit.sizes) + misfit.errors > np.array(TOLERATED_MISFIT)[:, None]
        if n_runs >= _MOST_RUNS or not (is_open & (misfit.errors > _LEAST_ERROR)).any():
            return Tested(misfit, None, n_runs)
        task.problem.job.expect(2 * n_runs)
