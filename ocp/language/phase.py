"""`Phase`, and the dynamics, constraints and conditions that it and a `Problem` both take."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca

from ocp.errors import InputError, unknown_name
from ocp.language.symbols import Relation, StateVariable, Symbols, duration_range, optional
from ocp.statement import INTEGRAL, component_names
from ocp.symbolic.expressions import entries, stack


class PhaseBase:
    """What can be stated for one phase or for the whole problem."""

    def __init__(self, symbols: Symbols, duration: Any, duration_guess: float | None, of: str = "") -> None:
        self._of, self.duration = of, duration
        self.duration_guess = optional(f"duration_guess{of}", duration_guess, None, above=0)
        self._symbols = symbols
        self._rates: dict[str, ca.SX] = {}
        self._constraints: dict[str, Relation] = {}
        self._at_start: list[Relation] = []
        self._at_end: list[Relation] = []
        self._running, self._final = ca.SX(0), ca.SX(0)

    @property
    def duration(self) -> Any:
        """The duration: a number, a range `(least, most)`, or None if it is free. It can be set."""
        low, high = self._span
        return low if low == high else None if (low, high) == (0, math.inf) else self._span

    @duration.setter
    def duration(self, value: Any) -> None:
        self._span = duration_range(f"The duration{self._of}" if self._of else "duration", value)

    def dynamics(self, /, **rates: Any) -> None:
        """Give the states' time derivatives, as in `dynamics(x=v, v=u)`.

        Every state needs a rate in every phase. A phase's rate for a state replaces the problem's.

        Parameters
        ----------
        **rates
            Each state's rate under the state's name: a number, or an expression of states, controls and time.
            A vector's rate is a vector of its size, or one number for all components.

        Raises
        ------
        InputError
            If a name is not a state's, or a rate has the wrong size or is not in this problem's symbols.
        """
        for name, rate in rates.items():
            self._rates.update(self._by_component(name, f"The rate of {name!r}", rate))

    def subject_to(self, inequality: Any, name: Any = None, *more: Any) -> None:
        """Add path constraints, which hold at every instant, as in `subject_to(r <= limits, u[0] + z == 0)`.

        Give a range as two constraints. Python cannot pass on a chained comparison such as `0 <= x <= 1`: CasADi raises
        a RuntimeError, "Cannot compute the truth value", before this method is called.

        Parameters
        ----------
        inequality
            An inequality such as `x + u <= 2`, an equation, or a list of them. `<` counts as `<=`. One between vectors
            holds for each component, unless its limit is infinite.
        name
            The constraint's name in the solution's arcs and table; several become `name_1`, `name_2` and so on. By
            default it is the constraint's own text. A second constraint may stand here instead.
        *more
            Further constraints, and last their name if they have one.

        Raises
        ------
        InputError
            If one is not an inequality or an equation in this problem's symbols, or its name is in use.
        """
        given = [inequality, *[name] * (name is not None), *more]
        name = given.pop() if len(given) > 1 and isinstance(given[-1], str) else None
        relations = list(self._symbols.relations("subject_to", given, "A constraint"))
        labels = component_names(name, len(relations)) if name and len(relations) > 1 else [name] * len(relations)
        for label, relation in zip(labels, relations, strict=True):
            if relation is None:
                continue
            if (label := label or relation.text) in self._constraints:
                raise InputError(f"The constraint {label!r} is given twice. Remove one, or give it another name.")
            self._constraints[label] = relation

    def at_start(self, equation: Any, *more: Any) -> None:
        """Add boundary conditions at the start.

        Parameters
        ----------
        equation, *more
            Equations or inequalities in states and time, between scalars or vectors, such as `x**2 + y**2 == 1`.

        Raises
        ------
        InputError
            If one is not an equation or an inequality in this problem's symbols, or holds a control or an integral.
        """
        found = self._symbols.relations("at_start", (equation, *more), "A start condition", controls=False)
        self._at_start += list(filter(None, found))

    def at_end(self, equation: Any, *more: Any) -> None:
        """Add boundary conditions at the end.

        A phase's condition holds before its jump, and the problem's after the last jump.

        Parameters
        ----------
        equation, *more
            Equations or inequalities in states, integrals and time, between scalars or vectors, such as
            `v**2 * r == 1`.

        Raises
        ------
        InputError
            If one is not an equation or an inequality in this problem's symbols, or holds a control.
        """
        found = self._symbols.relations("at_end", (equation, *more), "An end condition", controls=False, integrals=True)
        self._at_end += list(filter(None, found))

    def integral(self, integrand: Any, *, scale: float | None = None) -> ca.SX:
        """Refer to an integral over time, as in `at_end(problem.integral(u**2) <= 4)`.

        A problem's integral runs over the whole flight, and a phase's over that phase. In a phase's end condition or
        final cost, either runs only as far as that end.

        Parameters
        ----------
        integrand
            A scalar or a vector, in states, controls and time.
        scale
            The integral's likely size. By default it is the number that an end condition compares it with, or else it
            is read from the trajectory.

        Returns
        -------
        casadi.SX
            The integral, which may stand in `at_end` and in the `final` term of a cost.

        Raises
        ------
        InputError
            If the integrand is not in this problem's symbols, or holds an integral, or the scale is not positive.
        """
        integrals, own = self._symbols.integrals, []
        size = optional("The scale of an integral", scale, math.nan, above=0)
        for rate in entries(self._symbols.column("An integrand", integrand)):
            self._rates[name := f"{INTEGRAL}{len(integrals) + 1}"] = rate
            own.append(ca.SX.sym(name))
            integrals[name] = StateVariable(own[-1], (0.0, 0.0), scale=size)
        return stack(own)

    def _by_component(self, name: str, what: str, value: Any, **allowed: bool) -> Iterator[tuple[str, ca.SX]]:
        """The name of each of a state's components, and its entry in `value`."""
        symbols = self._symbols
        names = symbols.vectors.get(name, [name])
        if names[0] in symbols.unknowns:
            raise InputError(f"{name!r} is an unknown constant, and cannot change. Declare it with state().")
        if names[0] in symbols.controls:
            raise InputError(f"{name!r} is not a state, so it has no rate or jump. Declare it with state().")
        if names[0] not in symbols.states:
            wholes = {part: whole for whole, parts in symbols.vectors.items() for part in parts}
            raise unknown_name("state", name, dict.fromkeys(wholes.get(each, each) for each in symbols.states))
        column = symbols.column(what, value, **allowed)
        if column.is_scalar() and column.is_constant():
            column = ca.repmat(column, len(names))
        if (count := column.numel()) != len(names):
            wanted = f"have {len(names)} entries" if name in symbols.vectors else "be a scalar"
            advice = "Give one for each component" if name in symbols.vectors else "Pick a component, as in d[0]"
            raise InputError(f"{what} must {wanted}; it has {count}. {advice}, or declare {name!r} with size={count}.")
        return zip(names, entries(column), strict=True)


class Phase(PhaseBase):
    """One phase of a problem, as `Problem.phase` returns it.

    Its rates replace the problem's. Its constraints, conditions and cost add to the problem's.

    Attributes
    ----------
    name
        The phase's name.
    """

    def __init__(self, symbols: Symbols, name: str, duration: Any, duration_guess: float | None) -> None:
        super().__init__(symbols, duration, duration_guess, f" of the phase {name!r}")
        self.name = name
        self._jumps: dict[str, ca.SX] = {}

    def jump(self, /, **values: Any) -> None:
        """Make states jump as this phase ends, as in `jump(m=m - 2280)`. Other states are continuous.

        Parameters
        ----------
        **values
            Each state's value after the jump, under the state's name, in terms of the states and time before it.

        Raises
        ------
        InputError
            If a name is not a state's, or a value has the wrong size, is not in this problem's symbols or holds a
            control.
        """
        for name, value in values.items():
            self._jumps.update(self._by_component(name, f"The jump in {name!r}", value, controls=False))

    def cost(self, running: Any = 0, final: Any = 0) -> None:
        """Add terms to the problem's objective. They are maximised if the problem's is.

        Parameters
        ----------
        running
            An integrand over this phase, in states, controls and time.
        final
            A term at this phase's end, before any jump.

        Raises
        ------
        InputError
            If a term is not a scalar in this problem's symbols, or `final` holds a control.
        """
        self._running += self._symbols.scalar("The running cost", running)
        self._final += self._symbols.scalar("The final cost", final, controls=False, integrals=True)


class ProblemBase(PhaseBase):
    """What a `Problem` has been given: all that `assembly` reads."""

    def __init__(self, duration: Any, duration_guess: float | None) -> None:
        super().__init__(Symbols(), duration, duration_guess)
        self._phases: list[Phase] = []
        self._sense = 1.0  # -1 for a maximum
        self._start_time = 0.0
