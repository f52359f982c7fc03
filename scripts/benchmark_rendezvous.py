"""Random rendezvous: how many the indirect method solves and how fast, and how many cross-checks agree."""

import argparse
import statistics
from dataclasses import replace
from functools import partial

from benchmark_verdict import quiet, report, transfer_case
from random_transfers import random_limited_transfers, random_rendezvous
from timing import parsed, pool_of, timed

import twinshot as ts
from ocp.astro.gauss.setting import with_free_phase


def indirect_case(case: tuple[ts.Transfer, float | None]) -> tuple[float, float] | None:
    """The warm seconds with the phase and without it, if there is an answer that passes its checks."""
    transfer, stretch = case
    solve = partial(ts.solve, method="indirect", time_limit_s=60)
    try:
        if stretch:
            transfer = replace(transfer, duration_days=stretch * solve(transfer).duration_days)
        seconds, solution = timed(partial(solve, transfer), repeats=2)
        free_seconds, _ = timed(partial(solve, with_free_phase(transfer)), repeats=2)
    except ts.SolveError:
        return None
    return (seconds, free_seconds) if all(check.passed for check in ts.check_solution(solution)) else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="indirect solves")
    parser.add_argument("--cross-checks", type=int, default=100)
    parser.add_argument("--limited", type=int, default=40, help="cross-checks of bands, ceilings and disposals")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--workers", type=int)
    options = parsed(parser, count=1, cross_checks=1, limited=0, workers=1)
    with pool_of(options.workers, quiet) as pool:
        results = list(pool.map(indirect_case, random_rendezvous(options.count, options.seed)))
        if solved := [each for each in results if each]:
            failed = [index for index, each in enumerate(results) if not each]
            print(f"Indirect: {len(solved)} of {len(results)} solved; failed: {failed}")
            ours, free = map(statistics.median, zip(*solved, strict=True))
            print(
                f"  median {1e3 * ours:.0f} ms, {ours / free:.1f} times that with the phase free; target 5", flush=True
            )
        for title, sample in (
            ("Rendezvous", random_rendezvous(options.cross_checks, options.seed)),
            ("Bands, ceilings and disposals", random_limited_transfers(options.limited, options.seed)),
        ):
            report(title, pool.map(transfer_case, enumerate(sample)), shows=True)


if __name__ == "__main__":
    main()
