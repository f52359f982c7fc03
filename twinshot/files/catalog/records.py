"""What the readers hand over: one record for each entry in a file, usable or not."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, ClassVar, Self

import numpy as np

from ocp.astro.edelbaum import node_drift_deg_day
from ocp.astro.gauss.equations import secular_rates
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY
from ocp.astro.orbits.elements import NO_PLACE, Orbit, true_anomaly, with_real_state
from ocp.astro.orbits.ephemeris import with_mean_motion
from ocp.dates import julian_day
from ocp.errors import InputError

ObjectId = int | str
MeanElements = tuple[float, float, float, float, float | None]  # altitude, eccentricity, inclination, node, perigee
REENTRY_KM = 100.0
_MOST_RISE = 0.015  # of the semi-major axis, about 100 km in LEO, as drag is undone

_ALPHA5_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"


def object_id(text: object) -> ObjectId:
    """A catalogue number as an integer, from digits or Alpha-5 (T0000 is 270000); any other label as it stands."""
    label = str(text).strip()
    if whole := re.fullmatch(r"([0-9]{1,18})(?:[.,]0*)?", label):
        return int(whole[1])
    if re.fullmatch(f"[{_ALPHA5_LETTERS}][0-9]{{4}}", label.upper()):
        return (10 + _ALPHA5_LETTERS.index(label[0].upper())) * 10000 + int(label[1:])
    return label


@dataclass(frozen=True)
class CatalogObject:
    """An object's mean elements at its catalogue's epoch.

    Attributes
    ----------
    id
        Its catalogue number; failing that its designator, its name or its row.
    name
        Its name, which may be empty.
    altitude_km
        The semi-major axis less the Earth's equatorial radius, in km.
    eccentricity
        The eccentricity.
    inclination_deg
        The inclination, in degrees.
    raan_deg
        The right ascension of the ascending node, in degrees.
    argp_deg
        The argument of perigee, in degrees; None if a table did not give it.
    mean_anomaly_deg
        The mean anomaly, in degrees, from the node if there is no perigee; None if a table did not give it.
    real_state
        SGP4's position in km and velocity in km/s, in TEME; None for a row of a table.
    """

    id: ObjectId
    name: str
    altitude_km: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    argp_deg: float | None = None
    mean_anomaly_deg: float | None = None
    real_state: tuple[float, ...] | None = field(default=None, compare=False, repr=False)


OBJECT_COLUMNS = [each.name for each in fields(CatalogObject) if each.repr]


def row_of(found: CatalogObject) -> dict[str, Any]:
    return {name: getattr(found, name) for name in OBJECT_COLUMNS}


def orbit_of(found: CatalogObject) -> Orbit:
    """The object's mean orbit, with its place and its real state where they are known."""
    e, mean = found.eccentricity, found.mean_anomaly_deg
    place = NO_PLACE if mean is None else math.degrees(true_anomaly(e, math.radians(mean))) % 360
    a = EARTH.radius_km + found.altitude_km
    state = None if found.real_state is None else with_mean_motion(np.array(found.real_state), a, EARTH)
    return with_real_state(Orbit(a, e, found.inclination_deg, found.raan_deg, found.argp_deg, place), state)


@dataclass(frozen=True)
class Skipped:
    """An entry of a catalogue that was left out.

    Attributes
    ----------
    id
        The object's id, or None if the entry has none.
    name
        The object's name, which may be empty.
    place
        Where it stands in the file, such as "line 12".
    reason
        Why it was left out, in words.
    """

    id: ObjectId | None
    name: str
    place: str
    reason: str

    cause: ClassVar[str]  # how the reason begins

    @classmethod
    def because(cls, identity: ObjectId | None, name: str, place: str, detail: str) -> Self:
        return cls(identity, name, place, f"{cls.cause}: {detail}")


class Damaged(Skipped):
    """An entry that cannot be read."""

    cause = "damaged"


class DamagedTle(Damaged):
    cause = "damaged TLE"


class DamagedTleLine(Damaged):
    cause = "damaged TLE line"


class Unsupported(Skipped):
    """An entry in a theory, frame or time scale that is not supported."""

    cause = "unsupported"


class TooEccentric(Skipped):
    cause = "too eccentric"


class Decayed(Skipped):
    cause = "decayed"


class TooFarFromEpoch(Skipped):
    cause = "too far from its epoch"


class NoOrbitError(InputError):
    """A sound record gives no orbit at the epoch that was asked for."""

    def __init__(self, kind: type[Skipped], detail: str) -> None:
        super().__init__(kind, detail)
        self.kind, self.detail = kind, detail

    def __str__(self) -> str:
        return f"{self.kind.cause}: {self.detail}"


@dataclass(frozen=True)
class OrbitRecord:
    """An element set for SGP4, or an orbit as a table gives it."""

    id: ObjectId
    name: str
    place: str
    epoch: datetime | None
    satellite: Any = None
    orbit: MeanElements | None = None
    decayed: datetime | None = None  # by when, as the catalogue says
    doubt: str | None = None  # of how it was read
    mean_anomaly_deg: float | None = None  # with `orbit`

    def at(self, epoch: datetime | None) -> CatalogObject:
        """The mean elements at `epoch`, by SGP4 or by J2's secular rates. Raises NoOrbitError if there are none."""
        if self.decayed and (epoch is None or epoch > self.decayed):
            raise NoOrbitError(Decayed, f"on {self.decayed:%Y-%m-%d}, says the catalogue")
        altitude, eccentricity, inclination, node, argp = self._from_sgp4(epoch) if self.orbit is None else self.orbit
        anomaly, state = self.mean_anomaly_deg, None
        if self.orbit is None and epoch:
            _, position, velocity = self.satellite.sgp4(*julian_day(epoch))
            anomaly, state = math.degrees(self.satellite.mm), (*position, *velocity)
        if self.orbit is not None and self.epoch and epoch:
            cosine = math.cos(math.radians(inclination))
            drift = node_drift_deg_day(EARTH.mu_km3_s2, EARTH.radius_km, EARTH.j2, altitude, cosine)
            days = (epoch - self.epoch).total_seconds() / 86400
            node += drift * days
            p = (EARTH.radius_km + altitude) * (1 - eccentricity**2)
            turn = secular_rates(EARTH.mu_km3_s2, EARTH.radius_km, EARTH.j2, p, eccentricity**2, cosine)[1] * days
            argp = argp if argp is None else argp + math.degrees(turn)
            if anomaly is not None:
                motion = _mean_motion_rad_day(EARTH.radius_km + altitude, eccentricity, cosine)
                anomaly += math.degrees(motion * days + turn * (argp is None))
        if inclination < 0:  # the Sun and the Moon may tip a geostationary plane through the equator
            inclination, node, argp = -inclination, node + 180, None if argp is None else argp - 180
        perigee = (EARTH.radius_km + altitude) * (1 - eccentricity) - EARTH.radius_km
        if not perigee >= REENTRY_KM:
            raise NoOrbitError(Decayed, f"its perigee is at {perigee:.0f} km")
        angles = node % 360, argp and argp % 360, anomaly and anomaly % 360
        return CatalogObject(self.id, self.name, altitude, eccentricity, inclination, *angles, state)

    def _from_sgp4(self, epoch: datetime | None) -> MeanElements:
        assert epoch is not None and self.epoch is not None
        satellite = self.satellite
        is_falling, sizes = epoch > self.epoch and satellite.bstar >= 0, []
        # SGP4's drag is a polynomial in time, which turns round past re-entry and runs wild backward.
        for share in np.linspace(0, 1, 9 if epoch != self.epoch else 1):
            error = satellite.sgp4(*julian_day(self.epoch + share * (epoch - self.epoch)))[0]
            sizes.append(satellite.am * satellite.radiusearthkm)
            rise, is_down = sizes[-1] - sizes[0], error or not satellite.am * (1 - satellite.em) > 1
            if (is_down and (is_falling or share == 0)) or (is_falling and satellite.bstar and rise > 0.01 * sizes[0]):
                raise NoOrbitError(Decayed, f"SGP4 has it re-enter before {epoch:%Y-%m-%d}")
            should_rise = satellite.method == "n" and (satellite.bstar > 0) == (epoch < self.epoch)
            has_turned = should_rise and sizes[-1] < max(sizes) - 0.5
            if not is_falling and (is_down or has_turned or rise > _MOST_RISE * sizes[0]):
                raise NoOrbitError(
                    TooFarFromEpoch, f"SGP4's drag does not reach from {self.epoch:%Y-%m-%d} to {epoch:%Y-%m-%d}"
                )
        altitude = satellite.am * satellite.radiusearthkm - EARTH.radius_km
        inclination, node, argp = map(math.degrees, (satellite.im, satellite.Om, satellite.om))
        return altitude, satellite.em, inclination, node, argp


def _mean_motion_rad_day(a: float, e: float, cos_inclination: float) -> float:
    """The secular rate of the mean anomaly under J2."""
    bulge = 0.75 * EARTH.j2 * (EARTH.radius_km / a) ** 2 / (1 - e**2) ** 1.5 * (3 * cos_inclination**2 - 1)
    return math.sqrt(EARTH.mu_km3_s2 / a**3) * SECONDS_PER_DAY * (1 + bulge)
