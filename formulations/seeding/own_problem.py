"""Which method runs from which seed, for a user's own problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from formulations.direct.solver import solve_direct
from formulations.indirect.pontryagin import conditions_of
from formulations.indirect.solver import NOT_CONVERGED, solve_indirect
from formulations.seeding.attempts import Attempt, T, first_success
from formulations.seeding.guesses import first_guesses
from formulations.seeding.methods import DIRECT_METHODS
from ocp.angles import unwrapped, without_angle_bounds, wrapped
from ocp.errors import InfeasibleError, InputError, UnsupportedError
from ocp.problem import Problem
from ocp.solution import Solution, Trajectory
from ocp.statement import Statement

_WORK = 120.0  # after which no further guess is tried


def solve_problem(problem: Problem, method: str, seed: Solution | None = None) -> Solution:
    stated = problem.statement()
    statement, seed = without_angle_bounds(stated), seed and unwrapped(seed)
    if seed is not None and seed.statement.model != statement.model:
        raise InputError("The seed solves other equations. Only numbers such as end values and parameters may differ.")
    if method == "indirect":
        conditions_of(statement.model)  # says at once if a feature is lacking
        advice = " A guess or a scale for the states may help."
        solution = indirect(statement, seed, partial(_direct, problem, statement), advice)
    elif seed is None:
        solution = _direct(problem, statement, method)
    else:
        solution = solve_direct(statement, method, stretched(seed.trajectory, statement.duration), seed.method)
    return wrapped(solution, stated)


def stretched(path: Trajectory, duration: float | None) -> Trajectory:
    return replace(path, time=path.time * (duration / path.duration)) if duration else path


def _direct(problem: Problem, statement: Statement, method: str) -> Solution:
    guesses = first_guesses(statement, problem.guesses, problem.duration_guess)
    attempts = ((f"from {name}", partial(solve_direct, statement, method, guess, name)) for name, guess in guesses)
    return first_success(attempts, final=(), work=_WORK)


def indirect(
    statement: Statement, seed: Solution | None, direct: Callable[[str], Solution], advice: str = ""
) -> Solution:
    """From `seed`, or else from the first direct method whose answer will do."""
    if seed is not None:
        return solve_indirect(statement, seed)
    attempts = from_direct(direct, partial(solve_indirect, statement))
    return first_success(attempts, f"{NOT_CONVERGED}{advice}", final=(InfeasibleError, UnsupportedError))


def from_direct(direct: Callable[[str], T], converge: Callable[[T], T]) -> list[Attempt[T]]:
    """Attempts at an indirect solve from each direct method's answer."""

    def attempt(method: str) -> T:
        return converge(direct(method))

    return [(f"seeding by {method}", partial(attempt, method)) for method in reversed(DIRECT_METHODS)]
