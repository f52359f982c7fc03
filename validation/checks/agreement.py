"""Two methods' costates against each other."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ocp.analysis.redundancy import without_free_part
from ocp.analysis.scales import Scales, hamiltonian_size, phase_scales
from ocp.solution import Solution, Trajectory, along_path, optimality, resample
from ocp.statement import Array
from validation.checks.check import SAME_COSTATES, Check, CostateCheck, worst_of
from validation.checks.optimum import first_order_errors

COSTATES = 5e-3
_APART, _SAME = 1e-2, 1e-5  # of the scales
_CONDITIONING = 10  # the most by which errors in the conditions are taken to move costates that are unique


def _constrained_states(solution: Solution, scales: Scales, margin: float = 1e-4) -> Array:
    """For each row and state, whether the state is in a constraint that is active there."""
    model = solution.statement.model
    is_active = along_path(solution.statement, solution.trajectory)[2] > -margin * scales.constraints
    return is_active @ model.constrained_states


def check_costates(direct: Solution, indirect: Solution) -> Check:
    """The mean distance between the two methods' costates, where they are unique.

    They are not for a constrained state while its constraint is active, nor between the ends of a flat optimum, nor
    along the gradient of a conserved quantity. Nor are they if both sets meet every condition on the direct path, far
    more closely than they match each other.
    """
    if len(direct.parts) != len(indirect.parts):
        return CostateCheck(SAME_COSTATES, direct.method, math.inf, COSTATES)
    scales = phase_scales([part.statement for part in indirect.parts], [part.trajectory for part in indirect.parts])
    size = max(np.abs(indirect.trajectory.costates * scales[0].states).max(), scales[0].cost)
    errors = [_costate_distance(*each) for each in zip(direct.parts, indirect.parts, scales, strict=True)]
    shares = [part.duration / indirect.duration if indirect.duration else 1.0 for part in indirect.parts]
    error = worst_of(np.dot(errors, shares) / size)
    if error > COSTATES and direct.duration > 0:
        swapped = [_with_costates_of(*each) for each in zip(direct.parts, indirect.parts, strict=True)]
        worst = max(max(first_order_errors(parts, scales)[0].values()) for parts in (direct.parts, swapped))
        error = min(error, _CONDITIONING * worst)
    return CostateCheck(SAME_COSTATES, direct.method, error, COSTATES)


def _with_costates_of(part: Solution, other: Solution) -> Solution:
    path, theirs = part.trajectory, other.trajectory
    assert theirs.costates is not None
    times = _inside(path) * theirs.duration
    multipliers = None if theirs.multipliers is None else resample(times, theirs.time, theirs.multipliers)
    path = replace(path, costates=resample(times, theirs.time, theirs.costates), multipliers=multipliers)
    return replace(part, trajectory=path)


def _costate_distance(direct: Solution, indirect: Solution, scales: Scales) -> float:
    path, exact = direct.trajectory, indirect.trajectory
    assert path.costates is not None and exact.costates is not None
    difference = path.costates - resample(_inside(path) * exact.duration, exact.time, exact.costates)
    distance = np.abs(without_free_part(direct.statement, replace(path, costates=difference), scales)) * scales.states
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
