"""The order in which a cross-check runs its methods, and when one starts again from another's answer."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import Any

from formulations.seeding.methods import DIRECT_METHODS, EXACT_METHODS
from ocp.budget import current
from ocp.errors import InfeasibleError, InputError, SolveError, TimeLimitError, UnsupportedError
from validation.checks import Check, check_agreement
from validation.kinds import kind_of
from validation.starts import best_of_starts
from validation.verifying import FINENESS, Answer, answer_by, checked

_MESH_GAIN = 2e-3  # the most by which a coarse mesh flatters a cost


class Comparison:
    """Runs on creation. The direct methods never start from the indirect answer."""

    def __init__(self, problem: Any, chosen: list[str], seed: Any, starts: int) -> None:
        self.problem, self.kind, self.spent = problem, kind_of(problem), current()
        self.answers: dict[str, Answer] = {}
        self.failures: dict[str, SolveError] = {}
        self._tried: list[Any] = []  # the seeds that the indirect method has had
        self.directs = [method for method in reversed(DIRECT_METHODS) if method in chosen]
        for method in chosen:  # the quick ones first, should time run out
            if method not in EXACT_METHODS:
                self._attempt(method, None)
        if self.kind.seeds_itself:
            with self.spent.capped(self.kind.fallback_work):
                self._attempt("indirect", None)
        self._solve_directly(seed, starts)
        searched = self.answers.get(self.directs[0])
        self.starts: int = searched.solution.starts if searched else starts
        self.optima: tuple[float, ...] = searched.solution.optima if searched else ()
        self._solve_indirectly()
        with self.spent.capped(self.kind.restart_work + self._first_work):
            self._restart_the_beaten()
        self._solve_indirectly()
        if not any(method in self.answers for method in EXACT_METHODS):
            raise _most_telling(self.failures)
        self._bring_together()
        self._set_aside_the_unverified()

    def _attempt(self, method: str, seed: Any, starts: int = 1) -> None:
        """A new answer replaces the method's last, unless that was better."""
        try:
            new, old = best_of_starts(self.problem, method, seed, starts), self.answers.get(method)
        except SolveError as error:
            earlier = self.failures.get(method)
            says_less = isinstance(earlier, UnsupportedError) or (earlier and earlier.checks and not error.checks)
            if method not in self.answers and not says_less:
                self.failures[method] = error
            return
        if (
            old is None
            or (new.beats(old) and new.can_be_flown)
            or (old.failed and not new.failed and not old.beats(new))
        ):
            self.answers[method] = new
            self.failures.pop(method, None)

    def _solve_directly(self, seed: Any, starts: int) -> None:
        first, *others = self.directs
        work = self.spent.work_done
        self._attempt(first, seed, starts)
        self._first_work = self.spent.work_done - work if first in self.answers else math.inf
        work = self.kind.second_start_work(self._first_work) if first in self.answers else math.inf
        for method in others:
            if (
                isinstance(error := self.failures.get(first), InfeasibleError | UnsupportedError)
                and not self.kind.seeds_itself
            ):
                self.failures[method] = error
                continue
            if work:
                with self.spent.capped(work):
                    self._attempt(method, seed)

    def _restart_the_beaten(self) -> None:
        """A direct method can fail, or stop in a dearer local optimum, where the other one shows the way."""
        for method, other in (DIRECT_METHODS, DIRECT_METHODS[::-1]):
            own, lead = self.answers.get(method), self.answers.get(other)
            if method in self.directs and lead and (lead.beats(own) or (own and own.failed and not lead.failed)):
                self._attempt(method, lead.solution)

    def _solve_indirectly(self) -> None:
        for direct in sorted(
            filter(None, map(self.answers.get, self.directs)), key=lambda each: (bool(each.failed), each.cost)
        ):
            # An extremal need not be the best one: a cheaper direct answer shows where to look.
            is_needed = direct.beats(own := self.answers.get("indirect")) or (own and own.failed)
            if is_needed and direct.solution not in self._tried:
                self._tried.append(direct.solution)
                self._attempt("indirect", direct.solution)
        if (own := self.answers.get("indirect")) and (lead := self.answers.get(self.directs[0])):
            self.answers["indirect"] = own._replace(solution=self.kind.reassured(own.solution, lead.solution))
        if "indirect" not in self.answers | self.failures:
            self.failures["indirect"] = SolveError(
                "The indirect method has no seed, because the direct methods failed."
            )

    @property
    def reference(self) -> Answer:
        answers = [self.answers[method] for method in reversed(EXACT_METHODS) if method in self.answers]
        if answers[0].solution.method == "indirect":
            return answers[0]
        return answers[-1] if answers[-1].beats(answers[0]) and not answers[-1].failed else answers[0]

    def against_reference(self, answer: Answer) -> list[Check]:
        solution, reference = answer.solution, self.reference.solution
        costates = [self.kind.costate_check(solution, reference)] if reference.method == "indirect" else []
        return check_agreement(solution, reference) + costates if solution.method != reference.method else []

    def _distance(self, answer: Answer) -> float:
        return answer._replace(checks=[*answer.checks, *self.against_reference(answer)]).excess

    def _bring_together(self) -> None:
        """A direct answer that is off may be a mirror image, or coarse. Start it from the other, or refine it."""
        for method in sorted(
            self.answers.keys() & set(self.directs), key=lambda each: self._distance(self.answers[each])
        ):
            others = [self.answers[each] for each in self.answers.keys() & set(self.directs) - {method}]
            with self.spent.capped(self.kind.matching_work), contextlib.suppress(SolveError, InputError):
                if self._distance(self.answers[method]) > 1 and others and self._distance(others[0]) <= 1:
                    self._keep_if_nearer(answer_by(self.problem, method, others[0].solution), self.kind.beaten_by)
                for fineness in FINENESS:
                    if self._distance(own := self.answers[method]) <= 1 or own.failed:
                        break
                    finer = self.kind.refined(self.problem, own.solution, fineness)
                    if not self._keep_if_nearer(
                        checked(replace(finer, seed=own.solution.seed, seconds=own.solution.seconds)), _MESH_GAIN
                    ):
                        break

    def _keep_if_nearer(self, new: Answer, dearer_by: float) -> bool:
        """A cheaper answer is never given up for one that merely agrees."""
        old = self.answers[new.solution.method]
        if (
            is_better := not new.failed
            and new.cost < old.cost + dearer_by * abs(old.cost) + 1e-300
            and self._distance(new) < self._distance(old)
        ):
            self.answers[new.solution.method] = new
        return is_better

    def _set_aside_the_unverified(self) -> None:
        """An answer that fails its checks is not compared, unless its path can be flown and is the cheapest."""
        exact = {method: answer for method, answer in self.answers.items() if method in EXACT_METHODS}
        if not (passing := [answer for answer in exact.values() if not answer.failed]):
            return
        best, has_no_least = (
            min(passing, key=lambda each: each.cost),
            isinstance(self.failures.get("indirect"), UnsupportedError),
        )
        for method, answer in exact.items():
            if answer.failed and (method in DIRECT_METHODS or self.kind.checks_indirect):
                if has_no_least or not (answer.can_be_flown and answer.beats(best)):
                    self.failures[method] = self.answers.pop(method).as_error()
            elif has_no_least and best.beats(answer):  # every mesh stops somewhere short of such an optimum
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


def _most_telling(failures: dict[str, SolveError]) -> SolveError:
    errors = [failures[method] for method in reversed(EXACT_METHODS) if method in failures]
    for error in errors:
        if isinstance(error, InfeasibleError | TimeLimitError | UnsupportedError):
            return error
    last = next((error.last for error in errors if error.last is not None), None)
    reason = next((error.reason for error in errors if error.attempts), errors[0].reason)
    return SolveError(reason, [attempt for error in errors for attempt in error.attempts], last)
