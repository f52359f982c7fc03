"""The local discretisation error of each interval, estimated by integrating it again in smaller steps."""

import contextlib

import numpy as np

from formulations.direct.schemes import POINTS, rate_slopes
from formulations.direct.transcription import MeshSolution
from formulations.numerics.runge_kutta import RADAU, rk4_change
from ocp.solution import Trajectory, admissible, along_path
from ocp.statement import Array, Statement, evaluate

_SUBSTEPS = 4
_SUSPECT = 1e-7
_NEWTON_STEPS = 6
_PASSING = 0.04  # the weight of an error that does not last


def state_jacobians(statement: Statement, path: Trajectory) -> Array:
    """The Jacobian of the dynamics by the states, at each row of `path`. Entries that are not finite become zero."""
    arguments = path.states, path.controls, path.time[:, None], statement.parameters
    slopes = evaluate(rate_slopes(statement.model), len(path.time), *arguments)[0]
    return np.nan_to_num(slopes, posinf=0, neginf=0).reshape(*path.states.shape, -1)


def fastest_rates(jacobians: Array) -> Array:
    """The spectral radius of each matrix."""
    return np.abs(np.linalg.eigvals(jacobians)).max(axis=1)


class _Reintegration:
    """Integrates the intervals `which`, all at once, under the interpolated controls.

    A value is the states followed by the cost.
    """

    def __init__(self, found: MeshSolution, which: Array) -> None:
        self.found, self.which = found, which
        self.step = found.mesh.lengths[which, None] / _SUBSTEPS
        self.start = np.column_stack([found.node_states[which], np.zeros(len(which))])
        self.times = found.mesh.nodes[which]
        self._controls: dict[float, Array] = {}  # by substep
        self.overshoots = np.zeros(len(which))

    def point(self, substep: float, values: Array) -> Trajectory:
        if substep not in self._controls:
            weights = self.found.scheme.interpolation(np.array([substep / _SUBSTEPS]))
            self._controls[substep] = admissible(
                self.found.statement, (weights @ self.found.controls[self.which])[:, 0]
            )
        return Trajectory(self.times + substep * self.step[:, 0], values[:, :-1], self._controls[substep])

    def slopes(self, substep: float, values: Array, is_on_path: bool = False) -> Array:
        rates, running, limits = along_path(self.found.statement, self.point(substep, values))
        if is_on_path and limits.size:
            limits = np.where(self.found.statement.model.is_equation, np.abs(limits), limits)
            self.overshoots = np.maximum(self.overshoots, (limits / self.found.scales.constraints).max(axis=1))
        return np.hstack([rates, running])

    def jacobians(self, substep: float, values: Array) -> Array:
        return np.pad(state_jacobians(self.found.statement, self.point(substep, values)), ((0, 0), (0, 1), (0, 1)))

    def by_rk4(self) -> Array:
        """The errors against the classical fourth-order Runge-Kutta method."""
        values, h = self.start, self.step
        for substep in range(_SUBSTEPS):
            k1 = self.slopes(substep, values, True)
            k2 = self.slopes(substep + 0.5, values + h / 2 * k1)
            k3 = self.slopes(substep + 0.5, values + h / 2 * k2)
            values = values + rk4_change(h, (k1, k2, k3, self.slopes(substep + 1, values + h * k3)))
        return self._errors(values)

    def by_radau(self) -> Array:
        """The errors against the three-stage Radau IIA method (Hairer and Wanner), for stiff equations."""
        values, (count, size) = self.start, self.start.shape
        for substep in range(_SUBSTEPS):
            self.slopes(substep, values, True)
            stages = np.stack([values] * POINTS, axis=1)
            for _ in range(_NEWTON_STEPS):
                at = [(substep + fraction, stages[:, k]) for k, fraction in enumerate(RADAU.nodes)]
                rates = np.stack([self.slopes(*point) for point in at], axis=1)
                slopes = np.stack([self.jacobians(*point) for point in at], axis=1)
                coupling = np.einsum("ij,cjab->ciajb", RADAU.matrix, slopes).reshape(count, POINTS * size, -1)
                residuals = values[:, None] + self.step[..., None] * (RADAU.matrix @ rates) - stages
                matrix = np.eye(POINTS * size) - self.step[..., None] * coupling
                change = np.linalg.solve(matrix, residuals.reshape(count, -1, 1)).reshape(stages.shape)
                stages = stages + change
                if (np.abs(change[..., :-1]) < 1e-9 * self.found.scales.states).all():
                    break
            values = stages[:, -1]
        # An error in a motion that dies out within a hundredth of the flight does not add up along it either.
        fading = np.eye(size) - self.found.mesh.nodes[-1] / 100 * slopes[:, -1]
        return self._errors(values, fading)

    def _errors(self, values: Array, fading: Array | None = None) -> Array:
        found = self.found
        own = np.column_stack([found.node_states[self.which + 1], found.costs[self.which]])
        residuals = np.abs(values - own)
        if fading is not None:
            lasting = np.abs(np.linalg.solve(fading, (values - own)[..., None])[..., 0])
            residuals = np.clip(lasting, _PASSING * residuals, residuals)
        residuals /= [*found.scales.states, found.scales.cost]
        # Overshoots of a constraint between points do not add up along the path, so they weigh less.
        return np.nan_to_num(np.maximum(residuals.max(axis=1), _PASSING * self.overshoots), nan=1.0)


def interval_errors(found: MeshSolution) -> Array:
    """For each interval, the largest scaled error in a state, the cost or a path constraint."""
    errors = _Reintegration(found, np.arange(len(found.costs))).by_rk4()
    if found.scheme.is_implicit and len(suspects := np.flatnonzero(errors > _SUSPECT)):
        # On stiff equations a large difference is the explicit integrator's error, not the scheme's.
        trial = _Reintegration(found, suspects)
        values = np.pad(found.states[suspects], ((0, 0), (0, 0), (0, 1)))
        rates = [fastest_rates(trial.jacobians(k, values[:, point])) for k, point in ((0, 0), (_SUBSTEPS, -1))]
        shortest = found.mesh.nodes[-1] / 1000  # a fine mesh does not make the equations less stiff
        if len(stiff := suspects[np.maximum(*rates) * np.maximum(trial.step[:, 0], shortest) > 1.5]):
            with contextlib.suppress(np.linalg.LinAlgError):
                errors[stiff] = np.minimum(_Reintegration(found, stiff).by_radau(), np.maximum(errors[stiff], 1.0))
    return errors
