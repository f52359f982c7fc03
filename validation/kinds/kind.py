"""What every kind of problem must say of itself. Solvers are imported only when they are called for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from formulations.seeding.methods import EXACT_METHODS
from ocp.astro.earth import Earth
from ocp.astro.spacecraft import Spacecraft
from ocp.budget import budget, preparation
from ocp.problem import Problem
from ocp.solution import Solution
from ocp.statement import Statement
from validation.report import Table

if TYPE_CHECKING:
    from formulations.indirect.stepwise import Shot


class Quantity(NamedTuple):
    """A history to plot."""

    column: str
    label: str
    least_range: float = 1e-9  # either side of its middle, so that round-off does not fill the panel
    needs_thrust: bool = False  # an idle engine points nowhere
    floor: float | None = None


class Headline(NamedTuple):
    """A column in the table of methods."""

    heading: str
    attribute: str
    form: str
    factor: float = 1.0


class Kind:
    """As it stands, a user's own `Problem`. A mission overrides what it does otherwise."""

    name = "problem"  # also the key under which a saved solution keeps it
    problem_type: ClassVar[type] = Problem
    solution_type: ClassVar[type[Solution]] = Solution

    def covers(self, subject: object) -> bool:
        return isinstance(subject, self.problem_type | self.solution_type)

    # Stating and solving

    def methods(self, problem: Any) -> Sequence[str]:
        return EXACT_METHODS

    def statement(self, problem: Any) -> Statement:
        return problem.statement()

    def solver(self) -> Callable[..., Solution]:
        """A function of the problem, the method and the seed."""
        from formulations.seeding.own_problem import solve_problem

        return solve_problem

    def solve(self, problem: Any, method: str, seed: Any, **options: Any) -> Any:
        with preparation():
            solver = self.solver()
        with budget() as spent:
            started = spent.seconds
            solution = solver(problem, method, seed, **options)
            return replace(solution, seconds=spent.seconds - started)

    seeds_itself = False  # whether the indirect method can start without a direct answer
    analytic_shot: Callable[[Any], Shot] | None = None  # for the stepwise solve, with a solution for the scales

    def restated(self, solution: Solution, like: Any) -> Solution:
        """The engine's `solution` as one of this kind, for the problem that `like` solves."""
        return solution

    # Labels

    time_unit = ""
    figures: tuple[str, ...] = ("objective", "duration")
    headlines: tuple[Headline, ...] = ()
    plots_differences = False

    @property
    def time_label(self) -> str:
        return f"Time ({self.time_unit})" if self.time_unit else "Time"

    def quantities(self, solution: Any) -> Mapping[str, Sequence[Quantity]]:
        """The histories worth plotting, in groups."""
        names = [name for name in solution.columns() if name not in ("time", "hamiltonian")]
        shown = [name for name in names if not name.startswith("multiplier_")]
        return {"all": [Quantity(name, name, 1e-6 if name.startswith("costate_") else 1e-9) for name in shown]}

    def title(self, solution: Any) -> str:
        return f"Objective {solution.objective:.8g}, duration {solution.duration:.6g} ({solution.method})"

    def described(self, problem: Any) -> list[str]:
        return []

    def remarks(self, solution: Any) -> Iterable[str | Table]:
        """What a report adds under the arcs."""
        return ()

    # Saving

    saved_details: tuple[str, ...] = ()

    def restored(self, document: dict[str, Any]) -> tuple[Statement, dict[str, Any]]:
        """From a saved solution: its statement, and the fields that this kind adds to a `Solution`."""
        raise NotImplementedError


MISSION_FIGURES = ("delta_v_km_s", "duration_days", "propellant_kg", "lowest_altitude_km")


def spacecraft_line(craft: Spacecraft) -> str:
    drag = f", {craft.area_m2:g} m²" * craft.has_drag
    drag += f" ({craft.sail_area_m2:g} m² with the sail)" if craft.has_sail else ""
    return f"With  {craft.mass_kg:g} kg, {craft.thrust_n:g} N, {craft.isp_s:g} s{drag}"


def with_craft_and_earth(fields: dict[str, Any]) -> dict[str, Any]:
    craft = fields["spacecraft"]
    spacecraft = Spacecraft(**craft | {"isp_s": math.inf if craft["isp_s"] is None else craft["isp_s"]})
    return fields | {"spacecraft": spacecraft, "earth": Earth(**fields["earth"])}
