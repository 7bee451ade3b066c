"""A progress bar and a forecast of the time, which appear only once a run turns out to be long."""

import functools
import sys
import threading
import time
from typing import Any

from bergm_jax.errors import counted

_SECONDS_UNSEEN = 2.0
_SECONDS_BETWEEN_TICKS = 1.0
_LONG_SECONDS, _GROWTH = 60, 3
_ROUGH_ESS, _LEAST_DRAWS = 100, 250  # the effective networks that any fit takes


def is_shown(progress: bool | None) -> bool:
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return is_watched if progress is None else progress


def _duration(seconds: float) -> str:
    unit, size = ("hour", 3600) if seconds > 5400 else ("minute", 60) if seconds > 90 else ("second", 1)
    return counted(int(float(f"{seconds / size:.2g}") + 0.5), unit)


class Outlook:
    """Says how long a long fit will take, as soon as the mixing shows it, and again if that triples."""

    def __init__(self, progress: bool | None) -> None:
        self._progress = progress
        self._start: tuple[float, int] | None = None  # the clock and the proposals, once the loop is compiled
        self._said = _LONG_SECONDS / _GROWTH
        self.target_ess = 0.0

    def note(self, proposals: int) -> None:
        self._start = self._start or (time.monotonic(), proposals)

    def foresee(self, proposals: int, for_a_draw: float) -> None:
        """An effective posterior draw costs about as much as an effective network."""
        if self._start is None or proposals <= self._start[1] or not is_shown(self._progress):
            return
        each = (time.monotonic() - self._start[0]) / (proposals - self._start[1]) * for_a_draw
        if (seconds := each * self.target_ess) < _GROWTH * self._said:
            return
        self._said = seconds
        quicker = f"target_ess={_ROUGH_ESS} would take about {_duration(each * _LEAST_DRAWS)}. "
        _ticking_bar().write(
            f"This fit will take about {_duration(seconds)} more, as one effective network takes "
            f"{float(f'{for_a_draw:.2g}'):,.0f} proposals. {quicker * (self.target_ess > 2 * _LEAST_DRAWS)}"
            "With max_seconds= and checkpoint= it can stop and go on later. Smaller decays or fewer terms of "
            "dependence mix sooner.",
            sys.stderr,
        )


def bar(progress: bool | None, total: float | None, description: str) -> Any:
    """A tqdm bar. With `progress=None` it shows in terminals and notebooks, after two seconds."""
    return _ticking_bar()(
        total=total,
        desc=description,
        disable=not is_shown(progress),
        delay=_SECONDS_UNSEEN if progress is None else 0,
        leave=False,
        miniters=0,
        smoothing=0,  # ticks would cut short the intervals of a moving average
        unit_scale=total is None,
        unit=" proposals" if total is None else "it",
    )


@functools.cache
def _ticking_bar() -> Any:
    from tqdm import tqdm

    class TickingBar(tqdm):
        """It appears, and its clock runs, even while compiling or a long block holds up the count."""

        def __init__(self, **options: Any) -> None:
            self._is_closed, self._turn = threading.Event(), threading.RLock()
            super().__init__(**options)
            if not self.disable:
                threading.Thread(target=self._tick, name="bergm-progress", daemon=True).start()

        def _tick(self) -> None:
            while not self._is_closed.wait(_SECONDS_BETWEEN_TICKS):
                self.update(0)

        def update(self, n: float | None = 1) -> bool | None:
            with self._turn:
                return super().update(n)

        def close(self) -> None:
            self._is_closed.set()
            with self._turn:
                super().close()

        def __del__(self) -> None:
            """Its job closes it. One that Ctrl-C left half made cannot be closed."""

    return TickingBar
