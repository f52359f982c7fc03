"""Sharing a tour's time among its legs, with exact costs and the costates' gradient."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel

from formulations.indirect.records import SOLVED
from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.tour.brief import Brief, Route
from ocp.statement import Array

PENALTY = 30.0  # a missing day counts as this many days of thrust
_SLACK = 1e-3


class Pricing(NamedTuple):
    delta_v: float  # with the fines, if it is not feasible
    gradient: Array  # by each leg's duration
    is_feasible: bool
    legs: Array  # each one's ΔV


class Timed(NamedTuple):
    route: Route
    pricing: Pricing

    @property
    def delta_v(self) -> float:
        return float(self.pricing.delta_v) if self.pricing.is_feasible else math.inf

    @property
    def rank(self) -> tuple[float, float]:
        return self.delta_v, self.pricing.delta_v


def unflyable(count: int) -> Pricing:
    return Pricing(1e3, np.zeros(count), False, np.zeros(count))


def price_route(brief: Brief, route: Route) -> Pricing:
    """In Edelbaum's model. A longer leg also delays the later ones, and a dearer one leaves them less mass."""
    cloud, departures, targets = brief.cloud, np.array(route.objects[:-1]), np.array(route.objects[1:])
    assert isinstance(cloud, Cloud)
    days = brief.start_days(route.durations)
    legs = cloud.legs(departures, targets, days, route.durations)
    gap_rates = cloud.drifts[targets] - cloud.drifts[departures]
    exhaust_speed, count = cloud.template.exhaust_speed_km_s, len(legs)
    costs, gradient, is_feasible = np.zeros(count), np.zeros(count), True
    for index in range(count):
        leg = legs[index : index + 1]
        leg["mass"] = brief.masses(costs[:index])[-1]
        if leg["mass"][0] <= brief.drop_kg:
            return unflyable(count)
        result = cloud.price(leg, day=days[index])[0]
        cost, per_day, per_gap, per_kg = (
            float(result[name]) for name in ("delta_v", "per_day", "per_gap_degree", "per_kg")
        )
        if result["outcome"] != SOLVED:  # price it as the least-time leg, and a fine that points back to feasibility
            is_feasible, leg["duration"] = False, np.nan
            result = cloud.price(leg, day=days[index])[0]
            if result["outcome"] != SOLVED:
                return unflyable(count)
            fine = PENALTY * cloud.template.acceleration_km_s_day
            cost = result["delta_v"] + fine * max(result["duration"] - route.durations[index], 0)
            per_day, per_gap, per_kg = -fine, fine * result["per_gap_degree"], fine * result["per_kg"]
        gradient *= 1 - per_kg * leg["mass"][0] / exhaust_speed
        gradient[:index] += per_gap * gap_rates[index]
        gradient[index] += per_day
        costs[index] = cost
    return Pricing(costs.sum(), gradient, is_feasible and brief.masses(costs)[-1] > 0, costs)


def with_slack(brief: Brief, timed: Timed) -> Timed:
    """A leg that time does not help is squeezed to its least duration, where its costates are not unique.

    Each such leg gets a little more, from the leg with the most to spare.
    """
    template, durations, costs = brief.cloud.template, timed.route.durations, timed.pricing.legs
    shares = np.array(brief.masses(costs)[:-1]) / template.spacecraft.mass_kg
    burns = costs * shares / template.acceleration_km_s_day * exprel(-costs / template.exhaust_speed_km_s)
    more = _SLACK * durations * (burns > (1 - _SLACK) * durations)
    more[(durations - burns).argmax()] -= more.sum()
    eased = timed.route._replace(durations=durations + more)
    if (eased.durations > 0).all() and (pricing := price_route(brief, eased)).is_feasible:
        return Timed(eased, pricing)
    return timed


def share_time(brief: Brief, price: Callable[[Brief, Route], Pricing], iterations: int, route: Route) -> Timed:
    """The cheapest timing found from the route's own."""
    tried = [Timed(route, price(brief, route))]
    mean, count = brief.flight_days / len(route.durations), len(route.durations)
    scale = min(tried[0].pricing.delta_v, tried[0].pricing.legs.sum()) / count + 1e-9

    def cost(shares: Array) -> tuple[float, Array]:
        trial = route._replace(durations=shares * mean * min(1.0, count / shares.sum()))
        if len(tried) > 2 * iterations + 4:  # its line searches stall where the price is rough
            raise StopIteration
        if not np.allclose(trial.durations, tried[-1].route.durations, rtol=1e-13, atol=0):
            tried.append(Timed(trial, price(brief, trial)))
        return tried[-1].pricing.delta_v / scale, tried[-1].pricing.gradient * mean / scale

    in_time = {"type": "ineq", "fun": lambda shares: count - shares.sum(), "jac": lambda shares: -np.ones(count)}
    options = {"jac": True, "method": "SLSQP", "bounds": [(1e-4, None)] * count, "constraints": in_time}
    if iterations:
        with contextlib.suppress(StopIteration):
            minimize(cost, route.durations / mean, options={"maxiter": iterations, "ftol": 1e-8}, **options)
    return min(tried, key=lambda each: each.rank)
