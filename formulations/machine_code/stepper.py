"""The adaptive integrator for generated equations: Dormand and Prince's DOP853 (Hairer, Nørsett and Wanner 1993).

A record that is integrated in extends `Stepper`, with arrays of the sizes that it needs.
"""

import math

import numpy as np

from formulations.machine_code.jit import call, combine, compiled
from formulations.machine_code.tableau import DENSE, ERRORS, STAGES, WEIGHTS
from ocp.statement import Array

STAGE_ROWS, DENSE_ROWS = len(WEIGHTS), len(DENSE)


class Stepper:
    """A `width` holds a point's values and their sensitivities, as `equations.compile_functions` lays them out."""

    numbers: Array  # the equations' constants
    point: Array  # width: where the step starts
    stage_point: Array  # width: the stage in hand, and at last the step's end
    stages: Array  # (STAGE_ROWS, width): the rates at each stage
    output: Array  # width: an interpolated point, or any equation's result
    errors: Array  # (2, values): the estimates of fifth and third order
    zeros: Array  # values
    error_scale: Array  # values
    dense: Array  # (DENSE_ROWS, values): the interpolant's coefficients


@compiled
def fitted(step: float, left: float) -> float:
    """The step, changed so that it leaves no sliver before the end."""
    return left if abs(step) * 1.1 >= abs(left) else left / 2 if abs(step) * 2 > abs(left) else step


@compiled
def try_step(stepper: Stepper, flow: int, step: float, width: int, blocks: int) -> None:
    """From `stepper.point`, whose rates are in `stepper.stages[0]`, to `stepper.stage_point`."""
    for stage in range(1, STAGES + 1):
        combine(stepper.stage_point, stepper.point, stepper.stages, WEIGHTS[stage], stage, step, width)
        call(flow, stepper.stage_point, stepper.numbers, stepper.stages[stage], blocks)


@compiled
def step_error(stepper: Stepper, step: float, values: int, checked: int, relative_from: int) -> float:
    """The scaled error in the first `checked` values (Hairer, Nørsett and Wanner 1993, section II.10)."""
    for order in range(2):
        combine(stepper.errors[order], stepper.zeros, stepper.stages, ERRORS[order], STAGES + 1, step, values)
    fifth = third = 0.0
    for row in range(checked):
        scale = stepper.error_scale[row] + (abs(stepper.point[row]) if row >= relative_from else 0.0)
        fifth += (stepper.errors[0, row] / scale) ** 2
        third += (stepper.errors[1, row] / scale) ** 2
    error = fifth / math.sqrt(fifth + 0.01 * third + 1e-300)
    return np.inf if math.isnan(error) else error


@compiled
def growth(error: float) -> float:
    """The factor for the next step, from this one's error over the tolerance."""
    return min(8.0, max(0.2, 0.85 / math.sqrt(math.sqrt(math.sqrt(error + 1e-30)))))


@compiled
def accept(stepper: Stepper, width: int) -> None:
    for row in range(width):
        stepper.point[row] = stepper.stage_point[row]
        stepper.stages[0, row] = stepper.stages[STAGES, row]


@compiled
def prepare_interpolant(stepper: Stepper, flow: int, step: float, values: int) -> None:
    for stage in range(STAGES + 1, len(WEIGHTS)):
        combine(stepper.output, stepper.point, stepper.stages, WEIGHTS[stage], stage, step, values)
        call(flow, stepper.output, stepper.numbers, stepper.stages[stage], 0)
    for order in range(len(DENSE)):
        combine(stepper.dense[order], stepper.zeros, stepper.stages, DENSE[order], len(WEIGHTS), step, values)


@compiled
def interpolate(stepper: Stepper, fraction: float, size: int) -> None:
    """Put the point at `fraction` of the step just tried into `stepper.output`."""
    for row in range(size):
        total = 0.0
        for order in range(len(DENSE) - 1, -1, -1):
            total = (total + stepper.dense[order, row]) * (1 - fraction if order % 2 else fraction)
        stepper.output[row] = stepper.point[row] + total
