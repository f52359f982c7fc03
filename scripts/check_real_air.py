"""Drag and the start from element sets, against public records: a re-entry, debris clouds, and eccentric orbits."""

import argparse
import logging
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

import twinshot as ts
from ocp.astro.orbits import frames
from ocp.dates import julian_day
from twinshot.files.catalog.entries import read_entries
from twinshot.files.catalog.records import OrbitRecord
from twinshot.files.ephemeris.reading import ephemeris_of

_BANDS_KM = (350, 450, 550, 650, 750, 850)


def forecasts(path: Path, weather: ts.Atmosphere) -> None:
    """The last record is taken as the re-entry, which follows it within hours."""
    history = ts.read_ephemeris(path)
    end = frames.utc_of(history.instants[-1])
    for label, options in (
        ("fitted to 14 days, with space weather", {"atmosphere": weather, "fit_days": 14}),
        ("the record's own decay, with space weather", {"atmosphere": weather}),
        ("the record's own decay, in the standard atmosphere", {}),
    ):
        cells = []
        for days in (120, 90, 60, 30, 10, 5):
            found = ts.propagate(history, 1000, epoch=end - timedelta(days), **options)
            assert found.epoch and found.reentry
            left = (end - found.epoch) / timedelta(1)
            is_inside = found.reentry.earliest_days <= left <= found.reentry.latest_days
            cells.append(f"{days} days: {found.duration_days / left - 1:+.0%}{'' if is_inside else ' (outside)'}")
        print(f"{label}\n  {'; '.join(cells)}")


def _records(paths: list[Path]) -> Iterator[OrbitRecord]:
    return (entry for path in paths for entry in read_entries(path) if isinstance(entry, OrbitRecord))


def clouds(paths: list[Path], airs: dict[str, ts.Atmosphere], most: int = 40) -> None:
    """Our decay over 30 days, over that of SGP4's mean orbit."""
    bands: dict[int, list[tuple[OrbitRecord, float]]] = {}
    for record in _records(paths):
        try:
            first, last = (record.at(record.epoch and record.epoch + timedelta(days)).altitude_km for days in (0, 30))
        except ts.InputError:
            continue
        if _BANDS_KM[0] <= first < _BANDS_KM[-1] and record.satellite.bstar > 0:
            bands.setdefault(int(np.searchsorted(_BANDS_KM, first)), []).append((record, first - last))
    for name, air in airs.items():
        cells = []
        for band, members in sorted(bands.items()):
            ratios = []
            for record, theirs in members[:: -(-len(members) // most)]:
                start = ephemeris_of([record])
                sizes = [
                    ts.propagate(start, 30, forces=forces, atmosphere=air).table["mean_semi_major_axis_km"].dropna()
                    for forces in (["j2"], None)
                ]
                ratios.append((sizes[0].iloc[-200:].mean() - sizes[1].iloc[-20:].mean()) / theirs)
            cells.append(f"{_BANDS_KM[band - 1]}-{_BANDS_KM[band]} km ({len(ratios)}): {np.median(ratios):.2f}")
        print(f"Median decay over the records' own, {name}\n  {'; '.join(cells)}")


def eccentric(paths: list[Path]) -> None:
    rows = []
    for record in (each for each in _records(paths) if 0.1 < each.satellite.ecco <= 0.8 and each.epoch):
        assert record.epoch
        table = ts.propagate(ephemeris_of([record]), 1, forces=["j2"]).table
        error, position, _ = record.satellite.sgp4(*julian_day(record.epoch + timedelta(1)))
        if not error:
            rows.append([record.satellite.ecco, np.linalg.norm(table.iloc[-1, 1:4].to_numpy(float) - position)])
    if rows:
        shapes, gaps = np.array(rows).T
        print(f"{len(rows)} orbits with e from 0.1 to {shapes.max():.2f}, a day under J2, from SGP4's place:")
        print(
            f"  median {np.median(gaps):.0f} km, 90th percentile {np.percentile(gaps, 90):.0f}, most {gaps.max():.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weather", type=Path, help="CelesTrak's SW-All.csv")
    parser.add_argument("history", type=Path, help="one object's TLEs, up to its re-entry")
    parser.add_argument("catalogs", type=Path, nargs="+")
    files = parser.parse_args()
    logging.getLogger("twinshot").setLevel(logging.ERROR)
    dated = ts.read_space_weather(files.weather)
    forecasts(files.history, dated)
    clouds(files.catalogs, {"standard atmosphere": ts.Atmosphere(), "space weather": dated})
    eccentric(files.catalogs)
