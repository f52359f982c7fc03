"""A transfer by the indirect method: the compiled route first, and a direct seed where that fails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from formulations.indirect import records
from formulations.indirect.solver import TOLERANCE, solution_of, solve_indirect
from formulations.indirect.workspace import new_record, work_for
from formulations.missions.edelbaum.analytics import Survey, survey
from formulations.missions.edelbaum.batch import solve_legs
from formulations.missions.edelbaum.direct import direct_way
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.leg_solver import SCRATCH, SEEDS, TOO_SHORT
from formulations.missions.edelbaum.results import transfer_solution
from formulations.missions.edelbaum.ways import TooShortError, cheapest_way
from formulations.seeding.methods import DIRECT_METHODS
from ocp.astro.averaged import statement_of, variant_of
from ocp.astro.transfer import Transfer, TransferSolution
from ocp.errors import InfeasibleError, SolveError


def indirect(transfer: Transfer, found: Survey, neighbour: TransferSolution | None = None) -> TransferSolution:
    """The cheapest way round. `neighbour` solves a similar transfer, and is followed to this one first."""
    if neighbour is None:
        try:
            return _compiled(transfer, found, transfer.raan_turns)
        except InfeasibleError:
            raise
        except SolveError:
            pass  # each way is tried again below, where its failure is recorded
        # The way that needs no fallback goes first, so that its cost can cut the other one short.
        if _kernel(transfer, found.ways[0])[0]["outcome"] != records.SOLVED:
            found = found._replace(ways=found.ways[::-1])
    return cheapest_way(transfer, found, lambda turns, best: _any_seed(transfer, found, turns, best, neighbour))


def seeded(transfer: Transfer, found: Survey, turns: int, seed: TransferSolution) -> TransferSolution:
    return transfer_solution(transfer, found, turns, solve_indirect(statement_of(transfer, turns), seed))


def _kernel(transfer: Transfer, turns: int | None) -> tuple[Any, Any]:
    scratch = new_record(SCRATCH)
    return solve_legs(variant_of(transfer), legs_of(replace(transfer, raan_turns=turns)), TOLERANCE, scratch)[
        0
    ], scratch


def _compiled(transfer: Transfer, found: Survey, turns: int | None) -> TransferSolution:
    result, scratch = _kernel(transfer, turns)
    if result["outcome"] == TOO_SHORT:
        quickest = replace(transfer, duration_days=None, raan_turns=turns)
        raise TooShortError(transfer, indirect(quickest, survey(legs_of(quickest)[0])).duration)
    turns = int(result["turns"])
    statement = statement_of(transfer, turns)
    outcome = result["outcome"]
    if outcome == records.SOLVED:
        work, seed = work_for(statement.model), SEEDS[result["seed"]]
        if solution := solution_of(statement, work, scratch["best_case"], scratch["best"], seed, "solved"):
            return transfer_solution(transfer, found, turns, solution)
        outcome = records.DIVERGED
    attempt = (
        f"indirect from the analytic seeds, then by continuation (raan_turns={turns}): {records.OUTCOMES[outcome]}"
    )
    raise SolveError("The indirect method did not converge.", [attempt])


def _any_seed(
    transfer: Transfer, found: Survey, turns: int, ceiling: float, neighbour: TransferSolution | None
) -> TransferSolution:
    def from_neighbour() -> TransferSolution:
        assert neighbour is not None
        return replace(seeded(transfer, found, turns, neighbour), seed="neighbour")

    def from_direct(method: str) -> TransferSolution:
        return seeded(transfer, found, turns, direct_way(transfer, found, turns, method, ceiling=ceiling))

    routes: list[Callable[[], TransferSolution]] = [partial(_compiled, transfer, found, turns)]
    routes += [partial(from_direct, method) for method in reversed(DIRECT_METHODS)]
    if neighbour is not None and neighbour.way_round(transfer) == turns:
        routes.insert(0, from_neighbour)
    attempts: list[str] = []
    last = None
    for route in routes:
        try:
            return route()
        except InfeasibleError:
            raise
        except SolveError as error:
            attempts += error.attempts
            last = error.last or last
    raise SolveError("The indirect method did not converge.", attempts, last)
