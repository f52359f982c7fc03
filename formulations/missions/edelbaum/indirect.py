"""A transfer by the indirect method: the compiled leg solver first, and a direct seed where that fails."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.attempts import Attempt, first_success
from formulations.indirect import records
from formulations.indirect.multipoint.solver import NOT_CONVERGED, solve_multipoint
from formulations.indirect.solver import TOLERANCE, solution_of, solve_indirect
from formulations.indirect.stepwise import Shot
from formulations.indirect.workspace import workspace_for
from formulations.missions.edelbaum.analytics import Analytics, analyse
from formulations.missions.edelbaum.batch import analytic_seed, solve_legs
from formulations.missions.edelbaum.cases import OWN_PARAMETERS
from formulations.missions.edelbaum.direct import direct_way
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.leg_solver import SEEDS, TOO_SHORT
from formulations.missions.edelbaum.records import Price, Trials
from formulations.missions.edelbaum.results import transfer_solution
from formulations.missions.edelbaum.ways import TooShortError, cheapest_way
from formulations.seeding.own_problem import from_direct
from ocp.analysis.scales import scales_of
from ocp.astro.edelbaum import statement_of, variant_of
from ocp.astro.transfers.transfer import Transfer, TransferSolution
from ocp.errors import InfeasibleError, NotConvergedError, SolveError
from ocp.solution import Solution


def indirect(transfer: Transfer, analytics: Analytics, neighbour: TransferSolution | None = None) -> TransferSolution:
    """The cheapest way round. `neighbour` solves a similar transfer, and is followed to this one first."""
    if neighbour is None:
        try:
            return from_analytic_seeds(transfer, analytics, transfer.raan_turns)
        except InfeasibleError:
            raise
        except SolveError:
            pass  # each way is tried again below, where its failure is recorded
        # The way that needs no fallback goes first, so that its cost can cut the other one short.
        if _kernel(transfer, analytics.ways[0])[0]["outcome"] != records.SOLVED:
            analytics = analytics._replace(ways=analytics.ways[::-1])
    return cheapest_way(transfer, analytics, lambda turns, best: _any_seed(transfer, analytics, turns, best, neighbour))


def seeded(transfer: Transfer, analytics: Analytics, turns: int, seed: TransferSolution) -> TransferSolution:
    statement = statement_of(transfer, turns)
    if seed.transfer.air.kind != transfer.air.kind:  # continuation runs between two sets of one formula's numbers
        parameters = np.append(seed.statement.parameters[:OWN_PARAMETERS], transfer.air_numbers)
        seed = replace(seed, statement=replace(seed.statement, model=statement.model, parameters=parameters))
    attempts: list[Attempt[Solution]] = [("in one shot", partial(solve_indirect, statement, seed))]
    if statement.has_numbers_of(seed.statement):
        attempts.append(("by multiple shooting", lambda: solve_multipoint([statement], [seed])[0]))
    return transfer_solution(transfer, analytics, turns, first_success(attempts, NOT_CONVERGED))


def _kernel(transfer: Transfer, turns: int | None) -> tuple[Price, Trials]:
    trials = Trials.new()
    legs = legs_of(replace(transfer, raan_turns=turns))
    return solve_legs(variant_of(transfer), legs, transfer.air_numbers, TOLERANCE, trials)[0], trials


def from_analytic_seeds(
    transfer: Transfer, analytics: Analytics, turns: int | None, explains: bool = True
) -> TransferSolution:
    """Solve by the compiled leg solver alone. With `explains`, the error for too short a duration gives the least."""
    result, trials = _kernel(transfer, turns)
    if result["outcome"] == TOO_SHORT and not explains:
        raise SolveError("The duration is too short.")
    if result["outcome"] == TOO_SHORT:
        quickest = replace(transfer, duration_days=None, raan_turns=turns)
        raise TooShortError(transfer, indirect(quickest, analyse(legs_of(quickest)[0])).duration)
    turns = int(result["turns"])
    statement = statement_of(transfer, turns)
    outcome = result["outcome"]
    if outcome == records.SOLVED:
        workspace, seed = workspace_for(statement.model), SEEDS[result["seed"]]
        if solution := solution_of(statement, workspace, trials["best_case"], trials["best"], seed, "solved"):
            return transfer_solution(transfer, analytics, turns, solution)
        outcome = records.DIVERGED
    attempt = (
        f"indirect from the analytic seeds, then by continuation (raan_turns={turns}): {records.OUTCOMES[outcome]}"
    )
    raise NotConvergedError(NOT_CONVERGED, [attempt])


def _any_seed(
    transfer: Transfer, analytics: Analytics, turns: int, ceiling: float, neighbour: TransferSolution | None
) -> TransferSolution:
    def from_neighbour() -> TransferSolution:
        assert neighbour is not None
        return replace(seeded(transfer, analytics, turns, neighbour), seed="neighbour")

    direct = partial(direct_way, transfer, analytics, turns, ceiling=ceiling)
    can_follow = neighbour is not None and neighbour.way_round(transfer) == turns
    attempts: list[Attempt[TransferSolution]] = [
        *[("from the neighbour", from_neighbour)] * can_follow,
        ("from the analytic seeds", partial(from_analytic_seeds, transfer, analytics, turns)),
        *from_direct(direct, partial(seeded, transfer, analytics, turns)),
    ]
    return first_success(attempts, NOT_CONVERGED)


def analytic_shot(like: TransferSolution) -> Shot:
    """The shot from arc-impulse, or from Edelbaum's transfer if time is ample. `like` gives the turns and scales."""
    trials = Trials.new()
    if math.isinf(analytic_seed(trials, legs_of(like.transfer)[0], like.raan_turns)):
        raise SolveError("Arc-impulse finds no consistent thrust arcs here. Seed from the direct solve.")
    return Shot.of(like.statement, scales_of(like.statement, like.trajectory), trials["iterate"], SEEDS[trials["seed"]])
