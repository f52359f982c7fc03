"""What commands print: results on standard output, everything else on standard error. Text is never markup."""

from __future__ import annotations

import codecs
import io
import logging
import math
import shutil
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from twinshot.cli import progress
from twinshot.files.text import printable
from twinshot.files.writing import json_text
from validation.report import Report, ReportTable

_printed_json: list[bool] = []


# For an output that lacks these letters
_SPELT = {"Δ": "d", "β": "beta", "θ": "theta", "λ": "lambda", "μ": "mu", "Ω": "Node", "ω": "w", "ν": "nu", "ρ": "rho"}
_SPELT |= {
    "τ": "tau",
    "π": "pi",
    "°": " deg",
    "·": "*",
    "²": "^2",
    "³": "^3",
    "−": "-",
    "≥": ">=",
    "≤": "<=",
    "±": "+-",
}
_SPELT |= {"─": "-", "√": "sqrt", "∂": "d", "∫": "integral", "×": "x", "→": "->", "…": "...", "∞": "inf"}


def _spelt(text: str) -> str:
    return "".join(
        _SPELT.get(each) or unicodedata.normalize("NFKD", each).encode("ascii", "ignore").decode() or "?"
        for each in text
    )


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return _spelt(error.object[error.start : error.end]), error.end


def _shown(text: object) -> str:
    """The text as it will be printed, so that a table's columns get their true widths."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "twinshot").decode(encoding)


codecs.register_error("twinshot", _spell_out)


def start() -> None:
    _printed_json.clear()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console that lacks Δ should not end the run
            stream.reconfigure(errors="twinshot")


def show(text: str = "") -> None:
    progress.finish()
    print(printable(text))


def say(text: str) -> None:
    sys.stderr.write(f"{printable(text)}\n")  # in one piece, or a line of progress might come between


class WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.name != "twinshot.progress"
        say("Warning: " * is_warning + record.getMessage())


def print_json(document: Mapping[str, Any]) -> None:
    progress.finish()
    sys.stdout.write(json_text(document))
    _printed_json.append(True)


def has_printed_json() -> bool:
    return bool(_printed_json)


def number(value: Any, form: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    return "-" if value is None or (isinstance(value, float) and math.isnan(value)) else format(value, form)


def show_table(table: ReportTable) -> None:
    """Print a table at its full width, so that a narrow window cuts no number."""
    import rich.table
    from rich import box
    from rich.console import Console
    from rich.text import Text

    progress.finish()
    if table.title:
        show(table.title)
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(table.headings):
        grid.add_column(Text(_shown(heading)), justify="left" if index in table.left else "right", no_wrap=True)
    for row in table.rows:
        grid.add_row(*(Text(_shown(cell).replace("\n", " ")) for cell in row))
    Console(width=max(shutil.get_terminal_size().columns, 400)).print(grid)


def show_report(report: Report) -> None:
    """Print the inputs, the results and last the verdict. A blank line sets each table apart."""
    before: str | ReportTable | None = None
    for part in (report.inputs, report.results, [report.verdict]):
        for index, block in enumerate(part):
            if before is not None and (index == 0 or isinstance(before, ReportTable) or isinstance(block, ReportTable)):
                show()
            if isinstance(block, ReportTable):
                show_table(block)
            else:
                show(block)
            before = block


def records_table(
    records: Iterable[Mapping[str, Any]], columns: Mapping[str, tuple[str, str]], title: str = ""
) -> ReportTable:
    """`columns` maps a record's key to its heading and number format. A column with no format is text."""
    forms = {key: form for key, (_, form) in columns.items()}
    rows = [[number(record[key], form) for key, form in forms.items()] for record in records]
    left = [index for index, form in enumerate(forms.values()) if not form]
    return ReportTable([heading for heading, _ in columns.values()], rows, left, title)
