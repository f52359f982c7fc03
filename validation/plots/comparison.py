"""Solutions of one problem, overlaid."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.astro.lowering import LoweringSolution
from ocp.astro.transfer import TransferSolution
from ocp.solution import Solution
from ocp.statement import Array
from validation.plots import style

Panel = Callable[[Axes], None]


class Quantity(NamedTuple):
    column: str
    label: str


_STATES = (
    Quantity("altitude_km", "Altitude (km)"),
    Quantity("inclination_deg", "Inclination (deg)"),
    Quantity("raan_gap_deg", "Node gap to the target (deg)"),
    Quantity("mass_kg", "Mass (kg)"),
)
_ANGLES = (
    Quantity("beta_deg", "β, from the velocity (deg)"),
    Quantity("theta0_deg", "θ₀, 0: inclination, 90: node (deg)"),
)
_PITCH = Quantity("pitch_deg", "Thrust angle; 0: ahead, 90: up (deg)")
_LOWERING = {
    "states": (
        _STATES[0],
        Quantity("p_change_km", "Change of semi-latus rectum (km)"),
        Quantity("eccentricity", "Eccentricity"),
        Quantity("propellant_kg", "Propellant used (kg)"),
    ),
    "controls": (
        _PITCH,
        Quantity("throttle", "Throttle"),
        Quantity("switching_throttle", "Switching function (km/s per s)"),
    ),
    "costates": (
        Quantity("costate_p_change_km", "λ semi-latus rectum (km/s per km)"),
        Quantity("costate_f", "λ f (km/s)"),
        Quantity("costate_g", "λ g (km/s)"),
        Quantity("costate_longitude_rad", "λ longitude (km/s per rad)"),
    ),
}


def quantities_of(solution: Solution) -> dict[str, Sequence[Quantity]]:
    """The histories worth plotting, in groups."""
    if isinstance(solution, LoweringSolution):
        return dict(_LOWERING)
    if not isinstance(solution, TransferSolution):
        names = [name for name in solution.columns() if name not in ("time", "hamiltonian")]
        return {"all": [Quantity(name, name) for name in names if not name.startswith("multiplier_")]}
    cost = "days" if solution.transfer.duration_days is None else "km/s"
    controls = [*_ANGLES, Quantity("throttle", "Throttle")]
    controls.append(Quantity("switching_throttle", f"Switching function ({cost} per day)"))
    controls += [
        Quantity("area_m2", "Frontal area (m²)"),
        Quantity("switching_area_m2", f"Sail switching ({cost} per m² day)"),
    ]
    costates = [
        Quantity(f"costate_{state.column}", f"λ {name} ({cost} per {state.column.rpartition('_')[2]})")
        for state, name in zip(_STATES, ("altitude", "inclination", "node gap", "mass"), strict=True)
    ]
    return {"states": _STATES, "controls": controls, "costates": costates}


def history_of(columns: Mapping[str, Array], quantity: Quantity) -> Array:
    """An idle engine points nowhere, and a wrap is no turn."""
    values = columns[quantity.column]
    if quantity in (*_ANGLES, _PITCH):
        return style.broken_at_wraps(np.where(columns["throttle"] > 1e-4, values, np.nan), quantity.column)
    return values


def time_label(solution: Solution) -> str:
    return {TransferSolution: "Time (days)", LoweringSolution: "Time (s)"}.get(type(solution), "Time")


class _Overlay:
    """The solutions, most exact last, so that it is drawn on top and its arcs are the shaded ones."""

    def __init__(self, solutions: Sequence[Solution]) -> None:
        self.solutions = sorted(solutions, key=lambda solution: list(style.METHOD_STYLES).index(solution.method))
        self.columns = [solution.columns() for solution in self.solutions]
        self.best = self.solutions[-1]

    def history(self, quantity: Quantity, panel: Axes) -> None:
        for solution, columns in zip(self.solutions, self.columns, strict=True):
            if quantity.column in columns:
                values = history_of(columns, quantity)
                panel.plot(columns["time"], values, label=solution.method, **style.METHOD_STYLES[solution.method])
        self._shade(panel)
        style.label(panel, time_label(self.best), quantity.label)
        low, high = panel.get_ylim()
        least = 1e-6 * max(abs(low), abs(high), 1.0 if quantity in _STATES else 1e-3)
        least = 1.0 if quantity in (*_ANGLES, _PITCH) else least
        if quantity.column.startswith("costate_"):
            least = max(0.01 * max(abs(low), abs(high)), 1e-9 if isinstance(self.best, LoweringSolution) else 1e-6)
        if high - low < 2 * least:  # or round-off fills the panel
            panel.set_ylim((low + high) / 2 - least, (low + high) / 2 + least)
        if quantity.column.startswith("switching_"):
            panel.axhline(0, color="black", linewidth=0.6)
        if quantity.column == "throttle":
            panel.set_ylim(-0.05, 1.05)
        if quantity.column == "altitude_km" and isinstance(self.best, TransferSolution):
            floor = self.best.transfer.min_altitude_km
            if floor is not None and floor > low - 0.2 * (high - low):
                panel.axhline(floor, color="black", linewidth=0.8, linestyle=":", label="floor")

    def _shade(self, panel: Axes) -> None:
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
        panel.bar_label(bars, [f"{percent:+.3g} %" if percent else "0" for percent in percents], fontsize=9, padding=2)
        panel.axhline(0, color="black", linewidth=0.6)
        panel.use_sticky_edges = False
        panel.margins(y=0.15)
        style.label(panel, "", f"{name} against {self.best.method} (%)")

    def groups(self) -> dict[str, list[Panel]]:
        groups: dict[str, list[Panel]] = {
            name: [partial(self.history, each) for each in members if each.column in self.columns[-1]]
            for name, members in quantities_of(self.best).items()
        }
        if len(self.solutions) > 1 and isinstance(self.best, TransferSolution):
            groups["differences"] = [
                partial(self.difference, "delta_v_km_s", "ΔV"),
                partial(self.difference, "duration", "Δt"),
            ]
        return {name: panels for name, panels in groups.items() if panels}

    def figure(self, panels: list[Panel], columns: int) -> Figure:
        figure, axes = style.new_figure(self._title(), len(panels), columns)
        for draw, panel in zip(panels, axes, strict=True):
            draw(panel)
        style.shared_legend(figure)
        return figure

    def _title(self) -> str:
        best = self.best
        if isinstance(best, LoweringSolution):
            cost = f"{1000 * best.delta_v_km_s:.6f} m/s in {best.duration:.1f} s ({best.method})"
            return f"{best.lowering.from_altitude_km:.10g} km to {best.lowering.to_altitude_km:.10g} km\n{cost}"
        if not isinstance(best, TransferSolution):
            return f"Objective {best.objective:.8g}, duration {best.duration:.6g} ({best.method})"
        first, last = (
            f"{o.altitude_km:.0f} km, {o.inclination_deg:.2f}°" for o in (best.transfer.departure, best.transfer.target)
        )
        gap = "free node" if best.transfer.has_free_node else f"node gap {best.trajectory.states[0, 2]:.2f}°"
        return f"{first} to {last}, {gap}\n{best.delta_v_km_s:.4f} km/s in {best.duration:.2f} days ({best.method})"


def overview_figure(solutions: Sequence[Solution]) -> Figure:
    """Every panel in one figure."""
    overlay = _Overlay(solutions)
    panels = [panel for group in overlay.groups().values() for panel in group]
    return overlay.figure(panels, 4 if len(panels) > 9 else 3 if len(panels) > 4 else 2)


def page_figures(solutions: Sequence[Solution]) -> dict[str, Figure]:
    """The same panels as figures that fit a page: states, controls, costates and differences."""
    overlay = _Overlay(solutions)
    return {name: overlay.figure(panels, 2) for name, panels in overlay.groups().items()}
