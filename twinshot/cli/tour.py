"""Plan a tour of a catalogue's objects for least propellant."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.astro.transfers.omissions import omissions
from ocp.dates import iso
from twinshot.cli import progress, terminal
from twinshot.cli.catalog_options import CatalogOptions
from twinshot.cli.cloud_options import CloudOptions
from twinshot.cli.delivery import deliver
from twinshot.cli.options import Text, option
from twinshot.cli.solution_output import checks_table, failure_lines
from twinshot.files.writing import write_records
from validation.report import Report

if TYPE_CHECKING:
    from twinshot.studies.tour import Tour

_COLUMNS = {
    "departure": ("From", ""),
    "target": ("To", ""),
    "name": ("Name", ""),
    "start_day": ("Leaves\nday", "z.2f"),
    "duration_days": ("Δt\ndays", ".2f"),
    "delta_v_km_s": ("ΔV\nkm/s", ".5f"),
    "phase_m_s": ("Of it, phase\nm/s", "z.2f"),
    "phase_turns": ("Phase\nturns", "d"),
    "propellant_kg": ("Propellant\nkg", ".4f"),
    "lowest_altitude_km": ("Lowest\nkm", ".0f"),
    "agree": ("Methods\nagree", ""),
}


class TourCommand(CatalogOptions, CloudOptions):
    example = "twinshot tour examples/synthetic-debris.tle --mass 150 --thrust 0.06 --isp 1800 --visits 4 --days 300"

    start: Text | None = option("The object to start from. Without it, the best is chosen.", "ID")
    visits: int | None = option("Objects to visit after the start, one leg each.", "N")
    days: float | None = option("Time for all legs and stays.", "DAYS")
    stay_days: float = option("The stay after each arrival.", "DAYS", 0.0)
    drop_kg: float = option("The mass left behind at each visit.", "KG", 0.0)
    objects: Text | None = option("Objects that must all be visited. Without --visits, no others are.", "ID,ID...")


def _quality_lines(found: Tour) -> list[str]:
    beam, annealing = ("none" if cost is None else f"{cost:.5f} km/s" for cost in found.searches.values())
    lines = [f"Two independent searches: the beam search finds {beam}, and annealing {annealing}."]
    for name, rung in found.rungs.items():
        some = f", on the {rung['legs']} legs that it can fly" * (rung["legs"] < len(found.checks))
        if rung["legs"]:
            lines.append(
                f"{name} gives {rung['delta_v_km_s']:.5f} km/s{some}: {rung['error_percent']:+.1f} %, and "
                f"{rung['worst_leg_error_percent']:+.1f} % on the worst leg."
            )
    return lines


def run(options: TourCommand) -> int:
    options.require("catalog", *["visits"] * (not options.objects), "days", "mass", "thrust", "isp")
    assert options.days is not None
    craft, floor, catalog = options.spacecraft(), options.floor_km(), options.read_and_warn(options.needs_gauss())
    options.warn_if_air_is_idle(craft.has_drag)

    from twinshot.files.solutions import save_solution
    from twinshot.studies.tour import tour
    from validation.missions.spacecraft_kind import spacecraft_line

    with progress.counting("steps") as count:
        found = tour(
            catalog,
            craft,
            visits=options.visits,
            duration_days=options.days,
            start=options.start,
            stay_days=options.stay_days,
            min_altitude_km=floor,
            progress=count,
            time_limit_s=options.time_limit,
            drop_kg=options.drop_kg,
            objects=[each.strip() for each in (options.objects or "").split(",") if each.strip()],
            **options.cloud_settings(),
        )
    legs = found.legs.to_dict("records")
    document = {
        "agree": found.agree,
        "outcome": found.outcome,
        "delta_v_km_s": found.delta_v_km_s,
        "propellant_kg": found.propellant_kg,
        "epoch": catalog.epoch and iso(catalog.epoch),
        "legs": legs,
        "model": str(found.checks[0].best.transfer.model),
        "rungs": found.rungs,
        "searches": {f"{name}_delta_v_km_s": cost for name, cost in found.searches.items()},
    }
    inputs = [
        f"{len(legs)} visit(s) in {options.days:g} days, with stays of {options.stay_days:g} day(s), among "
        f"{len(catalog)} objects in {Path(str(options.catalog)).name}",
        spacecraft_line(craft) + (f"; day 0 is {catalog.epoch:%Y-%m-%d %H:%M} UTC" if catalog.epoch else ""),
        f"In the {document['model']} model"
        + ", with eclipses" * options.eclipse
        + ", meeting each object" * options.rendezvous
        + f" at a standoff of {options.standoff:g} km" * bool(options.standoff)
        + f"; {found.checks[0].best.transfer.air.label}" * craft.has_drag
        + f"; {options.drop_kg:g} kg are left at each visit" * bool(options.drop_kg),
    ]
    rows = [leg | {"name": catalog[leg["target"]].name} for leg in legs]
    if options.rendezvous:
        for row in rows:
            row["phase_m_s"] = 1000 * (row["delta_v_km_s"] - row["phase_free_delta_v_km_s"])
    table = terminal.records_table(rows, {name: column for name, column in _COLUMNS.items() if name in rows[0]})
    checks = [checks_table(check, f"Leg to {leg['target']}") for leg, check in zip(legs, found.checks, strict=True)]

    failures = [
        f"Leg to {leg['target']}: {line}"
        for leg, check in zip(legs, found.checks, strict=True)
        for line in failure_lines(check)
    ]

    lowest = min(check.best.lowest_altitude_km for check in found.checks)
    warnings = list(omissions(craft, lowest, max(check.best.highest_altitude_km for check in found.checks)))
    failures += [f"Note: {warning}" for warning in warnings]

    def write(folder: Path) -> dict[str, Any]:
        write_records(folder / "tour.csv", legs)
        if options.rendezvous:
            for number, check in enumerate(found.checks, 1):
                save_solution(check.best, folder / f"leg-{number}.json")
        return {"tour": found.plot()}

    return deliver(
        options,
        Report(
            "Tour", found.verdict, found.agree, inputs, [table, *_quality_lines(found), *failures], checks, warnings
        ),
        document,
        write,
    )
