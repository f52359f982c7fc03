"""One problem by one method, or by the first whose answer passes the checks."""

from dataclasses import replace
from functools import partial
from typing import TypeAlias, overload

from formulations.seeding.attempts import first_success
from formulations.seeding.methods import ALL_METHODS, EXACT_METHODS
from ocp.astro.lowering import Lowering, LoweringSolution
from ocp.astro.transfer import Transfer, TransferSolution
from ocp.budget import budget
from ocp.errors import InputError, SolveError, unknown_name
from ocp.problem import Problem
from ocp.solution import Solution
from validation.checks import check_solution
from validation.kinds import kind_of

Solvable: TypeAlias = Problem | Transfer | Lowering


@overload
def solve(
    problem: Transfer, method: str = ..., seed: Solution | None = ..., *, time_limit_s: float | None = ...
) -> TransferSolution: ...
@overload
def solve(
    problem: Lowering, method: str = ..., seed: Solution | None = ..., *, time_limit_s: float | None = ...
) -> LoweringSolution: ...
@overload
def solve(
    problem: Problem, method: str = ..., seed: Solution | None = ..., *, time_limit_s: float | None = ...
) -> Solution: ...
def solve(
    problem: Solvable, method: str = "auto", seed: Solution | None = None, *, time_limit_s: float | None = None
) -> Solution:
    """Solve by one method: arc-impulse, arc-impulse-mass, direct-shooting, direct-collocation or indirect.

    Between near-circular orbits in the gauss model, edelbaum is a method too: that model's answer, as an estimate.

    `auto` takes the fastest route whose answer passes the checks, and the answer names the method that gave it.
    `seed` is an earlier solution to start from. Raises SolveError, which lists what was tried, if there is no answer.
    """
    if method not in ("auto", *ALL_METHODS):
        raise unknown_name("method", method, ("auto", *ALL_METHODS))
    kind = kind_of(problem, is_problem=True)
    if seed is not None and not kind.takes_seed(seed):
        raise InputError(
            f"The seed must be the solution of a {type(problem).__name__}, in this model or a simpler; got {seed!r}."
        )
    if method not in ("auto", *kind.methods(problem)):
        raise InputError(f"{method} cannot solve this {kind.name}. Use {', '.join(kind.methods(problem))} or auto.")

    def passing(method: str) -> Solution:
        solution = kind.solve(problem, method, seed)
        if failed := ", ".join(check.name for check in check_solution(solution) if not check.passed):
            raise SolveError(
                "", [f"{method} from {solution.seed}: converged, but failed the checks: {failed}"], solution
            )
        return solution

    with budget(time_limit_s) as spent:
        started = spent.seconds
        if method == "auto":
            attempts = [(each, partial(passing, each)) for each in reversed(EXACT_METHODS)]
            solution = first_success(attempts, "No method gave an answer that passes the checks.")
        else:
            solution = first_success([(method, partial(kind.solve, problem, method, seed))], final=(SolveError,))
        return replace(solution, seconds=spent.seconds - started)
