"""What holds over a stretch of a flight: over all of it, or over one `Phase`."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca

from ocp.errors import InputError, unknown_name
from ocp.language.symbols import Relation, Symbols, duration_range, optional


class PhaseBase:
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
        """A number, a range, or None if it is free."""
        low, high = self._span
        return low if low == high else None if (low, high) == (0, math.inf) else self._span

    @duration.setter
    def duration(self, value: Any) -> None:
        self._span = duration_range(f"The duration{self._of}" if self._of else "duration", value)

    def dynamics(self, /, **rates: Any) -> None:
        """Give each state's time derivative under the state's name."""
        for name, rate in rates.items():
            self._rates[self._state(name)] = self._symbols.scalar(f"The rate of {name!r}", rate)

    def subject_to(self, inequality: Any, name: str | None = None) -> None:
        """Require an inequality such as `x + u <= 2`, or an equation, all along the path."""
        relation = self._symbols.relation("subject_to", inequality, "A constraint", may_hold_controls=True)
        if (label := name or relation.text) in self._constraints:
            raise InputError(f"The constraint {label!r} is given twice. Remove one, or give it another name.")
        self._constraints[label] = relation

    def at_start(self, equation: Any) -> None:
        """Require an equation or an inequality at the start."""
        self._at_start.append(self._symbols.relation("at_start", equation, "A start condition"))

    def at_end(self, equation: Any) -> None:
        """Require an equation such as `v**2 * r == 1`, or an inequality, at the end."""
        self._at_end.append(self._symbols.relation("at_end", equation, "An end condition"))

    def _state(self, name: str) -> str:
        if name in self._symbols.unknowns:
            raise InputError(f"{name!r} is an unknown constant, and cannot change. Declare it with state().")
        if name not in self._symbols.states:
            raise unknown_name("state", name, self._symbols.states)
        return name


class Phase(PhaseBase):
    """One part of a flight, from `Problem.phase`. Its rates replace the problem's; all else adds to the problem's."""

    def __init__(self, symbols: Symbols, name: str, duration: Any, duration_guess: float | None) -> None:
        super().__init__(symbols, duration, duration_guess, f" of the phase {name!r}")
        self.name = name
        self._jumps: dict[str, ca.SX] = {}

    def jump(self, /, **values: Any) -> None:
        """Give the value that a state takes as this phase ends, such as `m=m - 2280`. Other states carry over."""
        for name, value in values.items():
            self._jumps[self._state(name)] = self._symbols.without_controls(f"The jump in {name!r}", value)

    def cost(self, running: Any = 0, final: Any = 0) -> None:
        """Add to the problem's objective: `running` over this phase, and `final` at its end, before any jump."""
        self._running += self._symbols.scalar("The running cost", running)
        self._final += self._symbols.without_controls("The final cost", final)


class ProblemBase(PhaseBase):
    """What a `Problem` has been given: all that `assembly` reads."""

    def __init__(self, duration: Any, duration_guess: float | None) -> None:
        super().__init__(Symbols(), duration, duration_guess)
        self._phases: list[Phase] = []
        self._sense = 1.0  # -1 for a maximum
