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
    """An optimal-control problem, written in CasADi expressions.

    Declare states and controls, give their dynamics and a cost, and pass the problem to `solve` or `cross_check`. Use
    any consistent units. Write expressions with CasADi's functions, such as `casadi.sin`, and not with `math`'s.

    Parameters
    ----------
    duration
        The final time, or a range `(least, most)` for it, in which either may be None. By default it is free.
    duration_guess
        A first guess for a free final time.

    Attributes
    ----------
    t
        The symbol for time, which starts at zero and runs on through all phases.

    Raises
    ------
    InputError
        If the duration or its guess is not positive, or the range is not in rising order.

    Examples
    --------
    >>> problem = Problem(duration=1)
    >>> x, u = problem.state("x", start=0, end=1), problem.control("u")
    >>> problem.dynamics(x=u)
    >>> problem.minimize(running=u**2)
    """

    def __init__(self, duration: ValueOrRange = None, *, duration_guess: float | None = None) -> None:
        super().__init__(duration, duration_guess)
        self.t = self._symbols.t
        self.guesses: dict[str, Guess] = {}

    @property
    def final_time(self) -> ca.SX:
        """The symbol for the final time, which may stand in any expression."""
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
        """Add a state.

        Parameters
        ----------
        name
            A Python identifier. It names the state in `dynamics` and in the solution's table.
        start, end
            The value at that end, or a range `(least, most)` in which either may be None. By default it is free.
        guess
            A first guess: a constant, values spread evenly over the flight, or a function of time.
        scale
            The size of the changes in this state that matter. By default it is read from the trajectory.
        domain
            The range in which the equations make sense, such as a positive mass. Iterates stay inside it. For a
            limit that the optimum may touch, use `subject_to`.

        Returns
        -------
        casadi.SX
            The state's symbol.

        Raises
        ------
        InputError
            If the name is in use or reserved, a range is not in rising order, the scale is not positive, or an end
            lies outside the domain.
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
        """Add a scalar control.

        Parameters
        ----------
        name
            A Python identifier. It names the control in the solution's table.
        lower, upper
            The bounds. Either may be left out. An angle whose bounds span a whole turn wraps from one to the other.
        guess
            A first guess: a constant, values spread evenly over the flight, or a function of time.
        scale
            The size of the changes in this control that matter. By default it is read from the bounds or the
            trajectory.

        Returns
        -------
        casadi.SX
            The control's symbol.

        Raises
        ------
        InputError
            If the name is in use or reserved, the bounds are not in rising order, or the scale is not positive.
        """
        return self._add_control(name, 1, bounds_of(f"bounds of {name!r}", lower, upper), guess, _scale(name, scale))

    def direction(self, name: str, size: int, *, guess: Guess = None) -> ca.SX:
        """Add a control that is a unit vector, such as the direction of thrust.

        Parameters
        ----------
        name
            A Python identifier. The solution's table has the columns `name_1`, `name_2` and so on.
        size
            The number of components, at least 2.
        guess
            A first guess: one vector, vectors spread evenly over the flight, or a function of time.

        Returns
        -------
        casadi.SX
            A column of symbols: `d[0]`, `d[1]`, ... are the components.

        Raises
        ------
        InputError
            If the name is in use or reserved, or the size is not a whole number of at least 2.
        """
        if not isinstance(size, int) or size < 2:
            raise InputError(f"A direction needs 2 or more components; {name!r} has {size!r}. Use control() for one.")
        return self._add_control(name, size, ANYTHING, guess, 1.0)

    def parameter(self, name: str, value: float) -> ca.SX:
        """Add a named constant with a given value.

        Problems that differ only in their parameters' values share their derived equations and compiled code.

        Parameters
        ----------
        name
            A Python identifier.
        value
            The constant's value.

        Returns
        -------
        casadi.SX
            The parameter's symbol.

        Raises
        ------
        InputError
            If the name is in use or reserved, or the value is not a finite number.
        """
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
        """Add a constant to optimise, also called a static parameter.

        Parameters
        ----------
        name
            A Python identifier. The best value is `solution.unknowns[name]`.
        lower, upper
            The bounds. Either may be left out.
        guess
            A first guess for its value.
        scale
            The size of the changes in it that matter. By default it comes from the guess or the bounds.

        Returns
        -------
        casadi.SX
            The constant's symbol.

        Raises
        ------
        InputError
            If the name is in use or reserved, the bounds are not in rising order, or the scale is not positive.
        """
        self._symbols.claim(name)
        low, high = bounds_of(f"bounds of {name!r}", lower, upper)
        guess = optional(f"The guess for {name!r}", guess, None)
        sizes = [abs(each) for each in (guess, high - low, low, high) if each and math.isfinite(each)]
        size = _scale(name, sizes[0] if scale is None and sizes else scale)
        self._symbols.unknowns[name] = unknown = StateVariable(ca.SX.sym(name), (low, high), scale=size)
        self.guesses[name] = guess
        return unknown.symbol

    def initial(self, expression: Any) -> ca.SX:
        """Refer to a value at the start, as in the periodic condition `at_end(v == problem.initial(v))`.

        Parameters
        ----------
        expression
            A state, or an expression of states and time.

        Returns
        -------
        casadi.SX
            The expression's value at time zero, which may stand in any other expression.

        Raises
        ------
        InputError
            If the expression is not a scalar in this problem's symbols, or holds a control.
        """
        symbols = self._symbols
        expression = symbols.without_controls("The argument of initial()", expression)
        for name, state in symbols.states.items():
            if ca.depends_on(expression, state.symbol):
                start = symbols.initials.setdefault(name, ca.SX.sym(initial_name(name)))
                expression = ca.substitute(expression, state.symbol, start)
        return ca.substitute(expression, self.t, ca.SX(0))

    def phase(self, name: str, duration: ValueOrRange = None, *, duration_guess: float | None = None) -> Phase:
        """Add a phase. Phases run in the order in which they are added.

        Parameters
        ----------
        name
            The phase's name in the solution's table and arcs.
        duration
            The phase's own duration, or a range `(least, most)` for it. By default it is free.
        duration_guess
            A first guess for a free duration.

        Returns
        -------
        Phase
            The phase, to be given its own dynamics, conditions, jumps and cost.

        Raises
        ------
        InputError
            If the name is empty or in use, or the duration or its guess is not positive.
        """
        if not isinstance(name, str) or not name:
            raise InputError(f"A phase needs a name, such as 'burn'; got {name!r}.")
        if any(name == phase.name for phase in self._phases):
            raise InputError(f"There is a phase {name!r} already. Choose another name.")
        self._phases.append(Phase(self._symbols, name, duration, duration_guess))
        return self._phases[-1]

    def minimize(self, running: Any = 0, final: Any = 0) -> None:
        """Minimise the integral of `running` plus `final`: a cost in Bolza form.

        A later call of this or of `maximize` replaces the cost.

        Parameters
        ----------
        running
            The integrand (the Lagrange term), in states, controls and time.
        final
            The terminal cost (the Mayer term), in which states and time take their final values. `final=problem.t`
            asks for least time.

        Raises
        ------
        InputError
            If a term is not a scalar in this problem's symbols, `final` holds a control, or the cost is constant
            and there are no phases.
        """
        self._set_cost(running, final, 1.0)

    def maximize(self, running: Any = 0, final: Any = 0) -> None:
        """Maximise the integral of `running` plus `final`.

        The solution's `objective` is the maximum. Its costates belong to the minimised cost, which is minus this one.

        Parameters
        ----------
        running
            The integrand, in states, controls and time.
        final
            The terminal term, in which states and time take their final values.

        Raises
        ------
        InputError
            As for `minimize`.
        """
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
