"""Checking another tool's solution, which is given as a table."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import simpson

from formulations.methods import TABLE
from formulations.seeding.guesses import restated
from formulations.seeding.table_seed import GivenTable, read_table, with_integrals
from ocp.analysis.angles import unwrapped, without_angle_bounds
from ocp.analysis.jumps import breaks_in, cut_at_breaks, jumps_met, refuse_a_jump_near_the_end
from ocp.analysis.scales import phase_scales
from ocp.errors import InputError, UnsupportedError
from ocp.phased_solution import joined
from ocp.solution import Solution, Trajectory, along_path
from ocp.statement import FINAL_TIME, INTEGRAL, KINK, PHASE_START, Statement, initial_name
from ocp.symbolic.kinks import without_kinks
from validation.checks.check import Check, Condition, untested
from validation.checks.estimation import with_costates
from validation.checks.feasibility import feasibility_checks
from validation.checks.optimum import ON_A_MESH, optimum_checks
from validation.table_interpolation import filled_out, rows_of, without_gaps

_SAME_TIME = 1e-7  # of the duration


def check_table(statements: Sequence[Statement], table: Any) -> list[Check]:
    """Check a table of states and controls against a problem's phases, as a direct method's solution is checked."""
    model = statements[0].model
    names = [name for name in model.state_names if name.isidentifier()]
    given = read_table(table, model, "answer", [f"costate_{name}" for name in names])
    if missing := [
        name for name in (*names, *model.control_columns) if name.isidentifier() and name not in given.columns
    ]:
        raise InputError(
            f"The answer has no column {', '.join(map(repr, missing))}. Give one for every state and control, and a "
            "constant one for each unknown."
        )
    with np.errstate(all="ignore"):
        pieces, filled = zip(*(piece for each in _phases(given, statements) for piece in _pieces(*each)), strict=True)
        paths = with_integrals(pieces, filled)
        _set_slacks(pieces[-1], paths)
        parts = [_without_kinks(*each) for each in zip(pieces, paths, strict=True)]
        scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])
        try:
            for part, own in zip(parts, scales, strict=True):
                jumps_met(part.statement, part.trajectory, own)
                refuse_a_jump_near_the_end(part.statement, part.trajectory, own)
            estimated, reason = with_costates(parts, scales), "no costates could be fitted to the path"
        except UnsupportedError:
            estimated, reason = None, "the equations jump on or near the path; give each side a phase of its own"
        if estimated is not None:
            return optimum_checks(joined(estimated))
        return [*feasibility_checks(joined(parts)), untested(Condition.COSTATE_EQUATIONS, TABLE, ON_A_MESH, reason)]


def _phases(table: GivenTable, statements: Sequence[Statement]) -> Iterator[tuple[Statement, Trajectory]]:
    """Split the table into phases that each start at time zero, with the constant states that the statements add."""
    model, absent = statements[0].model, np.full(len(table.time), np.nan)
    groups = model.state_names, model.control_columns, [f"costate_{name}" for name in model.state_names]
    whole = Trajectory(table.time, *(np.column_stack([table.columns.get(n, absent) for n in each]) for each in groups))
    starts = _starts(table, statements)
    paths = _cut(whole, starts[1:])
    for path, start in zip(paths, starts, strict=True):
        constants = {
            initial_name(name): value for name, value in zip(model.state_names, paths[0].states[0], strict=True)
        }
        constants |= {FINAL_TIME: whole.duration, PHASE_START: start}
        for name, column in zip(model.state_names, path.states.T, strict=True):
            if not name.isidentifier():
                column[:] = constants.get(name, 0.0)
    return zip(statements, paths, strict=True)


def _set_slacks(last: Statement, paths: Sequence[Trajectory]) -> None:
    """Make the states that stand for kinks in the final cost as small as their limits allow."""
    limits = last.model.at_edges(paths[-1].states[-1], paths[-1].duration, last.parameters)[2].full().ravel()
    for row, name in enumerate(last.model.state_names):
        if name.startswith(KINK):
            is_held = ca.which_depends(last.model.end_limits, last.model.x[row], 1, True)
            for path in paths:
                path.states[:, row] = limits[is_held].max()


def _starts(table: GivenTable, statements: Sequence[Statement]) -> list[float]:
    names, free = [each.phase for each in statements], sum(each.duration is None for each in statements)
    if len(names) > 1 and table.phases is not None:
        if [name for name, _ in itertools.groupby(table.phases)] != names:
            raise InputError(f"The answer's column 'phase' must run through {', '.join(map(repr, names))}, in order.")
        starts = [float(table.time[table.phases == name][0]) for name in names]
    elif free > 1:
        raise InputError("The answer needs a column 'phase' with the phases' names, since their durations are free.")
    else:
        rest = table.time[-1] - sum(each.duration or 0.0 for each in statements)
        starts = np.cumsum([0.0, *(each.duration or rest for each in statements[:-1])]).tolist()
    if not (np.diff([*starts, table.time[-1]]) > _SAME_TIME * table.time[-1]).all():
        raise InputError(
            f"The answer leaves a phase no time: they start at {starts}, and it ends at {table.time[-1]:g}."
        )
    return starts


def _cut(path: Trajectory, times: Sequence[float]) -> list[Trajectory]:
    """Split a path into parts that start at time zero. At a cut without a row for each side, controls are extended."""
    parts, near = [], _SAME_TIME * path.duration
    for begin, end in itertools.pairwise([0.0, *times, path.duration]):
        inside = np.flatnonzero((path.time > begin + near) & (path.time < end - near))
        first, last = np.searchsorted(path.time, begin + near) - 1, np.searchsorted(path.time, end - near)
        part = rows_of(path, np.array([first, *inside, last]))
        assert part.costates is not None
        for row, time in ((0, begin), (-1, end)) if len(inside) > 1 else ():
            count = np.count_nonzero(np.abs(path.time - time) <= near)
            if count < 2 and 0 < time < path.duration:
                part.controls[row] = part.costates[row] = np.nan
            if count == 0:
                part.states[row] = np.nan
        part.time[[0, -1]] = begin, end
        parts.append(without_gaps(replace(part, time=part.time - begin)))
    return parts


def _pieces(statement: Statement, path: Trajectory) -> Iterator[tuple[Statement, Trajectory]]:
    """A phase as the solvers would be given it: cut where its equations jump in time."""
    idle = statement.lower == statement.upper
    path = replace(path, controls=np.where(idle & np.isnan(path.controls), statement.lower, path.controls))
    if np.isnan(path.states).any() or np.isnan(path.controls).any():
        raise InputError(f"The answer has a state or a control with no value in the phase {statement.phase!r}.")
    path = unwrapped(Solution(statement, path, (), 0.0, TABLE, TABLE)).trajectory
    pieces = cut_at_breaks(without_angle_bounds(statement), path.duration)
    for plain, own in zip(pieces, _cut(path, breaks_in(statement, path.duration)), strict=True):
        if len(pieces) > 1 and statement.duration and plain is pieces[-1]:  # or a wrong duration would pass unseen
            plain = replace(plain, duration=own.duration + statement.duration - path.duration)
        scales = phase_scales([plain], [replace(own, costates=None)])[0]
        is_integral = [name.startswith(INTEGRAL) for name in plain.model.state_names]  # and has no values yet
        yield plain, filled_out(plain, own, replace(scales, states=np.where(is_integral, np.inf, scales.states)))


def _without_kinks(plain: Statement, path: Trajectory) -> Solution:
    smooth = without_kinks(plain)
    return Solution(smooth, restated(smooth, path), (), objective_along(plain, path), TABLE, TABLE)


def objective_along(statement: Statement, path: Trajectory) -> float:
    running = along_path(statement, path)[1][:, 0]
    cost = sum(simpson(running[piece], x=path.time[piece]) for piece in path.pieces())
    return statement.sense * float(
        cost + statement.model.at_end(path.states[-1], path.duration, statement.parameters)[0]
    )
