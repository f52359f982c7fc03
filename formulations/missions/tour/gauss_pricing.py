"""A route's ΔV in Gauss's model, and its gradient by the legs' durations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.missions.edelbaum.ways import TooShortError
from formulations.missions.gauss.solve import priced
from formulations.missions.tour.problem import Route, TourProblem
from formulations.missions.tour.timing import PENALTY, RouteCost, failed_cost
from ocp.astro.gauss.solution import GaussSolution
from ocp.budget import budget
from ocp.errors import SolveError
from ocp.statement import evaluate


def price_in_gauss(problem: TourProblem, route: Route) -> RouteCost:
    """Solve the legs in turn. The gradient includes the delay to later legs, but not the change in their mass."""
    count, cloud = len(route.durations), problem.cloud
    costs, by_start, by_end, missing = np.zeros((4, count))
    penalties, penalty = 0.0, PENALTY * cloud.template.acceleration_km_s_day
    for leg, (day, duration) in enumerate(zip(problem.start_days(route.durations), route.durations, strict=True)):
        if (mass := problem.masses(costs[:leg])[-1]) <= problem.drop_kg:
            return failed_cost(count)
        transfer = cloud.transfer(route.objects[leg], route.objects[leg + 1], float(day), float(duration), mass)
        with budget(is_quiet=True) as spent:
            try:
                solution = priced(transfer)
                costs[leg], by_start[leg], by_end[leg] = solution.delta_v_km_s, *_time_sensitivities(solution)
                continue
            except SolveError as error:
                spent.check(error)
                if not isinstance(error, TooShortError):
                    return failed_cost(count)
        try:  # too short: take the minimum-time leg, with a penalty on the missing time
            solution = priced(replace(transfer, duration_days=None))
        except SolveError:
            return failed_cost(count)
        costs[leg], by_start[leg], by_end[leg] = solution.delta_v_km_s, penalty, -penalty
        missing[leg] = max(solution.duration - duration, 1e-9)
        penalties += penalty * missing[leg]
    later = np.cumsum((by_start + by_end)[::-1])[::-1]
    is_feasible = not penalties and problem.masses(costs)[-1] > 0
    return RouteCost(costs.sum() + penalties, later - by_start, is_feasible, costs, missing)


def _time_sensitivities(solution: GaussSolution) -> tuple[float, float]:
    """The derivatives of the ΔV by the departure time and by the arrival time, from the Hamiltonian.

    At departure the term due to the orbits' natural drift is taken out.
    """
    path, setting = solution.trajectory, solution.setting
    assert path.costates is not None
    drift = evaluate(setting.model.drifting, 1, path.states[0], np.zeros(1), setting.parameters)[0][0]
    return float(path.costates[0] @ drift - solution.hamiltonian[0]), float(solution.hamiltonian[-1])
