"""How far the solvers' smooth fit of the air is from the atmosphere that it stands for."""

import argparse
import logging
from pathlib import Path

import numpy as np

import twinshot as ts
from ocp.astro.air.space_weather import day_number
from ocp.dates import parse_epoch

_STARTS = ("2003-06-01", "2008-06-01", "2014-01-01", "2020-06-01", "2024-03-01")
_ALTITUDES_KM = (250.0, 600.0)
_SPANS_DAYS = (10, 100, 365, 1461)


def in_altitude() -> None:
    altitudes = np.arange(150.0, 1001)
    airs = {f"NRLMSIS at F10.7 {flux}": ts.Atmosphere.msis(flux, 15) for flux in (70, 150, 250)}
    for name, air in (airs | {"Vallado's bands": ts.Atmosphere.exponential()}).items():
        worst = max(air.fit_error(0.0, np.zeros(1), altitudes[[row]])[1] for row in range(len(altitudes)))
        print(f"{name}, from 150 to 1000 km: at most {worst:.1%}")


def in_time(air: ts.Atmosphere) -> None:
    """On paths of constant altitude."""
    for span in _SPANS_DAYS:
        days = np.arange(span) + 0.5
        overall, worst = np.abs(
            [
                air.fit_error(day_number(parse_epoch(start)), days, np.full(span, altitude))
                for start in _STARTS
                for altitude in _ALTITUDES_KM
            ]
        ).T
        print(f"{span} days: all the air met, at most {overall.max():.0%}", end="; ")
        print(f"the worst day, {worst.min():.0%} to {worst.max():.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weather", type=Path, help="CelesTrak's SW-All.csv")
    logging.getLogger("twinshot").setLevel(logging.ERROR)
    weather = ts.read_space_weather(parser.parse_args().weather)
    in_altitude()
    in_time(weather)
