"""Which method runs from which seed, for a user's own problem."""

import time
from collections.abc import Callable
from dataclasses import replace

from formulations.direct.solver import solve_direct
from formulations.indirect.pontryagin import conditions_of
from formulations.indirect.solver import solve_indirect
from formulations.seeding.guesses import first_guesses
from formulations.seeding.methods import ARC_IMPULSE_METHODS, DIRECT_METHODS
from ocp.angles import unwrapped, without_angle_bounds, wrapped
from ocp.errors import InfeasibleError, InputError, SolveError
from ocp.problem import Problem
from ocp.solution import Solution, Trajectory
from ocp.statement import Statement

SECONDS = 120.0


def solve_problem(problem: Problem, method: str, seed: Solution | None = None) -> Solution:
    started = time.perf_counter()
    if method in ARC_IMPULSE_METHODS:
        raise InputError(
            f"{method} estimates transfers only. For a Problem use {', '.join(DIRECT_METHODS)} or indirect."
        )
    stated = problem.statement()
    statement, seed = without_angle_bounds(stated), seed and unwrapped(seed)
    if seed is not None and seed.statement.model != statement.model:
        raise InputError("The seed solves other equations. Only numbers such as end values and parameters may differ.")
    if method == "indirect":
        solution = _indirect(problem, statement, seed)
    elif seed is None:
        solution = _direct(problem, statement, method)
    else:
        solution = solve_direct(statement, method, stretched(seed.trajectory, statement.duration), seed.method)
    return replace(wrapped(solution, stated), seconds=time.perf_counter() - started)


def stretched(path: Trajectory, duration: float | None) -> Trajectory:
    return replace(path, time=path.time * (duration / path.duration)) if duration else path


def _direct(problem: Problem, statement: Statement, method: str) -> Solution:
    deadline = time.perf_counter() + SECONDS
    failures: list[SolveError] = []
    for name, guess in first_guesses(statement, problem.guesses, problem.duration_guess):
        try:
            return solve_direct(statement, method, guess, name)
        except SolveError as error:
            failures.append(error)
        if time.perf_counter() > deadline:
            break
    telling = next((error for error in failures if isinstance(error, InfeasibleError)), failures[0])
    raise type(telling)(telling.reason, [attempt for error in failures for attempt in error.attempts], telling.last)


def _indirect(problem: Problem, statement: Statement, seed: Solution | None) -> Solution:
    conditions_of(statement.model)  # says at once if a feature is lacking
    if seed is not None:
        return solve_indirect(statement, seed)
    return indirect_from_direct(
        statement, lambda method: _direct(problem, statement, method), " A guess or a scale for the states may help."
    )


def indirect_from_direct(statement: Statement, direct: Callable[[str], Solution], advice: str = "") -> Solution:
    """Seeded by the first direct method whose answer will do."""
    attempts: list[str] = []
    for method in reversed(DIRECT_METHODS):
        try:
            return solve_indirect(statement, direct(method))
        except SolveError as error:
            if type(error) is not SolveError:
                raise
            attempts += error.attempts
            last = error.last
    raise SolveError(f"The indirect method did not converge.{advice}", attempts, last)
