"""The compiled loop that flies one revolution of a plan, and writes down what the engine did as a schedule.

Each step looks a few degrees ahead along the osculating orbit, for the time that it takes, the shadow and the steering.
It becomes a row of the schedule, which the flight's own kernel then flies. So the schedule is all that was flown.
"""

import math
from typing import Annotated

from formulations.machine_code.jit import call, call_entry_point, compiled, entry_point
from formulations.machine_code.record import Record
from formulations.missions.flight import kernel
from formulations.missions.flight.kernel import ARRIVED, TIME, Flight
from ocp.statement import Array

MOMENT = 24  # numbers; see `FlightPlan.moment`
SECONDS, LONGITUDE, DEPTH, POINTING = range(4)  # of what is seen ahead; the last has three parts
FINISHED = 4  # beside the kernel's outcomes
MOST_ROWS = 2500  # in a revolution
_STEP, _COAST, _LEAST_STEP = math.radians(5), math.radians(30), math.radians(0.2)
_SWING = math.cos(math.radians(6))  # the most by which the thrust turns between two rows


class Pilot(Record):
    look: int  # the address of `looking.equation`
    advance: int  # of the kernel
    numbers: Annotated[Array, 2 * MOMENT + 4]  # two moments; their times, the gravitational parameter and the radius
    source: Annotated[Array, 8]  # position, velocity, time, and the angle to look ahead by
    seen: Annotated[Array, 8]
    pointing: Annotated[Array, 3]  # now
    no_times: Annotated[Array, 1]
    thrust: float
    coast_row: Annotated[Array, kernel.ROW]  # gives each row the controls that guidance does not set
    has_eclipses: int
    end: float  # seconds
    fuel: float  # the seconds for which the engine may run; the flight finishes when they are spent
    burnt: float  # seconds so far
    longitude: float  # along the plan's axes, unwrapped
    is_burning: int
    is_shaded: int
    rows: int  # of the schedule so far


@compiled
def _look(pilot: Pilot, angle: float) -> float:
    pilot.source[7] = angle
    call(pilot.look, pilot.source, pilot.numbers, pilot.seen, 0)
    return pilot.seen[DEPTH]


@compiled
def _find_oneself(pilot: Pilot, flight: Flight) -> None:
    call(flight.watch, flight.point, flight.numbers, flight.watched, 0)
    for row in range(6):
        pilot.source[row] = flight.watched[row]
    pilot.source[6] = flight.point[TIME]
    _look(pilot, 0.0)
    pilot.longitude += (pilot.seen[LONGITUDE] - pilot.longitude + math.pi) % (2 * math.pi) - math.pi
    for row in range(0 if pilot.is_burning else 3):
        pilot.pointing[row] = pilot.seen[POINTING + row]


@compiled
def _to_the_edge(pilot: Pilot, angle: float) -> float:
    """The angle at which the shadow begins or ends, or a larger one if it does not within this."""
    for part in range(1, 9):
        if (_look(pilot, angle * part / 8) > 0) != pilot.is_shaded:
            near, far = angle * (part - 1) / 8, angle * part / 8
            for _ in range(26):
                middle = (near + far) / 2
                near, far = (middle, far) if (_look(pilot, middle) > 0) == pilot.is_shaded else (near, middle)
            return far
    return math.inf


@compiled
def _swing(pilot: Pilot) -> float:
    cosine = 0.0
    for row in range(3):
        cosine += pilot.pointing[row] * pilot.seen[POINTING + row]
    return cosine


@compiled
def _write_row(pilot: Pilot, row: Array, now: float, is_burning: bool) -> None:
    """As far as was last seen, in whole microseconds, which is what a file's times hold."""
    left = min(pilot.end - now, pilot.fuel - pilot.burnt if is_burning else math.inf)
    share = min(left / pilot.seen[SECONDS], 1.0)
    length = max(round(1e6 * (now + share * pilot.seen[SECONDS])) / 1e6 - now, 1e-6)
    for column in range(len(row)):
        row[column] = pilot.coast_row[column]
    size = 0.0
    for part in range(3):
        row[2 + part] = pilot.pointing[part] + share * (pilot.seen[POINTING + part] - pilot.pointing[part])
        size += row[2 + part] ** 2
    row[0], row[1] = now + length, pilot.thrust * is_burning
    for part in range(3):
        row[2 + part] /= math.sqrt(size)
        row[7 + part], pilot.pointing[part] = (row[2 + part] - pilot.pointing[part]) / length, row[2 + part]
    pilot.is_burning, pilot.burnt, pilot.rows = is_burning, pilot.burnt + length * is_burning, pilot.rows + 1


@entry_point
def fly_lap(pilot: Pilot, flight: Flight, stretches: Array, schedule: Array, dated: Array, last_sample: Array) -> int:
    """A row of `stretches` is the longitude at which one ends, and whether the plan has the engine on along it."""
    _find_oneself(pilot, flight)
    for stretch in range(len(stretches)):
        is_on, is_last = stretches[stretch, 1] > 0, False
        if is_on and pilot.has_eclipses and (stretch > 0 or not pilot.is_burning):
            pilot.is_shaded = _look(pilot, 0.0) > 0
        while not is_last:
            left = stretches[stretch, 0] - pilot.longitude
            if left < 1e-7:
                break
            # A long step may land a little off, so a switch is always approached by a short one.
            angle = left / math.ceil(left / _STEP) if is_on or left < _STEP else min(_COAST, left - _STEP / 2)
            edge = _to_the_edge(pilot, angle) if is_on and pilot.has_eclipses else math.inf
            angle, is_burning = min(angle, edge), is_on and not pilot.is_shaded
            _look(pilot, angle)
            while is_burning and angle > _LEAST_STEP and _swing(pilot) < _SWING:
                angle /= 2
                _look(pilot, angle)
            is_last = angle == left
            if angle == edge:
                pilot.is_shaded = not pilot.is_shaded
            if pilot.rows == len(schedule) or not pilot.seen[SECONDS] > 0:
                return kernel.STALLED
            _write_row(pilot, schedule[pilot.rows], flight.point[TIME], is_burning)
            arguments = flight, schedule[: pilot.rows], dated, pilot.no_times[:0], last_sample, 1_000_000_000
            outcome = call_entry_point(pilot.advance, arguments)
            if outcome != ARRIVED:
                return outcome
            _find_oneself(pilot, flight)
            if min(pilot.end - flight.point[TIME], pilot.fuel - pilot.burnt) < 1e-6:
                return FINISHED
    return ARRIVED
