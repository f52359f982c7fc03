"""One problem by one method, or by the first whose answer passes the checks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from formulations.attempts import first_success
from formulations.methods import ALL_METHODS, DIRECT_METHODS, EXACT_METHODS, Method
from ocp.budget import budget
from ocp.errors import InputError, NotConvergedError, SolveError, UnsupportedError, unknown_name
from ocp.solution import Solution
from validation.checked_solve import UNVERIFIED, CheckedSolution, solve_checked
from validation.multistart import best_of_starts, checked_starts, starts_in_words
from validation.protocols import Task


def run_solve(task: Task, method: str, seed: Any, time_limit_s: float | None, starts: int) -> Solution:
    refuse_unsuitable_method(task, method, "auto")
    starts = checked_starts(starts)
    if starts > 1 and method not in ("auto", *EXACT_METHODS):
        raise InputError(f"{method} takes no first guess, so it has one start only. Choose an exact method.")

    def passing(method: str) -> Solution:
        if (
            answer := best_of_starts(task, method, None, 1) if seed is None else solve_checked(task, method, seed)
        ).failed:
            raise answer.as_error()
        return answer.solution

    with budget(time_limit_s) as spent:
        started, searched = spent.seconds, None
        seed, measured = usable_seed(task, seed)
        if starts > 1:
            direct = method if method in DIRECT_METHODS else Method.DIRECT_COLLOCATION
            seed = searched = best_of_starts(task, direct, seed, starts).solution
        if searched and method in DIRECT_METHODS:
            solution = searched
        elif method == "auto":
            solution = _first_passing([(each, partial(passing, each)) for each in reversed(EXACT_METHODS)])
        elif seed is None and task.solver.policy.checks_indirect:
            solution = best_of_starts(task, method, seed, 1).solution
        else:
            solution = solve_checked(task, method, seed, always_check=False).solution
        if searched:
            note = starts_in_words(searched.starts, searched.optima)
            best, own = (CheckedSolution(each, [], task.checker) for each in (searched, solution))
            if searched.status != UNVERIFIED and best.is_cheaper_than(own):
                if method == "auto":
                    solution = searched
                else:
                    note += f" From the best, by {searched.method}, this method went to a worse one."
            solution = replace(solution, starts=searched.starts, optima=searched.optima, notes=(*solution.notes, note))
        return replace(measured(solution), seconds=spent.seconds - started)


def refuse_a_misspelt_method(method: str, *others: str) -> None:
    if method not in (*others, *ALL_METHODS):
        raise unknown_name("method", method, (*others, *ALL_METHODS))


def refuse_unsuitable_method(task: Task, method: str, *others: str) -> None:
    if method not in (*others, *(known := task.solver.methods(task.problem))):
        choices = " or ".join([", ".join(known), *others])
        raise InputError(f"{method} cannot solve this {task.solver.name}. Use {choices}.")


def usable_seed(task: Task, seed: Any) -> tuple[Any, Callable[[Solution], Solution]]:
    """The seed as the solver takes it, and a function that adds a table's `seed_error` to a solution."""
    problem, solver, _ = task
    if isinstance(seed, dict) or hasattr(seed, "iloc"):  # a table, told without loading pandas
        return solver.seed_from_table(problem, seed)
    if seed is not None and not solver.takes_seed(seed):
        raise InputError(
            f"The seed must be the solution of a {type(problem).__name__}, in this model or a simpler, or a table; "
            f"got {seed!r}."
        )
    return seed, lambda solution: solution


def _first_passing(attempts: list[tuple[str, Callable[[], Solution]]]) -> Solution:
    errors: list[SolveError] = []

    def noted(attempt: Callable[[], Solution]) -> Solution:
        try:
            return attempt()
        except SolveError as error:
            errors.append(error)
            raise

    try:
        return first_success(
            [(name, partial(noted, each)) for name, each in attempts],
            "No method gave an answer that passes the checks.",
        )
    except SolveError as error:
        if type(error) not in (SolveError, NotConvergedError) or len(errors) < 2:
            raise
        kind = UnsupportedError if isinstance(errors[1], UnsupportedError) else SolveError
        raise kind(f"{error.reason} {errors[1].reason}", error.attempts, error.last) from None
