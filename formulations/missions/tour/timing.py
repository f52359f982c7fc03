"""The optimal division of a tour's time among its legs, with exact costs and their gradient from the costates."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel

from formulations.indirect.records import SOLVED
from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.tour.problem import Route, TourProblem
from ocp.statement import Array

PENALTY = 30.0  # a missing day counts as this many days of thrust
_SLACK = 1e-3


class RouteCost(NamedTuple):
    delta_v: float  # with the penalties, if it is not feasible
    gradient: Array  # by each leg's duration
    is_feasible: bool
    legs: Array  # each one's ΔV
    missing_days: Array | None = None  # by which each leg is too short, in Gauss's model


class TimedRoute(NamedTuple):
    route: Route
    pricing: RouteCost

    @property
    def delta_v(self) -> float:
        return float(self.pricing.delta_v) if self.pricing.is_feasible else math.inf

    @property
    def rank(self) -> tuple[float, float]:
        return self.delta_v, self.pricing.delta_v


def failed_cost(count: int) -> RouteCost:
    """The cost of a route with a leg that cannot be solved."""
    return RouteCost(1e3, np.zeros(count), False, np.zeros(count))


def price_route(problem: TourProblem, route: Route) -> RouteCost:
    """A route's ΔV in Edelbaum's model, and its gradient by the legs' durations.

    The gradient includes the delay to the later legs, and the change in their mass.
    """
    cloud, departures, targets = problem.cloud, np.array(route.objects[:-1]), np.array(route.objects[1:])
    assert isinstance(cloud, Cloud)
    days = problem.start_days(route.durations)
    legs = cloud.legs(departures, targets, days, route.durations)
    gap_rates = cloud.drifts[targets] - cloud.drifts[departures]
    exhaust_speed, count = cloud.template.exhaust_speed_km_s, len(legs)
    costs, gradient, is_feasible = np.zeros(count), np.zeros(count), True
    for index in range(count):
        leg = legs[index : index + 1]
        leg["mass"] = problem.masses(costs[:index])[-1]
        if leg["mass"][0] <= problem.drop_kg:
            return failed_cost(count)
        result = cloud.price(leg, day=days[index])[0]
        cost, per_day, per_gap, per_kg = (
            float(result[name]) for name in ("delta_v", "per_day", "per_gap_degree", "per_kg")
        )
        if result["outcome"] != SOLVED:  # take the minimum-time leg, with a penalty on the missing time
            is_feasible, leg["duration"] = False, np.nan
            result = cloud.price(leg, day=days[index])[0]
            if result["outcome"] != SOLVED:
                return failed_cost(count)
            penalty = PENALTY * cloud.template.acceleration_km_s_day
            cost = result["delta_v"] + penalty * max(result["duration"] - route.durations[index], 0)
            per_day, per_gap, per_kg = -penalty, penalty * result["per_gap_degree"], penalty * result["per_kg"]
        gradient *= 1 - per_kg * leg["mass"][0] / exhaust_speed
        gradient[:index] += per_gap * gap_rates[index]
        gradient[index] += per_day
        costs[index] = cost
    return RouteCost(costs.sum(), gradient, is_feasible and problem.masses(costs)[-1] > 0, costs)


def with_slack(problem: TourProblem, timed: TimedRoute) -> TimedRoute:
    """Lengthen each leg that is at its minimum duration, where its costates are not unique.

    The time is taken from the leg with the longest coast.
    """
    template, durations, costs = problem.cloud.template, timed.route.durations, timed.pricing.legs
    shares = np.array(problem.masses(costs)[:-1]) / template.spacecraft.mass_kg
    burns = costs * shares / template.acceleration_km_s_day * exprel(-costs / template.exhaust_speed_km_s)
    more = _SLACK * durations * (burns > (1 - _SLACK) * durations)
    more[(durations - burns).argmax()] -= more.sum()
    relaxed = timed.route._replace(durations=durations + more)
    if (relaxed.durations > 0).all() and (pricing := price_route(problem, relaxed)).is_feasible:
        return TimedRoute(relaxed, pricing)
    return timed


def optimise_durations(
    problem: TourProblem, price: Callable[[TourProblem, Route], RouteCost], iterations: int, route: Route
) -> TimedRoute:
    """Optimise the legs' durations from the route's own, by SciPy's SLSQP (Kraft 1988). Returns the best tried."""
    tried = [TimedRoute(route, price(problem, route))]
    mean, count = problem.flight_days / len(route.durations), len(route.durations)
    scale = min(tried[0].pricing.delta_v, tried[0].pricing.legs.sum()) / count + 1e-9

    def cost(shares: Array) -> tuple[float, Array]:
        trial = route._replace(durations=shares * mean * min(1.0, count / shares.sum()))
        if len(tried) > 2 * iterations + 4:  # SLSQP's line search stalls where the cost is not smooth
            raise StopIteration
        if not np.allclose(trial.durations, tried[-1].route.durations, rtol=1e-13, atol=0):
            tried.append(TimedRoute(trial, price(problem, trial)))
        return tried[-1].pricing.delta_v / scale, tried[-1].pricing.gradient * mean / scale

    in_time = {"type": "ineq", "fun": lambda shares: count - shares.sum(), "jac": lambda shares: -np.ones(count)}
    options = {"jac": True, "method": "SLSQP", "bounds": [(1e-4, None)] * count, "constraints": in_time}
    if iterations:
        with contextlib.suppress(StopIteration):
            minimize(cost, route.durations / mean, options={"maxiter": iterations, "ftol": 1e-8}, **options)
    return min(tried, key=lambda each: each.rank)
