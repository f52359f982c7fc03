"""The direct methods: solve, estimate the error, move nodes onto the switches, refine, and solve again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formulations.direct import reading
from formulations.direct.mesh import HELD, Mesh, Schedule, free_mesh, lay_nodes, pinned_mesh
from formulations.direct.schemes import SCHEMES, SHOOTING, guarded_shooting
from formulations.direct.transcription import MeshSolution, solve_on_mesh
from ocp import budget
from ocp.errors import DearerError, InfeasibleError, SolveError
from ocp.hamiltonian import hamiltonian_of
from ocp.scales import scales_of
from ocp.solution import INTERIOR, LEVELS, Arc, Solution, Trajectory
from ocp.statement import Array, Statement

TOLERANCE = 2e-6  # the sum of the intervals' errors, each state by its scale
MOST_PASSES = 10
MOST_INTERVALS = 1500
WORK = 60.0  # by default
_PART_THROTTLE_STEPS = 150  # over the whole flight; the error estimate cannot see that these controls are stepwise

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
_WARM = {"mu_init": 1e-7, "bound_push": 1e-5, "bound_frac": 1e-5, "bound_mult_init_method": "mu-based"}
# At a flat optimum a sharp fall of the barrier sets off a wild step, which the default filter accepts.
_GENTLE = {"mu_superlinear_decrease_power": 1.15, "theta_max_fact": 100.0}
# A solve that needs many passes is mostly degenerate, and there unscaled pivots can fill MUMPS's factors a hundredfold.
_PLAIN_PASSES, _SCALED = 5, {"mumps_scaling": 77}


@budget.budget()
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
    """Solve from `guess`.

    Its `arcs` shape the first mesh; with `keep_arcs` they are also the first switching structure. `density`
    multiplies that mesh's intervals. `is_warm` says that the guess is close, and that IPOPT should stay near it.
    `is_flat` says that the cost barely changes near the optimum, so that warm passes must go gently.
    """
    spent = budget.current()
    most_work = spent.work_done + work
    scheme = SCHEMES[method]
    mesh = _first_mesh(statement, density * scheme.first_intervals, guess.duration, arcs, keep_arcs)
    attempts: list[str] = []
    exact_directions = has_retried = False
    last = accurate = None
    previous_cost, warm = np.inf, _WARM | (_GENTLE if is_flat else {})
    for passes in range(MOST_PASSES):
        left = most_work - spent.work_done
        if left <= 0 or spent.seconds_left <= 0 or len(mesh.lengths) > MOST_INTERVALS:
            break
        options = IPOPT | (warm if is_warm else _COLD) | (_SCALED if passes >= _PLAIN_PASSES else {})
        found = solve_on_mesh(
            statement, scheme, mesh, guess, scales_of(statement, guess), exact_directions, options, left
        )
        if found.converged:
            found = reading.with_even_multipliers(reading.with_unwrapped_angles(found))
        attempts.append(
            f"{method} from {seed} on {len(mesh.lengths)} intervals: {found.status} ({found.iterations} iterations)"
        )
        with np.errstate(all="ignore"):
            last = _solution(found, seed)
        if not found.converged:
            if scheme is SHOOTING and np.isfinite(statement.domain).any():
                scheme = guarded_shooting(tuple(map(tuple, statement.domain)))
                continue
            # The structure or the warm start may be at fault. With an answer in hand, one more try will do.
            if ((mesh.pins != INTERIOR).any() or is_warm) and (accurate is None or not has_retried):
                mesh, is_warm, has_retried = free_mesh(mesh.nodes, mesh.pins.shape[1]), False, accurate is not None
                continue
            if accurate is not None:
                break
            raise _failure(found, attempts, last)
        guess, is_warm = last.trajectory, True
        if not exact_directions and reading.relaxation_matters(found):
            exact_directions = True
            continue
        errors = reading.interval_errors(found)
        if found.cost - (0.03 + errors.sum()) * found.scales.cost > ceiling:
            raise DearerError("A cheaper solution is known.", attempts, last)
        is_sound = found.scales.cost < 100 * scales_of(statement, guess).cost  # or IPOPT's tolerance means little
        finer, is_settled = _next_mesh(found, errors)
        # Switches that no longer change the cost, as a sail's in thin air, need not come to rest.
        is_idle = abs(found.cost - previous_cost) < 0.1 * TOLERANCE * found.scales.cost
        if is_sound and errors.sum() <= tolerance:
            if (
                has_retried
                and accurate
                and found.cost > statement.sense * accurate.objective - TOLERANCE * found.scales.cost
            ):
                return accurate
            accurate = replace(last, status="solved", arcs=reading.arcs_of(found))
            if is_settled or (is_idle and (keep_arcs or passes >= 4)):
                return accurate
        mesh, previous_cost = finer, found.cost
    if accurate is not None:
        return replace(accurate, notes=(f"The switches of {method} had not come to rest, so it may be a little dear.",))
    raise SolveError(f"The mesh of {method} did not reach its tolerance.", attempts, last)


def _first_mesh(statement: Statement, intervals: float, duration: float, arcs: Sequence[Arc], keep_arcs: bool) -> Mesh:
    switched = hamiltonian_of(statement.model).switched
    edges = np.array([0.0, *(arc.end for arc in arcs[:-1]), duration])
    shares = np.diff(edges) / duration
    counts = intervals * (shares + 1 / len(shares)) / 2  # short arcs get their part too
    if not keep_arcs:
        return free_mesh(lay_nodes(edges, counts, edges, least=2), len(switched))
    levels = [np.array([LEVELS.index(arc.controls[control.name]) for arc in arcs]) for control in switched]
    return pinned_mesh(edges, counts, [reading.merged_schedule(edges, level) for level in levels])


def _next_mesh(found: MeshSolution, errors: Array) -> tuple[Mesh, bool]:
    """A better mesh, and whether this one has its switches right already."""
    mesh = found.mesh
    schedules = reading.switching_schedules(found)
    is_wrong = reading.wrongly_pinned(found)
    levels = np.array([schedule.at(mesh.times_at((0.5,))[:, 0]) for schedule in schedules]).reshape(-1, len(errors))
    is_part_throttle = (levels == INTERIOR).sum(axis=0) > 0
    wanted_steps = is_part_throttle * _PART_THROTTLE_STEPS * mesh.lengths / mesh.nodes[-1]
    if is_part_throttle.any() and found.statement.duration is None:
        # A singular arc is so flat that errors elsewhere shift it, and the final time with it.
        wanted_steps = np.maximum(wanted_steps, (errors / (1e-5 * TOLERANCE)) ** (1 / (found.scheme.order + 1)))
    # A costate jumps by an interval's worth of multiplier where a hold begins, so those intervals must be short.
    for hold in np.concatenate([[], *(schedule.holds for schedule in schedules)]):
        is_beside = np.abs(mesh.times_at((0.5,))[:, 0] - hold) < 0.8 * mesh.lengths
        wanted_steps = np.maximum(wanted_steps, is_beside * mesh.lengths / (5e-4 * mesh.nodes[-1]))
    is_settled = not is_wrong.any() and _has_nodes_on(mesh, schedules) and wanted_steps.max() < 1.5

    # Spread the error evenly over as many intervals as it then takes.
    power = 1 / (found.scheme.order + 1)
    needs = errors**power
    counts = needs * (needs.sum() / (0.25 * TOLERANCE)) ** (1 / found.scheme.order)
    counts = np.where(errors > 0.2 * TOLERANCE, np.maximum(counts, 2), counts) if errors.sum() > TOLERANCE else counts
    counts = np.clip(np.maximum(counts, wanted_steps), 1 + is_wrong.any(axis=1), 8)
    counts[mesh.lengths < 1e-6 * mesh.nodes[-1]] = 1e-3
    finer = pinned_mesh(mesh.nodes, counts, schedules)
    parent = np.clip(np.searchsorted(mesh.nodes, finer.times_at((0.5,))[:, 0]) - 1, 0, len(errors) - 1)
    pins = np.where(is_wrong[parent], INTERIOR, finer.pins)
    released = np.flatnonzero(is_wrong[parent].any(axis=1))
    anchors = np.setdiff1d(finer.anchors[1:-1], [*released, *released + 1])
    is_stepwise = (levels == HELD).sum(axis=0) == 0
    return Mesh(finer.nodes, np.array([0, *anchors, len(parent)]), pins, is_stepwise[parent]), is_settled


def _has_nodes_on(mesh: Mesh, schedules: list[Schedule]) -> bool:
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


def _solution(found: MeshSolution, seed: str) -> Solution:
    statement, method = found.statement, found.scheme.method
    return Solution(statement, reading.trajectory_of(found), (), statement.sense * found.cost, method, seed, "failed")


def _failure(found: MeshSolution, attempts: list[str], last: Solution) -> SolveError:
    name, amount = max(found.violations.items(), key=lambda item: item[1])
    if found.status != "Infeasible_Problem_Detected":
        return SolveError(f"IPOPT did not converge; {name} is off by {amount:.1e} of its scale.", attempts, last)
    names = found.statement.model.constraint_names
    binding = [repr(name) for name, active in zip(names, found.multipliers.sum(axis=0), strict=True) if active]
    limits = f"the controls' bounds and {', '.join(binding)}" if binding else "the controls' bounds"
    return InfeasibleError(
        f"The conditions cannot all hold: within {limits}, the nearest path misses {name} by {amount:.1e} of its "
        "scale. Relax a limit or an end value, or give a guess if a solution should exist.",
        attempts,
        last,
    )
