"""Planets and small bodies. Days are modified Julian dates in TDB; states are heliocentric, in the J2000 ecliptic."""

from __future__ import annotations

import math
import warnings
from dataclasses import KW_ONLY, dataclass
from datetime import datetime, timedelta
from typing import Any, Protocol

import erfa
import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import AU_KM, state_from_elements, true_anomaly
from ocp.errors import InputError, checked_number, unknown_name
from ocp.statement import Array

SUN_MU_KM3_S2 = 132712440018.0
DAYS_PER_YEAR = 365.25
EPHEMERIS_YEARS = (1000, 3000)
_J2000_MJD = 51544.5


def day_of(moment: datetime) -> float:
    return _J2000_MJD + frames.clock_of(moment) / SECONDS_PER_DAY


def moment_of(day: float) -> datetime:
    return frames.J2000 + timedelta(seconds=round((day - _J2000_MJD) * SECONDS_PER_DAY))


class Body(Protocol):
    @property
    def name(self) -> str: ...

    def states(self, days: Any) -> Array: ...


@dataclass(frozen=True)
class Planet:
    """Its path is ERFA's plan94, in which the Earth is the Earth-Moon barycentre."""

    name: str
    number: int
    mu_km3_s2: float
    radius_km: float

    def states(self, days: Any) -> Array:
        with warnings.catch_warnings():  # a table may reach a few days past the ephemeris's years
            warnings.simplefilter("ignore", erfa.ErfaWarning)
            found = erfa.plan94(2400000.5, days, self.number)
        states = np.concatenate([found["p"] * AU_KM, found["v"] * AU_KM / SECONDS_PER_DAY], axis=-1)
        return frames.rotated(frames.TO_ECLIPTIC, states)

    def influence_km(self, distance_km: Any) -> Any:
        """The radius of Laplace's sphere of influence."""
        return distance_km * (self.mu_km3_s2 / SUN_MU_KM3_S2) ** 0.4


# Gravitational parameters, with the moons for the giants, and equatorial radii.
PLANETS = {
    name.lower(): Planet(name, number, mu, radius)
    for number, (name, mu, radius) in enumerate(
        [
            ("Mercury", 22031.87, 2440.53),
            ("Venus", 324858.59, 6051.8),
            ("Earth", 398600.44, 6378.137),
            ("Mars", 42828.38, 3396.19),
            ("Jupiter", 126712764.1, 71492.0),
            ("Saturn", 37940584.8, 60268.0),
            ("Uranus", 5794556.4, 25559.0),
            ("Neptune", 6836527.1, 24764.0),
        ],
        1,
    )
}


def planet(name: str | Planet) -> Planet:
    if isinstance(name, Planet):
        return name
    if str(name).lower() not in PLANETS:
        raise unknown_name("planet", name, PLANETS, cutoff=0.6)
    return PLANETS[name.lower()]


@dataclass(frozen=True)
class SmallBody:
    """An asteroid or a comet on a fixed ellipse about the Sun.

    The elements are heliocentric, in the ecliptic and equinox of J2000.

    Parameters
    ----------
    semi_major_axis_au
        The semi-major axis, in astronomical units.
    eccentricity
        The eccentricity, from 0 to less than 1.
    inclination_deg
        The inclination, from 0 to 180 degrees.
    raan_deg
        The longitude of the ascending node, in degrees.
    argp_deg
        The argument of perihelion, in degrees.
    mean_anomaly_deg
        The mean anomaly at the epoch, in degrees.
    epoch_mjd
        The epoch of the elements, as a modified Julian date in TDB.
    name
        What reports and messages call the body.

    Raises
    ------
    InputError
        If the orbit is open, or a value is out of its range.
    """

    semi_major_axis_au: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    argp_deg: float
    mean_anomaly_deg: float
    epoch_mjd: float
    _: KW_ONLY
    name: str = "the small body"

    def __post_init__(self) -> None:
        for name in ("semi_major_axis_au", "eccentricity", "raan_deg", "argp_deg", "mean_anomaly_deg"):
            checked_number(name, getattr(self, name))
        if self.eccentricity >= 1 or self.semi_major_axis_au <= 0:
            raise InputError(
                f"The orbit of {self.name} is open (a = {self.semi_major_axis_au:g} au, e = {self.eccentricity:g}). "
                "Give a closed one, with a > 0 and e < 1."
            )
        checked_number("The semi-major axis (au)", self.semi_major_axis_au, within=(0.01, 1e5))
        checked_number("The eccentricity", self.eccentricity, within=(0, 1))
        checked_number("The inclination (deg)", self.inclination_deg, within=(0, 180))
        checked_number("The epoch (a modified Julian date, such as 60200)", self.epoch_mjd, within=(-320_000, 420_000))

    def states(self, days: Any) -> Array:
        """The body's heliocentric states, by Kepler's equation.

        Parameters
        ----------
        days
            One modified Julian date in TDB, or an array of them.

        Returns
        -------
        states
            Position in km and velocity in km/s along the last axis, in the J2000 ecliptic.
        """
        a, e = self.semi_major_axis_au * AU_KM, self.eccentricity
        flown = math.sqrt(SUN_MU_KM3_S2 / a**3) * SECONDS_PER_DAY * (np.asarray(days) - self.epoch_mjd)
        inclination, node, argp = np.radians([self.inclination_deg, self.raan_deg, self.argp_deg])
        return state_from_elements(
            SUN_MU_KM3_S2, a, e, inclination, node, argp, true_anomaly(e, math.radians(self.mean_anomaly_deg) + flown)
        )
