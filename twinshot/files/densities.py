"""A user's table of air density against altitude."""

import os
import re
from collections.abc import Iterator
from itertools import pairwise

from ocp.astro.air.atmosphere import Atmosphere
from ocp.errors import InputError
from twinshot.files.headings import Columns
from twinshot.files.tables import read_table, without_totals
from twinshot.files.text import errors_prefixed, log, read_text

_NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"


_COLUMNS = Columns(
    {
        "altitude_km": ("altitudekm", "altitude", "altkm", "h0km", "zkm", "z", "alt", "height", "heightkm"),
        "density": ("densitykgm3", "densitykgm", "density", "rhokgm3", "rho0kgm3", "rho", "rhokgm", "dens"),
    },
    frozenset(("altitude_km", "density")),
    {"km": ("altitude_km",), "kg/m³": ("density",)},
)
_OTHER_QUANTITY = re.compile(
    r"pressure|temperature|g/cm.?|g_cm.?|slug|lbm?[/_]ft.?|\b(Pa|mi|miles|ft)\b", re.IGNORECASE
)
# A mass over a volume, however it is spelt: g/cm3, g_per_cm3, kg km^-3, grams per cubic centimetre, slug/ft³
_DENSITY_UNIT = re.compile(
    r"(?<![a-z])(?P<mass>kg|g|gm|mg|slugs?|lbm?|(?:kilo)?grams?)[\s_.*·/]*(?:per[\s_]*)?(?:(?P<cc>cc)\b|"
    r"cubic[\s_]*(?P<word>[a-z]+)|(?P<length>[ck]?m|ft|in)[\s_]*(?:\^|\*\*)?[{(]?[-⁻]?[3³](?!\d))",
    re.IGNORECASE,
)
_MOST_MEGABYTES = 5
_MOST_RISE = 10  # of the density, from one altitude to the next


def _named_rows(text: str, header: tuple[int, str], path: object) -> Iterator[tuple[float, float]]:
    for place, fields in without_totals(read_table(text, *header, _COLUMNS), path):
        try:
            if "fault" in fields:
                raise ValueError
            yield float(fields["altitude_km"]), float(fields["density"])
        except (KeyError, ValueError):
            raise InputError(f"{place} needs an altitude and a density, as numbers.") from None


def _plain_rows(text: str) -> Iterator[tuple[float, float]]:
    has_begun, lines = False, text.split("\n")
    for number, whole in enumerate(lines, 1):
        line = whole.split("#")[0].replace('"', "").strip()
        # A comma marks decimals only where something else parts the columns.
        cells = [cell.strip() for cell in re.split(r"[;\t|]" if re.search(r"[;\t|]", line) else r"\s*,\s*|\s+", line)]
        if len(line.split()) > 1 and all(re.fullmatch(_NUMBER, cell) for cell in line.split()):
            cells = line.split()
        if len(cells) >= 2 and all(re.fullmatch(_NUMBER, cell) for cell in cells[:2]):
            if not has_begun:
                _refuse_other_headings([each for each in lines[: number - 1] if each.strip()][-2:])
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


def _refuse_other_headings(lines: list[str]) -> None:
    """The lines just above the numbers may say that those are something else."""
    for line in lines:
        fault = _COLUMNS.unit_fault(re.split(r"[,;\t|]|(?<=\S) +(?=[^\s(\[])", line.lstrip("# ")))
        other = None if re.search(r"kg[/_ ]?m", " ".join(lines), re.IGNORECASE) else _OTHER_QUANTITY.search(line)
        if fault or (other and len(line.split()) < 7):  # a longer line is prose
            cause = fault or f"its headings speak of {other and other[0]}"
            raise InputError(f"{cause}. Give the columns altitude_km and density_kg_m3, in those units.")


def _refuse_other_units(text: str) -> None:
    """Named anywhere in the file, unless ours is named too."""
    named = {
        unit[0]: (unit["mass"] + (unit["cc"] or unit["word"] or unit["length"])).lower()
        for unit in _DENSITY_UNIT.finditer(text)
    }
    if named and not any(re.fullmatch("(kg|kilograms?)(m|meters?|metres?)", each) for each in named.values()):
        raise InputError(
            f"its densities are in {next(iter(named))}. Give the altitudes in km and the densities in kg/m³, under the "
            "headings altitude_km and density_kg_m3."
        )


def read_densities(path: str | os.PathLike[str]) -> Atmosphere:
    """Altitude in km and density in kg/m³: the columns so named, or else the first two."""
    text = re.sub("ρ", "rho", read_text(path, _MOST_MEGABYTES, _COLUMNS), flags=re.IGNORECASE)
    text = re.sub(r"(geometric|mass|total|air|atmospheric|neutral)[ _]+(?=alt|height|dens)", "", text, flags=re.I)
    if not _COLUMNS.find_header(text):  # its columns may be parted by blanks
        tabbed = re.sub(r"(?<=\S) +(?=[^\s(\[])", "\t", re.sub(r"^[ #]+(?=\S)", "", text, flags=re.MULTILINE))
        tabbed = re.sub(r"(?<=[)\]]) +(?=[(\[])", "\t", tabbed)
        lines, found = [line.strip() for line in tabbed.split("\n")], _COLUMNS.find_header(tabbed)
        # A title in prose may hold the same words, but hardly one for each column.
        if found and any(line.count("\t") == lines[found[0]].count("\t") for line in lines if line[:1].isdigit()):
            text = tabbed
    with errors_prefixed(f"Cannot use {path}"):
        if re.search("F10.7_OBS|DATATYPE CssiSpaceWeather", text[:1000]):
            raise InputError("it is space weather, not a table of densities. Give it to --space-weather.")
        rows = list(_named_rows(text, header, path) if (header := _COLUMNS.find_header(text)) else _plain_rows(text))
        used = (
            "its columns of altitude and density" if header else "its first two columns, taken as altitude and density,"
        )
        if any(altitude > 5000 or density > 2 for altitude, density in rows):
            raise InputError(
                f"{used} go above 5000 km or 2 kg/m³. Name the columns altitude_km and density_kg_m3, in those units."
            )
        for (low, thin), (high, thick) in pairwise(sorted(rows)):
            if thick > _MOST_RISE * thin:
                raise InputError(f"its density rises steeply from {low:g} to {high:g} km. Check those two rows.")
        _refuse_other_units(text)
        return Atmosphere.from_table([row[0] for row in rows], [row[1] for row in rows])
