"""Transfers and their solutions as tables for a person, and as files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ocp.errors import SolveError
from twinshot.cli.terminal import show, show_table

if TYPE_CHECKING:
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


def in_brief(transfer: Transfer, varied: str) -> str:
    """One line for a plot's title, without the target's number that a sweep varies."""
    first, last = transfer.departure, transfer.target
    target = {"altitude": f"{last.altitude_km:.0f} km", "inclination": f"{last.inclination_deg:.2f}°"}
    target["raan"] = "free node" if transfer.has_free_node else f"node gap {transfer.raan_gap_deg:.2f}°"
    fixed = ", ".join(text for name, text in target.items() if name != varied)
    return f"{first.altitude_km:.0f} km, {first.inclination_deg:.2f}° to {fixed}"


def show_cheapest(delta_v_km_s: float, days: float) -> None:
    show(f"Cheapest possible: {delta_v_km_s:.5f} km/s, from a duration of {days:.2f} days on.")


def show_transfer(transfer: Transfer, aim: str | None = None) -> None:
    for name, orbit in (("From", transfer.departure), ("To", transfer.target)):
        node = "free" if orbit.raan_deg is None else f"{orbit.raan_deg:.4f}°"
        show(f"{name:<5} {orbit.altitude_km:.3f} km, inclination {orbit.inclination_deg:.4f}°, node {node}")
    craft = transfer.spacecraft
    drag = f", {craft.area_m2:g} m²" * craft.has_drag + (
        f" ({craft.sail_area_m2:g} m² with the sail)" if craft.has_sail else ""
    )
    if aim is None:
        aim = "least time" if transfer.duration_days is None else f"least propellant in {transfer.duration_days:g} days"
    floor = "no floor" if transfer.min_altitude_km is None else f"floor at {transfer.min_altitude_km:g} km"
    show(f"With  {craft.mass_kg:g} kg, {craft.thrust_n:g} N, {craft.isp_s:g} s{drag}; {aim}; {floor}\n")


def show_methods(outcomes: Mapping[str, TransferSolution | SolveError], reference: TransferSolution) -> None:
    def against(value: float, base: float) -> str:
        return f"{round(100 * (value / base - 1), 4) + 0.0:+.4f}" if base else "-"

    rows = []
    for method, each in outcomes.items():
        if isinstance(each, SolveError):
            rows.append([method, *"------", "-", each.status])
            continue
        differences = [against(each.delta_v_km_s, reference.delta_v_km_s), against(each.duration, reference.duration)]
        figures = f"{each.delta_v_km_s:.5f} {each.duration:.4f} {each.propellant_kg:.4f} {each.lowest_altitude_km:.1f}"
        rows.append(
            [
                method,
                *figures.split(),
                *(["", ""] if each is reference else differences),
                f"{each.seconds:.2f}",
                each.seed,
            ]
        )
    headings = [
        "Method",
        "ΔV\nkm/s",
        "Δt\ndays",
        "Propellant\nkg",
        "Lowest\nkm",
        "ΔV diff\n%",
        "Δt diff\n%",
        "Took\ns",
        "Seed",
    ]
    kept = [index for index in range(len(headings)) if len(rows) > 1 or index not in (5, 6)]
    show_table([headings[k] for k in kept], [[row[k] for k in kept] for row in rows], left=(0, len(kept) - 1))


def show_details(solution: TransferSolution) -> None:
    show(f"\nArcs ({solution.method})")
    for arc in solution.arcs:
        what = _THROTTLE[arc.controls["throttle"]] + _SAIL[arc.controls.get("area_m2", "lower")]
        show(f"  day {arc.start:8.3f} to {arc.end:8.3f}  {what}{', on the floor' * (arc.constraint is not None)}")
    if not solution.transfer.has_free_node:
        show(f"  closing a node gap of {solution.trajectory.states[0, 2]:.4f}° (--raan-turns {solution.raan_turns})")
    if solution.sensitivities:
        show("What one more would cost")
    for key, meaning in _PER.items():
        speed, days = (solution.sensitivities.get(f"{cost}_per_{key}") for cost in ("delta_v_km_s", "days"))
        if speed is not None:
            time = "" if days is None else f"  {round(days, 5) + 0.0:+10.5f} days"
            show(f"  {meaning:<29}{round(1000 * speed, 4) + 0.0:+11.4f} m/s{time}")
    if solution.cheapest_delta_v_km_s is not None and solution.cheapest_from_days is not None:
        show_cheapest(solution.cheapest_delta_v_km_s, solution.cheapest_from_days)


def show_notes(outcomes: Mapping[str, TransferSolution | SolveError]) -> None:
    notes = [note for each in outcomes.values() if not isinstance(each, SolveError) for note in each.notes]
    notes += [f"{method}: {each}" for method, each in outcomes.items() if isinstance(each, SolveError)]
    for note in dict.fromkeys(notes):
        show(f"Note: {note}")


def show_verdict(check: CrossCheck) -> None:
    failed = [each for each in check.checks if not each.passed]
    for each in failed:
        show(f"Failed: {each.method}, {each.name}: {each.error:.1e} against a tolerance of {each.tolerance:.0e}")
    if check.agree:
        spread = max(each.error for each in check.checks if each.name.startswith("same"))
        show(f"\nThe exact methods agree, to {spread:.0e}. All {len(check.checks)} checks pass.")
    else:
        show(f"\nThe exact methods DO NOT agree: {len(failed)} of {len(check.checks)} checks fail, or a method did.")


def write_solutions(folder: Path, solutions: Mapping[str, TransferSolution]) -> None:
    """Each as JSON and CSV under its key, and the plots of them all."""
    from twinshot.files.solutions import save_solution
    from validation.plots.comparison import page_figures
    from validation.plots.style import save_figure

    for stem, solution in solutions.items():
        save_solution(solution, folder / f"{stem}.json")
        save_solution(solution, folder / f"{stem}.csv")
    for name, figure in page_figures(list(solutions.values())).items():
        save_figure(figure, folder / f"{name}.png")
