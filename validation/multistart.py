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
from ocp.budget import budget
from ocp.errors import InfeasibleError, InputError, SolveError, TimeLimitError, UnsupportedError
from validation.checked_solve import CheckedSolution, solve_checked
from validation.protocols import Task

if TYPE_CHECKING:
    from formulations.seeding.search import Search

_SEED = 2026
_EASY_WORK, _POLISH_WORK = 1.0, 35.0  # for the usual guess before the search, and for the answers after it
_LAST_WORK = 10.0  # for the usual guess's own attempts, once all else has failed
_MOST_POLISHED, _MOST_LISTED, _STARTS_PER_POLISH = 3, 12, 20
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


def _best(found: list[CheckedSolution], starts: int, seconds: float, others: Sequence[float] = ()) -> CheckedSolution:
    """The first of the cheapest answers, with the distinct optima among them all and the costs of any `others`."""
    distinct: list[CheckedSolution] = []
    for answer in sorted([each for each in found if not each.failed] or found[:1], key=lambda each: each.cost):
        distinct += [answer] * (not distinct or distinct[-1].is_cheaper_than(answer))
    best = next(
        each
        for each in found
        if bool(each.failed) == bool(distinct[0].failed) and not distinct[0].is_cheaper_than(each)
    )
    costs = [best.cost, *sorted([*(each.cost for each in distinct[1:]), *others])]
    optima = tuple(best.solution.statement.sense * cost for cost in costs)
    return best._replace(solution=replace(best.solution, starts=starts, optima=optima, seconds=seconds))


def _searched(task: Task, method: str, search: Search, starts: int) -> CheckedSolution:
    """Solve from the best guess that a search on a coarse mesh finds. With `starts` over 1, solve every optimum met.

    An easy problem is solved from the usual guess first, and the search then only looks for better.
    """
    found: list[CheckedSolution] = []
    errors: list[SolveError] = []
    with budget() as spent:
        started, first_work, solved = spent.seconds, spent.work_done, []

        def attempt(guess: Any, work: float) -> bool:
            """Whether it ended of itself, and not for want of work."""
            with spent.capped(work):
                try:
                    found.append(solve_checked(task, method, guess))
                except SolveError as error:
                    errors.append(error)
                return spent.work_done < spent.most_work

        def passing() -> list[CheckedSolution]:
            return [each for each in found if not each.failed]

        corrections = spent.corrections
        is_needless = search.is_needless and starts == 1
        is_usual_done = not search.tried and attempt(None, math.inf if is_needless else _EASY_WORK)
        if is_usual_done and errors and isinstance(errors[0], InfeasibleError | UnsupportedError):
            raise errors[0]
        if is_usual_done and found:
            if is_needless or (starts == 1 and passing() and search.looks_convex(spent.corrections - corrections)):
                return found[0]
            search.add_usual(found[0].solution)
            solved.append(search.usual)
        elif not is_usual_done:
            found.clear()
            errors.clear()
        search.run(starts if starts > 1 else None, (spent.work_done - first_work) / 2)
        most_work = spent.work_done + _POLISH_WORK * (1 + starts // _STARTS_PER_POLISH)
        for optimum in search.optima[: _MOST_LISTED if starts > 1 else _MOST_POLISHED]:
            is_beaten = any(not optimum.may_beat(each.cost) for each in passing())
            if any(optimum is each for each in solved) or (is_beaten and starts == 1) or spent.seconds_left <= 0:
                continue
            if spent.work_done >= most_work:
                break
            solved.append(optimum)
            share = 1.0 if optimum is search.optima[-1] or found else 0.6  # or nothing is left for the next
            attempt(optimum.to_refine(search.has_switches), share * (most_work - spent.work_done))
        left = most_work - spent.work_done if found else _LAST_WORK
        if passing():  # where a coarse mesh cannot follow the usual guess, its own attempts may still do better
            left = (_LAST_WORK - (spent.work_done - first_work)) * search.has_lost_the_first
        if not is_usual_done and min(left, spent.seconds_left) > 0:
            attempt(None, left)
        if not found:
            spent.check(errors[0] if errors else None)
            raise next((each for each in errors if isinstance(each, UnsupportedError)), errors[-1])
        least = min(each.cost for each in passing() or found)
        others = [each.cost for each in search.optima if not any(each is own for own in solved)]
        return _best(found, max(search.tried, 1), spent.seconds - started, search.distinct(others, least))


def starts_in_words(starts: int, optima: tuple[float, ...]) -> str:
    if starts == 1:
        return "1 start was tried."
    listed = ", ".join(f"{each:.6g}" for each in optima[:12]) + ", ..." * (len(optima) > 12)
    found = f"{len(optima)} distinct optima" if len(optima) > 1 else "1 optimum"
    return f"{starts} starts were tried, and found {found}: {listed}."
