"""The first iterate for a given arc structure, interpolated from known paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formulations.indirect.multipoint import junctions
from formulations.indirect.multipoint.laws import ArcEquations, law_of
from formulations.indirect.multipoint.newton import Link, MultipointIterate
from formulations.indirect.multipoint.pieces import STAGES, ArcContext, Piece, point_fractions
from formulations.indirect.multipoint.structure import Subarc, Timeline
from formulations.numerics.equidistribution import lay_nodes
from ocp.analysis.redundancy import redundancy
from ocp.analysis.scales import Scales
from ocp.solution import LOWER, UPPER, Trajectory, admissible, resample
from ocp.statement import Array, Statement, evaluate
from ocp.symbolic.hamiltonian import Entry, hamiltonian_of

_FIRST_STEPS = 16  # over all phases, at least
_ROWS_PER_STEP = 8
_JUMPS = {Entry.LINEAR: 0.05, Entry.NONLINEAR: 0.15}  # of its scale; other controls are continuous
_BINDS, _OWN_BINDS = (
    1e-6,
    1e-4,
)  # a constraint of the path; a limit on one end, which IPOPT keeps clear of if it is weak

Held = frozenset[tuple[int, int]]


class ArcStructure(NamedTuple):
    """For each phase, its arcs and the limits that are active at its ends."""

    timelines: list[Timeline]
    held: list[Held]


def limit_gaps(statement: Statement, path: Trajectory, scales: Scales, side: int) -> Array:
    """The limits at one end of a phase: scaled, and positive where they are violated."""
    row, own = (0, scales.start_limits) if side == junctions.START else (-1, scales.end_limits)
    arguments = path.states[row], path.time[[row]], statement.parameters
    return evaluate(junctions.limit_values(statement.model, side), 1, *arguments)[0][0] / [*own, *scales.constraints]


def binding_limits(statement: Statement, path: Trajectory, scales: Scales) -> Held:
    gaps = {side: limit_gaps(statement, path, scales, side) for side in (junctions.START, junctions.END)}
    return frozenset(
        (side, k)
        for side, own in gaps.items()
        for k, gap in enumerate(own)
        if gap > -(_OWN_BINDS if k < len(own) - len(scales.constraints) else _BINDS)
    )


def lay(
    statements: Sequence[Statement], paths: Sequence[Trajectory], scales: Sequence[Scales], outline: ArcStructure
) -> MultipointIterate:
    """The iterate that follows `paths`. No arc of the `outline` may be an `ImpossibleArc`."""
    costates = np.abs(np.vstack([path.costates for path in paths if path.costates is not None])).max(axis=0)
    states = np.maximum(scales[0].states, 1e-4 * np.abs(paths[0].states[0]))  # above round-off
    total = sum(path.duration for path in paths)
    pieces: list[Piece] = []
    links: list[Link] = []
    for phase, (statement, path, arcs) in enumerate(zip(statements, paths, outline.timelines, strict=True)):
        time = max(path.duration, 0.01 * total / len(paths))
        sizes = np.array([*states, *np.maximum(costates, scales[0].cost / states), time, time])
        for index, arc in enumerate(arcs):
            law = law_of(statement, arc.mode)
            assert isinstance(law, ArcEquations)
            context = ArcContext(phase, statement, law, scales[phase], sizes)
            piece = _piece(context, path, arcs, index, _FIRST_STEPS * (arc.end - arc.start) / total)
            if index:
                jumps = _controls_jump(pieces[-1], piece, arcs[index - 1], arc)
                conditions = junctions.junction(pieces[-1].context.law, law, arc.touches, jumps)
                links.append(Link(conditions, np.zeros(0), np.zeros(conditions.multipliers)))
            else:
                links.append(_edge(pieces[-1].context if pieces else None, context, outline.held, paths))
            pieces.append(piece)
    return MultipointIterate(pieces, [*links, _edge(pieces[-1].context, None, outline.held, paths)])


def _edge(before: ArcContext | None, after: ArcContext | None, held: list[Held], paths: Sequence[Trajectory]) -> Link:
    binding = set()
    for side, context in ((junctions.END, before), (junctions.START, after)):
        if context:  # a constraint that is active on the arc has its multiplier already
            model = context.statement.model
            own = (model.end_limits if side == junctions.END else model.start_limits).numel()
            binding |= {key for key in held[context.phase] if key[0] == side and key[1] - own not in context.law.chains}
    given = junctions.given_values(before and before.statement, after and after.statement)
    if before:
        given[:-1][_redundant_values(before, paths[before.phase])] = np.nan
    is_given = tuple((~np.isnan(given)).tolist())
    conditions = junctions.edge(before and before.law, after and after.law, is_given, frozenset(binding))
    return Link(conditions, given, np.zeros(conditions.multipliers))


def _redundant_values(context: ArcContext, path: Trajectory) -> Array:
    """The end values that follow from the others, and that the seed did not need: their costates are zero."""
    assert path.costates is not None
    is_idle = np.abs(path.costates[-1]) < 1e-4 * context.sizes[len(context.scales.states) : -2]
    is_idle &= ~np.isnan(context.statement.end)
    return is_idle & redundancy(context.statement, path, context.scales).end_values if is_idle.any() else is_idle


def _controls_jump(before: Piece, after: Piece, old: Subarc, new: Subarc) -> bool:
    model, scales = after.context.statement.model, after.context.scales
    if any({a, b} == {LOWER, UPPER} for a, b in zip(old.mode.levels, new.mode.levels, strict=True)):
        return True
    if before.context.law.singular.keys() != after.context.law.singular.keys():
        return True
    gaps, entries = np.abs(before.algebraic[-1] - after.algebraic[0]), hamiltonian_of(model).entries
    return any(gaps[c.offset] > _JUMPS.get(entries[c.name], np.inf) * scales.controls[c.offset] for c in model.scalars)


def _piece(context: ArcContext, path: Trajectory, arcs: Timeline, index: int, least_steps: float) -> Piece:
    statement, law, arc = context.statement, context.law, arcs[index]
    length = arc.end - arc.start
    known = np.unique(path.time[(path.time > arc.start) & (path.time < arc.end)])
    known = np.concatenate([[0], (known - arc.start) / length, [1]])
    counts = np.maximum(np.diff(known) * max(least_steps, 1.0), 1 / _ROWS_PER_STEP)
    mesh = lay_nodes(known, counts)
    assert path.costates is not None and path.multipliers is not None
    known_costates = path.costates

    # Each multiplier is summed back from where the path leaves its constraint, once for each order.
    sums: dict[int, list[Array]] = {}
    for constraint, chain in law.chains.items():
        later = (each.start for each in arcs[index:] if constraint not in each.mode.active)
        is_within = path.time <= next(later, np.inf) + 0.05 * length
        sums[constraint] = [path.multipliers[:, constraint] * is_within]
        for _ in chain[1:]:
            areas = np.diff(path.time) * (sums[constraint][-1][1:] + sums[constraint][-1][:-1]) / 2
            sums[constraint].append(np.append(np.cumsum(areas[::-1])[::-1], 0))

    def at(fractions: Array) -> tuple[Array, Array]:
        exact = arc.start + length * fractions
        times = arc.start + length * np.clip(fractions, 1e-9, 1 - 1e-9)  # a value from this side of a jump
        states, costates, controls = (
            resample(times, path.time, each) for each in (path.states, known_costates, path.controls)
        )
        points = np.column_stack([states, costates, exact, np.full(len(times), length)])
        algebraic = np.zeros((len(times), law.algebraic.numel()))
        algebraic[:, : controls.shape[1]] = admissible(statement, controls)
        normals = iter(law.normals(points, statement.parameters).transpose(1, 0, 2))
        for constraint, (own, *summed) in sums.items():
            for each in summed:
                points[:, states.shape[1] : -2] -= np.interp(times, path.time, each)[:, None] * next(normals)
            algebraic[:, controls.shape[1] + constraint] = np.interp(times, path.time, [own, *summed][-1])
        return points, algebraic

    points, guess = at(point_fractions(mesh))
    return Piece(context, mesh, at(mesh)[0], points[1:-1].reshape(len(mesh) - 1, STAGES, -1), guess)
