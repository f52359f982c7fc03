"""A replay or a plan as text and tables for a person, and as JSON."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ocp.dates import iso
from twinshot.cli.solution_output import omissions_of, warnings_of
from twinshot.cli.terminal import number
from validation.report import ReportTable

if TYPE_CHECKING:
    from ocp.astro.air.atmosphere import Atmosphere
    from ocp.astro.spacecraft import Spacecraft
    from validation.missions.operations.replay_result import Replay
    from validation.missions.plan.rules import RuleCheck


def flight_document(found: Replay, craft: Spacecraft, air: Atmosphere) -> dict[str, Any]:
    from twinshot.files.solutions import result_of

    return {
        "miss": found.miss._asdict() if found.miss else None,
        **{name: getattr(found, name) for name in ("reentered", "eccentricity", "propellant_kg", "duration_days")},
        "lowest_altitude_km": found.table["altitude_km"].min(),
        "highest_altitude_km": found.table["altitude_km"].max(),
        "corrections": found.corrections,
        "epoch": iso(found.epoch),
        "atmosphere": air.label if craft.has_drag else None,
        "forces": found.forces and asdict(found.forces),
        "solution": result_of(found.solution),
        **({"burns": len(found.burns)} if found.solution.transfer.model == "gauss" else {}),
    }


def rules_document(checks: Sequence[RuleCheck]) -> list[dict[str, Any]]:
    names = "limit", "worst", "burn", "time_s", "passed"
    return [{"rule": str(each.rule), "unit": each.rule.unit} | {n: getattr(each, n) for n in names} for each in checks]


def flight_table(found: Replay, heading: str) -> ReportTable:
    solution, (lowest, highest) = found.solution, found.table["altitude_km"].agg(["min", "max"])
    rows = [
        ["Δt, days", f"{solution.duration:.4f}", f"{found.duration_days:.4f}"],
        ["Propellant, kg", f"{solution.propellant_kg:.6f}", f"{found.propellant_kg:.6f}"],
        ["Lowest altitude, km", f"{solution.lowest_altitude_km:.1f}", f"{lowest:.1f}"],
        ["Highest altitude, km", f"{solution.highest_altitude_km:.1f}", f"{highest:.1f}"],
        [
            "Mean eccentricity at arrival",
            f"{solution.columns().get('eccentricity', [0])[-1]:.6f}".rstrip("0").rstrip("."),
            number(found.eccentricity, ".2e"),
        ],
    ]
    return ReportTable(["", f"Averaged ({solution.method})", heading], rows)


def burns_line(found: Replay) -> str:
    trims = f", after {found.corrections} correction(s)" * bool(found.corrections)
    seconds = found.burns["stop_s"] - found.burns["start_s"]
    lengths = f" They last from {seconds.min():.1f} to {seconds.max():.0f} s." * (len(seconds) > 1)
    return f"{len(seconds)} burn(s){trims}.{lengths}"


def flight_notes(found: Replay, craft: Spacecraft) -> tuple[list[str], list[str]]:
    """The warnings; and the notes, which repeat them. The flight may have drag or forces that its solution lacks."""
    from ocp.astro.transfers.omissions import omissions

    solution = found.solution
    warnings = warnings_of(solution, craft)
    if found.forces and found.forces.sun_moon:
        warnings = [each for each in warnings if each not in omissions(craft, math.inf, solution.highest_altitude_km)]
    notes = dict.fromkeys([*(note for note in solution.notes if note not in omissions_of(solution)), *warnings])
    return warnings, [f"Note: {note}" for note in notes]


def flown_line(found: Replay, *details: str) -> str:
    """When the flight leaves, any `details`, and its forces."""
    from ocp.astro.forces import names_of

    forces = ", ".join(names_of(found.forces)) if found.forces else ""
    return "; ".join(filter(None, [f"Flown from {found.epoch:%Y-%m-%d %H:%M:%S} UTC", *details, forces]))
