"""A change of altitude without averaging."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ocp.astro.lowering import Lowering, LoweringSolution, statement_of
from ocp.errors import checked_number
from ocp.solution import Solution, as_kind
from ocp.statement import Statement
from validation.kinds.kind import Headline, Quantity
from validation.missions.spacecraft_kind import Mission, spacecraft_line, with_craft_and_earth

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


class LoweringKind(Mission):
    name = "lowering"
    problem_type, solution_type = Lowering, LoweringSolution
    restart_work = math.inf
    time_unit = "s"
    headlines = (
        Headline("ΔV\nm/s", "delta_v_km_s", ".7f", 1000),
        Headline("Δt\ns", "duration", ".1f"),
        Headline("Propellant\ng", "propellant_kg", ".6f", 1000),
        Headline("Lowest\nkm", "lowest_altitude_km", ".4f"),
        Headline("Highest\nkm", "highest_altitude_km", ".4f"),
    )
    saved_details = ("duration_s",)

    def statement(self, problem: Lowering) -> Statement:
        from formulations.missions.lowering.first_guess import sensible_duration_s

        return statement_of(problem, problem.duration_s or sensible_duration_s(problem))

    def statements_for_table(self, problem: Lowering, table: Any) -> Sequence[Statement]:
        """For the table's own duration, unless the lowering names one."""
        from formulations.seeding.table_seed import read_table

        time = read_table(table, self.statement(problem).model, "answer").time
        return [statement_of(problem, problem.duration_s or float(time[-1]))]

    def solver(self) -> Callable[..., Solution]:
        from formulations.missions.lowering.solve import solve_lowering

        return solve_lowering

    def restated(self, solution: Solution, like: LoweringSolution) -> Solution:
        return as_kind(LoweringSolution, solution, lowering=replace(like.lowering, duration_s=solution.duration))

    def quantities(self, solution: Solution) -> Mapping[str, Sequence[Quantity]]:
        return _QUANTITIES

    def title(self, solution: LoweringSolution) -> str:
        cost = f"{1000 * solution.delta_v_km_s:.6f} m/s in {solution.duration:.1f} s ({solution.method})"
        return f"{solution.lowering.from_altitude_km:.10g} km to {solution.lowering.to_altitude_km:.10g} km\n{cost}"

    def described(self, problem: Lowering) -> list[str]:
        air = problem.atmosphere.label if problem.spacecraft.has_drag else "no drag"
        air += f"; from {problem.epoch:%Y-%m-%d}" if problem.epoch else ""
        return [
            f"From  {problem.from_altitude_km:.10g} km, circular, inclination {problem.inclination_deg:g}°",
            f"To    {problem.to_altitude_km:.10g} km, {'circular' if problem.end == 'circular' else 'on any orbit'}",
            f"{spacecraft_line(problem.spacecraft)}; least propellant; {air}",
        ]

    def restored(self, document: dict[str, Any]) -> tuple[Statement, dict[str, Any]]:
        lowering = Lowering(**with_craft_and_earth(document["lowering"]))
        duration = checked_number("The duration", document["duration_s"], above=0)
        return statement_of(lowering, duration), {"lowering": lowering}
