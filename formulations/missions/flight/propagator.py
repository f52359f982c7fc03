"""Flying the force model, in Cartesian or Gauss's form, with or without thrust."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.machine_code.equations import Equation, compile_functions
from formulations.missions.flight import kernel
from ocp.astro.air.atmosphere import Atmosphere, smooth_density
from ocp.astro.air.smooth_air import PROFILE, profile_of
from ocp.astro.air.space_weather import SpaceWeather
from ocp.astro.forces import Forces, cartesian_rates, equinoctial_from, equinoctial_geometry, gauss_rates, perturbation
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import elements_from_state
from ocp.errors import SolveError
from ocp.statement import Array

FORMS = ("cartesian", "gauss")
REENTRY_KM = 100.0
CONTROLS = 5  # thrust in newtons; three for its direction; the drag coefficient times the area
# What those three are: Edelbaum's along-track, inclination and node parts; or the radial, transverse and normal ones.
YAW, RTN = "yaw", "RTN"
_STEPS_BETWEEN_SIGNALS = 300_000  # so that Ctrl-C is heard
FLIP = np.array([1, -1, -1, 1, -1, -1])  # half a turn about x, which makes a retrograde orbit prograde


class Flown(NamedTuple):
    time_s: Array
    states: Array
    mass_kg: Array
    has_reentered: bool


def steering(position: ca.SX, velocity: ca.SX, direction: ca.SX, pole: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Edelbaum's law: the parts along the velocity and the orbit's normal. The latter flips twice a revolution."""
    normal = ca.cross(position, velocity)
    node = ca.cross(pole, normal) / ca.norm_2(normal) + ca.vertcat(1e-9, 0, 0)  # an equatorial orbit takes the x axis
    side = direction[1] * ca.dot(position, node) + direction[2] * ca.dot(position, ca.cross(normal, node)) / ca.norm_2(
        normal
    )
    size = ca.sqrt(ca.sumsqr(direction) + 1e-300)
    return direction[0] / size, ca.sign(side) * ca.sqrt(ca.sumsqr(direction[1:]) + 1e-300) / size


@lru_cache(maxsize=16)
def _equations(
    form: str, atmosphere: Atmosphere | None, is_dated: bool, thrust: str | None, flattening_km: float
) -> list[int]:
    point, row = ca.SX.sym("point", kernel.SIZE), ca.SX.sym("row", 1 + 2 * CONTROLS)
    constants, air = ca.SX.sym("constant", 7), ca.SX.sym("air", PROFILE)
    density = atmosphere.density if atmosphere else None
    if is_dated:
        density = partial(smooth_density, ca.vertsplit(air))
    mu, radius, j2, spin, exhaust_speed, reentry, sense = ca.vertsplit(constants)
    orbit, mass = point[:6], point[6]
    controls = row[1 : 1 + CONTROLS] + row[1 + CONTROLS :] * (point[kernel.TIME] - row[0])
    position, velocity, axes = equinoctial_geometry(orbit, mu) if form == "gauss" else (orbit[:3], orbit[3:], None)
    forces = Forces(mu, radius, j2, sense * spin, controls[-1], flattening_km)
    acceleration = perturbation(position, velocity, mass, forces, density)
    normal, radial = (each / ca.norm_2(each) for each in (ca.cross(position, velocity), position))
    if thrust == YAW:
        along, across = steering(position, velocity, controls[1:4], ca.vertcat(0, 0, sense))
        acceleration += controls[0] / (1000 * mass) * (along * velocity / ca.norm_2(velocity) + across * normal)
    elif thrust == RTN:
        pointing = ca.horzcat(radial, ca.cross(normal, radial), normal) @ controls[1:4]
        acceleration += controls[0] / (1000 * mass) * pointing / ca.sqrt(ca.sumsqr(controls[1:4]) + 1e-300)
    rates = (
        cartesian_rates(position, velocity, acceleration, mu)
        if axes is None
        else gauss_rates(orbit, axes.T @ acceleration, mu)
    )
    distance = ca.norm_2(position)
    watched = ca.vertcat(position, velocity, mass, distance - radius - reentry, ca.dot(position, velocity) / distance)
    flow = ca.vertcat(rates, -controls[0] / exhaust_speed, 1)
    return compile_functions(point, ca.vertcat(row, constants, air), [Equation(flow, False), Equation(watched, False)])


def schedule_of(times: Array, controls: Array) -> Array:
    """Rows for the kernel from controls that are linear between `times`: end time, values there, slopes."""
    lengths = np.diff(times)
    moving = lengths > 0
    return np.column_stack(
        [times[1:][moving], controls[1:][moving], np.diff(controls, axis=0)[moving] / lengths[moving, None]]
    )


@dataclass(frozen=True)
class Propagator:
    earth: Earth = EARTH
    atmosphere: Atmosphere | None = None
    form: str = "gauss"
    tolerance: float = 1e-13
    reentry_km: float = REENTRY_KM
    steering: str = YAW
    day: float = 0.0  # of the start, as dated air counts

    def coast(self, state: Array, times: Array, drag_m2_kg: float = 0.0, until: float = 0.0) -> Flown:
        """States at `times`, in seconds from now. `drag_m2_kg` includes the drag coefficient.

        The flight goes on to `until`, if that is later, to see whether it re-enters.
        """
        controls = np.tile([0, 1, 0, 0, drag_m2_kg], (2, 1))
        return self.fly(state, 1.0, times, schedule_of(np.array([0, max(times[-1], until)]), controls), math.inf)

    @property
    def _weather(self) -> SpaceWeather | None:
        return self.atmosphere.weather if self.atmosphere else None

    def air_rows(self, since_s: float, until_s: float) -> Array:
        """For the kernel: the end of each spell of dated air, and its profile. Raises InputError past the last."""
        if (weather := self._weather) is None:
            return np.array([[math.inf]])
        rows: list[list[float]] = []
        day = self.day + since_s / SECONDS_PER_DAY + 1e-9
        weather.refuse_if_beyond(day + 1e-6, "The flight goes on, and its next day")
        while not rows or (day < weather.end_day and rows[-1][0] < until_s):
            day, logs = weather.spell(day)
            rows.append([(day - self.day) * SECONDS_PER_DAY, *profile_of(logs)])
        return np.array(rows)

    def flips(self, state: Array) -> bool:
        """Whether the kernel flies this state turned by `FLIP`."""
        return self.form == "gauss" and bool(np.cross(state[:3], state[3:])[2] < 0)

    def launch(self, state: Array, mass_kg: float, exhaust_speed_m_s: float, has_thrust: bool) -> kernel.Flight:
        flight, earth = kernel.Flight.new(), self.earth
        steady, thrust = None if self._weather else self.atmosphere, self.steering if has_thrust else None
        flattening_km = self.atmosphere.flattening_km if self.atmosphere else 0.0
        flight["flow"], flight["watch"] = _equations(
            self.form, steady, self._weather is not None, thrust, flattening_km
        )
        orbit = state * FLIP if self.flips(state) else state
        scales = np.repeat(np.linalg.norm(state.reshape(2, 3), axis=1), 3)
        if self.form == "gauss":
            orbit = equinoctial_from(elements_from_state(earth.mu_km3_s2, orbit))
            scales = np.array([orbit[0], 1, 1, 1, 1, 10])
        flight["point"][:7], flight["error_scale"][:7] = [*orbit, mass_kg], [*scales, mass_kg]
        constants = earth.mu_km3_s2, earth.radius_km, earth.j2, earth.spin_rad_s, exhaust_speed_m_s, self.reentry_km
        flight["numbers"][1 + 2 * CONTROLS :][:7] = *constants, -1 if self.flips(state) else 1
        flight["tolerance"], flight["step"] = self.tolerance, 30.0
        return flight

    def fly(self, state: Array, mass_kg: float, times: Array, schedule: Array, exhaust_speed_m_s: float) -> Flown:
        """If it re-enters, the last sample is that moment."""
        earth = self.earth
        height = np.linalg.norm(state[:3]) - earth.radius_km - self.reentry_km
        if height <= 0 or not len(schedule):
            return Flown(np.zeros(1), state[None].copy(), np.array([mass_kg]), bool(height <= 0))
        flight = self.launch(state, mass_kg, exhaust_speed_m_s, bool(schedule[:, 1].any()))
        samples, times = np.zeros((len(times) + 1, kernel.SIZE)), np.ascontiguousarray(times, dtype=float)
        outcome, air = kernel.PAUSED, np.zeros((0, 1))
        while outcome == kernel.PAUSED:
            if flight["spell"] == len(air):  # a little at a time, since the flight may soon end
                now, flight["spell"] = flight["point"][kernel.TIME], 0
                air = self.air_rows(now, min(now + 30 * SECONDS_PER_DAY, schedule[-1, 0]))
            outcome = kernel.advance(flight, schedule, air, times, samples, _STEPS_BETWEEN_SIGNALS)
        if outcome == kernel.STALLED:
            raise SolveError(
                f"The integration stalled after {flight['point'][kernel.TIME]:.6g} s. Try the other form, or a "
                "looser tolerance."
            )
        samples = samples[: flight["filled"]]
        return Flown(
            samples[:, kernel.TIME],
            samples[:, :6] * (FLIP if self.flips(state) else 1),
            samples[:, 6],
            outcome == kernel.REENTERED,
        )
