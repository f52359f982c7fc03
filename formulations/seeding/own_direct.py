"""A user's own problem by a direct method: which guess, which mesh and which shape of controls to try next."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from formulations.direct.refinement import first_mesh
from formulations.direct.schemes import COLLOCATION, SCHEMES
from formulations.direct.solver import Aim, Start, resume, solve_phases
from formulations.direct.transcription import Shape, shapes_for
from formulations.seeding.attempts import Attempt, first_success
from formulations.seeding.guesses import Paths, Sketch, first_guesses, random_guess, swings
from formulations.seeding.restating import Restatement, refuse_if_off_a_table
from ocp import budget
from ocp.errors import InfeasibleError, NoPathError, SolveError, TimeLimitError, UnsupportedError
from ocp.phased_solution import joined
from ocp.solution import Solution, Trajectory
from ocp.statement import Statement
from ocp.symbolic.jumps import breaks_in, refusal, roughness
from ocp.symbolic.tables import FILLET

_WORK = 40.0  # after which no further guess is tried
_RANDOM_GUESSES = 12
_ACCURATE = Aim()
_FILLETS = 0.3, 0.02, FILLET
_CLEAR_MISS = 1e-3  # of a scale
_DENSER = 6.0
_LEAST_INTERVALS, _INTERVALS_PER_SWING = 4, 2.5
_LEAST_SHARE = 0.3  # a flight that shrinks to nothing before it is feasible never recovers


def from_guesses(restatement: Restatement, method: str) -> Sequence[Solution]:
    hints, errors = restatement.hints, []
    is_linear = all(map(_is_linear, restatement.stated))

    def attempt(sketch: Sketch, density: float) -> Sequence[Solution]:
        try:
            return from_sketch(restatement, method, sketch, density)
        except SolveError as error:
            errors.append(error)
            if is_linear and len(errors) == 2 and _is_clearly_stuck(errors):
                raise _no_path(errors, is_proven=True) from None
            raise

    def attempts() -> Iterator[Attempt[Sequence[Solution]]]:
        guesses, random = first_guesses(hints), np.random.default_rng(0)
        first = next(guesses)
        rest = itertools.chain(guesses, (random_guess(hints, random) for _ in range(_RANDOM_GUESSES)))
        yield f"from {first.name}", partial(attempt, first, 1.0)
        for index, sketch in enumerate(rest):
            if index == (0 if is_linear else 1):
                yield f"from {first.name}, on a finer mesh", partial(attempt, first, _DENSER)
            yield f"from {sketch.name}", partial(attempt, sketch, 1.0 + index % 2)

    if method != COLLOCATION.method and not is_linear:
        try:
            return from_sketch(restatement, method, next(first_guesses(hints)))
        except UnsupportedError:
            raise
        except SolveError as error:  # implicit steps need no mesh that is stable from the start
            budget.current().check(error)
            return from_solution(restatement, method, joined(from_guesses(restatement, COLLOCATION.method)))
    try:
        return first_success(attempts(), final=(InfeasibleError, UnsupportedError), work=_WORK)
    except (InfeasibleError, UnsupportedError, TimeLimitError):
        raise
    except SolveError as error:
        raise _explained(restatement, error, errors) from None


def from_solution(restatement: Restatement, method: str, seed: Solution) -> Sequence[Solution]:
    """On a mesh like the seed's, or else on a fresh one."""
    parts, sketch = restatement.parts_of(seed), restatement.sketch_of(seed)
    attempts: list[Attempt[Sequence[Solution]]] = [
        ("on a fresh mesh", partial(from_sketch, restatement, method, sketch))
    ]
    if restatement.is_solved_by(seed):
        attempts.insert(0, ("on its mesh", partial(resume, parts, method, Aim())))
    return first_success(attempts, final=(UnsupportedError,))


def from_sketch(
    restatement: Restatement, method: str, sketch: Sketch, density: float = 1.0, aim: Aim = _ACCURATE
) -> Sequence[Solution]:
    if restatement.fillet == FILLET and any(lookup.is_linear for each in restatement.stated for lookup in each.lookups):
        # On a coarse mesh Newton's method cannot settle among corners, so they are sharpened as the mesh is refined.
        parts = from_sketch(replace(restatement, fillet=_FILLETS[0]), method, sketch, max(density, _DENSER / 2), aim)
        for fillet in _FILLETS[1:]:
            statements = replace(restatement, fillet=fillet).statements_for(restatement.sketch_of(joined(parts)).paths)
            parts = resume(
                [replace(part, statement=each) for part, each in zip(parts, statements, strict=True)], method, aim
            )
        return [replace(part, seed=sketch.name) for part in parts]

    def attempts() -> Iterator[Attempt[Sequence[Solution]]]:
        for shape in shapes_for([each.model for each in restatement.stated]):
            yield (
                f"with {shape.value} controls",
                partial(_across_breaks, restatement, method, sketch, density, shape, aim),
            )

    return first_success(attempts(), final=(NoPathError, UnsupportedError))


def _across_breaks(
    restatement: Restatement, method: str, sketch: Sketch, density: float, shape: Shape, aim: Aim
) -> Sequence[Solution]:
    """With a free duration, which breaks in time the flight meets is known only once it is solved."""
    last, paths, most = restatement.stated[-1], sketch.paths, math.inf
    seen: list[int] = []
    while True:
        statements, guesses = restatement.cut(paths, most)
        models, total = [each.model for each in statements], sum(guess.duration for guess in guesses)
        intervals = density * SCHEMES[method].first_intervals
        shares = [max(guess.duration / total, 0.5 / len(guesses)) * math.sqrt(len(guesses)) for guess in guesses]
        meshes = [
            first_mesh(
                statement,
                max(intervals * share, _LEAST_INTERVALS, _INTERVALS_PER_SWING * swings(statement, guess)),
                guess.duration,
                (),
                False,
            )
            for statement, guess, share in zip(statements, guesses, shares, strict=True)
        ]
        parts = solve_phases(
            statements,
            method,
            Start(sketch.name, guesses, meshes, False, shape, _LEAST_SHARE),
            aim._replace(may_give_up=shape is not shapes_for(models)[-1]),
        )
        if last.duration or math.isfinite(most):
            return parts
        assumed, found = breaks_in(last, paths[-1].duration), restatement.sketch_of(joined(parts)).paths
        duration = found[-1].duration
        if assumed and parts[-1].duration < 1e-3 * guesses[-1].duration:
            duration = (assumed[-1] + [0.0, *assumed][-2]) / 2
        elif len(breaks_in(last, duration)) == len(assumed):
            return parts
        seen.append(len(assumed))
        if len(breaks := breaks_in(last, duration)) in seen:  # each side of a break wants the other, so it ends there
            most = max(breaks, assumed, key=len)[min(len(breaks), len(assumed))]
            duration = most * (1 - 1e-6)
        paths = [*found[:-1], _lasting(found, duration)]
        budget.current().check()


def _lasting(paths: Paths, duration: float) -> Trajectory:
    return replace(paths[-1], time=paths[-1].time * duration / paths[-1].duration)


def _is_linear(statement: Statement) -> bool:
    """Whether its feasible paths are a convex set, in which a search that is stuck has looked everywhere."""
    model = statement.model
    conditions = model.rates, model.constraints, model.end_conditions, *model.at_edges(model.x, model.t, model.p)
    variables = ca.vertcat(model.x, model.u)
    return (
        bool(statement.duration)
        and not model.directions
        and ca.is_linear(ca.vertcat(*conditions), variables)
        and not roughness(model)
    )


def _explained(restatement: Restatement, error: SolveError, errors: list[SolveError]) -> SolveError:
    if names := [
        name
        for each in restatement.statements_for(next(first_guesses(restatement.hints)).paths)
        for name in roughness(each.model)
    ]:
        rough = refusal(names)
        return SolveError(f"{error.reason} {rough.reason}", error.attempts, error.last)
    if any(isinstance(each, NoPathError) for each in errors) or _excess_conditions(restatement.stated):
        found = _no_path(errors, is_proven=False, advice=_excess_conditions(restatement.stated))
        found.attempts = error.attempts
        return found
    for part in error.last.parts if error.last else ():
        with contextlib.suppress(UnsupportedError):
            refuse_if_off_a_table(part)
            continue
        names = sorted({repr(lookup.table) for lookup in part.statement.lookups})
        return SolveError(
            f"{error.reason} The last path leaves the grid of a table ({', '.join(names)}). Add a subject_to().",
            error.attempts,
            error.last,
        )
    return error


def _is_clearly_stuck(errors: list[SolveError]) -> bool:
    """A miss that is small, or that a finer mesh halves, may be the mesh's own."""
    misses = [error.amount if isinstance(error, NoPathError) else 0.0 for error in errors]
    return min(misses) > _CLEAR_MISS and misses[1] > misses[0] / 2 * (len(misses) == 2)


def _no_path(errors: list[SolveError], is_proven: bool, advice: str = "") -> SolveError:
    """Infeasible only on a proof, or where all of many guesses get stuck."""
    stuck = [error for error in errors if isinstance(error, NoPathError)]
    nearest = min(stuck, key=lambda error: error.amount, default=None)
    miss, attempts = f": {nearest.miss}" if nearest else "", [line for error in errors for line in error.attempts]
    last = (nearest or errors[0]).last
    if is_proven:
        reason = f"No feasible path was found, and since the conditions are linear they cannot all hold{miss}."
        return InfeasibleError(f"{reason} Relax a limit or an end value, or allow more time.", attempts, last)
    advice = advice or "If one should exist, give a guess for the states or the duration; else relax a limit or an end."
    kind = InfeasibleError if len(errors) > _RANDOM_GUESSES and _is_clearly_stuck(errors) else SolveError
    return kind(f"No feasible path was found from {len(errors)} guesses{miss}. {advice}", attempts, last)


def _excess_conditions(statements: Sequence[Statement]) -> str:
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
