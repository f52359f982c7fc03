"""Gauss's model: the warm indirect solve against plain IPOPT and the Q-law."""

import argparse
import logging
import math
import statistics
from functools import partial

from peers.gauss import PlainGauss, qlaw_days
from timing import is_installed, parsed, show_ratio, timed

import twinshot as ts
from validation.suites.cases.many_revolutions import CASE_B
from validation.suites.cases.transfers import gauss_cases


def against_ipopt(intervals: int, cells: int, stride: int) -> None:
    """Reference transfers, but for those with a duty cycle or on the floor, which the peer lacks."""
    ours, theirs, errors, failures = [], [], [], 0
    for transfer, row in gauss_cases()[::stride]:
        if row["kind"] in ("duty-cycle", "floor"):
            continue
        seconds, solution = timed(partial(ts.solve, transfer, "indirect"), repeats=4)
        peer_seconds, cost = timed(PlainGauss(transfer, intervals, cells).solve)
        failures += math.isnan(cost)
        if not math.isnan(cost):
            ours.append(seconds)
            theirs.append(peer_seconds)
            errors.append(abs(cost / solution.objective - 1))
    detail = f"in all {sum(theirs) / sum(ours):.0f} times; IPOPT is off by a median {statistics.median(errors):.1e}"
    detail += f", and failed on {failures} more"
    show_ratio(
        f"Indirect, median of {len(ours)}",
        f"plain IPOPT on {intervals} intervals of {cells} cells",
        statistics.median(ours),
        statistics.median(theirs),
        100,
        detail,
    )


def against_qlaw() -> None:
    seconds, solution = timed(partial(ts.solve, CASE_B, "indirect"), repeats=5)
    peer_seconds, days = timed(partial(qlaw_days, CASE_B), repeats=2)
    show_ratio(
        "Case B", "pyqlaw", seconds, peer_seconds, 200, f"arrives in {solution.duration:.2f} days against {days:.2f}"
    )


def main() -> None:
    tiny = parsed(argparse.ArgumentParser(description=__doc__)).tiny
    logging.getLogger("twinshot.progress").disabled = True
    if is_installed("pyqlaw"):
        against_qlaw()
    against_ipopt(*((6, 12, 1000) if tiny else (30, 36, 2)))


if __name__ == "__main__":
    main()
