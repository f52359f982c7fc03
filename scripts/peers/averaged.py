"""The averaged model typed by hand, in units of the first orbit's radius and of a typical flight time."""

import math
from dataclasses import dataclass
from typing import Any

import twinshot as ts
from ocp.astro.transfers.transfer import target_orbit


@dataclass(frozen=True)
class Scaled:
    """States: semi-major axis, inclination, node gap (radians), mass fraction."""

    transfer: ts.Transfer
    days: float  # the unit of time
    start: tuple[float, float, float, float]
    end: tuple[float, float, float]
    push: float  # acceleration times the unit of time, over the first orbit's speed
    flow: float
    drift: float  # of an equatorial orbit at the first radius
    target_drift: float
    radius_km: float
    speed_km_s: float

    def rates(self, x: Any, thrust: Any, throttle: Any, maths: Any) -> list[Any]:
        """`thrust` is the throttle times the unit direction."""
        a, i, m = x[0], x[1], x[3]
        push = self.push / m * maths.sqrt(a)
        node = 2 / math.pi * push * thrust[2] / maths.sin(i) + self.drift * a**-3.5 * maths.cos(i)
        return [
            2 * push * a * thrust[0],
            2 / math.pi * push * thrust[1],
            self.target_drift - node,
            -self.flow * throttle,
        ]


def scaled(transfer: ts.Transfer, days: float, turns: int = 0) -> Scaled:
    earth, first, last = transfer.earth, transfer.departure, target_orbit(transfer)
    radius = earth.radius_km + first.altitude_km
    speed = math.sqrt(earth.mu_km3_s2 / radius)
    gain = transfer.acceleration_km_s_day * days
    drift = -1.5 * earth.j2 * (earth.radius_km / radius) ** 2 * speed / radius * 86400 * days
    end = ((earth.radius_km + last.altitude_km) / radius, math.radians(last.inclination_deg), 0.0)
    start = (1.0, math.radians(first.inclination_deg), math.radians(transfer.raan_gap_deg + 360 * turns), 1.0)
    target_drift = drift * end[0] ** -3.5 * math.cos(end[1])
    return Scaled(
        transfer, days, start, end, gain / speed, gain / transfer.exhaust_speed_km_s, drift, target_drift, radius, speed
    )
