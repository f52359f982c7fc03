"""Solutions of one problem, overlaid."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.solution import Solution
from ocp.statement import Array
from validation.plots import style
from validation.protocols import Panel, Presenter, Quantity


def history_of(columns: Mapping[str, Array], quantity: Quantity) -> Array:
    """The values to plot: NaN where an angle is undefined, and no line across a jump of 360°."""
    values = columns[quantity.column]
    if quantity.needs_thrust:
        return style.broken_at_wraps(np.where(columns["throttle"] > 1e-4, values, np.nan), quantity.column)
    if quantity.column in ("argp_deg", "raan_deg"):  # a circle has no perigee, and the equator no node
        size = (
            columns["eccentricity"] if quantity.column == "argp_deg" else np.sin(np.radians(columns["inclination_deg"]))
        )
        return np.where(size > 1e-2 * size.max() + 1e-7, np.unwrap(values, period=360), np.nan)
    return values


def is_comparable(solution: Solution, best: Solution, quantity: Quantity) -> bool:
    """Whether the quantity means the same in both solutions; another model's costates and controls do not."""
    return type(solution) is type(best) or not quantity.column.startswith(("costate_", "throttle", "hamiltonian"))


class _Overlay:
    """The solutions, most exact last, so that it is drawn on top and its arcs are the shaded ones."""

    def __init__(self, solutions: Sequence[Solution], presenter: Presenter) -> None:
        self.solutions = sorted(solutions, key=lambda solution: list(style.METHOD_STYLES).index(solution.method))
        self.columns = [solution.columns() for solution in self.solutions]
        self.best = self.solutions[-1]
        self.presenter = presenter

    def history(self, quantity: Quantity, panel: Axes) -> None:
        for solution, columns in zip(self.solutions, self.columns, strict=True):
            if quantity.components and quantity.column in columns:
                shades = colormaps["viridis"](np.linspace(0, 0.9, len(quantity.components)))
                for name, shade in zip(quantity.components, shades, strict=True):
                    own: dict[str, Any] = style.METHOD_STYLES[solution.method] | {"color": shade, "linewidth": 0.8}
                    panel.plot(columns["time"], columns[name], **own)
            elif quantity.column in columns and is_comparable(solution, self.best, quantity):
                values = history_of(columns, quantity)
                panel.plot(columns["time"], values, label=solution.method, **style.METHOD_STYLES[solution.method])
        self._shade(panel)
        style.label(panel, self.presenter.time_label, quantity.label)
        low, high = panel.get_ylim()
        share = 0.01 if quantity.column.startswith("costate_") else 1e-6
        least = max(share * max(abs(low), abs(high)), quantity.least_range)
        if high - low < 2 * least:  # or round-off fills the panel
            panel.set_ylim((low + high) / 2 - least, (low + high) / 2 + least)
        if quantity.column.startswith("switching_"):
            panel.axhline(0, color="black", linewidth=0.6)
        if quantity.column == "throttle":
            panel.set_ylim(-0.05, 1.05)
        if quantity.floor is not None and quantity.floor > low - 0.2 * (high - low):
            panel.axhline(quantity.floor, color="black", linewidth=0.8, linestyle=":", label="floor")
        if quantity.ceiling is not None and quantity.ceiling < high + 0.2 * (high - low):
            panel.axhline(quantity.ceiling, color="black", linewidth=0.8, linestyle="-.", label="ceiling")

    def _shade(self, panel: Axes) -> None:
        for before, arc in itertools.pairwise(self.best.arcs):
            if arc.phase != before.phase:
                panel.axvline(arc.start, color="grey", linewidth=0.6, linestyle="--", label="next phase")
        for arc in self.best.arcs:
            if arc.controls.get("throttle", arc.controls.get("thrust", "lower")) != "lower":
                panel.axvspan(arc.start, arc.end, label="thrust on", **style.THRUST_SHADE)
            if arc.controls.get("area_m2", "lower") != "lower":
                panel.axvspan(arc.start, arc.end, label="sail open", **style.SAIL_SHADE)

    def difference(self, attribute: str, name: str, panel: Axes) -> None:
        reference = getattr(self.best, attribute)
        others = self.solutions[:-1]
        percents = [100 * (getattr(other, attribute) / reference - 1) if reference else 0.0 for other in others]
        bars = panel.bar(
            [other.method.replace("direct-", "direct\n").replace("-mass", "\nwith mass") for other in others],
            percents,
            color=[style.METHOD_STYLES[other.method]["color"] for other in others],
        )
        panel.bar_label(bars, [f"{percent:+.3g}" if percent else "0" for percent in percents], fontsize=9, padding=2)
        panel.tick_params(axis="x", labelsize=8)
        panel.axhline(0, color="black", linewidth=0.6)
        panel.use_sticky_edges = False
        panel.margins(y=0.15)
        style.label(panel, "", f"{name} against {self.best.method} (%)")

    def groups(self) -> dict[str, list[Panel]]:
        groups: dict[str, list[Panel]] = {
            name: [partial(self.history, each) for each in members if each.column in self.columns[-1]]
            for name, members in self.presenter.quantities(self.best).items()
        }
        groups |= self.presenter.panels(self.best)
        if len(self.solutions) > 1:
            groups["differences"] = [partial(self.difference, *each) for each in self.presenter.differences.items()]
        return {name: panels for name, panels in groups.items() if panels}

    def figure(self, panels: list[Panel], columns: int, **options: Any) -> Figure:
        figure, axes = style.new_figure(self.presenter.title(self.best), len(panels), columns, **options)
        for draw, panel in zip(panels, axes, strict=True):
            draw(panel)
        style.shared_legend(figure)
        return figure


def overview_figure(solutions: Sequence[Solution], presenter: Presenter) -> Figure:
    """Every panel in one figure."""
    overlay = _Overlay(solutions, presenter)
    panels = [panel for group in overlay.groups().values() for panel in group]
    return overlay.figure(panels, 4 if len(panels) > 9 else 3 if len(panels) > 4 else 2)


def page_figures(solutions: Sequence[Solution], presenter: Presenter) -> dict[str, Figure]:
    """The same panels as figures that fit a page: states, controls, costates and differences."""
    overlay = _Overlay(solutions, presenter)
    sizes = {"spiral": (8.0, 6.5), "arcs": (10.4, 4.0)}
    return {
        name: overlay.figure(panels, 2, size=sizes.get(name, style.PANEL_INCHES))
        for name, panels in overlay.groups().items()
    }
