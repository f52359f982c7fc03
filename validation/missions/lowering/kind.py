"""A change of altitude without averaging."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ocp.astro.lowering import Lowering, LoweringEnd, LoweringSolution, statement_of
from ocp.errors import checked_number
from ocp.solution import Solution, as_kind
from ocp.statement import Statement
from validation.missions.spacecraft_kind import (
    MISSION_FIGURES,
    SpacecraftChecker,
    SpacecraftSolver,
    saved_fields,
    spacecraft_line,
    with_craft_and_earth,
)
from validation.problem_kind import ProblemPresenter
from validation.protocols import Headline, MissionKind, Quantity, SolverPolicy

_QUANTITIES = {
    "states": (
        Quantity("altitude_km", "Altitude (km)", 1e-6),
        Quantity("p_change_km", "Change of semi-latus rectum (km)"),
        Quantity("eccentricity", "Eccentricity"),
        Quantity("propellant_kg", "Propellant used (kg)"),
    ),
    "controls": (
        Quantity("pitch_deg", "Thrust angle; 0: ahead, 90: up (deg)", 1.0, needs_thrust=True),
        Quantity("throttle", "Throttle"),
        Quantity("switching_throttle", "Switching function (km/s per s)"),
    ),
    "costates": (
        Quantity("costate_p_change_km", "λ semi-latus rectum (km/s per km)"),
        Quantity("costate_f", "λ f (km/s)"),
        Quantity("costate_g", "λ g (km/s)"),
        Quantity("costate_longitude_rad", "λ longitude (km/s per rad)"),
    ),
}


def _statement(lowering: Lowering) -> Statement:
    from formulations.missions.lowering.first_guess import default_duration_s

    return statement_of(lowering, lowering.duration_s or default_duration_s(lowering))


class LoweringSolver(SpacecraftSolver):
    name = "lowering"
    policy = SolverPolicy(checks_indirect=False, restart_work=math.inf)

    def statement(self, problem: Lowering) -> Statement:
        return _statement(problem)

    def takes_seed(self, seed: object) -> bool:
        return isinstance(seed, LoweringSolution)

    def load(self) -> Callable[..., Solution]:
        from formulations.missions.lowering.solve import solve_lowering

        return solve_lowering

    def restated(self, solution: Solution, like: LoweringSolution) -> Solution:
        return as_kind(LoweringSolution, solution, lowering=replace(like.lowering, duration_s=solution.duration))


class LoweringChecker(SpacecraftChecker):
    def statements_for_table(self, problem: Lowering, table: Any) -> Sequence[Statement]:
        """For the table's own duration, unless the lowering names one."""
        from formulations.seeding.table_seed import read_table

        time = read_table(table, _statement(problem).model, "answer").time
        return [statement_of(problem, problem.duration_s or float(time[-1]))]


class LoweringPresenter(ProblemPresenter):
    time_unit, time_label = "s", "Time (s)"
    figures: tuple[str, ...] = MISSION_FIGURES
    headlines: tuple[Headline, ...] = (
        Headline("ΔV\nm/s", "delta_v_km_s", ".7f", 1000),
        Headline("Δt\ns", "duration", ".1f"),
        Headline("Propellant\ng", "propellant_kg", ".6f", 1000),
        Headline("Lowest\nkm", "lowest_altitude_km", ".4f"),
        Headline("Highest\nkm", "highest_altitude_km", ".4f"),
    )

    def statements(self, problem: Lowering) -> Sequence[Statement]:
        return [_statement(problem)]

    def quantities(self, solution: Solution) -> Mapping[str, Sequence[Quantity]]:
        return _QUANTITIES

    def title(self, solution: LoweringSolution) -> str:
        cost = f"{1000 * solution.delta_v_km_s:.6f} m/s in {solution.duration:.1f} s ({solution.method})"
        return f"{solution.lowering.from_altitude_km:.10g} km to {solution.lowering.to_altitude_km:.10g} km\n{cost}"

    def describe(self, problem: Lowering) -> list[str]:
        air = problem.atmosphere.label if problem.spacecraft.has_drag else "no drag"
        air += f"; from {problem.epoch:%Y-%m-%d}" if problem.epoch else ""
        shape = "circular" if problem.end == LoweringEnd.CIRCULAR else "on any orbit"
        return [
            f"From  {problem.from_altitude_km:.10g} km, circular, inclination {problem.inclination_deg:g}°",
            f"To    {problem.to_altitude_km:.10g} km, {shape}",
            f"{spacecraft_line(problem.spacecraft)}; least propellant; {air}",
        ]


class LoweringSerializer:
    time_column, arc_keys = "time_s", ("start_s", "end_s")

    def wrote(self, document: Mapping[str, Any]) -> bool:
        return "lowering" in document

    def saved_result(self, solution: LoweringSolution) -> dict[str, Any]:
        return {"duration_s": solution.duration_s}

    def saved_problem(self, solution: LoweringSolution) -> dict[str, Any]:
        return saved_fields(solution.lowering, "lowering", 1)

    def column_names(self, statement: Statement, document: Mapping[str, Any]) -> tuple[Sequence[str], Sequence[str]]:
        return statement.model.control_columns, statement.model.constraint_names

    def restored(self, document: dict[str, Any]) -> tuple[Statement, Callable[..., Any]]:
        lowering = Lowering(**with_craft_and_earth(document["lowering"]))
        duration = checked_number("The duration", document["duration_s"], above=0)
        return statement_of(lowering, duration), partial(LoweringSolution, lowering=lowering)


LOWERING_KIND = MissionKind(
    covers=lambda subject: isinstance(subject, Lowering | LoweringSolution),
    solver=LoweringSolver(),
    checker=LoweringChecker(),
    presenter=LoweringPresenter(),
    serializer=LoweringSerializer(),
    stepwise=LoweringSolver(),
)
