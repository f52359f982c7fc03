"""A plan's figures, and the table of its rules."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.astro.transfers.transfer import wrap_deg
from ocp.statement import Array
from validation.missions.plan.penumbra import path_of, penumbra_passes
from validation.missions.plan.rules import Rule, RuleCheck
from validation.plots.style import BLUE, GREEN, GREY, ORANGE, RED, THRUST_SHADE, label, new_figure, shared_legend
from validation.report import ReportTable

_DAYS = "Time (days)"
_AXES = {"s": "Seconds", "deg/s": "Degrees a second", "": "Share of the time"}
_SHADOW = {"color": "0.78", "linewidth": 0}
_CLOSE_REVOLUTIONS = 3
_LEAST_TILT = np.sin(np.radians(2))  # nearer the equator, the node is no steady mark
_LAST_SHARE = 0.1  # of the flight, in the close-up of the arrival


def rules_table(checks: Sequence[RuleCheck]) -> ReportTable:
    def amount(value: float | None, rule: Rule) -> str:
        return "none" if value is None else f"{value:.7g} {rule.unit}".strip()

    def row(check: RuleCheck) -> list[str]:
        side = "" if check.limit is None else "at least " if check.rule.is_lower_limit else "at most "
        where = ""
        if check.time_s is not None and check.rule != Rule.DUTY_IN_FLIGHT:
            burn = "before burn" if check.rule in (Rule.MIN_GAP, Rule.TURN_IN_GAP) else "burn"
            where = f"{burn} {check.burn}, day {check.time_s / SECONDS_PER_DAY:.2f}"
        holds = f"not checked: {check.reason}" if check.reason else "yes" if check.passed else "NO"
        worst = "" if check.reason else amount(check.worst, check.rule)
        return [check.rule.capitalize(), side + amount(check.limit, check.rule), worst, where, holds]

    return ReportTable(["Rule", "Limit", "Worst", "Where", "Holds"], [*map(row, checks)], (0, 3, 4), "Burn rules")


def rules_figure(checks: Sequence[RuleCheck]) -> Figure:
    """A panel for each rule, with every value against the limit."""
    kept = sum(check.passed for check in checks)
    figure, panels = new_figure(f"Burn rules: {kept} of {len(checks)} hold", len(checks), size=(5.2, 2.6))
    last_day = max(check.times_s.max(initial=1) for check in checks) / SECONDS_PER_DAY
    for panel, check in zip(panels, checks, strict=True):
        label(panel, _DAYS * (panel in panels[-2:]), _AXES[check.rule.unit])
        panel.set_title(check.rule.capitalize(), fontsize=10, color="black" if check.passed else RED)
        panel.ticklabel_format(style="plain")
        panel.set_xlim(-0.02 * last_day, 1.02 * last_day)
        if check.limit is not None:
            panel.axhline(check.limit, color=GREY, linestyle="--", linewidth=1, label="limit")
        if check.worst is None or check.time_s is None:
            words = "not checked" if check.reason else "nothing comes under this rule"
            panel.text(0.5, 0.75, words, transform=panel.transAxes, ha="center", color=GREY)
            continue
        days, is_finite = check.times_s / SECONDS_PER_DAY, np.isfinite(check.values)
        panel.plot(days, check.values, ".", color=BLUE, markersize=2 if len(days) > 300 else 4)
        worst: dict[str, Any] = {"marker": "o", "mfc": "none", "ls": "", "color": GREEN if check.passed else RED}
        worst["label"] = "worst, within its limit" if check.passed else "worst, beyond its limit"
        if is_finite.all():
            panel.plot(check.time_s / SECONDS_PER_DAY, check.worst, **worst)
        else:  # an instant turn is off any scale
            panel.plot(check.time_s / SECONDS_PER_DAY, 1, transform=panel.get_xaxis_transform(), clip_on=False, **worst)
        # Far values would crowd those near the limit against the axis.
        near = max(check.limit or 0, check.values.min(), 1)
        if check.rule.unit == "s" and check.values.max() > 30 * near:
            least = np.floor(np.log10(near))
            panel.set_yscale("symlog", linthresh=10**least, linscale=1.5)
            decades = 10 ** np.arange(least, 10, 1 + (check.values.max() > 1e4 * near))
            low, high = panel.get_ylim()
            panel.set_yticks([tick for tick in (*-decades, 0, *decades) if low <= tick <= high])
    shared_legend(figure)
    return figure


def timeline_figure(burns: pd.DataFrame, steering: pd.DataFrame, flight: Ephemeris, earth: Earth = EARTH) -> Figure:
    """A column for each revolution, with its burns and its shadow; and the steering in a few revolutions midway."""
    figure, (whole, close) = new_figure(f"{len(burns):,} burn(s)", 2, columns=1, size=(10.4, 3.4))
    if len(flight) < 2:
        return figure
    spans, shadows = burns[["start_s", "stop_s"]].to_numpy(float), penumbra_passes(flight, earth)
    edges, mark = _revolutions(flight)
    unit, unit_s = ("h", 3600) if np.diff(edges).max() > 5 * 3600 else ("min", 60)
    _draw_by_revolution(whole, shadows, edges, unit_s, label="shadow", **_SHADOW)
    _draw_by_revolution(whole, spans, edges, unit_s, label="burn", color=ORANGE, linewidth=0)
    whole.set(xlim=edges[[0, -1]] / SECONDS_PER_DAY, ylim=(0, np.diff(edges).max() / unit_s))
    label(whole, _DAYS, f"Time since {mark} ({unit})")

    middle = np.searchsorted(edges, spans[len(spans) // 2, 0] if len(spans) else 0, side="right") - 1
    first = max(min(middle - 1, len(edges) - 1 - _CLOSE_REVOLUTIONS), 0)
    start, stop = edges[first], edges[min(first + _CLOSE_REVOLUTIONS, len(edges) - 1)]
    for shown, style in ((shadows, _SHADOW), (spans, THRUST_SHADE | {"alpha": 0.25})):
        for span in shown[(shown[:, 1] > start) & (shown[:, 0] < stop)]:
            close.axvspan(*(span - start) / unit_s, **style)
    near = steering[steering["burn"].isin(burns["burn"][(spans[:, 1] > start) & (spans[:, 0] < stop)])]
    breaks = np.flatnonzero(np.diff(near["burn"])) + 1
    times = np.insert((near["time_s"].to_numpy(float) - start) / unit_s, breaks, np.nan)
    for name, colour in (("radial", GREEN), ("transverse", BLUE), ("normal", RED)):
        close.plot(times, np.insert(near[name].to_numpy(float), breaks, np.nan), color=colour, label=name)
    close.set(xlim=(0, (stop - start) / unit_s), ylim=(-1.05, 1.05))
    label(close, f"Time since day {start / SECONDS_PER_DAY:z.3f} ({unit})", "Direction of the thrust")
    shared_legend(figure)
    return figure


def _revolutions(flight: Ephemeris) -> tuple[Array, str]:
    """The times that part the revolutions, from before the departure to after the arrival; and what marks them."""
    seconds, normals = flight.instants - flight.instants[0], np.cross(flight.states[:, :3], flight.states[:, 3:])
    is_tilted = (np.hypot(*normals.T[:2]) > _LEAST_TILT * np.linalg.norm(normals, axis=1)).all()
    height = flight.states[:, 2] if is_tilted else flight.states[:, 1] * np.sign(normals[:, 2])
    steps = np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))
    if len(steps) < 2:
        return seconds[[0, -1]], "departure"
    edges = seconds[steps] - height[steps] * np.diff(seconds)[steps] / np.diff(height)[steps]
    before, after = min(2 * edges[0] - edges[1], 0), max(2 * edges[-1] - edges[-2], seconds[-1])
    return np.concatenate([[before], edges, [after]]), "the ascending node" if is_tilted else "right ascension 0°"


def _draw_by_revolution(panel: Axes, spans: Array, edges: Array, unit_s: float, **style: Any) -> None:
    cuts = np.union1d(spans, edges)
    is_within = np.searchsorted(spans.ravel(), (cuts[1:] + cuts[:-1]) / 2) % 2 == 1
    first, last = cuts[:-1][is_within], cuts[1:][is_within]
    columns = (np.searchsorted(edges, first, side="right") - 1).clip(0, len(edges) - 2)
    days = edges[columns[:, None] + [0, 1, 1, 0]] / SECONDS_PER_DAY
    heights = (np.column_stack([first, first, last, last]) - edges[columns, None]) / unit_s
    if len(days):  # smoothed edges would draw a stripe between the columns
        panel.add_collection(PolyCollection(list(np.stack([days, heights], axis=2)), antialiased=False, **style))


def distance_figure(flight: Ephemeris, target: Ephemeris) -> Figure:
    """The distance to the target, for as long as both ephemerides last."""
    seconds = flight.instants - target.instants[0]
    is_shared = (seconds > -1e-3) & (seconds < target.duration_days * SECONDS_PER_DAY + 1e-3)
    distances = np.linalg.norm(flight.states[is_shared, :3] - path_of(target)(seconds[is_shared]), axis=1)
    days = (flight.instants[is_shared] - flight.instants[0]) / SECONDS_PER_DAY
    title = f"The flight ends {distances[-1]:,.3f} km from its target"
    figure = _to_go_figure(title, days, np.maximum(distances, 1e-3), "Distance to go (km)")
    for panel in figure.axes:
        panel.set_yscale("log")
    return figure


def longitude_figure(flight: Ephemeris, longitude_deg: float) -> Figure:
    """How far east the spacecraft has yet to go, to be over `longitude_deg`. It counts whole turns too."""
    seconds, arrival = flight.instants - flight.instants[0], flight.instants[-1]
    x, y = frames.rotated(frames.rotation_to(frames.OF_DATE, arrival), flight.states).T[:2]
    greenwich = frames.sidereal_angle(arrival) + EARTH.spin_rad_s * (seconds - seconds[-1])
    to_go = longitude_deg - np.degrees(np.unwrap(np.arctan2(y, x)) - greenwich)
    to_go += wrap_deg(to_go[-1]) - to_go[-1]
    title = f"The flight ends {abs(to_go[-1]):.3f}° from the longitude {longitude_deg:g}° E"
    return _to_go_figure(title, seconds / SECONDS_PER_DAY, to_go, "Longitude to go, eastward (deg)")


def _to_go_figure(title: str, days: Array, values: Array, name: str) -> Figure:
    figure, panels = new_figure(title, 2)
    for panel, share, heading in zip(panels, (1, _LAST_SHARE), ("The whole flight", "Its last tenth"), strict=True):
        is_shown = days >= (1 - share) * days[-1]
        panel.plot(days[is_shown], values[is_shown], color=BLUE, linewidth=1)
        panel.plot(days[-1], values[-1], "o", color=BLUE, markersize=4)
        panel.set_title(heading, fontsize=10)
        label(panel, _DAYS, name)
    return figure
