"""The sizes that make a problem's variables of order one, read from a trajectory."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp.solution import Trajectory, along_path
from ocp.statement import Array, Statement, evaluate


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
    travel = np.ptp(path.states, axis=0)
    size = np.abs(path.states).max(axis=0)
    drive = _finite(np.abs(rates)).mean(axis=0) * time
    states = _first_usable(statement.state_scale, np.where(travel > 1e-7 * size, travel, 0), size, drive)
    if path.costates is None:
        # A guess may barely move a state that the optimum swings widely.
        states = _first_usable(statement.state_scale, np.maximum(states, np.minimum(drive, size)))
    bounded = statement.upper - statement.lower
    controls = _first_usable(statement.control_scale, bounded, np.abs(path.controls).max(axis=0))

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


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _first_usable(*candidates: Array) -> Array:
    chosen = np.ones_like(candidates[0], dtype=float)
    for candidate in reversed(candidates):
        chosen = np.where(np.isfinite(candidate) & (candidate > 1e-12), candidate, chosen)
    return chosen
