"""The suite of far transfers, each solved with no guess."""

from collections.abc import Iterator

from validation.cross_check import CrossCheckOutcome
from validation.missions.api import cross_check
from validation.suites.cases.far import KNOWN_MISSES, FarTransfer, far_transfers
from validation.suites.rows import Row, Rows, attempt, figure

MARGIN = 1e-3  # of the propellant, within which a figure counts as met


def far() -> Iterator[Rows]:
    for case in far_transfers():
        if case.final_mass is not None:
            yield _far(case, case.final_mass)


def _far(case: FarTransfer, final_mass: float) -> Rows:
    check, known = attempt(cross_check, case.problem()), KNOWN_MISSES.get(case.name, "")
    best, reference = check and check.best, case.mass - final_mass
    spent, source = case.mass - figure(best, "objective"), f"{case.source}, {case.figure}"
    method = best.method if best else "all exact"
    yield Row(case.name, method, "propellant", reference, spent, MARGIN * reference, source, None, "", True, known)
    holds = check is not None and check.outcome in (CrossCheckOutcome.AGREE, CrossCheckOutcome.CONFIRMED)
    yield Row(case.name, "all exact", "agreed or confirmed", 1.0, float(holds), 0.0, "cross-check", known_miss=known)
