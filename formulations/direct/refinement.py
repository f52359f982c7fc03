"""Mesh refinement: the first mesh, and each next one from a solution's errors and switching structure.

The order of the scheme is fixed. Intervals are subdivided so as to equidistribute the local error, and a node is put on
every switch. Betts (2010, chapter 4) describes refinement of this kind.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formulations.direct import postprocessing
from formulations.direct.error_estimate import fastest_rates, state_jacobians
from formulations.direct.mesh import HELD, Mesh, Schedule, free_mesh, pinned_mesh
from formulations.direct.schemes import Shape, is_stiff
from formulations.direct.transcription import MeshSolution
from formulations.numerics.equidistribution import lay_nodes
from ocp.analysis.better_controls import is_impulsive
from ocp.solution import INTERIOR, LEVELS, LOWER, UPPER, Arc, Solution, Trajectory, resample
from ocp.statement import Array, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

TOLERANCE = 2e-6  # the sum of the intervals' errors, each state by its scale
ROUGH = 1.0  # a sum of errors above which the estimate only shows that the mesh is too coarse
_LARGE = 300  # intervals
_VARIATION = 4e-3  # of a control's scale: its largest change from one interval to the next
_STABLE_STEP = 2.0  # step times spectral radius; classical Runge-Kutta is stable up to 2.78
MOST_INTERVALS = 20_000
_SHORT_INTERVAL = 5e-4  # of the duration: the length of an interval at a jump or a junction
_MOST_SEEDED_INTERVALS = 2000
_INTERIOR_STEPS = 150  # over the whole flight; the error estimate cannot see that these controls are stepwise


def first_mesh(statement: Statement, intervals: float, duration: float, arcs: Sequence[Arc], keep_arcs: bool) -> Mesh:
    """A mesh with a node at each end of each arc. With `keep_arcs`, the controls are fixed at the arcs' bounds."""
    switched = hamiltonian_of(statement.model).switched
    edges = np.array([0.0, *(arc.end for arc in arcs[:-1]), duration])
    shares = np.diff(edges) / duration
    counts = intervals * (shares + 1 / len(shares)) / 2  # half by length and half equally, for short arcs
    if not keep_arcs:
        return free_mesh(lay_nodes(edges, counts, edges, least=2), len(switched))
    return pinned_mesh(edges, counts, *_schedules(statement, edges, arcs))


def mesh_like(seed: Solution, density: float = 1.0, keep_arcs: bool = False, is_explicit: bool = False) -> Mesh:
    """A mesh with about one interval for every three rows of the seed's table, times `density`.

    An explicit scheme gets enough further intervals to keep its steps stable, unless implicit steps would be cheaper.
    """
    times = np.unique(seed.trajectory.time)
    edges = np.unique([*times[:: max(3, len(times) // _MOST_SEEDED_INTERVALS)], times[-1]])
    counts, ends = np.full(len(edges) - 1, density), np.array([0.0, *(arc.end for arc in seed.arcs)])
    if is_explicit:
        stable = np.maximum(counts, np.diff(edges) * _stiffness(seed, edges) / _STABLE_STEP)
        if stable.sum() < 3 * counts.sum() or not is_stiff(seed.statement, seed.trajectory, lay_nodes(edges, counts)):
            counts = stable * min(1.0, 2 * MOST_INTERVALS / stable.sum())  # beyond this the solve is refused anyway
    switched = hamiltonian_of(seed.statement.model).switched
    if not keep_arcs or _has_partial_burn(seed):
        return free_mesh(lay_nodes(edges, counts, edges[:1], least=2), len(switched))
    mesh = pinned_mesh(edges, counts, *_schedules(seed.statement, ends, seed.arcs))
    return _anchored_at_impulses(mesh, seed.statement, seed.trajectory)


def _has_partial_burn(seed: Solution) -> bool:
    """Whether some burn among the seed's arcs stands for a longer one with the throttle partly open."""
    path, upper = seed.trajectory, seed.statement.upper
    return any(
        np.interp((arc.start + arc.end) / 2, path.time, path.controls[:, throttle.offset])
        < 0.9999 * upper[throttle.offset]
        for throttle in hamiltonian_of(seed.statement.model).throttles.values()
        for arc in seed.arcs
        if arc.controls[throttle.name] == LEVELS[UPPER]
    )


def _stiffness(seed: Solution, edges: Array) -> Array:
    """Between each two edges, the spectral radius of the dynamics' Jacobian."""
    path = seed.trajectory
    at_edges = Trajectory(edges, *(resample(edges, path.time, each) for each in (path.states, path.controls)))
    rates = fastest_rates(state_jacobians(seed.statement, at_edges))
    return np.maximum(rates[1:], rates[:-1])


def _schedules(statement: Statement, edges: Array, arcs: Sequence[Arc]) -> tuple[list[Schedule], Schedule]:
    switched = hamiltonian_of(statement.model).switched
    levels = [np.array([LEVELS.index(arc.controls[control.name]) for arc in arcs]) for control in switched]
    is_held = np.array([arc.constraint is not None and not statement.model.directions for arc in arcs])
    levels = [np.where(is_held & (level == INTERIOR), HELD, level) for level in levels]
    active = [
        statement.model.constraint_names.index(arc.constraint) if held else -1
        for arc, held in zip(arcs, is_held, strict=True)
    ]
    return [postprocessing.merged_schedule(edges, level) for level in levels], Schedule(edges, np.array(active))


def next_mesh(
    found: MeshSolution, errors: Array, all_errors: Array, tolerance: float, fineness: float
) -> tuple[Mesh, bool]:
    """The refined mesh, and whether the present one already has the right switching structure.

    `errors` are this phase's, and `all_errors` those of every phase. `fineness` is 1 at first, and more for an answer
    that failed a check.
    """
    mesh = found.mesh
    schedules = postprocessing.switching_schedules(found)
    is_wrong = postprocessing.wrongly_pinned(found)
    levels = np.array([schedule.at(mesh.times_at((0.5,))[:, 0]) for schedule in schedules]).reshape(-1, len(errors))
    is_interior = (levels == INTERIOR).sum(axis=0) > 0
    short = _SHORT_INTERVAL / fineness * mesh.nodes[-1]
    wanted_steps = is_interior * fineness * _INTERIOR_STEPS * mesh.lengths / mesh.nodes[-1]
    if found.shape is not Shape.FREE:
        wanted_steps = fineness * _INTERIOR_STEPS * mesh.lengths / mesh.nodes[-1]
        is_steep = _is_steep(found)
        if is_steep.mean() < 0.1:  # a few jumps, and no chatter
            means = found.controls.mean(axis=1) / found.scales.controls
            if found.shape is Shape.STEPS:
                changes = np.abs(np.gradient(means, axis=0)).max(axis=1)
                wanted_steps = np.maximum(wanted_steps, ~is_steep * changes / _VARIATION)
            wanted_steps = np.maximum(wanted_steps, is_steep * mesh.lengths / short)
    if is_interior.any() and found.statement.duration is None:
        # A singular arc is so flat that errors elsewhere shift it, and the final time with it.
        wanted_steps = np.maximum(wanted_steps, (errors / (1e-5 * TOLERANCE)) ** (1 / (found.scheme.order + 1)))
    # At the junction of a boundary arc the costate jumps by one interval's multiplier, so that interval must be short.
    for hold in np.concatenate([[], *(schedule.holds for schedule in schedules)]):
        is_beside = np.abs(mesh.times_at((0.5,))[:, 0] - hold) < 0.8 * mesh.lengths
        wanted_steps = np.maximum(wanted_steps, is_beside * mesh.lengths / short)
    if fineness > 1:  # an arc that is shorter than its interval shows only in the switching function
        wanted_steps = np.maximum(wanted_steps, 4 * postprocessing.has_unresolved_arc(found))
    jumps = _jump_times(found)
    has_its_nodes = len(mesh.anchors) > 2 if len(jumps) else _has_nodes_on(mesh, schedules)
    is_settled = not is_wrong.any() and has_its_nodes and wanted_steps.max() < 1.5

    # Equidistribute the error, over as many intervals as the tolerance needs.
    power = 1 / (found.scheme.order + 1)
    counts = errors**power * ((all_errors**power).sum() / (0.25 * tolerance)) ** (1 / found.scheme.order)
    if all_errors.sum() > tolerance:
        counts = np.where(errors > 0.2 * tolerance, np.maximum(counts, 2), counts)
    most = 8 if all_errors.sum() < ROUGH and len(errors) < _LARGE else 2.5
    counts = np.clip(np.maximum(counts, wanted_steps), 1 + is_wrong.any(axis=1), most)
    counts[mesh.lengths < 1e-6 * mesh.nodes[-1]] = 1e-3
    riding = Schedule(mesh.nodes, postprocessing.active_constraints(found))
    finer = pinned_mesh(*_graded(found, errors > tolerance, counts), schedules, riding)
    parent = np.clip(np.searchsorted(mesh.nodes, finer.times_at((0.5,))[:, 0]) - 1, 0, len(errors) - 1)
    pins = np.where(is_wrong[parent], INTERIOR, finer.pins)
    released = np.flatnonzero(is_wrong[parent].any(axis=1))
    anchors = np.setdiff1d(finer.anchors[1:-1], [*released, *released + 1])
    anchors = np.union1d(anchors, np.abs(finer.nodes - jumps[:, None]).argmin(axis=1))
    rides = np.where(is_wrong[parent].any(axis=1), -1, finer.rides)
    finer = Mesh(finer.nodes, np.unique([0, *anchors, len(parent)]), pins, rides)
    return _anchored_at_impulses(finer, found.statement, found.at_points()), is_settled


def _is_steep(found: MeshSolution) -> Array:
    return (np.ptp(found.controls, axis=1) / found.scales.controls).max(axis=1) > 0.1


def _jump_times(found: MeshSolution) -> Array:
    """The times at which a piecewise linear control has jumped into a long calm stretch, or is about to leave one.

    They must be free to move, or H would jump there and miss the value that a free final time asks of it.
    """
    if found.shape is not Shape.LINES or found.statement.duration:
        return np.zeros(0)
    nodes, is_steep = found.mesh.nodes, _is_steep(found)
    begins, ends = nodes[[0, *np.flatnonzero(is_steep) + 1]], nodes[[*np.flatnonzero(is_steep), -1]]
    edges = np.concatenate([each[ends - begins > 0.05 * nodes[-1]] for each in (begins, ends)])
    return edges[(edges > 0) & (edges < nodes[-1])]


def mesh_for_brief_burns(found: MeshSolution, finer: Mesh) -> Mesh:
    """In place of `finer`, whose switch times did not converge: one on which the throttle shows where the burns are.

    Made full and short, a brief burn can be far from its optimum. So its intervals are subdivided instead.
    """
    mesh = found.mesh
    parts = postprocessing.has_brief_burn(found).any(axis=1) * mesh.lengths / (2 * _SHORT_INTERVAL * mesh.nodes[-1])
    counts = np.diff(np.interp(mesh.nodes, finer.nodes, range(len(finer.nodes))))
    counts = np.maximum(counts, np.convolve(parts.clip(max=8), [0.4, 1, 0.4], "same").clip(max=8))
    finer = free_mesh(lay_nodes(mesh.nodes, counts), mesh.pins.shape[1])
    is_off = postprocessing.is_clearly_off(found)[np.searchsorted(mesh.nodes, finer.times_at((0.5,))[:, 0]) - 1]
    return replace(finer, pins=np.where(is_off, LOWER, INTERIOR))


def _graded(found: MeshSolution, is_poor: Array, counts: Array) -> tuple[Array, Array]:
    """Edges that close in on each end where a stiff transient, of the states or costates, is far from resolved."""
    nodes, edges = found.mesh.nodes, found.mesh.nodes
    for end, inner in ((0, 1), (-1, -2)):
        if found.scheme.is_implicit and is_poor[end]:
            point = Trajectory(nodes[[end]], found.node_states[[end]], found.controls[end, [end]])
            stiffness = found.mesh.lengths[end] * fastest_rates(state_jacobians(found.statement, point))[0]
            halvings = np.arange(1, min(np.log2(stiffness) + 1, 15)) if stiffness > 10 else np.zeros(0)
            edges = np.union1d(edges, nodes[end] + (nodes[inner] - nodes[end]) / 2**halvings)
    parents = np.searchsorted(nodes, edges[:-1], side="right") - 1
    return edges, np.where(np.bincount(parents)[parents] > 1, 4.0, counts[parents])


def _anchored_at_impulses(mesh: Mesh, statement: Statement, path: Trajectory) -> Mesh:
    """If a control is impulsive, free the controls and anchor a node at the impulse, so that its time can move."""
    switched = hamiltonian_of(statement.model).switched
    spikes = [
        path.time[np.abs(path.controls[:, c.offset]).argmax()] for c in switched if is_impulsive(statement, path, c)
    ]
    if not spikes:
        return mesh
    free = free_mesh(mesh.nodes, len(switched))
    nearest = np.abs(mesh.nodes - np.array(spikes)[:, None]).argmin(axis=1)
    return replace(free, anchors=np.unique([*free.anchors, *nearest]))


def _has_nodes_on(mesh: Mesh, schedules: list[Schedule]) -> bool:
    """Whether every switch has a node near it, and the anchors are exactly the jumps and the ends."""

    def distances(times: Array, nodes: Array) -> Array:
        return np.abs(times[:, None] - nodes).min(axis=1)

    for schedule in schedules:
        beside = mesh.lengths[np.clip(np.searchsorted(mesh.nodes, schedule.times) - 1, 0, len(mesh.lengths) - 1)]
        if distances(schedule.jumps, mesh.nodes[mesh.anchors]).any():
            return False
        if (distances(schedule.times, mesh.nodes) > 0.25 * beside).any():
            return False
    jumps = np.concatenate([mesh.nodes[[0, -1]], *(schedule.jumps for schedule in schedules)])
    return not distances(mesh.nodes[mesh.anchors], jumps).any()
