"""The Hamiltonian of a model, and how each control enters it.

H = running cost + costates · rates, and the optimal controls minimise it. A costate is therefore the derivative of
the least remaining cost with respect to its state. Every method follows this convention.
"""

from __future__ import annotations

from enum import Enum
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from ocp.statement import Array, Control, Model
from ocp.symbolic.expressions import KINKS, STEPS, found_in, stack


class Entry(Enum):
    """How H depends on a control."""

    LINEAR = "linear"
    QUADRATIC = "quadratic"
    ANGLE = "through its sine and cosine"
    NONLINEAR = "nonlinear"


class Hamiltonian:
    """Symbolic H, with the directions that minimise it and the switching functions."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.costates = ca.vertcat(*(ca.SX.sym(f"costate_{name}") for name in model.state_names))
        columns = model.control_columns
        self.lower = ca.vertcat(*(ca.SX.sym(f"{column}_lower") for column in columns))
        self.upper = ca.vertcat(*(ca.SX.sym(f"{column}_upper") for column in columns))
        self.value = model.running_cost + ca.dot(self.costates, model.rates)
        self.multipliers = ca.SX.sym("multiplier", model.constraints.numel())
        held = np.flatnonzero(model.holds_control)
        self.lagrangian = self.value + sum(self.multipliers[k] * model.constraints[k] for k in held)
        corners = found_in(self.lagrangian, (*KINKS, *STEPS))
        self.rough = [c for c in model.controls if ca.depends_on(stack(corners), model.u[c.rows])]
        self.entries = {control.name: self._entry(control) for control in model.controls}
        self.linear = [control for control in model.scalars if self.entries[control.name] is Entry.LINEAR]
        equations = stack([model.constraints[k] for k in model.path_equations])
        self.switched = [control for control in self.linear if not ca.depends_on(equations, model.u[control.offset])]
        self.steered = [control for control in model.directions if self.entries[control.name] is Entry.LINEAR]

    @cached_property
    def throttles(self) -> dict[Control, Control]:
        """For each direction that has one, the switched control at whose zero it has no effect."""
        return {
            direction: control
            for direction in self.steered
            for control in self.switched
            if ca.substitute(self.slope(direction), self.model.u[control.offset], ca.SX(0)).is_zero()
        }

    def free_angles(self, lower: Array, upper: Array) -> list[int]:
        """The rows of the angles whose bounds, if any, allow a whole turn. ±3.14 counts as one."""
        rows = (control.offset for control in self.model.scalars if self.entries[control.name] is Entry.ANGLE)
        return [row for row in rows if upper[row] - lower[row] > 6.279]

    def slope(self, control: Control) -> ca.SX:
        return ca.densify(ca.gradient(self.lagrangian, self.model.u[control.rows]))

    def primer(self, direction: Control) -> ca.SX:
        """The vector that an optimal `direction` points along.

        Throttles are taken as open, so that it also exists on a coast, where the switching function needs it.
        """
        primer = -self.slope(direction)
        for control in self.model.scalars:
            upper = self.upper[control.offset]
            primer = ca.substitute(primer, self.model.u[control.offset], ca.if_else(upper < ca.inf, upper, 1))
        return primer

    @cached_property
    def steered_controls(self) -> ca.SX:
        """The control vector with each direction replaced by its optimum."""
        controls = ca.SX(self.model.u)
        for direction in self.steered:
            primer = self.primer(direction)
            controls[direction.rows] = primer * (1 / ca.sqrt(ca.sumsqr(primer) + 1e-100))  # finite through zero
        return controls

    def switching(self, control: Control) -> ca.SX:
        """∂H/∂u with the best directions: positive where u belongs at its lower bound, negative at its upper."""
        return ca.substitute(self.slope(control), self.model.u, self.steered_controls)

    @cached_property
    def numeric(self) -> ca.Function:
        """(x, costates, u, t, p, upper, multipliers) -> H, switching functions, ∂H/∂u, the steered controls.

        The slopes include those of the constraints that hold a control.
        """
        model = self.model
        switching = ca.vertcat(ca.SX(0, 1), *(self.switching(control) for control in self.switched))
        outputs = [self.value, switching, ca.gradient(self.lagrangian, model.u), self.steered_controls]
        inputs = [model.x, self.costates, model.u, model.t, model.p, self.upper, self.multipliers]
        return ca.Function("hamiltonian", inputs, [ca.densify(output) for output in outputs], {"cse": True})

    def _entry(self, control: Control) -> Entry:
        symbol = self.model.u[control.rows]
        slope = self.slope(control)
        if control in self.rough or (control.is_direction and ca.depends_on(self.model.constraints, symbol)):
            return Entry.NONLINEAR
        if not ca.depends_on(slope, symbol):
            return Entry.LINEAR
        if control.is_direction:
            return Entry.NONLINEAR
        if not ca.depends_on(ca.gradient(slope, symbol), symbol):
            return Entry.QUADRATIC
        return Entry.ANGLE if _is_sinusoid(self.lagrangian, symbol) else Entry.NONLINEAR


def _is_sinusoid(expression: ca.SX, angle: ca.SX) -> bool:
    """Whether `expression` is A + B cos(angle) + C sin(angle), which is when its derivatives obey f''' = -f'."""
    first = ca.gradient(expression, angle)
    third = ca.gradient(ca.gradient(first, angle), angle)
    symbols = ca.vertcat(*ca.symvar(expression))
    probe = ca.Function("probe", [symbols], [first, third])
    agreements = []
    for trial in range(1, 9):
        values = [0.3 + (0.618 * trial * (k + 1)) % 1.3 for k in range(symbols.numel())]
        slope, curl = (float(value) for value in probe(values))
        if slope and ca.DM([slope, curl]).is_regular():
            agreements.append(abs(slope + curl) <= 1e-9 * abs(slope))
    return bool(agreements) and all(agreements)


@lru_cache(maxsize=256)
def hamiltonian_of(model: Model) -> Hamiltonian:
    """Equal models share one Hamiltonian; take symbols from its own `model`."""
    return Hamiltonian(model)
