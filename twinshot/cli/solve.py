"""Solve one transfer by one method."""

from functools import partial
from pathlib import Path

from twinshot.cli.delivery import deliver
from twinshot.cli.options import option
from twinshot.cli.solution_output import solution_blocks, warnings_of, write_solutions
from twinshot.cli.transfer_options import StartsOptions, TransferOptions
from validation.report import Report


class SolveCommand(TransferOptions, StartsOptions):
    example = "twinshot solve --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --days 30"
    out_files = (".json", ".csv")

    method: str = option(
        "arc-impulse, arc-impulse-mass, direct-shooting, direct-collocation, indirect, or auto: the fastest that "
        "passes the checks. With --model gauss also edelbaum, as an estimate.",
        "NAME",
        "auto",
    )
    seed: Path | None = option("A saved solution to start from. Without --from, its transfer is the default.", "FILE")
    conditions: bool = option("Also print the derived optimality conditions.", "", False, panel="Output")
    out: Path | None = option(
        "Folder for the solution and its plots, or one .json or .csv file.", "PATH", panel="Output"
    )


def run(options: SolveCommand) -> int:
    from twinshot.files.solutions import load_transfer_solution, result_of, save_solution, starts_of

    seed = load_transfer_solution(options.seed) if options.seed else None
    transfer = options.on_top_of(seed.transfer) if seed and options.from_ is None else options.problem()
    options.warn_if_air_is_idle(transfer.spacecraft.has_drag)

    from validation.missions.api import conditions, solve
    from validation.missions.edelbaum.kind import transfer_lines

    solution = solve(transfer, options.method, seed, time_limit_s=options.time_limit, starts=options.starts)
    derived = {"conditions": conditions(transfer)} if options.conditions else {}
    verdict = f"{solution.delta_v_km_s:.5f} km/s in {solution.duration:.4f} days, by {solution.method}."
    results = [*derived.values(), *solution_blocks({solution.method: solution}, solution)]
    report = Report(
        "Transfer",
        verdict,
        None,
        [*options.source_lines(), *transfer_lines(transfer)],
        results,
        (),
        warnings_of(solution),
    )
    if options.out and options.is_out_one_file:
        save_solution(solution, options.out)
    write = None if options.is_out_one_file else partial(write_solutions, {"solution": solution})
    return deliver(options, report, result_of(solution) | starts_of(solution) | derived, write)
