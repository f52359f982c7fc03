"""The public functions. Each looks up its problem's kind, and hands the general code the protocols that it needs."""

from collections.abc import Iterable
from typing import Any, TypeAlias, overload

from ocp.astro.lowering import Lowering, LoweringSolution
from ocp.astro.transfers.transfer import Transfer, TransferSolution
from ocp.language.problem import Problem
from ocp.solution import Solution
from validation.checks import Check
from validation.cross_check import CrossCheck, run_cross_check
from validation.method_selection import refuse_a_misspelt_method, run_solve
from validation.missions.registry import kind_of
from validation.protocols import Task

Solvable: TypeAlias = Problem | Transfer | Lowering
Methods: TypeAlias = Iterable[str] | None
Seed: TypeAlias = Any  # a Solution, a pandas table or None


@overload
def solve(
    problem: Transfer, method: str = ..., seed: Seed = ..., *, time_limit_s: float | None = ..., starts: int = ...
) -> TransferSolution: ...
@overload
def solve(
    problem: Lowering, method: str = ..., seed: Seed = ..., *, time_limit_s: float | None = ..., starts: int = ...
) -> LoweringSolution: ...
@overload
def solve(
    problem: Problem, method: str = ..., seed: Seed = ..., *, time_limit_s: float | None = ..., starts: int = ...
) -> Solution: ...
def solve(
    problem: Solvable, method: str = "auto", seed: Seed = None, *, time_limit_s: float | None = None, starts: int = 1
) -> Solution:
    """Solve a problem by one method.

    Parameters
    ----------
    problem
        A `Problem`, a `Transfer` or a `Lowering`.
    method
        One of the exact methods, "indirect", "direct-collocation" and "direct-shooting"; or "auto", which tries them
        in that order and takes the first whose solution passes the checks. A `Transfer` also has the estimates
        "arc-impulse" and "arc-impulse-mass". In the gauss model those need near-circular orbits, and so does a third
        estimate, "edelbaum", which is the exact solution in that model.
    seed
        The first guess: an earlier solution, or a pandas table of `time` and any of the states and controls.
    time_limit_s
        The most time that the call may take, in seconds. By default there is no limit.
    starts
        How many first guesses to try; the best result is kept. They are the same on every run. With 1, a `Problem`
        that has no guess or seed gets as many as seem to pay. An estimate takes one start only.

    Returns
    -------
    A `TransferSolution` for a `Transfer`, and a `LoweringSolution` for a `Lowering`. Its `method` says which
    method gave it. If you name a method, and its solution fails a check, the `status` is "unverified" and the
    `notes` name the check. The indirect solution of a `Transfer` or a `Lowering` is checked only under "auto".

    Raises
    ------
    InputError
        If the method does not apply to the problem, or if `seed` or `starts` cannot be used.
    InfeasibleError
        If the problem has no solution as it is stated.
    SolveError
        If no solution is found, or if the time runs out. The error lists what was tried.
    """
    refuse_a_misspelt_method(method, "auto")
    kind = kind_of(problem, is_problem=True)
    return run_solve(Task(problem, kind.solver, kind.checker), method, seed, time_limit_s, starts)


@overload
def cross_check(
    problem: Transfer, methods: Methods = ..., *, time_limit_s: float | None = ..., starts: int = ..., seed: Seed = ...
) -> CrossCheck[Transfer, TransferSolution]: ...
@overload
def cross_check(
    problem: Lowering, methods: Methods = ..., *, time_limit_s: float | None = ..., starts: int = ..., seed: Seed = ...
) -> CrossCheck[Lowering, LoweringSolution]: ...
@overload
def cross_check(
    problem: Problem, methods: Methods = ..., *, time_limit_s: float | None = ..., starts: int = ..., seed: Seed = ...
) -> CrossCheck[Problem, Solution]: ...
def cross_check(
    problem: Solvable, methods: Methods = None, *, time_limit_s: float | None = None, starts: int = 1, seed: Seed = None
) -> CrossCheck[Any, Any]:
    """Solve a problem by several methods, and check the exact solutions against each other.

    The direct methods never start from the indirect solution, so they are an independent test of it.

    Parameters
    ----------
    problem
        A `Problem`, a `Transfer` or a `Lowering`.
    methods
        The methods to run, named as for `solve`. They must include "indirect" and a direct method. By default, all
        that apply to the problem.
    time_limit_s
        The most time for all methods together, in seconds. A method that is cut short counts as failed.
    starts
        How many first guesses the first direct method tries, as in `solve`.
    seed
        The first guess of the direct methods: a solution that is not the indirect method's, or a pandas table of
        `time` and any of the states and controls.

    Returns
    -------
    Each method's solution or error, the checks, and the outcome. Disagreement raises no error, so read `outcome`.

    Raises
    ------
    InputError
        If `methods`, `starts` or `seed` cannot be used.
    InfeasibleError
        If the problem has no solution as it is stated.
    SolveError
        If no exact method finds a solution.
    """
    kind = kind_of(problem, is_problem=True)
    task = Task(problem, kind.solver, kind.checker)
    return run_cross_check(task, kind.presenter, methods, seed, time_limit_s, starts)


def check_solution(solution: Solution) -> list[Check]:
    """Check that a solution is feasible and meets the conditions for a local minimum.

    The controls are integrated again, independently of the method. Then Pontryagin's conditions and the second
    variation are tested along the path.

    Parameters
    ----------
    solution
        The solution of an exact method, from `solve`, `cross_check` or `load_solution`.

    Returns
    -------
    One for each condition that applies. A check that fails raises no error.

    Raises
    ------
    InputError
        If `solution` is of a type that Twinshot does not know.
    """
    return kind_of(solution).checker.checks(solution)


def verify(problem: Solvable, table: Any) -> list[Check]:
    """Check another tool's solution of a problem, without solving the problem.

    Parameters
    ----------
    problem
        A `Problem`, a `Lowering`, or a `Transfer` in Edelbaum's model.
    table
        A pandas table in the problem's units, with the column `time` and one for every state, control and unknown.
        If more than one phase has a free duration, it also needs the column `phase`, with the phases' names. A column
        `costate_<state>` is tested; the other costates are estimated from the path.

    Returns
    -------
    The checks that `check_solution` makes on a direct method's solution. If no costates can be estimated, only
    feasibility is checked, and the costate equations are listed as untested.

    Raises
    ------
    InputError
        If the table cannot be read or lacks a column, or if the transfer is in the gauss model.
    """
    from validation.external_solution import check_table

    return check_table(kind_of(problem, is_problem=True).checker.statements_for_table(problem, table), table)


def conditions(problem: Solvable) -> str:
    """Derive Pontryagin's necessary conditions for a problem, as text.

    Parameters
    ----------
    problem
        A `Problem`, a `Transfer` or a `Lowering`. It need not have been solved.

    Returns
    -------
    The Hamiltonian, the costate equations, the control law, and the transversality and constraint conditions.

    Raises
    ------
    InputError
        If `problem` is none of those, or is incomplete.
    """
    return kind_of(problem, is_problem=True).presenter.conditions(problem)
