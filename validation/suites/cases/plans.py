"""Three jobs of a flight-dynamics engineer. The scenarios `examples/plan-*.toml` state the same ones."""

from typing import NamedTuple

from ocp.astro.burn_rules import BurnRules
from ocp.astro.orbits.elements import Orbit
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import CircularOrbit, Transfer


class PlanCase(NamedTuple):
    name: str
    transfer: Transfer
    rules: BurnRules


def small_satellite(name: str, local_time_h: float, area_m2: float, days: float = 30) -> PlanCase:
    """From 500 km at 10:30 to 600 km, with at most 40 minutes of thrust in any 95."""
    transfer = Transfer(
        Spacecraft(100, 0.0151, 1300, area_m2, duty_cycle=0.421),
        CircularOrbit(500, "sso", 12.5),  # type: ignore[arg-type]
        CircularOrbit(600, "sso"),  # type: ignore[arg-type]
        local_time_h=local_time_h,
        duration_days=days,
        eclipse=True,
        epoch="2026-04-27",
    )
    return PlanCase(name, transfer, BurnRules(min_burn_s=600, max_burn_s=2400, duty_window_s=5700))


def tug() -> PlanCase:
    """The mean elements of Iridium 33's fragments 33773 and 33886, from CelesTrak's element sets of that day."""
    transfer = Transfer(
        Spacecraft(150, 0.06, 1800),
        Orbit(7121.796, 0.001330, 86.4050, 3.1842, 68.6027, 52.7796),
        Orbit(7146.112, 0.001460, 86.3875, 10.2067, 155.0834, 317.3574),
        rendezvous=True,
        duration_days=30,
        epoch="2026-04-27T04:43:46",
    )
    return PlanCase("Iridium 33773 to 33886", transfer, BurnRules(max_turn_rate_deg_s=0.5))


def geostationary() -> PlanCase:
    """From 295 × 60,000 km."""
    transfer = Transfer(
        Spacecraft(2000, 0.35, 2000),
        Orbit(36525.637, 0.8173, 22.5, 0, 180, 0),
        CircularOrbit.geostationary(),
        longitude_deg=19.2,
        eclipse=True,
        epoch="2026-04-27",
    )
    return PlanCase("to 19.2° E", transfer, BurnRules())


def plan_cases() -> list[PlanCase]:
    return [
        small_satellite("to 10:24", 10.4, 0.0),
        small_satellite("to 10:24, with drag", 10.4, 1.0),
        small_satellite("to 10:36, in 40 days", 10.6, 0.0, 40),
        tug(),
        geostationary(),
    ]
