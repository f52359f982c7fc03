"""The scaled nonlinear programme on one mesh, and its solution read back as histories."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from formulations.direct.blocks import Copies, minimise
from formulations.direct.mesh import Mesh
from formulations.direct.schemes import POINTS, Scheme, ends_of, in_order, interval_of
from formulations.direct.unknowns import Unknowns
from ocp.hamiltonian import hamiltonian_of
from ocp.scales import Scales
from ocp.solution import INTERIOR, LOWER, Trajectory, resample
from ocp.statement import Array, Statement, evaluate

SHORTEST = 1e-7  # of the time scale: the least that a stretch between switches may shrink to


@dataclass(frozen=True, eq=False)
class MeshSolution:
    """IPOPT's answer. Histories are indexed by interval, point and component."""

    statement: Statement
    scheme: Scheme
    mesh: Mesh
    scales: Scales
    status: str
    iterations: int
    cost: float
    node_states: Array
    states: Array
    controls: Array
    costates: Array
    costs: Array  # by interval
    multipliers: Array  # by interval and constraint, per unit time
    end_multipliers: Array
    violations: dict[str, float]  # scaled, by what is violated

    @property
    def converged(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")

    def at_points(self) -> Trajectory:
        """A row for each point of each interval."""
        histories = (values.reshape(-1, values.shape[-1]) for values in (self.states, self.controls, self.costates))
        return Trajectory(self.mesh.times_at(self.scheme.fractions).ravel(), *histories)


def _add_states(unknowns: Unknowns, statement: Statement, times: Array, guess: Trajectory, scales: Scales) -> Array:
    values = resample(times, guess.time, guess.states)
    is_free = np.ones(values.shape, bool)
    for row, given in ((0, statement.start), (-1, statement.end)):
        is_free[row] = np.isnan(given)
        values[row] = np.where(is_free[row], values[row], given)
    return unknowns.add(values, is_free, scales.states, values[0], *statement.domain.T)


def _add_controls(
    unknowns: Unknowns, statement: Statement, scheme: Scheme, mesh: Mesh, guess: Trajectory, scales: Scales
) -> Array:
    # Sampled just inside each interval, so that a node on a jump takes the value from its own side.
    values = resample(mesh.times_at(np.clip(scheme.fractions, 1e-6, 1 - 1e-6)), guess.time, guess.controls)
    is_free = np.ones(values.shape, bool)
    rows = [control.offset for control in hamiltonian_of(statement.model).switched]
    for pins, row in zip(mesh.pins.T, rows, strict=True):
        is_pinned = pins != INTERIOR
        values[mesh.is_stepwise, :, row] = (values[mesh.is_stepwise, :, row] @ scheme.weights)[:, None]
        values[is_pinned, :, row] = np.where(pins == LOWER, statement.lower[row], statement.upper[row])[is_pinned, None]
        is_free[is_pinned, :, row] = is_free[mesh.is_stepwise, 1:, row] = False
    lower, upper = (np.broadcast_to(bound, values.shape).copy() for bound in (statement.lower, statement.upper))
    for row in hamiltonian_of(statement.model).free_angles(statement.lower, statement.upper):
        lower[..., row], upper[..., row] = values[..., row] - 4, values[..., row] + 4  # over a turn, but no wandering
    controls = unknowns.add(values, is_free, scales.controls, 0.0, lower, upper)
    for row in rows:
        controls[mesh.is_stepwise, 1:, row] = controls[mesh.is_stepwise, :1, row]
    return controls


def _add_times(unknowns: Unknowns, statement: Statement, mesh: Mesh, scales: Scales) -> tuple[Any, Array, Array]:
    """Node times from the unknown anchors' times. Also returns the anchors as quantities."""
    times = mesh.nodes[mesh.anchors]
    is_free = np.ones(len(times), bool)
    is_free[0], is_free[-1] = False, statement.duration is None
    shortest = np.minimum(np.diff(times, prepend=-np.inf), np.diff(times, append=np.inf))
    scale = np.maximum(shortest, 0.01 * scales.time)
    anchors = unknowns.add(
        times, is_free, scale, 0.0, 1e-4 * scales.time * (len(times) == 2), statement.duration or np.inf
    )
    shares = sparse.csr_matrix(resample(mesh.nodes, times, np.eye(len(times))))
    gather, offset = unknowns.gather(anchors)
    return shares @ gather, shares @ offset, anchors


def solve_on_mesh(
    statement: Statement,
    scheme: Scheme,
    mesh: Mesh,
    guess: Trajectory,
    scales: Scales,
    exact_directions: bool,
    options: dict[str, Any],
    work: float,
) -> MeshSolution:
    """Directions that enter linearly are relaxed to the unit ball unless `exact_directions`.

    The optimum lies on the sphere anyway, and the ball has no false optimum for a coasting engine to settle in.
    """
    model, count = statement.model, len(mesh.lengths)
    interval, own_states = interval_of(model, scheme), len(scheme.state_fractions)
    unknowns = Unknowns()
    states = _add_states(unknowns, statement, np.append(0, mesh.times_at(scheme.state_fractions)), guess, scales)
    controls = _add_controls(unknowns, statement, scheme, mesh, guess, scales)
    node_gather, node_offset, anchors = _add_times(unknowns, statement, mesh, scales)

    local_states = states[own_states * np.arange(count)[:, None] + np.arange(own_states + 1)]
    local = np.concatenate(
        [local_states.reshape(count, -1, 3), controls.reshape(count, -1, 3), np.zeros((count, 2, 3))], 1
    )
    gather, offset = unknowns.gather(local)
    width, each = local.shape[1], np.arange(count)
    time_rows = np.concatenate([width * each + width - 2, width * each + width - 1, width * each + width - 1])
    signs = np.repeat([1.0, -1.0, 1.0], count)
    start_and_length = sparse.csr_matrix((signs, (time_rows, [*each, *each, *each + 1])), (count * width, count + 1))

    constraints = [index for _, index in interval.constraint_rows]
    on_sphere = [exact_directions or d not in hamiltonian_of(model).steered for d in model.directions] * POINTS
    row_scale = [*np.tile(scales.states, own_states), *scales.constraints[constraints], *np.ones(len(on_sphere))]
    is_equality = [True] * interval.defects + [False] * len(constraints) + on_sphere
    ends = model.end_conditions.numel()
    groups = [
        Copies(
            interval.block,
            gather + start_and_length @ node_gather,
            offset + start_and_length @ node_offset,
            np.tile(row_scale, (count, 1)),
            np.tile(is_equality, (count, 1)),
        ),
        Copies(
            ends_of(model),
            *unknowns.gather(np.concatenate([states[0], states[-1], anchors[-1:]])),
            np.array([[*scales.end_conditions, *scales.constraints]]),
            np.arange(ends + len(scales.constraints))[None] < ends,
        ),
    ]
    if len(anchors) > 2:
        order, order_offset = unknowns.gather(np.stack([anchors[:-1], anchors[1:]], axis=1))
        order_offset[::2] += SHORTEST * scales.time
        stretches = np.maximum(np.diff(mesh.nodes[mesh.anchors]), 0.01 * scales.time)[:, None]
        groups.append(
            Copies(in_order(model.p.numel()), order, order_offset, stretches, np.zeros(stretches.shape, bool))
        )
    first, bounds = np.concatenate(unknowns.first), np.concatenate(unknowns.bounds)
    optimum = minimise(groups, statement.parameters, scales.cost, first, bounds, options, work)

    variables = groups[0].variables(optimum.unknowns)
    point_states, costates, costs = evaluate(
        interval.read, count, variables, statement.parameters, optimum.multipliers[0]
    )
    moved = replace(mesh, nodes=node_gather @ optimum.unknowns + node_offset)
    multipliers = np.zeros((count, len(model.constraint_names)))
    for row, index in enumerate(constraints, interval.defects):
        # An interior-point method leaves every multiplier positive; it counts where it outweighs its slack.
        multiplier = optimum.multipliers[0][:, row]
        is_active = multiplier * scales.constraints[index] / scales.cost > -optimum.rows[0][:, row]
        multipliers[:, index] += is_active * multiplier / moved.lengths
    size = model.x.numel()
    names = [f"the dynamics of {name!r}" for name in model.state_names] * own_states
    names += [f"the constraint {model.constraint_names[index]!r}" for index in constraints]
    names += ["the unit length of a direction"] * len(on_sphere)
    names += [f"end condition {k + 1}" for k in range(ends)] + [f"the constraint {n!r}" for n in model.constraint_names]
    excess = [
        np.where(g.is_equality, np.abs(r), np.maximum(r, 0)).sum(axis=0)
        for g, r in zip(groups, optimum.rows, strict=True)
    ]
    violations: dict[str, float] = {}
    for name, amount in zip(names, np.concatenate(excess[:2]), strict=True):
        violations[name] = violations.get(name, 0.0) + float(amount)
    return MeshSolution(
        statement=statement,
        scheme=scheme,
        mesh=moved,
        scales=scales,
        status=optimum.status,
        iterations=optimum.iterations,
        cost=optimum.cost,
        node_states=np.vstack([variables[:1, :size], variables[:, own_states * size : (own_states + 1) * size]]),
        states=point_states.reshape(count, POINTS, size),
        controls=variables[:, (own_states + 1) * size : -2].reshape(count, POINTS, -1),
        costates=costates.reshape(count, POINTS, size),
        costs=costs[:, 0],
        multipliers=multipliers,
        end_multipliers=optimum.multipliers[1][0, :ends],
        violations=violations,
    )
