"""Exact indirect solves of many legs in one compiled call."""

import threading
from typing import Any

import numpy as np

from formulations.indirect.workspace import new_record, work_for
from formulations.machine_code.jit import entry_point
from formulations.missions.edelbaum.leg import gap_of
from formulations.missions.edelbaum.leg_solver import RESULT, SCRATCH, seed_for, solve_leg
from formulations.missions.edelbaum.spiral import spare
from ocp.astro.averaged import Variant, template

STEP_LIMIT = 1000
EFFORT = 100_000
_deriving = threading.Lock()  # CasADi's symbols are not safe to share among threads


@entry_point
def _solve_legs(work: Any, scratch: Any, legs: Any, results: Any) -> None:
    for index in range(len(legs)):
        solve_leg(work, scratch, legs[index], results[index])


@entry_point
def analytic_seed(scratch: Any, leg: Any, turns: int) -> float:
    """Leave the first guess in `scratch.iterate`, and return its ΔV, which is infinite if there is none."""
    return seed_for(scratch, leg, gap_of(leg, turns), spare(leg, leg.duration), leg.duration)


def solve_legs(variant: Variant, legs: Any, tolerance: float = 1e-7, scratch: Any = None) -> Any:
    """A result record for each leg. The GIL is released, and a leg's result does not depend on its neighbours."""
    with _deriving:
        work = work_for(template(variant).model)
    work["step_limit"] = STEP_LIMIT
    scratch = new_record(SCRATCH) if scratch is None else scratch
    scratch["tolerance"], scratch["effort"] = tolerance, EFFORT
    results = np.zeros(len(legs), RESULT)
    _solve_legs(work, scratch, np.ascontiguousarray(legs), results)
    return results
