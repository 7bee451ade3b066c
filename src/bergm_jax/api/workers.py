"""Run many fits at once: on threads of this process, or on any `concurrent.futures` executor."""

import contextlib
import functools
import queue
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import jax

from bergm_jax.api.arguments import ModelArguments, PriorArguments
from bergm_jax.api.fit import bergm
from bergm_jax.api.running import fit_to_record, quietly
from bergm_jax.errors import BergmError
from bergm_jax.results.fit import Fit
from bergm_jax.results.fits import Outcome
from bergm_jax.runtime.checkpoint import Arrays
from bergm_jax.runtime.job import Abandoned, abandoning
from bergm_jax.sampler import placement
from bergm_jax.sampler.rendezvous import BATCH_SIZES, Rendezvous

# A fit that was cut short gives None, and one from another process comes as its record.
Report = tuple[int, Outcome | Arrays | None]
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


def attempt(task: Task, is_abandoned: Callable[[], bool] = bool) -> Outcome | None:
    try:
        with abandoning(is_abandoned), jax.enable_x64(task.x64), quietly():
            stated = task.model._asdict() | task.prior._asdict() | task.others
            fit = bergm(task.network, **stated, seed=task.seed, checkpoint=task.checkpoint)
    except Abandoned:
        return None
    except Exception as error:
        return error
    return fit if fit.complete else None


def _attempt_pickled(payload: bytes) -> Outcome | Arrays | None:
    """On a worker process. The caller has the model and the prior, so they do not travel back."""
    import cloudpickle

    outcome = attempt(cloudpickle.loads(payload))
    return fit_to_record(outcome) if isinstance(outcome, Fit) else outcome


def check_executor(executor: object) -> None:
    if executor is None:
        return
    if not isinstance(executor, Executor):
        mend = "client.get_executor()" if hasattr(executor, "get_executor") else "ThreadPoolExecutor(4)"
        raise BergmError(
            f"executor must be a concurrent.futures executor, such as {mend}, not {executor!r:.80}."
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


def _collected(reports: queue.SimpleQueue[Report], count: int) -> Iterator[Report | None]:
    while count:
        try:
            yield reports.get(timeout=_SECONDS_BETWEEN_LOOKS)
            count -= 1
        except queue.Empty:
            yield None


def _on_threads(tasks: Mapping[int, Task], is_vectorized: bool) -> Generator[Report | None]:
    reports, has_ended, left = queue.SimpleQueue[Report](), threading.Event(), list(tasks)[::-1]
    count = min(len(tasks), BATCH_SIZES[-1] if is_vectorized else min(placement.n_cores() + 1, _MOST_THREADS))
    rendezvous = Rendezvous(count)

    def work() -> None:
        with rendezvous.attended(), contextlib.suppress(IndexError):
            while not has_ended.is_set():
                position = left.pop()
                reports.put((position, attempt(tasks[position], has_ended.is_set)))

    # Each thread ends at its next block. Unless it saves then, nothing waits, so Ctrl-C answers at once.
    started = []
    try:
        for _ in range(count):
            thread = threading.Thread(target=work, name="bergm-fit")
            thread.start()
            started.append(thread)
        yield from _collected(reports, len(tasks))
    finally:
        has_ended.set()
        for _ in range(count - len(started)):
            rendezvous.excuse()
        if _have_checkpoints(tasks):
            for thread in started:
                thread.join()


def _on_executor(tasks: Mapping[int, Task], executor: Executor) -> Generator[Report | None]:
    import cloudpickle

    reports, has_ended, futures = queue.SimpleQueue[Report](), threading.Event(), list[Future]()

    def report(position: int, future: Future) -> None:
        try:
            reports.put((position, future.result()))
        except Exception as error:
            reports.put((position, None if isinstance(error, CancelledError) else error))
        except BaseException:  # Ctrl-C at a terminal reaches worker processes too
            reports.put((position, None))

    try:
        for position, task in tasks.items():
            if isinstance(executor, ThreadPoolExecutor):
                futures.append(executor.submit(attempt, task, has_ended.is_set))
            else:
                # Plain pickle cannot send a term's class that a script or a notebook defines.
                futures.append(executor.submit(_attempt_pickled, cloudpickle.dumps(task)))
            futures[-1].add_done_callback(functools.partial(report, position))
        yield from _collected(reports, len(tasks))
    finally:
        has_ended.set()
        running = [future for future in futures if not future.cancel()]
        if _have_checkpoints(tasks):
            wait(running)


def run_tasks(
    tasks: Mapping[int, Task], executor: Executor | None, chain_method: str
) -> Generator[Report | None]:
    """Each position with its outcome, and None while it waits. Closing it ends the work."""
    if executor is not None:
        return _on_executor(tasks, executor)
    if jax.process_count() > 1:  # processes must make their shared calls in one order
        return ((position, attempt(task)) for position, task in tasks.items())
    return _on_threads(tasks, chain_method == "vectorized")
