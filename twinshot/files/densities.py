"""A user's table of air density against altitude."""

import os
import re
from collections.abc import Iterator

from ocp.astro.atmosphere import Atmosphere
from ocp.errors import InputError
from twinshot.files.tables import Columns, find_header, read_table
from twinshot.files.text import read_text

_NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"


_COLUMNS = Columns(
    {
        "altitude_km": ("altitudekm", "altitude", "altkm", "h0km", "zkm"),
        "density": ("densitykgm3", "densitykgm", "density", "rhokgm3", "rho0kgm3", "rho"),
    },
    frozenset(("altitude_km", "density")),
)


def _named_rows(text: str, header: tuple[int, str]) -> Iterator[tuple[float, float]]:
    for place, fields in read_table(text, *header, _COLUMNS):
        try:
            yield float(fields.get("fault") or fields["altitude_km"]), float(fields["density"])
        except (KeyError, ValueError):
            raise InputError(f"{place} needs an altitude and a density, as numbers.") from None


def _plain_rows(text: str) -> Iterator[tuple[float, float]]:
    has_begun = False
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.split("#")[0].replace('"', "").strip()
        # A comma marks decimals only where something else parts the columns.
        cells = [cell.strip() for cell in re.split(r"[;\t|]" if re.search(r"[;\t|]", line) else r"\s*,\s*|\s+", line)]
        if len(cells) >= 2 and all(re.fullmatch(_NUMBER, cell) for cell in cells[:2]):
            has_begun = True
            yield float(cells[0].replace(",", ".")), float(cells[1].replace(",", "."))
        elif any(cells) and (has_begun or re.fullmatch(_NUMBER, cells[0])):
            raise InputError(f"line {number} needs an altitude and a density; got {line[:60]!r}.")


def read_densities(path: str | os.PathLike[str]) -> Atmosphere:
    """Altitude in km and density in kg/m³: the columns so named, or else the first two."""
    text = read_text(path)
    try:
        rows = list(_named_rows(text, header) if (header := find_header(text, _COLUMNS)) else _plain_rows(text))
        if any(altitude > 5000 or density > 2 for altitude, density in rows):
            raise InputError("it goes above 5000 km or 2 kg/m³. Give altitude in km, then density in kg/m³.")
        return Atmosphere.from_table([row[0] for row in rows], [row[1] for row in rows])
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}") from None
