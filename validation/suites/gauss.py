"""Suites for Gauss's averaged model."""

from collections.abc import Iterator
from typing import Any

from ocp.astro.transfers.transfer import Transfer
from validation.missions.api import cross_check
from validation.suites.cases.many_revolutions import CASES, Published
from validation.suites.cases.transfers import gauss_cases
from validation.suites.rows import Row, Rows, agreement, attempt, figure, solution_by

_COARSE = ("duty-cycle", "floor")


def gauss() -> Iterator[Rows]:
    for number, (transfer, row) in enumerate(gauss_cases(), 1):
        yield _gauss(number, transfer, row)


def _gauss(number: int, transfer: Transfer, row: dict[str, Any]) -> Rows:
    check, case = attempt(cross_check, transfer), f"row {number}, {row['kind']}"
    quantity, reference = ("delta_v_km_s", row["delta_v_km_s"]) if row["fixed_days"] else ("duration_days", row["days"])
    computed = figure(solution_by(check, "indirect"), quantity)
    allowed = reference * (7e-3 if row["kind"] in _COARSE else 3e-3)
    yield Row(case, "indirect", quantity, reference, computed, allowed, "recomputed", is_ceiling=True)
    yield agreement(case, check)


def many_revolutions() -> Iterator[Rows]:
    for case in CASES:
        yield _published(case)


def _published(case: Published) -> Rows:
    name, transfer, quantity, value, tolerance, source = case
    check = attempt(cross_check, transfer)
    computed = figure(solution_by(check, "indirect"), quantity)
    yield Row(name, "indirect", quantity, value, computed, tolerance, source)
    yield agreement(name, check)
