"""Seeded random transfers over the whole LEO envelope, shared by the benchmarks."""

import math
from collections.abc import Iterator

import numpy as np

import twinshot as ts

_FLOOR_DRAG = 0.02  # m/s² for each m²/kg at 200 km, rounded up


def random_transfers(count: int, seed: int, drag: bool = False) -> Iterator[tuple[ts.Transfer, float | None]]:
    """Least-time transfers, every other one with a factor by which to stretch its least duration.

    250-2000 km, any inclination with up to 5° of change, any node gap, 2e-5 to 2e-3 m/s², 800-4000 s.
    With drag: 0.0005-0.01 m²/kg with the sail closed, but no more than the thrust can hold on the floor, and 10-200
    times that with it open.
    """
    random = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    for index in range(count):
        mass, inclination = log_uniform(10, 1500), random.uniform(0, 180)
        acceleration = log_uniform(2e-5, 2e-3)
        area = mass * log_uniform(5e-4, min(1e-2, acceleration / _FLOOR_DRAG)) if drag else 0.0
        sail = area * log_uniform(10, 200) if drag else None
        craft = ts.Spacecraft(mass, mass * acceleration, random.uniform(800, 4000), area, sail)
        other = 180 - abs(180 - abs(inclination + random.uniform(-5, 5)))  # reflected at the equator
        departure = ts.CircularOrbit(random.uniform(250, 2000), inclination, 0)
        target = ts.CircularOrbit(random.uniform(250, 2000), other, random.uniform(-180, 180))
        stretch = 1 + log_uniform(1e-3, 4) if index % 4 == 1 else random.uniform(1.001, 5)
        yield ts.Transfer(craft, departure, target), stretch if index % 2 else None
