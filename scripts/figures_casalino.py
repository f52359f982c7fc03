"""Redraw the kinds of figure in Casalino and Forestieri 2022: trip times, paths, and what a drag sail saves."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import twinshot as ts
from validation.plots import style

CRAFT = ts.Spacecraft(15, 0.01, 2500)
CRAFTS = {
    "no drag": CRAFT,
    "drag": replace(CRAFT, area_m2=0.04),
    "drag and sail": replace(CRAFT, area_m2=0.04, sail_area_m2=4),
}


def transfer(
    craft: ts.Spacecraft, climb_km: float, gap_deg: float, tilt_deg: float = 0, days: float | None = None
) -> ts.Transfer:
    return ts.Transfer(
        craft,
        ts.CircularOrbit(400, 51, 0),
        ts.CircularOrbit(400 + climb_km, 51 + tilt_deg, gap_deg),
        duration_days=days,
    )


def trip_times(folder: Path) -> None:
    figure, (panel,) = style.new_figure("Least time from 400 km to 200 km at 51°", 1, size=(6.5, 3.8))
    for tilt, colour in zip((-0.5, 0, 0.5), style.PALETTE, strict=False):
        table = ts.sweep(transfer(CRAFT, -200, 0, tilt), "raan", np.linspace(-10, 10, 41))
        panel.plot(table["raan_deg"], table["duration_days"], color=colour, label=f"Δi = {tilt:+g}°")
    style.label(panel, "Node gap (deg)", "Trip time (days)")
    style.shared_legend(figure)
    style.save_figure(figure, folder / "casalino_trip_time.png")


def paths(folder: Path) -> None:
    cases = (("no drag", -200, 10, (None, 15, 19)), ("no drag", 200, 10, (None, 20, 30)))
    with_sail = (("drag and sail", -200, 10, (None, 15, 18)), ("drag and sail", 200, -10, (None, 15, 20)))
    figure, panels = style.new_figure("Altitude on optimal paths\nthick: thrust on, dots: sail open", 4)
    for panel, (name, climb, gap, durations) in zip(panels, cases + with_sail, strict=True):
        for days, colour in zip(durations, style.PALETTE, strict=False):
            table = ts.solve(transfer(CRAFTS[name], climb, gap, days=days)).table
            time, altitude = table["time"], table["altitude_km"]
            panel.plot(time, altitude, color=colour, linewidth=0.9, label=f"{days} days" if days else "least time")
            panel.plot(time, altitude.where(table["throttle"] > 0), color=colour, linewidth=2.6)
            if "area_m2" in table:
                panel.plot(time, altitude.where(table["area_m2"] > 0.05), color="black", linestyle=":", linewidth=1.6)
        panel.legend(title=f"{name}, Δa {climb:+} km, ΔΩ {gap:+}°", fontsize=8, title_fontsize=8)
        style.label(panel, "Time (days)", "Altitude (km)")
    style.save_figure(figure, folder / "casalino_paths.png")


def propellant(folder: Path) -> None:
    figure, panels = style.new_figure("Propellant with and without the sail, from 400 km at 51°", 2)
    for panel, (climb, gap) in zip(panels, ((200, -10), (-200, 10)), strict=True):
        for (name, craft), colour in zip(CRAFTS.items(), style.PALETTE, strict=False):
            table = ts.sweep(transfer(craft, climb, gap), "days", np.linspace(9.25, 22, 35))
            panel.plot(table["days"], table["propellant_kg"], color=colour, label=name)
        style.label(panel, f"Duration (days), for Δa {climb:+} km and ΔΩ {gap:+}°", "Propellant (kg)")
    style.shared_legend(figure)
    style.save_figure(figure, folder / "casalino_propellant.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"))
    for draw in (trip_times, paths, propellant):
        draw(parser.parse_args().out)
