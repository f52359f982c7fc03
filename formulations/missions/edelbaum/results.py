"""A solver's answer in a mission analyst's terms."""

import math
from dataclasses import replace

import numpy as np

from formulations.missions.edelbaum.analytic_paths import edelbaum_path
from formulations.missions.edelbaum.analytics import Analytics
from formulations.missions.edelbaum.ways import cheapest_from_days, comes_free, full_thrust_delta_v
from ocp.astro.edelbaum import DEGREE, DIRECTION, node_drift_deg_day, parameters_of, statement_of
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.transfers.transfer import ALTITUDE, GAP, INCLINATION, MASS, Transfer, TransferSolution, target_orbit
from ocp.solution import Solution, as_kind, optimality

_MOST_PUSH = 5e-3  # about 200 m/s in each revolution of a low orbit


def transfer_solution(
    transfer: Transfer, analytics: Analytics, turns: int, solution: Solution, delta_v: float | None = None
) -> TransferSolution:
    if delta_v is None:
        is_fixed = transfer.duration_days is not None
        delta_v = max(solution.objective, 0.0) if is_fixed else full_thrust_delta_v(transfer, solution.duration)
    has_drag = transfer.spacecraft.has_drag
    notes = list(solution.notes)
    if transfer.departure.is_equatorial or target_orbit(transfer).is_equatorial:
        notes.append("An equatorial orbit has no node, so the node is left free.")
    if transfer.duration_days is not None and not has_drag and comes_free(transfer, analytics, turns):
        notes.append("There is time to spare: in Edelbaum's model nothing costs less, and other timings cost the same.")
    radius = transfer.earth.radius_km + transfer.departure.altitude_km
    if (push := transfer.acceleration_km_s_day / SECONDS_PER_DAY * radius**2 / transfer.earth.mu_km3_s2) > _MOST_PUSH:
        notes.append(
            f"The thrust is {push:.1%} of gravity, too much to average over a revolution, so this answer may be far "
            "off. Thrust is in newtons; for a strong engine use impulsive."
        )
    return as_kind(
        TransferSolution,
        solution,
        notes=tuple(notes),
        transfer=transfer,
        delta_v_km_s=delta_v,
        raan_turns=turns,
        sensitivities=_sensitivities(transfer, solution),
        cheapest_delta_v_km_s=None if has_drag else analytics.least_delta_v,
        cheapest_from_days=None if has_drag else cheapest_from_days(transfer, analytics),
    )


def no_transfer(transfer: Transfer, analytics: Analytics, method: str) -> TransferSolution:
    """The answer for a spacecraft that is already on the target orbit."""
    path, arcs = edelbaum_path(transfer, analytics, 0, may_pause=False)
    path.controls[:, DIRECTION] = (1, 0, 0)
    path = replace(path, costates=np.zeros(path.states.shape), multipliers=np.zeros((len(path.time), 1)))
    note = "The two orbits are the same, so there is nothing to do."
    solution = Solution(statement_of(transfer, 0), path, arcs, 0.0, method, "none", notes=(note,))
    return replace(transfer_solution(transfer, analytics, 0, solution), sensitivities={}, notes=(note,))


def _sensitivities(transfer: Transfer, solution: Solution) -> dict[str, float]:
    """Moving the target moves the end state, and changes its node's drift over the whole flight."""
    path, target, p = solution.trajectory, target_orbit(transfer), parameters_of(transfer)
    if path.costates is None:
        return {}
    final = path.costates[-1]
    per_drift = final[GAP] * path.duration if transfer.local_time_h is None else 0.0  # the Sun sets the pace
    drift_per_km = -3.5 * p.target_drift / (p.radius + target.altitude_km)
    sine = math.sin(target.inclination_deg * DEGREE)
    drift_per_degree = node_drift_deg_day(p.mu, p.radius, p.j2, target.altitude_km, -sine * DEGREE)
    changes = {
        "per_km": per_drift * drift_per_km - final[ALTITUDE],
        "per_inclination_deg": per_drift * drift_per_degree - final[INCLINATION],
        "per_raan_deg": final[GAP],
    }
    if transfer.duration_days is not None:
        hamiltonian = optimality(solution.statement, path).hamiltonian
        changes["per_day"] = hamiltonian[-1] if transfer.air.weather else np.median(hamiltonian)
        return {f"delta_v_km_s_{name}": float(value) for name, value in changes.items()}
    final_acceleration = p.thrust / path.states[-1, MASS]
    in_days = {f"days_{name}": float(value) for name, value in changes.items()}
    return {f"delta_v_km_s_{name}": float(value * final_acceleration) for name, value in changes.items()} | in_days
