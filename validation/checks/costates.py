"""The costate equations along a path, and the costates' jumps (Hartl, Sethi and Vickson 1995, direct adjoining).

Over each step of the table, the costates must change by the integral of -∂H/∂x. Where a state constraint binds they
may also fall along its gradient, steadily or in a jump. That multiplier is fitted here, and not read from the answer.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.ndimage import median_filter

from formulations.methods import Method
from ocp.analysis.scales import Scales
from ocp.solution import Solution, along_path
from ocp.statement import Array, Model, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of
from validation.checks.quadrature import running_sum, step_integrals

BINDS = 1e-4  # of a constraint's scale
_SMEAR = 7  # rows


class CostateErrors(NamedTuple):
    """The errors in the costate equations and in the jumps, in the unit of the cost."""

    equations: Array  # by state: the most by which its costate's change differs from what the equations give
    jumps: Array  # each jump that no constraint explains, and each fall in the sum of a constraint's multiplier


@lru_cache(maxsize=256)
def _slopes(model: Model) -> ca.Function:
    """(x, costates, u, multipliers, t, p) -> ∂H/∂x; the constraints' gradients; those times the rates' Jacobian.

    H includes the constraints that hold a control.
    """
    h = hamiltonian_of(model)
    model = h.model
    normals = ca.jacobian(model.constraints, model.x)
    outputs = [ca.gradient(h.lagrangian, model.x), normals.T, (normals @ ca.jacobian(model.rates, model.x)).T]
    inputs = [model.x, h.costates, model.u, h.multipliers, model.t, model.p]
    return ca.Function("costate_slopes", inputs, [ca.densify(each) for each in outputs], {"cse": True})


def costate_errors(part: Solution, scales: Scales) -> CostateErrors:
    statement, path, model = part.statement, part.trajectory, part.statement.model
    assert path.costates is not None
    multipliers = np.zeros(len(scales.constraints)) if path.multipliers is None else path.multipliers
    histories = path.states, path.costates, path.controls, multipliers, path.time[:, None]
    slopes, *gradients = evaluate(_slopes(model), len(path.time), *histories, statement.parameters)
    lengths, changes = np.diff(path.time), np.diff(path.costates, axis=0)
    residuals = (changes - step_integrals(path.time, -slopes, changes)) * scales.states

    binds = (along_path(statement, path)[2] > -BINDS * scales.constraints) & ~model.holds_control
    binds, pushes = binds[1:] | binds[:-1], np.zeros((len(changes), len(scales.constraints)))
    if (steps := np.flatnonzero(binds.any(axis=1))).size:
        sizes = binds[steps, :, None] * scales.states / scales.constraints[:, None]
        (early, late), carried = (
            np.stack([each[steps], each[steps + 1]]).reshape(2, *sizes.shape) for each in gradients
        )
        turn = late - early + lengths[steps, None, None] * carried.mean(axis=0)
        pushes[steps], residuals[steps] = _along_normals(residuals[steps], sizes * (early + late) / 2, sizes * turn / 2)
    drift, pushed = running_sum(residuals), running_sum(pushes * ~model.is_equation)
    if part.method != Method.INDIRECT and np.isfinite(drift).all():  # a mesh overshoots a jump for a few rows
        drift, pushed = (median_filter(each, (_SMEAR, 1), mode="nearest") for each in (drift, pushed))
    return summed_errors(drift, np.diff(drift, axis=0)[lengths <= 0], pushed)


def summed_errors(drift: Array, jumps: Array, pushed: Array) -> CostateErrors:
    """The errors, from the running sums of residuals and multipliers, and the residuals at repeated times."""
    return CostateErrors(np.ptp(drift, axis=0), np.append(np.abs(jumps), np.maximum.accumulate(pushed) - pushed))


def _along_normals(residuals: Array, middle: Array, turn: Array) -> tuple[Array, Array]:
    """For each step, the multipliers that best explain its residual, and what they leave of it.

    A multiplier may act at any moment of its step, so its gradient is that in the `middle`, give or take `turn`.
    """
    inverse = np.linalg.pinv(np.nan_to_num(middle), 1e-9)

    def across(vectors: Array) -> Array:
        return vectors - vectors @ inverse @ middle

    pushes = -residuals[:, None] @ inverse
    left, turn = across(residuals[:, None]), across(turn)
    moments = np.clip(left @ np.linalg.pinv(np.nan_to_num(turn), 1e-9), -np.abs(pushes), np.abs(pushes))
    return pushes[:, 0], (left - moments @ turn)[:, 0]
