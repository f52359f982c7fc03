"""The compiled guidance loop, which flies one revolution of a plan and records the thrust as a schedule.

Each step looks a few degrees ahead along the osculating orbit to predict the time, the shadow and the steering. The
step becomes a row of the schedule, and the propagator's kernel flies that row. So the schedule reproduces the flight.
"""

import math
from typing import Annotated

from formulations.machine_code.jit import call, call_entry_point, compiled, entry_point
from formulations.machine_code.record import Record
from formulations.missions.flight import kernel
from formulations.missions.flight.kernel import ARRIVED, TIME, FlightState
from ocp.statement import Array

REFERENCE = 24  # numbers; see `FlightPlan.reference`
SECONDS, LONGITUDE, DEPTH, POINTING = range(4)  # of the prediction; the last has three parts
FINISHED = 4  # beside the kernel's outcomes
MOST_ROWS = 2500  # in a revolution
_STEP, _COAST, _LEAST_STEP = math.radians(5), math.radians(30), math.radians(0.2)
_LEAST_TURN_COSINE = math.cos(math.radians(6))  # the most by which the thrust turns between two rows


class GuidanceState(Record):
    look_ahead: int  # the address of `look_ahead.equation`
    advance: int  # of the kernel
    numbers: Annotated[Array, 2 * REFERENCE + 4]  # two references, their times, mu and the radius
    source: Annotated[Array, 8]  # position, velocity, time, and the angle to look ahead by
    predicted: Annotated[Array, 8]
    pointing: Annotated[Array, 3]  # now
    no_times: Annotated[Array, 1]
    thrust: float
    coast_row: Annotated[Array, kernel.ROW]  # gives each row the controls that guidance does not set
    has_eclipses: int
    end: float  # seconds
    burn_limit: float  # the seconds for which the engine may run; the flight finishes when they are spent
    burnt: float  # seconds so far
    longitude: float  # along the plan's axes, unwrapped
    is_burning: int
    is_shaded: int
    rows: int  # of the schedule so far


@compiled
def _look_ahead(guidance: GuidanceState, angle: float) -> float:
    guidance.source[7] = angle
    call(guidance.look_ahead, guidance.source, guidance.numbers, guidance.predicted, 0)
    return guidance.predicted[DEPTH]


@compiled
def _update_navigation(guidance: GuidanceState, flight: FlightState) -> None:
    """Read the flight's state, and update the longitude and, on a coast, the thrust's direction."""
    call(flight.watch, flight.point, flight.numbers, flight.watched, 0)
    for row in range(6):
        guidance.source[row] = flight.watched[row]
    guidance.source[6] = flight.point[TIME]
    _look_ahead(guidance, 0.0)
    guidance.longitude += (guidance.predicted[LONGITUDE] - guidance.longitude + math.pi) % (2 * math.pi) - math.pi
    for row in range(0 if guidance.is_burning else 3):
        guidance.pointing[row] = guidance.predicted[POINTING + row]


@compiled
def _angle_to_shadow_edge(guidance: GuidanceState, angle: float) -> float:
    """The angle ahead at which the shadow begins or ends, by bisection; infinite if not within `angle`."""
    for part in range(1, 9):
        if (_look_ahead(guidance, angle * part / 8) > 0) != guidance.is_shaded:
            near, far = angle * (part - 1) / 8, angle * part / 8
            for _ in range(26):
                middle = (near + far) / 2
                near, far = (
                    (middle, far) if (_look_ahead(guidance, middle) > 0) == guidance.is_shaded else (near, middle)
                )
            return far
    return math.inf


@compiled
def _turn_cosine(guidance: GuidanceState) -> float:
    cosine = 0.0
    for row in range(3):
        cosine += guidance.pointing[row] * guidance.predicted[POINTING + row]
    return cosine


@compiled
def _write_row(guidance: GuidanceState, row: Array, now: float, is_burning: bool) -> None:
    """Write the row that ends at the last prediction. Its time is in whole microseconds, as in exported files."""
    left = min(guidance.end - now, guidance.burn_limit - guidance.burnt if is_burning else math.inf)
    share = min(left / guidance.predicted[SECONDS], 1.0)
    length = max(round(1e6 * (now + share * guidance.predicted[SECONDS])) / 1e6 - now, 1e-6)
    for column in range(len(row)):
        row[column] = guidance.coast_row[column]
    size = 0.0
    for part in range(3):
        row[2 + part] = guidance.pointing[part] + share * (
            guidance.predicted[POINTING + part] - guidance.pointing[part]
        )
        size += row[2 + part] ** 2
    row[0], row[1] = now + length, guidance.thrust * is_burning
    for part in range(3):
        row[2 + part] /= math.sqrt(size)
        row[7 + part], guidance.pointing[part] = (row[2 + part] - guidance.pointing[part]) / length, row[2 + part]
    guidance.is_burning, guidance.burnt, guidance.rows = (
        is_burning,
        guidance.burnt + length * is_burning,
        guidance.rows + 1,
    )


@entry_point
def fly_revolution(
    guidance: GuidanceState, flight: FlightState, segments: Array, schedule: Array, dated: Array, last_sample: Array
) -> int:
    """Fly one revolution. Each row of `segments` is the longitude where one ends, and whether it burns."""
    _update_navigation(guidance, flight)
    for segment in range(len(segments)):
        is_on, is_last = segments[segment, 1] > 0, False
        if is_on and guidance.has_eclipses and (segment > 0 or not guidance.is_burning):
            guidance.is_shaded = _look_ahead(guidance, 0.0) > 0
        while not is_last:
            left = segments[segment, 0] - guidance.longitude
            if left < 1e-7:
                break
            # A long step may land a little off, so a switch is always approached by a short one.
            angle = left / math.ceil(left / _STEP) if is_on or left < _STEP else min(_COAST, left - _STEP / 2)
            edge = _angle_to_shadow_edge(guidance, angle) if is_on and guidance.has_eclipses else math.inf
            angle, is_burning = min(angle, edge), is_on and not guidance.is_shaded
            _look_ahead(guidance, angle)
            while is_burning and angle > _LEAST_STEP and _turn_cosine(guidance) < _LEAST_TURN_COSINE:
                angle /= 2
                _look_ahead(guidance, angle)
            is_last = angle == left
            if angle == edge:
                guidance.is_shaded = not guidance.is_shaded
            if guidance.rows == len(schedule) or not guidance.predicted[SECONDS] > 0:
                return kernel.STALLED
            _write_row(guidance, schedule[guidance.rows], flight.point[TIME], is_burning)
            arguments = flight, schedule[: guidance.rows], dated, guidance.no_times[:0], last_sample, 1_000_000_000
            outcome = call_entry_point(guidance.advance, arguments)
            if outcome != ARRIVED:
                return outcome
            _update_navigation(guidance, flight)
            if min(guidance.end - flight.point[TIME], guidance.burn_limit - guidance.burnt) < 1e-6:
                return FINISHED
    return ARRIVED
