"""Solve one transfer by every method and cross-check the answers."""

from twinshot.cli.solution_output import deliver_comparison
from twinshot.cli.transfer_options import StartsOptions, TransferOptions


class CommandOptions(TransferOptions, StartsOptions):
    pass


def run(options: CommandOptions) -> int:
    return deliver_comparison(
        options, options.problem(), "Comparison of methods", options.source_lines(), options.starts
    )
