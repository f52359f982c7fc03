"""A leg's indirect solution, in compiled code: analytic seeds first, then continuation."""

import numpy as np

from formulations.indirect.arcs import copy_iterate, drop_backward_arc
from formulations.indirect.driver import follow, settle, update_arcs
from formulations.indirect.layout import sample_width
from formulations.indirect.records import BEATEN, DIVERGED, END_TIME, SOLVED, Workspace
from formulations.machine_code.jit import call, compiled, is_given
from formulations.missions.edelbaum import spiral
from formulations.missions.edelbaum.cases import BODY_DRAG, FULL_DRAG, NO_DRAG, fill_case
from formulations.missions.edelbaum.costate_seeds import (
    add_arc,
    final_acceleration,
    seed_from_edelbaum,
    seed_from_impulses,
)
from formulations.missions.edelbaum.idle_sail import follow_with_idle_sail
from formulations.missions.edelbaum.leg import LegRow, burn_days, burn_delta_v, gap_of, speed
from formulations.missions.edelbaum.records import Price, Trials
from ocp.astro.transfers.transfer import ALTITUDE, GAP, MASS
from ocp.solution import LOWER

# Outcomes beyond those of the shooting code. A path that reaches the equator, where the node means nothing, closes any
# gap at one cost, so a way round that tends to it is no cheaper than the other way.
TOO_SHORT, OVER_THE_EQUATOR = 5, 6

ARC_IMPULSE, EDELBAUM, GAP_CONTINUATION, DURATION_CONTINUATION = range(4)
_TIE = 1 - 1e-5  # near the equator both ways round can tend to the same path
SEEDS = ("arc-impulse", "edelbaum", "continuation in node gap", "continuation in duration")

# Newton iterations and repairs of the arcs. A close seed converges at once, or is better left to continuation.
_CLOSE_ITERATIONS, _CLOSE_REPAIRS = 16, 4
_COAST_ITERATIONS, _COAST_REPAIRS = 14, 3  # with only a final coast added
_DRAG_ITERATIONS, _DRAG_REPAIRS = 30, 8  # a seed without drag lacks arcs, and each takes a repair
_ROUND_OFF_DEG = 1e-12

# Continuation in the gap starts this far from the gaps that come free toward the real one, nearer with each try.
_GAP_SHARES = (0.3, 0.03, 0.0)
_LEAST_STRIDE = 0.01
_GROWTH_OF_COST = 1.5  # allowed for in the scales, since the real gap costs more than the nearer one
# A continuation that has come this far, and whose cost would then change by less than this, is heading for the equator.
_FAR_DEG, _FLAT_COST = 10.0, 2e-3
_MOST_SAIL_GAIN = 3.0  # a drag-free time this many times the one to beat cannot win with a sail either

# From least time to a fixed duration. At the least time the coast has no length, and Newton's matrix is singular.
_FIRST_COAST = 2e-5  # by how much the switching function is made to change sign
_FIRST_SPARE_TIME = 1e-4  # of the least time
_FIRST_STRETCH = 0.05  # of the least time: the first stride, since the cost falls steeply there
_EVEN_THRUST = 1e-7  # a switching function that varies by less is constant
_UPDATE_TOLERANCE, _UPDATE_VIOLATION = 1e-8, 1e-9  # fine enough to see that first coast

_SHORT_CUT_EFFORT = 10  # the short cut gets one part in this many
_SHORT_CUT_WAIT = 0.75  # of the wait that would make the gap free, so that the optimum is still unique
_SHORT_CUT_STRIDE = 0.3
_SLIVER = 1e-4  # of the time scale: a shorter arc of a seed would only turn backward under drag


@compiled
def seed_for(trials: Trials, leg: LegRow, gap: float, free: spiral.FreeGaps, duration: float) -> float:
    """The analytic guess for this gap, and its ΔV, which is infinite if there is none."""
    least = spiral.least_delta_v(leg)
    if is_given(leg.gap) and not free.least - _ROUND_OFF_DEG <= gap <= free.most + _ROUND_OFF_DEG:
        trials.seed = ARC_IMPULSE
        return seed_from_impulses(leg, trials.iterate, gap, duration)
    fraction, days = spiral.pause(leg, free, gap if is_given(leg.gap) else free.natural, duration)
    seed_from_edelbaum(leg, trials.iterate, duration, fraction, days)
    trials.seed = EDELBAUM
    return least if least > 0 else np.inf


@compiled
def _from_own_seed(
    workspace: Workspace, trials: Trials, leg: LegRow, gap: float, free: spiral.FreeGaps, duration: float
) -> int:
    estimate = seed_for(trials, leg, gap, free, duration)
    if estimate == np.inf:
        return DIVERGED
    fill_case(workspace.system, trials.goal, leg, gap, duration, estimate, NO_DRAG)
    return settle(workspace, trials.goal, trials.iterate, trials.tolerance, _CLOSE_ITERATIONS, _CLOSE_REPAIRS)


@compiled
def _from_nearer_gap(
    workspace: Workspace,
    trials: Trials,
    leg: LegRow,
    gap: float,
    free: spiral.FreeGaps,
    duration: float,
    ceiling: float,
) -> int:
    """Continuation in the node gap, from one that drift nearly closes, where the analytic seed is more accurate."""
    edge = min(max(gap, free.least), free.most)
    size, outcome = 0.0, DIVERGED
    for fraction in _GAP_SHARES:
        nearer = edge + fraction * (gap - edge)
        estimate = seed_for(trials, leg, nearer, free, duration)
        if estimate == np.inf or not is_given(leg.gap):
            continue
        size = max(size, estimate * _GROWTH_OF_COST)
        fill_case(workspace.system, trials.origin, leg, nearer, duration, estimate, NO_DRAG)
        fill_case(workspace.system, trials.goal, leg, gap, duration, size, NO_DRAG)
        trials.seed = GAP_CONTINUATION
        outcome = follow(
            workspace, trials.origin, trials.goal, trials.iterate, trials.tolerance, fraction + _LEAST_STRIDE, ceiling
        )
        if outcome in (SOLVED, BEATEN):
            break
        reached_gap, slope = workspace.stage_case.start[GAP], workspace.reached.value[GAP]
        if (
            abs(reached_gap - nearer) > _FAR_DEG
            and abs(slope * (gap - reached_gap)) < _FLAT_COST * trials.origin.cost_scale
        ):
            return OVER_THE_EQUATOR
    return outcome


@compiled
def _least_time(workspace: Workspace, trials: Trials, leg: LegRow, gap: float, natural: float, ceiling: float) -> int:
    """Solve for least time without drag, and then bring in drag and the sail by continuation."""
    free = spiral.FreeGaps(natural, natural, natural, 0.0, 0.0)
    outcome = _from_own_seed(workspace, trials, leg, gap, free, np.nan)
    if outcome != SOLVED:
        outcome = _from_nearer_gap(
            workspace, trials, leg, gap, free, np.nan, ceiling * (_MOST_SAIL_GAIN if leg.sail_area > 0 else 1)
        )
    if outcome == SOLVED and leg.sail_area > 0:
        # Drag helps only on the way down, so at best it saves a first descent to the floor and half of the rest.
        descent = speed(leg, max(leg.floor, 0.0)) - speed(leg, leg.from_altitude)
        if workspace.cost / 2 - burn_days(leg, descent) > ceiling:
            return BEATEN
        outcome = _add_drag(workspace, trials, leg, gap, np.nan, burn_delta_v(leg, workspace.cost))
    return outcome


@compiled
def _add_drag(workspace: Workspace, trials: Trials, leg: LegRow, gap: float, duration: float, delta_v: float) -> int:
    for drag in range(BODY_DRAG, FULL_DRAG + 1 if leg.sail_area > leg.body_area else FULL_DRAG):
        fill_case(workspace.system, trials.origin, leg, gap, duration, delta_v, drag - 1)
        fill_case(workspace.system, trials.goal, leg, gap, duration, delta_v, drag)
        outcome = follow(workspace, trials.origin, trials.goal, trials.iterate, trials.tolerance, 1.0, np.inf)
        if outcome != SOLVED:
            break
    return outcome


@compiled
def _stretch(workspace: Workspace, trials: Trials, leg: LegRow, gap: float) -> int:
    """Continuation in the duration, from the least-time solution.

    At the least time the two problems share their costates up to a factor. A coast opens where the primer is weakest.
    """
    system, iterate = workspace.system, trials.iterate
    days = workspace.cost
    weakest, strongest = np.inf, 0.0
    for row in range(workspace.sample_count):
        switching = -workspace.samples[row * sample_width(system) + system.size]
        weakest, strongest = min(weakest, switching), max(strongest, switching)
    acceleration = final_acceleration(leg, days)
    factor = acceleration / weakest * (1 - _FIRST_COAST)
    for state in range(system.states):
        iterate.value[state] *= factor
    iterate.value[MASS] -= acceleration * days / leg.mass
    delta_v = burn_delta_v(leg, days)
    first = min(days * (1 + _FIRST_SPARE_TIME), leg.duration)
    fill_case(system, trials.goal, leg, gap, leg.duration, delta_v, FULL_DRAG)
    fill_case(system, trials.origin, leg, gap, days, delta_v, FULL_DRAG)
    if strongest < weakest * (1 + _EVEN_THRUST):  # as without J2: time buys nothing, so arrive and stay
        add_arc(iterate, LOWER, leg.duration)
        return settle(workspace, trials.goal, iterate, trials.tolerance, _COAST_ITERATIONS, _COAST_REPAIRS)
    update_arcs(workspace, trials.origin, iterate, _UPDATE_TOLERANCE, _UPDATE_VIOLATION)
    trials.origin.duration = first
    stride = min(1.0, _FIRST_STRETCH * days / (leg.duration - first + 1e-300))
    workspace.reached = iterate
    outcome = follow(workspace, trials.origin, trials.goal, iterate, trials.tolerance, stride, np.inf)
    if outcome != SOLVED and leg.sail_area > leg.body_area and follow_with_idle_sail(workspace, trials) == SOLVED:
        return SOLVED
    return outcome


@compiled
def _drag_by_short_cut(workspace: Workspace, trials: Trials, leg: LegRow, gap: float, free: spiral.FreeGaps) -> int:
    """With little effort, add drag to a drag-free solution whose duration is short enough for a unique optimum."""
    workspace.effort_left = trials.effort // _SHORT_CUT_EFFORT
    burn = burn_days(leg, spiral.least_delta_v(leg))
    waited = (free.natural - gap) / (free.natural - (free.least if gap < free.natural else free.most))
    days = burn + _SHORT_CUT_WAIT * waited * (leg.duration - burn) if 0 < waited < 1 / _SHORT_CUT_WAIT else leg.duration
    outcome = _from_own_seed(workspace, trials, leg, gap, spiral.spare(leg, days), days)
    if outcome == SOLVED:
        outcome = _add_drag(workspace, trials, leg, gap, days, workspace.cost)
    if outcome == SOLVED and days < leg.duration:
        trials.origin = trials.goal
        fill_case(workspace.system, trials.goal, leg, gap, leg.duration, trials.origin.cost_scale, FULL_DRAG)
        trials.seed = DURATION_CONTINUATION
        outcome = follow(
            workspace, trials.origin, trials.goal, trials.iterate, trials.tolerance, _SHORT_CUT_STRIDE, np.inf
        )
    return outcome


@compiled
def _fixed_duration(
    workspace: Workspace, trials: Trials, leg: LegRow, gap: float, free: spiral.FreeGaps, ceiling: float
) -> int:
    has_drag = leg.sail_area > 0
    has_time = burn_days(leg, spiral.least_delta_v(leg)) <= leg.duration
    if not has_drag and not has_time:
        return TOO_SHORT
    if not has_drag and _from_own_seed(workspace, trials, leg, gap, free, leg.duration) == SOLVED:
        return SOLVED
    if has_drag and has_time and free.least <= gap <= free.most and leg.to_altitude > leg.from_altitude:
        # A climb with time to spare is nearly flat, which continuation crosses badly, and drag barely bends it.
        estimate = seed_for(trials, leg, gap, free, leg.duration)
        fill_case(workspace.system, trials.goal, leg, gap, leg.duration, estimate, FULL_DRAG)
        drop_backward_arc(trials.iterate, _SLIVER * trials.goal.time_scale)
        if settle(workspace, trials.goal, trials.iterate, trials.tolerance, _DRAG_ITERATIONS, _DRAG_REPAIRS) == SOLVED:
            return SOLVED
    if has_drag and has_time and is_given(leg.gap) and _drag_by_short_cut(workspace, trials, leg, gap, free) == SOLVED:
        return SOLVED
    workspace.effort_left = trials.effort
    outcome = _least_time(workspace, trials, leg, gap, free.natural, leg.duration)
    if outcome == BEATEN or (outcome == SOLVED and workspace.cost > leg.duration):
        return TOO_SHORT
    if outcome == SOLVED:
        trials.seed = DURATION_CONTINUATION
        outcome = _stretch(workspace, trials, leg, gap)
    if outcome == SOLVED or not has_time:
        return outcome
    workspace.effort_left = trials.effort
    outcome = _from_own_seed(workspace, trials, leg, gap, free, leg.duration) if has_drag else DIVERGED
    if outcome != SOLVED:
        outcome = _from_nearer_gap(workspace, trials, leg, gap, free, leg.duration, np.inf if has_drag else ceiling)
    if outcome == SOLVED and has_drag:
        outcome = _add_drag(workspace, trials, leg, gap, leg.duration, workspace.cost)
    return outcome


@compiled
def solve_leg(workspace: Workspace, trials: Trials, leg: LegRow, result: Price) -> None:
    """Solve each way round that could be the cheapest. The winner's iterate and case are left in `trials`.

    A way that fails is tried again once the other is solved, since it may then be shown to be dearer. This does not use
    `ways.cheapest_of`, because it is compiled, and so has outcome codes in place of exceptions and solutions.
    """
    is_fixed = is_given(leg.duration)
    free = spiral.spare(leg, leg.duration)
    first, second = spiral.ways_round(leg, free)
    result.outcome, result.turns = TOO_SHORT, first
    result.delta_v, result.duration = np.inf, leg.most_days
    first_outcome = second_outcome = BEATEN
    for turn in range(1 if first == second else 3):
        turns = second if turn == 1 else first
        if turn == 2 and (first_outcome in (SOLVED, BEATEN, TOO_SHORT) or result.outcome != SOLVED):
            break
        gap, outcome = gap_of(leg, turns), BEATEN
        days = leg.duration if is_fixed else result.duration
        if days == np.inf or not spiral.is_out_of_reach(leg, gap, days, min(result.delta_v, burn_delta_v(leg, days))):
            workspace.effort_left = trials.effort
            if is_fixed:
                outcome = _fixed_duration(workspace, trials, leg, gap, free, result.delta_v * _TIE)
            else:
                outcome = _least_time(workspace, trials, leg, gap, free.natural, result.duration * _TIE)
        if outcome == SOLVED:
            arrival = trials.iterate.value[END_TIME + trials.iterate.arcs - 1]
            delta_v = workspace.cost if is_fixed else burn_delta_v(leg, arrival)
            if delta_v < result.delta_v and (is_fixed or workspace.cost <= leg.most_days):
                _keep(workspace, trials, result, turns, delta_v)
        if turn == 1:
            second_outcome = outcome
        else:
            first_outcome = outcome
    for outcome in (first_outcome, second_outcome):
        if outcome == OVER_THE_EQUATOR:
            result.outcome = SOLVED if result.outcome == SOLVED else DIVERGED
        elif outcome not in (SOLVED, BEATEN, TOO_SHORT):
            result.outcome = outcome


@compiled
def _keep(workspace: Workspace, trials: Trials, result: Price, turns: int, delta_v: float) -> None:
    system, iterate = workspace.system, trials.iterate
    copy_iterate(iterate, trials.best)
    trials.best_case = trials.goal
    result.outcome, result.seed, result.turns, result.delta_v = SOLVED, trials.seed, turns, delta_v
    result.duration = iterate.value[END_TIME + iterate.arcs - 1]
    result.per_gap_degree, result.per_kg = iterate.value[GAP], iterate.value[MASS]
    last = (workspace.sample_count - 1) * sample_width(system)
    call(system.junction, workspace.samples[last:], workspace.numbers, workspace.output, 0)
    result.per_day = workspace.output[2 * (system.scalars + system.constraints)]  # the Hamiltonian
    result.lowest_altitude = np.inf
    for row in range(workspace.sample_count):
        result.lowest_altitude = min(result.lowest_altitude, workspace.samples[row * sample_width(system) + ALTITUDE])
