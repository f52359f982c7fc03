"""Reformulation of a user's problem as the smooth pieces that the solvers need, and of their answers back again."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from formulations.seeding.guesses import Hints, InitialGuess, Paths, hints_of, restated
from ocp.analysis.angles import unwrapped, without_angle_bounds, wrapped
from ocp.analysis.jumps import breaks_in, cut_at_breaks, jumps_met, refuse_a_jump_near_the_end
from ocp.analysis.scales import phase_scales
from ocp.errors import InputError, SolveError, UnsupportedError
from ocp.language.assembly import statements_of
from ocp.language.problem import Problem
from ocp.phased_solution import in_plain_terms, joined
from ocp.solution import Solution, Trajectory, along_path, resample
from ocp.statement import Statement, evaluate
from ocp.symbolic.kinks import without_kinks
from ocp.symbolic.tables import FILLET

Parts = Sequence[Solution]  # one for each piece of a problem


class SmoothingError(SolveError):
    """The optimum of the smooth reformulation does not satisfy the original, nonsmooth equations."""


@dataclass(frozen=True, eq=False)
class Reformulation:
    """A problem with its phases cut at discontinuities in time, and with its kinks reformulated if `smooths`."""

    problem: Problem
    smooths: bool = True
    fillet: float = FILLET  # the rounding of a linear table's corners; see `as_polynomials`

    @cached_property
    def stated(self) -> Sequence[Statement]:
        return statements_of(self.problem, self.fillet)

    @cached_property
    def hints(self) -> Hints:
        return hints_of(self.problem, [without_angle_bounds(each) for each in self.stated])

    def like(self, seed: Solution) -> Reformulation:
        """The reformulation that `seed` was solved in. Raises InputError if the seed has other equations."""
        phases = [list(own) for _, own in itertools.groupby(seed.parts, lambda part: part.statement.phase)]
        own = replace(self, smooths=any(part.statement.origin for part in seed.parts))
        vars(own)["stated"] = self.stated
        firsts = [cut_at_breaks(each, 1e-6)[0].model.path_key for each in self.stated]
        if firsts != [in_plain_terms(parts[0]).statement.model.path_key for parts in phases]:
            raise InputError(
                "The seed solves other equations. Only numbers such as end values and parameters may differ."
            )
        return own

    def is_solved_by(self, seed: Solution) -> bool:
        """Whether `seed` is an answer to this very problem, with the same numbers."""
        statements, parts = self.statements_for(self.guess_of(seed).paths), self.parts_of(seed)
        return len(statements) == len(parts) and all(
            own.model == part.statement.model and own.has_numbers_of(part.statement)
            for own, part in zip(statements, parts, strict=True)
        )

    def statements_for(self, paths: Paths, most: float = math.inf) -> list[Statement]:
        """The pieces, if the phases last as long as `paths` do. A free duration may not exceed `most`."""
        pieces = [
            piece
            for each, path in zip(self.stated, paths, strict=True)
            for piece in cut_at_breaks(each, each.duration or path.duration, math.inf if each.duration else most)
        ]
        return [without_angle_bounds(without_kinks(piece) if self.smooths else piece) for piece in pieces]

    def cut(self, paths: Paths, most: float = math.inf) -> tuple[list[Statement], Paths]:
        """The pieces, and a guess for each, from a guess for each phase."""
        pieces: Paths = []
        for each, path in zip(self.stated, paths, strict=True):
            path = replace(path, time=path.time * ((each.duration or path.duration) / path.duration))
            edges = [0.0, *breaks_in(each, path.duration), path.duration]
            for begin, end in itertools.pairwise(edges) if len(edges) > 2 else ():
                times = np.union1d(np.linspace(begin, end, 9), path.time[(path.time > begin) & (path.time < end)])
                states, controls = (resample(times, path.time, values) for values in (path.states, path.controls))
                pieces.append(Trajectory(times - begin, states, controls))
            pieces += [path] * (len(edges) == 2)
        statements = self.statements_for(paths, most)
        return statements, [restated(*each) for each in zip(statements, pieces, strict=True)]

    def parts_of(self, solution: Solution) -> list[Solution]:
        return [unwrapped(part) for part in solution.parts]

    def guess_of(self, solution: Solution) -> InitialGuess:
        phases = itertools.groupby(self.parts_of(solution), lambda part: part.statement.phase)
        return InitialGuess(solution.method, [joined(list(own)).trajectory for _, own in phases])

    def checked(self, parts: Parts) -> Parts:
        """Return `parts` if they satisfy the original equations; otherwise raise SmoothingError."""
        scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])
        for part, own in zip(parts, scales, strict=True):
            if part.statement.origin:
                solved, true = (along_path(each.statement, each.trajectory) for each in (part, in_plain_terms(part)))
                gaps = np.hstack([(solved[0] - true[0]) / own.states, (solved[1] - true[1]) / own.cost])
                if (np.diff(part.trajectory.time) @ np.abs(gaps[1:])).max() > 1e-3:
                    raise SmoothingError("A kink cannot be restated.")
        return parts

    def finished(self, parts: Parts) -> Solution:
        """Join the pieces into one solution. Raises if the path leaves a table, or meets an unsupported jump."""
        scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])
        avoided: dict[str, None] = {}
        for part, own in zip(parts, scales, strict=True):
            check_table_ranges(part)
            refuse_a_jump_near_the_end(part.statement, part.trajectory, own)
            avoided |= dict.fromkeys(jumps_met(part.statement, part.trajectory, own))
        notes = [f"The path keeps to one side of {name}. One that crosses it was not sought." for name in avoided]
        stated = {each.phase: each for each in self.stated}
        bounded = [wrapped(part, _with_bounds(part.statement, stated[part.statement.phase])) for part in parts]
        return replace(joined(bounded), notes=(*parts[0].notes, *notes))


def _with_bounds(statement: Statement, stated: Statement) -> Statement:
    """`statement` with the user's bounds on its angles restored."""
    lower, upper = statement.lower.copy(), statement.upper.copy()
    for own, given in itertools.product(statement.model.scalars, stated.model.scalars):
        if own.name == given.name:
            lower[own.offset], upper[own.offset] = stated.lower[given.offset], stated.upper[given.offset]
    return replace(statement, lower=lower, upper=upper)


def check_table_ranges(part: Solution) -> None:
    """Raise UnsupportedError if the path leaves the grid of a lookup table."""
    statement, path = part.statement, part.trajectory
    if not statement.lookups:
        return
    arguments = path.states, path.controls, path.time[:, None], statement.parameters
    looked_up = evaluate(statement.model.looked_up, len(path.time), *arguments)[0]
    for (name, low, high, _), values in zip(statement.lookups, looked_up.T, strict=True):
        excess = np.maximum(low - values, values - high)
        if excess.max() > 1e-4 * (high - low):
            raise UnsupportedError(
                f"The optimum leaves the grid of the table {name!r}, which runs from {low:g} to {high:g}: it reaches "
                f"{values[excess.argmax()]:.6g}. Extend the table, or keep the path on it with subject_to()."
            )
