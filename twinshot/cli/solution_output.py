"""Transfers, lowerings and their solutions as text and tables for a person, and as files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from formulations.methods import EXACT_METHODS
from ocp.errors import SolveError
from twinshot.cli import terminal
from twinshot.cli.delivery import deliver
from twinshot.cli.transfer_options import SpacecraftOptions
from validation.report import Report, ReportTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocp.astro.lowering import Lowering
    from ocp.astro.spacecraft import Spacecraft
    from ocp.astro.transfers.transfer import Transfer
    from validation.checks import Check
    from validation.cross_check import CrossCheck
    from validation.protocols import Headline

_THROTTLE = {"lower": "coast", "upper": "thrust", "interior": "part thrust"}
_MOST_ARCS = 16
_SAIL = {"lower": "", "upper": ", sail open", "interior": ", sail part open"}


def solution_blocks(outcomes: Mapping[str, Any], reference: Any) -> list[str | ReportTable]:
    """Each method's figures, then the arcs and sensitivities of `reference`, then all notes and failures."""
    from validation.missions.registry import kind_of

    presenter = kind_of(reference).presenter
    notes = list(reference.notes)
    for other in (each for each in outcomes.values() if not isinstance(each, SolveError)):
        notes += [note for note in other.notes if note not in omissions_of(other)]  # the reference's stand for all
    notes += [f"{method}: {each}" for method, each in outcomes.items() if isinstance(each, SolveError)]
    return [
        _methods_table(outcomes, reference, presenter.headlines),
        _arcs_table(reference, presenter.time_unit.replace("days", "day")),
        *presenter.remarks(reference),
        *(f"Note: {note}" for note in dict.fromkeys(notes)),
    ]


def _methods_table(outcomes: Mapping[str, Any], reference: Any, figures: Sequence[Headline]) -> ReportTable:
    def against(solution: Any, name: str) -> str:
        base = getattr(reference, name)
        if solution is reference or not base:
            return ""
        return f"{round(100 * (getattr(solution, name) / base - 1), 4) + 0.0:+.4f}"

    differences = {"ΔV diff\n%": "delta_v_km_s", "Δt diff\n%": "duration"} if len(outcomes) > 1 else {}
    headings = ["Method", *(each.heading for each in figures), *differences, "Took\ns", "Seed"]
    rows = [
        [method, *"-" * (len(headings) - 2), each.status]
        if isinstance(each, SolveError)
        else [
            method,
            *(format(getattr(each, name) * factor, form) for _, name, form, factor in figures),
            *(against(each, name) for name in differences.values()),
            f"{each.seconds:.2f}",
            each.seed,
        ]
        for method, each in outcomes.items()
    ]
    return ReportTable(headings, rows, left=(0, len(headings) - 1))


def _arcs_table(solution: Any, unit: str) -> ReportTable:
    rows = [
        [
            _THROTTLE[arc.controls["throttle"]]
            + _SAIL[arc.controls.get("area_m2", "lower")]
            + f", on the {arc.constraint}" * (arc.constraint is not None),
            f"{arc.start:.3f}",
            f"{arc.end:.3f}",
        ]
        for arc in solution.arcs
    ]
    if len(rows) > _MOST_ARCS:
        rows[_MOST_ARCS // 2 : -_MOST_ARCS // 2] = [[f"({len(rows) - _MOST_ARCS} more)", "", ""]]
    return ReportTable([f"Arcs ({solution.method})", f"From, {unit}", f"To, {unit}"], rows)


def checks_table(check: CrossCheck, title: str = "") -> ReportTable:
    rows = [
        [each.method, each.name, terminal.number(each.error, ".1e"), f"{each.tolerance:.0e}", _status(each)]
        for each in check.checks
    ]
    return ReportTable(["Method", "Check", "Error", "Tolerance", "Status"], rows, (0, 1, 4), title)


def _status(check: Check) -> str:
    return "pass" if check.passed else "FAIL" if check.failed else f"NOT TESTED: {check.reason}"


def failure_lines(check: CrossCheck) -> list[str]:
    """Why the outcome is not "agree"."""
    silent = [method for method in EXACT_METHODS if method in check.failures and not check.failures[method].checks]
    return [f"{method} gave no answer." for method in silent] + [
        f"{each.method} fails the check '{each.name}': {each.error:.1e} against a tolerance of {each.tolerance:.0e}."
        for each in check.checks
        if each.failed
    ]


def omissions_of(solution: Any, spacecraft: Spacecraft | None = None) -> list[str]:
    """What the model leaves out that matters to this path, if it is flown by its own spacecraft or by another."""
    from ocp.astro.transfers.omissions import omissions

    craft = spacecraft or (getattr(solution, "transfer", None) or solution.lowering).spacecraft
    return list(
        omissions(craft, solution.lowest_altitude_km, solution.highest_altitude_km) if solution.duration else ()
    )


def warnings_of(solution: Any, spacecraft: Spacecraft | None = None) -> list[str]:
    """What casts doubt on the model itself. A solution from an earlier version may not have it in its notes."""
    from formulations.missions.gauss.results import averaging_doubts
    from ocp.astro.gauss.solution import GaussSolution

    doubts = averaging_doubts(solution.setting, solution.trajectory) if isinstance(solution, GaussSolution) else ()
    return [*doubts, *omissions_of(solution, spacecraft)]


def comparison_blocks(check: CrossCheck) -> list[str | ReportTable]:
    outcomes = check.solutions | check.failures
    return solution_blocks({method: outcomes[method] for method in check.methods}, check.best)


def comparison_report(check: CrossCheck, title: str, inputs: list[str]) -> Report:
    results = [*comparison_blocks(check), *failure_lines(check)]
    return Report(title, check.verdict, check.agree, inputs, results, [checks_table(check)], warnings_of(check.best))


def deliver_comparison(
    options: SpacecraftOptions, problem: Transfer | Lowering, title: str, sources: Sequence[str] = (), starts: int = 1
) -> int:
    from twinshot.files.solutions import comparison_of, model_of, result_of
    from validation.missions.api import cross_check
    from validation.missions.registry import kind_of

    try:
        check = cross_check(problem, time_limit_s=options.time_limit, starts=starts)
    except SolveError as error:
        if options.json_:
            methods = {method: result_of(error, method) for method in EXACT_METHODS}
            terminal.print_json(
                model_of(problem)
                | {"agree": False, "outcome": None, "checks": [], "methods": methods}
                | result_of(error)
            )
        raise
    report = comparison_report(check, title, [*sources, *kind_of(problem).presenter.describe(problem)])
    return deliver(options, report, comparison_of(check), partial(write_solutions, check.solutions))


def write_solutions(solutions: Mapping[str, Any], folder: Path) -> dict[str, Figure]:
    """Save each solution as JSON and CSV under its key, and return their plots. An exact one must come last."""
    from twinshot.files.solutions import save_solution
    from validation.missions.registry import kind_of
    from validation.plots.overlay import page_figures

    for stem, solution in solutions.items():
        save_solution(solution, folder / f"{stem}.json")
        save_solution(solution, folder / f"{stem}.csv")
    *_, most_exact = solutions.values()
    return page_figures(list(solutions.values()), kind_of(most_exact).presenter)
