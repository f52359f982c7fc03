"""The answers on a problem's phases, joined into one in the user's own terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.solution import INTERIOR, LEVELS, LOWER, UPPER, Arc, Solution, Trajectory, resample
from ocp.statement import NO_CONTROL, Array, evaluate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PhasedSolution(Solution):
    """`statement` is the first phase's, and `trajectory` runs through all of them, from time zero."""

    solved_parts: tuple[Solution, ...]

    @property
    def parts(self) -> tuple[Solution, ...]:
        return self.solved_parts

    def columns(self) -> dict[str, Array]:
        tables = [in_plain_terms(part).columns() for part in self.parts]
        added = [name for name in self.statement.model.state_names if not name.isidentifier()]
        hidden = {prefix + name for name in (*added, *self.statement.unknowns) for prefix in ("", "costate_")}
        hidden |= {NO_CONTROL, f"switching_{NO_CONTROL}"}
        names = dict.fromkeys(name for table in tables for name in table if name not in hidden)
        columns = {"time": self.statement.start_time + self.trajectory.time}
        if self.statement.phase:
            columns["phase"] = np.repeat(
                [part.statement.phase for part in self.parts], [len(t["time"]) for t in tables]
            )
        for name in list(names)[1:]:
            absent = 0.0 if name.startswith("multiplier_") else np.nan
            columns[name] = np.concatenate([table.get(name, np.full(len(table["time"]), absent)) for table in tables])
        return columns


def joined(parts: Sequence[Solution]) -> Solution:
    """One solution from those of the phases, without the states and controls that were added to solve them."""
    first, statement = parts[0], parts[0].statement
    names = *statement.model.state_names, *statement.model.control_columns
    is_own = all(name.isidentifier() for name in names) and not statement.unknowns and not statement.start_time
    if len(parts) == 1 and is_own and not statement.origin and not statement.phase:
        return first
    plain = [in_plain_terms(part) for part in parts]
    paths = [part.trajectory for part in plain]
    starts = np.cumsum([0.0, *(path.duration for path in paths[:-1])])
    path = Trajectory(
        np.concatenate([start + path.time for start, path in zip(starts, paths, strict=True)]),
        *(np.vstack([getattr(path, name) for path in paths]) for name in ("states", "controls", "costates")),
        shape=paths[0].shape,
    )
    arcs = tuple(
        replace(
            arc,
            start=start + arc.start,
            end=start + arc.end,
            controls={name: level for name, level in arc.controls.items() if name != NO_CONTROL},
            phase=part.statement.phase or None,
        )
        for start, part in zip((statement.start_time + starts).tolist(), plain, strict=True)
        for arc in part.arcs
    )
    return PhasedSolution(
        plain[0].statement,
        path,
        arcs,
        sum(part.objective for part in parts),
        first.method,
        first.seed,
        first.status,
        notes=first.notes,
        solved_parts=tuple(parts),
    )


def in_plain_terms(part: Solution) -> Solution:
    """With the controls that the user declared, in place of those that a reformulation made of them."""
    if (origin := part.statement.origin) is None:
        return part
    plain, path = origin.plain, part.trajectory
    controls = evaluate(origin.to_plain, len(path.time), path.controls)[0]
    multipliers = None if path.multipliers is None else path.multipliers[:, : len(plain.model.constraint_names)]
    arcs = []
    for arc in part.arcs:
        values = resample(np.linspace(arc.start, arc.end, 5)[1:-1], path.time, controls)
        margins = 1e-5 * np.abs(controls).max(axis=0)
        at_lower, at_upper = ((np.abs(values - edge) <= margins).all(axis=0) for edge in (plain.lower, plain.upper))
        levels = np.select([at_lower, at_upper], [LOWER, UPPER], INTERIOR)
        named = {control.name: LEVELS[levels[control.offset]] for control in plain.model.scalars}
        constraint = arc.constraint if arc.constraint in plain.model.constraint_names else None
        arcs.append(Arc(arc.start, arc.end, named, constraint))
    path = replace(path, controls=controls, multipliers=multipliers)
    return replace(part, statement=plain, trajectory=path, arcs=tuple(arcs))
