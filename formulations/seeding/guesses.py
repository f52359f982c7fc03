"""First guesses for a user's own problem, from whatever hints it carries."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ocp.errors import InputError
from ocp.hamiltonian import Entry, hamiltonian_of
from ocp.problem import Guess
from ocp.solution import Trajectory, admissible, along_path, resample
from ocp.statement import Array, Statement

_FRACTIONS = np.linspace(0, 1, 101)


def first_guesses(
    statement: Statement, hints: Mapping[str, Guess], duration: float | None
) -> Iterator[tuple[str, Trajectory]]:
    """Named guesses, the most promising first."""
    has_hints = any(hints[name] is not None for name in statement.model.state_names)
    likely = statement.duration or duration or _likely_duration(statement, hints)
    for factor in (1.0,) if statement.duration else (1.0, 10.0, 0.1, 100.0):
        line = _straight_line(statement, hints, likely * factor)
        flown = _flown(statement, line)
        if flown is not None and not has_hints and _only_steers(statement):
            # A state with no end to aim at would stand still. A speed left at zero may then set off either way.
            line = replace(line, states=np.where(np.isnan(statement.end), flown.states, line.states))
        guesses = [("user's guess" if has_hints else "straight line", line)]
        if flown is not None:
            # Over a known duration the dynamics say more than a line does: an orbit, say, curves round.
            guesses.insert(0 if statement.duration and not has_hints else 1, ("simulation", flown))
        yield from guesses


def _only_steers(statement: Statement) -> bool:
    entries = hamiltonian_of(statement.model).entries
    return all(entries[control.name] is Entry.ANGLE for control in statement.model.scalars)


def _hinted(name: str, hint: Guess, times: Array, size: int) -> Array:
    try:
        values = np.array([hint(time) for time in times] if callable(hint) else hint, dtype=float).reshape(-1, size)
        if not values.size or not np.isfinite(values).all():
            raise ValueError("it is empty or not finite")
    except (TypeError, ValueError) as error:
        kind = "a number" if size == 1 else f"a vector of {size}"
        raise InputError(
            f"The guess for {name!r} must be {kind}, a list of them or a function of time: {error}."
        ) from None
    return resample(_FRACTIONS, np.linspace(0, 1, len(values)), values)


def _straight_line(statement: Statement, hints: Mapping[str, Guess], duration: float) -> Trajectory:
    model, times = statement.model, duration * _FRACTIONS
    first = np.where(np.isnan(statement.start), np.nan_to_num(statement.end), statement.start)
    last = np.where(np.isnan(statement.end), first, statement.end)
    states = first + np.outer(_FRACTIONS, last - first)
    for index, name in enumerate(model.state_names):
        if hints[name] is not None:
            states[:, [index]] = _hinted(name, hints[name], times, 1)
    is_bounded = np.isfinite(statement.lower) & np.isfinite(statement.upper)
    middle = np.zeros(len(is_bounded))
    middle[is_bounded] = (statement.lower[is_bounded] + statement.upper[is_bounded]) / 2
    controls = np.tile(middle, (len(times), 1))
    for control in model.controls:
        if hints[control.name] is not None:
            controls[:, control.rows] = _hinted(control.name, hints[control.name], times, control.size)
        elif control.is_direction:
            controls[:, control.rows] = 1.0
        elif not is_bounded[control.offset]:
            controls[:, control.offset] = 0.1  # zero is often a saddle point
    controls = admissible(statement, controls)
    for direction in model.directions:
        if hints[direction.name] is None and model.scalars:  # beside a throttle, a short vector commits to nothing
            controls[:, direction.rows] *= 0.1
    return Trajectory(times, states, controls)


def _likely_duration(statement: Statement, hints: Mapping[str, Guess]) -> float:
    """How long the states with two fixed ends take to cover their distance, at the rates along a straight line."""
    rates = along_path(statement, _straight_line(statement, hints, 1.0))[0]
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(statement.end - statement.start) / np.abs(rates).mean(axis=0))
    usable = logs[np.abs(logs) < 25]
    return float(np.exp(usable.mean())) if len(usable) else 1.0


def _flown(statement: Statement, line: Trajectory) -> Trajectory | None:
    """The path under the guessed controls, bent to meet the end values; None if it blows up."""
    step = line.time[1]
    states = line.states.copy()

    def rates(row: int, state: Array) -> Array:
        return along_path(statement, Trajectory(line.time[row : row + 1], state[None], line.controls[row : row + 1]))[
            0
        ][0]

    with np.errstate(all="ignore"):
        for row in range(len(states) - 1):
            states[row + 1] = states[row] + step * rates(row, states[row] + step / 2 * rates(row, states[row]))
        states += np.outer(_FRACTIONS, np.nan_to_num(statement.end - states[-1]))
        is_tame = np.abs(states).max() < 1e4 * (1 + np.abs(line.states).max())
    return Trajectory(line.time, states, line.controls) if is_tame else None
