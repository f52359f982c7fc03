"""A problem's symbols, and the checks on the expressions that a user writes in them."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.errors import InputError, checked_number
from ocp.language.functions import inlined
from ocp.statement import FINAL_TIME, Control
from ocp.symbolic.expressions import entries, stack

Range = tuple[float, float]
ANYTHING: Range = (-math.inf, math.inf)

_RELATIONS = ca.OP_LE, ca.OP_LT, ca.OP_EQ
_TAKEN_BY_THE_TABLE = ("time", "hamiltonian")
_TABLE_PREFIXES = ("costate_", "switching_", "multiplier_")


@dataclass(frozen=True)
class StateVariable:
    """An unknown constant is a state too, whose rate is zero. A fixed value is a range of no width."""

    symbol: ca.SX
    start: Range = ANYTHING
    end: Range = ANYTHING
    scale: float = math.nan
    domain: Range = ANYTHING


@dataclass(frozen=True)
class ControlVariable:
    """A control, scalar or direction. An algebraic variable is a control that an equation fixes."""

    layout: Control
    symbol: ca.SX
    bounds: Range
    scale: float
    is_algebraic: bool = False


class Relation(NamedTuple):
    """An equation `value == 0` or an inequality `value <= 0`, with its text as the user wrote it."""

    value: ca.SX
    is_equation: bool
    text: str


@dataclass
class Symbols:
    """All of one problem's symbols, which its phases share."""

    t: ca.SX = field(default_factory=lambda: ca.SX.sym("t"))
    final_time: ca.SX = field(default_factory=lambda: ca.SX.sym(FINAL_TIME))
    states: dict[str, StateVariable] = field(default_factory=dict)
    unknowns: dict[str, StateVariable] = field(default_factory=dict)
    initials: dict[str, ca.SX] = field(default_factory=dict)  # by their states' names
    controls: dict[str, ControlVariable] = field(default_factory=dict)
    parameters: dict[str, tuple[ca.SX, float]] = field(default_factory=dict)
    integrals: dict[str, StateVariable] = field(default_factory=dict)
    vectors: dict[str, list[str]] = field(default_factory=dict)  # the names of their components
    zeros: list[ca.SX] = field(default_factory=list)  # of each vector parameter
    start_time: ca.SX = field(default_factory=lambda: ca.SX(0))
    names: set[str] = field(default_factory=set)

    def claim(self, name: str, components: Collection[str] = ()) -> None:
        """Take `name` and those of its components for new symbols, or raise if one is not free."""
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"A name must be a Python identifier such as 'v_x'; got {name!r}.")
        for each in (name, *components):
            if each in _TAKEN_BY_THE_TABLE or each.startswith(_TABLE_PREFIXES):
                raise InputError(f"The name {each!r} is reserved for a column of the solution's table. Choose another.")
            if each in self.names:
                raise InputError(f"The name {each!r} is already in use. Choose another.")
        self.names |= {name, *components}

    def column(self, what: str, value: Any, *, controls: bool = True, integrals: bool = False) -> ca.SX:
        """`value` as a column of expressions in these symbols, with or without `controls` and `integrals`."""
        expression = inlined(as_column(what, value))
        variables: list[StateVariable | ControlVariable] = [
            *self.states.values(),
            *self.unknowns.values(),
            *self.controls.values(),
            *self.integrals.values(),
        ]
        others = [*self.initials.values(), *(each for each, _ in self.parameters.values())]
        known = stack([self.t, self.final_time, *others, *(variable.symbol for variable in variables)])
        listing = ca.Function("listing", [known], [expression], {"allow_free": True})
        if listing.has_free():
            raise InputError(f"{what} uses {listing.get_free()[0]!r}, which is not a symbol of this problem.")
        constants = (k for k in range(listing.n_instructions()) if listing.instruction_id(k) == ca.OP_CONST)
        if any(math.isnan(listing.instruction_constant(k)) for k in constants):
            raise InputError(f"{what} contains NaN. For symbols use casadi.sin, casadi.sqrt and so on, not math's.")
        if not integrals and ca.depends_on(expression, stack([each.symbol for each in self.integrals.values()])):
            raise InputError(
                f"{what} uses an integral, which is known only at the end. Use it in at_end() or in a cost's final=. "
                "For a running total, declare a state whose rate is the integrand."
            )
        for name, control in () if controls else self.controls.items():
            if ca.depends_on(expression, control.symbol):
                kind = "algebraic variable" if control.is_algebraic else "control"
                advice = " Write it in terms of the states." * control.is_algebraic
                raise InputError(f"{what} may use states and time only; it uses the {kind} {name!r}.{advice}")
        return expression

    def scalar(self, what: str, value: Any, **allowed: bool) -> ca.SX:
        if (expression := self.column(what, value, **allowed)).numel() != 1:
            raise InputError(
                f"{what} must be a scalar; got {expression.numel()} entries. Pick a component, as in d[0], or add "
                "them up with casadi.sum1 or casadi.sumsqr."
            )
        return expression

    def relations(self, call: str, given: Iterable[Any], what: str, **allowed: bool) -> Iterator[Relation | None]:
        """Each component of each of the `given` relations; None for one that always holds."""
        for value in given:
            if isinstance(value, list | tuple) and value:
                yield from self.relations(call, value, what, **allowed)
                continue
            rows = entries(as_column(what, value)) if isinstance(value, ca.SX | ca.MX) else []
            if not any(row.op() in _RELATIONS for row in rows) or not all(
                row.op() in _RELATIONS or row.is_constant() for row in rows
            ):
                raise InputError(
                    f"{call} needs one inequality such as x <= 2, or one equation such as x == y, in each argument; "
                    f"got {value}."
                )
            if broken := [k for k, row in enumerate(rows) if row.is_zero()]:
                raise InputError(f"{what} can never hold in its component {broken[0] + 1}. Correct or remove it.")
            gaps = [ca.SX(-math.inf) if _always_holds(row) else row.dep(0) - row.dep(1) for row in rows]
            for row, gap in zip(rows, entries(self.column(what, stack(gaps), **allowed)), strict=True):
                text = str(row).removeprefix("(").removesuffix(")")
                yield None if _always_holds(row) else Relation(gap, row.op() == ca.OP_EQ, text)


def _always_holds(relation: ca.SX) -> bool:
    if relation.is_constant():
        return True
    sides = (relation.dep(0), -math.inf), (relation.dep(1), math.inf)
    return relation.op() != ca.OP_EQ and any(side.is_constant() and float(side) == edge for side, edge in sides)


def as_expression(what: str, value: Any) -> ca.SX:
    if isinstance(value, ca.Function):
        raise InputError(f"{what} is a function. Give its arguments too, as in problem.call({value.name()}, x, u).")
    if isinstance(value, ca.MX):
        raise InputError(
            f"{what} is an MX expression. Wrap it in a casadi.Function, and apply that to this problem's symbols "
            "with problem.call(function, x, u)."
        )
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object)
    if is_list and any(isinstance(each, ca.SX) for each in value):
        return stack([as_column(what, each) for each in value])
    try:
        return ca.densify(ca.SX(value))
    except (NotImplementedError, TypeError, RuntimeError):
        raise InputError(
            f"{what} must be a number or an expression in this problem's symbols; got {value!r}."
        ) from None


def as_column(what: str, value: Any) -> ca.SX:
    expression = as_expression(what, value)
    if min(expression.shape) > 1:
        raise InputError(
            f"{what} is a {expression.size1()} by {expression.size2()} matrix, where a scalar or a vector belongs. "
            "Write a matrix product as A @ x, not A * x. To take every entry, use casadi.vec."
        )
    return ca.vec(expression)


def optional(name: str, value: float | None, absent: Any, **limits: Any) -> Any:
    return absent if value is None else checked_number(name, value, **limits)


def bounds_of(what: str, lower: float | None, upper: float | None) -> Range:
    low = optional(f"Each of the {what}", lower, -math.inf, infinite=True)
    high = optional(f"Each of the {what}", upper, math.inf, infinite=True)
    if low >= high:
        raise InputError(f"The {what} must be in rising order; got {low:g} and {high:g}.")
    return low, high


def range_of(what: str, value: Any, **limits: Any) -> Range:
    """From a number, a pair of which either may be None, or None."""
    if value is None:
        return ANYTHING
    if not isinstance(value, tuple | list):
        return (number := checked_number(what, value, **limits)), number
    if len(value) != 2:
        raise InputError(f"{what} must be a number or a pair (least, most); got {value!r}.")
    if value[0] is not None and value[0] == value[1]:
        return range_of(what, value[0], **limits)
    return bounds_of(f"limits of {what[0].lower()}{what[1:]}", *value)


def duration_range(what: str, value: Any) -> Range:
    low, high = range_of(what, value, above=0)
    if high <= 0 or -math.inf < low < 0:
        raise InputError(f"{what} cannot be negative; got {value!r}.")
    return max(low, 0.0), high
