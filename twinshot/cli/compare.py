"""Solve one transfer by every method and cross-check the answers."""

from ocp.errors import SolveError
from twinshot.cli import terminal, transfer_output
from twinshot.cli.transfer_options import TransferOptions
from twinshot.files.writing import check_writable, write_json


class CommandOptions(TransferOptions):
    example = "twinshot compare --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --out run"


def run(options: CommandOptions) -> int:
    transfer = options.transfer()
    if options.out:
        check_writable(options.out)

    from formulations.methods import EXACT_METHODS
    from twinshot.files.solutions import comparison_of, result_of
    from validation.cross_check import cross_check

    try:
        check = cross_check(transfer)
    except SolveError as error:
        if options.json_:
            methods = {method: result_of(error, method) for method in EXACT_METHODS}
            terminal.print_json({"agree": False, "checks": [], "methods": methods} | result_of(error))
        raise
    if options.out:
        transfer_output.write_solutions(options.out, check.solutions)
        write_json(options.out / "summary.json", comparison_of(check))
    if options.json_:
        terminal.print_json(comparison_of(check))
    else:
        outcomes = {method: (check.solutions | check.failures)[method] for method in check.methods}
        best = check.best
        transfer_output.show_transfer(transfer)
        transfer_output.show_methods(outcomes, best)
        transfer_output.show_details(best)
        transfer_output.show_notes(outcomes)
        transfer_output.show_verdict(check)
    if options.out:
        terminal.say(f"Solutions and plots are in {options.out}")
    return 0 if check.agree else 1
