"""Propagation in the full dynamics, by Cowell's method or Gauss's variational equations, with or without thrust."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.machine_code.equations import Equation, compile_functions
from formulations.missions.flight import kernel
from formulations.missions.flight.kernel import CONTROLS, ROW
from ocp.astro.air.atmosphere import Atmosphere
from ocp.astro.forces import DATED_NUMBERS, ForceModel, Forces, Term, longest_step, total_acceleration
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import elements_from_state
from ocp.astro.orbits.equinoctial import equinoctial_from, equinoctial_geometry, gauss_rates
from ocp.astro.orbits.penumbra import penumbra_depth
from ocp.astro.orbits.sky import sun_positions
from ocp.errors import SolveError
from ocp.statement import Array

FORMS = CARTESIAN, GAUSS = "cartesian", "gauss"
REENTRY_KM = 100.0
# The direction's three controls: Edelbaum's along-track, inclination and node parts; or radial, transverse and normal.
YAW, RTN = "yaw", "RTN"
_STEPS_BETWEEN_SIGNALS = 300_000  # so that Ctrl-C is heard
_LONGEST_OPTIMISED = 100_000  # operations: even gravity of degree 70 repays optimising
FLIP = np.array([1, -1, -1, 1, -1, -1])  # half a turn about x, which makes a retrograde orbit prograde


class Flown(NamedTuple):
    time_s: Array
    states: Array
    mass_kg: Array
    has_reentered: bool


def steering(position: ca.SX, velocity: ca.SX, direction: ca.SX, pole: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Edelbaum's law: the thrust's parts along the velocity and the normal. The latter flips twice a revolution."""
    normal = ca.cross(position, velocity)
    node = ca.cross(pole, normal) / ca.norm_2(normal) + ca.vertcat(1e-9, 0, 0)  # an equatorial orbit takes the x axis
    apex = ca.cross(normal, node)
    side = direction[1] * ca.dot(position, node) + direction[2] * ca.dot(position, apex) / ca.norm_2(normal)
    size = ca.sqrt(ca.sumsqr(direction) + 1e-300)
    return direction[0] / size, ca.sign(side) * ca.sqrt(ca.sumsqr(direction[1:]) + 1e-300) / size


@lru_cache(maxsize=64)
def _equations(forces: ForceModel, form: str, thrust: str | None, is_flipped: bool) -> list[int]:
    """The addresses of the compiled rates and of the values that the kernel watches."""
    point, row = ca.SX.sym("point", kernel.SIZE), ca.SX.sym("row", ROW)
    constants, dated = ca.SX.sym("constant", kernel.CONSTANTS), ca.SX.sym("dated", DATED_NUMBERS)
    mu, radius, exhaust_speed, reentry, start_s, reflecting = ca.vertsplit(constants)
    orbit, mass, time = point[:6], point[6], point[kernel.TIME]
    controls = row[1 : 1 + CONTROLS] + row[1 + CONTROLS :] * (time - row[0])
    position, velocity, axes = equinoctial_geometry(orbit, mu) if form == GAUSS else (orbit[:3], orbit[3:], None)
    turn = ca.DM(FLIP[:3] if is_flipped else np.ones(3))  # the terms always see the true frame
    terms = forces.terms(start_s + time, controls[-1], reflecting, dated)
    acceleration = turn * total_acceleration(terms, start_s + time, turn * position, turn * velocity, mass)
    normal, radial = (each / ca.norm_2(each) for each in (ca.cross(position, velocity), position))
    if thrust == YAW:
        along, across = steering(position, velocity, controls[1:4], ca.vertcat(0, 0, turn[2]))
        acceleration += controls[0] / (1000 * mass) * (along * velocity / ca.norm_2(velocity) + across * normal)
    elif thrust == RTN:
        pointing = ca.horzcat(radial, ca.cross(normal, radial), normal) @ controls[1:4]
        acceleration += controls[0] / (1000 * mass) * pointing / ca.sqrt(ca.sumsqr(controls[1:4]) + 1e-300)
    if axes is None:
        squared = ca.sumsqr(position)
        rates = ca.vertcat(velocity, acceleration - mu / (squared * ca.sqrt(squared)) * position)
    else:
        rates = gauss_rates(orbit, axes.T @ acceleration, mu)
    distance = ca.norm_2(position)
    watched = ca.vertcat(position, velocity, mass, distance - radius - reentry, ca.dot(position, velocity) / distance)
    watched = ca.vertcat(watched, longest_step(terms, turn * position, turn * velocity))
    flow = ca.vertcat(rates, -controls[0] / exhaust_speed, 1)
    numbers = ca.vertcat(row, constants, dated)
    return compile_functions(point, numbers, [Equation(flow, False), Equation(watched, False)], _LONGEST_OPTIMISED)


def schedule_of(times: Array, controls: Array) -> Array:
    """Rows for the kernel from controls that are linear between `times`: end time, values there, slopes."""
    lengths = np.diff(times)
    moving = lengths > 0
    return np.column_stack(
        [times[1:][moving], controls[1:][moving], np.diff(controls, axis=0)[moving] / lengths[moving, None]]
    )


def coast_schedule(seconds: float, drag_area_m2: float) -> Array:
    return schedule_of(np.array([0, seconds]), np.tile([0, 1, 0, 0, drag_area_m2], (2, 1)))


@dataclass(frozen=True)
class Propagator:
    """Integrates the point mass, the terms of its `model` and any thrust, until an end time or re-entry.

    States are in the TEME of `day`, held fixed. Times are SI seconds from the start, which is `elapsed_s` after `day`.
    """

    earth: Earth = EARTH
    atmosphere: Atmosphere | None = None
    form: str = GAUSS
    tolerance: float = 1e-13
    reentry_km: float = REENTRY_KM
    steering: str = YAW
    day: float = 0.0  # from 2000-01-01 00:00 UTC
    extra_terms: tuple[Term, ...] = ()
    forces: Forces | None = None  # in place of J2 about the z axis
    sunlit_area_m2: float = 0.0  # a coast flies one kilogram, so for it this is in m²/kg
    elapsed_s: float = 0.0

    @property
    def model(self) -> ForceModel:
        return ForceModel(self.earth, self.atmosphere, self.extra_terms, self.forces)

    def after(self, seconds: float) -> Propagator:
        """The propagator that takes a flight up again so much later, in the same frame."""
        return replace(self, elapsed_s=self.elapsed_s + seconds)

    def dated_rows(self, since_s: float, until_s: float) -> Array:
        """The kernel's table of the numbers that change with the date."""
        rows = self.model.dated_rows(self.day, self.elapsed_s + since_s, self.elapsed_s + until_s)
        rows[:, 0] -= self.elapsed_s
        return rows

    def penumbra_depth(self, times: Array, positions: Array) -> Array:
        """For each time and row, the angle in radians by which the Earth overlaps the Sun. It is zero at the edge."""
        return penumbra_depth(positions.T, sun_positions(self.day, self.elapsed_s + times).T, self.earth.radius_km)

    def coast(self, state: Array, times: Array, drag_m2_kg: float = 0.0, until: float = 0.0) -> Flown:
        """States at `times`, in seconds from now. `drag_m2_kg` includes the drag coefficient.

        The flight goes on to `until`, if that is later, to see whether it re-enters.
        """
        return self.fly(state, 1.0, times, coast_schedule(max(times[-1], until), drag_m2_kg), math.inf)

    def flips(self, state: Array) -> bool:
        """Whether the kernel flies this state turned by `FLIP`."""
        return self.form == GAUSS and bool(np.cross(state[:3], state[3:])[2] < 0)

    def launch(self, state: Array, mass_kg: float, exhaust_speed_m_s: float, has_thrust: bool) -> kernel.FlightState:
        """The kernel's record for a flight from this state, with its equations compiled."""
        flight, earth = kernel.FlightState.new(), self.earth
        thrust = self.steering if has_thrust else None
        flight["flow"], flight["watch"] = _equations(self.model.generic, self.form, thrust, self.flips(state))
        orbit = state * FLIP if self.flips(state) else state
        scales = np.repeat(np.linalg.norm(state.reshape(2, 3), axis=1), 3)
        if self.form == GAUSS:
            orbit = equinoctial_from(elements_from_state(earth.mu_km3_s2, orbit))
            scales = np.array([orbit[0], 1, 1, 1, 1, 10])
        flight["point"][:7], flight["error_scale"][:7] = [*orbit, mass_kg], [*scales, mass_kg]
        start_s = self.day * SECONDS_PER_DAY + self.elapsed_s
        reflecting = self.sunlit_area_m2 * ((self.forces and self.forces.reflectivity) or 0.0)
        constants = earth.mu_km3_s2, earth.radius_km, exhaust_speed_m_s, self.reentry_km, start_s, reflecting
        flight["numbers"][ROW : ROW + kernel.CONSTANTS] = constants
        flight["tolerance"], flight["step"] = self.tolerance, 30.0
        return flight

    def fly(self, state: Array, mass_kg: float, times: Array, schedule: Array, exhaust_speed_m_s: float) -> Flown:
        """Fly a schedule of controls, sampling at `times`. If it re-enters, the last sample is that moment."""
        height = np.linalg.norm(state[:3]) - self.earth.radius_km - self.reentry_km
        if height <= 0 or not len(schedule):
            return Flown(np.zeros(1), state[None].copy(), np.array([mass_kg]), bool(height <= 0))
        flight = self.launch(state, mass_kg, exhaust_speed_m_s, bool(schedule[:, 1].any()))
        samples, times = np.zeros((len(times) + 1, kernel.SIZE)), np.ascontiguousarray(times, dtype=float)
        outcome, dated = kernel.PAUSED, np.zeros((0, 1))
        while outcome == kernel.PAUSED:
            if flight["dated_row"] == len(dated):  # a little at a time, since the flight may soon end
                now, flight["dated_row"] = flight["point"][kernel.TIME], 0
                dated = self.dated_rows(now, min(now + 30 * SECONDS_PER_DAY, schedule[-1, 0]))
            outcome = kernel.advance(flight, schedule, dated, times, samples, _STEPS_BETWEEN_SIGNALS)
        if outcome == kernel.STALLED:
            raise SolveError(
                f"The integration stalled after {flight['point'][kernel.TIME]:.6g} s. Try the other form, or a "
                "looser tolerance."
            )
        samples = samples[: flight["filled"]]
        states = samples[:, :6] * (FLIP if self.flips(state) else 1)
        return Flown(samples[:, kernel.TIME], states, samples[:, 6], outcome == kernel.REENTERED)
