"""The averaged Hamiltonian and its equations, derived from the model at one point.

    H = time weight + costates · unpowered rates + acceleration × A(z)

A is the mean over a revolution of the least of (threshold − |primer|) τ + softness τ²/2, for a throttle τ between zero
and a cap. The softness turns each switch into a ramp; continuation takes it to almost nothing. A depends on the numbers
z: f, g, the five or six local weights, the threshold, and where the orbit leaves and enters the shadow. `revolution.py`
finds its arcs and sums A's value, gradient and Hessian. The equations here then take A's Taylor series in its place,
which leaves their own first derivatives exact.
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
    GaussParameters,
    GaussVariant,
    control_matrix,
    dwell,
    model_of,
)
from ocp.astro.orbits.shadow import ROOTS, Shadow, rounding_for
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


# A point is the states, the costates, the duration, the fraction of it that has passed, and the step's length as one.
WEIGHTS, INPUTS = 2, 11  # where they begin in z, and the room for it
# Where the numbers sit: the parameters, the homotopy, z, what needs no derivatives (the point's last two, and the
# shadow's roots), the threshold with the duty cycle's multiplier, and A's series.
DUTY_CYCLE = GaussParameters._fields.index("duty_cycle")
HOMOTOPY = len(PARAMETER_NAMES)
SOFTNESS, CAP, DUTY_GIVE = (HOMOTOPY + Homotopy._fields.index(name) for name in ("softness", "cap", "duty_give"))
Z = HOMOTOPY + len(Homotopy._fields)
HELD = Z + INPUTS
RAISED = HELD + 2 + ROOTS
VALUE = RAISED + 1
GRADIENT = VALUE + 1
HESSIAN = GRADIENT + INPUTS
NUMBERS = HESSIAN + INPUTS**2


class Integrand(Record):
    """The addresses of functions of a longitude's cosine and sine. Those in lanes also take a quadrature weight."""

    primer: int  # |primer|², and its first two derivatives by longitude
    at_edge: int  # A's integrand, its gradient by z, and its derivative by longitude
    on_full: int  # in lanes: the integrand, its gradient and its Hessian's lower triangle, with the throttle at its cap
    on_ramp: int
    full_slopes: int  # the same without the Hessian, which only sensitivities need
    ramp_slopes: int
    full_share: int  # in lanes: the engine's share of the revolution, and its derivative by the threshold
    ramp_share: int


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
        triangle = [hessian[row, column] for row in range(z.numel()) for column in range(row + 1)]
        series.append(Equation(ca.vertcat(term, gradient, *triangle), False, in_lanes=True))
        slopes.append(Equation(ca.vertcat(term, gradient), False, in_lanes=True))
        shares.append(Equation(ca.vertcat(gradient[-1], hessian[-1, -1]), False, in_lanes=True))
    primer = Equation(ca.vertcat(squared, by_longitude(squared), by_longitude(by_longitude(squared))), False)
    at_edge = Equation(ca.vertcat(either, ca.gradient(either, z), by_longitude(either)), False)
    return tuple(compile_functions(source, numbers, [primer, at_edge, *series, *slopes, *shares], longest=10**6))


class Equations(Record):
    """Addresses of functions of a point."""

    inputs: int  # z, and the numbers that are held
    flow: int  # the rates by the fraction of the duration, with sensitivities
    hamiltonian: int  # H, with sensitivities


@cache
@preparation()
def equations_of(variant: GaussVariant) -> tuple[int, ...]:
    """Compile the functions of `Equations`, and return their addresses in its order."""
    model, count = model_of(variant), len(variant.state_names)
    costates, duration, fraction = ca.SX.sym("costate", count), ca.SX.sym("duration"), ca.SX.sym("fraction")
    homotopy, series = Homotopy(*map(ca.SX.sym, Homotopy._fields)), ca.SX.sym("series", NUMBERS - Z)
    numbers = ca.vertcat(model.parameters, *homotopy, series)
    step, rounding = ca.SX.sym("step"), ca.SX.sym("rounding")

    def z_in(shadow: Shadow) -> ca.SX:
        lit = shadow.middle + ca.vertcat(shadow.half_width, 2 * math.pi - shadow.half_width)
        weights = model.from_local.T @ costates[:DELTA_V]
        return ca.vertcat(model.f, model.g, weights, homotopy.price + costates[DELTA_V], lit)

    def at(fraction: ca.SX, step: ca.SX, *expressions: ca.SX) -> list[ca.SX]:
        values = [duration * fraction, rounding_for(homotopy.least_rounding, homotopy.rounding_rate * step)]
        return ca.substitute(list(expressions), [model.t, rounding], values)

    searched = model.shadow(rounding)
    z = z_in(model.shadow(rounding, numbers[HELD + 2 : RAISED]))
    used = z.numel()
    (inputs,) = at(fraction, step, ca.vertcat(z_in(searched), *[0] * (INPUTS - used), fraction, step, searched.roots))
    gradient = numbers[GRADIENT : GRADIENT + used]
    hessian = ca.tril2symm(ca.tril(ca.reshape(numbers[HESSIAN:], INPUTS, INPUTS).T[:used, :used]))
    change = z - numbers[Z : Z + used]
    # The change is zero in value, so each series is cut off after the last term that its derivative needs.
    mean = numbers[VALUE] + ca.dot(gradient, change)
    unpowered = homotopy.time_weight + ca.dot(costates[:DELTA_V], model.unpowered)
    both = ca.vertcat(model.x, costates)
    seeds = ca.vertcat(1, mean, model.acceleration * (gradient + hessian @ change))
    slopes = ca.jtimes(ca.vertcat(unpowered, model.acceleration, z), both, seeds, True)
    flow = ca.vertcat(duration * slopes[count:], -duration * slopes[:count], 0, 1, 0)
    flow, value = at(numbers[HELD], numbers[HELD + 1], flow, unpowered + model.acceleration * mean)
    equations = [Equation(inputs, False), Equation(flow, True), Equation(value, True)]
    return tuple(compile_functions(ca.vertcat(both, duration, fraction, step), numbers, equations, longest=10**6))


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
