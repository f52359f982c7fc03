"""The limits on one call's time and work, and its progress messages.

Solvers stop by *work*, which they count themselves, so that a slow machine finds the same answer. Its unit is about a
second of one core. A user's time limit goes by the clock.
"""

import logging
import math
import threading
import time
from collections.abc import Iterator, MutableSequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from ocp.errors import SolveError, TimeLimitError, checked_number

_FIRST_LINE_S, _BETWEEN_LINES_S = 5.0, 10.0
_GLANCE_S = 0.1

log = logging.getLogger("twinshot.progress")


@dataclass(eq=False)
class Budget:
    time_limit_s: float = math.inf
    work_done: float = 0.0
    most_work: float = math.inf  # where the attempt in hand must stop
    corrections: int = 0  # of the inertia, by IPOPT: each shows that the problem was not convex there
    doing: list[str] = field(default_factory=list)  # the attempts in hand, outermost first
    searches: dict[int, Any] = field(default_factory=dict)  # for first guesses, by the id of their problem
    is_quiet: bool = False  # where a progress bar speaks instead
    _started: float = field(default_factory=time.perf_counter)
    _paused_at: float | None = None
    _next_line: float = _FIRST_LINE_S
    _stop_flag: MutableSequence[int] = field(default_factory=lambda: [0])

    @property
    def seconds(self) -> float:
        """Since the call began, without the time spent on compiling and loading code."""
        return (self._paused_at or time.perf_counter()) - self._started

    @property
    def seconds_left(self) -> float:
        return self.time_limit_s - self.seconds

    def resume(self, time_limit_s: float, seconds_left: float) -> None:
        """Take up another process's time limit."""
        self.time_limit_s, self._started = time_limit_s, time.perf_counter() - (time_limit_s - seconds_left)

    def check(self, cause: SolveError | None = None, advice: str = "Allow more time.") -> None:
        """Raise if the time is up. A `cause` tells what had been tried."""
        if self.seconds_left <= 0:
            reason = f"The time limit of {self.time_limit_s:g} s was reached. {advice}"
            raise TimeLimitError(reason, cause.attempts if cause else (), cause.last if cause else None)

    @contextmanager
    def capped(self, work: float) -> Iterator[None]:
        """Allow at most `work` more within the block, for an attempt that has another to fall back on."""
        outer, self.most_work = self.most_work, min(self.most_work, self.work_done + work)
        try:
            yield
        finally:
            self.most_work = outer

    def stops(self, flag: Any) -> None:
        """Compiled code cannot read a clock, so `flag[0]` is set for it once the time is up."""
        self._stop_flag, flag[0] = flag, self.seconds_left <= 0

    def _glance(self) -> None:
        if self.seconds_left <= 0:
            self._stop_flag[0] = 1
        if self.seconds >= self._next_line and self.doing and not self.is_quiet:
            self._next_line = self.seconds + _BETWEEN_LINES_S
            log.warning("Still solving after %.0f s: %s.", self.seconds, ", ".join(self.doing[:]))


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)
running: list[Budget] = []
_watchers: list[threading.Thread] = []


def current() -> Budget:
    return _current.get() or Budget()


@contextmanager
def budget(time_limit_s: float | None = None, *, is_quiet: bool = False) -> Iterator[Budget]:
    """The budget of the outermost call, which those within it share."""
    limit = math.inf if time_limit_s is None else checked_number("The time limit (s)", time_limit_s, above=0)
    if outer := _current.get():
        yield outer
        return
    own = Budget(limit, is_quiet=is_quiet)
    token = _current.set(own)
    running.append(own)
    if not any(watcher.is_alive() for watcher in _watchers):
        _watchers[:] = [watcher := threading.Thread(target=_watch, daemon=True)]
        watcher.start()
    try:
        yield own
    finally:
        running.remove(own)
        own._stop_flag = [0]
        _current.reset(token)


def _watch() -> None:
    time.sleep(_GLANCE_S)
    while running:
        for each in running[:]:
            each._glance()
        time.sleep(_GLANCE_S)
    _watchers.clear()


@contextmanager
def preparation() -> Iterator[None]:
    """Stops the clock for what is done once and then cached: compiling and loading code."""
    own = current()
    is_outermost = own._paused_at is None
    own._paused_at = paused_at = own._paused_at or time.perf_counter()
    try:
        yield
    finally:
        if is_outermost:
            own._started, own._paused_at = own._started + time.perf_counter() - paused_at, None
