"""The conditions at the ends of each phase, with the multipliers that fit them best. No method's own are trusted."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import lsq_linear

from formulations.methods import Method
from ocp.analysis.scales import Scales
from ocp.solution import Solution, optimality
from ocp.statement import Array, Model, evaluate
from ocp.symbolic.expressions import entries, stack

_BINDS = 1e-4  # of a limit's scale


class PhaseEnd(NamedTuple):
    """One end of a phase. Rows: the final cost, the equations, the limits, the path's constraints, the jump."""

    gradients: Array  # by row, and by state or time
    hessians: Array
    binds: Array  # whether a row has a multiplier of its own
    is_signed: Array
    weights: Array  # the multiplier of each row, once fitted


@lru_cache(maxsize=256)
def _rows_of(model: Model, is_start: bool) -> ca.Function:
    limits = [
        ca.SX(-1) if holds else each
        for each, holds in zip(entries(model.constraints), model.holds_control, strict=True)
    ]
    own = [0, model.start_conditions, model.start_limits, *limits]
    rows = stack(own if is_start else [model.final_cost, model.end_conditions, model.end_limits, *limits, model.jump])
    point = ca.vertcat(model.x, model.t)
    gradients = ca.jacobian(rows, point).T
    outputs = [rows, gradients, ca.jacobian(ca.vec(gradients), point).T]
    return ca.Function("end", [point, model.p], [ca.densify(each) for each in outputs])


def end_of(part: Solution, scales: Scales, is_start: bool) -> PhaseEnd:
    model, path, row = part.statement.model, part.trajectory, 0 if is_start else -1
    point = np.append(path.states[row], path.time[row])
    values, gradients, hessians = (
        each[0] for each in evaluate(_rows_of(model, is_start), 1, point, part.statement.parameters)
    )
    equations, limits = (
        (scales.start_conditions, scales.start_limits) if is_start else (scales.end_conditions, scales.end_limits)
    )
    first, on_path = (
        1 + len(equations),
        slice(1 + len(equations) + len(limits), 1 + len(equations) + len(limits) + len(scales.constraints)),
    )
    binds, is_signed = np.zeros(len(values), bool), np.zeros(len(values), bool)
    binds[1:first] = True
    binds[first : on_path.stop] = values[first : on_path.stop] > -_BINDS * np.append(limits, scales.constraints)
    binds[on_path] &= ~model.holds_control
    # Along an arc that reaches the end, or on a mesh, a share of this multiplier may be in the costates already.
    is_signed[first : on_path.start] = True
    is_signed[on_path] = (
        ~model.is_equation & (part.method == Method.INDIRECT) & (not part.arcs or part.arcs[row].constraint is None)
    )
    size = len(point)
    return PhaseEnd(
        gradients.reshape(-1, size), hessians.reshape(-1, size, size), binds, is_signed, np.eye(len(values))[0]
    )


def fitted_edge(
    before: Solution | None, after: Solution | None, scales: tuple[Scales, Scales], costate_size: float, size: float
) -> tuple[Array, PhaseEnd | None, PhaseEnd | None]:
    """The scaled errors where `before` ends and `after` starts, and those two ends. `size` is that of H."""
    end = end_of(before, scales[0], False) if before else None
    start = end_of(after, scales[1], True) if after else None
    states = scales[0].states
    count = len(states)
    # What the next phase's start is worth: its costates, and the pull of each condition on it.
    onward, by_start = np.zeros(count), np.zeros((count, 0))
    if after and start:
        assert after.trajectory.costates is not None
        onward, by_start = after.trajectory.costates[0], start.gradients[start.binds, :count].T
    if before and end:
        path, statement = before.trajectory, before.statement
        assert path.costates is not None
        jump = end.gradients[len(end.binds) - count :].T if after else np.zeros((count + 1, count))
        own = np.append(-path.costates[-1], optimality(statement, path).hamiltonian[-1])
        known, matrix = own + end.gradients[0] + jump @ onward, np.hstack([end.gradients[end.binds].T, jump @ by_start])
        weights = np.append(np.isnan(statement.end) * states / costate_size, (statement.duration is None) / size)
    else:
        assert after is not None
        known, matrix, weights = onward, by_start, np.isnan(after.statement.start) * states / costate_size
    is_signed = np.concatenate([each.is_signed[each.binds] for each in (end, start) if each])
    known, matrix = known * weights, matrix * weights[:, None]
    lengths, multipliers = np.linalg.norm(matrix, axis=0), np.zeros(len(is_signed))
    if (is_felt := lengths > 0).any() and np.isfinite(known).all() and np.isfinite(matrix).all():
        bounds = np.where(is_signed[is_felt], 0, -np.inf), np.inf
        multipliers[is_felt] = (
            lsq_linear(matrix[:, is_felt] / lengths[is_felt], -known, bounds, method="bvls").x / lengths[is_felt]
        )
    if start:
        start.weights[start.binds] = pulls = multipliers[len(multipliers) - by_start.shape[1] :]
    if end:
        end.weights[end.binds] = multipliers[: np.count_nonzero(end.binds)]
        if start:
            end.weights[-count:] = onward + by_start @ pulls
    return np.abs(known + matrix @ multipliers), end, start
