"""The figure of a flyby search."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from formulations.missions.flyby.grid import Grid
from formulations.missions.flyby.mission import Itinerary, Mission, hohmann_estimate
from ocp.astro.orbits.bodies import DAYS_PER_YEAR, SUN_MU_KM3_S2, moment_of
from ocp.astro.orbits.conic import Conic, angle_about
from ocp.astro.orbits.elements import AU_KM
from ocp.statement import Array
from validation.plots import style

_COLOURS = (style.GREEN, style.ORANGE, style.PURPLE)


def _years(days: Any) -> Any:
    return 2000 + (np.asarray(days) - 51544.5) / DAYS_PER_YEAR


def flyby_figure(itinerary: Itinerary, grid: Grid, missions: Sequence[Mission]) -> Figure:
    best = missions[0]
    title = f"From {itinerary.home.name}, past {itinerary.planet.name}, to {itinerary.target.name}: "
    title += f"{best.delta_v_km_s:.4f} km/s, "
    title += ", ".join(f"{moment:%Y-%m-%d}" for moment in (best.departure_date, best.flyby_date, best.arrival_date))
    figure, (first, second, close, space, near, costs) = style.new_figure(title, 6, 3, size=(5.6, 4.2))
    days = np.array([each.days for each in missions])
    for panel, table, axis, column, names in (
        (first, grid.leaving, grid.departures, 0, ("Departure", "Excess speed at departure")),
        (second, grid.arriving, grid.arrivals, 2, ("Arrival", "Relative speed at arrival")),
        (close, grid.leaving, grid.departures, 0, ("Departure", "Excess speed near the best departure")),
    ):
        _porkchop(panel, np.where(table < grid.bound[0], table, np.nan), axis[:, 0], grid.flybys[:, 0], *names)
        panel.plot(
            *_years(days[1:, [column, 1]]).T,
            "o",
            color=style.RED,
            fillstyle="none",
            markersize=5,
            label="other missions",
        )
        panel.plot(*_years(days[0, [column, 1]]), "*", color=style.RED, markersize=12, clip_on=False, label="best")
    for name, day, reach in (
        ("x", best.days[0], 12 * np.diff(grid.departures[:2, 0])),
        ("y", best.days[1], 40 * np.diff(grid.flybys[:2, 0])),
    ):
        getattr(close, f"set_{name}lim")(_years(np.clip(day + reach * [-1, 1], *grid.flybys[[0, -1], 0])))
    for dates in (close.xaxis, close.yaxis):
        dates.set_major_formatter(lambda year, _: f"{moment_of(51544.5 + (year - 2000) * DAYS_PER_YEAR):%Y-%m-%d}")
    close.locator_params(nbins=4)
    close.tick_params(axis="y", labelrotation=90)
    style.label(close, "Departure", "Flyby")
    for line in close.lines:
        line.set_clip_on(True)
    _path(style.in_three_dimensions(space), itinerary, best)
    _hyperbola(near, itinerary, best)
    _costs(costs, itinerary, best)
    style.shared_legend(figure)
    return figure


def _porkchop(panel: Axes, speeds: Array, days: Array, flybys: Array, end: str, quantity: str) -> None:
    extent: Any = _years([days[0], days[-1], flybys[0], flybys[-1]])
    image = panel.imshow(speeds, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    place = panel.get_position()
    panel.set_position((place.x0, place.y0, 0.9 * place.width, place.height))
    panel.figure.colorbar(image, cax=panel.inset_axes((1.02, 0, 0.03, 1))).ax.tick_params(labelsize=8)
    panel.grid(False)
    panel.set_title(f"{quantity} (km/s); blank: too dear", fontsize=9)
    style.label(panel, f"{end} (year)", "Flyby (year)")


def _path(panel: Any, itinerary: Itinerary, mission: Mission) -> None:
    reach = 0.0
    for leg in mission.legs:
        conic = Conic.through(SUN_MU_KM3_S2, leg.start)
        sweep = angle_about(conic.normal, leg.start[:3], leg.end[:3]) + 2 * np.pi * leg.revolutions
        points = conic.state(conic.direction(conic.anomaly(leg.start[:3]) + np.linspace(0, sweep, 600)))[:, :3] / AU_KM
        panel.plot(*points.T, color=style.BLUE, label="spacecraft")
        reach = max(reach, np.linalg.norm(points, axis=1).max())
    for body, day, colour in zip(itinerary, mission.days, _COLOURS, strict=True):
        state = body.states(day)
        conic = Conic.through(SUN_MU_KM3_S2, state)
        points = conic.state(conic.direction(np.linspace(0, 2 * np.pi, 600)))[:, :3] / AU_KM
        points[np.linalg.norm(points, axis=1) > 2 * reach] = np.nan
        panel.plot(*points.T, color=colour, linewidth=0.9, label=f" {body.name}")
        panel.plot(*state[:3, None] / AU_KM, "o", color=colour)
    panel.plot(0, 0, 0, "o", color="gold", markersize=4)
    style.label_space(panel, "au", [np.cross(leg.start[:3], leg.start[3:]) for leg in mission.legs])


def _hyperbola(panel: Axes, itinerary: Itinerary, mission: Mission) -> None:
    hyperbola, planet = mission.hyperbola, itinerary.planet
    closest = hyperbola.pericentre_km / planet.radius_km
    for e, side, colour, name in zip(
        hyperbola.eccentricities, (-1, 1), (style.SKY, style.BLUE), ("in", "out"), strict=True
    ):
        angles = side * np.linspace(0, np.arccos(((1 + e) / 6 - 1) / e), 200)  # out to six times the pericentre
        radii = closest * (1 + e) / (1 + e * np.cos(angles))
        panel.plot(radii * np.cos(angles), radii * np.sin(angles), color=colour)
        panel.annotate(
            name, (radii[-1] * np.cos(angles[-1]), radii[-1] * np.sin(angles[-1])), (6, 0), textcoords="offset points"
        )
    panel.add_patch(Circle((0, 0), 1, color=style.ORANGE))
    panel.plot([closest], [0], ".", color=style.RED)
    panel.set_aspect("equal", adjustable="datalim")
    panel.set_title(f"Flyby at {hyperbola.altitude_km:,.0f} km altitude, turning {hyperbola.turn_deg:.1f}°", fontsize=9)
    style.label(panel, f"Toward the pericentre ({planet.name} radii)", f"Along the flight ({planet.name} radii)")


def _costs(panel: Axes, itinerary: Itinerary, mission: Mission) -> None:
    leaving, arriving = hohmann_estimate(itinerary, mission.days[0])
    own = mission.departure_km_s, mission.flyby_km_s, mission.arrival_km_s, mission.delta_v_km_s
    for shift, values, colour, name in (
        (-0.2, own, style.BLUE, "spacecraft"),
        (0.2, (leaving, 0, arriving, leaving + arriving), "0.7", "Hohmann estimate"),
    ):
        panel.bar_label(panel.bar(np.arange(4) + shift, values, 0.4, color=colour, label=name), fmt="%.2f", fontsize=8)
    panel.set_xticks(range(4), ["departure", "flyby", "arrival", "total"])
    style.label(panel, "", "ΔV (km/s)")
