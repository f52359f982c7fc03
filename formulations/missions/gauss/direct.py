"""A transfer by a direct method: solve, refine in time and round the orbit, and solve again."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.attempts import Attempt, first_success
from formulations.direct.blocks import Termination
from formulations.direct.settings import IPOPT
from formulations.missions.gauss.cells import Cells
from formulations.missions.gauss.guesses import Guess, from_solution
from formulations.missions.gauss.results import gauss_solution
from formulations.missions.gauss.transcription import SCHEMES, CellSolution, Programme, Smoothing
from formulations.missions.gauss.ways import Way, after_least_time, is_tight
from formulations.numerics.equidistribution import interval_counts, lay_nodes
from formulations.numerics.runge_kutta import HERMITE_SIMPSON
from ocp import budget
from ocp.astro.gauss import burns
from ocp.astro.gauss.equations import DELTA_V
from ocp.astro.gauss.setting import GaussSetting
from ocp.astro.gauss.solution import GaussSolution
from ocp.errors import DearerError, NotConvergedError, SolveError
from ocp.solution import Trajectory, resample
from ocp.statement import Array

WORK = 90.0
_MOST_PASSES = 6
_STEP_RAD, _LEAST_INTERVALS = 0.9, 10
_FIRST_CELLS, _CELLS, _MOST_CELLS = 18, 40, 130
_IN_TIME = 1e-3  # the sum of the intervals' errors, which mostly cancel
_NEAR_A_BOUND = (1e-3, 1e-4, 1e-5, 0.0)  # a throttle counts as on it within the widest of these that leaves no miss
_CLEARLY_DEARER = (1.2, 1.05)  # than another way round: on the first mesh, and on any other
_NEARLY_FEASIBLE = 0.1
_MOST_SIZE = 130_000  # cells at all stages, with which a process takes about 1.4 GB
_CIRCULAR = 1e-4
_COASTING = 0.02  # of the largest share of a revolution with thrust
_STEADY = 1.5e-4  # a change of cost between passes
_SLACK_PULL = 1e-5  # the pull's share of the cost: if it is more, the weights had further to go
_ROUND_THE_ORBIT = 3.5e-4  # the miss if the cells are flown as arcs
_IN_SHADOW = 6e-4  # of the thrust, because the shadow is rounded
_FIRST, _LATER = Smoothing(3e-4, 0.3, 3.0, 0.1), Smoothing(3e-6, 0.04, 30.0, 0.04)
_OPTIONS = IPOPT | {
    "tol": 1e-5,
    "compl_inf_tol": 2e-5,
    "constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-2,
    "acceptable_compl_inf_tol": 2e-5,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_iter": 3,
    "max_iter": 500,
    "constr_mult_init_max": 1e8,
    # The weights act through a direction, which saturates, so a step that the line search turns down is a bad one.
    "theta_max_fact": 1.0,
    "max_soc": 0,
    "watchdog_shortened_iter_trigger": 0,
    "bound_mult_init_method": "mu-based",
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
}
_COLD = {
    "max_iter": 150,
    "mu_init": 0.05,
    "tol": 1e-3,
    "compl_inf_tol": 1e-3,
    "constr_viol_tol": 1e-5,
    "acceptable_compl_inf_tol": 1e-3,
}
# Carried throttles are far from the central path, where a fixed barrier parameter lets IPOPT take only short steps.
_WARM = {"mu_strategy": "adaptive", "mu_init": 2e-3, "mu_min": 1e-6, "max_iter": 200}


def direct_way(way: Way, method: str, ceiling: float = math.inf) -> GaussSolution:
    """Raises DearerError once it is clear that this way cannot get under `ceiling`."""

    def from_least_time() -> GaussSolution:
        # With another way in hand, it does not matter by how much this one is too slow.
        most_days = way.transfer.duration_days if math.isfinite(ceiling) else None
        guess = after_least_time(way, partial(direct_way, method=method, ceiling=most_days or math.inf))
        return solve_direct(guess, method, ceiling)

    def attempts() -> Iterator[Attempt[GaussSolution]]:
        for rank, guess in enumerate(way.guesses()):
            own: list[Attempt[GaussSolution]] = [(f"from {guess.name}", partial(solve_direct, guess, method, ceiling))]
            if rank == 0 and way.transfer.duration_days is not None:
                # IPOPT is slow to give up on a duration that is too short, so in doubt find the least first.
                own.insert(0 if is_tight(guess, guess.delta_v) else 1, ("from the least time", from_least_time))
            yield from own

    return first_success(attempts(), f"{method} did not converge.", work=WORK)


def solve_direct(guess: Guess, method: str, ceiling: float = math.inf) -> GaussSolution:
    return _passes(guess, method, guess.mesh(_STEP_RAD, _LEAST_INTERVALS), None, ceiling, 1.0)


def resume(seed: GaussSolution, method: str, fineness: float = 1.0) -> GaussSolution:
    """Refine a direct answer to the same transfer, from its mesh and its burns. `fineness` divides the tolerances."""
    time, (entry, leaving) = seed.trajectory.time, seed.shadow.T
    edges = np.linspace(leaving, entry + 2 * np.pi, _MOST_CELLS + 1).T
    cells = Cells(time, edges, burns.mean_throttles(seed.burns, edges))
    nodes, has_shadow = time[::2] / seed.duration, (leaving > entry)[seed.intervals]
    if fineness > 1:  # where a season begins or ends the costates' rates are unbounded, which the states do not show
        is_edge = has_shadow.any(axis=1) & ~has_shadow.all(axis=1)
        counts = np.maximum(1 + 3 * is_edge, 1 + (np.convolve(is_edge, np.ones(3), "same") > 0))
        nodes = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), nodes)
    return _passes(from_solution(seed.transfer, seed), method, nodes, cells, math.inf, fineness).with_phase_free(seed)


@budget.budget()
def _passes(
    guess: Guess, method: str, nodes: Array, earlier: Cells | None, ceiling: float, fineness: float
) -> GaussSolution:
    """Solve and refine until the errors are within tolerance. Without `earlier` burns the first pass is a rough one."""
    spent, seed = budget.current(), guess.name
    most_work = min(spent.work_done + WORK, spent.most_work)
    cells, attempts = min(int(_CELLS * fineness), _MOST_CELLS) if earlier else _FIRST_CELLS, []
    cost, rounding, fine = np.inf, _LATER.rounding, None
    for passes in range(bool(earlier), _MOST_PASSES):
        if (left := most_work - spent.work_done) <= 0:
            break
        if len(SCHEMES[method].nodes) * len(nodes) * cells > _MOST_SIZE:
            attempts.append(f"{method} from {seed}: {len(nodes) - 1} intervals of {cells} cells are too many")
            break
        smoothing = _LATER._replace(pull=_LATER.pull / passes**2, rounding=rounding) if passes else _FIRST
        programme = Programme(guess, method, nodes, cells, smoothing, earlier)
        answer = programme.solve(_OPTIONS | (_WARM if passes else _COLD), left)
        status = answer.optimum.status
        mesh = f"{len(nodes) - 1} intervals of {cells} cells"
        attempts.append(f"{method} from {seed} on {mesh}: {status} ({answer.optimum.iterations} iterations)")
        # The first pass gives only a seed, and on a long flight it can creep from season to season without end.
        is_seed = not passes and answer.defect < _NEARLY_FEASIBLE
        if answer.optimum.termination is not Termination.CONVERGED and not is_seed:
            if fine is not None:
                break
            raise NotConvergedError(f"{method} did not converge.", attempts)
        answer = _with_even_multipliers(guess.setting, answer)
        for margin in _NEAR_A_BOUND:
            solution = _solution(guess, answer, method, seed, margin)
            in_time, round_the_orbit, in_shadow = _errors(solution, answer, programme.scale / fineness)
            if round_the_orbit < _ROUND_THE_ORBIT or not (passes and programme.has_throttles):
                break
        if solution.objective > _CLEARLY_DEARER[min(passes, 1)] * ceiling:
            raise DearerError("A cheaper solution is known.", attempts)
        # At a flat optimum the rates wander from point to point, which looks like error but changes nothing.
        is_steady, cost = passes > 1 and abs(solution.objective / cost - 1) < _STEADY, solution.objective
        is_fine = round_the_orbit < _ROUND_THE_ORBIT or cells == _MOST_CELLS
        is_free = answer.optimum.cost / cost - 1 < _SLACK_PULL
        if passes and in_shadow > _IN_SHADOW:  # the thrust falls where a season begins or ends
            is_fine, rounding = False, rounding / 3
        if passes and is_fine and (is_steady or (is_free and in_time.sum() < _IN_TIME * (1 + passes / 2))):
            return solution
        fine = solution if passes else None
        counts = np.clip(interval_counts(in_time, 3, 0.6 * _IN_TIME), 1, 2 if passes else 3)
        nodes = lay_nodes(nodes, counts, least=_LEAST_INTERVALS) if in_time.sum() > _IN_TIME else nodes
        wanted = cells * np.sqrt(round_the_orbit / (0.7 * _ROUND_THE_ORBIT)) if passes else _CELLS
        cells = int(np.clip(wanted, cells, min(2 * cells, _MOST_CELLS)) if passes else wanted)
        earlier = Cells(answer.days, answer.edges, answer.throttles)
        guess = replace(
            guess,
            days=answer.days,
            states=answer.states,
            weights=_steered_afresh(solution, programme.has_throttles and not is_free),
            throttle=answer.duty,
            shifts=answer.shifts,
        )
    if fine is not None:  # the checks judge whether this mesh will do
        return fine
    raise SolveError(f"The mesh of {method} did not reach its tolerance.", attempts)


def _is_coasting(duty: Array) -> Array:
    return duty < _COASTING * duty.max()


def _simpson(days: Array) -> Array:
    """Each point's weight in Simpson's rule, in days."""
    shares = np.zeros(len(days))
    for point, weight in enumerate(HERMITE_SIMPSON.weights):
        shares[point : len(days) - 2 + point : 2] += weight * np.diff(days[::2])
    return shares


def _with_even_multipliers(setting: GaussSetting, answer: CellSolution) -> CellSolution:
    """Spread a limit's multipliers evenly over each coast along it.

    Only their sum is determined there, and IPOPT's own distribution would show false switches.
    """
    days, costates, multipliers = answer.days, answer.costates.copy(), answer.multipliers.copy()
    shares, is_resting = _simpson(days), _is_coasting(answer.duty) & (setting.room_km(answer.states) < 1)
    for first, stop in np.flatnonzero(np.diff(is_resting, prepend=False, append=False)).reshape(-1, 2):
        if shares[first:stop] @ answer.duty[first:stop] > _COASTING * shares @ answer.duty:
            continue  # a little thrust holds the limit against drag, and that does determine them
        ends = [max(first - 1, 0), min(stop, len(days) - 1)]
        # Along the line of apsides, with which the costates of e turn.
        apse = answer.states[:, 1] + 1j * answer.states[:, 2]
        line = np.exp(1j * np.angle(apse) * (np.abs(apse[ends[0] : ends[1] + 1]).min() > _CIRCULAR))
        known = np.column_stack([costates[ends, 0], (costates[ends, 1] + 1j * costates[ends, 2]) / line[ends]])
        own, turned = resample(days[first:stop], days[ends], known).T
        turned *= line[first:stop]
        costates[first:stop, :3] = np.column_stack([own.real, turned.real, turned.imag])
        multipliers[first:stop] = np.average(multipliers[first:stop], axis=0, weights=shares[first:stop])
    return answer._replace(costates=costates, multipliers=multipliers)


def _steered_afresh(solution: GaussSolution, is_loose: bool) -> Array:
    """The steering weights for the next pass: from the costates on a coast, where the cost does not determine them.

    If `is_loose` they all come from the costates. A short burn fixes one direction only, and weights that are wrong for
    the rest of the orbit would hold it in the wrong place.
    """
    path = solution.trajectory
    assert path.costates is not None
    wanted = np.einsum("tij,ti->tj", solution.frame.from_local, path.costates[:, :DELTA_V])
    wanted /= np.linalg.norm(wanted, axis=1, keepdims=True) + 1e-300
    return np.where(
        is_loose | _is_coasting(path.controls[:, :1]), wanted + 1e-6 * path.controls[:, 1:], path.controls[:, 1:]
    )


def _solution(guess: Guess, answer: CellSolution, method: str, seed: str, margin: float) -> GaussSolution:
    """Turn the cells into burns. A cell at part throttle becomes a shorter full burn, nearer its busier neighbour."""
    # The barrier leaves every throttle a little off its bound. What that adds up to goes to the cells that switch.
    throttles = np.where(np.abs(answer.throttles - 0.5) > 0.5 - margin, answer.throttles.round(), answer.throttles)
    room, widths = throttles * (1 - throttles), np.diff(answer.edges, axis=1)
    lost = ((answer.throttles - throttles) * widths).sum(axis=1, keepdims=True)
    throttles = np.clip(throttles + lost * room / ((room * widths).sum(axis=1, keepdims=True) + 1e-300), 0, 1)
    before, after = np.roll(throttles, 1, axis=1), np.roll(throttles, -1, axis=1)
    is_shaded = np.ptp(answer.edges, axis=1) < 2 * np.pi - 0.1
    before[is_shaded, 0], after[is_shaded, -1] = 1 - after[is_shaded, 0], 1 - before[is_shaded, -1]
    starts = answer.edges[:, :-1] + widths * (1 - throttles) * (1 + after - before) / 2
    rows = np.broadcast_to(np.arange(len(starts))[:, None], starts.shape)
    table = np.stack([rows, starts, starts + widths * throttles, np.ones(starts.shape)], axis=-1)[throttles > 0]
    controls = np.column_stack([answer.duty, answer.weights])
    path = Trajectory(answer.days, answer.states, controls, answer.costates, answer.multipliers)
    hamiltonian = guess.setting.free[0] + (answer.costates * answer.rates).sum(axis=1)
    return gauss_solution(guess.setting, path, burns.merged(table), hamiltonian, method, seed)


def _errors(solution: GaussSolution, answer: CellSolution, scale: Array) -> tuple[Array, float, float]:
    """Each interval's error in time; the miss from having cells in place of arcs; the share of thrust in shadow."""
    days, frame = answer.days, solution.frame
    lengths, differences = np.diff(days[::2]), answer.rates / scale
    for order in range(1, 5):
        differences = np.diff(differences, axis=0) / (days[order:] - days[:-order])[:, None]
    fourth = np.abs(np.pad(differences, ((2, 2), (0, 0)), "edge")).max(axis=1)
    in_time = lengths**5 * (fourth[:-1:2] + fourth[2::2]) / 240  # Simpson's rule
    simpson = _simpson(days)
    in_shadow = (
        simpson * burns.share_in_shadow(frame.apse, solution.shadow, solution.burns) / (simpson @ answer.duty + 1e-300)
    )
    push = frame.acceleration[:, None] * burns.mean_push(frame.apse, answer.weights, solution.burns)
    rates = np.column_stack([frame.unpowered + (frame.from_local @ push[:, :DELTA_V, None])[..., 0], push[:, DELTA_V]])
    misses = (rates - answer.rates) / scale
    drifted = np.cumsum(lengths[:, None] * (misses[:-1:2] + 4 * misses[1::2] + misses[2::2]) / 6, axis=0)
    in_time += 3 * (in_shadow[1::2] + (in_shadow[:-1:2] + in_shadow[2::2]) / 2)
    return in_time, float(np.abs(drifted).max()), float(in_shadow.sum())
