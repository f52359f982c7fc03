"""One mesh interval under each transcription. Both carry the controls at three points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.direct.blocks import Block
from formulations.numerics.runge_kutta import HERMITE_SIMPSON, LOBATTO_IIIC, RADAU, RK4, rk4_change
from ocp.solution import Trajectory, resample
from ocp.statement import Array, Model, Statement, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of

POINTS = 3
_REACH = 0.9  # how much of the way to the domain's edge a guarded stage may go
_STABLE_STEP = 2.78  # times the fastest rate of decay: RK4's limit
_MOST_DENSE = 36  # variables of an interval: with more, dense defects cost more arithmetic than they save
_MANY_STEPS = 500  # a path that needs more for stability alone is stiff on any mesh

Domain = tuple[tuple[float, float], ...]
# (point number, state) -> rates, running cost
Dynamics = Callable[[int, ca.SX], list[ca.SX]]
# (dynamics, states in the interval, length) -> defects, cost, the state at each point
Step = Callable[[Dynamics, list[ca.SX], ca.SX], tuple[list[ca.SX], ca.SX, list[ca.SX]]]


@dataclass(frozen=True)
class Scheme:
    """A transcription: multiple shooting by one Runge-Kutta step, or Radau collocation (Betts 2010, chapters 3, 4)."""

    method: str
    fractions: tuple[float, ...]  # where the controls sit
    weights: tuple[float, ...]
    state_fractions: tuple[float, ...]  # where the interval's own state variables sit
    order: int
    first_intervals: int
    step: Step

    @property
    def is_implicit(self) -> bool:
        return len(self.state_fractions) > 1

    def interpolation(self, fractions: Array) -> Array:
        """Weights that give the polynomial through the three points at `fractions`."""
        return np.vander(fractions, POINTS) @ self._basis

    @cached_property
    def _basis(self) -> Array:
        return np.linalg.inv(np.vander(self.fractions))


class Shape(Enum):
    """The parametrisation, on one interval, of the scalar controls that do not switch.

    Where the Hamiltonian is not convex in a control, the optimiser can use three free values to exploit the
    quadrature's error. A linear or a constant control prevents that.
    """

    FREE = "free"
    LINES = "piecewise linear"
    STEPS = "stepwise"


def shapes_for(models: Sequence[Model]) -> list[Shape]:
    """The shapes that give different programmes for these models, the most accurate first."""
    can_differ = any(
        len(hamiltonian_of(each).switched) < len(each.scalars) and not each.path_equations for each in models
    )
    return list(Shape) if can_differ else [Shape.FREE]


class Formulation(NamedTuple):
    """How a problem is discretised on a mesh.

    Direction vectors that enter linearly are relaxed to the unit ball unless `exact_directions`. The optimum lies on
    the sphere anyway, and the relaxation removes spurious local minima on coast arcs.
    """

    scheme: Scheme
    shape: Shape = Shape.FREE
    exact_directions: bool = False
    least_share: float = 0.0  # the lower bound on a free duration, as a share of its guess
    eases_ends: bool = True  # whether to leave out redundant end conditions, which a mesh's errors make inconsistent


def _runge_kutta(
    dynamics: Dynamics, states: list[ca.SX], h: ca.SX, domain: Domain = ()
) -> tuple[list[ca.SX], ca.SX, list[ca.SX]]:
    first, last = states

    def stage(change: ca.SX) -> ca.SX:
        for row, (low, high) in enumerate(domain):
            if math.isfinite(low):
                change[row] = ca.fmax(change[row], _REACH * (low - first[row]))
            if math.isfinite(high):
                change[row] = ca.fmin(change[row], _REACH * (high - first[row]))
        return first + change

    rates, costs = ([each] for each in dynamics(0, first))
    for point, weight in zip(RK4.half_steps[1:], RK4.matrix.diagonal(-1).tolist(), strict=True):
        rate, cost = dynamics(point, stage(h * weight * rates[-1]))
        rates, costs = [*rates, rate], [*costs, cost]
    # Constraints are also held at this midpoint; otherwise the path gains by dipping past them between nodes.
    middle = (first + last) / 2 + h / 8 * (rates[0] - rates[-1])
    return [last - first - rk4_change(h, rates)], rk4_change(h, costs), [first, middle, last]


_RADAU_FRACTIONS, _RADAU_WEIGHTS = tuple(RADAU.nodes.tolist()), tuple(RADAU.weights.tolist())
# RK4's two middle stages share their controls, which gives it Simpson's points and weights.
_SIMPSON_FRACTIONS, _SIMPSON_WEIGHTS = tuple(HERMITE_SIMPSON.nodes.tolist()), tuple(HERMITE_SIMPSON.weights.tolist())


def _radau(dynamics: Dynamics, states: list[ca.SX], h: ca.SX) -> tuple[list[ca.SX], ca.SX, list[ca.SX]]:
    basis = np.linalg.inv(np.vander([0, *_RADAU_FRACTIONS]))
    defects, cost = [], ca.SX(0)
    for point, fraction in enumerate(_RADAU_FRACTIONS):
        slopes = [float(np.polyval(np.polyder(polynomial), fraction)) for polynomial in basis.T]
        rates, running = dynamics(point, states[point + 1])
        change = sum(slope * (state - states[0]) for slope, state in zip(slopes[1:], states[1:], strict=True))
        defects.append(_RADAU_WEIGHTS[point] * (change - h * rates))
        cost += h * _RADAU_WEIGHTS[point] * running
    return defects, cost, states[1:]


def _lobatto(dynamics: Dynamics, states: list[ca.SX], h: ca.SX) -> tuple[list[ca.SX], ca.SX, list[ca.SX]]:
    """One implicit step. Its stages are unknowns, which keeps the programme as sparse as the equations are."""
    first, *stages = states
    rates, costs = zip(*(dynamics(point, stage) for point, stage in enumerate(stages)), strict=True)
    changes = ca.horzcat(*(stage - first for stage in stages)) @ np.linalg.inv(LOBATTO_IIIC.matrix).T
    defects = [weight * (changes[:, k] - h * rates[k]) for k, weight in enumerate(_SIMPSON_WEIGHTS)]
    middle = (first + stages[-1]) / 2 + (changes[:, 0] - changes[:, -1]) / 8  # more accurate than the stage there
    return defects, h * ca.dot(ca.vertcat(*costs), LOBATTO_IIIC.weights), [first, middle, stages[-1]]


SHOOTING = Scheme("direct-shooting", _SIMPSON_FRACTIONS, _SIMPSON_WEIGHTS, (1.0,), 4, 24, _runge_kutta)
COLLOCATION = Scheme("direct-collocation", _RADAU_FRACTIONS, _RADAU_WEIGHTS, _RADAU_FRACTIONS, 5, 16, _radau)
SCHEMES = {scheme.method: scheme for scheme in (SHOOTING, COLLOCATION)}
STIFF_SHOOTING = replace(SHOOTING, state_fractions=_SIMPSON_FRACTIONS, step=_lobatto)


def is_stiff(statement: Statement, path: Trajectory, nodes: Array) -> bool:
    """Whether RK4 would be unstable between these nodes for much of the time, because some motion dies out so fast."""
    shares = (np.arange(16) + 0.5) / 16
    steps = np.diff(nodes)[np.searchsorted(nodes, shares * nodes[-1]) - 1]
    states, controls = (resample(shares * path.duration, path.time, each) for each in (path.states, path.controls))
    arguments = states, controls, shares[:, None] * nodes[-1], statement.parameters
    slopes = evaluate(rate_slopes(statement.model), len(shares), *arguments)[0].reshape(*states.shape, -1)
    decay = -np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).real.min(axis=1)
    return bool(np.count_nonzero(np.maximum(steps, nodes[-1] / _MANY_STEPS) * decay > _STABLE_STEP) > 2)


@lru_cache(maxsize=256)
def guarded_shooting(domain: Domain) -> Scheme:
    """Shooting whose stages stay in the domain. From a poor iterate a plain step can overflow, as in dense air."""
    return replace(SHOOTING, step=partial(_runge_kutta, domain=domain))


class Interval:
    """The conditions on one interval, whose variables are its states, its controls, its start time and its length.

    Rows: the defects; the path constraints, at each point; the squared length of each direction less one, likewise.
    """

    def __init__(self, model: Model, scheme: Scheme) -> None:
        count = model.x.numel()
        states = [ca.SX.sym("x", count) for _ in range(len(scheme.state_fractions) + 1)]
        controls = [ca.SX.sym("u", model.u.numel()) for _ in range(POINTS)]
        start, length, parameters = ca.SX.sym("t"), ca.SX.sym("h"), ca.SX.sym("p", model.p.numel())
        pushes = ca.SX.sym("push", count, POINTS)

        def at(point: int, state: ca.SX) -> list[ca.SX]:
            return model.along_path(state, controls[point], start + scheme.fractions[point] * length, parameters)

        def dynamics(point: int, state: ca.SX) -> list[ca.SX]:
            rates, running, _ = at(point, state)
            return [rates + pushes[:, point], running]

        defects, cost, point_states = scheme.step(dynamics, states, length)
        # A node's state constraints belong to the interval that it ends.
        self.constraint_rows = [
            (point, index)
            for point in range(POINTS)
            for index in range(model.constraints.numel())
            if scheme.fractions[point] > 0 or model.holds_control[index]
        ]
        limits = [at(point, point_states[point])[2][index] for point, index in self.constraint_rows]
        lengths = [ca.sumsqr(control[direction.rows]) - 1 for control in controls for direction in model.directions]
        rows = ca.vertcat(*defects, *limits, *lengths)
        self.defects = len(defects) * count

        # A costate is what a push on the rates would cost, which holds for any transcription.
        multipliers = ca.SX.sym("multiplier", rows.numel())
        costates = (
            ca.gradient(cost + ca.dot(multipliers, rows), pushes) / length / ca.repmat(ca.DM(scheme.weights).T, count)
        )
        rows, cost, costates, all_states = ca.substitute(
            [rows, cost, costates, ca.horzcat(*point_states)], [pushes], [ca.SX.zeros(count, POINTS)]
        )
        variables = ca.vertcat(*states, *controls, start, length)
        is_small = variables.numel() <= _MOST_DENSE
        self.block = Block(variables, parameters, cost, rows, dense=(self.defects * is_small, variables.numel() - 2))
        outputs = [ca.densify(all_states), ca.densify(costates), ca.densify(cost)]
        self.read = ca.Function("read", [variables, parameters, multipliers], outputs)


@lru_cache(maxsize=256)
def interval_of(model: Model, scheme: Scheme) -> Interval:
    return Interval(model, scheme)


@lru_cache(maxsize=256)
def ends_of(model: Model) -> Block:
    """The final cost, and the conditions at both ends.

    Variables: both ends, the duration, the next phase's start if there is one. Rows: the equations at the end, at the
    start and of the jump; then the limits at the end and at the start, and the state constraints at the start.
    """
    first, last = ca.SX.sym("first", model.x.numel()), ca.SX.sym("last", model.x.numel())
    duration, parameters = ca.SX.sym("duration"), ca.SX.sym("p", model.p.numel())
    following = ca.SX.sym("next", model.jump.numel())
    cost, conditions = model.at_end(last, duration, parameters)
    start_conditions, start_limits, *_ = model.at_edges(first, 0, parameters)
    *_, end_limits, jump = model.at_edges(last, duration, parameters)
    limits = model.along_path(first, ca.SX.zeros(model.u.numel()), 0, parameters)[2]
    on_path = [limits[index] for index in state_equations(model)]
    for index in np.flatnonzero(model.holds_control | model.is_equation):
        limits[index] = -1
    rows = ca.vertcat(conditions, start_conditions, *on_path, following - jump, end_limits, start_limits, limits)
    return Block(ca.vertcat(first, last, duration, following), parameters, cost, rows)


@lru_cache(maxsize=256)
def rate_slopes(model: Model) -> ca.Function:
    """(x, u, t, p) -> the rates' derivatives by the states, row by row."""
    return ca.Function(
        "slopes", [model.x, model.u, model.t, model.p], [ca.densify(ca.jacobian(model.rates, model.x).T)]
    )


@lru_cache(maxsize=256)
def constraint_normals(model: Model) -> ca.Function:
    """(x, u, t, p) -> the constraints' derivatives by the states, row by row."""
    normals = ca.densify(ca.jacobian(model.constraints, model.x).T)
    return ca.Function("normals", [model.x, model.u, model.t, model.p], [normals])


def state_equations(model: Model) -> Array:
    return np.flatnonzero(model.is_equation & ~model.holds_control)


@lru_cache(maxsize=1)
def in_order() -> Block:
    """The inequality that keeps one quantity, such as a time, from passing the next."""
    times = ca.SX.sym("times", 2)
    return Block(times, ca.SX.sym("p", 0), ca.SX(0), times[0] - times[1])
