"""Changing an orbit's altitude by a little, for least propellant and without averaging (De Angelis 2025).

The states are modified equinoctial elements, the first of them counted from the first orbit: Cartesian coordinates
would bury a 300 m manoeuvre under the orbit's own motion. Units are km, s and kg.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from datetime import date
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

ENDS = ("circular", "radius")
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


@dataclass(frozen=True)
class Lowering:
    """From a circular orbit down, or up, to another (`end="circular"`) or just to an altitude (`end="radius"`).

    Gravity is a point mass's. Drag acts if the spacecraft has an area. Without `duration_s` a sensible one is chosen.
    With space weather it meets the air of the day of its `epoch`.
    """

    spacecraft: Spacecraft
    from_altitude_km: float
    to_altitude_km: float
    _: KW_ONLY
    duration_s: float | None = None
    end: str = "circular"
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
        if self.end not in ENDS:
            raise unknown_name("end", self.end, ENDS)
        if self.spacecraft.duty_cycle < 1:
            raise InputError("A lowering has no duty cycle. Leave it out, or solve a Transfer.")
        if self.spacecraft.has_sail:
            raise InputError("A lowering has one fixed area. Leave the sail area out, or give it as the area.")

    @cached_property
    def air(self) -> Atmosphere:
        """Steady."""
        return self.atmosphere.on(self.atmosphere.day_of(self.epoch)) if self.spacecraft.has_drag else STANDARD

    @property
    def radii_km(self) -> tuple[float, float]:
        return self.earth.radius_km + self.from_altitude_km, self.earth.radius_km + self.to_altitude_km

    @property
    def period_s(self) -> float:
        return float(period_s(self.earth.mu_km3_s2, sum(self.radii_km) / 2))

    @property
    def exhaust_speed_km_s(self) -> float:
        return self.spacecraft.isp_s * self.earth.g0_m_s2 / 1000

    @property
    def geodetic_rise_km(self) -> float:
        """By how much the altitude that the air takes is over that above the equator's radius, in the mean."""
        return self.air.flattening_km * math.sin(math.radians(self.inclination_deg)) ** 2 / 2

    @property
    def drag_km_s2(self) -> float:
        """Roughly, midway between the two orbits."""
        craft, earth, radius = self.spacecraft, self.earth, sum(self.radii_km) / 2
        air = earth.spin_rad_s * radius * math.cos(math.radians(self.inclination_deg))
        density = float(self.air.densities(np.array([radius - earth.radius_km + self.geodetic_rise_km]))[0])
        return (
            500
            * density
            * craft.drag_coefficient
            * craft.area_m2
            / craft.mass_kg
            * (math.sqrt(earth.mu_km3_s2 / radius) - air) ** 2
        )

    @property
    def drag_share(self) -> float:
        """Drag over full thrust."""
        return 1000 * self.drag_km_s2 * self.spacecraft.mass_kg / self.spacecraft.thrust_n

    @property
    def hohmann_delta_v_km_s(self) -> float:
        """With impulses and no drag: the first of Hohmann's two if only the radius matters."""
        (first, last), mu = self.radii_km, self.earth.mu_km3_s2
        leave = math.sqrt(mu / first) * abs(math.sqrt(2 * last / (first + last)) - 1)
        return leave + (self.end == "circular") * math.sqrt(mu / last) * abs(1 - math.sqrt(2 * first / (first + last)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoweringSolution(Solution):
    """A solved lowering. Time is in seconds, and `objective` is ΔV in km/s."""

    lowering: Lowering

    @property
    def delta_v_km_s(self) -> float:
        return self.objective

    @property
    def duration_s(self) -> float:
        return self.duration

    @property
    def duration_days(self) -> float:
        return self.duration / SECONDS_PER_DAY

    @property
    def propellant_kg(self) -> float:
        return -self.lowering.spacecraft.mass_kg * math.expm1(-self.objective / self.lowering.exhaust_speed_km_s)

    @property
    def lowest_altitude_km(self) -> float:
        return float(self._altitudes().min())

    @property
    def highest_altitude_km(self) -> float:
        return float(self._altitudes().max())

    def _altitudes(self) -> Array:
        change, f, g, _, _, longitude, _ = self.trajectory.states.T
        return (self.lowering.radii_km[0] + change) / (
            1 + f * np.cos(longitude) + g * np.sin(longitude)
        ) - self.lowering.earth.radius_km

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
    change, *others = (problem.state(name) for name in ("p_change_km", "f", "g", "h", "k", "longitude_rad"))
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
    problem.dynamics(**dict(zip(("p_change_km", "f", "g", "h", "k", "longitude_rad"), rates, strict=True)))
    problem.dynamics(propellant_kg=throttle * p["mass_flow"])
    if end == "radius":
        f, g, _, _, longitude = others
        swing = f * ca.cos(longitude) + g * ca.sin(longitude)
        problem.at_end(change - p["last_radius"] * swing == p["last_radius"] - p["first_radius"])
    problem.minimize(running=p["time_weight"] + (1 - p["time_weight"]) * push)
    return problem.statement()


def statement_of(lowering: Lowering, duration_s: float | None) -> Statement:
    """For least ΔV in `duration_s`, or for least time without it."""
    craft, earth, (first, last) = lowering.spacecraft, lowering.earth, lowering.radii_km
    # Without J2 a retrograde orbit is a prograde one in air that turns the other way.
    inclination, sense = (
        min(lowering.inclination_deg, 180 - lowering.inclination_deg),
        1 if lowering.inclination_deg <= 90 else -1,
    )
    thrust = craft.thrust_n / 1000
    parameters = [earth.mu_km3_s2, earth.radius_km, sense * earth.spin_rad_s, craft.drag_coefficient * craft.area_m2]
    parameters += [first, last, craft.mass_kg, thrust, thrust / lowering.exhaust_speed_km_s, duration_s is None]
    is_dated = craft.has_drag and lowering.atmosphere.weather is not None
    parameters += lowering.air.smooth()[:PROFILE] if is_dated else ()
    size = abs(last - first)
    swing = (
        min(size / first, 4 * thrust / craft.mass_kg * first**2 / earth.mu_km3_s2)
        if lowering.end == "circular"
        else size / first
    )
    propellant = craft.mass_kg * lowering.hohmann_delta_v_km_s / lowering.exhaust_speed_km_s or 1.0
    return replace(
        _template(
            lowering.end,
            lowering.air if craft.has_drag and not is_dated else None,
            is_dated,
            lowering.air.flattening_km,
        ),
        parameters=np.array(parameters, dtype=float),
        start=np.array([0, 0, 0, math.tan(math.radians(inclination) / 2), 0, 0, 0]),
        end=np.array([*([last - first, 0, 0] if lowering.end == "circular" else [math.nan] * 3), *[math.nan] * 4]),
        duration=duration_s,
        state_scale=np.array([size, *[max(swing, 0.2 * size / first)] * 4, 1.0, propellant]),
    )
