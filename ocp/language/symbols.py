"""A problem's symbols, and the checks on the expressions that a user writes in them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca

from ocp.errors import InputError, checked_number
from ocp.statement import FINAL_TIME, Control
from ocp.symbolic.expressions import stack

Range = tuple[float, float]
ANYTHING: Range = (-math.inf, math.inf)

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
    """A control, scalar or direction."""

    layout: Control
    symbol: ca.SX
    bounds: Range
    scale: float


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

    def claim(self, name: str) -> None:
        """Raise unless `name` is free for a new symbol."""
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"A name must be a Python identifier such as 'v_x'; got {name!r}.")
        if name in _TAKEN_BY_THE_TABLE or name.startswith(_TABLE_PREFIXES):
            raise InputError(f"The name {name!r} is reserved for a column of the solution's table. Choose another.")
        if name in self.names:
            raise InputError(f"The name {name!r} is already in use. Choose another.")

    @property
    def names(self) -> list[str]:
        columns = [column for control in self.controls.values() for column in control.layout.columns]
        return [*self.states, *self.unknowns, *self.controls, *self.parameters, *columns]

    def scalar(self, what: str, value: Any) -> ca.SX:
        try:
            expression = ca.densify(ca.SX(value))
        except (NotImplementedError, TypeError, RuntimeError):
            raise InputError(
                f"{what} must be a number or an expression in this problem's symbols; got {value!r}."
            ) from None
        if expression.numel() != 1:
            raise InputError(f"{what} must be a scalar; got shape {expression.shape}. Pick a component, as in d[0].")
        variables: list[StateVariable | ControlVariable] = [
            *self.states.values(),
            *self.unknowns.values(),
            *self.controls.values(),
        ]
        others = [self.t, self.final_time, *self.initials.values(), *(each for each, _ in self.parameters.values())]
        known = stack([*others, *(variable.symbol for variable in variables)])
        listing = ca.Function("listing", [known], [expression], {"allow_free": True})
        if listing.has_free():
            raise InputError(f"{what} uses {listing.get_free()[0]!r}, which is not a symbol of this problem.")
        constants = (k for k in range(listing.n_instructions()) if listing.instruction_id(k) == ca.OP_CONST)
        if any(math.isnan(listing.instruction_constant(k)) for k in constants):
            raise InputError(f"{what} contains NaN. For symbols use casadi.sin, casadi.sqrt and so on, not math's.")
        return expression

    def without_controls(self, what: str, value: Any) -> ca.SX:
        expression = self.scalar(what, value)
        if used := [name for name, control in self.controls.items() if ca.depends_on(expression, control.symbol)]:
            raise InputError(f"{what} may use states and time only; it uses the control {used[0]!r}.")
        return expression

    def relation(self, call: str, value: Any, what: str, may_hold_controls: bool = False) -> Relation:
        if not (isinstance(value, ca.SX) and value.numel() == 1 and value.op() in (ca.OP_LE, ca.OP_LT, ca.OP_EQ)):
            raise InputError(
                f"{call} needs one inequality such as x <= 2, or one equation such as x == y; got {value}."
            )
        checked = self.scalar if may_hold_controls else self.without_controls
        text = str(value).removeprefix("(").removesuffix(")")
        return Relation(checked(what, value.dep(0) - value.dep(1)), value.op() == ca.OP_EQ, text)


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
