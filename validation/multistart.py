"""Multistart: solving from several first guesses, and listing the distinct optima that they lead to."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from formulations.attempts import first_success
from ocp.budget import budget
from ocp.errors import InputError, SolveError, TimeLimitError, UnsupportedError
from validation.checked_solve import CheckedSolution, solve_checked
from validation.protocols import Task

_SEED = 2026
_LEAST_WORK = 3.0  # for each further start, beside twice what the first took


def checked_starts(starts: Any) -> int:
    if isinstance(starts, bool) or not isinstance(starts, int | np.integer) or starts < 1:
        raise InputError(f"starts must be a whole number, 1 or more; got {starts!r}.")
    return int(starts)


def best_of_starts(task: Task, method: str, seed: Any, starts: int) -> CheckedSolution:
    """The first start is the usual one, or `seed`. The others are random, and the same on every run."""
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
        distinct: list[CheckedSolution] = []
        for answer in sorted([each for each in found if not each.failed] or found[:1], key=lambda each: each.cost):
            distinct += [answer] * (not distinct or distinct[-1].is_cheaper_than(answer))
        best = next(
            each
            for each in found
            if bool(each.failed) == bool(distinct[0].failed) and not distinct[0].is_cheaper_than(each)
        )
        optima = tuple(each.solution.objective for each in (best, *distinct[1:]))
        return best._replace(
            solution=replace(best.solution, starts=tried, optima=optima, seconds=spent.seconds - started)
        )


def starts_in_words(starts: int, optima: tuple[float, ...]) -> str:
    if starts == 1:
        return "1 start was tried."
    listed = ", ".join(f"{each:.6g}" for each in optima[:12]) + ", ..." * (len(optima) > 12)
    found = f"{len(optima)} distinct optima" if len(optima) > 1 else "1 optimum"
    return f"{starts} starts were tried, and found {found}: {listed}."
