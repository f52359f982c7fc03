"""Exact indirect solves of many legs in one compiled call."""

import threading
from collections.abc import Sequence

import numpy as np

from formulations.indirect.records import Workspace
from formulations.indirect.workspace import workspace_for
from formulations.machine_code.jit import entry_point
from formulations.missions.edelbaum.cases import OWN_PARAMETERS
from formulations.missions.edelbaum.leg import LegRow, gap_of
from formulations.missions.edelbaum.leg_solver import seed_for, solve_leg
from formulations.missions.edelbaum.records import Price, Trials
from formulations.missions.edelbaum.spiral import spare
from ocp.astro.edelbaum import EdelbaumVariant, template
from ocp.statement import Array

STEP_LIMIT = 1000
EFFORT = 100_000
_deriving = threading.Lock()  # CasADi's symbols are not safe to share among threads


@entry_point
def _solve_legs(workspace: Workspace, trials: Trials, legs: Array, results: Array) -> None:
    for index in range(len(legs)):
        solve_leg(workspace, trials, legs[index], results[index])


@entry_point
def analytic_seed(trials: Trials, leg: LegRow, turns: int) -> float:
    """Leave the first guess in `trials.iterate`, and return its ΔV, which is infinite if there is none."""
    return seed_for(trials, leg, gap_of(leg, turns), spare(leg, leg.duration), leg.duration)


def solve_legs(
    variant: EdelbaumVariant, legs: Array, air: Sequence[float], tolerance: float = 1e-7, trials: Trials | None = None
) -> Array:
    """A result record for each leg. The GIL is released, and a leg's result does not depend on its neighbours."""
    with _deriving:
        workspace = workspace_for(template(variant).model)
    workspace["step_limit"] = STEP_LIMIT
    trials = Trials.new() if trials is None else trials
    trials["tolerance"], trials["effort"] = tolerance, EFFORT
    for case in ("origin", "goal"):
        trials[case]["numbers"][OWN_PARAMETERS : OWN_PARAMETERS + len(air)] = air
    results = np.zeros(len(legs), Price.dtype)
    _solve_legs(workspace, trials, np.ascontiguousarray(legs), results)
    return results
