"""Whether a solution is feasible: it reaches the target, costs what it says and keeps the constraints."""

from __future__ import annotations

import numpy as np

from formulations.methods import Method
from ocp.analysis.scales import Scales, phase_scales
from ocp.phased_solution import in_plain_terms, joined
from ocp.solution import Solution, along_path
from ocp.statement import Array
from validation.checks.check import FEASIBILITY, Check, Condition, worst_of
from validation.checks.reintegration import reintegrate

FLIGHT = 1e-4
_LARGEST_COST_SCALE = 5  # times the objective, unless that is next to nothing


def feasibility_checks(solution: Solution) -> list[Check]:
    errors = _errors(solution, stages=1)
    if max(errors.values()) > FLIGHT:
        # An unstable path, such as one that holds the floor against drag, leaves any open-loop flight in the end.
        # It passes if the corrections that keep it on course add up to no more than the tolerance.
        staged = _errors(solution, stages=40)
        errors = staged if max(staged.values()) <= FLIGHT else errors
    return [Check(name, solution.method, error, FLIGHT) for name, error in errors.items()]


def cost_size(solution: Solution, scales: Scales) -> float:
    """What an error in the cost is measured against."""
    least = scales.cost / (300 if solution.method == Method.INDIRECT else 20)
    return float(np.clip(_LARGEST_COST_SCALE * abs(solution.objective), least, scales.cost))


def _errors(solution: Solution, stages: int) -> dict[Condition, float]:
    """The errors in the target, the cost and the constraints, under the equations as the user wrote them."""
    parts = [in_plain_terms(part) for part in solution.parts]
    all_scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])
    misses: list[Array] = []
    excess: list[Array] = []
    cost, start, corrected = 0.0, None, np.zeros(1)
    for part, scales in zip(parts, all_scales, strict=True):
        statement, path, model = part.statement, part.trajectory, part.statement.model
        flown, running_cost, corrections = reintegrate(part, scales, stages, start)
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
    errors = [
        np.abs(np.concatenate(misses, axis=None)),
        abs(cost - solution.statement.sense * solution.objective) / cost_size(solution, all_scales[0]),
        np.concatenate(excess, axis=None),
    ]
    return dict(zip(FEASIBILITY, map(worst_of, errors), strict=False))
