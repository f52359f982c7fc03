"""The errors that users are meant to see, and the checks on plain numbers that raise them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocp.solution import Solution


class TwinshotError(Exception):
    """Base of every error that Twinshot raises on purpose."""


class InputError(TwinshotError, ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class SolveError(TwinshotError):
    """No solution was found. `attempts` lists what was tried, and `last` is the last iterate if there is one.

    Where the method converged and its answer was set aside, `last` is that answer, and `checks` are those made on it.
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
        return self.reason + "".join(f"\n  tried {attempt}" for attempt in self.attempts)


class InfeasibleError(SolveError):
    """The problem has no solution as it is stated."""

    status = "infeasible"


class NoPathError(SolveError):
    """One guess led to no feasible path, which is no proof that there is none. `miss` says how near it came."""

    def __init__(self, reason: str, attempts: Sequence[str], last: Solution | None, miss: str, amount: float) -> None:
        super().__init__(reason, attempts, last)
        self.miss, self.amount = miss, amount


class DearerError(InfeasibleError):
    """The solve was given up because it cannot get under the ceiling set for its cost."""


class TimeLimitError(SolveError):
    """The user's time limit was reached."""


class UnsupportedError(SolveError):
    """The problem needs a feature that this method lacks."""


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
