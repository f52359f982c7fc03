"""The compiled loop that flies generated equations through a schedule of controls, and stops at re-entry."""

from typing import Annotated

from formulations.machine_code import stepper
from formulations.machine_code.jit import call, compiled, entry_point
from formulations.machine_code.record import Record
from ocp.astro.forces import DATED_NUMBERS
from ocp.statement import Array

SIZE = 8  # six for the orbit, the mass, the time
TIME = 7
WATCHED = 10  # position, velocity, mass; the height above the re-entry altitude; the radial speed; the longest step
CONTROLS = 5  # thrust in newtons; three for its direction; the drag coefficient times the area
ROW = 1 + 2 * CONTROLS  # of a schedule: the end time, the controls then, and their slopes
CONSTANTS = 6
_DATED = ROW + CONSTANTS
_HEIGHT, _CLIMB, _LONGEST = 7, 8, 9
ARRIVED, REENTERED, STALLED, PAUSED = range(4)


class FlightState(Record, stepper.Stepper):
    """An integration in progress. It can be paused, so that Python hears a Ctrl-C."""

    point: Annotated[Array, SIZE]
    stage_point: Annotated[Array, SIZE]
    stages: Annotated[Array, (stepper.STAGE_ROWS, SIZE)]
    output: Annotated[Array, SIZE]
    errors: Annotated[Array, (2, SIZE)]
    zeros: Annotated[Array, SIZE]
    error_scale: Annotated[Array, SIZE]
    dense: Annotated[Array, (stepper.DENSE_ROWS, SIZE)]
    numbers: Annotated[Array, _DATED + DATED_NUMBERS]  # a row of the schedule, the constants, and the dated numbers
    watched: Annotated[Array, WATCHED + 2]
    flow: int  # the addresses of the equations
    watch: int
    tolerance: float
    step: float
    segment: int  # of the schedule
    dated_row: int
    filled: int  # samples so far


@compiled
def _height_at(flight: FlightState, fraction: float) -> float:
    stepper.interpolate(flight, fraction, SIZE)
    call(flight.watch, flight.output, flight.numbers, flight.watched, 0)
    return flight.watched[_HEIGHT]


@compiled
def _contact(flight: FlightState) -> float:
    """The fraction of the step at which the height first reaches zero, or 2 if it does not."""
    for index in range(1, 17):
        if _height_at(flight, index / 16) <= 0:
            above, below = (index - 1) / 16, index / 16
            for _ in range(45):
                middle = (above + below) / 2
                above, below = (middle, below) if _height_at(flight, middle) > 0 else (above, middle)
            return below
    return 2.0


@compiled
def _keep(flight: FlightState, fraction: float, samples: Array) -> None:
    _height_at(flight, fraction)
    for row in range(TIME):
        samples[flight.filled, row] = flight.watched[row]
    samples[flight.filled, TIME] = flight.output[TIME]
    flight.filled += 1


@entry_point
def advance(flight: FlightState, schedule: Array, dated: Array, times: Array, samples: Array, steps: int) -> int:
    """Integrate for at most `steps` steps, filling `samples` at `times`. It also pauses where `dated` ends.

    Each row of `schedule` and of `dated` begins with the time until which it holds.
    """
    while flight.segment < len(schedule):
        if flight.dated_row == len(dated):
            return PAUSED
        for column in range(1, dated.shape[1]):
            flight.numbers[_DATED + column - 1] = dated[flight.dated_row, column]
        for column in range(schedule.shape[1]):
            flight.numbers[column] = schedule[flight.segment, column]
        call(flight.flow, flight.point, flight.numbers, flight.stages[0], 0)
        call(flight.watch, flight.point, flight.numbers, flight.watched, 0)
        climb, end = flight.watched[_CLIMB], min(schedule[flight.segment, 0], dated[flight.dated_row, 0])
        longest = flight.watched[_LONGEST]
        while flight.point[TIME] < end:
            steps -= 1
            if steps < 0:
                return PAUSED
            now = flight.point[TIME]
            step = stepper.fitted(min(flight.step, longest), end - now)
            stepper.try_step(flight, flight.flow, step, SIZE, 0)
            error = stepper.step_error(flight, step, SIZE, TIME, SIZE) / flight.tolerance
            if error > 1 or step >= flight.step:  # a step that was cut short says little about the next
                flight.step = step * stepper.growth(error)
            if error > 1:
                if now + flight.step == now:
                    return STALLED
                continue
            flight.stage_point[TIME] = end if step == end - now else now + step
            call(flight.watch, flight.stage_point, flight.numbers, flight.watched, 0)
            height, was_falling, climb = flight.watched[_HEIGHT], climb < 0, flight.watched[_CLIMB]
            longest = flight.watched[_LONGEST]
            has_low_perigee = was_falling and climb > 0 and height < climb * step
            may_touch = height <= 0 or has_low_perigee
            if may_touch or (flight.filled < len(times) and times[flight.filled] <= flight.stage_point[TIME]):
                stepper.prepare_interpolant(flight, flight.flow, step, SIZE)
                contact = _contact(flight) if may_touch else 2.0
                until = now + contact * step if contact <= 1 else flight.stage_point[TIME]
                while flight.filled < len(times) and times[flight.filled] <= until:
                    _keep(flight, (times[flight.filled] - now) / step, samples)
                if contact <= 1:
                    _keep(flight, contact, samples)
                    return REENTERED
            stepper.accept(flight, SIZE)
        flight.dated_row += end == dated[flight.dated_row, 0]
        flight.segment += end == schedule[flight.segment, 0]
    return ARRIVED
