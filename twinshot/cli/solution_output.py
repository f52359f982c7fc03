"""Transfers, lowerings and their solutions as text and tables for a person, and as files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.errors import SolveError
from twinshot.cli import terminal
from twinshot.cli.delivery import deliver
from twinshot.cli.options import Options
from validation.report import Report, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocp.astro.lowering import Lowering
    from ocp.astro.spacecraft import Spacecraft
    from ocp.astro.transfer import Transfer, TransferSolution
    from validation.cross_check import CrossCheck

_THROTTLE = {"lower": "coast", "upper": "thrust", "interior": "part thrust"}
_SAIL = {"lower": "", "upper": ", sail open", "interior": ", sail part open"}
_PER = {
    "km": "km of target altitude",
    "inclination_deg": "degree of target inclination",
    "raan_deg": "degree of target node",
    "day": "day of duration",
}
# heading: attribute, factor, format
_TRANSFER_FIGURES = {
    "ΔV\nkm/s": ("delta_v_km_s", 1, ".5f"),
    "Δt\ndays": ("duration", 1, ".4f"),
    "Propellant\nkg": ("propellant_kg", 1, ".4f"),
    "Lowest\nkm": ("lowest_altitude_km", 1, ".1f"),
}
_LOWERING_FIGURES = {
    "ΔV\nm/s": ("delta_v_km_s", 1000, ".7f"),
    "Δt\ns": ("duration", 1, ".1f"),
    "Propellant\ng": ("propellant_kg", 1000, ".6f"),
    "Lowest\nkm": ("lowest_altitude_km", 1, ".4f"),
}


def cheapest_line(delta_v_km_s: float, days: float) -> str:
    return f"Cheapest possible: {delta_v_km_s:.5f} km/s, from a duration of {days:.2f} days on."


def spacecraft_line(craft: Spacecraft) -> str:
    drag = f", {craft.area_m2:g} m²" * craft.has_drag
    drag += f" ({craft.sail_area_m2:g} m² with the sail)" if craft.has_sail else ""
    return f"With  {craft.mass_kg:g} kg, {craft.thrust_n:g} N, {craft.isp_s:g} s{drag}"


def transfer_lines(transfer: Transfer, aim: str | None = None) -> list[str]:
    lines = []
    for name, orbit in (("From", transfer.departure), ("To", transfer.target)):
        node = "free" if orbit.raan_deg is None else f"{orbit.raan_deg:.4f}°"
        lines.append(f"{name:<5} {orbit.altitude_km:.3f} km, inclination {orbit.inclination_deg:.4f}°, node {node}")
    if aim is None:
        aim = "least time" if transfer.duration_days is None else f"least propellant in {transfer.duration_days:g} days"
    floor = "no floor" if transfer.min_altitude_km is None else f"floor at {transfer.min_altitude_km:g} km"
    return [*lines, f"{spacecraft_line(transfer.spacecraft)}; {aim}; {floor}"]


def lowering_lines(lowering: Lowering) -> list[str]:
    air = f"{lowering.atmosphere.name} atmosphere" if lowering.spacecraft.has_drag else "no drag"
    return [
        f"From  {lowering.from_altitude_km:.10g} km, circular, inclination {lowering.inclination_deg:g}°",
        f"To    {lowering.to_altitude_km:.10g} km, {'circular' if lowering.end == 'circular' else 'on any orbit'}",
        f"{spacecraft_line(lowering.spacecraft)}; least propellant; {air}",
    ]


def solution_blocks(outcomes: Mapping[str, Any], reference: Any) -> list[str | Table]:
    """Each method's figures, then the arcs and sensitivities of `reference`, then all notes and failures."""
    is_transfer = hasattr(reference, "transfer")
    notes = [note for each in outcomes.values() if not isinstance(each, SolveError) for note in each.notes]
    notes += [f"{method}: {each}" for method, each in outcomes.items() if isinstance(each, SolveError)]
    return [
        _methods_table(outcomes, reference, _TRANSFER_FIGURES if is_transfer else _LOWERING_FIGURES),
        _arcs_table(reference, "day" if is_transfer else "s"),
        *(_transfer_details(reference) if is_transfer else ()),
        *(f"Note: {note}" for note in dict.fromkeys(notes)),
    ]


def _methods_table(outcomes: Mapping[str, Any], reference: Any, figures: dict[str, tuple[str, int, str]]) -> Table:
    def against(solution: Any, name: str) -> str:
        base = getattr(reference, name)
        if solution is reference or not base:
            return ""
        return f"{round(100 * (getattr(solution, name) / base - 1), 4) + 0.0:+.4f}"

    differences = {"ΔV diff\n%": "delta_v_km_s", "Δt diff\n%": "duration"} if len(outcomes) > 1 else {}
    headings = ["Method", *figures, *differences, "Took\ns", "Seed"]
    rows = [
        [method, *"-" * (len(headings) - 2), each.status]
        if isinstance(each, SolveError)
        else [
            method,
            *(format(getattr(each, name) * factor, form) for name, factor, form in figures.values()),
            *(against(each, name) for name in differences.values()),
            f"{each.seconds:.2f}",
            each.seed,
        ]
        for method, each in outcomes.items()
    ]
    return Table(headings, rows, left=(0, len(headings) - 1))


def _arcs_table(solution: Any, unit: str) -> Table:
    rows = [
        [
            _THROTTLE[arc.controls["throttle"]]
            + _SAIL[arc.controls.get("area_m2", "lower")]
            + ", on the floor" * (arc.constraint is not None),
            f"{arc.start:.3f}",
            f"{arc.end:.3f}",
        ]
        for arc in solution.arcs
    ]
    return Table([f"Arcs ({solution.method})", f"From, {unit}", f"To, {unit}"], rows)


def _transfer_details(solution: TransferSolution) -> Iterator[str | Table]:
    rows = []
    for key, meaning in _PER.items():
        speed, days = (solution.sensitivities.get(f"{cost}_per_{key}") for cost in ("delta_v_km_s", "days"))
        if speed is not None:
            time = [] if days is None else [f"{round(days, 5) + 0.0:+.5f}"]
            rows.append([meaning, f"{round(1000 * speed, 4) + 0.0:+.4f}", *time])
    if rows:
        yield Table(["What one more would cost", "m/s", "days"][: len(rows[0])], rows)
    if not solution.transfer.has_free_node:
        yield f"It closes a node gap of {solution.trajectory.states[0, 2]:.4f}° (--raan-turns {solution.raan_turns})."
    if solution.cheapest_delta_v_km_s is not None and solution.cheapest_from_days is not None:
        yield cheapest_line(solution.cheapest_delta_v_km_s, solution.cheapest_from_days)


def checks_table(check: CrossCheck, title: str = "") -> Table:
    rows = [
        [each.method, each.name, f"{each.error:.1e}", f"{each.tolerance:.0e}", "pass" if each.passed else "FAIL"]
        for each in check.checks
    ]
    return Table(["Method", "Check", "Error", "Tolerance", "Status"], rows, (0, 1, 4), title)


def failure_lines(check: CrossCheck) -> list[str]:
    """Why the exact methods do not agree."""
    from formulations.seeding.methods import EXACT_METHODS

    return [f"{method} gave no answer." for method in EXACT_METHODS if method in check.failures] + [
        f"{each.method} fails the check '{each.name}': {each.error:.1e} against a tolerance of {each.tolerance:.0e}."
        for each in check.checks
        if not each.passed
    ]


def comparison_report(check: CrossCheck, title: str, inputs: list[str]) -> Report:
    outcomes = {method: (check.solutions | check.failures)[method] for method in check.methods}
    results = [*solution_blocks(outcomes, check.best), *failure_lines(check)]
    return Report(title, check.verdict, check.agree, inputs, results, [checks_table(check)])


def deliver_comparison(options: Options, problem: Transfer | Lowering, title: str, inputs: list[str]) -> int:
    from formulations.seeding.methods import EXACT_METHODS
    from twinshot.files.solutions import comparison_of, result_of
    from validation.cross_check import cross_check

    try:
        check = cross_check(problem)
    except SolveError as error:
        if options.json_:
            methods = {method: result_of(error, method) for method in EXACT_METHODS}
            terminal.print_json({"agree": False, "checks": [], "methods": methods} | result_of(error))
        raise
    report = comparison_report(check, title, inputs)
    return deliver(options, report, comparison_of(check), partial(write_solutions, check.solutions))


def write_solutions(solutions: Mapping[str, Any], folder: Path) -> dict[str, Figure]:
    """Each as JSON and CSV under its key. Returns the plots of them all."""
    from twinshot.files.solutions import save_solution
    from validation.plots.comparison import page_figures

    for stem, solution in solutions.items():
        save_solution(solution, folder / f"{stem}.json")
        save_solution(solution, folder / f"{stem}.csv")
    return page_figures(list(solutions.values()))
