"""`Problem`: an optimal-control problem written as its mathematics reads."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import casadi as ca

from ocp.errors import InputError, checked_number
from ocp.language.assembly import statements_of
from ocp.language.phase import Phase, ProblemBase
from ocp.language.symbols import ANYTHING, ControlVariable, StateVariable, bounds_of, optional, range_of
from ocp.statement import Control, Statement, initial_name
from ocp.symbolic.expressions import stack

Guess: TypeAlias = float | Sequence[Any] | Callable[[float], Any] | None
ValueOrRange: TypeAlias = float | tuple[float | None, float | None] | None


class Problem(ProblemBase):
    """States, controls, dynamics and a cost, as CasADi expressions.

    `duration` is the final time, or a range for it; without it the final time is free, and `duration_guess` may hint at
    its size. Time is `problem.t` and starts at zero, and `problem.final_time` may stand in any expression. A `guess` is
    a constant, values spread evenly over the flight, or a function of time. A `scale` is the size of the changes that
    matter. Neither is required.
    """

    def __init__(self, duration: ValueOrRange = None, *, duration_guess: float | None = None) -> None:
        super().__init__(duration, duration_guess)
        self.t = self._symbols.t
        self.guesses: dict[str, Guess] = {}

    @property
    def final_time(self) -> ca.SX:
        return self._symbols.final_time

    def state(
        self,
        name: str,
        start: ValueOrRange = None,
        end: ValueOrRange = None,
        *,
        guess: Guess = None,
        scale: float | None = None,
        domain: tuple[float, float] = (-math.inf, math.inf),
    ) -> ca.SX:
        """Add a state. Its `start` and `end` are each a value or a range, and free if left out.

        `domain` is where the equations make sense, such as a positive mass. Iterates stay inside it. It is not a
        constraint that the optimum may touch: use `subject_to` for those.
        """
        self._symbols.claim(name)
        first, last = (range_of(f"The {side} of {name!r}", value) for side, value in (("start", start), ("end", end)))
        low, high = bounds_of(f"domain of {name!r}", *domain)
        if any(most < low or least > high for least, most in (first, last)):
            raise InputError(f"The start and end of {name!r} must lie in its domain, {low:g} to {high:g}.")
        self._symbols.states[name] = state = StateVariable(
            ca.SX.sym(name), first, last, _scale(name, scale), (low, high)
        )
        self.guesses[name] = guess
        return state.symbol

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
        return self._add_control(name, 1, bounds_of(f"bounds of {name!r}", lower, upper), guess, _scale(name, scale))

    def direction(self, name: str, size: int, *, guess: Guess = None) -> ca.SX:
        """Add a control that is a unit vector; `d[0]`, `d[1]`, ... are its components."""
        if not isinstance(size, int) or size < 2:
            raise InputError(f"A direction needs 2 or more components; {name!r} has {size!r}. Use control() for one.")
        return self._add_control(name, size, ANYTHING, guess, 1.0)

    def parameter(self, name: str, value: float) -> ca.SX:
        """Add a named constant. Problems that differ only in parameters share their compiled code."""
        self._symbols.claim(name)
        self._symbols.parameters[name] = (symbol := ca.SX.sym(name)), checked_number(f"Parameter {name!r}", value)
        return symbol

    def unknown(
        self,
        name: str,
        lower: float | None = None,
        upper: float | None = None,
        *,
        guess: float | None = None,
        scale: float | None = None,
    ) -> ca.SX:
        """Add a constant to optimise. Its best value is `solution.unknowns[name]`."""
        self._symbols.claim(name)
        low, high = bounds_of(f"bounds of {name!r}", lower, upper)
        guess = optional(f"The guess for {name!r}", guess, None)
        sizes = [abs(each) for each in (guess, high - low, low, high) if each and math.isfinite(each)]
        size = _scale(name, sizes[0] if scale is None and sizes else scale)
        self._symbols.unknowns[name] = unknown = StateVariable(ca.SX.sym(name), (low, high), scale=size)
        self.guesses[name] = guess
        return unknown.symbol

    def initial(self, expression: Any) -> ca.SX:
        """The value that a state, or an expression of states, has at the start; as in `at_end(v == initial(v))`."""
        symbols = self._symbols
        expression = symbols.without_controls("The argument of initial()", expression)
        for name, state in symbols.states.items():
            if ca.depends_on(expression, state.symbol):
                start = symbols.initials.setdefault(name, ca.SX.sym(initial_name(name)))
                expression = ca.substitute(expression, state.symbol, start)
        return ca.substitute(expression, self.t, ca.SX(0))

    def phase(self, name: str, duration: ValueOrRange = None, *, duration_guess: float | None = None) -> Phase:
        """Add a phase after those so far. Its `duration` is a value or a range, and free if left out."""
        if not isinstance(name, str) or not name:
            raise InputError(f"A phase needs a name, such as 'burn'; got {name!r}.")
        if any(name == phase.name for phase in self._phases):
            raise InputError(f"There is a phase {name!r} already. Choose another name.")
        self._phases.append(Phase(self._symbols, name, duration, duration_guess))
        return self._phases[-1]

    def minimize(self, running: Any = 0, final: Any = 0) -> None:
        """Minimise the integral of `running` plus `final`, in which states and time take their final values."""
        self._set_cost(running, final, 1.0)

    def maximize(self, running: Any = 0, final: Any = 0) -> None:
        """Maximise instead. Costates still belong to the minimised cost, which is minus this one."""
        self._set_cost(running, final, -1.0)

    def statement(self) -> Statement:
        """The finished problem, or its first phase, in the form that the solvers take."""
        return statements_of(self)[0]

    def __getstate__(self) -> bytes:
        import cloudpickle  # a guess may be a lambda

        with ca.global_pickle_context():  # which keeps a symbol one and the same in all expressions
            return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        with ca.global_unpickle_context():
            vars(self).update(pickle.loads(state))

    def __copy__(self) -> Problem:
        """A shallow copy shares the symbols."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def _add_control(self, name: str, size: int, bounds: tuple[float, float], guess: Guess, scale: float) -> ca.SX:
        controls = self._symbols.controls
        layout = Control(name, sum(known.layout.size for known in controls.values()), size, is_direction=size > 1)
        for column in (name, *layout.columns):
            self._symbols.claim(column)
        controls[name] = ControlVariable(layout, stack([ca.SX.sym(column) for column in layout.columns]), bounds, scale)
        self.guesses[name] = guess
        return controls[name].symbol

    def _set_cost(self, running: Any, final: Any, sense: float) -> None:
        running = self._symbols.scalar("The running cost", running)
        final = self._symbols.without_controls("The final cost", final)
        if running.is_zero() and final.is_constant() and not self._phases:
            raise InputError(
                "The cost is constant. Give running=..., final=... or both; final=problem.t is least time."
            )
        self._running, self._final, self._sense = running, final, sense


def _scale(name: str, scale: float | None) -> float:
    return optional(f"The scale of {name!r}", scale, math.nan, above=0)
