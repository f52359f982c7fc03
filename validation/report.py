"""What a run found, as text and tables, and as one self-contained HTML page."""

from __future__ import annotations

import base64
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

_PACKAGES = ("casadi", "numba", "numpy", "scipy", "matplotlib")
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 72em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em } h2 { font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid #ddd }
p { margin: 0.4em 0; white-space: pre-wrap } img { max-width: 100% } .wide { overflow-x: auto; margin: 0.8em 0 }
.verdict { padding: 0.7em 1em; border-left: 6px solid #555; background: #f3f3f3; font-size: 1.1em }
.good { border-color: #009E73; background: #e8f6f1 } .bad { border-color: #D55E00; background: #fbeee5 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } tr:nth-child(even) td { background: #f7f7f7 }
th, td { padding: 0.15em 0.7em; text-align: right; white-space: pre } th { border-bottom: 1px solid #888 }
.left { text-align: left }
"""


@dataclass(frozen=True)
class ReportTable:
    """Columns are right-aligned, except those numbered in `left`."""

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    left: Sequence[int] = (0,)
    title: str = ""

    def html(self) -> str:
        def row(cells: Iterable[object], tag: str) -> str:
            sides = ("", ' class="left"')
            return "".join(f"<{tag}{sides[k in self.left]}>{escape(str(c))}</{tag}>" for k, c in enumerate(cells))

        rows = "\n".join(f"<tr>{text}</tr>" for text in [row(self.headings, "th"), *(row(r, "td") for r in self.rows)])
        title = f"<h3>{escape(self.title)}</h3>" if self.title else ""
        return f'{title}<div class="wide"><table>{rows}</table></div>'


@dataclass
class Report:
    """`passed` is None where the run has nothing to pass or fail. All text is plain, never markup."""

    title: str
    verdict: str
    passed: bool | None = None
    inputs: Sequence[str] = ()
    results: Sequence[str | ReportTable] = ()
    checks: Sequence[ReportTable] = field(default=())  # too long for a terminal
    warnings: Sequence[str] = ()  # for standard error; the results repeat them

    def html(self, version: str, images: Mapping[str, bytes]) -> str:
        """`images` are PNG files by name."""
        from importlib import metadata

        versions = [f"Twinshot {version}", f"Python {platform.python_version()}"]
        versions += [f"{name} {metadata.version(name)}" for name in _PACKAGES]
        plots = [
            f'<img alt="{escape(name)}" src="data:image/png;base64,{base64.b64encode(image).decode()}">'
            for name, image in images.items()
        ]
        sections = {
            "Inputs": [block_html(line) for line in self.inputs],
            "Results": [block_html(block) for block in self.results],
            "Plots": plots,
            "Checks": [block_html(table) for table in self.checks],
            "Versions": [block_html(", ".join(versions))],
        }
        mood = {True: " good", False: " bad", None: ""}[self.passed]
        lines = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self.title)}</title><style>{STYLE}</style></head><body>",
            f'<h1>{escape(self.title)}</h1><p class="verdict{mood}">{escape(self.verdict)}</p>',
            *(line for name, parts in sections.items() if parts for line in (f"<h2>{name}</h2>", *parts)),
        ]
        return "\n".join([*lines, "</body></html>\n"])


def block_html(block: str | ReportTable) -> str:
    return block.html() if isinstance(block, ReportTable) else f"<p>{escape(block)}</p>"
