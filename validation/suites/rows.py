"""A row of `twinshot validate`: one computed value against its reference."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypeVar

from ocp.errors import SolveError

T = TypeVar("T")


class RowStatus(StrEnum):
    PASS = "pass"
    ERRATUM = "erratum"
    MISS = "miss"
    KNOWN_MISS = "known miss"


@dataclass(frozen=True)
class Row:
    """`tolerance` is absolute, in the quantity's unit.

    For a known erratum `printed` keeps what the source shows, and `reference` is the corrected value, or None if the
    printed one cannot be corrected. With `is_ceiling`, anything under the reference passes too. `known_miss` says
    why the value is known to miss; it has not passed for that.
    """

    case: str
    method: str
    quantity: str
    reference: float | None
    computed: float
    tolerance: float
    source: str
    printed: float | None = None
    note: str = ""
    is_ceiling: bool = False
    known_miss: str = ""

    @property
    def passed(self) -> bool:
        if self.reference is None:
            return math.isfinite(self.computed)
        excess = self.computed - self.reference
        return bool((excess if self.is_ceiling else abs(excess)) <= self.tolerance)

    @property
    def status(self) -> RowStatus:
        if not self.passed:
            return RowStatus.KNOWN_MISS if self.known_miss else RowStatus.MISS
        return RowStatus.PASS if self.printed is None else RowStatus.ERRATUM


Rows = Iterator[Row]  # of one case, which is solved when the first is asked for


def attempt(solver: Callable[..., T], *arguments: Any, **options: Any) -> T | None:
    """A failed solve is a row that misses, not the end of the suite."""
    try:
        return solver(*arguments, **options)
    except SolveError:
        return None


def solution_by(check: Any, method: str) -> Any:
    """A method's solution in a cross-check. None if it has none, or if the whole cross-check failed."""
    return check.solutions.get(method) if check else None


def figure(result: object, name: str) -> float:
    return math.nan if result is None else float(getattr(result, name))


def agreement(case: str, check: object) -> Row:
    return Row(case, "all exact", "agree", 1.0, figure(check, "agree"), 0.0, "cross-check")
