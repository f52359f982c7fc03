"""All the checks on one solution, for any model that is stated as plain differential equations."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.indirect.obstacles import has_no_optimum
from formulations.methods import Method
from ocp.analysis.better_controls import mean_sizes, savings
from ocp.analysis.scales import Scales, hamiltonian_size, phase_scales
from ocp.solution import Solution
from ocp.symbolic.hamiltonian import hamiltonian_of
from validation.checks import second_order
from validation.checks.check import AveragedCheck, Check, Condition, untested, worst_of
from validation.checks.costates import costate_errors
from validation.checks.feasibility import FLIGHT, cost_size, feasibility_checks
from validation.checks.minimum_principle import duality_gap, pointwise_errors
from validation.checks.quadrature import trapezoid
from validation.checks.transversality import PhaseEnd, fitted_edge

EXACT, ON_A_MESH = 1e-5, 5e-3  # a mesh gives costates to fewer digits than states
GAP = 5e-4


def optimum_checks(solution: Solution) -> list[Check]:
    parts = solution.parts
    with np.errstate(all="ignore"):
        scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])
        optimal = _optimality(solution, scales) if solution.duration > 0 else []
        if solution.method != Method.INDIRECT and any(each.failed for each in optimal) and has_no_optimum(parts):
            optimal = _on_average(solution, scales)
        return feasibility_checks(solution) + optimal


def _sizes(parts: Sequence[Solution], scales: Sequence[Scales]) -> tuple[float, float]:
    """The typical sizes of the scaled costates and of H."""
    costates = max(scales[0].cost, *(np.abs(part.trajectory.costates * scales[0].states).max() for part in parts))
    pairs = zip(parts, scales, strict=True)
    return costates, max(hamiltonian_size(part.statement, part.trajectory, own) for part, own in pairs)


@np.errstate(all="ignore")
def first_order_errors(
    parts: Sequence[Solution], scales: Sequence[Scales]
) -> tuple[dict[Condition, float], list[tuple[PhaseEnd, PhaseEnd]]]:
    """The worst error in each necessary condition of first order; and both ends of each phase, with multipliers."""
    errors: dict[Condition, float] = {}
    costate_size, size = _sizes(parts, scales)
    for part, own in zip(parts, scales, strict=True):
        equations, jumps = costate_errors(part, own)
        found = [
            (Condition.COSTATE_EQUATIONS, equations / costate_size),
            (Condition.COSTATE_JUMPS, jumps / costate_size),
            *((name, error / size) for name, error in pointwise_errors(part, own)),
        ]
        for name, error in found:
            errors[name] = max(errors.get(name, 0.0), worst_of(error))
    sides = zip([None, *parts], [*parts, None], itertools.pairwise([scales[0], *scales, scales[-1]]), strict=True)
    edges = [fitted_edge(*each, costate_size, size) for each in sides]
    errors[Condition.TRANSVERSALITY] = max(worst_of(edge[0]) for edge in edges)
    return errors, [(first[2], last[1]) for first, last in itertools.pairwise(edges)]  # type: ignore[misc]


def _optimality(solution: Solution, scales: list[Scales]) -> list[Check]:
    parts, method = solution.parts, solution.method
    tolerance = EXACT if method == Method.INDIRECT else ON_A_MESH
    errors, ends = first_order_errors(parts, scales)
    checks = [Check(name, method, error, tolerance) for name, error in errors.items()]
    found = [savings(part.statement, part.trajectory, own) for part, own in zip(parts, scales, strict=True)]
    if any(found):
        # A jump in H leaves no slope to show by how much the answer is off, so this is the error of the cost itself.
        is_rough = any(hamiltonian_of(part.statement.model).rough for part in parts)
        saving = worst_of(sum(sum(each.values()) for each in found) / scales[0].cost)
        checks.append(Check(Condition.LOWEST_HAMILTONIAN, method, saving, min(tolerance, FLIGHT if is_rough else 1)))
    gap = worst_of(sum(map(duality_gap, parts, scales)) / cost_size(solution, scales[0]))
    checks.append(Check(Condition.DUALITY_GAP, method, gap, min(tolerance, GAP)))
    cost = max(scales[0].cost, _sizes(parts, scales)[1] * solution.duration)
    return [*checks, second_order.check(method, partial(second_order.negative_curvature, parts, scales, ends, cost))]


def _on_average(solution: Solution, scales: list[Scales]) -> list[Check]:
    """The conditions in the mean over time, for an impulsive or chattering optimum that no control attains."""
    means: dict[Condition, float] = {}
    for part, own in zip(solution.parts, scales, strict=True):
        path, is_bounded = part.trajectory, np.isfinite(part.statement.upper - part.statement.lower)
        own = replace(own, controls=np.where(is_bounded, own.controls, mean_sizes(path)))
        size = hamiltonian_size(part.statement, path, own) * solution.duration
        for name, error in pointwise_errors(part, own):
            worst = np.maximum(error, 0).reshape(len(path.time), -1).max(axis=1)
            means[name] = means.get(name, 0.0) + float(trapezoid(path.time, worst)) / size
    checks = [
        AveragedCheck(f"{name}, on average", solution.method, worst_of(means[name]), ON_A_MESH)
        if name in means
        else Check(name, solution.method, worst_of(error), ON_A_MESH)
        for name, error in first_order_errors(solution.parts, scales)[0].items()
    ]
    pointwise = {
        Condition.LOWEST_HAMILTONIAN: ON_A_MESH,
        Condition.DUALITY_GAP: GAP,
        Condition.SECOND_ORDER: second_order.TOLERANCE,
    }
    reason = "no control attains the optimum"
    return checks + [untested(name, solution.method, tolerance, reason) for name, tolerance in pointwise.items()]
