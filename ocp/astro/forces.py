"""The forces on a spacecraft besides the point mass's gravity and the thrust, as terms of a sum.

To add a force, write a `Term` here, give `Forces` a field for it, and list it in `terms_of` and `names_of`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ocp.astro.air.atmosphere import Atmosphere, smooth_density
from ocp.astro.air.smooth_air import PROFILE, profile_of
from ocp.astro.orbits import geopotential
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import AU_KM
from ocp.astro.orbits.penumbra import step_to_penumbra, sunlit_share
from ocp.astro.orbits.sky import SKY_NUMBERS, SPAN_S, Sky, sky_fit
from ocp.errors import InputError, checked_number
from ocp.statement import Array

DATED_NUMBERS = PROFILE + SKY_NUMBERS  # how many of the terms' numbers change with the date
SUN_MU_KM3_S2, MOON_MU_KM3_S2 = 132712440041.279, 4902.800118  # of DE440
_LIGHT_KM_S = 299792.458
_SUNLIGHT_N_M2 = 1367 / (1000 * _LIGHT_KM_S)  # at 1 au: the customary value, to which reflectivities are fitted
_LOVE_NUMBER = 0.30  # k2


class Term(Protocol):
    """One force. Equations are compiled once for equal `extra_terms`, so those must be hashable."""

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        """The acceleration in km/s², in the flight's frame, from symbols in km, s and kg.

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


@dataclass(frozen=True)
class EarthFixed:
    """A force that depends on the position alone, and turns with the Earth."""

    term: Term
    to_earth: ca.SX

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        return self.to_earth.T @ self.term(time, self.to_earth @ position, self.to_earth @ velocity, mass)


@dataclass(frozen=True)
class Geopotential:
    """EGM2008 along Earth-fixed axes, J2 included, less the point mass of `EARTH`."""

    degree: int

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        central = (EARTH.mu_km3_s2 - geopotential.MU_KM3_S2) * _inverse_square(position)
        return central + geopotential.harmonics_acceleration(position, self.degree)


@dataclass(frozen=True)
class Relativity:
    """Schwarzschild's correction to the point mass (IERS Conventions 2010, equation 10.12)."""

    mu_km3_s2: float

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        mu, distance = self.mu_km3_s2, ca.norm_2(position)
        push = (4 * mu / distance - ca.sumsqr(velocity)) * position + 4 * ca.dot(position, velocity) * velocity
        return mu / (_LIGHT_KM_S**2 * distance**3) * push


@dataclass(frozen=True)
class ThirdBody:
    """A body's pull on the spacecraft, less its pull on the Earth."""

    mu_km3_s2: float
    place: ca.SX

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        return self.mu_km3_s2 * (_inverse_square(self.place - position) - _inverse_square(self.place))


@dataclass(frozen=True)
class SolidTide:
    """The pull of the bulge that a body raises on an elastic Earth. It includes the permanent tide."""

    mu_km3_s2: float
    place: ca.SX

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        distance, far = ca.norm_2(position), ca.norm_2(self.place)
        up, toward = position / distance, self.place / far
        size = 1.5 * _LOVE_NUMBER * self.mu_km3_s2 * geopotential.RADIUS_KM**5 / (far**3 * distance**4)
        return size * ((1 - 5 * ca.dot(up, toward) ** 2) * up + 2 * ca.dot(up, toward) * toward)


@dataclass(frozen=True)
class RadiationPressure:
    """Sunlight's pressure on a sphere, with the Earth's conical shadow."""

    radius_km: float
    area_m2: Any  # times the reflectivity
    sun: ca.SX

    def __call__(self, time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
        size = _SUNLIGHT_N_M2 * AU_KM**2 * self.area_m2 / (1000 * mass)
        return size * sunlit_share(position, self.sun, self.radius_km) * _inverse_square(position - self.sun)


def _inverse_square(vector: ca.SX) -> ca.SX:
    squared = ca.sumsqr(vector)
    return vector * (1 / (squared * ca.sqrt(squared)))


def total_acceleration(terms: Iterable[Term], time: Any, position: ca.SX, velocity: ca.SX, mass: Any) -> ca.SX:
    return sum((term(time, position, velocity, mass) for term in terms), ca.SX.zeros(3))


def longest_step(terms: Iterable[Term], position: ca.SX, velocity: ca.SX) -> Any:
    """In seconds. An integrator's estimate of its error misses a force that is switched within a step."""
    for term in terms:
        if isinstance(term, RadiationPressure):
            return step_to_penumbra(position, velocity, term.sun, term.radius_km)
    return math.inf


@dataclass(frozen=True, kw_only=True)
class Forces:
    """The real forces on a spacecraft, besides its thrust and any drag. A flight in them needs a date.

    Parameters
    ----------
    gravity_degree
        The degree and order of the gravity field EGM2008, from 0 to 70. It brings relativity's correction with it.
        None leaves the point mass and the J2 of the flight's own `Earth`, about the true pole.
    sun_moon
        Whether the Sun and the Moon pull. With EGM2008, so do the tides that they raise in the solid Earth.
    reflectivity
        The coefficient of sunlight's pressure on the spacecraft's area: 1 for a black body, and 2 for a mirror
        that faces the Sun. None leaves that pressure out.

    Raises
    ------
    InputError
        If a value is out of its range.
    """

    gravity_degree: int | None = 20
    sun_moon: bool = True
    reflectivity: float | None = None

    def __post_init__(self) -> None:
        if self.gravity_degree is not None:
            degree = checked_number("The gravity's degree", self.gravity_degree, within=(0, geopotential.MOST_DEGREE))
            if not degree.is_integer():
                raise InputError(f"The gravity's degree must be a whole number, such as 20; got {degree:g}.")
            object.__setattr__(self, "gravity_degree", int(degree))
        if not isinstance(self.sun_moon, bool):
            raise InputError(f"sun_moon must be True or False; got {self.sun_moon!r}.")
        if self.reflectivity is not None:
            reflectivity = checked_number("The reflectivity", self.reflectivity, above=0, within=(0, 5))
            object.__setattr__(self, "reflectivity", reflectivity)


def terms_of(forces: Forces, earth: Earth, sky: Sky, reflecting_m2: Any) -> list[Term]:
    """`reflecting_m2` is the area times the reflectivity."""
    degree = forces.gravity_degree
    terms: list[Term] = [EarthFixed(Oblateness(earth) if degree is None else Geopotential(degree), sky.to_earth)]
    if degree is not None:
        terms.append(Relativity(earth.mu_km3_s2))
    for body in ((SUN_MU_KM3_S2, sky.sun), (MOON_MU_KM3_S2, sky.moon)) if forces.sun_moon else ():
        terms += [ThirdBody(*body), SolidTide(*body)] if (degree or 0) >= 2 else [ThirdBody(*body)]
    if forces.reflectivity:
        terms.append(RadiationPressure(earth.radius_km, reflecting_m2, sky.sun))
    return terms


def names_of(forces: Forces) -> list[str]:
    """What a report calls the forces that are on."""
    names = [f"EGM2008 to degree {forces.gravity_degree}"] * (forces.gravity_degree is not None)
    return (
        names
        + ["the Sun and the Moon"] * forces.sun_moon
        + [f"sunlight (Cr {forces.reflectivity})"] * bool(forces.reflectivity)
    )


def check_forces(forces: Forces, earth: Earth, is_dated: bool, has_area: bool) -> None:
    """Raise InputError if a flight lacks what these forces need, or contradicts them."""
    if not isinstance(forces, Forces):
        raise InputError(f"forces must be a Forces, such as Forces(gravity_degree=20); got {forces!r}.")
    if not is_dated:
        raise InputError(
            "The gravity field, the Sun and the Moon move with the date. Give an epoch, such as 2026-04-27."
        )
    if forces.reflectivity and not has_area:
        raise InputError("Sunlight's pressure needs the spacecraft's area. Give one, or leave the reflectivity out.")
    for name in ("mu_km3_s2", "radius_km", "j2", "spin_rad_s") if forces.gravity_degree is not None else ():
        if getattr(earth, name) != getattr(EARTH, name):
            raise InputError(
                f"EGM2008 has constants of its own, which the Earth's {name} = {getattr(earth, name)!r} contradicts. "
                "Leave that at its default, or fly without a degree of gravity."
            )


@dataclass(frozen=True)
class ForceModel:
    """The terms that act in a flight: J2 or else the real forces, drag if there is an atmosphere, and any others."""

    earth: Earth
    atmosphere: Atmosphere | None = None
    extra_terms: tuple[Term, ...] = ()
    forces: Forces | None = None

    @property
    def generic(self) -> "ForceModel":
        """The model without the numbers that its equations take as parameters, so that equal ones compile once."""
        if self.forces is None or self.forces.reflectivity is None:
            return self
        return replace(self, forces=replace(self.forces, reflectivity=1.0))

    def terms(self, time: ca.SX, area_m2: ca.SX, reflecting_m2: ca.SX, dated: ca.SX) -> list[Term]:
        """The area is a symbol because a sail changes it in flight. `dated` stands for the numbers of `dated_rows`."""
        earth, air = self.earth, self.atmosphere
        terms: list[Term] = [Oblateness(earth)]
        if self.forces:
            terms = terms_of(self.forces, earth, Sky.at(time, dated[PROFILE:]), reflecting_m2)
        if air:
            density = partial(smooth_density, ca.vertsplit(dated[:PROFILE])) if air.weather else air.density
            terms.append(Drag(earth.radius_km, earth.spin_rad_s, area_m2, density, air.flattening_km))
        return [*terms, *self.extra_terms]

    def dated_rows(self, first_day: float, since_s: float, until_s: float) -> Array:
        """The numbers that change with the date: the time until which a row holds, the density profile, and the sky.

        Times are seconds from `first_day`. Raises InputError if `since_s` is beyond the space weather.
        """
        air = self._air_rows(first_day, since_s, until_s)
        if self.forces is None:
            return air
        spans = np.arange(since_s // SPAN_S, until_s // SPAN_S + 2)
        sky, sky_ends = np.array([sky_fit(first_day, int(span)) for span in spans]), (spans + 1) * SPAN_S
        ends = np.union1d(air[:, 0], sky_ends)
        ends = ends[ends <= min(air[-1, 0], sky_ends[-1])]
        profiles = air[air[:, 0].searchsorted(ends), 1:] if air.shape[1] > 1 else np.zeros((len(ends), PROFILE))
        return np.column_stack([ends, profiles, sky[sky_ends.searchsorted(ends)]])

    def _air_rows(self, first_day: float, since_s: float, until_s: float) -> Array:
        if self.atmosphere is None or (weather := self.atmosphere.weather) is None:
            return np.array([[math.inf]])
        rows: list[list[float]] = []
        day = first_day + since_s / SECONDS_PER_DAY + 1e-9
        weather.refuse_if_beyond(day + 1e-6, "The flight goes on, and its next day")
        while not rows or (day < weather.end_day and rows[-1][0] < until_s):
            day, logs = weather.spell(day)
            rows.append([(day - first_day) * SECONDS_PER_DAY, *profile_of(logs)])
        return np.array(rows)
