"""A lowering campaign: the fewest burns after which drag alone reaches the target by a deadline."""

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


class CampaignPlan(NamedTuple):
    points: list[Point]  # up to the arrival
    decay_s: Array  # the last decay in detail
    decay_km: Array
    trade: Array  # rows of arrival time (s) and propellant (kg), for each burn that could be the last


def plan(lowering: Lowering, deadline_s: float, report: Callable[[int, int], None]) -> CampaignPlan:
    """Solve the whole chain of burns, then keep as much as the deadline needs. `report` gets (done, total)."""

    def refuse_if_beyond_the_weather(seconds: float, name: str) -> None:
        if weather := lowering.atmosphere.weather:
            weather.refuse_if_beyond(lowering.atmosphere.day_of(lowering.epoch) + seconds / SECONDS_PER_DAY, name)

    refuse_if_beyond_the_weather(deadline_s, "The deadline")
    chain = Chain(lowering, deadline_s)
    if chain.expected_burns > _MOST_BURNS:
        raise InputError(
            f"This takes about {chain.expected_burns} burns, and a campaign handles {_MOST_BURNS}. "
            "Solve it as an averaged transfer."
        )
    whole = chain.descend(report)
    report(chain.expected_burns, chain.expected_burns)
    if (soonest := chain.arrival_s(whole[-1])) > deadline_s:
        refuse_if_beyond_the_weather(soonest, "The arrival")
        days, least = deadline_s / SECONDS_PER_DAY, math.ceil(soonest / SECONDS_PER_DAY * 1000) / 1000
        raise InfeasibleError(f"The deadline of {days:g} days is too near: the quickest campaign takes {least} days.")
    points, times, altitudes = _meeting_deadline(chain, whole, deadline_s)
    times = points[-1].time_s + times
    stops = [(math.inf, 0.0)]
    for point in (point for point in whole if point.burn or point is whole[0]):
        if (arrival := chain.arrival_s(point)) < stops[-1][0]:  # in dense air a burn may no longer gain any time
            stops.append((arrival, lowering.spacecraft.mass_kg - point.mass_kg))
    arrival_point = Point(times[-1], lowering.to_altitude_km, points[-1].mass_kg)
    return CampaignPlan([*points, arrival_point], times, altitudes, np.array(stops[1:]))


def _meeting_deadline(chain: Chain, whole: list[Point], deadline: float) -> tuple[list[Point], Array, Array]:
    """The burns that meet the deadline, and the times and altitudes of the final decay.

    The chain is cut by an estimate of that decay. If the propagated decay ends late, it is cut again with a larger
    margin.
    """
    margin = 1e-5 * deadline
    while True:
        is_all_needed = deadline - margin < chain.arrival_s(whole[-1])
        points = whole if is_all_needed else chain.truncated(whole, deadline - margin)
        last = points[-1]
        estimate = chain.decay.seconds(last.altitude_km, last.mass_kg, last.time_s)
        allowed = 1.01 * estimate + chain.decay.period_s(last.altitude_km)
        if last.altitude_km <= chain.lowering.to_altitude_km + LEAST_DROP_KM:
            return points, np.zeros(1), np.array([last.altitude_km])
        times, altitudes = chain.decay.flown(last.altitude_km, last.mass_kg, last.time_s, allowed, samples=500)
        if (late := last.time_s + times[-1] - deadline) <= 0 or is_all_needed:
            return points, times, altitudes
        margin = 2 * (margin + late)
