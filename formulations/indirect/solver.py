"""The indirect method for any problem: from a seed with costates to a converged solution."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.indirect import records
from formulations.indirect.driver import FOLLOW, SAMPLE, SETTLE, TIDY, run
from formulations.indirect.pontryagin import conditions_of
from formulations.indirect.structures import likely_structures
from formulations.indirect.workspace import add_nodes, case_of, iterate_of, sampled_path, work_for
from ocp.errors import SolveError, UnsupportedError
from ocp.scales import scales_of
from ocp.solution import Solution
from ocp.statement import Statement

TOLERANCE = 1e-10
STEP_LIMIT = 20_000
EFFORT = 1_000_000


def solve_indirect(statement: Statement, seed: Solution) -> Solution:
    """Converge the boundary-value problem from `seed`, which may solve the same equations with other numbers."""
    work = work_for(statement.model)
    _refuse_higher_order_arcs(seed)
    scales = scales_of(seed.statement, seed.trajectory)
    origin, goal = case_of(seed.statement, scales), case_of(statement, scales)
    work["step_limit"] = STEP_LIMIT
    if origin.tobytes() == goal.tobytes():
        for arcs in likely_structures(seed):
            outcome, iterate = _settled(work, goal, replace(seed, arcs=arcs))
            if outcome == records.SOLVED:
                break
    else:
        iterate, work["effort_left"] = iterate_of(seed), EFFORT // 10
        outcome = run(work, origin, goal, iterate, FOLLOW, TOLERANCE, 0.5, math.inf)
    miss = work["miss"]
    status = "solved" if outcome == records.SOLVED else "failed"
    solution = solution_of(statement, work, goal, iterate, seed.method, status)
    if solution is None or status == "failed":
        attempt = f"indirect from {seed.method}: {records.OUTCOMES[outcome]} (largest residual {miss:.1e})"
        raise SolveError("The indirect method did not converge.", [attempt], solution)
    return solution


def _settled(work: Any, case: Any, seed: Solution) -> tuple[int, Any]:
    """The outcome and the iterate: in one shot if that will do, else in several."""
    iterate, work["effort_left"] = iterate_of(seed), EFFORT
    if run(work, case, case, iterate, SETTLE, TOLERANCE, 40.0, 12.0) == records.SOLVED:
        return records.SOLVED, iterate
    iterate = iterate_of(seed)
    return _multiple_shooting(work, case, iterate, seed), iterate


def _multiple_shooting(work: Any, case: Any, iterate: Any, seed: Solution) -> int:
    """Slower than one shot, but errors grow only from node to node. Nodes are laid afresh after each change of arcs."""
    path = seed.trajectory
    for _ in range(16):
        iterate["has_nodes"], work["effort_left"] = False, EFFORT // 50
        run(work, case, case, iterate, TIDY, 0.0, 0.0, 0.0)
        add_nodes(iterate, path)
        before = np.array([iterate])[0]
        outcome = run(work, case, case, iterate, SETTLE, 10 * TOLERANCE, 30.0, 0.0)
        if outcome != records.UNSETTLED:
            break
        if work["miss"] < 1e-3 and work["sample_count"]:
            sampled = sampled_path(seed.statement.model, work, before)[0]
            path = sampled if (np.diff(sampled.time) >= 0).all() else path
    return outcome


def solution_of(statement: Statement, work: Any, case: Any, iterate: Any, seed: str, status: str) -> Solution | None:
    """Sample an iterate finely enough to plot and to fly again; None if it cannot be integrated."""
    work["effort_left"] = EFFORT
    if run(work, case, case, iterate, SAMPLE, TOLERANCE, 6.0, 0.0) != records.SOLVED:
        return None
    if work["sample_count"] < 200:
        run(work, case, case, iterate, SAMPLE, TOLERANCE, min(1500 / work["sample_count"], 60.0), 0.0)
    trajectory, arcs = sampled_path(statement.model, work, iterate)
    objective = statement.sense * float(work["cost"])
    return Solution(statement, trajectory, arcs, objective, "indirect", seed, status)


def _refuse_higher_order_arcs(seed: Solution) -> None:
    model, multipliers = seed.statement.model, seed.trajectory.multipliers
    for index, name in enumerate(model.constraint_names):
        if multipliers is not None and multipliers[:, index].any() and not conditions_of(model).is_first_order(index):
            raise UnsupportedError(
                f"The indirect method lacks state constraints of second or higher order: {name!r} is active, and no "
                "control appears in its first derivative. The direct methods can solve this problem."
            )
