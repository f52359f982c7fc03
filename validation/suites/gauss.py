"""Suites for Gauss's averaged model."""

from collections.abc import Iterator

from validation.missions.api import cross_check
from validation.suites.cases.many_revolutions import CASES
from validation.suites.cases.transfers import gauss_cases
from validation.suites.rows import Row, agreement, attempt, figure, solution_by

_COARSE = ("duty-cycle", "floor")


def gauss() -> Iterator[Row]:
    for number, (transfer, row) in enumerate(gauss_cases(), 1):
        check, case = attempt(cross_check, transfer), f"row {number}, {row['kind']}"
        quantity, reference = (
            ("delta_v_km_s", row["delta_v_km_s"]) if row["fixed_days"] else ("duration_days", row["days"])
        )
        computed = figure(solution_by(check, "indirect"), quantity)
        allowed = reference * (7e-3 if row["kind"] in _COARSE else 3e-3)
        yield Row(case, "indirect", quantity, reference, computed, allowed, "recomputed", is_ceiling=True)
        yield agreement(case, check)


def many_revolutions() -> Iterator[Row]:
    for name, transfer, quantity, value, tolerance, source in CASES:
        check = attempt(cross_check, transfer)
        computed = figure(solution_by(check, "indirect"), quantity)
        yield Row(name, "indirect", quantity, value, computed, tolerance, source)
        yield agreement(name, check)
