"""Solve one transfer by one method."""

from pathlib import Path

from twinshot.cli import terminal, transfer_output
from twinshot.cli.options import option
from twinshot.cli.transfer_options import TransferOptions
from twinshot.files.writing import check_writable


class CommandOptions(TransferOptions):
    example = "twinshot solve --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --days 30"

    method: str = option(
        "arc-impulse, arc-impulse-mass, direct-shooting, direct-collocation, indirect, or auto: the fastest that "
        "passes the checks.",
        "NAME",
        "auto",
    )
    seed: Path | None = option("A saved solution to start from. Without --from, its transfer is the default.", "FILE")
    conditions: bool = option("Also print the derived optimality conditions.", "", False, panel="Output")
    out: Path | None = option(
        "Folder for the solution and its plots, or one .json or .csv file.", "PATH", panel="Output"
    )


def run(options: CommandOptions) -> int:
    from twinshot.files.solutions import load_solution, result_of, save_solution

    seed = load_solution(options.seed) if options.seed else None
    transfer = (options.on_top_of(seed.transfer) if seed and options.from_ is None else options).transfer()
    is_one_file = options.out is not None and options.out.suffix.lower() in (".json", ".csv")
    if options.out:
        check_writable(options.out.parent if is_one_file else options.out)

    from twinshot.derivation import conditions
    from validation.cross_check import solve

    solution = solve(transfer, options.method, seed)
    if options.out and is_one_file:
        save_solution(solution, options.out)
    elif options.out:
        transfer_output.write_solutions(options.out, {"solution": solution})
    derived = {"conditions": conditions(transfer)} if options.conditions else {}
    if options.json_:
        terminal.print_json(result_of(solution) | derived)
        return 0
    if derived:
        terminal.show(derived["conditions"] + "\n")
    transfer_output.show_transfer(transfer)
    transfer_output.show_methods({solution.method: solution}, solution)
    transfer_output.show_details(solution)
    transfer_output.show_notes({solution.method: solution})
    if options.out:
        terminal.say(f"The solution is in {options.out}")
    return 0
