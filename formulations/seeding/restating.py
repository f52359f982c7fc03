"""Between a problem as the user states it and the smooth pieces that the solvers are given."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from formulations.seeding.guesses import Hints, Paths, Sketch, hints_of, restated
from ocp.analysis.angles import unwrapped, without_angle_bounds, wrapped
from ocp.analysis.scales import phase_scales
from ocp.errors import InputError, SolveError, UnsupportedError
from ocp.language.assembly import statements_of
from ocp.language.problem import Problem
from ocp.phased_solution import in_plain_terms, joined
from ocp.solution import Solution, Trajectory, along_path, resample
from ocp.statement import Statement, evaluate
from ocp.symbolic.jumps import breaks_in, cut_at_breaks, jumps_met, refuse_a_jump_near_the_end
from ocp.symbolic.kinks import without_kinks
from ocp.symbolic.tables import FILLET


class UnfaithfulError(SolveError):
    """The optimum of a restated kink is no path of the problem itself."""


@dataclass(frozen=True, eq=False)
class Restatement:
    problem: Problem
    smooths: bool = True
    fillet: float = FILLET  # see `as_polynomials`

    @cached_property
    def stated(self) -> Sequence[Statement]:
        return statements_of(self.problem, self.fillet)

    @cached_property
    def hints(self) -> Hints:
        return hints_of(self.problem, [without_angle_bounds(each) for each in self.stated])

    def like(self, seed: Solution) -> Restatement:
        """The one that gave `seed`."""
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
        statements, parts = self.statements_for(self.sketch_of(seed).paths), self.parts_of(seed)
        return len(statements) == len(parts) and all(
            own.model == part.statement.model and own.has_numbers_of(part.statement)
            for own, part in zip(statements, parts, strict=True)
        )

    def statements_for(self, paths: Paths, most: float = math.inf) -> list[Statement]:
        """The pieces, if the phases last as long as `paths` do. The last may not run past `most`."""
        pieces = [
            piece
            for each, path in zip(self.stated, paths, strict=True)
            for piece in cut_at_breaks(each, each.duration or path.duration, math.inf if each.duration else most)
        ]
        return [without_angle_bounds(without_kinks(piece) if self.smooths else piece) for piece in pieces]

    def cut(self, paths: Paths, most: float = math.inf) -> tuple[list[Statement], Paths]:
        """A path for each phase as one for each piece."""
        pieces: Paths = []
        for each, path in zip(self.stated, paths, strict=True):
            path = replace(path, time=path.time * ((each.duration or path.duration) / path.duration))
            edges = [0.0, *breaks_in(each, path.duration), path.duration]
            for begin, end in itertools.pairwise(edges) if len(edges) > 2 else ():
                times = np.union1d(np.linspace(begin, end, 9), path.time[(path.time > begin) & (path.time < end)])
                pieces.append(
                    Trajectory(times - begin, *(resample(times, path.time, v) for v in (path.states, path.controls)))
                )
            pieces += [path] * (len(edges) == 2)
        statements = self.statements_for(paths, most)
        return statements, [restated(*each) for each in zip(statements, pieces, strict=True)]

    def parts_of(self, solution: Solution) -> list[Solution]:
        return [unwrapped(part) for part in solution.parts]

    def sketch_of(self, solution: Solution) -> Sketch:
        phases = itertools.groupby(self.parts_of(solution), lambda part: part.statement.phase)
        return Sketch(solution.method, [joined(list(own)).trajectory for _, own in phases])

    def faithful(self, parts: Sequence[Solution]) -> Sequence[Solution]:
        scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])
        for part, own in zip(parts, scales, strict=True):
            if part.statement.origin:
                solved, true = (along_path(each.statement, each.trajectory) for each in (part, in_plain_terms(part)))
                gaps = np.hstack([(solved[0] - true[0]) / own.states, (solved[1] - true[1]) / own.cost])
                if (np.diff(part.trajectory.time) @ np.abs(gaps[1:])).max() > 1e-3:
                    raise UnfaithfulError("A kink cannot be restated.")
        return parts

    def finished(self, parts: Sequence[Solution]) -> Solution:
        """Raises if the answer rests on what no method can be trusted with."""
        scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])
        avoided: dict[str, None] = {}
        for part, own in zip(parts, scales, strict=True):
            refuse_if_off_a_table(part)
            refuse_a_jump_near_the_end(part.statement, part.trajectory, own)
            avoided |= dict.fromkeys(jumps_met(part.statement, part.trajectory, own))
        notes = [f"The path keeps to one side of {name}. One that crosses it was not sought." for name in avoided]
        stated = {each.phase: each for each in self.stated}
        bounded = [wrapped(part, _with_bounds(part.statement, stated[part.statement.phase])) for part in parts]
        return replace(joined(bounded), notes=(*parts[0].notes, *notes))


def _with_bounds(statement: Statement, stated: Statement) -> Statement:
    """The angles' own again."""
    lower, upper = statement.lower.copy(), statement.upper.copy()
    for own, given in itertools.product(statement.model.scalars, stated.model.scalars):
        if own.name == given.name:
            lower[own.offset], upper[own.offset] = stated.lower[given.offset], stated.upper[given.offset]
    return replace(statement, lower=lower, upper=upper)


def refuse_if_off_a_table(part: Solution) -> None:
    statement, path = part.statement, part.trajectory
    if not statement.lookups:
        return
    arguments = path.states, path.controls, path.time[:, None], statement.parameters
    for (name, low, high, _), values in zip(
        statement.lookups, evaluate(statement.model.looked_up, len(path.time), *arguments)[0].T, strict=True
    ):
        excess = np.maximum(low - values, values - high)
        if excess.max() > 1e-4 * (high - low):
            raise UnsupportedError(
                f"The optimum leaves the grid of the table {name!r}, which runs from {low:g} to {high:g}: it reaches "
                f"{values[excess.argmax()]:.6g}. Extend the table, or keep the path on it with subject_to()."
            )
