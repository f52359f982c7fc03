"""The junction conditions where two arcs meet, and the boundary conditions of a phase (Bryson and Ho, chapter 3).

All conditions are stated, though some follow from others, so Newton's steps are least-squares ones.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.indirect.multipoint.laws import ArcEquations
from formulations.machine_code.kernel import Kernel
from ocp.statement import Array, Model, Statement
from ocp.symbolic.expressions import entries, stack

START, END = 0, 1


class JunctionConditions(NamedTuple):
    """The conditions at one junction.

    `rows` takes the point, algebraic unknowns and parameters of each side, its own multipliers, and given values. It
    returns the residuals, then their derivatives by each side's point and algebraic unknowns and by its multipliers.
    """

    rows: Kernel
    multipliers: int
    signed: dict[tuple[int, int], int]  # (START or END, limit) or (-1, touched constraint) -> its multiplier


class _Side:
    """Fresh symbols for one side of a junction, in which an arc's expressions can be written."""

    def __init__(self, law: ArcEquations | None) -> None:
        self.law = law
        self._old = [law.point, law.algebraic, law.model.p] if law else [ca.SX(0, 1)] * 3
        self.inputs = [ca.SX.sym("side", each.numel()) for each in self._old]
        if law:
            self.x, self.costates, self.t, self.u, self.hamiltonian = map(
                self.of, (law.model.x, law.hamiltonian.costates, law.model.t, law.model.u, law.value)
            )

    def of(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, ca.vertcat(*self._old), ca.vertcat(*self.inputs))


class _Builder:
    def __init__(self, before: ArcEquations | None, after: ArcEquations | None) -> None:
        self.before, self.after = _Side(before), _Side(after)
        self.rows: list[ca.SX] = []
        self.multipliers: list[ca.SX] = []
        self.signed: dict[tuple[int, int], int] = {}

    def adjoin(self, side: _Side, conditions: list[ca.SX], key: tuple[int, int] | None = None) -> ca.SX:
        """Require them to vanish, and return their sum with multipliers."""
        total = ca.SX(0)
        for condition in conditions:
            if key:
                self.signed[key] = len(self.multipliers)
            self.rows.append(side.of(condition))
            self.multipliers.append(ca.SX.sym("multiplier"))
            total += self.multipliers[-1] * self.rows[-1]
        return total

    def enter(self, earlier: ArcEquations | None) -> ca.SX:
        """Adjoin the tangency conditions of the later arc, but for those that the `earlier` arc already keeps."""
        law = self.after.law
        assert law is not None
        kept = {index: len(chain) - 1 for index, chain in earlier.chains.items()} if earlier else {}
        new = [each for index, chain in law.chains.items() for each in chain[kept.get(index, 0) : -1]]
        for row, invariants in law.singular.items():
            if not earlier or row not in earlier.singular or earlier.chains.keys() != law.chains.keys():
                self.rows += map(self.after.of, invariants)
        return self.adjoin(self.after, new)

    def conditions(self, given: ca.SX | None = None) -> JunctionConditions:
        rows = stack([row for each in self.rows for row in entries(each) if not row.is_zero()])
        own, sides = stack(self.multipliers), (self.before.inputs, self.after.inputs)
        slopes = [ca.jacobian(rows, each) for each in (*sides[0][:2], *sides[1][:2], own)]
        inputs = [*sides[0], *sides[1], own, ca.SX(0, 1) if given is None else given]
        return JunctionConditions(Kernel("junction", inputs, [rows, *slopes]), own.numel(), self.signed)


@lru_cache(maxsize=1024)
def junction(
    before: ArcEquations, after: ArcEquations, touches: frozenset[int], controls_jump: bool
) -> JunctionConditions:
    """The conditions between two arcs of one phase.

    H is continuous. Where the controls are continuous too, that condition has a double root, so theirs is stated
    instead.
    """
    build = _Builder(before, after)
    a, b = build.before, build.after
    adjoined = build.enter(before)
    for index in sorted(touches):
        constraint = after.model.constraints[index]
        adjoined += build.adjoin(b, [constraint], (-1, index))
        if not controls_jump:
            build.rows.append(b.of(after.rate_of(constraint)))
    build.rows += [b.x - a.x, b.t - a.t, a.costates - b.costates - ca.gradient(adjoined, b.x)]
    if controls_jump:
        build.rows.append(a.hamiltonian - b.hamiltonian + ca.gradient(adjoined, b.t))
    elif before is not after:
        build.rows.append(a.u - b.u)
    return build.conditions()


def limits_at(model: Model, side: int) -> ca.SX:
    """The inequalities at one end of a phase: its own, then the path's. Those that cannot bind there are -1."""
    is_state_limit = ~model.holds_control & ~model.is_equation
    on_path = [
        each if keep else ca.SX(-1) for each, keep in zip(entries(model.constraints), is_state_limit, strict=True)
    ]
    return stack([model.start_limits if side == START else model.end_limits, *on_path])


@lru_cache(maxsize=256)
def limit_values(model: Model, side: int) -> ca.Function:
    return ca.Function("limits", [model.x, model.t, model.p], [limits_at(model, side)])


def given_values(before: Statement | None, after: Statement | None) -> Array:
    """The states that are fixed at this edge, and the duration of the phase that ends here; NaN where free."""
    statement = before or after
    assert statement is not None
    states = statement.start if before is None else statement.end
    return np.array([*states, (before and before.duration) or np.nan])


@lru_cache(maxsize=1024)
def edge(
    before: ArcEquations | None,
    after: ArcEquations | None,
    is_given: tuple[bool, ...],
    held: frozenset[tuple[int, int]],
) -> JunctionConditions:
    """The conditions where one phase ends, the next starts, or both. `held` are the limits that are active there."""
    build = _Builder(before, after)
    a, b, given = build.before, build.after, ca.SX.sym("given", len(is_given))

    def conditions(side: _Side, model: Model, which: int) -> ca.SX:
        total = build.adjoin(side, entries(model.start_conditions if which == START else model.end_conditions))
        for key in sorted(each for each in held if each[0] == which):
            total += build.adjoin(side, [limits_at(model, which)[key[1]]], key)
        return total

    def fixed_or_free(states: ca.SX, balance: ca.SX) -> list[ca.SX]:
        return [states[k] - given[k] if is_fixed else balance[k] for k, is_fixed in enumerate(is_given[:-1])]

    if after:
        arriving = b.costates + ca.gradient(build.enter(None) + conditions(b, after.model, START), b.x)
        build.rows += [b.t, *(fixed_or_free(b.x, arriving) if before is None else [b.x - a.of(before.model.jump)])]
    if before:
        cost = a.of(before.model.final_cost) + conditions(a, before.model, END)
        if after:
            cost += ca.dot(onward := ca.SX.sym("onward", b.x.numel()), a.of(before.model.jump))
        balance = ca.vertcat(a.costates - ca.gradient(cost, a.x), a.hamiltonian + ca.gradient(cost, a.t))
        balance = ca.substitute(balance, onward, arriving) if after else balance
        build.rows += [*fixed_or_free(a.x, balance), a.t - given[-1] if is_given[-1] else balance[-1]]
    return build.conditions(given)
