"""How far a command has come, on standard error: a bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ocp import budget

FIRST_BAR_S, FIRST_LINE_S, BETWEEN_LINES_S = 1.0, 5.0, 10.0
_BETWEEN_LINES_SHARE = 0.05  # of the time so far, so that a run of hours leaves a short log
_GLANCE_S = 0.2


class _Meter(threading.Thread):
    """It has a thread of its own, so that it goes on while one long step runs."""

    def __init__(self, command: str) -> None:
        super().__init__(daemon=True)
        self.command, self.step = command, ""
        self.count: tuple[int, int, str] | None = None  # done, in all, and of what
        self.is_over, self._since = threading.Event(), time.perf_counter()

    def _line(self) -> str:
        doing = []
        for each in budget.running[:1]:
            each.is_quiet, doing = True, each.doing[:]  # its own lines would say the same
        counted = "{:,} of {:,} {}".format(*self.count) if self.count else ""
        said = "; ".join(filter(None, (counted, self.step, ", ".join(dict.fromkeys(doing)))))
        minutes, seconds = divmod(int(time.perf_counter() - self._since), 60)
        return f"[{minutes}:{seconds:02}] {self.command}: {said or 'working'}"

    def run(self) -> None:
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            self._draw()
        else:
            self._log()

    def _log(self) -> None:
        due = FIRST_LINE_S
        while not self.is_over.wait(_GLANCE_S):
            line, seconds = self._line(), time.perf_counter() - self._since
            if seconds >= due:
                sys.stderr.write(f"{line}\n")
                due = seconds + max(BETWEEN_LINES_S, _BETWEEN_LINES_SHARE * seconds)

    def _draw(self) -> None:
        # Imported at once: a command may fork later, and its child must not inherit an import that is under way.
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self.is_over.wait(FIRST_BAR_S):
            return
        # What else goes to standard error is printed above the bar.
        console = Console(stderr=True, soft_wrap=True)
        with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
            while not self.is_over.wait(_GLANCE_S):
                done, total, _ = self.count or (0, None, "")
                words, row = Text(self._line(), no_wrap=True), Table.grid(padding=(0, 1))
                words.truncate(max(console.width - 24, 1), overflow="ellipsis")  # an echoed ^C must not wrap the line
                row.add_row(ProgressBar(total, done, width=20), words)
                live.update(row, refresh=True)


_meter = _Meter("")


@contextmanager
def shown(command: str) -> Iterator[None]:
    """Show the time taken, any count, and the attempt that a solver has in hand. A quick command shows nothing."""
    global _meter
    _meter = _Meter(command)
    _meter.start()
    try:
        yield
    finally:
        finish()


def finish() -> None:
    """Take the bar away for good, as a result is about to be printed."""
    _meter.is_over.set()
    if _meter.is_alive():
        _meter.join()


@contextmanager
def counting(things: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total)."""

    def count(done: int, total: int) -> None:
        _meter.count = done, total, things

    try:
        yield count
    finally:
        _meter.count = None


def now_at(step: str) -> None:
    """Name a step that has no count."""
    _meter.step = step
