"""State constraints that the dynamics satisfy by themselves, as for an amount that decays but never turns negative.

A trajectory may approach such a limit asymptotically. A solver that enforced it would find it active through its own
discretisation error, so it is left out of the solve. The checks still hold every answer to it.
"""

from functools import lru_cache

import numpy as np

from ocp.solution import Trajectory, admissible, along_path
from ocp.statement import Array, Statement

_SAMPLES = 2000
_DECADES = 7


@lru_cache(maxsize=256)
def idle_limits(statement: Statement) -> Array:
    """For each path constraint, whether no rate was found that leads across it, in a wide sample of all else."""
    model, random = statement.model, np.random.default_rng(0)
    is_idle = np.zeros(model.constraints.numel(), bool)
    if not np.isfinite(model.state_limits).any():
        return is_idle

    def within(low: Array, high: Array) -> Array:
        shape = _SAMPLES, len(low)
        values = random.choice([-1, 1], shape) * 10 ** random.uniform(-_DECADES, _DECADES, shape)
        shares = np.clip(random.uniform(-0.2, 1.2, shape), 0, 1)
        one_sided = np.where(
            np.isfinite(low), low + np.abs(values), np.where(np.isfinite(high), high - np.abs(values), values)
        )
        return np.where(np.isfinite(high - low), low + shares * (high - low), one_sided)

    with np.errstate(all="ignore"):
        states, controls = (
            within(*model.state_limits.T),
            admissible(statement, within(statement.lower, statement.upper)),
        )
        times = within(np.zeros(1), np.array([statement.duration or np.inf]))[:, 0]
        for index, (row, is_upper, value) in model.simple_limits.items():
            edge = states.copy()
            edge[:, row] = value
            rates = along_path(statement, Trajectory(times, edge, controls))[0][:, row]
            is_idle[index] = (rates <= 0 if is_upper else rates >= 0).all()
    return is_idle
