"""Cases in the unaveraged dynamics: the papers' constants, and a few states of real objects."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ocp.astro.air.atmosphere import Atmosphere
from ocp.astro.lowering import Lowering
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import Earth
from ocp.astro.orbits.elements import Orbit
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import Transfer

# De Angelis 2025 does not state these; they are the ones with which his figures reproduce.
DE_ANGELIS_EARTH = Earth(mu_km3_s2=398600, radius_km=6371, j2=0, g0_m_s2=10)
TIME_UNIT_S = 805.457742
COPPOLA_EARTH = Earth(mu_km3_s2=398600.433, radius_km=6371.01)

# kg/m³ every 5 km from the ground up: the U.S. Standard Atmosphere 1976, as tabulated by PDAS.
_DENSITIES = """
1.2250e+00 7.3643e-01 4.1351e-01 1.9476e-01 8.8910e-02 4.0084e-02 1.8410e-02 8.4634e-03 3.9957e-03 1.9663e-03
1.0269e-03 5.6810e-04 3.0968e-04 1.6321e-04 8.2829e-05 3.9921e-05 1.8458e-05 8.2195e-06 3.4400e-06 1.3873e-06
5.6044e-07 2.3325e-07 9.6734e-08 4.2794e-08 2.2199e-08 1.2918e-08 8.1494e-09 5.4647e-09 3.8313e-09 2.7805e-09
2.0752e-09 1.5848e-09 1.2336e-09 9.7526e-10 7.8155e-10 6.3382e-10 5.1940e-10 4.2952e-10 3.5807e-10 3.0064e-10
2.5407e-10 2.1596e-10
"""
DECAY_TABLE_KM = {10: 197.194, 20: 194.099, 30: 190.629, 50: 182.042, 80: 158.206}  # De Angelis's table 2.1


def de_angelis_air() -> Atmosphere:
    densities = [float(word) for word in _DENSITIES.split()]
    return Atmosphere.from_table(5.0 * np.arange(len(densities)), densities, linear=True)


class LoweringCase(NamedTuple):
    name: str
    lowering: Lowering
    mass_ratio: float  # recomputed, like the switches
    switches: tuple[float, ...]  # in time units
    printed_mass_ratio: float


def lowering_cases() -> list[LoweringCase]:
    def lowering(area: float, time: float, end: str) -> Lowering:
        craft = Spacecraft(500, 0.025, 2000, area)
        return Lowering(craft, 500, 499.7, duration_s=time * TIME_UNIT_S, end=end, earth=DE_ANGELIS_EARTH)

    return [
        LoweringCase("no drag", lowering(0, 5.4, "circular"), 0.9999915299652, (2.103133, 3.296812), 0.9999915074),
        LoweringCase("drag", lowering(1, 5.399756, "circular"), 0.9999915466933, (2.098987, 3.30073), 0.9999915465),
        LoweringCase("radius only", lowering(1, 4.479334, "radius"), 0.9999955291411, (2.220282,), 0.9999955296),
    ]


def _ends(name: str, frame: str, rows: dict[str, str], drag_m2_kg: float, decay_km_day: float) -> Ephemeris:
    clocks = np.array([frames.clock_of(datetime.fromisoformat(f"{time}Z")) for time in rows])
    states = np.array([row.split() for row in rows.values()], dtype=float)
    return Ephemeris.of(name, frame, frames.instants(clocks), states, drag_m2_kg, decay_km_day)


def real_objects() -> dict[str, Ephemeris]:
    """Two states of each, some ten days apart, by their source. A TLE gives its decay and not its Cd·A/m."""
    station = {
        "2023-04-17T12:00:00": "-3466.874794 3800.561323 -4440.756071 -2.735798561 -6.344509958 -3.300499901",
        "2023-04-27T12:00:00": "-3438.293520 2584.189461 -5260.436059 -5.400532592 -5.350748972 0.898755390",
    }
    rocket = {
        "2025-07-31T04:55:48.503": "1942.813247 -6366.338963 0.002763 -0.960164828 -0.313865060 7.738671825",
        "2025-08-10T04:57:45.830": "3086.938809 -5937.922103 -0.001550 -0.849870267 -0.542309176 7.695068081",
    }
    return {
        "NASA JSC's predicted ephemeris": _ends("ISS", "EME2000", station, 2.35 * 1450.15 / 454160, np.nan),
        "Space-Track's TLEs, through SGP4": _ends("rocket body 64963", "TEME", rocket, np.nan, 0.3511),
    }


def gauss_replay_cases() -> Iterator[tuple[str, Transfer, tuple[float, float, float, float]]]:
    """A name, a transfer, and how far its open loop may miss in altitude, inclination, node and eccentricity."""
    tug, satellite = Spacecraft(150, 0.06, 1800), Spacecraft(2000, 0.35, 2000)
    low = Transfer(tug, Orbit(7050, 0.004, 86.4, 40, 100), Orbit(7180, 0.001, 86.9, 42, 250), epoch="2026-04-27")
    high = Transfer(satellite, Orbit(24505.9, 0.725, 7.05), Orbit(42164, 0, 0), epoch="2026-02-15")
    for name, transfer, days, limits in (
        ("LEO", low, 40, (3, 0.01, 0.05, 5e-4)),
        ("GTO", high, 190, (200, 0.05, 1, 3e-3)),
    ):
        for shadow, eclipse in (("", False), (", eclipses", True)):
            yield f"{name}, least time{shadow}", replace(transfer, eclipse=eclipse), limits
            yield f"{name} in {days} days{shadow}", replace(transfer, eclipse=eclipse, duration_days=days), limits
