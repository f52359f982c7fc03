"""Two- and three-line element sets."""

import re
from collections.abc import Iterator

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from ocp.dates import from_julian_day
from twinshot.files.catalog.element_sets import theory_warning, why_unsupported_theory
from twinshot.files.catalog.records import (
    Damaged,
    DamagedTle,
    DamagedTleLine,
    OrbitRecord,
    Skipped,
    Unsupported,
    object_id,
)

_LENGTH = 69
_ID = r"[ \dA-HJ-NP-Z][ \d]{3}\d"
_ANGLE = r"[ \d]{3}\.\d{4}"
_POWER = r"[ +-][ \d]{5}[ +-]\d"
_LONG_POWER = re.compile(r"(?: {1,2}\+?| ?(-))(\d{4,5})-(\d\d)(?=[ -])", re.ASCII)
# sgp4's own parser reads a letter in a number as the number's end, and a checksum does not notice O for 0.
# Each field's first column, with the blank before it, and its form.
_FIELDS = {
    "1": (
        ("catalogue number", 1, rf" {_ID}. .{{8}}"),
        ("epoch", 17, r" \d\d[ \d]{3}\.\d{8}"),
        ("mean motion's first derivative", 32, r" [ +0-]\.\d{8}"),
        ("mean motion's second derivative", 43, f" {_POWER}"),
        ("B*", 52, f" {_POWER}"),
        ("ephemeris type", 61, r" [ \d]"),
        ("element set number", 63, r" [ \d]{4}\d"),
    ),
    "2": (
        ("catalogue number", 1, f" {_ID}"),
        ("inclination", 7, f" {_ANGLE}"),
        ("node", 16, f" {_ANGLE}"),
        ("eccentricity", 25, r" [ \d]{7}"),
        ("argument of perigee", 33, f" {_ANGLE}"),
        ("mean anomaly", 42, f" {_ANGLE}"),
        ("mean motion", 51, r" [ \d]\d\.\d{8}"),
        ("revolution number", 63, r"[ \d]{5}\d"),
    ),
}
_LAYOUTS = {key: re.compile(key + "".join(form for *_, form in each), re.ASCII) for key, each in _FIELDS.items()}
_LOOKS_LIKE_A_LINE = re.compile(
    r"[12] +[A-Za-z]?\d{1,5}[A-Za-z]? +\S.{8,}|[12] [A-Za-z\d]\d{4}[A-Za-z]?\s*|. .{5}.* \d+\.\d{4}.{25,}"
)


def is_tle(text: str) -> bool:
    return re.search(r"^\s*[12] [ A-Za-z\d][ \d]{3}\d[A-Za-z]? .*\d\.\d{4}", text, re.MULTILINE) is not None


def _with_short_exponents(line: str) -> str:
    """A number too small for the usual form keeps the digits that fit, and the checksum stays as right as it was.

    An exponent of two digits takes the place of the plus sign, of a digit, or of the blank before a minus sign.
    """

    def checksum(text: str) -> int:
        return sum(int(each) if each in "0123456789" else each == "-" for each in text[:-1])

    def shortened(found: re.Match[str]) -> str:
        digits = round(int(found[2].ljust(5, "0")) / 10 ** max(int(found[3]) - 9, 0))
        return f" {found[1] or ' '}{digits:05d}-{min(int(found[3]), 9)}"

    short = line[:43] + _LONG_POWER.sub(shortened, line[43:])
    if line[0] != "1" or short == line or line[-1] not in "0123456789":
        return line
    return short[:-1] + str((int(line[-1]) + checksum(short) - checksum(line)) % 10)


def _fault(line: str) -> str | None:
    if len(line) != _LENGTH:
        return f"it has {len(line)} characters instead of {_LENGTH}"
    if line[0] not in _LAYOUTS:
        return "it begins with neither 1 nor 2"
    if not _LAYOUTS[line[0]].fullmatch(line):
        field = next(name for name, at, form in _FIELDS[line[0]] if not re.match(form, line[at:], re.ASCII))
        return f"its {field} is out of place or is not a number"
    if compute_checksum(line) != int(line[-1]):
        return f"its checksum is {line[-1]} but its digits give {compute_checksum(line)}"
    return None


def read_tle(text: str) -> Iterator[OrbitRecord | Skipped]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    name, index = "", 0
    while index < len(lines):
        number, line = lines[index]
        index += 1
        if not _LOOKS_LIKE_A_LINE.fullmatch(line):
            name = "" if line.startswith("#") else line.removeprefix("0 ").strip()
            continue
        pair = [(number, _with_short_exponents(line.upper()))]
        following = lines[index][1] if index < len(lines) else ""
        if line[0] != "2" and following[:1] != "1" and _LOOKS_LIKE_A_LINE.fullmatch(following):
            pair.append((lines[index][0], following.upper()))
            index += 1
        yield _entry(name, pair)
        name = ""
    if name and len(lines) > 1 and not _LOOKS_LIKE_A_LINE.fullmatch(lines[0][1]):
        yield Damaged.because(None, name, f"line {lines[-1][0]}", "the file ends on a name with no elements")


def _entry(name: str, pair: list[tuple[int, str]]) -> OrbitRecord | Skipped:
    sound = [line for _, line in pair if not _fault(line)]
    identity, place = object_id((sound or [pair[0][1]])[0][2:7]), f"line {pair[0][0]}"
    for number, line in pair:
        if fault := _fault(line):
            return DamagedTleLine.because(identity, name, f"line {number}", fault)
    if len(pair) == 1:
        return DamagedTle.because(identity, name, place, f"its line {'2' if sound[0][0] == '1' else '1'} is missing")
    first, second = sound
    if object_id(second[2:7]) != identity:
        return DamagedTle.because(identity, name, place, f"its line 2 belongs to object {second[2:7].strip()}")
    if reason := why_unsupported_theory(first[62]):
        return Unsupported.because(identity, name, place, reason)
    try:
        satellite = Satrec.twoline2rv(first, second)
        if not (satellite.no_kozai > 0 and satellite.inclo <= 3.1416):
            raise ValueError
        epoch = from_julian_day(satellite.jdsatepoch, satellite.jdsatepochF)
        return OrbitRecord(identity, name, place, epoch, satellite, doubt=theory_warning(first[62]))
    except (ValueError, OverflowError):
        return DamagedTle.because(identity, name, place, "its elements are out of range")
