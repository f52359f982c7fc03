"""Other tools' problems beside YAPSS and MAPTOR, and how the time and memory grow with the phases and the horizon."""

import argparse
import logging
import math
import multiprocessing
import resource
import statistics
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
from peers.general import Scaled, by_maptor, by_yapss
from timing import timed

import twinshot as ts
from formulations.seeding.guesses import first_guesses
from formulations.seeding.reformulation import Reformulation
from ocp.analysis.scales import scales_of
from validation.suites.cases.far import FarTransfer, far_transfers
from validation.suites.cases.peers import PEERS
from validation.suites.cases.peers.processes import hypersensitive
from validation.suites.cases.users import USERS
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
ACCURACY = 1e-6
MESHES = (2, 8), (5, 8), (10, 8), (20, 8), (50, 6), (120, 6)  # segments, and points on each
TOOLS = {"YAPSS": by_yapss, "MAPTOR": by_maptor}


def _measured(work: Callable[[], Any]) -> tuple[float, Any, float]:
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return *timed(work), (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def afresh(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any, float]:
    """Seconds, the result and megabytes, in a process that has its libraries loaded but has not seen this problem."""
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        return min((pool.apply(_measured, (work,)) for _ in range(repeats)), key=lambda each: each[0])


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


def beside_the_peers(names: list[str]) -> None:
    ratios = []
    for name in names:
        seconds, answer, _ = afresh(partial(ours, name), 2)
        times = {tool: theirs(tool, scaled_of(name, answer), answer.objective) for tool in TOOLS}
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


def growth() -> None:
    for title, build, size in (
        ("phases", hops, 10),
        ("horizon, forced", forced, 50),
        ("horizon, hypersensitive", hypersensitive, 1e4),
    ):
        (a, first, low), (b, second, high) = (afresh(partial(outcome_of, build, each)) for each in (size, 10 * size))
        print(
            f"Ten times the {title}: {a:.1f} to {b:.1f} s, {low:.0f} to {high:.0f} MB more; {first}, {second}",
            flush=True,
        )


def cross_checks(names: list[str]) -> None:
    times = []
    for name in names:
        seconds, outcome, _ = afresh(partial(_cross_checked, name, CASES[name].starts))
        times.append(seconds)
        print(f"{name:24}{seconds:6.1f} s  {outcome}", flush=True)
    print(
        f"{sum(each < 10 for each in times)} of {len(times)} take under 10 s; median {statistics.median(times):.1f} s"
    )


def _cross_checked(name: str, starts: int) -> str:
    try:
        check, peer = ts.cross_check(CASES[name].build(), starts=starts), CASES[name]
    except ts.SolveError as error:
        return f"no answer: {error.reason}"
    return check.outcome + ", NOT to its tolerance" * (abs(check.best.objective / peer.optimum - 1) > peer.tolerance)


def far_transfers_solved(names: list[str] | None) -> None:
    """The propellant over the best known, which for most is what pykep found in 20 s."""
    times, met = [], 0
    for case in (each for each in far_transfers() if not names or each.name in names):
        seconds, (outcome, mass), _ = afresh(partial(_far_outcome, case))
        ratio = (case.mass - mass) / (case.mass - case.final_mass) if case.final_mass else math.nan
        print(f"{case.name:24}{seconds:6.1f} s  {outcome}; final mass {mass:.8g}, ratio {ratio:.4f}", flush=True)
        if case.final_mass:
            times.append(seconds)
            met += ratio < 1 + MARGIN and outcome in ("agree", "confirmed")
    if times:
        print(f"{met} of {len(times)} meet their figure and hold; median {statistics.median(times):.1f} s")


def _far_outcome(case: FarTransfer) -> tuple[str, float]:
    try:
        check = ts.cross_check(case.problem())
    except ts.SolveError:
        return "no answer", math.nan
    return str(check.outcome), check.best.objective


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("peers", "growth", "cross-checks", "users", "far"))
    parser.add_argument("--far", nargs="+", metavar="NAME", help="of the far transfers")
    parser.add_argument("--problems", nargs="+", choices=CASES, metavar="NAME", help="of the peers or the users")
    options = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    warm_up = ts.solve(
        PEERS["final_time_in_dynamics"].build() if options.only == "growth" else forced(2.0)
    )  # loads every library
    parts: dict[str, Callable[[], None]] = {
        "peers": partial(beside_the_peers, options.problems or list(PROBLEMS)),
        "growth": growth,
        "cross-checks": partial(cross_checks, options.problems or sorted(PEERS)),
        "users": partial(cross_checks, options.problems or sorted(USERS)),
        "far": partial(far_transfers_solved, options.far),
    }
    if options.only in (None, "peers"):
        scaled = Scaled(warm_up.statement, warm_up.trajectory, scales_of(warm_up.statement, warm_up.trajectory))
        for tool in TOOLS.values():
            tool(scaled, 2, 4)
    for name, part in parts.items():
        if options.only in (None, name):
            part()


if __name__ == "__main__":
    main()
