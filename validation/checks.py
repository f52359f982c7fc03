"""The checks behind `agree`. Each works from a solution's table alone, and is scaled to the size of the problem."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline

from formulations.indirect.obstacles import has_no_optimum
from formulations.seeding.methods import DIRECT_METHODS
from ocp.better_controls import mean_sizes, savings
from ocp.hamiltonian import hamiltonian_of
from ocp.phased_solution import in_plain_terms, joined
from ocp.scales import Scales, hamiltonian_size, phase_scales
from ocp.solution import Optimality, Solution, Trajectory, along_path, optimality, resample
from ocp.statement import Array, Model, evaluate
from validation import second_order
from validation.kinds import kind_of
from validation.reflight import fly_again
from validation.second_order import negative_curvature
from validation.transversality import fitted_edge

FLIGHT = 1e-4
# A mesh gives costates to fewer digits than states.
OPTIMALITY = {"indirect": 1e-5, "direct": 5e-3}
COSTATES = 5e-3
FLIGHT_CHECKS = "reaches the target", "costs what it says", "keeps the constraints"
LOWEST_HAMILTONIAN, SECOND_ORDER = "no other control gives a lower Hamiltonian", "no nearby path is cheaper"
_APART, _SAME = 1e-2, 1e-5  # of the scales
ON_AVERAGE = ", on average"
_LARGEST_COST_SCALE = 5  # times the objective, unless that is next to nothing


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
    """Whether an exact method's answer is feasible and meets the conditions for a minimum."""
    return kind_of(solution).checks(solution)


def optimum_checks(solution: Solution) -> list[Check]:
    parts = solution.parts
    statements, paths = [part.statement for part in parts], [part.trajectory for part in parts]
    with np.errstate(all="ignore"):
        scales = phase_scales(statements, paths)
        flight = _feasibility(solution, stages=1)
        if max(flight.values()) > FLIGHT:
            # An unstable path, such as one that holds the floor against drag, leaves any open-loop flight in the end.
            # It passes if the corrections that keep it on course add up to no more than the tolerance.
            staged = _feasibility(solution, stages=40)
            flight = staged if max(staged.values()) <= FLIGHT else flight
        checks = [Check(name, solution.method, error, FLIGHT) for name, error in flight.items()]
        optimal = _optimality(solution, scales) if solution.duration > 0 else []
        if solution.method in DIRECT_METHODS and not all(check.passed for check in optimal) and has_no_optimum(parts):
            optimal = _on_average(solution, scales)
        return checks + optimal


def _on_average(solution: Solution, scales: list[Scales]) -> list[Check]:
    """For a path near an impulse or chatter, which no control attains: the conditions cannot hold at every instant."""
    errors: dict[str, float] = {}
    for part, own in zip(solution.parts, scales, strict=True):
        time, is_bounded = part.trajectory.time, np.isfinite(part.statement.upper - part.statement.lower)
        own = replace(own, controls=np.where(is_bounded, own.controls, mean_sizes(part.trajectory)))
        for name, error in _along_the_path(part, own, hamiltonian_size(part.statement, part.trajectory, own)):
            worst = np.maximum(error, 0).reshape(len(time), -1).max(axis=1)
            errors[name] = errors.get(name, 0.0) + np.diff(time) @ (worst[1:] + worst[:-1]) / (2 * solution.duration)
    return [
        Check(name + ON_AVERAGE, solution.method, worst_of(error), OPTIMALITY["direct"])
        for name, error in errors.items()
    ]


def worst_of(errors: Array | float) -> float:
    worst = float(np.max(errors, initial=0.0))
    return math.inf if math.isnan(worst) else worst


def _feasibility(solution: Solution, stages: int) -> dict[str, float]:
    """In the equations as the user wrote them."""
    parts = [in_plain_terms(part) for part in solution.parts]
    all_scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])
    misses: list[Array] = []
    excess: list[Array] = []
    cost, start, corrected = 0.0, None, np.zeros(1)
    for part, scales in zip(parts, all_scales, strict=True):
        statement, path, model = part.statement, part.trajectory, part.statement.model
        flown, running_cost, corrections = fly_again(part, scales, stages, start)
        final, conditions = (
            v.full().ravel() for v in model.at_end(flown.states[-1], path.duration, statement.parameters)
        )
        start_conditions, start_limits, *_ = (
            v.full().ravel() for v in model.at_edges(flown.states[0], 0, statement.parameters)
        )
        *_, end_limits, start = (
            v.full().ravel() for v in model.at_edges(flown.states[-1], path.duration, statement.parameters)
        )
        goal, corrected = np.where(np.isnan(statement.end), path.states[-1], statement.end), corrected + corrections
        misses += [
            (np.abs(flown.states[-1] - goal) + corrected) / scales.states,
            (flown.states - path.states) / scales.states,
        ]
        misses += [conditions / scales.end_conditions, start_conditions / scales.start_conditions]
        misses.append(np.array([path.duration / (statement.duration or path.duration) - 1 if path.duration else 0.0]))
        cost += running_cost + final[0]
        for each in (path, flown):
            values = along_path(statement, each)[2] / scales.constraints
            excess.append(np.where(model.is_equation, np.abs(values), values))
        # No flight blurs a control, so its bounds hold a hundred times more closely.
        excess.append(
            100 * np.maximum(statement.lower - path.controls, path.controls - statement.upper) / scales.controls
        )
        excess += [start_limits / scales.start_limits, end_limits / scales.end_limits]
    if solution.parts[0] is not solution:  # what it shows must be what was flown
        shown, whole = solution.trajectory, joined(parts).trajectory
        for name in ("time", "states", "controls"):
            own, true = getattr(shown, name), getattr(whole, name)
            misses.append((own - true) / (np.abs(true).max(axis=0) + 1e-300) if own.shape == true.shape else np.ones(1))
    size = all_scales[0].cost
    size = np.clip(
        _LARGEST_COST_SCALE * abs(solution.objective), size / (20 if solution.method in DIRECT_METHODS else 300), size
    )
    errors = [
        np.abs(np.concatenate(misses, axis=None)),
        abs(cost - solution.statement.sense * solution.objective) / size,
        np.concatenate(excess, axis=None),
    ]
    return dict(zip(FLIGHT_CHECKS, map(worst_of, errors), strict=True))


def _optimality(solution: Solution, scales: list[Scales]) -> list[Check]:
    parts, tolerance = solution.parts, OPTIMALITY["direct" if solution.method in DIRECT_METHODS else "indirect"]
    size = max(hamiltonian_size(part.statement, part.trajectory, own) for part, own in zip(parts, scales, strict=True))
    errors: dict[str, float] = {}
    for part, own in zip(parts, scales, strict=True):
        for name, error in _along_the_path(part, own, size):
            errors[name] = max(errors.get(name, 0.0), worst_of(error))
    costates = max(scales[0].cost, *(np.abs(part.trajectory.costates * scales[0].states).max() for part in parts))
    sides = zip(
        [None, *parts], [*parts, None], zip([scales[0], *scales], [*scales, scales[-1]], strict=True), strict=True
    )
    edges = [fitted_edge(*each, costates, size) for each in sides]
    errors["transversality"] = max(worst_of(edge[0]) for edge in edges)
    checks = [Check(name, solution.method, error, tolerance) for name, error in errors.items()]
    # A jump in H leaves no slope to show by how much the answer is off, so this figure is the error of the cost itself.
    if savings_ := [
        (name, part, saving)
        for part, own in zip(parts, scales, strict=True)
        for name, saving in savings(part.statement, part.trajectory, own).items()
    ]:
        is_rough = any(hamiltonian_of(part.statement.model).rough for part in parts)
        saving = sum(each[-1] for each in savings_) / scales[0].cost
        checks.append(
            Check(
                LOWEST_HAMILTONIAN, solution.method, worst_of(saving), min(tolerance, FLIGHT) if is_rough else tolerance
            )
        )
    ends = [(first[2], last[1]) for first, last in itertools.pairwise(edges)]
    curvature = negative_curvature(parts, scales, ends, max(scales[0].cost, size * solution.duration))  # type: ignore[arg-type]
    return [*checks, Check(SECOND_ORDER, solution.method, curvature, second_order.TOLERANCE)]


def _along_the_path(solution: Solution, scales: Scales, size: float) -> Iterator[tuple[str, Array]]:
    statement, path = solution.statement, solution.trajectory
    model, found = statement.model, optimality(statement, path)
    steady = found.hamiltonian if model.is_autonomous else found.hamiltonian - _explicit_change(solution, scales, found)
    name = "constant Hamiltonian" if model.is_autonomous else "Hamiltonian follows its time dependence"
    yield name, np.abs(steady - np.median(steady)) / size
    if hamiltonian_of(model).switched:
        yield "switching signs", _wrong_switching(solution, found, scales) / size
    if len(hamiltonian_of(model).switched) < len(model.controls):
        yield "controls minimise the Hamiltonian", _room_to_improve(solution, found, scales) / size
    if path.multipliers is not None and path.multipliers.size:
        yield "multiplier signs", -path.multipliers * ~model.is_equation * scales.constraints / size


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
    is_pushed = (is_moving & (along_path(statement, path)[2] > -1e-4 * scales.constraints)).any(axis=1)
    steps = _integrals(path.time, slopes[:, 0], np.diff(found.hamiltonian))
    is_instant = (np.diff(path.time) <= 0) | (solution.method in DIRECT_METHODS)  # a mesh smears such a jump
    steps = np.where(is_instant & (is_pushed[1:] | is_pushed[:-1]), np.diff(found.hamiltonian), steps)
    return np.append(0, np.cumsum(steps))


def _integrals(time: Array, slopes: Array, changes: Array) -> Array:
    """From each row to the next. Across a corner in time, any of the `changes` that the slopes on either side allow."""
    lengths, moves = np.diff(time), np.abs(np.diff(slopes))
    beside = np.pad(moves, 2, "reflect")
    is_corner = (lengths <= 0) | (
        moves > 4 * np.minimum(np.maximum(beside[1:-3], beside[3:-1]), np.maximum(beside[:-4], beside[4:]))
    )
    bulge = np.minimum(beside[1:-3], beside[3:-1]) + np.minimum(
        beside[:-4], beside[4:]
    )  # a smooth slope may peak there
    least, most = np.minimum(slopes[1:], slopes[:-1]) - bulge, np.maximum(slopes[1:], slopes[:-1]) + bulge
    integrals = np.clip(changes, lengths * least, lengths * most)
    for first, last in itertools.pairwise([-1, *np.flatnonzero(is_corner), len(lengths)]):
        if last > first + 1 and np.isfinite(slopes).all():
            rows = slice(first + 1, last + 1)
            integrals[first + 1 : last] = np.diff(CubicSpline(time[rows], slopes[rows]).antiderivative()(time[rows]))
    return integrals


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


def _constrained_states(solution: Solution, scales: Scales, margin: float = 1e-4) -> Array:
    """For each row and state, whether the state is in a constraint that is active there."""
    model = solution.statement.model
    is_active = along_path(solution.statement, solution.trajectory)[2] > -margin * scales.constraints
    return is_active @ model.constrained_states


def check_costates(direct: Solution, indirect: Solution) -> Check:
    """The mean distance between the two methods' costates, where they are unique.

    They are not for a constrained state while its constraint is active, nor between the ends of a flat optimum.
    """
    if len(direct.parts) != len(indirect.parts):
        return Check("costates follow the indirect ones", direct.method, math.inf, COSTATES)
    scales = phase_scales([part.statement for part in indirect.parts], [part.trajectory for part in indirect.parts])
    size = max(np.abs(indirect.trajectory.costates * scales[0].states).max(), scales[0].cost)
    errors = [_costate_distance(*each) for each in zip(direct.parts, indirect.parts, scales, strict=True)]
    shares = [part.duration / indirect.duration if indirect.duration else 1.0 for part in indirect.parts]
    return Check("costates follow the indirect ones", direct.method, worst_of(np.dot(errors, shares) / size), COSTATES)


def _costate_distance(direct: Solution, indirect: Solution, scales: Scales) -> float:
    path, exact = direct.trajectory, indirect.trajectory
    assert path.costates is not None and exact.costates is not None
    distance = (
        np.abs(path.costates - resample(_inside(path) * exact.duration, exact.time, exact.costates)) * scales.states
    )
    distance[_constrained_states(direct, scales, margin=1e-3)] = 0
    switching = optimality(indirect.statement, exact).switching
    is_flat = switching.size and np.abs(switching[:, 0]).max() < 1e-6 * hamiltonian_size(
        indirect.statement, exact, scales
    )
    # Two paths that lie apart and yet cost the same show a flat optimum too.
    apart = np.abs(path.states - resample(_inside(path) * exact.duration, exact.time, exact.states)) / scales.states
    is_flat = is_flat or (apart.max() > _APART and abs(direct.objective - indirect.objective) < _SAME * scales.cost)
    if is_flat or path.duration == 0:
        return distance[[0, -1]].max()
    return (np.diff(path.time) @ (distance[1:] + distance[:-1])).max() / (2 * path.duration)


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
