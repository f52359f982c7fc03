"""The one integrator: steps of Dormand and Prince's adaptive eighth-order method on generated equations.

`work` is any record with the fields of `stepper_fields`, and `numbers` for the equations.
"""

import math
from typing import Any

import numpy as np

from formulations.machine_code.jit import call, combine, compiled
from formulations.machine_code.tableau import DENSE, ERRORS, STAGES, WEIGHTS


def stepper_fields(values: int, width: int) -> list[tuple[Any, ...]]:
    """For points of up to `values` numbers, which take `width` with their sensitivities."""
    return [
        ("point", "f8", width),
        ("stage_point", "f8", width),
        ("stages", "f8", (len(WEIGHTS), width)),
        ("output", "f8", width),
        ("errors", "f8", (2, values)),
        ("zeros", "f8", values),
        ("error_scale", "f8", values),
        ("dense", "f8", (len(DENSE), values)),
    ]


@compiled
def fitted(step: float, left: float) -> float:
    """The step, changed so that it leaves no sliver before the end."""
    return left if abs(step) * 1.1 >= abs(left) else left / 2 if abs(step) * 2 > abs(left) else step


@compiled
def try_step(work: Any, flow: int, step: float, width: int, blocks: int) -> None:
    """From `work.point`, whose rates are in `work.stages[0]`, to `work.stage_point`."""
    for stage in range(1, STAGES + 1):
        combine(work.stage_point, work.point, work.stages, WEIGHTS[stage], stage, step, width)
        call(flow, work.stage_point, work.numbers, work.stages[stage], blocks)


@compiled
def step_error(work: Any, step: float, values: int, checked: int, relative_from: int) -> float:
    """The scaled error in the first `checked` values (Hairer, Nørsett and Wanner 1993, section II.10)."""
    for order in range(2):
        combine(work.errors[order], work.zeros, work.stages, ERRORS[order], STAGES + 1, step, values)
    fifth = third = 0.0
    for row in range(checked):
        scale = work.error_scale[row] + (abs(work.point[row]) if row >= relative_from else 0.0)
        fifth += (work.errors[0, row] / scale) ** 2
        third += (work.errors[1, row] / scale) ** 2
    error = fifth / math.sqrt(fifth + 0.01 * third + 1e-300)
    return error if error == error else np.inf


@compiled
def growth(error: float) -> float:
    """The factor for the next step, from this one's error over the tolerance."""
    return min(8.0, max(0.2, 0.85 / math.sqrt(math.sqrt(math.sqrt(error + 1e-30)))))


@compiled
def accept(work: Any, width: int) -> None:
    for row in range(width):
        work.point[row] = work.stage_point[row]
        work.stages[0, row] = work.stages[STAGES, row]


@compiled
def prepare_interpolant(work: Any, flow: int, step: float, values: int) -> None:
    for stage in range(STAGES + 1, len(WEIGHTS)):
        combine(work.output, work.point, work.stages, WEIGHTS[stage], stage, step, values)
        call(flow, work.output, work.numbers, work.stages[stage], 0)
    for order in range(len(DENSE)):
        combine(work.dense[order], work.zeros, work.stages, DENSE[order], len(WEIGHTS), step, values)


@compiled
def interpolate(work: Any, fraction: float, size: int) -> None:
    """Put the point at `fraction` of the step just tried into `work.output`."""
    for row in range(size):
        total = 0.0
        for order in range(len(DENSE) - 1, -1, -1):
            total = (total + work.dense[order, row]) * (1 - fraction if order % 2 else fraction)
        work.output[row] = work.point[row] + total
