"""Solving by several methods and holding the answers against each other."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from formulations.seeding.methods import ALL_METHODS, DIRECT_METHODS, EXACT_METHODS
from ocp.budget import budget
from ocp.errors import InputError, SolveError
from ocp.solution import Solution, html_summary
from validation.checks.check import Check, untested_in_words
from validation.comparing import Comparison
from validation.kinds import kind_of
from validation.solving import Seed, Solvable, refuse_unknown_method, usable_seed
from validation.starts import checked_starts, starts_in_words
from validation.verifying import Answer

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


OUTCOMES = "agree", "confirmed", "unconfirmed", "disagree"


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
    """Every method's answer to one problem, and the checks on them.

    `solutions` has the methods that gave an answer and `failures` the error of each that did not, or
    whose answer was set aside. `checks` include those on such an answer. `optima` are
    the distinct objectives that the `starts` first guesses led to, the best first.
    """

    problem: Solvable
    solutions: dict[str, Any]
    failures: dict[str, SolveError]
    checks: tuple[Check, ...]
    starts: int = 1
    optima: tuple[float, ...] = ()

    @property
    def agree(self) -> bool:
        """Whether every exact method gave an answer, and no check failed."""
        return not any(method in self.failures for method in EXACT_METHODS) and not any(c.failed for c in self.checks)

    @property
    def outcome(self) -> str:
        """What happened, in a word.

        "agree": every exact method answers, all match, and no check fails. "confirmed": that holds for the indirect
        method and one direct method. "unconfirmed": it holds for one family only. "disagree": two answers differ, or
        one fails a check and is not outdone by one that passes.
        """
        if any(check.failed for check in self.checks if check.method in self.solutions):
            return "disagree"
        has_both = "indirect" in self.solutions and any(method in self.solutions for method in DIRECT_METHODS)
        return "agree" if self.agree else "confirmed" if has_both else "unconfirmed"

    @property
    def verdict(self) -> str:
        """`outcome` in sentences."""
        errors = [self.failures[method] for method in reversed(EXACT_METHODS) if method in self.failures]
        answered = " and ".join(method for method in reversed(EXACT_METHODS) if method in self.solutions)
        spread = max((check.error for check in self.checks if check.name.startswith("same")), default=0.0)
        differ = any(check.failed for check in self.checks if check.name.startswith(("same", "costates")))
        opening = {
            "agree": f"The exact methods agree, to {spread:.0e}.",
            "confirmed": f"Confirmed: {answered} match, to {spread:.0e}.",
            "unconfirmed": f"Unconfirmed: only {answered} gave an answer that holds.",
            "disagree": "The exact methods DO NOT agree." if differ else "NOT verified.",
        }[self.outcome]
        why = next((_with_its_cause(each) for each in errors if not each.checks or type(each) is not SolveError), "")
        sentences = opening, self._shortcomings(), _tally(self.checks), why * (self.outcome != "confirmed")
        return " ".join(filter(None, [*sentences, starts_in_words(self.starts, self.optima)]))

    def _shortcomings(self) -> str:
        clauses = []
        for method in reversed(EXACT_METHODS):
            if failed := [repr(check.name) for check in self.checks if check.method == method and check.failed]:
                clauses.append(f"the answer of {method} fails {', '.join(failed)}")
            elif method in self.failures:
                clauses.append(f"{method} {'stopped short' if self.failures[method].checks else 'gave no answer'}")
        return f"{'Of the others,' if self.outcome != 'disagree' else 'Here'} {'; '.join(clauses)}." * bool(clauses)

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
        """The cheapest answer that passes its checks; the indirect one, if it matches. Its `method` says which."""
        own = [check for check in self.checks if not check.name.startswith(("same", "costates"))]
        answers = [
            Answer(self.solutions[method], [check for check in own if check.method == method])
            for method in reversed(EXACT_METHODS)
            if method in self.solutions
        ]
        answers = [each for each in answers if not each.failed] or answers
        return next(each for each in answers if not any(other.beats(each) for other in answers)).solution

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
        lines = [line for line in lines if line.partition(": ")[2] not in self.verdict]
        lines += dict.fromkeys(f"Note: {note}" for note in self.best.notes)
        return lines + [f"{check.method} failed: {check.name}" for check in self.checks if check.failed]

    def __repr__(self) -> str:
        return "\n".join([self.verdict, self.table.to_string(), *self._faults(), kind_of(self.problem).caveat]).rstrip()

    def _repr_html_(self) -> str:
        return html_summary([self.verdict, *self._faults()], self.table)


def _tally(checks: Sequence[Check]) -> str:
    passed, failed = sum(check.passed for check in checks), sum(check.failed for check in checks)
    if passed == len(checks):
        return f"All {passed} checks pass."
    counted = f"{failed} of {len(checks)} checks fail." if failed else f"{passed} of {len(checks)} checks pass."
    return f"{counted} {untested_in_words(checks)}".rstrip()


def _with_its_cause(error: SolveError) -> str:
    is_bare = type(error) is SolveError and error.reason.endswith("did not converge.") and error.attempts
    return f"{error.reason} It tried {error.attempts[0].rstrip('.')}." if is_bare else error.reason


def weakest_outcome(checks: Iterable[CrossCheck]) -> str:
    return max((check.outcome for check in checks), key=OUTCOMES.index, default=OUTCOMES[0])


def doubt_about(checks: Iterable[CrossCheck], part: str) -> str:
    """A sentence on several cross-checks, each of one `part`; empty if all agree."""
    return {
        "agree": "",
        "confirmed": f"Every {part} is confirmed, though not all by both direct methods.",
        "unconfirmed": f"A {part} is unconfirmed: only one family of methods answered.",
        "disagree": f"The methods DO NOT agree on every {part}.",
    }[weakest_outcome(checks)]


def cross_check(
    problem: Solvable,
    methods: Iterable[str] | None = None,
    *,
    time_limit_s: float | None = None,
    starts: int = 1,
    seed: Seed = None,
) -> CrossCheck:
    """Solve by every method that applies, or by `methods`, and check the exact answers against each other.

    The direct methods start from `starts` first guesses, of which `seed` may be one, and never from the indirect
    answer. Raises SolveError only if no exact method succeeds. One that outlasts `time_limit_s` has failed.
    """
    known = kind_of(problem, is_problem=True).methods(problem)
    chosen = list(methods or known)
    if "indirect" not in chosen or not set(chosen) & set(DIRECT_METHODS):
        raise InputError(f"A cross-check needs indirect and one of {', '.join(DIRECT_METHODS)}; got {chosen}.")
    for method in chosen:
        refuse_unknown_method(problem, method)
    if getattr(seed, "method", None) == "indirect" and isinstance(seed, Solution):
        raise InputError(
            "An indirect answer cannot seed a cross-check, whose two families must be independent. Use a direct one."
        )
    with budget(time_limit_s):
        seed, measured = usable_seed(problem, seed)
        found = Comparison(problem, chosen, seed, checked_starts(starts))
    solutions = {method: found.answers[method].solution for method in chosen if method in found.answers}
    solutions |= {method: measured(each) for method, each in solutions.items() if method in EXACT_METHODS}
    return CrossCheck(
        problem,
        solutions,
        found.failures,
        tuple(found.checks()),
        found.starts,
        found.optima or (found.reference.solution.objective,),
    )
