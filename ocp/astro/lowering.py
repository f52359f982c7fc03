"""Changing an orbit's altitude by a little, for least propellant and without averaging (De Angelis 2025).

The states are modified equinoctial elements, the first of them counted from the first orbit: Cartesian coordinates
would bury a 300 m manoeuvre under the orbit's own motion. Units are km, s and kg.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from datetime import date
from enum import StrEnum
from functools import cached_property, lru_cache, partial

import casadi as ca
import numpy as np

from ocp.astro.air.atmosphere import STANDARD, Atmosphere, smooth_density
from ocp.astro.air.smooth_air import PROFILE
from ocp.astro.forces import Drag, total_acceleration
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import period_s
from ocp.astro.orbits.equinoctial import equinoctial_geometry, gauss_rates
from ocp.astro.spacecraft import Spacecraft
from ocp.dates import parse_flight_epoch
from ocp.errors import InputError, checked_number, checked_types, unknown_name
from ocp.language.problem import Problem
from ocp.solution import Solution
from ocp.statement import Array, Statement

_ELEMENTS = ("p_change_km", "f", "g", "h", "k", "longitude_rad")
_PARAMETERS = (
    "mu",
    "radius",
    "spin",
    "drag_area",
    "first_radius",
    "last_radius",
    "mass",
    "thrust",
    "mass_flow",
    "time_weight",
)


class LoweringEnd(StrEnum):
    """What is fixed at the end of a lowering. Each is equal to the name that users give."""

    CIRCULAR = "circular"
    RADIUS = "radius"


@dataclass(frozen=True)
class Lowering:
    """A small change of a circular orbit's altitude, down or up, for least propellant.

    The motion is not averaged. Gravity is a point mass's, and drag acts if the spacecraft has an area.

    Parameters
    ----------
    spacecraft
        The spacecraft. It may have neither a sail nor a duty cycle.
    from_altitude_km
        The altitude of the first circular orbit, in km; at least 100.
    to_altitude_km
        The final altitude, in km; at least 100.
    duration_s
        The duration, in seconds. By default one is chosen that allows Hohmann's timing of the burns.
    end
        "circular" to end on a circular orbit, or "radius" to fix only the final altitude.
    inclination_deg
        The inclination, from 0 to 180 degrees. It matters only to drag.
    atmosphere
        The air. With space weather, the air of the day of `epoch` holds throughout.
    earth
        The Earth's constants. Its J2 is not used.
    epoch
        The start, in UTC, such as "2026-04-15". Only space weather needs it.

    Raises
    ------
    InputError
        If a value is out of its range, the two altitudes are the same, the spacecraft has a sail or a duty cycle,
        or the space weather lacks the epoch.
    """

    spacecraft: Spacecraft
    from_altitude_km: float
    to_altitude_km: float
    _: KW_ONLY
    duration_s: float | None = None
    end: str = LoweringEnd.CIRCULAR.value
    inclination_deg: float = 0.0
    atmosphere: Atmosphere = STANDARD
    earth: Earth = EARTH
    epoch: str | date | None = None

    def __post_init__(self) -> None:
        checked_types(self, spacecraft=Spacecraft, atmosphere=Atmosphere, earth=Earth)
        if self.epoch is not None:
            object.__setattr__(self, "epoch", parse_flight_epoch(self.epoch))
        if self.spacecraft.has_drag:
            self.atmosphere.day_of(self.epoch)
        checked_number("The first altitude (km)", self.from_altitude_km, within=(100, 1e6))
        checked_number("The final altitude (km)", self.to_altitude_km, within=(100, 1e6))
        checked_number("The inclination (deg)", self.inclination_deg, within=(0, 180))
        if abs(self.to_altitude_km - self.from_altitude_km) < 1e-4:
            raise InputError("The two altitudes are the same to 0.1 m, so there is nothing to optimise.")
        if self.duration_s is not None:
            checked_number("The duration (s)", self.duration_s, above=0)
        if self.end not in list(LoweringEnd):
            raise unknown_name("end", self.end, map(str, LoweringEnd))
        if self.spacecraft.duty_cycle < 1:
            raise InputError("A lowering has no duty cycle. Leave it out, or solve a Transfer.")
        if self.spacecraft.has_sail:
            raise InputError("A lowering has one fixed area. Leave the sail area out, or give it as the area.")

    @cached_property
    def air(self) -> Atmosphere:
        """The steady air that the lowering meets."""
        return self.atmosphere.on(self.atmosphere.day_of(self.epoch)) if self.spacecraft.has_drag else STANDARD

    @property
    def radii_km(self) -> tuple[float, float]:
        """The first and the final distance from the Earth's centre, in km."""
        return self.earth.radius_km + self.from_altitude_km, self.earth.radius_km + self.to_altitude_km

    @property
    def period_s(self) -> float:
        """The period of a circular orbit midway between the two altitudes, in seconds."""
        return float(period_s(self.earth.mu_km3_s2, sum(self.radii_km) / 2))

    @property
    def exhaust_speed_km_s(self) -> float:
        """The engine's exhaust speed, in km/s."""
        return self.spacecraft.isp_s * self.earth.g0_m_s2 / 1000

    @property
    def geodetic_rise_km(self) -> float:
        """How far the geodetic altitude exceeds the spherical one, averaged over a revolution, in km."""
        return self.air.flattening_km * math.sin(math.radians(self.inclination_deg)) ** 2 / 2

    @property
    def drag_km_s2(self) -> float:
        """An estimate of drag's acceleration midway between the two altitudes, in km/s²."""
        craft, earth, radius = self.spacecraft, self.earth, sum(self.radii_km) / 2
        air = earth.spin_rad_s * radius * math.cos(math.radians(self.inclination_deg))
        density = float(self.air.densities(np.array([radius - earth.radius_km + self.geodetic_rise_km]))[0])
        wind = math.sqrt(earth.mu_km3_s2 / radius) - air
        return 500 * density * craft.drag_coefficient * craft.area_m2 / craft.mass_kg * wind**2

    @property
    def drag_share(self) -> float:
        """The ratio of that drag to full thrust."""
        return 1000 * self.drag_km_s2 * self.spacecraft.mass_kg / self.spacecraft.thrust_n

    @property
    def hohmann_delta_v_km_s(self) -> float:
        """The ΔV of Hohmann's transfer without drag, in km/s: only its first impulse if `end` is "radius"."""
        (first, last), mu = self.radii_km, self.earth.mu_km3_s2
        leave = math.sqrt(mu / first) * abs(math.sqrt(2 * last / (first + last)) - 1)
        arrive = math.sqrt(mu / last) * abs(1 - math.sqrt(2 * first / (first + last)))
        return leave + arrive if self.end == LoweringEnd.CIRCULAR else leave


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoweringSolution(Solution):
    """A solved `Lowering`.

    It has all that a `Solution` has. Time is in seconds, and `objective` is the ΔV in km/s. Its `table` adds
    `altitude_km`, `eccentricity` and `pitch_deg`, the angle of the thrust above the along-track axis.

    Attributes
    ----------
    lowering
        The lowering that was solved.
    """

    lowering: Lowering

    @property
    def delta_v_km_s(self) -> float:
        """The ΔV that the engine gives, in km/s."""
        return self.objective

    @property
    def duration_s(self) -> float:
        """The duration, in seconds."""
        return self.duration

    @property
    def duration_days(self) -> float:
        """The duration, in days."""
        return self.duration / SECONDS_PER_DAY

    @property
    def propellant_kg(self) -> float:
        """The propellant used, in kg."""
        return -self.lowering.spacecraft.mass_kg * math.expm1(-self.objective / self.lowering.exhaust_speed_km_s)

    @property
    def lowest_altitude_km(self) -> float:
        """The lowest altitude on the path, in km."""
        return float(self._altitudes().min())

    @property
    def highest_altitude_km(self) -> float:
        """The highest altitude on the path, in km."""
        return float(self._altitudes().max())

    def _altitudes(self) -> Array:
        change, f, g, _, _, longitude, _ = self.trajectory.states.T
        radii = (self.lowering.radii_km[0] + change) / (1 + f * np.cos(longitude) + g * np.sin(longitude))
        return radii - self.lowering.earth.radius_km

    def columns(self) -> dict[str, Array]:
        """Adds the altitude, the eccentricity, and the thrust's angle above the along-track axis."""
        columns = super().columns()
        pitch = np.degrees(np.arctan2(columns["direction_1"], columns["direction_2"]))
        columns["altitude_km"], columns["eccentricity"] = self._altitudes(), np.hypot(columns["f"], columns["g"])
        return columns | {"pitch_deg": (pitch + 90) % 360 - 90}


@lru_cache(maxsize=8)
def _template(end: str, atmosphere: Atmosphere | None, is_dated: bool, flattening_km: float) -> Statement:
    """Dated air comes as parameters, so that one model serves every day."""
    problem = Problem()
    change, *others = (problem.state(name) for name in _ELEMENTS)
    burnt = problem.state("propellant_kg")
    throttle, direction = problem.control("throttle", 0, 1), problem.direction("direction", 3)
    p = {name: problem.parameter(name, 0) for name in _PARAMETERS}
    density = atmosphere.density if atmosphere else None
    if is_dated:
        density = partial(smooth_density, [problem.parameter(f"air_{k}", 0) for k in range(PROFILE)])
    elements, mass = ca.vertcat(p["first_radius"] + change, *others), p["mass"] - burnt
    position, velocity, axes = equinoctial_geometry(elements, p["mu"])
    terms = [Drag(p["radius"], p["spin"], p["drag_area"], density, flattening_km)] if density else []
    perturbation = total_acceleration(terms, problem.t, position, velocity, mass)
    push = throttle * p["thrust"] / mass
    rates = ca.vertsplit(gauss_rates(elements, axes.T @ perturbation + push * direction, p["mu"]))
    problem.dynamics(**dict(zip(_ELEMENTS, rates, strict=True)))
    problem.dynamics(propellant_kg=throttle * p["mass_flow"])
    if end == LoweringEnd.RADIUS:
        f, g, _, _, longitude = others
        swing = f * ca.cos(longitude) + g * ca.sin(longitude)
        problem.at_end(change - p["last_radius"] * swing == p["last_radius"] - p["first_radius"])
    problem.minimize(running=p["time_weight"] + (1 - p["time_weight"]) * push)
    return problem.statement()


def statement_of(lowering: Lowering, duration_s: float | None) -> Statement:
    """For least ΔV in `duration_s`, or for least time without it."""
    craft, earth, (first, last) = lowering.spacecraft, lowering.earth, lowering.radii_km
    # Without J2 a retrograde orbit is a prograde one in air that turns the other way.
    inclination = min(lowering.inclination_deg, 180 - lowering.inclination_deg)
    sense = 1 if lowering.inclination_deg <= 90 else -1
    thrust = craft.thrust_n / 1000
    parameters = [earth.mu_km3_s2, earth.radius_km, sense * earth.spin_rad_s, craft.drag_coefficient * craft.area_m2]
    parameters += [first, last, craft.mass_kg, thrust, thrust / lowering.exhaust_speed_km_s, duration_s is None]
    is_dated = craft.has_drag and lowering.atmosphere.weather is not None
    parameters += lowering.air.smooth()[:PROFILE] if is_dated else ()
    size = abs(last - first)
    swing = size / first
    if is_circular := lowering.end == LoweringEnd.CIRCULAR:
        swing = min(swing, 4 * thrust / craft.mass_kg * first**2 / earth.mu_km3_s2)
    propellant = craft.mass_kg * lowering.hohmann_delta_v_km_s / lowering.exhaust_speed_km_s or 1.0
    steady_air = lowering.air if craft.has_drag and not is_dated else None
    return replace(
        _template(lowering.end, steady_air, is_dated, lowering.air.flattening_km),
        parameters=np.array(parameters, dtype=float),
        start=np.array([0, 0, 0, math.tan(math.radians(inclination) / 2), 0, 0, 0]),
        end=np.array([*([last - first, 0, 0] if is_circular else [math.nan] * 3), *[math.nan] * 4]),
        duration=duration_s,
        state_scale=np.array([size, *[max(swing, 0.2 * size / first)] * 4, 1.0, propellant]),
    )
