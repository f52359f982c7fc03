"""Fly an averaged transfer in the full dynamics, and report the miss."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from ocp.dates import iso
from ocp.errors import InputError
from twinshot.cli.delivery import deliver
from twinshot.cli.force_options import ForceOptions
from twinshot.cli.model_options import AtmosphereOptions
from twinshot.cli.options import Positional, Text, option
from twinshot.cli.rule_options import RuleOptions
from twinshot.cli.solution_output import omissions_of, warnings_of
from twinshot.cli.terminal import number
from twinshot.cli.transfer_options import TransferOptions
from validation.report import Report, ReportTable


class ReplayCommand(TransferOptions, ForceOptions, RuleOptions):
    example = "twinshot replay --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --correct --out run"
    uses_epoch = True

    solution: Annotated[Path | None, Positional()] = option("A solution that compare or solve saved.", "FILE")
    correct: bool = option("Mend the plan until the miss is gone.", "", False)
    epoch: Text | None = option("Departure time; by default the plan's or the catalogue's, or 2000-01-01T12:00.", "UTC")


def run(options: ReplayCommand) -> int:
    from twinshot.files.solutions import load_transfer_solution, result_of, save_solution

    saved = load_transfer_solution(options.solution) if options.solution else None
    if saved and (
        changes := options.model_fields_set
        & set(TransferOptions.model_fields) - {"epoch", "time_limit", "area", "cd", *AtmosphereOptions.model_fields}
    ):
        raise InputError(
            f"A saved solution is flown as it is. Leave out {options.spelling(min(changes))}, or the file."
        )
    transfer = saved.transfer if saved else options.problem()
    names = {"area": "area_m2", "cd": "drag_coefficient"}
    drag = {name: getattr(options, flag) for flag, name in names.items() if saved and flag in options.model_fields_set}
    craft = replace(transfer.spacecraft, **drag)
    if "drag_coefficient" in drag and not craft.has_drag:
        raise InputError("--cd only matters for drag, which needs --area too.")
    options.warn_if_air_is_idle(craft.has_drag)
    air = options.air() if saved and options.names_its_air else transfer.atmosphere

    from ocp.astro.air.atmosphere import STANDARD
    from ocp.astro.forces import names_of
    from ocp.astro.transfers.omissions import omissions
    from validation.missions.edelbaum.kind import transfer_lines
    from validation.missions.operations.replay import replay

    found = replay(
        saved or transfer,
        correct=options.correct,
        atmosphere=air,
        time_limit_s=options.time_limit,
        epoch=options.epoch or (options.objects and options.objects.epoch) or None,
        forces=options.real_forces(),
        rules=options.rules_if_given(),
        **drag,
    )
    solution, (lowest, highest) = found.solution, found.table["altitude_km"].agg(["min", "max"])
    flown_as = replace(transfer, spacecraft=craft, atmosphere=STANDARD) if drag else transfer
    document = {
        "miss": found.miss._asdict() if found.miss else None,
        **{name: getattr(found, name) for name in ("reentered", "eccentricity", "propellant_kg", "duration_days")},
        "lowest_altitude_km": lowest,
        "highest_altitude_km": highest,
        "corrections": found.corrections,
        "epoch": iso(found.epoch),
        "atmosphere": air.label if craft.has_drag else None,
        "forces": found.forces and asdict(found.forces),
        "solution": result_of(solution),
    }
    is_gauss = transfer.model == "gauss"
    if is_gauss:
        document["burns"] = len(found.burns)
    rows = [
        ["Δt, days", f"{solution.duration:.4f}", f"{found.duration_days:.4f}"],
        ["Propellant, kg", f"{solution.propellant_kg:.6f}", f"{found.propellant_kg:.6f}"],
        ["Lowest altitude, km", f"{solution.lowest_altitude_km:.1f}", f"{lowest:.1f}"],
        ["Highest altitude, km", f"{solution.highest_altitude_km:.1f}", f"{highest:.1f}"],
        [
            "Mean eccentricity at arrival",
            f"{getattr(transfer.target, 'eccentricity', 0):g}",
            number(found.eccentricity, ".2e"),
        ],
    ]
    results: list[str | ReportTable] = [ReportTable(["", f"Averaged ({solution.method})", "Flown"], rows)]
    if is_gauss:
        trims = f", after {found.corrections} correction(s)" * bool(found.corrections)
        seconds = found.burns["stop_s"] - found.burns["start_s"]
        lengths = f" They last from {seconds.min():.1f} to {seconds.max():.0f} s." * (len(seconds) > 1)
        results.append(f"{len(seconds)} burn(s){trims}.{lengths}")
    elif found.corrections:
        results.append(f"After {found.corrections} correction(s) it aims at{transfer_lines(solution.transfer)[1][5:]}.")
    warnings = warnings_of(solution, craft)  # the flight may have drag even if the plan had none
    if found.forces and found.forces.sun_moon:
        warnings = [each for each in warnings if each not in omissions(craft, math.inf, solution.highest_altitude_km)]
    notes = dict.fromkeys([*(note for note in solution.notes if note not in omissions_of(solution)), *warnings])
    results += [f"Note: {note}" for note in notes]

    def write(folder: Path) -> dict[str, Any]:
        from twinshot.files.flights import write_flight

        write_flight(folder, found, flown_as)
        save_solution(solution, folder / "solution.json")
        return {"replay": found.plot()}

    flown = (
        f"Flown from {found.epoch:%Y-%m-%d %H:%M:%S} UTC"
        + f"; {craft.area_m2:g} m²" * bool(drag)
        + f"; {air.label}" * craft.has_drag
        + (f"; {', '.join(names_of(found.forces))}" if found.forces else "")
    )
    inputs = [*options.source_lines(), *transfer_lines(transfer), flown]
    report = Report(
        "Replay in the full dynamics", found.verdict, False if found.reentered else None, inputs, results, (), warnings
    )
    return deliver(options, report, document, write)
