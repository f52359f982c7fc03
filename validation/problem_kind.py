"""How a user's own `Problem` is solved, checked and shown. Solvers are imported only when they are needed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.random import Generator

from formulations.methods import EXACT_METHODS, Method
from ocp.analysis.jumps import refusal, roughness
from ocp.analysis.scales import phase_scales
from ocp.budget import budget, preparation
from ocp.errors import SolveError, UnsupportedError
from ocp.language.assembly import statements_of
from ocp.language.problem import Problem
from ocp.solution import Solution
from ocp.statement import Statement
from validation.checks.check import Check, check_agreement
from validation.protocols import Headline, Kind, Panel, Quantity, SolverPolicy
from validation.report import ReportTable

_MOST_PANELS = 4  # for one vector


class ProblemSolver:
    name = "problem"
    policy = SolverPolicy()

    def methods(self, problem: Any) -> Sequence[str]:
        return EXACT_METHODS

    def load(self) -> Callable[..., Solution]:
        """Import the function of the problem, the method and the seed that does the solving."""
        from formulations.seeding.own_problem import solve_problem

        return solve_problem

    def solve(self, problem: Any, method: str, seed: Any, **options: Any) -> Any:
        with preparation():
            solver = self.load()
        with budget() as spent:
            started = spent.seconds
            solution = solver(problem, method, seed, **options)
            return replace(solution, seconds=spent.seconds - started)

    def refined(self, problem: Any, direct: Any, fineness: float) -> Any:
        from formulations.seeding.own_problem import refine_problem

        return refine_problem(problem, direct, fineness)

    def takes_seed(self, seed: object) -> bool:
        return isinstance(seed, Solution)

    def seed_from_table(self, problem: Any, table: Any) -> tuple[Any, Callable[[Any], Any]]:
        from formulations.seeding.reformulation import Reformulation
        from formulations.seeding.table_seed import guess_from_table, read_table, with_seed_error

        hints = Reformulation(problem).hints
        sketch = guess_from_table(given := read_table(table, hints.model), hints)
        return sketch, partial(with_seed_error, table=given, statements=hints.statements, paths=sketch.paths)

    def perturbed(self, problem: Any, like: Any, random: Generator) -> Any:
        from formulations.seeding.guesses import perturbed
        from formulations.seeding.reformulation import Reformulation

        reformulation = Reformulation(problem)
        sketch = reformulation.guess_of(like)
        paths = [
            perturbed(*each, random, 0.1) for each in zip(reformulation.hints.statements, sketch.paths, strict=True)
        ]
        return sketch._replace(name=like.seed, paths=paths)

    def random_start(self, problem: Any, like: Any, random: Generator) -> Any:
        from formulations.seeding.guesses import random_guess
        from formulations.seeding.reformulation import Reformulation

        return random_guess(Reformulation(problem).hints, random)

    def second_start_work(self, first: float) -> float:
        return min(1.0 + first, 2.5)

    def failure_cause(self, solution: Any) -> SolveError | None:
        from formulations.indirect.obstacles import obstacle_in

        if names := [name for part in solution.parts for name in roughness(part.statement.model, False)]:
            return refusal(names)
        reason = obstacle_in(solution.parts) if solution.method == Method.INDIRECT else None
        return UnsupportedError(reason) if reason else None

    def reconciled(self, indirect: Any, direct: Any) -> Any:
        return indirect


class ProblemChecker:
    agreement_tolerance = 1e-4  # between the methods' costs, and between their durations
    cost_tolerance = 1e-4

    def checks(self, solution: Any) -> list[Check]:
        from validation.checks.optimum import optimum_checks

        return optimum_checks(solution)

    def agreement_checks(self, solution: Any, reference: Any) -> list[Check]:
        cost = "cost", "objective", self.objective_scale(reference)
        return check_agreement(solution, reference, cost, self.agreement_tolerance)

    def costate_check(self, direct: Any, indirect: Any) -> Check:
        from validation.checks.agreement import check_costates

        return check_costates(direct, indirect)

    def objective_scale(self, solution: Any) -> float:
        parts = solution.parts
        return 1e-2 * phase_scales([part.statement for part in parts], [part.trajectory for part in parts])[0].cost

    def statements_for_table(self, problem: Any, table: Any) -> Sequence[Statement]:
        return statements_of(problem)


class ProblemPresenter:
    time_unit, time_label, caveat = "", "Time", ""
    figures: tuple[str, ...] = ("objective", "duration")
    headlines: tuple[Headline, ...] = ()
    differences: Mapping[str, str] = {}

    def describe(self, problem: Any) -> list[str]:
        return []

    def statements(self, problem: Any) -> Sequence[Statement]:
        """The phases as the solvers are given them."""
        from formulations.seeding.guesses import first_guesses
        from formulations.seeding.reformulation import Reformulation

        reformulation = Reformulation(problem)
        return reformulation.statements_for(next(first_guesses(reformulation.hints)).paths)

    def conditions(self, problem: Any) -> str:
        from formulations.indirect.printing import describe_conditions

        return describe_conditions(self.statements(problem))

    def title(self, solution: Any) -> str:
        return f"Objective {solution.objective:.8g}, duration {solution.duration:.6g} ({solution.method})"

    def quantities(self, solution: Any) -> Mapping[str, Sequence[Quantity]]:
        names = [name for name in solution.columns() if name not in ("time", "phase", "hamiltonian")]
        shown = [name for name in names if not name.startswith("multiplier_")]
        found = {name: Quantity(name, name, 1e-6 if name.startswith("costate_") else 1e-9) for name in shown}
        for vector, prefix in itertools.product(solution.statement.vectors, ("", "costate_", "switching_")):
            if len(own := tuple(prefix + name for name in vector if prefix + name in found)) > _MOST_PANELS:
                found[own[0]] = found[own[0]]._replace(label=f"{own[0]} (dark) to {own[-1]}", components=own)
                found = {name: each for name, each in found.items() if name not in own[1:]}
        return {"all": list(found.values())}

    def panels(self, solution: Any) -> Mapping[str, list[Panel]]:
        return {}

    def remarks(self, solution: Any) -> Iterable[str | ReportTable]:
        return ()


PROBLEM = Kind(lambda each: isinstance(each, Problem | Solution), ProblemSolver(), ProblemChecker(), ProblemPresenter())
