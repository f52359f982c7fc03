"""What every kind of problem must say of itself. Solvers are imported only when they are called for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from formulations.seeding.methods import EXACT_METHODS
from ocp.analysis.scales import phase_scales
from ocp.budget import budget, preparation
from ocp.errors import SolveError, UnsupportedError
from ocp.language.problem import Problem
from ocp.solution import Solution
from ocp.statement import Statement
from validation.report import Table

if TYPE_CHECKING:
    from numpy.random import Generator

    from formulations.indirect.stepwise import Shot
    from validation.checks import Check
    from validation.plots.comparison import Panel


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

    def wrote(self, document: Mapping[str, Any]) -> bool:
        return bool(self.saved_details) and self.name in document

    def covers(self, subject: object) -> bool:
        return isinstance(subject, self.problem_type | self.solution_type)

    # Stating and solving

    def methods(self, problem: Any) -> Sequence[str]:
        return EXACT_METHODS

    def statement(self, problem: Any) -> Statement:
        return problem.statement()

    def pieces(self, problem: Any) -> Sequence[Statement]:
        """What the solvers are given."""
        from formulations.seeding.guesses import first_guesses
        from formulations.seeding.restating import Restatement

        restatement = Restatement(problem)
        return restatement.statements_for(next(first_guesses(restatement.hints)).paths)

    def conditions(self, problem: Any) -> str:
        from formulations.indirect.printing import describe_conditions

        return describe_conditions(self.pieces(problem))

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

    def takes_seed(self, seed: object) -> bool:
        return isinstance(seed, self.solution_type)

    def refined(self, problem: Any, direct: Any, fineness: float) -> Any:
        """A direct answer again, on a finer mesh."""
        from formulations.seeding.own_problem import refine_problem

        return refine_problem(problem, direct, fineness)

    def shaken(self, problem: Any, like: Any, random: Generator) -> Any:
        """A seed close to `like`, from which a direct method rolls off a saddle."""
        from formulations.seeding.guesses import shaken
        from formulations.seeding.restating import Restatement

        restatement = Restatement(problem)
        sketch = restatement.sketch_of(like)
        paths = [shaken(*each, random, 0.1) for each in zip(restatement.hints.statements, sketch.paths, strict=True)]
        return sketch._replace(name=like.seed, paths=paths)

    def random_start(self, problem: Any, like: Any, random: Generator) -> Any:
        """A seed that may lead to another optimum than `like`, which is None if there is none yet."""
        from formulations.seeding.guesses import random_guess
        from formulations.seeding.restating import Restatement

        return random_guess(Restatement(problem).hints, random)

    def from_table(self, problem: Any, table: Any) -> tuple[Any, Callable[[Any], Any]]:
        """Another tool's answer as a seed, and what adds to a solution how far off that was."""
        from formulations.seeding.restating import Restatement
        from formulations.seeding.table_seed import read_table, sketch_from, with_seed_error

        hints = Restatement(problem).hints
        sketch = sketch_from(given := read_table(table, hints.model), hints)
        return sketch, partial(with_seed_error, table=given, statements=hints.statements, paths=sketch.paths)

    def statements_for_table(self, problem: Any, table: Any) -> Sequence[Statement]:
        """The phases that another tool's answer is held to."""
        from ocp.language.assembly import statements_of

        return statements_of(problem)

    def why_unverified(self, solution: Any) -> SolveError | None:
        """What in the problem itself keeps an answer from passing its checks."""
        from formulations.indirect.obstacles import obstacle_in
        from ocp.symbolic.jumps import refusal, roughness

        if names := [name for part in solution.parts for name in roughness(part.statement.model, False)]:
            return refusal(names)
        reason = obstacle_in(solution.parts) if solution.method == "indirect" else None
        return UnsupportedError(reason) if reason else None

    def second_start_work(self, first: float) -> float:
        """What one direct method may spend on a start of its own, when the other has an answer that took `first`."""
        return min(1.0 + first, 2.5)

    def reassured(self, indirect: Any, direct: Any) -> Any:
        """The indirect answer, without the doubts that a direct search has laid to rest."""
        return indirect

    fallback_work = math.inf  # for direct seeds of its own, in a cross-check that is about to find such answers anyway
    restart_work = 5.0  # for a direct method that starts from the other's answer, beside what that took
    matching_work = 3.0  # for refining a direct answer that passes its own checks, but is off from the reference
    checks_indirect = True  # whether every indirect solve does so, and not only `auto` and the cross-check
    seeds_itself = False  # whether the indirect method can start without a direct answer
    analytic_shot: Callable[[Any], Shot] | None = None  # for the stepwise solve, with a solution for the scales

    def shot(self, seed: Solution) -> Shot:
        from formulations.indirect.stepwise import Shot

        return Shot.from_solution(seed)

    def restated(self, solution: Solution, like: Any) -> Solution:
        """The engine's `solution` as one of this kind, for the problem that `like` solves."""
        return solution

    # Checks

    agreement = 1e-4  # between the methods' costs, and between their durations
    beaten_by = 1e-4  # a method that is dearer than another by this share starts again from it

    def cost(self, solution: Any) -> tuple[str, str, float]:
        """Its name, its attribute, and the least size against which a difference is measured."""
        parts = solution.parts
        return (
            "cost",
            "objective",
            1e-2 * phase_scales([p.statement for p in parts], [p.trajectory for p in parts])[0].cost,
        )

    def checks(self, solution: Any) -> list[Check]:
        from validation.checks.optimum import optimum_checks

        return optimum_checks(solution)

    def costate_check(self, direct: Any, indirect: Any) -> Check:
        from validation.checks import check_costates

        return check_costates(direct, indirect)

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
        names = [name for name in solution.columns() if name not in ("time", "phase", "hamiltonian")]
        shown = [name for name in names if not name.startswith("multiplier_")]
        return {"all": [Quantity(name, name, 1e-6 if name.startswith("costate_") else 1e-9) for name in shown]}

    def panels(self, solution: Any) -> Mapping[str, list[Panel]]:
        """Groups of plots that are not histories."""
        return {}

    def title(self, solution: Any) -> str:
        return f"Objective {solution.objective:.8g}, duration {solution.duration:.6g} ({solution.method})"

    def described(self, problem: Any) -> list[str]:
        return []

    caveat = ""  # what the model leaves out

    def remarks(self, solution: Any) -> Iterable[str | Table]:
        """What a report adds under the arcs."""
        return ()

    # Saving

    saved_format = 1  # the oldest that can hold it
    saved_details: tuple[str, ...] = ()

    def saved_result(self, solution: Any) -> dict[str, Any]:
        return {name: getattr(solution, name) for name in self.saved_details}

    def saved_problem(self, solution: Any) -> dict[str, Any]:
        """What a file holds beside the result and the table."""
        raise NotImplementedError

    def control_columns(self, statement: Statement) -> Sequence[str]:
        return statement.model.control_columns

    def constraint_names(self, statement: Statement) -> Sequence[str]:
        return statement.model.constraint_names

    def restored(self, document: dict[str, Any]) -> tuple[Statement, dict[str, Any]]:
        """From a saved solution: its statement, and the fields that this kind adds to a `Solution`."""
        raise NotImplementedError
