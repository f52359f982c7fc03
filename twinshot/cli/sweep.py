"""Solve a transfer over a range of durations, dates or targets."""

from __future__ import annotations

import itertools
import math
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.astro.orbits.sun_synchronous import SunSynchronousInclination, local_time_text
from ocp.dates import iso, parse_flight_epoch
from ocp.errors import InputError, unknown_name
from twinshot.cli import progress, terminal
from twinshot.cli.delivery import deliver
from twinshot.cli.options import option
from twinshot.cli.transfer_options import TransferOptions
from twinshot.files.writing import write_records
from validation.report import Report, ReportTable

if TYPE_CHECKING:
    from ocp.astro.transfers.transfer import Transfer

_COLUMNS = {
    "delta_v_km_s": ("ΔV\nkm/s", ".5f"),
    "duration_days": ("Δt\ndays", ".3f"),
    "propellant_kg": ("Propellant\nkg", ".4f"),
    "lowest_altitude_km": ("Lowest\nkm", ".1f"),
    "highest_altitude_km": ("Highest\nkm", ".1f"),
    "phase_turns": ("Phase\nturns", ".0f"),
    "sail_saves_kg": ("Sail saves\nkg", ".4f"),
    "sail_saves_days": ("Sail saves\ndays", ".3f"),
    "arc_impulse_mass_error_percent": ("Estimate's\nerror, %", "+.1f"),
    "edelbaum_error_percent": ("Edelbaum's\nerror, %", "+.1f"),
    "status": ("Status", ""),
}
_MOST_POINTS = 100_000
_FLAGS = ("standoff", "longitude", "local-time", "max-altitude", "to-perigee")  # that a sweep sets by itself


class SweepCommand(TransferOptions):
    example = "twinshot sweep --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --vary days=23:60:38"

    vary: str | None = option(
        "days, epoch (the departure date), f107 (the solar flux), the target's altitude (km), inclination, raan or "
        "true-anomaly (deg), or the flag standoff, longitude, local-time (hours), max-altitude or to-perigee, from "
        "FIRST to LAST in COUNT even steps.",
        "NAME=FIRST:LAST:COUNT",
    )
    method: str = option("As for solve.", "NAME", "auto")

    def points(self) -> tuple[str, list[Any]]:
        self.require("vary")
        name, _, limits = str(self.vary).partition("=")
        name = {"date": "epoch"}.get(name := name.strip().lower().replace("_", "-"), name)
        try:
            ends, _, count = limits.rpartition(":")
            is_dated = name == "epoch" and re.search(r"\d{4}-", ends)
            first, last = re.split(r":(?=\s*\d{4}-)" if is_dated else ":", ends)
            low, high = (parse_flight_epoch(end).timestamp() if is_dated else float(end) for end in (first, last))
            if not (math.isfinite(high - low) and 1 <= (points := int(count)) <= _MOST_POINTS):
                raise ValueError
        except ValueError:
            raise InputError(
                f"--vary must look like days=10:40:31 or epoch=2026-01-01:2026-12-27:25, with 1 to {_MOST_POINTS} "
                f"points; got {self.vary!r}."
            ) from None
        if name not in (known := ("days", "altitude", "inclination", "raan", "epoch", "f107", "true-anomaly", *_FLAGS)):
            raise unknown_name("quantity to vary", name, known)
        values = [low + (high - low) * index / max(points - 1, 1) for index in range(points)]
        return name, [iso(datetime.fromtimestamp(round(value), UTC)) for value in values] if is_dated else values

    def changed(self, flag: str, value: Any) -> SweepCommand:
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return self.gather([], given | {flag.replace("-", "_"): value})

    def leaving(self, epoch: str) -> SweepCommand:
        return self.changed("epoch", epoch)

    def leaving_first(self, epochs: list[str]) -> SweepCommand:
        """The options with the first of `epochs` that the space weather covers. Uncovered points fail one by one."""
        from ocp.astro.air.space_weather import day_number

        weather = self.air().weather
        days = (day_number(parse_flight_epoch(epoch)) for epoch in epochs)
        fits = (not weather or weather.first_day <= day <= weather.end_day - (self.days or 0) for day in days)
        return self.leaving(next(itertools.compress(epochs, fits), epochs[0]))


def run(options: SweepCommand) -> int:
    vary, values = options.points()
    has_dated_end = options.catalog or options.paths or options.local_time or options.longitude is not None
    if isinstance(values[0], str) and (options.eclipse or options.space_weather or has_dated_end):
        options = options.leaving_first(values)
    if vary == "f107" and options.atmosphere.lower() in ("standard", "msis") and not options.space_weather:
        from twinshot.studies.sweep import MODERATE_AP

        ap = MODERATE_AP if options.ap is None else options.ap
        options = options.model_copy(update={"atmosphere": "msis", "f107": values[0], "ap": ap})
    if vary in _FLAGS:
        from twinshot.studies.sweep import first_sound

        transfer = first_sound(lambda value: options.changed(vary, value).problem(), values)
    else:
        transfer = options.problem()
    options.warn_if_air_is_idle(transfer.spacecraft.has_drag)

    from twinshot.studies.sweep import sweep, sweep_of
    from validation.missions.edelbaum.kind import cheapest_line, transfer_lines

    with progress.counting("points") as count:
        count(0, len(values))
        if vary == "epoch" and (options.files or (options.objects is not None and options.objects.epoch)):
            start = parse_flight_epoch(options.departure_time() or "")  # the objects' orbits drift with the date
            dates = [value if isinstance(value, str) else iso(start + timedelta(days=value)) for value in values]
            table = sweep_of(
                lambda date: options.leaving(date).problem(transfer.atmosphere),
                transfer,
                vary,
                dates,
                options.method,
                count,
                options.time_limit,
            )
        else:
            table = sweep(
                transfer, vary, values, method=options.method, progress=count, time_limit_s=options.time_limit
            )
    rows, varied = table.to_dict("records"), table.columns[0]
    solved = sum(row["status"] == "solved" for row in rows)
    form = "" if vary == "epoch" else "g"
    columns = {name: column for name, column in _COLUMNS.items() if name in table}
    results: list[str | ReportTable] = [terminal.records_table(rows, {varied: (varied, form)} | columns)]
    results += [f"At {row[varied]:{form}}: {row['error']}" for row in rows if row["error"]][-1:]
    if vary == "days" and len(spare := table.dropna(subset="cheapest_from_days")):
        results.append(cheapest_line(*spare[["cheapest_delta_v_km_s", "cheapest_from_days"]].iloc[0]))
    inputs = [*options.source_lines(), *transfer_lines(transfer, "least propellant" if vary == "days" else None)]
    inputs.append(f"Vary  {vary} from {rows[0][varied]:{form}} to {rows[-1][varied]:{form}}")
    outcomes = [[f"{row[varied]:{form}}", row["status"], row["error"] or _checked(options.method, row)] for row in rows]
    checks = ReportTable([varied, "Status", "Checks"], outcomes, (1, 2))
    report = Report(
        f"Sweep of {vary}", f"{solved} of {len(rows)} points solved.", solved > 0, inputs, results, [checks]
    )

    def write(folder: Path) -> dict[str, Any]:
        from validation.missions.sweep_plot import sweep_figure

        write_records(folder / "sweep.csv", rows)
        return {"sweep": sweep_figure(table, f"{report.title}\n{_in_brief(transfer, vary)}")}

    return deliver(options, report, {"vary": vary, "rows": rows}, write)


def _checked(method: str, row: dict[str, Any]) -> str:
    return f"{row['method']}: " + ("all checks pass" if method == "auto" else "not checked; --method auto checks")


def _in_brief(transfer: Transfer, varied: str) -> str:
    """One line for the plot's title, without the target's number that varies."""
    from ocp.astro.transfers.transfer import Disposal, target_orbit
    from validation.missions.edelbaum.kind import ends_in_brief

    first, whole = ends_in_brief(transfer)
    if isinstance(transfer.target, Disposal) or transfer.longitude_deg is not None:
        unnumbered = {"to-perigee": "a low perigee", "longitude": "GEO"}
        return f"{first} to {unnumbered.get(varied, whole)}"
    last = transfer.ends[1]
    target = {
        "altitude": f"{last.semi_major_axis_km - transfer.earth.radius_km:.0f} km",
        "inclination": f"{last.inclination_deg:.2f}°",
    }
    target["raan"] = "free node" if transfer.has_free_node else f"node gap {transfer.raan_gap_deg:.2f}°"
    if transfer.local_time_h is not None:
        del target["raan"]
        target["local-time"] = f"node at {local_time_text(transfer.local_time_h)}"
    if isinstance(target_orbit(transfer).inclination_deg, SunSynchronousInclination):
        target["inclination"] = "sun-synchronous"
    fixed = ", ".join(text for name, text in target.items() if name != varied and (name, varied) != ("raan", "epoch"))
    return f"{first} to {fixed}" + ", rendezvous" * transfer.rendezvous
