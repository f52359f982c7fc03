"""A problem restated with the arc length of its path as the clock, and time as a state: a Sundman transformation.

The nodes of a mesh then crowd where the states change fast, and move with a close approach that the optimiser shifts.
"""

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from formulations.direct.error_estimate import fastest_rates, state_jacobians
from ocp.analysis.scales import scales_of
from ocp.solution import Trajectory, admissible
from ocp.statement import Model, Statement

_TIME = "elapsed time"
_QUICKER = 6.0
_TIME_SHARE = 0.25  # of the states' length, so that slow stretches keep some nodes


def has_close_approach(statement: Statement, path: Trajectory) -> bool:
    """Whether the motion is somewhere on the path far quicker than on average, as it is close to a body."""
    rates = fastest_rates(state_jacobians(statement, path))
    return bool(rates.max() * path.duration > _QUICKER * (np.diff(path.time) @ rates[1:]))


@lru_cache(maxsize=64)
def _by_arc_length(model: Model) -> Model:
    """The length is that of the motion with the controls at rest. They, and the weights, are further parameters."""
    rest, weights = ca.SX.sym("rest", model.u.numel()), ca.SX.sym("weight", model.x.numel() + 1)
    rates = ca.vertcat(model.rates, 1)
    pace = 1 / ca.norm_2(weights * ca.substitute(rates, model.u, rest))
    return replace(
        model,
        state_names=(*model.state_names, _TIME),
        x=ca.vertcat(model.x, model.t),
        t=ca.SX.sym("length"),
        p=ca.vertcat(model.p, rest, weights),
        rates=pace * rates,
        running_cost=pace * model.running_cost,
    )


def by_arc_length(
    statement: Statement, path: Trajectory, restated: Statement | None = None
) -> tuple[Statement, Trajectory]:
    """A statement of one phase and a guess for it, both restated, unless the statement has been already."""
    restated = restated or _restated(statement, path)
    states = np.column_stack([path.states, path.time])
    chords = np.linalg.norm(np.diff(states, axis=0) * restated.parameters[-states.shape[1] :], axis=1)
    return restated, Trajectory(np.append(0, chords.cumsum()), states, path.controls)


def _restated(statement: Statement, path: Trajectory) -> Statement:
    """Each state counts by its range on `path`."""
    rest, travel = admissible(statement, np.zeros(len(statement.lower))), np.ptp(path.states, axis=0)
    ranges = np.where(travel > 0, travel, scales_of(statement, path).states)
    length = np.linalg.norm(np.diff(path.states, axis=0) / ranges, axis=1).sum() or 1.0
    weights = np.append(1 / ranges, _TIME_SHARE * length / path.duration)
    return replace(
        statement,
        model=_by_arc_length(statement.model),
        parameters=np.concatenate([statement.parameters, rest, weights]),
        start=np.append(statement.start, 0.0),
        end=np.append(statement.end, statement.duration or np.nan),
        duration=None,
        state_scale=np.append(statement.state_scale, np.nan),
        domain=np.vstack([statement.domain, [-np.inf, np.inf]]),
    )


def by_time(path: Trajectory) -> Trajectory:
    """A path of a restated problem, on its own clock again."""
    costates = None if path.costates is None else path.costates[:, :-1]
    return replace(path, time=np.maximum.accumulate(path.states[:, -1]), states=path.states[:, :-1], costates=costates)
