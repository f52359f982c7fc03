"""From the search's candidates to one tour, with its legs timed."""

import math
from collections.abc import Callable
from dataclasses import replace

from formulations.missions.tour.search import Route, Search
from formulations.missions.tour.timing import share_time, with_slack
from ocp.errors import InfeasibleError

_CANDIDATES = 40
_FINALISTS = 6
PLANNING_STEPS = 2 * _CANDIDATES


def plan(search: Search, report: Callable[[int], None]) -> Route:
    """The cheapest tour found. `report` is told how many of the PLANNING_STEPS are done."""
    report(0)
    times = search.flight_days, search.stay_days
    # Drag changes the costs little and the time to find them a lot, so it joins for the finalists.
    rough = replace(search, cloud=search.cloud.without_drag())
    timed = []
    for route in _candidates(rough):
        timed.append(share_time(rough.cloud, route, *times, iterations=12))
        report(_CANDIDATES + len(timed))
    finalists = sorted(timed, key=lambda item: item[0])[:_FINALISTS]
    cost, route = min((share_time(search.cloud, route, *times, 60) for _, route in finalists), key=lambda item: item[0])
    if math.isinf(cost):
        days = search.flight_days + search.visits * search.stay_days
        raise InfeasibleError(
            f"No tour of {search.visits} visits was found that can be flown in {days:g} days with this drag."
        )
    return with_slack(search.cloud, route, search.stay_days)


def _candidates(search: Search) -> list[Route]:
    if routes := search.routes(_CANDIDATES):
        return routes
    quickest = search.quickest()
    if routes := [route for route in quickest if route.durations.sum() <= search.flight_days]:
        return [
            route._replace(durations=route.durations * search.flight_days / route.durations.sum()) for route in routes
        ]
    stays = search.visits * search.stay_days
    least = f" The quickest found takes {quickest[0].durations.sum() + stays:.2f} days." if quickest else ""
    raise InfeasibleError(
        f"No tour of {search.visits} visits fits in {search.flight_days + stays:g} days.{least} Allow more "
        "time or fewer visits."
    )
