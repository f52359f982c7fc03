"""Geocentric tables from JPL Horizons: osculating elements or vectors, with or without its CSV option."""

import re

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY
from ocp.astro.orbits.elements import AU_KM, state_from_elements
from ocp.astro.orbits.ephemeris import Ephemeris, drag_from_bstar
from ocp.errors import InputError
from ocp.statement import Array
from twinshot.files.catalog.element_sets import decay_km_day
from twinshot.files.catalog.records import OrbitRecord
from twinshot.files.catalog.tle import read_tle
from twinshot.files.text import json_documents

_UNITS = {"KM-S": (1.0, 1.0), "KM-D": (1.0, SECONDS_PER_DAY), "AU-D": (AU_KM, SECONDS_PER_DAY)}
_VECTOR, _ELEMENTS = ("X", "Y", "Z", "VX", "VY", "VZ"), ("A", "EC", "IN", "OM", "W", "TA")


def _unwrapped(text: str) -> str:
    """The table within the JSON that Horizons' API gives by default."""
    if not re.search(r'"(result|signature)"\s*:', text):
        return text
    answers = [each if isinstance(each, dict) else {} for each in json_documents(text)]
    for answer in answers:
        if "error" in answer or "$$SOE" not in str(answer.get("result")):
            reply = str(answer.get("error") or answer.get("result") or "it has no result")
            raise InputError(f"Horizons gave no table: {' '.join(reply.replace('***', '').split())[:200]}")
    return "\n".join(str(answer["result"]) for answer in answers)


def read(text: str) -> Ephemeris:
    """Several tables of one object may be joined. One with no header of its own goes by the last."""
    *tables, rest = re.split(r"(?<=\$\$EOE)", _unwrapped(text), flags=re.IGNORECASE)
    tables += [rest] * (not tables or "$$SOE" in rest.upper())
    parts: list[Ephemeris] = []
    head = ""
    for table in tables:
        start = table.upper().find("$$SOE")
        if start < 0 or not parts or "CENTER BODY NAME" in table[:start].upper():
            head = table[: max(start, 0)]
        parts.append(_table(head + table[max(start, 0) :]))
    if len(names := list(dict.fromkeys(part.name for part in parts))) > 1:
        raise InputError(f"its tables are of different objects, such as {names[0]} and {names[1]}. Split the file.")
    return Ephemeris.joined(parts)


def _table(text: str) -> Ephemeris:
    head, _, rest = text.upper().partition("$$SOE")
    body, end, _ = rest.partition("$$EOE")
    if not end or "$$SOE" in body:
        raise InputError("it is cut off: its table does not run from $$SOE to $$EOE. Download it again.")

    def setting(name: str) -> str:
        found = re.search(rf"^\s*{name}\s*:([^\n{{]*)", head, re.MULTILINE)
        return found[1].strip() if found else ""

    centre, site = setting("CENTER BODY NAME"), setting("CENTER-SITE NAME")
    if "(399)" not in centre or site not in ("", "BODY CENTER", "GEOCENTRIC"):
        raise InputError("its origin is not the Earth's centre. Ask Horizons for the centre 500@399.")
    if (units := setting("OUTPUT UNITS")[:4]) not in _UNITS:
        raise InputError("it is no table of elements or vectors. Ask Horizons for one of those.")
    if (kind := setting("OUTPUT TYPE")) and not kind.startswith("GEOMETRIC"):
        raise InputError(f"its output type is {kind}, corrected for light time. Ask Horizons for VEC_CORR=NONE.")
    length, time = _UNITS[units]
    scale = re.search(r"^\s*JD(TDB|TT|UT)", head, re.MULTILINE)
    columns = _columns(head, body)
    if all(name in columns for name in _VECTOR):
        states = np.column_stack([columns[name] for name in _VECTOR]) * np.repeat([length, length / time], 3)
    elif (
        all(name in columns for name in _ELEMENTS)
        and ((columns["EC"] >= 0) & (columns["EC"] < 1) & (columns["A"] > 0)).all()
    ):
        gravity = re.match(r"\d\.\d+E[+-]\d\d", setting("KEPLERIAN GM"))
        mu = float(gravity[0]) * length**3 / time**2 if gravity else EARTH.mu_km3_s2
        angles = (np.radians(columns[name]) for name in _ELEMENTS[2:])
        states = state_from_elements(mu, columns["A"] * length, columns["EC"], *angles)
    else:
        raise InputError(
            "it has neither positions with velocities nor the elements of a closed orbit, each with its label. "
            "Ask Horizons for VEC_TABLE=2, with VEC_LABELS or CSV_FORMAT."
        )
    clock = (columns["JD"] - frames.J2000_JULIAN_DAY) * SECONDS_PER_DAY
    if scale is None or not (np.abs(clock) < 3e10).all():
        raise InputError("its times are not Julian days in TDB, TT or UT.")
    name = re.search(r"Target body name\s*:(.*?)(\{source.*)?$", text, re.IGNORECASE | re.MULTILINE)
    satellites = [entry.satellite for entry in read_tle(head) if isinstance(entry, OrbitRecord)]
    decay = np.full(len(clock), np.nan)
    if satellites:  # its decay holds at its own epoch only
        nearest = np.abs(columns["JD"] - satellites[0].jdsatepoch - satellites[0].jdsatepochF).argmin()
        decay[nearest] = decay_km_day(satellites[0])
    return Ephemeris.of(
        name[1].strip() if name else "",
        _frame(setting("REFERENCE FRAME"), setting("COORDINATE SYSTM") or setting("REFERENCE PLANE")),
        frames.instants(clock, scale[1].replace("UT", "UTC")),
        states,
        drag_from_bstar(satellites[0].bstar if satellites else np.nan),
        decay,
    )


def _frame(frame: str, system: str) -> str:
    """Older tables name the plane on a line of its own."""
    if "BODY" in system or "DATE" in system:
        return f"{frame} {system}"
    if frame.startswith("ECLIPTIC OF J2000") or (frame.startswith("ICRF") and "ECLIPTIC" in system):
        return frames.ECLIPTIC
    return "ICRF" if frame.startswith("ICRF") else f"{frame} {system}".strip()


def _columns(head: str, body: str) -> dict[str, Array]:
    records: list[dict[str, str]] = []
    heading = re.search(r"^\s*JD\w* *,(.*)", head, re.MULTILINE)
    names = ["JD", *(name.strip() for name in heading[1].split(","))] if heading else []
    for line in filter(str.strip, body.split("\n")):
        if names:
            records.append(dict(zip(names, line.split(","), strict=False)))
        elif day := re.match(r"\s*(\d+\.\d+) *= *[AB]\.[DC]\.", line):
            records.append({"JD": day[1]})
        elif records:
            records[-1] |= re.findall(r"([A-Z]+) *= *(\S+)", line)
    if not records:
        raise InputError("its table is empty.")
    wanted = [name for name in ("JD", *_VECTOR, *_ELEMENTS) if name in records[0]]
    table = np.zeros((len(records), len(wanted)))
    for index, record in enumerate(records):
        try:
            table[index] = [float(record[name]) for name in wanted]
        except (KeyError, ValueError):
            table[index] = np.nan
        if not np.isfinite(table[index]).all():
            raise InputError(f"row {index + 1} of its table is cut off or damaged. Download it again.")
    return dict(zip(wanted, table.T, strict=True))
