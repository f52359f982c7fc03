"""Solve one transfer by every method and cross-check the answers."""

from twinshot.cli.solution_output import deliver_comparison
from twinshot.cli.transfer_options import StartsOptions, TransferOptions


class CompareCommand(TransferOptions, StartsOptions):
    pass


def run(options: CompareCommand) -> int:
    transfer = options.problem()
    options.warn_if_air_is_idle(transfer.spacecraft.has_drag)
    return deliver_comparison(options, transfer, "Comparison of methods", options.source_lines(), options.starts)
