"""The compiled solver: Newton's method with repair of the arcs, and continuation from one case to another."""

from typing import Any

import numpy as np

from formulations.indirect.arcs import copy_iterate, drop_backward_arc
from formulations.indirect.newton import SCAN_SAMPLES, advance, factorise, newton, solve
from formulations.indirect.records import BEATEN, DIVERGED, NODE, SOLVED, UNSETTLED
from formulations.indirect.repair import close_junctions, repair
from formulations.indirect.shoot import shoot
from formulations.machine_code.jit import call_entry_point, compiled, entry_point

SETTLE, FOLLOW, SAMPLE, MEND, TIDY, NEWTON_STEP = range(6)

_ROUGH_TOLERANCE = 1e-3
_STAGE_TOLERANCE = 1e-5


@compiled
def _settle(work: Any, case: Any, iterate: Any, tolerance: float, iterations: int, repairs: int) -> int:
    """Converge, mend the arc structure and converge again, until every inequality holds.

    A rough convergence comes first, because a plainly wrong structure is not worth an accurate one.
    """
    for _ in range(repairs + 1):
        outcome = UNSETTLED
        if not iterate.has_nodes:
            close_junctions(work, case, iterate)
        for is_final in range(2):
            goal = tolerance if is_final else max(tolerance, _ROUGH_TOLERANCE)
            converged = newton(work, case, iterate, goal, iterations, is_final == 1)
            least_length = (1e-11 if is_final else -0.01) * case.time_scale if converged else 0.0
            if drop_backward_arc(iterate, least_length):
                outcome = UNSETTLED
                break
            outcome = repair(work, case, iterate, max(30 * goal, 1e-7)) if converged else DIVERGED
            if outcome != SOLVED:
                break
        if outcome != UNSETTLED:
            return outcome
    return UNSETTLED


@compiled
def _mix(origin: Any, goal: Any, mixed: Any, count: int, fraction: float) -> None:
    for index in range(count):
        same = origin[index] == goal[index] or fraction == 1
        mixed[index] = goal[index] if same else origin[index] + fraction * (goal[index] - origin[index])


@compiled
def _blend(work: Any, origin: Any, goal: Any, fraction: float) -> Any:
    system = work.system
    work.stage_case = goal
    case = work.stage_case
    _mix(origin.numbers, goal.numbers, case.numbers, system.parameters + 2 * system.controls, fraction)
    _mix(origin.start, goal.start, case.start, system.states, fraction)
    _mix(origin.end, goal.end, case.end, system.states, fraction)
    _mix(origin.state_scale, goal.state_scale, case.state_scale, system.states, fraction)
    case.duration += (1 - fraction) * (origin.duration - goal.duration)
    case.time_scale += (1 - fraction) * (origin.time_scale - goal.time_scale)
    case.cost_scale += (1 - fraction) * (origin.cost_scale - goal.cost_scale)
    return case


@compiled
def _find_tangent(work: Any, origin: Any, goal: Any, iterate: Any, fraction: float) -> None:
    """How the unknowns move with the fraction, from the Jacobian and residuals that `settle` has just left."""
    nudge = 1e-5 * max(fraction, 0.01)
    for row in range(work.rows):
        work.reference_residual[row] = work.residual[row]
    work.trial = iterate
    miss = shoot(work, _blend(work, origin, goal, fraction + nudge), work.trial, _STAGE_TOLERANCE, False, 0)
    for row in range(work.factored_rows):
        work.residual[row] = (work.residual[row] - work.reference_residual[row]) / nudge if miss < np.inf else 0.0
    solve(work, work.step)
    for slot in range(NODE):
        work.tangent.value[slot] = 0.0
    advance(work, work.tangent, work.step, 1.0)


@compiled
def _follow(
    work: Any, origin: Any, goal: Any, iterate: Any, tolerance: float, first_stride: float, ceiling: float
) -> int:
    """Carry a solution of `origin` to `goal` through the cases between them.

    Gives up as BEATEN once the cost passes `ceiling`, which suits a path along which the cost only grows.
    """
    reached, stride, fraction = 0.0, first_stride, 0.0
    have_start = False
    for _ in range(400):
        outcome = _settle(
            work, _blend(work, origin, goal, fraction), iterate, _STAGE_TOLERANCE, 12 if have_start else 25, 6
        )
        if outcome == SOLVED:
            if work.cost > ceiling:
                return BEATEN
            if fraction == 1:
                return _settle(work, goal, iterate, tolerance, 20, 8)
            stride *= 2.0 if have_start else 1.0
            reached, have_start = fraction, True
            work.reached = iterate
            _find_tangent(work, origin, goal, iterate, reached)
        else:
            stride = 0.3 * (fraction - reached)
            if not have_start or stride < 1e-6 * max(reached, 1e-3) or work.effort_left < 0:
                return outcome
        fraction = 1.0 if reached + 1.3 * stride >= 1 else reached + stride
        copy_iterate(work.reached, iterate)
        for slot in range(NODE):
            iterate.value[slot] += (fraction - reached) * work.tangent.value[slot]
    return DIVERGED


@entry_point
def run(
    work: Any, origin: Any, goal: Any, iterate: Any, task: int, tolerance: float, amount: float, limit: float
) -> int:
    """The one way in, so that the solver is compiled and loaded once. The functions below name its arguments."""
    if task == SETTLE:
        return _settle(work, goal, iterate, tolerance, int(amount), int(limit))
    if task == TIDY:
        close_junctions(work, goal, iterate)
        return SOLVED
    if task == FOLLOW:
        return _follow(work, origin, goal, iterate, tolerance, amount, limit)
    is_step = task == NEWTON_STEP
    if shoot(work, goal, iterate, tolerance, is_step, 0 if is_step else int(amount)) == np.inf:
        return DIVERGED
    if is_step:
        factorise(work)
        solve(work, work.step)
        advance(work, iterate, work.step, amount)
    return repair(work, goal, iterate, limit) if task == MEND else SOLVED


@compiled
def settle(work: Any, case: Any, iterate: Any, tolerance: float, iterations: int, repairs: int) -> int:
    return call_entry_point(
        work.driver, (work, case, case, iterate, SETTLE, tolerance, float(iterations), float(repairs))
    )


@compiled
def follow(
    work: Any, origin: Any, goal: Any, iterate: Any, tolerance: float, first_stride: float, ceiling: float
) -> int:
    return call_entry_point(work.driver, (work, origin, goal, iterate, FOLLOW, tolerance, first_stride, ceiling))


@compiled
def mend(work: Any, case: Any, iterate: Any, tolerance: float, violation: float) -> int:
    """Shoot, and change the arcs where an inequality is broken by more than `violation`, without converging."""
    return call_entry_point(work.driver, (work, case, case, iterate, MEND, tolerance, 2.0 * SCAN_SAMPLES, violation))
