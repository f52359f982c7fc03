"""Integration over one arc, with sensitivities or with samples."""

import math
from typing import Any

from formulations.indirect.layout import padded, sample_width
from formulations.machine_code import stepper
from formulations.machine_code.jit import LANES, call, compiled

_EDGE = 0.004  # of a step: a sample this near a junction shows a wrong sign that starts there


@compiled
def integrate(work: Any, case: Any, law: int, length: float, blocks: int, tolerance: float) -> bool:
    """Carry `work.point` over `length`, which may be negative. Leaves the final rates in `work.stages[0]`."""
    system = work.system
    flow, values = system.flow[law], padded(system.size)
    width = values + blocks * system.size * LANES
    call(flow, work.point, work.numbers, work.stages[0], blocks)
    sampling = work.samples_per_step > 0
    if sampling and not _record(work, law, work.point):
        return False
    left = length
    step = math.copysign(2 * case.time_scale * tolerance**0.125, length)
    while left != 0:
        work.steps_left -= 1
        work.effort_left -= 1
        if work.steps_left < 0 or work.effort_left < 0:
            return False
        step = stepper.fitted(step, left)
        stepper.try_step(work, flow, step, width, blocks)
        error = stepper.step_error(work, step, values, 2 * system.states + 2, system.states) / tolerance
        if error <= 1:
            for state in range(system.states):
                if not case.domain[state, 0] <= work.stage_point[state] <= case.domain[state, 1]:
                    return False
            if sampling and not _sample_step(work, law, step, left == length, step == left):
                return False
            stepper.accept(work, width)
            left -= step
        elif abs(step) < 1e-11 * abs(length):
            return False
        step *= stepper.growth(error)
    return True


@compiled
def _sample_step(work: Any, law: int, step: float, is_first: bool, is_last: bool) -> bool:
    """Record points inside the step just taken, from the method's own interpolant, and its end."""
    size = work.system.size
    stepper.prepare_interpolant(work, work.system.flow[law], step, padded(size))
    count = work.samples_per_step
    for index in range(0 if is_first else 1, count + 1 if is_last else count):
        stepper.interpolate(work, min(max(index / count, _EDGE), 1 - _EDGE), size)
        if not _record(work, law, work.output):
            return False
    return _record(work, law, work.stage_point)


@compiled
def _record(work: Any, law: int, point: Any) -> bool:
    system = work.system
    first = work.sample_count * sample_width(system)
    if first + sample_width(system) > len(work.samples):
        return False
    for row in range(system.size):
        work.samples[first + row] = point[row]
    call(system.watch[law], point, work.numbers, work.samples[first + system.size :], 0)
    work.sample_count += 1
    return True
