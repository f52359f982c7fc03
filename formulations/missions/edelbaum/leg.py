"""A transfer as a plain record, for compiled code and for arrays of millions."""

import math
from typing import Any

import numpy as np

from formulations.machine_code.jit import compiled
from ocp.astro import averaged
from ocp.astro.averaged import DEGREE, Parameters
from ocp.astro.transfer import Transfer

_OWN_FIELDS = (
    "sail_area",
    "mass",
    "from_altitude",
    "from_inclination",
    "to_altitude",
    "to_inclination",
    "gap",  # the short way round; NaN for a free node
    "turns",  # NaN for the cheaper way
    "duration",  # NaN for least time
    "most_days",  # a least time beyond this is not worth finding
)
LEG = np.dtype([(name, "f8") for name in (*Parameters._fields, *_OWN_FIELDS)], align=True)

_node_drift = compiled(averaged.node_drift_deg_day)


def legs_of(transfer: Transfer, count: int = 1) -> Any:
    """An array of `count` copies of the transfer."""
    craft, departure, target = transfer.spacecraft, transfer.departure, transfer.target
    row = (
        *averaged.parameters_of(transfer),
        craft.sail_area_m2 if craft.has_sail else craft.area_m2,
        craft.mass_kg,
        departure.altitude_km,
        departure.inclination_deg,
        target.altitude_km,
        target.inclination_deg,
        math.nan if transfer.has_free_node else transfer.raan_gap_deg,
        math.nan if transfer.raan_turns is None else transfer.raan_turns,
        transfer.duration_days or math.nan,
        math.inf,
    )
    return np.repeat(np.array([row], LEG), count)


@compiled
def speed(leg: Any, altitude: float) -> float:
    return math.sqrt(leg.mu / (leg.radius + altitude))


@compiled
def drift(leg: Any, altitude: float, inclination: float) -> float:
    return _node_drift(leg.mu, leg.radius, leg.j2, altitude, math.cos(inclination * DEGREE))


@compiled
def burn_days(leg: Any, delta_v: float) -> float:
    """How long full thrust takes to give `delta_v`, from the initial mass."""
    loss = delta_v * leg.mass_flow / leg.thrust
    return delta_v * leg.mass / leg.thrust * (-math.expm1(-loss) / loss if loss > 1e-12 else 1.0)


@compiled
def burn_delta_v(leg: Any, days: float) -> float:
    """The ΔV of `days` at full thrust; infinite if that burns all the mass."""
    loss = days * leg.mass_flow / leg.mass
    if loss >= 1:
        return np.inf
    return days * leg.thrust / leg.mass * (-math.log1p(-loss) / loss if loss > 1e-12 else 1.0)


@compiled
def gap_of(leg: Any, turns: int) -> float:
    return leg.gap + 360 * turns if leg.gap == leg.gap else 0.0
