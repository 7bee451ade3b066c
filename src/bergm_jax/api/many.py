"""`bergm_many`: one model on many networks."""

import contextlib
import contextvars
import inspect
import json
import math
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

import jax
import numpy as np

from bergm_jax.api.arguments import ModelArguments, PriorArguments, Values, positive
from bergm_jax.api.batching import placed
from bergm_jax.api.fit import bergm
from bergm_jax.api.labelling import labelled
from bergm_jax.api.levels import in_order, with_own_values
from bergm_jax.api.partials import Partials
from bergm_jax.api.running import (
    RESULT,
    fit_from_record,
    fit_to_record,
    labels_of,
    open_stream,
    stated,
)
from bergm_jax.api.workers import Report, Reports, Task, attempt, check_executor, run_tasks, runs_here
from bergm_jax.compat import checkpoints
from bergm_jax.errors import BergmError, issue, listing, suggestion, warn, warnings_to
from bergm_jax.model.binding import Formula
from bergm_jax.model.identity import model_digest
from bergm_jax.model.model import Model, digest
from bergm_jax.model.tapering import Tapering
from bergm_jax.network.sets import NetworkSet
from bergm_jax.priors.prior import Prior, prior_to_json
from bergm_jax.priors.program import Program
from bergm_jax.results.fit import Fit
from bergm_jax.results.fits import Fits, Outcome
from bergm_jax.results.fits_record import Unfinished
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.simulation import Simulation
from bergm_jax.runtime.checkpoint import NOT_WRITTEN, Checkpoint
from bergm_jax.runtime.container import FilePath, plain
from bergm_jax.runtime.job import MOST_SHARE_SAVING, SECONDS_BETWEEN_SAVES, Job, require_shared
from bergm_jax.runtime.progress import bar
from bergm_jax.sampler import placement
from bergm_jax.sampler.choice import checked_chain_method
from bergm_jax.sampler.seeds import Seed, Stream

_CLOCK_SKEW = 5.0  # seconds by which a worker on another host may stop early


def bergm_many(
    networks: Iterable[object] | Mapping[Hashable, object] | Simulation,
    formula: Formula,
    prior_mean: Values = 0,
    prior_sd: Values | None = None,
    method: str = "auto",
    target_ess: float = 1000,
    *,
    levels: Sequence[str] | None = None,
    prior_cov: Values | None = None,
    prior: object = None,
    covariates: Mapping[Hashable, object] | Sequence[Mapping[str, object] | None] | None = None,
    offset_coef: Values | None = None,
    constraints: str | None = None,
    taper: Tapering = None,
    chain_method: str | None = None,
    executor: Executor | None = None,
    max_seconds: float | None = None,
    checkpoint: FilePath | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    **arguments: object,
) -> Fits:
    """Fit one model to each of many networks, which may differ in size.

    The result is like a list, with a Fit for each network, in order. A network that fails has its error
    in its place. `summary()` gives one table of all. Other arguments are those of `bergm`. A value by name,
    as of a prior, serves the networks that have that coefficient.

    Args:
        networks: A list of networks, a dict of them by name, or a set such as `Networks`. Or a simulation
            that kept its networks, or a list or a dict of those.
        levels: Names for the parts of keys that are tuples, which become levels of the tables. The networks
            of a simulation add the levels `batch` and `draw`, if it has them.
        covariates: One dict of matrices for all networks; or a dict for each, in a list or by name.
        executor: A `concurrent.futures` executor to run the fits on, such as Dask's
            `client.get_executor()`. By default a few run at once on threads.
        max_seconds: Stop after about so long, and return the fits that are done.
        checkpoint: A file in which to save finished fits. Those under way are saved in a
            folder beside it. The same call resumes from both, and one with more networks fits only
            the new ones.
        seed: Each network's seed follows from this and its position, and is recorded in its `fit.seed`.

    Example:
        >>> fits = bergm_many({"club": datasets.load("karate")}, "edges", seed=1)
        >>> fits["club"].names
        ['edges']
    """
    deadline = time.monotonic() + (positive("max_seconds", max_seconds) or math.inf)
    is_set = isinstance(networks, NetworkSet)
    labels, networks, levels, owners, entries = labelled(networks, levels)
    of_entries = _covariates_of_each(covariates, entries, is_set)
    own_covariates = [of_entries[owner] for owner in owners]
    check_executor(executor)
    _check_names(arguments)
    prior_density = PriorArguments(prior_mean, prior_sd, prior_cov, prior)
    # The names of earlier releases' partial files follow the order of these.
    common = arguments | {
        "method": method,
        "target_ess": target_ess,
        "chain_method": checked_chain_method(chain_method),
        "progress": False,
    }
    stream, record = open_stream(seed)
    stored = None
    if checkpoint is not None:
        identity = _identity(common)
        stored = Checkpoint(
            checkpoint,
            identity,
            None if seed is None else record,
            placement.is_first_process(),
            upgrade=checkpoints.of_study,
        )
        require_shared(stored, placement.agree)
        stream, record = open_stream(record if stored.seed is None else stored.seed)
        stored.seed = record
    tasks = [
        Task(
            network,
            ModelArguments(formula, own, offset_coef, constraints, taper),
            prior_density,
            common,
            _seed_at(stream, k),
            _has_x64(),
        )
        for k, (network, own) in enumerate(zip(networks, own_covariates, strict=True))
    ]
    with warnings_to(_each_once()):
        tasks = with_own_values(tasks)
        chain_method, batch = placed(tasks, executor, chain_method)
        tasks = [task.with_arguments({"chain_method": chain_method}) for task in tasks]
        _raise_common_mistake(tasks)
        study = _Study(tasks, stored)
        study.restore(labels)
        cause = study.run(executor, batch, deadline, progress)
    unfinished = Unfinished(
        f"The run was stopped by {cause} before this fit ended. With checkpoint=, the same call carries on."
    )
    outcomes = [study.outcomes.get(k, unfinished) for k in range(len(tasks))]
    fits = Fits(
        outcomes, labels, record, _by_position=is_set or None, _in_order=in_order(tasks), _levels=levels
    )
    issue([" ".join(fits.warnings)] if fits.warnings else [])
    return fits


def _each_once() -> Callable[[str], None]:
    """Passes warnings on to whoever listens now. All the files of a study count as one checkpoint."""
    outer = contextvars.copy_context()
    seen = set[str]()

    def tell(message: str) -> None:
        if (key := NOT_WRITTEN if message.startswith(NOT_WRITTEN) else message) not in seen:
            seen.add(key)
            outer.run(warn, message)

    return tell


def _has_x64() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def _covariates_of_each(covariates: object, labels: list[Hashable], is_set: bool) -> list:
    if isinstance(covariates, list | tuple):
        if len(covariates) != len(labels):
            raise BergmError(
                f"covariates has {len(covariates):,} entries for {len(labels):,} networks. "
                "Give one dict for all, or one for each."
            )
        return list(covariates)
    # A networkx graph, which may be a covariate, is no Mapping.
    if isinstance(covariates, Mapping) and any(isinstance(value, Mapping) for value in covariates.values()):
        if is_set and all(key in range(len(labels)) for key in covariates):  # a set's integers are positions
            return [covariates.get(position) for position in range(len(labels))]
        if strangers := [name for name in covariates if name not in labels]:
            raise BergmError(
                f"covariates has a dict for {listing(strangers)}, but no network is so called. "
                f"{suggestion(strangers[0], labels)}"
            )
        return [covariates.get(label) for label in labels]
    return [covariates] * len(labels)


def _check_names(arguments: Mapping[str, object]) -> None:
    known = list(inspect.signature(bergm).parameters)[2:]
    for name in arguments:
        if name not in known:
            raise BergmError(f"bergm_many has no argument {name!r}. {suggestion(name, [*known, 'executor'])}")
    if arguments.get("likelihood") is not None:
        raise BergmError("A likelihood belongs to one network. Leave it out, or use bergm.")


def _seed_at(stream: Stream, position: int) -> int:
    """Under 2^53, so that it survives a table of floats."""
    return int(stream.child("network", position).numpy().integers(2**53))


def _raise_common_mistake(tasks: list[Task]) -> None:
    """A fit that is abandoned from the start checks its arguments, and does nothing else.

    Only the errors' first sentences are compared, since their advice may list each network's own names.
    """
    first = None
    for task in tasks:
        error, warnings, _ = attempt(task, lambda: True)
        issue(warnings)
        if (
            not isinstance(error, BergmError)
            or len({str(each).split(". ")[0] for each in (error, first or error)}) > 1
        ):
            return
        first = first or error
    if first is not None:
        raise first


def _identity(settings: Mapping[str, object]) -> dict[str, object]:
    """Each saved fit has a digest of its own model and prior besides."""
    identity: dict[str, object] = {
        name: digest([json.loads(json.dumps(value, default=plain), parse_int=float)])
        for name, value in sorted(stated(bergm, settings).items())
    }
    return identity | {"function": "bergm_many"}


def _digest(model: Model, prior: Prior | Program) -> str:
    return digest([model_digest(model), prior_to_json(prior)])


def _bound_if_it_has(task: Task, saved_digest: str) -> tuple[Model, Prior] | None:
    with contextlib.suppress(BergmError):
        bound = task.bound()
        if _digest(*bound) == saved_digest or checkpoints.study_digest(*bound) == saved_digest:
            return bound
    return None


def _with_checkpoint(position: int, task: Task, partials: Partials) -> Task:
    try:
        model, prior = task.bound()
    except Exception:  # its fit will meet the same error, and report it in its place
        return task
    arguments = task.others | {"seed": task.seed}
    path = partials.path(position, digest([_digest(model, prior), _identity(arguments)]))
    if partials.had_file(position) and not path.exists():
        with contextlib.suppress(BergmError):
            prior = task.prior.of(model)
        earlier = (
            partials.path(position, each) for each in checkpoints.partial_digests(model, prior, arguments)
        )
        path = next(filter(Path.exists, earlier), path)
    return task._replace(checkpoint=path)


class _Study:
    """The outcomes so far, and their checkpoint. Errors are not saved, so a later call tries those again."""

    def __init__(self, tasks: list[Task], stored: Checkpoint | None) -> None:
        self._tasks, self._stored = tasks, stored
        self._partials = None if stored is None else Partials(stored.path)
        self._next_save, self._is_unsaved = 0.0, False
        self._reports, self._n_kept, self._has_advanced = Reports(), 0, False
        self.outcomes: dict[int, Outcome] = {}

    def restore(self, labels: list[Hashable]) -> None:
        """The saved fits must all be found, in their order. Each moves on by the networks added before it."""
        if self._stored is None:
            return
        saved = {labels_of(record)[0]: record for record in self._stored.records.values()}
        records, shift = {}, 0
        for old, record in sorted(saved.items()):
            # An earlier release did not note the size here, so its studies grow only at their end.
            expected, size, *_ = *labels_of(record)[1:], max(len(labels), old + 1)
            if size > len(labels):
                raise self._stored.refusal("the number of networks, which may only grow")
            while (bound := _bound_if_it_has(self._tasks[old + shift], expected)) is None:
                if (shift := shift + 1) > len(labels) - size:
                    raise self._stored.refusal(f"the data, model or prior of network {labels[old]!r}")
            position = old + shift
            self.outcomes[position] = fit = fit_from_record(*bound, record)
            records[f"{RESULT} {position}"] = fit_to_record(fit, position, expected, len(labels))
        self._stored.records = records

    def run(self, executor: Executor | None, batch: int, deadline: float, progress: bool | None) -> str:
        """Fit the networks that are left. Says what stopped it, if some still are."""
        try:
            cause = self._fit(executor, batch, deadline, progress)
            self._close()
        except KeyboardInterrupt:
            cause = "Ctrl-C"
            self._close()
        except BaseException:
            self._save()
            raise
        return cause

    def _fit(self, executor: Executor | None, batch: int, deadline: float, progress: bool | None) -> str:
        left = [k for k in range(len(self._tasks)) if k not in self.outcomes]
        partials = self._partials
        has_folder = bool(left and partials and jax.process_count() == 1 and partials.make_folder())
        if has_folder and partials:
            for k in left:
                self._tasks[k] = _with_checkpoint(k, self._tasks[k], partials)
            self._is_unsaved = not self.outcomes  # the seed, without which no fit could resume
            self._save()
        # Other processes stop by themselves, and send back what is to be saved.
        waits = has_folder and not runs_here(executor)
        limit = deadline if has_folder or self._stored is None else math.inf
        with (
            Job(),  # limits BLAS from here: once this thread has set it, threadpoolctl ignores others
            bar(progress, len(self._tasks), "Fitting networks") as meter,
        ):
            while left:
                tasks = {k: self._tasks[k] for k in left}
                with contextlib.closing(run_tasks(tasks, self._reports, executor, batch, limit)) as looks:
                    for _ in looks:
                        is_cut = self._keep_new()
                        is_late = time.monotonic() > deadline
                        meter.update(len(self.outcomes) - meter.n)
                        if is_cut and time.monotonic() < deadline - _CLOCK_SKEW:
                            return "Ctrl-C or a cancelled task"
                        if time.monotonic() >= self._next_save:
                            self._save()
                        if not waits and self._may_stop(is_late) and placement.agree(is_late):
                            return "max_seconds"
                self._keep_new()
                rest = [k for k in left if k not in self.outcomes]
                # The one task that had to advance may have failed.
                left = rest if len(rest) < len(left) and not self._may_stop(True) else []
        return "max_seconds" if time.monotonic() > deadline - _CLOCK_SKEW else "Ctrl-C or a cancelled task"

    def _may_stop(self, is_late: bool) -> bool:
        """With a checkpoint every call saves some work, so that a series of short calls comes to an end."""
        return self._partials is None or self._has_advanced or (is_late and self._partials.have_advanced())

    def _close(self) -> None:
        self._keep_new()
        self._save()
        if self._partials is not None:
            self._partials.remove_folder_if_empty()

    def _keep_new(self) -> bool:
        """Whether any of the new reports is of a fit that was cut short."""
        new = self._reports[self._n_kept :]
        for position, report in new:
            self._keep(position, report)
            self._n_kept += 1
            self._reports[self._n_kept - 1] = position, Report(None)  # which frees its checkpoint
        return any(report.outcome is None for _, report in new)

    def _keep(self, position: int, report: Report) -> None:
        outcome = report.outcome
        task = self._tasks[position]
        if report.checkpoint and task.checkpoint and self._partials:
            self._partials.store(task.checkpoint, report.checkpoint)
        if isinstance(outcome, dict):
            outcome = fit_from_record(*task.bound(), outcome)
        if isinstance(outcome, Fit) and self._stored is not None:
            own, self._has_advanced = fitted_of(outcome), True
            assert isinstance(own.model, Model) and own.prior is not None
            self._stored.records[f"{RESULT} {position}"] = fit_to_record(
                outcome, position, _digest(own.model, own.prior), len(self._tasks)
            )
            self._is_unsaved = True
        if outcome is not None:
            self.outcomes[position] = outcome
        issue(report.warnings)

    def _save(self) -> None:
        if self._stored is not None and self._partials is not None and self._is_unsaved:
            start = time.monotonic()
            if self._stored.save():  # or else the fits' own files are all that there is
                self._partials.discard({k for k, each in self.outcomes.items() if isinstance(each, Fit)})
                self._is_unsaved = False
            self._next_save = start + max(
                SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / MOST_SHARE_SAVING
            )
