"""The averaged near-circular model with J2 and drag (Casalino and Forestieri 2022, eqs. 23-26 and 49-53).

Units are km, degrees, kg and days, so that tables and costates need no conversion. The third state is the target's
node minus the spacecraft's, which keeps time out of the equations unless the air is dated.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.astro.air.atmosphere import log_density_by
from ocp.astro.air.smooth_air import AIR_COUNTS, STANDARD_AIR
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.transfers.transfer import SUN_DEG_DAY, Transfer, target_orbit
from ocp.language.problem import Problem
from ocp.statement import Statement

DEGREE = math.pi / 180
LEAST_MASS_FRACTION = 1e-3
THROTTLE, DIRECTION, AREA = 0, slice(1, 4), 4  # columns of the control vector


class EdelbaumVariant(NamedTuple):
    """What changes the equations. Everything else is a number passed to them."""

    free_node: bool = False
    drag: bool = False
    sail: bool = False
    air: int = STANDARD_AIR


class EdelbaumParameters(NamedTuple):
    mu: Any
    radius: Any
    j2: Any
    spin: Any
    thrust: Any  # kg km/s per day
    mass_flow: Any  # kg per day
    drag_coefficient: Any
    body_area: Any
    floor: Any
    target_drift: Any  # degrees per day
    time_weight: Any  # 1 for least time, 0 for least ΔV


def node_drift_deg_day(mu: Any, radius: Any, j2: Any, altitude_km: Any, cos_inclination: Any) -> Any:
    """The secular J2 rate of a circular orbit's node, for numbers, arrays or symbols."""
    a = radius + altitude_km
    return -1.5 * j2 * (radius / a) ** 2 * (mu / a) ** 0.5 / a * cos_inclination * (SECONDS_PER_DAY / DEGREE)


def averaged_problem(variant: EdelbaumVariant) -> Problem:
    """The model's equations. `statement_of` puts a transfer's numbers in place of the ones here."""
    problem = Problem()
    altitude, inclination, _, mass = (
        problem.state(name) for name in ("altitude_km", "inclination_deg", "raan_gap_deg", "mass_kg")
    )
    throttle = problem.control("throttle", lower=0, upper=1)
    direction = problem.direction("direction", 3)
    p = EdelbaumParameters(*(problem.parameter(name, 0) for name in EdelbaumParameters._fields))
    air = [problem.parameter(f"air_{k}", 0) for k in range(AIR_COUNTS[variant.air])]

    a = p.radius + altitude
    speed = ca.sqrt(p.mu / a)
    sin_i, cos_i = ca.sin(inclination * DEGREE), ca.cos(inclination * DEGREE)
    acceleration = throttle * (p.thrust / mass)
    turn = acceleration / speed * (2 / math.pi / DEGREE)
    climb = 2 * acceleration * (a / speed) * direction[0]
    tilt = turn * direction[1]
    drift = node_drift_deg_day(p.mu, p.radius, p.j2, altitude, cos_i)
    if not variant.free_node:  # a free node is never steered, and this term has no value on the equator
        drift += turn * direction[2] / sin_i
    if variant.drag:
        area = problem.control("area_m2", lower=0, upper=1) if variant.sail else p.body_area
        air_speed = p.spin * a
        headwind = speed - air_speed * cos_i
        relative_speed = (headwind + ca.sqrt(headwind**2 + (air_speed * sin_i) ** 2)) / 2
        density = ca.exp(log_density_by(air, altitude, problem.t, sin_i**2 / 2))  # at the mean geodetic altitude
        decay = area * (density * p.drag_coefficient * relative_speed / mass * (1000 * SECONDS_PER_DAY))
        climb -= decay * (a * headwind / speed)
        tilt -= decay * (air_speed / speed * sin_i / (4 * DEGREE))

    problem.dynamics(
        altitude_km=climb, inclination_deg=tilt, raan_gap_deg=p.target_drift - drift, mass_kg=-throttle * p.mass_flow
    )
    problem.subject_to(altitude >= p.floor, name="floor")
    problem.minimize(running=p.time_weight + (1 - p.time_weight) * acceleration)
    return problem


@cache
def template(variant: EdelbaumVariant) -> Statement:
    return averaged_problem(variant).statement()


def variant_of(transfer: Transfer) -> EdelbaumVariant:
    return EdelbaumVariant(
        transfer.has_free_node, transfer.spacecraft.has_drag, transfer.spacecraft.has_sail, transfer.air.kind
    )


def parameters_of(transfer: Transfer) -> EdelbaumParameters:
    earth, craft, target = transfer.earth, transfer.spacecraft, target_orbit(transfer)
    gravity = earth.mu_km3_s2, earth.radius_km, earth.j2
    thrust = transfer.acceleration_km_s_day * craft.mass_kg
    drift = node_drift_deg_day(*gravity, target.altitude_km, math.cos(target.inclination_deg * DEGREE))
    return EdelbaumParameters(
        *gravity,
        spin=earth.spin_rad_s,
        thrust=thrust,
        mass_flow=thrust / transfer.exhaust_speed_km_s,
        drag_coefficient=craft.drag_coefficient,
        body_area=craft.area_m2,
        floor=-earth.radius_km if transfer.min_altitude_km is None else transfer.min_altitude_km,
        target_drift=drift if transfer.local_time_h is None else SUN_DEG_DAY,
        time_weight=float(transfer.duration_days is None),
    )


def statement_of(transfer: Transfer, raan_turns: int) -> Statement:
    """The transfer as an optimal-control problem, for one way round."""
    variant, craft = variant_of(transfer), transfer.spacecraft
    blank = template(variant)
    departure, target = transfer.departure, target_orbit(transfer)
    lower, upper = blank.lower.copy(), blank.upper.copy()
    if variant.sail:
        lower[AREA], upper[AREA] = craft.area_m2, craft.sail_area_m2
    inclinations = (-math.inf, math.inf) if variant.free_node else (0.0, 180.0)
    gap = transfer.raan_gap_deg + 360 * raan_turns
    return replace(
        blank,
        parameters=np.array([*parameters_of(transfer), *transfer.air_numbers], dtype=float),
        start=np.array([departure.altitude_km, departure.inclination_deg, gap, craft.mass_kg], dtype=float),
        end=np.array([target.altitude_km, target.inclination_deg, math.nan if variant.free_node else 0, math.nan]),
        duration=transfer.duration_days,
        lower=lower,
        upper=upper,
        domain=np.array(
            [
                (-0.9 * transfer.earth.radius_km, math.inf),
                inclinations,
                (-math.inf, math.inf),
                (LEAST_MASS_FRACTION * craft.mass_kg, math.inf),
            ]
        ),
    )
