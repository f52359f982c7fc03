"""Solve a transfer over a range of durations or of target orbits."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError, unknown_name
from twinshot.cli import terminal
from twinshot.cli.delivery import deliver
from twinshot.cli.options import option
from twinshot.cli.transfer_options import TransferOptions
from twinshot.files.writing import write_records
from validation.report import Report, Table

if TYPE_CHECKING:
    from ocp.astro.transfer import Transfer

_COLUMNS = {
    "delta_v_km_s": ("ΔV\nkm/s", ".5f"),
    "duration_days": ("Δt\ndays", ".3f"),
    "propellant_kg": ("Propellant\nkg", ".4f"),
    "lowest_altitude_km": ("Lowest\nkm", ".1f"),
    "arc_impulse_mass_error_percent": ("Estimate's\nerror, %", "+.1f"),
    "status": ("Status", ""),
}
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
    transfer, (vary, values) = options.problem(), options.points()

    from twinshot.studies.sweep import sweep
    from validation.kinds.transfer import cheapest_line, transfer_lines

    with terminal.progress("Sweep") as progress:
        table = sweep(transfer, vary, values, method=options.method, progress=progress, time_limit_s=options.time_limit)
    rows, varied = table.to_dict("records"), table.columns[0]
    solved = sum(row["status"] == "solved" for row in rows)
    results: list[str | Table] = [terminal.records_table(rows, {varied: (varied, "g")} | _COLUMNS)]
    results += [f"At {row[varied]:g}: {row['error']}" for row in rows if row["error"]][-1:]
    if vary == "days" and len(spare := table.dropna(subset="cheapest_from_days")):
        results.append(cheapest_line(*spare[["cheapest_delta_v_km_s", "cheapest_from_days"]].iloc[0]))
    inputs = [*options.source_lines(), *transfer_lines(transfer, "least propellant" if vary == "days" else None)]
    inputs.append(f"Vary  {vary} from {values[0]:g} to {values[-1]:g}")
    outcomes = [[f"{row[varied]:g}", row["status"], row["error"] or _checked(options.method, row)] for row in rows]
    checks = Table([varied, "Status", "Checks"], outcomes, (1, 2))
    report = Report(
        f"Sweep of {vary}", f"{solved} of {len(rows)} points solved.", solved > 0, inputs, results, [checks]
    )

    def write(folder: Path) -> dict[str, Any]:
        from validation.plots.sweep import sweep_figure

        write_records(folder / "sweep.csv", rows)
        return {"sweep": sweep_figure(table, f"{report.title}\n{_in_brief(transfer, vary)}")}

    return deliver(options, report, {"vary": vary, "rows": rows}, write)


def _checked(method: str, row: dict[str, Any]) -> str:
    return f"{row['method']}: " + ("all checks pass" if method == "auto" else "not checked; --method auto checks")


def _in_brief(transfer: Transfer, varied: str) -> str:
    """One line for the plot's title, without the target's number that varies."""
    first, last = transfer.departure, transfer.target
    target = {"altitude": f"{last.altitude_km:.0f} km", "inclination": f"{last.inclination_deg:.2f}°"}
    target["raan"] = "free node" if transfer.has_free_node else f"node gap {transfer.raan_gap_deg:.2f}°"
    fixed = ", ".join(text for name, text in target.items() if name != varied)
    return f"{first.altitude_km:.0f} km, {first.inclination_deg:.2f}° to {fixed}"
