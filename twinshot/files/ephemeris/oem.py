"""CCSDS Orbit Ephemeris Messages in their key-value form, read and written."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.errors import InputError
from ocp.files import write_atomically
from twinshot.files.ephemeris import ccsds

_ROWS_AT_ONCE = 20_000


def read(text: str, wanted: object = None) -> Ephemeris:
    """`wanted` is the OBJECT_NAME or the OBJECT_ID of one of several objects."""
    head, *segments = re.split(r"^[ \t]*META_START[ \t]*$", text, flags=re.MULTILINE | re.IGNORECASE)
    if not segments:
        raise InputError("it is cut off before META_START. Download it again.")
    first_lines = np.cumsum([part.count("\n") for part in (head, *segments)]) + 1
    chosen = ccsds.of_one_object(segments, wanted)
    parts = [_segment(segments[k], int(first_lines[k])) for k in chosen]
    _refuse_cut_number(text)
    drags = _drags(head, [segments[k] for k in chosen])
    return Ephemeris.joined([replace(part, drag_m2_kg=np.full(len(part), next(drags))) for part in parts])


def _segment(text: str, first_line: int) -> Ephemeris:
    keys: dict[str, str] = {}
    clocks, rows, leaps = [], [], []
    section = "META"
    for number, line in enumerate(text.split("\n"), first_line):
        words = line.upper().split()
        if not words or words[0] == "COMMENT":
            continue
        if words[0].startswith("CCSDS_OEM_VERS"):  # the header of a second message, joined to this one
            break
        if words[0] in ("META_STOP", "COVARIANCE_START", "COVARIANCE_STOP"):
            section = "COVARIANCE" if words[0] == "COVARIANCE_START" else "DATA"
        elif section == "META":
            keys.update(ccsds.keywords(line))
        elif section == "DATA":
            if keys.get("TIME_SYSTEM", "").upper() in ("MET", "MRT", "SCLK"):  # whose times are no dates
                frames.instants(0.0, keys["TIME_SYSTEM"])
            try:
                if len(words) not in (7, 10):
                    raise ValueError
                rows.append([float(word) for word in words[1:7]])
                clocks.append(ccsds.clock(words[0]))
                leaps.append(":59:60" in words[0])
            except ValueError:
                raise InputError(f"line {number} is cut off or damaged: it needs a time and six numbers.") from None
    if not rows or section != "DATA":
        raise InputError(f"the segment at line {first_line} is cut off, or holds no states. Download it again.")
    if missing := [key for key in ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "STOP_TIME") if key not in keys]:
        raise InputError(f"the segment at line {first_line} lacks {missing[0]}.")
    ccsds.refuse_another_centre(keys["CENTER_NAME"])
    stop = min(ccsds.clock(keys[key]) for key in ("STOP_TIME", "USEABLE_STOP_TIME") if key in keys)
    if max(clocks) < stop - 1:
        raise InputError(f"it is cut off: its states end before STOP_TIME, {keys['STOP_TIME']}. Download it again.")
    name, frame, scale = keys.get("OBJECT_NAME", ""), keys["REF_FRAME"].upper(), keys["TIME_SYSTEM"].upper()
    # States outside the usable span only pad an interpolation, and may lie across a manoeuvre.
    times = np.array(clocks)
    first = ccsds.clock(keys["USEABLE_START_TIME"]) if "USEABLE_START_TIME" in keys else -np.inf
    last = ccsds.clock(keys["USEABLE_STOP_TIME"]) if "USEABLE_STOP_TIME" in keys else np.inf
    if not (is_usable := (times > first - 1e-3) & (times < last + 1e-3)).any():
        raise InputError(f"the segment at line {first_line} has no state between its USEABLE_ times.")
    instants, states = (frames.instants(times, scale) + leaps)[is_usable], np.array(rows)[is_usable]
    frozen = frames.instants(ccsds.clock(keys["REF_FRAME_EPOCH"]), scale) if "REF_FRAME_EPOCH" in keys else None
    return ccsds.in_frame(name, frame, frozen, instants, states)


def _refuse_cut_number(text: str) -> None:
    """A file that ends within its very last number has all its times, but too few digits."""
    lines = [line.split() for line in text[-2000:].split("\n")[-4:]]
    if all(len(words) == 7 for words in lines):
        *before, last = (len(words[-1].lstrip("+-")) for words in lines)
        if last < min(before, default=0) - 4:
            raise InputError("it is cut off within its last number. Download it again.")


def _drags(head: str, segments: list[str]) -> Iterator[float]:
    """NASA's ephemerides of the ISS give the mass, the area and the drag coefficient in comments.

    Each holds until a later segment gives another.
    """

    def given(text: str) -> dict[str, float]:
        form = r"^[ \t]*COMMENT\s+(MASS|DRAG_AREA|DRAG_COEFF)\s*=\s*(\d{1,9}(?:\.\d*)?)\s*$"
        return {key.upper(): float(value) for key, value in re.findall(form, text, re.MULTILINE | re.IGNORECASE)[::-1]}

    known = given("\n".join([head, *segments]))
    for segment in segments:
        known |= given(segment)
        mass, area, coefficient = (known.get(key, np.nan) for key in ("MASS", "DRAG_AREA", "DRAG_COEFF"))
        yield coefficient * area / mass if mass > 0 and coefficient * area > 0 else np.nan


def write_oem(path: str | os.PathLike[str], ephemeris: Ephemeris, comments: Mapping[str, float] | None = None) -> None:
    """In EME2000 and UTC, which every reader knows. The `comments` stand before the states."""
    states = frames.rotated(frames.rotation_to("EME2000", 0.0), ephemeris.states)
    times = frames.utc_texts(ephemeris.instants)
    kept = np.flatnonzero(np.append(times[1:] > times[:-1], True))
    name = ccsds.written_name(ephemeris.name)
    header = [
        "CCSDS_OEM_VERS = 2.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = TWINSHOT",
        "\nMETA_START",
        f"OBJECT_NAME = {name}",
        "OBJECT_ID = UNKNOWN",
        "CENTER_NAME = EARTH",
        "REF_FRAME = EME2000",
        "TIME_SYSTEM = UTC",
        f"START_TIME = {times[kept[0]]}",
        f"STOP_TIME = {times[-1]}",
        "INTERPOLATION = LAGRANGE",
        f"INTERPOLATION_DEGREE = {max(min(7, len(kept) - 1), 1)}",
        "META_STOP\n",
        *(f"COMMENT {key} = {float(value)!r}" for key, value in (comments or {}).items()),
        "",
    ]

    def parts() -> Iterator[bytes]:
        yield "\n".join(header).encode()
        for first in range(0, len(kept), _ROWS_AT_ONCE):
            rows = kept[first : first + _ROWS_AT_ONCE]
            pairs = zip(times[rows], states[rows].tolist(), strict=True)
            form = "{} {:.9f} {:.9f} {:.9f} {:.12f} {:.12f} {:.12f}\n"
            yield "".join(form.format(time, *state) for time, state in pairs).encode()

    write_atomically(path, parts())
