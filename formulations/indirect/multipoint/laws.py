"""The equations on one kind of arc, for any set of bounds and constraints that are active on it.

An active constraint is differentiated until a free control appears in it, and that derivative is adjoined to H (Bryson,
Denham and Dreyfus 1963). The lower derivatives must vanish where the arc begins, and the costates jump there. Each arc
runs from 0 to 1, so a point is (states, costates, time, the arc's length). The algebraic unknowns that go with a point
are (controls, a multiplier for each constraint, one for each direction).
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.machine_code.kernel import Kernel
from ocp.solution import INTERIOR, LOWER
from ocp.statement import Array, Control, Model, Statement
from ocp.symbolic.expressions import entries, stack
from ocp.symbolic.hamiltonian import Entry, hamiltonian_of

_HIGHEST_ORDER = 4
_MOST_ITERATIONS = 25


class Mode(NamedTuple):
    """A kind of arc: which bounds and constraints are active."""

    levels: tuple[int, ...]  # of each scalar control
    active: frozenset[int]  # the constraints that hold as equations


class ImpossibleArc(NamedTuple):
    """Why a kind of arc cannot exist. With `chatters`, a path could reach it only by infinitely many switches."""

    reason: str
    chatters: bool = False


class _ImpossibleArcError(Exception):
    pass


class ArcEquations:
    """The differential-algebraic equations on one kind of arc.

    `pins` has each scalar control's value, or None if it is free. `throttles` marks those that cannot be negative.
    """

    def __init__(
        self, model: Model, pins: tuple[float | None, ...], active: frozenset[int], throttles: tuple[bool, ...]
    ) -> None:
        self.hamiltonian = h = hamiltonian_of(model)
        self.model = model = h.model
        self._pins = {c.offset: pin for c, pin in zip(model.scalars, pins, strict=True) if pin is not None}
        self._throttles = [c for c, is_one in zip(model.scalars, throttles, strict=True) if is_one]
        self._free = stack([model.u[row] for row in range(model.u.numel()) if row not in self._pins])
        length, radial = ca.SX.sym("length"), ca.SX.sym("radial", len(model.directions))
        self.point = ca.vertcat(model.x, h.costates, model.t, length)
        self.algebraic = ca.vertcat(model.u, h.multipliers, radial)
        self.rates, self.value = self._held(model.rates), self._held(h.value)
        self.chains = {index: self.chain(index) for index in sorted(active)}
        self._adjoined = sum((h.multipliers[index] * chain[-1] for index, chain in self.chains.items()), ca.SX(0))
        self._flow = ca.vertcat(self.rates, -ca.gradient(self.value + self._adjoined, model.x), 1, 0)

        rows = ca.SX(self.algebraic)  # what no equation is given for is zero
        for index, chain in self.chains.items():
            rows[model.u.numel() + index] = chain[-1]
        for control in model.scalars:
            rows[control.offset] = self._scalar_row(control)
        for k, direction in enumerate(model.directions):
            rows[direction.rows], rows[rows.numel() - radial.numel() + k] = self._direction_rows(direction, radial[k])
        self.singular: dict[int, list[ca.SX]] = {}  # by row: the switching function and its rate
        rows = self._with_singular_controls(rows)
        slopes = ca.jacobian(rows, self.algebraic)
        if ca.sprank(ca.sparsify(slopes).sparsity()) < rows.numel():
            raise _ImpossibleArcError(ImpossibleArc("its active constraints leave the controls no single value"))

        self._is_linear = not ca.depends_on(slopes, self.algebraic)
        self._curved = [c.offset for c in model.scalars if h.entries[c.name] is Entry.NONLINEAR]
        flow, inputs = length * self._flow, [self.point, self.algebraic, model.p]
        self._stationarity = Kernel("stationarity", inputs, [rows, slopes])
        self._motion = Kernel("motion", inputs, [flow, length * self._held(model.running_cost)])
        derivatives = [ca.jacobian(a, b) for a in (flow, rows) for b in (self.point, self.algebraic)]
        self._derivatives = Kernel("derivatives", inputs, derivatives)
        lower = [each for chain in self.chains.values() for each in chain[:-1]]
        self._normals = Kernel("normals", [self.point, model.p], [ca.jacobian(stack(lower), model.x)])

    def _held(self, expression: ca.SX) -> ca.SX:
        pinned = stack([self.model.u[row] for row in self._pins])
        return ca.substitute(expression, pinned, stack([ca.SX(pin) for pin in self._pins.values()]))

    def rate_of(self, expression: ca.SX) -> ca.SX:
        """The time derivative of a function of the states and time."""
        return ca.jtimes(expression, ca.vertcat(self.model.x, self.model.t), ca.vertcat(self.rates, 1))

    def chain(self, constraint: int) -> list[ca.SX]:
        """A constraint and its derivatives, up to the first that holds a free control."""
        chain = [self._held(self.model.constraints[constraint])]
        while not (self._free.numel() and ca.depends_on(chain[-1], self._free)):
            if len(chain) > _HIGHEST_ORDER or chain[-1].is_constant():
                raise _ImpossibleArcError(
                    ImpossibleArc(f"no control is free to hold {self.model.constraint_names[constraint]!r}")
                )
            chain.append(self.rate_of(chain[-1]))
        return chain

    def _slope(self, control: Control) -> ca.SX:
        symbol = self.model.u[control.rows]
        slope = ca.densify(ca.gradient(self.hamiltonian.value, symbol))
        if ca.depends_on(self._adjoined, symbol):
            return self._held(slope) + ca.gradient(self._adjoined, symbol)
        for throttle in self._throttles:  # on a coast, steer as if it were open: the switching function needs that
            other = self.model.u[throttle.offset]
            if throttle != control and ca.substitute(slope, other, ca.SX(0)).is_zero():
                slope = (
                    slope if ca.depends_on(ca.jacobian(slope, other), other) else ca.substitute(slope, other, ca.SX(1))
                )
        return self._held(slope)

    def _scalar_row(self, control: Control) -> ca.SX:
        symbol = self.model.u[control.offset]
        if control.offset in self._pins:
            return symbol - self._pins[control.offset]
        slope = self._slope(control)
        if self.hamiltonian.entries[control.name] is Entry.ANGLE and not ca.depends_on(self._adjoined, symbol):
            return ca.atan2(slope, ca.gradient(slope, symbol))  # the way to the minimum, and not to the maximum
        return slope

    def _direction_rows(self, direction: Control, radial: ca.SX) -> tuple[ca.SX, ca.SX]:
        symbol, slope = self.model.u[direction.rows], self._slope(direction)
        if slope.is_zero():
            return symbol - np.eye(direction.size)[0], radial
        if ca.depends_on(slope, symbol):  # radial is the multiplier of its length, over and above the slope's own part
            return slope + symbol * (radial - ca.dot(slope, symbol)), ca.sumsqr(symbol) - 1
        return symbol + slope / ca.sqrt(ca.sumsqr(slope) + 1e-200), radial

    def _with_singular_controls(self, rows: ca.SX) -> ca.SX:
        """Give each singular control the equation that its switching function's second derivative is zero."""
        model, h = self.model, self.hamiltonian
        steered = ca.SX(model.u)
        for direction in h.steered:
            steered[direction.rows] -= rows[direction.rows]
            steered[direction.rows] = ca.substitute(
                steered[direction.rows], model.u[direction.rows], ca.SX.zeros(direction.size)
            )
        switching = {
            c.offset: ca.substitute(rows[c.offset], model.u, steered) for c in h.linear if c.offset not in self._pins
        }
        switching = {row: each for row, each in switching.items() if not ca.depends_on(each, self.algebraic)}
        if not switching:
            return rows
        own = stack([model.u[row] for row in switching])
        others = [row for row in range(rows.numel()) if row not in switching]
        rest, flow = stack([self.algebraic[row] for row in others]), ca.substitute(self._flow, model.u, steered)
        for row, each in switching.items():
            # The controls drop out of the first derivative identically, but CasADi cannot see that.
            rate = ca.substitute(ca.jtimes(each, self.point, flow), own, ca.SX.zeros(own.numel()))
            second = ca.jtimes(rate, self.point, flow)
            if others and ca.depends_on(rate, rest):
                drift = ca.jtimes(rows[others], self.point, flow)
                second -= ca.jtimes(rate, rest, ca.solve(ca.jacobian(rows[others], rest), drift))
            if not ca.depends_on(second, own):
                reason = f"{model.control_columns[row]!r} would be singular, but to second order or higher"
                raise _ImpossibleArcError(ImpossibleArc(reason, chatters=not second.is_constant()))
            self.singular[row], rows[row] = [each, rate], second
        return rows

    def controls_at(self, points: Array, guess: Array, numbers: Array, scales: Array) -> Array:
        """The algebraic unknowns at each point, by Newton's method from `guess`. NaN where that fails."""
        found, count = guess.copy(), len(scales)
        for iteration in range(_MOST_ITERATIONS):
            rows, slopes = self._stationarity(points, found, numbers)
            step = _solved(slopes, -rows)[..., 0]
            if self._is_linear:
                return found + step
            shares = np.abs(step[:, :count]) / scales
            found += step / np.maximum(1, 4 * shares[:, self._curved].max(axis=1, initial=0))[:, None]
            if not (is_moving := shares.max(axis=1) > 1e-9).any() and (iteration or not self.chains):
                return found
        found[is_moving] = np.nan
        return found

    def motion(self, points: Array, algebraic: Array, numbers: Array) -> tuple[Array, Array]:
        """The rates of the points and of the cost, along the arc."""
        flow, running = self._motion(points, algebraic, numbers)
        return flow[..., 0], running[:, 0, 0]

    def sensitivities(self, points: Array, algebraic: Array, numbers: Array) -> tuple[Array, Array]:
        """The exact derivatives of the rates, and of the algebraic unknowns, by the point."""
        flow, flow_by_algebraic, rows, rows_by_algebraic = self._derivatives(points, algebraic, numbers)
        response = -_solved(rows_by_algebraic, rows)
        return flow + flow_by_algebraic @ response, response

    def normals(self, points: Array, numbers: Array) -> Array:
        """The gradients of each active constraint's lower derivatives, by point, derivative and state."""
        return self._normals(points, numbers)[0]


def _solved(matrices: Array, sides: Array) -> Array:
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        return np.full(sides.shape, np.nan)


@lru_cache(maxsize=512)
def _law(model: Model, *key: tuple[float | None, ...] | frozenset[int]) -> ArcEquations | ImpossibleArc:
    try:
        return ArcEquations(model, *key)  # type: ignore[arg-type]
    except _ImpossibleArcError as error:
        return error.args[0]


def law_of(statement: Statement, mode: Mode) -> ArcEquations | ImpossibleArc:
    """The equations on an arc of this kind, or why there are none."""
    rows = [control.offset for control in statement.model.scalars]
    pins = tuple(
        None if level == INTERIOR else float((statement.lower if level == LOWER else statement.upper)[row])
        for row, level in zip(rows, mode.levels, strict=True)
    )
    return _law(statement.model, pins, mode.active, tuple((statement.lower[rows] >= 0).tolist()))


@lru_cache(maxsize=256)
def orders_of(model: Model) -> list[int]:
    """For each constraint, how often it must be differentiated for a control to appear."""
    orders = []
    for each in entries(model.constraints):
        orders.append(0)
        while orders[-1] <= _HIGHEST_ORDER and not ca.depends_on(each, model.u):
            each = ca.jtimes(each, ca.vertcat(model.x, model.t), ca.vertcat(model.rates, 1))
            orders[-1] += 1
    return orders
