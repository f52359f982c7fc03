"""Figures of many objects: a catalogue, a cost matrix, a tour."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ocp.astro.transfers.transfer import TransferSolution
from ocp.statement import Array
from validation.plots import style


def catalog_figure(title: str, altitudes: Array, inclinations: Array, nodes: Array) -> Figure:
    figure, panels = style.new_figure(title, 2)
    for panel, (values, name) in zip(panels, ((nodes, "Node (deg)"), (inclinations, "Inclination (deg)")), strict=True):
        panel.scatter(values, altitudes, s=8, color=style.BLUE, alpha=0.7, linewidths=0)
        style.label(panel, name, "Altitude (km)")
    return figure


def matrix_figure(title: str, ids: Sequence[object], nodes: Array, values: Array, quantity: str) -> Figure:
    """`values` has one number for each ordered pair. Objects are sorted by node, which sets most of the cost."""
    count, order = len(ids), np.argsort(nodes, kind="stable")
    square = np.full((count, count), np.nan, np.float32)
    square[~np.eye(count, dtype=bool)] = values
    figure, (panel,) = style.new_figure(title, 1, size=(7.6, 6.0))
    panel.set_position((0.14, 0.13, 0.74, 0.76))
    image = panel.imshow(
        square[np.ix_(order, order)],
        cmap=matplotlib.colormaps["viridis"].with_extremes(bad="0.85"),
        interpolation="nearest",
    )
    figure.colorbar(image, cax=panel.inset_axes((1.03, 0, 0.04, 1)), label=f"{quantity}; grey: none")
    ticks = np.unique(np.linspace(0, count - 1, min(count, 24)).round().astype(int))
    names = [str(ids[index])[:12] for index in order[ticks]]
    panel.set_xticks(ticks, names, rotation=90, fontsize=7, parse_math=False)
    panel.set_yticks(ticks, names, fontsize=7, parse_math=False)
    panel.grid(False)
    style.label(panel, "Target, in order of node", "Departure, in order of node")
    return figure


def timeline_figure(ids: Sequence[object], start_days: Sequence[float], legs: Sequence[TransferSolution]) -> Figure:
    total, propellant = sum(leg.delta_v_km_s for leg in legs), sum(leg.propellant_kg for leg in legs)
    title = f"Tour of {len(legs)} visit{'s' * (len(legs) > 1)} from {ids[0]}: {total:.4f} km/s, {propellant:.3f} kg"
    figure, panels = style.new_figure(title, 3, columns=1, size=(10.4, 2.4))
    quantities = ("Altitude (km)", "Inclination (deg)", "Mass (kg)")
    times = [day + leg.trajectory.time for day, leg in zip(start_days, legs, strict=True)]
    # Each leg's line begins at the arrival before it, so that a mass left there is a step.
    times = [np.append(earlier, own) for earlier, own in zip([0, *(own[-1] for own in times)], times, strict=False)]
    tables = [leg.columns() for leg in legs]
    for panel, column, name in zip(panels, ("altitude_km", "inclination_deg", "mass_kg"), quantities, strict=True):
        values = np.concatenate([np.append(table[column][0], table[column]) for table in tables])
        panel.plot(np.concatenate(times), values, color=style.BLUE, linewidth=1.3)
        for day, leg, table in zip(start_days, legs, tables, strict=True):
            panel.plot(
                day + leg.duration,
                table[column][-1],
                "o",
                color=style.RED,
                markersize=4,
                label="arrival",
            )
            for arc in leg.arcs:
                if arc.controls["throttle"] != "lower":
                    panel.axvspan(
                        day + arc.start, day + arc.end, label="thrust on", **style.THRUST_SHADE | {"alpha": 0.3}
                    )
        style.label(panel, "Days after the epoch" if panel is panels[-1] else "", name)
    panels[0].margins(y=0.2)
    for index, (identity, day, leg) in enumerate(zip(ids[1:], start_days, legs, strict=True)):
        place = day + leg.duration, tables[index]["altitude_km"][-1]
        offset = (0, -12 if index % 2 else 6)
        panels[0].annotate(
            str(identity)[:16], place, offset, textcoords="offset points", ha="center", fontsize=8, parse_math=False
        )
    style.shared_legend(figure)
    return figure
