"""Time scales and Earth-centred inertial frames, through ERFA.

An instant is a count of SI seconds since 2000-01-01 12:00 TAI. States are kept in the GCRF.
"""

import re
import warnings
from datetime import UTC, datetime, timedelta
from typing import Any

import erfa
import numpy as np

from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.errors import InputError
from ocp.statement import Array

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
J2000_JULIAN_DAY = 2451545.0
ECLIPTIC = "ECLIPJ2000"
OF_DATE = "TEME"  # true equator, mean equinox: the frame of TLEs, and the one in which J2 acts about the z axis
TO_ECLIPTIC = erfa.rx(84381.448 * erfa.DAS2R, np.eye(3))

_AHEAD_OF_TAI = {"TAI": 0.0, "TT": 32.184, "TDT": 32.184, "TDB": 32.184, "GPS": -19.0}
_FRAMES = {
    "GCRF": lambda days: np.eye(3),
    "ICRF": lambda days: np.eye(3),
    "EME2000": lambda days: erfa.bp00(J2000_JULIAN_DAY, 0.0)[0],
    "J2000": lambda days: erfa.bp00(J2000_JULIAN_DAY, 0.0)[0],
    ECLIPTIC: lambda days: TO_ECLIPTIC,
    "MOD": lambda days: erfa.pmat00(J2000_JULIAN_DAY, days),
    "TOD": lambda days: erfa.pnm00b(J2000_JULIAN_DAY, days),
    OF_DATE: lambda days: erfa.rz(erfa.ee00b(J2000_JULIAN_DAY, days), erfa.pnm00b(J2000_JULIAN_DAY, days)),
}


def _leap_seconds(utc_clock: Any) -> Any:
    with warnings.catch_warnings():  # ERFA frets about years that its table does not reach
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        return erfa.dat(*erfa.jd2cal(J2000_JULIAN_DAY, np.asarray(utc_clock) / SECONDS_PER_DAY))


def clock_of(moment: datetime) -> float:
    """A calendar date as seconds since noon on 2000-01-01, every day having 86400."""
    return (moment - J2000).total_seconds()


def instants(clock: Any, scale: str = "UTC") -> Any:
    """From what a clock on the given time scale reads, as `clock_of` counts it."""
    if scale == "UTC":
        return clock + _leap_seconds(clock)
    if scale not in _AHEAD_OF_TAI:
        raise InputError(f"The time system {scale!r} is not supported. Use UTC, {', '.join(_AHEAD_OF_TAI)}.")
    wobble = erfa.dtdb(J2000_JULIAN_DAY, clock / SECONDS_PER_DAY, 0, 0, 0, 0) if scale == "TDB" else 0.0
    return clock - _AHEAD_OF_TAI[scale] - wobble


def terrestrial_days(instant: Any) -> Any:
    """Days of TT since J2000, as ERFA takes them."""
    return (np.asarray(instant) + _AHEAD_OF_TAI["TT"]) / SECONDS_PER_DAY


def utc_clock(instant: Any) -> Any:
    return instant - _leap_seconds(instant - _leap_seconds(instant))


def utc_of(instant: float) -> datetime:
    return J2000 + timedelta(seconds=float(utc_clock(instant)))


def utc_texts(instant: Array) -> Array:
    """In ISO's form, to the microsecond."""
    microseconds = np.round(utc_clock(instant) * 1e6).astype("timedelta64[us]")
    return np.datetime_as_string(np.datetime64(J2000.replace(tzinfo=None), "us") + microseconds)


def rotation_to(frame: str, instant: Any) -> Array:
    """The matrix, or one for each instant, that takes a vector from the GCRF into `frame`."""
    if frame not in _FRAMES:
        is_fixed = re.match("ITRF|EFG|ECEF|ECF|GRC|TDR|GTOD|FIXED|WGS", frame)
        why = ": it is Earth-fixed, which needs Earth-orientation data" * bool(is_fixed)
        raise InputError(
            f"The frame {frame!r} is not supported{why}. Give states in an inertial frame: {', '.join(_FRAMES)}."
        )
    return np.asarray(_FRAMES[frame](terrestrial_days(instant)))


def rotated(rotation: Array, states: Array) -> Array:
    return np.concatenate([np.einsum("...ij,...j->...i", rotation, states[..., k : k + 3]) for k in (0, 3)], axis=-1)


def unrotated(rotation: Array, states: Array) -> Array:
    return rotated(np.swapaxes(rotation, -1, -2), states)


def sidereal_angle(instant: float) -> float:
    """Greenwich's angle from the x axis of TEME. UT1 is taken as UTC, which is right to 0.004°."""
    return float(erfa.gmst82(J2000_JULIAN_DAY, utc_clock(instant) / SECONDS_PER_DAY))


def ground_points(positions: Array, greenwich: Array, radius_km: float) -> tuple[Array, Array]:
    """Longitude and geodetic latitude in degrees."""
    longitude, latitude, _ = erfa.gc2gde(radius_km, 1 / 298.257223563, positions)
    return (np.degrees(longitude - greenwich) + 180) % 360 - 180, np.degrees(latitude)
