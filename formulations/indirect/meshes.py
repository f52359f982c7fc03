"""Mesh refinement and the second-order test, for the multiple shooting in `nodes.py`."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from formulations.indirect.nodes import CONE, Factors, NodePath, NodeProblem, NodeShot, moved, shoot, stepped
from formulations.numerics.equidistribution import interval_counts
from ocp.solution import resample
from ocp.statement import Array

MOST_NODES = 6000
_GRADING = 4  # the most by which a step may be longer than its neighbour
_ORDER = 4
_COSTATE_WEIGHT = 0.05  # an error in the costates changes the cost only by its square
_MOST_PIECES = 6
_UNWEIGHTED = 0.1  # of a step's own error: the least that it counts for, however little it moves a goal
_RICHARDSON = 4 / 3  # the whole error over what halving removes, for one of second order, as a corner's is
_END_STIFFNESS = 1e3
_INSTANT = 1e-5  # of a step


def midpoints(problem: NodeProblem, path: NodePath) -> Array:
    return stepped(problem, path.fractions, path.lengths / 2, path.points)[0]


def _overshoots(problem: NodeProblem, points: Array) -> Array:
    return _beyond_each_cone(problem, points).max(axis=1)


def _beyond_each_cone(problem: NodeProblem, points: Array) -> Array:
    slack = points @ problem.slack + problem.cone[:, -1]
    return np.hypot(slack[:, 1::CONE], slack[:, 2::CONE]) - slack[:, ::CONE]


def _simpson(problem: NodeProblem, path: NodePath, middles: Array, ends: Array) -> Array:
    """Where each step ends by Simpson's rule on its rates."""
    total, starts = path.points[:-1].copy(), path.fractions[:-1]
    for points, share, weight in ((path.points[:-1], 0, 1), (middles, 0.5, 4), (ends, 1, 1)):
        moved = stepped(problem, starts + share * path.lengths, _INSTANT * path.lengths, points)[0]
        total += weight / 6 * (moved - points) / _INSTANT
    return total


class StepErrors(NamedTuple):
    """What step doubling shows of each step."""

    middles: Array
    defects: Array  # how far beyond its end two half steps end, scaled
    sizes: Array


def step_errors(problem: NodeProblem, path: NodePath, overshoot: float, ends: Array) -> StepErrors:
    """`ends` is where each step ends. A node within `overshoot` of a cone counts as held by it."""
    middles = midpoints(problem, path)
    halved = stepped(problem, path.fractions[:-1] + path.lengths / 2, path.lengths / 2, middles)[0]
    misses = np.abs(defects := (halved - ends) / problem.scale)
    if problem.chatters:  # a pulse at each node is as good on any mesh, so long as quadrature of the rates sees it too
        is_held = np.maximum(_overshoots(problem, path.points[:-1]), _overshoots(problem, ends)) > -overshoot
        misses[is_held] = np.minimum(misses, np.abs(_simpson(problem, path, middles, ends) - ends) / problem.scale)[
            is_held
        ]
    misses[:, len(problem.start) :] *= _COSTATE_WEIGHT
    sizes = misses.max(axis=1)
    sizes[np.isnan(sizes)] = 1.0
    return StepErrors(middles, defects, sizes)


def weighted(problem: NodeProblem, factors: Factors, errors: StepErrors, goals: Array) -> StepErrors:
    """The errors by how far each moves the goals: the dual-weighted residuals of Becker and Rannacher (2001).

    Each column of `goals` has a goal's gradient by the scaled last point.
    """
    shot, size = factors.shot, len(problem.scale)
    columns, last = np.zeros((len(shot.residuals), goals.shape[1])), len(shot.residuals) - len(shot.path.free)
    columns[last - size : last] = goals
    weights = _by_node(problem, shot.path, factors.sensitivities(columns))[:, :size]
    effects = np.abs(errors.defects[:, None] @ weights).max(axis=(1, 2))
    return errors._replace(sizes=np.fmax(effects, _UNWEIGHTED * errors.sizes))


def corrected(problem: NodeProblem, shot: NodeShot, factors: Factors, errors: StepErrors) -> NodePath:
    """The path that a very fine mesh would give, to first order: by one step of deferred correction."""
    residuals, size = shot.residuals.copy(), len(problem.scale)
    rows = _by_node(problem, shot.path, residuals)
    rows[:, :size] += _RICHARDSON * errors.defects
    # A dip between nodes is a parabola, of two thirds its depth in the mean. The bounces at the nodes cost half of
    # what so much wider a cone would gain.
    dips = np.fmax(_beyond_each_cone(problem, errors.middles), 0) * shot.path.lengths[:, None] / 6
    rows[:-1, size:] -= (shot.cone_slopes[:-1, :, ::CONE] @ (dips[1:] + dips[:-1])[..., None])[..., 0]
    return moved(problem, shot.path, factors.solve(residuals))


def _by_node(problem: NodeProblem, path: NodePath, rows: Array) -> Array:
    """A view of the rows for each step and its cones, out of one for each residual."""
    first, steps, stride = len(problem.start), len(path.lengths), len(problem.scale) + len(problem.cone)
    return rows[first : first + steps * stride].reshape(steps, stride, *rows.shape[1:])


def pieces_needed(
    problem: NodeProblem, path: NodePath, tolerance: float, overshoot: float, found: StepErrors
) -> Array | None:
    """Into how many pieces to cut each step; None if the mesh is fine enough or would be too large.

    The errors should add up to `tolerance`, and no step should leave the cone by `overshoot`.
    """
    lengths, (middles, _, errors) = path.lengths, found
    own = np.maximum(_overshoots(problem, path.points), 0)  # of the nodes themselves, which more of them would not mend
    dips = _overshoots(problem, middles) - np.maximum(own[1:], own[:-1])
    wanted = np.sqrt(np.fmax(dips / max(overshoot, 1e-300), 0))
    wanted = np.where(wanted > 1, 1.3 * wanted, 0)
    if errors.sum() > tolerance:
        counts = interval_counts(errors, _ORDER, 0.7 * tolerance)
        wanted = np.maximum(wanted, np.where(errors > tolerance / len(errors), np.maximum(counts, 2), 0))
    if wanted.max() < 1.2:
        return None
    # Beside a much longer step, a corner that moves a little would find no nodes.
    density = np.concatenate([[0], np.maximum(wanted, 1) / lengths, [0]])
    wanted = np.maximum(wanted, lengths * np.maximum(density[2:], density[:-2]) / _GRADING)
    pieces = np.minimum(np.maximum(np.rint(wanted + 0.3), 1), _MOST_PIECES).astype(int)
    return pieces if pieces.sum() <= MOST_NODES else None


def split(problem: NodeProblem, path: NodePath, pieces: Array) -> NodePath:
    lengths, parents = path.lengths, np.arange(len(pieces)).repeat(pieces)
    within = (np.arange(len(parents)) - (pieces.cumsum() - pieces)[parents]) / pieces[parents]
    fractions, points = path.fractions[parents] + within * lengths[parents], path.points[parents]
    new = within > 0
    points[new] = stepped(problem, path.fractions[parents[new]], (within * lengths[parents])[new], points[new])[0]
    fractions, points = np.concatenate([fractions, [1.0]]), np.concatenate([points, path.points[-1:]])
    # The cone's multipliers are spread over the new nodes, and the costates make their jumps there.
    total = np.concatenate([0 * path.multipliers[:1], path.multipliers]).cumsum(axis=0)
    edges = np.concatenate([path.fractions[:-1] + lengths / 2, [1.0]])
    spread = resample(np.concatenate([(fractions[:-1] + fractions[1:]) / 2, [1.0]]), edges, total)
    spread[0], spread[-2:] = 0, total[-1]
    points[:-1] += (spread[:-1] - total[parents]) @ problem.pushes
    return NodePath(fractions, points, spread[1:] - spread[:-1], path.free)


def convexifying(path: NodePath, shot: NodeShot, weight: float) -> Array:
    """Anchor weights: `weight` over the whole flight, and as much again as cancels H's concavity in the states."""
    count = shot.steps.shape[1] // 2
    bends = np.nan_to_num(shot.steps[:, count:-1, :count])
    values, vectors = np.linalg.eigh(bends[1:] + bends[:-1] + (bends[1:] + bends[:-1]).transpose(0, 2, 1))
    weights = weight * path.shares[:, None, None] * np.eye(count)
    weights[:-1] += min(weight, 2) / 4 * (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
    return weights


def is_minimum(problem: NodeProblem, path: NodePath, shot: NodeShot) -> bool:
    """Jacobi's test for conjugate points, by a backward sweep of the Riccati equation (Bryson and Ho, chapter 6).

    The duration and the free unknowns are held, so a saddle in those passes. A very flat minimum may fail.
    """
    count = len(problem.start)
    steps, shares = shot.steps if len(shot.steps) else shoot(problem, path).steps, path.shares
    cone = problem.cone[:, :-1] * problem.scale[:count]
    stiffness = shares[:, None, None] * np.linalg.solve(
        np.eye(len(cone)) - (1 - shares[:, None, None] / _END_STIFFNESS) * shot.cone_slopes, shot.cone_slopes
    )
    added = cone.T @ stiffness @ cone + problem.anchor_weights
    held = shot.arrival[:, :count][np.abs(shot.arrival[:, count : -1 - len(path.free)]).sum(axis=1) == 0]
    curvature = _END_STIFFNESS * held.T @ held
    states, costates = slice(0, count), slice(count, 2 * count)
    tests = np.empty((len(steps), count, count))
    for node in range(len(steps) - 1, -1, -1):
        rows = steps[node, costates] - (curvature + added[node]) @ steps[node, states]
        tests[node] = rows[:, costates]
        curvature = -lapack.dgesv(tests[node], rows[:, states])[2]
    values = np.linalg.eigvals(np.linalg.solve(steps[:, costates, costates], tests))
    return bool(values.real.min() > 0)
