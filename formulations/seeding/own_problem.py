"""The solve of a user's own problem: which method runs, and from which seed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from formulations.attempts import Attempt, T, first_success
from formulations.direct.schemes import COLLOCATION
from formulations.direct.solver import SolveOptions, refine
from formulations.indirect.multipoint.solver import NOT_CONVERGED, solve_multipoint
from formulations.indirect.multipoint.structure import READINGS
from formulations.indirect.obstacles import obstacle_in
from formulations.methods import DIRECT_METHODS, Method
from formulations.seeding.guesses import InitialGuess, first_guesses
from formulations.seeding.own_direct import from_guess, from_guesses, from_solution
from formulations.seeding.reformulation import Parts, Reformulation, SmoothingError
from ocp.budget import current
from ocp.errors import InfeasibleError, SolveError, UnsupportedError
from ocp.language.problem import Problem
from ocp.solution import Solution, Trajectory
from ocp.statement import Statement

_COARSE, _QUICK_WORK = SolveOptions(tolerance=3e-2, settles=False), 3.0


def solve_problem(problem: Problem, method: str, seed: Solution | InitialGuess | None = None) -> Solution:
    """Solve by `method`. If the smooth reformulation of a kink proves not to be exact, solve without it."""
    reformulation = Reformulation(problem)
    if isinstance(seed, Solution):
        reformulation = reformulation.like(seed)
    try:
        return reformulation.finished(_solved(reformulation, method, seed))
    except SmoothingError:
        reformulation = replace(reformulation, smooths=False)
        seed = reformulation.guess_of(seed) if isinstance(seed, Solution) else seed
        return reformulation.finished(_solved(reformulation, method, seed))


def refine_problem(problem: Problem, solution: Solution, fineness: float) -> Solution:
    """Solve a direct answer again on a finer mesh."""
    reformulation = Reformulation(problem).like(solution)
    return reformulation.finished(refine(reformulation.parts_of(solution), fineness))


def _solved(reformulation: Reformulation, method: str, seed: Solution | InitialGuess | None) -> Parts:
    def direct(method: str) -> Parts:
        if seed is None:
            return reformulation.checked(from_guesses(reformulation, method))
        if isinstance(seed, InitialGuess):
            return reformulation.checked(from_guess(reformulation, method, seed))
        return reformulation.checked(from_solution(reformulation, method, seed))

    def converge(seeds: Parts) -> Parts:
        return _indirect([each.statement for each in seeds], seeds)

    def attempts() -> Iterator[Attempt[Parts]]:
        if seed is None:
            yield "from a coarse mesh", partial(_from_a_coarse_mesh, reformulation)
        if not isinstance(seed, Solution):
            yield from from_direct(direct, converge)
            return
        seeds, statements = (
            reformulation.parts_of(seed),
            reformulation.statements_for(reformulation.guess_of(seed).paths),
        )
        if [each.model for each in statements] == [each.statement.model for each in seeds]:
            yield f"from {seed.method}", partial(_indirect, statements, seeds)
        if not reformulation.is_solved_by(seed):
            yield from from_direct(direct, converge)

    if method != Method.INDIRECT:
        return direct(method)
    advice = " A guess or a scale for the states may help." * (seed is None)
    return first_success(attempts(), NOT_CONVERGED + advice, final=(InfeasibleError, UnsupportedError, SmoothingError))


def _from_a_coarse_mesh(reformulation: Reformulation) -> Parts:
    """The quickest attempt at an indirect solve: multiple shooting from a coarse collocation's arcs."""
    with current().capped(_QUICK_WORK):
        try:
            seeds = from_guess(reformulation, COLLOCATION.method, next(first_guesses(reformulation.hints)), aim=_COARSE)
            if not obstacle_in(seeds):
                return reformulation.checked(solve_multipoint([each.statement for each in seeds], seeds, READINGS[:1]))
        except UnsupportedError:
            pass  # a finer mesh will tell
    raise SolveError("The arcs are in doubt.")


def _indirect(statements: Sequence[Statement], seeds: Parts) -> Parts:
    """The indirect method from `seeds`: multiple shooting, and single shooting too where the problem allows it."""

    def single() -> Parts:
        from formulations.indirect.solver import solve_indirect

        try:
            return [solve_indirect(statements[0], seeds[0])]
        except UnsupportedError as error:
            raise SolveError(error.reason) from None

    def multiple() -> Parts:
        if reason := obstacle_in(seeds):
            raise UnsupportedError(reason)
        return solve_multipoint(statements, seeds)

    # Single shooting goes first if the numbers have changed, since it can continue a solution to new ones.
    # It also handles a coast along a constraint.
    attempts: list[Attempt[Parts]] = [("by multiple shooting", multiple)]
    if len(seeds) == 1 and statements[0].model.is_plain and not statements[0].model.holds_control.any():
        attempts.insert(statements[0].has_numbers_of(seeds[0].statement), ("in one shot", single))
    return first_success(attempts, NOT_CONVERGED, final=(UnsupportedError,))


def stretched(path: Trajectory, duration: float | None) -> Trajectory:
    """`path` with its times scaled to last `duration`, if that is given."""
    return replace(path, time=path.time * (duration / path.duration)) if duration else path


def indirect(statement: Statement, seed: Solution | None, direct: Callable[[str], Solution]) -> Solution:
    """Single shooting for a mission: from `seed`, or else from each direct method's answer in turn."""
    from formulations.indirect.solver import solve_indirect

    if seed is not None:
        return solve_indirect(statement, seed)
    attempts = from_direct(direct, partial(solve_indirect, statement))
    return first_success(attempts, NOT_CONVERGED, final=(InfeasibleError, UnsupportedError))


def from_direct(direct: Callable[[str], T], converge: Callable[[T], T]) -> list[Attempt[T]]:
    """Attempts at an indirect solve from each direct method's answer."""

    def attempt(method: str) -> T:
        return converge(direct(method))

    return [(f"seeding by {method}", partial(attempt, method)) for method in reversed(DIRECT_METHODS)]
