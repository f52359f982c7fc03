"""Options, timing and reporting, shared by the benchmarks."""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from importlib.util import find_spec
from typing import Any, TypeVar

T = TypeVar("T")


def parsed(parser: argparse.ArgumentParser, **tiny: Any) -> argparse.Namespace:
    """The command line's options. With --tiny, those in `tiny` are the defaults."""
    parser.add_argument("--tiny", action="store_true", help="run for seconds, only to show that the script works")
    if parser.parse_args().tiny:
        parser.set_defaults(**tiny)
    return parser.parse_args()


def is_installed(peer: str) -> bool:
    if not (found := find_spec(peer.lower()) is not None):
        print(f'{peer} is left out, since it is not installed. It comes with pip install ".[bench]".')
    return found


def pool_of(workers: int | None, initializer: Callable[[], object]) -> Executor:
    """Processes, by default one for each core. A single worker stays in this process, which has its code loaded."""
    return (ThreadPoolExecutor if workers == 1 else ProcessPoolExecutor)(workers, initializer=initializer)


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least of `repeats` wall times, and the result."""
    best = float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - started)
    return best, result


def _measured(work: Callable[[], Any]) -> tuple[float, Any, float]:
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return *timed(work), (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def afresh(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any, float]:
    """Seconds, the result and megabytes, in a process that has its libraries loaded but has not seen this problem."""
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        return min((pool.apply(_measured, (work,)) for _ in range(repeats)), key=lambda each: each[0])


def show_ratio(work: str, peer: str, ours: float, theirs: float, target: float, detail: str = "") -> None:
    verdict = "met" if theirs / ours >= target else "MISSED"
    times = f"Twinshot {ours * 1e3:.3f} ms, {peer} {theirs * 1e3:.3f} ms"
    print(f"{work}\n  {times}: {theirs / ours:.1f} times, target {target:g} {verdict}")
    if detail:
        print(f"  {detail}")
