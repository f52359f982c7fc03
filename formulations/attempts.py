"""Try a list of solves in order, until one succeeds."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from ocp.budget import budget
from ocp.errors import InfeasibleError, NotConvergedError, SolveError

T = TypeVar("T")
Attempt = tuple[str, Callable[[], T]]  # its name, for the progress line, and the call


def first_success(
    attempts: Iterable[Attempt[T]],
    reason: str | None = None,
    *,
    final: tuple[type[SolveError], ...] = (InfeasibleError,),
    work: float = math.inf,
) -> T:
    """The result of the first attempt that raises no SolveError. No further one starts once `work` is spent.

    An error of a `final` kind is raised at once. If every attempt fails, their errors are `combined`.
    """
    errors: list[SolveError] = []
    with budget() as spent:
        most_work = spent.work_done + work
        for name, attempt in attempts:
            spent.check(combined(errors) if errors else None)
            spent.doing.append(name)
            try:
                return attempt()
            except SolveError as error:
                spent.check(combined([*errors, error]))  # a solve that is cut short may fail in any way
                if isinstance(error, final):
                    raise
                error.attempts = error.attempts or (f"{name}: {error.reason}",)
                errors.append(error)
            finally:
                spent.doing.pop()
            if spent.work_done > min(most_work, spent.most_work):
                break
    raise combined(errors, reason)


def combined(errors: list[SolveError], reason: str | None = None) -> SolveError:
    """One error that lists every attempt.

    Without a `reason` it takes that of the first InfeasibleError, or else that of the first error.
    """
    tried = [line for error in errors for line in error.attempts]
    if reason is not None:
        return NotConvergedError(reason, tried, next((error.last for error in reversed(errors) if error.last), None))
    chosen = next((error for error in errors if isinstance(error, InfeasibleError)), errors[0])
    kind = next(kind for kind in (InfeasibleError, NotConvergedError, SolveError) if isinstance(chosen, kind))
    return kind(chosen.reason, tried, chosen.last)
