"""Timing and reporting, shared by the benchmarks."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least of `repeats` wall times, and the result."""
    best = float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - started)
    return best, result


def show_ratio(work: str, peer: str, ours: float, theirs: float, target: float, detail: str = "") -> None:
    verdict = "met" if theirs / ours >= target else "MISSED"
    times = f"Twinshot {ours * 1e3:.3f} ms, {peer} {theirs * 1e3:.3f} ms"
    print(f"{work}\n  {times}: {theirs / ours:.1f} times, target {target:g} {verdict}")
    if detail:
        print(f"  {detail}")
