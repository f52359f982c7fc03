"""The least that a transfer can last, and the limit beyond which none is solved."""

import math

import numpy as np

from ocp.astro.gauss.equations import secular_rates
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.transfers.transfer import TerminalOrbit, Transfer
from ocp.errors import InputError

MOST_YEARS = 100
_YEAR_DAYS = 365.25
MOST_DAYS = MOST_YEARS * _YEAR_DAYS


def refuse_too_many_days(days: float | None) -> None:
    if days is not None and days > MOST_DAYS:
        raise InputError(
            f"The duration of {days:g} days is over the limit of {MOST_DAYS:,.0f}, which is {MOST_YEARS} years. "
            "It is in days."
        )


def refuse_a_long_flight(transfer: Transfer) -> None:
    """Raise InputError if the flight is over the limit. Call it before making a mesh, which grows with the flight."""
    refuse_too_many_days(transfer.duration_days)
    if (days := least_days(transfer)) > MOST_DAYS:
        craft = transfer.spacecraft
        duty = f" at a duty cycle of {craft.duty_cycle:g}" * (craft.duty_cycle < 1)
        raise InputError(
            f"With a thrust of {craft.thrust_n:g} N on {craft.mass_kg:g} kg{duty}, the flight would last "
            f"{days / _YEAR_DAYS:.3g} years or more, and the limit is {MOST_YEARS}. Check those numbers: the thrust is "
            "in newtons."
        )


def least_days(transfer: Transfer) -> float:
    """A rough figure, on the low side: each element is changed as if it were the only one, and drag helps if it can."""
    craft, earth = transfer.spacecraft, transfer.earth
    first, last = transfer.ends
    speeds = [math.sqrt(earth.mu_km3_s2 / end.semi_major_axis_km) for end in (first, last)]
    slowest = min(
        speed * math.sqrt((1 - end.eccentricity) / (1 + end.eccentricity))
        for speed, end in zip(speeds, (first, last), strict=True)
    )
    push = transfer.acceleration_km_s_day * craft.duty_cycle

    def days_for(delta_v: float, drag: float = 0.0) -> float:
        exhaust = transfer.exhaust_speed_km_s
        return (delta_v if math.isinf(exhaust) else -exhaust * math.expm1(-delta_v / exhaust)) / (push + drag + 1e-300)

    drag = _drag_km_s_day(transfer, first)
    tilt = math.radians(min(abs(last.inclination_deg - first.inclination_deg), 45))
    days = max(
        days_for(abs(speeds[1] - speeds[0]), drag * (speeds[1] > speeds[0])),
        days_for(min(speeds) * abs(last.eccentricity - first.eccentricity) / 2, drag),
        days_for(slowest * tilt),
    )
    # A node gap closes by the orbits' own drift, by the drift that a change of speed adds, and by steering.
    turns = transfer.raan_turns or 0
    if (gap := abs(math.radians(transfer.raan_gap_deg + 360 * turns))) == 0:
        return days
    gravity = earth.mu_km3_s2, earth.radius_km, earth.j2
    drifts = [
        secular_rates(*gravity, end.p_km, end.eccentricity**2, math.cos(math.radians(end.inclination_deg)))[0]
        for end in (first, last)
    ]
    fastest = max(abs(secular_rates(*gravity, end.p_km, end.eccentricity**2, 1.0)[0]) for end in (first, last))
    sine = min(math.sin(math.radians(end.inclination_deg)) for end in (first, last)) + 1e-9
    rate, growth = abs(drifts[1] - drifts[0]) + push / (slowest * sine), 7 * fastest * (push + drag) / slowest
    return max(days, 2 * gap / (rate + math.sqrt(rate**2 + 2 * growth * gap) + 1e-300))


def _drag_km_s_day(transfer: Transfer, end: TerminalOrbit) -> float:
    """At the perigee, with any sail open, and in air ten times as dense, as it is lower down or in a storm."""
    craft, air, earth = transfer.spacecraft, transfer.air, transfer.earth
    density = 10 * float(air.densities(np.array(end.perigee_km - earth.radius_km), air.day_of(transfer.epoch)))
    area = craft.drag_coefficient * (craft.sail_area_m2 or craft.area_m2)
    return 500 * SECONDS_PER_DAY * density * area / craft.mass_kg * earth.mu_km3_s2 / end.perigee_km
