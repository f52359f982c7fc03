"""Orbital elements and state vectors. States are arrays whose last axis is position (km) and velocity (km/s)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from ocp.astro.orbits.earth import EARTH, Earth
from ocp.astro.orbits.sun_synchronous import greenwich_deg, resolve_inclination
from ocp.dates import parse_flight_epoch
from ocp.errors import InputError, checked_number
from ocp.statement import Array

ELEMENT_NAMES = ("semi_major_axis_km", "eccentricity", "inclination_deg", "raan_deg", "argp_deg", "true_anomaly_deg")
_MAY_BE_FREE = ("raan_deg", "argp_deg")
AU_KM = 149597870.7
_HILL_RADIUS_KM = 1.5e6
_NEGLIGIBLE = 1e-11  # of an eccentricity or of an inclination's sine


def state_from_elements(mu: float, a: Any, e: Any, inclination: Any, node: Any, argp: Any, anomaly: Any) -> Array:
    """Angles in radians. Arrays broadcast."""
    a, e, inclination, node, argp, anomaly = np.broadcast_arrays(a, e, inclination, node, argp, anomaly)
    p, latitude = a * (1 - e**2), (argp + anomaly)[..., None]
    line = np.stack([np.cos(node), np.sin(node), np.zeros(node.shape)], axis=-1)
    across = np.stack(
        [-np.sin(node) * np.cos(inclination), np.cos(node) * np.cos(inclination), np.sin(inclination)], axis=-1
    )
    radial, ahead = (
        np.cos(latitude) * line + np.sin(latitude) * across,
        np.cos(latitude) * across - np.sin(latitude) * line,
    )
    reach, speed = (1 + e * np.cos(anomaly))[..., None], np.sqrt(mu / p)[..., None]
    velocity = speed * ((e * np.sin(anomaly))[..., None] * radial + reach * ahead)
    return np.concatenate([p[..., None] / reach * radial, velocity], axis=-1)


def eccentricity_vector(mu: float, states: Array) -> Array:
    position, velocity = states[..., :3], states[..., 3:6]
    radial = position / np.linalg.norm(position, axis=-1, keepdims=True)
    return np.cross(velocity, np.cross(position, velocity)) / mu - radial


def semi_major_axis(mu: float, states: Array) -> Array:
    """By the vis-viva equation."""
    return 1 / (2 / np.linalg.norm(states[..., :3], axis=-1) - (states[..., 3:6] ** 2).sum(axis=-1) / mu)


def elements_from_state(mu: float, states: Array) -> Array:
    """a, e, i, Ω, ω, ν along the last axis, in km and radians.

    An equatorial orbit gets Ω = 0 and a circular one ω = 0; the next angle then counts from there.
    """
    position, velocity = states[..., :3], states[..., 3:6]
    pole = np.cross(position, velocity)
    pole = pole / np.linalg.norm(pole, axis=-1, keepdims=True)
    sine = np.hypot(pole[..., 0], pole[..., 1])
    node = np.where(sine > _NEGLIGIBLE, np.arctan2(pole[..., 0], -pole[..., 1]), 0.0)
    line = np.stack([np.cos(node), np.sin(node), np.zeros(node.shape)], axis=-1)

    def angle_from_node(vector: Array) -> Array:
        return np.arctan2((vector * np.cross(pole, line)).sum(axis=-1), (vector * line).sum(axis=-1))

    apse = eccentricity_vector(mu, states)
    e = np.linalg.norm(apse, axis=-1)
    argp = np.where(e > _NEGLIGIBLE, angle_from_node(apse), 0.0)
    a, e = semi_major_axis(mu, states), np.where(e > _NEGLIGIBLE, e, 0.0)
    angles = [(angle + 1e-13) % (2 * np.pi) - 1e-13 for angle in (node, argp, angle_from_node(position) - argp)]
    return np.stack([a, e, np.arctan2(sine, pole[..., 2]), *np.maximum(angles, 0)], axis=-1)


def is_equatorial(inclination_deg: float) -> bool:
    return min(inclination_deg, 180 - inclination_deg) < 1e-6


def in_degrees(elements: Array) -> Array:
    return elements * np.array([1, 1, *[180 / math.pi] * 4])


def period_s(mu: float, a: Any) -> Any:
    return 2 * math.pi * (a**3 / mu) ** 0.5


def mean_anomaly(e: Any, anomaly: Any) -> Any:
    eccentric = np.arctan2(np.sqrt(1 - e**2) * np.sin(anomaly), e + np.cos(anomaly))
    return eccentric - e * np.sin(eccentric)


def true_anomaly(e: Any, mean: Any) -> Any:
    """Kepler's equation by Newton's method, from Danby's start, which converges for every ellipse."""
    mean = (np.asarray(mean) + np.pi) % (2 * np.pi) - np.pi
    eccentric = mean + 0.85 * e * np.sign(mean)
    for _ in range(60):
        step = (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        eccentric = eccentric - step
        if not (np.abs(step) > 1e-14).any():
            break
    return np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e)


class _UnknownPlace(float):
    """A true anomaly that stands in for one that the source did not give."""


NO_PLACE = _UnknownPlace(0.0)


@dataclass(frozen=True)
class Orbit:
    """A closed orbit's classical elements, with the spacecraft's place on it.

    They are osculating elements, except at an end of a `Transfer`. There they are mean elements at the departure
    time, and the true anomaly counts only in a rendezvous or on the way to a longitude.

    Parameters
    ----------
    semi_major_axis_km
        The semi-major axis, in km from the Earth's centre.
    eccentricity
        The eccentricity, from 0 to less than 1.
    inclination_deg
        The inclination, from 0 to 180 degrees; or "sso", for the one that is sun-synchronous.
    raan_deg
        The right ascension of the ascending node, in degrees. In a `Transfer`, None leaves it free.
    argp_deg
        The argument of perigee, in degrees. For a `Transfer`'s target, None leaves it free.
    true_anomaly_deg
        The true anomaly, in degrees. It counts from the node if the perigee is free.

    Raises
    ------
    InputError
        If the orbit is open, or a value is out of its range.
    """

    semi_major_axis_km: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float | None = 0.0
    argp_deg: float | None = 0.0
    true_anomaly_deg: float = 0.0

    def __post_init__(self) -> None:
        for name in ELEMENT_NAMES:
            if name in _MAY_BE_FREE and str(getattr(self, name)).lower() in ("none", "free"):
                object.__setattr__(self, name, None)
            elif name != "inclination_deg":
                checked_number(name, getattr(self, name))
        if self.eccentricity >= 1 or self.semi_major_axis_km <= 0:
            raise InputError(
                f"The orbit is open (a = {self.semi_major_axis_km:g} km, e = {self.eccentricity:g}). "
                "Give a closed one, with a > 0 and e < 1. Lengths are in km, and speeds in km/s."
            )
        checked_number("The semi-major axis (km)", self.semi_major_axis_km, within=(0, 1e12))
        checked_number("The eccentricity", self.eccentricity, within=(0, 1))
        resolve_inclination(self, lambda earth: (self.semi_major_axis_km, self.eccentricity))
        checked_number("inclination_deg", self.inclination_deg)
        checked_number("The inclination (deg)", self.inclination_deg, within=(0, 180))

    @classmethod
    def at_longitude(cls, longitude_deg: float, epoch: str | date, earth: Earth = EARTH) -> Orbit:
        """A place on the geostationary orbit, in mean elements, as a `Transfer`'s departure.

        Parameters
        ----------
        longitude_deg
            The longitude, in degrees east.
        epoch
            The transfer's departure time, in UTC.
        earth
            The Earth's constants.

        Returns
        -------
        orbit
            The geostationary orbit, with the true anomaly that is over this longitude at the epoch.

        Raises
        ------
        InputError
            If the longitude is not from -360 to 360, or the epoch is not a date.
        """
        checked_number("The longitude (deg)", longitude_deg, within=(-360, 360))
        place = (greenwich_deg(parse_flight_epoch(epoch)) + longitude_deg) % 360
        return cls(geostationary_km(earth), 0.0, 0.0, true_anomaly_deg=place)

    @classmethod
    def from_state(
        cls, position_km: Sequence[float] | Array, velocity_km_s: Sequence[float] | Array, earth: Earth = EARTH
    ) -> Orbit:
        """The osculating orbit through a state vector.

        An equatorial orbit gets a node of zero, and a circular one an argument of perigee of zero.

        Parameters
        ----------
        position_km
            The three parts of the position, in km, in an Earth-centred inertial frame.
        velocity_km_s
            The three parts of the velocity, in km/s, in the same frame.
        earth
            Gives the gravitational parameter.

        Returns
        -------
        orbit
            The elements, in that frame.

        Raises
        ------
        InputError
            If a vector is not three finite numbers, the velocity is along the position, or the orbit is open.
        """
        parts = *position_km, *velocity_km_s
        state = np.array([checked_number("Each part of a state vector", part, within=(-1e12, 1e12)) for part in parts])
        if len(position_km) != 3 or len(velocity_km_s) != 3 or not np.linalg.norm(np.cross(state[:3], state[3:])) > 0:
            raise InputError(
                "A state vector needs three numbers of position and three of a velocity that is not along it."
            )
        with np.errstate(all="ignore"):
            return cls(*in_degrees(elements_from_state(earth.mu_km3_s2, state)).tolist())

    @property
    def real_state(self) -> tuple[float, ...] | None:
        """The object's position in km and velocity in km/s, in the equator of the date (TEME), or None.

        The mean orbit from an element set or an ephemeris has one, and a rendezvous is flown from it. A changed copy
        has none.
        """
        return getattr(self, "_real_state", None)  # no field, so that `asdict` and `astuple` give the elements alone

    @property
    def altitude_km(self) -> float:
        """The semi-major axis less the default Earth's equatorial radius, in km."""
        return self.semi_major_axis_km - EARTH.radius_km

    @property
    def is_equatorial(self) -> bool:
        """Whether the inclination is within 1e-6 degrees of 0 or 180."""
        return is_equatorial(self.inclination_deg)

    @property
    def elements(self) -> Array:
        """The six elements as an array, in km and radians. Raises InputError if an angle is free."""
        if self.raan_deg is None or self.argp_deg is None:
            raise InputError(
                "Only a low-thrust transfer's target may leave its node or perigee free. Give both angles."
            )
        return np.array([getattr(self, name) for name in ELEMENT_NAMES], dtype=float) / in_degrees(np.ones(6))

    def state(self, earth: Earth = EARTH) -> Array:
        """The spacecraft's state vector.

        Parameters
        ----------
        earth
            Gives the gravitational parameter.

        Returns
        -------
        state
            Six numbers: the position in km, then the velocity in km/s.

        Raises
        ------
        InputError
            If the node or the perigee is free.
        """
        return state_from_elements(earth.mu_km3_s2, *self.elements)

    def refuse_if_unreal(self, earth: Earth, name: str = "The orbit") -> None:
        """Raise InputError if the orbit goes inside the Earth or beyond its Hill sphere."""
        is_the_earth = math.isclose(earth.mu_km3_s2, EARTH.mu_km3_s2, rel_tol=0.01)
        if is_the_earth and (apogee := self.semi_major_axis_km * (1 + self.eccentricity)) > _HILL_RADIUS_KM:
            raise InputError(
                f"{name} reaches {apogee:.4g} km, far beyond the Earth's hold. Lengths are in km, not metres."
            )
        if (perigee := self.semi_major_axis_km * (1 - self.eccentricity)) < earth.radius_km:
            raise InputError(
                f"{name} goes inside the Earth: its perigee is {perigee:.1f} km from the centre. The semi-major axis "
                f"counts from the centre, so add {earth.radius_km:g} km to an altitude."
            )


def has_place(orbit: object) -> bool:
    return isinstance(orbit, Orbit) and not isinstance(orbit.true_anomaly_deg, _UnknownPlace)


def with_real_state(orbit: Orbit, state: Sequence[float] | Array | None) -> Orbit:
    """A copy of a mean orbit that carries the object's state."""
    if state is None:
        return orbit
    if len(state) != 6:
        raise InputError(f"A real state is six numbers; got {len(state)}.")
    copy = replace(orbit)
    object.__setattr__(copy, "_real_state", tuple(checked_number("Each part of a real state", part) for part in state))
    return copy


def geostationary_km(earth: Earth) -> float:
    """The mean semi-major axis at which the longitude stands still. With J2 it is 1.6 km above the radius flown."""
    kepler = (earth.mu_km3_s2 / earth.spin_rad_s**2) ** (1 / 3)
    return kepler * (1 + 2 * earth.j2 * (earth.radius_km / kepler) ** 2)


def repeat_track_km(
    revolutions: int, days: int, eccentricity: float, inclination_deg: float, earth: Earth
) -> tuple[float, float]:
    """The semi-major axis whose ground track repeats after `revolutions` in `days` turns of the Earth: without, and
    with J2.
    """
    ratio = revolutions / days
    plain = a = (earth.mu_km3_s2 / (ratio * earth.spin_rad_s) ** 2) ** (1 / 3)
    cosine, shape = math.cos(math.radians(inclination_deg)), 1 - eccentricity**2
    for _ in range(50):
        k = 0.75 * earth.j2 * (earth.radius_km / (max(a, earth.radius_km) * shape)) ** 2
        turns_per_motion = 1 + k * (5 * cosine**2 - 1 + math.sqrt(shape) * (3 * cosine**2 - 1)) - 2 * k * cosine * ratio
        a = (earth.mu_km3_s2 * (turns_per_motion / (ratio * earth.spin_rad_s)) ** 2) ** (1 / 3)
    return plain, a
