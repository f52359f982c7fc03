"""Damped Newton's method on a fixed arc structure.

Steps are least-squares ones, because the conditions need not be square: a path that starts or ends on a constraint
has a redundant one, and a flat optimum has too few.
"""

import math
from typing import Any

import numpy as np

from formulations.indirect.shoot import shoot
from formulations.machine_code.jit import compiled

_RIDGE = 1e-10
_LOOSEST = 1e-4


@compiled
def newton(work: Any, case: Any, iterate: Any, tolerance: float, iterations: int) -> bool:
    """Improve `iterate` until every residual is below `tolerance`. Early shots are integrated only as well as they need."""
    accuracy = max(tolerance, _LOOSEST)
    miss = shoot(work, case, iterate, accuracy, True)
    trial = work.trial
    damping = 1.0
    for _ in range(iterations):
        if miss == np.inf or (miss <= tolerance and accuracy <= tolerance):
            break
        factorise(work)
        size = solve(work, work.step)
        blurred = miss < 10 * accuracy  # so a better shot may well show a larger miss
        accuracy = max(tolerance, min(accuracy, 0.3 * max(miss, size) ** 4))
        damping = min(1.0, 4 * damping)
        while True:
            work.trial = iterate
            advance(work, trial, work.step, damping)
            new_miss = shoot(work, case, trial, accuracy, True)
            if new_miss < np.inf:
                progress = 1 - damping / 4
                if new_miss < progress * miss or solve(work, work.correction) < progress * size:
                    break
                if blurred and new_miss < 100 * _LOOSEST:
                    break
            damping *= 0.3
            if damping < 2e-3:
                work.miss = miss
                return False
        for slot in range(len(iterate.value)):
            iterate.value[slot] = trial.value[slot]
        miss = new_miss
        if miss <= tolerance and accuracy > tolerance:
            accuracy = tolerance
            miss = shoot(work, case, iterate, accuracy, True)
    work.miss = miss
    return miss <= tolerance and accuracy <= tolerance


@compiled
def advance(work: Any, iterate: Any, step: Any, fraction: float) -> None:
    for column in range(work.factored_columns):
        iterate.value[work.factored_slot[column]] += fraction * step[column]


@compiled
def factorise(work: Any) -> None:
    """Householder's QR of the Jacobian, with rows of equal length and a faint ridge under it."""
    rows, columns = work.rows, work.columns
    work.factored_rows, work.factored_columns = rows, columns
    for row in range(rows):
        total = 0.0
        for column in range(columns):
            total += work.jacobian[column, row] ** 2
        work.row_weight[row] = 1 / math.sqrt(total + 1e-16)
    for column in range(columns):
        work.factored_slot[column] = work.slot[column]
        work.factored_scale[column] = work.column_scale[column]
        vector = work.reflectors[column]
        for row in range(rows):
            vector[row] = work.jacobian[column, row] * work.row_weight[row]
        for row in range(columns):
            vector[rows + row] = _RIDGE if row == column else 0.0
        for earlier in range(column):
            _reflect(work, earlier, vector)
        total = 0.0
        for row in range(column, rows + column + 1):
            total += vector[row] ** 2
        work.diagonal[column] = -math.copysign(math.sqrt(total), vector[column])
        vector[column] -= work.diagonal[column]


@compiled
def _reflect(work: Any, column: int, vector: Any) -> None:
    reflector, stop = work.reflectors[column], work.factored_rows + column + 1
    total = 0.0
    for row in range(column, stop):
        total += reflector[row] * vector[row]
    total /= work.diagonal[column] * reflector[column]
    for row in range(column, stop):
        vector[row] += total * reflector[row]


@compiled
def solve(work: Any, step: Any) -> float:
    """The change of the unknowns that cancels the residuals, by the last factorisation. Returns its scaled length."""
    rows, columns, side = work.factored_rows, work.factored_columns, work.right_side
    for row in range(rows + columns):
        side[row] = -work.residual[row] * work.row_weight[row] if row < rows else 0.0
    for column in range(columns):
        _reflect(work, column, side)
    total = 0.0
    for column in range(columns - 1, -1, -1):
        value = side[column] / work.diagonal[column]
        for row in range(column):
            side[row] -= value * work.reflectors[column, row]
        step[column] = value * work.factored_scale[column]
        total += value**2
    return math.sqrt(total)
