"""Solve a transfer in Gauss's model by the method asked for."""

import math
from dataclasses import replace

from formulations.methods import DIRECT_METHODS, EXACT_METHODS, Method
from formulations.missions.edelbaum.solve import solve_transfer
from formulations.missions.gauss.direct import direct_way, resume, solve_direct
from formulations.missions.gauss.disposal import refuse_a_disposal_by_drag
from formulations.missions.gauss.guesses import Guess, from_solution
from formulations.missions.gauss.indirect import indirect_way, seeded
from formulations.missions.gauss.results import without_thrust
from formulations.missions.gauss.ways import Way, cheapest_phase, cheapest_way
from ocp.astro.gauss.setting import as_edelbaum, with_free_phase
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.transfers.transfer import EDELBAUM, Transfer, TransferSolution
from ocp.errors import InputError


def solve_gauss(
    transfer: Transfer, method: str, seed: TransferSolution | None = None, neighbour: GaussSolution | None = None
) -> TransferSolution:
    """A `seed`, of this model or a lower rung, is the only start that is tried. A `neighbour` is just a warm start."""
    if method not in EXACT_METHODS:
        if seed is not None:
            raise InputError(f"{method} takes no seed. Leave the seed out, or choose an exact method.")
        return _estimate(transfer, method)
    if (idle := without_thrust(transfer, method)) is not None:
        return idle
    refuse_a_disposal_by_drag(transfer)

    def solve_way(way: Way, ceiling: float) -> GaussSolution:
        return indirect_way(way, neighbour) if method == Method.INDIRECT else direct_way(way, method, ceiling)

    if seed is None:
        return cheapest_way(transfer, solve_way)
    if transfer.matches_phase and not seed.transfer.matches_phase:
        free = solve_gauss(with_free_phase(transfer), method, seed)
        assert isinstance(free, GaussSolution)
        return cheapest_phase(transfer, free, solve_way)
    guess, is_own = _guess_from(transfer, seed), seed.transfer == transfer and seed.method in EXACT_METHODS
    if is_own and {seed.method, method} <= set(DIRECT_METHODS):
        assert isinstance(seed, GaussSolution)
        return resume(seed, method)
    known_cost = seed.objective if is_own else math.inf
    solution = seeded(guess, known_cost) if method == Method.INDIRECT else solve_direct(guess, method)
    return solution.with_phase_free(seed) if is_own else solution


def priced(transfer: Transfer, neighbour: GaussSolution | None = None, most_days: float = math.inf) -> GaussSolution:
    """By the indirect method on a coarse mesh. Its cost and sensitivities serve, but it would fail the checks."""

    def solve_way(way: Way, ceiling: float) -> GaussSolution:
        return indirect_way(way, neighbour, most_days if transfer.duration_days else min(most_days, ceiling))

    return without_thrust(transfer, "indirect") or cheapest_way(transfer, solve_way)


def _estimate(transfer: Transfer, method: str) -> TransferSolution:
    """The answer of a simpler model or method, for the circular orbits that approximate this transfer's."""
    circular = as_edelbaum(transfer)
    assert circular is not None
    solution = solve_transfer(circular, "indirect" if method == EDELBAUM else method)
    return replace(solution, method=method, notes=())


def _guess_from(transfer: Transfer, seed: TransferSolution) -> Guess:
    if seed.delta_v_km_s == 0:
        raise InputError("The seed must take some ΔV.")
    if isinstance(seed, GaussSolution):
        return from_solution(transfer, seed)
    way = Way(transfer, seed.way_round(transfer) if transfer.raan_turns is None else transfer.raan_turns, seed)
    return next(way.guesses())
