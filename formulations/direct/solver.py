"""The direct methods: solve, estimate the error, move nodes onto the switches, refine, and solve again."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.direct import reading
from formulations.direct.errors import interval_errors
from formulations.direct.mesh import Mesh, free_mesh
from formulations.direct.refinement import MOST_INTERVALS, ROUGH, TOLERANCE, first_mesh, mesh_like, next_mesh
from formulations.direct.schemes import COLLOCATION, SCHEMES, SHOOTING, guarded_shooting
from formulations.direct.transcription import Form, MeshSolution, Shape, solve_on_meshes
from ocp import budget
from ocp.errors import DearerError, NoPathError, SolveError
from ocp.jumps import roughness
from ocp.phased_solution import joined
from ocp.scales import phase_scales
from ocp.solution import INTERIOR, Arc, Solution, Trajectory
from ocp.statement import Statement

log = logging.getLogger("twinshot.passes")

_STEADY = 0.1
_WORSE = 1e-4  # a finer mesh that costs so much more has a wrong structure
_LEAST_GAIN, _HOPELESS = 30.0, 1e-4  # over two passes, while the error is above this
MOST_PASSES = 10
WORK = 60.0  # by default

IPOPT = {
    "tol": 1e-10,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 6,
    "max_iter": 400,
    "bound_relax_factor": 1e-10,
    "nlp_scaling_method": "none",
    "min_refinement_steps": 0,  # a step is still refined when its residual asks for it
    "mumps_mem_percent": 100,  # IPOPT raises it on demand, and the default's allocation is slow
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}
_COLD = {"mu_init": 1e-3}
_WARM = {"max_iter": 150, "mu_init": 1e-7, "bound_push": 1e-5, "bound_frac": 1e-5, "bound_mult_init_method": "mu-based"}
# At a flat optimum a sharp fall of the barrier sets off a wild step, which the default filter accepts.
_GENTLE = {"mu_superlinear_decrease_power": 1.15, "theta_max_fact": 100.0}
# A solve that needs many passes is mostly degenerate, and there unscaled pivots can fill MUMPS's factors a hundredfold.
_MANY_ITERATIONS, _MANY_INTERVALS = 40, 100
# A point of the mesh may come to rest on a kink, where no slope vanishes. The checks judge such an answer.
_AT_A_CORNER = {
    "mu_strategy": "adaptive",
    "acceptable_tol": 1.0,
    "acceptable_constr_viol_tol": 1e-5,
    "acceptable_compl_inf_tol": 1e-7,
    "acceptable_obj_change_tol": 1e-6,
    "watchdog_shortened_iter_trigger": 0,
    "max_soc": 0,
}
_LOOSE = {"tol": 1e-8}
# On a large mesh with long singular arcs, the line search turns down good steps by the hundred.
_BOLD = {"accept_after_max_steps": 1}
_LUKEWARM = {"mu_init": 1e-5} | _BOLD
_PLAIN_PASSES, _SCALED = 5, {"mumps_scaling": 77}


class Start(NamedTuple):
    """Where a solve sets out from, phase by phase.

    `is_warm` says that the guess is close, and that IPOPT should stay near it.
    """

    name: str
    guesses: Sequence[Trajectory]
    meshes: Sequence[Mesh]
    is_warm: bool = False
    shape: Shape = Shape.FREE
    least_share: float = 0.0  # of its guess, under which a free duration may not fall in the first pass


class Aim(NamedTuple):
    """`is_flat` says that the cost barely changes near the optimum, so that warm passes must go gently."""

    work: float = WORK
    ceiling: float = np.inf
    tolerance: float = TOLERANCE
    is_flat: bool = False
    fineness: float = 1.0
    settles: bool = True  # whether nodes must come to rest on the switches
    may_give_up: bool = False  # where another shape of the controls is left to try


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
    return solve_phases(
        [statement], method, Start(seed, [guess], [mesh], is_warm), Aim(work, ceiling, tolerance, is_flat)
    )[0]


def resume(seeds: Sequence[Solution], method: str, aim: Aim) -> list[Solution]:
    """From another method's answer to the same statements, on a mesh like its own."""
    density = SCHEMES[method].first_intervals / COLLOCATION.first_intervals
    meshes, paths = (
        [mesh_like(seed, density, True, method == SHOOTING.method) for seed in seeds],
        [seed.trajectory for seed in seeds],
    )
    start = Start(seeds[0].method, paths, meshes, True, Shape(paths[0].shape))
    return solve_phases([seed.statement for seed in seeds], method, start, aim)


def refine(parts: Sequence[Solution], fineness: float, work: float = WORK) -> list[Solution]:
    """The same answer on a mesh that is finer all over, and to a tighter tolerance."""
    meshes = [mesh_like(part, 1.6, keep_arcs=True) for part in parts]
    start = Start(parts[0].seed, [part.trajectory for part in parts], meshes, True, Shape(parts[0].trajectory.shape))
    aim = Aim(work, tolerance=TOLERANCE / fineness**3, is_flat=True, fineness=fineness)
    return solve_phases([part.statement for part in parts], parts[0].method, start, aim)


@budget.budget()
@np.errstate(all="ignore")
def solve_phases(statements: Sequence[Statement], method: str, start: Start, aim: Aim) -> list[Solution]:
    spent = budget.current()
    most_work = min(spent.work_done + aim.work, spent.most_work)
    seed, guesses, meshes, is_warm, shape, _ = start
    form, domain, sense = Form(SCHEMES[method], shape), statements[0].domain, statements[0].sense
    attempts: list[str] = []
    history: list[float] = []
    has_corners = any(each.is_users and roughness(each.model) for each in statements)
    has_retried = is_troubled = False
    last: list[Solution] = []
    accurate: list[Solution] = []
    previous_cost, cold, warm = np.inf, _COLD, _WARM | (_GENTLE if aim.is_flat else {})
    for passes in range(MOST_PASSES):
        left, intervals = most_work - spent.work_done, sum(len(mesh.lengths) for mesh in meshes)
        if left <= 0 or spent.seconds_left <= 0 or intervals > MOST_INTERVALS:
            break
        options = IPOPT | (warm if is_warm else cold) | (_SCALED if passes >= _PLAIN_PASSES or is_troubled else {})
        options |= ({} if aim.settles else _LOOSE) | (_AT_A_CORNER if has_corners else {})
        found = solve_on_meshes(
            statements, form._replace(least_share=start.least_share * (not passes)), meshes, guesses, options, left
        )
        converged, status, scale = found[0].converged, found[0].status, found[0].scales.cost
        if converged:
            found = [reading.with_even_multipliers(reading.with_unwrapped_angles(each)) for each in found]
        attempts.append(f"{method} from {seed} on {intervals} intervals: {status} ({found[0].iterations} iterations)")
        last = [_solution(each, seed) for each in found]
        log.debug("%s, cost %.9g", attempts[-1], cost := sum(each.cost for each in found))
        is_troubled |= not converged or found[0].iterations > _MANY_ITERATIONS
        if is_troubled and intervals > _MANY_INTERVALS:
            warm, cold = (warm | _BOLD, _COLD | _LUKEWARM) if converged else (_WARM, _COLD)
        if not converged:
            if form.scheme is SHOOTING and np.isfinite(domain).any():
                form = form._replace(scheme=guarded_shooting(tuple(map(tuple, domain))))
                continue
            # The structure or the warm start may be at fault. With an answer in hand, one more try will do.
            if (any((mesh.pins != INTERIOR).any() for mesh in meshes) or is_warm) and not (accurate and has_retried):
                meshes = [free_mesh(mesh.nodes, mesh.pins.shape[1]) for mesh in meshes]
                is_warm, has_retried = False, bool(accurate)
                continue
            if accurate:
                break
            raise _failure(found, attempts, joined(last))
        guesses, is_warm = [each.trajectory for each in last], True
        if not form.exact_directions and any(map(reading.relaxation_matters, found)):
            form = form._replace(exact_directions=True)
            continue
        true_scale = phase_scales(statements, guesses)[0].cost  # a guess may have overrated it
        found = [replace(each, scales=replace(each.scales, cost=min(scale, 3 * true_scale))) for each in found]
        errors = [interval_errors(each) for each in found]
        all_errors = np.concatenate(errors)
        log.debug("  error %.1e, at most %.1e", all_errors.sum(), all_errors.max())
        history.append(all_errors.sum())
        if (
            aim.may_give_up
            and abs(cost - previous_cost) < _STEADY * abs(cost)
            and len(history) > 2
            and not accurate
            and history[-1] > max(history[-3] / _LEAST_GAIN, _HOPELESS)
        ):
            raise SolveError("The controls outwit the mesh: its error does not fall.", attempts, joined(last))
        if cost - (0.03 + all_errors.sum()) * scale > aim.ceiling:
            raise DearerError("A cheaper solution is known.", attempts, joined(last))
        is_sound = scale < 100 * true_scale  # or IPOPT's tolerance means little
        allowance = max(1.0, intervals / _MANY_INTERVALS)  # over a long flight errors fade, and do not all add up
        tolerance = allowance * min(aim.tolerance, TOLERANCE)
        finer = [next_mesh(*each, all_errors, tolerance, aim.fineness) for each in zip(found, errors, strict=True)]
        # Switches that no longer change the cost, as a sail's in thin air, need not come to rest.
        is_idle = abs(cost - previous_cost) < 0.1 * TOLERANCE * scale
        is_sound &= bool(passes) or all(
            a.duration > 1.01 * start.least_share * b.duration for a, b in zip(guesses, start.guesses, strict=True)
        )
        if is_sound and all_errors.sum() <= max(aim.tolerance, tolerance):
            excess = (cost - sense * sum(each.objective for each in accurate)) / scale if accurate else -np.inf
            if excess > (-TOLERANCE if has_retried else _WORSE):
                return accurate
            arcs = map(reading.arcs_of, found)
            accurate = [replace(each, status="solved", arcs=own) for each, own in zip(last, arcs, strict=True)]
            had_arcs = any((mesh.pins != INTERIOR).any() for mesh in start.meshes)
            if not aim.settles or all(is_settled for _, is_settled in finer) or (is_idle and (had_arcs or passes >= 4)):
                return accurate
        meshes, previous_cost = [mesh for mesh, _ in finer], cost
        if all_errors.sum() > (
            ROUGH / 1000 if cold is not _COLD else ROUGH
        ):  # its switches mean little yet, and the next answer is not close
            meshes, is_warm = [free_mesh(mesh.nodes, mesh.pins.shape[1]) for mesh in meshes], False
    if accurate:
        note = f"The switches of {method} had not come to rest, so it may be a little dear."
        return [replace(each, notes=(note,)) for each in accurate]
    raise SolveError(f"The mesh of {method} did not reach its tolerance.", attempts, joined(last) if last else None)


def _solution(found: MeshSolution, seed: str) -> Solution:
    statement, method = found.statement, found.scheme.method
    return Solution(statement, reading.trajectory_of(found), (), statement.sense * found.cost, method, seed, "failed")


def _failure(found: list[MeshSolution], attempts: list[str], last: Solution) -> SolveError:
    name, amount = max((item for each in found for item in each.violations.items()), key=lambda item: item[1])
    if found[0].status != "Infeasible_Problem_Detected":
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
