"""Edelbaum's transfer (1961): the cheapest change of altitude and inclination, with the node left to drift.

In polar coordinates with the orbital speed as radius and π/2 times the inclination as angle, it is a straight line
whose length is ΔV. It bounds every other transfer, and tells which ways round are worth solving.
"""

import math
from typing import NamedTuple

import numpy as np

from formulations.machine_code.jit import compiled, is_given
from formulations.missions.edelbaum.leg import LegRow, burn_days, burn_delta_v, drift, speed
from ocp.astro.air.atmosphere import standard_log_density
from ocp.astro.edelbaum import DEGREE

ANGLE_PER_DEGREE = math.pi / 2 * DEGREE
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_log_density = compiled(standard_log_density)


class FreeGaps(NamedTuple):
    """The node gaps that Edelbaum's transfer closes at no extra cost, by pausing on its way."""

    natural: float  # the gap closed with no pause
    least: float
    most: float
    slowest: float  # the fractions of ΔV at which the gap grows slowest and fastest
    fastest: float


@compiled
def _end_point(leg: LegRow) -> tuple[float, float]:
    angle = min(max((leg.to_inclination - leg.from_inclination) * ANGLE_PER_DEGREE, -math.pi), math.pi)
    return speed(leg, leg.to_altitude) * math.cos(angle), speed(leg, leg.to_altitude) * math.sin(angle)


@compiled
def least_delta_v(leg: LegRow) -> float:
    x, y = _end_point(leg)
    return math.hypot(x - speed(leg, leg.from_altitude), y)


@compiled
def heading(leg: LegRow) -> tuple[float, float]:
    """The thrust's along-track and inclination components at the start."""
    x, y = _end_point(leg)
    length = least_delta_v(leg) + 1e-300
    return (speed(leg, leg.from_altitude) - x) / length, y / length


@compiled
def orbit_at(leg: LegRow, fraction: float) -> tuple[float, float]:
    """Altitude and inclination after `fraction` of the ΔV."""
    x, y = _end_point(leg)
    x, y = (1 - fraction) * speed(leg, leg.from_altitude) + fraction * x, fraction * y
    return leg.mu / (x * x + y * y) - leg.radius, leg.from_inclination + math.atan2(y, x) / ANGLE_PER_DEGREE


@compiled
def gap_rate(leg: LegRow, fraction: float) -> float:
    altitude, inclination = orbit_at(leg, fraction)
    return leg.target_drift - drift(leg, altitude, inclination) if fraction < 1 else 0.0


@compiled
def natural_gap(leg: LegRow) -> float:
    delta_v = least_delta_v(leg)
    days, total = burn_days(leg, delta_v), 0.0
    for node in range(len(_NODES)):
        fraction = burn_delta_v(leg, days * (1 + _NODES[node]) / 2) / (delta_v + 1e-300)
        total -= _WEIGHTS[node] * days / 2 * gap_rate(leg, fraction)
    return total


@compiled
def _extreme(leg: LegRow, sign: float) -> float:
    """The fraction at which `sign` times the gap's rate is greatest."""
    best, most, width = 0.0, sign * gap_rate(leg, 0.0), 1 / 8
    for index in range(1, 9):
        if sign * gap_rate(leg, index * width) > most:
            best, most = index * width, sign * gap_rate(leg, index * width)
    for _ in range(14):
        width /= 2
        for fraction in (best - width, best + width):
            if 0 < fraction < 1 and sign * gap_rate(leg, fraction) > most:
                best, most = fraction, sign * gap_rate(leg, fraction)
    return best


@compiled
def spare(leg: LegRow, duration: float) -> FreeGaps:
    natural = natural_gap(leg)
    if not is_given(duration):
        return FreeGaps(natural, natural, natural, 0.0, 0.0)
    days = max(duration - burn_days(leg, least_delta_v(leg)), 0.0)
    slowest, fastest = _extreme(leg, -1.0), _extreme(leg, 1.0)
    return FreeGaps(
        natural, natural - days * gap_rate(leg, fastest), natural - days * gap_rate(leg, slowest), slowest, fastest
    )


@compiled
def _pause_in_thin_air(leg: LegRow, free: FreeGaps, gap: float, duration: float) -> tuple[float, float]:
    """The pause that, with the stay at the target, has the least integral of the air's density over time."""
    spare_days = duration - burn_days(leg, least_delta_v(leg))
    at_target = math.exp(_log_density(leg.to_altitude))
    best = free.fastest if gap < free.natural else free.slowest
    least, width = np.inf, 1 / 32
    for refinement in range(12):
        centre, reach = (best, 2) if refinement else (0.5, 16)
        for index in range(-reach, reach + 1):
            fraction = min(max(centre + index * width, 0.0), 1.0)
            days = (free.natural - gap) / gap_rate(leg, fraction)
            if 0 <= days <= spare_days:
                air = math.exp(_log_density(orbit_at(leg, fraction)[0])) * days + at_target * (spare_days - days)
                if air < least:
                    best, least = fraction, air
        width /= 3
    return best, (free.natural - gap) / (gap_rate(leg, best) + 1e-300)


@compiled
def pause(leg: LegRow, free: FreeGaps, gap: float, duration: float) -> tuple[float, float]:
    """Where (as a fraction of ΔV) and for how many days to pause to close `gap`: on the first orbit if time allows."""
    if leg.sail_area > 0 and is_given(leg.gap):
        return _pause_in_thin_air(leg, free, gap, duration)
    if abs(gap - free.natural) < 1e-12:
        return 0.0, 0.0
    days = (free.natural - gap) / gap_rate(leg, 0.0)
    if 0 <= days <= duration - burn_days(leg, least_delta_v(leg)):
        return 0.0, days
    fraction = free.fastest if gap < free.natural else free.slowest
    return fraction, (free.natural - gap) / gap_rate(leg, fraction)


@compiled
def ways_round(leg: LegRow, free: FreeGaps) -> tuple[int, int]:
    """The turns worth solving, the likelier first; equal if there is only one.

    Cost grows with a gap's distance from those that come free, so only the nearest on either side can win.
    """
    if not is_given(leg.gap):
        return 0, 0
    if is_given(leg.turns):
        return int(leg.turns), int(leg.turns)
    below = math.floor((free.natural - leg.gap) / 360)
    short, over = free.least - (leg.gap + 360 * below), leg.gap + 360 * (below + 1) - free.most
    first, second = (below, below + 1) if short <= over else (below + 1, below)
    return (first, first) if min(short, over) <= 0 else (first, second)


@compiled
def is_out_of_reach(leg: LegRow, gap: float, duration: float, delta_v: float) -> bool:
    """Whether no path of this duration and ΔV can close `gap`: a cheap bound that saves solving the far way round."""
    slices = 12
    first, last = speed(leg, leg.from_altitude), speed(leg, leg.to_altitude)
    fastest = speed(leg, leg.floor) if leg.floor > -leg.radius else np.inf
    peak_thrust = leg.thrust / leg.mass * math.exp(delta_v * leg.mass_flow / leg.thrust)
    sinks = leg.sail_area > 0  # drag lowers an orbit for nothing, and tilts it a little
    slowest = (first + last - delta_v) / 2
    if slowest < 0.3 * first:
        return False
    least = most = 0.0
    leverage = 0.0
    for index in range(slices):
        ahead = min(burn_delta_v(leg, duration * (index + 1) / slices), delta_v)
        behind = min(peak_thrust * duration * (slices - index) / slices, delta_v)
        low = first - ahead if sinks else max(first - ahead, last - behind, slowest)
        high = min(last + behind, fastest) if sinks else min(first + ahead, last + behind, fastest, slowest + delta_v)
        if low < 0.3 * first:
            return False
        per_degree = ANGLE_PER_DEGREE * min(low, slowest)
        middle, swing = (leg.from_inclination + leg.to_inclination) / 2, delta_v / 2 / per_degree + 0.2 * sinks
        south = max(leg.from_inclination - ahead / per_degree, leg.to_inclination - behind / per_degree) - 0.2 * sinks
        north = min(leg.from_inclination + ahead / per_degree, leg.to_inclination + behind / per_degree) + 0.2 * sinks
        south, north = max(south, middle - swing), min(north, middle + swing)
        if south <= 0 or north >= 180 or per_degree <= 0:
            return False
        leverage = max(leverage, 1 / (per_degree * min(math.sin(south * DEGREE), math.sin(north * DEGREE))))
        top, bottom = leg.mu / low**2 - leg.radius, leg.mu / high**2 - leg.radius
        least += min(drift(leg, top, south), drift(leg, bottom, south)) - leg.target_drift
        most += max(drift(leg, top, north), drift(leg, bottom, north)) - leg.target_drift
    steered = leverage * delta_v
    return not least * duration / slices - steered <= gap <= most * duration / slices + steered
