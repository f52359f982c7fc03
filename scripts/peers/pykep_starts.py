"""A far transfer by pykep: constant thrust on each of 30 segments, shot from both ends, from random starts."""

import math
import sys
import time
from types import ModuleType
from typing import Any

import numpy as np

from validation.suites.cases.far import FarTransfer

_SEGMENTS, _MOST_ITERATIONS = 30, 500
_MISMATCH = 1e-6  # that a path may have where its halves meet


def _pykep() -> Any:
    # Its collection of test problems reads files that the 3.0.1 wheel lacks. The solvers do not need it.
    sys.modules.setdefault("pykep.trajopt.gym", ModuleType("gym"))
    import pykep

    return pykep


def _transcribed(case: FarTransfer) -> Any:
    """In units in which the first mass is one, and so are the first radius and μ about a single body."""
    pykep = _pykep()
    kind = {"cartesian": "kep", "equinoctial": "eq", "three-body": "cr3bp"}[case.dynamics]
    length = {"kep": math.hypot(*case.start[:3]), "eq": case.start[0], "cr3bp": 1.0}[kind]
    speed = 1.0 if kind == "cr3bp" else math.sqrt(case.mu / length)
    units = np.array([length, 1, 1, 1, 1, 1] if kind == "eq" else [length] * 3 + [speed] * 3)
    integrators = getattr(pykep.ta, f"get_zoh_{kind}")(1e-16), getattr(pykep.ta, f"get_zoh_{kind}_var")(1e-8)
    for each in integrators:
        each.pars[4:] = [speed / case.exhaust_speed, case.mu][: len(each.pars) - 4]
    return pykep.trajopt.zoh_point2point(
        states=list(case.start / units),
        statef=list(case.end / units),
        max_thrust=case.thrust / case.mass * length / speed**2,
        tof_bounds=[case.least_time * speed / length, case.most_time * speed / length],
        mf_bounds=[0.5, 1.0],
        nseg=_SEGMENTS,
        cut=0.5,
        tas=integrators,
        inequalities_for_tc=True,
        max_steps=1000,
    )


def best_of_pykep(case: FarTransfer, seconds: float) -> tuple[float, float]:
    """The greatest final mass found in that time, and the seconds to the first path; NaN if there is none.

    Compiling is not timed.
    """
    transcribed = _transcribed(case)
    import pygmo

    problem, solver = pygmo.problem(transcribed), pygmo.ipopt()
    problem.c_tol = _MISMATCH
    solver.set_integer_option("max_iter", _MOST_ITERATIONS)
    solver.set_string_option("sb", "yes")
    masses, first_s, seed, started = [], math.nan, 0, time.perf_counter()
    while (left := seconds - (time.perf_counter() - started)) > 0:
        solver.set_numeric_option("max_cpu_time", left)
        found = pygmo.algorithm(solver).evolve(pygmo.population(problem, 1, seed=(seed := seed + 1)))
        if problem.feasibility_f(found.champion_f):
            masses.append(-case.mass * found.champion_f[0])
            first_s = time.perf_counter() - started if len(masses) == 1 else first_s
    return max(masses, default=math.nan), first_s
