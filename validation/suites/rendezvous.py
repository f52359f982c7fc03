"""The suite for transfers that match the phase."""

import math
from collections.abc import Iterator

from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import Orbit
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import Transfer
from validation.missions.api import cross_check
from validation.suites.cases.transfers import rendezvous_cases
from validation.suites.rows import Row, Rows, agreement, attempt, figure, solution_by

_CRAFT = Spacecraft(150, 0.06, math.inf)
_PHASINGS = ((7000, 90, 20), (7000, -120, 4), (7000, 60, None), (42164, 40, 30))  # km, degrees to gain, days


def phasing(a_km: float, angle_deg: float, days: float | None) -> tuple[Transfer, float]:
    """A move along a circular orbit without J2, and its least ΔV or time in closed form.

    Two tangential burns of t each, in a flight of T, gain an angle of 3 f t (T - t) / a, to first order.
    """
    orbits = Orbit(a_km, 0, 50), Orbit(a_km, 0, 50, true_anomaly_deg=angle_deg)
    transfer = Transfer(_CRAFT, *orbits, duration_days=days, earth=Earth(j2=0), rendezvous=True)
    push = transfer.acceleration_km_s_day
    product = math.radians(abs(angle_deg)) * a_km / (3 * push * SECONDS_PER_DAY)
    return transfer, push * (days - math.sqrt(days**2 - 4 * product)) if days else 2 * math.sqrt(product)


def rendezvous() -> Iterator[Rows]:
    for number, (transfer, row) in enumerate(rendezvous_cases(), 1):
        reference = row["delta_v_km_s"] if row["fixed_days"] else row["days"]
        yield _rendezvous(f"row {number}", transfer, reference, 0.015, "recomputed")
    for a_km, angle_deg, days in _PHASINGS:
        yield _rendezvous(f"{angle_deg}° at {a_km} km", *phasing(a_km, angle_deg, days), 0.005, "closed form")


def _rendezvous(case: str, transfer: Transfer, reference: float, share: float, source: str) -> Rows:
    check, quantity = attempt(cross_check, transfer), "delta_v_km_s" if transfer.duration_days else "duration_days"
    computed = figure(solution_by(check, "indirect"), quantity)
    # The recomputed answers have a coarse mesh, on which a brief burn costs more.
    is_ceiling = source == "recomputed"
    yield Row(case, "indirect", quantity, reference, computed, share * reference, source, is_ceiling=is_ceiling)
    yield agreement(case, check)
