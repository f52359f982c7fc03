"""A transfer as a plain record, for compiled code and for arrays of millions."""

import math

import numpy as np

from formulations.machine_code.jit import compiled, is_given
from formulations.machine_code.record import Record
from ocp.astro import edelbaum
from ocp.astro.edelbaum import DEGREE
from ocp.astro.transfers.transfer import Transfer, target_orbit
from ocp.statement import Array


class LegRow(Record):
    """One transfer's numbers. The first are the model's `Parameters`, in their order."""

    mu: float
    radius: float
    j2: float
    spin: float
    thrust: float
    mass_flow: float
    drag_coefficient: float
    body_area: float
    floor: float
    target_drift: float
    time_weight: float
    sail_area: float
    mass: float
    from_altitude: float
    from_inclination: float
    to_altitude: float
    to_inclination: float
    gap: float  # the short way round; NaN for a free node
    turns: float  # NaN for the cheaper way
    duration: float  # NaN for least time
    most_days: float  # a least time beyond this is not worth finding


_node_drift = compiled(edelbaum.node_drift_deg_day)


def legs_of(transfer: Transfer, count: int = 1) -> Array:
    """An array of `count` copies of the transfer."""
    craft, departure, target = transfer.spacecraft, transfer.departure, target_orbit(transfer)
    row = (
        *edelbaum.parameters_of(transfer),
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
    return np.repeat(np.array([row], LegRow.dtype), count)


@compiled
def speed(leg: LegRow, altitude: float) -> float:
    return math.sqrt(leg.mu / (leg.radius + altitude))


@compiled
def drift(leg: LegRow, altitude: float, inclination: float) -> float:
    return _node_drift(leg.mu, leg.radius, leg.j2, altitude, math.cos(inclination * DEGREE))


@compiled
def burn_days(leg: LegRow, delta_v: float) -> float:
    """How long full thrust takes to give `delta_v`, from the initial mass."""
    loss = delta_v * leg.mass_flow / leg.thrust
    return delta_v * leg.mass / leg.thrust * (-math.expm1(-loss) / loss if loss > 1e-12 else 1.0)


@compiled
def burn_delta_v(leg: LegRow, days: float) -> float:
    """The ΔV of `days` at full thrust; infinite if that burns all the mass."""
    loss = days * leg.mass_flow / leg.mass
    if loss >= 1:
        return np.inf
    return days * leg.thrust / leg.mass * (-math.log1p(-loss) / loss if loss > 1e-12 else 1.0)


@compiled
def gap_of(leg: LegRow, turns: int) -> float:
    return leg.gap + 360 * turns if is_given(leg.gap) else 0.0
