"""The order in which a cross-check runs its methods, and when one starts again from another's answer."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from formulations.methods import DIRECT_METHODS, EXACT_METHODS, Method
from formulations.workers import begun_ahead
from ocp.budget import current
from ocp.errors import InfeasibleError, InputError, SolveError, TimeLimitError, UnsupportedError
from validation.checked_solve import FINENESS, CheckedSolution, checked, solve_checked
from validation.checks import Check
from validation.multistart import best_of_starts
from validation.protocols import Task

_LEAST_WORK, _LAST_WORK = 30.0, 5.0  # for the other methods, after the first has answered or has failed
_AHEAD_WORK = 6.0  # for the second direct method in another process, before it is known how much it may have
_MESH_GAIN = 2e-3  # the most by which a coarse mesh understates a cost


class Comparison:
    """Runs all the methods when it is created. The direct methods never start from the indirect answer."""

    def __init__(self, task: Task, chosen: list[str], seed: Any, starts: int) -> None:
        self.task, self.policy, self.spent = task, task.solver.policy, current()
        self.answers: dict[str, CheckedSolution] = {}
        self.failures: dict[str, SolveError] = {}
        self._tried: list[Any] = []  # the seeds that the indirect method has had
        self.directs = [method for method in reversed(DIRECT_METHODS) if method in chosen]
        for method in chosen:  # the quick ones first, should time run out
            if method not in EXACT_METHODS:
                self._attempt(method, None)
        # After the estimates, so that a process that is forked for these has their compiled code.
        others = {
            method: begun_ahead(method, partial(solve_checked, task, method, seed), _AHEAD_WORK)
            for method in self.directs[1:]
        }
        first = begun_ahead(self.directs[0], partial(best_of_starts, task, self.directs[0], seed, starts))
        if self.policy.seeds_itself:
            with self.spent.capped(self.policy.fallback_work):
                self._attempt(Method.INDIRECT, None)
        work = self.spent.work_done
        self._record(self.directs[0], first)
        searched, used = self.answers.get(self.directs[0]), self.spent.work_done - work
        self._first_work = used if searched else math.inf
        self.starts: int = searched.solution.starts if searched else starts
        self.optima: tuple[float, ...] = searched.solution.optima if searched else ()
        # A direct method that has failed after a long search leaves the others little hope.
        left = max(self.policy.answer_work - used * (1 if searched else 2), _LEAST_WORK if searched else _LAST_WORK)
        with self.spent.capped(left):
            self._solve_the_other_directly(others)
            self._solve_indirectly()
            with self.spent.capped(self.policy.restart_work + self._first_work):
                self._restart_the_dearer()
            self._solve_indirectly()
            if not any(method in self.answers for method in EXACT_METHODS):
                raise _main_failure(self.failures)
            self._match_the_directs()
            self._match_reference()
        self._reject_unverified()

    def _attempt(self, method: str, seed: Any) -> None:
        self._record(method, partial(solve_checked, self.task, method, seed))

    def _record(self, method: str, solve: Callable[[], CheckedSolution]) -> None:
        """A new answer replaces the method's last, unless that was better."""
        try:
            new, old = solve(), self.answers.get(method)
        except SolveError as error:
            earlier = self.failures.get(method)
            says_less = isinstance(earlier, UnsupportedError) or (earlier and earlier.checks and not error.checks)
            if method not in self.answers and not says_less:
                self.failures[method] = error
            return
        if (
            old is None
            or (new.is_cheaper_than(old) and new.is_feasible)
            or (old.failed and not new.failed and not old.is_cheaper_than(new))
        ):
            self.answers[method] = new
            self.failures.pop(method, None)

    def _solve_the_other_directly(self, others: dict[Method, Callable[[], CheckedSolution]]) -> None:
        first = self.directs[0]
        work = self.task.solver.second_start_work(self._first_work) if first in self.answers else math.inf
        for method, solve in others.items():
            if (
                isinstance(error := self.failures.get(first), InfeasibleError | UnsupportedError)
                and not self.policy.seeds_itself
            ):
                self.failures[method] = error
                continue
            if work:
                with self.spent.capped(work):
                    self._record(method, solve)

    def _restart_the_dearer(self) -> None:
        """A direct method can fail, or stop in a dearer local optimum, where the other one shows the way."""
        for method, other in (DIRECT_METHODS, DIRECT_METHODS[::-1]):
            own, lead = self.answers.get(method), self.answers.get(other)
            if (
                method in self.directs
                and lead
                and (lead.is_cheaper_than(own) or (own and own.failed and not lead.failed))
            ):
                self._attempt(method, lead.solution)

    def _solve_indirectly(self) -> None:
        for direct in sorted(
            filter(None, map(self.answers.get, self.directs)), key=lambda each: (bool(each.failed), each.cost)
        ):
            # An extremal need not be the best one: a cheaper direct answer shows where to look.
            is_needed = direct.is_cheaper_than(own := self.answers.get(Method.INDIRECT)) or (own and own.failed)
            if is_needed and direct.solution not in self._tried:
                self._tried.append(direct.solution)
                self._attempt(Method.INDIRECT, direct.solution)
        if (own := self.answers.get(Method.INDIRECT)) and (lead := self.answers.get(self.directs[0])):
            self.answers[Method.INDIRECT] = own._replace(
                solution=self.task.solver.reconciled(own.solution, lead.solution)
            )
        if Method.INDIRECT not in self.answers | self.failures:
            self.failures[Method.INDIRECT] = SolveError(
                "The indirect method has no seed, because the direct methods failed."
            )

    @property
    def reference(self) -> CheckedSolution:
        answers = [self.answers[method] for method in reversed(EXACT_METHODS) if method in self.answers]
        if answers[0].solution.method == Method.INDIRECT:
            return answers[0]
        return answers[-1] if answers[-1].is_cheaper_than(answers[0]) and not answers[-1].failed else answers[0]

    def against_reference(self, answer: CheckedSolution) -> list[Check]:
        solution, reference = answer.solution, self.reference.solution
        costates = [self.task.checker.costate_check(solution, reference)] if reference.method == Method.INDIRECT else []
        return (
            self.task.checker.agreement_checks(solution, reference) + costates
            if solution.method != reference.method
            else []
        )

    def _distance(self, answer: CheckedSolution) -> float:
        return answer._replace(checks=[*answer.checks, *self.against_reference(answer)]).excess

    def _match_the_directs(self) -> None:
        """Restart the indirect method from a direct answer, if they are at different optima that cost the same."""
        own, directs = (
            self.answers.get(Method.INDIRECT),
            [self.answers[each] for each in self.directs if each in self.answers],
        )
        if not own or not directs or any(each.failed or self._distance(each) <= 1 for each in directs):
            return
        if (lead := directs[0]).solution in self._tried or own.is_cheaper_than(lead):
            return
        distance = self._distance(lead)
        with self.spent.capped(self.policy.matching_work), contextlib.suppress(SolveError):
            self.answers[Method.INDIRECT] = new = solve_checked(self.task, Method.INDIRECT, lead.solution)
            if new.failed or own.is_cheaper_than(new) or self._distance(lead) >= distance:
                self.answers[Method.INDIRECT] = own

    def _match_reference(self) -> None:
        """Restart or refine a direct solution that differs from the reference: it may be a mirror image, or coarse."""
        for method in sorted(
            self.answers.keys() & set(self.directs), key=lambda each: self._distance(self.answers[each])
        ):
            others = [self.answers[each] for each in self.answers.keys() & set(self.directs) - {method}]
            with self.spent.capped(self.policy.matching_work), contextlib.suppress(SolveError, InputError):
                if self._distance(self.answers[method]) > 1 and others and self._distance(others[0]) <= 1:
                    restarted = solve_checked(self.task, method, others[0].solution)
                    self._keep_if_nearer(restarted, self.task.checker.cost_tolerance)
                for fineness in FINENESS:
                    if self._distance(own := self.answers[method]) <= 1 or own.failed:
                        break
                    finer = self.task.solver.refined(self.task.problem, own.solution, fineness)
                    finer = replace(finer, seed=own.solution.seed, seconds=own.solution.seconds)
                    if not self._keep_if_nearer(checked(self.task.checker, finer), _MESH_GAIN):
                        break

    def _keep_if_nearer(self, new: CheckedSolution, dearer_by: float) -> bool:
        """A cheaper answer is never given up for one that merely agrees."""
        old = self.answers[new.solution.method]
        if (
            is_better := not new.failed
            and new.cost < old.cost + dearer_by * abs(old.cost) + 1e-300
            and self._distance(new) < self._distance(old)
        ):
            self.answers[new.solution.method] = new
        return is_better

    def _reject_unverified(self) -> None:
        """Reject each solution that fails its checks, unless it is feasible and the cheapest."""
        exact = {method: answer for method, answer in self.answers.items() if method in EXACT_METHODS}
        if not (passing := [answer for answer in exact.values() if not answer.failed]):
            return
        best, has_no_optimum = (
            min(passing, key=lambda each: each.cost),
            isinstance(self.failures.get(Method.INDIRECT), UnsupportedError),
        )
        for method, answer in exact.items():
            if answer.failed and (method in DIRECT_METHODS or self.policy.checks_indirect):
                if has_no_optimum or not (answer.is_feasible and answer.is_cheaper_than(best)):
                    self.failures[method] = self.answers.pop(method).as_error()
            elif has_no_optimum and best.is_cheaper_than(answer):  # every mesh stops somewhere short of such an optimum
                reason = f"Its mesh stops further short of the optimum, at {answer.solution.objective:.7g}."
                self.failures[method] = self.answers.pop(method).as_error(SolveError(reason))

    def checks(self) -> list[Check]:
        reference = self.reference
        others = [
            self.answers[each]
            for each in reversed(EXACT_METHODS)
            if each in self.answers and self.answers[each] is not reference
        ]
        return [
            *reference.checks,
            *(check for each in others for check in (*each.checks, *self.against_reference(each))),
            *(check for error in self.failures.values() for check in error.checks),
        ]


def _main_failure(failures: dict[str, SolveError]) -> SolveError:
    errors = [failures[method] for method in reversed(EXACT_METHODS) if method in failures]
    for error in errors:
        if isinstance(error, InfeasibleError | TimeLimitError | UnsupportedError):
            return error
    last = next((error.last for error in errors if error.last is not None), None)
    reason = next((error.reason for error in errors if error.attempts), errors[0].reason)
    return SolveError(reason, [attempt for error in errors for attempt in error.attempts], last)
