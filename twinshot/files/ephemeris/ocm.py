"""CCSDS Orbit Comprehensive Messages: their trajectories, the spacecraft's size, and when it manoeuvres."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import EARTH
from ocp.astro.orbits.elements import state_from_elements, true_anomaly
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.errors import InputError
from ocp.statement import Array
from twinshot.files.ephemeris import ccsds
from twinshot.files.text import log

_KEPLERIAN = ("km", "n/a", "deg", "deg", "deg", "deg")
# For each type of trajectory: how many numbers a state has, and the units of the first six.
_TYPES = {
    "CARTPV": (6, ccsds.STATE_UNITS),
    "CARTPVA": (9, ccsds.STATE_UNITS),
    "KEPLERIAN": (6, _KEPLERIAN),
    "KEPLERIANMEAN": (6, _KEPLERIAN),
}


class OcmBlock(NamedTuple):
    name: str
    keys: dict[str, str]
    rows: list[list[str]]


def read(text: str, wanted: object = None) -> Ephemeris:
    return Ephemeris.joined([_message(each) for each in ccsds.messages_in(text, wanted)])


def _blocks(text: str) -> Iterator[OcmBlock]:
    parts = re.split(r"^[ \t]*([A-Z]+)_(START|STOP)[ \t]*$", text, flags=re.MULTILINE | re.IGNORECASE)
    marks = [(name.upper(), side.upper()) for name, side in zip(parts[1::3], parts[2::3], strict=True)]
    for index in range(0, len(marks), 2):
        name, body = marks[index][0], parts[3 * index + 3]
        if marks[index : index + 2] != [(name, "START"), (name, "STOP")]:
            raise InputError(f"its {name} block is cut off, or does not run from {name}_START to {name}_STOP.")
        rows = [line.split() for line in body.split("\n") if "=" not in line]
        yield OcmBlock(name, dict(ccsds.keywords(body)), [row for row in rows if row and row[0].upper() != "COMMENT"])


def blocks_and_keys(text: str) -> tuple[list[OcmBlock], dict[str, str]]:
    """A message's blocks, and the keywords that hold for all of them."""
    blocks = list(_blocks(text))
    keys = {
        key: value for block in blocks if block.name in ("META", "PHYS", "PERT") for key, value in block.keys.items()
    }
    return blocks, keys


def _message(text: str) -> Ephemeris:
    blocks, keys = blocks_and_keys(text)
    trajectories = [block for block in blocks if block.name == "TRAJ"]
    if not trajectories:
        raise InputError("it has no trajectory, from TRAJ_START to TRAJ_STOP.")
    kinds = [block.keys.get("TRAJ_TYPE", "CARTPV").upper() for block in trajectories]
    if unread := [kind for kind in kinds if kind not in _TYPES]:
        if len(unread) == len(kinds):
            raise InputError(f"its TRAJ_TYPE is {unread[0]}. Give one of {', '.join(_TYPES)}.")
        log.warning("The OCM's trajectory of type %s is left out. Only %s are read.", unread[0], ", ".join(_TYPES))
    found = Ephemeris.joined(
        [_trajectory(block, kind, keys) for block, kind in zip(trajectories, kinds, strict=True) if kind in _TYPES]
    )
    spans = [ManoeuvreLines(block, keys).spans() for block in blocks if block.name == "MAN" and block.rows]
    drag = ccsds.drag_m2_kg(keys, "WET_MASS", "DRAG_CONST_AREA", "DRAG_COEFF_NOM")
    return replace(found, drag_m2_kg=np.full(len(found), drag), manoeuvres=np.vstack([np.zeros((0, 2)), *spans]))


def _instants(times: list[str], keys: dict[str, str], since: float = 0.0) -> Array:
    """Each is a date, or seconds from EPOCH_TZERO. Counted from an instant `since` near them, they lose no digit."""
    scale, offset = keys.get("TIME_SYSTEM", "UTC").upper(), 0.0
    if scale == "UT1" and "UT1MUTC_AT_TZERO" in keys:
        scale, offset = "UTC", ccsds.number(keys, "UT1MUTC_AT_TZERO", "s")
    frames.instants(0.0, scale)
    is_relative = np.array(
        [re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", each, re.I) is not None for each in times]
    )
    if is_relative.any() and "EPOCH_TZERO" not in keys:
        raise InputError("it lacks EPOCH_TZERO, from which its times count.")
    zero = ccsds.clock(keys["EPOCH_TZERO"]) if is_relative.any() else 0.0
    pairs = zip(times, is_relative, strict=True)
    clocks, later = np.array(
        [(zero, float(each)) if own else (ccsds.clock(each), ":59:60" in each) for each, own in pairs]
    ).T
    return frames.instants(clocks - offset, scale) - since + later


def _trajectory(block: OcmBlock, kind: str, keys: dict[str, str]) -> Ephemeris:
    own, (count, units) = block.keys, _TYPES[kind]
    ccsds.refuse_another_centre(own.get("CENTER_NAME", "EARTH"))
    if (averaging := own.get("ORB_AVERAGING", "OSCULATING").upper()) != "OSCULATING":
        raise InputError(f"its ORB_AVERAGING is {averaging}. Give osculating states.")
    given = own["TRAJ_UNITS"].strip("[] ").split(",") if "TRAJ_UNITS" in own else units
    if len(given) < len(units):
        raise InputError(f"its TRAJ_UNITS has {len(given)} units for {count} numbers.")
    try:
        if not block.rows or any(len(row) != 1 + count for row in block.rows):
            raise ValueError
        states = np.array([row[1:7] for row in block.rows], dtype=float)
    except ValueError:
        raise InputError(f"each state of its {kind} trajectory needs a time and {count} numbers.") from None
    states *= [ccsds.in_unit("TRAJ_UNITS", each, unit) for each, unit in zip(given, units, strict=False)]
    if units is _KEPLERIAN:
        a, e, angles = states[:, 0], states[:, 1], np.radians(states[:, 2:].T)
        if not ((a > 0) & (e >= 0) & (e < 1)).all():
            raise InputError("its Keplerian elements are not those of a closed orbit.")
        anomaly = angles[3] if kind == "KEPLERIAN" else true_anomaly(e, angles[3])
        mu = ccsds.number(keys, "GM", "km**3/s**2", EARTH.mu_km3_s2)
        states = state_from_elements(mu, a, e, angles[0], angles[1], angles[2], anomaly)
    instants, is_usable = _instants([row[0] for row in block.rows], keys), np.ones(len(states), bool)
    for key, sign in (("USEABLE_START_TIME", 1), ("USEABLE_STOP_TIME", -1)):
        if key in own:
            is_usable &= sign * (instants - _instants([own[key]], keys)) > -1e-3
    if not is_usable.any():
        log.warning("A trajectory of the OCM has no state between its USEABLE_ times, so all its states are in doubt.")
        is_usable[:] = True
    frozen = _instants([own["TRAJ_FRAME_EPOCH"]], keys)[0] if "TRAJ_FRAME_EPOCH" in own else None
    name, frame = keys.get("OBJECT_NAME", ""), own.get("TRAJ_REF_FRAME", "ICRF")
    return ccsds.in_frame(name, frame, frozen, instants[is_usable], states[is_usable])


class ManoeuvreLines:
    """The lines of a manoeuvre block, by the names in its MAN_COMPOSITION."""

    def __init__(self, block: OcmBlock, keys: dict[str, str]) -> None:
        names = [name.strip() for name in block.keys.get("MAN_COMPOSITION", "").upper().split(",")]
        if odd := [row for row in block.rows if len(row) != len(names)]:
            raise InputError(f"a manoeuvre has {len(odd[0])} values, and its MAN_COMPOSITION names {len(names)}.")
        # The units leave out the times, which come first.
        units = block.keys.get("MAN_UNITS", "").strip("[] ").split(",")
        self._units = dict(zip(names[::-1], units[::-1], strict=False))
        self._times, self._keys = [row[0] for row in block.rows], keys
        self.columns = dict(zip(names, zip(*block.rows, strict=True), strict=True))
        self.lengths_s = self.numbers("MAN_DURA", "s", 0.0)
        flags = self.columns.get("THR_INTERP", [""] * len(block.rows))
        self.is_interpolated = np.array([flag.upper() == "ON" for flag in flags])

    def starts(self, since: float = 0.0) -> Array:
        """In seconds from the instant `since`."""
        return _instants(self._times, self._keys, since)

    def numbers(self, name: str, unit: str, absent: float = np.nan) -> Array:
        if name not in self.columns:
            return np.full(len(self._times), absent)
        numbers = np.array([ccsds.number({name: text}, name, unit) for text in self.columns[name]])
        if not np.isfinite(numbers).all():
            raise InputError(f"a manoeuvre's {name} is not a finite number.")
        return numbers * ccsds.in_unit(name, self._units.get(name), unit)

    def spans(self) -> Array:
        """The first and last instant of each manoeuvre. Lines whose thrust turns from one into the next are one."""
        starts = self.starts()
        stops = starts + self.lengths_s
        is_last = np.append(~self.is_interpolated[:-1] | (np.abs(starts[1:] - stops[:-1]) > 1e-3), True)
        return np.column_stack([starts[np.roll(is_last, 1)], stops[is_last]])
