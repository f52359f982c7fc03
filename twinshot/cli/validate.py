"""Hold computed values against published and recomputed ones."""

from dataclasses import asdict
from typing import Annotated, Any

from ocp.errors import unknown_name
from twinshot.cli import terminal
from twinshot.cli.options import Options, Positional, option
from twinshot.cli.terminal import number
from twinshot.files.writing import check_writable, write_json, write_records
from validation.suites import SUITES, run_suite


class CommandOptions(Options):
    example = "twinshot validate feduzi textbook"

    suites: Annotated[tuple[str, ...], Positional(many=True)] = option(
        f"Any of {', '.join(SUITES)}; none means all.", "SUITE...", ()
    )


def run(options: CommandOptions) -> int:
    names = list(dict.fromkeys(name.lower() for name in options.suites or SUITES))
    if unknown := [name for name in names if name not in SUITES]:
        raise unknown_name("suite", unknown[0], SUITES)
    if options.out:
        check_writable(options.out)
    rows: list[dict[str, Any]] = []
    with terminal.progress("Suites") as report:
        for done, name in enumerate(names):
            report(done, len(names))
            rows += [
                {"suite": name} | asdict(row) | {"status": row.status, "passed": row.passed} for row in run_suite(name)
            ]
    document = {"passed": all(row["passed"] for row in rows), "rows": rows}
    if options.out:
        write_json(options.out / "validation.json", document)
        write_records(options.out / "validation.csv", rows)
    if options.json_:
        terminal.print_json(document)
    else:
        for name in names:
            _show_suite(name, [row for row in rows if row["suite"] == name])
        counts = {status: sum(row["status"] == status for row in rows) for status in ("pass", "erratum", "miss")}
        terminal.show(f"{counts['pass']} values match, {counts['erratum']} are known errata, {counts['miss']} miss.")
    return 0 if document["passed"] else 1


def _show_suite(name: str, rows: list[dict[str, Any]]) -> None:
    def cells(row: dict[str, Any]) -> list[str]:
        tolerance = "-" if row["reference"] is None else "+" * row["is_ceiling"] + f"{row['tolerance']:.2g}"
        figures = [number(row["reference"], ".10g"), number(row["computed"], ".9g"), tolerance]
        status = row["status"].replace("miss", "MISS") + (
            "" if row["printed"] is None else f", printed {row['printed']:.10g}"
        )
        return [row["case"], row["method"], row["quantity"], *figures, status, row["source"]]

    terminal.show(f"Suite {name}")
    headings = ["Case", "Method", "Quantity", "Reference", "Computed", "Tolerance", "Status", "Source"]
    terminal.show_table(headings, map(cells, rows), left=(0, 1, 2, 6, 7))
    for case, note in dict.fromkeys((row["case"], row["note"]) for row in rows if row["note"]):
        terminal.show(f"  {case}: {note}.")
    terminal.show()
