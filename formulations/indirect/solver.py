"""The compiled shooting for any problem that it can take: from a seed with costates to a converged solution."""

import math
from dataclasses import replace

import numpy as np

from formulations.indirect import records
from formulations.indirect.driver import CLOSE_JUNCTIONS, FOLLOW, SAMPLE, SETTLE, run
from formulations.indirect.multipoint.solver import NOT_CONVERGED
from formulations.indirect.pontryagin import conditions_of
from formulations.indirect.records import Case, Iterate, Workspace
from formulations.indirect.structures import likely_structures
from formulations.indirect.workspace import add_nodes, case_of, iterate_of, sampled_path, workspace_for
from ocp.analysis.scales import scales_of
from ocp.errors import NotConvergedError, UnsupportedError
from ocp.solution import Solution
from ocp.statement import Statement

TOLERANCE = 1e-10
STEP_LIMIT = 20_000
EFFORT = 1_000_000


def solve_indirect(statement: Statement, seed: Solution) -> Solution:
    """Converge the boundary-value problem from `seed`, which may solve the same equations with other numbers."""
    workspace = workspace_for(statement.model)
    _refuse_higher_order_arcs(seed)
    scales = scales_of(seed.statement, seed.trajectory)
    origin, goal = case_of(seed.statement, scales), case_of(statement, scales)
    workspace["step_limit"] = STEP_LIMIT
    if np.array(origin).tobytes() == np.array(goal).tobytes():
        for arcs in likely_structures(seed):
            outcome, iterate = _settled(workspace, goal, replace(seed, arcs=arcs))
            if outcome == records.SOLVED:
                break
    else:
        iterate, workspace["effort_left"] = iterate_of(seed), EFFORT // 10
        outcome = run(workspace, origin, goal, iterate, FOLLOW, TOLERANCE, 0.5, math.inf)
    miss = workspace["miss"]
    status = "solved" if outcome == records.SOLVED else "failed"
    solution = solution_of(statement, workspace, goal, iterate, seed.method, status)
    if solution is None or outcome != records.SOLVED:
        attempt = f"indirect from {seed.method}: {records.OUTCOMES[outcome]} (largest residual {miss:.1e})"
        raise NotConvergedError(NOT_CONVERGED, [attempt], solution)
    return solution


def _settled(workspace: Workspace, case: Case, seed: Solution) -> tuple[int, Iterate]:
    """The outcome and the iterate: by single shooting, or by multiple shooting if that fails."""
    iterate, workspace["effort_left"] = iterate_of(seed), EFFORT
    if run(workspace, case, case, iterate, SETTLE, TOLERANCE, 40.0, 12.0) == records.SOLVED:
        return records.SOLVED, iterate
    iterate = iterate_of(seed)
    return _multiple_shooting(workspace, case, iterate, seed), iterate


def _multiple_shooting(workspace: Workspace, case: Case, iterate: Iterate, seed: Solution) -> int:
    """Slower than single shooting, but errors grow only between nodes. These are laid again when the arcs change."""
    path = seed.trajectory
    for _ in range(16):
        iterate["has_nodes"], workspace["effort_left"] = False, EFFORT // 50
        run(workspace, case, case, iterate, CLOSE_JUNCTIONS, 0.0, 0.0, 0.0)
        add_nodes(iterate, path)
        before = np.array([iterate])[0]
        outcome = run(workspace, case, case, iterate, SETTLE, 10 * TOLERANCE, 30.0, 0.0)
        if outcome != records.UNSETTLED:
            break
        if workspace["miss"] < 1e-3 and workspace["sample_count"]:
            sampled = sampled_path(seed.statement.model, workspace, before)[0]
            path = sampled if (np.diff(sampled.time) >= 0).all() else path
    return outcome


def solution_of(
    statement: Statement, workspace: Workspace, case: Case, iterate: Iterate, seed: str, status: str
) -> Solution | None:
    """Sample an iterate finely enough to plot and to fly again; None if it cannot be integrated."""
    workspace["effort_left"] = EFFORT
    if run(workspace, case, case, iterate, SAMPLE, TOLERANCE, 6.0, 0.0) != records.SOLVED:
        return None
    if workspace["sample_count"] < 200:
        run(workspace, case, case, iterate, SAMPLE, TOLERANCE, min(1500 / workspace["sample_count"], 60.0), 0.0)
    trajectory, arcs = sampled_path(statement.model, workspace, iterate)
    objective = statement.sense * float(workspace["cost"])
    return Solution(statement, trajectory, arcs, objective, "indirect", seed, status)


def _refuse_higher_order_arcs(seed: Solution) -> None:
    model, multipliers = seed.statement.model, seed.trajectory.multipliers
    for index, name in enumerate(model.constraint_names):
        if multipliers is not None and multipliers[:, index].any() and not conditions_of(model).is_first_order(index):
            raise UnsupportedError(
                f"The indirect method lacks state constraints of second or higher order: {name!r} is active, and no "
                "control appears in its first derivative. The direct methods can solve this problem."
            )
