"""What happens round each revolution of a transfer: maps of time against position, and the spiral in space."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.image import AxesImage
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from scipy.interpolate import PchipInterpolator

from ocp.astro.gauss import burns
from ocp.astro.gauss.equations import INCLINED
from ocp.astro.gauss.solution import GaussSolution
from ocp.statement import Array
from validation.plots import style
from validation.protocols import Panel

_TIMES, _PLACES = 480, 240
_COAST, _SHADOW = "#F2F2F2", "#30343F"
_TURNS, _POINTS_A_TURN = 36, 90


class _Grid:
    """The solution at even times and longitudes."""

    def __init__(self, solution: GaussSolution) -> None:
        self.solution, path = solution, solution.trajectory
        self.rows = np.flatnonzero(np.diff(path.time, append=np.inf) > 0)
        self.days = np.linspace(0, path.duration, _TIMES)
        self.longitudes = 2 * np.pi * (np.arange(_PLACES) + 0.5) / _PLACES
        self.states = self.between(path.states, self.days)
        self.frame = solution.setting.frame(self.states, self.days)

    def between(self, values: Array, days: Array) -> Array:
        return PchipInterpolator(self.solution.trajectory.time[self.rows], values[self.rows])(days)

    @cached_property
    def is_dark(self) -> Array:
        if not self.solution.transfer.eclipse:
            return np.zeros((_TIMES, _PLACES), bool)
        size = self.solution.transfer.earth.radius_km / self.states[:, 0]
        return _is_within(self.longitudes, *burns.true_shadow(self.frame.apse, self.frame.sun, size).T)

    @cached_property
    def throttle(self) -> Array:
        """The distance into the nearest burn is what is interpolated, so that the arcs' ends move smoothly."""
        count, (rows, first, last, throttle) = len(self.solution.trajectory.time), self.solution.burns.T
        level = np.zeros((count, _PLACES))
        np.maximum.at(level, rows.astype(int), throttle[:, None] * _is_within(self.longitudes, first, last))
        # A burn is carried on into the shadow that cuts it, or the shadow's motion would blur its end.
        is_dark = (
            _is_within(self.longitudes, *(self.solution.shadow + np.array([-0.05, 0.05])).T)
            & (level == 0)
            & self.solution.transfer.eclipse
        )
        is_on = (level > 0) | (is_dark & (_distance_to(level > 0) < _distance_to((level == 0) & ~is_dark)))
        inside = np.where(is_on, _distance_to(~is_on) - 0.5, 0.5 - _distance_to(is_on)).clip(-_PLACES / 6, _PLACES / 6)
        return (
            (self.between(inside, self.days) > 0)
            * self.between(np.where(level > 0, level, 1.0), self.days)
            * ~self.is_dark
        )

    @cached_property
    def angles(self) -> tuple[Array, Array]:
        """Pitch and yaw, in degrees, where the engine runs."""
        weights = self.between(self.solution.trajectory.controls[:, 1:], self.days)
        up, ahead, out = np.moveaxis(
            burns.at_points(self.frame.apse, weights, np.tile(self.longitudes, (_TIMES, 1)))[0], -1, 0
        )
        angles = np.degrees([np.arctan2(up, ahead), self.solution.setting.sense * np.arctan2(out, np.hypot(up, ahead))])
        pitch, yaw = np.where(self.throttle > 0.02, angles, np.nan)
        return pitch, yaw

    def show(self, panel: Axes, image: Array, **options: Any) -> AxesImage:
        drawn = panel.imshow(
            np.swapaxes(image, 0, 1), origin="lower", aspect="auto", extent=(0, self.days[-1], 0, 360), **options
        )
        panel.set_yticks(range(0, 361, 90))
        panel.grid(False)
        is_inclined = self.solution.chart == INCLINED
        style.label(
            panel,
            "Time (days)",
            "Angle from the node (deg)" if is_inclined else "True longitude (deg)",
        )
        return drawn


def _is_within(longitudes: Array, first: Array, last: Array) -> Array:
    return (longitudes - first[:, None]) % (2 * np.pi) < (last - first)[:, None]


def _distance_to(marks: Array) -> Array:
    """The distance round the orbit, in cells, for each row."""
    index, thrice = np.arange(3 * _PLACES), np.tile(marks, 3)
    behind, ahead = (
        index - np.maximum.accumulate(np.where(each, index, -_PLACES), axis=1) for each in (thrice, thrice[:, ::-1])
    )
    return np.minimum(behind, ahead[:, ::-1])[:, _PLACES : 2 * _PLACES]


def _arcs(grid: _Grid, panel: Axes) -> None:
    share = grid.throttle[..., None]
    image = share * to_rgb(style.ORANGE) + (1 - share) * np.array(to_rgb(_COAST))
    image[grid.is_dark] = to_rgb(_SHADOW)
    grid.show(panel, image.clip(0, 1))
    for name, colour in [
        ("thrust", style.ORANGE),
        ("coast", _COAST),
        *[("shadow", _SHADOW)] * bool(grid.is_dark.any()),
    ]:
        panel.fill([], [], facecolor=colour, edgecolor="0.6", linewidth=0.5, label=name)
    if (size := np.hypot(*grid.frame.apse.T)).max() > 0.02:
        apogee = np.where(size > 0.005, np.degrees(np.arctan2(*-grid.frame.apse.T[::-1])) % 360, np.nan)
        panel.plot(grid.days, style.broken_at_wraps(apogee, "_deg"), color=style.BLUE, linewidth=1, label="apogee")


def _steering(grid: _Grid, which: int, panel: Axes) -> None:
    title, limit, colours = [
        ("Pitch; 0: ahead, 90: up", 180, "twilight_shifted"),
        ("Yaw; 90: along the orbit's normal", 90, "PuOr_r"),
    ][which]
    panel.set_facecolor("0.75")
    drawn = grid.show(panel, grid.angles[which], cmap=colours, vmin=-limit, vmax=limit, interpolation="nearest")
    panel.set_title(f"{title} (deg). Grey: no thrust", fontsize=9)
    panel.figure.colorbar(drawn, ax=panel, ticks=np.linspace(-limit, limit, 5), pad=0.02, fraction=0.1).ax.tick_params(
        labelsize=8
    )


def _spiral(grid: _Grid, flat: Axes) -> None:
    solution, panel = grid.solution, style.in_three_dimensions(flat)
    turns = np.linspace(-1, _TURNS + 1, (_TURNS + 2) * _POINTS_A_TURN + 1)
    days = solution.duration * np.clip(turns / _TURNS, 0, 1)
    states, place = (
        grid.between(solution.trajectory.states, days),
        np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]),
    )
    frame = solution.setting.frame(states, days)
    points = (
        np.einsum("tij,tj->ti", frame.axes[:, :, :2], place)
        * (states[:, 0] / (1 + (frame.apse * place).sum(axis=1)))[:, None]
    )
    lines = Line3DCollection(
        np.stack([points[:-1], points[1:]], axis=1), array=days[1:], cmap="viridis", linewidths=0.6
    )
    panel.add_collection3d(lines)
    for rows, name, colour in ((turns <= 0, "departure", "black"), (turns >= _TURNS, "arrival", style.RED)):
        panel.plot(*points[rows].T, color=colour, linewidth=1.6, label=name)
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    globe = solution.transfer.earth.radius_km * np.array(
        [np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)]
    )
    panel.plot_surface(*globe, color=style.SKY, alpha=0.25, linewidth=0)
    style.label_space(panel, "km", frame.axes[[0, -1], :, 2])
    panel.figure.colorbar(lines, ax=panel, shrink=0.6, pad=0.1, label=f"Time (days), drawn in {_TURNS} turns")


def revolution_panels(solution: GaussSolution) -> dict[str, list[Panel]]:
    grid = _Grid(solution)
    return {
        "arcs": [partial(_arcs, grid)],
        "steering": [partial(_steering, grid, k) for k in (0, 1)],
        "spiral": [partial(_spiral, grid)],
    }
