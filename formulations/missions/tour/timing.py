"""Sharing a tour's time among its legs, with exact costs and the costates' gradient."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel

from formulations.indirect.records import SOLVED
from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.tour.search import Route
from ocp.statement import Array

_PENALTY = 30.0  # a missing day counts as this many days of thrust
_SLACK = 1e-3


class Pricing(NamedTuple):
    delta_v: float
    gradient: Array  # by each leg's duration
    is_feasible: bool
    burn_days: Array


def price_route(cloud: Cloud, route: Route, stay_days: float) -> Pricing:
    """A longer leg also delays the later ones, whose nodes drift, and a dearer one leaves them less mass."""
    departures, targets = np.array(route.objects[:-1]), np.array(route.objects[1:])
    starts = np.cumsum(route.durations + stay_days) - route.durations - stay_days
    legs = cloud.legs(departures, targets, starts, route.durations)
    gap_rates = cloud.drifts[targets] - cloud.drifts[departures]
    exhaust_speed, count = cloud.template.exhaust_speed_km_s, len(legs)
    total, gradient, is_feasible = 0.0, np.zeros(count), True
    burns = np.zeros(count)
    for index in range(count):
        leg = legs[index : index + 1]
        leg["mass"] *= math.exp(-total / exhaust_speed)
        result = cloud.price(leg)[0]
        cost, per_day, per_gap, per_kg = (
            float(result[name]) for name in ("delta_v", "per_day", "per_gap_degree", "per_kg")
        )
        if result["outcome"] != SOLVED:  # price it as the least-time leg, and a fine that points back to feasibility
            is_feasible, leg["duration"] = False, np.nan
            result = cloud.price(leg)[0]
            if result["outcome"] != SOLVED:
                return Pricing(1e3, np.zeros(count), False, burns)
            fine = _PENALTY * cloud.template.acceleration_km_s_day
            cost = result["delta_v"] + fine * max(result["duration"] - route.durations[index], 0)
            per_day, per_gap, per_kg = -fine, fine * result["per_gap_degree"], fine * result["per_kg"]
        gradient *= 1 - per_kg * leg["mass"][0] / exhaust_speed
        gradient[:index] += per_gap * gap_rates[index]
        gradient[index] += per_day
        burns[index] = cost * leg["mass"][0] / leg["thrust"][0] * exprel(-cost / exhaust_speed)
        total += cost
    return Pricing(total, gradient, is_feasible, burns)


def with_slack(cloud: Cloud, route: Route, stay_days: float) -> Route:
    """A leg that time does not help is squeezed to its least duration, where its costates are not unique.

    Each such leg gets a little more, from the leg with the most to spare.
    """
    burns = price_route(cloud, route, stay_days).burn_days
    more = _SLACK * route.durations * (burns > (1 - _SLACK) * route.durations)
    more[(route.durations - burns).argmax()] -= more.sum()
    eased = route._replace(durations=route.durations + more)
    return eased if (eased.durations > 0).all() and price_route(cloud, eased, stay_days).is_feasible else route


def share_time(
    cloud: Cloud, route: Route, flight_days: float, stay_days: float, iterations: int
) -> tuple[float, Route]:
    """The cheapest feasible timing found from the route's own; its ΔV is infinite if there is none."""
    best = [(math.inf, route)]
    mean = flight_days / len(route.durations)
    scale = price_route(cloud, route, stay_days).delta_v / len(route.durations) + 1e-9

    def cost(shares: Array) -> tuple[float, Array]:
        durations = shares * mean * min(1.0, len(shares) / shares.sum())
        trial = route._replace(durations=durations)
        pricing = price_route(cloud, trial, stay_days)
        if pricing.is_feasible and pricing.delta_v < best[0][0]:
            best[0] = pricing.delta_v, trial
        return pricing.delta_v / scale, pricing.gradient * mean / scale

    in_time = {
        "type": "ineq",
        "fun": lambda shares: len(shares) - shares.sum(),
        "jac": lambda shares: -np.ones(len(shares)),
    }
    first, limits = route.durations / mean, [(1e-4, None)] * len(route.durations)
    minimize(
        cost,
        first,
        jac=True,
        method="SLSQP",
        bounds=limits,
        constraints=in_time,
        options={"maxiter": iterations, "ftol": 1e-8},
    )
    return best[0]
