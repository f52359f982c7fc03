"""The compiled route from a leg to its indirect solution: analytic seeds first, then continuation."""

from typing import Any

import numpy as np

from formulations.indirect.arcs import copy_iterate
from formulations.indirect.driver import follow, mend, settle
from formulations.indirect.layout import sample_width
from formulations.indirect.records import BEATEN, CASE, DIVERGED, END_TIME, ITERATE, SOLVED
from formulations.machine_code.jit import compiled
from formulations.transfer import edelbaum
from formulations.transfer.cases import fill_case
from formulations.transfer.costate_seeds import add_arc, final_acceleration, seed_from_edelbaum, seed_from_impulses
from formulations.transfer.leg import burn_days, burn_delta_v, gap_of
from ocp.astro.transfer import ALTITUDE, GAP, MASS
from ocp.solution import LOWER

TOO_SHORT = 5  # an outcome beyond those of the shooting code: the duration is under the minimum

ARC_IMPULSE, EDELBAUM, GAP_CONTINUATION, DURATION_CONTINUATION = range(4)
SEEDS = ("arc-impulse", "edelbaum", "continuation in node gap", "continuation in duration")

SCRATCH = np.dtype(
    [
        ("origin", CASE),
        ("goal", CASE),
        ("iterate", ITERATE),
        ("best_case", CASE),
        ("best", ITERATE),
        ("seed", "i8"),
        ("least_days", "f8"),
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
        ("least_days", "f8"),  # known if the outcome is TOO_SHORT
        ("per_gap_degree", "f8"),  # the cost's derivatives
        ("per_day", "f8"),
        ("per_kg", "f8"),
    ],
    align=True,
)


@compiled
def _least_time(work: Any, scratch: Any, leg: Any, gap: float, natural: float, ceiling: float, drag: float) -> int:
    """Seed the gap itself; failing that, seed one nearer to the natural gap, where the estimate is better, and follow."""
    system, iterate, goal, origin = work.system, scratch.iterate, scratch.goal, scratch.origin
    least = edelbaum.least_delta_v(leg)
    size = least
    fraction = 1.0
    for attempt in range(6):
        nearer = natural + fraction * (gap - natural)
        is_natural = leg.gap != leg.gap or attempt == 5
        if is_natural:
            nearer, estimate = natural, least
            seed_from_edelbaum(leg, iterate, np.nan, 0.0, 0.0)
        else:
            estimate = seed_from_impulses(leg, iterate, nearer, np.nan)
        fraction *= 0.25
        if not 0 < estimate < np.inf:
            continue
        scratch.seed = EDELBAUM if is_natural else ARC_IMPULSE
        if attempt == 0:
            size = estimate
            fill_case(system, goal, leg, gap, np.nan, size, drag)
            outcome = settle(work, goal, iterate, scratch.tolerance, 14, 3)
        else:
            scratch.seed = GAP_CONTINUATION
            size = max(size, estimate)
            fill_case(system, goal, leg, gap, np.nan, size, drag)
            fill_case(system, origin, leg, nearer, np.nan, estimate, drag)
            outcome = follow(work, origin, goal, iterate, scratch.tolerance, 4 * fraction, ceiling)
        if outcome in (SOLVED, BEATEN):
            return outcome
        if is_natural:
            break
    return DIVERGED


@compiled
def _least_time_with_drag(work: Any, scratch: Any, leg: Any, gap: float, natural: float, ceiling: float) -> int:
    if leg.sail_area == 0:
        return _least_time(work, scratch, leg, gap, natural, ceiling, 0.0)
    outcome = _least_time(work, scratch, leg, gap, natural, np.inf, 0.0)
    if outcome == SOLVED:
        scratch.origin = scratch.goal
        fill_case(work.system, scratch.goal, leg, gap, np.nan, burn_delta_v(leg, work.cost), 1.0)
        outcome = follow(work, scratch.origin, scratch.goal, scratch.iterate, scratch.tolerance, 1.0, np.inf)
    return outcome


@compiled
def _stretch(work: Any, scratch: Any, leg: Any, gap: float) -> int:
    """From the least-time solution to the leg's duration.

    The two share their costates up to a factor, and a coast opens where thrust does least.
    """
    system, iterate = work.system, scratch.iterate
    days = scratch.least_days
    weakest, strongest = np.inf, 0.0
    for row in range(work.sample_count):
        switching = -work.samples[row * sample_width(system) + system.size]
        weakest, strongest = min(weakest, switching), max(strongest, switching)
    acceleration = final_acceleration(leg, days)
    factor = acceleration / weakest * (1 - 1e-5)
    for state in range(system.states):
        iterate.value[state] *= factor
    iterate.value[MASS] -= acceleration * days / leg.mass
    delta_v = burn_delta_v(leg, days)
    first = min(days * (1 + 1e-4), leg.duration)
    fill_case(system, scratch.goal, leg, gap, leg.duration, delta_v, 1.0)
    fill_case(system, scratch.origin, leg, gap, days, delta_v, 1.0)
    if strongest < weakest * (1 + 1e-7):  # as without J2: time buys nothing, so arrive and stay
        add_arc(iterate, LOWER, leg.duration)
        return settle(work, scratch.goal, iterate, scratch.tolerance, 14, 3)
    mend(work, scratch.origin, iterate, 1e-8, 1e-9)
    scratch.origin.duration = first
    stride = min(1.0, 0.05 * days / (leg.duration - first + 1e-300))
    return follow(work, scratch.origin, scratch.goal, iterate, scratch.tolerance, stride, np.inf)


@compiled
def _fixed_duration(work: Any, scratch: Any, leg: Any, gap: float, free: edelbaum.Spare) -> int:
    system, iterate, goal = work.system, scratch.iterate, scratch.goal
    least = edelbaum.least_delta_v(leg)
    has_time = burn_days(leg, least) <= leg.duration
    if leg.sail_area == 0 and has_time:
        if leg.gap != leg.gap or free.least - 1e-12 <= gap <= free.most + 1e-12:
            fraction, days = edelbaum.pause(leg, free, gap if leg.gap == leg.gap else free.natural, leg.duration)
            seed_from_edelbaum(leg, iterate, leg.duration, fraction, days)
            scratch.seed, estimate = EDELBAUM, least
        else:
            scratch.seed, estimate = ARC_IMPULSE, seed_from_impulses(leg, iterate, gap, leg.duration)
        fill_case(system, goal, leg, gap, leg.duration, estimate, 1.0)
        if estimate < np.inf and settle(work, goal, iterate, scratch.tolerance, 14, 4) == SOLVED:
            return SOLVED
    outcome = _least_time_with_drag(work, scratch, leg, gap, free.natural, np.inf)
    if outcome != SOLVED:
        return outcome
    scratch.least_days = work.cost
    if work.cost > leg.duration:
        return TOO_SHORT
    scratch.seed = DURATION_CONTINUATION
    return _stretch(work, scratch, leg, gap)


@compiled
def solve_leg(work: Any, scratch: Any, leg: Any, result: Any) -> None:
    """Solve each way round that could be the cheapest. The winner's iterate and case are left in `scratch`."""
    is_fixed = leg.duration == leg.duration
    free = edelbaum.spare(leg, leg.duration)
    first, second = edelbaum.ways_round(leg, free)
    result.outcome, result.turns = TOO_SHORT, first
    result.delta_v = result.duration = result.least_days = np.inf
    unsettled, unsettled_turns = SOLVED, 0
    for way in range(1 if first == second else 2):
        turns = second if way else first
        gap = gap_of(leg, turns)
        if result.outcome == SOLVED and edelbaum.is_out_of_reach(leg, gap, result.duration, result.delta_v):
            break
        if way and is_fixed and result.outcome != SOLVED:
            days = max(leg.duration, result.least_days)
            if days < np.inf and edelbaum.is_out_of_reach(leg, gap, days, burn_delta_v(leg, days)):
                break
        work.effort_left = 200 * work.step_limit
        if is_fixed:
            outcome = _fixed_duration(work, scratch, leg, gap, free)
        else:
            outcome = _least_time_with_drag(work, scratch, leg, gap, free.natural, result.duration)
        if outcome == SOLVED:
            delta_v = work.cost if is_fixed else burn_delta_v(leg, work.cost)
            if delta_v < result.delta_v:
                _keep(work, scratch, result, turns, delta_v)
        elif outcome == TOO_SHORT:
            result.least_days = min(result.least_days, scratch.least_days)
        elif outcome != BEATEN:
            unsettled, unsettled_turns = outcome, turns
    if unsettled != SOLVED:
        gap = gap_of(leg, unsettled_turns)
        if result.outcome != SOLVED or not edelbaum.is_out_of_reach(leg, gap, result.duration, result.delta_v):
            result.outcome = unsettled


@compiled
def _keep(work: Any, scratch: Any, result: Any, turns: int, delta_v: float) -> None:
    system, iterate = work.system, scratch.iterate
    copy_iterate(iterate, scratch.best)
    scratch.best_case = scratch.goal
    result.outcome, result.seed, result.turns, result.delta_v = SOLVED, scratch.seed, turns, delta_v
    result.duration = iterate.value[END_TIME + iterate.arcs - 1]
    result.per_gap_degree, result.per_kg = iterate.value[GAP], iterate.value[MASS]
    last = (work.sample_count - 1) * sample_width(system)
    # At the end the gap stands still, so the Hamiltonian is the throttle times its switching function.
    result.per_day = min(work.samples[last + system.size], 0.0)
    result.lowest_altitude = np.inf
    for row in range(work.sample_count):
        result.lowest_altitude = min(result.lowest_altitude, work.samples[row * sample_width(system) + ALTITUDE])
