"""The compiled loop that flies generated equations through a schedule of controls, and stops at re-entry."""

from typing import Any

import numpy as np

from formulations.machine_code import stepper
from formulations.machine_code.jit import call, compiled, entry_point

SIZE = 8  # six for the orbit, the mass, the time
TIME = 7
WATCHED = 9  # position, velocity, mass; the height above the re-entry altitude; the radial speed
_HEIGHT, _CLIMB = 7, 8
ARRIVED, REENTERED, STALLED, PAUSED = range(4)

FLIGHT = np.dtype(
    [
        *stepper.stepper_fields(SIZE, SIZE),
        ("numbers", "f8", 32),  # a row of the schedule, then the constants
        ("watched", "f8", WATCHED + 3),
        ("flow", "i8"),
        ("watch", "i8"),
        ("tolerance", "f8"),
        ("step", "f8"),
        ("segment", "i8"),
        ("filled", "i8"),
    ],
    align=True,
)


@compiled
def _height_at(work: Any, fraction: float) -> float:
    stepper.interpolate(work, fraction, SIZE)
    call(work.watch, work.output, work.numbers, work.watched, 0)
    return work.watched[_HEIGHT]


@compiled
def _contact(work: Any) -> float:
    """The fraction of the step at which the height first reaches zero, or 2 if it does not."""
    for index in range(1, 17):
        if _height_at(work, index / 16) <= 0:
            above, below = (index - 1) / 16, index / 16
            for _ in range(45):
                middle = (above + below) / 2
                above, below = (middle, below) if _height_at(work, middle) > 0 else (above, middle)
            return below
    return 2.0


@compiled
def _keep(work: Any, fraction: float, samples: Any) -> None:
    _height_at(work, fraction)
    for row in range(TIME):
        samples[work.filled, row] = work.watched[row]
    samples[work.filled, TIME] = work.output[TIME]
    work.filled += 1


@entry_point
def advance(work: Any, schedule: Any, times: Any, samples: Any, steps: int) -> int:
    """Fly on for at most `steps`, filling `samples` at `times`. A row of `schedule` begins with its end time."""
    while work.segment < len(schedule):
        for column in range(schedule.shape[1]):
            work.numbers[column] = schedule[work.segment, column]
        call(work.flow, work.point, work.numbers, work.stages[0], 0)
        call(work.watch, work.point, work.numbers, work.watched, 0)
        climb, end = work.watched[_CLIMB], schedule[work.segment, 0]
        while work.point[TIME] < end:
            steps -= 1
            if steps < 0:
                return PAUSED
            now = work.point[TIME]
            step = stepper.fitted(work.step, end - now)
            stepper.try_step(work, work.flow, step, SIZE, 0)
            error = stepper.step_error(work, step, SIZE, TIME, SIZE) / work.tolerance
            if error > 1 or step >= work.step:  # a step cut short by the segment's end says little about the next
                work.step = step * stepper.growth(error)
            if error > 1:
                if now + work.step == now:
                    return STALLED
                continue
            work.stage_point[TIME] = end if step == end - now else now + step
            call(work.watch, work.stage_point, work.numbers, work.watched, 0)
            height, was_falling, climb = work.watched[_HEIGHT], climb < 0, work.watched[_CLIMB]
            may_touch = height <= 0 or (
                was_falling and climb > 0 and height < climb * step
            )  # a perigee within the step
            if may_touch or (work.filled < len(times) and times[work.filled] <= work.stage_point[TIME]):
                stepper.prepare_interpolant(work, work.flow, step, SIZE)
                contact = _contact(work) if may_touch else 2.0
                until = now + contact * step if contact <= 1 else work.stage_point[TIME]
                while work.filled < len(times) and times[work.filled] <= until:
                    _keep(work, (times[work.filled] - now) / step, samples)
                if contact <= 1:
                    _keep(work, contact, samples)
                    return REENTERED
            stepper.accept(work, SIZE)
        work.segment += 1
    return ARRIVED
