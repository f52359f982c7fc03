"""The checks behind `agree`. Each works from a solution's table alone, and is scaled to the size of the problem."""

from ocp.solution import Solution
from validation.checks.agreement import check_costates
from validation.checks.check import Check, worst_of
from validation.kinds import kind_of

__all__ = ["Check", "check_agreement", "check_costates", "check_solution"]


def check_solution(solution: Solution) -> list[Check]:
    """Whether an exact method's answer is feasible and meets the conditions for a minimum."""
    return kind_of(solution).checks(solution)


def check_agreement(solution: Solution, reference: Solution) -> list[Check]:
    """Two methods' costs and durations against each other."""
    kind, checks = kind_of(reference), []
    for name, attribute, least in (("time", "duration", 1e-300), kind.cost(reference)):
        ours, theirs = getattr(solution, attribute), getattr(reference, attribute)
        size = max(abs(theirs), least)  # an optimum may be zero
        checks.append(
            Check(
                f"same {name} as {reference.method}",
                solution.method,
                worst_of(abs(ours - theirs) / size),
                kind.agreement,
            )
        )
    return checks
