"""The indirect solve taken one step at a time, for a person to watch and steer.

It halves a step until the residuals fall, and does not use `damping.py`: the person sees the residuals, and the
monotonicity test would accept steps that raise them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from formulations.indirect import records
from formulations.indirect.driver import NEWTON_STEP, SETTLE, run
from formulations.indirect.records import Iterate
from formulations.indirect.solver import EFFORT, STEP_LIMIT, TOLERANCE, solution_of
from formulations.indirect.workspace import case_of, iterate_of, workspace_for
from ocp.analysis.scales import Scales, scales_of
from ocp.errors import InputError, SolveError, checked_number
from ocp.solution import Solution
from ocp.statement import Statement

_LEAST_RELAXATION = 1e-3


def _copy(iterate: Iterate) -> Iterate:
    return np.array([iterate])[0]


@dataclass(frozen=True, eq=False)
class Shot:
    """One integration from given initial costates and switch times. Every change gives a new shot."""

    solution: Solution  # with the status "iterate"
    residuals: dict[str, float]  # scaled
    _scales: Scales
    _iterate: Iterate

    @classmethod
    def of(cls, statement: Statement, scales: Scales, iterate: Iterate, seed: str) -> Shot:
        workspace = workspace_for(statement.model)
        workspace["step_limit"] = STEP_LIMIT
        solution = solution_of(statement, workspace, case_of(statement, scales), iterate, seed, "iterate")
        if solution is None:
            raise SolveError("The path cannot be integrated from these values: it leaves the range of the model.")
        values = workspace["residual"][: workspace["rows"]].tolist()
        return cls(solution, dict(zip(_residual_names(statement, len(values)), values, strict=True)), scales, iterate)

    @classmethod
    def from_solution(cls, seed: Solution) -> Shot:
        """The shot from a solution's own initial costates and switch times."""
        return cls.of(seed.statement, scales_of(seed.statement, seed.trajectory), iterate_of(seed), seed.method)

    @property
    def miss(self) -> float:
        return max(map(abs, self.residuals.values()))

    @property
    def costates(self) -> list[float]:
        return self._iterate["value"][: self.solution.statement.model.x.numel()].tolist()

    @property
    def times(self) -> list[float]:
        """The switches, then the final time."""
        return self._iterate["value"][records.END_TIME :][: self._iterate["arcs"]].tolist()

    def _with(self, iterate: Iterate, statement: Statement | None = None) -> Shot:
        return Shot.of(statement or self.solution.statement, self._scales, iterate, self.solution.seed)

    def edited(self, costates: Sequence[float], times: Sequence[float]) -> Shot:
        edges = [0.0, *(checked_number("Each switch time", time) for time in times)]
        if len(times) != len(self.times) or (np.diff(edges) <= 0).any():
            raise InputError("The switch times must rise, from above zero to the final time.")
        iterate, statement = _copy(self._iterate), self.solution.statement
        iterate["value"][: len(self.costates)] = [checked_number("Each costate", value) for value in costates]
        iterate["value"][records.END_TIME :][: len(times)] = times
        return self._with(iterate, replace(statement, duration=statement.duration and edges[-1]))

    def with_final_time(self, is_free: bool) -> Shot:
        """The cost stays the same. A free final time adds the condition on the final Hamiltonian."""
        statement = replace(self.solution.statement, duration=None if is_free else self.times[-1])
        return self._with(_copy(self._iterate), statement)

    def _run(self, task: int, amount: float, limit: float = 0.0) -> tuple[int, Iterate]:
        statement, iterate = self.solution.statement, _copy(self._iterate)
        workspace, case = workspace_for(statement.model), case_of(statement, self._scales)
        workspace["step_limit"], workspace["effort_left"] = STEP_LIMIT, EFFORT // 10
        return run(workspace, case, case, iterate, task, TOLERANCE, amount, limit), iterate

    def stepped(self, relaxation: float | None = None) -> tuple[Shot, float]:
        """The shot after a fraction of Newton's step, and that fraction.

        Without a `relaxation` it is the largest of 1, 1/2, 1/4, ... that lowers the residuals.
        """
        if relaxation is not None:
            relaxation = checked_number("The relaxation", relaxation, above=0, within=(0, 2))
            return self._with(self._run(NEWTON_STEP, relaxation)[1]), relaxation
        share = 1.0
        while share > _LEAST_RELAXATION:
            try:
                shot = self.stepped(share)[0]
                if math.hypot(*shot.residuals.values()) < math.hypot(*self.residuals.values()) or shot.miss < TOLERANCE:
                    return shot, share
            except SolveError:
                pass
            share /= 2
        raise SolveError("No share of Newton's step lowers the residuals. Change a value, or take a fresh seed.")

    def converged(self) -> Shot:
        """The shot after Newton's method has converged, with arcs added and dropped as needed."""
        outcome, iterate = self._run(SETTLE, 60.0, 12.0)
        if outcome != records.SOLVED:
            raise SolveError(
                f"From these values {records.OUTCOMES[outcome]}. Seed from the direct solve, or step by hand."
            )
        return self._with(iterate)


def _residual_names(statement: Statement, count: int) -> list[str]:
    """In the order in which a shot meets them."""
    model = statement.model
    final = ["final Hamiltonian"] * (statement.duration is None)
    final += [
        f"final {'costate_' * math.isnan(end)}{name}"
        for name, end in zip(model.state_names, statement.end, strict=True)
    ]
    final += [f"end condition {k + 1}" for k in range(model.end_conditions.numel())]
    return [f"junction condition {k + 1}" for k in range(count - len(final))] + final
