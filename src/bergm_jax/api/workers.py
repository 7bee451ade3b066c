"""Run many fits at once: on threads of this process, or on any `concurrent.futures` executor."""

import contextlib
import functools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from bergm_jax.api.arguments import ModelArguments, PriorArguments, with_target
from bergm_jax.api.fit import bergm
from bergm_jax.api.running import fit_to_record
from bergm_jax.api.varying import full_prior
from bergm_jax.errors import BergmError, held_warnings
from bergm_jax.model.model import Model
from bergm_jax.network.graphs import library_of
from bergm_jax.network.network import Network
from bergm_jax.network.sets import NetworkSet
from bergm_jax.results.fit import Fit
from bergm_jax.results.fits import Outcome
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.runtime.job import Abandoned, abandoning
from bergm_jax.sampler import placement
from bergm_jax.sampler.rendezvous import take_turns

_MOST_THREADS = 8  # the host's share of a fit holds the GIL, so more would only wait
_SECONDS_BETWEEN_LOOKS = 0.1


class Task(NamedTuple):
    """All that a fit's draws depend on."""

    network: object
    model: ModelArguments
    prior: PriorArguments
    others: dict[str, Any]  # of `bergm`, which checks them
    seed: int
    x64: bool
    checkpoint: Path | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        return self.model._asdict() | self.prior._asdict() | self.others

    def bound(self) -> tuple[Model, Any]:
        """The model and the prior that its fit will have."""
        given: dict[str, Any] = {"varying": None, "varying_sd": 1, "correlated": False} | self.others
        model = with_target(self.model.bound_to(self.network), given.get("target_stats"))
        whole = full_prior(
            model, self.prior, given["varying"], given["varying_sd"], given["correlated"], given.get("random")
        )
        return whole.extended(model), whole.prior

    def with_arguments(self, changed: Mapping[str, Any]) -> "Task":
        new = self.arguments | dict(changed)
        return self._replace(
            model=ModelArguments(*map(new.pop, ModelArguments._fields)),  # type: ignore[arg-type]
            prior=PriorArguments(*map(new.pop, PriorArguments._fields)),  # type: ignore[arg-type]
            others=new,
        )


class Report(NamedTuple):
    outcome: Outcome | Arrays | None  # None if it was cut short; from another process, a fit's record
    warnings: tuple[str, ...] = ()  # those that are not the fit's own
    checkpoint: bytes | None = None  # from another process, if it has advanced


class Reports(list[tuple[int, Report]]):
    """By position, in the order of arrival. Each stays until it is kept, so Ctrl-C cannot drop one."""

    def __init__(self) -> None:
        self._arrived = threading.Event()

    def add(self, position: int, report: Report) -> None:
        self.append((position, report))
        self._arrived.set()

    def waiting_for(self, count: int) -> Generator[None]:
        while len(self) < count:
            self._arrived.wait(_SECONDS_BETWEEN_LOOKS)
            self._arrived.clear()
            yield


def _require_one(network: object) -> None:
    members = list(network.values()) if isinstance(network, Mapping) else network
    if isinstance(members, list | tuple) and any(
        isinstance(each, Network | NetworkSet | list | tuple)
        or library_of(each)
        or getattr(each, "ndim", 0) == 2
        for each in members
        if not (isinstance(each, list | tuple) and all(map(np.isscalar, each)))  # a matrix's row
    ):
        raise BergmError(
            f"networks is nested: an entry is a {type(network).__name__} of networks. Flatten it, as in "
            "[net for part in networks for net in part], or wrap each entry in bj.Networks for one model of "
            "its networks. A result of simulate may be given as it is."
        )


def attempt(task: Task, is_abandoned: Callable[[], bool] = bool) -> Report:
    """Warnings are held, for the caller's thread to issue."""
    with held_warnings() as held:
        try:
            _require_one(task.network)
            with abandoning(is_abandoned), jax.enable_x64(task.x64):
                fit = bergm(task.network, **task.arguments, seed=task.seed, checkpoint=task.checkpoint)
        except Abandoned:
            return Report(None, tuple(held))
        except Exception as error:
            return Report(error, tuple(held))
    return Report(fit if fit.complete else None, tuple(each for each in held if each not in fit.warnings))


def _content(path: Path | None) -> bytes | None:
    with contextlib.suppress(OSError):
        return path.read_bytes() if path else None
    return None


def _attempt_elsewhere(payload: bytes, saved: bytes | None, deadline: float, must_advance: bool) -> Report:
    """On a worker process, until `deadline` by the wall clock. The checkpoint travels as bytes.

    The caller has the model and the prior, so they do not travel back.
    """
    import cloudpickle

    if time.time() > deadline and not must_advance:
        return Report(None)
    # Or the first worker to open a GPU would take three quarters of its memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    task: Task = cloudpickle.loads(payload)
    with tempfile.TemporaryDirectory(prefix="bergm-jax-") as folder:
        path = task.checkpoint and Path(folder, task.checkpoint.name)
        if path and saved:
            path.write_bytes(saved)

        def is_abandoned() -> bool:
            return time.time() > deadline and not (must_advance and _content(path) == saved)

        outcome, warnings, _ = attempt(task._replace(checkpoint=path), is_abandoned)
        content = _content(path)
    outcome = fit_to_record(outcome) if isinstance(outcome, Fit) else outcome
    return Report(outcome, warnings, None if content == saved else content)


def check_executor(executor: object) -> None:
    if executor is None:
        return
    if not isinstance(executor, Executor):
        remedy = "client.get_executor()" if hasattr(executor, "get_executor") else "ThreadPoolExecutor(4)"
        raise BergmError(
            f"executor must be a concurrent.futures executor, such as {remedy}, not {executor!r:.80}."
        )
    if jax.process_count() > 1:
        raise BergmError("Under jax.distributed all processes make each fit together. Leave executor out.")
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise BergmError(
            "This executor forks its workers, and JAX hangs in a forked process. Use "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )


def runs_here(executor: Executor | None) -> bool:
    """Whether the fits run on threads of this process alone, and so see its files."""
    return jax.process_count() == 1 and isinstance(executor, ThreadPoolExecutor | None)


def _have_checkpoints(tasks: Mapping[int, Task]) -> bool:
    return any(task.checkpoint is not None for task in tasks.values())


def _on_threads(tasks: Mapping[int, Task], reports: Reports, batch: int) -> Generator[None]:
    has_ended = threading.Event()
    left = list(tasks)[::-1]
    total = len(reports) + len(tasks)

    def work() -> None:
        with contextlib.suppress(IndexError):
            while not has_ended.is_set():
                position = left.pop()
                reports.add(position, attempt(tasks[position], has_ended.is_set))

    in_turns = functools.partial(take_turns, work, min(len(tasks), batch), has_ended.is_set)
    targets = [in_turns] if batch else [work] * min(len(tasks), placement.n_cores() + 1, _MOST_THREADS)
    # Each thread ends at its next block. Unless it saves then, nothing waits, so Ctrl-C answers at once.
    started = []
    try:
        for target in targets:
            thread = threading.Thread(target=target, name="bergm-fit")
            thread.start()
            started.append(thread)
        yield from reports.waiting_for(total)
    finally:
        has_ended.set()
        if _have_checkpoints(tasks):
            for thread in started:
                thread.join()


def _on_executor(
    tasks: Mapping[int, Task], reports: Reports, executor: Executor, deadline: float
) -> Generator[None]:
    import cloudpickle

    has_ended = threading.Event()
    futures = set[Future]()
    total = len(reports) + len(tasks)
    deadline += time.time() - time.monotonic()  # other hosts share only the wall clock

    def report(position: int, future: Future) -> None:
        futures.discard(future)  # it holds the result
        try:
            reports.add(position, future.result())
        except Exception as error:
            reports.add(position, Report(None if isinstance(error, CancelledError) else error))
        except BaseException:  # Ctrl-C at a terminal reaches worker processes too
            reports.add(position, Report(None))

    try:
        for number, (position, task) in enumerate(tasks.items()):
            if runs_here(executor):
                future = executor.submit(attempt, task, has_ended.is_set)
            else:
                # Plain pickle cannot send a term's class that a script or a notebook defines.
                given = cloudpickle.dumps(task), _content(task.checkpoint), deadline
                future = executor.submit(_attempt_elsewhere, *given, not number and _have_checkpoints(tasks))
            futures.add(future)
            future.add_done_callback(functools.partial(report, position))
            yield
        yield from reports.waiting_for(total)
    finally:
        has_ended.set()
        running = [future for future in futures.copy() if not future.cancel()]
        if runs_here(executor) and _have_checkpoints(tasks):
            wait(running)


def run_tasks(
    tasks: Mapping[int, Task], reports: Reports, executor: Executor | None, batch: int, deadline: float
) -> Generator[None]:
    """Yields now and then, until all have reported. Closing it ends the work in this process.

    An accelerator serves a `batch` of so many fits at once, and 0 stands for the CPU.
    Other processes cannot be called off, so they are told the `deadline`, by `time.monotonic`, beforehand.
    """
    if executor is not None:
        return _on_executor(tasks, reports, executor, deadline)
    if jax.process_count() > 1:  # processes must make their shared calls in one order
        return (reports.add(position, attempt(task)) for position, task in tasks.items())  # type: ignore[func-returns-value]
    return _on_threads(tasks, reports, batch)
