"""A transfer by the indirect method: continuation from each guess in turn, and a direct seed where those fail."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from formulations.attempts import Attempt, first_success
from formulations.indirect import meshes, nodes
from formulations.indirect.multipoint.solver import NOT_CONVERGED
from formulations.missions.gauss import revolution
from formulations.missions.gauss.continuation import Continuation
from formulations.missions.gauss.direct import direct_way
from formulations.missions.gauss.guesses import Guess, from_solution
from formulations.missions.gauss.pricing import CoarseContinuation
from formulations.missions.gauss.results import gauss_solution
from formulations.missions.gauss.ways import Way, after_least_time, is_tight
from ocp.astro.gauss.burns import merged, share_in_shadow
from ocp.astro.gauss.equations import DELTA_V
from ocp.astro.gauss.solution import GaussSolution
from ocp.errors import SolveError, TimeLimitError
from ocp.solution import Trajectory

Found = TypeVar("Found")

_WORK, _PRICING_WORK = 40.0, 5.0  # after which no further attempt starts
_MOST_IN_SHADOW = 2.5e-4
_SEEDED_STAGES = (3.5, 2.0)
_DEARER = 5e-4
_HOPELESS = 1.2  # times the ΔV that the duration allows: the smooth problem's own is seldom so far over the optimum's


def indirect_way(way: Way, neighbour: GaussSolution | None = None, most_days: float | None = None) -> GaussSolution:
    """Solve one way round. With `most_days`, even infinite, the mesh is coarse and no direct seed is tried."""
    if most_days is not None:
        return _solution(priced_way(way, most_days, neighbour))
    by_direct: Attempt[GaussSolution] = (
        "seeding by direct-collocation",
        lambda: seeded(from_solution(way.transfer, direct_way(way, "direct-collocation"))),
    )
    return first_success(
        chain(_attempts(way, neighbour, from_guess, indirect_way), [by_direct]), NOT_CONVERGED, work=_WORK
    )


def priced_way(
    way: Way,
    most_days: float,
    neighbour: GaussSolution | None = None,
    kind: type[CoarseContinuation] = CoarseContinuation,
) -> Continuation:
    """One way round on a coarse mesh, without the tables of a solution."""

    def start(guess: Guess) -> Continuation:
        _begin(continuation := kind(guess, most_days))
        return continuation.priced()

    attempts = _attempts(way, neighbour, start, partial(indirect_way, most_days=most_days))
    return first_success(attempts, NOT_CONVERGED, work=_PRICING_WORK)


def _attempts(
    way: Way, neighbour: GaussSolution | None, start: Callable[[Guess], Found], afresh: Callable[[Way], GaussSolution]
) -> Iterator[Attempt[Found]]:
    transfer = way.transfer
    if neighbour and neighbour.delta_v_km_s and neighbour.way_round(transfer) == way.turns and not way.phasing:
        yield "from the neighbour", lambda: start(from_solution(transfer, neighbour, "neighbour"))
    for rank, guess in enumerate(way.guesses()):
        yield f"from {guess.name} in the {guess.setting.chart} chart", partial(start, guess)
        if rank == 0 and transfer.duration_days is not None:
            yield "from the least time", lambda: start(after_least_time(way, afresh))


def from_guess(guess: Guess) -> GaussSolution:
    _begin(continuation := Continuation(guess))
    return _finished(continuation)


def _begin(continuation: Continuation) -> None:
    continuation.begin()
    if is_tight(continuation.guess, continuation.delta_v / _HOPELESS) and not continuation.guess.is_from_least_time:
        raise SolveError("the duration looks too short")


def seeded(seed: Guess, known_cost: float = math.inf) -> GaussSolution:
    """From an exact answer: by its costates if it has the right ones, or else by its path.

    Smoothing can slide from the seed to a dearer optimum, so the next start is tried until `known_cost` is met.
    """
    dearer: list[GaussSolution] = []

    def as_cheap(attempt: Callable[[], GaussSolution]) -> GaussSolution:
        if (solution := attempt()).objective > (1 + _DEARER) * known_cost:
            dearer.append(solution)
            raise SolveError("it is dearer than the seed")
        return solution

    def by_costates(stage: float) -> GaussSolution:
        continuation = Continuation(seed)
        continuation.begin_at(seed, stage)
        return _finished(continuation)

    attempts: list[Attempt[GaussSolution]] = [
        (f"from {seed.name}'s costates", partial(by_costates, stage))
        for stage in _SEEDED_STAGES
        if seed.costates is not None
    ]
    attempts.append((f"from {seed.name}'s path", partial(from_guess, seed)))
    try:
        return first_success([(name, partial(as_cheap, each)) for name, each in attempts], NOT_CONVERGED)
    except SolveError as error:
        if not dearer or isinstance(error, TimeLimitError):
            raise
        return min(dearer, key=lambda solution: solution.objective)


def _finished(continuation: Continuation) -> GaussSolution:
    continuation.finish()
    solution = _solution(continuation)
    for _ in range(2):
        if _share_in_shadow(solution) < _MOST_IN_SHADOW:
            break
        continuation.sharpen()
        solution = _solution(continuation)
    return solution


def _share_in_shadow(solution: GaussSolution) -> float:
    """The share of the thrust that falls in the true shadow, because the solver's shadow is rounded."""
    path = solution.trajectory
    if not solution.transfer.eclipse:
        return 0.0
    within = share_in_shadow(solution.frame.apse, solution.shadow, solution.burns)
    return float(np.trapezoid(within, path.time) / np.trapezoid(path.controls[:, 0], path.time))


def _solution(continuation: Continuation) -> GaussSolution:
    """A row for each node and each step's middle; two for a node at which a limit makes the costates jump."""
    problem, path, setting = continuation.problem, continuation.path, continuation.setting
    jumps, lengths = nodes.jumps(problem, path), path.lengths
    points = np.stack([path.points[:-1], meshes.midpoints(problem, path), path.points[1:] - jumps], axis=1)
    fractions = np.column_stack([path.fractions[:-1], path.fractions[:-1] + lengths / 2, path.fractions[1:]])
    kept = np.ones(fractions.shape, bool)
    kept[:-1, 2] = np.abs(jumps / problem.scale).max(axis=1)[:-1] > 1e-5
    rows = np.concatenate(
        [points, fractions[..., None], np.broadcast_to(lengths[:, None, None], (*fractions.shape, 1))], axis=2
    )[kept]
    states = continuation.count
    about, burns = np.zeros((len(rows), states + 1)), np.empty((len(rows) * revolution.MOST_BURNS, 4))
    count = revolution.describe(problem.memory, problem.evaluate, rows, about, burns)

    homotopy = continuation.homotopy
    unit = homotopy.time_weight or homotopy.price  # of the cost, in the continuation's own
    costates = rows[:, states : 2 * states] / unit
    costates[:, DELTA_V] += homotopy.price / unit
    pushes = problem.cost_scale * path.multipliers[:-1, :: nodes.CONE] * np.abs(problem.cone[:: nodes.CONE, 0])
    densities = pushes.T / unit / (path.shares[:-1] * path.duration)
    multipliers = np.column_stack([np.interp(rows[:, -2], path.fractions[1:-1], each) for each in densities])
    weights = about[:, 2:] / (np.linalg.norm(about[:, 2:], axis=1, keepdims=True) + 1e-300)
    trajectory = Trajectory(
        rows[:, -2] * path.duration, rows[:, :states], np.column_stack([about[:, 1], weights]), costates, multipliers
    )
    seed = continuation.guess.name
    return gauss_solution(setting, trajectory, merged(burns[:count]), about[:, 0] / unit, "indirect", seed)
