"""How often the indirect method gives an answer that passes its checks, with no guess, over the LEO envelope."""

import argparse
import logging
import statistics
import time
from collections import Counter
from dataclasses import replace
from functools import partial

from random_transfers import random_gauss_transfers, random_orbit_raisings, random_transfers
from timing import parsed, pool_of

import twinshot as ts


def attempt(case: tuple[ts.Transfer, float | None], limit: float | None = None) -> tuple[str, float, ts.Transfer]:
    """The seed that worked or the way it failed, the seconds taken, and the transfer."""
    transfer, stretch = case
    started = time.perf_counter()
    try:
        if stretch is not None:
            transfer = replace(
                transfer, duration_days=stretch * ts.solve(transfer, "indirect", time_limit_s=limit).duration_days
            )
            started = time.perf_counter()
        solution = ts.solve(transfer, "indirect", time_limit_s=limit)
    except ts.SolveError as error:
        return f"FAILED: {error.status}", time.perf_counter() - started, transfer
    seconds = time.perf_counter() - started
    if any(check.failed for check in ts.check_solution(solution)):
        return "FAILED: checks", seconds, transfer
    is_open = any("other way round" in note for note in solution.notes)
    return solution.seed + " (other way round unsolved)" * is_open, seconds, transfer


def report(title: str, results: list[tuple[str, float, ts.Transfer]], show_failures: bool) -> None:
    seeds = Counter(seed for seed, _, _ in results)
    solved = sum(count for seed, count in seeds.items() if not seed.startswith("FAILED"))
    fallback = sum(count for seed, count in seeds.items() if seed.startswith("direct"))
    seconds = [each for _, each, _ in results]
    print(f"{title}: {solved} of {len(results)} solved ({solved / len(results):.2%})")
    print(f"  {(solved - fallback) / len(results):.2%} without the direct fallback")
    print(f"  median {statistics.median(seconds) * 1e3:.1f} ms, worst {max(seconds):.1f} s")
    for seed, count in seeds.most_common():
        print(f"  {count / len(results):7.2%}  {seed}")
    for seed, _, transfer in results:
        if show_failures and seed.startswith("FAILED"):
            print(f"  {seed}: {transfer}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=("edelbaum", "gauss"), default="edelbaum")
    parser.add_argument("--count", type=int, help="LEO transfers: 2000 without drag, or 500 in Gauss's model")
    parser.add_argument("--drag-count", type=int, default=200, help="transfers with drag and a sail")
    parser.add_argument("--raising-count", type=int, default=100, help="from transfer orbits, in Gauss's model")
    parser.add_argument("--f107", type=float, help="for those with drag and a sail: NRLMSIS at this flux, and Ap 15")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--time-limit", type=float, help="seconds, after which a solve counts as failed")
    parser.add_argument("--show-failures", action="store_true")
    parser.add_argument("--workers", type=int)
    options = parsed(parser, count=1, drag_count=1, raising_count=1, workers=1)
    logging.getLogger("twinshot.progress").disabled = True
    count = {"edelbaum": 2000, "gauss": 500}[options.model] if options.count is None else options.count
    air = ts.Atmosphere() if options.f107 is None else ts.Atmosphere.msis(options.f107, 15)
    samples = {
        "edelbaum": {
            "Without drag": random_transfers(count, options.seed),
            "With drag and a sail": random_transfers(options.drag_count, options.seed, True, air),
        },
        "gauss": {
            "In low orbit": random_gauss_transfers(count, options.seed),
            "From transfer orbits": random_orbit_raisings(options.raising_count, options.seed),
        },
    }
    for title, sample in samples[options.model].items():
        if cases := list(sample):
            attempt(cases[0])  # compile before the clock starts
            with pool_of(options.workers, partial(attempt, cases[0])) as pool:
                report(title, list(pool.map(partial(attempt, limit=options.time_limit), cases)), options.show_failures)


if __name__ == "__main__":
    main()
