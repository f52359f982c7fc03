"""The compiled route from a leg to its indirect solution: analytic seeds first, then continuation."""

from typing import Any

import numpy as np

from formulations.indirect.arcs import copy_iterate, drop_backward_arc
from formulations.indirect.driver import follow, mend, settle
from formulations.indirect.layout import sample_width
from formulations.indirect.records import BEATEN, CASE, DIVERGED, END_TIME, ITERATE, SOLVED
from formulations.machine_code.jit import call, compiled
from formulations.missions.edelbaum import spiral
from formulations.missions.edelbaum.cases import BODY_DRAG, FULL_DRAG, NO_DRAG, fill_case
from formulations.missions.edelbaum.costate_seeds import (
    add_arc,
    final_acceleration,
    seed_from_edelbaum,
    seed_from_impulses,
)
from formulations.missions.edelbaum.idle_sail import follow_with_idle_sail
from formulations.missions.edelbaum.leg import burn_days, burn_delta_v, gap_of, speed
from ocp.astro.transfer import ALTITUDE, GAP, MASS
from ocp.solution import LOWER

# Outcomes beyond those of the shooting code. A path that reaches the equator, where the node means nothing, closes any
# gap at one cost, so a way round that tends to it is no cheaper than the other way.
TOO_SHORT, OVER_THE_EQUATOR = 5, 6

ARC_IMPULSE, EDELBAUM, GAP_CONTINUATION, DURATION_CONTINUATION = range(4)
_TIE = 1 - 1e-5  # near the equator both ways round can tend to the same path
SEEDS = ("arc-impulse", "edelbaum", "continuation in node gap", "continuation in duration")

SCRATCH = np.dtype(
    [
        ("origin", CASE),
        ("goal", CASE),
        ("iterate", ITERATE),
        ("best_case", CASE),
        ("best", ITERATE),
        ("stalled", ITERATE),
        ("seed", "i8"),
        ("effort", "i8"),
        ("tolerance", "f8"),
    ],
    align=True,
)

RESULT = np.dtype(
    [
        ("outcome", "i8"),
        ("seed", "i8"),
        ("turns", "i8"),
        ("delta_v", "f8"),
        ("duration", "f8"),
        ("lowest_altitude", "f8"),
        ("per_gap_degree", "f8"),  # the cost's derivatives
        ("per_day", "f8"),
        ("per_kg", "f8"),
    ],
    align=True,
)


@compiled
def seed_for(scratch: Any, leg: Any, gap: float, free: spiral.Spare, duration: float) -> float:
    """The analytic guess for this gap, and its ΔV, which is infinite if there is none."""
    least = spiral.least_delta_v(leg)
    if leg.gap == leg.gap and not free.least - 1e-12 <= gap <= free.most + 1e-12:
        scratch.seed = ARC_IMPULSE
        return seed_from_impulses(leg, scratch.iterate, gap, duration)
    fraction, days = spiral.pause(leg, free, gap if leg.gap == leg.gap else free.natural, duration)
    seed_from_edelbaum(leg, scratch.iterate, duration, fraction, days)
    scratch.seed = EDELBAUM
    return least if least > 0 else np.inf


@compiled
def _from_own_seed(work: Any, scratch: Any, leg: Any, gap: float, free: spiral.Spare, duration: float) -> int:
    estimate = seed_for(scratch, leg, gap, free, duration)
    if estimate == np.inf:
        return DIVERGED
    fill_case(work.system, scratch.goal, leg, gap, duration, estimate, NO_DRAG)
    return settle(work, scratch.goal, scratch.iterate, scratch.tolerance, 16, 4)


@compiled
def _from_nearer_gap(
    work: Any, scratch: Any, leg: Any, gap: float, free: spiral.Spare, duration: float, ceiling: float
) -> int:
    """Seed a gap nearer to those that come free, where the estimate is better, and follow it to the real one."""
    edge = min(max(gap, free.least), free.most)
    size, outcome = 0.0, DIVERGED
    for fraction in (0.3, 0.03, 0.0):
        nearer = edge + fraction * (gap - edge)
        estimate = seed_for(scratch, leg, nearer, free, duration)
        if estimate == np.inf or leg.gap != leg.gap:
            continue
        size = max(size, estimate * 1.5)
        fill_case(work.system, scratch.origin, leg, nearer, duration, estimate, NO_DRAG)
        fill_case(work.system, scratch.goal, leg, gap, duration, size, NO_DRAG)
        scratch.seed = GAP_CONTINUATION
        outcome = follow(
            work, scratch.origin, scratch.goal, scratch.iterate, scratch.tolerance, fraction + 0.01, ceiling
        )
        if outcome in (SOLVED, BEATEN):
            break
        reached_gap, slope = work.stage_case.start[GAP], work.reached.value[GAP]
        if abs(reached_gap - nearer) > 10 and abs(slope * (gap - reached_gap)) < 2e-3 * scratch.origin.cost_scale:
            return OVER_THE_EQUATOR
    return outcome


@compiled
def _least_time(work: Any, scratch: Any, leg: Any, gap: float, natural: float, ceiling: float) -> int:
    """Without drag first; then drag and the sail grow from nothing."""
    free = spiral.Spare(natural, natural, natural, 0.0, 0.0)
    outcome = _from_own_seed(work, scratch, leg, gap, free, np.nan)
    if outcome != SOLVED:
        outcome = _from_nearer_gap(work, scratch, leg, gap, free, np.nan, ceiling * (3 if leg.sail_area > 0 else 1))
    if outcome == SOLVED and leg.sail_area > 0:
        # Drag helps only on the way down, so at best it saves a first descent to the floor and half of the rest.
        descent = speed(leg, max(leg.floor, 0.0)) - speed(leg, leg.from_altitude)
        if work.cost / 2 - burn_days(leg, descent) > ceiling:
            return BEATEN
        outcome = _add_drag(work, scratch, leg, gap, np.nan, burn_delta_v(leg, work.cost))
    return outcome


@compiled
def _add_drag(work: Any, scratch: Any, leg: Any, gap: float, duration: float, delta_v: float) -> int:
    for drag in range(BODY_DRAG, FULL_DRAG + 1 if leg.sail_area > leg.body_area else FULL_DRAG):
        fill_case(work.system, scratch.origin, leg, gap, duration, delta_v, drag - 1)
        fill_case(work.system, scratch.goal, leg, gap, duration, delta_v, drag)
        outcome = follow(work, scratch.origin, scratch.goal, scratch.iterate, scratch.tolerance, 1.0, np.inf)
        if outcome != SOLVED:
            break
    return outcome


@compiled
def _stretch(work: Any, scratch: Any, leg: Any, gap: float) -> int:
    """From the least-time solution to the leg's duration.

    The two share their costates up to a factor, and a coast opens where thrust does least.
    """
    system, iterate = work.system, scratch.iterate
    days = work.cost
    weakest, strongest = np.inf, 0.0
    for row in range(work.sample_count):
        switching = -work.samples[row * sample_width(system) + system.size]
        weakest, strongest = min(weakest, switching), max(strongest, switching)
    acceleration = final_acceleration(leg, days)
    factor = acceleration / weakest * (1 - 2e-5)
    for state in range(system.states):
        iterate.value[state] *= factor
    iterate.value[MASS] -= acceleration * days / leg.mass
    delta_v = burn_delta_v(leg, days)
    first = min(days * (1 + 1e-4), leg.duration)
    fill_case(system, scratch.goal, leg, gap, leg.duration, delta_v, FULL_DRAG)
    fill_case(system, scratch.origin, leg, gap, days, delta_v, FULL_DRAG)
    if strongest < weakest * (1 + 1e-7):  # as without J2: time buys nothing, so arrive and stay
        add_arc(iterate, LOWER, leg.duration)
        return settle(work, scratch.goal, iterate, scratch.tolerance, 14, 3)
    mend(work, scratch.origin, iterate, 1e-8, 1e-9)
    scratch.origin.duration = first
    stride = min(1.0, 0.05 * days / (leg.duration - first + 1e-300))
    work.reached = iterate
    outcome = follow(work, scratch.origin, scratch.goal, iterate, scratch.tolerance, stride, np.inf)
    if outcome != SOLVED and leg.sail_area > leg.body_area and follow_with_idle_sail(work, scratch) == SOLVED:
        return SOLVED
    return outcome


@compiled
def _drag_by_short_cut(work: Any, scratch: Any, leg: Any, gap: float, free: spiral.Spare) -> int:
    """Add drag to the drag-free solution, at a duration short enough for that to be far from flat. A brief try."""
    work.effort_left = scratch.effort // 10
    burn = burn_days(leg, spiral.least_delta_v(leg))
    waited = (free.natural - gap) / (free.natural - (free.least if gap < free.natural else free.most))
    days = burn + 0.75 * waited * (leg.duration - burn) if 0 < waited < 1 / 0.75 else leg.duration
    outcome = _from_own_seed(work, scratch, leg, gap, spiral.spare(leg, days), days)
    if outcome == SOLVED:
        outcome = _add_drag(work, scratch, leg, gap, days, work.cost)
    if outcome == SOLVED and days < leg.duration:
        scratch.origin = scratch.goal
        fill_case(work.system, scratch.goal, leg, gap, leg.duration, scratch.origin.cost_scale, FULL_DRAG)
        scratch.seed = DURATION_CONTINUATION
        outcome = follow(work, scratch.origin, scratch.goal, scratch.iterate, scratch.tolerance, 0.3, np.inf)
    return outcome


@compiled
def _fixed_duration(work: Any, scratch: Any, leg: Any, gap: float, free: spiral.Spare, ceiling: float) -> int:
    has_drag = leg.sail_area > 0
    has_time = burn_days(leg, spiral.least_delta_v(leg)) <= leg.duration
    if not has_drag and not has_time:
        return TOO_SHORT
    if not has_drag and _from_own_seed(work, scratch, leg, gap, free, leg.duration) == SOLVED:
        return SOLVED
    if has_drag and has_time and free.least <= gap <= free.most and leg.to_altitude > leg.from_altitude:
        # A climb with time to spare is nearly flat, which continuation crosses badly, and drag barely bends it.
        fill_case(
            work.system,
            scratch.goal,
            leg,
            gap,
            leg.duration,
            seed_for(scratch, leg, gap, free, leg.duration),
            FULL_DRAG,
        )
        drop_backward_arc(scratch.iterate, 1e-4 * scratch.goal.time_scale)
        if settle(work, scratch.goal, scratch.iterate, scratch.tolerance, 30, 8) == SOLVED:
            return SOLVED
    if has_drag and has_time and leg.gap == leg.gap and _drag_by_short_cut(work, scratch, leg, gap, free) == SOLVED:
        return SOLVED
    work.effort_left = scratch.effort
    outcome = _least_time(work, scratch, leg, gap, free.natural, leg.duration)
    if outcome == BEATEN or (outcome == SOLVED and work.cost > leg.duration):
        return TOO_SHORT
    if outcome == SOLVED:
        scratch.seed = DURATION_CONTINUATION
        outcome = _stretch(work, scratch, leg, gap)
    if outcome == SOLVED or not has_time:
        return outcome
    work.effort_left = scratch.effort
    outcome = _from_own_seed(work, scratch, leg, gap, free, leg.duration) if has_drag else DIVERGED
    if outcome != SOLVED:
        outcome = _from_nearer_gap(work, scratch, leg, gap, free, leg.duration, np.inf if has_drag else ceiling)
    if outcome == SOLVED and has_drag:
        outcome = _add_drag(work, scratch, leg, gap, leg.duration, work.cost)
    return outcome


@compiled
def solve_leg(work: Any, scratch: Any, leg: Any, result: Any) -> None:
    """Solve each way round that could be the cheapest. The winner's iterate and case are left in `scratch`.

    A way that fails gets a second turn once the other is solved, since it may then be shown to be dearer.
    """
    is_fixed = leg.duration == leg.duration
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
            work.effort_left = scratch.effort
            if is_fixed:
                outcome = _fixed_duration(work, scratch, leg, gap, free, result.delta_v * _TIE)
            else:
                outcome = _least_time(work, scratch, leg, gap, free.natural, result.duration * _TIE)
        if outcome == SOLVED:
            delta_v = (
                work.cost if is_fixed else burn_delta_v(leg, scratch.iterate.value[END_TIME + scratch.iterate.arcs - 1])
            )
            if delta_v < result.delta_v and (is_fixed or work.cost <= leg.most_days):
                _keep(work, scratch, result, turns, delta_v)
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
def _keep(work: Any, scratch: Any, result: Any, turns: int, delta_v: float) -> None:
    system, iterate = work.system, scratch.iterate
    copy_iterate(iterate, scratch.best)
    scratch.best_case = scratch.goal
    result.outcome, result.seed, result.turns, result.delta_v = SOLVED, scratch.seed, turns, delta_v
    result.duration = iterate.value[END_TIME + iterate.arcs - 1]
    result.per_gap_degree, result.per_kg = iterate.value[GAP], iterate.value[MASS]
    last = (work.sample_count - 1) * sample_width(system)
    call(system.junction, work.samples[last:], work.numbers, work.output, 0)
    result.per_day = work.output[2 * (system.scalars + system.constraints)]  # the Hamiltonian
    result.lowest_altitude = np.inf
    for row in range(work.sample_count):
        result.lowest_altitude = min(result.lowest_altitude, work.samples[row * sample_width(system) + ALTITUDE])
