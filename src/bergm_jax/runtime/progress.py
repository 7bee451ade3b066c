"""A progress bar that appears only once a run turns out to be long."""

import functools
import sys
import threading
from typing import Any

_SECONDS_UNSEEN = 2.0
_SECONDS_BETWEEN_TICKS = 1.0


def bar(progress: bool | None, total: float | None, description: str) -> Any:
    """A tqdm bar. With `progress=None` it shows in terminals and notebooks, after two seconds."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return _ticking_bar()(
        total=total,
        desc=description,
        disable=not (is_watched if progress is None else progress),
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
