"""Angles among the controls, made continuous from point to point so that they can be interpolated."""

import itertools
from dataclasses import replace

import numpy as np

from formulations.direct.transcription import MeshSolution
from ocp.solution import Trajectory, along_path
from ocp.statement import Array, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of


def with_continuous_angles(found: MeshSolution) -> MeshSolution:
    """Remove the whole turns between successive values of a free angle, and the half turns that change nothing."""
    statement, points = found.statement, found.at_points()
    controls = points.controls.copy()
    for row in hamiltonian_of(statement.model).free_angles(statement.lower, statement.upper):
        is_half_turn = np.cos(np.diff(controls[:, row])) < 0
        if is_half_turn.any() and (mirrored := _mirrored(statement, replace(points, controls=controls), row)):
            other, values = mirrored
            is_flipped = np.append(0, np.cumsum(is_half_turn)) % 2 == 1
            controls[is_flipped, row] += np.pi
            controls[is_flipped, other] = values[is_flipped]
        angles = np.unwrap(controls[:, row])
        controls[:, row] = angles - 2 * np.pi * np.round(np.median(angles) / (2 * np.pi))
    return replace(found, controls=controls.reshape(found.controls.shape))


def _mirrored(statement: Statement, points: Trajectory, row: int) -> tuple[int, Array] | None:
    """Another control, and the values with which it undoes half a turn of the angle in `row`; or None.

    So a cone angle changes its sign to undo half a turn of the clock angle, and an elevation passes over the pole.
    """
    plain = np.hstack(along_path(statement, points))
    for control, twice_axis in itertools.product(statement.model.scalars, (0, np.pi)):
        other, turned = control.offset, points.controls.copy()
        turned[:, row] += np.pi
        turned[:, other] = values = twice_axis - turned[:, other]
        is_allowed = np.clip(values, statement.lower[other] - 1e-6, statement.upper[other] + 1e-6) == values
        if other != row and is_allowed.all():
            change = np.hstack(along_path(statement, replace(points, controls=turned))) - plain
            if (np.abs(change) <= 1e-10 * np.abs(plain).max(axis=0)).all():
                return other, values
    return None
