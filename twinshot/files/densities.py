"""A user's table of air density against altitude."""

import os
import re

from ocp.astro.atmosphere import Atmosphere
from ocp.errors import InputError
from twinshot.files.text import read_text

_NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"


def read_densities(path: str | os.PathLike[str]) -> Atmosphere:
    """The first two columns are altitude in km and density in kg/m³. Headings and # comments are skipped."""
    lines = [(k, line.split("#")[0].replace('"', "").strip()) for k, line in enumerate(read_text(path).split("\n"), 1)]
    rows: list[tuple[float, float]] = []
    for number, line in lines:
        # A comma marks decimals only where something else parts the columns.
        cells = [cell.strip() for cell in re.split(r"[;\t|]" if re.search(r"[;\t|]", line) else r"\s*,\s*|\s+", line)]
        if len(cells) >= 2 and all(re.fullmatch(_NUMBER, cell) for cell in cells[:2]):
            rows.append((float(cells[0].replace(",", ".")), float(cells[1].replace(",", "."))))
        elif any(cells) and (rows or re.fullmatch(_NUMBER, cells[0])):
            raise InputError(f"{path}, line {number}: expected an altitude and a density; got {line[:60]!r}.")
    if any(altitude > 5000 or density > 2 for altitude, density in rows):
        raise InputError(
            f"{path} is not in km and kg/m³: it goes above 5000 km or 2 kg/m³. Give altitude, then density."
        )
    try:
        return Atmosphere.from_table([row[0] for row in rows], [row[1] for row in rows])
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}") from None
