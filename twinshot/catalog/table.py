"""Delimited text: an OMM as CSV, or a plain table of orbits."""

import csv
import io
import re

from ocp.errors import InputError
from twinshot.catalog.fields import NUMBERS, field_name, known_fields
from twinshot.catalog.omm import Entries
from twinshot.files.dates import AmbiguousError

_DELIMITERS = ",;\t|"
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def find_header(text: str) -> tuple[int, str] | None:
    """The header's line and the delimiter. Titles and comments may stand above it."""
    for index, line in enumerate(text.split("\n", 60)[:60]):
        for delimiter in _DELIMITERS:
            if len({field_name(cell) for cell in line.split(delimiter)} & NUMBERS) >= 2:
                return index, delimiter
    return None


def read_table(text: str, header_line: int, delimiter: str) -> Entries:
    reader = csv.reader(io.StringIO(text.split("\n", header_line)[-1]), delimiter=delimiter, skipinitialspace=True)
    try:
        header = next(reader)
        rows = [(f"line {header_line + reader.line_num}", row) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {header_line + reader.line_num} is not CSV ({error}).") from None
    names = [field_name(heading) for heading in header]
    _check_columns(names)
    width = max(index for index, heading in enumerate(header) if heading.strip()) + 1
    entries = []
    for place, row in rows:
        if not "".join(row).strip() or row[0].startswith("#") or [field_name(cell) for cell in row] == names:
            continue
        fields = known_fields(dict(zip(header, row, strict=False)))
        if "".join(row[width:]).strip():
            fields["fault"] = f"it has {len(row)} values under {width} headings; quote any value with a {delimiter!r}"
        elif len(row) < width and (place, row) == rows[-1] and not text.endswith("\n"):
            fields["fault"] = "the file is cut off in this row"
        entries.append((place, fields))
    cells = [(place, fields, name) for place, fields in entries for name in NUMBERS & fields.keys()]
    mark = _decimal_mark([(place, fields[name]) for place, fields, name in cells], delimiter)
    for _, fields, name in cells:
        fields[name] = _with_decimal_point(fields[name], mark)
    yield from entries


def _check_columns(names: list[str | None]) -> None:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"two of its columns give {twice[0]}. Remove one.")
    missing = [name for name in ("inclination_deg", "raan_deg") if name not in names]
    if not {"altitude_km", "semi_major_axis_km", "mean_motion"} & set(names):
        missing.append("altitude_km")
    if missing:
        raise InputError(
            f"it has no column {' or '.join(missing)}. A table needs altitude_km, inclination_deg and raan_deg."
        )


def _decimal_mark(cells: list[tuple[str, str]], delimiter: str) -> str:
    """The mark that the numbers which cannot be thousands use."""
    evidence: dict[str, tuple[str, str]] = {}
    for place, cell in cells:
        number = re.fullmatch(r"[+-]?[\d.,' ]*?([.,])\d+([eE][+-]?\d+)?", cell)
        if number and not _COULD_BE_THOUSANDS.fullmatch(cell) and cell.count(number[1]) == 1:
            evidence.setdefault(number[1], (place, cell))
    if len(evidence) == 2:
        (place, point), (other_place, comma) = evidence["."], evidence[","]
        raise AmbiguousError(
            f"it mixes decimal points ({point}, {place}) and commas ({comma}, {other_place}). Use one."
        )
    if evidence:
        return next(iter(evidence))
    commas = [(place, cell) for place, cell in cells if "," in cell]
    if commas and (delimiter != ";" or any("." in cell for _, cell in cells)):
        place, cell = commas[0]
        raise AmbiguousError(f"{place}: the comma in {cell} could mark decimals or thousands. Write numbers as 1234.5.")
    return "," if commas else "."


def _with_decimal_point(cell: str, mark: str) -> str:
    grouping = "[.' \u202f]" if mark == "," else "[,' \u202f]"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+([{mark}]\d*)?", cell):
        cell = re.sub(grouping, "", cell)
    return cell.replace(mark, ".")
