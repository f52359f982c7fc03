"""Twinshot's solvers against their peers, in the same run. Needs the `bench` extra.

Errors are the largest relative ones in ΔV or time, against an indirect solve at a tolerance of 1e-10.
"""

import argparse
import math
import statistics
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from peers.nlp import PlainIpopt, with_yapss
from peers.shooting import HeyokaShooter, arc_impulse_seed, with_scipy
from timing import is_installed, parsed, show_ratio, timed

import twinshot as ts
from formulations.missions.edelbaum.batch import solve_legs
from formulations.missions.edelbaum.leg import legs_of
from ocp.astro.edelbaum import variant_of
from validation.suites.cases.transfers import casalino_cases, catalog_pair_cases, feduzi_cases


def error(values: Sequence[float], exact: Sequence[float]) -> str:
    return f"{np.nanmax(np.abs(np.divide(values, exact) - 1)):.0e}"


def batch(transfers: Sequence[ts.Transfer], figure: str, copies: int) -> tuple[float, list[float]]:
    """Seconds for one warm indirect solve, seed and choice of way round included, and the answers."""
    legs = np.concatenate([legs_of(transfer) for transfer in transfers] * copies)
    seconds, results = timed(partial(solve_legs, variant_of(transfers[0]), legs, transfers[0].air_numbers), repeats=4)
    assert not results["outcome"].any()
    return seconds / len(legs), list(results[figure][: len(transfers)])


def each(solvers: Sequence[Callable[[], float]], repeats: int) -> tuple[float, list[float]]:
    seconds, values = zip(*(timed(solver, repeats) for solver in solvers), strict=True)
    return statistics.mean(seconds), list(values)


def against_shooting(transfers: Sequence[ts.Transfer]) -> None:
    exact = [ts.solve(transfer, "indirect").duration_days for transfer in transfers]
    ours, days = batch(transfers, "duration", copies=50)
    seeds = [arc_impulse_seed(transfer) for transfer in transfers]
    peers: dict[str, tuple[int, Callable[[float], Callable[..., float]]]] = {
        "SciPy": (200, lambda tolerance: partial(with_scipy, tolerance=tolerance))
    }
    if is_installed("heyoka"):
        peers["heyoka"] = (5, HeyokaShooter)
    for name, (target, build) in peers.items():
        for tolerance in np.logspace(-5, -12, 8):  # the peer gets the loosest tolerance that is as accurate as ours
            peer = build(tolerance)
            theirs, values = each([partial(peer, *seed) for seed in seeds], repeats=5)
            if float(error(values, exact)) <= float(error(days, exact)):
                break
        detail = f"errors: Twinshot {error(days, exact)}, {name} {error(values, exact)}"
        show_ratio(f"Indirect, least time ({len(transfers)} cases)", name, ours, theirs, target, detail)


def against_ipopt(work: str, transfers: Sequence[ts.Transfer], intervals: int) -> None:
    exact = [ts.solve(transfer, "indirect") for transfer in transfers]
    runs = [timed(PlainIpopt(s.transfer, s.duration_days, intervals=intervals, turns=s.raan_turns)) for s in exact]
    kept = [index for index, (_, value) in enumerate(runs) if not math.isnan(value)]
    truth = [exact[index].delta_v_km_s for index in kept]
    ours, values = batch([transfers[index] for index in kept], "delta_v", copies=5)
    detail = f"errors: Twinshot {error(values, truth)}, IPOPT {error([runs[index][1] for index in kept], truth)}"
    detail += f"; IPOPT failed on {len(runs) - len(kept)} more, which are left out"
    theirs = statistics.mean(runs[index][0] for index in kept)
    show_ratio(f"{work} ({len(kept)} cases)", f"plain IPOPT on {intervals} intervals", ours, theirs, 100, detail)


def against_yapss(transfers: Sequence[ts.Transfer]) -> None:
    exact = [ts.solve(transfer, "indirect") for transfer in transfers]
    truth = [solution.delta_v_km_s for solution in exact]
    theirs, values = each([partial(with_yapss, s.transfer, s.duration_days) for s in exact], repeats=2)

    def from_scratch(transfer: ts.Transfer, method: str) -> float:
        from formulations.direct.schemes import ends_of, interval_of

        interval_of.cache_clear()
        ends_of.cache_clear()
        return ts.solve(transfer, method).delta_v_km_s

    for method in ("direct-shooting", "direct-collocation"):
        ours, answers = each([partial(from_scratch, transfer, method) for transfer in transfers], repeats=2)
        detail = f"errors: Twinshot {error(answers, truth)}, YAPSS {error(values, truth)}"
        show_ratio(f"One {method} solve, building included", "YAPSS", ours, theirs, 2, detail)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("shooting", "ipopt", "yapss"), help="one kind of peer")
    options = parsed(parser)
    most, intervals = (1, 20) if options.tiny else (None, 200)
    thesis = [transfer for transfer, _ in feduzi_cases()]
    least_time = [transfer for transfer in thesis if transfer.duration_days is None][:most]
    if options.only in (None, "shooting"):
        against_shooting(least_time)
    if options.only in (None, "ipopt"):
        for work, transfers in {
            "with switches": [transfer for transfer in thesis if transfer.duration_days],
            "on the floor": [transfer for transfer, row in catalog_pair_cases() if row["lowest_km"] == 200],
            "with the sail": [transfer for transfer, _ in casalino_cases() if transfer.spacecraft.has_sail],
        }.items():
            against_ipopt(f"Indirect, {work}", transfers[:most], intervals)
    if options.only in (None, "yapss") and is_installed("YAPSS"):
        against_yapss(least_time)


if __name__ == "__main__":
    main()
