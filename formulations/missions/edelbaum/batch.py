"""Exact indirect solves of many legs in one compiled call."""

import threading
from collections.abc import Sequence
from functools import cache

import numpy as np

from formulations.indirect.records import Workspace
from formulations.indirect.workspace import start_compiling, workspace_for
from formulations.machine_code.jit import entry_point
from formulations.missions.edelbaum.cases import OWN_PARAMETERS
from formulations.missions.edelbaum.impulses import converged_plan
from formulations.missions.edelbaum.leg import LegRow, gap_of
from formulations.missions.edelbaum.leg_solver import seed_for, solve_leg
from formulations.missions.edelbaum.records import Price, Trials
from formulations.missions.edelbaum.spiral import spare
from ocp.astro.edelbaum import EdelbaumVariant, template
from ocp.statement import Array

STEP_LIMIT = 1000
EFFORT = 100_000
_deriving = threading.Lock()  # CasADi's symbols are not safe to share among threads


@entry_point(hot=[spare, converged_plan])  # and `driver.run`, which is compiled apart
def _solve_legs(workspace: Workspace, trials: Trials, legs: Array, results: Array) -> None:
    for index in range(len(legs)):
        solve_leg(workspace, trials, legs[index], results[index])


@entry_point(hot=[])
def analytic_seed(trials: Trials, leg: LegRow, turns: int) -> float:
    """Leave the first guess in `trials.iterate`, and return its ΔV, which is infinite if there is none."""
    return seed_for(trials, leg, gap_of(leg, turns), spare(leg, leg.duration), leg.duration)


@cache
def _compile() -> None:
    """Compile the leg solver while another core compiles the driver, which `workspace_for` waits for."""
    start_compiling()
    _solve_legs(Workspace.new(), Trials.new(), np.zeros(0, LegRow.dtype), np.zeros(0, Price.dtype))


def solve_legs(
    variant: EdelbaumVariant,
    legs: Array,
    air: Sequence[float],
    tolerance: float = 1e-7,
    trials: Trials | None = None,
    effort: int = EFFORT,
) -> Array:
    """A result record for each leg. The GIL is released, and a leg's result does not depend on its neighbours."""
    with _deriving:
        _compile()
        workspace = workspace_for(template(variant).model)
    workspace["step_limit"] = STEP_LIMIT
    trials = Trials.new() if trials is None else trials
    trials["tolerance"], trials["effort"] = tolerance, effort
    for case in ("origin", "goal"):
        trials[case]["numbers"][OWN_PARAMETERS : OWN_PARAMETERS + len(air)] = air
    results = np.zeros(len(legs), Price.dtype)
    _solve_legs(workspace, trials, np.ascontiguousarray(legs), results)
    return results
