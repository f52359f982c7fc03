"""Pontryagin's conditions with the controls in closed form, for the compiled shooting.

Path constraints are adjoined directly (Jacobson, Lele and Speyer 1971). The costates stay continuous, and on a boundary
arc costate' = -∂H/∂x - multiplier ∂g/∂x. The multiplier keeps the arc's invariant at zero: the constraint's rate, or
the switching function of the control that holds the constraint.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca

from ocp.errors import UnsupportedError
from ocp.solution import LOWER, UPPER
from ocp.statement import Control, Model
from ocp.symbolic.hamiltonian import Entry, hamiltonian_of

NONE = -1


class ControlLaw(NamedTuple):
    """The equations on one kind of arc."""

    controls: ca.SX
    multiplier: ca.SX
    authority: (
        ca.SX
    )  # the multiplier's gain on the invariant's rate; on a singular arc, negative if Kelley's test holds
    flow: ca.SX


class Conditions:
    """All that the shooting code evaluates, as functions of `point` and `numbers`.

    point: states, costates, time, accumulated cost, the free multiplier, the end conditions' multipliers.
    numbers: the level of each scalar control, the active constraint, parameters, lower bounds, upper bounds,
        the scales of the states and of the cost.
    """

    def __init__(self, model: Model) -> None:
        self.hamiltonian = h = hamiltonian_of(model)
        self.model = model = h.model
        self.scalars = model.scalars
        self.levels = ca.SX.sym("level", len(self.scalars))
        self.scales = ca.SX.sym("scale", model.x.numel() + 1)
        self.active = ca.SX.sym("active")
        self.free_multiplier = ca.SX.sym("multiplier")
        self.end_multipliers = ca.SX.sym("nu", model.end_conditions.numel())
        self.point = ca.vertcat(
            model.x, h.costates, model.t, ca.SX.sym("cost"), self.free_multiplier, self.end_multipliers
        )
        self.numbers = ca.vertcat(self.levels, self.active, model.p, h.lower, h.upper, self.scales)
        self._refuse_what_is_lacking()
        self.costate_rates = -ca.gradient(h.value, model.x)
        self.stationary = self._stationary_controls()

    def _refuse_what_is_lacking(self) -> None:
        model, h = self.model, self.hamiltonian
        for control in model.controls:
            if h.entries[control.name] is Entry.NONLINEAR:
                raise _lacks(
                    f"a control law for {control.name!r}: it minimises the Hamiltonian over directions that enter it "
                    "linearly, and over controls that enter linearly, quadratically or as an angle"
                )
        for index, name in enumerate(model.constraint_names):
            if ca.depends_on(model.constraints[index], model.u):
                raise _lacks(f"path constraints that contain a control, such as {name!r}")

    def _stationary_controls(self) -> ca.SX:
        """The control vector with each scalar that H is not linear in at its unbounded optimum."""
        u, h = self.model.u, self.hamiltonian
        controls = ca.SX(u)
        quadratic = [control for control in self.scalars if h.entries[control.name] is Entry.QUADRATIC]
        if quadratic:
            rows = [control.offset for control in quadratic]
            slopes = ca.vertcat(*(h.switching(control) for control in quadratic))
            at_zero = ca.substitute(slopes, u[rows], ca.SX.zeros(len(rows)))
            controls[rows] = -ca.solve(ca.jacobian(slopes, u[rows]), at_zero)
        for control in self.scalars:
            if h.entries[control.name] is Entry.ANGLE:
                controls[control.offset] = self._best_angle(control)
        for control in self.scalars:
            law = h.switching(control) if control in h.switched else controls[control.offset]
            if others := [other.name for other in self.scalars if ca.depends_on(law, u[other.offset])]:
                raise _lacks(f"a control law for {control.name!r} and {others[0]!r}, which multiply each other")
        return controls

    def _best_angle(self, control: Control) -> ca.SX:
        h, u = self.hamiltonian, self.model.u
        angle, slope = u[control.offset], h.switching(control)
        for throttle in h.switched:  # as for a direction, an angle is steered as if the throttles were open
            slope = ca.substitute(slope, u[throttle.offset], h.upper[throttle.offset])
        sine_part = ca.substitute(slope, angle, ca.SX(0))
        cosine_part = -ca.substitute(ca.gradient(slope, angle), angle, ca.SX(0))
        low, high = h.lower[control.offset], h.upper[control.offset]
        middle = ca.if_else(high - low < ca.inf, (low + high) / 2, 0)
        best = ca.atan2(-sine_part, -cosine_part) - middle
        return middle + ca.atan2(ca.sin(best), ca.cos(best))

    @cached_property
    def switching(self) -> list[ca.SX]:
        """For each scalar control: its switching function if H is linear in it, else its unbounded optimum."""
        h = self.hamiltonian
        return [h.switching(c) if c in h.switched else self.stationary[c.offset] for c in self.scalars]

    def _controls(self, held: int = NONE) -> ca.SX:
        """The optimal controls at the given levels; control number `held` stays a symbol."""
        h = self.hamiltonian
        controls = ca.SX(h.steered_controls)
        for index, control in enumerate(self.scalars):
            if index != held:
                row, level = control.offset, self.levels[index]
                between = 0 if control in h.switched else self.stationary[row]
                controls[row] = ca.if_else(
                    level == LOWER, h.lower[row], ca.if_else(level == UPPER, h.upper[row], between)
                )
        return controls

    def _along(self, expression: ca.SX, controls: ca.SX) -> ca.SX:
        """The time derivative of a function of states, costates and time, away from constraints."""
        model = self.model
        rates = ca.substitute(ca.vertcat(model.rates, self.costate_rates, 1), model.u, controls)
        return ca.jtimes(expression, ca.vertcat(model.x, self.hamiltonian.costates, model.t), rates)

    def constraint_rate(self, constraint: int, held: int = NONE) -> ca.SX:
        return self._along(self.model.constraints[constraint], self._controls(held))

    def is_first_order(self, constraint: int) -> bool:
        return bool(ca.depends_on(self._along(self.model.constraints[constraint], self.model.u), self.model.u))

    def _switching_rate(self, index: int) -> ca.SX:
        # The control drops out of this derivative identically, but CasADi cannot see that.
        symbol = self.model.u[self.scalars[index].offset]
        return ca.substitute(self._along(self.switching[index], self._controls(index)), symbol, ca.SX(0))

    def _law(self, controls: ca.SX, constraint: int, multiplier: ca.SX, authority: ca.SX) -> ControlLaw:
        model = self.model
        costate_rates = self.costate_rates
        if constraint != NONE:
            costate_rates = costate_rates - multiplier * ca.gradient(model.constraints[constraint], model.x)
        constants = ca.SX.zeros(1 + self.end_multipliers.numel())
        flow = ca.vertcat(model.rates, costate_rates, 1, model.running_cost, constants)
        return ControlLaw(controls, multiplier, authority, ca.substitute(flow, model.u, controls))

    def _boundary_law(self, controls: ca.SX, constraint: int, invariant: ca.SX) -> ControlLaw:
        normal = ca.gradient(self.model.constraints[constraint], self.model.x)
        authority = ca.jtimes(invariant, self.hamiltonian.costates, normal)
        # Where no control acts, as on a coast, the multiplier is not unique; a constant one is then an unknown.
        multiplier = self.free_multiplier
        if not authority.is_zero():
            multiplier = ca.if_else(authority == 0, multiplier, self._along(invariant, controls) / authority)
        return self._law(controls, constraint, multiplier, authority)

    def _root_in(self, held: int, expression: ca.SX) -> tuple[ca.SX, ca.SX] | None:
        """The controls that zero `expression`, which is linear in control `held`, and its slope."""
        symbol = self.model.u[self.scalars[held].offset]
        slope = ca.gradient(expression, symbol)
        if slope.is_zero():
            return None
        offset, slope = ca.substitute([expression, slope], [symbol], [ca.SX(0)])
        return ca.substitute(self._controls(held), symbol, -offset / slope), slope

    @cached_property
    def laws(self) -> dict[tuple[int, int], ControlLaw]:
        """The law for each (active constraint, linear control that is between its bounds)."""
        zero = ca.SX(0)
        laws = {(NONE, NONE): self._law(self._controls(), NONE, zero, zero)}
        linear = [index for index, control in enumerate(self.scalars) if control in self.hamiltonian.switched]
        for held in linear:
            if singular := self._root_in(held, self._along(self._switching_rate(held), self._controls(held))):
                laws[NONE, held] = self._law(singular[0], NONE, zero, singular[1])
        for constraint in filter(self.is_first_order, range(len(self.model.constraint_names))):
            laws[constraint, NONE] = self._boundary_law(self._controls(), constraint, self.constraint_rate(constraint))
            for held in linear:
                if holding := self._root_in(held, self.constraint_rate(constraint, held)):
                    laws[constraint, held] = self._boundary_law(holding[0], constraint, self.switching[held])
        return laws

    def throttle_for(self, constraint: int) -> int:
        """The linear control that can leave its bounds to hold a constraint, or NONE.

        Of several it is the one that multiplies a direction, as an engine's throttle does; failing that, the first.
        """
        h = self.hamiltonian
        steering = ca.vertcat(ca.SX(0, 1), *map(h.slope, h.steered))
        holders = [held for active, held in self.laws if active == constraint and held != NONE]
        throttles = [held for held in holders if ca.depends_on(steering, self.model.u[self.scalars[held].offset])]
        return next(iter(throttles or holders), NONE)

    def _strength(self, control: Control) -> ca.SX:
        """The size of a linear control's switching function.

        Dividing by it keeps Newton from seeking roots where the control merely fades, as a sail does in thin air.
        """
        model = self.model
        effect = ca.jacobian(ca.vertcat(model.rates, model.running_cost), model.u[control.offset]) / self.scales
        anywhere = ca.SX.ones(model.u.numel())
        return self.scales[-1] * ca.sqrt(ca.sumsqr(ca.substitute(effect, model.u, anywhere)) + 1e-200)

    @cached_property
    def junction(self) -> ca.SX:
        """What may have to vanish where arcs meet: switching functions, their rates, constraints, their rates; H."""
        model, h = self.model, self.hamiltonian
        switching, rates = list(self.switching), [ca.SX(0)] * len(self.scalars)
        for index, control in enumerate(self.scalars):
            if control in h.switched:
                strength = self._strength(control)
                switching[index], rates[index] = switching[index] / strength, self._switching_rate(index) / strength
        constraint_rates = [self.constraint_rate(k) for k in range(model.constraints.numel())]
        value = ca.substitute(h.value, model.u, self._controls())
        return ca.vertcat(*switching, *rates, model.constraints, *constraint_rates, value)

    def watched(self, law: ControlLaw) -> ca.SX:
        """What is sampled along an arc: switching functions, constraints, multiplier, authority, controls."""
        return ca.vertcat(*self.switching, self.model.constraints, law.multiplier, law.authority, law.controls)

    @cached_property
    def terminal(self) -> ca.SX:
        """Transversality for each state, the end conditions, what H balances at a free final time; the final cost."""
        model = self.model
        adjoined = model.final_cost + ca.dot(self.end_multipliers, model.end_conditions)
        for index in range(model.constraints.numel()):  # a path that ends on a constraint has a multiplier for it
            adjoined += (self.active == index) * self.free_multiplier * model.constraints[index]
        transversality = self.hamiltonian.costates - ca.gradient(adjoined, model.x)
        return ca.vertcat(transversality, model.end_conditions, ca.gradient(adjoined, model.t), model.final_cost)


def _lacks(feature: str) -> UnsupportedError:
    return UnsupportedError(f"The indirect method lacks {feature}. The direct methods can solve this problem.")


@lru_cache(maxsize=32)
def conditions_of(model: Model) -> Conditions:
    return Conditions(model)
