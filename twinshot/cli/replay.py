"""Fly an averaged transfer in the full dynamics, and report the miss."""

from pathlib import Path
from typing import Annotated, Any

from ocp.dates import iso, parse_flight_epoch
from ocp.errors import InputError
from twinshot.cli.delivery import deliver
from twinshot.cli.model_options import AtmosphereOptions
from twinshot.cli.options import Positional, Text, option
from twinshot.cli.terminal import number
from twinshot.cli.transfer_options import TransferOptions
from twinshot.files.writing import write_columns
from validation.report import Report, Table


class CommandOptions(TransferOptions, AtmosphereOptions):
    example = "twinshot replay --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --correct --out run"
    uses_epoch = True

    solution: Annotated[Path | None, Positional()] = option("A solution that compare or solve saved.", "FILE")
    correct: bool = option("Shift the aim and solve again, until the miss is gone.", "", False)
    epoch: Text | None = option("Departure time; by default the catalogue's, or 2000-01-01T12:00.", "UTC")


def run(options: CommandOptions) -> int:
    from ocp.astro import frames
    from twinshot.files.solutions import load_transfer_solution, result_of, save_solution

    saved = load_transfer_solution(options.solution) if options.solution else None
    if saved and (
        changes := options.model_fields_set
        & set(TransferOptions.model_fields) - {"out", "json_", "epoch", "time_limit"}
    ):
        raise InputError(
            f"A saved solution is flown as it is. Leave out {options.spelling(min(changes))}, or the file."
        )
    transfer = saved.transfer if saved else options.problem()
    epoch = (
        parse_flight_epoch(options.epoch)
        if options.epoch
        else (options.objects and options.objects.epoch) or frames.J2000
    )

    from validation.kinds.transfer import transfer_lines
    from validation.replay import replay

    found = replay(
        saved or transfer, correct=options.correct, atmosphere=options.air(), time_limit_s=options.time_limit
    )
    solution, lowest = found.solution, float(found.table["altitude_km"].min())
    document = {
        "miss": found.miss._asdict() if found.miss else None,
        **{name: getattr(found, name) for name in ("reentered", "eccentricity", "propellant_kg", "duration_days")},
        "lowest_altitude_km": lowest,
        "corrections": found.corrections,
        "epoch": iso(epoch),
        "solution": result_of(solution),
    }
    rows = [
        ["Δt, days", f"{solution.duration:.4f}", f"{found.duration_days:.4f}"],
        ["Propellant, kg", f"{solution.propellant_kg:.6f}", f"{found.propellant_kg:.6f}"],
        ["Lowest altitude, km", f"{solution.lowest_altitude_km:.1f}", f"{lowest:.1f}"],
        ["Mean eccentricity gained", "0", number(found.eccentricity, ".2e")],
    ]
    results: list[str | Table] = [Table(["", f"Averaged ({solution.method})", "Flown"], rows)]
    if found.corrections:
        results.append(f"After {found.corrections} correction(s) it aims at{transfer_lines(solution.transfer)[1][5:]}.")

    def write(folder: Path) -> dict[str, Any]:
        from ocp.astro.ephemeris import Ephemeris
        from twinshot.files.ephemeris.oem import write_oem

        start = frames.instants(frames.clock_of(epoch))
        states = frames.unrotated(frames.rotation_to(frames.OF_DATE, start), found.flown.states)
        write_oem(folder / "flight.oem", Ephemeris.of("TWINSHOT REPLAY", "GCRF", start + found.flown.time_s, states))
        write_columns(folder / "thrust.csv", found.schedule)
        save_solution(solution, folder / "solution.json")
        return {"replay": found.plot()}

    inputs = [*options.source_lines(), *transfer_lines(transfer)]
    return deliver(
        options, Report("Replay in the full dynamics", found.verdict, None, inputs, results), document, write
    )
