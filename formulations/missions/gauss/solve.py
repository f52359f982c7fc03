"""Solve a transfer in Gauss's model by the method asked for."""

import math
from dataclasses import replace

import numpy as np

from formulations.methods import DIRECT_METHODS, EXACT_METHODS, Method
from formulations.missions.edelbaum.solve import solve_transfer
from formulations.missions.gauss.direct import direct_way, resume, solve_direct
from formulations.missions.gauss.guesses import Guess, from_solution
from formulations.missions.gauss.indirect import indirect_way, seeded
from formulations.missions.gauss.results import gauss_solution
from formulations.missions.gauss.ways import Way, cheapest_way
from ocp.astro.gauss.equations import DELTA_V, EQUINOCTIAL
from ocp.astro.gauss.setting import GaussSetting, as_edelbaum
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.transfers.transfer import EDELBAUM, Transfer, TransferSolution
from ocp.errors import InputError
from ocp.solution import Trajectory


def solve_gauss(
    transfer: Transfer, method: str, seed: TransferSolution | None = None, neighbour: GaussSolution | None = None
) -> TransferSolution:
    """A `seed`, of this model or a lower rung, is the only start that is tried. A `neighbour` is just a warm start."""
    if method not in EXACT_METHODS:
        if seed is not None:
            raise InputError(f"{method} takes no seed. Leave the seed out, or choose an exact method.")
        return _estimate(transfer, method)
    if (idle := _without_thrust(transfer, method)) is not None:
        return idle
    if seed is not None:
        guess = _guess_from(transfer, seed)
        if seed.transfer == transfer and {seed.method, method} <= set(DIRECT_METHODS):
            assert isinstance(seed, GaussSolution)
            return resume(seed, method)
        known_cost = seed.objective if seed.transfer == transfer and seed.method in EXACT_METHODS else math.inf
        return seeded(guess, known_cost) if method == Method.INDIRECT else solve_direct(guess, method)
    if method == Method.INDIRECT:
        return cheapest_way(transfer, lambda way, _: indirect_way(way, neighbour))
    return cheapest_way(transfer, lambda way, ceiling: direct_way(way, method, ceiling))


def priced(transfer: Transfer, neighbour: GaussSolution | None = None, most_days: float = math.inf) -> GaussSolution:
    """By the indirect method on a coarse mesh. Its cost and sensitivities serve, but it would fail the checks."""

    def solve_way(way: Way, ceiling: float) -> GaussSolution:
        return indirect_way(way, neighbour, most_days if transfer.duration_days else min(most_days, ceiling))

    return _without_thrust(transfer, "indirect") or cheapest_way(transfer, solve_way)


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


def _without_thrust(transfer: Transfer, method: str) -> GaussSolution | None:
    """The answer for a spacecraft that is on the target orbit already, and will stay there."""
    setting = GaussSetting(transfer, EQUINOCTIAL)
    miss = np.abs(setting.start[:DELTA_V] - setting.target(setting.shifts(setting.start)))
    miss[0] /= setting.start[0]
    if miss.max() > 1e-12 or transfer.raan_turns or (transfer.duration_days and transfer.spacecraft.has_drag):
        return None
    days, states = np.linspace(0, transfer.duration_days or 0, 3), np.tile(setting.start, (3, 1))
    path = Trajectory(days, states, np.tile([0.0, 1, 0, 0, 0, 0], (3, 1)), 0 * states, np.zeros((3, 1)))
    solution = gauss_solution(setting, path, np.zeros((0, 4)), 0 * days, method, "none")
    return replace(solution, sensitivities={}, notes=("The two orbits are the same, so there is nothing to do.",))
