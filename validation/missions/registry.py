"""The list of the missions that `solve` and `cross_check` take, and the lookup in it."""

from ocp.errors import InputError
from ocp.solution import Solution
from validation.missions.edelbaum.kind import EDELBAUM_KIND
from validation.missions.gauss.kind import GAUSS_KIND
from validation.missions.lowering.kind import LOWERING_KIND
from validation.problem_kind import PROBLEM
from validation.protocols import Kind, MissionKind

# The first that covers a problem, or that wrote a file, is chosen.
MISSIONS = (GAUSS_KIND, EDELBAUM_KIND, LOWERING_KIND)


def kind_of(subject: object, *, is_problem: bool = False) -> Kind:
    """The kind of a problem or of a solution. With `is_problem`, a solution is refused."""
    for kind in (*MISSIONS, PROBLEM):
        if kind.covers(subject) and not (is_problem and isinstance(subject, Solution)):
            return kind
    raise InputError(f"Expected a Transfer, a Lowering or a Problem; got {subject!r}.")


def mission_of(subject: object) -> MissionKind:
    """The kind of a problem or a solution that is known to be a mission's."""
    kind = kind_of(subject)
    assert isinstance(kind, MissionKind)
    return kind
