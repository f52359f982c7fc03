"""The sizes that make a problem's variables of order one, read from a trajectory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from ocp.solution import Trajectory, along_path
from ocp.statement import FINAL_TIME, PART, PHASE_START, Array, Model, Statement, evaluate, initial_name
from ocp.symbolic.hamiltonian import hamiltonian_of

_LOPSIDED = 20
_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Scales:
    time: float
    cost: float
    states: Array
    controls: Array
    constraints: Array
    end_conditions: Array
    start_conditions: Array
    start_limits: Array
    end_limits: Array


def scales_of(statement: Statement, path: Trajectory) -> Scales:
    return phase_scales([statement], [path])[0]


def phase_scales(statements: Sequence[Statement], paths: Sequence[Trajectory]) -> list[Scales]:
    """All phases share the scales of the states and of the cost."""
    controls = [
        _first_usable(each.control_scale, each.upper - each.lower, _control_sizes(each, path))
        for each, path in zip(statements, paths, strict=True)
    ]
    values = [along_path(each, path) for each, path in zip(statements, paths, strict=True)]
    states = _state_scales(statements, paths, controls, [rates for rates, *_ in values])
    phases, cost = [], 0.0
    for statement, path, own, (_, running, _) in zip(statements, paths, controls, values, strict=True):
        time = path.duration or 1.0
        points, sizes = np.column_stack([path.states, path.controls, path.time]), np.array([*states, *own, time])
        (running_spread, constraints), (final, conditions, end_limits), starts = (
            [_finite(each).mean(axis=0) for each in evaluate(function, len(rows), rows, statement.parameters, sizes)]
            for function, rows in zip(_variations(statement.model), (points, points[-1:], points[:1]), strict=True)
        )
        part = final[0] + time * _finite(np.abs(running)).mean()
        if path.costates is None:
            part = max(part, time * running_spread[0])
        elif part > (mean := final[0] + _integral(np.abs(running[:, 0]), path.time)) * _LOPSIDED:
            part = mean  # the rows crowd where the cost is
        cost += float(part)
        phases.append(
            Scales(time, 0.0, states, own, *map(_first_usable, (constraints, conditions, *starts, end_limits)))
        )
    return [replace(each, cost=cost or 1.0) for each in phases]


def _control_sizes(statement: Statement, path: Trajectory) -> Array:
    """Each control's largest value. One that stays near zero gets a radian, or a size from the cost's curvature."""
    model, sizes = statement.model, np.abs(path.controls).max(axis=0)
    if np.isfinite(statement.upper - statement.lower)[[control.offset for control in model.scalars]].all():
        return sizes
    arguments = path.states, path.controls, path.time[:, None], statement.parameters
    running, prices = (
        _finite(np.abs(each)).mean(axis=0) for each in evaluate(_cost_curvatures(model), len(path.time), *arguments)
    )
    natural = np.sqrt(running / np.where(prices > 0, prices, np.inf))
    natural[hamiltonian_of(model).free_angles(statement.lower, statement.upper)] = 1.0
    sizes = np.where(sizes < _NOISE * natural, natural, sizes)
    # The parts that a kink is cut into share one size, since some stay at zero.
    wholes = np.array([name.partition(PART)[0] for name in model.control_columns])
    return np.array([sizes[wholes == whole].max() for whole in wholes])


@lru_cache(maxsize=256)
def _cost_curvatures(model: Model) -> ca.Function:
    curvatures = ca.densify(ca.diag(ca.hessian(model.running_cost, model.u)[0]))
    return ca.Function("prices", [model.x, model.u, model.t, model.p], [ca.densify(model.running_cost), curvatures])


@lru_cache(maxsize=256)
def _state_coupling(model: Model) -> ca.Function:
    """How much each rate changes over the given sizes of the other states."""
    sizes, slopes = ca.SX.sym("size", model.x.numel()), ca.fabs(ca.jacobian(model.rates, model.x))
    change = ca.mtimes(slopes, sizes) - ca.diag(slopes) * sizes
    return ca.Function("feed", [model.x, model.u, model.t, model.p, sizes], [ca.densify(change)])


def _state_scales(
    statements: Sequence[Statement], paths: Sequence[Trajectory], controls: list[Array], rates: list[Array]
) -> Array:
    """A state's scale is how far it moves, not how large it is: 300 m off a 6871 km orbit must not vanish."""
    visited = np.vstack([path.states for path in paths])
    travel, size = np.ptp(visited, axis=0), np.abs(visited).max(axis=0)
    drive, reach = np.zeros(len(size)), np.zeros(len(size))
    for statement, path, ranges, own in zip(statements, paths, controls, rates, strict=True):
        drive += _finite(np.abs(own)).mean(axis=0) * (path.duration or 1.0)
        arguments = path.states, path.controls, path.time[:, None], statement.parameters
        authority = _finite(evaluate(_control_authority(statement.model), len(path.time), *arguments, ranges)[0])
        reach += np.diff(path.time) @ np.minimum(authority[1:], authority[:-1])
    if paths[0].costates is None:  # a guess may barely move a state that the optimum swings widely
        travel = np.maximum(travel, np.minimum(drive, np.where(size > 0, size, np.inf)))
    # A state that the controls could move, but leave alone, is measured against what they could do.
    travel = np.maximum(travel, np.minimum(0.02 * reach, np.where(size > _NOISE / 10 * reach, size, np.inf)))
    states = _first_usable(statements[0].state_scale, np.where(travel > 1e-7 * size, travel, 0), size, drive)
    if paths[0].costates is not None:  # and so is one that only such a state moves
        first, path = statements[0], paths[0]
        arguments = path.states, path.controls, path.time[:, None], first.parameters
        fed = path.duration * _finite(
            evaluate(_state_coupling(first.model), len(path.time), *arguments, states)[0]
        ).min(axis=0)
        states = np.where(
            np.isnan(first.state_scale) & (np.maximum(size, states) < _NOISE / 100 * fed), 0.02 * fed, states
        )
    names = statements[0].model.state_names
    given = {initial_name(name): scale for name, scale in zip(names, states, strict=True)}
    given |= dict.fromkeys((FINAL_TIME, PHASE_START), sum(path.duration for path in paths) or 1.0)
    return np.array([given.get(name, scale) for name, scale in zip(names, states, strict=True)])


def hamiltonian_size(statement: Statement, path: Trajectory, scales: Scales) -> float:
    """A scale for H, which may itself be zero: the largest sum of the magnitudes of its terms."""
    rates, running, _ = along_path(statement, path)
    terms = np.abs(rates * path.costates).sum(axis=1) + np.abs(running[:, 0])
    return max(float(terms.max()), 1e-3 * scales.cost / scales.time)


def _integral(values: Array, time: Array) -> float:
    return float(np.diff(time) @ _finite(values[1:] + values[:-1])) / 2


@lru_cache(maxsize=256)
def _variations(model: Model) -> list[ca.Function]:
    """How much expressions change over the given sizes of the variables: along the path, at its end, at its start."""
    variables = ca.vertcat(model.x, model.u, model.t)
    sizes = ca.SX.sym("size", variables.numel())
    groups = (
        (model.running_cost, model.constraints),
        (model.final_cost, model.end_conditions, model.end_limits),
        (model.start_conditions, model.start_limits),
    )
    changes = [
        [ca.densify(ca.mtimes(ca.fabs(ca.jacobian(each, variables)), sizes)) for each in group] for group in groups
    ]
    return [ca.Function("spread", [variables, model.p, sizes], each) for each in changes]


@lru_cache(maxsize=256)
def _control_authority(model: Model) -> ca.Function:
    """How much each rate changes over the given ranges of the controls that are not throttles."""
    ranges = ca.SX.sym("range", model.u.numel())
    steering = ca.SX(ranges)
    for control in hamiltonian_of(model).switched:
        steering[control.offset] = 0
    change = ca.densify(ca.mtimes(ca.fabs(ca.jacobian(model.rates, model.u)), steering))
    return ca.Function("authority", [model.x, model.u, model.t, model.p, ranges], [change])


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _first_usable(*candidates: Array) -> Array:
    chosen = np.ones_like(candidates[0], dtype=float)
    for candidate in reversed(candidates):
        chosen = np.where(np.isfinite(candidate) & (candidate > 1e-12), candidate, chosen)
    return chosen
