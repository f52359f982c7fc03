"""`Phase`, and the dynamics, constraints and conditions that it and a `Problem` both take."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca

from ocp.errors import InputError, unknown_name
from ocp.language.symbols import Relation, Symbols, duration_range, optional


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

        Raises
        ------
        InputError
            If a name is not a state's, or a rate is not a scalar in this problem's symbols.
        """
        for name, rate in rates.items():
            self._rates[self._state(name)] = self._symbols.scalar(f"The rate of {name!r}", rate)

    def subject_to(self, inequality: Any, name: str | None = None) -> None:
        """Add a path constraint, which holds at every instant.

        Give a range as two constraints. Python cannot pass on a chained comparison such as `0 <= x <= 1`: CasADi raises
        a RuntimeError, "Cannot compute the truth value", before this method is called.

        Parameters
        ----------
        inequality
            One inequality such as `x + u <= 2`, or one equation. `<` counts as `<=`.
        name
            The constraint's name in the solution's arcs and table. By default it is the constraint's own text.

        Raises
        ------
        InputError
            If it is not one inequality or equation in this problem's symbols, or its name is in use.
        """
        relation = self._symbols.relation("subject_to", inequality, "A constraint", may_hold_controls=True)
        if (label := name or relation.text) in self._constraints:
            raise InputError(f"The constraint {label!r} is given twice. Remove one, or give it another name.")
        self._constraints[label] = relation

    def at_start(self, equation: Any) -> None:
        """Add a boundary condition at the start.

        Parameters
        ----------
        equation
            One equation or inequality in states and time, such as `x**2 + y**2 == 1`.

        Raises
        ------
        InputError
            If it is not one equation or inequality in this problem's symbols, or holds a control.
        """
        self._at_start.append(self._symbols.relation("at_start", equation, "A start condition"))

    def at_end(self, equation: Any) -> None:
        """Add a boundary condition at the end.

        A phase's condition holds before its jump, and the problem's after the last jump.

        Parameters
        ----------
        equation
            One equation or inequality in states and time, such as `v**2 * r == 1`.

        Raises
        ------
        InputError
            If it is not one equation or inequality in this problem's symbols, or holds a control.
        """
        self._at_end.append(self._symbols.relation("at_end", equation, "An end condition"))

    def _state(self, name: str) -> str:
        if name in self._symbols.unknowns:
            raise InputError(f"{name!r} is an unknown constant, and cannot change. Declare it with state().")
        if name not in self._symbols.states:
            raise unknown_name("state", name, self._symbols.states)
        return name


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
            If a name is not a state's, or a value is not a scalar in this problem's symbols or holds a control.
        """
        for name, value in values.items():
            self._jumps[self._state(name)] = self._symbols.without_controls(f"The jump in {name!r}", value)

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
        self._final += self._symbols.without_controls("The final cost", final)


class ProblemBase(PhaseBase):
    """What a `Problem` has been given: all that `assembly` reads."""

    def __init__(self, duration: Any, duration_guess: float | None) -> None:
        super().__init__(Symbols(), duration, duration_guess)
        self._phases: list[Phase] = []
        self._sense = 1.0  # -1 for a maximum
