"""Published transfers of many revolutions, all without J2.

Petropoulos's cases are as Varga and Sánchez Pérez (ESOC) state them. The masses were read from their figures, which
show the results of MIPELEC, T3D, and Ferrier and Epenoy. They give no year for the eclipses, so 2026 is taken.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ocp.astro.orbits.earth import Earth
from ocp.astro.orbits.elements import Orbit
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import Transfer

_PLOT = "Varga and Sánchez Pérez, from a plot"


class Published(NamedTuple):
    name: str
    transfer: Transfer
    quantity: str
    value: float
    tolerance: float
    source: str = _PLOT


def _transfer(craft: tuple[float, ...], first: Orbit, last: Orbit) -> Transfer:
    return Transfer(Spacecraft(*craft), first, last, earth=Earth(j2=0))


CASE_A = _transfer((300, 1, 3100), Orbit(7000, 0.01, 0.05), Orbit(42000, 0.01, 0.05, None, None))
CASE_B = _transfer((2000, 0.35, 2000), Orbit(24505.9, 0.725, 7.05), Orbit(42165, 0.001, 0.05, None, None))
CASE_E = _transfer((2000, 2, 2000), Orbit(24505.9, 0.725, 0.06), Orbit(26500, 0.7, 116, 180, 270))
_CAILLAU = _transfer(
    (1500, 0.1, 1994.8), Orbit(11625 / (1 - 0.75**2), 0.75, math.degrees(2 * math.atan(0.0612))), Orbit(42165, 0, 0)
)
_REALOOT = _transfer((200, 0.012, 1300), Orbit(6778.136, 0.001, 86.5), Orbit(7678.136, 0.0012, 87.9))
_B_IN_SHADOW = {"01-01": 141.93, "02-15": 145.81, "04-15": 139.06, "05-15": 140.60, "09-15": 138.65}

CASES = (
    Published("B, least time", CASE_B, "propellant_kg", 211.7, 0.3),
    *(
        Published(f"B in {days} days", replace(CASE_B, duration_days=days), "propellant_kg", mass, 0.5)
        for days, mass in ((150, 189.7), (190, 167.4), (250, 156.5))
    ),
    *(
        Published(
            f"B from {day}",
            replace(CASE_B, eclipse=True, epoch=f"2026-{day}"),
            "duration_days",
            days,
            0.006 * days,
            "Varga and Sánchez Pérez, the better of two",
        )
        for day, days in _B_IN_SHADOW.items()
    ),
    Published("A, least time", CASE_A, "propellant_kg", 41.0, 0.1),
    Published("A in 30 days", replace(CASE_A, duration_days=30), "propellant_kg", 38.6, 0.1),
    Published("A in 100 days", replace(CASE_A, duration_days=100), "propellant_kg", 35.4, 0.1),
    Published("E, least time", CASE_E, "propellant_kg", 522, 3),
    Published("Caillau", _CAILLAU, "duration_days", 850 / 0.1 / 24, 1.0, "Caillau and Haberkorn: about 850 N·h"),
    Published("REALOOT", _REALOOT, "duration_days", 100.497, 0.01, "REALOOT's example"),
)
