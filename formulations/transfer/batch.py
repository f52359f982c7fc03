"""Exact indirect solves of many legs in one compiled call."""

from typing import Any

import numpy as np

from formulations.indirect.workspace import new_record, work_for
from formulations.machine_code.jit import entry_point
from formulations.transfer.fast_route import RESULT, SCRATCH, solve_leg
from ocp.astro.averaged import Variant, template

STEP_LIMIT = 1000
EFFORT = 100_000


@entry_point
def _solve_legs(work: Any, scratch: Any, legs: Any, results: Any) -> None:
    for index in range(len(legs)):
        solve_leg(work, scratch, legs[index], results[index])


def solve_legs(variant: Variant, legs: Any, tolerance: float = 1e-7, scratch: Any = None) -> Any:
    """A result record for each leg. The GIL is released, and a leg's result does not depend on its neighbours."""
    work = work_for(template(variant).model)
    work["step_limit"] = STEP_LIMIT
    scratch = new_record(SCRATCH) if scratch is None else scratch
    scratch["tolerance"], scratch["effort"] = tolerance, EFFORT
    results = np.zeros(len(legs), RESULT)
    _solve_legs(work, scratch, np.ascontiguousarray(legs), results)
    return results
