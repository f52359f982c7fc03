"""The last round of a tour that meets each object: the phase is added to routes that were timed without it."""

import math

import numpy as np

from formulations.missions.tour.gauss_pricing import price_in_gauss
from formulations.missions.tour.problem import Route, TourProblem
from formulations.missions.tour.timing import TimedRoute, optimise_durations

_MOST_ROUTES, _MOST_REPAIRS, _ITERATIONS = 5, 4, 8
_NEGLIGIBLE = 5e-3  # of the ΔV: no more than this is worth another route or new durations
_SPARE = 0.3  # of a leg's least time, near which its ΔV rises steeply


def with_phase(problem: TourProblem, free: list[TimedRoute]) -> list[TimedRoute]:
    """The routes with the phase matched, the best first.

    The phase only adds to the cost, so a route is tried only while its `free` cost is under the best so far.
    """
    found: dict[tuple[int, ...], TimedRoute] = {}
    for each in sorted(free, key=lambda each: each.rank):
        best = min((other.delta_v for other in found.values()), default=math.inf)
        if len(found) == _MOST_ROUTES or (1 + _NEGLIGIBLE) * each.delta_v >= best:
            break
        if each.route.objects not in found:
            timed = _with_time_enough(problem, each.route)
            if timed.delta_v > (1 + _NEGLIGIBLE) * each.delta_v:
                timed = optimise_durations(problem, price_in_gauss, _ITERATIONS, timed.route)
            found[each.route.objects] = timed
    return sorted(found.values(), key=lambda each: each.rank)


def _with_time_enough(problem: TourProblem, route: Route) -> TimedRoute:
    """Lengthen the legs that the phase makes too short, at the expense of the others' coasts."""
    tried, is_short = [TimedRoute(route, price_in_gauss(problem, route))], np.zeros(len(route.durations), bool)
    for _ in range(_MOST_REPAIRS):
        (_, durations), pricing = tried[-1]
        if (missing := pricing.missing_days) is None or not missing.any():
            break
        is_short |= missing > 0
        burns = pricing.legs / problem.cloud.template.acceleration_km_s_day
        coasts = np.maximum(durations - burns, 0) * ~is_short
        if (left := coasts.sum() - missing.sum()) <= 0:
            break
        spare = _SPARE * (durations + missing) * (missing > 0)
        more = missing + spare * min(1, left / 2 / spare.sum())
        route = route._replace(durations=durations + more - coasts * more.sum() / coasts.sum())
        tried.append(TimedRoute(route, price_in_gauss(problem, route)))
    return min(tried, key=lambda each: each.rank)
