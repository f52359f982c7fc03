"""Solve one transfer by every method and cross-check the answers."""

from twinshot.cli.solution_output import deliver_comparison, transfer_lines
from twinshot.cli.transfer_options import TransferOptions

CommandOptions = TransferOptions


def run(options: CommandOptions) -> int:
    transfer = options.transfer()
    return deliver_comparison(
        options, transfer, "Comparison of methods", [*options.source_lines(), *transfer_lines(transfer)]
    )
