"""The errors that users are meant to see, and the checks on plain numbers that raise them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocp.solution import Solution

_SHOWN_ATTEMPTS = 4


class TwinshotError(Exception):
    """The base of every error that Twinshot raises on purpose. Catch it to catch them all."""


class InputError(TwinshotError, ValueError):
    """An argument or a file cannot be used. The message names the cause and the fix. It is also a ValueError."""


class SolveError(TwinshotError):
    """No solution was found. Unless it is an `InfeasibleError`, one may still exist.

    Parameters
    ----------
    reason
        Why, in words.
    attempts
        What was tried, with a line for each attempt. The message shows only the first few.
    last
        The last iterate, or None. If the method converged and its answer was rejected, this is that answer.

    Attributes
    ----------
    reason, attempts, last
        As above.
    status
        "failed", or "infeasible" for an `InfeasibleError`.
    checks
        The checks that were made on a rejected answer.
    """

    status = "failed"
    checks: tuple[Any, ...] = ()

    def __init__(self, reason: str, attempts: Sequence[str] = (), last: Solution | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.attempts = tuple(attempts)
        self.last = last

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).__new__, (type(self),), vars(self)  # subclasses take other arguments

    def __str__(self) -> str:
        distinct = list(dict.fromkeys(self.attempts))
        lines = [f"tried {attempt}" for attempt in distinct[:_SHOWN_ATTEMPTS]]
        more = [f"and {len(distinct) - len(lines)} more"] * (len(distinct) > len(lines))
        return "\n  ".join([self.reason, *lines, *more])


class InfeasibleError(SolveError):
    """The problem has no solution as it is stated. It has the attributes of a `SolveError`."""

    status = "infeasible"


class NotConvergedError(SolveError):
    """Every attempt of a method failed. Its `attempts` say why."""


class NoPathError(SolveError):
    """One first guess led to no feasible trajectory, which does not prove that there is none.

    Attributes
    ----------
    miss
        How near it came, in words.
    amount
        The same as a number, for comparing attempts.
    """

    def __init__(self, reason: str, attempts: Sequence[str], last: Solution | None, miss: str, amount: float) -> None:
        super().__init__(reason, attempts, last)
        self.miss, self.amount = miss, amount


class DearerError(InfeasibleError):
    """The solve was abandoned because its cost cannot get under the upper bound that was set for it."""


class TimeLimitError(SolveError):
    """The call's `time_limit_s` was reached. It has the attributes of a `SolveError`."""


class UnsupportedError(SolveError):
    """The problem needs a feature that this method lacks. It has the attributes of a `SolveError`."""


def checked_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    within: tuple[float, float] | None = None,
    infinite: bool = False,
) -> float:
    """`value` as a float, or an InputError that says what `name` must be."""
    try:
        if isinstance(value, bool | str):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        raise InputError(f"{name} must be a number; got {value!r}.") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise InputError(f"{name} must be a finite number; got {number}.")
    if above is not None and number <= above:
        raise InputError(f"{name} must be greater than {above:g}; got {number:g}.")
    if within is not None and not within[0] <= number <= within[1]:
        limits = f"at least {within[0]:g}" if math.isinf(within[1]) else f"between {within[0]:g} and {within[1]:g}"
        raise InputError(f"{name} must be {limits}; got {number:g}.")
    return number


def checked_types(owner: object, **kinds: type) -> None:
    for name, kind in kinds.items():
        if not isinstance(getattr(owner, name), kind):
            article = "an" if kind.__name__[0] in "AEIOU" else "a"
            raise InputError(f"{name} must be {article} {kind.__name__}; got {getattr(owner, name)!r}.")


def unknown_name(kind: str, name: object, known: Iterable[str], cutoff: float = 0.0) -> InputError:
    """The error for a misspelt name, with the nearest known one if it is more alike than `cutoff`."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=cutoff)
    hint = (f" Did you mean {nearest[0]!r}?" if nearest else "") + f" Known: {', '.join(names)}." * bool(names)
    return InputError(f"Unknown {kind} {name!r}.{hint}")


def missing_extra(feature: str, extra: str) -> InputError:
    return InputError(f'{feature} needs the extra {extra!r}. In Twinshot\'s folder, run: pip install ".[{extra}]"')
