"""Post-processing of a solution on a mesh: its switching structure, its arcs, and its histories as a table."""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from formulations.direct.mesh import HELD, Schedule
from formulations.direct.phase_unknowns import SHORTEST
from formulations.direct.schemes import POINTS, Shape, constraint_normals
from formulations.direct.transcription import MeshSolution
from ocp.analysis.scales import hamiltonian_size
from ocp.solution import INTERIOR, LEVELS, LOWER, UPPER, Arc, Trajectory, admissible, along_path, optimality
from ocp.statement import Array, Control, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of

_AT_BOUND = 3e-5  # of a control's scale
_BRIEF = 6  # intervals
_CLEAR = 0.02  # of the size of a switching function's terms


def _switched_rows(found: MeshSolution) -> list[int]:
    return [control.offset for control in hamiltonian_of(found.statement.model).switched]


def _switching(found: MeshSolution) -> Array:
    """The switching functions by interval, point and control."""
    return optimality(found.statement, found.at_points()).switching.reshape(len(found.costs), POINTS, -1)


def relaxation_matters(found: MeshSolution) -> bool:
    """Whether some relaxed direction vector is shorter than one where that changes the motion."""
    points = found.at_points()
    stretched = replace(points, controls=admissible(found.statement, points.controls))
    change = along_path(found.statement, stretched)[0] - along_path(found.statement, points)[0]
    weights = np.outer(found.mesh.lengths, found.scheme.weights).ravel()
    return bool((weights @ np.abs(change) / found.scales.states).max() > 1e-3)


def _relative_switching(found: MeshSolution) -> Array:
    """The switching functions by interval, point and control, each divided by the size of its terms."""
    points, statement = found.at_points(), found.statement
    conditions = optimality(statement, points)
    shares = conditions.switching.copy()
    base = along_path(statement, replace(points, controls=conditions.steered_controls))
    for index, control in enumerate(hamiltonian_of(statement.model).switched):
        raised = conditions.steered_controls.copy()
        raised[:, control.offset] += 1
        rates, running, _ = along_path(statement, replace(points, controls=raised))
        terms = np.abs((rates - base[0]) * points.costates).sum(axis=1) + np.abs(running - base[1])[:, 0]
        shares[:, index] /= terms + 1e-300
    return shares.reshape(len(found.costs), POINTS, -1)


def wrongly_pinned(found: MeshSolution) -> Array:
    """For each interval and switched control, whether the structure that the mesh imposes is not optimal there.

    Either the switching function has the wrong sign for the bound that the control is fixed at, or the multiplier of a
    constraint that is imposed as an equation has.
    """
    scales, pins, rows = found.scales, found.mesh.pins, _switched_rows(found)
    switching = _switching(found).mean(axis=1)
    gains = -np.select([pins == LOWER, pins == UPPER], [1, -1]) * switching * scales.controls[rows]
    wrong_signs = -np.where(found.mesh.rides[:, None] == np.arange(len(scales.constraints)), found.multipliers, 0)
    has_wrong_sign = (wrong_signs * scales.constraints > 3e-3 * scales.cost / scales.time).any(axis=1, keepdims=True)
    return (gains > 3e-5 * scales.cost / scales.time) | (has_wrong_sign & (pins == INTERIOR))


def has_unresolved_arc(found: MeshSolution) -> Array:
    """For each interval, whether a switching function clearly has the wrong sign somewhere within it."""
    statement, scales, points, rows = found.statement, found.scales, found.at_points(), _switched_rows(found)
    switching = found.scheme.interpolation(np.linspace(0, 1, 3)) @ _switching(found)
    means = found.controls[..., rows].mean(axis=1, keepdims=True)
    room = np.where(switching > 0, means - statement.lower[rows], statement.upper[rows] - means)
    room = np.minimum(room, scales.controls[rows])
    return (np.abs(switching) * room).max(axis=(1, 2), initial=0) > 3e-3 * hamiltonian_size(statement, points, scales)


def _levels(found: MeshSolution, control: Control) -> Array:
    """For each interval, whether the control is at its LOWER bound throughout, at its UPPER, or else INTERIOR."""
    row, statement = control.offset, found.statement
    values, margin = found.controls[:, :, row], _AT_BOUND * found.scales.controls[row]
    at_upper = np.where((values > statement.upper[row] - margin).all(axis=1), UPPER, INTERIOR)
    return np.where((values < statement.lower[row] + margin).all(axis=1), LOWER, at_upper)


def has_brief_burn(found: MeshSolution) -> Array:
    """For each interval and switched control, whether it is a throttle whose burn is too brief to open it fully."""
    is_brief, rows = np.zeros(found.mesh.pins.shape, bool), _switched_rows(found)
    for throttle in hamiltonian_of(found.statement.model).throttles.values():
        is_bounded, levels = np.isfinite(found.statement.upper[throttle.offset]), _levels(found, throttle)
        impulses = found.mesh.lengths * found.controls[:, :, throttle.offset].mean(axis=1)
        for _, first, stop in _runs(levels != LOWER) if is_bounded else ():
            if levels[first] != LOWER and impulses[first:stop].sum() > 1e-3 * impulses.sum():
                is_partial = stop - first <= _BRIEF and UPPER not in levels[first:stop]
                is_brief[first:stop, rows.index(throttle.offset)] = is_partial
    return is_brief


def is_clearly_off(found: MeshSolution) -> Array:
    """For each interval and switched control, whether it is a throttle that is far from being worth opening."""
    throttles = [each.offset for each in hamiltonian_of(found.statement.model).throttles.values()]
    return (_relative_switching(found).min(axis=1) > _CLEAR) & np.isin(_switched_rows(found), throttles)


def count_interior_intervals(found: MeshSolution) -> int:
    """The largest number of intervals on which one switched control is between its bounds."""
    switched = hamiltonian_of(found.statement.model).switched
    return max((int(np.count_nonzero(_levels(found, control) == INTERIOR)) for control in switched), default=0)


def _runs(values: Array) -> list[tuple[int, int, int]]:
    """(value, first index, index after the last) for each run of equal values."""
    runs, first = [], 0
    for value, members in groupby(values):
        runs.append((int(value), first, first + len(list(members))))
        first = runs[-1][2]
    return runs


def _schedule(pieces: list[tuple[float, int]], duration: float, shortest: float) -> Schedule:
    """A schedule from (start time, level) pairs, without the pieces that last no longer than `shortest`."""
    ends = [time for time, _ in pieces[1:]] + [duration]
    kept = [piece for piece, end in zip(pieces, ends, strict=True) if end - piece[0] > shortest] or pieces[:1]
    merged = [next(members) for _, members in groupby(kept, key=lambda piece: piece[1])]
    times, levels = zip(*merged, strict=True)
    return Schedule(np.array([0.0, *times[1:], duration]), np.array(levels))


def switching_schedules(found: MeshSolution) -> list[Schedule]:
    """The switching structure of each control that enters linearly.

    One or two intervals with interior values are taken for a bang-bang switch that fell between nodes.
    """
    statement, nodes, lengths = found.statement, found.mesh.nodes, found.mesh.lengths
    schedules, switched = [], hamiltonian_of(statement.model).switched
    may_be_idle = (active_constraints(found) < 0) | bool(statement.model.directions)  # or else it holds the constraint
    relative = _relative_switching(found).transpose(2, 0, 1)
    for control, shares, brief_burns in zip(switched, relative, has_brief_burn(found).T, strict=True):
        row = control.offset
        bounds = statement.lower[row], statement.upper[row]
        means = found.controls[:, :, row] @ found.scheme.weights
        levels = _levels(found, control)
        # IPOPT leaves a control with almost no effect at any value, so go by its switching function.
        for level, sign in ((LOWER, 1), (UPPER, -1)):
            if np.isfinite(bounds[level]):
                levels[(levels == INTERIOR) & may_be_idle & (sign * shares > 0.5).all(axis=1)] = level
        # The discrete control chatters on a singular arc, so short gaps between interior values belong to the arc.
        for _, first, stop in _runs(levels)[1:-1]:
            is_idle = stop - first <= 4 and np.abs(shares[first:stop]).max() < 2e-3
            if is_idle and levels[first - 1] == levels[stop] == INTERIOR:
                levels[first:stop] = INTERIOR
        pieces: list[tuple[float, int]] = []
        for level, first, stop in _runs(levels):
            begin, end = nodes[first], nodes[stop]
            before = levels[first - 1] if first else None
            after = levels[stop] if stop < len(levels) else None
            is_brief = (stop - first <= 2 or brief_burns[first:stop].any()) and np.isfinite(bounds).all()
            is_brief &= (before, after) != (None, None)
            if level != INTERIOR:
                pieces.append((begin, level))
            elif is_brief and not (found.multipliers[first:stop].any() and _is_boundary_arc(found, first, stop)):
                at_upper = lengths[first:stop] @ (means[first:stop] - bounds[0]) / (bounds[1] - bounds[0])
                pieces += _bang_pieces(begin, end, (end - begin - at_upper, at_upper), before, after)
            else:
                if before is not None and stop - first > 2:
                    pieces.append((begin, before))
                    begin += lengths[first] * _share_at(bounds[before], means[first], means[first + 1])
                pieces += _interior_pieces(found, first, stop, begin)
                if after is not None and stop - first > 2:
                    share = _share_at(bounds[after], means[stop - 1], means[stop - 2])
                    pieces.append((end - lengths[stop - 1] * share, after))
        schedules.append(_schedule(pieces, nodes[-1], 30 * SHORTEST * found.scales.time))
    return schedules


def _interior_pieces(found: MeshSolution, first: int, stop: int, begin: float) -> list[tuple[float, int]]:
    """Divide a run of interior values into singular arcs (INTERIOR) and boundary arcs (HELD)."""
    if found.statement.model.directions:
        return [(begin, INTERIOR)]
    is_held = active_constraints(found)[first:stop] >= 0
    for value, low, high in _runs(is_held) if is_held.any() else ():
        is_held[low:high] = value or high - low <= 2  # a junction between nodes blurs up to two intervals
    starts = [begin, *found.mesh.nodes[first + 1 : stop]]
    return [(starts[low], HELD if value else INTERIOR) for value, low, _ in _runs(is_held)]


def _is_boundary_arc(found: MeshSolution, first: int, stop: int) -> bool:
    """Whether a short interior run is a boundary arc of its own: no constraint is active on either side of it."""
    return not found.multipliers[max(first - 1, 0) : first].any() and not found.multipliers[stop : stop + 1].any()


def _share_at(bound: float, mixed: float, pure: float) -> float:
    """The part of an interval spent at `bound`, if its mean is `mixed` and the rest is spent at `pure`."""
    share = (pure - mixed) / (pure - bound) if pure != bound else 0.0
    return float(min(share, 1.0)) if share > 0.1 else 0.0


def _bang_pieces(
    begin: float, end: float, spent: tuple[float, float], before: int | None, after: int | None
) -> list[tuple[float, int]]:
    """Pieces that spend the given times at the lower and upper bound, and join the levels on either side."""
    if before is None:
        assert after is not None
        before = LOWER + UPPER - after
    other = LOWER + UPPER - before
    if after != before:
        return [(begin, before), (begin + spent[before], other)]
    return [(begin, before), (begin + spent[before] / 2, other), (end - spent[before] / 2, before)]


def arcs_of(found: MeshSolution) -> tuple[Arc, ...]:
    """The arcs, on each of which the controls' levels and the active constraint stay the same."""
    model, nodes = found.statement.model, found.mesh.nodes
    switched = [control.name for control in hamiltonian_of(model).switched]
    schedules = dict(zip(switched, switching_schedules(found), strict=True))
    for control in model.scalars:
        if control.name not in schedules:
            pieces = [(nodes[first], level) for level, first, _ in _runs(_levels(found, control))]
            schedules[control.name] = _schedule(pieces, nodes[-1], 0.0)
    boundary = _schedule(
        [(nodes[first], index) for index, first, _ in _runs(active_constraints(found))], nodes[-1], 0.0
    )
    # A boundary arc begins and ends together with the interior control that keeps the path on it.
    for schedule in (schedules[name] for name in switched):
        for time in schedule.times[1:-1]:
            nearest = np.abs(boundary.times - time).argmin()
            beside = found.mesh.lengths[min(np.searchsorted(nodes, time, side="right") - 1, len(nodes) - 2)]
            is_near = 0 < nearest < len(boundary.levels) and abs(boundary.times[nearest] - time) <= beside
            if is_near and time not in schedule.jumps:
                boundary.times[nearest] = time
    times = np.unique(np.concatenate([boundary.times, *(schedule.times for schedule in schedules.values())]))
    arcs = []
    for begin, end in pairwise(times):
        middle = (begin + end) / 2
        levels = {
            control.name: LEVELS[min(int(schedules[control.name].at(middle)), INTERIOR)] for control in model.scalars
        }
        constraint = model.constraint_names[boundary.at(middle)] if boundary.at(middle) >= 0 else None
        arcs.append(Arc(float(begin), float(end), levels, constraint))
    return tuple(arcs)


def active_constraints(found: MeshSolution) -> Array:
    """For each interval, the index of the inequality constraint that is active throughout it, or -1."""
    count = len(found.costs)
    active = np.full(count, -1)
    slack = -along_path(found.statement, found.at_points())[2] / found.scales.constraints
    for index in np.flatnonzero(~found.statement.model.is_equation):
        by_interval = slack[:, index].reshape(count, POINTS)
        near = np.maximum(by_interval.max(axis=1), np.append(0, by_interval[:-1, -1])) < 3e-5
        if found.statement.model.holds_control[index]:  # a stepwise control can meet it at one point only
            near = (by_interval.min(axis=1) < 3e-5) & (found.multipliers[:, index] > 0)
        for is_near, first, stop in _runs(near):
            if is_near and (found.multipliers[first:stop, index] > 0).any():
                active[first:stop] = index
        for value, first, stop in _runs(active):  # bridge the small oscillations of the path about the constraint
            between = first > 0 and stop < count and active[first - 1] == active[stop] == index
            if value < 0 and between and by_interval[first:stop].max() < 1e-3:
                active[first:stop] = index
    return active


def _with_jumps_at_nodes(found: MeshSolution) -> MeshSolution:
    """Move the costates' fall along a constraint to the nodes, where that mends the sign of a switching function.

    A stepwise control feels only its interval's mean switching function. So if the path coasts along a constraint, the
    programme leaves open how the costates fall within an interval.
    """
    statement, points = found.statement, found.at_points()
    is_coasting = (found.multipliers * ~statement.model.holds_control > 0).any(axis=1) & found.mesh.is_stepwise
    is_coasting &= active_constraints(found) >= 0
    if not is_coasting.any() or not (rows := _switched_rows(found)):
        return found
    arguments = points.states, points.controls, points.time[:, None], statement.parameters
    normals = evaluate(constraint_normals(statement.model), len(points.time), *arguments)[0]
    normals = normals.reshape(*found.point_multipliers.shape, -1) * (found.multipliers > 0)[:, None, :, None]
    normals = np.nan_to_num(normals[:, :, ~statement.model.holds_control] * found.scales.states).mean(axis=1)
    spread = (found.costates - (found.scheme.weights @ found.costates)[:, None]) * found.scales.states
    levelled = replace(
        found, costates=found.costates - spread @ np.linalg.pinv(normals) @ normals / found.scales.states
    )

    def wrong_signs(own: MeshSolution) -> Array:
        switching, values = found.scheme.interpolation(np.linspace(0, 1, 3)) @ _switching(own), own.controls[..., rows]
        room = np.where(switching > 0, values - statement.lower[rows], statement.upper[rows] - values)
        return (np.abs(switching) * np.minimum(room, found.scales.controls[rows])).max(axis=(1, 2))

    before, noise = wrong_signs(found), 1e-4 * hamiltonian_size(statement, points, found.scales)
    is_mended = is_coasting & (before > noise) & (wrong_signs(levelled) < 0.01 * before)
    return replace(found, costates=np.where(is_mended[:, None, None], levelled.costates, found.costates))


def with_averaged_multipliers(found: MeshSolution) -> MeshSolution:
    """Average a constraint's multiplier over each coast arc along that constraint.

    Only its integral is determined there. IPOPT's arbitrary distribution would give the switching function false
    changes of sign.
    """
    model, costates, multipliers = found.statement.model, found.costates.copy(), found.multipliers.copy()
    if not model.directions:
        return _with_jumps_at_nodes(found)
    lengths = [np.linalg.norm(found.controls[:, :, each.rows], axis=-1).max(axis=1) for each in model.directions]
    is_off = np.all([_levels(found, control) == LOWER for control in hamiltonian_of(model).switched], axis=0)
    coasting_on = np.where(is_off & (np.max(lengths, axis=0) < 0.9), active_constraints(found), -1)
    times = found.mesh.times_at(found.scheme.fractions)
    for constraint, first, stop in _runs(coasting_on):
        if constraint < 0 or first == 0 or stop == len(coasting_on):
            continue
        ends = costates[first - 1, -1], found.scheme.interpolation(np.zeros(1))[0] @ costates[stop]
        for state in np.flatnonzero(model.constrained_states[constraint]):
            costates[first:stop, :, state] = np.interp(
                times[first:stop], found.mesh.nodes[[first, stop]], [end[state] for end in ends]
            )
        multipliers[first:stop, constraint] = np.average(
            multipliers[first:stop, constraint], weights=found.mesh.lengths[first:stop]
        )
    by_point = np.where(model.holds_control, found.point_multipliers, multipliers[:, None])
    return replace(found, costates=costates, multipliers=multipliers, point_multipliers=by_point)


def trajectory_of(found: MeshSolution) -> Trajectory:
    """The solution as a table: a row for each point, and a second at each node where a control jumps or bends."""
    statement, scheme, mesh = found.statement, found.scheme, found.mesh
    fractions = np.unique([0, *scheme.fractions])
    to_rows = scheme.interpolation(fractions)
    states, controls, costates = (to_rows @ values for values in (found.states, found.controls, found.costates))
    states[:, 0] = found.node_states[:-1]
    is_idle = np.zeros(controls.shape, bool)
    for direction in statement.model.directions:  # with the engine off the programme leaves the direction open
        is_idle[:, :, direction.rows] = np.linalg.norm(controls[:, :, direction.rows], axis=-1, keepdims=True) < 0.9
    times = mesh.times_at(fractions)
    times[:, -1] = mesh.nodes[1:]
    flat = Trajectory(times.ravel(), *(values.reshape(times.size, -1) for values in (states, controls, costates)))
    steered = optimality(statement, flat).steered_controls.reshape(controls.shape)
    controls = admissible(statement, np.where(is_idle, steered, controls))

    allowed = np.full(controls.shape[-1], 2e-4)
    allowed[_switched_rows(found)] = 1e-6
    keep = np.ones(times.shape, bool)
    keep[1:, 0] = (np.abs(controls[1:, 0] - controls[:-1, -1]) > allowed * found.scales.controls).any(axis=1)
    slopes = np.diff(controls, axis=1) / np.diff(times)[..., None]
    curves = np.abs(np.diff(slopes, axis=1)).max(axis=1)
    bends = np.abs(slopes[1:, 0] - slopes[:-1, -1]) - 2 * (curves[1:] + curves[:-1])
    keep[1:, 0] |= (bends * mesh.lengths[1:, None] > allowed * found.scales.controls).any(axis=1)  # a corner
    keep[:, 0] |= found.shape is not Shape.FREE
    is_bound = np.abs(found.multipliers).sum(axis=1) > 0
    keep[1:, 0] |= is_bound[1:] | is_bound[:-1]  # the controls have corners on and beside a constraint
    multipliers = to_rows @ found.point_multipliers
    least = np.where(statement.model.is_equation, -np.inf, np.minimum(found.point_multipliers.min(axis=1), 0))
    multipliers[:, 0] = np.maximum(multipliers[:, 0], least)  # extrapolated to the node, it may overshoot zero
    return Trajectory(
        times[keep],
        states[keep],
        controls[keep],
        costates[keep],
        multipliers[keep],
        found.end_multipliers,
        shape=found.shape.value,
    )


def merged_schedule(edges: Array, levels: Array) -> Schedule:
    """The schedule of `levels` between `edges`, with equal neighbours joined."""
    return _schedule(list(zip(edges, levels, strict=False)), edges[-1], 0.0)
