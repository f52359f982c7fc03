"""Arc-impulse as a method of its own."""

import math
from dataclasses import replace

from formulations.methods import Method
from formulations.missions.edelbaum.analytic_paths import arc_impulse_path
from formulations.missions.edelbaum.analytics import Analytics, plans_for
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.results import transfer_solution
from formulations.missions.edelbaum.ways import TooShortError
from ocp.astro.edelbaum import statement_of
from ocp.astro.transfers.transfer import ALTITUDE, Transfer, TransferSolution
from ocp.errors import SolveError
from ocp.solution import Solution


def estimate(transfer: Transfer, analytics: Analytics, method: str) -> TransferSolution:
    with_mass = method == Method.ARC_IMPULSE_MASS
    plan = plans_for(legs_of(transfer), with_mass)[0]
    if math.isinf(plan["delta_v"]):
        quickest = plans_for(legs_of(replace(transfer, duration_days=None)), with_mass)[0]["arrival"]
        if (transfer.duration_days or math.inf) < quickest < math.inf:
            raise TooShortError(transfer, float(quickest), f" that {method} estimates")
        raise SolveError(f"The iteration of {method} found no consistent thrust arcs. Use an exact method.")
    turns, delta_v = int(plan["turns"]), float(plan["delta_v"])
    path, arcs = arc_impulse_path(transfer, analytics, plan)
    notes = []
    if transfer.spacecraft.has_drag:
        notes.append("Arc-impulse ignores drag.")
    if transfer.min_altitude_km is not None and path.states[:, ALTITUDE].min() < transfer.min_altitude_km - 1e-6:
        notes.append("Arc-impulse ignores the floor, and its path goes under it.")
    objective = path.duration if transfer.duration_days is None else delta_v
    solution = Solution(statement_of(transfer, turns), path, arcs, objective, method, "none", notes=tuple(notes))
    return transfer_solution(transfer, analytics, turns, solution, delta_v)
