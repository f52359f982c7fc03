"""Two- and three-line element sets."""

import re
from collections.abc import Iterator

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from ocp.dates import from_julian_day
from twinshot.files.catalog.records import Record, Skipped, object_id

_LENGTH = 69
_ID = r"[ \dA-HJ-NP-Z][ \d]{3}\d"
_ANGLE = r"[ \d]{3}\.\d{4}"
_POWER = r"[ +-][ \d]{5}[ +-]\d"
# sgp4's own parser reads a letter in a number as the number's end, and a checksum does not notice O for 0.
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_ID}. .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +0-]\.\d{{8}} {_POWER} {_POWER} [ \d] [ \d]{{5}}", re.ASCII
    ),
    "2": re.compile(rf"2 {_ID} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{6}}", re.ASCII),
}
_LOOKS_LIKE_A_LINE = re.compile(
    r"[12] +[A-Za-z]?\d{1,5}[A-Za-z]? +\S.{8,}|[12] [A-Za-z\d]\d{4}[A-Za-z]?\s*|. .{5}.* \d+\.\d{4}.{25,}"
)


def is_tle(text: str) -> bool:
    return re.search(r"^\s*[12] [ A-Za-z\d][ \d]{3}\d[A-Za-z]? .*\d\.\d{4}", text, re.MULTILINE) is not None


def _fault(line: str) -> str | None:
    if len(line) != _LENGTH:
        return f"it has {len(line)} characters instead of {_LENGTH}"
    if line[0] not in _LAYOUTS or not _LAYOUTS[line[0]].fullmatch(line):
        return "a field is out of place or is not a number"
    if compute_checksum(line) != int(line[-1]):
        return f"its checksum is {line[-1]} but its digits give {compute_checksum(line)}"
    return None


def read_tle(text: str) -> Iterator[Record | Skipped]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    name, index = "", 0
    while index < len(lines):
        number, line = lines[index]
        index += 1
        if not _LOOKS_LIKE_A_LINE.fullmatch(line):
            name = "" if line.startswith("#") else line.removeprefix("0 ").strip()
            continue
        pair = [(number, line.upper())]
        following = lines[index][1] if index < len(lines) else ""
        if line[0] != "2" and following[:1] != "1" and _LOOKS_LIKE_A_LINE.fullmatch(following):
            pair.append((lines[index][0], following.upper()))
            index += 1
        yield _entry(name, pair)
        name = ""
    if name and len(lines) > 1 and not _LOOKS_LIKE_A_LINE.fullmatch(lines[0][1]):
        yield Skipped(None, name, f"line {lines[-1][0]}", "damaged: the file ends on a name with no elements")


def _entry(name: str, pair: list[tuple[int, str]]) -> Record | Skipped:
    sound = [line for _, line in pair if not _fault(line)]
    identity, place = object_id((sound or [pair[0][1]])[0][2:7]), f"line {pair[0][0]}"
    for number, line in pair:
        if fault := _fault(line):
            return Skipped(identity, name, f"line {number}", f"damaged TLE line: {fault}")
    if len(pair) == 1:
        return Skipped(identity, name, place, f"damaged TLE: its line {'2' if sound[0][0] == '1' else '1'} is missing")
    first, second = sound
    if object_id(second[2:7]) != identity:
        return Skipped(identity, name, place, f"damaged TLE: its line 2 belongs to object {second[2:7].strip()}")
    try:
        satellite = Satrec.twoline2rv(first, second)
        if not (satellite.no_kozai > 0 and satellite.inclo <= 3.1416):
            raise ValueError
        return Record(identity, name, place, from_julian_day(satellite.jdsatepoch, satellite.jdsatepochF), satellite)
    except (ValueError, OverflowError):
        return Skipped(identity, name, place, "damaged TLE: its elements are out of range")
