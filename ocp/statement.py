"""A finished problem as the solvers see it: symbols in a `Model`, numbers in a `Statement`."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True)
class Control:
    """A scalar control or a unit vector, and where it sits in the control vector."""

    name: str
    offset: int
    size: int = 1
    is_direction: bool = False

    @property
    def rows(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    @property
    def columns(self) -> list[str]:
        return [f"{self.name}_{k + 1}" for k in range(self.size)] if self.is_direction else [self.name]


@dataclass(frozen=True, eq=False)
class Model:
    """The equations. Models with the same equations are equal, so all that is derived from one can be cached."""

    state_names: tuple[str, ...]
    controls: tuple[Control, ...]
    constraint_names: tuple[str, ...]
    x: ca.SX
    u: ca.SX
    t: ca.SX
    p: ca.SX
    rates: ca.SX
    running_cost: ca.SX
    final_cost: ca.SX
    constraints: ca.SX  # each <= 0 along the path
    end_conditions: ca.SX  # each == 0 at the final time

    @cached_property
    def along_path(self) -> ca.Function:
        """(x, u, t, p) -> rates, running cost, constraints."""
        inputs = [self.x, self.u, self.t, self.p]
        return ca.Function("along_path", inputs, [self.rates, self.running_cost, self.constraints], {"cse": True})

    @cached_property
    def at_end(self) -> ca.Function:
        """(x, t, p) -> final cost, end conditions."""
        return ca.Function("at_end", [self.x, self.t, self.p], [self.final_cost, self.end_conditions])

    @cached_property
    def key(self) -> str:
        names = repr((self.state_names, self.controls, self.constraint_names))
        return hashlib.sha256((names + self.along_path.serialize() + self.at_end.serialize()).encode()).hexdigest()

    @property
    def control_columns(self) -> list[str]:
        return [column for control in self.controls for column in control.columns]

    @property
    def scalars(self) -> list[Control]:
        return [control for control in self.controls if not control.is_direction]

    @property
    def directions(self) -> list[Control]:
        return [control for control in self.controls if control.is_direction]

    @cached_property
    def constrained_states(self) -> Array:
        """For each path constraint and state, whether the one contains the other."""
        pattern = ca.jacobian(self.constraints, self.x).sparsity()
        return ca.DM(pattern, 1).full().reshape(-1, self.x.numel()) > 0

    @cached_property
    def is_autonomous(self) -> bool:
        return not ca.depends_on(ca.vertcat(self.rates, self.running_cost, self.constraints), self.t)

    def __reduce__(self) -> tuple[Any, ...]:
        """Symbols cannot travel to another process, so the functions do, and symbols are made afresh there."""
        return _rebuild, (
            self.state_names,
            self.controls,
            self.constraint_names,
            self.along_path,
            self.at_end,
            self.key,
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.key == other.key


def _rebuild(
    states: tuple[str, ...],
    controls: tuple[Control, ...],
    limits: tuple[str, ...],
    path: ca.Function,
    end: ca.Function,
    key: str,
) -> Model:
    x, u, t, p = path.sx_in()
    rates, running_cost, constraints = path(x, u, t, p)
    final_cost, end_conditions = end(x, t, p)
    model = Model(states, controls, limits, x, u, t, p, rates, running_cost, final_cost, constraints, end_conditions)
    vars(model)["key"] = key
    return model


@dataclass(frozen=True, eq=False)
class Statement:
    """A model with its numbers. NaN marks a free start or end value, or a scale left to the solver."""

    model: Model
    parameters: Array
    start: Array
    end: Array
    duration: float | None
    lower: Array
    upper: Array
    state_scale: Array
    control_scale: Array
    domain: Array  # (states, 2): where the equations are defined
    sense: float = 1.0  # -1 for a maximum: the model's cost is always minimised


@lru_cache(maxsize=128)
def _mapped(function: ca.Function, rows: int) -> ca.Function:
    return function.map(rows)


def evaluate(function: ca.Function, rows: int, *arguments: Array) -> list[Array]:
    """`function` at many points. A 2-D argument has a row for each point, a 1-D one is shared; results have rows."""
    buffer, run = _mapped(function, rows).buffer()
    inputs = [
        np.ascontiguousarray(np.broadcast_to(argument, (rows, function.nnz_in(k))), dtype=float)
        for k, argument in enumerate(arguments)
    ]
    outputs = [np.zeros((rows, function.nnz_out(k))) for k in range(function.n_out())]
    for k, array in enumerate(inputs):
        buffer.set_arg(k, array.data)
    for k, array in enumerate(outputs):
        buffer.set_res(k, array.data)
    run()
    return outputs
