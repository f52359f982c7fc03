"""A small body's elements from the Minor Planet Center (MPCORB lines or JSON) or JPL's SBDB (CSV or JSON)."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ocp.astro.orbits.bodies import SUN_MU_KM3_S2, SmallBody, day_of
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import AU_KM
from ocp.dates import SERIALS, date_order, parse_epoch
from ocp.errors import InputError
from twinshot.files.headings import Columns
from twinshot.files.tables import Entries, read_table
from twinshot.files.text import errors_prefixed, log, read_text

_NAMES = {
    "full_name": ("fullname", "targetname", "designationandname"),
    "name": ("name",),
    "number": ("number", "pdes", "des"),
    "id": ("id",),
    "designation": ("principaldesig", "designation"),
    "spkid": ("spkid",),
}
_NUMBERS = {
    "a": ("a", "aau", "semimajoraxisau"),
    "q": ("q", "qau", "periheliondist"),
    "e": ("e", "eccentricity"),
    "i": ("i", "ideg", "incl", "inclinationdeg"),
    "node": ("om", "node", "raan", "raandeg"),
    "argp": ("w", "peri", "argp", "argpdeg"),
    "anomaly": ("ma", "m", "mdeg", "meananomalydeg"),
    "perihelion": ("tp",),
    "epoch": ("epoch", "epochjd"),
    "epoch_mjd": ("epochmjd", "epochmjdtt", "epochmjdtdb"),
}
# The keywords that change what the numbers mean: their spellings, the values that we honour, and those in words.
_MEANINGS = {
    "equinox": (("equinox",), r"J?2000(\.0)?", "J2000"),
    "frame": (("refframe", "frame", "referenceframe", "refplane"), r"(?!.*(DATE|1950)).*ECLIP.*", "the J2000 ecliptic"),
    "centre": (("centername", "center", "centre"), r"SUN.*|HELIOCENTRIC|(500@)?10", "the Sun"),
}
_COLUMNS = Columns(
    _NAMES | _NUMBERS | {"epoch_cal": ("epochcal",)} | {name: each[0] for name, each in _MEANINGS.items()},
    frozenset(_NUMBERS),
    {"au": ("a", "q"), "degrees": ("i", "node", "argp", "anomaly")},
)
_MPC_FIELDS = {"anomaly": (26, 35), "argp": (37, 46), "node": (48, 57), "i": (59, 68), "e": (70, 79), "a": (92, 103)}
_MPC_LINE = re.compile(r"^\S.{25}([ \d]{3}\.\d{5}  ){2}.*", re.MULTILINE)
_COMET_FIELDS = {"q": (30, 39), "e": (41, 49), "argp": (51, 59), "node": (61, 69), "i": (71, 79)}
_COMET_LINE = re.compile(r"^.{4}[PCDXIA].{7}  \d{4} \d\d [ \d]\d\.\d{4} .*", re.MULTILINE)
_DATES = ("epoch_mjd", "epoch", "epoch_cal", "perihelion")
_FEW_DIGITS = 5  # the SBDB's lookup rounds to three or four unless it is asked for full precision
_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"


def read_small_body(path: str | os.PathLike[str], *, id: str | int | None = None) -> SmallBody:
    """Read an asteroid's or a comet's heliocentric elements, as a target for `flyby`.

    Parameters
    ----------
    path
        A file from the Minor Planet Center (MPCORB lines, comet lines or JSON) or from JPL's Small-Body Database
        (CSV or JSON), or a table with such columns. The elements must refer to the J2000 ecliptic.
    id
        The body's number, name or designation. A file of one body needs none.

    Returns
    -------
    The elements of the body's newest record.

    Raises
    ------
    InputError
        If the file cannot be read, holds no such body or several, or lacks an element or the epoch.
    """
    text = read_text(path, 250, _COLUMNS)
    with errors_prefixed(f"Cannot read {path}"):
        every = list(_entries(text))
        order = date_order(str(fields.get(name)) for _, fields in every for name in _DATES)
        entries = [(place, fields) for place, fields in every if id is None or _is_called(fields, str(id))]
    if not entries:
        raise InputError(
            f"{path} holds no body{'' if id is None else f' {id!r}'}. Give its number, name or designation."
        )
    if len(labels := list(dict.fromkeys(_label(fields) for _, fields in entries))) > 1:
        raise InputError(f"{path} holds {len(labels)} such bodies. Choose one by its id, such as {labels[0]!r}.")
    bodies = []
    for place, fields in entries:
        with errors_prefixed(f"{path}, {place}"):
            bodies.append(_body(fields, order))
    newest = max(bodies, key=lambda body: body.epoch_mjd)
    _warn_if_rounded(path, entries[bodies.index(newest)][1])
    if len(bodies) > 1:
        log.warning("%s has %d records; the newest, of MJD %g, is used.", path, len(bodies), newest.epoch_mjd)
    return newest


def _entries(text: str) -> Entries:
    if re.match(r"\s*[\[{]", text):
        try:
            return iter([(f"record {k}", _COLUMNS.known(each)) for k, each in enumerate(_records(json.loads(text)), 1)])
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise InputError(f"its JSON is cut off, or is not the MPC's or the SBDB's ({error}).") from None
    if header := _COLUMNS.find_header(text):
        return read_table(text, *header, _COLUMNS)
    if _COMET_LINE.search(text):
        return ((f"the line of {line[0][:12].strip()}", _comet_fields(line[0])) for line in _COMET_LINE.finditer(text))
    if _MPC_LINE.search(text):
        return ((f"the line of {line[0][:7].strip()}", _mpc_fields(line[0])) for line in _MPC_LINE.finditer(text))
    raise InputError("it is not in the MPC's format, nor a table with columns such as a, e, i, om, w, ma and epoch.")


def _records(document: Any) -> Iterator[Mapping[str, Any]]:
    if isinstance(document, list):
        yield from map(_with_joined_dates, document)
    elif "message" in document and "orbit" not in document:
        raise InputError(f"the SBDB gave no orbit: {str(document['message'])[:200]}.")
    elif "fields" in document:  # an SBDB query
        yield from (dict(zip(document["fields"], row, strict=True)) for row in document["data"])
    elif "orbit" in document:  # an SBDB lookup
        elements = {each["name"]: each["value"] for each in document["orbit"]["elements"]}
        yield document.get("object", {}) | elements | {key: document["orbit"].get(key) for key in ("epoch", "equinox")}
    else:
        yield document


def _with_joined_dates(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """The MPC's JSON gives a comet's dates in parts, and no epoch for an orbit without perturbations."""
    if "Year_of_perihelion" not in record:
        return record
    passage = _day_from(*(record[f"{part}_of_perihelion"] for part in ("Year", "Month", "Day")))
    parts = [record.get(f"Epoch_{part}") for part in ("year", "month", "day")]
    return {**record, "tp": passage, "epoch_mjd": _day_from(*parts) if all(parts) else passage}


def _day_from(year: Any, month: Any, day: Any) -> float:
    return day_of(parse_epoch(f"{year}-{month}-01")) + float(day) - 1


def _mpc_fields(line: str) -> dict[str, Any]:
    fields: dict[str, Any] = {name: line[start:stop].strip() for name, (start, stop) in _MPC_FIELDS.items()}
    fields |= {"full_name": line[166:194].strip(), "designation": line[:7].strip()}
    if packed := re.fullmatch(r"([0-9A-Za-z])(\d{4})", fields["designation"], re.ASCII):
        fields["number"] = _DIGITS.index(packed[1]) * 10000 + int(packed[2])
    if epoch := re.fullmatch(r"([I-L])(\d\d)([1-9A-C])([1-9A-V])", line[20:25], re.ASCII):
        century, month, day = (_DIGITS.index(epoch[k]) for k in (1, 3, 4))
        fields["epoch"] = f"{century}{epoch[2]}-{month:02}-{day:02}"
    if len(line) < 103:
        fields["fault"] = "it is cut off"
    return {name: value for name, value in fields.items() if value != ""}


def _comet_fields(line: str) -> dict[str, Any]:
    """The MPC's format for comets. An orbit without perturbations has no epoch, and holds at its perihelion."""
    fields: dict[str, Any] = {name: line[start:stop].strip() for name, (start, stop) in _COMET_FIELDS.items()}
    fields["perihelion"] = _day_from(*line[14:29].split())
    epoch = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", line[81:89])
    fields["epoch_mjd"] = _day_from(*epoch.groups()) if epoch else fields["perihelion"]
    fields |= {"full_name": line[102:158].strip(), "designation": line[:12].strip()}
    if len(line) < 79:
        fields["fault"] = "it is cut off"
    return {name: value for name, value in fields.items() if value != ""}


def _warn_if_rounded(path: str | os.PathLike[str], fields: Mapping[str, Any]) -> None:
    texts = [str(fields[name]) for name in ("a", "q", "e") if name in fields]  # the size decides the drift
    if (digits := max(len(re.sub(r"\D", "", text.lower().split("e")[0]).lstrip("0")) for text in texts)) < _FEW_DIGITS:
        log.warning(
            "%s gives its elements to %d digits only, which can misplace the body by tenths of an au within decades. "
            "Ask the SBDB with full-prec=true.",
            path,
            digits,
        )


def _label(fields: Mapping[str, Any]) -> str:
    own = " ".join(str(fields[name]) for name in ("number" if "number" in fields else "id", "name") if name in fields)
    return str(fields.get("full_name") or own or fields.get("designation", "the small body"))


def _is_called(fields: Mapping[str, Any], wanted: str) -> bool:
    """A full name, such as "2060 Chiron (1977 UB)" or "(2060) Chiron", answers to each of its parts too."""
    names = [str(fields[name]) for name in _NAMES if name in fields]
    parts = [part for name in names for part in re.split(r"[()]|(?<=\d) (?=[A-Z][a-z])|(?<=\d[PD])/", name)]

    def plain(name: str) -> str:
        return re.sub(r"[\s()]", "", name).casefold().lstrip("0")

    return bool(plain(wanted)) and plain(wanted) in map(plain, [*names, *parts, _label(fields)])


def _body(fields: Mapping[str, Any], order: str | None) -> SmallBody:
    def number(name: str) -> float:
        try:
            return float(fields[name])
        except KeyError:
            raise InputError(f"the element {_NUMBERS[name][0]!r} is missing.") from None
        except (TypeError, ValueError, OverflowError):
            label = _NUMBERS.get(name, [name])[0]
            raise InputError(f"{label!r} is {fields[name]!r}, which is not a number.") from None

    def day(name: str) -> float:
        """From a Julian day, a modified one or a date."""
        if re.match(r"\d{4}[-/]|\d\d?[./-]\d\d?[./-]", str(fields[name])):
            return day_of(parse_epoch(fields[name], order))
        if name == "epoch" and SERIALS[0] <= number(name) < SERIALS[1]:
            log.warning("The epoch %s is taken as a modified Julian date, not as a spreadsheet's.", fields[name])
        return number(name) - 2400000.5 * (number(name) > 1e6)

    if "fault" in fields:
        raise InputError(f"{fields['fault']}.")
    for name, (_, usable, in_words) in _MEANINGS.items():
        if name in fields and not re.fullmatch(usable, str(fields[name]).upper()):
            raise InputError(f"its {name} is {fields[name]}, and only {in_words} is supported.")
    if not (epochs := [name for name in _DATES[:-1] if name in fields]):
        raise InputError("it has no epoch, so the body's place on its orbit is unknown. Download it with the epoch.")
    epoch, e = day(epochs[0]), number("e")
    a = number("q") / (1 - e or -1) if "q" in fields and "a" not in fields else number("a")
    if "anomaly" not in fields and "perihelion" in fields:  # as comets are given
        motion = math.sqrt(SUN_MU_KM3_S2) * (min(max(a, 0.01), 1e5) * AU_KM) ** -1.5 * SECONDS_PER_DAY
        anomaly = math.degrees(motion * (epoch - day("perihelion")))
    else:
        anomaly = number("anomaly")
    return SmallBody(a, e, number("i"), number("node"), number("argp"), anomaly, epoch, name=_label(fields))
