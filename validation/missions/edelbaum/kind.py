"""A transfer in Edelbaum's averaged model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from formulations.methods import METHODS
from ocp.astro.air.atmosphere import STANDARD
from ocp.astro.edelbaum import statement_of
from ocp.astro.flight_length import refuse_a_long_flight
from ocp.astro.orbits.elements import Orbit
from ocp.astro.orbits.sun_synchronous import SunSynchronousInclination, local_time_text
from ocp.astro.transfers.transfer import (
    GAP,
    CircularOrbit,
    Disposal,
    Transfer,
    TransferSolution,
    UnsolvedWayNote,
    departure_longitude_deg,
    wrap_deg,
)
from ocp.solution import Solution
from ocp.statement import Statement
from validation.missions.spacecraft_kind import (
    MISSION_FIGURES,
    SpacecraftChecker,
    SpacecraftSolver,
    restored_transfer,
    saved_fields,
    spacecraft_line,
)
from validation.problem_kind import ProblemPresenter
from validation.protocols import Headline, MissionKind, Quantity, SolverPolicy
from validation.report import ReportTable

if TYPE_CHECKING:
    from formulations.indirect.stepwise import Shot

_CHEAPEST = ("cheapest_delta_v_km_s", "cheapest_from_days")
_COSTS = {"delta_v_km_s": ("m/s", 1000, 4), "days": ("days", 1, 5)}  # unit, factor, digits
_PER = {
    "km": "km of target altitude",
    "inclination_deg": "degree of target inclination",
    "raan_deg": "degree of target node",
    "eccentricity": "0.001 of target eccentricity",
    "argp_deg": "degree of target perigee",
    "phase_deg": "degree that the target is ahead",
    "day": "day of duration",
}


def _statement(transfer: Transfer) -> Statement:
    return statement_of(transfer, transfer.raan_turns or 0)


class EdelbaumSolver(SpacecraftSolver):
    name = "transfer"
    policy = SolverPolicy(checks_indirect=False, seeds_itself=True, fallback_work=0.0)

    def methods(self, problem: Transfer) -> Sequence[str]:
        return METHODS

    def statement(self, problem: Transfer) -> Statement:
        return _statement(problem)

    def load(self) -> Callable[..., Solution]:
        from formulations.missions.edelbaum.solve import solve_transfer

        return solve_transfer

    def solve(self, problem: Transfer, *arguments: Any, **options: Any) -> Any:
        refuse_a_long_flight(problem)
        solution = super().solve(problem, *arguments, **options)
        problem.refuse_if_beyond_the_air(solution.duration)
        return solution

    def reconciled(self, indirect: TransferSolution, direct: TransferSolution) -> TransferSolution:
        notes = (note for note in indirect.notes if not isinstance(note, UnsolvedWayNote) or note in direct.notes)
        return replace(indirect, notes=tuple(notes))

    def takes_seed(self, seed: object) -> bool:
        return type(seed) is TransferSolution

    def analytic_shot(self, like: TransferSolution) -> Shot | None:
        from formulations.missions.edelbaum.indirect import analytic_shot

        return analytic_shot(like)

    def restated(self, solution: Solution, like: TransferSolution) -> Solution:
        from formulations.missions.edelbaum.analytics import analyse
        from formulations.missions.edelbaum.leg import legs_of
        from formulations.missions.edelbaum.results import transfer_solution

        transfer = replace(like.transfer, duration_days=solution.statement.duration)
        return transfer_solution(transfer, analyse(legs_of(transfer)[0]), like.raan_turns, solution)


class EdelbaumChecker(SpacecraftChecker):
    def statements_for_table(self, problem: Transfer, table: Any) -> Sequence[Statement]:
        """For the turns of the node that the table takes, unless the transfer names them."""
        from formulations.seeding.table_seed import read_table

        gaps = read_table(table, _statement(problem).model, "answer").columns.get("raan_gap_deg", [math.nan])
        turns = round((gaps[0] - problem.raan_gap_deg) / 360) if math.isfinite(gaps[0]) else 0
        return [statement_of(problem, turns if problem.raan_turns is None else problem.raan_turns)]


class EdelbaumPresenter(ProblemPresenter):
    time_unit, time_label = "days", "Time (days)"
    figures: tuple[str, ...] = MISSION_FIGURES
    headlines: tuple[Headline, ...] = (
        Headline("ΔV\nkm/s", "delta_v_km_s", ".5f"),
        Headline("Δt\ndays", "duration", ".4f"),
        Headline("Propellant\nkg", "propellant_kg", ".4f"),
        Headline("Lowest\nkm", "lowest_altitude_km", ".1f"),
        Headline("Highest\nkm", "highest_altitude_km", ".1f"),
    )
    differences: Mapping[str, str] = {"delta_v_km_s": "ΔV", "duration": "Δt"}
    caveat = (
        "Edelbaum's model leaves out eccentricity and burns on part of an orbit (add --model gauss), "
        "and the Earth's shadow (add --eclipse)."
    )

    def statements(self, problem: Transfer) -> Sequence[Statement]:
        return [_statement(problem)]

    def quantities(self, solution: TransferSolution) -> Mapping[str, Sequence[Quantity]]:
        cost = "days" if solution.transfer.duration_days is None else "km/s"
        states = (
            Quantity("altitude_km", "Altitude (km)", 1e-6, floor=solution.transfer.min_altitude_km),
            Quantity("inclination_deg", "Inclination (deg)", 1e-6),
            Quantity("raan_gap_deg", "Node gap to the target (deg)", 1e-6),
            Quantity("mass_kg", "Mass (kg)", 1e-6),
        )
        controls = (
            Quantity("beta_deg", "β, from the velocity (deg)", 1.0, needs_thrust=True),
            Quantity("theta0_deg", "θ₀, 0: inclination, 90: node (deg)", 1.0, needs_thrust=True),
            Quantity("throttle", "Throttle"),
            Quantity("switching_throttle", f"Switching function ({cost} per day)"),
            Quantity("area_m2", "Frontal area (m²)"),
            Quantity("switching_area_m2", f"Sail switching ({cost} per m² day)"),
        )
        costates = [
            Quantity(f"costate_{state.column}", f"λ {name} ({cost} per {state.column.rpartition('_')[2]})", 1e-6)
            for state, name in zip(states, ("altitude", "inclination", "node gap", "mass"), strict=True)
        ]
        return {"states": states, "controls": controls, "costates": costates}

    def title(self, solution: TransferSolution) -> str:
        transfer = solution.transfer
        first, last = ends_in_brief(transfer)
        gap = "free node" if transfer.has_free_node else f"node gap {solution.trajectory.states[0, GAP]:.2f}°"
        cost = f"{solution.delta_v_km_s:.4f} km/s in {solution.duration:.2f} days ({solution.method})"
        return f"{first} to {last}, {gap}\n{cost}"

    def describe(self, problem: Transfer) -> list[str]:
        return transfer_lines(problem)

    def remarks(self, solution: TransferSolution) -> Iterator[str | ReportTable]:
        rows, costs = [], {}
        for key, meaning in _PER.items():
            known = {cost: solution.sensitivities.get(f"{cost}_per_{key}") for cost in _COSTS}
            step = 1e-3 if key == "eccentricity" else 1.0
            if values := {_COSTS[cost]: step * value for cost, value in known.items() if value is not None}:
                costs = values
                cells = [f"{factor * value:+z.{digits}f}" for (_, factor, digits), value in values.items()]
                rows.append([meaning, *cells])
        if rows:
            yield ReportTable(["What one more would cost", *(unit for unit, _, _ in costs)], rows)
        if not solution.transfer.has_free_node:
            gap = solution.transfer.raan_gap_deg + 360 * solution.raan_turns
            yield f"It closes a node gap of {gap:.4f}° (--raan-turns {solution.raan_turns})."
        if solution.cheapest_delta_v_km_s is not None and solution.cheapest_from_days is not None:
            yield cheapest_line(solution.cheapest_delta_v_km_s, solution.cheapest_from_days)
        if solution.transfer.air != STANDARD:
            overall, worst = solution.air_fit_errors
            yield f"The solvers' smooth fit of the air is off by {overall:+.1%} on this path, at most {worst:.1%}."
        yield from filter(None, [self.caveat])


class EdelbaumSerializer:
    time_column, arc_keys = "time_days", ("start_day", "end_day")

    def wrote(self, document: Mapping[str, Any]) -> bool:
        return "transfer" in document

    def saved_problem(self, solution: Any) -> dict[str, Any]:
        return saved_fields(solution.transfer, "transfer", 1)

    def column_names(self, statement: Statement, document: Mapping[str, Any]) -> tuple[Sequence[str], Sequence[str]]:
        return statement.model.control_columns, statement.model.constraint_names

    def saved_result(self, solution: Any) -> dict[str, Any]:
        result: dict[str, Any] = {"model": str(solution.transfer.model)}
        if solution.transfer.air != STANDARD:
            errors = (100 * each for each in solution.air_fit_errors)
            result["air_fit"] = dict(zip(("error_percent", "worst_error_percent"), errors, strict=True))
        return result | {name: getattr(solution, name) for name in ("raan_turns", *_CHEAPEST, "sensitivities")}

    def restored(self, document: dict[str, Any]) -> tuple[Statement, Callable[..., Any]]:
        transfer, turns = restored_transfer(document["transfer"]), int(document["raan_turns"])
        return statement_of(transfer, turns), partial(
            TransferSolution,
            transfer=transfer,
            delta_v_km_s=float(document["delta_v_km_s"]),
            raan_turns=turns,
            sensitivities=dict(document["sensitivities"]),
            **{name: document[name] for name in _CHEAPEST},
        )


EDELBAUM_KIND = MissionKind(
    covers=lambda subject: isinstance(subject, Transfer | TransferSolution),
    solver=EdelbaumSolver(),
    checker=EdelbaumChecker(),
    presenter=EdelbaumPresenter(),
    serializer=EdelbaumSerializer(),
    stepwise=EdelbaumSolver(),
)


def cheapest_line(delta_v_km_s: float, days: float) -> str:
    return f"Cheapest possible: {delta_v_km_s:.5f} km/s in Edelbaum's model, from a duration of {days:.2f} days on."


def orbit_in_brief(orbit: CircularOrbit | Orbit | Disposal) -> str:
    if isinstance(orbit, Disposal):
        return f"a perigee of {orbit.perigee_km:g} km"
    if isinstance(orbit, Orbit):
        return f"a {orbit.semi_major_axis_km:.0f} km, e {orbit.eccentricity:.4f}, {orbit.inclination_deg:.2f}°"
    return f"{orbit.altitude_km:.0f} km, {orbit.inclination_deg:.2f}°"


def ends_in_brief(transfer: Transfer) -> tuple[str, str]:
    first, last = orbit_in_brief(transfer.departure), orbit_in_brief(transfer.target)
    if (longitude := departure_longitude_deg(transfer)) is not None:
        first = f"GEO at {_east_or_west(longitude)}"
    if transfer.longitude_deg is not None:
        last = f"GEO at {_east_or_west(transfer.longitude_deg)}"
    if transfer.local_time_h is not None:
        last += f", node at {local_time_text(transfer.local_time_h)}"
    return first, last + ", rendezvous" * transfer.rendezvous


def _east_or_west(longitude_deg: float) -> str:
    east = round(float(wrap_deg(longitude_deg)), 4)
    return f"{abs(east):.7g}° {'W' if east < 0 else 'E'}"


def _orbit_line(orbit: CircularOrbit | Orbit, with_place: bool) -> str:
    def angle(degrees: float | None) -> str:
        return "free" if degrees is None else f"{degrees:.4f}°"

    remark = " (sun-synchronous)" * isinstance(orbit.inclination_deg, SunSynchronousInclination)
    plane = f"inclination {orbit.inclination_deg:.4f}°{remark}, node {angle(orbit.raan_deg)}"
    if not isinstance(orbit, Orbit):
        return f"{orbit.altitude_km:.3f} km, {plane}" + ", at the node" * with_place
    shape = f"a {orbit.semi_major_axis_km:.3f} km, e {orbit.eccentricity:.6f}"
    place = f", true anomaly {angle(orbit.true_anomaly_deg)}" * with_place
    return f"{shape}, {plane}, perigee {angle(orbit.argp_deg)}{place}"


def _target_line(transfer: Transfer) -> str:
    if isinstance(transfer.target, Disposal):
        return f"any orbit with its perigee at {transfer.target.perigee_km:g} km"
    parts = [_orbit_line(transfer.target, transfer.rendezvous)]
    if transfer.longitude_deg is not None:
        parts = [ends_in_brief(transfer)[1]]
    if transfer.local_time_h is not None:
        parts.append(f"the node at {local_time_text(transfer.local_time_h)} mean solar time on arrival")
    if transfer.rendezvous:
        behind = transfer.standoff_km
        parts.append("rendezvous" + f", {abs(behind):g} km {'behind' if behind > 0 else 'ahead'}" * bool(behind))
    if transfer.phase_turns is not None:
        parts.append(f"phase turns {transfer.phase_turns}")
    return "; ".join(parts)


def transfer_lines(transfer: Transfer, aim: str | None = None) -> list[str]:
    if aim is None:
        aim = "least time" if transfer.duration_days is None else f"least propellant in {transfer.duration_days:g} days"
    band = "no floor" if transfer.min_altitude_km is None else f"floor at {transfer.min_altitude_km:g} km"
    band += "" if transfer.max_altitude_km is None else f"; ceiling at {transfer.max_altitude_km:g} km"
    is_dated = transfer.epoch and (transfer.eclipse or transfer.matches_phase or transfer.local_time_h is not None)
    shadow = "no thrust in shadow, " * transfer.eclipse
    leaving = f"; {shadow}leaving {transfer.epoch:%Y-%m-%d %H:%M} UTC" if is_dated else ""
    air = f"; {transfer.air.label}" * transfer.spacecraft.has_drag
    air += f" from {transfer.epoch:%Y-%m-%d}" if transfer.air.weather else ""
    is_from_geo = departure_longitude_deg(transfer) is not None
    first = ends_in_brief(transfer)[0] if is_from_geo else _orbit_line(transfer.departure, transfer.matches_phase)
    return [
        f"From  {first}",
        f"To    {_target_line(transfer)}",
        f"{spacecraft_line(transfer.spacecraft)}; {aim}; {band}",
        f"Model {transfer.model}{leaving}{air}",
    ]
