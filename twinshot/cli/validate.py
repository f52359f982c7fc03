"""Hold computed values against published and recomputed ones."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from twinshot.cli import progress
from twinshot.cli.delivery import deliver
from twinshot.cli.options import Options, Positional, option
from twinshot.cli.terminal import number
from twinshot.files.writing import write_records
from twinshot.own_names import own
from validation.report import Report, ReportTable
from validation.suites import SUITES, run_suites
from validation.suites.rows import RowStatus


class ValidateCommand(Options):
    example = "twinshot validate feduzi textbook"

    suites: Annotated[tuple[str, ...], Positional(many=True)] = option(
        f"Any of {', '.join(SUITES)}; none means all.", "SUITE...", ()
    )
    threads: int | None = option("Processes that share the cases; by default one for each core.", "N", ge=1)


def run(options: ValidateCommand) -> int:
    names = list(dict.fromkeys(name.lower() for name in options.suites or SUITES))
    # Another process would take a user's file, such as validation.py, for our package of that name.
    is_displaced = any(own(package) != package for package in ("ocp", "formulations", "validation"))
    with progress.counting("cases") as count:
        found = run_suites(names, 1 if is_displaced else options.threads, count)
    rows: list[dict[str, Any]] = [
        {"suite": name} | asdict(row) | {"status": row.status, "passed": row.passed}
        for name in names
        for row in found[name]
    ]
    counts = Counter(row["status"] for row in rows)
    misses, known = counts[RowStatus.MISS], counts[RowStatus.KNOWN_MISS]
    passed = not misses  # a known miss is shown, but raises no alarm
    verdict = f"{counts[RowStatus.PASS]} values match, {counts[RowStatus.ERRATUM]} are known errata, {misses} miss"
    verdict += f", and {known} more are known to miss." if known else "."
    results = [block for name in names for block in _suite(name, [row for row in rows if row["suite"] == name])]
    report = Report("Validation", verdict, passed, [f"Suites: {', '.join(names)}"], results)

    def write(folder: Path) -> dict[str, Any]:
        from validation.suites.margins_plot import margins_figure

        write_records(folder / "validation.csv", rows)
        return {"margins": margins_figure(rows)}

    return deliver(options, report, {"passed": passed, "rows": rows}, write)


def _suite(name: str, rows: list[dict[str, Any]]) -> list[str | ReportTable]:
    def cells(row: dict[str, Any]) -> list[str]:
        tolerance = "-" if row["reference"] is None else "+" * row["is_ceiling"] + f"{row['tolerance']:.2g}"
        figures = [number(row["reference"], ".10g"), number(row["computed"], ".10g"), tolerance]
        printed = "" if row["printed"] is None else f", printed {row['printed']:.10g}"
        status = row["status"].replace("miss", "MISS") + printed
        return [row["case"], row["method"], row["quantity"], *figures, status, row["source"]]

    headings = ["Case", "Method", "Quantity", "Reference", "Computed", "Tolerance", "Status", "Source"]
    notes = dict.fromkeys(f"{row['case']}: {row['note']}." for row in rows if row["note"])
    notes |= dict.fromkeys(
        f"{row['case']}: {row['known_miss']}." for row in rows if row["status"] == RowStatus.KNOWN_MISS
    )
    return [ReportTable(headings, [cells(row) for row in rows], (0, 1, 2, 6, 7), f"Suite {name}"), *notes]
