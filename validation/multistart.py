"""Multistart: solving from several first guesses, and listing the distinct optima that they lead to."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.attempts import first_success
from formulations.methods import EXACT_METHODS
from ocp.budget import budget, current
from ocp.errors import InfeasibleError, InputError, SolveError, TimeLimitError, UnsupportedError
from validation.checked_solve import CheckedSolution, solve_checked
from validation.protocols import Task

if TYPE_CHECKING:
    from formulations.seeding.search import LocalOptimum, Search

_SEED = 2026
_EASY_WORK, _POLISH_WORK = 2.0, 35.0  # for the usual guess before the search, and for the answers after it
_FIRST_SHARE = 0.6  # of that, for an optimum that has another after it
_LAST_WORK = 10.0  # for the usual guess's own attempts, once all else has failed
_MOST_POLISHED, _MOST_LISTED, _STARTS_PER_POLISH = 3, 12, 20
_FAR_CHEAPER = 2.0  # times the objective's scale, which is a hundredth of the cost's
_LEAST_WORK = 3.0  # for each further start, beside twice what the first took


def checked_starts(starts: Any) -> int:
    if isinstance(starts, bool) or not isinstance(starts, int | np.integer) or starts < 1:
        raise InputError(f"starts must be a whole number, 1 or more; got {starts!r}.")
    return int(starts)


def best_of_starts(task: Task, method: str, seed: Any, starts: int) -> CheckedSolution:
    """The first start is the usual one, or `seed`. The others are the same on every run."""
    if seed is None and method in EXACT_METHODS and (search := task.solver.search(task.problem)):
        return _searched(task, method, search, starts)
    if starts == 1:
        return solve_checked(task, method, seed)
    random = np.random.default_rng(_SEED)
    found: list[CheckedSolution] = []
    with budget() as spent:
        started, work, tried = spent.seconds, spent.work_done, 1
        try:
            found.append(solve_checked(task, method, seed))
        except (TimeLimitError, UnsupportedError):
            raise
        except SolveError as error:
            failure = error
        work = _LEAST_WORK + 2 * (spent.work_done - work) * bool(found)
        while tried < starts and spent.seconds_left > 0:
            if (guess := task.solver.random_start(task.problem, found[0].solution if found else None, random)) is None:
                break
            tried += 1
            attempt = partial(solve_checked, task, method, guess)
            with contextlib.suppress(SolveError), spent.capped(work):
                found.append(first_success([(f"start {tried} of {starts}", attempt)]))
        if not found:
            raise failure
        return _best(found, tried, spent.seconds - started)


def _trusted(found: list[CheckedSolution]) -> list[CheckedSolution]:
    """Those that pass their checks; but one that can be flown and is far cheaper shows that they are not the best."""
    passing = [each for each in found if not each.failed]
    cheapest = min((each for each in found if each.is_feasible), key=lambda each: each.cost, default=found[0])
    margin = _FAR_CHEAPER * cheapest.checker.objective_scale(cheapest.solution)
    is_far_cheaper = all(cheapest.cost < each.cost - margin for each in passing)
    return [cheapest, *passing] if is_far_cheaper else passing


def _best(found: list[CheckedSolution], starts: int, seconds: float, others: Sequence[float] = ()) -> CheckedSolution:
    """The first of the cheapest answers, with the distinct optima among them all and the costs of any `others`."""
    distinct: list[CheckedSolution] = []
    for answer in sorted(_trusted(found), key=lambda each: each.cost):
        distinct += [answer] * (not distinct or distinct[-1].is_cheaper_than(answer))
    best = next(
        each
        for each in found
        if bool(each.failed) == bool(distinct[0].failed) and not distinct[0].is_cheaper_than(each)
    )
    costs = [best.cost, *sorted([*(each.cost for each in distinct[1:]), *others])]
    optima = tuple(best.solution.statement.sense * cost for cost in costs)
    return best._replace(solution=replace(best.solution, starts=starts, optima=optima, seconds=seconds))


class _Answers:
    """What one method has made of each guess so far."""

    def __init__(self, task: Task, method: str) -> None:
        self.task, self.method, self.spent = task, method, current()
        self.found: list[CheckedSolution] = []
        self.errors: list[SolveError] = []
        self.optima: list[LocalOptimum | None] = []  # of the search, that have been solved from

    @property
    def passing(self) -> list[CheckedSolution]:
        return [each for each in self.found if not each.failed]

    def attempt(self, guess: Any, work: float) -> bool:
        """Whether it ended of itself, and not for want of work."""
        with self.spent.capped(work):
            try:
                self.found.append(answer := solve_checked(self.task, self.method, guess))
                if not answer.failed and not answer.solution.notes:  # even if its last pass used the work up
                    return True
            except SolveError as error:
                self.errors.append(error)
            return self.spent.work_done < self.spent.most_work

    def refine(self, search: Search, starts: int) -> None:
        """Solve from each coarse optimum that could still be the best; with `starts` over 1, from all."""
        most_work = self.spent.work_done + _POLISH_WORK * (1 + starts // _STARTS_PER_POLISH)
        for optimum in search.candidates[: _MOST_LISTED if starts > 1 else _MOST_POLISHED]:
            left = most_work - self.spent.work_done
            is_beaten = starts == 1 and any(not optimum.may_beat(each.cost) for each in self.passing)
            is_solved = any(optimum is each for each in self.optima)
            if not (is_solved or is_beaten) and min(left, self.spent.seconds_left) > 0:
                self.optima.append(optimum)
                is_last_hope = self.found or optimum is search.candidates[-1]
                self.attempt(optimum.to_refine(search.has_switches), left * (1.0 if is_last_hope else _FIRST_SHARE))


def _searched(task: Task, method: str, search: Search, starts: int) -> CheckedSolution:
    """Solve from the best guess that a search on a coarse mesh finds.

    An easy problem is solved from the usual guess first, and the search then only looks for better.
    """
    with budget() as spent:
        started, first_work, corrections = spent.seconds, spent.work_done, spent.corrections
        answers, is_needless = _Answers(task, method), search.is_needless and starts == 1
        is_easy = not search.tried and answers.attempt(None, math.inf if is_needless else _EASY_WORK)
        if not is_easy:
            answers = _Answers(task, method)
        elif answers.found:
            if is_needless or (
                starts == 1 and answers.passing and search.looks_convex(spent.corrections - corrections)
            ):
                return answers.found[0]
            search.add_usual(answers.found[0].solution)
            answers.optima.append(search.usual)
        elif isinstance(answers.errors[0], InfeasibleError | UnsupportedError):
            raise answers.errors[0]
        search.run(starts if starts > 1 else None, (spent.work_done - first_work) / 2)
        answers.refine(search, starts)
        # The usual guess has attempts of its own, which may succeed where a coarse mesh could not follow it.
        used = spent.work_done - first_work
        left = (
            (_LAST_WORK - used) * search.has_lost_the_first if answers.found else max(_LAST_WORK, _POLISH_WORK - used)
        )
        if not is_easy and min(left, spent.seconds_left) > 0:
            answers.attempt(None, left)
        if not answers.found:
            spent.check(answers.errors[0] if answers.errors else None)
            raise next((each for each in answers.errors if isinstance(each, UnsupportedError)), answers.errors[-1])
        least = min(each.cost for each in _trusted(answers.found))
        others = [each.cost for each in search.optima if not any(each is own for own in answers.optima)]
        return _best(answers.found, max(search.tried, 1), spent.seconds - started, search.distinct(others, least))


def starts_in_words(starts: int, optima: tuple[float, ...]) -> str:
    if starts == 1:
        return "1 start was tried."
    listed = ", ".join(f"{each:.6g}" for each in optima[:12]) + ", ..." * (len(optima) > 12)
    found = f"{len(optima)} distinct optima" if len(optima) > 1 else "1 optimum"
    return f"{starts} starts were tried, and found {found}: {listed}."
