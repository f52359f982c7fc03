"""What a transfer may leave from and arrive at."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ocp.astro.orbits.earth import EARTH, Earth
from ocp.astro.orbits.elements import Orbit, geostationary_km, is_equatorial
from ocp.astro.orbits.sun_synchronous import resolve_inclination
from ocp.errors import checked_number


def wrap_deg(angle: Any) -> Any:
    """An angle, or an array of them, brought into (-180, 180]."""
    return angle - 360 * np.ceil(angle / 360 - 0.5)


@dataclass(frozen=True)
class CircularOrbit:
    """A circular orbit, by its mean elements at the departure time.

    Parameters
    ----------
    altitude_km
        The altitude above the equatorial radius, in km.
    inclination_deg
        The inclination, from 0 to 180 degrees; or "sso", for the one that is sun-synchronous at this altitude.
    raan_deg
        The right ascension of the ascending node, in degrees. None leaves it free.

    Raises
    ------
    InputError
        If a value is not a finite number or is out of its range, or no orbit so high is sun-synchronous.
    """

    altitude_km: float
    inclination_deg: float
    raan_deg: float | None = None

    def __post_init__(self) -> None:
        checked_number("The altitude (km)", self.altitude_km, within=(0, 1e6))
        resolve_inclination(self, lambda earth: (earth.radius_km + self.altitude_km, 0.0))
        checked_number("The inclination (deg)", self.inclination_deg, within=(0, 180))
        if self.raan_deg is not None:
            checked_number("The node (deg)", self.raan_deg)

    @classmethod
    def geostationary(cls, earth: Earth = EARTH) -> CircularOrbit:
        """The geostationary orbit, with no place on it.

        Parameters
        ----------
        earth
            The Earth's constants.

        Returns
        -------
        orbit
            The equatorial orbit on which a spacecraft's longitude stands still.
        """
        return cls(geostationary_km(earth) - earth.radius_km, 0.0)

    @property
    def is_equatorial(self) -> bool:
        """Whether the inclination is within 1e-6 degrees of 0 or 180."""
        return is_equatorial(self.inclination_deg)


@dataclass(frozen=True)
class Disposal:
    """As a `Transfer`'s target: any orbit whose mean perigee is this low.

    Parameters
    ----------
    perigee_km
        The altitude of the mean perigee, in km.

    Raises
    ------
    InputError
        If the altitude is negative, or is not a finite number.
    """

    perigee_km: float

    def __post_init__(self) -> None:
        checked_number("The perigee for disposal (km)", self.perigee_km, within=(0, 1e6))


class TerminalOrbit(NamedTuple):
    """The elements of a transfer's departure or target, of either class. A free or meaningless angle may be None."""

    semi_major_axis_km: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float | None
    argp_deg: float | None

    @property
    def perigee_km(self) -> float:
        return self.semi_major_axis_km * (1 - self.eccentricity)

    @property
    def apogee_km(self) -> float:
        return self.semi_major_axis_km * (1 + self.eccentricity)

    @property
    def p_km(self) -> float:
        return self.perigee_km * (1 + self.eccentricity)

    @property
    def is_equatorial(self) -> bool:
        return is_equatorial(self.inclination_deg)


def end_of(orbit: CircularOrbit | Orbit, earth: Earth) -> TerminalOrbit:
    """In plain numbers, which no longer follow what they were derived from."""
    inclination, node = orbit.inclination_deg + 0, None if orbit.raan_deg is None else orbit.raan_deg + 0
    if isinstance(orbit, Orbit):
        return TerminalOrbit(orbit.semi_major_axis_km, orbit.eccentricity, inclination, node, orbit.argp_deg)
    return TerminalOrbit(earth.radius_km + orbit.altitude_km, 0.0, inclination, node, None)
