"""How far each interval of a mesh is from a finer integration under the interpolated controls."""

import contextlib

import numpy as np

from formulations.direct.schemes import COLLOCATION, POINTS, rate_slopes
from formulations.direct.transcription import MeshSolution
from ocp.solution import Trajectory, admissible, along_path
from ocp.statement import Array, evaluate

_SUBSTEPS = 4
_SUSPECT = 1e-7
_NEWTON_STEPS = 6
_FRACTIONS = np.array(COLLOCATION.fractions)
_POWERS = np.arange(1, POINTS + 1)
_RADAU = _FRACTIONS[:, None] ** _POWERS / _POWERS @ np.linalg.inv(np.vander(_FRACTIONS, increasing=True))


class _Flight:
    """Some intervals, all flown at once. A value is the states and then the cost."""

    def __init__(self, found: MeshSolution, which: Array) -> None:
        self.found, self.which = found, which
        self.step = found.mesh.lengths[which, None] / _SUBSTEPS
        self.start = np.column_stack([found.node_states[which], np.zeros(len(which))])
        self.overshoots = np.zeros(len(which))

    def point(self, substep: float, values: Array) -> Trajectory:
        found, fraction = self.found, np.array([substep / _SUBSTEPS])
        controls = admissible(
            found.statement, (found.scheme.interpolation(fraction) @ found.controls[self.which])[:, 0]
        )
        return Trajectory(found.mesh.nodes[self.which] + substep * self.step[:, 0], values[:, :-1], controls)

    def slopes(self, substep: float, values: Array, is_on_path: bool = False) -> Array:
        rates, running, limits = along_path(self.found.statement, self.point(substep, values))
        if is_on_path and limits.size:
            limits = np.where(self.found.statement.model.is_equation, np.abs(limits), limits)
            self.overshoots = np.maximum(self.overshoots, (limits / self.found.scales.constraints).max(axis=1))
        return np.hstack([rates, running])

    def jacobians(self, substep: float, values: Array) -> Array:
        statement, at = self.found.statement, self.point(substep, values)
        slopes = evaluate(
            rate_slopes(statement.model), len(values), at.states, at.controls, at.time[:, None], statement.parameters
        )[0]
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(len(values), at.states.shape[1], -1)
        return np.pad(slopes, ((0, 0), (0, 1), (0, 1)))

    def explicitly(self) -> Array:
        values, h = self.start, self.step
        for substep in range(_SUBSTEPS):
            k1 = self.slopes(substep, values, True)
            k2 = self.slopes(substep + 0.5, values + h / 2 * k1)
            k3 = self.slopes(substep + 0.5, values + h / 2 * k2)
            values = values + h / 6 * (k1 + 2 * (k2 + k3) + self.slopes(substep + 1, values + h * k3))
        return self._errors(values)

    def implicitly(self) -> Array:
        """By Radau's steps."""
        values, (count, size) = self.start, self.start.shape
        for substep in range(_SUBSTEPS):
            self.slopes(substep, values, True)
            stages = np.stack([values] * POINTS, axis=1)
            for _ in range(_NEWTON_STEPS):
                at = [(substep + fraction, stages[:, k]) for k, fraction in enumerate(_FRACTIONS)]
                rates, slopes = (
                    np.stack([each(*point) for point in at], axis=1) for each in (self.slopes, self.jacobians)
                )
                coupling = np.einsum("ij,cjab->ciajb", _RADAU, slopes).reshape(count, POINTS * size, -1)
                misses = (values[:, None] + self.step[..., None] * (_RADAU @ rates) - stages).reshape(count, -1, 1)
                stages = stages + np.linalg.solve(
                    np.eye(POINTS * size) - self.step[..., None] * coupling, misses
                ).reshape(stages.shape)
            values = stages[:, -1]
        return self._errors(values)

    def _errors(self, values: Array) -> Array:
        found = self.found
        own = np.column_stack([found.node_states[self.which + 1], found.costs[self.which]])
        misses = np.abs(values - own) / [*found.scales.states, found.scales.cost]
        # Overshoots of a constraint between points do not add up along the path, so they weigh less.
        return np.nan_to_num(np.maximum(misses.max(axis=1), 0.04 * self.overshoots), nan=1.0)


def interval_errors(found: MeshSolution) -> Array:
    errors = _Flight(found, np.arange(len(found.costs))).explicitly()
    if found.scheme is COLLOCATION and len(suspects := np.flatnonzero(errors > _SUSPECT)):
        # On stiff equations it is the explicit steps that go wrong, and not the scheme's.
        flight = _Flight(found, suspects)
        rates = [
            np.abs(np.linalg.eigvals(flight.jacobians(k, np.pad(found.states[suspects, point], ((0, 0), (0, 1)))))).max(
                axis=1
            )
            for k, point in ((0, 0), (_SUBSTEPS, -1))
        ]
        if len(stiff := suspects[np.maximum(*rates) * flight.step[:, 0] > 1.5]):
            with contextlib.suppress(np.linalg.LinAlgError):
                errors[stiff] = np.minimum(_Flight(found, stiff).implicitly(), np.maximum(errors[stiff], 1.0))
    return errors
