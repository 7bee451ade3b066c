"""`bergm_many`: one model on many networks."""

import contextlib
import dataclasses
import inspect
import json
import math
import os
import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from bergm_jax.api.arguments import positive, prior_of
from bergm_jax.api.fit import bergm
from bergm_jax.api.partials import Partials
from bergm_jax.api.running import issue, open_stream
from bergm_jax.api.workers import Task, attempt, check_executor, run_tasks, runs_here
from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.model.assembly import bind
from bergm_jax.model.binding import Formula
from bergm_jax.model.model import digest
from bergm_jax.network.graphs import library_of
from bergm_jax.network.network import Network
from bergm_jax.priors.prior import prior_to_json
from bergm_jax.results.fit import Fit
from bergm_jax.results.fits import Fits, Outcome, Unfinished
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.model_record import prefixed, under
from bergm_jax.runtime.checkpoint import Arrays, Checkpoint
from bergm_jax.runtime.job import SECONDS_BETWEEN_SAVES, Job, require_shared
from bergm_jax.runtime.progress import bar
from bergm_jax.sampler import placement
from bergm_jax.sampler.seeds import Seed, Stream

_OF_MODEL = ("covariates", "offset_coef", "constraints")
_OF_PRIOR = ("prior_mean", "prior_sd", "prior_cov", "prior")
_PLAIN_FIELDS = ("method", "reason", "seed", "settings", "warnings")
_ARRAY_FIELDS = ("draws", "_likelihood_error", "_missing_probabilities")
_MOST_SHARE_SAVING = 0.1  # of the time: thousands of fits make a large file


def bergm_many(
    networks: Iterable[Any] | Mapping[Any, Any],
    formula: Formula,
    prior_mean: Any = 0,
    prior_sd: Any = None,
    method: str = "auto",
    target_ess: float = 1000,
    *,
    covariates: Mapping[Any, Any] | Sequence[Mapping[str, Any] | None] | None = None,
    executor: Executor | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    **arguments: Any,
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
    common = _with_defaults(arguments)
    common |= {"prior_mean": prior_mean, "prior_sd": prior_sd, "method": method, "target_ess": target_ess}
    common |= {"chain_method": placement.choose_chain_method(common["chain_method"]), "progress": False}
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
        Task(network, formula, common | {"covariates": own, "seed": _seed_at(stream, k)}, _has_x64())
        for k, (network, own) in enumerate(zip(networks, own_covariates, strict=True))
    ]
    _raise_common_mistake(tasks)
    study = _Study(tasks, stored)
    study.restore(labels)
    cause = study.run(executor, common["chain_method"], deadline, progress)
    unfinished = Unfinished(
        f"The run was stopped by {cause} before this fit ended. With checkpoint=, the same call carries on."
    )
    fits = Fits([study.outcomes.get(k, unfinished) for k in range(len(tasks))], labels, record)
    issue([" ".join(fits.warnings)] if fits.warnings else [])
    return fits


def _has_x64() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def _labelled(networks: Any) -> tuple[list[Hashable], list[Any]]:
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


def _covariates_of_each(covariates: Any, labels: list[Hashable]) -> list[Any]:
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


def _with_defaults(arguments: dict[str, Any]) -> dict[str, Any]:
    parameters = list(inspect.signature(bergm).parameters.values())[2:]
    defaults = {parameter.name: parameter.default for parameter in parameters}
    for name in arguments:
        if name not in defaults:
            raise BergmError(
                f"bergm_many has no argument {name!r}. {suggestion(name, [*defaults, 'executor'])}"
            )
    if arguments.get("likelihood") is not None:
        raise BergmError("A likelihood belongs to one network. Leave it out, or use bergm.")
    return defaults | arguments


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


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _identity(common: dict[str, Any], count: int) -> dict[str, Any]:
    """Each saved fit has a digest of its own model and prior besides."""
    settings = {name: value for name, value in common.items() if name not in _OF_MODEL + _OF_PRIOR}
    identity = {
        name: digest([json.loads(json.dumps(value, default=_plain), parse_int=float)])
        for name, value in settings.items()
        if value is not None
    }
    return identity | {"function": "bergm_many", "number of networks": count}


def _digest(model: Any, prior: Any) -> str:
    return digest([model.digest, prior_to_json(prior)])


def _bound(task: Task) -> dict[str, Any]:
    model = bind(task.network, task.formula, *(task.arguments[name] for name in _OF_MODEL))
    return {"_model": model, "_prior": prior_of(model, *(task.arguments[name] for name in _OF_PRIOR))}


def _with_checkpoint(position: int, task: Task, partials: Partials) -> Task:
    try:
        bound = _bound(task)
    except Exception:  # its fit will meet the same error, and report it in its place
        return task
    path = partials.path(position, digest([_digest(*bound.values()), _identity(task.arguments, 1)]))
    return task._replace(arguments=task.arguments | {"checkpoint": path})


def _as_step(position: int, fit: Fit) -> Arrays:
    record = {name: getattr(fit, name) for name in _PLAIN_FIELDS}
    fitted = fitted_of(fit)
    text = json.dumps([position, _digest(fitted.model, fitted.prior), record], default=_plain)
    arrays = {name: np.asarray(array) for name in _ARRAY_FIELDS if (array := getattr(fit, name)) is not None}
    arrays |= prefixed("imputed", {str(k): network.edges for k, network in enumerate(fit.imputed)})
    return arrays | prefixed("stats", fit.sample_stats) | {"record": np.frombuffer(text.encode(), np.uint8)}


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
        for step in self._stored.steps:
            position, expected, record = json.loads(step["record"].tobytes())
            try:
                bound = _bound(self._tasks[position])
            except BergmError:
                bound = {}
            if not bound or _digest(*bound.values()) != expected:
                raise self._stored.refusal(f"the data, model or prior of network {labels[position]!r}")
            record |= {name: step[name] for name in _ARRAY_FIELDS if name in step}
            self.outcomes[position] = Fit(
                **bound,
                **record | {"warnings": tuple(record["warnings"])},
                sample_stats=under("stats", step),
                imputed=[bound["_model"].network.with_ties(t) for t in under("imputed", step).values()],
            )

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
                        self._keep(*report)
                        may_stop |= isinstance(report[1], Fit)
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

    def _keep(self, position: int, outcome: Outcome) -> None:
        if isinstance(outcome, Fit) and fitted_of(outcome).model is None:
            outcome = dataclasses.replace(outcome, **_bound(self._tasks[position]))
        if isinstance(outcome, Fit) and self._stored is not None:
            self._is_unsaved = True
            self._stored.add(_as_step(position, outcome), {})
        self.outcomes[position] = outcome

    def _save(self) -> None:
        if self._stored is not None and self._partials is not None and self._is_unsaved:
            start = time.monotonic()
            self._stored.save()
            self._partials.discard({k for k, outcome in self.outcomes.items() if isinstance(outcome, Fit)})
            pause = max(SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / _MOST_SHARE_SAVING)
            self._next_save, self._is_unsaved = start + pause, False
