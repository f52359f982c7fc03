"""Other tools' problems beside YAPSS and MAPTOR, far transfers beside pykep, and how the time and memory grow."""

import argparse
import logging
import math
import statistics
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import casadi as ca
from peers.general import Scaled, by_maptor, by_yapss
from peers.pykep_starts import best_of_pykep
from timing import afresh, is_installed, parsed

import twinshot as ts
from formulations.machine_code.jit import cores
from formulations.seeding.guesses import first_guesses
from formulations.seeding.reformulation import Reformulation
from formulations.workers import Workers
from ocp.analysis.scales import scales_of
from ocp.budget import budget
from validation.suites.cases.far import FarTransfer, far_transfers
from validation.suites.cases.peers import PEERS
from validation.suites.cases.peers.processes import hypersensitive
from validation.suites.cases.users import USERS, heat_rod_40
from validation.suites.far import MARGIN

CASES = PEERS | USERS
PROBLEMS = (
    "brachistochrone_wall",
    "bryson_max_range",
    "catalyst_mixing",
    "energy_budget",
    "goddard_speed_limit",
    "gto_geo_60n",
    "hanging_chain",
    "linear_tangent",
    "lotka_fishing",
    "pykep_easy",
    "robot_arm",
    "shuttle_heating",
    "shuttle_reentry",
    "single_stage_launch",
)
FAR = {case.name: case for case in far_transfers()}
PARTS: dict[str, Any] = {"peers": CASES, "growth": {}, "cross-checks": PEERS, "users": USERS, "far": FAR}
ACCURACY = 1e-6
MESHES = (2, 8), (5, 8), (10, 8), (20, 8), (50, 6), (120, 6)  # segments, and points on each
TOOLS = {"YAPSS": by_yapss, "MAPTOR": by_maptor}


def ours(name: str) -> ts.Solution:
    return ts.solve(CASES[name].build())


def scaled_of(name: str, answer: ts.Solution) -> Scaled:
    reformulation = Reformulation(CASES[name].build())
    guess = next(first_guesses(reformulation.hints)).paths[0]
    return Scaled(reformulation.stated[0], guess, scales_of(answer.statement, answer.trajectory))


def theirs(tool: str, scaled: Scaled, optimum: float) -> tuple[float, bool]:
    """The time on the coarsest mesh that is accurate; or else on the last that converged, which flatters the peer."""
    last = math.inf
    for mesh in MESHES:
        seconds, objective, _ = afresh(work := partial(TOOLS[tool], scaled, *mesh))
        if abs(objective / optimum - 1) <= ACCURACY:
            return min(seconds, afresh(work)[0]), True
        last = seconds if abs(objective / optimum - 1) < 1e-3 else last
        if seconds > 5:
            break
    return last, False


def beside_the_peers(names: list[str], warm_up: ts.Solution) -> None:
    if not (tools := list(filter(is_installed, TOOLS))):
        return
    for tool in tools:
        TOOLS[tool](
            Scaled(warm_up.statement, warm_up.trajectory, scales_of(warm_up.statement, warm_up.trajectory)), 2, 4
        )
    ratios = []
    for name in names:
        seconds, answer, _ = afresh(partial(ours, name), 2)
        times = {tool: theirs(tool, scaled_of(name, answer), answer.objective) for tool in tools}
        accurate = [each for each, is_accurate in times.values() if is_accurate]
        ratios.append(min(accurate or [each for each, _ in times.values()]) / seconds)
        shown = ", ".join(
            f"{tool} {each:.2f} s" + " (not accurate)" * (not is_accurate)
            for tool, (each, is_accurate) in times.items()
        )
        print(f"{name:22} Twinshot {seconds:.2f} s, {shown}: {ratios[-1]:.1f} times", flush=True)
    mean = statistics.geometric_mean(finite := list(filter(math.isfinite, ratios)))
    print(
        f"Against the faster peer, on {len(finite)}: a geometric mean of {mean:.2f} times, at worst {min(finite):.2f}"
    )


def hops(count: int) -> ts.Problem:
    """A pendulum is swung to a mark in each phase, and loses half its speed there."""
    swing = ts.Problem()
    angle, rate, torque = swing.state("angle", 0), swing.state("rate", 0), swing.control("torque")
    swing.dynamics(angle=rate, rate=torque - ca.sin(angle))
    swing.minimize(running=torque**2 + 1)
    for index in range(count):
        phase = swing.phase(f"hop {index}", (0.5, 5))
        phase.at_end(angle == (-1) ** index)
        phase.jump(rate=rate / 2)
    return swing


def forced(duration: float) -> ts.Problem:
    """A state must follow a wave, so the work is all along the horizon."""
    system = ts.Problem(duration=duration)
    level, drive = system.state("level", 0), system.control("drive")
    system.dynamics(level=drive - level**3)
    system.minimize(running=drive**2 + (level - ca.sin(system.t)) ** 2)
    return system


def outcome_of(build: Callable[..., ts.Problem], size: float) -> str:
    return ts.cross_check(build(size)).outcome


GROWING = (
    ("phases", hops, 10),
    ("states", heat_rod_40, 4),
    ("horizon, forced", forced, 50),
    ("horizon, hypersensitive", hypersensitive, 1e4),
)


def growth(problems: Iterable[tuple[str, Any, float]]) -> None:
    for title, build, size in problems:
        (a, first, low), (b, second, high) = (afresh(partial(outcome_of, build, each)) for each in (size, 10 * size))
        print(
            f"Ten times the {title}: {a:.1f} to {b:.1f} s, {low:.0f} to {high:.0f} MB more; {first}, {second}",
            flush=True,
        )


def _cross_checked(problem: ts.Problem, starts: int = 1) -> tuple[float, str, float]:
    """The seconds without compiling or loading code, the outcome and the objective."""
    with budget(is_quiet=True) as spent:
        try:
            check = ts.cross_check(problem, starts=starts)
        except ts.SolveError:
            return spent.seconds, "no answer", math.nan
        return spent.seconds, str(check.outcome), check.best.objective


def cross_checks(names: list[str], workers: Workers) -> None:
    times, agreed, reached = [], 0, 0
    solved = workers.each(lambda name: _cross_checked(CASES[name].build(), CASES[name].starts), names)
    for name, (seconds, outcome, objective) in solved:
        is_reached = abs(objective / CASES[name].optimum - 1) <= CASES[name].tolerance
        times.append(seconds)
        agreed, reached = agreed + (is_reached and outcome == "agree"), reached + is_reached
        print(f"{name:24}{seconds:6.1f} s  {outcome}" + ", NOT to its tolerance" * (not is_reached), flush=True)
    print(f"{reached} of {len(times)} reach their optimum, and {agreed} of those agree")
    print(f"{sum(each < 10 for each in times)} take under 10 s; median {statistics.median(times):.1f} s")


def far_transfers_solved(names: list[str], workers: Workers, pykep_seconds: float) -> None:
    """A ratio is of Twinshot's propellant to the best known figure, or to pykep's in this run."""

    def both(case: FarTransfer) -> tuple[tuple[float, str, float], tuple[float, float]]:
        # pykep gets a process of its own, since one that has used it can abort on exit.
        theirs = afresh(partial(best_of_pykep, case, pykep_seconds))[1] if has_pykep else (math.nan, 0)
        return _cross_checked(case.problem()), theirs

    has_pykep = pykep_seconds > 0 and is_installed("pykep")
    times, met, unknown, against_pykep = [], 0, [], []
    for case, ((seconds, outcome, mass), (theirs, first_s)) in workers.each(both, [FAR[name] for name in names]):
        spent, holds = case.mass - mass, outcome in ("agree", "confirmed")
        line = f"{case.name:18}{seconds:6.1f} s  {outcome}; final mass {mass:.8g}"
        if case.final_mass:
            ratio = spent / (case.mass - case.final_mass)
            times.append(seconds)
            met += holds and ratio < 1 + MARGIN
            line += f", ratio {ratio:.4f}"
        else:
            unknown.append(holds)
            line += ", with no figure to meet"
        if math.isfinite(theirs):
            against_pykep.append(spent / (case.mass - theirs))
            line += f"; pykep {theirs:.8g}, ratio {against_pykep[-1]:.4f}, its first path after {first_s:.1f} s"
        print(line + "; pykep found no path" * (has_pykep and math.isnan(theirs)), flush=True)
    if times:
        print(f"{met} of {len(times)} meet their figure and hold; median {statistics.median(times):.1f} s")
    if unknown:
        print(f"{sum(unknown)} of {len(unknown)} with no figure are solved and hold")
    if has_pykep:
        beaten = sum(each < 1 + MARGIN for each in against_pykep)
        print(f"In {pykep_seconds:g} s each, pykep finds {len(against_pykep)} paths; Twinshot meets or beats {beaten}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="PART", help=f"one of {', '.join(PARTS)}, then any of its cases")
    parser.add_argument("--far", nargs="+", choices=FAR, metavar="NAME", help="of the far transfers")
    parser.add_argument("--problems", nargs="+", choices=CASES, metavar="NAME", help="of the peers or the users")
    parser.add_argument("--workers", type=int, default=cores(), help="that share the cross-checks")
    parser.add_argument("--pykep-seconds", type=float, default=20, help="of random starts on each transfer; 0 for none")
    options = parsed(parser, problems=["linear_tangent"], far=["tops-twobody-P4"], workers=1, pykep_seconds=0.1)
    only, *names = options.only or [None]
    if only not in (None, *PARTS):
        parser.error(f"--only takes one of {', '.join(PARTS)}; got {only}")
    if unknown := [name for name in names if name not in PARTS[only]]:
        parser.error(f"{only} has no case {unknown[0]}; its cases are: {', '.join(PARTS[only]) or 'none'}")
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    warm_up = ts.solve(forced(2.0))  # loads every library
    with Workers(options.workers) as workers:
        for part in [only] if only else PARTS:
            chosen = names or (options.far if part == "far" else options.problems) or list(PARTS[part])
            if part == "peers":
                beside_the_peers(names or options.problems or list(PROBLEMS), warm_up)
            elif part == "growth":
                growth([("horizon, forced", forced, 0.2)] if options.tiny else GROWING)
            elif part == "far":
                far_transfers_solved(chosen, workers, options.pykep_seconds)
            else:
                cross_checks(chosen, workers)


if __name__ == "__main__":
    main()
