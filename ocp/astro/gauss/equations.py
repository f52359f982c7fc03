"""Gauss's equations at one point of a revolution, with J2's secular drift and drag. The methods average them.

Units are km, km/s and days. Thrust is resolved along the orbit's own axes, where it changes five *local* quantities:
half the logarithm of the semi-latus rectum, the eccentricity vector (f, g), and the tilts about the two axes in the
plane. A chart turns those into its own states, which turn with the target's node and perigee:

- `inclined`: p, the eccentricity vector, the inclination and the node gap, in which a long drift is a straight line;
- `equinoctial`: p, the eccentricity vector, h and k, which pass through the equator. A retrograde
  transfer is flown as its mirror image.

A rendezvous adds a sixth local quantity, the part of the mean anomaly's change that radial thrust alone makes, and a
sixth state: the phase Δu + cos i ΔΩ by which the spacecraft leads the target, or in the equinoctial chart its lead in
mean longitude. The last state is always ΔV, which serves for any specific impulse.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import casadi as ca

from ocp.astro.air.atmosphere import log_density_by
from ocp.astro.air.smooth_air import AIR_COUNTS, STANDARD_AIR
from ocp.astro.edelbaum import DEGREE
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.equinoctial import equinoctial_geometry, gauss_rates
from ocp.astro.orbits.shadow import ROOTS, Shadow, shadow_of, sun_direction
from ocp.budget import preparation
from ocp.language.problem import Problem
from ocp.statement import Statement

INCLINED, EQUINOCTIAL = "inclined", "equinoctial"
STATE_NAMES = {
    INCLINED: ("p_km", "e_x", "e_y", "inclination_deg", "raan_gap_deg", "delta_v_km_s"),
    EQUINOCTIAL: ("p_km", "e_x", "e_y", "h", "k", "delta_v_km_s"),
}
_PHASE_NAMES = {INCLINED: "phase_deg", EQUINOCTIAL: "longitude_lead_deg"}
ELEMENTS = PHASE = 5  # how many states give the orbit, and so where the phase is
DELTA_V = -1
DRAG_ANGLES = tuple(2 * math.pi * (k + 0.5) / 10 for k in range(10))  # over which drag is averaged


class GaussVariant(NamedTuple):
    """What changes the equations. Everything else is a number passed to them."""

    chart: str
    eclipse: bool = False
    drag: bool = False
    air: int = STANDARD_AIR
    phase: bool = False
    disposal: bool = False

    @property
    def state_names(self) -> tuple[str, ...]:
        *elements, delta_v = STATE_NAMES[self.chart]
        return *elements, *[_PHASE_NAMES[self.chart]] * self.phase, delta_v

    @property
    def weight_count(self) -> int:
        """How many local quantities there are, each of which has a weight in the steering."""
        return ELEMENTS + self.phase

    @property
    def shift_count(self) -> int:
        """How many numbers move the target: see `GaussModel.target`."""
        return 4 if self.disposal else 2


class GaussParameters(NamedTuple):
    mu: Any
    radius: Any
    j2: Any
    spin: Any
    acceleration: Any  # km/s per day, at the initial mass
    per_exhaust_speed: Any
    drag_m2_kg: Any  # Cd A / m, at the initial mass
    duty_cycle: Any
    sense: Any  # -1 for the mirror image
    epoch: Any  # days after 2000-01-01 12:00
    target_p: Any
    target_eccentricity: Any
    target_inclination: Any  # radians, as are the next two; their rates are per day
    target_node: Any
    target_perigee: Any
    node_rate: Any
    perigee_rate: Any


PARAMETER_NAMES = (*GaussParameters._fields, *(f"air_{k}" for k in range(max(AIR_COUNTS))))


def secular_rates(mu: Any, radius: Any, j2: Any, p: Any, e_squared: Any, cos_inclination: Any) -> tuple[Any, Any]:
    """J2's secular rates of the node and the perigee, in radians per day, for numbers, arrays or symbols."""
    rate = 0.75 * SECONDS_PER_DAY * j2 * (radius / p) ** 2 * (mu / p) ** 0.5 / p * (1 - e_squared) ** 1.5
    return -2 * rate * cos_inclination, rate * (5 * cos_inclination**2 - 1)


def latitude_rate(mu: Any, radius: Any, j2: Any, p: Any, e_squared: Any, cos_inclination: Any) -> Any:
    """The rate of the mean argument of latitude under J2, in radians per day."""
    motion = SECONDS_PER_DAY * (mu / p) ** 0.5 / p * (1 - e_squared) ** 1.5
    shape = (1 - e_squared) ** 0.5 * (3 * cos_inclination**2 - 1) + 5 * cos_inclination**2 - 1
    return motion * (1 + 0.75 * j2 * (radius / p) ** 2 * shape)


def control_matrix(f: Any, g: Any, cosine: Any, sine: Any, count: int = ELEMENTS) -> ca.SX:
    """Gauss's matrix from a radial, along-track and normal ΔV in units of √(μ/p) to `count` local changes."""
    push = ca.SX.sym("push", 3)
    rates = gauss_rates(ca.vertcat(1, f, g, 0, 0, 0), push, 1, (cosine, sine))
    lag = -2 * (1 - f**2 - g**2) ** 0.5 / (1 + f * cosine + g * sine) * push[0]
    return ca.jacobian(ca.vertcat(rates[:5] * ca.DM([0.5, 1, 1, 2, 2]), lag)[:count], push)


def dwell(f: Any, g: Any, cosine: Any, sine: Any) -> Any:
    """The share of a revolution's time that is spent in one radian of longitude."""
    roundness = 1 - f**2 - g**2
    return roundness * roundness**0.5 / (2 * math.pi * (1 + f * cosine + g * sine) ** 2)


class DragArguments(NamedTuple):
    """All that the drag on the initial mass depends on round an orbit, but for the parameters."""

    f: ca.SX
    g: ca.SX
    p: ca.SX
    pole: ca.SX  # the Earth's axis, along the orbit's own
    t: ca.SX


class GaussModel:
    """The symbols and expressions of one variant."""

    def __init__(self, variant: GaussVariant) -> None:
        self.variant = variant
        self.x = ca.vertcat(*map(ca.SX.sym, variant.state_names))
        self.t = ca.SX.sym("t")
        self.numbers = n = GaussParameters(*map(ca.SX.sym, GaussParameters._fields))
        self.parameters = ca.vertcat(*n, *map(ca.SX.sym, PARAMETER_NAMES[len(n) :]))
        p, e_x, e_y, first, second, *_, delta_v = ca.vertsplit(self.x)
        cosine, sine = ca.cos(n.perigee_rate * self.t), ca.sin(n.perigee_rate * self.t)
        apse_axes = ca.blockcat([[cosine, -sine], [sine, cosine]])
        self.p: ca.SX = p
        self.f: ca.SX = apse_axes[0, :] @ self.x[1:3]
        self.g: ca.SX = apse_axes[1, :] @ self.x[1:3]
        self.lightening = ca.exp(delta_v * n.per_exhaust_speed)  # the initial mass over the present one
        self.acceleration = n.acceleration * self.lightening
        self.speed = ca.sqrt(n.mu / p)
        local, target_node = ca.SX.sym("local", variant.weight_count), n.target_node + n.node_rate * self.t
        if variant.chart == INCLINED:
            sin_i, cos_i = ca.sin(first * DEGREE), ca.cos(first * DEGREE)
            turned = target_node - second * DEGREE
            axes = ca.blockcat([[1, 0, 0], [0, cos_i, -sin_i], [0, sin_i, cos_i]])
            twist, plane = -local[4] * cos_i / sin_i, ca.vertcat(local[3], -local[4] / sin_i) / DEGREE
        else:
            turned, axes = target_node, equinoctial_geometry(ca.vertcat(1, 0, 0, first, second, 0), 1)[2]
            twist, plane = first * local[4] - second * local[3], (1 + first**2 + second**2) / 2 * local[3:5]
        node_rate, perigee_rate = secular_rates(n.mu, n.radius, n.j2, p, e_x**2 + e_y**2, axes[2, 2])
        ahead, perigee_rate = node_rate - n.node_rate, perigee_rate - n.perigee_rate
        if variant.chart == INCLINED:
            plane_drift = ca.vertcat(0, -ahead / DEGREE)
        else:
            plane_drift, perigee_rate = ahead * ca.vertcat(-second, first), perigee_rate + ahead
        self.drift = ca.vertcat(0, -perigee_rate * e_y, perigee_rate * e_x, plane_drift)
        changes = ca.vertcat(2 * p * local[0], apse_axes.T @ local[1:3] + twist * ca.vertcat(-e_y, e_x), plane)
        if variant.phase:
            gravity, cos_target = (n.mu, n.radius, n.j2), ca.cos(n.target_inclination)
            lead = latitude_rate(*gravity, p, e_x**2 + e_y**2, axes[2, 2])
            lead -= latitude_rate(*gravity, n.target_p, n.target_eccentricity**2, cos_target)
            pushed = local[5] + twist + (self.f * local[2] - self.g * local[1]) / (1 + ca.sqrt(1 - e_x**2 - e_y**2))
            if variant.chart == INCLINED:
                ahead, pushed = cos_target * ahead, pushed + cos_target * local[4] / sin_i
            self.drift, changes = ca.vertcat(self.drift, (lead + ahead) / DEGREE), ca.vertcat(changes, pushed / DEGREE)
        self.from_local = ca.jacobian(changes, local) / self.speed  # the states' change for each km/s
        cosine, sine = ca.cos(turned), ca.sin(turned)
        self.in_air = DragArguments(self.f, self.g, p, axes[2, :].T, self.t)
        # The orbit's own axes as columns. In the mirror image they are left-handed, and so stay true to it.
        self.axes = ca.blockcat([[cosine, -sine, 0], [n.sense * sine, n.sense * cosine, 0], [0, 0, 1]]) @ axes
        self.sun = self.axes.T @ sun_direction(n.epoch + self.t)

    def shadow(self, rounding: ca.SX, roots: ca.SX | None = None) -> Shadow:
        if not self.variant.eclipse:
            return Shadow(ca.SX(0), ca.SX(0), ca.SX(0), ca.SX.zeros(ROOTS))
        return shadow_of(self.f, self.g, self.sun, self.numbers.radius / self.p, rounding, roots)

    def drag_at(self, cosine: Any, sine: Any) -> ca.SX:
        """The radial, along-track and normal acceleration, in km/s per day, in air that turns with the Earth."""
        return self.lightening * self._drag(self.in_air, cosine, sine, self.density)

    def density(self, altitude: ca.SX, t: ca.SX, north: ca.SX, exp: Callable[[ca.SX], ca.SX] = ca.exp) -> ca.SX:
        """In kg/m³. `north` is the sine of the latitude."""
        own_air = ca.vertsplit(self.parameters)[len(self.numbers) :][: AIR_COUNTS[self.variant.air]]
        return exp(log_density_by(own_air, altitude, t, north**2))

    def _drag(self, orbit: DragArguments, cosine: Any, sine: Any, density: Callable[..., ca.SX]) -> ca.SX:
        n, (f, g, p, pole, t) = self.numbers, orbit
        reach, speed = 1 + f * cosine + g * sine, ca.sqrt(n.mu / p)
        air = n.sense * n.spin * p / reach
        wind = ca.vertcat(
            speed * (f * sine - g * cosine), speed * reach - air * pole[2], air * (pole[1] * cosine - pole[0] * sine)
        )
        thickness = density(p / reach - n.radius, t, pole[0] * cosine + pole[1] * sine)
        return -500 * SECONDS_PER_DAY * n.drag_m2_kg * thickness * ca.norm_2(wind) * wind

    def drag_term(self, orbit: DragArguments, cosine: Any, sine: Any, density: Callable[..., ca.SX]) -> ca.SX:
        """What one of DRAG_ANGLES adds to the mean of the local changes by drag, at the initial mass."""
        # Even steps are drawn toward the perigee, where the air is, by a Möbius map that has no corner at e = 0.
        f, g = orbit[:2]
        pull = 8 / ca.sqrt(1 + 160 * (f**2 + g**2))
        a, b = pull * f, pull * g
        x, y = cosine + a, sine + b
        step = (1 - a**2 - b**2) / (x**2 + y**2)
        place = step * x + a, step * y + b
        change = control_matrix(f, g, *place, self.variant.weight_count) @ self._drag(orbit, *place, density)
        return 2 * math.pi / len(DRAG_ANGLES) * step * dwell(f, g, *place) * change

    @cached_property
    def unpowered(self) -> ca.SX:
        """The rates of all states but ΔV with the engine off: the drift, and drag averaged over a revolution."""
        if not self.variant.drag:
            return self.drift
        total = sum(
            self.drag_term(self.in_air, math.cos(angle), math.sin(angle), self.density) for angle in DRAG_ANGLES
        )
        return self.drift + self.from_local @ total * self.lightening

    def target(self, shifts: ca.SX) -> ca.SX:
        """All the target's states but ΔV. The shifts of its node and perigee, in radians, are zero unless free.

        A disposal fixes only the height of the perigee, so it also has shifts of the eccentricity and the tilt.
        """
        n, node_shift, perigee = self.numbers, shifts[0], self.numbers.target_perigee + shifts[1]
        p, e, tilt, lead = n.target_p, n.target_eccentricity, 0, 0
        if self.variant.disposal:
            p, e, tilt = p * (1 + shifts[2] / (1 + e)), e + shifts[2], shifts[3]
        if self.variant.chart == INCLINED:
            plane = ca.vertcat(n.target_inclination + tilt, -node_shift) / DEGREE
        elif self.variant.disposal:  # h and k themselves, since an angle is singular on the equator
            plane = ca.vertcat(tilt, node_shift)
        else:
            perigee += node_shift
            plane = ca.tan(n.target_inclination / 2) * ca.vertcat(ca.cos(node_shift), ca.sin(node_shift))
            lead = (1 - ca.cos(n.target_inclination)) * node_shift / DEGREE
        return ca.vertcat(p, e * ca.vertcat(ca.cos(perigee), ca.sin(perigee)), plane, lead)[: self.variant.weight_count]

    @cached_property
    def arrival(self) -> ca.Function:
        """(the shifts, parameters) -> `target`."""
        shifts = ca.SX.sym("shift", self.variant.shift_count)
        return ca.Function("target", [shifts, self.parameters], [ca.densify(self.target(shifts))])

    def function(self, *outputs: ca.SX, more: tuple[ca.SX, ...] = ()) -> ca.Function:
        """Of the states, the time, the parameters and any `more`."""
        inputs = [self.x, self.t, self.parameters, *more]
        return ca.Function("gauss", inputs, [ca.densify(each) for each in outputs], {"cse": True})

    @cached_property
    def drifting(self) -> ca.Function:
        """-> all the states' rates under J2 alone."""
        return self.function(ca.vertcat(self.drift, 0))

    @cached_property
    def drift_slopes(self) -> ca.Function:
        """-> the Jacobian of `unpowered` by all states but ΔV, row by row."""
        return self.function(ca.jacobian(self.unpowered, self.x[:DELTA_V]).T)

    @cached_property
    def local_frame(self) -> ca.Function:
        """-> `unpowered`, `from_local`, the acceleration, the Sun, the axes, f and g. Matrices come row by row."""
        return self.function(
            self.unpowered, self.from_local.T, self.acceleration, self.sun, self.axes.T, ca.vertcat(self.f, self.g)
        )


@cache
def model_of(variant: GaussVariant) -> GaussModel:
    return GaussModel(variant)


@cache
@preparation()
def point_statement(variant: GaussVariant, is_least_time: bool) -> Statement:
    """The problem at one longitude. The model's rates are the mean of its own, weighted by `dwell`."""
    model, problem = model_of(variant), Problem()
    names = variant.state_names
    states = ca.vertcat(*map(problem.state, names))
    throttle, direction = problem.control("throttle", 0, 1), problem.direction("direction", 3)
    parameters = ca.vertcat(*(problem.parameter(name, 0) for name in PARAMETER_NAMES))
    longitude = problem.parameter("longitude", 0)
    place = ca.cos(longitude), ca.sin(longitude)
    push = throttle * model.acceleration * direction + (model.drag_at(*place) if variant.drag else 0)
    change = model.drift + model.from_local @ (control_matrix(model.f, model.g, *place, variant.weight_count) @ push)
    rates = ca.vertcat(change, throttle * model.acceleration)
    rates = ca.substitute(
        rates, ca.vertcat(model.x, model.t, model.parameters), ca.vertcat(states, problem.t, parameters)
    )
    problem.dynamics(**dict(zip(names, ca.vertsplit(rates), strict=True)))
    problem.minimize(final=problem.t if is_least_time else states[DELTA_V])
    return problem.statement()
