"""`bergm_many`: one model on many networks."""

import contextlib
import inspect
import json
import math
import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor

import jax
import numpy as np

from bergm_jax.api.arguments import ModelArguments, PriorArguments, Values, positive
from bergm_jax.api.fit import bergm
from bergm_jax.api.partials import Partials
from bergm_jax.api.running import RESULT, fit_from_record, fit_to_record, issue, labels_of, open_stream, plain
from bergm_jax.api.workers import Task, attempt, check_executor, run_tasks, runs_here
from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.model.binding import Formula
from bergm_jax.model.model import Model, digest
from bergm_jax.network.graphs import library_of
from bergm_jax.network.network import Network
from bergm_jax.priors.prior import Prior, prior_to_json
from bergm_jax.results.fit import Fit
from bergm_jax.results.fits import Fits, Outcome, Unfinished
from bergm_jax.results.fitted import fitted_of
from bergm_jax.runtime.checkpoint import Arrays, Checkpoint
from bergm_jax.runtime.container import FilePath
from bergm_jax.runtime.job import SECONDS_BETWEEN_SAVES, Job, require_shared
from bergm_jax.runtime.progress import bar
from bergm_jax.sampler import placement
from bergm_jax.sampler.seeds import Seed, Stream

_MOST_SHARE_SAVING = 0.1  # of the time: thousands of fits make a large file


def bergm_many(
    networks: Iterable[object] | Mapping[Hashable, object],
    formula: Formula,
    prior_mean: Values = 0,
    prior_sd: Values | None = None,
    method: str = "auto",
    target_ess: float = 1000,
    *,
    prior_cov: Values | None = None,
    prior: object = None,
    covariates: Mapping[Hashable, object] | Sequence[Mapping[str, object] | None] | None = None,
    offset_coef: Values | None = None,
    constraints: str | None = None,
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
    in its place. `summary()` gives one table of all. Other arguments are those of `bergm`.

    Args:
        networks: A list of networks, or a dict of them by name.
        covariates: One dict of matrices for all networks; or a dict for each, in a list or by name.
        executor: A `concurrent.futures` executor to run the fits on, such as Dask's
            `client.get_executor()`. By default a few run at once on threads.
        max_seconds: Stop after about so long, and return the fits that are done.
        checkpoint: A file in which to save finished fits. Those under way in this process are saved in a
            folder beside it. The same call resumes from both.
        seed: Each network's seed follows from this and its position, and is recorded in its `fit.seed`.

    Example:
        >>> fits = bergm_many({"club": datasets.load("karate")}, "edges", seed=1)
        >>> fits["club"].names
        ['edges']
    """
    deadline = time.monotonic() + (positive("max_seconds", max_seconds) or math.inf)
    labels, networks = _labelled(networks)
    own_covariates = _covariates_of_each(covariates, labels)
    check_executor(executor)
    _check_names(arguments)
    belief = PriorArguments(prior_mean, prior_sd, prior_cov, prior)
    chain_method = placement.choose_chain_method(chain_method)
    common = arguments | {
        "method": method,
        "target_ess": target_ess,
        "chain_method": chain_method,
        "progress": False,
    }
    (stream, record), stored = open_stream(seed), None
    if checkpoint is not None:
        identity = _identity(common, len(networks))
        stored = Checkpoint(
            checkpoint, identity, None if seed is None else record, placement.is_first_process()
        )
        require_shared(stored, placement.agree)
        stream, record = open_stream(record if stored.seed is None else stored.seed)
        stored.seed = record
    tasks = [
        Task(
            network,
            ModelArguments(formula, own, offset_coef, constraints),
            belief,
            common,
            _seed_at(stream, k),
            _has_x64(),
        )
        for k, (network, own) in enumerate(zip(networks, own_covariates, strict=True))
    ]
    _raise_common_mistake(tasks)
    study = _Study(tasks, stored)
    study.restore(labels)
    cause = study.run(executor, chain_method, deadline, progress)
    unfinished = Unfinished(
        f"The run was stopped by {cause} before this fit ended. With checkpoint=, the same call carries on."
    )
    fits = Fits([study.outcomes.get(k, unfinished) for k in range(len(tasks))], labels, record)
    issue([" ".join(fits.warnings)] if fits.warnings else [])
    return fits


def _has_x64() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def _labelled(networks: object) -> tuple[list[Hashable], list[object]]:
    is_one = isinstance(networks, Network | str | bytes) or library_of(networks)
    if is_one or not isinstance(networks, Iterable) or isinstance(networks, set | frozenset):
        raise BergmError(
            f"networks must be a list or a dict of networks, not a {type(networks).__name__}. "
            "For one network, use bergm."
        )
    pairs = list(networks.items() if hasattr(networks, "items") else enumerate(networks))
    labels = [label for label, _ in pairs]
    if len(set(labels)) < len(labels):
        raise BergmError("Some networks share a name. Give each its own, or pass a list.")
    return labels, [network for _, network in pairs]


def _covariates_of_each(covariates: object, labels: list[Hashable]) -> list:
    if isinstance(covariates, list | tuple):
        if len(covariates) != len(labels):
            raise BergmError(
                f"covariates has {len(covariates):,} entries for {len(labels):,} networks. "
                "Give one dict for all, or one for each."
            )
        return list(covariates)
    # A networkx graph, which may be a covariate, is no Mapping.
    if isinstance(covariates, Mapping) and any(isinstance(value, Mapping) for value in covariates.values()):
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
    """A fit that is abandoned from the start checks its arguments, and does nothing else."""
    first = None
    for task in tasks:
        error = attempt(task, lambda: True)
        if not isinstance(error, BergmError) or str(error) != str(first or error):
            return
        first = first or error
    if first is not None:
        raise first


def _identity(settings: Mapping[str, object], count: int) -> dict[str, object]:
    """Each saved fit has a digest of its own model and prior besides."""
    identity: dict[str, object] = {
        name: digest([json.loads(json.dumps(value, default=plain), parse_int=float)])
        for name, value in settings.items()
        if value is not None
    }
    return identity | {"function": "bergm_many", "number of networks": count}


def _digest(model: Model, prior: Prior) -> str:
    return digest([model.digest, prior_to_json(prior)])


def _bound(task: Task) -> tuple[Model, Prior]:
    model = task.model.bound_to(task.network)
    return model, task.prior.of(model)


def _with_checkpoint(position: int, task: Task, partials: Partials) -> Task:
    try:
        bound = _bound(task)
    except Exception:  # its fit will meet the same error, and report it in its place
        return task
    path = partials.path(position, digest([_digest(*bound), _identity(task.others | {"seed": task.seed}, 1)]))
    return task._replace(checkpoint=path)


class _Study:
    """The outcomes so far, and their checkpoint. Errors are not saved, so a later call tries those again."""

    def __init__(self, tasks: list[Task], stored: Checkpoint | None) -> None:
        self._tasks, self._stored = tasks, stored
        self._partials = None if stored is None else Partials(stored.path)
        self._next_save, self._is_unsaved = 0.0, False
        self.outcomes: dict[int, Outcome] = {}

    def restore(self, labels: list[Hashable]) -> None:
        if self._stored is None:
            return
        if self._stored.journal is not None:  # version 1 held the same records, without names
            self._stored.records = {
                f"{RESULT} {labels_of(each)[0]}": each for each in self._stored.journal.steps
            }
        for record in self._stored.records.values():
            position, expected = labels_of(record)
            try:
                bound = _bound(self._tasks[position])
            except BergmError:
                bound = None
            if bound is None or _digest(*bound) != expected:
                raise self._stored.refusal(f"the data, model or prior of network {labels[position]!r}")
            self.outcomes[position] = fit_from_record(*bound, record)

    def run(
        self, executor: Executor | None, chain_method: str, deadline: float, progress: bool | None
    ) -> str:
        """Fit the networks that are left. Says what stopped it, if some still are."""
        left = {k: task for k, task in enumerate(self._tasks) if k not in self.outcomes}
        # With a checkpoint every call saves some work, so that a series of short calls comes to an end.
        may_stop, partials = self._stored is None, self._partials
        try:
            if left and partials is not None and runs_here(executor) and partials.make_folder():
                left = {k: _with_checkpoint(k, task, partials) for k, task in left.items()}
                self._is_unsaved = not self.outcomes  # the seed, without which no fit could resume
                self._save()
            with (
                Job(),  # limits BLAS from here: once this thread has set it, threadpoolctl ignores others
                bar(progress, len(self._tasks), "Fitting networks") as meter,
                contextlib.closing(run_tasks(left, executor, chain_method)) as reports,
            ):
                meter.update(len(self.outcomes))
                for report in reports:
                    if report is not None:
                        if report[1] is None:
                            break
                        self._keep(report[0], report[1])
                        may_stop |= isinstance(self.outcomes[report[0]], Fit)
                        meter.update()
                    if time.monotonic() >= self._next_save:
                        self._save()
                    is_late = time.monotonic() > deadline
                    may_stop |= is_late and partials is not None and partials.have_advanced()
                    if may_stop and placement.agree(is_late):
                        return "max_seconds"
        except KeyboardInterrupt:
            return "Ctrl-C"
        finally:
            self._save()
            if partials is not None:
                partials.remove_folder_if_empty()
        return "Ctrl-C or a cancelled task"

    def _keep(self, position: int, outcome: Outcome | Arrays) -> None:
        if isinstance(outcome, dict):
            outcome = fit_from_record(*_bound(self._tasks[position]), outcome)
        if isinstance(outcome, Fit) and self._stored is not None:
            own, self._is_unsaved = fitted_of(outcome), True
            assert isinstance(own.model, Model) and own.prior is not None
            self._stored.records[f"{RESULT} {position}"] = fit_to_record(
                outcome, position, _digest(own.model, own.prior)
            )
        self.outcomes[position] = outcome

    def _save(self) -> None:
        if self._stored is not None and self._partials is not None and self._is_unsaved:
            start = time.monotonic()
            self._stored.save()
            self._partials.discard({k for k, outcome in self.outcomes.items() if isinstance(outcome, Fit)})
            pause = max(SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / _MOST_SHARE_SAVING)
            self._next_save, self._is_unsaved = start + pause, False
