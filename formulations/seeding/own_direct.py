"""A direct solve of a user's own problem: the order in which guesses, meshes and control shapes are tried."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from formulations.attempts import Attempt, first_success
from formulations.direct.mesh import Mesh, free_mesh
from formulations.direct.refinement import first_mesh
from formulations.direct.schemes import COLLOCATION, SCHEMES, Shape, shapes_for
from formulations.direct.solver import SolveOptions, Start, resume, solve_phases
from formulations.numerics.equidistribution import lay_nodes
from formulations.seeding.guesses import InitialGuess, Paths, count_extrema, first_guesses, random_guess
from formulations.seeding.reformulation import Parts, Reformulation, check_table_ranges
from ocp import budget
from ocp.analysis.jumps import breaks_in, refusal, roughness
from ocp.errors import InfeasibleError, NoPathError, SolveError, TimeLimitError, UnsupportedError
from ocp.phased_solution import joined
from ocp.solution import Solution
from ocp.statement import Statement
from ocp.symbolic.hamiltonian import hamiltonian_of
from ocp.symbolic.tables import FILLET

_WORK = 40.0  # after which no further guess is tried
_RANDOM_GUESSES = 12
_ACCURATE = SolveOptions()
FILLETS = 0.3, 0.02, FILLET
_CLEAR_VIOLATION = 1e-3  # of a scale
_DENSER = 6.0
_LEAST_INTERVALS, _INTERVALS_PER_EXTREMUM = 4, 2.5
_LEAST_SHARE = 0.3  # of the guessed duration; one that collapses before the path is feasible never recovers


def from_guesses(reformulation: Reformulation, method: str) -> Parts:
    """Solve with no seed. Collocation tries each guess in turn; shooting tries one, then collocation's answer."""
    hints, errors = reformulation.hints, []
    are_linear = all(map(is_linear, reformulation.stated))

    def attempt(initial: InitialGuess, density: float) -> Parts:
        try:
            return from_guess(reformulation, method, initial, density)
        except SolveError as error:
            errors.append(error)
            if are_linear and len(errors) == 2 and _is_clearly_infeasible(errors):
                raise _no_path(errors, is_proven=True) from None
            raise

    def attempts() -> Iterator[Attempt[Parts]]:
        guesses, random = first_guesses(hints), np.random.default_rng(0)
        first = next(guesses)
        rest = itertools.chain(guesses, (random_guess(hints, random) for _ in range(_RANDOM_GUESSES)))
        yield f"from {first.name}", partial(attempt, first, 1.0)
        for index, initial in enumerate(rest):
            if index == (0 if are_linear else 1):
                yield f"from {first.name}, on a finer mesh", partial(attempt, first, _DENSER)
            yield f"from {initial.name}", partial(attempt, initial, 1.0 + index % 2)

    if method != COLLOCATION.method and not are_linear:
        try:
            return from_guess(reformulation, method, next(first_guesses(hints)))
        except UnsupportedError:
            raise
        except SolveError as error:  # collocation is implicit, so it is stable on a coarse mesh
            budget.current().check(error)
            return from_solution(reformulation, method, joined(from_guesses(reformulation, COLLOCATION.method)))
    try:
        return first_success(attempts(), final=(InfeasibleError, UnsupportedError), work=_WORK)
    except (InfeasibleError, UnsupportedError, TimeLimitError):
        raise
    except SolveError as error:
        raise _explained(reformulation, error, errors) from None


def from_solution(reformulation: Reformulation, method: str, seed: Solution) -> Parts:
    """Solve from an earlier answer: on a mesh like its own if it solves the same problem, or else on a fresh one."""
    parts, initial = reformulation.parts_of(seed), reformulation.guess_of(seed)
    attempts: list[Attempt[Parts]] = [("on a fresh mesh", partial(from_guess, reformulation, method, initial))]
    if reformulation.is_solved_by(seed):
        attempts.insert(0, ("on its mesh", partial(resume, parts, method, SolveOptions())))
    return first_success(attempts, final=(UnsupportedError,))


def from_guess(
    reformulation: Reformulation,
    method: str,
    initial: InitialGuess,
    density: float = 1.0,
    aim: SolveOptions = _ACCURATE,
) -> Parts:
    """Solve from one guess, with each shape of the controls in turn. `density` multiplies the first intervals."""
    if reformulation.fillet == FILLET and any(
        lookup.is_linear for each in reformulation.stated for lookup in each.lookups
    ):
        # Continuation on the rounding of a table's corners, among which IPOPT cannot converge on a coarse mesh.
        parts = from_guess(replace(reformulation, fillet=FILLETS[0]), method, initial, max(density, _DENSER / 2), aim)
        for fillet in FILLETS[1:]:
            statements = replace(reformulation, fillet=fillet).statements_for(
                reformulation.guess_of(joined(parts)).paths
            )
            parts = [replace(part, statement=each) for part, each in zip(parts, statements, strict=True)]
            parts = resume(parts, method, aim)
        return [replace(part, seed=initial.name) for part in parts]

    solve = partial(_across_breaks, reformulation, method, initial, density, aim)
    shapes = shapes_for([each.model for each in reformulation.stated])
    attempts = [(f"with {shape.value} controls", partial(solve, shape)) for shape in shapes]
    return first_success(attempts, final=(NoPathError, UnsupportedError))


def _across_breaks(
    reformulation: Reformulation, method: str, initial: InitialGuess, density: float, aim: SolveOptions, shape: Shape
) -> Parts:
    """Solve with the phases cut at the times where the dynamics are discontinuous.

    With a free duration, the number of such times before the end is unknown. So the solve is repeated until the number
    that it assumed is the number that it finds.
    """
    last, paths, most = reformulation.stated[-1], initial.paths, math.inf
    seen: list[int] = []
    is_near = initial.counts is not None and paths[0].costates is not None
    while True:
        statements, guesses = reformulation.cut(paths, most)
        may_give_up = shape is not shapes_for([each.model for each in statements])[-1]
        meshes = first_meshes(statements, guesses, initial, density * SCHEMES[method].first_intervals)
        start = Start(initial.name, guesses, meshes, False, shape, _LEAST_SHARE, is_near)
        parts = solve_phases(statements, method, start, aim._replace(may_give_up=may_give_up))
        if last.duration or math.isfinite(most):
            return parts
        assumed, found = breaks_in(last, paths[-1].duration), reformulation.guess_of(joined(parts)).paths
        duration = found[-1].duration
        if assumed and parts[-1].duration < 1e-3 * guesses[-1].duration:
            duration = (assumed[-1] + [0.0, *assumed][-2]) / 2
        elif len(breaks_in(last, duration)) == len(assumed):
            return parts
        seen.append(len(assumed))
        if len(breaks := breaks_in(last, duration)) in seen:  # the final time cycles about a break, so stop there
            most = max(breaks, assumed, key=len)[min(len(breaks), len(assumed))]
            duration = most * (1 - 1e-6)
        paths = [*found[:-1], replace(found[-1], time=found[-1].time * duration / found[-1].duration)]
        budget.current().check()


def first_meshes(
    statements: Sequence[Statement], guesses: Paths, initial: InitialGuess, intervals: float
) -> list[Mesh]:
    """The guess's own mesh, or uniform ones with more intervals for a longer phase and for dynamics that oscillate."""
    if initial.counts is not None and len(guesses) == 1 and len(guesses[0].time) == len(initial.counts):
        counts = np.diff(initial.counts) * intervals / COLLOCATION.first_intervals
        return [free_mesh(lay_nodes(guesses[0].time, counts), len(hamiltonian_of(statements[0].model).switched))]
    total, meshes = sum(guess.duration for guess in guesses), []
    for statement, guess in zip(statements, guesses, strict=True):
        share = max(guess.duration / total, 0.5 / len(guesses)) * math.sqrt(len(guesses))
        count = max(intervals * share, _LEAST_INTERVALS, _INTERVALS_PER_EXTREMUM * count_extrema(statement, guess))
        meshes.append(first_mesh(statement, count, guess.duration, (), False))
    return meshes


def is_linear(statement: Statement) -> bool:
    """Whether all the conditions are linear. The feasible set is then convex, and local infeasibility is global."""
    model = statement.model
    conditions = model.rates, model.constraints, model.end_conditions, *model.at_edges(model.x, model.t, model.p)
    are_linear = ca.is_linear(ca.vertcat(*conditions), ca.vertcat(model.x, model.u))
    return bool(statement.duration) and not model.directions and are_linear and not roughness(model)


def _explained(reformulation: Reformulation, error: SolveError, errors: list[SolveError]) -> SolveError:
    """`error`, with its likely cause: nonsmooth equations, infeasibility, or a path that leaves a table."""
    statements = reformulation.statements_for(next(first_guesses(reformulation.hints)).paths)
    if names := [name for each in statements for name in roughness(each.model)]:
        return SolveError(f"{error.reason} {refusal(names).reason}", error.attempts, error.last)
    advice = _excess_conditions(reformulation.stated)
    if advice or any(isinstance(each, NoPathError) for each in errors):
        found = _no_path(errors, is_proven=False, advice=advice)
        found.attempts = error.attempts
        return found
    for part in error.last.parts if error.last else ():
        try:
            check_table_ranges(part)
        except UnsupportedError:
            names = sorted({repr(lookup.table) for lookup in part.statement.lookups})
            advice = f"The last path leaves the grid of a table ({', '.join(names)}). Add a subject_to()."
            return SolveError(f"{error.reason} {advice}", error.attempts, error.last)
    return error


def _is_clearly_infeasible(errors: list[SolveError]) -> bool:
    """Whether every attempt ended with a violation too large to be discretisation error.

    Of only two attempts, the second has a finer mesh, and must not have halved the violation.
    """
    misses = [error.amount if isinstance(error, NoPathError) else 0.0 for error in errors]
    return min(misses) > _CLEAR_VIOLATION and misses[1] > misses[0] / 2 * (len(misses) == 2)


def _no_path(errors: list[SolveError], is_proven: bool, advice: str = "") -> SolveError:
    """The error for no feasible path: an InfeasibleError only on a proof, or if many guesses all end infeasible."""
    infeasible = [error for error in errors if isinstance(error, NoPathError)]
    nearest = min(infeasible, key=lambda error: error.amount, default=None)
    miss, attempts = f": {nearest.miss}" if nearest else "", [line for error in errors for line in error.attempts]
    last = (nearest or errors[0]).last
    if is_proven:
        reason = f"No feasible path was found, and since the conditions are linear they cannot all hold{miss}."
        return InfeasibleError(f"{reason} Relax a limit or an end value, or allow more time.", attempts, last)
    advice = advice or "If one should exist, give a guess for the states or the duration; else relax a limit or an end."
    kind = InfeasibleError if len(errors) > _RANDOM_GUESSES and _is_clearly_infeasible(errors) else SolveError
    return kind(f"No feasible path was found from {len(errors)} guesses{miss}. {advice}", attempts, last)


def _excess_conditions(statements: Sequence[Statement]) -> str:
    """A message if an end has more equations than degrees of freedom; otherwise an empty string."""
    for statement in statements:
        model, where = statement.model, f" of the phase {statement.phase!r}" * bool(statement.phase)
        sides = (
            ("start", statement.start, model.start_conditions, model.x.numel()),
            ("end", statement.end, model.end_conditions, model.x.numel() + (statement.duration is None)),
        )
        for side, values, conditions, freedom in sides:
            if (count := np.count_nonzero(~np.isnan(values)) + conditions.numel()) > freedom:
                return (
                    f"There are more conditions than freedom at the {side}{where}: {count} for {freedom}. Remove one."
                )
    return ""
