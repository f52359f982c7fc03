"""Figures of flight in the full dynamics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ocp.astro.gauss.equations import secular_rates
from ocp.astro.orbits.sun_synchronous import SUN_DEG_DAY
from ocp.astro.transfers.transfer import TransferSolution
from ocp.statement import Array
from validation.plots import style

if TYPE_CHECKING:
    import pandas as pd

_DAYS = "Time (days)"
_OSCULATING: dict[str, Any] = {"color": style.SKY, "linewidth": 0.5, "alpha": 0.7}
_ELEMENTS = {
    "altitude_km": "Altitude (km)",
    "semi_major_axis_km": "Semi-major axis (km)",
    "eccentricity": "Eccentricity",
    "inclination_deg": "Inclination (deg)",
    "raan_deg": "Node (deg)",
    "argp_deg": "Argument of perigee (deg)",
}
_MEAN = {"altitude_km": ("altitude", "km"), "inclination_deg": ("inclination", "deg"), "raan_deg": ("node", "deg")}


def elements_figure(table: pd.DataFrame, title: str) -> Figure:
    figure, panels = style.new_figure(title, len(_ELEMENTS))
    for panel, (name, label) in zip(panels, _ELEMENTS.items(), strict=True):
        panel.plot(table["time_days"], style.broken_at_wraps(table[name], name), label="osculating", **_OSCULATING)
        if (mean := f"mean_{name}") in table:
            panel.plot(
                table["time_days"], style.broken_at_wraps(table[mean], name), color=style.BLUE, label="moving mean"
            )
        style.label(panel, _DAYS, label)
        style.hide_round_off(panel, 1e-7)
    style.shared_legend(figure)
    return figure


def history_figure(errors: pd.DataFrame, title: str) -> Figure:
    """The real mean elements under the model's, and the difference beside them."""
    figure, panels = style.new_figure(title, 2 * len(_MEAN))
    days = errors["time_days"]
    for left, right, (name, (word, unit)) in zip(panels[::2], panels[1::2], _MEAN.items(), strict=True):
        real, error = errors[f"real_{name}"].to_numpy(), errors[f"error_{name}"]
        real = np.unwrap(real, period=360) if name == "raan_deg" else real
        left.plot(days, real, "o", color=style.RED, markersize=2.5, label="real")
        left.plot(days, real + error, color=style.BLUE, label="model")
        right.plot(days, error, color=style.GREY)
        right.axhline(0, color="black", linewidth=0.6)
        style.label(left, _DAYS, f"Mean {word} ({unit})")
        style.label(right, _DAYS, f"Model minus real ({unit})")
    style.shared_legend(figure)
    return figure


def ground_track_figure(track: pd.DataFrame, coastlines: Sequence[Array]) -> Figure:
    figure, (panel,) = style.new_figure(
        f"Ground track over the first {24 * track['time_days'].iloc[-1]:.4g} hours", 1, size=(10.4, 5.1)
    )
    panel.add_collection(LineCollection(coastlines, colors="0.6", linewidths=0.6))
    longitude, latitude = track["longitude_deg"], track["latitude_deg"]
    panel.plot(style.broken_at_wraps(longitude, "longitude_deg"), latitude, color=style.BLUE, linewidth=0.9)
    for row, name, colour, marker in ((0, "start", style.GREEN, "o"), (-1, "end", style.RED, "x")):
        panel.plot(longitude.iloc[row], latitude.iloc[row], marker, color=colour, label=name)
    panel.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
    style.label(panel, "Longitude (deg)", "Latitude (deg)")
    style.shared_legend(figure)
    return figure


def replay_figure(table: pd.DataFrame, solution: TransferSolution, title: str) -> Figure:
    transfer, planned, days = solution.transfer, solution.columns(), table["time_days"]
    earth, first_gap, end = transfer.earth, planned["raan_gap_deg"][0], transfer.ends[1]
    radius, shape = earth.radius_km, (end.p_km, end.eccentricity**2, np.cos(np.radians(end.inclination_deg)))
    flown = {
        "altitude_km": [table[f"{kind}semi_major_axis_km"] - radius for kind in ("", "mean_")],
        "inclination_deg": [table["inclination_deg"], table["mean_inclination_deg"]],
        "eccentricity": [table["eccentricity"], table["mean_eccentricity"]],
    }
    labels = ["Altitude, a - R (km)", "Inclination (deg)", "Eccentricity"]
    if not transfer.has_free_node and not transfer.departure.is_equatorial:
        first_node = planned["raan_deg"][0] if "raan_deg" in planned else table["raan_deg"].iloc[0]
        turned = np.unwrap(np.append(first_node, table["raan_deg"]), period=360)[1:] - first_node
        drift = np.degrees(secular_rates(earth.mu_km3_s2, radius, earth.j2, *shape)[0])
        drift = drift if transfer.local_time_h is None else SUN_DEG_DAY
        flown["raan_gap_deg"] = [first_gap + drift * days - turned, np.nan * days]
        labels.append("Node gap to the target (deg)")
    figure, panels = style.new_figure(title, len(flown))
    for panel, label, (name, (osculating, mean)) in zip(panels, labels, flown.items(), strict=True):
        panel.plot(
            days, osculating, label="flown, osculating", **_OSCULATING | {"linewidth": 0.5 + 1.5 * mean.isna().all()}
        )
        panel.plot(days, mean, color=style.BLUE, label="flown, moving mean")
        if name in planned:
            panel.plot(planned["time"], planned[name], color=style.RED, linestyle=(0, (2, 3)), label="averaged model")
        style.label(panel, _DAYS, label)
    style.shared_legend(figure)
    return figure


def campaign_figure(phases: pd.DataFrame, decay: pd.DataFrame, trade: pd.DataFrame, title: str) -> Figure:
    figure, (whole, burns, spent, saved) = style.new_figure(title, 4)
    powered = phases.iloc[:-1]
    days = np.append(phases["start_day"], decay["time_days"])
    whole.plot(days, np.append(phases["from_altitude_km"], decay["altitude_km"]), color=style.BLUE)
    burns.plot(phases["start_day"], phases["from_altitude_km"], color=style.BLUE)
    spent.plot(phases["start_day"], np.append(0, powered["propellant_kg"].cumsum()), color=style.BLUE)
    for panel in (whole, burns, spent):
        spans = [(phase.start_day, phase.duration_days) for phase in powered.itertuples() if phase.kind == "burn"]
        shade: dict[str, Any] = style.THRUST_SHADE | {"alpha": 0.3, "label": "burn phases"}
        panel.broken_barh(spans, (0, 1), transform=panel.get_xaxis_transform(), **shade)
    saved.plot(trade["duration_days"], trade["saved_kg"], color=style.GREEN, label="other deadlines")
    used = trade["propellant_kg"].max() - phases["propellant_kg"].sum()
    saved.plot(days[-1], used, "o", color=style.RED, label="this campaign")
    saved.set_xscale("log")
    style.label(whole, _DAYS, "Altitude (km)")
    style.label(burns, f"{_DAYS}, up to the last burn", "Altitude (km)")
    style.label(spent, f"{_DAYS}, up to the last burn", "Propellant used (kg)")
    style.label(saved, "Time to the target (days)", "Propellant saved by decay (kg)")
    style.shared_legend(figure)
    return figure
