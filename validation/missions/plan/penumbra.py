"""When an ephemeris is in the Earth's penumbra. The geometry is its own, so that it can judge a planner's."""

import warnings
from collections.abc import Callable

import erfa
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline, CubicHermiteSpline, make_interp_spline

from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.statement import Array

SUN_RADIUS_KM = 695_700.0  # IAU 2015, resolution B3
_TT_LESS_TAI_S = 32.184
_HALVINGS = 30

_OfTime = Callable[[Array], Array]


def path_of(ephemeris: Ephemeris) -> BSpline:
    """The position against seconds from the first state. Its degree is 7, as the OEM asks, if the states suffice."""
    degree = min(7, len(ephemeris) // 2 * 2 - 1)
    return make_interp_spline(ephemeris.instants - ephemeris.instants[0], ephemeris.states[:, :3], k=degree)


def interpolation_error_s(ephemeris: Ephemeris) -> float:
    """How far `path_of` may stray, as a time of flight. It is judged by the velocities, which the path never sees."""
    seconds, velocities = ephemeris.instants - ephemeris.instants[0], ephemeris.states[:, 3:]
    errors = np.linalg.norm(path_of(ephemeris)(seconds, 1) - velocities, axis=1) / np.linalg.norm(velocities, axis=1)
    return float(np.max(np.maximum(errors[1:], errors[:-1]) * np.diff(seconds)) / np.pi)


def penumbra_passes(ephemeris: Ephemeris, earth: Earth, before_s: float = 0.0, after_s: float = 0.0) -> Array:
    """A row of entry and exit, in seconds from the first state, for each time that the Earth hides any of the Sun.

    The Earth is a sphere of its equatorial radius, and the Sun is at its geometric place. The search goes on for a
    coast of `before_s` before the first state and `after_s` after the last. A pass is cut at those two states.
    """
    seconds = ephemeris.instants - ephemeris.instants[0]
    sun = _sun(ephemeris.instants[0], -before_s, seconds[-1] + after_s)
    pieces = [(seconds, path_of(ephemeris))]
    if before_s > 0:
        pieces.insert(0, _coast(ephemeris.states[0], 0.0, -before_s, earth))
    if after_s > 0:
        pieces.append(_coast(ephemeris.states[-1], seconds[-1], seconds[-1] + after_s, earth))
    return np.vstack([_passes(nodes, path, sun, earth.radius_km) for nodes, path in pieces])


def _sun(instant: float, first_s: float, last_s: float) -> _OfTime:
    """From the Earth, in km. ERFA's series is slow, and a cubic through daily values is good to 0.1 km."""
    seconds = np.arange(first_s - SECONDS_PER_DAY, last_s + 2 * SECONDS_PER_DAY, SECONDS_PER_DAY)
    with warnings.catch_warnings():  # after 2100 the series slowly loses accuracy, and says so
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        earth = erfa.epv00(erfa.DJ00, (instant + _TT_LESS_TAI_S + seconds) / SECONDS_PER_DAY)[0]
    km = erfa.DAU / 1000
    return CubicHermiteSpline(seconds, -km * earth["p"], -km * earth["v"] / SECONDS_PER_DAY)


def _coast(state: Array, from_s: float, to_s: float, earth: Earth) -> tuple[Array, _OfTime]:
    """Rising times and the path through them, under J2."""

    def rates(_: float, state: Array) -> Array:
        distance = np.linalg.norm(state[:3])
        up, bulge = state[:3] / distance, 1.5 * earth.j2 * (earth.radius_km / distance) ** 2
        pull = up + bulge * ((1 - 5 * up[2] ** 2) * up + [0, 0, 2 * up[2]])
        return np.append(state[3:], -earth.mu_km3_s2 / distance**2 * pull)

    flown = solve_ivp(rates, (from_s, to_s), state, rtol=1e-9, atol=1e-9, dense_output=True)
    return np.sort(flown.t), lambda seconds: flown.sol(seconds)[:3].T


def _passes(nodes: Array, path: _OfTime, sun: _OfTime, radius_km: float) -> Array:
    def clearance(seconds: Array) -> Array:
        """The angle between the limbs of the Earth and the Sun, seen from the spacecraft."""
        to_earth = -path(seconds)
        to_sun = sun(seconds) + to_earth
        apart = angles_between(to_earth, to_sun)
        earth_size = np.arcsin(np.minimum(radius_km / np.linalg.norm(to_earth, axis=1), 1))
        return apart - earth_size - np.arcsin(SUN_RADIUS_KM / np.linalg.norm(to_sun, axis=1))

    # A grazing pass may lie between two states, so every turning point of the clearance becomes a node.
    nodes = np.union1d(nodes, _roots(lambda seconds: clearance(seconds + 0.01) - clearance(seconds - 0.01), nodes))
    ends = nodes[[0, -1]]
    return np.sort(np.append(_roots(clearance, nodes), ends[clearance(ends) < 0])).reshape(-1, 2)


def _roots(function: _OfTime, nodes: Array) -> Array:
    """By bisection, one in each step over which the sign changes."""
    is_negative = function(nodes) < 0
    steps = np.flatnonzero(is_negative[1:] != is_negative[:-1])
    early, late = nodes[steps], nodes[steps + 1]
    for _ in range(_HALVINGS if len(steps) else 0):
        middle = (early + late) / 2
        is_early = (function(middle) < 0) == is_negative[steps]
        early, late = np.where(is_early, middle, early), np.where(is_early, late, middle)
    return (early + late) / 2


def angles_between(first: Array, second: Array) -> Array:
    """In radians, row by row."""
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=1), np.sum(first * second, axis=1))
