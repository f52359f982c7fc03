"""An answer with its checks. A direct one is refined until it passes them, and none that fails is marked solved."""

from __future__ import annotations

import contextlib
import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.indirect.obstacles import has_no_optimum
from formulations.seeding.attempts import first_success
from formulations.seeding.methods import DIRECT_METHODS, EXACT_METHODS, RANDOM, TABLE
from ocp.budget import budget
from ocp.errors import SolveError, TimeLimitError
from ocp.solution import Solution
from validation.checks import Check, check_solution
from validation.checks.check import FEASIBILITY, Condition, untested_in_words
from validation.checks.optimum import ON_AVERAGE
from validation.kinds import kind_of

UNVERIFIED = "unverified"
FINENESS = (2.0, 4.0, 8.0)
log = logging.getLogger("twinshot.passes")
_WORK = 10.0  # for all refinements of one answer, beyond twice what it took


class Answer(NamedTuple):
    solution: Any
    checks: list[Check]

    @property
    def failed(self) -> list[str]:
        return [check.name for check in self.checks if check.failed]

    @property
    def excess(self) -> float:
        return max((check.error / check.tolerance for check in self.checks if not check.reason), default=0.0)

    @property
    def can_be_flown(self) -> bool:
        return not set(self.failed) & set(FEASIBILITY)

    @property
    def cost(self) -> float:
        return self.solution.statement.sense * self.solution.objective

    def beats(self, other: Answer | None) -> bool:
        if other is None:
            return True
        kind = kind_of(other.solution)
        least = kind.cost(other.solution)[2] if kind.cost(other.solution)[1] == "objective" else 0.0
        return self.cost < other.cost - kind.beaten_by * max(abs(other.cost), least)

    def as_error(self, cause: SolveError | None = None) -> SolveError:
        """For an answer that is set aside, because it fails its checks or for another `cause`."""
        solution, failed = self.solution, ", ".join(self.failed)
        cause = cause or SolveError(f"It converged, but its answer fails the checks: {failed}.")
        attempt = f"{solution.method} from {solution.seed}: converged, but failed the checks: {failed}"
        error = type(cause)(cause.reason, [attempt] * bool(failed), solution)
        error.checks = tuple(self.checks)
        return error


def checked(solution: Solution) -> Answer:
    return Answer(solution, check_solution(solution))


def answer_by(problem: Any, method: str, seed: Any, always_check: bool = True) -> Answer:
    """Raises SolveError if there is none, or if a direct one could not even be flown."""
    kind = kind_of(problem)
    with budget() as spent:
        started, work = spent.seconds, spent.work_done
        if method == "indirect" and seed is not None and not _is_an_answer(seed):
            seed = answer_by(problem, DIRECT_METHODS[1], seed).solution
        solution = first_success([(method, lambda: kind.solve(problem, method, seed))], final=(SolveError,))
        if method not in EXACT_METHODS or not (always_check or method in DIRECT_METHODS or kind.checks_indirect):
            return Answer(replace(solution, seconds=spent.seconds - started), [])
        answer = checked(solution)
        if answer.failed and method in DIRECT_METHODS:
            with spent.capped(_WORK + 2 * (spent.work_done - work)):
                answer = _improved(problem, answer)
        elif answer.failed and kind.checks_indirect and seed is None:
            with contextlib.suppress(SolveError):  # from a direct answer that has passed its own checks
                answer = answer_by(problem, method, answer_by(problem, DIRECT_METHODS[1], None).solution)
        answer = _marked(answer)
        return answer._replace(solution=replace(answer.solution, seconds=spent.seconds - started))


def _is_an_answer(seed: Any) -> bool:
    return isinstance(seed, Solution) and seed.method not in (TABLE, RANDOM)


def _improved(problem: Any, answer: Answer) -> Answer:
    kind, first, random = kind_of(problem), answer.solution, np.random.default_rng(0)
    best = answer
    log.debug("first: %s", [(check.name, f"{check.error:.1e}") for check in answer.checks if check.failed])
    for fineness in FINENESS:
        try:
            if Condition.SECOND_ORDER in answer.failed and answer.can_be_flown:
                answer = checked(kind.solve(problem, first.method, kind.shaken(problem, answer.solution, random)))
            else:
                answer = checked(kind.refined(problem, answer.solution, fineness))
        except TimeLimitError:
            raise
        except SolveError:
            break
        log.debug("refined: %s", [(check.name, f"{check.error:.1e}") for check in answer.checks if check.failed])
        best = min(best, answer, key=lambda each: (not each.can_be_flown, each.excess))
        if not best.failed:
            break
    return best._replace(solution=replace(best.solution, seed=first.seed))


def _marked(answer: Answer) -> Answer:
    solution, kind = answer.solution, kind_of(answer.solution)
    if not answer.failed:
        notes = [untested_in_words(answer.checks)]
        if any(check.name.endswith(ON_AVERAGE) for check in answer.checks):
            notes = [
                f"This path can be flown, but others cost a little less: the optimum {has_no_optimum(solution.parts)}."
            ]
        return answer._replace(solution=replace(solution, notes=(*solution.notes, *filter(None, notes))))
    note = (
        f"The answer of {solution.method} fails these checks, so it may not be the optimum: {', '.join(answer.failed)}."
    )
    answer = answer._replace(solution=replace(solution, status=UNVERIFIED, notes=(*solution.notes, note)))
    if (cause := kind.why_unverified(solution)) is not None:
        raise answer.as_error(cause)
    if not answer.can_be_flown and solution.method in DIRECT_METHODS:
        raise answer.as_error()
    return answer
