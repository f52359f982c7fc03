"""A transfer as a boundary-value problem for the engine's multiple shooting."""

from functools import cache

import numpy as np

from formulations.indirect.nodes import CONE, NodePath, NodeProblem
from formulations.machine_code.equations import padded
from formulations.machine_code.jit import LANES, address_of
from formulations.missions.gauss import revolution
from formulations.missions.gauss.hamiltonian import HOMOTOPY, STATES, Homotopy, Z, arrival_of, equations_of, integrand
from formulations.missions.gauss.revolution import Revolution
from ocp.astro.gauss.setting import GaussSetting
from ocp.statement import Array

SIZE = 2 * STATES + 1  # of a node's point
_DURATION = SIZE - 1


@cache
def _evaluate_address() -> int:
    return address_of(revolution.evaluate, Revolution.new(), 0, np.zeros(1), np.zeros(1), 0)


class Shooting:
    """A transfer as a `NodeProblem`. `duration` is the value that the end conditions impose, or None if it is free."""

    def __init__(self, setting: GaussSetting, delta_v: float, days: float) -> None:
        self.setting, self.duration = setting, setting.transfer.duration_days
        self.expected_days, self.duration_stiffness = days, 0.0
        self.orbit = orbit = Revolution.new()
        orbit["equations"], orbit["integrand"] = equations_of(setting.variant), integrand()
        orbit["numbers"][:HOMOTOPY] = setting.parameters
        self._unknowns, self._conditions = np.zeros(SIZE + 2), np.zeros(STATES + 3)
        self._jacobian = np.zeros((STATES + 3, SIZE + 2))
        self._buffer, self._arrive = arrival_of(setting.variant).buffer()
        self._buffer.set_arg(0, self._unknowns.data)
        self._buffer.set_arg(1, setting.parameters.data)
        self._buffer.set_res(0, self._conditions.data)
        self._buffer.set_res(1, self._jacobian.data)
        # A point with the identity for its sensitivities.
        self._point = np.zeros(padded(SIZE + 2) + padded(SIZE) * (SIZE + 2))
        self._point[[padded(SIZE + 2) + (k // LANES * (SIZE + 2) + k) * LANES + k % LANES for k in range(SIZE)]] = 1
        self._value = np.zeros(LANES + padded(SIZE))

        scale = setting.scale(delta_v, days)
        cone = np.zeros((CONE, STATES + 1))
        cone[0, -1] = 1e3
        if (floor := setting.floor_km) is not None:  # p / floor - 1 >= e
            cone[0, 0], cone[0, -1], cone[1, 1], cone[2, 2] = 1 / floor, -1, 1, 1
            cone /= min(scale[1], 0.05)
        scales = np.array([*scale, *delta_v / scale, days])
        flow = int(orbit["equations"]["flow"])
        self.problem = NodeProblem(
            _evaluate_address(), orbit, flow, setting.start, scales, delta_v, self._arrival, cone
        )

    def set_homotopy(self, homotopy: Homotopy) -> None:
        self.orbit["numbers"][HOMOTOPY:Z] = homotopy

    def hamiltonian(self, point: Array, fraction: float, step: float) -> tuple[float, Array]:
        """H and its gradient by the point."""
        self._point[:SIZE], self._point[SIZE : SIZE + 2] = point, (fraction, step)
        equation = int(self.orbit["equations"]["hamiltonian"])
        if revolution.evaluate(self.orbit, equation, self._point, self._value, padded(SIZE) // LANES):
            self._value[:] = np.nan
        return self._value[0], self._value[LANES : LANES + SIZE]

    def _arrival(self, path: NodePath) -> tuple[Array, Array]:
        point, shifts = path.points[-1], path.free
        self._unknowns[:SIZE], self._unknowns[SIZE:] = point, shifts
        self._arrive()
        conditions, jacobian, scale = self._conditions.copy(), self._jacobian.copy(), self.problem.scale
        cost = self.problem.cost_scale
        sizes = np.array([*scale[: STATES - 1], 1.0, cost / scale[_DURATION], cost, cost])
        if self.duration is None:
            value, gradient = self.hamiltonian(point, 1.0, 1 - path.fractions[-2])
            value += self.duration_stiffness * (point[_DURATION] - self.expected_days)
            jacobian[STATES, _DURATION] -= self.duration_stiffness
            conditions[STATES] -= value
            jacobian[STATES, :SIZE] -= gradient
        fixed = {_DURATION: self.duration and point[_DURATION] - self.duration}
        fixed |= {SIZE + k: None if is_free else shifts[k] for k, is_free in enumerate(self.setting.free[1:])}
        for row, (column, miss) in enumerate(fixed.items(), STATES):
            if miss is not None:
                conditions[row], jacobian[row], sizes[row] = miss, 0, scale[column] if column < SIZE else 1
                jacobian[row, column] = 1
            elif column >= SIZE:  # by symmetry every angle may cost the same
                jacobian[row, column] += 1e-7 * cost
        return conditions / sizes, jacobian / sizes[:, None]
