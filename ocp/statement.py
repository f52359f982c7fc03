"""A finished problem as the solvers see it: symbols in a `Model`, numbers in a `Statement`."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# The states and controls that a reformulation adds have names that are no identifiers, and tables leave them out.
FINAL_TIME, PHASE_START = "final time", "phase start"
INTEGRAL, KINK = "integral ", "kink "  # and a number
NO_CONTROL = "no control"  # stays at zero, since the solvers need one
PART = ", "  # between the name of a whole and that of its part


def initial_name(state: str) -> str:
    return f"initial({state})"


def component_names(vector: str, size: int) -> list[str]:
    return [f"{vector}_{k + 1}" for k in range(size)]


def _nothing() -> ca.SX:
    return ca.SX(0, 1)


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
        return component_names(self.name, self.size) if self.is_direction else [self.name]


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
    start_conditions: ca.SX = field(default_factory=_nothing)
    start_limits: ca.SX = field(default_factory=_nothing)  # each <= 0
    end_limits: ca.SX = field(default_factory=_nothing)
    jump: ca.SX = field(default_factory=_nothing)  # the states with which the next phase starts
    table_arguments: ca.SX = field(default_factory=_nothing)
    path_equations: tuple[int, ...] = ()  # the constraints that are == 0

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
    def at_edges(self) -> ca.Function:
        """(x, t, p) -> start conditions, start limits, end limits, jump."""
        outputs = [self.start_conditions, self.start_limits, self.end_limits, self.jump]
        return ca.Function("at_edges", [self.x, self.t, self.p], outputs)

    @cached_property
    def looked_up(self) -> ca.Function:
        """(x, u, t, p) -> the tables' arguments."""
        return ca.Function("looked_up", [self.x, self.u, self.t, self.p], [self.table_arguments])

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is one phase, with no conditions but values at its start and equations at its end."""
        return not (self.at_edges.nnz_out() or self.path_equations)

    @cached_property
    def holds_control(self) -> Array:
        """For each path constraint."""
        return np.array([ca.depends_on(self.constraints[k], self.u) for k in range(self.constraints.numel())], bool)

    @cached_property
    def is_equation(self) -> Array:
        """For each path constraint."""
        return np.isin(np.arange(self.constraints.numel()), self.path_equations)

    @cached_property
    def path_key(self) -> str:
        """The same for models that differ only at their ends."""
        return repr((self.state_names, self.controls, self.constraint_names)) + self.along_path.serialize()

    @cached_property
    def key(self) -> str:
        names = repr((self.state_names, self.controls, self.constraint_names))
        if not self.is_plain:
            names += repr(self.path_equations) + self.at_edges.serialize()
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
    def simple_limits(self) -> dict[int, tuple[int, bool, float]]:
        """For each constraint that bounds one state alone: the state, whether from above, and at what value."""
        found = {}
        for index in np.flatnonzero(~self.is_equation).tolist():
            limit = self.constraints[index]
            slopes = ca.gradient(limit, self.x)
            if len(used := ca.symvar(limit)) == 1 and slopes.is_constant() and not slopes.is_zero():
                slope = ca.DM(slopes).full().ravel()
                row = int(np.abs(slope).argmax())
                found[index] = row, bool(slope[row] > 0), -float(ca.substitute(limit, used[0], ca.SX(0))) / slope[row]
        return found

    @cached_property
    def state_limits(self) -> Array:
        """For each state, the least and the most that the constraints on it alone allow."""
        edges = np.tile([-math.inf, math.inf], (self.x.numel(), 1))
        for row, is_upper, value in self.simple_limits.values():
            edges[row, int(is_upper)] = (min if is_upper else max)(edges[row, int(is_upper)], value)
        return edges

    @cached_property
    def is_autonomous(self) -> bool:
        return not ca.depends_on(ca.vertcat(self.rates, self.running_cost, self.constraints), self.t)

    def __reduce__(self) -> tuple[Any, ...]:
        """Symbols cannot travel to another process, so the functions do, and symbols are made afresh there."""
        names = self.state_names, self.controls, self.constraint_names
        functions = self.along_path, self.at_end, self.at_edges, self.looked_up
        return _rebuild, (names, functions, self.path_equations, self.key)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.key == other.key


def _rebuild(names: tuple[Any, ...], functions: Sequence[ca.Function], equations: tuple[int, ...], key: str) -> Model:
    path, end, edges, looked_up = functions
    x, u, t, p = path.sx_in()
    rates, running_cost, constraints = path(x, u, t, p)
    final_cost, end_conditions = end(x, t, p)
    expressions = rates, running_cost, final_cost, constraints, end_conditions, *edges(x, t, p), looked_up(x, u, t, p)
    arguments: tuple[Any, ...] = *names, x, u, t, p, *expressions, equations
    model = Model(*arguments)
    vars(model)["key"] = key
    return model


class Texts(NamedTuple):
    """The boundary conditions at each end as the user wrote them: the equations, then the inequalities."""

    start: Sequence[str] = ()
    end: Sequence[str] = ()


class Lookup(NamedTuple):
    """A table's name, and the range of its grid in one of its arguments."""

    table: str
    low: float
    high: float
    is_linear: bool  # and so has a corner at every knot


class Restated(NamedTuple):
    """The statement before its kinks were removed, and the maps between its controls and the new ones."""

    plain: Statement
    to_plain: ca.Function  # (u)
    from_plain: ca.Function  # (x, u, t, p)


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
    phase: str = ""
    span: tuple[float, float] = (0.0, math.inf)  # of a free duration; the model's end limits enforce it
    unknowns: tuple[str, ...] = ()  # the states that are constants to optimise
    texts: Texts = Texts()  # noqa: RUF009
    lookups: tuple[Lookup, ...] = ()  # for each of the model's table arguments
    origin: Restated | None = None
    start_time: float = 0.0  # on the user's clock, of the first phase
    algebraics: tuple[str, ...] = ()  # the controls that equations fix
    vectors: tuple[tuple[str, ...], ...] = ()  # the names of each one's components

    def has_numbers_of(self, other: Statement) -> bool:
        names = "parameters", "start", "end", "lower", "upper"
        pairs = ((getattr(self, name), getattr(other, name)) for name in names)
        return self.duration == other.duration and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


_MOST_ROWS = 256  # in one map, whose sparsity patterns take far more memory than its numbers


@lru_cache(maxsize=2048)
def _mapped(function: ca.Function, rows: int) -> ca.Function:
    return function.map(rows)


def evaluate(function: ca.Function, rows: int, *arguments: Array) -> list[Array]:
    """`function` at many points. A 2-D argument has a row for each point, a 1-D one is shared; results have rows."""
    inputs = [np.empty((rows, function.nnz_in(k))) for k in range(len(arguments))]
    for array, argument in zip(inputs, arguments, strict=True):
        array[:] = argument
    outputs = [np.zeros((rows, function.nnz_out(k))) for k in range(function.n_out())]
    for first in range(0, rows, _MOST_ROWS):
        buffer, run = _mapped(function, min(rows - first, _MOST_ROWS)).buffer()
        for k, array in enumerate(inputs):
            buffer.set_arg(k, array[first:].data)
        for k, array in enumerate(outputs):
            buffer.set_res(k, array[first:].data)
        run()
    return outputs
