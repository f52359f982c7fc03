"""A transfer as a boundary-value problem for the engine's multiple shooting."""

import math
from functools import cache

import numpy as np

from formulations.indirect.nodes import CONE, NodePath, NodeProblem
from formulations.machine_code.equations import padded
from formulations.machine_code.jit import LANES, address_of
from formulations.missions.gauss import revolution
from formulations.missions.gauss.hamiltonian import HOMOTOPY, WEIGHTS, Homotopy, Z, arrival_of, equations_of, integrand
from formulations.missions.gauss.revolution import Revolution
from ocp.astro.gauss.setting import GaussSetting
from ocp.statement import Array


@cache
def _evaluate_address() -> int:
    return address_of(revolution.evaluate, Revolution.new(), 0, np.zeros(1), np.zeros(1), 0)


class Shooting:
    """A transfer as a `NodeProblem`. `duration` is the value that the end conditions impose, or None if it is free."""

    def __init__(self, setting: GaussSetting, delta_v: float, days: float) -> None:
        self.setting, self.duration = setting, setting.transfer.duration_days
        self.expected_days, self.duration_stiffness = days, 0.0
        variant, count = setting.variant, len(setting.start)
        self.size = size = 2 * count + 1  # of a node's point, whose last value is the duration
        self.orbit = orbit = Revolution.new()
        orbit["equations"], orbit["integrand"] = equations_of(variant), integrand(variant.weight_count)
        orbit["threshold"], orbit["exit"], orbit["entry"] = WEIGHTS + variant.weight_count + np.arange(3)
        orbit["numbers"][:HOMOTOPY] = setting.parameters
        self._unknowns, self._conditions = np.zeros(size + variant.shift_count), np.zeros(count + len(setting.free))
        self._jacobian = np.zeros((len(self._conditions), len(self._unknowns)))
        self._buffer, self._arrive = arrival_of(variant).buffer()
        self._buffer.set_arg(0, self._unknowns.data)
        self._buffer.set_arg(1, setting.parameters.data)
        self._buffer.set_res(0, self._conditions.data)
        self._buffer.set_res(1, self._jacobian.data)
        # A point with the identity for its sensitivities.
        self._point = np.zeros(padded(size + 2) + padded(size) * (size + 2))
        self._point[[padded(size + 2) + (k // LANES * (size + 2) + k) * LANES + k % LANES for k in range(size)]] = 1
        self._value = np.zeros(LANES + padded(size))

        scale = setting.scale(delta_v, days)
        cones = np.zeros((len(setting.limits), CONE, count + 1))
        for cone, (_, side, radius) in zip(cones, setting.limits, strict=True):
            cone[0, -1] = 1e3
            if math.isfinite(radius):
                cone[0, 0], cone[0, -1], cone[1, 1], cone[2, 2] = side / radius, -side, 1, 1
                cone /= min(scale[1], 0.05)
        scales = np.array([*scale, *delta_v / scale, days])
        flow, keeps_a_band = int(orbit["equations"]["flow"]), variant.drag and len(cones) > 1
        self.problem = NodeProblem(
            _evaluate_address(),
            orbit,
            flow,
            setting.start,
            scales,
            delta_v,
            self._arrival,
            np.concatenate(cones),
            keeps_a_band,
        )

    def set_homotopy(self, homotopy: Homotopy) -> None:
        self.orbit["numbers"][HOMOTOPY:Z] = homotopy

    def hamiltonian(self, point: Array, fraction: float, step: float) -> tuple[float, Array]:
        """H and its gradient by the point."""
        size, equation = self.size, int(self.orbit["equations"]["hamiltonian"])
        self._point[:size], self._point[size : size + 2] = point, (fraction, step)
        if revolution.evaluate(self.orbit, equation, self._point, self._value, padded(size) // LANES):
            self._value[:] = np.nan
        return self._value[0], self._value[LANES : LANES + size]

    def _arrival(self, path: NodePath) -> tuple[Array, Array]:
        point, shifts, size, count = path.points[-1], path.free, self.size, self.size // 2
        self._unknowns[:size], self._unknowns[size:] = point, shifts
        self._arrive()
        conditions, jacobian, scale = self._conditions.copy(), self._jacobian.copy(), self.problem.scale
        cost = self.problem.cost_scale
        sizes = np.array([*scale[: count - 1], 1.0, cost / scale[-1], *[cost] * len(shifts)])
        if len(shifts) > 2:  # the costate of a disposal's eccentricity is as large as that is small
            sizes[-2:] = cost / scale[1]
        if self.duration is None:
            value, gradient = self.hamiltonian(point, 1.0, 1 - path.fractions[-2])
            value += self.duration_stiffness * (point[-1] - self.expected_days)
            jacobian[count, size - 1] -= self.duration_stiffness
            conditions[count] -= value
            jacobian[count, :size] -= gradient
        fixed = {size - 1: self.duration and point[-1] - self.duration}
        fixed |= {size + k: None if is_free else shifts[k] for k, is_free in enumerate(self.setting.free[1:])}
        for row, (column, miss) in enumerate(fixed.items(), count):
            if miss is not None:
                conditions[row], jacobian[row], sizes[row] = miss, 0, scale[column] if column < size else 1
                jacobian[row, column] = 1
            elif column >= size:  # by symmetry every angle may cost the same
                jacobian[row, column] += 1e-7 * cost
        return conditions / sizes, jacobian / sizes[:, None]
