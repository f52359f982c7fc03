"""The burn rules, checked on a plan as it is written. Nothing here is shared with the code that makes a plan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
import pandas as pd

from ocp.astro.burn_rules import BurnRules
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.astro.transfers.transfer import Transfer
from ocp.statement import Array
from validation.checks.check import CheckStatus
from validation.missions.plan.penumbra import angles_between, interpolation_error_s, penumbra_passes

_TICKS = 1e6  # in a second. Times are written to the microsecond, and as whole ticks they add up exactly.
_SAME_TICKS = 2  # between one time as it is rounded in two columns
_CROSSING_ERROR_S = 0.05


class Rule(StrEnum):
    """A rule that a plan's burns must keep. The values are the names that users see."""

    MIN_BURN = "shortest burn"
    MAX_BURN = "longest burn"
    MIN_GAP = "shortest gap"
    DUTY_IN_WINDOW = "duty cycle in any window"
    DUTY_IN_FLIGHT = "duty cycle over the whole flight"
    TURN_IN_BURN = "turn rate within burns"
    TURN_IN_GAP = "turn rate between burns"
    SHADOW_MARGIN = "margin from the penumbra"

    __repr__ = str.__repr__

    @property
    def is_lower_limit(self) -> bool:
        return self in (Rule.MIN_BURN, Rule.MIN_GAP, Rule.SHADOW_MARGIN)

    @property
    def unit(self) -> str:
        if self in (Rule.DUTY_IN_WINDOW, Rule.DUTY_IN_FLIGHT):
            return ""
        return "deg/s" if self in (Rule.TURN_IN_BURN, Rule.TURN_IN_GAP) else "s"


@dataclass(frozen=True)
class RuleCheck:
    """One rule, checked on a plan. A rule that could not be checked has not passed.

    Attributes
    ----------
    rule
        What was checked, such as "shortest burn". Its `unit` is that of `limit`, `worst` and `values`.
    limit
        The rule's limit, or None if none was set.
    worst
        The plan's worst value. None if it could not be checked, or if nothing comes under the rule, as when there
        is no gap or no shadow.
    burn
        The number of the burn where that is. A gap counts to the burn after it, and a window to its first burn.
    time_s
        When that is, in seconds from departure. For a burn, a gap or a window, this is its start.
    reason
        Why the rule could not be checked; empty if it was.
    times_s, values
        Every value that was checked, and when it occurs.
    """

    rule: Rule
    limit: float | None
    worst: float | None = None
    burn: int | None = None
    time_s: float | None = None
    reason: str = ""
    times_s: Array = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)
    values: Array = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)

    @property
    def passed(self) -> bool:
        """Whether the rule was checked, and holds with no tolerance."""
        if self.limit is None or self.worst is None:
            return not self.reason
        return self.worst >= self.limit if self.rule.is_lower_limit else self.worst <= self.limit

    @property
    def status(self) -> CheckStatus:
        """One of "pass", "fail" and "untested"."""
        return CheckStatus.PASS if self.passed else CheckStatus.UNTESTED if self.reason else CheckStatus.FAIL


class _UnreadableError(Exception):
    """What is written does not allow a rule to be checked. The text completes "because ..."."""


_Measured = tuple[Array, Array, Array]  # the values; their times in ticks; the rows of their burns


def check_rules(
    burns: pd.DataFrame, steering: pd.DataFrame, ephemeris: Ephemeris, rules: BurnRules, transfer: Transfer
) -> list[RuleCheck]:
    """Check burns.csv, steering.csv and the flight's ephemeris, whose first state is the departure.

    The `transfer` gives only the duty cycle, the Earth's constants, and whether there are eclipses.
    """
    duty_cycle, window_s = transfer.spacecraft.duty_cycle, rules.duty_window_s
    try:
        spans, fault = _spans(burns, ephemeris), ""
    except _UnreadableError as error:
        spans, fault = np.zeros((0, 2)), str(error)
    starts, stops, rows = *spans.T, np.arange(len(spans))

    def check(rule: Rule, limit: float | None, measure: Callable[[], _Measured]) -> RuleCheck:
        if fault:
            return RuleCheck(rule, limit, reason=fault)
        try:
            values, ticks, places = measure()
        except _UnreadableError as error:
            return RuleCheck(rule, limit, reason=str(error))
        if not len(values):
            return RuleCheck(rule, limit)
        worst, seconds = values.argmin() if rule.is_lower_limit else values.argmax(), ticks / _TICKS
        burn = int(burns["burn"].iloc[places[worst]])
        return RuleCheck(rule, limit, float(values[worst]), burn, float(seconds[worst]), "", seconds, values)

    def lengths() -> _Measured:
        return (stops - starts) / _TICKS, starts, rows

    def samples() -> tuple[Array, Array, Array]:
        return _samples(steering, burns, spans, ephemeris)

    checks = [
        check(Rule.MIN_BURN, rules.min_burn_s, lengths),
        check(Rule.MAX_BURN, rules.max_burn_s, lengths),
        check(Rule.MIN_GAP, rules.min_gap_s, lambda: ((starts[1:] - stops[:-1]) / _TICKS, stops[:-1], rows[1:])),
    ]
    if window_s is not None:
        checks.append(check(Rule.DUTY_IN_WINDOW, duty_cycle, lambda: _duty_in_windows(spans, window_s)))
    elif duty_cycle < 1:
        checks.append(check(Rule.DUTY_IN_FLIGHT, duty_cycle, lambda: _duty_in_flight(spans, ephemeris)))
    checks.append(check(Rule.TURN_IN_BURN, rules.max_turn_rate_deg_s, lambda: _turns_in_burns(*samples())))
    checks.append(check(Rule.TURN_IN_GAP, rules.max_turn_rate_deg_s, lambda: _turns_in_gaps(*samples())))
    if transfer.eclipse:
        margin_s = rules.shadow_margin_s
        checks.append(check(Rule.SHADOW_MARGIN, margin_s, lambda: _margins(spans, ephemeris, transfer.earth, margin_s)))
    return checks


def _numbers(table: pd.DataFrame, name: str, *columns: str) -> Array:
    if missing := [column for column in columns if column not in table]:
        raise _UnreadableError(f"the {name} table has no column {missing[0]}")
    numbers = table[list(columns)].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if len(bad := np.argwhere(~np.isfinite(numbers))):
        raise _UnreadableError(f"row {bad[0, 0] + 1} of the {name} table has no number for {columns[bad[0, 1]]}")
    return numbers


def _ticks(table: pd.DataFrame, name: str, column: str, ephemeris: Ephemeris) -> Array:
    """A time is written both in seconds and in UTC. Either may be flown, so they must agree."""
    seconds = _numbers(table, name, f"{column}_s")[:, 0]
    dates = pd.to_datetime(table.get(f"{column}_utc", pd.Series([""])), format="ISO8601", utc=True, errors="coerce")
    if len(table) and dates.isna().any():
        raise _UnreadableError(f"row {dates.isna().argmax() + 1} of the {name} table has no date for {column}_utc")
    instants = frames.instants((dates - frames.J2000).dt.total_seconds().to_numpy()[: len(table)])
    if (differs := np.abs(instants - ephemeris.instants[0] - seconds) * _TICKS > _SAME_TICKS).any():
        raise _UnreadableError(
            f"in row {differs.argmax() + 1} of the {name} table, {column}_utc is not {column}_s after the "
            "ephemeris's first state"
        )
    return np.round(seconds * _TICKS)


def _spans(burns: pd.DataFrame, ephemeris: Ephemeris) -> Array:
    """Each burn's start and stop, in ticks."""
    numbers = _numbers(burns, "burns", "burn")[:, 0]
    spans = np.column_stack([_ticks(burns, "burns", side, ephemeris) for side in ("start", "stop")])
    if (is_back := np.diff(spans.ravel()) < 0).any():
        raise _UnreadableError(f"time runs backwards at burn {numbers[(is_back.argmax() + 1) // 2]:.0f}")
    last = ephemeris.duration_days * SECONDS_PER_DAY * _TICKS
    if len(spans) and (spans[0, 0] < 0 or spans[-1, 1] > last + _SAME_TICKS):
        raise _UnreadableError("the ephemeris does not cover all the burns")
    return spans


def _samples(
    steering: pd.DataFrame, burns: pd.DataFrame, spans: Array, ephemeris: Ephemeris
) -> tuple[Array, Array, Array]:
    """The steering's directions, their times in ticks, and the rows of their burns."""
    numbers = _numbers(steering, "steering", "burn", "radial", "transverse", "normal")
    ticks, directions = _ticks(steering, "steering", "time", ephemeris), numbers[:, 1:]
    if "frame" not in steering or (steering["frame"] != "RTN").any():
        raise _UnreadableError("the steering is not all in the RTN frame")
    firsts = np.flatnonzero(np.diff(numbers[:, 0], prepend=np.nan))
    if not np.array_equal(numbers[firsts, 0], _numbers(burns, "burns", "burn")[:, 0]):
        raise _UnreadableError("the steering table and the burns table do not list the same burns")
    counts = np.diff(firsts, append=len(ticks))
    rows = np.repeat(np.arange(len(spans)), counts)
    is_bad = (np.abs(ticks[np.column_stack([firsts, firsts + counts - 1])] - spans) > _SAME_TICKS).any(axis=1)
    is_bad[rows[1:][np.diff(ticks) < 0]] = True
    if is_bad.any():
        burn = burns["burn"].iloc[is_bad.argmax()]
        raise _UnreadableError(f"the steering of burn {burn} does not run from its start to its stop")
    if not (has_length := directions.any(axis=1)).all():
        raise _UnreadableError(f"row {has_length.argmin() + 1} of the steering table has no direction")
    return directions, ticks, rows


def _duty_in_windows(spans: Array, window_s: float) -> _Measured:
    """The share of each window that starts with a burn.

    No other holds more: one that starts in a gap loses nothing by sliding on to the next burn, and one that starts
    within a burn loses nothing by sliding back to that burn's start.
    """
    starts, lengths, window = spans[:, 0], spans[:, 1] - spans[:, 0], window_s * _TICKS
    earlier = np.cumsum(lengths) - lengths
    last = np.searchsorted(starts, starts + window, side="right") - 1
    burnt = earlier[last] - earlier + np.minimum(lengths[last], window - (starts[last] - starts))
    return burnt / window, starts, np.arange(len(spans))


def _duty_in_flight(spans: Array, ephemeris: Ephemeris) -> _Measured:
    flight = max(ephemeris.duration_days * SECONDS_PER_DAY * _TICKS, 1)
    return np.array([np.diff(spans).sum() / flight])[: len(spans)], np.zeros(1), np.zeros(1, int)


def _rates_deg_s(angles: Array, ticks: Array) -> Array:
    """A turn that takes no time is infinitely fast."""
    return np.divide(np.degrees(angles) * _TICKS, ticks, out=np.where(angles > 0, np.inf, 0.0), where=ticks > 0)


def _turns_in_burns(directions: Array, ticks: Array, rows: Array) -> _Measured:
    """The fastest turn in each burn.

    From a to b, the interpolated vector d turns at |a × b| / |d|² for each step, so fastest where it is shortest.
    """
    steps = np.flatnonzero(np.diff(rows) == 0)
    first, change, lengths = directions[steps], np.diff(directions, axis=0)[steps], np.diff(ticks)[steps]
    share = np.clip(-np.sum(first * change, axis=1) / (np.sum(change**2, axis=1) + 1e-300), 0, 1)
    least = np.sum((first + share[:, None] * change) ** 2, axis=1)
    swept = np.linalg.norm(np.cross(first, change), axis=1)
    is_clear_of_zero = least > 1e-24 * np.sum(change**2, axis=1)  # else the thrust reverses at once
    rates = _rates_deg_s(np.divide(swept, least, out=np.full(len(steps), np.inf), where=is_clear_of_zero), lengths)
    fastest = pd.Series(rates).groupby(rows[steps]).idxmax().to_numpy(int)
    return rates[fastest], (ticks[steps] + share * lengths)[fastest], rows[steps][fastest]


def _turns_in_gaps(directions: Array, ticks: Array, rows: Array) -> _Measured:
    """The steady rate that turns the shortest way from the end of one burn to the start of the next."""
    gaps = np.flatnonzero(np.diff(rows))
    angles = angles_between(directions[gaps], directions[gaps + 1])
    return _rates_deg_s(angles, np.diff(ticks)[gaps]), ticks[gaps], rows[gaps + 1]


def _margins(spans: Array, ephemeris: Ephemeris, earth: Earth, margin_s: float) -> _Measured:
    """The time from each burn to the nearest pass of the penumbra. Under zero, it is the shift to clear it."""
    if not len(spans):
        return np.zeros(0), np.zeros(0), np.zeros(0, int)
    if len(ephemeris) < 2 or interpolation_error_s(ephemeris) > _CROSSING_ERROR_S:
        raise _UnreadableError("the ephemeris cannot be interpolated well enough to time the shadow")
    starts, stops = spans.T / _TICKS
    beyond = np.maximum([margin_s - starts[0], stops[-1] + margin_s - ephemeris.duration_days * SECONDS_PER_DAY], 0)
    if beyond.max() > SECONDS_PER_DAY:
        raise _UnreadableError("the margin reaches more than a day beyond the ephemeris")
    passes = np.vstack([[-np.inf, -np.inf], penumbra_passes(ephemeris, earth, *beyond), [np.inf, np.inf]])
    # The nearest is the last to begin before the burn's middle, or the one after that.
    near = passes[np.searchsorted(passes[:, 0], (starts + stops) / 2) - np.array([[1], [0]])]
    margins = np.maximum(starts - near[..., 1], near[..., 0] - stops).min(axis=0)
    rows = np.flatnonzero(np.isfinite(margins))
    return margins[rows], spans[rows, 0], rows
