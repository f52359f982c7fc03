"""The arc-impulse estimate (Shen 2021, as Feduzi 2025 uses it): two impulses, each in the middle of a thrust arc.

Impulses are vectors in km/s, in the order altitude, inclination, node.
"""

import math
from typing import NamedTuple

import numpy as np

from formulations.machine_code.jit import compiled, is_given
from formulations.missions.edelbaum.leg import LegRow, drift, speed
from formulations.missions.edelbaum.spiral import ANGLE_PER_DEGREE
from ocp.astro.edelbaum import DEGREE

BOTH, FIRST_ONLY, LAST_ONLY = range(3)
Impulse = tuple[float, float, float]


class Geometry(NamedTuple):
    """The transfer, linearised about the mean of its two orbits."""

    climb: float  # the change of altitude as a ΔV
    tilt: float
    per_gap_degree: float  # ΔV of turning the node by one degree
    gap_rate: float  # on the first orbit
    climb_leverage: float  # node ΔV gained per day for each km/s of climb
    tilt_leverage: float


class ImpulsePlan(NamedTuple):
    """Thrust for `first_days` from the start and for `last_days` up to `arrival`.

    The cost is infinite if none exists.
    """

    delta_v: float
    arrival: float
    first_days: float
    last_days: float
    first: Impulse
    last: Impulse


@compiled
def geometry_of(leg: LegRow) -> Geometry:
    altitude, inclination = (leg.from_altitude + leg.to_altitude) / 2, (leg.from_inclination + leg.to_inclination) / 2
    mean_speed, sine = speed(leg, altitude), math.sin(inclination * DEGREE)
    first_drift = drift(leg, leg.from_altitude, leg.from_inclination)
    mean_drift = (first_drift + leg.target_drift) / 2
    # The drift over the cosine. Near the pole that quotient of two means is 0/0, so take each orbit's own.
    cosine = math.cos(inclination * DEGREE)
    equatorial_drift = (drift(leg, leg.from_altitude, 0.0) + drift(leg, leg.to_altitude, 0.0)) / 2
    if abs(cosine) > 0.3:
        equatorial_drift = mean_drift / cosine
    return Geometry(
        mean_speed * (leg.to_altitude - leg.from_altitude) / (2 * (leg.radius + altitude)),
        mean_speed * (leg.to_inclination - leg.from_inclination) * ANGLE_PER_DEGREE,
        mean_speed * sine * ANGLE_PER_DEGREE if is_given(leg.gap) else 0.0,
        leg.target_drift - first_drift,
        3.5 * math.pi * mean_drift * DEGREE * sine if is_given(leg.gap) else 0.0,
        equatorial_drift * DEGREE * sine**2 if is_given(leg.gap) else 0.0,
    )


@compiled
def _size(vector: Impulse) -> float:
    return math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)


@compiled
def _timed(leg: LegRow, arrival: float, first: Impulse, last: Impulse, with_mass: bool) -> ImpulsePlan:
    """The arcs that deliver two impulses, each at the initial mass or at its own mean mass."""
    first_size, last_size = _size(first), _size(last)
    first_days, last_days = first_size * leg.mass / leg.thrust, last_size * leg.mass / leg.thrust
    if with_mass:
        between = math.exp(-first_size * leg.mass_flow / leg.thrust)
        first_days *= (1 + between) / 2
        last_days *= between * (1 + math.exp(-last_size * leg.mass_flow / leg.thrust)) / 2
    return ImpulsePlan(first_size + last_size, arrival, first_days, last_days, first, last)


@compiled
def _needed(
    leg: LegRow, shape: Geometry, gap: float, kind: int, with_mass: bool, flight: float, burn: float, share: float
) -> ImpulsePlan:
    """The plan that closes the gap if thrust lasts `burn` days, `share` of them in the last arc."""
    apart = flight - burn / 2
    x = shape.per_gap_degree * (gap + shape.gap_rate * (flight - share * burn / 2))
    y, z, m, n = shape.climb, shape.tilt, shape.climb_leverage * apart, shape.tilt_leverage * apart
    if kind == FIRST_ONLY:
        return _timed(leg, flight, (y, z, x + m * y + n * z), (0.0, 0.0, 0.0), with_mass)
    if kind == LAST_ONLY:
        return _timed(leg, flight, (0.0, 0.0, 0.0), (y, z, x), with_mass)
    w = (2 * x + m * y + n * z) / (4 + m * m + n * n)
    climb, tilt = (y - m * w) / 2, (z - n * w) / 2
    return _timed(leg, flight, (climb, tilt, w), (y - climb, z - tilt, w), with_mass)


@compiled
def _narrow(low: float, at_low: float, high: float, at_high: float, new: float, at_new: float) -> tuple[float, ...]:
    """One step of the Illinois method. Returns the bracket, newest end last, and the next point to try."""
    if at_new * at_high < 0:
        low, at_low = high, at_high
    else:
        at_low /= 2
    return low, at_low, new, at_new, new - at_new * (new - low) / (at_new - at_low)


@compiled
def _balanced(
    leg: LegRow, shape: Geometry, gap: float, kind: int, with_mass: bool, flight: float, burn: float
) -> ImpulsePlan:
    """As `_needed`, with the last arc's share of the burn solved for by the Illinois method."""
    share = 0.5 if kind == BOTH else 1.0 if kind == LAST_ONLY else 0.0
    low, at_low, high, at_high = 0.0, 0.5, 1.0, -0.5
    for _ in range(60):
        plan = _needed(leg, shape, gap, kind, with_mass, flight, burn, share)
        error = plan.last_days / (plan.first_days + plan.last_days + 1e-300) - share
        if abs(error) < 1e-9 or kind != BOTH:
            break
        low, at_low, high, at_high, share = _narrow(low, at_low, high, at_high, share, error)
    return plan


@compiled
def converged_plan(
    leg: LegRow, shape: Geometry, gap: float, kind: int, with_mass: bool, duration: float
) -> ImpulsePlan:
    """The plan whose burn time equals the time that its impulses need. Without a duration, thrust never stops."""
    is_fixed = is_given(duration)
    least = _timed(leg, 0.0, (shape.climb, shape.tilt, 0.0), (0.0, 0.0, 0.0), with_mass).first_days
    burn = 0.9 * least
    low = at_low = high = at_high = 0.0
    is_bracketed = False
    for count in range(200):
        plan = _balanced(leg, shape, gap, kind, with_mass, duration if is_fixed else burn, burn)
        needed = plan.first_days + plan.last_days
        if abs(needed - burn) <= 1e-9 * burn:
            if not burn > duration:
                return plan
            break
        if is_bracketed or (needed < burn and count > 0):
            is_bracketed = True
            low, at_low, high, at_high, burn = _narrow(low, at_low, high, at_high, burn, needed - burn)
            continue
        if burn >= duration or burn > 1e6:
            break
        high, at_high = burn, needed - burn
        burn = max(1.4 * burn, min(0.02 * needed, 1.0))
        burn = min(burn, duration) if is_fixed else burn
    return ImpulsePlan(np.inf, np.inf, 0.0, 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


@compiled
def best_plan(leg: LegRow, gap: float, with_mass: bool) -> ImpulsePlan:
    """The best of two impulses, one at either end, and one after a wait. Each is converged on its own."""
    shape = geometry_of(leg)
    is_fixed = is_given(leg.duration)
    single = _timed(leg, 0.0, (0.0, 0.0, 0.0), (shape.climb, shape.tilt, 0.0), with_mass)
    arrival = single.last_days
    if shape.per_gap_degree != 0 and (gap != 0 or shape.gap_rate != 0):
        arrival = single.last_days / 2 - gap / shape.gap_rate
    if (arrival == single.last_days and not arrival > leg.duration) or single.last_days <= arrival <= leg.duration:
        return ImpulsePlan(single.delta_v, arrival, 0.0, single.last_days, single.first, single.last)
    best = converged_plan(leg, shape, gap, BOTH, with_mass, leg.duration)
    for kind in range(FIRST_ONLY, LAST_ONLY + 1):
        plan = converged_plan(leg, shape, gap, kind, with_mass, leg.duration)
        if plan.delta_v < best.delta_v if is_fixed else plan.arrival < best.arrival:
            best = plan
    return best
