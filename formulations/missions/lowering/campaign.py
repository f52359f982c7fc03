"""How much of a chain of burns a deadline needs, with decay left to do the rest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from formulations.missions.lowering.chain import LEAST_DROP_KM, Chain, Point
from ocp.astro.lowering import Lowering
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.errors import InfeasibleError, InputError
from ocp.statement import Array

_MOST_BURNS = 2000


class Plan(NamedTuple):
    points: list[Point]  # up to the arrival
    decay_s: Array  # the last decay in detail
    decay_km: Array
    trade: Array  # rows of arrival time (s) and propellant (kg), for each burn that could be the last


def plan(lowering: Lowering, deadline_s: float, report: Callable[[int, int], None]) -> Plan:
    if weather := lowering.atmosphere.weather:
        weather.refuse_if_beyond(
            lowering.atmosphere.day_of(lowering.epoch) + deadline_s / SECONDS_PER_DAY, "The deadline"
        )
    chain = Chain(lowering, deadline_s)
    if chain.expected_burns > _MOST_BURNS:
        raise InputError(
            f"This takes about {chain.expected_burns} burns, and a campaign handles {_MOST_BURNS}. "
            "Solve it as an averaged transfer."
        )
    whole = chain.all_the_way(report)
    report(chain.expected_burns, chain.expected_burns)
    if (soonest := chain.arrival_s(whole[-1])) > deadline_s:
        if weather:
            weather.refuse_if_beyond(
                lowering.atmosphere.day_of(lowering.epoch) + soonest / SECONDS_PER_DAY, "The arrival"
            )
        days, least = deadline_s / SECONDS_PER_DAY, math.ceil(soonest / SECONDS_PER_DAY * 1000) / 1000
        raise InfeasibleError(f"The deadline of {days:g} days is too near: the quickest campaign takes {least} days.")
    points, times, altitudes = _in_time(chain, whole, deadline_s)
    times = points[-1].time_s + times
    stops = [(math.inf, 0.0)]
    for point in (point for point in whole if point.burn or point is whole[0]):
        if (arrival := chain.arrival_s(point)) < stops[-1][0]:  # in dense air a burn may no longer gain any time
            stops.append((arrival, lowering.spacecraft.mass_kg - point.mass_kg))
    trade = np.array(stops[1:])
    return Plan([*points, Point(times[-1], lowering.to_altitude_km, points[-1].mass_kg)], times, altitudes, trade)


def _in_time(chain: Chain, whole: list[Point], deadline: float) -> tuple[list[Point], Array, Array]:
    """The chain is cut by the estimate of the last decay, and again with a margin if that decay, flown, ends late."""
    margin = 1e-5 * deadline
    while True:
        is_all_needed = deadline - margin < chain.arrival_s(whole[-1])
        points = whole if is_all_needed else chain.cut_short(whole, deadline - margin)
        last = points[-1]
        allowed = 1.01 * chain.decay.seconds(last.altitude_km, last.mass_kg, last.time_s) + chain.decay.period_s(
            last.altitude_km
        )
        if last.altitude_km <= chain.lowering.to_altitude_km + LEAST_DROP_KM:
            return points, np.zeros(1), np.array([last.altitude_km])
        times, altitudes = chain.decay.flown(last.altitude_km, last.mass_kg, last.time_s, allowed, samples=500)
        if (late := last.time_s + times[-1] - deadline) <= 0 or is_all_needed:
            return points, times, altitudes
        margin = 2 * (margin + late)
