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
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from formulations.indirect.damping import damped_step
from formulations.indirect.layout import padded, sensitivity
from formulations.machine_code import equations
from formulations.machine_code.jit import LANES, call_entry_point, combine, entry_point
from formulations.machine_code.record import Record
from formulations.numerics.runge_kutta import RK4
from ocp import budget
from ocp.statement import Array

CONE = 3
_TABLEAU = np.vstack([RK4.matrix, RK4.weights])
_WORK_PER_STEP, _WORK_PER_SHOT = 4e-5, 3e-4
_LEAST_DAMPING = 0.01
LONGEST_STEP = 1.5  # of the scales
QUADRATIC = 0.2  # Newton's step usually leaves residuals of this times their square, or less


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
        return self.fractions[1:] - self.fractions[:-1]

    @cached_property
    def shares(self) -> Array:
        """The trapezoidal weight of each node but the first. The last has none, since the end conditions hold there."""
        return np.concatenate([(self.lengths[1:] + self.lengths[:-1]) / 2, [0.0]])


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

    @cached_property
    def slack(self) -> Array:
        """A point times this matrix is each cone's s, but for its constant."""
        matrix = np.zeros((len(self.scale), len(self.cone)))
        matrix[: len(self.start)] = self.cone[:, :-1].T
        return matrix

    @cached_property
    def pushes(self) -> Array:
        """The cones' multipliers times this matrix are the jump in the point."""
        matrix = np.zeros((len(self.cone), len(self.scale)))
        matrix[:, len(self.start) : -1] = self.cost_scale * self.cone[:, :-1]
        return matrix


@entry_point
def _step_all(
    evaluate: int,
    memory: Record,
    flow: int,
    fractions: Array,
    lengths: Array,
    points: Array,
    scale: Array,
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
        start[sensitivity(size + 2, row, row)] = scale[row]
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
                slopes[node, row, column] = stage_point[sensitivity(size + 2, row, column)] / scale[row]
    return True


def stepped(
    problem: NodeProblem, fractions: Array, lengths: Array, points: Array, differentiate: bool = False
) -> tuple[Array, Array]:
    """Where one step from each point ends, NaN if any fails; and its scaled Jacobian, if asked for."""
    count, size = len(lengths), points.shape[1]
    room = np.zeros((6, equations.padded(size + 2) + equations.padded(size) * (size + 2)))
    ends, slopes = np.empty((count, size)), np.empty((count * differentiate, size, size))
    arrays = map(np.ascontiguousarray, (fractions, lengths, points))
    if not _step_all(problem.evaluate, problem.memory, problem.flow, *arrays, problem.scale, room, ends, slopes):
        ends[:] = np.nan
    budget.current().work_done += _WORK_PER_SHOT + _WORK_PER_STEP * count
    return ends, slopes


@entry_point
def _project(vectors: Array, barriers: Array, projections: Array, slopes: Array) -> None:
    """The smoothed projection of each vector onto its cone, and the Jacobian (Fukushima, Luo and Tseng 2002).

    The Jordan product of a projection and of its excess over the vector is the node's barrier.
    """
    for node in range(len(barriers)):
        v, barrier = vectors[node], barriers[node]
        for axis in range(0, len(v), CONE):
            across = math.sqrt(v[axis + 1] * v[axis + 1] + v[axis + 2] * v[axis + 2]) + 1e-300
            low, high = v[axis] - across, v[axis] + across
            low_root, high_root = math.sqrt(low * low + 4 * barrier), math.sqrt(high * high + 4 * barrier)
            secant = (1 + 2 * v[axis] / (low_root + high_root)) / 2
            mean, spread = 0.5 + (high / high_root + low / low_root) / 4, (high / high_root - low / low_root) / 4
            projections[node, axis], slopes[node, axis, axis] = (2 * v[axis] + low_root + high_root) / 4, mean
            for row in range(axis + 1, axis + CONE):
                unit = v[row] / across
                projections[node, row] = secant * v[row]
                slopes[node, axis, row] = slopes[node, row, axis] = spread * unit
                for column in range(axis + 1, axis + CONE):
                    slopes[node, row, column] = (mean - secant) * unit * (v[column] / across) + secant * (row == column)


def jumps(problem: NodeProblem, path: NodePath) -> Array:
    """The jump in the point at each node but the first, from the cone's multipliers and from any anchor."""
    count, change = len(problem.start), path.multipliers @ problem.pushes
    if problem.anchor is not None:
        distance = (path.points[1:, :count] - problem.anchor[1:]) / problem.scale[:count]
        change[:, count:-1] -= (problem.anchor_weights @ distance[..., None])[..., 0] * problem.scale[count:-1]
    return change


class NodeShot(NamedTuple):
    """Scaled residuals, in the order start, (step, cone) for each node, arrival; and the blocks of their Jacobian."""

    path: NodePath
    residuals: Array
    miss: float  # the sum of their sizes
    ends: Array  # of the steps
    steps: Array  # empty, unless the shot was differentiated
    cone_slopes: Array
    arrival: Array


def shoot(problem: NodeProblem, path: NodePath, differentiate: bool = True) -> NodeShot:
    count, scale, points, shares = len(problem.start), problem.scale, path.points, path.shares
    ends, steps = stepped(problem, path.fractions, path.lengths, points, differentiate)
    vectors = path.multipliers - shares[:, None] * (points[1:] @ problem.slack + problem.cone[:, -1])
    projections, cone_slopes = np.zeros(vectors.shape), np.zeros((*vectors.shape, len(problem.cone)))
    _project(vectors, problem.barrier * shares[:-1] ** 2 + 1e-300, projections, cone_slopes)
    conditions, arrival = problem.arrival(path)
    defects = np.concatenate([(ends + jumps(problem, path) - points[1:]) / scale, path.multipliers - projections], 1)
    residuals = np.concatenate([(points[0, :count] - problem.start) / scale[:count], defects.ravel(), conditions])
    residuals -= problem.allowance
    arrival[:, : len(scale)] *= scale
    return NodeShot(path, residuals, float(np.abs(residuals).sum()), ends, steps, cone_slopes, arrival)


def _norm(vector: Array) -> float:
    return math.sqrt(vector @ vector)


class Factors:
    """A shot's Jacobian as banded LU factors. Columns: the first point, (push, point) for each node, the free."""

    def __init__(self, problem: NodeProblem, shot: NodeShot) -> None:
        self.shot = shot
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
        by_node = band[size : size + steps * stride].reshape(steps, stride, depth)
        by_node[:, pushes:, diagonal + count - stride] = -1
        blocks(2 * count, size, (steps, count, pushes))[:] = cone.T
        if problem.anchor is not None:
            blocks(2 * count, stride, (steps, count, count))[:] = -problem.anchor_weights
        blocks(count + size, size, shot.cone_slopes.shape)[:] = -shot.cone_slopes
        by_node[:, :pushes, diagonal + count] += 1
        blocks(count + size, stride, (steps, pushes, count))[:] = shares * (shot.cone_slopes @ cone)
        blocks(count + steps * stride, steps * stride, (1, *shot.arrival.shape))[:] = shot.arrival
        self.lu, self.pivots, _ = lapack.dgbtrf(band.T, self.below, self.above, overwrite_ab=True)

    def solve(self, residuals: Array) -> Array:
        return -lapack.dgbtrs(self.lu, self.below, self.above, residuals, self.pivots)[0]

    def sensitivities(self, goals: Array) -> Array:
        """How Newton's step, times each column of `goals`, changes with each residual: the adjoint solution."""
        return -lapack.dgbtrs(self.lu, self.below, self.above, goals, self.pivots, trans=1)[0]

    def correction_norm(self, shot: NodeShot) -> float:
        return _norm(self.solve(shot.residuals))


def moved(problem: NodeProblem, path: NodePath, step: Array) -> NodePath:
    """The path after a step in the columns of `Factors`."""
    size, pushes = len(problem.scale), len(problem.cone)
    rows = np.concatenate([np.zeros(pushes), step[: len(step) - len(path.free)]]).reshape(-1, size + pushes)
    free = path.free + step[len(step) - len(path.free) :]
    return path.with_values(path.points + rows[:, pushes:] * problem.scale, path.multipliers + rows[1:, :pushes], free)


def shot_after(problem: NodeProblem, path: NodePath, step: Array, may_end: bool, damping: float) -> NodeShot | None:
    """The shot after a fraction of Newton's step, or None if the duration is then not positive.

    If the whole step `may_end` the iteration, its Jacobian is not worked out.
    """
    path = moved(problem, path, damping * step)
    return shoot(problem, path, not may_end or damping < 1) if path.duration > 0 else None


def trusted(longest: float, shrinkage: float, damping: float) -> float:
    """The longest step to take next. It grows for as long as the residuals shrink as a linear problem's would."""
    return 3 * longest if shrinkage < 1 - 0.85 * damping else LONGEST_STEP


def newton(problem: NodeProblem, path: NodePath, tolerance: float, iterations: int) -> tuple[NodeShot, int] | None:
    """Damped Newton's method, until the residuals add up to no more than `tolerance`.

    Returns the last shot and the number of iterations, or None if it does not converge.
    """
    with np.errstate(all="ignore"):
        shot, damping, longest, earlier, quadratic = shoot(problem, path), 1.0, LONGEST_STEP, math.inf, QUADRATIC
        for iteration in range(iterations + 1):
            if not (miss := shot.miss) > tolerance or iteration == iterations:
                break
            # The last Jacobian serves once more if, at twice its last rate of contraction, that is enough.
            is_reused = not len(shot.steps) and 2 * miss * miss < tolerance * earlier
            if not is_reused:
                factors = Factors(problem, shot if len(shot.steps) else shoot(problem, shot.path))
            step = factors.solve(shot.residuals)
            move = partial(shot_after, problem, shot.path, step, is_reused or quadratic * miss * miss < tolerance)
            damping = min(1.0, 3 * damping, longest / np.abs(step).max())
            new, damping = damped_step(
                move, attrgetter("miss"), factors.correction_norm, (miss, _norm(step)), damping, 0.35, _LEAST_DAMPING
            )
            if new is None and not is_reused:
                break
            shot, damping = (shot, 1.0) if new is None else (new, damping)
            earlier, quadratic = 0.0 if is_reused else miss, max(shot.miss / miss / miss, QUADRATIC / 4)
            longest = trusted(longest, shot.miss / miss, damping)
    return (shot, iteration) if miss <= tolerance else None
