"""Solving by several methods and holding the answers against each other."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from formulations.seeding.methods import ALL_METHODS, DIRECT_METHODS, EXACT_METHODS
from ocp.budget import budget
from ocp.errors import InfeasibleError, InputError, SolveError, TimeLimitError, UnsupportedError
from ocp.solution import Solution, html_summary
from validation.checks import Check, check_agreement, check_solution
from validation.kinds import kind_of
from validation.solving import Solvable, solve

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
    """Every method's answer to one problem, and the checks on them.

    `solutions` has the methods that gave an answer and `failures` the error of each that did not.
    """

    problem: Solvable
    solutions: dict[str, Any]
    failures: dict[str, SolveError]
    checks: tuple[Check, ...]

    @property
    def agree(self) -> bool:
        """Whether every exact method gave an answer, and every check passed."""
        return not any(method in self.failures for method in EXACT_METHODS) and all(c.passed for c in self.checks)

    @property
    def verdict(self) -> str:
        """`agree` as a sentence."""
        if self.agree:
            spread = max(check.error for check in self.checks if check.name.startswith("same"))
            return f"The exact methods agree, to {spread:.0e}. All {len(self.checks)} checks pass."
        causes = [f"{method} gave no answer" for method in EXACT_METHODS if method in self.failures]
        failed = sum(not check.passed for check in self.checks)
        causes += [f"{failed} of {len(self.checks)} checks fail"] * bool(failed)
        return f"The exact methods DO NOT agree: {', '.join(causes)}."

    @property
    def indirect(self) -> Any:
        """The indirect solution. Raises that method's error if it has none."""
        return self._first_of(["indirect"])

    @property
    def direct(self) -> Any:
        """The collocation solution, or else the shooting one."""
        return self._first_of(reversed(DIRECT_METHODS))

    @property
    def best(self) -> Any:
        """The most exact solution there is: the indirect one, or else a direct one. Its `method` says which."""
        return self._first_of(reversed(EXACT_METHODS))

    def _first_of(self, methods: Iterable[str]) -> Any:
        tried = [method for method in methods if method in self.solutions or method in self.failures]
        for method in tried:
            if method in self.solutions:
                return self.solutions[method]
        raise self.failures[tried[0]]

    @property
    def methods(self) -> list[str]:
        return [method for method in ALL_METHODS if method in self.solutions or method in self.failures]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each method."""
        import pandas as pd

        names = ["status", *kind_of(self.problem).figures, "seed", "seconds"]
        rows = {method: {"status": error.status} for method, error in self.failures.items()}
        rows |= {
            method: {name: getattr(solution, name) for name in names} for method, solution in self.solutions.items()
        }
        return pd.DataFrame([rows[method] for method in self.methods], pd.Index(self.methods, name="method"), names)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The methods overlaid, as a Matplotlib figure; also saved if `path` is given."""
        from validation.plots.comparison import overview_figure
        from validation.plots.style import saved

        return saved(overview_figure(list(self.solutions.values())), path)

    def _faults(self) -> list[str]:
        lines = [f"{method}: {self.failures[method].reason}" for method in self.methods if method in self.failures]
        return lines + [f"{check.method} failed: {check.name}" for check in self.checks if not check.passed]

    def __repr__(self) -> str:
        return "\n".join([self.verdict, self.table.to_string(), *self._faults(), kind_of(self.problem).caveat]).rstrip()

    def _repr_html_(self) -> str:
        return html_summary([self.verdict, *self._faults()], self.table)


def cross_check(
    problem: Solvable, methods: Iterable[str] | None = None, *, time_limit_s: float | None = None
) -> CrossCheck:
    """Solve by every method that applies, or by `methods`, and check the exact answers against each other.

    The direct methods never start from the indirect answer. Raises SolveError only if no exact method succeeds.
    A method that has not finished within `time_limit_s` counts as failed.
    """
    chosen = list(methods or kind_of(problem, is_problem=True).methods(problem))
    if "indirect" not in chosen or not set(chosen) & set(DIRECT_METHODS):
        raise InputError(f"A cross-check needs indirect and one of {', '.join(DIRECT_METHODS)}; got {chosen}.")
    with budget(time_limit_s):
        return _cross_checked(problem, chosen)


def _cross_checked(problem: Solvable, chosen: list[str]) -> CrossCheck:
    solutions: dict[str, Solution] = {}
    failures: dict[str, SolveError] = {}

    def attempt(method: str, seed: Solution | None = None) -> None:
        try:
            solutions[method] = solve(problem, method, seed)
            failures.pop(method, None)
        except SolveError as error:
            if method not in solutions:
                failures[method] = error

    for method in sorted(chosen, key=DIRECT_METHODS.__contains__):  # the quick ones first, should time run out
        if method != "indirect" or kind_of(problem).seeds_itself:
            attempt(method)
    # A direct method can fail, or stop in a dearer local optimum, where the other one shows the way.
    for method, other in (DIRECT_METHODS, DIRECT_METHODS[::-1]):
        if method in chosen and other in solutions and _is_beaten(solutions.get(method), solutions[other]):
            attempt(method, solutions[other])
    if all(method in solutions for method in DIRECT_METHODS):
        dearer = _reconciled(problem, *sorted((solutions[method] for method in DIRECT_METHODS), key=_cost))
        solutions[dearer.method] = dearer
    own_checks: dict[str, list[Check]] = {}
    for method in solutions.keys() & set(DIRECT_METHODS):
        solutions[method], own_checks[method] = _checked(problem, solutions[method])
    directs = [solutions[method] for method in reversed(DIRECT_METHODS) if method in solutions]
    for direct in sorted(directs, key=_cost):
        # An extremal need not be the best one: a cheaper direct answer shows where to look.
        if _is_beaten(solutions.get("indirect"), direct):
            attempt("indirect", direct)
    if "indirect" not in solutions and "indirect" not in failures:
        failures["indirect"] = SolveError("The indirect method has no seed, because the direct methods failed.")
    if not any(method in solutions for method in EXACT_METHODS):
        raise _most_telling(failures)
    if "indirect" in solutions:
        own_checks["indirect"] = check_solution(solutions["indirect"])
    solutions = {method: solutions[method] for method in chosen if method in solutions}
    return CrossCheck(problem, solutions, failures, tuple(_all_checks(solutions, own_checks)))


def _restarted(problem: Solvable, own: Solution, seed: Solution) -> Solution | None:
    """The answer of `own`'s method from `seed`, unless that fails or is dearer."""
    try:
        again = solve(problem, own.method, seed)
    except (SolveError, InputError):
        return None
    return None if _is_beaten(again, own) else again


def _reconciled(problem: Solvable, cheaper: Solution, dearer: Solution) -> Solution:
    """Costates that differ show a mirror image, or a solve that stopped just short. Start again from the other."""
    if (distance := kind_of(problem).costate_check(dearer, cheaper)).error < distance.tolerance / 2:
        return dearer
    again = _restarted(problem, dearer, cheaper)
    return (
        again if again is not None and kind_of(problem).costate_check(again, cheaper).error < distance.error else dearer
    )


def _checked(problem: Solvable, direct: Solution) -> tuple[Solution, list[Check]]:
    """A direct answer and its checks. One that fails them mostly has a poor mesh, which a restart lays afresh."""
    checks = check_solution(direct)
    if all(check.passed for check in checks) or (again := _restarted(problem, direct, direct)) is None:
        return direct, checks
    new_checks = check_solution(again)
    if all(check.passed for check in new_checks):
        return replace(again, seed=direct.seed, seconds=direct.seconds + again.seconds), new_checks
    return direct, checks


def _cost(solution: Solution) -> float:
    return solution.statement.sense * solution.objective


def _is_beaten(own: Solution | None, other: Solution) -> bool:
    return own is None or _cost(other) < _cost(own) - kind_of(own).beaten_by * abs(own.objective)


def _most_telling(failures: dict[str, SolveError]) -> SolveError:
    errors = [failures[method] for method in reversed(EXACT_METHODS) if method in failures]
    for error in errors:
        if isinstance(error, InfeasibleError | TimeLimitError):
            return error
    last = next((error.last for error in errors if error.last is not None), None)
    reason = next(
        (error.reason for error in errors if error.attempts and not isinstance(error, UnsupportedError)),
        errors[0].reason,
    )
    return SolveError(reason, [attempt for error in errors for attempt in error.attempts], last)


def _all_checks(solutions: dict[str, Solution], own_checks: dict[str, list[Check]]) -> list[Check]:
    reference, *others = (solutions[method] for method in reversed(EXACT_METHODS) if method in solutions)
    checks = list(own_checks[reference.method])
    for solution in others:
        checks += own_checks[solution.method] + check_agreement(solution, reference)
        if reference.method == "indirect":
            checks.append(kind_of(reference).costate_check(solution, reference))
    return checks
