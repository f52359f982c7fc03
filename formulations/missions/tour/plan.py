"""The plan of a tour: two searches propose routes, whose legs' durations are then optimised in two rounds.

All of that leaves the phase free. For a rendezvous a third round then matches it.
"""

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.gauss.cloud import GaussCloud
from formulations.missions.tour.annealing import annealed_routes
from formulations.missions.tour.beam_search import BeamSearch
from formulations.missions.tour.gauss_pricing import price_in_gauss
from formulations.missions.tour.problem import Route, TourProblem
from formulations.missions.tour.rendezvous import with_phase
from formulations.missions.tour.timing import TimedRoute, optimise_durations, price_route, with_slack
from ocp.errors import InfeasibleError

PLANNING_STEPS = 4
SEARCHES = ("beam", "annealing")
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class TimingRounds(NamedTuple):
    """The routes of (beam search, annealing) that enter the first round and the second, and each round's iterations."""

    candidates: tuple[int, int]
    finalists: tuple[int, int]
    iterations: tuple[int, int]


_EDELBAUM, _GAUSS = TimingRounds((40, 10), (6, 2), (12, 60)), TimingRounds((8, 12), (1, 3), (0, 14))


class TourPlan(NamedTuple):
    best: TimedRoute
    searches: dict[str, float]  # the ΔV of each search's best tour; infinite if it found none


def plan(problem: TourProblem, report: Callable[[int], None], mapper: Mapper = map) -> TourPlan:
    """The cheapest tour found. `report` is told how many of the PLANNING_STEPS are done."""
    report(0)
    asked = problem
    if isinstance(problem.cloud, GaussCloud) and problem.cloud.template.rendezvous:
        problem = replace(problem, cloud=problem.cloud.with_free_phase())
    is_gauss, search = not isinstance(problem.cloud, Cloud), BeamSearch(problem)
    rounds, price = (_GAUSS, price_in_gauss) if is_gauss else (_EDELBAUM, price_route)
    found = [annealed_routes(problem, rounds.candidates[1])]
    report(1)
    quickest = [] if (routes := search.routes(rounds.candidates[0])) else search.quickest()
    stretched = [
        route._replace(durations=route.durations * problem.flight_days / route.durations.sum()) for route in quickest
    ]
    # In Gauss's model the searches' times are estimates, so a route that seems a little slow is tried too.
    fitting = sum(route.durations.sum() <= problem.flight_days * (1.3 if is_gauss else 1) for route in quickest)
    found.insert(0, routes or stretched[: min(fitting, rounds.candidates[0])])
    report(2)

    def timed(own: TourProblem, lists: list[list[Route]], iterations: int) -> list[list[TimedRoute]]:
        each = iter(
            mapper(partial(optimise_durations, own, price, iterations), [route for part in lists for route in part])
        )
        return [sorted((next(each) for _ in part), key=lambda result: result.rank) for part in lists]

    first = timed(problem if is_gauss else replace(problem, cloud=problem.simplified), found, rounds.iterations[0])
    report(3)
    last = timed(problem, list(map(_finalists, first, rounds.finalists)), rounds.iterations[1])
    if asked is not problem:
        last = list(mapper(partial(with_phase, asked), map(operator.add, last, first)))
    costs = [part[0].delta_v if part else math.inf for part in last]
    if math.isinf(min(costs)):
        raise InfeasibleError(_failure_reason(asked, bool(routes or fitting), quickest))
    best = last[costs.index(min(costs))][0]
    report(4)
    return TourPlan(best if is_gauss else with_slack(problem, best), dict(zip(SEARCHES, costs, strict=True)))


def _finalists(ranked: list[TimedRoute], count: int) -> list[Route]:
    """The best `count` routes, and the cheapest without its penalties, which new durations may make feasible."""
    priced = [place for place, each in enumerate(ranked) if each.pricing.legs.any()]
    cheapest = min(priced, key=lambda place: ranked[place].pricing.legs.sum(), default=0)
    return [each.route for place, each in enumerate(ranked) if place < count or place == cheapest]


def _failure_reason(problem: TourProblem, seemed_to_fit: bool, quickest: list[Route]) -> str:
    tour = f"No tour of {problem.visits} visits"
    if seemed_to_fit:
        phase = ", meeting each object" * problem.cloud.template.rendezvous
        return (
            f"{tour} was found that can be flown in {problem.total_days:g} days with this drag, shadow and mass{phase}"
            ". Allow more time or fewer visits."
        )
    stays = problem.visits * problem.stay_days
    phase = ", with the phase free" * problem.cloud.template.rendezvous
    least = f" The quickest found takes {quickest[0].durations.sum() + stays:.2f} days{phase}." if quickest else ""
    return f"{tour} fits in {problem.total_days:g} days.{least} Allow more time or fewer visits."
