"""Propagate an orbit under J2 or the real forces, with drag, and hold it against a real history."""

from __future__ import annotations

import logging
import math
import re
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ocp.dates import iso
from ocp.errors import InputError, checked_number, unknown_name
from twinshot.cli.delivery import deliver
from twinshot.cli.force_options import ForceOptions
from twinshot.cli.model_options import ELEMENTS, AtmosphereOptions, EarthOptions
from twinshot.cli.options import Positional, Text, numbers_in, option
from twinshot.cli.transfer_options import BodyOptions
from twinshot.files.writing import write_columns
from validation.report import Report, ReportTable

if TYPE_CHECKING:
    from ocp.astro.air.atmosphere import Atmosphere
    from ocp.astro.forces import Forces
    from ocp.astro.orbits.elements import Orbit
    from ocp.astro.orbits.ephemeris import Ephemeris
    from twinshot.studies.propagation import Propagation

_ROWS = {
    "altitude_km": ("Altitude, km", ".3f"),
    "semi_major_axis_km": ("Semi-major axis, km", ".3f"),
    "eccentricity": ("Eccentricity", ".6f"),
    "inclination_deg": ("Inclination, deg", ".5f"),
    "raan_deg": ("Node, deg", ".5f"),
    "argp_deg": ("Argument of perigee, deg", ".5f"),
    "true_anomaly_deg": ("True anomaly, deg", ".5f"),
}
_ERRORS = {
    "altitude_km": "Mean altitude, km",
    "inclination_deg": "Mean inclination, deg",
    "raan_deg": "Mean node, deg",
    "position_km": "Position, km",
}


class PropagateCommand(BodyOptions, AtmosphereOptions, EarthOptions, ForceOptions):
    example = "twinshot propagate --elements 6778,0.001,51.6,0,0,0 --days 10 --forces j2,drag --mass 500 --area 4"

    ephemeris: Annotated[Path | None, Positional()] = option(
        "TLEs; a CCSDS OMM, OPM, OEM or OCM; or an ephemeris by STK, Starlink or Horizons.", "FILE"
    )
    elements: Text | None = option("Start from a,e,i,raan,argp,nu.", "KM,E,DEG...")
    state: Text | None = option("Start from x,y,z,vx,vy,vz.", "KM...,KM/S...")
    id: Text | None = option("The object, in a file of several.", "ID")
    epoch: Text | None = option("The time of the start. A file starts from its nearest state, or its first.", "UTC")
    days: float | None = option("Duration; with --against, by default the whole history.", "DAYS")
    against: Path | None = option("A real history to overlay and report the error against.", "FILE")
    fit_days: float | None = option(
        "Fit drag to this many days of the file before the start, which is then by default its last state.",
        "DAYS",
        gt=0,
    )
    forces: Text | None = option(
        "Any of j2 and drag, with a comma, or none. By default j2, and drag if --area or the file gives it.",
        "NAMES",
        panel="Model",
    )
    form: str = option("gauss or cartesian.", "NAME", "gauss", panel="Model")
    tolerance: float = option("Relative error allowed in a step.", "NUMBER", 1e-13, panel="Model")
    reentry_altitude: float = option("Stop on falling to this altitude.", "KM", 100.0, panel="Model")
    samples: int | None = option("Rows of the history; by default 32 a revolution, up to 20,000.", "N", panel="Output")
    repeat: Text | None = option("Report the semi-major axis of this repeat track.", "REVS:DAYS", panel="Output")
    track_days: float | None = option("Length of the ground track; by default a day.", "DAYS", panel="Output", gt=0)
    coastlines: Path | None = option("GeoJSON to draw under the ground track.", "FILE", panel="Output")

    def start(self) -> Orbit | Ephemeris:
        from ocp.astro.orbits.elements import Orbit
        from twinshot.files.ephemeris.reading import read_ephemeris

        if sum(each is not None for each in (self.ephemeris, self.elements, self.state)) > 1:
            raise InputError("Give one start: a file, --elements or --state.")
        if self.elements is not None:
            return Orbit(*numbers_in(self.elements, "--elements", ELEMENTS, (6,)))
        if self.state is not None:
            return self.orbit_from_state(self.state, "--state")
        if (path := self.ephemeris or self.against) is None:
            raise InputError(f"Missing a start. Give a file, --elements or --state, as in: {self.example}")
        return read_ephemeris(path, id=self.id)

    def drag_m2_kg(self) -> float | None:
        if "area" not in self.model_fields_set:
            if {"mass", "cd"} & self.model_fields_set and "drag" in (self.forces or "drag").lower():
                raise InputError("--mass and --cd only matter for drag, which needs --area too.")
            return None
        if checked_number("The area (m²)", self.area, within=(0, math.inf)) == 0:
            return 0.0
        self.require("mass")
        mass = checked_number("The mass (kg)", self.mass, above=0)
        return checked_number("The drag coefficient", self.cd, above=0) * self.area / mass

    def force_arguments(self) -> dict[str, Any]:
        """Those of `propagate` that choose its forces. Beside real ones, --forces can only leave J2 or drag out."""
        names = self.forces and [name.strip() for name in self.forces.lower().split(",") if name.strip() != "none"]
        earth, real = self.earth(), self.real_forces()
        if real is None:
            return {"forces": names, "earth": earth, "drag_m2_kg": self.drag_m2_kg()}

        from twinshot.studies.starting import DRAG, FORCES, J2

        names = list(FORCES) if names is None else names
        if unknown := [name for name in names if name not in FORCES]:
            raise unknown_name("force", unknown[0], FORCES)
        if J2 not in names and self.gravity is not None:
            raise InputError("--gravity includes J2, which --forces leaves out. Add j2 to --forces, or drop one flag.")
        drag = self.drag_m2_kg()
        return {
            "forces": real,
            "earth": earth if J2 in names else replace(earth, j2=0.0),
            "drag_m2_kg": drag if DRAG in names else 0.0,
            "area_m2_kg": drag / self.cd if drag and real.reflectivity else None,
        }

    def repeat_ratio(self) -> tuple[int, int] | None:
        if self.repeat is None:
            return None
        if not (ratio := re.fullmatch(r"([1-9]\d{0,5}) *[:/,] *([1-9]\d{0,5})", self.repeat)):
            raise InputError(f"--repeat must be revolutions:days in whole numbers, such as 14:3; got {self.repeat!r}.")
        return int(ratio[1]), int(ratio[2])


def run(options: PropagateCommand) -> int:
    from twinshot.files.coastlines import read_coastlines
    from twinshot.files.ephemeris.reading import read_ephemeris

    start, ratio, air = options.start(), options.repeat_ratio(), options.air()
    history = read_ephemeris(options.against, id=options.id) if options.against else None
    coastlines = read_coastlines(options.coastlines) if options.coastlines else []
    if history is None:
        options.require("days")

    from twinshot.studies.propagation import propagate

    found = propagate(
        start,
        history.duration_days if options.days is None and history else options.days or 0.0,
        atmosphere=air,
        form=options.form.lower(),
        tolerance=options.tolerance,
        samples=options.samples,
        reentry_altitude_km=options.reentry_altitude,
        epoch=options.epoch,
        against=history,
        fit_days=options.fit_days,
        **options.force_arguments(),
    )
    if found.forces and "drag" in (options.forces or "").lower() and not found.drag_m2_kg:
        logging.getLogger("twinshot").warning("Drag needs --mass and --area. With none given, it is left out.")
    options.warn_if_air_is_idle(bool(found.drag_m2_kg))
    first, last = found.table.iloc[0], found.table.iloc[-1]
    document: dict[str, Any] = {
        "reentered": found.reentered,
        "duration_days": found.duration_days,
        "epoch": found.epoch and iso(found.epoch),
        "frame": found.frame,
        "forces": found.forces and asdict(found.forces),
        "drag_m2_kg": found.drag_m2_kg,
        "drag_source": found.drag_source,
        "reentry": found.reentry
        and {key: iso(value) if isinstance(value, datetime) else value for key, value in vars(found.reentry).items()},
        "initial": _point(first),
        "final": _point(last),
    }
    rows = [[name, format(first[key], form), format(last[key], form)] for key, (name, form) in _ROWS.items()]
    results: list[str | ReportTable] = [ReportTable([f"Osculating, in {found.frame}", "Start", "End"], rows)]
    if found.reentry:
        results.append(f"Re-entry: {found.reentry.method}. The model's own is after {found.duration_days:.3g} days.")
    if ratio:
        results.append(_add_repeat_track(document, ratio, first, options))
    if found.errors is not None:
        results += _add_errors(document, found.errors, found.forces)

    def write(folder: Path) -> dict[str, Any]:
        from validation.missions.flight.plots import ground_track_figure, history_figure

        track = found.ground_track(options.track_days or (ratio[1] if ratio else 1.0))
        write_columns(folder / "history.csv", found.table)
        write_columns(folder / "ground-track.csv", track)
        figures = {"elements": found.plot(), "ground-track": ground_track_figure(track, coastlines)}
        if found.errors is not None and history is not None:
            write_columns(folder / "errors.csv", found.errors)
            figures["against"] = history_figure(found.errors, f"The model against {history.name}")
        return figures

    return deliver(
        options,
        Report("Propagation", _verdict(found), None, _inputs(found, start, options, air), results),
        document,
        write,
    )


def _point(row: Any) -> dict[str, Any]:
    vectors = {"position_km": row["x_km":"z_km"].tolist(), "velocity_km_s": row["vx_km_s":"vz_km_s"].tolist()}
    return vectors | {key: row[key] for key in _ROWS}


def _verdict(found: Propagation) -> str:
    when = f", at {found.epoch + timedelta(days=found.duration_days):%Y-%m-%d %H:%M:%S} UTC" if found.epoch else ""
    if found.reentry:
        return f"It re-enters {found.reentry}."
    return f"The model is still in orbit after {found.duration_days:.6g} days{when}."


def _inputs(found: Propagation, start: Orbit | Ephemeris, options: PropagateCommand, air: Atmosphere) -> list[str]:
    from ocp.astro.forces import names_of

    when = f", at {found.epoch:%Y-%m-%d %H:%M:%S} UTC" if found.epoch else ""
    forces = ["point mass", *["J2"] * ("j2" in (options.forces or "j2").lower())]
    if found.forces:
        forces = [*forces * (options.gravity is None), *names_of(found.forces)]
    if found.drag_m2_kg:
        forces.append(f"drag ({air.label})")
    return [
        f"From  {getattr(start, 'name', 'the given orbit')}{when}",
        f"With  {', '.join(forces)}; {options.form} form",
        *[f"Drag  Cd·A/m = {found.drag_m2_kg:.4g} m²/kg, {found.drag_origin}"] * bool(found.drag_m2_kg),
    ]


def _add_repeat_track(document: dict[str, Any], ratio: tuple[int, int], start: Any, options: PropagateCommand) -> str:
    from ocp.astro.orbits.elements import repeat_track_km

    plain, oblate = repeat_track_km(*ratio, start["eccentricity"], start["inclination_deg"], options.earth())
    document["repeat_track"] = {"semi_major_axis_km": plain, "semi_major_axis_j2_km": oblate}
    is_inside = oblate * (1 - start["eccentricity"]) < options.earth_radius
    return (
        f"The track repeats after {ratio[0]} revolutions in {ratio[1]} day(s) at a = {plain:.3f} km, or at a mean "
        f"a = {oblate:.3f} km with J2."
    ) + " At this eccentricity that orbit goes inside the Earth." * bool(is_inside)


def _add_errors(document: dict[str, Any], errors: Any, forces: Forces | None) -> list[str | ReportTable]:
    from validation.missions.flight.history import left_out

    if not len(errors):
        return ["The model re-enters before the history's first state, so there is nothing to compare."]
    last = {key: errors[f"error_{key}"].iloc[-1] for key in _ERRORS}
    worst = {key: errors[f"error_{key}"].abs().max() for key in _ERRORS}
    days = errors["time_days"].iloc[-1]
    document["against"] = {"duration_days": days, "final_error": last, "worst_error": worst}
    rows = [[name, f"{last[key]:+.4f}", f"{worst[key]:.4f}"] for key, name in _ERRORS.items()]
    return [
        ReportTable(["Model minus real", f"Day {days:.2f}", "Worst"], rows),
        left_out(forces),
    ]
