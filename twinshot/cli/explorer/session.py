"""What one open page is working on. A call that raises changes nothing."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from formulations.indirect.stepwise import Shot
from ocp.errors import InputError, TwinshotError
from ocp.files import write_atomically
from twinshot.cli.lower import LoweringOptions
from twinshot.cli.options import key_of
from twinshot.cli.transfer_options import TransferOptions
from twinshot.files.solutions import save_solution
from validation.missions.api import check_solution, cross_check
from validation.missions.registry import mission_of

_CONVERGED = 1e-8
_SPARE_TIME = 1.2  # at exactly the least time, a fixed duration leaves nothing to optimise


class Session:
    def __init__(self, options: TransferOptions | LoweringOptions, folder: Path) -> None:
        self.options, self.folder = options, folder
        self.shot: Shot | None = None
        self.no_shot = ""
        self.solve({})

    def solve(self, texts: Mapping[str, str]) -> str:
        """Cross-check the scenario with these fields changed. An empty field goes back to its default."""
        values = {name: getattr(self.options, name) for name in self.options.model_fields_set}
        options = type(self.options).gather([], values | {name: text.strip() or None for name, text in texts.items()})
        if isinstance(options, TransferOptions) and options.paths:
            raise InputError("This page takes orbits as numbers. Give a file to twinshot explore itself.")
        self.check = cross_check(options.problem(), time_limit_s=options.time_limit)
        self.options, self.kind = options, mission_of(self.check.problem)
        try:
            self.shot = self.kind.stepwise.shot(self.check.best)
        except TwinshotError as error:  # the same orbit twice, say
            self.shot, self.no_shot = None, f"This scenario has no indirect solve to open. {error}"
        return self.check.verdict

    @property
    def _shot(self) -> Shot:
        if self.shot is None:
            raise InputError(self.no_shot)
        return self.shot

    @property
    def has_free_time(self) -> bool:
        return (self.shot.solution if self.shot else self.check.best).statement.duration is None

    def seed(self, from_direct: bool) -> str:
        analytic = None if from_direct else self.kind.stepwise.analytic_shot(self.check.best)
        self.shot = analytic or self.kind.stepwise.shot(self.check.direct)
        return f"Seeded from {self.shot.solution.seed}."

    def edit(self, costates: Sequence[str], times: Sequence[str]) -> str:
        self.shot = self._shot.edited(_numbers(costates), _numbers(times))
        return "Integrated with your values."

    def choose_final_time(self, is_free: bool) -> str:
        if not self.options.has_least_time:
            self.shot = self._shot.with_final_time(is_free)
            return (
                "The final time is free. Least propellant may then have no optimum."
                if is_free
                else "The final time is fixed."
            )
        self.solve({"days": "" if is_free else f"{_SPARE_TIME * self.check.best.duration:.4g}"})
        return (
            "The final time is free: least time."
            if is_free
            else f"Least propellant in {self.check.best.duration:g} days."
        )

    def step(self, relaxation: str | None) -> str:
        before = self._shot.miss
        self.shot, share = self._shot.stepped(None if relaxation is None else _numbers([relaxation])[0])
        change = f"from {before:.2e} to {self.shot.miss:.2e}"
        return f"A Newton step with relaxation {share:g} took the largest residual {change}."

    def converge(self) -> str:
        self.shot = self._shot.converged()
        return f"Converged, to a largest residual of {self.shot.miss:.1e}."

    def iterate(self) -> Any:
        """The shot as a solution of the transfer or the lowering, at the shot's own final time."""
        return self.kind.stepwise.restated(self._shot.solution, self.check.best)

    def save(self) -> str:
        """Save the shot if it is a solution, or else the cross-check's best. Earlier saves are kept."""
        is_solved = self.shot is not None and self.shot.miss < _CONVERGED
        is_solved = is_solved and not any(check.failed for check in check_solution(self._shot.solution))
        solution = replace(self.iterate(), status="solved") if is_solved else self.check.best
        values = {
            name: getattr(self.options, name)
            for name in type(self.options).model_fields
            if name in self.options.model_fields_set
        }
        if solution.statement.duration or not self.options.has_least_time:
            values[self.options.duration_field] = solution.duration
        names = ((self.folder / f"scenario-{k}.toml", self.folder / f"solution-{k}.json") for k in count(1))
        scenario, result = next(pair for pair in names if not any(path.exists() for path in pair))
        write_atomically(scenario, "".join(f"{key_of(name)} = {_toml(value)}\n" for name, value in values.items()))
        save_solution(solution, result)
        doubt = "" if is_solved else f" The values on this page are no solution yet, so it holds {solution.method}'s."
        return f"Saved {scenario} and {result}.{doubt}"


def _numbers(texts: Sequence[str]) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError as error:
        raise InputError(f"Expected a number such as 0.25; got{str(error).partition(':')[2]}.") from None


def _toml(value: object) -> str:
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
