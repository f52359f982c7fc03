"""`Problem`: an optimal-control problem written as its mathematics reads."""

from __future__ import annotations

import math
import pickle
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ocp.errors import InputError, checked_number
from ocp.language.assembly import statements_of
from ocp.language.components import array_of, divided, divided_guess, listed, names_of
from ocp.language.functions import expanded
from ocp.language.phase import Phase, ProblemBase
from ocp.language.symbols import (
    ANYTHING,
    ControlVariable,
    Range,
    StateVariable,
    as_expression,
    bounds_of,
    optional,
    range_of,
)
from ocp.statement import Array, Control, Statement, component_names, initial_name
from ocp.symbolic.expressions import stack

Guess: TypeAlias = float | Sequence[Any] | Callable[[float], Any] | None
ValueOrRange: TypeAlias = float | tuple[float | None, float | None] | None
Each: TypeAlias = float | Sequence[Any] | Array | ca.DM | None  # one entry for all components, or one for each


class Problem(ProblemBase):
    """An optimal-control problem, written in CasADi expressions.

    Declare states and controls, give their dynamics and a cost, and pass the problem to `solve` or `cross_check`. Use
    any consistent units. Write expressions with CasADi's functions, such as `casadi.sin`, and not with `math`'s.

    Parameters
    ----------
    duration
        How long the flight lasts, or a range `(least, most)` in which either may be None. By default it is free.
    duration_guess
        A first guess for a free duration.
    start_time
        The time at the start. Expressions, guesses, and the solution's table and arcs all use this clock.

    Attributes
    ----------
    t
        The symbol for time, which starts at `start_time` and runs on through all phases.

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

    def __init__(
        self, duration: ValueOrRange = None, *, duration_guess: float | None = None, start_time: float = 0.0
    ) -> None:
        super().__init__(duration, duration_guess)
        self._start_time = checked_number("start_time", start_time)
        if self._start_time:
            self._symbols.start_time = ca.SX.sym("start_time")
            self._symbols.parameters["start time"] = self._symbols.start_time, self._start_time
        self.t = self._symbols.t
        self.guesses: dict[str, Guess] = {}

    @property
    def start_time(self) -> float:
        """The time at the start."""
        return self._start_time

    @property
    def final_time(self) -> ca.SX:
        """The symbol for the final time, which may stand in any expression."""
        return self._symbols.final_time

    def state(
        self,
        name: str,
        start: Each = None,
        end: Each = None,
        *,
        guess: Guess | Array = None,
        scale: Each = None,
        domain: Sequence[Any] = (-math.inf, math.inf),
        size: int | None = None,
        lower: Each = None,
        upper: Each = None,
    ) -> ca.SX:
        """Add a state, scalar or vector.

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
            limit that the optimum may touch, use `lower` and `upper`.
        size
            The number of components of a vector, which the table names `name_1`, `name_2` and so on. Every other
            argument is then one for all components, or has an entry for each. A guess may also be vectors spread
            evenly over the flight, or a function that returns one.
        lower, upper
            Bounds that hold at every instant, as path constraints do.

        Returns
        -------
        casadi.SX
            The state's symbol, or a column of them.

        Raises
        ------
        InputError
            If the name is in use or reserved, a range is not in rising order, the scale is not positive, an end
            lies outside the domain or the bounds, or an argument has the wrong number of entries.
        """
        names, states = names_of(name, size), []
        is_each = size and any(listed(each) for each in listed(domain) or ())
        given = zip(
            _ends(f"The start of {name!r}", start, size),
            _ends(f"The end of {name!r}", end, size),
            divided(f"The domain of {name!r}", domain, size) if is_each else [domain] * len(names),
            _bounds(name, size, lower, upper),
            _scales(name, size, scale),
            strict=True,
        )
        limits = []
        for own, (first, last, allowed, bounds, own_scale) in zip(names, given, strict=True):
            first, last = range_of(f"The start of {own!r}", first), range_of(f"The end of {own!r}", last)
            if len(listed(allowed) or ()) != 2:
                raise InputError(f"The domain of {own!r} must be a pair (least, most); got {allowed!r}.")
            allowed = bounds_of(f"domain of {own!r}", *allowed)
            for kind, (low, high) in (("domain", allowed), ("bounds", bounds)):
                if any(most < low or least > high for least, most in (first, last)):
                    raise InputError(f"The start and end of {own!r} must lie in its {kind}, {low:g} to {high:g}.")
            states.append(StateVariable(symbol := ca.SX.sym(own), first, last, own_scale, allowed))
            limits += [symbol >= bounds[0]] * math.isfinite(bounds[0]) + [symbol <= bounds[1]] * math.isfinite(
                bounds[1]
            )
        self._declare(name, size, divided_guess(name, guess, size, self._start_time))
        self._symbols.states.update(zip(names, states, strict=True))
        if limits:
            self.subject_to(stack(limits))
        return stack([state.symbol for state in states])

    def control(
        self,
        name: str,
        lower: Each = None,
        upper: Each = None,
        *,
        guess: Guess | Array = None,
        scale: Each = None,
        size: int | None = None,
    ) -> ca.SX:
        """Add a control, scalar or vector.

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
        size
            The number of components of a vector, as for `state`.

        Returns
        -------
        casadi.SX
            The control's symbol, or a column of them.

        Raises
        ------
        InputError
            If the name is in use or reserved, the bounds are not in rising order, or the scale is not positive.
        """
        return self._add_controls(name, size, lower, upper, guess, scale, is_algebraic=False)

    def algebraic(
        self,
        name: str,
        lower: Each = None,
        upper: Each = None,
        *,
        guess: Guess | Array = None,
        scale: Each = None,
        size: int | None = None,
    ) -> ca.SX:
        """Add an algebraic variable: one with no rate, which an equation in `subject_to` fixes at every instant.

        The equation may hold the variable itself, or only states that it drives, as a rod's length fixes its force.

        Parameters
        ----------
        name
            A Python identifier. It names the variable in the solution's table.
        lower, upper
            Bounds. If the equation has several roots, use them to choose one.
        guess, scale, size
            As for `control`.

        Returns
        -------
        casadi.SX
            The variable's symbol, or a column of them.

        Raises
        ------
        InputError
            As for `control`. A variable that no equation fixes is refused when the problem is solved.
        """
        return self._add_controls(name, size, lower, upper, guess, scale, is_algebraic=True)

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
        self._symbols.claim(name, component_names(name, size))
        self.guesses[name] = divided_guess(name, guess, None, self._start_time)[0]
        return self._add_control(name, size, ANYTHING, 1.0)

    def parameter(self, name: str, value: Each) -> ca.SX:
        """Add a named constant with a given value: a number, a vector or a matrix.

        Problems that differ only in their parameters' values share their derived equations and compiled code.

        Parameters
        ----------
        name
            A Python identifier.
        value
            The constant's value. A matrix's zeros are left out of the equations, and so are those of a vector of
            coefficients. Only problems with the same such zeros share their equations.

        Returns
        -------
        casadi.SX
            The parameter's symbol, or a column or a matrix of them.

        Raises
        ------
        InputError
            If the name is in use or reserved, or the value is not made of finite numbers.
        """
        values = array_of(name, value)
        # Zeros show which states a control drives, and keep a large system sparse.
        is_matrix = min(values.shape) > 1
        places = np.argwhere((values != 0) | (not is_matrix)).tolist()
        if is_matrix:
            names = [f"{name}_{row + 1}_{column + 1}" for row, column in places]
        else:
            names = names_of(name, values.size if values.size > 1 else None)
        self._symbols.claim(name, names)
        matrix = ca.SX.zeros(*values.shape)
        for own, (row, column) in zip(names, places, strict=True):
            matrix[row, column] = symbol = ca.SX.sym(own)
            self._symbols.parameters[own] = symbol, float(values[row, column])
        if not is_matrix and values.size > 1 and not values.all():
            self._symbols.zeros.append(ca.vec(matrix[np.flatnonzero(values == 0).tolist()]))
        return matrix

    def unknown(
        self,
        name: str,
        lower: Each = None,
        upper: Each = None,
        *,
        guess: Each = None,
        scale: Each = None,
        size: int | None = None,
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
        size
            The number of components of a vector, as for `state`.

        Returns
        -------
        casadi.SX
            The constant's symbol, or a column of them.

        Raises
        ------
        InputError
            If the name is in use or reserved, the bounds are not in rising order, or the scale is not positive.
        """
        names, unknowns = names_of(name, size), []
        guesses = divided(what := f"The guess for {name!r}", guess, size)
        guesses = [optional(what, each, None) for each in guesses]
        given = zip(names, _bounds(name, size, lower, upper), guesses, _scales(name, size, scale), strict=True)
        for own, (low, high), own_guess, own_scale in given:
            sizes = (
                abs(each) for each in (own_scale, own_guess, high - low, low, high) if each and math.isfinite(each)
            )
            unknowns.append(StateVariable(ca.SX.sym(own), (low, high), scale=next(sizes, math.nan)))
        self._declare(name, size, guesses)
        self._symbols.unknowns.update(zip(names, unknowns, strict=True))
        return stack([unknown.symbol for unknown in unknowns])

    def initial(self, expression: Any) -> ca.SX:
        """Refer to a value at the start, as in the periodic condition `at_end(v == problem.initial(v))`.

        Parameters
        ----------
        expression
            A state, or a scalar or vector expression of states and time.

        Returns
        -------
        casadi.SX
            The expression's value at the start, which may stand in any other expression.

        Raises
        ------
        InputError
            If the expression is not in this problem's symbols, or holds a control.
        """
        symbols = self._symbols
        expression = symbols.column("The argument of initial()", expression, controls=False)
        for name, state in symbols.states.items():
            if ca.depends_on(expression, state.symbol):
                start = symbols.initials.setdefault(name, ca.SX.sym(initial_name(name)))
                expression = ca.substitute(expression, state.symbol, start)
        return ca.substitute(expression, self.t, symbols.start_time)

    def call(self, function: ca.Function, *arguments: Any) -> Any:
        """Apply a CasADi function to expressions, as in `dynamics(x=problem.call(model, x, u))`.

        Most functions can simply be called, as `model(x, u)`. But CasADi raises "eval_sx not defined" for an MX
        function with `casadi.solve`, `inv` or `det` in it. This method expands those too.

        Parameters
        ----------
        function
            A `casadi.Function`, SX or MX.
        *arguments
            A number or an expression for each of its inputs.

        Returns
        -------
        casadi.SX or tuple
            Its result, or its results if it has several.

        Raises
        ------
        InputError
            If the arguments do not fit its inputs, or it holds an operation that cannot be expanded.
        """
        if not isinstance(function, ca.Function):
            raise InputError(f"call() needs a casadi.Function; got {function!r}. Call a Python function directly.")
        if len(arguments) != function.n_in():
            raise InputError(f"The function takes {function.n_in()} arguments, but got {len(arguments)}: {function}.")
        fitted = []
        for k, argument in enumerate(arguments):
            what, shape = f"Argument {k + 1} of {function.name()!r}", function.sparsity_in(k)
            value = as_expression(what, argument)
            if value.shape != shape.shape and not (value.is_vector() and value.T.shape == shape.shape):
                raise InputError(f"{what} must have the shape {shape.shape}; got {value.shape}.")
            fitted.append(ca.project(ca.reshape(value, shape.shape), shape))
        results = expanded(function, fitted)
        return results[0] if len(results) == 1 else tuple(results)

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
            asks for least time. It may hold an `integral`.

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

    def _declare(self, name: str, size: int | None, guesses: list[Guess]) -> None:
        self._symbols.claim(name, names := names_of(name, size))
        self.guesses.update(zip(names, guesses, strict=True))
        if size:
            self._symbols.vectors[name] = names

    def _add_controls(
        self, name: str, size: int | None, lower: Each, upper: Each, guess: Any, scale: Each, is_algebraic: bool
    ) -> ca.SX:
        given = zip(names_of(name, size), _bounds(name, size, lower, upper), _scales(name, size, scale), strict=True)
        self._declare(name, size, divided_guess(name, guess, size, self._start_time))
        return stack([self._add_control(own, 1, bounds, own_scale, is_algebraic) for own, bounds, own_scale in given])

    def _add_control(self, name: str, size: int, bounds: Range, scale: float, is_algebraic: bool = False) -> ca.SX:
        controls = self._symbols.controls
        layout = Control(name, sum(known.layout.size for known in controls.values()), size, is_direction=size > 1)
        symbol = stack([ca.SX.sym(column) for column in layout.columns])
        controls[name] = ControlVariable(layout, symbol, bounds, scale, is_algebraic)
        return ca.SX(symbol)

    def _set_cost(self, running: Any, final: Any, sense: float) -> None:
        running = self._symbols.scalar("The running cost", running)
        final = self._symbols.scalar("The final cost", final, controls=False, integrals=True)
        if running.is_zero() and final.is_constant() and not self._phases:
            raise InputError(
                "The cost is constant. Give running=..., final=... or both; final=problem.t is least time."
            )
        self._running, self._final, self._sense = running, final, sense


def _ends(what: str, value: Each, size: int | None) -> list[Any]:
    """Each component's value or range at one end. Without a size, a pair is a range."""
    if size is None and isinstance(value, tuple | list) and len(value) == 2:
        if isinstance(value, list):
            advice = f"Write a range as a tuple, {tuple(value)}; for a vector, add size=2."
            warnings.warn(f"{what}, {value}, is taken as a range. {advice}", stacklevel=3)
        return [value]
    is_pair = isinstance(value, tuple) and len(value) == 2
    return divided(what, value, size, f" For one range on all, write [{value}] * {size}." * is_pair)


def _bounds(name: str, size: int | None, lower: Each, upper: Each) -> list[Range]:
    sides = divided(f"The lower bound of {name!r}", lower, size), divided(f"The upper bound of {name!r}", upper, size)
    return [bounds_of(f"bounds of {own!r}", *pair) for own, *pair in zip(names_of(name, size), *sides, strict=True)]


def _scales(name: str, size: int | None, scale: Each) -> list[float]:
    what = f"The scale of {name!r}"
    return [optional(what, each, math.nan, above=0) for each in divided(what, scale, size)]
