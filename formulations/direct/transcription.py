"""Direct transcription: the scaled nonlinear programme on a mesh for each phase, and its solution as histories.

The defects are those of a scheme in `schemes.py`. Switch times are unknowns, and the nodes between them move in
proportion. The costates are estimated from the multipliers of the defects.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from scipy import sparse

from formulations.direct.blocks import Copies, Optimum, Termination, minimise
from formulations.direct.mesh import Mesh
from formulations.direct.schemes import (
    POINTS,
    STIFF_SHOOTING,
    Scheme,
    ends_of,
    in_order,
    interval_of,
    is_stiff,
    state_equations,
)
from formulations.direct.unknowns import Unknowns
from ocp.analysis.idle_limits import idle_limits
from ocp.analysis.redundancy import no_redundancy, redundancy
from ocp.analysis.scales import Scales, phase_scales
from ocp.solution import INTERIOR, LOWER, Trajectory, along_path, resample
from ocp.statement import Array, Model, Statement, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of

_NEAR_A_LIMIT = 2e-3
_SHUT = 1e-4  # of its upper bound: a throttle that is less open
_MOST_BULGE = 0.05  # of a state's scale: more comes from the rates of stiff equations, which any error upsets
_EASED = 0.05  # of its scale: the room that a redundant end value is given
_INDEPENDENT_ENDS: WeakSet[Statement] = WeakSet()  # so that only the first pass pays for the test
UNIT_LENGTH = "the unit length of a direction"
SHORTEST = 1e-7  # of the time scale: the least time between two switches


class Shape(Enum):
    """The parametrisation, on one interval, of the scalar controls that do not switch.

    Where the Hamiltonian is not convex in a control, the optimiser can use three free values to exploit the
    quadrature's error. A linear or a constant control prevents that.
    """

    FREE = "free"
    LINES = "piecewise linear"
    STEPS = "stepwise"


def shapes_for(models: Sequence[Model]) -> list[Shape]:
    """The shapes that give different programmes for these models, the most accurate first."""
    can_differ = any(
        len(hamiltonian_of(each).switched) < len(each.scalars) and not each.path_equations for each in models
    )
    return list(Shape) if can_differ else [Shape.FREE]


class Formulation(NamedTuple):
    """How a problem is discretised on a mesh.

    Direction vectors that enter linearly are relaxed to the unit ball unless `exact_directions`. The optimum lies on
    the sphere anyway, and the relaxation removes spurious local minima on coast arcs.
    """

    scheme: Scheme
    shape: Shape = Shape.FREE
    exact_directions: bool = False
    least_share: float = 0.0  # the lower bound on a free duration, as a share of its guess
    eases_ends: bool = True  # whether to leave out redundant end conditions, which a mesh's errors make inconsistent


@dataclass(frozen=True, eq=False)
class MeshSolution:
    """IPOPT's answer. Histories are indexed by interval, point and component."""

    statement: Statement
    scheme: Scheme
    shape: Shape
    mesh: Mesh
    scales: Scales
    termination: Termination
    status: str
    iterations: int
    cost: float  # of this phase
    node_states: Array
    states: Array
    controls: Array
    costates: Array
    costs: Array  # by interval
    multipliers: Array  # by interval and constraint, per unit time
    point_multipliers: Array  # the same, but point by point for the constraints that involve a control
    end_multipliers: Array
    violations: dict[str, float]  # scaled, by what is violated

    def at_points(self) -> Trajectory:
        """A row for each point of each interval."""
        times = self.mesh.times_at(self.scheme.fractions).ravel()
        histories = self.states, self.controls, self.costates, self.point_multipliers
        return Trajectory(times, *(values.reshape(len(times), -1) for values in histories))


def _guessed_states(statement: Statement, guess: Trajectory, times: Array, scales: Scales) -> Array:
    """A solved path is interpolated by Hermite's cubics, since chords would leave IPOPT large defects to remove."""
    chords = resample(times, guess.time, guess.states)
    if guess.costates is None:
        return chords
    rows = np.clip(np.searchsorted(guess.time, times), 1, len(guess.time) - 1)
    step = (guess.time[rows] - guess.time[rows - 1])[:, None]
    share = np.clip((times - guess.time[rows - 1])[:, None] / (step + 1e-300), 0, 1)
    rates, rise = along_path(statement, guess)[0], guess.states[rows] - guess.states[rows - 1]
    bulge = share * (1 - share) * ((1 - share) * (step * rates[rows - 1] - rise) - share * (step * rates[rows] - rise))
    return chords + np.where(np.abs(bulge) < _MOST_BULGE * scales.states, bulge, 0)


def _add_states(
    unknowns: Unknowns, statement: Statement, times: Array, guess: Trajectory, scales: Scales, is_eased: Array
) -> Array:
    values = _guessed_states(statement, guess, times, scales)
    is_free = np.ones(values.shape, bool)
    for row, given in ((0, statement.start), (-1, statement.end)):
        is_free[row] = np.isnan(given)
        values[row] = np.where(is_free[row], values[row], given)
    # Iterates are kept near a state's simple bounds, beyond which the equations are often undefined.
    low, high = (statement.model.state_limits + _NEAR_A_LIMIT * np.outer(scales.states, [-1, 1])).T
    low = np.tile(np.maximum(low, statement.domain[:, 0]), (len(times), 1))
    high = np.tile(np.minimum(high, statement.domain[:, 1]), (len(times), 1))
    # The other end values may fix a redundant one only up to its sign, so it is kept near its own.
    is_free[-1] |= is_eased
    low[-1, is_eased], high[-1, is_eased] = (
        (statement.end + way * _EASED * scales.states)[is_eased] for way in (-1, 1)
    )
    return unknowns.add(values, is_free, scales.states, values[0], low, high)


def _is_on_a_state_constraint(statement: Statement, mesh: Mesh, guess: Trajectory, scales: Scales) -> Array:
    """For each interval, whether the guess lies on one throughout."""
    is_limit = ~statement.model.holds_control & ~statement.model.is_equation & ~idle_limits(statement)
    gaps = (along_path(statement, guess)[2] / scales.constraints)[:, is_limit]
    widest = np.abs(resample(mesh.times_at((0, 0.5, 1)), guess.time, gaps)).max(axis=1)
    return widest.min(axis=1, initial=np.inf) < 1e-7


def _without_idle_directions(statement: Statement, values: Array, is_free: Array) -> tuple[Array, Array]:
    """With its throttle shut, a direction starts from zero, where the barrier wants it; and stays there if pinned."""
    values, is_free = values.copy(), is_free.copy()
    for direction, throttle in hamiltonian_of(statement.model).throttles.items():
        is_shut = (np.abs(values[..., throttle.offset]) <= _SHUT * statement.upper[throttle.offset]).all(axis=1)
        values[is_shut, :, direction.rows] = 0.0
        is_free[is_shut & ~is_free[..., throttle.offset].any(axis=1), :, direction.rows] = False
    return values, is_free


def _add_controls(
    unknowns: Unknowns, statement: Statement, mesh: Mesh, guess: Trajectory, scales: Scales, form: Formulation
) -> tuple[Array, Array]:
    """The controls, each as the sum of two quantities. The second is zero unless the control is interpolated."""
    scheme, shape = form.scheme, form.shape
    # Sampled just inside each interval, so that a node on a jump takes the value from its own side.
    values = resample(mesh.times_at(np.clip(scheme.fractions, 1e-6, 1 - 1e-6)), guess.time, guess.controls)
    model, is_free = statement.model, np.ones(values.shape, bool)
    rows = [control.offset for control in hamiltonian_of(model).switched]
    others = [control.offset for control in model.scalars if control.offset not in rows]
    is_stepwise = np.zeros((len(values), values.shape[2]), bool)
    if not model.path_equations:  # a path equation at three points would overdetermine a constant control
        is_stepwise[:, rows], is_stepwise[:, others] = mesh.is_stepwise[:, None], shape is Shape.STEPS
    values = np.where(is_stepwise[:, None], (scheme.weights @ values)[:, None], values)
    is_free[:, 1:] = ~is_stepwise[:, None]
    # With its controls fixed, a coast along a constraint would leave the multipliers free to take any values.
    may_pin = ~_is_on_a_state_constraint(statement, mesh, guess, scales) | bool(model.directions)
    for pins, row in zip(mesh.pins.T, rows, strict=True):
        is_pinned = (pins != INTERIOR) & may_pin
        values[is_pinned, :, row] = np.where(pins == LOWER, statement.lower[row], statement.upper[row])[is_pinned, None]
        is_free[is_pinned, :, row] = False
    if not form.exact_directions:
        values, is_free = _without_idle_directions(statement, values, is_free)
    # Shooting imposes a state constraint at two points of an interval, so on a boundary arc the control is linear.
    is_straight = (mesh.rides >= 0) & (scheme.fractions[0] == 0) & ~np.append(model.holds_control, True)[mesh.rides]
    straight, held = np.flatnonzero(is_straight)[:, None], np.array(rows, int)
    is_free[straight, 1, held] = False
    on_lines = others if shape is Shape.LINES and not model.path_equations else []
    is_fixed = statement.lower == statement.upper
    values[..., is_fixed], is_free[..., is_fixed], is_free[..., on_lines] = statement.lower[is_fixed], False, False
    lower, upper = (np.broadcast_to(bound, values.shape).copy() for bound in (statement.lower, statement.upper))
    for row in hamiltonian_of(model).free_angles(statement.lower, statement.upper):
        lower[..., row], upper[..., row] = values[..., row] - 4, values[..., row] + 4  # a little over a full turn
    controls = unknowns.add(values, is_free, scales.controls, 0.0, lower, upper)
    controls = np.where(is_stepwise[:, None, :, None], controls[:, :1], controls)
    extra = np.zeros(controls.shape)
    for part, point in ((extra, 0), (controls, 2)):
        part[straight, 1, held] = controls[straight, point, held] * [1, 0.5, 0.5]
    for row in on_lines:
        at_nodes = np.interp(mesh.nodes, guess.time, guess.controls[:, row])
        bounds = (np.append(bound[0, 0, row], bound[:, -1, row]) for bound in (lower, upper))
        nodes = unknowns.add(at_nodes, np.ones(len(at_nodes), bool), scales.controls[row], 0.0, *bounds)
        fractions = np.array(scheme.fractions)
        for part, ends, shares in ((controls, nodes[:-1], 1 - fractions), (extra, nodes[1:], fractions)):
            part[:, :, row] = ends[:, None] * np.column_stack([np.ones(POINTS), shares, shares])
    return controls, extra


def _add_times(unknowns: Unknowns, statement: Statement, mesh: Mesh, scales: Scales, least_share: float) -> Array:
    """Add the times of the mesh's anchors: the switches and the two ends."""
    times = mesh.nodes[mesh.anchors]
    is_free = np.ones(len(times), bool)
    is_free[0], is_free[-1] = False, statement.duration is None
    shortest = np.minimum(np.diff(times, prepend=-np.inf), np.diff(times, append=np.inf))
    scale = np.maximum(shortest, 0.01 * scales.time)
    # A phase may shrink to zero length. A whole flight that does so is a spurious local minimum.
    least = max(SHORTEST if statement.phase else 1e-4, least_share) * scales.time * (len(times) == 2)
    return unknowns.add(times, is_free, scale, 0.0, least, statement.duration or np.inf)


def _ordered(gather: Any, offset: Array, scales: Array) -> Copies:
    """Rows that keep the first of each pair of quantities from passing the second."""
    count = len(scales)
    return Copies(in_order(), gather, offset, scales[:, None], np.zeros((count, 1), bool), np.zeros((count, 0)))


class _Phase:
    """One phase's unknowns and rows. Rows can be made only once all phases have their unknowns."""

    def __init__(
        self, unknowns: Unknowns, statement: Statement, mesh: Mesh, guess: Trajectory, scales: Scales, form: Formulation
    ) -> None:
        if not form.scheme.is_implicit and is_stiff(statement, guess, mesh.nodes):
            form = form._replace(scheme=STIFF_SHOOTING)
        self.unknowns, self.statement, self.mesh, self.scales, self.form = unknowns, statement, mesh, scales, form
        scheme = form.scheme
        self.interval = interval_of(statement.model, scheme)
        self.is_ignored = idle_limits(statement)
        self.constraints = [index for _, index in self.interval.constraint_rows]
        times = np.append(0, mesh.times_at(scheme.state_fractions))
        self.eased = no_redundancy(statement)
        if form.eases_ends and statement not in _INDEPENDENT_ENDS:
            self.eased = redundancy(statement, guess, scales)
            if not len(self.eased.free_costates):
                _INDEPENDENT_ENDS.add(statement)
        self.states = _add_states(unknowns, statement, times, guess, scales, self.eased.end_values)
        self.controls = _add_controls(unknowns, statement, mesh, guess, scales, form)
        self.anchors = _add_times(unknowns, statement, mesh, scales, form.least_share)

    @cached_property
    def nodes(self) -> tuple[Any, Array]:
        """The matrix and the offset that give the nodes' times. Nodes keep their proportions between anchors."""
        mesh, each = self.mesh, np.arange(len(self.mesh.nodes))
        before = np.minimum(np.searchsorted(mesh.anchors, each, side="right"), len(mesh.anchors) - 1) - 1
        times = mesh.nodes[mesh.anchors]
        share = (mesh.nodes - times[before]) / np.diff(times)[before]
        shares = sparse.csr_matrix(([*1 - share, *share], ([*each, *each], [*before, *before + 1])))
        shares.eliminate_zeros()
        gather, offset = self.unknowns.gather(self.anchors)
        return shares @ gather, shares @ offset

    def groups(self, following: _Phase | None) -> list[Copies]:
        groups = [self._intervals(), self._ends(following)]
        if len(self.anchors) > 2:
            order, offset = self.unknowns.gather(np.stack([self.anchors[:-1], self.anchors[1:]], axis=1))
            offset[::2] += SHORTEST * self.scales.time
            stretches = np.maximum(np.diff(self.mesh.nodes[self.mesh.anchors]), 0.01 * self.scales.time)
            groups.append(_ordered(order, offset, stretches))
        throttles = hamiltonian_of(self.statement.model).throttles.values() if not self.form.exact_directions else ()
        for row in (each.offset for each in throttles if self.statement.lower[each.offset] == 0):
            # With the direction's barrier at three points and the throttle's at one, a shut throttle is a local
            # minimum even where a burn would pay. Repeating its bound at each point makes their sum convex.
            values = self.controls[0][:, :, row].reshape(-1, 3)
            if len(values := values[values[:, 1] != 0]):
                pairs = self.unknowns.gather(np.stack([0 * values, values], axis=1))
                groups.append(_ordered(*pairs, values[:, 1]))
        return groups

    def _intervals(self) -> Copies:
        model, scales, count = self.statement.model, self.scales, len(self.mesh.lengths)
        own_states, each = len(self.form.scheme.state_fractions), np.arange(count)
        states = self.states[own_states * each[:, None] + np.arange(own_states + 1)].reshape(count, -1, 3)
        first, second = (
            np.concatenate([own, controls.reshape(count, -1, 3), np.zeros((count, 2, 3))], 1)
            for own, controls in zip((states, 0 * states), self.controls, strict=True)
        )
        gather, offset = self.unknowns.gather(first)
        if second.any():
            gather, offset = (a + b for a, b in zip((gather, offset), self.unknowns.gather(second), strict=True))
        width = first.shape[1]
        time_rows = np.concatenate([width * each + width - 2, width * each + width - 1, width * each + width - 1])
        signs = np.repeat([1.0, -1.0, 1.0], count)
        start_and_length = sparse.csr_matrix(
            (signs, (time_rows, [*each, *each, *each + 1])), (count * width, count + 1)
        )
        relaxed = [] if self.form.exact_directions else hamiltonian_of(model).steered
        on_sphere = [direction not in relaxed for direction in model.directions] * POINTS
        row_scale = [*np.tile(scales.states, own_states), *scales.constraints[self.constraints], *[1] * len(on_sphere)]
        is_ignored = np.pad(self.is_ignored[self.constraints], (self.interval.defects, len(on_sphere)))
        kinds = [*[True] * self.interval.defects, *model.is_equation[self.constraints], *on_sphere]
        is_equality = np.tile(kinds, (count, 1))
        for row, (point, index) in enumerate(self.interval.constraint_rows, self.interval.defects):
            is_equality[:, row] |= self.mesh.rides == index
            if point == POINTS - 1 and not model.holds_control[index]:  # the entry point of a boundary arc
                is_equality[:-1, row] |= (self.mesh.rides[1:] == index) & np.isin(each[1:], self.mesh.anchors)
        return Copies(
            self.interval.block,
            gather + start_and_length @ self.nodes[0],
            offset + start_and_length @ self.nodes[1],
            np.tile(row_scale, (count, 1)),
            is_equality,
            np.tile(self.statement.parameters, (count, 1)),
            is_ignored,
        )

    def _ends(self, following: _Phase | None) -> Copies:
        model, scales = self.statement.model, self.scales
        variables = [self.states[0], self.states[-1], self.anchors[-1:], *([following.states[0]] if following else [])]
        equations = [*scales.end_conditions, *scales.start_conditions, *scales.constraints[state_equations(model)]]
        equations += list(scales.states[: model.jump.numel()])
        row_scale = np.array([[*equations, *scales.end_limits, *scales.start_limits, *scales.constraints]])
        is_equality = np.arange(row_scale.size)[None] < len(equations)
        gather, offset = self.unknowns.gather(np.concatenate(variables))
        is_ignored = np.isin(np.arange(row_scale.size), np.flatnonzero(self.eased.end_conditions))
        numbers = self.statement.parameters[None]
        return Copies(ends_of(model), gather, offset, row_scale, is_equality, numbers, is_ignored)

    def misses_an_eased_end(self, found: MeshSolution) -> bool:
        statement, last = self.statement, found.node_states[-1]
        conditions = statement.model.at_end(last, found.mesh.nodes[-1], statement.parameters)[1].full().ravel()
        misses = np.append((last - statement.end) / self.scales.states, conditions / self.scales.end_conditions)
        return bool((np.abs(misses[np.append(self.eased.end_values, self.eased.end_conditions)]) > _EASED / 2).any())

    def _row_names(self) -> list[str]:
        statement, model = self.statement, self.statement.model
        constraints = np.array([f"the constraint {name!r}" for name in model.constraint_names], object)
        starts, ends = (
            [f"the {side} condition {text!r}" for text in texts] for side, texts in statement.texts._asdict().items()
        )
        ends = ends or [f"end condition {k + 1}" for k in range(model.end_conditions.numel())]
        at_start, at_end = model.start_conditions.numel(), model.end_conditions.numel()
        names = [f"the dynamics of {name!r}" for name in model.state_names] * len(self.form.scheme.state_fractions)
        names += [*constraints[self.constraints]]
        names += [UNIT_LENGTH] * (POINTS * len(model.directions))
        names += [*ends[:at_end], *starts[:at_start], *constraints[state_equations(model)]]
        names += [f"the jump in {name!r}" for name in model.state_names[: model.jump.numel()]]
        names += [*ends[at_end:], *starts[at_start:], *constraints]
        return [f"{name} in the phase {statement.phase!r}" if statement.phase else name for name in names]

    def read(self, optimum: Optimum, groups: list[Copies]) -> MeshSolution:
        """This phase's histories. `optimum` has the rows and the multipliers of its `groups` alone."""
        statement, scheme, scales = self.statement, self.form.scheme, self.scales
        model, count, own_states = statement.model, len(self.mesh.lengths), len(scheme.state_fractions)
        variables, size = groups[0].variables(optimum.unknowns), model.x.numel()
        states, costates, costs = evaluate(
            self.interval.read, count, variables, statement.parameters, optimum.multipliers[0]
        )
        moved = replace(self.mesh, nodes=self.nodes[0] @ optimum.unknowns + self.nodes[1])
        by_point = np.zeros((count, POINTS, len(model.constraint_names)))
        for row, (point, index) in enumerate(self.interval.constraint_rows, self.interval.defects):
            # An interior-point method leaves every multiplier positive. A row is active if it exceeds the slack.
            multiplier = optimum.multipliers[0][:, row]
            is_active = multiplier * scales.constraints[index] / scales.cost > -optimum.rows[0][:, row]
            by_point[:, point, index] = (is_active | groups[0].is_equality[:, row]) * multiplier / moved.lengths
        by_point[..., self.is_ignored] = 0
        multipliers = by_point.sum(axis=1)
        excess = [
            np.where(group.is_equality, np.abs(rows), np.maximum(rows, 0)).sum(axis=0)
            for group, rows in zip(groups[:2], optimum.rows, strict=False)
        ]
        violations: dict[str, float] = {}
        for name, amount in zip(self._row_names(), np.concatenate(excess), strict=True):
            violations[name] = violations.get(name, 0.0) + float(amount)
        node_states = np.vstack([variables[:1, :size], variables[:, own_states * size : (own_states + 1) * size]])
        return MeshSolution(
            statement=statement,
            scheme=scheme,
            shape=self.form.shape,
            mesh=moved,
            scales=scales,
            termination=optimum.termination,
            status=optimum.status,
            iterations=optimum.iterations,
            cost=float(costs.sum() + float(model.at_end(node_states[-1], moved.nodes[-1], statement.parameters)[0])),
            node_states=node_states,
            states=states.reshape(count, POINTS, size),
            controls=variables[:, (own_states + 1) * size : -2].reshape(count, POINTS, -1),
            costates=costates.reshape(count, POINTS, size),
            costs=costs[:, 0],
            multipliers=multipliers,
            point_multipliers=np.where(
                model.holds_control, by_point / np.array(scheme.weights)[:, None], multipliers[:, None]
            ),
            end_multipliers=optimum.multipliers[1][0, : model.end_conditions.numel()],
            violations=violations,
        )


def solve_on_meshes(
    statements: Sequence[Statement],
    form: Formulation,
    meshes: Sequence[Mesh],
    guesses: Sequence[Trajectory],
    options: dict[str, Any],
    work: float,
) -> list[MeshSolution]:
    """Transcribe all the phases into one programme, and run IPOPT on it once."""
    unknowns, scales = Unknowns(), phase_scales(statements, guesses)
    phases = [_Phase(unknowns, *each, form) for each in zip(statements, meshes, guesses, scales, strict=True)]
    groups = [phase.groups(following) for phase, following in itertools.zip_longest(phases, phases[1:])]
    first, bounds = np.concatenate(unknowns.first), np.concatenate(unknowns.bounds)
    optimum = minimise(list(itertools.chain(*groups)), np.zeros(0), scales[0].cost, first, bounds, options, work)
    edges = itertools.pairwise(np.cumsum([0, *map(len, groups)]))
    with np.errstate(all="ignore"):  # a solve that failed may have left any numbers
        found = [
            phase.read(optimum._replace(rows=optimum.rows[a:b], multipliers=optimum.multipliers[a:b]), own)
            for phase, own, (a, b) in zip(phases, groups, edges, strict=True)
        ]
    if optimum.termination is Termination.CONVERGED and any(map(_Phase.misses_an_eased_end, phases, found)):
        return solve_on_meshes(statements, form._replace(eases_ends=False), meshes, guesses, options, work)
    return found
