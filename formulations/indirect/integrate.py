"""Dormand and Prince's adaptive eighth-order method over one arc, with sensitivities or with samples."""

import math
from typing import Any

import numpy as np

from formulations.indirect.layout import padded, sample_width
from formulations.machine_code.jit import LANES, call, combine, compiled
from formulations.machine_code.tableau import DENSE, ERRORS, STAGES, WEIGHTS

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
        if abs(step) * 1.1 >= abs(left):
            step = left
        elif abs(step) * 2 > abs(left):
            step = left / 2
        for stage in range(1, STAGES + 1):
            combine(work.stage_point, work.point, work.stages, WEIGHTS[stage], stage, step, width)
            call(flow, work.stage_point, work.numbers, work.stages[stage], blocks)
        error = _error(work, case, step) / tolerance
        if error <= 1:
            for state in range(system.states):
                if not case.domain[state, 0] <= work.stage_point[state] <= case.domain[state, 1]:
                    return False
            if sampling and not _sample_step(work, law, step, left == length, step == left):
                return False
            for row in range(width):
                work.point[row] = work.stage_point[row]
                work.stages[0, row] = work.stages[STAGES, row]
            left -= step
        elif abs(step) < 1e-11 * abs(length):
            return False
        step *= min(8.0, max(0.2, 0.85 / math.sqrt(math.sqrt(math.sqrt(error + 1e-30))))) if error < np.inf else 0.25
    return True


@compiled
def _error(work: Any, case: Any, step: float) -> float:
    """The step's scaled error (Hairer, Nørsett and Wanner 1993, section II.10)."""
    system = work.system
    for order in range(2):
        combine(work.errors[order], work.zeros, work.stages, ERRORS[order], STAGES + 1, step, padded(system.size))
    fifth = third = 0.0
    for row in range(2 * system.states + 2):
        scale = work.error_scale[row] + (abs(work.point[row]) if row >= system.states else 0.0)
        fifth += (work.errors[0, row] / scale) ** 2
        third += (work.errors[1, row] / scale) ** 2
    error = fifth / math.sqrt(fifth + 0.01 * third + 1e-300)
    return error if error == error else np.inf


@compiled
def _sample_step(work: Any, law: int, step: float, is_first: bool, is_last: bool) -> bool:
    """Record points inside the step just taken, from the method's own interpolant, and its end."""
    size = work.system.size
    for stage in range(STAGES + 1, len(WEIGHTS)):
        combine(work.output, work.point, work.stages, WEIGHTS[stage], stage, step, padded(size))
        call(work.system.flow[law], work.output, work.numbers, work.stages[stage], 0)
    for order in range(len(DENSE)):
        combine(work.dense[order], work.zeros, work.stages, DENSE[order], len(WEIGHTS), step, padded(size))
    count = work.samples_per_step
    for index in range(0 if is_first else 1, count + 1 if is_last else count):
        fraction = min(max(index / count, _EDGE), 1 - _EDGE)
        for row in range(size):
            total = 0.0
            for order in range(len(DENSE) - 1, -1, -1):
                total = (total + work.dense[order, row]) * (1 - fraction if order % 2 else fraction)
            work.output[row] = work.point[row] + total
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
