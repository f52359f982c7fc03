"""Seeded random transfers over the whole LEO envelope, shared by the benchmarks."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

import twinshot as ts
from ocp.astro.air.atmosphere import STANDARD
from ocp.astro.orbits.elements import geostationary_km

_FLOOR_DRAG = 0.02  # m/s² for each m²/kg at 200 km, rounded up


def random_transfers(
    count: int, seed: int, drag: bool = False, air: ts.Atmosphere = STANDARD
) -> Iterator[tuple[ts.Transfer, float | None]]:
    """Least-time transfers, every other one with a factor by which to stretch its least duration.

    250-2000 km, any inclination with up to 5° of change, any node gap, 2e-5 to 2e-3 m/s², 800-4000 s.
    With drag: 0.0005-0.01 m²/kg with the sail closed, but no more than the thrust can hold on the floor, and 10-200
    times that with it open.
    """
    random = np.random.default_rng(seed)
    floor_drag = _FLOOR_DRAG * max(float(air.density(200.0) / STANDARD.density(200.0)), 1)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    for index in range(count):
        mass, inclination = log_uniform(10, 1500), random.uniform(0, 180)
        acceleration = log_uniform(2e-5, 2e-3)
        most = min(1e-2, acceleration / floor_drag)
        area = mass * log_uniform(min(5e-4, most), most) if drag else 0.0
        sail = area * log_uniform(10, 200) if drag else None
        craft = ts.Spacecraft(mass, mass * acceleration, random.uniform(800, 4000), area, sail)
        other = 180 - abs(180 - abs(inclination + random.uniform(-5, 5)))  # reflected at the equator
        departure = ts.CircularOrbit(random.uniform(250, 2000), inclination, 0)
        target = ts.CircularOrbit(random.uniform(250, 2000), other, random.uniform(-180, 180))
        stretch = 1 + log_uniform(1e-3, 4) if index % 4 == 1 else random.uniform(1.001, 5)
        yield ts.Transfer(craft, departure, target, atmosphere=air), stretch if index % 2 else None


def _dated(random: np.random.Generator) -> dict[str, Any]:
    return {"eclipse": bool(random.random() < 0.5), "epoch": datetime(2026, 1, 1) + timedelta(random.uniform(0, 1461))}


def random_gauss_transfers(count: int, seed: int) -> Iterator[tuple[ts.Transfer, float | None]]:
    """The same envelope, kept to flights of up to three years by Edelbaum's estimate at the usable thrust.

    Each end is circular one time in five, and otherwise has an eccentricity of up to 0.05 and a perigee over 220 km.
    Half have eclipses, 15 % a duty cycle of 0.2 to 0.9, and 15 % drag of up to half the thrust on the floor.
    """
    random = np.random.default_rng(seed)

    def eccentric(orbit: Any, turn: float) -> ts.Orbit:
        a = ts.Earth().radius_km + orbit.altitude_km
        e = (random.random() < 0.8) * random.uniform(0, min(0.05, (orbit.altitude_km - 220) / a))
        return ts.Orbit(a, e, orbit.inclination_deg, (orbit.raan_deg + turn) % 360, random.uniform(0, 360))

    def endless() -> Iterator[tuple[ts.Transfer, float | None]]:
        for circular, stretch in random_transfers(10**9, seed):
            craft, kind, turn = circular.spacecraft, random.random(), random.uniform(0, 360)
            if kind < 0.15:
                craft = replace(craft, duty_cycle=random.uniform(0.2, 0.9))
            elif kind < 0.3:
                most = min(1e-2 * craft.mass_kg, craft.thrust_n / (2 * _FLOOR_DRAG))
                craft = replace(craft, area_m2=random.uniform(0.1, 1) * most)
            transfer = ts.Transfer(
                craft, eccentric(circular.departure, turn), eccentric(circular.target, turn), **_dated(random)
            )
            usable = replace(
                circular.spacecraft, thrust_n=craft.thrust_n * min(craft.duty_cycle, 1 - 0.3 * transfer.eclipse)
            )
            with contextlib.suppress(ts.SolveError):
                if (
                    ts.solve(replace(circular, spacecraft=usable), "arc-impulse-mass").duration_days * (stretch or 1)
                    < 1096
                ):
                    yield transfer, stretch

    return itertools.islice(endless(), count)


def random_everyday_transfers(count: int, seed: int) -> Iterator[tuple[ts.Transfer, float | None]]:
    """Small satellites' manoeuvres: 2 to 120 km up or down from 450-900 km, at 3e-5 to 4e-4 m/s².

    Three targets in five are frozen orbits, and one in four needs up to 0.1° of inclination. The node is free but for
    one in five. Half have eclipses, a third a duty cycle of 0.2 to 0.9, and three in four 1.1 to 8 times the
    least time.
    """
    random = np.random.default_rng([seed, 1])

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def apse(frozen_share: float) -> tuple[float, float]:
        if (kind := random.random()) < frozen_share:
            return random.uniform(0.0009, 0.0013), 90.0
        return (kind < 0.85) * random.uniform(0, 0.002), random.uniform(0, 360)

    for index in range(count):
        mass, duty_cycle = log_uniform(10, 500), random.uniform(0.2, 0.9) if random.random() < 1 / 3 else 1.0
        craft = ts.Spacecraft(mass, mass * log_uniform(3e-5, 4e-4), random.uniform(800, 2500), duty_cycle=duty_cycle)
        a, change = ts.Earth().radius_km + random.uniform(450, 900), random.choice([-1, 1]) * log_uniform(2, 120)
        inclination = random.choice([random.uniform(97, 99), 53.0, random.uniform(20, 90)])
        tilt, node = (random.random() < 0.25) * random.uniform(-0.1, 0.1), random.uniform(0, 360)
        last_node = node + random.uniform(-0.2, 0.2) if random.random() < 0.2 else None
        (first_e, first_argp), (last_e, last_argp) = apse(0.3), apse(0.6)
        departure = ts.Orbit(a, first_e, inclination, node, first_argp)
        target = ts.Orbit(a + change, last_e, inclination + tilt, last_node, last_argp)
        yield ts.Transfer(craft, departure, target, **_dated(random)), log_uniform(1.1, 8) if index % 4 else None


def random_orbit_raisings(count: int, seed: int) -> Iterator[tuple[ts.Transfer, float | None]]:
    """To the geostationary orbit, from perigees of 250-1000 km, apogees of 20,000-60,000 km and up to 30°.

    The perigee is within 10° of a node; 1e-4 to 5e-4 m/s², 1500-3000 s; every other one in 1.05 to 2 times its least.
    """
    random = np.random.default_rng(seed)
    for index in range(count):
        low, high = (ts.Earth().radius_km + random.uniform(*limits) for limits in ((250, 1000), (20_000, 60_000)))
        angles = random.uniform(0, 30), random.uniform(0, 360), 180 * random.integers(2) + random.uniform(-10, 10)
        craft = ts.Spacecraft(2000, 2000 * random.uniform(1e-4, 5e-4), random.uniform(1500, 3000))
        orbits = ts.Orbit((low + high) / 2, (high - low) / (high + low), *angles), ts.Orbit(42164, 0, 0)
        yield ts.Transfer(craft, *orbits, **_dated(random)), random.uniform(1.05, 2) if index % 2 else None


def random_rendezvous(count: int, seed: int) -> Iterator[tuple[ts.Transfer, float | None]]:
    """Rendezvous with a random phase, of which two in three have 1.1 to 6 times their least time.

    Of every ten, four are between neighbours in a cloud of debris and two are everyday manoeuvres. One each spreads a
    constellation along its plane, moves along the geostationary ring,
    reaches it from a transfer orbit, and crosses LEO.
    """
    random = np.random.default_rng([seed, 2])
    everyday, raisings = random_everyday_transfers(count, seed), random_orbit_raisings(count, seed)
    far, geo = random_gauss_transfers(count, seed), ts.Orbit(geostationary_km(ts.Earth()), 0, 0)

    def placed(orbit: Any) -> ts.Orbit:
        return replace(orbit, true_anomaly_deg=random.uniform(0, 360))

    def debris() -> ts.Transfer:
        a, inclination, node = random.uniform(6900, 7400), random.uniform(30, 110), random.uniform(0, 360)
        first, last = (
            ts.Orbit(
                a + random.uniform(-80, 80),
                random.uniform(0, 0.008),
                inclination + random.uniform(-0.15, 0.15),
                node + random.uniform(-1.5, 1.5),
                random.uniform(0, 360),
            )
            for _ in range(2)
        )
        mass, duty_cycle = random.uniform(100, 1000), random.uniform(0.3, 0.9) if random.random() < 0.2 else 1.0
        area = mass * random.uniform(0.002, 0.02) * (random.random() < 0.2)
        craft = ts.Spacecraft(mass, mass * random.uniform(1e-4, 6e-4), 1800, area, duty_cycle=duty_cycle)
        return ts.Transfer(craft, first, last, **_dated(random))

    for index in range(count):
        kind = index % 10
        if kind in (7, 8):
            transfer = next(raisings)[0]
            transfer = replace(transfer, departure=geo if kind == 7 else transfer.departure, target=geo)
            transfer = replace(transfer, departure=placed(transfer.departure), longitude_deg=random.uniform(-180, 180))
        else:
            transfer = debris() if kind < 4 else next(far if kind == 9 else everyday)[0]
            target = replace(transfer.departure, raan_deg=None) if kind == 6 else transfer.target
            transfer = replace(transfer, departure=placed(transfer.departure), target=placed(target), rendezvous=True)
        stretch = math.exp(random.uniform(math.log(1.1), math.log(2 if kind > 7 else 6)))
        yield transfer, stretch if index % 3 else None


def random_limited_transfers(count: int, seed: int) -> Iterator[tuple[ts.Transfer, float | None]]:
    """In turn: a band of 4 to 30 km kept against drag; a node gap closed under a ceiling; and two disposals."""
    random = np.random.default_rng([seed, 3])
    for index in range(count):
        mass, inclination, kind = random.uniform(50, 500), random.uniform(0, 110), index % 4
        area = mass * random.uniform(0.003, 0.015) * (kind == 0 or random.random() < 0.3)
        craft = ts.Spacecraft(mass, mass * random.uniform(1e-4, 5e-4), 1500, area)
        height, stretch = random.uniform(*(380, 500) if kind == 0 else (600, 1100)), random.uniform(1.1, 3)
        first, dated = ts.CircularOrbit(height, inclination, 0), _dated(random)
        if kind == 0:
            half, days = random.uniform(2, 15), random.uniform(20, 90)
            band: dict[str, Any] = {
                "min_altitude_km": height - half,
                "max_altitude_km": height + half,
                "duration_days": days,
            }
            yield ts.Transfer(craft, first, replace(first, raan_deg=None), **band, **dated), None
        elif kind == 1:
            last = ts.CircularOrbit(height + random.uniform(-100, 100), inclination, random.uniform(-15, 15))
            ceiling = max(height, last.altitude_km) + random.uniform(10, 100)
            yield ts.Transfer(craft, first, last, max_altitude_km=ceiling, **dated), stretch if index % 8 > 3 else None
        else:
            perigee = ts.Disposal(random.uniform(200, 400))
            yield ts.Transfer(craft, first, perigee, **dated), stretch if kind == 3 else None
