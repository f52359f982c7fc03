"""The Sun, the Moon and the Earth's orientation during a flight, from ERFA, as polynomials that compiled code can read.

A flight's frame is the TEME of its first day, held fixed, so it is inertial. Days count from 2000-01-01 00:00 UTC.
"""

import math
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import erfa
import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import AU_KM
from ocp.statement import Array

SPAN_S = 2 * SECONDS_PER_DAY  # of one fit, which follows the Moon to 0.1 km
_NODES = np.polynomial.chebyshev.chebpts1(6)
_FITTED = 9  # the Sun; the Moon; the x and y of the Earth's axis, and its angle of rotation
SKY_NUMBERS = 3 + _FITTED * len(_NODES)  # first the span's middle, and the x and y of polar motion
ROTATION_RAD_S = 2 * math.pi * 1.00273781191135448 / SECONDS_PER_DAY


class Sky(NamedTuple):
    """Symbols at one time. The positions are in km from the Earth's centre."""

    sun: ca.SX
    moon: ca.SX
    to_earth: ca.SX  # turns a vector from the flight's frame to the Earth-fixed one

    @classmethod
    def at(cls, time: Any, numbers: Any) -> "Sky":
        """`time` is in seconds from day zero, and `numbers` is the `sky_fit` that spans it."""
        share, polynomials = (time - numbers[0]) / (SPAN_S / 2), ca.reshape(numbers[3:], len(_NODES), _FITTED)
        values = ca.vertcat(*(ca.polyval(each, share) for each in ca.horzsplit(polynomials)))
        cosine, sine = ca.cos(values[8]), ca.sin(values[8])
        spin = ca.blockcat([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
        return cls(values[:3], values[3:6], _tilt(numbers[1], -numbers[2]).T @ spin @ _tilt(values[6], values[7]))


def _tilt(x: Any, y: Any) -> Any:
    """The least rotation that takes the unit vector (x, y, z) to the z axis."""
    z = ca.sqrt(1 - x**2 - y**2)
    k = 1 / (1 + z)
    return ca.blockcat([[1 - k * x**2, -k * x * y, -x], [-k * x * y, 1 - k * y**2, -y], [x, y, z]])


@lru_cache(maxsize=4096)
def sky_fit(day: float, span: int) -> Array:
    """The numbers for one span of a flight that began on `day`.

    Nothing is downloaded, so UT1 is taken as UTC at the start, and the pole as the IERS's secular pole (Conventions
    2010, section 7.1.4, as revised in 2018).
    """
    clock, seconds = (day - 0.5) * SECONDS_PER_DAY, (span + (1 + _NODES) / 2) * SPAN_S
    start = frames.instants(clock)
    to_flight = frames.rotation_to(frames.OF_DATE, start)
    terrestrial = frames.J2000_JULIAN_DAY, frames.terrestrial_days(start + seconds)
    with warnings.catch_warnings():  # the Sun's series loses accuracy only slowly after 2100
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        sun, moon = -erfa.epv00(*terrestrial)[0]["p"], erfa.moon98(*terrestrial)["p"]
    axes = erfa.c2t00b(*terrestrial, frames.J2000_JULIAN_DAY, (clock + seconds) / SECONDS_PER_DAY, 0, 0) @ to_flight.T
    angle = np.arctan2(axes[:, 0, 1] - axes[:, 1, 0], axes[:, 0, 0] + axes[:, 1, 1])
    steady = ROTATION_RAD_S * SPAN_S / 2 * _NODES
    values = [AU_KM * sun @ to_flight.T, AU_KM * moon @ to_flight.T, axes[:, 2, :2], np.unwrap(angle - steady) + steady]
    polynomials = np.linalg.solve(np.vander(_NODES), np.column_stack(values))
    middle = day * SECONDS_PER_DAY + (span + 0.5) * SPAN_S
    pole = erfa.DMAS2R * (np.array([55.0, 320.5]) + np.array([1.677, 3.460]) * middle / SECONDS_PER_DAY / erfa.DJY)
    return np.concatenate([[middle], pole, polynomials.T.ravel()])


def sun_positions(day: float, seconds: Array) -> Array:
    """A row in km for each of `seconds` after the start of a flight that began on `day`, in that flight's frame."""
    spans, rows = np.unique(seconds // SPAN_S, return_inverse=True)
    fits = np.reshape([sky_fit(day, int(span))[3:] for span in spans], (-1, _FITTED, len(_NODES)))
    return np.einsum("tik,tk->ti", fits[rows, :3], np.vander(2 * (seconds / SPAN_S - spans[rows]) - 1, len(_NODES)))
