"""The last round of a tour that meets each object: the phase is added to routes that were timed without it."""

import contextlib
import math

import numpy as np
from scipy.optimize import minimize

from formulations.missions.tour.gauss_pricing import price_in_gauss
from formulations.missions.tour.problem import Route, TourProblem
from formulations.missions.tour.timing import TimedRoute
from ocp.statement import Array

_MOST_ROUTES, _MOST_REPAIRS, _MOST_PRICINGS = 5, 4, 8
_NEGLIGIBLE = 5e-3  # of the ΔV: no more than this is worth another route or new durations
_MOST_SHIFT = 0.45  # of a leg, that may be taken from either of its ends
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
                timed = _retimed(problem, timed, (1 + _NEGLIGIBLE) * each.delta_v)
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


def _retimed(problem: TourProblem, first: TimedRoute, good_enough: float) -> TimedRoute:
    """Move the days between the legs, by SciPy's L-BFGS-B. Returns the best tried.

    A short leg's cost swings with its dates, as the objects pass each other. So each day moves in steps that suit the
    shorter of the legs beside it, and the others stay where they are.
    """
    route, tried = first.route, [first]
    before, after = route.durations[:-1], route.durations[1:]
    steps, scale = np.minimum(before, after) / 2, first.pricing.legs.mean()

    def cost(shifts: Array) -> tuple[float, Array]:
        if len(tried) > _MOST_PRICINGS or tried[-1].delta_v < good_enough:
            raise StopIteration
        if shifts.any():
            trial = route._replace(durations=route.durations + np.diff(np.pad(shifts * steps, 1)))
            tried.append(TimedRoute(trial, price_in_gauss(problem, trial)))
        pricing = (tried[-1] if shifts.any() else first).pricing
        return pricing.delta_v / scale, -np.diff(pricing.gradient) * steps / scale

    if len(steps) and scale:
        bounds = _MOST_SHIFT * np.column_stack([-before / steps, after / steps])
        with contextlib.suppress(StopIteration):
            minimize(cost, 0 * steps, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-4})
    return min(tried, key=lambda each: each.rank)
