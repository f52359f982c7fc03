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


class _Block(NamedTuple):
    name: str
    keys: dict[str, str]
    rows: list[list[str]]


def read(text: str, wanted: object = None) -> Ephemeris:
    return Ephemeris.joined([_message(each) for each in ccsds.messages_in(text, wanted)])


def _blocks(text: str) -> Iterator[_Block]:
    parts = re.split(r"^[ \t]*([A-Z]+)_(START|STOP)[ \t]*$", text, flags=re.MULTILINE | re.IGNORECASE)
    marks = [(name.upper(), side.upper()) for name, side in zip(parts[1::3], parts[2::3], strict=True)]
    for index in range(0, len(marks), 2):
        name, body = marks[index][0], parts[3 * index + 3]
        if marks[index : index + 2] != [(name, "START"), (name, "STOP")]:
            raise InputError(f"its {name} block is cut off, or does not run from {name}_START to {name}_STOP.")
        rows = [line.split() for line in body.split("\n") if "=" not in line]
        yield _Block(name, dict(ccsds.keywords(body)), [row for row in rows if row and row[0].upper() != "COMMENT"])


def _message(text: str) -> Ephemeris:
    blocks = list(_blocks(text))
    keys = {
        key: value for block in blocks if block.name in ("META", "PHYS", "PERT") for key, value in block.keys.items()
    }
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
    spans = [span for block in blocks if block.name == "MAN" for span in _manoeuvres(block, keys)]
    drag = ccsds.drag_m2_kg(keys, "WET_MASS", "DRAG_CONST_AREA", "DRAG_COEFF_NOM")
    return replace(found, drag_m2_kg=np.full(len(found), drag), manoeuvres=np.reshape(spans, (-1, 2)))


def _instants(times: list[str], keys: dict[str, str]) -> Array:
    """Each is a date, or seconds from EPOCH_TZERO."""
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
    return frames.instants(clocks - offset, scale) + later


def _trajectory(block: _Block, kind: str, keys: dict[str, str]) -> Ephemeris:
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


def _manoeuvres(block: _Block, keys: dict[str, str]) -> Iterator[tuple[float, float]]:
    names = [name.strip() for name in block.keys.get("MAN_COMPOSITION", "").upper().split(",")]
    # The units leave out the times, which come first.
    units = dict(zip(names[::-1], block.keys.get("MAN_UNITS", "").strip("[] ").split(",")[::-1], strict=False))
    for row in block.rows:
        if len(row) != len(names):
            raise InputError(f"a manoeuvre has {len(row)} values, and its MAN_COMPOSITION names {len(names)}.")
        start, given = float(_instants(row[:1], keys)[0]), dict(zip(names, row, strict=True))
        seconds = ccsds.number(given, "MAN_DURA", "s", 0.0) * ccsds.in_unit("MAN_DURA", units.get("MAN_DURA"), "s")
        yield start, start + seconds
