"""A route's price in Gauss's model, and how it changes with each leg's duration."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.missions.edelbaum.ways import TooShortError
from formulations.missions.gauss.solve import priced
from formulations.missions.tour.brief import Brief, Route
from formulations.missions.tour.timing import PENALTY, Pricing, unflyable
from ocp.astro.gauss.solution import GaussSolution
from ocp.budget import budget
from ocp.errors import SolveError
from ocp.statement import evaluate


def price_in_gauss(brief: Brief, route: Route) -> Pricing:
    """A longer leg also delays the later ones. What it does to their mass is left out of the gradient."""
    count, cloud = len(route.durations), brief.cloud
    costs, by_start, by_end = np.zeros((3, count))
    fines, fine = 0.0, PENALTY * cloud.template.acceleration_km_s_day
    for leg, (day, duration) in enumerate(zip(brief.start_days(route.durations), route.durations, strict=True)):
        if (mass := brief.masses(costs[:leg])[-1]) <= brief.drop_kg:
            return unflyable(count)
        transfer = cloud.transfer(route.objects[leg], route.objects[leg + 1], float(day), float(duration), mass)
        with budget(is_quiet=True) as spent:
            try:
                solution = priced(transfer)
                costs[leg], by_start[leg], by_end[leg] = solution.delta_v_km_s, *_by_moments(solution)
                continue
            except SolveError as error:
                spent.check(error)
                if not isinstance(error, TooShortError):
                    return unflyable(count)
        try:  # the least-time leg, and a fine that points back to feasibility
            solution = priced(replace(transfer, duration_days=None))
        except SolveError:
            return unflyable(count)
        costs[leg], by_start[leg], by_end[leg] = solution.delta_v_km_s, fine, -fine
        fines += fine * max(solution.duration - duration, 1e-9)
    later = np.cumsum((by_start + by_end)[::-1])[::-1]
    return Pricing(costs.sum() + fines, later - by_start, not fines and brief.masses(costs)[-1] > 0, costs)


def _by_moments(solution: GaussSolution) -> tuple[float, float]:
    """The cost of leaving a day later, and of arriving a day later: the share of H that is not the orbits' drift."""
    path, setting = solution.trajectory, solution.setting
    assert path.costates is not None
    drift = evaluate(setting.model.drifting, 1, path.states[0], np.zeros(1), setting.parameters)[0][0]
    return float(path.costates[0] @ drift - solution.hamiltonian[0]), float(solution.hamiltonian[-1])
