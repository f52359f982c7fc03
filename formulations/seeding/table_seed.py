"""A table from another tool as an initial guess, and its error against the optimum."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import cumulative_simpson, cumulative_trapezoid, simpson, trapezoid

from formulations.methods import TABLE
from formulations.seeding.guesses import Hints, InitialGuess, likely_durations, straight_line
from ocp.errors import InputError
from ocp.solution import Solution, Trajectory, along_path
from ocp.statement import INTEGRAL, Array, Model, Statement

_TIME_COLUMNS = ("time", "time_days", "time_s")


class GivenTable(NamedTuple):
    time: Array  # from zero
    columns: dict[str, Array]  # NaN where a row has no value
    phases: Array | None

    def at(self, times: Array, name: str) -> Array:
        is_given = ~np.isnan(self.columns[name])
        return np.interp(times, self.time[is_given], self.columns[name][is_given])


def _normalised(heading: object) -> str:
    return str(heading).strip(" \t\ufeff\"'").casefold()


def _matched_headings(headings: list[Any], names: list[str]) -> dict[Any, str]:
    """Map each heading to the one name, if there is just one, that it matches but for blanks and letter case."""
    renamed = {}
    for heading in headings:
        alike = [name for name in names if name.casefold() == _normalised(heading)]
        exact = [name for name in alike if name == str(heading).strip()]
        if len(exact or alike) == 1 and (exact or alike[0] not in [str(each).strip() for each in headings]):
            renamed[heading] = (exact or alike)[0]
    return renamed


def read_table(table: Any, model: Model, role: str = "seed", others: Sequence[str] = ()) -> GivenTable:
    """Read the columns of the states, the controls and any `others`. `role` names the table in error messages."""
    import pandas as pd

    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {role} is not a table: {error}. Give every column the same length.") from None
    known = [name for name in (*model.state_names, *model.control_columns) if name.isidentifier()]
    if _normalised(frame.index.name) in _TIME_COLUMNS and frame.index.name not in frame:
        frame = frame.reset_index()
    frame = frame.rename(columns=_matched_headings(list(frame.columns), [*known, *others, *_TIME_COLUMNS, "phase"]))
    frame = frame.map(lambda cell: cell.strip() or np.nan if isinstance(cell, str) else cell).dropna(how="all")
    clock = next((name for name in _TIME_COLUMNS if name in frame), None)
    if clock is None or not any(name in frame for name in known) or not frame.columns.is_unique:
        raise InputError(
            f"A table as the {role} needs one column 'time', and one for any of {', '.join(known)}. "
            f"It has {', '.join(map(repr, frame.columns[:20])) or 'none'}."
        )

    def numbers(name: str) -> Array:
        values = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
        is_wrong = ~np.isfinite(values) & (frame[name].notna().to_numpy() | (name == clock))
        if is_wrong.any() or np.isnan(values).all() or frame[name].dtype.kind in "mM":
            row = int(is_wrong.argmax())
            raise InputError(
                f"The {role}'s column {name!r} must hold finite numbers, in the problem's units; row "
                f"{frame.index[row]} has {str(frame[name].iloc[row])!r}. Leave out any row of units or totals."
            )
        return values

    if len(frame) < 2 or not (np.diff(time := numbers(clock)) >= -1e-9 * np.ptp(time)).all() or not np.ptp(time) > 0:
        raise InputError(
            f"The {role}'s times must rise from row to row, over two rows or more. Sort the table by time."
        )
    columns = {name: numbers(name) for name in (*known, *others) if name in frame}
    phases = frame["phase"].to_numpy() if "phase" in frame else None
    return GivenTable(np.maximum.accumulate(time - time[0]), columns, phases)


def filled_in(table: GivenTable, model: Model, path: Trajectory, start: float = 0.0) -> Trajectory:
    """`path`, with the table's values wherever it has them."""
    times = start + np.clip(path.time, 1e-9 * path.duration, (1 - 1e-9) * path.duration)  # inside the phase
    states, controls = path.states.copy(), path.controls.copy()
    for values, names in ((states, model.state_names), (controls, model.control_columns)):
        for index, name in enumerate(names):
            if name in table.columns:
                values[:, index] = table.at(times, name)
    return Trajectory(path.time, states, controls)


def _durations(table: GivenTable, hints: Hints) -> list[float]:
    names = [each.phase for each in hints.statements]
    if table.phases is not None and set(names) <= set(table.phases):
        starts = [table.time[table.phases == name][0] for name in names]
        if (np.diff([*starts, table.time[-1]]) > 0).all():
            return np.diff([*starts, table.time[-1]]).tolist()
    shares = np.array(likely_durations(replace(hints, total=float(table.time[-1])), 1.0))
    return (shares * table.time[-1] / shares.sum()).tolist()


def guess_from_table(table: GivenTable, hints: Hints) -> InitialGuess:
    durations = _durations(table, hints)
    line = straight_line(hints, durations, np.linspace(0, 1, max(101, 2 * len(table.time) // len(durations))))
    starts = np.cumsum([0, *durations])
    paths = [filled_in(table, hints.model, *each) for each in zip(line, starts, strict=False)]
    return InitialGuess(TABLE, with_integrals(hints.statements, paths))


def _is_even(times: Array) -> bool:
    """Whether the rows are spaced evenly enough for Simpson's rule."""
    return len(times) > 2 and np.abs(np.diff(np.log(np.diff(times)))).max() < 3


def with_integrals(statements: Sequence[Statement], paths: Sequence[Trajectory]) -> list[Trajectory]:
    """The paths with the states that stand for integrals, which no table holds, found by quadrature."""
    rows = [row for row, name in enumerate(statements[0].model.state_names) if name.startswith(INTEGRAL)]
    if not rows:
        return list(paths)
    total, found = np.zeros(len(rows)), []
    for statement, path in zip(statements, paths, strict=True):
        states, integrands = path.states.copy(), along_path(statement, path)[0][:, rows]
        for piece in path.pieces():
            rule = cumulative_simpson if _is_even(path.time[piece]) else cumulative_trapezoid
            states[piece, rows] = total + rule(integrands[piece], x=path.time[piece], axis=0, initial=0)
            total = states[piece][-1, rows]
        found.append(replace(path, states=states))
    return found


def _cost(table: GivenTable, statements: Sequence[Statement], paths: Sequence[Trajectory]) -> float | None:
    """The objective along the table's own rows; None if the table lacks a column that the cost depends on."""
    total, start, owns = 0.0, 0.0, []
    for statement, path in zip(statements, paths, strict=True):
        model = statement.model
        used = {each.name() for each in ca.symvar(ca.vertcat(model.running_cost, model.final_cost))}
        integrals = [k for k, name in enumerate(model.state_names) if name.startswith(INTEGRAL) and name in used]
        used |= {each.name() for other in statements for k in integrals for each in ca.symvar(other.model.rates[k])}
        lacking = used & {*model.state_names, *model.control_columns} - set(table.columns)
        if any(name.isidentifier() for name in lacking):
            return None
        times = np.unique(np.clip(table.time - start, 0, path.duration))
        states, controls = (np.tile(each[0], (len(times), 1)) for each in (path.states, path.controls))
        owns.append(filled_in(table, model, Trajectory(times, states, controls), start))
        start += path.duration
    for statement, path, own in zip(statements, paths, with_integrals(statements, owns), strict=True):
        running = along_path(statement, own)[1][:, 0]
        total += simpson(running, x=own.time) if _is_even(own.time) else trapezoid(running, own.time)
        total += float(statement.model.at_end(own.states[-1], path.duration, statement.parameters)[0])
    return statements[0].sense * float(total)


def with_seed_error(
    solution: Solution, table: GivenTable, statements: Sequence[Statement], paths: Sequence[Trajectory]
) -> Solution:
    """Add the table's errors to `solution`: in the objective, in the duration, and on average in each column."""
    errors = {"duration": float(table.time[-1]) - solution.duration}
    if (cost := _cost(table, statements, paths)) is not None:
        errors = {"objective": cost - solution.objective} | errors
    model, path = solution.statement.model, solution.trajectory
    times = table.time * solution.duration / table.time[-1]
    names = *model.state_names, *model.control_columns
    exact = dict(zip(names, np.hstack([path.states, path.controls]).T, strict=True))
    shares = {}
    for name in table.columns:
        values = np.where(np.isnan(table.columns[name]), table.at(table.time, name), table.columns[name])
        gaps = np.abs(values - np.interp(times, path.time, exact[name]))
        distance = float(np.diff(times) @ (gaps[1:] + gaps[:-1])) / (2 * times[-1])
        errors.setdefault(name, distance)
        shares[name] = distance / (np.ptp(exact[name]) or np.abs(exact[name]).max() or 1.0)
    worst = max(shares, key=shares.__getitem__)
    in_objective = "" if cost is None else f"{errors['objective']:+.2e} in the objective, and by "
    note = f"The table was off by {in_objective}{errors['duration']:+.2e} in the duration. "
    note += f"Its furthest column is {worst!r}: {errors[worst]:.2e} on average."
    return replace(solution, seed_error=errors, notes=(*solution.notes, note))
