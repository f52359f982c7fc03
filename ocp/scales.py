"""The sizes that make a problem's variables of order one, read from a trajectory."""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from ocp.hamiltonian import hamiltonian_of
from ocp.solution import Trajectory, along_path
from ocp.statement import Array, Model, Statement, evaluate


@dataclass(frozen=True, eq=False)
class Scales:
    time: float
    cost: float
    states: Array
    controls: Array
    constraints: Array
    end_conditions: Array


def scales_of(statement: Statement, path: Trajectory) -> Scales:
    """A state's scale is how far it moves, not how large it is: 300 m off a 6871 km orbit must not vanish."""
    model = statement.model
    time = path.duration or 1.0
    rates, running, _ = along_path(statement, path)
    bounded = statement.upper - statement.lower
    controls = _first_usable(statement.control_scale, bounded, np.abs(path.controls).max(axis=0))
    travel, size = np.ptp(path.states, axis=0), np.abs(path.states).max(axis=0)
    drive = _finite(np.abs(rates)).mean(axis=0) * time
    if path.costates is None:  # a guess may barely move a state that the optimum swings widely
        travel = np.maximum(travel, np.minimum(drive, size))
    # A state that the controls could move, but leave alone, is measured against what they could do.
    arguments = path.states, path.controls, path.time[:, None], statement.parameters, controls
    reach = _finite(evaluate(_authority(model), len(path.time), *arguments)[0])
    reach = np.diff(path.time) @ np.minimum(reach[1:], reach[:-1])
    travel = np.maximum(travel, np.minimum(0.02 * reach, np.where(size > 1e-6 * reach, size, np.inf)))
    states = _first_usable(statement.state_scale, np.where(travel > 1e-7 * size, travel, 0), size, drive)

    def spread(expression: ca.SX, rows: slice) -> Array:
        variables = ca.vertcat(model.x, model.u, model.t)
        change = ca.mtimes(ca.fabs(ca.jacobian(expression, variables)), ca.DM([*states, *controls, time]))
        function = ca.Function("spread", [variables, model.p], [ca.densify(change)])
        points = np.column_stack([path.states, path.controls, path.time])[rows]
        return _finite(evaluate(function, len(points), points, statement.parameters)[0]).mean(axis=0)

    everywhere, at_end = slice(None), slice(-1, None)
    cost = spread(model.final_cost, at_end)[0] + time * _finite(np.abs(running)).mean()
    if path.costates is None:
        cost = max(cost, time * spread(model.running_cost, everywhere)[0])
    return Scales(
        time=time,
        cost=float(cost) or 1.0,
        states=states,
        controls=controls,
        constraints=_first_usable(spread(model.constraints, everywhere)),
        end_conditions=_first_usable(spread(model.end_conditions, at_end)),
    )


@lru_cache(maxsize=32)
def _authority(model: Model) -> ca.Function:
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
