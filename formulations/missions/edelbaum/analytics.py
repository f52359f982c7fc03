"""The analytic results for a leg, as entry points that Python can call."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from formulations.machine_code.jit import compiled, entry_point, is_given
from formulations.machine_code.record import Record
from formulations.missions.edelbaum import spiral
from formulations.missions.edelbaum.impulses import Geometry, ImpulsePlan, best_plan, geometry_of
from formulations.missions.edelbaum.leg import LegRow, burn_days, gap_of
from formulations.missions.edelbaum.spiral import FreeGaps
from ocp.statement import Array


class Analytics(NamedTuple):
    """Edelbaum's ΔV and days of thrust, the turns worth solving, and the node gaps that drift closes at no cost."""

    least_delta_v: float
    least_burn: float
    ways: tuple[int, int]
    spare: FreeGaps
    slowest_rate: float  # of the gap, along Edelbaum's transfer
    fastest_rate: float
    geometry: Geometry


class WayAnalytics(NamedTuple):
    """Whether one way round is out of reach, and where and for how long Edelbaum's transfer should pause on it."""

    is_out_of_reach: bool
    pause_at: float
    pause_days: float


@entry_point(hot=[])
def analyse(leg: LegRow) -> Analytics:
    delta_v, free = spiral.least_delta_v(leg), spiral.spare(leg, leg.duration)
    rates = spiral.spare(leg, 0.0)
    slowest, fastest = spiral.gap_rate(leg, rates.slowest), spiral.gap_rate(leg, rates.fastest)
    return Analytics(
        delta_v, burn_days(leg, delta_v), spiral.ways_round(leg, free), free, slowest, fastest, geometry_of(leg)
    )


@entry_point(hot=[])
def analyse_way(leg: LegRow, turns: int, duration: float, delta_v: float, orbits: Array) -> WayAnalytics:
    """Analyse one way round, given `duration` and `delta_v` at most. Also fills `orbits` along Edelbaum's transfer."""
    free, gap = spiral.spare(leg, leg.duration), gap_of(leg, turns)
    for row in range(len(orbits)):
        orbits[row, 0], orbits[row, 1] = spiral.orbit_at(leg, row / (len(orbits) - 1))
    fraction, days = spiral.pause(leg, free, gap if is_given(leg.gap) else free.natural, leg.duration)
    return WayAnalytics(spiral.is_out_of_reach(leg, gap, duration, delta_v), fraction, days)


class PlanRow(Record):
    """An `ImpulsePlan` and its way round, as a row of an array."""

    delta_v: float
    arrival: float
    first_days: float
    last_days: float
    first: Annotated[Array, 3]
    last: Annotated[Array, 3]
    turns: int


@compiled
def _cheapest_plan(leg: LegRow, with_mass: bool) -> tuple[ImpulsePlan, int]:
    first, second = spiral.ways_round(leg, spiral.spare(leg, leg.duration))
    best = best_plan(leg, gap_of(leg, first), with_mass)
    if first != second:
        other = best_plan(leg, gap_of(leg, second), with_mass)
        if other.delta_v < best.delta_v if math.isfinite(leg.duration) else other.arrival < best.arrival:
            return other, second
    return best, first


@entry_point
def _fill_plans(legs: Array, with_mass: bool, plans: Array) -> None:
    for index in range(len(legs)):
        plan, row = _cheapest_plan(legs[index], with_mass), plans[index]
        row.delta_v, row.arrival, row.first_days, row.last_days = plan[0][:4]
        row.turns = plan[1]
        for axis in range(3):
            row.first[axis], row.last[axis] = plan[0].first[axis], plan[0].last[axis]


def plans_for(legs: Array, with_mass: bool) -> Array:
    """Each leg's arc-impulse plan, the cheaper way round."""
    plans = np.zeros(len(legs), PlanRow.dtype)
    _fill_plans(np.ascontiguousarray(legs), with_mass, plans)
    return plans
