"""An orbit against its true longitude, as planned or as flown. It tells when a longitude is reached, and the shadows.

Longitudes are equinoctial, in the propagator's own frame, and run on unwrapped.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import casadi as ca
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PchipInterpolator

from formulations.missions.flight.kernel import TIME
from formulations.missions.flight.propagator import FLIP, Propagator
from formulations.missions.operations.flight_plan import FlightPlan
from formulations.missions.operations.switching import TURN
from ocp.astro.gauss.equations import latitude_rate, secular_rates
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import mean_anomaly
from ocp.astro.orbits.equinoctial import equinoctial_geometry
from ocp.statement import Array, evaluate

CELLS = 80  # of the grid of longitudes, in a revolution
CELL = TURN / CELLS
LONGITUDE = 5  # of the kernel's point
_SPARE_TURNS = 3  # of the grid past the planned arrival
_WIDEST_HALF_SHADOW = math.radians(110)


@cache
def _cartesian() -> ca.Function:
    elements, mu = ca.SX.sym("elements", 6), ca.SX.sym("mu")
    return ca.Function("state", [elements, mu], [ca.vertcat(*equinoctial_geometry(elements, mu)[:2])])


def states_of(points: Array, earth: Earth, is_flipped: bool) -> Array:
    """Positions and velocities in the flight's frame, from rows of the kernel's points."""
    states = evaluate(_cartesian(), len(points), points[:, :6], np.array([earth.mu_km3_s2]))[0]
    return states * FLIP if is_flipped else states


def mean_longitude(f: Array, g: Array, longitude: Array | float) -> Array:
    anomaly = longitude - np.arctan2(g, f)
    return longitude + (mean_anomaly(np.hypot(f, g), anomaly) - anomaly + math.pi) % TURN - math.pi


@dataclass(frozen=True, eq=False)
class Track:
    """The kernel's points at rising longitudes."""

    longitudes: Array
    points: Array

    @cached_property
    def time_at(self) -> PchipInterpolator:
        return PchipInterpolator(self.longitudes, self.points[:, TIME])

    @cached_property
    def longitude_at(self) -> PchipInterpolator:
        return PchipInterpolator(self.points[:, TIME], self.longitudes)

    def points_at(self, longitudes: Array) -> Array:
        points = np.column_stack([np.interp(longitudes, self.longitudes, column) for column in self.points.T])
        points[:, TIME] = self.time_at(longitudes.clip(*self.longitudes[[0, -1]]))
        return points

    def before(self, earth: Earth) -> Track:
        """The Keplerian revolution that leads to the first point."""
        p, f, g = self.points[0, :3]
        longitudes, points = self.longitudes[0] + CELL * np.arange(-CELLS, 1), np.tile(self.points[0], (CELLS + 1, 1))
        means, motion = mean_longitude(f, g, longitudes), math.sqrt(earth.mu_km3_s2 * ((1 - f**2 - g**2) / p) ** 3)
        points[:, LONGITUDE], points[:, TIME] = longitudes, (means - means[-1]) / motion
        return Track(longitudes, points)

    def shadows(self, propagator: Propagator, is_flipped: bool, least_depth: float) -> Array:
        """The times of entry and exit, where the Earth overlaps the Sun by more than `least_depth` radians."""
        times = self.points[:, TIME]
        elements = CubicSpline(times, self.points[:, :6])

        def depth(seconds: Array) -> Array:
            positions = states_of(elements(seconds), propagator.earth, is_flipped)[:, :3]
            return propagator.penumbra_depth(seconds, positions) - least_depth

        def away(seconds: Array, angle: float) -> Array:
            return self.time_at((self.longitude_at(seconds) + angle).clip(*self.longitudes[[0, -1]]))

        coarse = self.time_at(np.arange(self.longitudes[0], self.longitudes[-1], CELL))
        depths = np.pad(depth(coarse), 1, constant_values=-math.pi)
        deepest = coarse[(depths[1:-1] > depths[:-2]) & (depths[1:-1] >= depths[2:]) & (depths[1:-1] > -2 * CELL)]
        if not len(deepest):
            return np.zeros((0, 2))
        early, late = away(deepest, -CELL), away(deepest, CELL)
        for _ in range(14):
            third = (late - early) / 3
            rises = depth(early + third) < depth(late - third)
            early, late = early + third * rises, late - third * ~rises
        deepest = early[depth(early) > 0]
        if not len(deepest):
            return np.zeros((0, 2))
        inside = np.tile(deepest, 2)
        outside = np.concatenate([away(deepest, side * _WIDEST_HALF_SHADOW) for side in (-1, 1)])
        for _ in range(24):
            middle = (inside + outside) / 2
            is_dark = depth(middle) > 0
            inside, outside = np.where(is_dark, middle, inside), np.where(is_dark, outside, middle)
        return outside.reshape(2, -1).T


def planned_track(plan: FlightPlan, first: float, is_flipped: bool) -> tuple[Track, Array]:
    """The mean orbit on a grid of longitudes from `first`; and at the plan's times, the longitude of its own x axis."""
    earth, axes = plan.solution.transfer.earth, plan.frame.axes * (FLIP[:3, None] if is_flipped else 1)
    pole = np.cross(axes[..., 0], axes[..., 1])
    h, k = -pole[:, 1] / (1 + pole[:, 2]), pole[:, 0] / (1 + pole[:, 2])
    x, y, z = axes[..., 0].T
    origins = np.unwrap(np.arctan2(y + z * h, x - z * k))
    apse, p = (plan.frame.apse @ [1, 1j]) * np.exp(1j * origins), plan.states[:, 0]
    orbit = earth.mu_km3_s2, earth.radius_km, earth.j2, p, abs(apse) ** 2, pole[:, 2]
    rates = (latitude_rate(*orbit) + secular_rates(*orbit)[0]) / SECONDS_PER_DAY
    means = mean_longitude(apse.real[0], apse.imag[0], first) + cumulative_trapezoid(rates, plan.times, initial=0)
    longitudes = first + CELL * np.arange(CELLS * (math.ceil((means[-1] - first) / TURN) + _SPARE_TURNS) + 1)
    own = longitudes
    for _ in range(3):
        elements = [np.interp(own, means, each) for each in (p, apse.real, apse.imag, h, k)]
        own = mean_longitude(elements[1], elements[2], longitudes)
    own += means[0] - own[0]
    times = np.interp(own, means, plan.times) + np.maximum(own - means[-1], 0) / rates[-1]
    return Track(longitudes, np.column_stack([*elements, longitudes, 0 * times, times])), origins
