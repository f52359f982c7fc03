"""The direct methods, multiple shooting and Radau collocation, with adaptive mesh refinement.

Each pass solves the nonlinear programme, estimates the discretisation error, moves nodes onto the switches and refines
the mesh, as in Betts (2010, chapter 4).
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.direct import postprocessing, settings
from formulations.direct.angles import with_continuous_angles
from formulations.direct.blocks import Termination
from formulations.direct.coarse import TOLERANCE as COARSE
from formulations.direct.error_estimate import interval_errors
from formulations.direct.mesh import Mesh, free_mesh
from formulations.direct.refinement import (
    MOST_INTERVALS,
    ROUGH,
    TOLERANCE,
    first_mesh,
    mesh_for_brief_burns,
    mesh_like,
    next_mesh,
)
from formulations.direct.schemes import COLLOCATION, SCHEMES, SHOOTING, Formulation, Shape, guarded_shooting
from formulations.direct.transcription import UNIT_LENGTH, MeshSolution, solve_on_meshes
from ocp import budget
from ocp.analysis.jumps import roughness
from ocp.analysis.scales import phase_scales
from ocp.errors import DearerError, NoPathError, SolveError
from ocp.phased_solution import joined
from ocp.solution import INTERIOR, Arc, Solution, Trajectory
from ocp.statement import Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

log = logging.getLogger("twinshot.passes")

_USUAL_PASSES, _USUAL_ITERATIONS = 5, 40  # beyond which a solve is probably degenerate
_MANY_INTERVALS, _MANY_STEPS = 100, 250
_WORSE = 1e-4  # a finer mesh that costs so much more has a wrong structure
_FEASIBLE = 1e-6  # of a scale
MOST_PASSES = 10
WORK = 60.0  # by default


class Start(NamedTuple):
    """The initial guess and the first mesh of each phase.

    `name` is reported as the answer's seed. `is_warm` says that the guess is close, so that IPOPT is warm-started.
    """

    name: str
    guesses: Sequence[Trajectory]
    meshes: Sequence[Mesh]
    is_warm: bool = False
    shape: Shape = Shape.FREE
    least_share: float = 0.0  # the first pass's lower bound on a free duration, as a share of its guess
    is_near: bool = False  # whether the guess is an optimum on a coarser mesh, which a cold start might leave


class SolveOptions(NamedTuple):
    """The accuracy that a solve must reach, and the work that it may spend.

    `is_flat` says that the cost barely changes near the optimum, so that warm starts must lower the barrier parameter
    slowly.
    """

    work: float = WORK
    ceiling: float = np.inf  # the cost of a known solution: give up if it clearly cannot be beaten
    tolerance: float = TOLERANCE
    is_flat: bool = False
    fineness: float = 1.0
    settles: bool = True  # whether to refine until the switching structure has converged
    may_give_up: bool = False  # whether to stop if refinement stalls, since another control shape is left to try


def solve_direct(
    statement: Statement,
    method: str,
    guess: Trajectory,
    seed: str,
    arcs: Sequence[Arc] = (),
    keep_arcs: bool = False,
    work: float = WORK,
    ceiling: float = np.inf,
    density: float = 1.0,
    is_warm: bool = False,
    tolerance: float = TOLERANCE,
    is_flat: bool = False,
) -> Solution:
    """Solve one phase from `guess`.

    Its `arcs` shape the first mesh; with `keep_arcs` they are also the first switching structure. `density`
    multiplies that mesh's intervals.
    """
    mesh = first_mesh(statement, density * SCHEMES[method].first_intervals, guess.duration, arcs, keep_arcs)
    start = Start(seed, [guess], [mesh], is_warm)
    return solve_phases([statement], method, start, SolveOptions(work, ceiling, tolerance, is_flat))[0]


def resume(seeds: Sequence[Solution], method: str, aim: SolveOptions) -> list[Solution]:
    """Solve by `method` from another answer to the same statements, on a mesh like that answer's."""
    density = SCHEMES[method].first_intervals / COLLOCATION.first_intervals
    meshes = [mesh_like(seed, density, True, method == SHOOTING.method) for seed in seeds]
    paths = [seed.trajectory for seed in seeds]
    start = Start(seeds[0].method, paths, meshes, True, Shape(paths[0].shape))
    return solve_phases([seed.statement for seed in seeds], method, start, aim)


def refine(parts: Sequence[Solution], fineness: float) -> list[Solution]:
    """Solve again on a mesh that is finer everywhere, and to a tighter tolerance."""
    meshes = [mesh_like(part, 1.6, keep_arcs=True) for part in parts]
    start = Start(parts[0].seed, [part.trajectory for part in parts], meshes, True, Shape(parts[0].trajectory.shape))
    aim = SolveOptions(tolerance=TOLERANCE / fineness**3, is_flat=True, fineness=fineness)
    return solve_phases([part.statement for part in parts], parts[0].method, start, aim)


@budget.budget()
@np.errstate(all="ignore")
def solve_phases(statements: Sequence[Statement], method: str, start: Start, aim: SolveOptions) -> list[Solution]:
    """Solve and refine until the error is within the tolerance and the switching structure has converged.

    A pass that fails is repeated with safer settings: shooting whose stages stay in the states' domain, then a cold
    start with no imposed structure. Returns a solution for each phase, or raises SolveError.
    """
    spent = budget.current()
    most_work = min(spent.work_done + aim.work, spent.most_work)
    seed, guesses, meshes, is_warm, shape, least_share, _ = start
    form = Formulation(SCHEMES[method], shape, least_share=least_share)
    domain, sense = statements[0].domain, statements[0].sense
    is_nonsmooth = any(roughness(each.model) for each in statements)
    attempts: list[str] = []
    history: list[tuple[float, float]] = []  # the cost and the error of each pass that converged
    has_retried, oscillates, is_degenerate = False, False, shape is not Shape.FREE
    last: list[Solution] = []
    accurate: list[Solution] = []
    is_close = start.is_near or is_warm  # whether the guess has its burns in about the right places
    fallback: list[Mesh] = []  # should the switch times of brief burns not converge, or go astray
    for passes in range(MOST_PASSES):
        left, intervals = most_work - spent.work_done, sum(len(mesh.lengths) for mesh in meshes)
        if left <= 0 or spent.seconds_left <= 0 or intervals > MOST_INTERVALS:
            break
        seeks_burns = is_close and any(map(_seeks_burns, statements, meshes))
        options = settings.combined(
            (settings.COLD, not is_warm),
            (settings.WARM, is_warm),
            (settings.FLAT_OPTIMUM, is_warm and aim.is_flat),
            (settings.NONSMOOTH, is_nonsmooth),
            (settings.SHORT_LINE_SEARCH, history and history[-1][1] > ROUGH and intervals > 3 * _MANY_INTERVALS),
            (settings.NEAR, seeks_burns or (start.is_near and not passes)),
            (settings.BURNS, seeks_burns and aim.fineness == 1),
            (settings.BRIEF_TRY, fallback),
            (settings.MUMPS_SCALING, passes >= _USUAL_PASSES or is_degenerate),
            (settings.LOOSE, seeks_burns or oscillates or not aim.settles),
        )
        found = solve_on_meshes(statements, form, meshes, guesses, options, left)
        form, cost, scale = form._replace(least_share=0.0), sum(each.cost for each in found), found[0].scales.cost
        attempts.append(
            f"{method} from {seed} on {intervals} intervals: {found[0].status} ({found[0].iterations} iterations)"
        )
        log.debug("%s, cost %.9g", attempts[-1], cost)
        has_failed = found[0].termination is not Termination.CONVERGED
        is_degenerate |= has_failed or found[0].iterations > _USUAL_ITERATIONS
        if fallback and (has_failed or (cost - history[-1][0]) / scale > 10 * (_WORSE + history[-1][1])):
            if accurate and has_retried:
                break
            meshes, fallback, has_retried, is_close = fallback, [], bool(accurate), True
            continue
        if has_failed:
            last = [_solution(each, seed) for each in found]
            if form.scheme is SHOOTING and np.isfinite(domain).any():
                form = form._replace(
                    scheme=guarded_shooting(tuple(map(tuple, domain))), least_share=least_share * (not passes)
                )
                continue
            # The structure or the warm start may be at fault. With an answer in hand, one more try will do.
            if (_has_pins(meshes) or is_warm) and not (accurate and has_retried):
                meshes, is_warm, has_retried = _unpinned(meshes), False, bool(accurate)
                continue
            if accurate:
                break
            raise _failure(found, attempts, joined(last))
        is_close = False
        found = [postprocessing.with_averaged_multipliers(with_continuous_angles(each)) for each in found]
        last = [_solution(each, seed) for each in found]
        guesses, is_warm = [each.trajectory for each in last], True
        if not form.exact_directions and any(map(postprocessing.relaxation_matters, found)):
            form = form._replace(exact_directions=True)
            continue
        true_scale = phase_scales(statements, guesses)[0].cost  # the guess may have given too large a scale
        found = [replace(each, scales=replace(each.scales, cost=min(scale, 3 * true_scale))) for each in found]
        errors = [interval_errors(each) for each in found]
        all_errors = np.concatenate(errors)
        history.append((cost, error := float(all_errors.sum())))
        log.debug("  error %.1e, at most %.1e", error, all_errors.max())
        if aim.may_give_up and not accurate and _has_stalled([(cost, COARSE)] * start.is_near + history):
            raise SolveError("Mesh refinement has stalled: the error does not fall.", attempts, joined(last))
        if cost - (0.03 + error) * scale > aim.ceiling:
            raise DearerError("A cheaper solution is known.", attempts, joined(last))
        # Over a long flight errors fade, and do not all add up.
        tolerance = max(1.0, intervals / _MANY_INTERVALS) * min(aim.tolerance, TOLERANCE)
        finer = [next_mesh(*each, all_errors, tolerance, aim.fineness) for each in zip(found, errors, strict=True)]
        # Each step of an interior control excites a small oscillation. With hundreds, the summed error says little.
        oscillates = sum(map(postprocessing.count_interior_intervals, found)) > _MANY_STEPS
        is_accurate = error <= max(aim.tolerance, tolerance) or (oscillates and all_errors.max() < 5 * aim.tolerance)
        is_duration_bounded = any(
            a.duration < 1.01 * least_share * b.duration for a, b in zip(guesses, start.guesses, strict=True)
        )
        if is_accurate and scale < 100 * true_scale and (len(history) > 1 or not is_duration_bounded):
            excess = (cost - sense * sum(each.objective for each in accurate)) / scale if accurate else -np.inf
            if excess > (-TOLERANCE if has_retried else _WORSE):
                return accurate
            arcs = map(postprocessing.arcs_of, found)
            accurate = [replace(each, status="solved", arcs=own) for each, own in zip(last, arcs, strict=True)]
            # Switch times that no longer change the cost, as a sail's in thin air, need not converge.
            is_cost_steady = len(history) > 1 and abs(cost - history[-2][0]) < 0.1 * TOLERANCE * scale
            is_settled = all(own for _, own in finer) or (is_cost_steady and (_has_pins(start.meshes) or passes >= 4))
            if is_settled or oscillates or not aim.settles:
                return accurate
        meshes, fallback = [mesh for mesh, _ in finer], []
        if error > ROUGH or oscillates:  # the switching structure is not yet reliable
            meshes, is_warm = _unpinned(meshes), error <= ROUGH
        elif any(postprocessing.has_brief_burn(each).any() for each in found):
            fallback = list(map(mesh_for_brief_burns, found, meshes))
    if accurate:
        note = f"The switches of {method} had not come to rest, so it may be a little dear."
        return [replace(each, notes=(note,)) for each in accurate]
    raise SolveError(f"The mesh of {method} did not reach its tolerance.", attempts, joined(last) if last else None)


def _has_pins(meshes: Sequence[Mesh]) -> bool:
    return any((mesh.pins != INTERIOR).any() for mesh in meshes)


def _seeks_burns(statement: Statement, mesh: Mesh) -> bool:
    """Whether a throttle must show where the burns are, since no switch times are unknowns."""
    return bool(hamiltonian_of(statement.model).throttles) and len(mesh.anchors) == 2 and INTERIOR in mesh.pins


def _unpinned(meshes: Sequence[Mesh]) -> list[Mesh]:
    return [free_mesh(mesh.nodes, mesh.pins.shape[1]) for mesh in meshes]


def _has_stalled(history: list[tuple[float, float]]) -> bool:
    """Whether mesh refinement has stalled: the cost is steady, but two passes have not much reduced a large error."""
    if len(history) < 3:
        return False
    (_, first), (earlier, _), (cost, error) = history[-3:]
    return abs(cost - earlier) < 0.1 * abs(cost) and error > max(first / 30, 1e-4)


def _solution(found: MeshSolution, seed: str) -> Solution:
    statement, method = found.statement, found.scheme.method
    return Solution(
        statement, postprocessing.trajectory_of(found), (), statement.sense * found.cost, method, seed, "failed"
    )


def _failure(found: list[MeshSolution], attempts: list[str], last: Solution) -> SolveError:
    """The error for a pass that did not converge. It names the condition with the largest violation."""
    violations = [item for each in found for item in each.violations.items()]
    # An idle direction may stray far from unit length, and is never the cause.
    name, amount = max(violations, key=lambda item: min(item[1], 10 * _FEASIBLE) if UNIT_LENGTH in item[0] else item[1])
    if found[0].termination is Termination.STOPPED and amount < _FEASIBLE:
        reason = "IPOPT had a feasible path, but was stopped at its limit of work before that was optimal."
        return SolveError(f"{reason} A guess or a scale for the states may help.", attempts, last)
    if found[0].termination is not Termination.INFEASIBLE:
        return SolveError(f"IPOPT did not converge; {name} is off by {amount:.1e} of its scale.", attempts, last)
    binding = {
        repr(name): None
        for each in found
        for name, active in zip(each.statement.model.constraint_names, each.multipliers.sum(axis=0), strict=True)
        if active
    }
    limits = f"the controls' bounds and {', '.join(binding)}" if binding else "the controls' bounds"
    miss = f"within {limits}, the nearest path misses {name} by {amount:.1e} of its scale"
    return NoPathError(f"No feasible path was found from this guess: {miss}.", attempts, last, miss, amount)
