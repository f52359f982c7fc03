"""`Problem`: an optimal-control problem written as its mathematics reads."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ocp.errors import InputError, checked_number, unknown_name
from ocp.statement import Control, Model, Statement

Guess: TypeAlias = float | Sequence[Any] | Callable[[float], Any] | None

_TAKEN_BY_THE_TABLE = ("time", "hamiltonian")
_TABLE_PREFIXES = ("costate_", "switching_", "multiplier_")


@dataclass(frozen=True)
class _Variable:
    symbol: ca.SX
    first: float  # a state's start, a control's lower bound, a parameter's value
    second: float = math.nan  # a state's end, a control's upper bound
    scale: float = math.nan
    domain: tuple[float, float] = (-math.inf, math.inf)


class Problem:
    """States, controls, dynamics and a cost, as CasADi expressions.

    `duration` fixes the final time; without it the final time is free, and `duration_guess` may hint at its size.
    Time is `problem.t` and starts at zero. A `guess` is a constant, values spread evenly over the flight, or a
    function of time. A `scale` is the size of the changes that matter. Neither is required.
    """

    def __init__(self, duration: float | None = None, *, duration_guess: float | None = None) -> None:
        self.duration = _optional("duration", duration, None, above=0)
        self.duration_guess = _optional("duration_guess", duration_guess, None, above=0)
        self.t = ca.SX.sym("t")
        self.guesses: dict[str, Guess] = {}
        self._states: dict[str, _Variable] = {}
        self._controls: dict[str, _Variable] = {}
        self._parameters: dict[str, _Variable] = {}
        self._layout: list[Control] = []
        self._rates: dict[str, ca.SX] = {}
        self._cost: tuple[ca.SX, ca.SX, float] | None = None
        self._constraints: dict[str, ca.SX] = {}
        self._end_conditions: list[ca.SX] = []

    def state(
        self,
        name: str,
        start: float | None = None,
        end: float | None = None,
        *,
        guess: Guess = None,
        scale: float | None = None,
        domain: tuple[float, float] = (-math.inf, math.inf),
    ) -> ca.SX:
        """Add a state. A `start` or `end` left out is free.

        `domain` is where the equations make sense, such as a positive mass. Iterates stay inside it. It is not a
        constraint that the optimum may touch: use `subject_to` for those.
        """
        self._claim(name)
        ends = [
            _optional(f"The {side} of {name!r}", value, math.nan) for side, value in (("start", start), ("end", end))
        ]
        low, high = _bounds(f"domain of {name!r}", *domain)
        if any(value < low or value > high for value in ends):
            raise InputError(f"The start and end of {name!r} must lie in its domain, {low:g} to {high:g}.")
        self._states[name] = _Variable(ca.SX.sym(name), ends[0], ends[1], _scale(name, scale), (low, high))
        self.guesses[name] = guess
        return self._states[name].symbol

    def control(
        self,
        name: str,
        lower: float | None = None,
        upper: float | None = None,
        *,
        guess: Guess = None,
        scale: float | None = None,
    ) -> ca.SX:
        """Add a scalar control between two bounds, either of which may be left out."""
        low, high = _bounds(f"bounds of {name!r}", lower, upper)
        return self._add_control(name, 1, low, high, guess, _scale(name, scale))

    def direction(self, name: str, size: int, *, guess: Guess = None) -> ca.SX:
        """Add a control that is a unit vector; `d[0]`, `d[1]`, ... are its components."""
        if not isinstance(size, int) or size < 2:
            raise InputError(f"A direction needs 2 or more components; {name!r} has {size!r}. Use control() for one.")
        return self._add_control(name, size, -math.inf, math.inf, guess, 1.0)

    def parameter(self, name: str, value: float) -> ca.SX:
        """Add a named constant. Problems that differ only in parameters share their compiled code."""
        self._claim(name)
        self._parameters[name] = _Variable(ca.SX.sym(name), checked_number(f"Parameter {name!r}", value))
        return self._parameters[name].symbol

    def dynamics(self, /, **rates: Any) -> None:
        """Give each state's time derivative under the state's name."""
        for name, rate in rates.items():
            if name not in self._states:
                raise unknown_name("state", name, self._states)
            self._rates[name] = self._scalar(f"The rate of {name!r}", rate)

    def minimize(self, running: Any = 0, final: Any = 0) -> None:
        """Minimise the integral of `running` plus `final`, in which states and time take their final values."""
        self._set_cost(running, final, 1.0)

    def maximize(self, running: Any = 0, final: Any = 0) -> None:
        """Maximise instead. Costates still belong to the minimised cost, which is minus this one."""
        self._set_cost(running, final, -1.0)

    def subject_to(self, inequality: Any, name: str | None = None) -> None:
        """Require an inequality such as `x <= 2` along the whole path."""
        if not _is_relation(inequality, ca.OP_LE, ca.OP_LT):
            raise InputError(f"subject_to needs one inequality such as x <= 2; got {inequality}.")
        label = name or str(inequality).removeprefix("(").removesuffix(")")
        if label in self._constraints:
            raise InputError(f"The constraint {label!r} is given twice. Remove one, or give it another name.")
        self._constraints[label] = self._scalar("A constraint", inequality.dep(0) - inequality.dep(1))

    def at_end(self, equation: Any) -> None:
        """Require an equation such as `v**2 * r == 1` at the final time."""
        if not _is_relation(equation, ca.OP_EQ):
            raise InputError(f"at_end needs one equation such as x + y == 1; got {equation}.")
        self._end_conditions.append(self._final("An end condition", equation.dep(0) - equation.dep(1)))

    def statement(self) -> Statement:
        """The finished problem in the form that the solvers take."""
        if not self._states or not self._controls:
            raise InputError(
                "A problem needs a state and a control. Add them with state() and control() or direction()."
            )
        if missing := [name for name in self._states if name not in self._rates]:
            raise InputError(f"No rate is given for {', '.join(missing)}. Call dynamics({missing[0]}=...).")
        if self._cost is None:
            raise InputError("The problem has no cost. Call minimize() or maximize().")
        running, final, sense = self._cost
        states, controls = list(self._states.values()), list(self._controls.values())
        model = Model(
            state_names=tuple(self._states),
            controls=tuple(self._layout),
            constraint_names=tuple(self._constraints),
            x=_stack([state.symbol for state in states]),
            u=_stack([control.symbol for control in controls]),
            t=self.t,
            p=_stack([parameter.symbol for parameter in self._parameters.values()]),
            rates=_stack([self._rates[name] for name in self._states]),
            running_cost=sense * running,
            final_cost=sense * final,
            constraints=_stack(list(self._constraints.values())),
            end_conditions=_stack(self._end_conditions),
        )
        sizes = [control.size for control in self._layout]
        return Statement(
            model=model,
            parameters=np.array([parameter.first for parameter in self._parameters.values()]),
            start=np.array([state.first for state in states]),
            end=np.array([state.second for state in states]),
            duration=self.duration,
            lower=np.repeat([control.first for control in controls], sizes),
            upper=np.repeat([control.second for control in controls], sizes),
            state_scale=np.array([state.scale for state in states]),
            control_scale=np.repeat([control.scale for control in controls], sizes),
            domain=np.array([state.domain for state in states]),
            sense=sense,
        )

    def _add_control(self, name: str, size: int, lower: float, upper: float, guess: Guess, scale: float) -> ca.SX:
        control = Control(name, sum(known.size for known in self._layout), size, is_direction=size > 1)
        for column in (name, *control.columns):
            self._claim(column)
        symbol = _stack([ca.SX.sym(column) for column in control.columns])
        self._layout.append(control)
        self._controls[name] = _Variable(symbol, lower, upper, scale)
        self.guesses[name] = guess
        return symbol

    def _claim(self, name: str) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"A name must be a Python identifier such as 'v_x'; got {name!r}.")
        if name in _TAKEN_BY_THE_TABLE or name.startswith(_TABLE_PREFIXES):
            raise InputError(f"The name {name!r} is reserved for a column of the solution's table. Choose another.")
        columns = [column for control in self._layout for column in control.columns]
        if name in (*self._states, *self._controls, *self._parameters, *columns):
            raise InputError(f"The name {name!r} is already in use. Choose another.")

    def _set_cost(self, running: Any, final: Any, sense: float) -> None:
        cost = self._scalar("The running cost", running), self._final("The final cost", final), sense
        if cost[0].is_zero() and cost[1].is_constant():
            raise InputError(
                "The cost is constant. Give running=..., final=... or both; final=problem.t is least time."
            )
        self._cost = cost

    def _scalar(self, what: str, value: Any) -> ca.SX:
        try:
            expression = ca.densify(ca.SX(value))
        except (NotImplementedError, TypeError, RuntimeError):
            raise InputError(
                f"{what} must be a number or an expression in this problem's symbols; got {value!r}."
            ) from None
        if expression.numel() != 1:
            raise InputError(f"{what} must be a scalar; got shape {expression.shape}. Pick a component, as in d[0].")
        variables = (*self._states.values(), *self._controls.values(), *self._parameters.values())
        known = _stack([self.t, *(variable.symbol for variable in variables)])
        if foreign := [symbol.name() for symbol in ca.symvar(expression) if not ca.depends_on(known, symbol)]:
            raise InputError(f"{what} uses {foreign[0]!r}, which is not a symbol of this problem.")
        listing = ca.Function("listing", [known], [expression])
        constants = (k for k in range(listing.n_instructions()) if listing.instruction_id(k) == ca.OP_CONST)
        if any(math.isnan(listing.instruction_constant(k)) for k in constants):
            raise InputError(f"{what} contains NaN. For symbols use casadi.sin, casadi.sqrt and so on, not math's.")
        return expression

    def _final(self, what: str, value: Any) -> ca.SX:
        expression = self._scalar(what, value)
        if used := [name for name, control in self._controls.items() if ca.depends_on(expression, control.symbol)]:
            raise InputError(f"{what} may use states and time only; it uses the control {used[0]!r}.")
        return expression


def _stack(expressions: list[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *expressions)


def _is_relation(value: Any, *operations: int) -> bool:
    return isinstance(value, ca.SX) and value.numel() == 1 and value.op() in operations


def _optional(name: str, value: float | None, absent: Any, **limits: Any) -> Any:
    return absent if value is None else checked_number(name, value, **limits)


def _scale(name: str, scale: float | None) -> float:
    return _optional(f"The scale of {name!r}", scale, math.nan, above=0)


def _bounds(what: str, lower: float | None, upper: float | None) -> tuple[float, float]:
    low = _optional(f"Each of the {what}", lower, -math.inf, infinite=True)
    high = _optional(f"Each of the {what}", upper, math.inf, infinite=True)
    if low >= high:
        raise InputError(f"The {what} must be in rising order; got {low:g} and {high:g}.")
    return low, high
