"""Solving by several methods, and comparing the solutions."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from formulations.methods import ALL_METHODS, DIRECT_METHODS, EXACT_METHODS, Method
from ocp.budget import budget
from ocp.errors import InputError, NotConvergedError, SolveError
from ocp.solution import Solution, html_summary
from validation.checked_solve import CheckedSolution
from validation.checks.check import AgreementCheck, Check, CostateCheck, untested_in_words
from validation.comparison import Comparison
from validation.method_selection import refuse_a_misspelt_method, refuse_unsuitable_method, usable_seed
from validation.multistart import checked_starts, starts_in_words
from validation.problem_kind import PROBLEM
from validation.protocols import Checker, Presenter, Task

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

P = TypeVar("P")
S = TypeVar("S", bound=Solution)


class CrossCheckOutcome(StrEnum):
    """How far a cross-check confirms its result, from the strongest to the weakest."""

    AGREE = "agree"
    CONFIRMED = "confirmed"
    UNCONFIRMED = "unconfirmed"
    DISAGREE = "disagree"

    __repr__ = str.__repr__


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Generic[P, S]):
    """Every method's solution of one problem, and the checks on them, as `cross_check` returns it.

    Attributes
    ----------
    problem
        The problem that was solved.
    solutions
        The solution of each method that gave one, by the method's name.
    failures
        The error of each method that found no solution, or whose solution was rejected.
    checks
        The checks on each exact solution, rejected ones included, and those between the methods.
    starts
        How many first guesses were tried.
    optima
        The distinct objectives that those guesses led to, the best first. Unless `starts` was given, all but the first
        may be from a coarse mesh.
    """

    problem: P
    solutions: dict[str, S]
    failures: dict[str, SolveError]
    checks: tuple[Check, ...]
    starts: int = 1
    optima: tuple[float, ...] = ()
    _checker: Checker = field(default=PROBLEM.checker, kw_only=True)
    _presenter: Presenter = field(default=PROBLEM.presenter, kw_only=True)

    @property
    def agree(self) -> bool:
        """Whether every exact method gave an answer, and no check failed."""
        return not any(method in self.failures for method in EXACT_METHODS) and not any(c.failed for c in self.checks)

    @property
    def outcome(self) -> CrossCheckOutcome:
        """The result in one word, which compares equal to a string.

        - "agree": every exact method gave a solution, they all match, and no check fails.
        - "confirmed": that holds for the indirect method and one direct method.
        - "unconfirmed": only the direct methods, or only the indirect one, gave a solution that passes.
        - "disagree": two solutions differ, or one that was not rejected fails a check.
        """
        if any(check.failed for check in self.checks if check.method in self.solutions):
            return CrossCheckOutcome.DISAGREE
        has_both = Method.INDIRECT in self.solutions and any(method in self.solutions for method in DIRECT_METHODS)
        if self.agree:
            return CrossCheckOutcome.AGREE
        return CrossCheckOutcome.CONFIRMED if has_both else CrossCheckOutcome.UNCONFIRMED

    @property
    def verdict(self) -> str:
        """The outcome in sentences, with what failed and why."""
        errors = [self.failures[method] for method in reversed(EXACT_METHODS) if method in self.failures]
        answered = " and ".join(method for method in reversed(EXACT_METHODS) if method in self.solutions)
        spread = max((check.error for check in self.checks if isinstance(check, AgreementCheck)), default=0.0)
        dissent = "NOT verified."
        for kind, words in (
            (CostateCheck, "The costs match, but the costates DO NOT agree."),
            (AgreementCheck, "The exact methods DO NOT agree."),
        ):
            dissent = words if any(check.failed for check in self.checks if isinstance(check, kind)) else dissent
        opening = {
            CrossCheckOutcome.AGREE: f"The exact methods agree, to {spread:.0e}.",
            CrossCheckOutcome.CONFIRMED: f"Confirmed: {answered} match, to {spread:.0e}.",
            CrossCheckOutcome.UNCONFIRMED: f"Unconfirmed: only {answered} gave an answer that holds.",
            CrossCheckOutcome.DISAGREE: dissent,
        }[self.outcome]
        why = next((_with_its_cause(each) for each in errors if not each.checks or type(each) is not SolveError), "")
        why = "" if self.outcome == CrossCheckOutcome.CONFIRMED else why
        sentences = opening, self._shortcomings(), _tally(self.checks), why, starts_in_words(self.starts, self.optima)
        return " ".join(filter(None, sentences))

    def _shortcomings(self) -> str:
        clauses = []
        for method in reversed(EXACT_METHODS):
            if failed := [repr(check.name) for check in self.checks if check.method == method and check.failed]:
                clauses.append(f"the answer of {method} fails {', '.join(failed)}")
            elif method in self.failures:
                clauses.append(f"{method} {'stopped short' if self.failures[method].checks else 'gave no answer'}")
        opening = "Here" if self.outcome == CrossCheckOutcome.DISAGREE else "Of the others,"
        return f"{opening} {'; '.join(clauses)}." if clauses else ""

    @property
    def indirect(self) -> S:
        """The indirect solution. Raises that method's error if it has none."""
        return self._first_of([Method.INDIRECT])

    @property
    def direct(self) -> S:
        """The collocation solution, or else the shooting one. Raises a direct method's error if there is neither."""
        return self._first_of(reversed(DIRECT_METHODS))

    @property
    def best(self) -> S:
        """The cheapest exact solution that passes its checks, or the cheapest if none does. Indirect wins a tie."""
        own = [check for check in self.checks if not isinstance(check, AgreementCheck | CostateCheck)]
        answers = [
            CheckedSolution(self.solutions[method], [check for check in own if check.method == method], self._checker)
            for method in reversed(EXACT_METHODS)
            if method in self.solutions
        ]
        answers = [each for each in answers if not each.failed] or answers
        return next(each for each in answers if not any(other.is_cheaper_than(each) for other in answers)).solution

    def _first_of(self, methods: Iterable[str]) -> S:
        tried = [method for method in methods if method in self.solutions or method in self.failures]
        for method in tried:
            if method in self.solutions:
                return self.solutions[method]
        raise self.failures[tried[0]]

    @property
    def methods(self) -> list[str]:
        """The methods that were run, with the estimates first."""
        return [str(method) for method in ALL_METHODS if method in self.solutions or method in self.failures]

    @property
    def table(self) -> pd.DataFrame:
        """A pandas table with a row for each method: its status, main figures, seed and seconds taken."""
        import pandas as pd

        names = ["status", *self._presenter.figures, "seed", "seconds"]
        rows = {method: {"status": error.status} for method, error in self.failures.items()}
        rows |= {
            method: {name: getattr(solution, name) for name in names} for method, solution in self.solutions.items()
        }
        return pd.DataFrame([rows[method] for method in self.methods], pd.Index(self.methods, name="method"), names)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Plot every method's states, controls and costates, overlaid.

        Parameters
        ----------
        path
            A file to save the figure to, such as a .png, .pdf or .svg.

        Returns
        -------
        The Matplotlib figure.
        """
        from validation.plots.overlay import overview_figure
        from validation.plots.style import saved

        return saved(overview_figure(list(self.solutions.values()), self._presenter), path)

    def _faults(self) -> list[str]:
        lines = [f"{method}: {self.failures[method].reason}" for method in self.methods if method in self.failures]
        lines = [line for line in lines if line.partition(": ")[2] not in self.verdict]
        lines += dict.fromkeys(f"Note: {note}" for note in self.best.notes)
        return lines + [f"{check.method} failed: {check.name}" for check in self.checks if check.failed]

    def __repr__(self) -> str:
        return "\n".join([self.verdict, self.table.to_string(), *self._faults(), self._presenter.caveat]).rstrip()

    def _repr_html_(self) -> str:
        return html_summary([self.verdict, *self._faults()], self.table)


def _tally(checks: Sequence[Check]) -> str:
    passed, failed = sum(check.passed for check in checks), sum(check.failed for check in checks)
    if passed == len(checks):
        return f"All {passed} checks pass."
    counted = f"{failed} of {len(checks)} checks fail." if failed else f"{passed} of {len(checks)} checks pass."
    return f"{counted} {untested_in_words(checks)}".rstrip()


def _with_its_cause(error: SolveError) -> str:
    is_bare = isinstance(error, NotConvergedError) and error.attempts
    return f"{error.reason} It tried {error.attempts[0].rstrip('.')}." if is_bare else error.reason


def weakest_outcome(checks: Iterable[CrossCheck]) -> CrossCheckOutcome:
    return max((check.outcome for check in checks), key=list(CrossCheckOutcome).index, default=CrossCheckOutcome.AGREE)


def doubt_about(checks: Iterable[CrossCheck], part: str) -> str:
    """A sentence on several cross-checks, each of one `part`; empty if all agree."""
    return {
        CrossCheckOutcome.AGREE: "",
        CrossCheckOutcome.CONFIRMED: f"Every {part} is confirmed, though not all by both direct methods.",
        CrossCheckOutcome.UNCONFIRMED: f"A {part} is unconfirmed: only one family of methods answered.",
        CrossCheckOutcome.DISAGREE: f"The methods DO NOT agree on every {part}.",
    }[weakest_outcome(checks)]


def run_cross_check(
    task: Task, presenter: Presenter, methods: Iterable[str] | None, seed: Any, time_limit_s: float | None, starts: int
) -> CrossCheck:
    chosen = list(methods or task.solver.methods(task.problem))
    if Method.INDIRECT not in chosen or not set(chosen) & set(DIRECT_METHODS):
        raise InputError(f"A cross-check needs indirect and one of {', '.join(DIRECT_METHODS)}; got {chosen}.")
    for method in chosen:
        refuse_a_misspelt_method(method)
        refuse_unsuitable_method(task, method)
    if isinstance(seed, Solution) and seed.method == Method.INDIRECT:
        raise InputError(
            "An indirect answer cannot seed a cross-check, whose two families must be independent. Use a direct one."
        )
    with budget(time_limit_s):
        seed, measured = usable_seed(task, seed)
        found = Comparison(task, chosen, seed, checked_starts(starts))
    solutions = {method: found.answers[method].solution for method in chosen if method in found.answers}
    solutions |= {method: measured(each) for method, each in solutions.items() if method in EXACT_METHODS}
    return CrossCheck(
        task.problem,
        solutions,
        found.failures,
        tuple(found.checks()),
        found.starts,
        found.optima or (found.reference.solution.objective,),
        _checker=task.checker,
        _presenter=presenter,
    )
