"""Solve one transfer by every method and cross-check the answers."""

import contextlib

from twinshot.cli.solution_output import deliver_comparison
from twinshot.cli.transfer_options import StartsOptions, TransferOptions


class CompareCommand(TransferOptions, StartsOptions):
    pass


def run(options: CompareCommand) -> int:
    from formulations.workers import forking
    from ocp.astro.transfers.transfer import GAUSS

    transfer = options.problem()
    options.warn_if_air_is_idle(transfer.spacecraft.has_drag)
    with forking() if transfer.model == GAUSS else contextlib.nullcontext():  # other solves are too quick to gain
        return deliver_comparison(options, transfer, "Comparison of methods", options.source_lines(), options.starts)
