"""Interpolating another tool's table between its rows.

Its controls may be smooth, straight from row to row, or held until the next row, and they may switch between two rows.
The table does not say which, but its states do: the interpolant with the smallest defects is chosen.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.optimize import minimize_scalar

from ocp.analysis.scales import Scales
from ocp.solution import Trajectory, admissible, along_path
from ocp.statement import Array, Statement

_LEAST_STEPS = 200
_ABRUPT = 5.0  # times as much as the controls bend two rows away
_HISTORIES = "time", "states", "controls", "costates"


def rows_of(path: Trajectory, rows: Array | slice) -> Trajectory:
    return Trajectory(*(getattr(path, name)[rows].copy() for name in _HISTORIES))


def _end_to_end(paths: list[Trajectory]) -> Trajectory:
    return Trajectory(*(np.concatenate([getattr(path, name) for path in paths]) for name in _HISTORIES))


def without_gaps(path: Trajectory) -> Trajectory:
    """Fill in missing values, such as a control at a mesh's last point. An empty column stays NaN."""
    path = _end_to_end([rows_of(path, piece) for piece in path.pieces()])
    for column in (column for name in _HISTORIES[1:] for column in getattr(path, name).T):
        for piece in path.pieces() if np.isnan(column).any() else ():
            time, values = path.time[piece], column[piece]
            if np.count_nonzero(is_known := ~np.isnan(values)) > 1:
                values[~is_known] = CubicSpline(time[is_known], values[is_known])(time[~is_known])
        if (is_known := ~np.isnan(column)).any():
            column[~is_known] = np.interp(path.time[~is_known], path.time[is_known], column[is_known])
    return path


def _finer(statement: Statement, path: Trajectory, counts: Array) -> Trajectory:
    """Subdivide each step into `counts` parts. The table's own rows stay as they are."""
    assert path.costates is not None
    rates, pieces = np.nan_to_num(along_path(statement, path)[0], posinf=0, neginf=0), []
    for piece in path.pieces():
        time, own = path.time[piece], np.append(0, np.cumsum(counts[piece][: piece.stop - piece.start - 1]))
        times = np.interp(np.arange(own[-1] + 1), own, time)
        controls = admissible(statement, CubicSpline(time, path.controls[piece])(times))
        for scalar in statement.model.scalars:  # one that breaks its bounds must show it
            controls[own, scalar.offset] = path.controls[piece, scalar.offset]
        costates = CubicSpline(time, np.nan_to_num(path.costates[piece]))(times) + 0 * path.costates[0]
        states = CubicHermiteSpline(time, path.states[piece], rates[piece])(times)
        pieces.append(Trajectory(times, states, controls, costates))
    return _end_to_end(pieces)


def _defect(statement: Statement, path: Trajectory, scales: Scales) -> float:
    """The sum of the steps' Hermite-Simpson defects."""
    fine = _finer(statement, path, np.full(len(path.time), 2))
    rates = along_path(statement, fine)[0]
    first = np.concatenate([np.arange(piece.start, piece.stop - 1, 2) for piece in fine.pieces()])
    moves = (fine.time[first + 2] - fine.time[first])[:, None] * (
        rates[first] + 4 * rates[first + 1] + rates[first + 2]
    )
    misses = (fine.states[first + 2] - fine.states[first] - moves / 6) / scales.states
    return float(np.nan_to_num(np.abs(misses).sum(), nan=np.inf))


def _stepwise(path: Trajectory, is_held: bool) -> Trajectory:
    """The path with piecewise linear controls, or piecewise constant ones if `is_held`."""
    first = np.flatnonzero(np.diff(path.time) > 0)
    steps = rows_of(path, np.column_stack([first, first + 1]).ravel())
    return replace(steps, controls=np.repeat(path.controls[first], 2, axis=0)) if is_held else steps


def _with_switches(statement: Statement, path: Trajectory, scales: Scales) -> Trajectory:
    """With a repeated time wherever a control jumps, or has a corner, between two rows."""
    pieces = []
    for piece in (rows_of(path, each) for each in path.pieces()):
        lengths = np.diff(piece.time)[:, None]
        slopes = np.diff(piece.controls, axis=0) / lengths
        turns = np.pad(np.abs(np.diff(slopes, axis=0)) / scales.controls, ((3, 3), (0, 0)))
        bends = (turns[1:] + turns[:-1]) * np.pad(lengths, ((2, 2), (0, 0)), "edge")
        own, beside = bends[2:-2], np.maximum(turns[1:-4], turns[4:-1]) * lengths
        is_abrupt = (own > _ABRUPT * beside + 1e-4) & (own >= bends[1:-3]) & (own > bends[3:-1])
        steps = np.flatnonzero(is_abrupt.any(axis=1))
        for step in steps[np.diff(steps, prepend=-2) > 1][::-1]:
            sides = [slopes[k] if 0 <= k < len(slopes) else 0 * slopes[0] for k in (step - 1, step + 1)]
            switch = _switch_in(statement, rows_of(piece, slice(step, step + 2)), np.array(sides), scales)
            piece = _end_to_end([rows_of(piece, slice(step + 1)), switch, rows_of(piece, slice(step + 1, None))])
        pieces.append(piece)
    return _end_to_end(pieces)


def _switch_in(statement: Statement, step: Trajectory, slopes: Array, scales: Scales) -> Trajectory:
    """The two rows at which the states meet, when flown in from both ends with the controls' own `slopes` there."""
    rates = along_path(statement, step)[0]

    def rows_at(share: float) -> Trajectory:
        spans = (share - np.arange(2)[:, None]) * np.ptp(step.time)
        controls = admissible(statement, step.controls + spans / 2 * slopes)
        middles = Trajectory(step.time + spans[:, 0] / 2, step.states + spans / 2 * rates, controls)
        return Trajectory(
            np.full(2, step.time[0] + spans[0, 0]),
            step.states + spans * along_path(statement, middles)[0],
            admissible(statement, step.controls + spans * slopes),
            np.tile(np.array([1 - share, share]) @ step.costates, (2, 1)),
        )

    def miss(share: float) -> float:
        return float(np.sum((np.diff(rows_at(share).states, axis=0) / scales.states) ** 2))

    return rows_at(minimize_scalar(miss, bounds=(1e-6, 1 - 1e-6), method="bounded", options={"xatol": 1e-7}).x)


def filled_out(statement: Statement, path: Trajectory, scales: Scales) -> Trajectory:
    """The path under its best interpolant, with enough rows for the checks."""
    readings = [path, _with_switches(statement, path, scales), _stepwise(path, False), _stepwise(path, True)]
    # The plainest is kept unless another is clearly better.
    defects = np.array([_defect(statement, each, scales) for each in readings]) + 1e-9
    path = readings[int(np.argmin(defects * [1, 1.5, 2, 2]))]
    counts = np.ceil(np.diff(path.time, append=path.duration) / path.duration * _LEAST_STEPS)
    return _finer(statement, path, np.maximum(counts, 2 if len(path.time) < 5 * _LEAST_STEPS else 1).astype(int))
