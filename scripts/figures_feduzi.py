"""Redraw the kinds of figure in chapter 5 of Feduzi 2025, and map where arc-impulse can be trusted."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap

import twinshot as ts
from validation.missions.sweep_plot import sweep_figure
from validation.plots import style

BASE = ts.Transfer(
    ts.Spacecraft(15, 0.01, 2500), ts.CircularOrbit(400, 51, 0), ts.CircularOrbit(1100, 51, 10), min_altitude_km=None
)


def error_map(folder: Path) -> None:
    altitudes, gaps = np.linspace(200, 2000, 19), np.linspace(-30, 30, 31)
    transfers = [replace(BASE, target=ts.CircularOrbit(altitude, 51, 0)) for altitude in altitudes]
    tables = [ts.sweep(transfer, "raan", gaps, method="indirect") for transfer in transfers]
    figure, panels = style.new_figure("Arc-impulse's error in ΔV, least time from 400 km at 51°", 2, size=(5.6, 4))
    colours = ListedColormap([style.GREEN, style.ORANGE, style.RED])
    for panel, method in zip(panels, ("arc_impulse", "arc_impulse_mass"), strict=True):
        errors = np.abs([table[f"{method}_error_percent"] for table in tables])
        image = panel.pcolormesh(gaps, altitudes - 400, errors, cmap=colours, norm=BoundaryNorm([0, 5, 10, 1000], 3))
        panel.set_title(method.replace("_", "-"), fontsize=10)
        style.label(panel, "ΔΩ (deg)", "Δa (km)")
        print(
            f"{method}: within 5 % on {np.mean(errors < 5):.0%} of the map, within 10 % on {np.mean(errors < 10):.0%}"
        )
    bar = figure.colorbar(image, ax=panels, ticks=[2.5, 7.5, 505], fraction=0.03, pad=0.02)
    bar.set_ticklabels(["within 5 %", "5 to 10 %", "over 10 %"], rotation=90, va="center")
    style.save_figure(figure, folder / "feduzi_error_map.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"))
    folder = parser.parse_args().out
    ts.cross_check(BASE).plot(folder / "feduzi_least_time.png")
    ts.cross_check(replace(BASE, duration_days=33.705)).plot(folder / "feduzi_least_propellant.png")
    ranges = {"days": (22.5, 90), "altitude": (400, 1900), "inclination": (49, 53), "raan": (-30, 30)}
    for vary, (first, last) in ranges.items():
        table = ts.sweep(BASE, vary, np.linspace(first, last, 41))
        title = f"Sweep of {vary} about 400 km to 1100 km at 51°, node gap 10°"
        style.save_figure(sweep_figure(table, title), folder / f"feduzi_sweep_{vary}.png")
    error_map(folder)


if __name__ == "__main__":
    main()
