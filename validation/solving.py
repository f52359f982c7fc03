"""One problem by one method, or by the first whose answer passes the checks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, overload

from formulations.seeding.attempts import first_success
from formulations.seeding.methods import ALL_METHODS, DIRECT_METHODS, EXACT_METHODS
from ocp.astro.lowering import Lowering, LoweringSolution
from ocp.astro.transfers.transfer import Transfer, TransferSolution
from ocp.budget import budget
from ocp.errors import InputError, SolveError, UnsupportedError, unknown_name
from ocp.language.problem import Problem
from ocp.solution import Solution
from validation.kinds import kind_of
from validation.starts import best_of_starts, checked_starts, starts_in_words
from validation.verifying import UNVERIFIED, Answer, answer_by

Solvable: TypeAlias = Problem | Transfer | Lowering
Seed: TypeAlias = Any  # a Solution, a pandas table or None


@overload
def solve(
    problem: Transfer, method: str = ..., seed: Seed = ..., *, time_limit_s: float | None = ..., starts: int = ...
) -> TransferSolution: ...
@overload
def solve(
    problem: Lowering, method: str = ..., seed: Seed = ..., *, time_limit_s: float | None = ..., starts: int = ...
) -> LoweringSolution: ...
@overload
def solve(
    problem: Problem, method: str = ..., seed: Seed = ..., *, time_limit_s: float | None = ..., starts: int = ...
) -> Solution: ...
def solve(
    problem: Solvable, method: str = "auto", seed: Seed = None, *, time_limit_s: float | None = None, starts: int = 1
) -> Solution:
    """Solve by one method: arc-impulse, arc-impulse-mass, direct-shooting, direct-collocation or indirect.

    Between near-circular orbits in the gauss model, edelbaum is a method too: that model's answer, as an estimate.

    `auto` takes the fastest route whose answer passes the checks, and the answer names the method that gave it.
    `seed` is an earlier solution to start from, or a pandas table of `time` and any of the states and controls. With
    several `starts` it is the best from that many first guesses. Raises SolveError, which lists what was tried, if
    there is no answer. One that can be flown, but fails another check, has the status "unverified".
    """
    refuse_unknown_method(problem, method, "auto")
    starts = checked_starts(starts)
    if starts > 1 and method not in ("auto", *EXACT_METHODS):
        raise InputError(f"{method} takes no first guess, so it has one start only. Choose an exact method.")

    def passing(method: str) -> Solution:
        if (answer := answer_by(problem, method, seed)).failed:
            raise answer.as_error()
        return answer.solution

    with budget(time_limit_s) as spent:
        started, searched = spent.seconds, None
        seed, measured = usable_seed(problem, seed)
        if starts > 1:
            seed = searched = best_of_starts(
                problem, method if method in DIRECT_METHODS else DIRECT_METHODS[1], seed, starts
            ).solution
        if searched and method in DIRECT_METHODS:
            solution = searched
        elif method == "auto":
            solution = _by_any([(each, partial(passing, each)) for each in reversed(EXACT_METHODS)])
        else:
            solution = answer_by(problem, method, seed, always_check=False).solution
        if searched:
            note = starts_in_words(searched.starts, searched.optima)
            if searched.status != UNVERIFIED and Answer(searched, []).beats(Answer(solution, [])):
                if method == "auto":
                    solution = searched
                else:
                    note += f" From the best, by {searched.method}, this method went to a worse one."
            solution = replace(solution, starts=searched.starts, optima=searched.optima, notes=(*solution.notes, note))
        return replace(measured(solution), seconds=spent.seconds - started)


def refuse_unknown_method(problem: Solvable, method: str, *others: str) -> None:
    if method not in (*others, *ALL_METHODS):
        raise unknown_name("method", method, (*others, *ALL_METHODS))
    kind = kind_of(problem, is_problem=True)
    if method not in (*others, *(known := kind.methods(problem))):
        raise InputError(f"{method} cannot solve this {kind.name}. Use {' or '.join([', '.join(known), *others])}.")


def usable_seed(problem: Solvable, seed: Seed) -> tuple[Any, Callable[[Solution], Solution]]:
    """Also what adds to an answer how far a table was from it."""
    kind = kind_of(problem)
    if isinstance(seed, dict) or hasattr(seed, "iloc"):  # a table, told without loading pandas
        return kind.from_table(problem, seed)
    if seed is not None and not kind.takes_seed(seed):
        raise InputError(
            f"The seed must be the solution of a {type(problem).__name__}, in this model or a simpler, or a table; "
            f"got {seed!r}."
        )
    return seed, lambda solution: solution


def _by_any(attempts: list[tuple[str, Callable[[], Solution]]]) -> Solution:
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
        if type(error) is not SolveError or len(errors) < 2:
            raise
        kind = UnsupportedError if isinstance(errors[1], UnsupportedError) else SolveError
        raise kind(f"{error.reason} {errors[1].reason}", error.attempts, error.last) from None
