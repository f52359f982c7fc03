"""Delimited text with named columns, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

from ocp.dates import AmbiguousError
from ocp.errors import InputError
from twinshot.files.headings import Columns, is_unit
from twinshot.files.text import log

Entries = Iterator[tuple[str, dict[str, Any]]]  # the place in the file, and the fields

_COMMENT = re.compile(r"#(?!(DIV/0|REF|VALUE|NUM|NULL)!|N/A|NAME\?)")  # those are a spreadsheet's errors
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum|average|mean", re.IGNORECASE)
_UNITS = {"km": " ?km$", "deg": " ?(deg|°)$"}
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_table(text: str, header_line: int, delimiter: str, columns: Columns) -> Entries:
    reader = csv.reader(io.StringIO(text.split("\n", header_line)[-1]), delimiter=delimiter, skipinitialspace=True)
    try:
        header = next(reader)
        rows = [(f"line {header_line + reader.line_num}", row) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {header_line + reader.line_num} is not CSV ({error}).") from None
    names = columns.names(header)
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"two of its columns give {twice[0]}. Remove one.")
    width = max(index for index, heading in enumerate(header) if heading.strip()) + 1
    entries: list[tuple[str, dict[str, Any]]] = []
    for place, row in rows:
        if not "".join(row).strip() or _COMMENT.match(row[0]) or columns.names(row) == names:
            continue
        if not entries and _gives_units(place, dict(zip(names, row, strict=False)), columns):
            continue
        fields = columns.known(dict(zip(header, row, strict=False)))
        if "".join(row[width:]).strip():
            fields["fault"] = f"it has {len(row)} values under {width} headings; quote any value with a {delimiter!r}"
        elif _TOTALS.fullmatch(next(cell for cell in row if cell.strip()).strip()):
            fields |= {"fault": "it is a row of totals", "is_totals": True}
        elif len(row) < width and (place, row) == rows[-1] and not text.endswith("\n"):
            fields["fault"] = "the file is cut off in this row"
        entries.append((place, fields))
    cells = [(place, fields, name) for place, fields in entries for name in columns.numbers & fields.keys()]
    for _, fields, name in cells:  # a cell may repeat its column's unit
        fields[name] = re.sub(_UNITS.get(name.rpartition("_")[2], "$"), "", fields[name])
    mark = _decimal_mark([(place, fields[name]) for place, fields, name in cells], delimiter)
    for _, fields, name in cells:
        fields[name] = _with_decimal_point(fields[name], mark)
    yield from entries


def without_totals(entries: Entries, path: object) -> Entries:
    for place, fields in entries:
        if fields.get("is_totals"):
            log.warning("%s, %s: %s, and is left out.", path, place, fields["fault"])
        else:
            yield place, fields


def _gives_units(place: str, cells: dict[str | None, str], columns: Columns) -> bool:
    """Whether the row under the headings holds their units. Raises InputError if those are not ours."""
    units = {name: cell.strip() for name, cell in cells.items() if name and is_unit(cell) and name in columns.numbers}
    if not units or any(re.match(r"[+-]?[.,]?\d+([^/\d]|$)", cells[name]) for name in columns.numbers & cells.keys()):
        return False
    for name, cell in cells.items():
        names_unit = re.search(r"[^\W\d]", cell) and (is_unit(cell) or name in columns.numbers)
        if names_unit and not columns.takes(name, cell):
            raise InputError(f"{place} gives {name} in {cell.strip()}. Convert it to {columns.unit(name)}.")
    return True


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
