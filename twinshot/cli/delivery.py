"""The one way a command hands over its result: on the terminal or as JSON, and into the --out folder."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.files import write_atomically
from twinshot import __version__
from twinshot.cli import progress, terminal
from twinshot.cli.options import Options
from twinshot.files.writing import write_json
from validation.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FileWriter = Callable[[Path], Mapping[str, "Figure"]]


def deliver(options: Options, report: Report, document: Mapping[str, Any], write: FileWriter | None) -> int:
    """`write` puts the command's own files into the folder, and returns its figures. Returns the exit status."""
    for warning in report.warnings:
        terminal.say(f"Warning: {warning}")
    if options.out and write:
        progress.now_at("writing the files and plots")
        write_folder(options.out, report, document, write)
    if options.json_:
        terminal.print_json(document)
    else:
        terminal.show_report(report)
    if options.out:
        terminal.say(f"The results are in {options.out}" + ("; open report.html there." if write else ""))
    return 1 if report.passed is False else 0


def write_folder(folder: Path, report: Report, document: Mapping[str, Any], write: FileWriter) -> None:
    from validation.plots.style import rendered

    images = {name: rendered(figure, "png") for name, figure in write(folder).items()}
    for name, image in images.items():
        write_atomically(folder / f"{name}.png", image)
    write_json(folder / "summary.json", document)
    write_atomically(folder / "report.html", report.html(__version__, images).encode(errors="replace"))
