"""Where many fits meet, so that work which is alike for all of them is done once, on a batch.

Each fit has a thread, and is written as if it were alone. The threads take turns: one runs until it asks for
such work, and then wakes the next. So they never contend for the GIL, and a seed gives the same batches.
"""

import threading
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

from bergm_jax.runtime.job import Abandoned

Argument = TypeVar("Argument")
Result = TypeVar("Result")
_MOST_PADDING = 4  # times the calls of a batch
_AT_A_TIME = 32  # fits that take their turns before the batches are looked at
_local = threading.local()


class _Kind(NamedTuple):
    run: Callable[[list[Any], int], Sequence[Any]]
    likeness: Hashable
    sizes: tuple[int, ...]


class _Turn:
    """A thread's wait for an answer."""

    def __init__(self, argument: Any = None) -> None:
        self.argument, self.result = argument, None
        self.error: BaseException | None = None
        self._gate = threading.Lock()
        self._gate.acquire()
        self.wait, self.wake = self._gate.acquire, self._gate.release


def has_company() -> bool:
    return hasattr(_local, "rendezvous")


def together(
    run: Callable[[list[Argument], int], Sequence[Result]],
    likeness: Hashable,
    argument: Argument,
    sizes: tuple[int, ...],
) -> Result:
    """This fit's result of `run(arguments, size)`, which serves all fits that ask for it with that likeness.

    `size` is one of the `sizes`, which rise from 1, and `run` pads the arguments to so many. A batch that
    fails is run again in smaller ones, so until it has succeeded it must alter nothing that matters.
    """
    if not has_company():
        return run([argument], 1)[0]
    return _local.rendezvous.meet(_Kind(run, likeness, sizes), _Turn(argument))


def take_turns(work: Callable[[], None], n_threads: int, is_abandoned: Callable[[], bool] = bool) -> None:
    """Call `work` on so many threads, and run their batches on this one, until all have ended."""
    _Rendezvous().conduct(work, n_threads, is_abandoned)


class _Rendezvous:
    """Only the thread whose turn it is touches this, so it needs no lock."""

    def __init__(self) -> None:
        self._next = deque[_Turn]()
        self._waiting: dict[_Kind, list[_Turn]] = {}

    def meet(self, kind: _Kind, turn: _Turn) -> Any:
        self._waiting.setdefault(kind, []).append(turn)
        self._next.popleft().wake()
        turn.wait()
        if turn.error is not None:
            raise turn.error
        return turn.result

    def conduct(self, work: Callable[[], None], n_threads: int, is_abandoned: Callable[[], bool]) -> None:
        """A full batch runs at once, and its fits go on first, while their data are in the cache."""
        ready = self._started(work, n_threads)
        while ready or self._waiting:
            full = (kind for kind, turns in self._waiting.items() if len(turns) >= kind.sizes[-1])
            # Of those that cannot fill, small batches go first, so that their fits may join the large ones.
            kind = next(full, None) or (None if ready else min(self._waiting, key=self._precedence))
            if kind is not None:
                ready = self._answered(kind, is_abandoned) + ready
            self._let_run(ready[:_AT_A_TIME])
            del ready[:_AT_A_TIME]

    def _precedence(self, kind: _Kind) -> tuple[int, int]:
        return kind.sizes[-1], -len(self._waiting[kind])

    def _answered(self, kind: _Kind, is_abandoned: Callable[[], bool]) -> list[_Turn]:
        turns, most = self._waiting.pop(kind), kind.sizes[-1]
        if len(turns) > most:
            turns, self._waiting[kind] = turns[:most], turns[most:]
        _answer(kind, turns, is_abandoned)
        return turns

    def _started(self, work: Callable[[], None], n_threads: int) -> list[_Turn]:
        def attend(turn: _Turn) -> None:
            turn.wait()
            if turn not in turns:
                return
            _local.rendezvous = self
            try:
                work()
            finally:
                self._next.popleft().wake()

        turns: list[_Turn] = []
        for turn in (_Turn() for _ in range(n_threads)):
            try:
                threading.Thread(target=attend, args=(turn,), name="bergm-fit").start()
            except RuntimeError:  # a cluster may allow few threads, and XLA needs some
                for _ in range(len(turns) // 2):
                    turns.pop().wake()
                break
            turns.append(turn)
        if not turns:
            work()
        return turns.copy()

    def _let_run(self, turns: list[_Turn]) -> None:
        own = _Turn()
        self._next.extend([*turns, own])
        self._next.popleft().wake()
        own.wait()


def _answer(kind: _Kind, turns: list[_Turn], is_abandoned: Callable[[], bool]) -> None:
    """In as few batches as will not be mostly padding."""
    while turns:
        size = max(size for size in kind.sizes if size <= _MOST_PADDING * len(turns))
        batch, turns = turns[:size], turns[size:]
        try:
            if is_abandoned():
                raise Abandoned
            for turn, result in zip(batch, kind.run([turn.argument for turn in batch], size), strict=True):
                turn.result = result
            continue
        except BaseException as error:  # or the fits would wait for ever
            batch[0].error = error if size == 1 else None
        if size > 1:  # one fit may be at fault, or the device may lack memory for so many
            _answer(kind._replace(sizes=kind.sizes[: kind.sizes.index(size)]), batch, is_abandoned)
