"""Solve a transfer by the method asked for."""

from dataclasses import replace

from formulations.indirect.workspace import start_compiling
from formulations.methods import ARC_IMPULSE_METHODS, DIRECT_METHODS, Method
from formulations.missions.edelbaum.analytics import Analytics, analyse
from formulations.missions.edelbaum.arc_impulse import estimate
from formulations.missions.edelbaum.direct import direct_way
from formulations.missions.edelbaum.indirect import indirect, seeded
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.results import no_transfer
from formulations.missions.edelbaum.ways import cheapest_way, is_no_transfer, refuse_the_impossible
from ocp.astro.edelbaum import variant_of
from ocp.astro.transfers.transfer import Transfer, TransferSolution
from ocp.errors import InputError


def solve_transfer(
    transfer: Transfer, method: str, seed: TransferSolution | None = None, neighbour: TransferSolution | None = None
) -> TransferSolution:
    """A `seed` is the only start that is tried, and fixes the way round. A `neighbour` is just a warm start."""
    if method not in DIRECT_METHODS:  # arc-impulse too, since a cross-check begins with it
        start_compiling()
    analytics = analyse(legs_of(transfer)[0])
    refuse_the_impossible(transfer, analytics)
    if is_no_transfer(transfer, analytics) and (transfer.duration_days is None or not transfer.spacecraft.has_drag):
        return no_transfer(transfer, analytics, method)
    if seed is not None:
        return _from_seed(transfer, analytics, method, seed)
    if method in ARC_IMPULSE_METHODS:
        return estimate(transfer, analytics, method)
    if method == Method.INDIRECT:
        return indirect(transfer, analytics, neighbour if neighbour and _can_follow(neighbour, transfer) else None)
    return cheapest_way(
        transfer, analytics, lambda turns, best: direct_way(transfer, analytics, turns, method, ceiling=best)
    )


def _can_follow(seed: TransferSolution, transfer: Transfer) -> bool:
    same_aim = (seed.transfer.duration_days is None) == (transfer.duration_days is None)
    return same_aim and variant_of(seed.transfer)[:3] == variant_of(transfer)[:3] and seed.delta_v_km_s > 0


def _from_seed(transfer: Transfer, analytics: Analytics, method: str, seed: TransferSolution) -> TransferSolution:
    if method in ARC_IMPULSE_METHODS:
        raise InputError(f"{method} takes no seed. Leave the seed out, or choose an exact method.")
    if variant_of(seed.transfer)[:3] != variant_of(transfer)[:3] or seed.duration == 0:
        raise InputError("The seed must match the transfer in drag, sail and free node, and must take some time.")
    turns = seed.way_round(transfer) if transfer.raan_turns is None else transfer.raan_turns
    if method != Method.INDIRECT:
        return direct_way(transfer, analytics, turns, method, seed)
    if seed.method in ARC_IMPULSE_METHODS:  # the leg solver starts from just that
        one_way = replace(transfer, raan_turns=turns)
        return replace(indirect(one_way, analyse(legs_of(one_way)[0])), transfer=transfer)
    if (seed.transfer.duration_days is None) != (transfer.duration_days is None):
        raise InputError("The seed and the transfer must both be for least time, or both for a fixed duration.")
    return seeded(transfer, analytics, turns, seed)
