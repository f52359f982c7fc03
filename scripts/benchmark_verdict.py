"""How far the verdict can be trusted: on random transfers, on problems with a known optimum, and on false answers."""

import argparse
import logging
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from forgeries import DEARER, FAMILIES, Forgery, forgeries
from random_problems import random_problem
from random_transfers import random_everyday_transfers, random_gauss_transfers, random_transfers
from timing import parsed, pool_of

import twinshot as ts

_SPOIL = 1.001
_RIGHT = 1e-4  # of the optimum


class Result(NamedTuple):
    case: str
    outcome: str
    seconds: float
    verdict: str = ""
    spoiled: int = 0
    missed: tuple[str, ...] = ()


def spoiled(solution: Any) -> Iterator[tuple[str, Any]]:
    """With one thing 0.1 % too large."""
    for what in ("objective", "time", "states", "controls"):
        parts = [
            replace(part, objective=_SPOIL * part.objective)
            if what == "objective"
            else replace(part, trajectory=replace(part.trajectory, **{what: _SPOIL * getattr(part.trajectory, what)}))
            for part in solution.parts
        ]
        if what != "controls" or solution.trajectory.controls.any():
            is_whole = solution.parts[0] is solution
            yield (
                what,
                parts[0]
                if is_whole
                else replace(solution, solved_parts=tuple(parts), objective=sum(p.objective for p in parts)),
            )


def judged(case: str, problem: Any, optimum: float | None = None, spoils: bool = True) -> Result:
    started = time.perf_counter()
    try:
        check = ts.cross_check(problem)
    except ts.SolveError as error:
        return Result(case, "no answer", time.perf_counter() - started, error.reason)
    seconds, outcome = time.perf_counter() - started, str(check.outcome)
    if optimum is not None and abs(check.best.objective / optimum - 1) > _RIGHT and outcome != "disagree":
        outcome = "WRONG"
    wrong = dict(spoiled(check.best)) if spoils and outcome == "agree" else {}
    missed = tuple(what for what, each in wrong.items() if not any(c.failed for c in ts.check_solution(each)))
    failed = [f"{each.method} {each.name} {each.error:.1e}" for each in check.checks if each.failed]
    return Result(case, outcome, seconds, f"{check.verdict} {failed}", len(wrong), missed)


def transfer_case(case: tuple[int, tuple[ts.Transfer, float | None]]) -> Result:
    index, (transfer, stretch) = case
    try:
        if stretch is not None:
            transfer = replace(transfer, duration_days=stretch * ts.solve(transfer).duration_days)
    except ts.SolveError as error:
        return Result(f"transfer {index}", "no answer", 0.0, error.reason)
    return judged(f"transfer {index}", transfer, spoils=index % 10 < 2)


def problem_case(seed: int, index: int) -> Result:
    name, problem, optimum = random_problem(seed, index)
    return judged(f"problem {index} ({name})", problem, optimum)


def report(title: str, coming: Iterator[Result], shows: bool) -> None:
    results = []
    for each in coming:
        results.append(each)
        if shows and (each.outcome != "agree" or each.missed or each.seconds > 20):
            print(
                f"  {each.case}: {each.outcome} in {each.seconds:.0f} s, missed {each.missed}. {each.verdict}",
                flush=True,
            )
    if results:
        seconds, counts = [each.seconds for each in results], Counter(each.outcome for each in results)
        slow = sum(each > 30 for each in seconds), sum(each > 60 for each in seconds)
        missed, spoilt = sum(len(each.missed) for each in results), sum(each.spoiled for each in results)
        print(
            f"{title}, of {len(results)}: " + ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
        )
        print(f"  median {statistics.median(seconds):.2f} s, worst {max(seconds):.1f} s; over 30 and 60 s: {slow}")
        print(f"  {spoilt - missed} of {spoilt} spoiled answers caught", flush=True)


def forged(family: str, seed: int, index: int) -> list[Forgery]:
    try:
        return forgeries(family, seed, index)
    except ts.SolveError:
        return []


def report_forgeries(family: str, found: Iterator[list[Forgery]]) -> None:
    dearer = [(index, each) for index, own in enumerate(found) for each in own if each.excess >= DEARER]
    counts = ", ".join(f"{count} {how}" for how, count in Counter(each.how for _, each in dearer).items())
    passed = [(index, each) for index, each in dearer if each.passes_verify or not each.caught_by]
    if dearer:
        print(f"Forgeries, {family}: {len(passed)} of {len(dearer)} pass ({counts})", *passed, sep="\n  ", flush=True)


def quiet() -> None:
    logging.getLogger("twinshot.progress").disabled = True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=500, help="small problems with a known optimum")
    parser.add_argument("--count", type=int, default=1000, help="transfers without drag")
    parser.add_argument("--drag-count", type=int, default=200, help="transfers with drag and a sail")
    parser.add_argument(
        "--gauss-count", type=int, default=300, help="transfers in Gauss's model, half of them everyday"
    )
    parser.add_argument("--forgeries", type=int, default=40, help="problems of each family to forge answers to")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--show-failures", action="store_true")
    options = parsed(parser, problems=1, count=1, drag_count=0, gauss_count=0, forgeries=1, workers=1)
    quiet()
    samples = {
        "Without drag": list(random_transfers(options.count, options.seed)),
        "With drag and a sail": list(random_transfers(options.drag_count, options.seed, True)),
        "Gauss's model, everyday": list(random_everyday_transfers(options.gauss_count // 2, options.seed)),
        "Gauss's model, far": list(random_gauss_transfers(options.gauss_count // 2, options.seed)),
    }
    for transfer, _ in (each for sample in samples.values() for each in sample[:1]):
        ts.solve(transfer, "indirect")  # compile before any clock starts
    with pool_of(options.workers, quiet) as pool:
        problems = pool.map(partial(problem_case, options.seed), range(options.problems))
        report("Known optima", problems, options.show_failures)
        for title, sample in samples.items():
            report(title, pool.map(transfer_case, enumerate(sample)), options.show_failures)
        for family in ["phases"] if options.tiny else FAMILIES:
            report_forgeries(family, pool.map(partial(forged, family, options.seed), range(options.forgeries)))


if __name__ == "__main__":
    main()
