"""From a seed with costates to an answer: repeat Newton's method, mesh refinement and updates of the arc structure."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.attempts import Attempt, first_success
from formulations.indirect.multipoint import junctions, structure, structure_updates
from formulations.indirect.multipoint.laws import ImpossibleArc, law_of
from formulations.indirect.multipoint.layout import ArcStructure, binding_limits, lay, limit_gaps
from formulations.indirect.multipoint.newton import MultipointIterate, NewtonResult, converge
from formulations.indirect.multipoint.pieces import STAGES, Piece
from formulations.indirect.multipoint.structure import READINGS, Reading, Subarc, Timeline
from formulations.numerics.equidistribution import lay_nodes
from ocp import budget
from ocp.analysis.scales import Scales, hamiltonian_size, phase_scales
from ocp.errors import SolveError
from ocp.solution import LEVELS, Arc, Solution, Trajectory
from ocp.statement import Statement

NOT_CONVERGED = "The indirect method did not converge."
WORK = 20.0
_STEP_TOLERANCE, _ROUGH = 2e-9, 1e-5
_GOOD_ENOUGH = 1e-6  # where the equations have a corner, the error falls only slowly
_MOST_ROUNDS, _MOST_REFINEMENTS = 16, 10

log = logging.getLogger("twinshot.passes")


def solve_multipoint(
    statements: Sequence[Statement], seeds: Sequence[Solution], readings: Sequence[Reading] = READINGS
) -> list[Solution]:
    """A solution for each phase. `seeds` solve the same equations, though perhaps with other numbers."""
    paths = [seed.trajectory for seed in seeds]
    scales = phase_scales([seed.statement for seed in seeds], paths)
    held = [binding_limits(seed.statement, seed.trajectory, own) for seed, own in zip(seeds, scales, strict=True)]

    def attempts() -> Iterator[Attempt[list[Solution]]]:
        seen = []
        for reading in readings:
            timelines = [structure.read(seed, own, reading) for seed, own in zip(seeds, scales, strict=True)]
            if timelines not in seen:
                seen.append(timelines)
                name = f"indirect from {seeds[0].method} on {sum(map(len, timelines))} arcs"
                yield name, partial(_settled, statements, paths, scales, ArcStructure(timelines, held), seeds[0].method)

    with budget.budget() as spent, spent.capped(WORK), np.errstate(all="ignore"):
        return first_success(attempts(), NOT_CONVERGED)


def _settled(
    statements: Sequence[Statement], paths: list[Trajectory], scales: list[Scales], outline: ArcStructure, seed: str
) -> list[Solution]:
    for _ in range(_MOST_ROUNDS):
        _refuse_impossible_arcs(statements, outline)
        log.debug("arcs: %s", [[_summary(arc) for arc in arcs] for arcs in outline.timelines])
        outcome = _accurate(lay(statements, paths, scales, outline))
        pieces = [list(own) for _, own in itertools.groupby(outcome.trial.pieces, lambda piece: piece.context.phase)]
        if (shorter := _without_backward_arc(outline.timelines, pieces, outcome.converged)) is not None:
            outline = outline._replace(timelines=shorter)
            continue
        if not outcome.converged:
            raise SolveError(f"Newton's method did not converge (largest residual {outcome.miss:.1e})")
        samples = [[piece.sampled() for piece in own] for own in pieces]
        paths = [_joined(*each) for each in zip(statements, samples, strict=True)]
        outline = outline._replace(timelines=[_retimed(*each) for each in zip(outline.timelines, samples, strict=True)])
        if not all(np.isfinite(path.controls).all() for path in paths):
            raise SolveError("H has no minimum in the controls on part of the path")
        if (updated := _updated_structure(statements, outline, samples, paths, scales, outcome)) is None:
            return [_solution(*each, seed) for each in zip(statements, outline.timelines, pieces, paths, strict=True)]
        outline = updated
    raise SolveError("the arc structure did not settle")


def _summary(arc: Subarc) -> tuple[float | str, ...]:
    return round(arc.end, 5), *arc.mode.levels, *map(str, arc.mode.active), *arc.touches


def _refuse_impossible_arcs(statements: Sequence[Statement], outline: ArcStructure) -> None:
    for statement, arcs in zip(statements, outline.timelines, strict=True):
        for arc in arcs:
            if isinstance(law := law_of(statement, arc.mode), ImpossibleArc):
                raise SolveError(f"no arc can run from {arc.start:.4g} to {arc.end:.4g}, since {law.reason}")


def _accurate(trial: MultipointIterate) -> NewtonResult:
    outcome = converge(trial, True, _ROUGH)
    for refinements in range(_MOST_REFINEMENTS + 1):
        pieces = outcome.trial.pieces
        # Conditions that follow from others cannot all be met on steps that are too long.
        if outcome.miss > 100 * _ROUGH or min(piece.length for piece in pieces) <= 0:
            break
        errors = [piece.errors() for piece in pieces]
        worst = max(own.max() for own in errors)
        log.debug("  %d steps: miss %.1e, error %.1e", sum(map(len, errors)), outcome.miss, worst)
        if worst <= (_STEP_TOLERANCE if refinements < _MOST_REFINEMENTS - 3 else _GOOD_ENOUGH):
            return converge(outcome.trial, False)
        if refinements and not outcome.converged and worst < 1e-3 * outcome.miss:
            break
        finer = [_refined(piece, own) for piece, own in zip(pieces, errors, strict=True)]
        outcome = converge(replace(outcome.trial, pieces=finer), False, min(_ROUGH, max(1e-3 * worst, 1e-10)))
    return outcome._replace(converged=False)


def _refined(piece: Piece, errors: np.ndarray) -> Piece:
    counts = np.where(errors > _STEP_TOLERANCE, np.ceil(1.2 * (errors / _STEP_TOLERANCE) ** (1 / (STAGES + 1))), 1)
    return piece.on(lay_nodes(piece.mesh, np.minimum(counts, 6))) if counts.max() > 1 else piece


def _without_backward_arc(
    timelines: list[Timeline], pieces: list[list[Piece]], has_converged: bool
) -> list[Timeline] | None:
    """The arcs without one whose length has become zero or negative, or None if there is no such arc.

    If Newton's method has failed, an arc that has all but vanished counts too: damped steps never take it past zero.
    """
    shares = [
        (piece.length / piece.context.sizes[-1], phase, index)
        for phase, own in enumerate(pieces)
        for index, piece in enumerate(own)
    ]
    share, phase, index = min(shares)
    arc = timelines[phase][index]
    has_shrunk = pieces[phase][index].length < 0.01 * (arc.end - arc.start) and len(timelines[phase]) > 1
    if not (share < 1e-9 or (has_shrunk and not has_converged)):
        return None
    if len(arcs := timelines[phase]) == 1:
        raise SolveError("the time of a phase turned negative")
    return [
        *timelines[:phase],
        structure.resolve_backward_arc(pieces[phase][0].context.statement, arcs, index),
        *timelines[phase + 1 :],
    ]


def _joined(statement: Statement, samples: list[Trajectory]) -> Trajectory:
    samples[0].time[0] = 0.0
    for before, after in itertools.pairwise(samples):
        after.time[0] = before.time[-1]
    if statement.duration:
        samples[-1].time[-1] = statement.duration
    names = "time", "states", "controls", "costates", "multipliers"
    return Trajectory(*(np.concatenate([getattr(each, name) for each in samples]) for name in names))


def _retimed(arcs: Timeline, samples: list[Trajectory]) -> Timeline:
    return [
        arc._replace(start=float(own.time[0]), end=float(own.time[-1])) for arc, own in zip(arcs, samples, strict=True)
    ]


def _updated_structure(
    statements: Sequence[Statement],
    outline: ArcStructure,
    samples: list[list[Trajectory]],
    paths: list[Trajectory],
    scales: list[Scales],
    outcome: NewtonResult,
) -> ArcStructure | None:
    """The structure with the worst kind of violation corrected wherever it occurs; None if every inequality holds."""
    timelines, held = list(outline.timelines), list(outline.held)
    for phase, each in enumerate(zip(statements, paths, scales, strict=True)):
        for side in (junctions.START, junctions.END):
            held[phase] |= {
                (side, int(k)) for k in np.flatnonzero(limit_gaps(*each, side) > structure_updates.TOLERANCE)
            }
    places = [(phase, index) for phase, arcs in enumerate(timelines) for index in range(len(arcs))]
    for link, sizes, (phase, index) in zip(
        outcome.trial.links, outcome.multiplier_scales, [*places, (len(held), 0)], strict=True
    ):
        for key, column in link.conditions.signed.items() if held == outline.held else ():
            if link.multipliers[column] > -10 * structure_updates.TOLERANCE * sizes[column]:
                continue
            if index:
                arcs = list(timelines[phase])
                arcs[index] = arcs[index]._replace(touches=arcs[index].touches - {key[1]})
                timelines[phase] = structure.merged(arcs)
            else:
                held[phase - (key[0] == junctions.END)] -= {key}
            return ArcStructure(timelines, held)
    if held != outline.held:
        return ArcStructure(timelines, held)
    size = max(hamiltonian_size(*each) for each in zip(statements, paths, scales, strict=True))
    violations = [
        (violation, phase)
        for phase, index in places
        for violation in structure_updates.violations_on(
            statements[phase], timelines[phase][index], samples[phase][index], scales[phase], size
        )
    ]
    if not violations:
        return None
    worst = max(violations, key=lambda each: each[0].size)[0]
    log.debug("  mending ('%s', %d), %.1e", *worst.channel, worst.size)
    for violation, phase in violations:
        if violation.channel == worst.channel and violation.size > 0.01 * worst.size:
            timelines[phase] = violation.update(timelines[phase])
    return ArcStructure(timelines, held)


def _solution(statement: Statement, arcs: Timeline, pieces: list[Piece], path: Trajectory, seed: str) -> Solution:
    model = statement.model

    def as_arc(arc: Subarc) -> Arc:
        levels = {control.name: LEVELS[level] for control, level in zip(model.scalars, arc.mode.levels, strict=True)}
        active = sorted(arc.mode.active - set(model.path_equations))
        return Arc(arc.start, arc.end, levels, model.constraint_names[active[0]] if active else None)

    final = float(model.at_end(path.states[-1], path.duration, statement.parameters)[0])
    objective = statement.sense * (sum(piece.cost for piece in pieces) + final)
    return Solution(statement, path, tuple(map(as_arc, arcs)), objective, "indirect", seed)
