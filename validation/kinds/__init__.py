"""One object for each kind of problem, which says how it is stated, solved, labelled and saved."""

from ocp.errors import InputError
from ocp.solution import Solution
from validation.kinds.kind import Kind
from validation.missions.edelbaum.kind import TransferKind
from validation.missions.gauss.kind import GaussKind
from validation.missions.lowering.kind import LoweringKind

KINDS = (GaussKind(), TransferKind(), LoweringKind(), Kind())


def kind_of(subject: object, *, is_problem: bool = False) -> Kind:
    """Of a problem or a solution; of a problem alone with `is_problem`."""
    for kind in KINDS:
        if kind.covers(subject) and not (is_problem and isinstance(subject, Solution)):
            return kind
    raise InputError(f"Expected a Transfer, a Lowering or a Problem; got {subject!r}.")
