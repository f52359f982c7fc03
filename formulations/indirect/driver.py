"""Compiled shooting: Newton's method with updates of the arc structure, and continuation from one case to another."""

import numpy as np

from formulations.indirect.arcs import copy_iterate, drop_backward_arc
from formulations.indirect.integrate import integrate
from formulations.indirect.newton import SCAN_SAMPLES, advance, factorise, newton, solve
from formulations.indirect.records import BEATEN, DIVERGED, NODE, SOLVED, UNSETTLED, Case, Iterate, Workspace
from formulations.indirect.repair import close_junctions, repair
from formulations.indirect.shoot import shoot
from formulations.machine_code.jit import call_entry_point, compiled, entry_point
from ocp.statement import Array

SETTLE, FOLLOW, SAMPLE, REPAIR, CLOSE_JUNCTIONS, NEWTON_STEP = range(6)

_ROUGH_TOLERANCE = 1e-3
_STAGE_TOLERANCE = 1e-5


@compiled
def _settle(workspace: Workspace, case: Case, iterate: Iterate, tolerance: float, iterations: int, repairs: int) -> int:
    """Alternate Newton's method and updates of the arc structure, until every inequality holds.

    Each structure is first converged roughly, so that a plainly wrong one costs little.
    """
    for _ in range(repairs + 1):
        outcome = UNSETTLED
        if not iterate.has_nodes:
            close_junctions(workspace, case, iterate)
        for is_final in range(2):
            goal = tolerance if is_final else max(tolerance, _ROUGH_TOLERANCE)
            converged = newton(workspace, case, iterate, goal, iterations, is_final == 1)
            least_length = (1e-11 if is_final else -0.01) * case.time_scale if converged else 0.0
            if drop_backward_arc(iterate, least_length):
                outcome = UNSETTLED
                break
            outcome = repair(workspace, case, iterate, max(30 * goal, 1e-7)) if converged else DIVERGED
            if outcome != SOLVED:
                break
        if outcome != UNSETTLED:
            return outcome
    return UNSETTLED


@compiled
def _mix(origin: Array, goal: Array, mixed: Array, count: int, fraction: float) -> None:
    for index in range(count):
        same = origin[index] == goal[index] or fraction == 1
        mixed[index] = goal[index] if same else origin[index] + fraction * (goal[index] - origin[index])


@compiled
def _blend(workspace: Workspace, origin: Case, goal: Case, fraction: float) -> Case:
    system = workspace.system
    workspace.stage_case = goal
    case = workspace.stage_case
    _mix(origin.numbers, goal.numbers, case.numbers, system.parameters + 2 * system.controls, fraction)
    _mix(origin.start, goal.start, case.start, system.states, fraction)
    _mix(origin.end, goal.end, case.end, system.states, fraction)
    _mix(origin.state_scale, goal.state_scale, case.state_scale, system.states, fraction)
    case.duration += (1 - fraction) * (origin.duration - goal.duration)
    case.time_scale += (1 - fraction) * (origin.time_scale - goal.time_scale)
    case.cost_scale += (1 - fraction) * (origin.cost_scale - goal.cost_scale)
    return case


@compiled
def _find_tangent(workspace: Workspace, origin: Case, goal: Case, iterate: Iterate, fraction: float) -> None:
    """The unknowns' derivative by the continuation parameter, from the Jacobian and residuals of the last solve."""
    nudge = 1e-5 * max(fraction, 0.01)
    for row in range(workspace.rows):
        workspace.reference_residual[row] = workspace.residual[row]
    workspace.trial = iterate
    miss = shoot(
        workspace, _blend(workspace, origin, goal, fraction + nudge), workspace.trial, _STAGE_TOLERANCE, False, 0
    )
    for row in range(workspace.factored_rows):
        workspace.residual[row] = (
            (workspace.residual[row] - workspace.reference_residual[row]) / nudge if miss < np.inf else 0.0
        )
    solve(workspace, workspace.step)
    for slot in range(NODE):
        workspace.tangent.value[slot] = 0.0
    advance(workspace, workspace.tangent, workspace.step, 1.0)


@compiled
def _follow(
    workspace: Workspace,
    origin: Case,
    goal: Case,
    iterate: Iterate,
    tolerance: float,
    first_stride: float,
    ceiling: float,
) -> int:
    """Continue a solution of `origin` to `goal`, with Euler's predictor and Newton's method as the corrector.

    Returns BEATEN once the cost passes `ceiling`, so give a finite one only where the cost grows along the way.
    """
    reached, stride, fraction = 0.0, first_stride, 0.0
    have_start = False
    for _ in range(400):
        outcome = _settle(
            workspace, _blend(workspace, origin, goal, fraction), iterate, _STAGE_TOLERANCE, 12 if have_start else 25, 6
        )
        if outcome == SOLVED:
            if workspace.cost > ceiling:
                return BEATEN
            if fraction == 1:
                return _settle(workspace, goal, iterate, tolerance, 20, 8)
            stride *= 2.0 if have_start else 1.0
            reached, have_start = fraction, True
            workspace.reached = iterate
            _find_tangent(workspace, origin, goal, iterate, reached)
        else:
            stride = 0.3 * (fraction - reached)
            if not have_start or stride < 1e-6 * max(reached, 1e-3) or workspace.effort_left < 0:
                return outcome
        fraction = 1.0 if reached + 1.3 * stride >= 1 else reached + stride
        copy_iterate(workspace.reached, iterate)
        for slot in range(NODE):
            iterate.value[slot] += (fraction - reached) * workspace.tangent.value[slot]
    return DIVERGED


@entry_point(hot=[integrate, factorise, solve])
def run(
    workspace: Workspace,
    origin: Case,
    goal: Case,
    iterate: Iterate,
    task: int,
    tolerance: float,
    amount: float,
    limit: float,
) -> int:
    """Do one `task`. This is the only entry point, so that the solver is compiled and loaded once.

    `amount` and `limit` are the iterations and the structure updates for SETTLE; the first stride and the cost's
    ceiling for FOLLOW; and the samples per step and the violation allowed for REPAIR. `amount` alone is the samples per
    step for SAMPLE, and the damping for NEWTON_STEP.
    """
    if task == SETTLE:
        return _settle(workspace, goal, iterate, tolerance, int(amount), int(limit))
    if task == CLOSE_JUNCTIONS:
        close_junctions(workspace, goal, iterate)
        return SOLVED
    if task == FOLLOW:
        return _follow(workspace, origin, goal, iterate, tolerance, amount, limit)
    is_step = task == NEWTON_STEP
    if shoot(workspace, goal, iterate, tolerance, is_step, 0 if is_step else int(amount)) == np.inf:
        return DIVERGED
    if is_step:
        factorise(workspace)
        solve(workspace, workspace.step)
        advance(workspace, iterate, workspace.step, amount)
    return repair(workspace, goal, iterate, limit) if task == REPAIR else SOLVED


@compiled
def settle(workspace: Workspace, case: Case, iterate: Iterate, tolerance: float, iterations: int, repairs: int) -> int:
    return call_entry_point(
        workspace.driver, (workspace, case, case, iterate, SETTLE, tolerance, float(iterations), float(repairs))
    )


@compiled
def follow(
    workspace: Workspace,
    origin: Case,
    goal: Case,
    iterate: Iterate,
    tolerance: float,
    first_stride: float,
    ceiling: float,
) -> int:
    return call_entry_point(
        workspace.driver, (workspace, origin, goal, iterate, FOLLOW, tolerance, first_stride, ceiling)
    )


@compiled
def update_arcs(workspace: Workspace, case: Case, iterate: Iterate, tolerance: float, violation: float) -> int:
    """Shoot, and change the arcs where an inequality is broken by more than `violation`, without converging."""
    return call_entry_point(
        workspace.driver, (workspace, case, case, iterate, REPAIR, tolerance, 2.0 * SCAN_SAMPLES, violation)
    )
