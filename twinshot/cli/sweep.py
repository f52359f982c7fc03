"""Solve a transfer over a range of durations or of target orbits."""

import math
import re

from ocp.errors import InputError, unknown_name
from twinshot.cli import terminal, transfer_output
from twinshot.cli.options import option
from twinshot.cli.terminal import number
from twinshot.cli.transfer_options import TransferOptions
from twinshot.files.writing import check_writable, write_json, write_records

_MOST_POINTS = 100_000


class CommandOptions(TransferOptions):
    example = "twinshot sweep --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --vary days=23:60:38"

    vary: str | None = option(
        "days, or the target's altitude (km), inclination or raan (deg), from FIRST to LAST in COUNT even steps.",
        "NAME=FIRST:LAST:COUNT",
    )
    method: str = option("As for solve.", "NAME", "auto")

    def points(self) -> tuple[str, list[float]]:
        self.require("vary")
        try:
            name, first, last, count = re.split("[=:]", str(self.vary))
            low, high, points = float(first), float(last), int(count)
            if not (math.isfinite(high - low) and 1 <= points <= _MOST_POINTS):
                raise ValueError
        except ValueError:
            raise InputError(
                f"--vary must look like days=10:40:31, with 1 to {_MOST_POINTS} points; got {self.vary!r}."
            ) from None
        if (name := name.strip().lower()) not in (known := ("days", "altitude", "inclination", "raan")):
            raise unknown_name("quantity to vary", name, known)
        return name, [low + (high - low) * index / max(points - 1, 1) for index in range(points)]


def run(options: CommandOptions) -> int:
    transfer, (vary, values) = options.transfer(), options.points()
    if options.out:
        check_writable(options.out)

    from twinshot.studies.sweep import sweep

    with terminal.progress("Sweep") as report:
        table = sweep(transfer, vary, values, method=options.method, progress=report)
    rows = table.to_dict("records")
    solved = sum(row["status"] == "solved" for row in rows)
    if options.out:
        from validation.plots.style import save_figure
        from validation.plots.sweep import sweep_figure

        write_records(options.out / "sweep.csv", rows)
        write_json(options.out / "summary.json", {"vary": vary, "rows": rows})
        save_figure(
            sweep_figure(table, f"Sweep of {vary}\n{transfer_output.in_brief(transfer, vary)}"),
            options.out / "sweep.png",
        )
        terminal.say(f"The table and its plot are in {options.out}")
    if options.json_:
        terminal.print_json({"vary": vary, "rows": rows})
        return 0 if solved else 1
    transfer_output.show_transfer(transfer, aim="least propellant" if vary == "days" else None)
    forms = {table.columns[0]: "g", "delta_v_km_s": ".5f", "duration_days": ".3f", "propellant_kg": ".4f"}
    forms |= {"lowest_altitude_km": ".1f", "arc_impulse_mass_error_percent": "+.1f"}
    headings = [
        table.columns[0],
        "ΔV\nkm/s",
        "Δt\ndays",
        "Propellant\nkg",
        "Lowest\nkm",
        "Estimate's\nerror, %",
        "Status",
    ]
    terminal.show_table(
        headings, ([*(number(row[key], form) for key, form in forms.items()), row["status"]] for row in rows), left=(6,)
    )
    terminal.show(f"\n{solved} of {len(rows)} points solved.")
    if failed := [row for row in rows if row["error"]]:
        terminal.show(f"At {failed[-1][table.columns[0]]:g}: {failed[-1]['error']}")
    if vary == "days" and len(spare := table.dropna(subset="cheapest_from_days")):
        transfer_output.show_cheapest(*spare[["cheapest_delta_v_km_s", "cheapest_from_days"]].iloc[0])
    return 0 if solved else 1
