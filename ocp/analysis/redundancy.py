"""End conditions that follow from the others, because the dynamics conserve something such as a quaternion's length.

They show as combinations of the conditions that no change of the controls, the free starts or the duration can move.
Each such combination leaves a costate free, and makes the constraints of a direct method dependent.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import qr

from ocp.analysis.scales import Scales
from ocp.solution import Trajectory, admissible
from ocp.statement import Array, Model, Statement, evaluate

_CONTROLS, _STEPS_EACH = 12, 6
_NOTHING, _SOMETHING = 1e-8, 1e-6  # of the largest singular value; one that lies between leaves the rank in doubt


class Redundancy(NamedTuple):
    """Conditions that may be left out, and for each a row of final costates that changes nothing."""

    end_values: Array  # for each state
    end_conditions: Array  # for each equation
    free_costates: Array


def no_redundancy(statement: Statement) -> Redundancy:
    count, equations = len(statement.end), statement.model.end_conditions.numel()
    return Redundancy(np.zeros(count, bool), np.zeros(equations, bool), np.zeros((0, count)))


@lru_cache(maxsize=256)
def _slopes(model: Model) -> ca.Function:
    """(x, u, t, p) -> the rates; their derivatives by the states; the end conditions' by the states and time."""
    slopes = ca.jacobian(model.rates, model.x).T, ca.jacobian(model.end_conditions, ca.vertcat(model.x, model.t)).T
    return ca.Function("slopes", [model.x, model.u, model.t, model.p], [*map(ca.densify, (model.rates, *slopes))])


def _slopes_at(statement: Statement, states: Array, controls: Array, times: Array) -> tuple[Array, Array, Array]:
    arguments, count = (states, controls, times[:, None], statement.parameters), states.shape[-1]
    rates, slopes, normals = evaluate(_slopes(statement.model), len(times), *arguments)
    return rates, slopes.reshape(-1, count, count), normals[0].reshape(-1, count + 1)


@lru_cache(maxsize=256)
def _flight(model: Model) -> ca.Function:
    """(x, times, controls, step, p) -> the states after each step of RK4, and their derivatives by those before it."""
    step, slopes = ca.SX.sym("step"), [ca.SX.zeros(model.x.numel())]
    for share in (0, 0.5, 0.5, 1):
        stage = model.x + share * step * slopes[-1]
        slopes.append(model.along_path(stage, model.u, model.t + share * step, model.p)[0])
    after = model.x + step / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    derivatives = ca.densify(ca.jacobian(after, ca.vertcat(model.x, model.u)).T)
    one = ca.Function("step", [model.x, model.t, model.u, step, model.p], [after, derivatives])
    return one.mapaccum("flight", _CONTROLS * _STEPS_EACH)


def _effects(statement: Statement, path: Trajectory, scales: Scales) -> tuple[Array, Array]:
    """The end's conditions by row: their gradients, and how far each free choice moves them.

    The choices are made on a short flight back from the target, under random controls.
    """
    is_fixed, is_bounded = ~np.isnan(statement.end), np.isfinite(statement.upper - statement.lower)
    target, count = np.where(is_fixed, statement.end, path.states[-1]), len(is_fixed)
    middle = np.where(is_bounded, (statement.lower + statement.upper) / 2, path.controls[-1])
    draws = np.random.default_rng(0).uniform(-0.5, 0.5, (_CONTROLS, len(middle)))
    controls = admissible(statement, middle + draws * scales.controls)
    rates, slopes, own = _slopes_at(statement, target, controls, np.full(_CONTROLS, path.duration))
    normals = np.vstack([np.eye(count, count + 1)[is_fixed], own])
    normals /= np.append(scales.states[is_fixed], scales.end_conditions)[:, None]

    coupling = np.abs(slopes * scales.states / scales.states[:, None]).sum(axis=2).max()
    controls = np.repeat(controls, _STEPS_EACH, axis=0)
    step = -0.5 / max(coupling, np.abs(rates / scales.states).max(), 1 / scales.time) / len(controls)
    times = path.duration + step * np.arange(len(controls))
    steps = _flight(statement.model)(target, times[None], controls.T, step, statement.parameters)[1]
    steps = np.reshape(steps.nonzeros(), (len(times), count, -1))
    carried, by_controls = normals[:, :count], []
    for inverse, pushes in zip(np.linalg.inv(steps[..., :count]), steps[..., count:] * scales.controls, strict=True):
        carried = carried @ inverse
        by_controls.append(carried @ pushes)
    effects = [
        np.hstack(by_controls) / (np.abs(by_controls).max(initial=0) or 1.0),
        (carried * scales.states)[:, np.isnan(statement.start)],
        (normals @ np.append(rates[0], 1))[:, None] * scales.time * (statement.duration is None),
        np.zeros((len(normals), len(normals))),  # so that there is a singular value for each row
    ]
    return normals[:, :count], np.hstack(effects)


@np.errstate(all="ignore")
def redundancy(statement: Statement, path: Trajectory, scales: Scales) -> Redundancy:
    """Of `path` only the end is used, which may be a guess."""
    none, fixed = no_redundancy(statement), np.flatnonzero(~np.isnan(statement.end))
    if len(fixed) + len(scales.end_conditions) < 2 or np.isnan(statement.start).all():
        return none
    try:
        normals, effects = _effects(statement, path, scales)
        if not np.isfinite(effects).all():
            return none
        combinations, sizes, _ = np.linalg.svd(effects, full_matrices=False)
    except np.linalg.LinAlgError:
        return none
    idle = combinations[:, sizes < _NOTHING * sizes[0]].T
    if not len(idle) or np.count_nonzero(sizes < _SOMETHING * sizes[0]) > len(idle):
        return none
    # The conditions that weigh most in them are those that the others fix best. The weights break ties.
    chosen = qr(idle * np.linspace(1, 1.01, len(normals)), mode="r", pivoting=True)[1][: len(idle)]
    none.end_values[fixed[chosen[chosen < len(fixed)]]] = True
    none.end_conditions[chosen[chosen >= len(fixed)] - len(fixed)] = True
    return none._replace(free_costates=idle @ normals)


def without_free_part(statement: Statement, path: Trajectory, scales: Scales) -> Array:
    """The least costates that differ from those of `path` only by what redundant end conditions leave free."""
    assert path.costates is not None
    if not len(last := redundancy(statement, path, scales).free_costates):
        return path.costates
    unit, free = np.eye(last.shape[1]), np.tile(last, (len(path.time), 1, 1))
    slopes = _slopes_at(statement, path.states, path.controls, path.time)[1]
    for row, step in reversed(list(enumerate(np.diff(path.time)))):  # the costate equations, by the trapezoidal rule
        known = free[row + 1] @ (unit + step / 2 * slopes[row + 1])
        free[row] = np.linalg.solve((unit - step / 2 * slopes[row]).T, known.T).T
    matrix = (free * scales.states).transpose(0, 2, 1).reshape(-1, len(last))
    if not np.isfinite(matrix).all() or not np.isfinite(path.costates).all():
        return path.costates
    return path.costates - np.linalg.lstsq(matrix, (path.costates * scales.states).ravel(), rcond=None)[0] @ free
