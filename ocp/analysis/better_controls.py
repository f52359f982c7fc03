"""A search for control values that lower H: the minimum principle itself, where ∂H/∂u = 0 is not enough."""

import numpy as np

from ocp.analysis.scales import Scales
from ocp.solution import Trajectory, admissible, along_path
from ocp.statement import PART, Array, Control, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

_SPIKE = 20.0
_ROWS = 40
_VALUES, _VALUES_IF_ROUGH = 33, 1025
_NUDGES = np.outer([-1, 1], 0.5 ** np.arange(4, 10)).ravel()  # of its scale
_REACH = 3.0  # of its scale, where a control has no bound


def mean_sizes(path: Trajectory) -> Array:
    return np.diff(path.time) @ np.abs(path.controls[1:]) / path.duration


def is_impulsive(statement: Statement, path: Trajectory, control: Control) -> bool:
    """Whether a control that lacks a bound has a spike."""
    row = control.offset
    is_unbounded = np.isinf(statement.upper[row] - statement.lower[row])
    return bool(
        is_unbounded
        and PART not in control.name
        and np.abs(path.controls[:, row]).max() > _SPIKE * mean_sizes(path)[row] > 0
    )


def savings(statement: Statement, path: Trajectory, scales: Scales, is_local: bool = False) -> dict[str, float]:
    """For each control that H is not linear in: what its best value would take off the cost, to first order.

    The values tried span its range, or if `is_local` close in on its own.
    """
    model, h = statement.model, hamiltonian_of(statement.model)
    rows = np.minimum(np.searchsorted(path.time, (np.arange(_ROWS) + 0.5) / _ROWS * path.duration), len(path.time) - 1)
    assert path.costates is not None
    found = {}
    for control in (each for each in model.controls if each not in (*h.linear, *h.steered)):
        own, row = path.controls[rows, control.rows], control.offset
        if is_local:
            values = own + np.kron(_NUDGES[:, None], np.diag(scales.controls[control.rows]))[:, None]
        elif control.is_direction:
            values = np.random.default_rng(0).normal(size=(8 * _VALUES, 1, control.size)) + 0 * own
        else:
            reach = _REACH * scales.controls[row]
            low, high = (
                np.nan_to_num(edge[row] + 0 * own, posinf=0, neginf=0) + np.isinf(edge[row]) * (own + sign * reach)
                for edge, sign in ((statement.lower, -1), (statement.upper, 1))
            )
            values = np.linspace(low, high, _VALUES_IF_ROUGH if control in h.rough else _VALUES)
        tried = np.tile(path.controls[rows], (len(values) + 1, 1, 1))
        tried[1:, :, control.rows] = values
        controls = admissible(statement, tried).reshape(-1, tried.shape[-1])
        points = Trajectory(np.tile(path.time[rows], len(tried)), np.tile(path.states[rows], (len(tried), 1)), controls)
        rates, running, limits = (
            each.reshape(*tried.shape[:2], each.shape[1]) for each in along_path(statement, points)
        )
        with np.errstate(all="ignore"):
            value: Array = running[..., 0] + (rates * path.costates[rows]).sum(axis=-1)
            excess = np.where(model.is_equation, np.abs(limits), limits)[..., model.holds_control]
            is_allowed = (excess <= np.maximum(excess[0], 0)).all(axis=-1) & np.isfinite(value)
            found[control.name] = float(np.where(is_allowed, value[0] - value, 0).max(axis=0).mean() * path.duration)
    return found
