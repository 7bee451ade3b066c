"""A likelihood at a user's own draws: its check, a better one, and a fit."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from jaxtyping import Float

from bergm_jax.compat.spellings import index_of
from bergm_jax.errors import BergmError, counted, issue, listing
from bergm_jax.inference.likelihood import degeneracy
from bergm_jax.inference.likelihood.at_draws import TaskAtDraws, misfit_at_draws
from bergm_jax.inference.likelihood.runs import Problem
from bergm_jax.inference.likelihood.surrogate import best
from bergm_jax.inference.likelihood.validation import errors_of
from bergm_jax.inference.numerics import diagnostics
from bergm_jax.inference.numerics.options import Options
from bergm_jax.inference.numerics.weights import WeightedDraws
from bergm_jax.inference.posterior.imputation import impute
from bergm_jax.inference.spaces import space_of
from bergm_jax.model.model import Model
from bergm_jax.results.built import Built
from bergm_jax.results.fit import Fit
from bergm_jax.results.table import PrintsAsSummary, Table, framed
from bergm_jax.runtime.advice import public_methods
from bergm_jax.runtime.checkpoint import SeedRecord
from bergm_jax.runtime.job import Job
from bergm_jax.runtime.numbers import by_parameter, require_float32
from bergm_jax.sampler.choice import Work, choose_chain_method
from bergm_jax.sampler.seeds import Seed, Stream, resolve_seed

Draws = Float[np.ndarray, "chain draw p"]
_LEAST_DRAWS = 50
_LEAST_ESS, _MOST_RHAT = 100, 1.05
_COLUMNS = ["mean_shift", "mean_shift_se", "sd_change", "sd_change_se"]


@public_methods
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Check(PrintsAsSummary):
    """How far a likelihood is off at some draws, as `Likelihood.check` returns it.

    Attributes:
        passed: False if a mean is clearly over 0.15 SD off, or an SD over 10%, or the model is degenerate
            there.
        reason: Why it passed or failed.
        seed: The seed that repeats the check.
    """

    passed: bool
    reason: str
    seed: SeedRecord
    _table: pd.DataFrame

    def __bool__(self) -> bool:
        return self.passed

    def summary(self) -> Table:
        """A DataFrame with a row for each parameter, and the Monte Carlo error of each figure.

        `mean_shift` is how far the true likelihood would move the mean, in SDs. `sd_change` is the share by
        which it would widen the SD. Both are right to first order, so large ones are rough.
        """
        verdict = f"The likelihood {'passed' if self.passed else 'failed'} its check: {self.reason}."
        return framed(Table(self._table.copy()), [verdict], [])


def chains_of(built: Built, given: object) -> Draws:
    names = built.names
    draws = by_parameter("draws", given, names)
    draws = draws[..., None] if len(names) == 1 and draws.shape[-1:] != (1,) else draws
    if draws.ndim not in (2, 3) or draws.shape[-1] != len(names):
        raise BergmError(
            f"draws has the shape {draws.shape}. It needs a last axis of {len(names)}, for "
            f"{listing(names, most=30)}, after one of draws, or of chains and draws. Or give a table by name."
        )
    flat = draws.reshape(-1, len(names))
    if odd := listing(np.array(names)[~np.isfinite(flat).all(axis=0)]):
        raise BergmError(
            f"draws has NaN or infinite values for {odd}. The sampler may have failed; look at its output."
        )
    require_float32("draws", flat, "Look at the sampler's output.")
    if len(flat) < (least := max(_LEAST_DRAWS, 2 * len(names))):
        raise BergmError(f"{counted(len(flat), 'draw')} cannot stand for a posterior. Give {least} or more.")
    if fixed := listing(np.array(names)[np.ptp(flat, axis=0) == 0]):
        raise BergmError(
            f"The draws of {fixed} are all equal. If the sampler is stuck, start it nearer the posterior. "
            "To fix a coefficient, use offset()."
        )
    decays = [parameter + 1 for _, parameter in built.form.natural.curves]
    if odd := listing(names[k] for k in decays if flat[:, k].min() <= 0):
        raise BergmError(
            f"draws has values of {odd} that are not positive. If they are logs, give their exp."
        )
    return draws.reshape(-1, *draws.shape[-2:])


@contextmanager
def _task(
    built: Built, draws: Draws, target_ess: float, stream: Stream, progress: bool | None
) -> Iterator[TaskAtDraws]:
    model = built.known_model()
    with Job(progress) as job:
        job.stage("Fitting the pseudo-likelihood")
        problem = Problem(
            space_of(model, choose_chain_method(None, model, Work.of_fits(model, target_ess))), job, stream
        )
        yield TaskAtDraws.of(problem, draws, Options(target_ess=target_ess))


def _stream(seed: Seed, purpose: str) -> tuple[Stream, SeedRecord]:
    """Runs that test a likelihood must not be those that built it, even under one seed."""
    stream, record = resolve_seed(seed)
    return stream.child(purpose), record


def check(built: Built, draws: Draws, seed: Seed, progress: bool | None) -> Check:
    stream, record = _stream(seed, "check")
    table = pd.DataFrame(0.0, index=index_of(built.names), columns=_COLUMNS)
    if built.form.provenance.is_exact:
        return Check(True, "it is exact, so nothing was simulated", record, table)
    with _task(built, draws, 1000, stream, progress) as task:
        misfit, failure, n_runs = misfit_at_draws(task, built.form)
        if misfit is not None and not failure and task.degeneracy:
            failure = degeneracy.warnings(task.problem.model, task.degeneracy)[0].removesuffix(".")
        elif failure:
            failure += (
                ". The model is degenerate there; use a prior that keeps away from those values, or other "
                "terms"
                if misfit is None
                else ". Sample again under refined(draws)"
            )
    table[:] = np.nan if misfit is None else np.column_stack([part[k] for k in (0, 1) for part in misfit])
    means, sds = table["mean_shift"].abs().max(), table["sd_change"].abs().max()
    passed = (
        f"simulations at {n_runs:,} draws put each mean within {means:.2f} SD, and each SD within {sds:.0%}"
    )
    return Check(failure is None, failure or passed, record, table)


def refined(built: Built, draws: Draws, target_ess: float, seed: Seed, progress: bool | None) -> Built:
    stream, record = _stream(seed, "refined")
    if built.form.provenance.is_exact:
        return built
    with _task(built, draws, target_ess, stream, progress) as task:
        better = Built.simulated(task, best(task), built.ladder, record)
    issue(better.warnings)
    return better


def to_fit(built: Built, draws: Draws, seed: Seed, progress: bool | None) -> Fit:
    model: Model = built.known_model()
    checked = check(built, draws, seed, progress)
    warnings = (
        [] if checked.passed else [f"The likelihood failed its check at these draws: {checked.reason}."]
    )
    ess, rhat = diagnostics.worst_of(draws)
    if ess < _LEAST_ESS or rhat > _MOST_RHAT:
        warnings.append(
            f"The run has not converged: its least ESS is {ess:,.0f} and its greatest R-hat is {rhat:.3f}. "
            "Run the sampler for longer, and give the draws by chain."
        )
    errors = errors_of(built.form, WeightedDraws.of_chains(draws)) if built.form.provenance.arrays else None
    chances = None
    if model.network.n_missing:
        chances = impute(_stream(checked.seed, "impute")[0], model, draws, 0, None, Job()).probabilities
    issue(warnings)
    return Fit(
        _model=model,
        _prior=None,
        draws=draws.copy(),
        method=built.method,
        reason=f"your own draws, with a check: {checked.reason if checked else 'it failed'}",
        seed=checked.seed,
        settings={"chains": len(draws), "main_iters": draws.shape[1]},
        warnings=tuple(warnings),
        _likelihood_error=errors and errors.means * draws.std(axis=(0, 1)),
        _missing_probabilities=chances,
    )
