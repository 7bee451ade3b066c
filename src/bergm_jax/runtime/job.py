"""One long computation: its progress bar, its time limit and its checkpoint.

All costly work is done in named loops of short turns, and the checkpoint holds the latest state of each.
A job is deterministic, so one that resumes takes up each loop's state and repeats only the sums between them.

A stop may come at any line. So no stage catches it: each notes what it has in `Job.so_far`, and
`Job.despite_a_stop` calls the computation once more, whose stages then give that.
"""

import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, SupportsFloat, TypeVar

import numpy as np
import threadpoolctl

from bergm_jax.errors import BergmError
from bergm_jax.runtime.checkpoint import TURNS_LEFT, Arrays, Checkpoint
from bergm_jax.runtime.progress import Outlook, bar, is_shown

SECONDS_BETWEEN_SAVES = 3.0
MOST_SHARE_SAVING = 0.1  # of the time, where there are many fits
_MARK, _PROPOSALS, _LOOP = "mark", "proposals", "after loop"
Result = TypeVar("Result")
State = TypeVar("State")  # an array, or a named tuple of states


class OutOfTime(Exception):
    """`max_seconds` have passed."""


class Abandoned(Exception):
    """Nobody waits for the job's result any longer."""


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
    has_work = bool(checkpoint.records or checkpoint.set_aside)
    if all([agree(has_work), agree(not has_work)]):
        raise BergmError(
            f"Only some of the processes can see the checkpoint {str(checkpoint.path)!r}. "
            "Put it on a file system that all hosts share."
        )


def _named(state: Any, name: str = "") -> Arrays:
    if not isinstance(state, tuple):
        return {name: state}
    parts = [_named(part, f"{name} {field}".strip()) for field, part in state._asdict().items()]  # type: ignore[attr-defined]
    return {key: array for part in parts for key, array in part.items()}


def _like(state: Any, record: Arrays, name: str = "") -> Any:
    if not isinstance(state, tuple):
        return record[name]
    fields = state._asdict().items()  # type: ignore[attr-defined]
    return type(state)(*(_like(part, record, f"{name} {field}".strip()) for field, part in fields))


class Stateful(Protocol):
    def snapshot(self) -> Arrays: ...

    def restore(self, state: Arrays) -> None: ...


class _OneBlasThread:
    """While any job runs. Idle BLAS threads spin on the chains' cores, and their number alters rounding."""

    def __init__(self) -> None:
        self._lock, self.n_jobs = threading.Lock(), 0
        self._controller: Any = None
        self._limit: Any = None

    def enter(self) -> None:
        with self._lock:
            if self._controller is None:
                self._controller = threadpoolctl.ThreadpoolController()
            if not self.n_jobs:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self.n_jobs += 1

    def leave(self) -> None:
        with self._lock:
            self.n_jobs -= 1
            if not self.n_jobs:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@dataclass
class SoFar:
    """What the stages of a fit have reached. The types are those of `inference`, which lies above."""

    surrogate: Any = None  # the latest simulated likelihood
    sample: Callable[[], Any] | None = None  # gives the draws from a likelihood
    posterior: Callable[[], Any] | None = None  # gives a method's own result, if it has one yet
    imputations: Any = None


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
        self._saved_at, self._seconds_of_a_save = time.monotonic(), 0.0
        self._deadline = None if max_seconds is None else self._saved_at + max_seconds
        self.proposals = self._n_unnamed = 0
        self._has_worked = self._is_unsaved = self._is_waiting = False
        self._bar: Any = None
        self.stopped_by: str | None = None
        self.so_far = SoFar()
        self.outlook = Outlook(progress)
        if checkpoint is not None:
            require_shared(checkpoint, agree)

    def __enter__(self) -> "Job":
        _require_wanted()
        _one_blas_thread.enter()
        return self

    def __exit__(self, *_: object) -> None:
        _one_blas_thread.leave()
        self._close_bar()
        self.save()

    def despite_a_stop(self, compute: Callable[[], Result]) -> Result:
        """The result, or after a stop what a second call makes of `so_far`. A second Ctrl-C is passed on."""
        while True:
            try:
                result = compute()
                self.save()
                self.so_far = SoFar()  # it refers back to the job, and would keep the chains in memory
                return result
            except (Exception, KeyboardInterrupt) as error:
                # JAX wraps a Ctrl-C that comes while it compares arguments.
                cause = error.__cause__ if isinstance(error.__cause__, KeyboardInterrupt) else error
                if not isinstance(cause, OutOfTime | KeyboardInterrupt):
                    raise
                if self.stopped_by == "Ctrl-C":
                    raise KeyboardInterrupt from None
                self.stop(cause)

    def loop(
        self,
        name: str | None,
        count: int,
        advance: Callable[[int, State], State],
        state: State,
        chains: Mapping[str, Stateful] | None = None,
        mark: SupportsFloat = 0,
    ) -> State:
        """The state after `count` turns of `advance`, which moves only `chains` and alters no array.

        What follows may depend on the state alone: a loop that is taken from the checkpoint moves no chains.
        `mark` is a number that comes from the input. A record with another one is of no use, and is replaced.
        """
        _require_wanted()
        if name is None:
            name, self._n_unnamed = f"work {self._n_unnamed}", self._n_unnamed + 1
        chains = chains or {}
        left = count
        before = self.proposals
        stored = {} if self._checkpoint is None else self._checkpoint.records
        if name in stored and np.isclose(stored[name][_MARK], float(mark), rtol=1e-6, equal_nan=True):
            record = dict(stored[name])
            left = int(record.pop(TURNS_LEFT))
            del record[_MARK]
            self.proposals += int(record.pop(_PROPOSALS))
            state = _like(state, record)
            for label, each in chains.items():
                if label in stored and stored[label][_LOOP].tobytes() == name.encode():
                    each.restore(stored[label])
        for turn in range(max(count - left, 0), count):
            self.look()
            # In the order in which a file gives them back, since the order in memory alters rounding.
            record = {key: np.asarray(each, order="C") for key, each in _named(advance(turn, state)).items()}
            state = _like(state, record)
            self._has_worked = True
            if self._checkpoint is not None:
                counts = {
                    TURNS_LEFT: count - turn - 1,
                    _PROPOSALS: self.proposals - before,
                    _MARK: float(mark),
                }
                place = {_LOOP: np.frombuffer(name.encode(), np.uint8)}
                records = {label: each.snapshot() | place for label, each in chains.items()}
                self.keep(records | {name: record | {key: np.array(value) for key, value in counts.items()}})
        return state

    def once(self, compute: Callable[[], State], like: State, mark: SupportsFloat) -> State:
        """A loop of one turn that moves no chains. Of `like`, only the structure counts."""
        return self.loop(None, 1, lambda *_: compute(), like, mark=mark)

    def keep(self, records: Mapping[str, Arrays]) -> None:
        """Put records in the checkpoint, if there is one."""
        if self._checkpoint is None:
            return
        is_first = not self._checkpoint.records
        # One assignment, so that Ctrl-C cannot part a state from its chains.
        self._checkpoint.records = self._checkpoint.records | dict(records)
        self._is_unsaved = True
        # A thousand fits of a batch would do little but save.
        of_others = (_one_blas_thread.n_jobs - 1) * self._seconds_of_a_save / MOST_SHARE_SAVING
        if is_first or time.monotonic() > self._saved_at + SECONDS_BETWEEN_SAVES + of_others:
            self.save()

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

    def save(self) -> None:
        if self._checkpoint is not None and self._is_unsaved:
            start = time.thread_time()
            self._is_unsaved = not self._checkpoint.save()
            self._seconds_of_a_save = time.thread_time() - start
            self._saved_at = time.monotonic()

    def stop(self, cause: BaseException) -> None:
        """Note that the job ends early. What little it still does is no part of the checkpoint."""
        self.save()
        self.stopped_by = "max_seconds" if isinstance(cause, OutOfTime) else "Ctrl-C"
        self._checkpoint = self._deadline = None

    def lift_limit(self) -> None:
        """For work that is left until it is asked for."""
        self._deadline = None

    def stage(self, description: str, total: float | None = None) -> None:
        """Begin a bar that counts up to `total`, or without one, counts toggle proposals."""
        self._close_bar()
        self._bar = bar(self._progress, total, description) if is_shown(self._progress) else None

    def expect(self, total: float) -> None:
        """The stage turns out to need so much."""
        if self._bar is not None:
            self._bar.total = int(total)

    def reached(self, amount: float) -> None:
        if self._bar is not None and self._bar.total:
            self._bar.update(int(min(amount, self._bar.total)) - self._bar.n)

    def proposed(self, steps: int) -> None:
        _require_wanted()
        self.proposals += steps
        self.outlook.note(self.proposals)
        if self._bar is not None:
            self._bar.update(0 if self._bar.total else steps)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
