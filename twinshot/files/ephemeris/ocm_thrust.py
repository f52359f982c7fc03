"""The thrust in an OCM's manoeuvre blocks, as a schedule that the propagator can fly."""

import math
import os
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.statement import Array
from twinshot.files.catalog.entries import MOST_MEGABYTES
from twinshot.files.ephemeris import ccsds, ocm
from twinshot.files.formats import format_of
from twinshot.files.text import errors_prefixed, read_text

STANDARD_GRAVITY_M_S2 = 9.80665
_RTN = ("RSW_ROTATING", "RSW", "RTN", "RIC", "QSW")
_LONGEST_TURN = math.radians(1)  # in a step of a schedule, which is linear in the direction's components
_SAME_S = 2e-6


class ThrustSchedule(NamedTuple):
    """For a `Propagator` that steers in RTN: `fly(state, mass_kg, times, rows, exhaust_speed_m_s)`."""

    mass_kg: float
    rows: Array
    exhaust_speed_m_s: float


def turned(first: Array, last: Array, share: Array | float) -> Array:
    """Unit vectors, row by row, a `share` of the way through a steady turn. That is what THR_INTERP = ON asks."""
    angles = 2 * np.arctan2(np.linalg.norm(last - first, axis=1), np.linalg.norm(last + first, axis=1)) / np.pi
    early, late = (part * np.sinc(part * angles) / np.sinc(angles) for part in (1 - share, share))
    return early[:, None] * first + late[:, None] * last


def read_thrust(
    path: str | os.PathLike[str], start: float, seconds: float, drag_m2_kg: float = 0.0, wanted: object = None
) -> ThrustSchedule:
    """The schedule for `seconds` from the instant `start`.

    WET_MASS is taken as the mass before the first burn, and `drag_m2_kg` as Cd·A over that mass.
    """
    from formulations.missions.flight.propagator import schedule_of

    text = read_text(path, MOST_MEGABYTES)
    with errors_prefixed(f"Cannot fly the manoeuvres of {path}"):
        if format_of(text) != "OCM" or len(messages := ccsds.messages_in(ccsds.as_kvn(text, "OCM"), wanted)) > 1:
            raise InputError("it is not a single OCM.")
        blocks, keys = ocm.blocks_and_keys(messages[0])
        if not (mass_kg := ccsds.number(keys, "WET_MASS", "kg")) > 0:
            raise InputError("its WET_MASS must be above zero.")
        parts = [_steps(block, keys, start) for block in blocks if block.name == "MAN" and block.rows]
        steps = np.concatenate([np.zeros((0, 2, 6)), *parts])
        steps = steps[np.argsort(steps[:, 0, 0], kind="stable")]
        if (steps[1:, 0, 0] < steps[:-1, 1, 0] - _SAME_S).any():
            raise InputError("two of them overlap. Only one engine can be flown.")
        if len(exhaust_speeds := np.unique(steps[:, :, 5]).tolist() or [math.inf]) > 1:
            raise InputError("they differ in THR_ISP. Only one engine can be flown.")
        # Each step has a point at either end, and before and after those a point without thrust.
        points = np.repeat(steps[:, :, :5], 2, axis=1)
        points[:, [0, 3], 1] = 0
        points[1:, :2, 0] = np.where(
            points[1:, :2, 0] < steps[:-1, 1:, 0] + _SAME_S, steps[:-1, 1:, 0], points[1:, :2, 0]
        )
        times, controls = points[:, :, 0].ravel(), points[:, :, 1:].reshape(-1, 4)
        if np.trapezoid(controls[:, 0], times) / exhaust_speeds[0] >= mass_kg:
            raise InputError("they burn more than its WET_MASS.")
    times = np.concatenate([[times.min(initial=0)], times, [times.max(initial=seconds)]])
    controls = np.pad(controls, ((1, 1), (0, 0)))
    rows = schedule_of(times, np.column_stack([controls, np.full(len(times), drag_m2_kg * mass_kg)]))
    earlier = _until(rows, 0.0) if times[0] < 0 else rows[:0]
    lengths = np.diff(earlier[:, 0], prepend=times[0])
    impulse = float(lengths @ (earlier[:, 1] - earlier[:, 6] * lengths / 2))
    return ThrustSchedule(
        mass_kg - impulse / exhaust_speeds[0], _until(rows[rows[:, 0] > 0], seconds), exhaust_speeds[0]
    )


def _until(rows: Array, end_s: float) -> Array:
    """A schedule cut short."""
    rows = rows[: np.searchsorted(rows[:, 0], end_s) + 1].copy()
    rows[-1, 1:6] += rows[-1, 6:] * (end_s - rows[-1, 0])
    rows[-1, 0] = end_s
    return rows


def _steps(block: ocm.OcmBlock, keys: dict[str, str], start: float) -> Array:
    """For both ends of each step: the seconds from `start`, the thrust, its direction, and the exhaust speed."""
    if (frame := block.keys.get("MAN_REF_FRAME", "TNW_INERTIAL").upper()) not in _RTN:
        raise InputError(f"one has the MAN_REF_FRAME {frame}. Give its thrust in RSW_ROTATING.")
    if (cycle := block.keys.get("DC_TYPE", "CONTINUOUS").upper()) != "CONTINUOUS":
        raise InputError(f"one has the DC_TYPE {cycle}. Give each pulse as a CONTINUOUS manoeuvre.")
    lines = ocm.ManoeuvreLines(block, keys)
    if missing := [name for name in ("MAN_DURA", "THR_X", "THR_Y", "THR_Z") if name not in lines.columns]:
        raise InputError(f"one has no {missing[0]}. Only thrust with a duration can be flown.")
    if (lines.numbers("THR_EFFIC", "n/a", 1.0) != 1).any():
        raise InputError("one has a THR_EFFIC other than 1. Give the thrust that is delivered.")
    vectors = np.column_stack([lines.numbers(f"THR_{axis}", "N") for axis in "XYZ"])
    times, lengths = lines.starts(start), lines.lengths_s
    speeds = STANDARD_GRAVITY_M_S2 * lines.numbers("THR_ISP", "s", math.inf)
    if (lengths < 0).any() or (speeds <= 0).any() or (np.diff(times) <= 0).any():
        raise InputError("one has a negative MAN_DURA, a THR_ISP that is not above zero, or times that do not rise.")
    thrusts = np.linalg.norm(vectors, axis=1)
    own = np.flatnonzero((lengths > 0) & (thrusts > 0))
    following = np.minimum(own + 1, len(times) - 1)
    toward = np.where(lines.is_interpolated[own] & (thrusts[following] > 0), following, own)
    first, last = (vectors[each] / thrusts[each, None] for each in (own, toward))
    if (np.linalg.norm(first + last, axis=1) < 1e-9).any():
        raise InputError("one reverses its thrust between two lines, about no known axis. Add a line between them.")
    reach = np.divide(lengths[own], times[toward] - times[own], out=np.zeros(len(own)), where=toward > own)
    counts = np.ceil(np.arccos(np.sum(first * last, axis=1).clip(-1, 1)) / _LONGEST_TURN).astype(int).clip(1)
    rows = np.repeat(np.arange(len(own)), counts)
    cuts = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    ends = []
    for share in (cuts / counts[rows], (cuts + 1) / counts[rows]):
        line, way = own[rows], share * reach[rows]
        thrust = thrusts[line] + way * (thrusts[toward[rows]] - thrusts[line])
        directions = turned(first[rows], last[rows], way)
        ends.append(np.column_stack([times[line] + share * lengths[line], thrust, directions, speeds[line]]))
    return np.stack(ends, axis=1)
