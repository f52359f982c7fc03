"""A sweep's table as curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from formulations.methods import ALL_METHODS
from validation.plots import style

if TYPE_CHECKING:
    import pandas as pd

_AXES = {
    "days": "Duration (days)",
    "altitude_km": "Target altitude (km)",
    "inclination_deg": "Target inclination (deg)",
    "raan_deg": "Target node (deg)",
    "epoch": "Departure date",
    "f107_sfu": "Solar flux F10.7 (sfu)",
    "true_anomaly_deg": "Target true anomaly at departure (deg)",
    "standoff_km": "Standoff behind the target (km)",
    "longitude_deg": "Target longitude (deg east)",
    "local_time_h": "Local time of the target's node (hours)",
    "max_altitude_km": "Ceiling (km)",
    "perigee_km": "Perigee for disposal (km)",
}


def sweep_figure(table: pd.DataFrame, title: str) -> Figure:
    """ΔV, time or propellant, the lowest altitude and the estimates' errors against the table's first column."""
    varied = table.columns[0]
    x, solved = table[varied], table["status"] == "solved"
    is_least_time = varied != "days" and table["duration_days"].nunique() > 1
    second = ("duration_days", "Δt (days)") if is_least_time else ("propellant_kg", "Propellant (kg)")
    panels = [("delta_v_km_s", "ΔV (km/s)"), second, ("lowest_altitude_km", "Lowest altitude (km)")]
    rungs = [method for method in ALL_METHODS if f"{method.replace('-', '_')}_error_percent" in table]
    panels += (
        [("error_percent", "The estimates' error in ΔV (%)")]
        if rungs
        else [("propellant_kg", "Propellant (kg)")] * is_least_time
    )
    if varied == "epoch":
        x = np.array([np.datetime64(date.removesuffix("Z")) for date in x])
    figure, axes = style.new_figure(title, len(panels))
    methods = ", ".join(table["method"][solved].unique())
    for (column, name), panel in zip(panels, axes, strict=True):
        if column in table:
            panel.plot(x, table[column], marker="o", markersize=3, label=methods, **style.METHOD_STYLES["indirect"])
        if (bare := f"no_sail_{column}") in table:
            panel.plot(x, table[bare], marker="s", markersize=3, color=style.RED, label="without the sail")
        for method in rungs:
            if (estimate := f"{method.replace('-', '_')}_{column}") in table:
                panel.plot(x, table[estimate], label=method, **style.METHOD_STYLES[method])
        if not solved.all():
            at_bottom = panel.get_xaxis_transform()
            panel.plot(
                x[~solved],
                np.zeros((~solved).sum()),
                "x",
                color=style.RED,
                transform=at_bottom,
                clip_on=False,
                label="no solution",
            )
        style.label(panel, _AXES[varied], name)
        style.hide_round_off(panel, 1e-2 if column == "lowest_altitude_km" else 1e-5)
        if varied == "epoch":
            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
        if column == "error_percent":
            panel.axhline(0, color="black", linewidth=0.6)
    cheapest = table[["cheapest_delta_v_km_s", "cheapest_from_days"]].dropna()
    if varied == "days" and len(cheapest):
        cost, days = cheapest.iloc[0]
        axes[0].axhline(
            cost, color=style.GREEN, linewidth=0.9, linestyle=":", label=f"this model's least, from {days:.1f} days"
        )
    style.shared_legend(figure)
    return figure
