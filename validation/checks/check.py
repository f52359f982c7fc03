"""The result of one check, and the names of the conditions that are checked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ocp.solution import Solution
from ocp.statement import Array


class Condition(StrEnum):
    """A condition that one solution must meet. The values are the names that users see."""

    TARGET = "reaches the target"
    PHASE = "matches the phase"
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


FEASIBILITY = Condition.TARGET, Condition.COST, Condition.CONSTRAINTS, Condition.PHASE
SAME_COSTATES = "costates follow the indirect ones"


class CheckStatus(StrEnum):
    """Whether a check passed, failed, or could not be made."""

    PASS = "pass"
    FAIL = "fail"
    UNTESTED = "untested"

    __repr__ = str.__repr__


@dataclass(frozen=True)
class Check:
    """The result of one check on one method's solution.

    A check that could not be made has neither passed nor failed.

    Attributes
    ----------
    name
        What was checked, such as "reaches the target" or "transversality".
    method
        The method whose solution was checked, or "table" for another tool's.
    error
        How far the condition is from holding, relative to the problem's scales. NaN if the check could not be made.
    tolerance
        The largest error that passes.
    reason
        Why the check could not be made; empty if it was.
    """

    name: str
    method: str
    error: float
    tolerance: float
    reason: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", str(self.name))

    def __repr__(self) -> str:  # the subclasses are internal
        return f"Check({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    @property
    def passed(self) -> bool:
        """Whether the error is within the tolerance."""
        return bool(self.error <= self.tolerance)

    @property
    def failed(self) -> bool:
        """Whether the check was made and did not pass."""
        return not self.passed and not self.reason

    @property
    def status(self) -> CheckStatus:
        """One of "pass", "fail" and "untested"."""
        return CheckStatus.PASS if self.passed else CheckStatus.FAIL if self.failed else CheckStatus.UNTESTED


class AgreementCheck(Check):
    """Compares a solution's cost or duration with another method's."""


class CostateCheck(Check):
    """Compares a direct solution's costates with the indirect method's."""


class AveragedCheck(Check):
    """Tests a pointwise condition in the mean over time, because no control attains the optimum."""


def check_agreement(
    solution: Solution, reference: Solution, cost: tuple[str, str, float], tolerance: float
) -> list[Check]:
    """Compare two methods' durations and costs. `cost` is its name, its attribute, and the least size it counts as."""
    checks: list[Check] = []
    for name, attribute, least in (("time", "duration", 1e-300), cost):
        ours, theirs = getattr(solution, attribute), getattr(reference, attribute)
        error = worst_of(abs(ours - theirs) / max(abs(theirs), least))  # an optimum may be zero
        checks.append(AgreementCheck(f"same {name} as {reference.method}", solution.method, error, tolerance))
    return checks


def untested(name: str, method: str, tolerance: float, reason: object) -> Check:
    return Check(name, method, math.nan, tolerance, str(reason))


def untested_in_words(checks: Iterable[Check]) -> str:
    """Sentences that name the checks that could not be made, and say why. Empty if all were made."""
    names: dict[str, dict[str, None]] = {}
    for check in (each for each in checks if each.reason):
        names.setdefault(check.reason, {})[repr(check.name)] = None
    return " ".join(f"{', '.join(own)} could not be tested, because {reason}." for reason, own in names.items())


def worst_of(errors: Array | float) -> float:
    worst = float(np.max(errors, initial=0.0))
    return math.inf if math.isnan(worst) else worst
