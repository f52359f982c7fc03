"""What the CCSDS orbit messages (502.0-B) share: keywords with units, frames, times, and their XML form."""

import io
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.dates import parse_epoch
from ocp.errors import InputError
from ocp.statement import Array
from twinshot.files.text import log, xml_body

STATE = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
STATE_UNITS = ("km", "km", "km", "km/s", "km/s", "km/s")
# For each of the standard's units, how many of it the others are.
_FACTORS = {
    "km": {"m": 1e-3},
    "km/s": {"m/s": 1e-3},
    "deg": {"rad": 180 / math.pi},
    "s": {"min": 60.0, "h": 3600.0, "d": 86400.0},
    "m**2": {"m^2": 1.0, "m2": 1.0},
}
_FRAMES = {"ICRF2": "ICRF", "ICRF3": "ICRF", "MOD_EARTH": "MOD", "TOD_EARTH": "TOD", "TEMEOFDATE": "TEME"}
_BLOCKS = {"METADATA": "META", **{name: name for name in ("TRAJ", "PHYS", "MAN", "PERT")}}
_UNREAD = ("COVARIANCEMATRIX", "COV", "OD", "USER", "USERDEFINEDPARAMETERS")


def in_unit(name: str, given: str | None, unit: str) -> float:
    """The factor that takes a number from the `given` unit to the standard's."""
    factors = {unit.lower(): 1.0, **_FACTORS.get(unit, {})}
    if (plain := (given or unit).strip().lower()) not in factors and unit != "n/a":
        raise InputError(f"its {name} is in {str(given).strip()}, and the standard's unit is {unit}. Convert it.")
    return factors.get(plain, 1.0)


def keywords(text: str) -> Iterator[tuple[str, str]]:
    for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)", text, re.MULTILINE):
        if value.strip() and key.upper() != "COMMENT":
            yield key.upper().replace("USABLE", "USEABLE"), value.strip()


def number(keys: Mapping[str, str], key: str, unit: str, absent: float | None = None) -> float:
    if key not in keys:
        if absent is None:
            raise InputError(f"it lacks {key}, or is cut off before it.")
        return absent
    found = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[ED][+-]?\d+)?)\s*(?:\[(.*)\])?", keys[key], re.I | re.ASCII)
    if not found:
        raise InputError(f"its {key} must be a number, such as 1234.5 [{unit}]; got {keys[key][:40]!r}.")
    return float(found[1].upper().replace("D", "E")) * in_unit(key, found[2], unit)


def drag_m2_kg(keys: Mapping[str, str], mass: str, area: str, coefficient: str) -> float:
    """From the keywords so named; NaN unless all are given."""
    units = {mass: "kg", area: "m**2", coefficient: "n/a"}
    kg, m2, factor = (number(keys, key, unit, math.nan) for key, unit in units.items())
    return factor * m2 / kg if kg > 0 and factor * m2 > 0 else math.nan


def clock(text: str) -> float:
    return frames.clock_of(parse_epoch(text.replace(":59:60", ":59:59")))


def written_name(name: str) -> str:
    """As one line of printable ASCII."""
    return re.sub(r"[^ -~]", "?", name)[:200].strip() or "UNKNOWN"


def refuse_another_centre(centre: str) -> None:
    if centre.upper() != "EARTH":
        raise InputError(f"its centre is {centre!r}. Only orbits about the Earth are supported.")


def in_frame(name: str, frame: str, frame_instant: float | None, instants: Array, states: Array) -> Ephemeris:
    """With a `frame_instant`, a frame of date stays as it is then."""
    frame = _FRAMES.get(frame.upper(), frame.upper())
    if frame_instant is None:
        return Ephemeris.of(name, frame, instants, states)
    frozen = frames.rotation_to(frame, frame_instant)
    is_of_date = not np.array_equal(frozen, frames.rotation_to(frame, frame_instant + 1e6))
    inertial = Ephemeris.of(name, "GCRF", instants, frames.unrotated(frozen, states))
    return inertial if is_of_date else replace(inertial, frame=frame)


def of_one_object(segments: list[str], wanted: object) -> list[int]:
    """The positions of its segments. `wanted` is its name or its designator."""
    names = "OBJECT_NAME", "OBJECT_ID", "INTERNATIONAL_DESIGNATOR", "OBJECT_DESIGNATOR"
    labels = [tuple(value.upper() for key, value in keywords(segment) if key in names) for segment in segments]
    chosen = [k for k, own in enumerate(labels) if str(wanted).strip().upper() in own]
    if not chosen and wanted is not None and len(set(labels)) == 1:
        log.warning("The message has no object %s, so its only one is taken: %s.", wanted, " ".join(labels[0]))
    chosen = chosen or list(range(len(labels)))
    if len(objects := dict.fromkeys(labels[k] for k in chosen)) > 1:
        listed = " and ".join(" ".join(each) for each in list(objects)[:2])
        raise InputError(f"its segments belong to different objects, such as {listed}. Choose one by its id.")
    return chosen


def messages_in(text: str, wanted: object) -> list[str]:
    """Those of one object, where several are joined in a file."""
    messages = re.split(r"^[ \t]*CCSDS_\w+_VERS.*", text, flags=re.MULTILINE | re.IGNORECASE)[1:]
    return [messages[k] for k in of_one_object(messages, wanted)]


def as_kvn(text: str, kind: str) -> str:
    """The key-value form of a message, which may be in XML."""
    if not text.lstrip().startswith("<"):
        return text
    with xml_body(text, kind) as body:
        return "\n".join(_lines(body, kind)) + "\n"


def _lines(text: str, kind: str) -> Iterator[str]:
    within: list[str] = []
    state: dict[str, str] = {}
    for event, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
        tag, is_start = element.tag.rpartition("}")[2].upper(), event == "start"
        within = [*within, tag] if is_start else within[:-1]
        if tag in ("OPM", "OEM", "OCM", "OMM") and is_start:
            if tag != kind:
                raise InputError(f"it holds both an {kind} and an {tag}. Give each a file of its own.")
            yield f"CCSDS_{kind}_VERS = {element.get('version', '3.0')}"
        elif tag in _BLOCKS:
            yield f"{_BLOCKS[tag]}_{'START' if is_start else 'STOP'}"
        elif is_start or any(each in within for each in _UNREAD):
            continue
        elif tag == "STATEVECTOR" and kind == "OEM":
            values = (number(state, key, unit) for key, unit in zip(STATE, STATE_UNITS, strict=True))
            yield " ".join([state.get("EPOCH", ""), *map(repr, values)])
            state = {}
        elif value := " ".join((element.text or "").split()):
            value += f" [{element.get('units')}]" if element.get("units") else ""
            if kind == "OEM" and "STATEVECTOR" in within:
                state[tag] = value
            else:
                yield value if tag.endswith("LINE") else f"COMMENT {value}" if tag == "COMMENT" else f"{tag} = {value}"
        if not is_start:
            element.clear()
