"""One long computation: its progress bar, its time limit and its checkpoint.

A job is deterministic, so it can be resumed by running it again and looking up its costly steps.
The checkpoint holds the result of every step so far, and the state of the chains after the last.
Costly work on a likelihood moves no chains. It is kept beside the steps, as loops that carry their own state.
"""

import contextlib
import contextvars
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Protocol, SupportsFloat

import numpy as np
import threadpoolctl

from bergm_jax.errors import BergmError
from bergm_jax.runtime.checkpoint import Arrays, Checkpoint
from bergm_jax.runtime.progress import bar

SECONDS_BETWEEN_SAVES = 3.0
_COURSE, _MARK, _DONE = "_course", "_mark", "_done"
_ANOTHER_COURSE = "its course, as under other library versions or on other hardware"


class OutOfTime(Exception):
    """`max_seconds` have passed."""


class Abandoned(Exception):
    """Nobody waits for the job's result any longer."""


STOPS = (OutOfTime, KeyboardInterrupt)
_is_abandoned = contextvars.ContextVar[Callable[[], bool]]("is_abandoned", default=bool)


@contextlib.contextmanager
def abandoning(when: Callable[[], bool]) -> Iterator[None]:
    """This thread's jobs raise Abandoned at their start or next step once `when()` holds.

    Ctrl-C reaches the main thread only, so this is how it ends the others.
    """
    token = _is_abandoned.set(when)
    try:
        yield
    finally:
        _is_abandoned.reset(token)


def _require_wanted() -> None:
    if _is_abandoned.get()():
        raise Abandoned


def require_shared(checkpoint: Checkpoint, agree: Callable[[bool], bool]) -> None:
    """Processes that resumed from different places would wait for each other for ever."""
    has_work = bool(checkpoint.steps or checkpoint.loops)
    if all([agree(has_work), agree(not has_work)]):
        raise BergmError(
            f"Only some of the processes can see the checkpoint {str(checkpoint.path)!r}. "
            "Put it on a file system that all hosts share."
        )


class Stateful(Protocol):
    def snapshot(self) -> Arrays: ...

    def restore(self, state: Arrays) -> None: ...


class _OneBlasThread:
    """While any job runs. Idle BLAS threads spin on the chains' cores, and their number alters rounding."""

    def __init__(self) -> None:
        self._lock, self._n_jobs = threading.Lock(), 0
        self._controller: Any = None
        self._limit: Any = None

    def enter(self) -> None:
        with self._lock:
            if self._controller is None:
                self._controller = threadpoolctl.ThreadpoolController()
            if not self._n_jobs:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._n_jobs += 1

    def leave(self) -> None:
        with self._lock:
            self._n_jobs -= 1
            if not self._n_jobs:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


class Job:
    def __init__(
        self,
        progress: bool | None = False,
        max_seconds: float | None = None,
        checkpoint: Checkpoint | None = None,
        agree: Callable[[bool], bool] = bool,
    ) -> None:
        """`agree` turns this process's wish to stop into that of all the processes that share the job."""
        self._progress, self._checkpoint, self._agree = progress, checkpoint, agree
        self._saved_at = time.monotonic()
        self._deadline = None if max_seconds is None else self._saved_at + max_seconds
        self._holders: weakref.WeakValueDictionary[int, Stateful] = weakref.WeakValueDictionary()
        self._n_holders = self._n_steps = self._n_loops = self._n_proposals = 0
        self._has_worked = self._is_unsaved = self._is_waiting = False
        self._bar: Any = None
        self.stopped_by: str | None = None
        if checkpoint is not None:
            require_shared(checkpoint, agree)

    def __enter__(self) -> "Job":
        _require_wanted()
        _one_blas_thread.enter()
        return self

    def __exit__(self, *_: object) -> None:
        _one_blas_thread.leave()
        self._close_bar()
        self._save()

    def hold(self, holder: Stateful) -> None:
        """Have checkpoints keep the state of `holder`, which only steps may read."""
        self._holders[self._n_holders] = holder
        self._n_holders += 1

    def step(self, compute: Callable[[], Arrays]) -> Arrays:
        """The result of `compute`, or what it gave before the job was interrupted."""
        _require_wanted()
        checkpoint, course = self._checkpoint, np.array([self._n_holders, self._n_proposals], np.int64)
        if checkpoint is not None and self._n_steps < len(checkpoint.steps):
            return self._replay(checkpoint, course)
        self.look()
        result = {name: np.asarray(value) for name, value in compute().items()}
        self._has_worked = True
        if checkpoint is not None:
            states = {number: holder.snapshot() for number, holder in self._holders.items()}
            checkpoint.add(result | {_COURSE: course}, states)
            self._n_steps, self._is_unsaved = self._n_steps + 1, True
            if self._n_steps == 1 or time.monotonic() > self._saved_at + SECONDS_BETWEEN_SAVES:
                self._save()
        return result

    def loop(
        self, count: int, advance: Callable[[int, Arrays], Arrays], state: Arrays, mark: SupportsFloat
    ) -> Arrays:
        """The state after `count` turns of `advance`, which has no other effect and alters no array.

        The checkpoint keeps the latest state alone, so it does not grow with `count`. `mark` is a number
        that comes from the input, by which a run that has left the checkpoint's course is noticed.
        """
        _require_wanted()
        checkpoint, number, done = self._checkpoint, self._n_loops, 0
        self._n_loops += 1
        course = {_COURSE: np.array([self._n_proposals, count], np.int64), _MARK: np.array(float(mark))}
        if checkpoint is not None and number in checkpoint.loops:
            state = dict(checkpoint.loops[number])
            is_near = np.isclose(state.pop(_MARK), course[_MARK], rtol=1e-3, equal_nan=True)
            if not (is_near and np.array_equal(state.pop(_COURSE), course[_COURSE])):
                raise checkpoint.refusal(_ANOTHER_COURSE)
            done = int(state.pop(_DONE))
        for turn in range(done, count):
            self.look()
            # In the order in which a file gives them back, since the order in memory alters rounding.
            state = {name: np.asarray(value, order="C") for name, value in advance(turn, state).items()}
            self._has_worked = True
            if checkpoint is not None:
                checkpoint.loops[number], self._is_unsaved = (
                    state | course | {_DONE: np.array(turn + 1)},
                    True,
                )
                if time.monotonic() > self._saved_at + SECONDS_BETWEEN_SAVES:
                    self._save()
        return state

    def once(self, compute: Callable[[], Arrays], mark: SupportsFloat) -> Arrays:
        """A loop of one turn."""
        return self.loop(1, lambda *_: compute(), {}, mark)

    @contextlib.contextmanager
    def waiting(self, is_waiting: bool = True) -> Iterator[None]:
        """Within this, work is saved as ever, but goes on past `max_seconds`."""
        before, self._is_waiting = self._is_waiting, is_waiting
        try:
            yield
        finally:
            self._is_waiting = before

    def look(self) -> None:
        """Stop if time is up. Every call gets some work done, so that a series of short calls ends."""
        _require_wanted()
        may_stop = self._has_worked and not self._is_waiting
        if may_stop and self._deadline is not None and self._agree(time.monotonic() > self._deadline):
            raise OutOfTime

    def _replay(self, checkpoint: Checkpoint, course: np.ndarray) -> Arrays:
        result = dict(checkpoint.steps[self._n_steps])
        if not np.array_equal(result.pop(_COURSE), course):
            raise checkpoint.refusal(_ANOTHER_COURSE)
        self._n_steps += 1
        if self._n_steps == len(checkpoint.steps):
            for number, state in checkpoint.states.items():
                if (holder := self._holders.get(number)) is not None:
                    holder.restore(state)
        return result

    def _save(self) -> None:
        if self._checkpoint is not None and self._is_unsaved:
            self._checkpoint.save()
            self._saved_at, self._is_unsaved = time.monotonic(), False

    def stop(self, cause: BaseException) -> None:
        """Note that the job ends early. What little it still does is no part of the checkpoint."""
        self._save()
        self.stopped_by = "max_seconds" if isinstance(cause, OutOfTime) else "Ctrl-C"
        self._checkpoint = self._deadline = None

    def stage(self, description: str, total: float | None = None) -> None:
        """Begin a bar that counts up to `total`, or without one, counts toggle proposals."""
        self._close_bar()
        self._bar = bar(self._progress, total, description)

    def reached(self, amount: float) -> None:
        if self._bar is not None and self._bar.total:
            self._bar.update(int(min(amount, self._bar.total)) - self._bar.n)

    def proposed(self, steps: int) -> None:
        self._n_proposals += steps
        if self._bar is not None:
            self._bar.update(0 if self._bar.total else steps)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
