"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983) on the order of a tour's visits.

Each order is timed on a grid by dynamic programming. The legs' costs are two-impulse estimates (Shen 2021), tabulated
beforehand. It shares neither its costs nor its search with the beam search, so that each checks the other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from formulations.machine_code.jit import compiled, entry_point
from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.tour.problem import Route, TourProblem
from ocp import budget
from ocp.statement import Array

_MOST_PRICES = 10_000_000  # in one table
_POOLS, _RESTARTS = 6, 48
_MOVES, _MOST_WORK = 25_000, 8e9  # moves in one restart; additions over all restarts
_NEIGHBOURS = 20
_HOT, _COLD = 0.12, 0.01  # temperatures, as shares of a leg's mean cost
_PENALTY = 30.0  # for each km/s beyond what the engine can give in the time


def annealed_routes(problem: TourProblem, count: int) -> list[Route]:
    """Up to `count` routes, the cheapest first. There may be none if the stays leave hardly any time to fly."""
    per_leg = problem.slots_per_leg
    slots = min(math.ceil(per_leg * problem.visits * problem.total_days / problem.flight_days), 400)
    slot_days = problem.total_days / slots
    shortest = int(problem.stay_days / slot_days + 0.2) + 1
    spans = np.arange(shortest, min(shortest + 4 * per_leg, slots - shortest * (problem.visits - 1) + 1))
    if not len(spans):
        return []
    pools = list(_pools(problem, max(math.isqrt(_MOST_PRICES // (slots * len(spans))), problem.visits + 2)))
    random, found = np.random.default_rng(0), {}
    for pool in pools:
        days = slot_days * np.arange(slots)[:, None], slot_days * spans - problem.stay_days
        prices = np.array(
            [_estimates(problem, departure, pool[:, None, None], *days) for departure in pool], np.float32
        )
        nearest = np.argsort(prices.min(axis=(2, 3)), axis=1, kind="stable")[:, : _NEIGHBOURS + 1].copy()
        may_start, is_required = np.isin(pool, problem.starts), np.isin(pool, list(problem.required))
        moves = min(
            _MOVES, 30 * len(pool) * problem.visits, _MOST_WORK // (_RESTARTS * problem.visits * prices[0, 0].size)
        )
        costs = np.zeros((problem.visits + 1, slots + spans[-1] + 1), np.float32)
        for _ in range(_RESTARTS // len(pools)):
            budget.current().check()
            orders = np.tile(_first_order(problem.visits, nearest, may_start, is_required, random), (3, 1))
            draws = random.random((int(moves), 5))
            cost = _anneal(prices, shortest, nearest, may_start, is_required, draws, orders, costs)
            durations = slot_days * _spans(prices, shortest, orders[2], costs) - problem.stay_days
            found[tuple(pool[orders[2]].tolist())] = cost, durations * problem.flight_days / durations.sum()
    return [Route(objects, found[objects][1]) for objects in sorted(found, key=lambda key: found[key][0])[:count]]


def _pools(problem: TourProblem, size: int) -> Iterator[Array]:
    """The sets of objects to search: all, or if they are too many, clusters of nearby planes at mid-tour."""
    cloud, usable = problem.simplified, np.flatnonzero(problem.cloud.is_above_floor)
    if len(usable) <= size:
        yield usable
        return
    fixed = np.array([*problem.required, *problem.starts[: len(problem.starts) == 1]], int)
    by_node = usable[np.argsort(cloud.gaps(usable[0], usable, problem.total_days / 2))]
    for centres in [fixed] if len(fixed) else by_node[:: -(-len(usable) // _POOLS), None]:
        gaps = np.abs(cloud.gaps(centres[:, None], usable, problem.total_days / 2))
        distance = (gaps + 30 * np.abs(cloud.inclinations[usable] - cloud.inclinations[centres, None])).min(axis=0)
        yield np.union1d(usable[np.argsort(distance, kind="stable")[:size]], fixed)


def _estimates(problem: TourProblem, departure: int, targets: Array, day: Array, duration: Array) -> Array:
    """The two-impulse estimate of each leg's ΔV with J2 drift, and a penalty if the thrust cannot deliver it.

    Plane changes cost π/2 times as much under Edelbaum's steering as by burns at the nodes, which Gauss's model can
    make.
    """
    cloud, waste = problem.simplified, np.pi / 2 if isinstance(problem.cloud, Cloud) else 1.05
    earth, acceleration = cloud.template.earth, cloud.template.acceleration_km_s_day
    a = earth.radius_km + (cloud.altitudes[departure] + cloud.altitudes[targets]) / 2
    tilts = np.radians(cloud.inclinations[departure]), np.radians(cloud.inclinations[targets])
    speed, sine, cosine = np.sqrt(earth.mu_km3_s2 / a), np.sin(sum(tilts) / 2), np.cos(sum(tilts) / 2)
    spin = -1.5 * earth.j2 * (earth.radius_km / a) ** 2 * speed / a * 86400
    x = waste * np.radians(cloud.gaps(departure, targets, day + duration)) * sine * speed
    y = speed * (cloud.altitudes[targets] - cloud.altitudes[departure]) / (2 * a)
    z = waste * (tilts[1] - tilts[0]) * speed
    apse, cost = problem.apse_delta_v(departure, targets, day + duration / 2), 0 * x
    for _ in range(2):
        apart = np.maximum(duration - cost / (2 * acceleration), duration / 2)
        m, n = 7 * waste * spin * cosine * apart * sine, spin * apart * sine**2
        w = (2 * x + m * y + n * z) / (4 + m**2 + n**2)
        early, tilt = (y - m * w) / 2, (z - n * w) / 2
        more = np.maximum(apse - np.abs(early) - np.abs(y - early), 0) / 2  # along-track burns move the apse for free
        cost = sum(
            np.sqrt(w**2 + (np.abs(up) + more) ** 2 + out**2) for up, out in ((early, tilt), (y - early, z - tilt))
        )
    cost = cost * (1 + (np.pi / 2 / waste - 1) * np.minimum(cost / (acceleration * duration), 1))
    return cost + _PENALTY * np.maximum(cost - acceleration * duration, 0)


def _first_order(
    visits: int, nearest: Array, may_start: Array, is_required: Array, random: np.random.Generator
) -> Array:
    order = [int(random.choice(np.flatnonzero(may_start)))]
    order += [each for each in random.permutation(np.flatnonzero(is_required)) if each != order[0]]
    while len(order) <= visits:
        others = (each for each in (*nearest[order[-1]], *range(len(nearest))) if each not in order)
        order.append(next(others))
    return np.array(order, np.int64)


@compiled
def _best_timing(prices: Array, shortest: int, order: Array, costs: Array) -> float:
    """The cost of `order` at its best timing. `costs[leg, slot]` gets the least cost of ending that leg then."""
    slots = prices.shape[2]
    for leg in range(len(order)):
        for slot in range(costs.shape[1]):
            costs[leg, slot] = np.inf if leg or slot else 0.0
    for leg in range(len(order) - 1):
        table, after = prices[order[leg], order[leg + 1]], costs[leg + 1]
        for slot in range(slots):
            so_far = costs[leg, slot]
            for span in range(table.shape[1] if so_far < np.inf else 0):
                after[slot + shortest + span] = min(after[slot + shortest + span], so_far + table[slot, span])
    return costs[len(order) - 1, slots]


@compiled
def _propose(order: Array, trial: Array, nearest: Array, is_required: Array, draw: Array) -> bool:
    """Write a random neighbour of `order` into `trial`. Returns False if it visits an object twice.

    The move reverses a stretch, or removes an object and inserts it, or a nearby object, anywhere.
    """
    count = len(order)
    out, into = int(draw[1] * count), int(draw[2] * count)
    if draw[0] < 0.15:
        for place in range(count):
            trial[place] = order[out + into - place if min(out, into) <= place <= max(out, into) else place]
        return True
    into = out if draw[0] < 0.4 else into
    for place in range(count):
        kept = place - (place > into)
        trial[place] = order[min(kept + (kept >= out), count - 1)]
    trial[into] = order[out]
    if draw[0] < 0.8 and not is_required[order[out]]:
        trial[into] = nearest[trial[into - 1 if into else 1], int(draw[3] * nearest.shape[1])]
    for place in range(count):  # noqa: SIM110 (Numba has no generators)
        if place != into and trial[place] == trial[into]:
            return False
    return True


@entry_point
def _anneal(
    prices: Array,
    shortest: int,
    nearest: Array,
    may_start: Array,
    is_required: Array,
    draws: Array,
    orders: Array,
    costs: Array,
) -> float:
    """One run with geometric cooling, which returns the best cost. `orders` holds the current, trial and best."""
    cost = best = _best_timing(prices, shortest, orders[0], costs)
    for move in range(len(draws)):
        if not _propose(orders[0], orders[1], nearest, is_required, draws[move]) or not may_start[orders[1, 0]]:
            continue
        temperature = _HOT * (_COLD / _HOT) ** (move / len(draws)) * best / (orders.shape[1] - 1)
        trial = _best_timing(prices, shortest, orders[1], costs)
        if trial < cost - temperature * math.log(draws[move, 4]):
            for place in range(orders.shape[1]):
                orders[0, place] = orders[1, place]
                orders[2, place] = orders[1 if trial < best else 2, place]
            cost, best = trial, min(best, trial)
    _best_timing(prices, shortest, orders[2], costs)
    return best


def _spans(prices: Array, shortest: int, order: Array, costs: Array) -> Array:
    """The slots that each leg takes, read back from `costs`."""
    spans, end = [], prices.shape[2]
    for leg in reversed(range(len(order) - 1)):
        options = np.arange(min(prices.shape[3], end - shortest + 1))
        firsts = end - shortest - options
        totals = costs[leg, firsts] + prices[order[leg], order[leg + 1], firsts, options]
        spans.append(shortest + int(np.argmin(totals)))
        end -= spans[-1]
    return np.array(spans[::-1])
