"""`Solution`: the one result type of every method."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ocp.statement import Array, Statement, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of

if TYPE_CHECKING:
    import pandas as pd

S = TypeVar("S", bound="Solution")

LEVELS = ("lower", "upper", "interior")
LOWER, UPPER, INTERIOR = range(3)


@dataclass(frozen=True)
class Arc:
    """An interval of time on which the same bounds and constraints are active.

    Attributes
    ----------
    start, end
        The times at which it begins and ends.
    controls
        For each scalar control by name, "lower" or "upper" if it is at that bound, and otherwise "interior".
    constraint
        The name of the path constraint that is active, or None.
    phase
        The name of the phase that it lies in, or None in a problem without phases.
    """

    start: float
    end: float
    controls: Mapping[str, str]
    constraint: str | None = None
    phase: str | None = None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Histories with a row for each time. A time appears twice where a control may jump."""

    time: Array
    states: Array
    controls: Array
    costates: Array | None = None
    multipliers: Array | None = None  # of the path constraints, per unit time
    end_multipliers: Array = field(default_factory=lambda: np.zeros(0))
    shape: str = field(default="free", kw_only=True)  # of the controls on a mesh's intervals

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    def pieces(self) -> list[slice]:
        """The runs of rows between repeated times, on which every history is smooth."""
        edges = [0, *(np.flatnonzero(np.diff(self.time) <= 0) + 1), len(self.time)]
        return [slice(first, stop) for first, stop in itertools.pairwise(edges) if stop - first > 1]


def resample(times: Array, known_times: Array, values: Array) -> Array:
    """The columns of `values` interpolated linearly at `times`, which may have any shape."""
    columns = [np.interp(times, known_times, column) for column in values.T]
    return np.stack(columns, axis=-1) if columns else np.zeros((*np.shape(times), 0))


def admissible(statement: Statement, controls: Array) -> Array:
    """Controls (along the last axis) clipped to their bounds, with directions of unit length."""
    controls = np.clip(controls, statement.lower, statement.upper)
    for direction in statement.model.directions:
        part = controls[..., direction.rows]
        part[..., 0] += np.linalg.norm(part, axis=-1) == 0  # a zero vector has no direction, so any will do
        part /= np.linalg.norm(part, axis=-1, keepdims=True)
    return controls


class Optimality(NamedTuple):
    """The Hamiltonian and what follows from it, with a row for each time."""

    hamiltonian: Array
    switching: Array
    control_slopes: Array
    steered_controls: Array


def optimality(statement: Statement, trajectory: Trajectory) -> Optimality:
    assert trajectory.costates is not None
    value, *rest = evaluate(
        hamiltonian_of(statement.model).numeric,
        len(trajectory.time),
        trajectory.states,
        trajectory.costates,
        trajectory.controls,
        trajectory.time[:, None],
        statement.parameters,
        statement.upper,
        np.zeros(1) if trajectory.multipliers is None else trajectory.multipliers,
    )
    return Optimality(value[:, 0], *rest)


def along_path(statement: Statement, trajectory: Trajectory) -> list[Array]:
    """Rates, running cost and constraint values, with a row for each time."""
    arguments = trajectory.states, trajectory.controls, trajectory.time[:, None], statement.parameters
    return evaluate(statement.model.along_path, len(trajectory.time), *arguments)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """One method's answer to a problem. Its numbers are in the problem's own units.

    Attributes
    ----------
    objective
        The value of the cost, with the sign in which it was stated.
    arcs
        The `Arc`s in order: the switching structure.
    method
        The name of the method that found it.
    seed
        The first guess that it started from, in words.
    status
        "solved", or "unverified" for an answer that the checks could not confirm. The last iterate of a
        `SolveError` has another status.
    seconds
        The time that the solve took, in seconds.
    notes
        Remarks and warnings about this answer.
    starts
        How many first guesses were tried.
    optima
        The distinct objectives that several first guesses led to, the best first.
    seed_error
        If the seed was a table, how far its objective, duration and columns were from this answer's.
    """

    statement: Statement
    trajectory: Trajectory
    arcs: tuple[Arc, ...]
    objective: float
    method: str
    seed: str
    status: str = "solved"
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    starts: int = 1
    optima: tuple[float, ...] = ()
    seed_error: Mapping[str, float] = field(default_factory=dict)

    @property
    def parts(self) -> tuple[Solution, ...]:
        """The phases as they were solved, each on its own clock."""
        return (self,)

    @property
    def unknowns(self) -> dict[str, float]:
        """The best value of each constant declared by `Problem.unknown`, by name."""
        names = self.statement.model.state_names
        return {name: float(self.trajectory.states[0, names.index(name)]) for name in self.statement.unknowns}

    @property
    def duration(self) -> float:
        """How long the flight lasts."""
        return self.trajectory.duration

    def columns(self) -> dict[str, Array]:
        """The table as plain arrays."""
        model, path = self.statement.model, self.trajectory
        columns = {"time": path.time}
        columns |= zip(model.state_names, path.states.T, strict=True)
        columns |= zip(model.control_columns, path.controls.T, strict=True)
        if path.costates is not None:
            conditions = optimality(self.statement, path)
            switched = [control.name for control in hamiltonian_of(model).switched]
            columns |= zip(_prefixed("costate", model.state_names), path.costates.T, strict=True)
            columns |= zip(_prefixed("switching", switched), conditions.switching.T, strict=True)
            columns["hamiltonian"] = conditions.hamiltonian
        if path.multipliers is not None:
            columns |= zip(_prefixed("multiplier", model.constraint_names), path.multipliers.T, strict=True)
        return columns

    @cached_property
    def table(self) -> pd.DataFrame:
        """The trajectory as a DataFrame, with a row for each time. A time appears twice where a control may jump.

        The columns are `time`, the states and the controls; then, where the method gives them, `costate_*`,
        `switching_*`, `hamiltonian` and the path constraints' `multiplier_*`. A problem with phases also has `phase`.
        """
        import pandas as pd

        return pd.DataFrame(self.columns())

    def __repr__(self) -> str:
        figures = f"objective={self.objective:.9g}, duration={self.duration:.9g}, arcs={len(self.arcs)}"
        return f"<{type(self).__name__} {self.method}, {self.status}: {figures}>"

    def _repr_html_(self) -> str:
        return html_summary([repr(self).strip("<>"), *self.notes], self.table)


def as_kind(kind: type[S], solution: Solution, **own: Any) -> S:
    """A copy of `solution` as the subclass `kind`, whose further fields are `own`."""
    return kind(**{each.name: getattr(solution, each.name) for each in fields(Solution)} | own)


def html_summary(lines: Iterable[str], table: pd.DataFrame) -> str:
    """How a result shows in a notebook. Its class keeps MathJax off any dollar signs in users' names."""
    paragraphs = "".join(f"<p>{escape(line)}</p>" for line in lines)
    grid = table.to_html(max_rows=20, na_rep="-", border=0)
    return f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs}{grid}</div>'


def _prefixed(prefix: str, names: Iterable[str]) -> list[str]:
    return [f"{prefix}_{name}" for name in names]
