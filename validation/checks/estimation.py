"""Costates for a path that comes without them: those that best meet the necessary conditions.

On a given path the conditions are linear in the costates and the multipliers. A linear programme minimises the sum of
their errors, each weighted by what it could take off the cost. Time is one more state, whose costate is -H.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ocp.analysis.scales import Scales
from ocp.solution import Solution
from ocp.statement import Array, Model, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of
from validation.checks.costates import BINDS
from validation.checks.transversality import end_of

_FIRM = 10.0  # the weight of the costate equations and transversality, so that a fault shows in the controls
_SLIGHT = 1e-6  # on the multipliers' sizes: of costates that are not unique, the smallest are taken
_SMOOTH = 1e-4  # on their changes from row to row, since a zigzag escapes the trapezoid
_NEAR = 1e-2  # of its scale: a constraint on the controls with more room than this has no multiplier

Term = tuple[Array, Array]  # coefficients, and the numbers of their unknowns, summed over the last axis


class _Fit:
    """A weighted sum of the absolute values of linear residuals, as a linear programme."""

    def __init__(self) -> None:
        self.columns: list[Array] = []  # lower bound, upper bound, price
        self.entries: list[Array] = []  # row, column, coefficient
        self.rows: list[Array] = []  # constant, the price of being positive, and of being negative

    def unknowns(self, lower: Any, upper: Any, price: Any = 0.0) -> Array:
        own = np.stack(np.broadcast_arrays(lower, upper, price), axis=-1)
        first = sum(map(len, self.columns))
        self.columns.append(own.reshape(-1, 3))
        return first + np.arange(own.size // 3).reshape(own.shape[:-1])

    def residuals(self, constants: Array, terms: Sequence[Term], above: Any, below: Any = None) -> None:
        numbers = sum(map(len, self.rows)) + np.arange(constants.size).reshape(constants.shape)
        prices = np.broadcast_arrays(constants, above, above if below is None else below)
        self.rows.append(np.stack(prices, axis=-1).reshape(-1, 3))
        for coefficients, unknowns in terms:
            entries = np.stack(np.broadcast_arrays(numbers[..., None], unknowns, coefficients), axis=-1).reshape(-1, 3)
            self.entries.append(entries[entries[:, 2] != 0])

    def solve(self) -> Array | None:
        columns, entries, rows = map(np.concatenate, (self.columns, self.entries, self.rows))
        if not (np.isfinite(entries).all() and np.isfinite(rows).all()):
            return None
        matrix = sparse.csr_matrix((entries[:, 2], entries[:, :2].T.astype(int)), (len(rows), len(columns)))
        slacks = sparse.identity(len(rows))
        found = linprog(
            np.concatenate([columns[:, 2], rows[:, 1], rows[:, 2]]) * len(rows),
            A_eq=sparse.hstack([matrix, -slacks, slacks]),
            b_eq=-rows[:, 0],
            bounds=np.vstack([columns[:, :2], np.tile([0, np.inf], (2 * len(rows), 1))]),
            method="highs-ipm",
        )
        return found.x if found.success else None


@lru_cache(maxsize=256)
def _linearised(model: Model) -> ca.Function:
    """(x, u, t, p) -> the running cost, the rates, time's and the constraints; their Jacobian by x, t and u."""
    values = ca.vertcat(model.running_cost, model.rates, 1, model.constraints)
    jacobian = ca.jacobian(values, ca.vertcat(model.x, model.t, model.u))
    return ca.Function("linearised", [model.x, model.u, model.t, model.p], [ca.densify(values), ca.densify(jacobian)])


def _add_phase(fit: _Fit, part: Solution, scales: Scales, duration: float) -> tuple[Array, Array]:
    """Add a phase's conditions, in scaled variables. Returns the indices of its costates and of its multipliers."""
    statement, path, model = part.statement, part.trajectory, part.statement.model
    rows, count = len(path.time), model.x.numel() + 1
    arguments = path.states, path.controls, path.time[:, None], statement.parameters
    values, jacobian = evaluate(_linearised(model), rows, *arguments)
    sizes = np.array([scales.cost / duration, *scales.states / duration, 1.0, *scales.constraints])
    values = values / sizes
    jacobian = (
        jacobian.reshape(rows, -1, len(sizes)) / sizes * np.array([*scales.states, duration, *scales.controls])[:, None]
    )
    lengths = np.diff(path.time) / duration
    shares = (np.append(lengths, 0) + np.append(0, lengths))[:, None] / 2

    given = np.pad(path.costates * scales.states / scales.cost, ((0, 0), (0, 1)), constant_values=np.nan)
    costates = fit.unknowns(*(np.where(np.isnan(given), edge, given) for edge in (-np.inf, np.inf)))
    fit.residuals(np.zeros(count), [(np.ones(1), costates[0][:, None])], _SLIGHT)
    room, least = np.maximum(-values[:, count + 1 :], 0) * ~model.is_equation, np.where(model.is_equation, -np.inf, 0)
    is_near, binds = (room < _NEAR) & model.holds_control, (room < BINDS) & ~model.holds_control
    multipliers = fit.unknowns(np.where(is_near, least, 0), np.where(is_near, np.inf, 0), shares * room)
    pairs = np.stack([multipliers[:-1], multipliers[1:]], axis=-1)[is_near[1:] & is_near[:-1]]
    fit.residuals(np.zeros(len(pairs)), [(np.array([-1.0, 1.0]), pairs)], _SMOOTH)
    binds = binds[1:] | binds[:-1]
    pushes = fit.unknowns(np.where(binds, least, 0), np.where(binds, np.inf, 0), _SLIGHT * ~model.is_equation)

    weighted = np.hstack([costates, multipliers])[:, None]  # H's slopes are the Jacobian times a one and these
    by_state, half = jacobian[:, :count], lengths[:, None, None] / 2
    terms = [
        (np.array([-1.0, 1.0]), np.stack([costates[:-1], costates[1:]], axis=-1)),
        (half * by_state[:-1, :, 1:], weighted[:-1]),
        (half * by_state[1:, :, 1:], weighted[1:]),
        ((by_state[:-1] + by_state[1:])[..., count + 1 :] / 2 * binds[:, None], pushes[:, None]),
    ]
    fit.residuals((half * (by_state[:-1] + by_state[1:]))[..., 0], terms, _FIRM)
    fit.residuals(values[:, 0], [(values[:, 1 : count + 1], costates)], 0.1 * shares[:, 0])

    # A control's slope costs only as far as the control can move against it. A direction's may lie along itself.
    terms = [(jacobian[:, count:, 1:], weighted)]
    for direction in model.directions:
        along = np.zeros(path.controls.shape)
        along[:, direction.rows] = path.controls[:, direction.rows]
        pulls = fit.unknowns(np.full(rows, 0 if direction in hamiltonian_of(model).steered else -np.inf), np.inf)
        terms.append((along[..., None], pulls[:, None, None]))
    down, up = (
        np.clip(each / scales.controls, 0, 1)
        for each in (path.controls - statement.lower, statement.upper - path.controls)
    )
    fit.residuals(jacobian[:, count:, 0], terms, shares * down, shares * up)
    return costates, multipliers


def _add_edge(
    fit: _Fit,
    before: tuple[Solution, Scales, Array] | None,
    after: tuple[Solution, Scales, Array] | None,
    duration: float,
) -> None:
    """Add the transversality conditions between two phases. Each phase comes with the indices of its costates."""
    scales = (before or after)[1]  # type: ignore[index]
    sizes = np.append(scales.states, duration)

    def conditions(part: Solution, own: Scales, is_start: bool) -> tuple[Array, Term]:
        end = end_of(part, own, is_start)
        normals = end.gradients[end.binds] * sizes
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        return end.gradients * sizes, (normals.T, fit.unknowns(np.where(end.is_signed[end.binds], 0, -np.inf), np.inf))

    onward: list[Term] = []  # what the next phase's start is worth
    if after:
        normals, multipliers = conditions(*after[:2], True)[1]
        onward = [(np.eye(len(scales.states)), after[2][0, :-1]), (normals[:-1], multipliers)]
    if before:
        statement, (gradients, own) = before[0].statement, conditions(*before[:2], False)
        jump = gradients[len(gradients) - len(scales.states) :].T / scales.states if after else None
        terms = [(-np.eye(len(sizes)), before[2][-1]), own, *((jump @ each, numbers) for each, numbers in onward)]
        is_free = np.append(np.isnan(statement.end), statement.duration is None)
        fit.residuals(gradients[0] / scales.cost, terms, _FIRM * is_free)
    elif after:
        fit.residuals(0 * scales.states, onward, _FIRM * np.isnan(after[0].statement.start))


def with_costates(parts: Sequence[Solution], scales: Sequence[Scales]) -> list[Solution] | None:
    """The phases with an estimate for each costate that is NaN, and for every multiplier. None if the fit fails."""
    fit, duration = _Fit(), sum(part.duration for part in parts)
    numbers = [_add_phase(fit, part, own, duration) for part, own in zip(parts, scales, strict=True)]
    phases = [(part, own, costates) for part, own, (costates, _) in zip(parts, scales, numbers, strict=True)]
    for before, after in itertools.pairwise([None, *phases, None]):
        _add_edge(fit, before, after, duration)
    if (found := fit.solve()) is None:
        return None
    return [
        replace(
            part,
            trajectory=replace(
                part.trajectory,
                costates=found[costates[:, :-1]] * own.cost / own.states,
                multipliers=found[multipliers] * own.cost / duration / own.constraints,
            ),
        )
        for part, own, (costates, multipliers) in zip(parts, scales, numbers, strict=True)
    ]
