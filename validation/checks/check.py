"""The result of one check, and the names of the conditions that are checked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ocp.statement import Array


class Condition(StrEnum):
    """What an answer is held to by itself. The values are the names that users see."""

    TARGET = "reaches the target"
    COST = "costs what it says"
    CONSTRAINTS = "keeps the constraints"
    COSTATE_EQUATIONS = "costate equations"
    COSTATE_JUMPS = "costate jumps"
    CONSTANT_HAMILTONIAN = "constant Hamiltonian"
    TIMED_HAMILTONIAN = "Hamiltonian follows its time dependence"
    SWITCHING = "switching signs"
    STATIONARITY = "controls minimise the Hamiltonian"
    MULTIPLIERS = "multiplier signs"
    TRANSVERSALITY = "transversality"
    LOWEST_HAMILTONIAN = "no other control gives a lower Hamiltonian"
    DUALITY_GAP = "duality gap"
    SECOND_ORDER = "no nearby path is cheaper"


FEASIBILITY = Condition.TARGET, Condition.COST, Condition.CONSTRAINTS
SAME_COSTATES = "costates follow the indirect ones"


@dataclass(frozen=True)
class Check:
    """`error` against `tolerance`, both relative to the problem's scales.

    A check that could not be made has neither passed nor failed. Its error is NaN, and `reason` says why.
    """

    name: str
    method: str
    error: float
    tolerance: float
    reason: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", str(self.name))

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.tolerance)

    @property
    def failed(self) -> bool:
        return not self.passed and not self.reason

    @property
    def status(self) -> str:
        """ "pass", "fail" or "untested"."""
        return "pass" if self.passed else "fail" if self.failed else "untested"


def untested(name: str, method: str, tolerance: float, reason: object) -> Check:
    return Check(name, method, math.nan, tolerance, str(reason))


def untested_in_words(checks: Iterable[Check]) -> str:
    """Which could not be made, and why; empty if all were."""
    names: dict[str, dict[str, None]] = {}
    for check in (each for each in checks if each.reason):
        names.setdefault(check.reason, {})[repr(check.name)] = None
    return " ".join(f"{', '.join(own)} could not be tested, because {reason}." for reason, own in names.items())


def worst_of(errors: Array | float) -> float:
    worst = float(np.max(errors, initial=0.0))
    return math.inf if math.isnan(worst) else worst
