"""Burns placed one after another in time, each as near to what is wanted as the rules allow."""

from __future__ import annotations

import math
from bisect import bisect
from typing import NamedTuple

import numpy as np

from ocp.astro.burn_rules import BurnRules
from ocp.statement import Array

_DELAYS = 8  # tried for a burn that the duty cycle cuts too short


class TimeLimits(NamedTuple):
    """The rules on the times of burns, in seconds. In any `window` the engine must be off for `rest`.

    Without a window, `duty_cycle` holds over the whole flight; with one, it is 1.
    """

    shortest: float
    longest: float
    gap: float
    window: float
    rest: float
    duty_cycle: float
    guard: float

    @classmethod
    def of(cls, rules: BurnRules, duty_cycle: float, guard: float) -> TimeLimits:
        """The rules made stricter by `guard` seconds, where they leave room for that."""
        window = rules.duty_window_s or 0.0
        longest = min(rules.max_burn_s or math.inf, duty_cycle * window or math.inf)
        inset = guard * min(1.0, (longest - rules.min_burn_s) / 2)
        rest = (1 - duty_cycle) * window + inset if window else 0.0
        shortest = max(rules.min_burn_s + inset, min(1 + guard, longest - inset))
        gap = max(rules.min_gap_s, 1.0) + guard
        return cls(shortest, longest - inset, gap, window, rest, 1.0 if window else duty_cycle, guard)

    def most_in(self, period: float) -> float:
        """The thrust that the window allows in each revolution, if all are alike; infinite if it spans much less."""
        if self.window < 0.8 * period:
            return math.inf
        (whole, part), most = divmod(self.window, period), self.window - self.rest
        return max((most - part) / whole if whole else 0.0, most / (whole + 1))

    def least_duration(self, burns: Array) -> float:
        """Of a flight that has these burns."""
        rested = np.diff(burns).sum() / self.duty_cycle + self.guard if self.duty_cycle < 1 else 0.0
        return float(max(burns.max(initial=0.0), rested))


class Daylight:
    """The spells between departure and `end` in which the engine may run, clear of the `shadows` by `guard`."""

    def __init__(self, shadows: Array, end: float, guard: float) -> None:
        spells = np.column_stack([np.append(0, shadows[:, 1] + guard), np.append(shadows[:, 0] - guard, end)])
        self.end, spells = end, spells.clip(0, end)
        self.spells = spells[spells[:, 1] > spells[:, 0]]
        self._starts, self._stops = self.spells.T.tolist()

    def pieces(self, start: float, stop: float) -> list[tuple[float, float]]:
        """The lit parts of an interval."""
        numbers = range(bisect(self._stops, start), bisect(self._starts, stop))
        parts = ((max(start, self._starts[each]), min(stop, self._stops[each])) for each in numbers)
        return [(first, last) for first, last in parts if last > first]

    def around(self, time: float) -> tuple[float, float]:
        """The spell that holds a lit time."""
        number = bisect(self._starts, time) - 1
        return self._starts[number], self._stops[number]


class Timeline:
    """The burns so far. They keep the limits."""

    def __init__(self, limits: TimeLimits) -> None:
        self.limits = limits
        self._starts: list[float] = []
        self._stops: list[float] = []
        self._burnt = [0.0]  # before each burn, and after the last

    @property
    def burns(self) -> Array:
        return np.column_stack([self._starts, self._stops])

    def add(self, start: float, length: float, earliest: float, latest: float) -> float:
        """Add a burn, moved or shortened as need be, and return its length. That is zero if there is no room."""
        limits = self.limits
        earliest = max(earliest, self._stops[-1] + limits.gap if self._stops else 0.0)
        length = min(max(length, limits.shortest), limits.longest)
        wanted_stop = min(max(start, earliest) + length, latest)
        for delay in range(_DELAYS + 1):
            stop = wanted_stop + (latest - wanted_stop) * (delay / _DELAYS) ** 3
            start = max(stop - length, earliest, self._rested_by(stop))
            if stop - start >= limits.shortest - 1e-6:
                self._starts.append(start)
                self._stops.append(stop)
                self._burnt.append(self._burnt[-1] + stop - start)
                return stop - start
        return 0.0

    def _rested_by(self, stop: float) -> float:
        """The earliest start that leaves enough rest in the window that ends at `stop`."""
        if not self.limits.window:
            return 0.0
        opening = stop - self.limits.window
        begun = bisect(self._starts, opening)
        before = self._burnt[begun] - (max(self._stops[begun - 1] - opening, 0) if begun else 0)
        return opening + self.limits.rest + self._burnt[-1] - before


def mended(burns: Array, limits: TimeLimits, daylight: Daylight) -> Array:
    """The burns, changed only where they break a limit or reach a shadow."""
    timeline, most = Timeline(limits), limits.duty_cycle * (daylight.end - limits.guard)
    if limits.duty_cycle < 1 and (burnt := np.diff(burns).sum()) > most:
        spare = (np.diff(burns) - limits.shortest).clip(1e-9)
        burns = burns + (burnt - most) * spare / spare.sum() * [0.5, -0.5]
    for burn in burns.tolist():
        for start, stop in daylight.pieces(*burn):
            if stop - start > limits.shortest / 2:
                dawn, dusk = daylight.around((start + stop) / 2)
                timeline.add(start, stop - start, dawn, min(dusk, stop + limits.shortest))
    return timeline.burns
