"""Pontryagin's conditions at each time: how H changes, that the controls minimise it, and the multipliers' signs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import casadi as ca
import numpy as np

from formulations.methods import Method
from ocp.analysis.better_controls import savings
from ocp.analysis.scales import Scales
from ocp.solution import Optimality, Solution, along_path, optimality
from ocp.statement import Array, Model, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of
from validation.checks.check import Condition
from validation.checks.costates import BINDS
from validation.checks.quadrature import running_sum, step_integrals, trapezoid


def pointwise_errors(part: Solution, scales: Scales) -> Iterator[tuple[Condition, Array]]:
    """The error in each pointwise condition, with a row for each time, in the unit of H."""
    statement, path = part.statement, part.trajectory
    model, found = statement.model, optimality(statement, path)
    steady = found.hamiltonian if model.is_autonomous else found.hamiltonian - _explicit_change(part, scales, found)
    name = Condition.CONSTANT_HAMILTONIAN if model.is_autonomous else Condition.TIMED_HAMILTONIAN
    yield name, np.abs(steady - np.median(steady))
    if hamiltonian_of(model).switched:
        yield Condition.SWITCHING, _wrong_switching(part, found, scales)
    if len(hamiltonian_of(model).switched) < len(model.controls):
        yield Condition.STATIONARITY, _room_to_improve(part, found, scales)
    if path.multipliers is not None and path.multipliers.size:
        # A multiplier is never negative, and is zero where its constraint has room.
        room = np.clip(-along_path(statement, path)[2], 0, scales.constraints) * model.holds_control
        errors = np.maximum(-path.multipliers * scales.constraints, path.multipliers * room)
        yield Condition.MULTIPLIERS, errors * ~model.is_equation


def duality_gap(part: Solution, scales: Scales) -> float:
    """The integral of H less its least value nearby. In a convex problem no path undercuts this one by more.

    A switched control counts as moving by its own mean swing, or else the noise on a long coast would pass for a gain.
    """
    statement, path = part.statement, part.trajectory
    h, found = hamiltonian_of(statement.model), optimality(statement, path)
    is_steered = [control in h.steered for control in statement.model.controls if control not in h.switched]
    rows = [control.offset for control in h.switched]
    swings = trapezoid(path.time, np.abs(path.controls - trapezoid(path.time, path.controls) / path.duration))
    shares = np.minimum(swings / path.duration / scales.controls, 1)[rows]
    falls = (
        shares * _wrong_switching(part, found, scales),
        _room_to_improve(part, found, scales)[:, [True, *is_steered]],
    )
    others = savings(statement, path, scales, is_local=True)
    return float(trapezoid(path.time, np.hstack(falls)).sum()) + sum(others.values())


@lru_cache(maxsize=256)
def _time_slopes(model: Model) -> ca.Function:
    h = hamiltonian_of(model)
    model = h.model
    slope = ca.gradient(h.value + ca.dot(h.multipliers, model.constraints), model.t)
    outputs = [ca.densify(each) for each in (slope, ca.jacobian(model.constraints, model.t))]
    return ca.Function("time_slopes", [model.x, h.costates, model.u, h.multipliers, model.t, model.p], outputs)


def _explicit_change(solution: Solution, scales: Scales, found: Optimality) -> Array:
    """The integral of ∂H/∂t, and the jumps that H takes with the costates on a constraint that moves."""
    statement, path = solution.statement, solution.trajectory
    multipliers = np.zeros(len(scales.constraints)) if path.multipliers is None else path.multipliers
    assert path.costates is not None
    histories = path.states, path.costates, path.controls, multipliers, path.time[:, None]
    slopes, drifts = evaluate(_time_slopes(statement.model), len(path.time), *histories, statement.parameters)
    is_moving = (drifts != 0) & ~statement.model.holds_control
    is_pushed = (is_moving & (along_path(statement, path)[2] > -BINDS * scales.constraints)).any(axis=1)
    steps = step_integrals(path.time, slopes, np.diff(found.hamiltonian)[:, None])[:, 0]
    is_instant = (np.diff(path.time) <= 0) | (solution.method != Method.INDIRECT)  # a mesh smears such a jump
    steps = np.where(is_instant & (is_pushed[1:] | is_pushed[:-1]), np.diff(found.hamiltonian), steps)
    return running_sum(steps)


def _wrong_switching(solution: Solution, found: Optimality, scales: Scales) -> Array:
    """The fall in H if each linear control moved to the bound that its switching function selects."""
    statement = solution.statement
    rows = [control.offset for control in hamiltonian_of(statement.model).switched]
    values = solution.trajectory.controls[:, rows]
    room = np.where(found.switching > 0, values - statement.lower[rows], statement.upper[rows] - values)
    return np.abs(found.switching) * np.minimum(room, scales.controls[rows])


def _room_to_improve(solution: Solution, found: Optimality, scales: Scales) -> Array:
    """The fall in H, to first order, that a change of the directions and the other controls could give."""
    statement, path = solution.statement, solution.trajectory
    model, falls = statement.model, [np.zeros(len(path.time))]
    for control in model.controls:
        slope, value = found.control_slopes[:, control.rows], path.controls[:, control.rows]
        if control in hamiltonian_of(model).steered:
            falls.append((slope * value).sum(axis=1) + np.linalg.norm(slope, axis=1))
        elif control.is_direction:
            falls.append(np.linalg.norm(slope - value * (slope * value).sum(axis=1, keepdims=True), axis=1))
        elif control not in hamiltonian_of(model).switched:
            room = np.where(slope > 0, value - statement.lower[control.rows], statement.upper[control.rows] - value)
            falls.append((np.abs(slope) * np.minimum(room, 0.1 * scales.controls[control.rows]))[:, 0])
    return np.column_stack(falls)
