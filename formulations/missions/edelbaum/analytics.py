"""What the analytic transfers say about a leg, brought out of compiled code for Python's use."""

import math
from typing import Any, NamedTuple

import numpy as np

from formulations.machine_code.jit import compiled, entry_point
from formulations.missions.edelbaum import spiral
from formulations.missions.edelbaum.impulses import Geometry, Plan, best_plan, geometry_of
from formulations.missions.edelbaum.leg import burn_days, gap_of
from formulations.missions.edelbaum.spiral import Spare


class Survey(NamedTuple):
    least_delta_v: float
    least_burn: float
    ways: tuple[int, int]
    spare: Spare
    slowest_rate: float  # of the gap, along Edelbaum's transfer
    fastest_rate: float
    geometry: Geometry


class WaySurvey(NamedTuple):
    """One way round."""

    is_out_of_reach: bool
    pause_at: float
    pause_days: float


@entry_point
def survey(leg: Any) -> Survey:
    delta_v, free = spiral.least_delta_v(leg), spiral.spare(leg, leg.duration)
    rates = spiral.spare(leg, 0.0)
    slowest, fastest = spiral.gap_rate(leg, rates.slowest), spiral.gap_rate(leg, rates.fastest)
    return Survey(
        delta_v, burn_days(leg, delta_v), spiral.ways_round(leg, free), free, slowest, fastest, geometry_of(leg)
    )


@entry_point
def survey_way(leg: Any, turns: int, duration: float, delta_v: float, orbits: Any) -> WaySurvey:
    """Whether `duration` and `delta_v` are too little, and where to pause. Fills `orbits` along Edelbaum's transfer."""
    free, gap = spiral.spare(leg, leg.duration), gap_of(leg, turns)
    for row in range(len(orbits)):
        orbits[row, 0], orbits[row, 1] = spiral.orbit_at(leg, row / (len(orbits) - 1))
    fraction, days = spiral.pause(leg, free, gap if leg.gap == leg.gap else free.natural, leg.duration)
    return WaySurvey(spiral.is_out_of_reach(leg, gap, duration, delta_v), fraction, days)


PLAN = np.dtype(
    [(name, "f8") for name in Plan._fields[:4]] + [("first", "f8", 3), ("last", "f8", 3), ("turns", "i8")], align=True
)


@compiled
def _cheapest_plan(leg: Any, with_mass: bool) -> tuple[Plan, int]:
    first, second = spiral.ways_round(leg, spiral.spare(leg, leg.duration))
    best = best_plan(leg, gap_of(leg, first), with_mass)
    if first != second:
        other = best_plan(leg, gap_of(leg, second), with_mass)
        if other.delta_v < best.delta_v if math.isfinite(leg.duration) else other.arrival < best.arrival:
            return other, second
    return best, first


@entry_point
def _fill_plans(legs: Any, with_mass: bool, plans: Any) -> None:
    for index in range(len(legs)):
        plan, row = _cheapest_plan(legs[index], with_mass), plans[index]
        row.delta_v, row.arrival, row.first_days, row.last_days = plan[0][:4]
        row.turns = plan[1]
        for axis in range(3):
            row.first[axis], row.last[axis] = plan[0].first[axis], plan[0].last[axis]


def plans_for(legs: Any, with_mass: bool) -> Any:
    """Each leg's arc-impulse plan, the cheaper way round."""
    plans = np.zeros(len(legs), PLAN)
    _fill_plans(np.ascontiguousarray(legs), with_mass, plans)
    return plans
