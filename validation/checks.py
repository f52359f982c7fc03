"""The checks behind `agree`. Each works from a solution's table alone, and is scaled to the size of the problem."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from formulations.seeding.methods import DIRECT_METHODS
from ocp.hamiltonian import hamiltonian_of
from ocp.scales import Scales, scales_of
from ocp.solution import Optimality, Solution, Trajectory, along_path, optimality, resample
from ocp.statement import Array
from validation.kinds import kind_of
from validation.reflight import fly_again

FLIGHT = 1e-4
# A mesh gives costates to fewer digits than states.
OPTIMALITY = {"indirect": 1e-5, "direct": 5e-3}
COSTATES = 5e-3


@dataclass(frozen=True)
class Check:
    """`error` against `tolerance`, both relative to the problem's scales."""

    name: str
    method: str
    error: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.tolerance)


def check_solution(solution: Solution) -> list[Check]:
    """Whether an exact method's answer is feasible and meets the first-order conditions."""
    return kind_of(solution).checks(solution)


def first_order_checks(solution: Solution) -> list[Check]:
    statement, path = solution.statement, solution.trajectory
    scales = scales_of(statement, path)
    tolerance = OPTIMALITY["direct" if solution.method in DIRECT_METHODS else "indirect"]
    flight = dict(_feasibility(solution, scales, stages=1))
    if max(map(worst_of, flight.values())) > FLIGHT:
        # An unstable path, such as one that holds the floor against drag, leaves any open-loop flight in the end.
        # It passes if the corrections that keep it on course add up to no more than the tolerance.
        staged = dict(_feasibility(solution, scales, stages=40))
        flight = staged if max(map(worst_of, staged.values())) <= FLIGHT else flight
    checks = [(name, error, FLIGHT) for name, error in flight.items()]
    if path.duration > 0:
        checks += [(name, error, tolerance) for name, error in _optimality(solution, scales)]
    return [Check(name, solution.method, worst_of(error), limit) for name, error, limit in checks]


def worst_of(errors: Array | float) -> float:
    worst = float(np.max(errors, initial=0.0))
    return math.inf if math.isnan(worst) else worst


def _feasibility(solution: Solution, scales: Scales, stages: int) -> Iterator[tuple[str, Array | float]]:
    statement, path = solution.statement, solution.trajectory
    flown, running_cost, corrections = fly_again(solution, scales, stages)
    final_cost, conditions = (
        v.full().ravel() for v in statement.model.at_end(flown.states[-1], path.duration, statement.parameters)
    )
    goal = np.where(np.isnan(statement.end), path.states[-1], statement.end)
    misses = [*(np.abs(flown.states[-1] - goal) + corrections) / scales.states, *conditions / scales.end_conditions]
    misses.append(path.duration / (statement.duration or path.duration) - 1 if path.duration else 0.0)
    yield "reaches the target", np.abs(misses)
    yield "costs what it says", abs(running_cost + final_cost[0] - statement.sense * solution.objective) / scales.cost
    excess = [along_path(statement, each)[2] / scales.constraints for each in (path, flown)]
    excess += [(statement.lower - path.controls) / scales.controls, (path.controls - statement.upper) / scales.controls]
    yield "keeps the constraints", np.concatenate([values.ravel() for values in excess])


def _size_of_hamiltonian(solution: Solution, scales: Scales) -> float:
    """The largest sum of the sizes of its terms, since H itself may be zero."""
    rates, running, _ = along_path(solution.statement, solution.trajectory)
    terms = np.abs(rates * solution.trajectory.costates).sum(axis=1) + np.abs(running[:, 0])
    return max(float(terms.max()), 1e-3 * scales.cost / scales.time)


def _optimality(solution: Solution, scales: Scales) -> Iterator[tuple[str, Array | float]]:
    statement, path = solution.statement, solution.trajectory
    model, found = statement.model, optimality(statement, path)
    size = _size_of_hamiltonian(solution, scales)
    if model.is_autonomous:
        yield "constant Hamiltonian", np.abs(found.hamiltonian - np.median(found.hamiltonian)) / size
    if hamiltonian_of(model).switched:
        yield "switching signs", _wrong_switching(solution, found, scales) / size
    if len(hamiltonian_of(model).switched) < len(model.controls):
        yield "controls minimise the Hamiltonian", _room_to_improve(solution, found, scales) / size
    yield "transversality", _transversality(solution, found, scales, size)
    if path.multipliers is not None and path.multipliers.size:
        yield "multiplier signs", -path.multipliers * scales.constraints / size


def _wrong_switching(solution: Solution, found: Optimality, scales: Scales) -> Array:
    """What moving a linear control to the bound that its switching function asks for would take off H."""
    statement = solution.statement
    rows = [control.offset for control in hamiltonian_of(statement.model).switched]
    values = solution.trajectory.controls[:, rows]
    room = np.where(found.switching > 0, values - statement.lower[rows], statement.upper[rows] - values)
    return np.abs(found.switching) * np.minimum(room, scales.controls[rows])


def _room_to_improve(solution: Solution, found: Optimality, scales: Scales) -> Array:
    """The first-order fall in H open to the directions and the other controls."""
    statement, path = solution.statement, solution.trajectory
    model, falls = statement.model, [np.zeros(len(path.time))]
    if ca.depends_on(model.constraints, model.u):  # such a constraint's multiplier takes up the slope where it binds
        binds: Any = (along_path(statement, path)[2] > -1e-3 * scales.constraints).any(axis=1)
        found = found._replace(control_slopes=found.control_slopes * ~binds[:, None])
    for control in model.controls:
        slope, value = found.control_slopes[:, control.rows], path.controls[:, control.rows]
        if control in hamiltonian_of(model).steered:
            falls.append((slope * value).sum(axis=1) + np.linalg.norm(slope, axis=1))
        elif control.is_direction:
            falls.append(np.linalg.norm(slope - value * (slope * value).sum(axis=1, keepdims=True), axis=1))
        elif control not in hamiltonian_of(model).switched:
            room = np.where(slope > 0, value - statement.lower[control.rows], statement.upper[control.rows] - value)
            falls.append((np.abs(slope) * np.minimum(room, 0.1 * scales.controls[control.rows]))[:, 0])
    return np.array(falls)


def _transversality(solution: Solution, found: Optimality, scales: Scales, size: float) -> Array:
    statement, path = solution.statement, solution.trajectory
    model = statement.model
    assert path.costates is not None
    adjoined = model.final_cost + ca.dot(ca.DM(path.end_multipliers), model.end_conditions)
    point = ca.vertcat(model.x, model.t)
    slopes = ca.Function("slopes", [point, model.p], [ca.gradient(adjoined, point)])
    *wanted, time_slope = slopes([*path.states[-1], path.duration], statement.parameters).full().ravel()
    leaning = _constrained_states(solution, scales)
    per_costate = scales.states / max(np.abs(path.costates * scales.states).max(), scales.cost)
    errors = [
        *(np.isnan(statement.end) & ~leaning[-1]) * (path.costates[-1] - wanted) * per_costate,
        *(np.isnan(statement.start) & ~leaning[0]) * path.costates[0] * per_costate,
    ]
    if statement.duration is None:
        errors.append((found.hamiltonian[-1] + time_slope) / size)
    return np.abs(errors)


def _constrained_states(solution: Solution, scales: Scales, margin: float = 1e-4) -> Array:
    """For each row and state, whether the state is in a constraint that is active there."""
    model = solution.statement.model
    is_active = along_path(solution.statement, solution.trajectory)[2] > -margin * scales.constraints
    return is_active @ model.constrained_states


def check_costates(direct: Solution, indirect: Solution) -> Check:
    """The mean distance between the two methods' costates, where they are unique.

    They are not for a constrained state while its constraint is active, nor between the ends of a flat optimum.
    """
    scales = scales_of(indirect.statement, indirect.trajectory)
    path, exact = direct.trajectory, indirect.trajectory
    assert path.costates is not None and exact.costates is not None
    distance = (
        np.abs(path.costates - resample(_inside(path) * exact.duration, exact.time, exact.costates)) * scales.states
    )
    distance[_constrained_states(direct, scales, margin=1e-3)] = 0
    switching = optimality(indirect.statement, exact).switching
    is_flat = switching.size and np.abs(switching[:, 0]).max() < 1e-6 * _size_of_hamiltonian(indirect, scales)
    if is_flat or path.duration == 0:
        error = distance[[0, -1]].max()
    else:
        error = (np.diff(path.time) @ (distance[1:] + distance[:-1])).max() / (2 * path.duration)
    size = max(np.abs(exact.costates * scales.states).max(), scales.cost)
    return Check("costates follow the indirect ones", direct.method, worst_of(error / size), COSTATES)


def _inside(path: Trajectory) -> Array:
    return path.time / (path.duration or 1.0)


def check_agreement(solution: Solution, reference: Solution) -> list[Check]:
    """Two methods' costs and durations against each other."""
    kind, checks = kind_of(reference), []
    for name, attribute, least in (("time", "duration", 1e-300), kind.cost(reference)):
        ours, theirs = getattr(solution, attribute), getattr(reference, attribute)
        size = max(abs(theirs), least)  # an optimum may be zero
        checks.append(
            Check(
                f"same {name} as {reference.method}",
                solution.method,
                worst_of(abs(ours - theirs) / size),
                kind.agreement,
            )
        )
    return checks
