"""Solve one transfer by every method and cross-check the answers."""

import contextlib
import sys

from twinshot.cli.solution_output import deliver_comparison
from twinshot.cli.transfer_options import StartsOptions, TransferOptions


class CompareCommand(TransferOptions, StartsOptions):
    pass


def run(options: CompareCommand) -> int:
    from formulations.workers import spare_worker
    from ocp.astro.transfers.transfer import GAUSS

    transfer = options.problem()
    options.warn_if_air_is_idle(transfer.spacecraft.has_drag)
    # A worker takes as long to load the solvers as they take to run, so it pays only while this process loads them too.
    pays = transfer.model == GAUSS and "numba" not in sys.modules
    with spare_worker(_load) if pays else contextlib.nullcontext():
        return deliver_comparison(options, transfer, "Comparison of methods", options.source_lines(), options.starts)


def _load() -> None:
    from validation.missions.gauss.kind import GaussSolver

    GaussSolver().load()
