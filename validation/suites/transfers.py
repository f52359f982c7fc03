"""Suites for the averaged transfer."""

from collections.abc import Iterator
from typing import Any

from formulations.methods import ARC_IMPULSE_METHODS, EXACT_METHODS, METHODS
from ocp.astro.transfers.transfer import Transfer
from validation.missions.api import cross_check, solve
from validation.suites.cases import transfers as cases
from validation.suites.rows import Row, Rows, agreement, attempt, figure, solution_by

RECOMPUTED = "recomputed by plain multiple shooting"

_FEDUZI_ERRATA = {
    "5.12": "the thesis's own equations do not give its arc-impulse values",
    "5.13": "the printed arc totals contradict their components; a single arc gives this total",
}


def feduzi() -> Iterator[Rows]:
    for transfer, row in cases.feduzi_cases():
        yield _feduzi(transfer, row)


def _feduzi(transfer: Transfer, row: dict[str, Any]) -> Rows:
    check, case = attempt(cross_check, transfer), f"table {row['table']}"
    for method in METHODS:
        is_estimate = method in ARC_IMPULSE_METHODS
        prefix = method.replace("-", "_") if is_estimate else "indirect"
        for quantity, column in (("delta_v_km_s", "delta_v_km_s"), ("duration_days", "days")):
            if (printed := row[f"{prefix}_{column}"]) is None:
                continue
            computed, source = figure(solution_by(check, method), quantity), "Feduzi 2025"
            if is_estimate and row["table"] in _FEDUZI_ERRATA:
                yield Row(case, method, quantity, None, computed, 0.0, source, printed, _FEDUZI_ERRATA[row["table"]])
            else:
                yield Row(case, method, quantity, printed, computed, printed * (1e-3 if is_estimate else 5e-4), source)
    yield agreement(case, check)


def casalino() -> Iterator[Rows]:
    for transfer, row in cases.casalino_cases():
        yield _casalino(transfer, row)


def _casalino(transfer: Transfer, row: dict[str, Any]) -> Rows:
    check = attempt(cross_check, transfer, EXACT_METHODS[1:])
    days = "least time" if transfer.duration_days is None else f"{transfer.duration_days:g} d"
    case = f"{'table ' * row['table'].isdigit()}{row['table']}: {row['delta_a_km']:+g} km, {days}"
    case += ", sail" * transfer.spacecraft.has_sail
    published, recomputed = row["published_propellant_kg"], row["recomputed_propellant_kg"]
    reference = recomputed or published
    tolerance = max(1e-3, 0.01 * reference)
    # A value printed with one decimal is right if it rounds to it.
    slack = 0.05 if published == 1.8 else tolerance
    is_erratum = published is not None and abs(published - reference) > slack
    source = "Casalino and Forestieri 2022" + ", recomputed" * (recomputed is not None)
    erratum = (published, row["note"] or "the printed value does not reproduce") if is_erratum else ()
    for method in EXACT_METHODS[1:]:
        computed = figure(solution_by(check, method), "propellant_kg")
        yield Row(case, method, "propellant_kg", reference, computed, tolerance, source, *erratum)
    yield agreement(case, check)


def catalog_pairs() -> Iterator[Rows]:
    for transfer, row in cases.catalog_pair_cases():
        yield _catalog_pair(transfer, row)


def _catalog_pair(transfer: Transfer, row: dict[str, Any]) -> Rows:
    check, case = attempt(cross_check, transfer), f"{row['departure']} to {row['target']}"
    for quantity, reference in (("delta_v_km_s", row["delta_v_km_s"]), ("duration_days", row["days"])):
        computed = figure(solution_by(check, "indirect"), quantity)
        yield Row(case, "indirect", quantity, reference, computed, 2e-3 * reference, RECOMPUTED)
    yield agreement(case, check)


def envelope() -> Iterator[Rows]:
    for number, (transfer, row) in enumerate(cases.envelope_cases(), 1):
        yield _envelope(number, transfer, row)


def _envelope(number: int, transfer: Transfer, row: dict[str, Any]) -> Rows:
    solution, reference = attempt(solve, transfer), row["delta_v_km_s"]
    method, computed = solution.method if solution else "auto", figure(solution, "delta_v_km_s")
    source = RECOMPUTED if reference else "none: plain multiple shooting did not finish"
    tolerance = 2e-3 * (reference or 0)
    yield Row(f"row {number}", method, "delta_v_km_s", reference, computed, tolerance, source, is_ceiling=True)


def envelope_agreement() -> Iterator[Rows]:
    for number, (transfer, _) in enumerate(cases.envelope_cases(), 1):
        yield _agreement(f"row {number}", transfer)


def _agreement(case: str, transfer: Transfer) -> Rows:
    yield agreement(case, attempt(cross_check, transfer))
