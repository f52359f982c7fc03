"""The forces on a spacecraft besides the point mass's gravity and the thrust, as terms of a sum.

To add a force, write a `Term` here, and let its flag pass it to the propagator's `extra_terms`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ocp.astro.air.atmosphere import Atmosphere, smooth_density
from ocp.astro.air.smooth_air import PROFILE, profile_of
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.statement import Array

DATED_NUMBERS = PROFILE  # how many of the terms' numbers change with the date


class Term(Protocol):
    """One force. Equations are compiled once for equal terms, so a term must be hashable, as a frozen dataclass is."""

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        """The acceleration in km/s², in the equator of date, from symbols in km, s and kg.

        In a dated flight, `time` counts from 2000-01-01 00:00 UTC; otherwise from the start.
        """


@dataclass(frozen=True)
class Oblateness:
    """The Earth's second zonal harmonic, J2."""

    earth: Earth

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        earth, squared = self.earth, ca.sumsqr(position)
        polar = 5 * position[2] ** 2 / squared
        size = 1.5 * earth.j2 * earth.mu_km3_s2 * earth.radius_km**2 / (squared**2 * ca.sqrt(squared))
        return size * position * ca.vertcat(polar - 1, polar - 1, polar - 3)


@dataclass(frozen=True)
class Drag:
    """Drag in air that turns with the Earth. Each number may be a symbol."""

    radius_km: Any
    spin_rad_s: Any
    area_m2: Any  # times the drag coefficient
    density: Callable[[Any], Any]  # in kg/m³, of the altitude
    flattening_km: float = 0.0

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        squared = ca.sumsqr(position)
        altitude = ca.sqrt(squared) - self.radius_km + self.flattening_km * position[2] ** 2 / squared
        wind = velocity - self.spin_rad_s * ca.vertcat(-position[1], position[0], 0)
        return -(500 * self.density(altitude) * self.area_m2 / mass * ca.norm_2(wind) * wind)


def total_acceleration(terms: Iterable[Term], time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
    return sum((term(time, position, velocity, mass) for term in terms), ca.SX.zeros(3))


@dataclass(frozen=True)
class ForceModel:
    """The terms that act in a flight: J2, drag if there is an atmosphere, and any others."""

    earth: Earth
    atmosphere: Atmosphere | None = None
    extra_terms: tuple[Term, ...] = ()

    def terms(self, area_m2: ca.SX, dated: ca.SX) -> list[Term]:
        """The area is a symbol because a sail changes it in flight. `dated` stands for the numbers of `dated_rows`."""
        earth, air = self.earth, self.atmosphere
        terms: list[Term] = [Oblateness(earth)]
        if air:
            density = partial(smooth_density, ca.vertsplit(dated)) if air.weather else air.density
            terms.append(Drag(earth.radius_km, earth.spin_rad_s, area_m2, density, air.flattening_km))
        return [*terms, *self.extra_terms]

    def dated_rows(self, first_day: float, since_s: float, until_s: float) -> Array:
        """The numbers that change with the date. Each row is the time until which it holds, then the density profile.

        Times are seconds from `first_day`. Raises InputError if `since_s` is beyond the space weather.
        """
        if self.atmosphere is None or (weather := self.atmosphere.weather) is None:
            return np.array([[math.inf]])
        rows: list[list[float]] = []
        day = first_day + since_s / SECONDS_PER_DAY + 1e-9
        weather.refuse_if_beyond(day + 1e-6, "The flight goes on, and its next day")
        while not rows or (day < weather.end_day and rows[-1][0] < until_s):
            day, logs = weather.spell(day)
            rows.append([(day - first_day) * SECONDS_PER_DAY, *profile_of(logs)])
        return np.array(rows)
