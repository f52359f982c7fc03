"""Multiple shooting with a node at every step, for long flights whose equations are smooth but for brief corners.

Each step is one of the classical Runge-Kutta method, whose positive weights keep the error at a corner small. The mesh
stays fixed while Newton's method runs. The Jacobian is banded, so the work is proportional to the number of nodes.

The states may be held in second-order cones, s₀ ≥ |(s₁, s₂)|. Each is imposed at the nodes as a smoothed
complementarity condition, and the costates jump there by its multipliers. So the boundary arcs need not be known
beforehand.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from formulations.indirect.damping import damped_step
from formulations.indirect.layout import padded, sensitivity
from formulations.machine_code import equations
from formulations.machine_code.jit import LANES, call_entry_point, combine, compiled, entry_point
from formulations.machine_code.record import Record
from formulations.numerics.runge_kutta import RK4
from ocp import budget
from ocp.statement import Array

CONE = 3
_TABLEAU = np.vstack([RK4.matrix, RK4.weights])
_WORK_PER_STEP, _WORK_PER_SHOT = 4e-5, 3e-4
_LEAST_DAMPING = 0.01
_LONGEST_STEP = 1.5  # of the scales


@dataclass(frozen=True, eq=False)
class NodePath:
    """The unknowns on a mesh. A point is the states, the costates just after any jump, and the duration."""

    fractions: Array  # of the duration, at each node
    points: Array
    multipliers: Array  # the cones' multipliers, side by side, at each node but the first
    free: Array  # unknowns that only the end conditions hold

    @property
    def duration(self) -> float:
        return float(self.points[0, -1])

    def with_values(self, points: Array, multipliers: Array, free: Array) -> NodePath:
        """Another path on the same mesh, which shares the cached arrays."""
        path = NodePath(self.fractions, points, multipliers, free)
        vars(path).update(lengths=self.lengths, shares=self.shares)
        return path

    def extrapolated(self, earlier: NodePath, share: float) -> NodePath:
        """This path, moved on by a share of its change from an earlier one on the same mesh."""
        pairs = (self.points, earlier.points), (self.multipliers, earlier.multipliers), (self.free, earlier.free)
        return self.with_values(*(new + share * (new - old) for new, old in pairs))

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.fractions)

    @cached_property
    def shares(self) -> Array:
        """The trapezoidal weight of each node but the first. The last has none, since the end conditions hold there."""
        return np.append((self.lengths[1:] + self.lengths[:-1]) / 2, 0.0)


@dataclass(eq=False)
class NodeProblem:
    """A boundary-value problem. Its rates are derivatives by the fraction of the duration.

    `evaluate(memory, flow, point, rates, blocks)` is a compiled entry point that returns 0 if it succeeds. Its point
    has two more values: the fraction of the duration, and the step's length, over which it may round its corners.
    """

    evaluate: int
    memory: Record
    flow: int
    start: Array
    scale: Array  # of a point
    cost_scale: float
    # The scaled end conditions, and their Jacobian by the last point and the free unknowns
    arrival: Callable[[NodePath], tuple[Array, Array]]
    cone: Array  # CONE rows for each cone: its scaled s is this matrix times the states and a one
    chatters: bool = False  # whether a control may hold a cone by a pulse at each node
    barrier: float = 0.0  # what the cone may add to the scaled cost, by being kept at a distance
    # A cost on the scaled distance from some states, as a matrix at each node but the first.
    anchor: Array | None = None
    anchor_weights: Array | float = 0.0
    allowance: Array | float = 0.0  # taken off the residuals, so that continuation can start from any path


@entry_point
def _step_all(
    evaluate: int,
    memory: Record,
    flow: int,
    fractions: Array,
    lengths: Array,
    points: Array,
    room: Array,
    ends: Array,
    slopes: Array,
) -> bool:
    """One step from each point. `room` holds the four stages' rates, the step's start, and the stage in hand."""
    size = points.shape[1]
    blocks = padded(size) // LANES if len(slopes) else 0
    width = padded(size + 2) + blocks * (size + 2) * LANES
    start, stage_point = room[4], room[5]
    for row in range(size):
        start[sensitivity(size + 2, row, row)] = 1.0
    for node in range(len(lengths)):
        for row in range(size):
            start[row] = points[node, row]
        start[size], start[size + 1] = fractions[node], lengths[node]
        for stage in range(5):
            combine(stage_point, start, room, _TABLEAU[stage], stage, lengths[node], width)
            if stage < 4 and call_entry_point(evaluate, (memory, flow, stage_point, room[stage], blocks)):
                return False
        for row in range(size):
            ends[node, row] = stage_point[row]
            for column in range(size if blocks else 0):
                slopes[node, row, column] = stage_point[sensitivity(size + 2, row, column)]
    return True


def stepped(
    problem: NodeProblem, fractions: Array, lengths: Array, points: Array, differentiate: bool = False
) -> tuple[Array, Array]:
    """Where one step from each point ends, NaN if any fails; and its Jacobian, if asked for."""
    count, size = len(lengths), points.shape[1]
    room = np.zeros((6, equations.padded(size + 2) + equations.padded(size) * (size + 2)))
    ends, slopes = np.empty((count, size)), np.empty((count * differentiate, size, size))
    arrays = map(np.ascontiguousarray, (fractions, lengths, points))
    if not _step_all(problem.evaluate, problem.memory, problem.flow, *arrays, room, ends, slopes):
        ends[:] = np.nan
    budget.current().work_done += _WORK_PER_SHOT + _WORK_PER_STEP * count
    return ends, slopes


@compiled
def _project(v: Array, barrier: float, projection: Array, slope: Array) -> None:
    """The smoothed projection of `v` onto the cone, and its Jacobian (Fukushima, Luo and Tseng 2002).

    The Jordan product of the projection and of its excess over `v` is `barrier`.
    """
    across = math.sqrt(v[1] ** 2 + v[2] ** 2)
    low, high = v[0] - across, v[0] + across
    low_root, high_root = math.sqrt(low**2 + 4 * barrier), math.sqrt(high**2 + 4 * barrier)
    secant = (1 + 2 * v[0] / (low_root + high_root)) / 2
    mean, spread = 0.5 + (high / high_root + low / low_root) / 4, (high / high_root - low / low_root) / 4
    projection[0], slope[0, 0] = (2 * v[0] + low_root + high_root) / 4, mean
    for row in range(1, CONE):
        unit = v[row] / (across + 1e-300)
        projection[row] = secant * v[row]
        slope[0, row] = slope[row, 0] = spread * unit
        for column in range(1, CONE):
            slope[row, column] = (mean - secant) * unit * v[column] / (across + 1e-300) + secant * (row == column)


@entry_point
def _project_all(vectors: Array, barriers: Array, projections: Array, slopes: Array) -> None:
    for node in range(len(vectors)):
        for first in range(0, vectors.shape[1], CONE):
            own = slice(first, first + CONE)
            _project(vectors[node, own], barriers[node], projections[node, own], slopes[node, own, own])


def jumps(problem: NodeProblem, path: NodePath) -> Array:
    """The jump in the point at each node but the first, from the cone's multipliers and from any anchor."""
    count = len(problem.start)
    change = np.zeros((len(path.multipliers), len(problem.scale)))
    change[:, count:-1] = problem.cost_scale * path.multipliers @ problem.cone[:, :-1]
    if problem.anchor is not None:
        distance = (path.points[1:, :count] - problem.anchor[1:]) / problem.scale[:count]
        change[:, count:-1] -= (problem.anchor_weights @ distance[..., None])[..., 0] * problem.scale[count:-1]
    return change


class NodeShot(NamedTuple):
    """Scaled residuals, in the order start, (step, cone) for each node, arrival; and the blocks of their Jacobian."""

    path: NodePath
    residuals: Array
    ends: Array  # of the steps
    steps: Array
    cone_slopes: Array
    arrival: Array

    def miss(self) -> float:
        return float(np.abs(self.residuals).sum())


def shoot(problem: NodeProblem, path: NodePath) -> NodeShot:
    count, scale, points = len(problem.start), problem.scale, path.points
    ends, slopes = stepped(problem, path.fractions, path.lengths, points, True)
    shares = path.shares
    slack = points[1:, :count] @ problem.cone[:, :-1].T + problem.cone[:, -1]
    projections, cone_slopes = np.empty(slack.shape), np.zeros((*slack.shape, len(problem.cone)))
    _project_all(
        path.multipliers - shares[:, None] * slack, problem.barrier * shares**2 + 1e-300, projections, cone_slopes
    )
    projections[-1] = cone_slopes[-1] = 0
    conditions, arrival = problem.arrival(path)
    defects = np.hstack([(ends + jumps(problem, path) - points[1:]) / scale, path.multipliers - projections])
    residuals = np.concatenate([(points[0, :count] - problem.start) / scale[:count], defects.ravel(), conditions])
    return NodeShot(
        path,
        residuals - problem.allowance,
        ends,
        slopes * (scale / scale[:, None]),
        cone_slopes,
        arrival * np.append(scale, np.ones(len(path.free))),
    )


class _Factors:
    """A shot's Jacobian as banded LU factors. Columns: the first point, (push, point) for each node, the free."""

    def __init__(self, problem: NodeProblem, shot: NodeShot) -> None:
        path, count, (steps, size) = shot.path, len(problem.start), shot.steps.shape[:2]
        self.below, pushes = count + size - 1, len(problem.cone)
        self.above = max(size + pushes - count, size - count + len(path.free) - 1)
        band = np.zeros((len(shot.residuals), 2 * self.below + self.above + 1))
        depth, stride = band.shape[1], size + pushes

        def blocks(row: int, column: int, shape: tuple[int, ...]) -> Array:
            """A view of the matrix's blocks that start here, and one node further each time."""
            offset = column * depth + self.below + self.above + row - column
            return np.ndarray(shape, float, band, 8 * offset, (8 * stride * depth, 8, 8 * (depth - 1)))

        shares, cone = path.shares[:, None, None], problem.cone[:, :-1] * problem.scale[:count]
        diagonal = self.below + self.above
        band[:count, diagonal] = 1
        blocks(count, 0, shot.steps.shape)[:] = shot.steps
        band[size : size + steps * stride].reshape(steps, stride, depth)[:, pushes:, diagonal + count - stride] = -1
        blocks(2 * count, size, (steps, count, pushes))[:] = cone.T
        blocks(2 * count, stride, (steps, count, count))[:] = -problem.anchor_weights
        blocks(count + size, size, shot.cone_slopes.shape)[:] = np.eye(pushes) - shot.cone_slopes
        blocks(count + size, stride, (steps, pushes, count))[:] = shares * (shot.cone_slopes @ cone)
        blocks(count + steps * stride, steps * stride, (1, *shot.arrival.shape))[:] = shot.arrival
        self.lu, self.pivots, _ = lapack.dgbtrf(band.T, self.below, self.above, overwrite_ab=True)

    def solve(self, residuals: Array) -> Array:
        return -lapack.dgbtrs(self.lu, self.below, self.above, residuals, self.pivots)[0]

    def correction_norm(self, shot: NodeShot) -> float:
        return float(np.linalg.norm(self.solve(shot.residuals)))


def _shot_after(problem: NodeProblem, path: NodePath, step: Array, damping: float) -> NodeShot | None:
    """The shot after a fraction of Newton's step, or None if the duration is then not positive."""
    size, pushes, step = len(problem.scale), len(problem.cone), damping * step
    rows = np.concatenate([np.zeros(pushes), step[: len(step) - len(path.free)]]).reshape(-1, size + pushes)
    free = path.free + step[len(step) - len(path.free) :]
    points, multipliers = path.points + rows[:, pushes:] * problem.scale, path.multipliers + rows[1:, :pushes]
    moved = path.with_values(points, multipliers, free)
    return shoot(problem, moved) if moved.duration > 0 else None


def newton(problem: NodeProblem, path: NodePath, tolerance: float, iterations: int) -> tuple[NodeShot, int] | None:
    """Damped Newton's method, until the residuals add up to no more than `tolerance`.

    Returns the last shot and the number of iterations, or None if it does not converge.
    """
    with np.errstate(all="ignore"):
        shot, damping = shoot(problem, path), 1.0
        for iteration in range(iterations + 1):
            if not (miss := shot.miss()) > tolerance or iteration == iterations:
                break
            factors = _Factors(problem, shot)
            step = factors.solve(shot.residuals)
            move, norms = partial(_shot_after, problem, shot.path, step), (miss, float(np.linalg.norm(step)))
            damping = min(1.0, 3 * damping, _LONGEST_STEP / np.abs(step).max())
            new, damping = damped_step(
                move, NodeShot.miss, factors.correction_norm, norms, damping, 0.35, _LEAST_DAMPING
            )
            if new is None:
                break
            shot = new
    return (shot, iteration) if miss <= tolerance else None
