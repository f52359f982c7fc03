"""The averaged Hamiltonian and its equations, derived from the model at one point.

    H = time weight + costates · drift + acceleration × A(z)

A is the mean over a revolution of the least of (threshold − |primer|) τ + softness τ²/2, for a throttle τ between zero
and a cap. The softness turns each switch into a ramp; continuation takes it to almost nothing. A depends on the numbers
z: f, g, the five or six local weights, the threshold, and where the orbit leaves and enters the shadow. `revolution.py`
finds its arcs and sums A's value, gradient and Hessian. The equations here then take A's Taylor series in its place,
which leaves their own first derivatives exact.

Differentiating the shadow and drag by every state and costate would take many times as long as all the rest. So z goes
on with the few numbers that those depend on: p, the Sun's direction in the plane, the Earth's axis and the time. The
chain rule moves the series from the shadow's edges to these, and drag is summed into A.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import casadi as ca

from formulations.machine_code.equations import Equation, compile_functions
from formulations.machine_code.record import Record
from ocp.astro.gauss.equations import (
    DELTA_V,
    PARAMETER_NAMES,
    DragArguments,
    GaussParameters,
    GaussVariant,
    control_matrix,
    dwell,
    model_of,
)
from ocp.astro.orbits.shadow import ROOTS, Shadow, depth, rounding_for, shadow_of
from ocp.budget import preparation


class Homotopy(NamedTuple):
    """The parameters by which continuation moves from an easy problem to the real one."""

    time_weight: Any
    price: Any  # of ΔV
    softness: Any
    blunting: Any  # of the corner that |primer| has where the primer passes through zero
    cap: Any  # on the throttle
    duty_give: Any  # by how much the duty cycle yields for each unit of its multiplier
    least_rounding: Any  # of the shadow, where a season begins
    rounding_rate: Any  # for a step as long as the flight
    air_floor: Any = 0.0  # km, under which the air gets no thicker; 0 for none


# A point is the states, the costates, the duration, the fraction of it that has passed, and the step's length as one.
WEIGHTS, INPUTS = 2, 18  # where they begin in z, and the room for it
# Where the numbers sit: the parameters, the homotopy, z, what needs no derivatives, the threshold with the duty cycle's
# multiplier, and A's series, which has its Hessian's lower triangle row by row.
DUTY_CYCLE, DRAG, _RADIUS = map(GaussParameters._fields.index, ("duty_cycle", "drag_m2_kg", "radius"))
HOMOTOPY = len(PARAMETER_NAMES)
SOFTNESS, CAP, DUTY_GIVE = (HOMOTOPY + Homotopy._fields.index(name) for name in ("softness", "cap", "duty_give"))
Z = HOMOTOPY + len(Homotopy._fields)
_FRACTION, _ROUNDING, PRESENCE, _ROOTS = range(Z + INPUTS, Z + INPUTS + 4)
RAISED = _ROOTS + ROOTS
VALUE = RAISED + 1
GRADIENT = VALUE + 1
HESSIAN = GRADIENT + INPUTS
NUMBERS = HESSIAN + INPUTS * (INPUTS + 1) // 2
_SQUARINGS = 12
_KNEE = 0.015  # how widely the air's floor is rounded, as a share of its altitude


class Integrand(Record):
    """The addresses of functions of a longitude's cosine and sine. Those in lanes also take a quadrature weight."""

    primer: int  # |primer|², and its first two derivatives by longitude
    sampled: int  # in lanes: |primer|² and its first derivative
    at_edge: int  # A's integrand, its gradient by z, and its derivative by longitude
    on_full: int  # in lanes: the integrand, its gradient and its Hessian's lower triangle, with the throttle at its cap
    on_ramp: int
    full_slopes: int  # the same without the Hessian, which only sensitivities need
    ramp_slopes: int
    full_share: int  # in lanes: the engine's share of the revolution, and its derivative by the threshold
    ramp_share: int


def _triangle(symmetric: ca.SX) -> ca.SX:
    return ca.densify(symmetric).nz[ca.Sparsity.upper(symmetric.size1()).find()]


def _hessian_in(numbers: ca.SX, rows: int) -> ca.SX:
    return ca.triu2symm(ca.SX(ca.Sparsity.upper(rows), numbers[HESSIAN : HESSIAN + rows * (rows + 1) // 2]))


def _series(value: Any, gradient: ca.SX, hessian: ca.SX, in_lanes: bool = False) -> list[Equation]:
    """Terms to add to A's series, with the Hessian and without."""
    slopes = ca.vertcat(value, gradient, ca.SX(INPUTS - gradient.numel(), 1))
    return [Equation(each, False, in_lanes) for each in (ca.vertcat(slopes, _triangle(hessian)), slopes)]


@cache
@preparation()
def integrand(count: int) -> tuple[int, ...]:
    """Compile the functions of `Integrand` for `count` weights, and return their addresses in its order."""
    numbers, source = ca.SX.sym("numbers", NUMBERS), ca.SX.sym("source", 3)
    cosine, sine, weight = ca.vertsplit(source)
    f, g, threshold, softness, cap = (numbers[k] for k in (Z, Z + 1, RAISED, SOFTNESS, CAP))
    z = ca.vertcat(numbers[Z : Z + WEIGHTS + count], threshold)

    def by_longitude(expression: ca.SX) -> ca.SX:
        return ca.jtimes(expression, source[:2], ca.vertcat(-sine, cosine))

    blunting = numbers[HOMOTOPY + Homotopy._fields.index("blunting")]
    squared = ca.sumsqr(control_matrix(f, g, cosine, sine, count).T @ z[WEIGHTS:-1]) + blunting**2
    gain, time = ca.sqrt(squared) - threshold, dwell(f, g, cosine, sine)
    full, ramp = time * cap * (softness * cap / 2 - gain), -time * gain**2 / (2 * softness)
    either = ca.if_else(gain > softness * cap, full, ca.if_else(gain > 0, ramp, 0))
    series, slopes, shares = [], [], []
    for term in (weight * full, weight * ramp):
        hessian, gradient = ca.hessian(term, z)
        series.append(Equation(ca.vertcat(term, gradient, _triangle(hessian)), False, in_lanes=True))
        slopes.append(Equation(ca.vertcat(term, gradient), False, in_lanes=True))
        shares.append(Equation(ca.vertcat(gradient[-1], hessian[-1, -1]), False, in_lanes=True))
    primer = Equation(ca.vertcat(squared, by_longitude(squared), by_longitude(by_longitude(squared))), False)
    at_edge = Equation(ca.vertcat(either, ca.gradient(either, z), by_longitude(either)), False)
    equations = [primer, Equation(primer.expression[:2], False, in_lanes=True), at_edge, *series, *slopes, *shares]
    return tuple(compile_functions(source, numbers, equations, longest=10**6))


@cache
def _shadow_terms(count: int) -> list[int]:
    """Compile what the shadow's edges add to A's series by the chain rule, where it is rounded and where it is not."""
    numbers, edge = ca.SX.sym("numbers", NUMBERS), WEIGHTS + count + 1
    z, moving = numbers[Z : Z + edge + 5], [0, 1, edge + 2, edge + 3, edge + 4]
    y, (f, g, p), sun = z[moving], ca.vertsplit(z[moving[:3]]), z[moving[3:]]
    pulls, spread = numbers[GRADIENT + edge : GRADIENT + edge + 2], ca.DM.eye(z.numel())[moving, :]
    old = _hessian_in(numbers, edge + 2)

    def terms(slopes: ca.SX, bends: ca.SX) -> list[Equation]:
        """From the edges' Jacobian by y, and the sum of their Hessians, each times A's derivative by that edge."""
        across = ca.vertcat(old[:edge, edge:] @ slopes, ca.SX(5, 5)) @ spread
        own = ca.triu2symm(ca.triu(bends + slopes.T @ old[edge:, edge:] @ slopes))
        return _series(0, spread.T @ slopes.T @ pulls, across + across.T + spread.T @ own @ spread)

    shadow = shadow_of(f, g, sun, numbers[_RADIUS] / p, numbers[_ROUNDING], numbers[_ROOTS:RAISED])
    edges = ca.cse(_lit(shadow))
    rounded = terms(ca.jacobian(edges, y), ca.hessian(ca.dot(pulls, edges), y)[0])
    # A true edge is where the depth is zero, so the implicit function theorem serves, with a fifth of the operations.
    rows, bends = [], 0
    for longitude, pull in zip(ca.vertsplit(z[edge : edge + 2]), ca.vertsplit(pulls), strict=True):
        height = depth(f, g, sun, numbers[_RADIUS] / p, ca.cos(longitude), ca.sin(longitude))
        hessian, gradient = ca.hessian(height, ca.vertcat(longitude, y))
        rows.append(-gradient[1:].T / gradient[0])
        along = ca.vertcat(rows[-1], ca.DM.eye(5))
        bends -= pull / gradient[0] * (along.T @ hessian @ along)
    return compile_functions(ca.SX(0, 1), numbers, [*rounded, *terms(ca.vertcat(*rows), bends)], longest=10**6)


def _lit(shadow: Shadow) -> ca.SX:
    return shadow.middle + ca.vertcat(shadow.half_width, 2 * math.pi - shadow.half_width)


def _exp(power: ca.SX) -> ca.SX:
    """By arithmetic alone, which is all that lanes have. It is good to 1e-12 for any density that matters."""
    value = 1
    for order in range(6, 0, -1):
        value = 1 + value * power * (0.5**_SQUARINGS / order)
    for _ in range(_SQUARINGS):
        value = value**2
    return value


def _drag_terms(variant: GaussVariant) -> list[int]:
    """Compile what drag at an angle adds to A's series, in lanes: of the angle's cosine and sine, and a weight."""
    model, count = model_of(variant), variant.weight_count
    numbers, source = ca.vertcat(model.parameters, ca.SX.sym("rest", NUMBERS - HOMOTOPY)), ca.SX.sym("source", 3)
    z = numbers[Z : Z + WEIGHTS + count + 10]
    pole = z[-4:-1] * ca.DM([not each.is_zero() for each in ca.vertsplit(model.in_air.pole)])
    floor = numbers[HOMOTOPY + Homotopy._fields.index("air_floor")]

    def density(altitude: ca.SX, t: ca.SX, north: ca.SX) -> ca.SX:
        above = altitude - floor
        return model.density(floor + (above + ca.sqrt(above**2 + (_KNEE * floor) ** 2)) / 2, t, north, _exp)

    change = model.drag_term(DragArguments(z[0], z[1], z[-7], pole, z[-1]), source[0], source[1], density)
    term = ca.cse(source[2] / model.numbers.acceleration * ca.dot(z[WEIGHTS : WEIGHTS + count], change))
    hessian, gradient = ca.hessian(term, z)
    return compile_functions(source, numbers, _series(term, gradient, hessian, in_lanes=True), longest=10**6)


class Equations(Record):
    """Addresses of functions of a point, and of terms of A's series. Those that a variant lacks are zero."""

    inputs: int  # z, and the numbers that are held
    flow: int  # the rates by the fraction of the duration, with sensitivities
    rates: int  # the same without
    hamiltonian: int  # H, with sensitivities
    rounded_series: int
    rounded_slopes: int  # the same without the Hessian, as are the other slopes
    sharp_series: int
    sharp_slopes: int
    drag_series: int
    drag_slopes: int
    shadow_terms: int  # how long the shadow's series is
    terms: int  # and the whole of A's


@cache
@preparation()
def equations_of(variant: GaussVariant) -> tuple[int, ...]:
    """Compile the functions of `Equations`, and return its fields in their order."""
    model, count = model_of(variant), len(variant.state_names)
    costates, duration, fraction = ca.SX.sym("costate", count), ca.SX.sym("duration"), ca.SX.sym("fraction")
    homotopy, series = Homotopy(*map(ca.SX.sym, Homotopy._fields)), ca.SX.sym("series", NUMBERS - Z)
    numbers, step = ca.vertcat(model.parameters, *homotopy, series), ca.SX.sym("step")

    rounding = rounding_for(homotopy.least_rounding, homotopy.rounding_rate * step)
    shadow, weights = model.shadow(rounding), model.from_local.T @ costates[:DELTA_V]
    sun, air = model.sun[:2] * variant.eclipse, ca.vertcat(model.in_air.pole, model.t)
    z = ca.vertcat(model.f, model.g, weights, homotopy.price + costates[DELTA_V], _lit(shadow), model.p, sun, air)
    inputs = ca.vertcat(z, ca.SX(INPUTS - z.numel(), 1), fraction, rounding, shadow.presence, shadow.roots)
    inputs = ca.substitute(inputs, model.t, duration * fraction)

    edge = WEIGHTS + variant.weight_count + 1
    rows = edge + (9 if variant.drag else 5 if variant.eclipse else 0)
    used = [*range(edge), *range(edge + 2, rows)]
    z, gradient, hessian = z[used], numbers[GRADIENT:HESSIAN][used], _hessian_in(numbers, rows)[used, used]
    change = z - numbers[Z:_FRACTION][used]
    # The change is zero in value, so each series is cut off after the last term that its derivative needs.
    mean = numbers[VALUE] + ca.dot(gradient, change)
    drifting = homotopy.time_weight + ca.dot(costates[:DELTA_V], model.drift)
    both = ca.vertcat(model.x, costates)

    def flow(mean: ca.SX, gradient: ca.SX) -> ca.SX:
        seeds = ca.vertcat(1, mean, model.acceleration * gradient)
        slopes = ca.jtimes(ca.vertcat(drifting, model.acceleration, z), both, seeds, True)
        return ca.vertcat(duration * slopes[count:], -duration * slopes[:count], 0, 1, 0)

    own = flow(mean, gradient + hessian @ change), flow(numbers[VALUE], gradient), drifting + model.acceleration * mean
    own = ca.substitute(list(own), [model.t], [duration * numbers[_FRACTION]])
    equations = [Equation(inputs, False), *map(Equation, own, (True, False, True))]
    return (
        *compile_functions(ca.vertcat(both, duration, fraction, step), numbers, equations, longest=10**6),
        *(_shadow_terms(variant.weight_count) if variant.eclipse else [0] * 4),
        *(_drag_terms(variant) if variant.drag else [0] * 2),
        *(1 + INPUTS + each * (each + 1) // 2 for each in (edge + 5, max(rows, edge + 2))),
    )


@cache
@preparation()
def arrival_of(variant: GaussVariant) -> ca.Function:
    """(states, costates, duration and shifts; parameters) -> conditions and their Jacobian, row by row.

    They are the misses; ΔV's costate; what H must equal at a free final time; and what a free shift's costate is.
    """
    model = model_of(variant)
    costates, free = ca.SX.sym("costate", model.x.numel()), ca.SX.sym("free", 1 + variant.shift_count)
    target = model.target(free[1:])
    slopes = ca.gradient(ca.dot(costates[:DELTA_V], target), free)
    conditions = ca.vertcat(model.x[:DELTA_V] - target, costates[DELTA_V], slopes)
    unknowns = ca.vertcat(model.x, costates, free)
    jacobian = ca.densify(ca.jacobian(conditions, unknowns).T)
    return ca.Function("arrival", [unknowns, model.parameters], [ca.densify(conditions), jacobian])
