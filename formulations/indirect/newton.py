"""Damped Newton's method for the compiled shooting, on a fixed arc structure.

Steps are least-squares ones, because the conditions need not be square: a path that starts or ends on a constraint
has a redundant one, and a flat optimum has too few. The test for a damped step is `damping.has_shrunk`. The loop round
it is this module's own, because it is compiled, and because it changes the integrator's accuracy as it goes.
"""

import math

import numpy as np

from formulations.indirect.arcs import copy_iterate
from formulations.indirect.damping import has_shrunk
from formulations.indirect.records import Case, Iterate, Workspace
from formulations.indirect.shoot import shoot
from formulations.machine_code.jit import compiled
from ocp.statement import Array

_RIDGE = 1e-10
_ROUGH = 1e-4  # the accuracy of the first shots
_NEAR = 0.02  # a step this short may reuse the last Jacobian
SCAN_SAMPLES = 5

_has_shrunk = compiled(has_shrunk)


@compiled
def newton(
    workspace: Workspace, case: Case, iterate: Iterate, tolerance: float, iterations: int, is_warm: bool
) -> bool:
    """Improve `iterate` until every residual is below `tolerance`, and leave its path in `workspace.samples`.

    Most of the time goes into integration, so early shots are rough, and the last, accurate ones do without
    sensitivities. `is_warm` says that the last factorisation still applies.
    """
    final_accuracy = min(tolerance, _ROUGH)
    accuracy = final_accuracy if is_warm else _ROUGH
    has_jacobian = not is_warm
    miss = shoot(workspace, case, iterate, accuracy, has_jacobian, 0)
    trial = workspace.trial
    damping, near = 1.0, _NEAR
    contraction = 1e-3
    for _ in range(iterations):
        if miss == np.inf:
            break
        if has_jacobian:
            factorise(workspace)
        if miss <= tolerance and accuracy == final_accuracy:
            workspace.miss = (
                miss if workspace.sample_count else shoot(workspace, case, iterate, accuracy, False, SCAN_SAMPLES)
            )
            if solve(workspace, workspace.step) < 30 * tolerance and tolerance < _ROUGH / 100:
                advance(workspace, iterate, workspace.step, 1.0)  # gains two digits without another shot
            return workspace.miss < np.inf
        size = solve(workspace, workspace.step)
        if has_jacobian:
            contraction = size
        if size < near:
            workspace.trial = iterate
            advance(workspace, trial, workspace.step, 1.0)
            is_last = miss * contraction < 3 * tolerance and accuracy < 30 * tolerance
            new_miss = shoot(workspace, case, trial, final_accuracy, False, SCAN_SAMPLES if is_last else 0)
            contraction = solve(workspace, workspace.correction) / size
            is_blurred = accuracy > final_accuracy and new_miss < 30 * accuracy  # a better shot may show a larger miss
            if new_miss <= tolerance or (new_miss < np.inf and (contraction < 0.1 or is_blurred)):
                copy_iterate(trial, iterate)
                miss, accuracy, has_jacobian = new_miss, final_accuracy, False
                continue
            near = size / 30
        if not has_jacobian:
            miss, has_jacobian = shoot(workspace, case, iterate, accuracy, True, 0), True
            continue
        is_blurred = miss < 10 * accuracy and accuracy > final_accuracy
        accuracy = max(final_accuracy, min(accuracy, max(size**2, 1e-5 if near == _NEAR else 0.0)))
        damping = min(1.0, 4 * damping)
        while True:
            workspace.trial = iterate
            advance(workspace, trial, workspace.step, damping)
            new_miss = shoot(workspace, case, trial, accuracy, True, 0)
            if _has_shrunk(new_miss, miss, damping) or (
                new_miss < np.inf and _has_shrunk(solve(workspace, workspace.correction), size, damping)
            ):
                break
            if is_blurred and new_miss < 10 * _ROUGH:
                accuracy = max(final_accuracy, accuracy / 100)
                new_miss = shoot(workspace, case, trial, accuracy, True, 0)
                break
            damping *= 0.3
            if damping < 2e-3:
                workspace.miss = miss
                return False
        copy_iterate(trial, iterate)
        miss = new_miss
    workspace.miss = miss
    return False


@compiled
def advance(workspace: Workspace, iterate: Iterate, step: Array, fraction: float) -> None:
    for column in range(workspace.factored_columns):
        iterate.value[workspace.factored_slot[column]] += fraction * step[column]


@compiled
def factorise(workspace: Workspace) -> None:
    """Householder's QR factorisation of the Jacobian, with its rows scaled to unit length and Tikhonov's damping."""
    rows, columns = workspace.rows, workspace.columns
    workspace.factored_rows, workspace.factored_columns = rows, columns
    for row in range(rows):
        total = 0.0
        for column in range(columns):
            total += workspace.jacobian[column, row] ** 2
        workspace.row_weight[row] = 1 / math.sqrt(total + 1e-16)
    for column in range(columns):
        workspace.factored_slot[column] = workspace.slot[column]
        workspace.factored_scale[column] = workspace.column_scale[column]
        vector = workspace.reflectors[column]
        for row in range(rows):
            vector[row] = workspace.jacobian[column, row] * workspace.row_weight[row]
        for row in range(columns):
            vector[rows + row] = _RIDGE if row == column else 0.0
        for earlier in range(column):
            _reflect(workspace, earlier, vector)
        total = 0.0
        for row in range(column, rows + column + 1):
            total += vector[row] ** 2
        workspace.diagonal[column] = -math.copysign(math.sqrt(total), vector[column])
        vector[column] -= workspace.diagonal[column]


@compiled
def _reflect(workspace: Workspace, column: int, vector: Array) -> None:
    reflector, stop = workspace.reflectors[column], workspace.factored_rows + column + 1
    total = 0.0
    for row in range(column, stop):
        total += reflector[row] * vector[row]
    total /= workspace.diagonal[column] * reflector[column]
    for row in range(column, stop):
        vector[row] += total * reflector[row]


@compiled
def solve(workspace: Workspace, step: Array) -> float:
    """The change of the unknowns that cancels the residuals, by the last factorisation. Returns its scaled length."""
    rows, columns, side = workspace.factored_rows, workspace.factored_columns, workspace.right_side
    for row in range(rows + columns):
        side[row] = -workspace.residual[row] * workspace.row_weight[row] if row < rows else 0.0
    for column in range(columns):
        _reflect(workspace, column, side)
    total = 0.0
    for column in range(columns - 1, -1, -1):
        value = side[column] / workspace.diagonal[column]
        for row in range(column):
            side[row] -= value * workspace.reflectors[column, row]
        step[column] = value * workspace.factored_scale[column]
        total += value**2
    return math.sqrt(total)
