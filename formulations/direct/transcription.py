"""Direct transcription: the scaled nonlinear programme on a mesh for each phase, and its solution as histories.

The unknowns are those of `phase_unknowns.py`, and the defects those of a scheme in `schemes.py`. The costates are
estimated from the multipliers of the defects.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakSet

import numpy as np
from scipy import sparse

from formulations.direct.blocks import Copies, Optimum, Termination, minimise
from formulations.direct.mesh import Mesh
from formulations.direct.phase_unknowns import EASED, SHORTEST, add_controls, add_states, add_times
from formulations.direct.schemes import (
    POINTS,
    STIFF_SHOOTING,
    Formulation,
    Scheme,
    Shape,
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
from ocp.solution import Trajectory
from ocp.statement import Array, Statement, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of

_INDEPENDENT_ENDS: WeakSet[Statement] = WeakSet()  # so that only the first pass pays for the test
UNIT_LENGTH = "the unit length of a direction"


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
        self.states = add_states(unknowns, statement, times, guess, scales, self.eased.end_values)
        self.controls = add_controls(unknowns, statement, mesh, guess, scales, form)
        self.anchors = add_times(unknowns, statement, mesh, scales, form.least_share)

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
        return bool((np.abs(misses[np.append(self.eased.end_values, self.eased.end_conditions)]) > EASED / 2).any())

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
