"""Solve one transfer by every method and cross-check the answers."""

from twinshot.cli.solution_output import deliver_comparison, transfer_lines
from twinshot.cli.transfer_options import TransferOptions


class CommandOptions(TransferOptions):
    example = "twinshot compare --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --out run"


def run(options: CommandOptions) -> int:
    transfer = options.transfer()
    return deliver_comparison(
        options, transfer, "Comparison of methods", [*options.source_lines(), *transfer_lines(transfer)]
    )
