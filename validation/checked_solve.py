"""One method's solution with its checks. A direct solution is refined until it passes them."""

from __future__ import annotations

import contextlib
import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.attempts import first_success
from formulations.indirect.obstacles import has_no_optimum
from formulations.methods import DIRECT_METHODS, EXACT_METHODS, RANDOM, TABLE, Method
from ocp.budget import budget
from ocp.errors import SolveError
from ocp.solution import Solution
from validation.checks.check import FEASIBILITY, AveragedCheck, Check, Condition, untested_in_words
from validation.protocols import Checker, Task

UNVERIFIED = "unverified"
FINENESS = (2.0, 4.0, 8.0)
log = logging.getLogger("twinshot.passes")
_WORK = 10.0  # for all refinements of one answer, beyond twice what it took


class CheckedSolution(NamedTuple):
    solution: Any
    checks: list[Check]
    checker: Checker

    @property
    def failed(self) -> list[str]:
        return [check.name for check in self.checks if check.failed]

    @property
    def excess(self) -> float:
        """The largest ratio of an error to its tolerance."""
        return max((check.error / check.tolerance for check in self.checks if not check.reason), default=0.0)

    @property
    def is_feasible(self) -> bool:
        return not set(self.failed) & set(FEASIBILITY)

    @property
    def cost(self) -> float:
        return self.solution.statement.sense * self.solution.objective

    def is_cheaper_than(self, other: CheckedSolution | None) -> bool:
        """Whether it costs less by more than the tolerance. Any solution is cheaper than none."""
        if other is None:
            return True
        size = max(abs(other.cost), self.checker.objective_scale(other.solution))
        return self.cost < other.cost - self.checker.cost_tolerance * size

    def as_error(self, cause: SolveError | None = None) -> SolveError:
        """The error that reports this solution as rejected, for its failed checks or for another `cause`."""
        solution, failed = self.solution, ", ".join(self.failed)
        cause = cause or SolveError(f"It converged, but its answer fails the checks: {failed}.")
        attempt = f"{solution.method} from {solution.seed}: converged, but failed the checks: {failed}"
        error = type(cause)(cause.reason, [attempt] * bool(failed), solution)
        error.checks = tuple(self.checks)
        return error


def checked(checker: Checker, solution: Solution) -> CheckedSolution:
    return CheckedSolution(solution, checker.checks(solution), checker)


def solve_checked(task: Task, method: str, seed: Any, always_check: bool = True) -> CheckedSolution:
    """Raises SolveError if the method finds no solution, or if a direct solution is infeasible."""
    problem, solver, checker = task
    checks_indirect = solver.policy.checks_indirect
    with budget() as spent:
        started, work = spent.seconds, spent.work_done
        if method == Method.INDIRECT and seed is not None and not _is_solved(seed):
            seed = solve_checked(task, Method.DIRECT_COLLOCATION, seed).solution
        solution = first_success([(method, lambda: solver.solve(problem, method, seed))], final=(SolveError,))
        if method not in EXACT_METHODS or not (always_check or method in DIRECT_METHODS or checks_indirect):
            return CheckedSolution(replace(solution, seconds=spent.seconds - started), [], checker)
        answer = checked(checker, solution)
        if answer.failed and method in DIRECT_METHODS:
            with spent.capped(_WORK + 2 * (spent.work_done - work)):
                answer = _improved(task, answer)
        elif answer.failed and checks_indirect and seed is None:
            with contextlib.suppress(SolveError):  # from a direct answer that has passed its own checks
                answer = solve_checked(task, method, solve_checked(task, Method.DIRECT_COLLOCATION, None).solution)
        answer = _with_status(task, answer)
        return answer._replace(solution=replace(answer.solution, seconds=spent.seconds - started))


def _is_solved(seed: Any) -> bool:
    return isinstance(seed, Solution) and seed.method not in (TABLE, RANDOM)


def _improved(task: Task, answer: CheckedSolution) -> CheckedSolution:
    """Refine the mesh until the checks pass. From a saddle point, start again from a perturbed guess."""
    problem, solver, checker = task
    best, first, random = answer, answer.solution, np.random.default_rng(0)
    log.debug("first: %s", [(check.name, f"{check.error:.1e}") for check in answer.checks if check.failed])
    for fineness in FINENESS:
        try:
            if Condition.SECOND_ORDER in answer.failed and answer.is_feasible:
                solution = solver.solve(problem, first.method, solver.perturbed(problem, answer.solution, random))
            else:
                solution = solver.refined(problem, answer.solution, fineness)
            answer = checked(checker, solution)
        except SolveError:  # out of time too: the best so far is then returned, as unverified
            break
        log.debug("refined: %s", [(check.name, f"{check.error:.1e}") for check in answer.checks if check.failed])
        best = min(best, answer, key=lambda each: (not each.is_feasible, each.excess))
        if not best.failed:
            break
    return best._replace(solution=replace(best.solution, seed=first.seed))


def _with_status(task: Task, answer: CheckedSolution) -> CheckedSolution:
    """Add the status and the notes that the checks call for. Raises SolveError if the solution must be rejected."""
    solution = answer.solution
    if not answer.failed:
        notes = [untested_in_words(answer.checks)]
        if any(isinstance(check, AveragedCheck) for check in answer.checks):
            notes = [
                f"This path can be flown, but others cost a little less: the optimum {has_no_optimum(solution.parts)}."
            ]
        return answer._replace(solution=replace(solution, notes=(*solution.notes, *filter(None, notes))))
    note = (
        f"The answer of {solution.method} fails these checks, so it may not be the optimum: {', '.join(answer.failed)}."
    )
    answer = answer._replace(solution=replace(solution, status=UNVERIFIED, notes=(*solution.notes, note)))
    if (cause := task.solver.failure_cause(solution)) is not None:
        raise answer.as_error(cause)
    if not answer.is_feasible and solution.method in DIRECT_METHODS:
        raise answer.as_error()
    return answer
