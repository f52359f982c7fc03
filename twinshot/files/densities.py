"""A user's table of air density against altitude."""

import os
import re
from collections.abc import Iterator

from ocp.astro.atmosphere import Atmosphere
from ocp.errors import InputError
from twinshot.files.tables import Columns, find_header, read_table
from twinshot.files.text import log, read_text

_NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"


_COLUMNS = Columns(
    {
        "altitude_km": ("altitudekm", "altitude", "altkm", "h0km", "zkm", "z", "alt", "height", "heightkm"),
        "density": ("densitykgm3", "densitykgm", "density", "rhokgm3", "rho0kgm3", "rho", "rhokgm", "dens"),
    },
    frozenset(("altitude_km", "density")),
)


def _named_rows(text: str, header: tuple[int, str]) -> Iterator[tuple[float, float]]:
    for row, (place, fields) in enumerate(read_table(text, *header, _COLUMNS)):
        units = [re.sub(r"[^a-z/]", "", fields.get(name, "?").lower()) for name in ("altitude_km", "density")]
        units[0] = units[0] or "km"  # which the table's reader takes off a cell
        if row == 0 and not re.fullmatch(_NUMBER, fields.get("altitude_km", "")) and all(units):
            if units[0] != "km" or units[1] not in ("kg/m", "kgm"):
                raise InputError(
                    f"{place} gives the units {fields['altitude_km']} and {fields['density']}. Use km and kg/m³."
                )
            continue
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
            if not has_begun and len(list(filter(None, cells))) > 2:
                log.warning(
                    "The density table has %d columns and no headings that name them, so the first is taken as the "
                    "altitude and the second as the density.",
                    len(cells),
                )
            has_begun = True
            yield float(cells[0].replace(",", ".")), float(cells[1].replace(",", "."))
        elif any(cells) and (has_begun or re.fullmatch(_NUMBER, cells[0])):
            raise InputError(f"line {number} needs an altitude and a density; got {line[:60]!r}.")


def read_densities(path: str | os.PathLike[str]) -> Atmosphere:
    """Altitude in km and density in kg/m³: the columns so named, or else the first two."""
    text = re.sub("ρ", "rho", read_text(path), flags=re.IGNORECASE)
    if not find_header(text, _COLUMNS):  # its columns may be parted by blanks
        tabbed = re.sub(r"(?<=\S) +(?=[^\s(\[])", "\t", re.sub(r"^[ #]+(?=\S)", "", text, flags=re.MULTILINE))
        text = tabbed if find_header(tabbed, _COLUMNS) else text
    try:
        rows = list(_named_rows(text, header) if (header := find_header(text, _COLUMNS)) else _plain_rows(text))
        used = (
            "its columns of altitude and density" if header else "its first two columns, taken as altitude and density,"
        )
        if any(altitude > 5000 or density > 2 for altitude, density in rows):
            raise InputError(
                f"{used} go above 5000 km or 2 kg/m³. Name the columns altitude_km and density_kg_m3, in those units."
            )
        return Atmosphere.from_table([row[0] for row in rows], [row[1] for row in rows])
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}") from None
