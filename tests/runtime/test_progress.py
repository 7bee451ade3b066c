"""The progress bar."""

import io
import sys
import threading

from bergm_jax.runtime import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.is_written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if text.strip():
            self.is_written.set()
        return super().write(text)


def test_a_bar_appears_while_its_count_stands_still_and_leaves_no_trace(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_SECONDS_UNSEEN", 0.01)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_TICKS", 0.01)
    before = set(threading.enumerate())
    with progress.bar(None, None, "Compiling") as meter:
        (ticker,) = (each for each in set(threading.enumerate()) - before if each.name == "bergm-progress")
        assert terminal.is_written.wait(60)
    ticker.join(60)
    *_, shown, wiped, _ = terminal.getvalue().split("\r")
    assert "Compiling" in shown and not wiped.strip()
    assert meter.n == 0 and not ticker.is_alive()
