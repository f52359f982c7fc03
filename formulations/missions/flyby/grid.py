"""A grid search over the three dates, pruned by the cheapest mission found so far.

For each flyby date, every leg to and from that date is solved once, and only the cheap ones are paired.
"""

from typing import NamedTuple

import numpy as np

from formulations.machine_code.jit import compiled, entry_point
from formulations.missions.flyby.cost import MILD_PENALTY, CostModel, State, burn_at, flyby_cost, leg, state_at
from formulations.missions.impulsive.lambert import dot, size
from ocp.statement import Array

MARGIN = 0.25  # a local minimum this much above the grid's best may still be the best once refined
LEG_COLUMNS = 5  # cost, excess velocity, the date's index


class Grid(NamedTuple):
    """The axes have rows of (day, position, velocity). Every table has a row for each flyby date."""

    departures: Array
    flybys: Array
    arrivals: Array
    leaving: Array  # by departure date: the first leg's cost
    arriving: Array  # by arrival date: the second leg's cost
    totals: Array  # by departure date: the cheapest whole mission
    best_arrival: Array  # by departure date: where that mission ends
    bound: Array  # one number, shared among threads: missions that cost more are pruned


@compiled
def _state(axis: Array, row: int) -> State:
    return (axis[row, 1], axis[row, 2], axis[row, 3]), (axis[row, 4], axis[row, 5], axis[row, 6])


@compiled
def _legs(model: CostModel, axis: Array, day: float, is_first: bool, bound: float, costs: Array, kept: Array) -> int:
    """Fill `costs` by date, and `kept` with the legs under `bound`. Returns how many those are."""
    planet, count = state_at(model.planet, day), 0
    for row in range(len(axis)):
        days = day - axis[row, 0] if is_first else axis[row, 0] - day
        for branch in range(model.branches if 0 < days < model.most_days else 0):
            start, end = (_state(axis, row), planet) if is_first else (planet, _state(axis, row))
            cost, excess = leg(start, end, days, branch, is_first, bound)
            costs[row] = min(costs[row], cost)
            if cost < bound:
                kept[count, 0], kept[count, 4] = cost, row
                kept[count, 1], kept[count, 2], kept[count, 3] = excess
                count += 1
    return count


@entry_point
def search_rows(model: CostModel, grid: Grid, rows: Array, firsts: Array, seconds: Array) -> None:
    """Fill the grid for the flyby dates `rows`. `firsts` and `seconds` are this thread's buffers for the legs."""
    for row in rows:
        day, bound = grid.flybys[row, 0], grid.bound[0]
        distance = size(_state(grid.flybys, row)[0])
        arrivals = _legs(model, grid.arrivals, day, False, bound, grid.arriving[row], seconds)
        departures = _legs(model, grid.departures, day, True, bound, grid.leaving[row], firsts)
        cheapest = np.inf
        for second in range(arrivals):
            cheapest = min(cheapest, seconds[second, 0])
        for first in range(departures):
            column, incoming = int(firsts[first, 4]), (firsts[first, 1], firsts[first, 2], firsts[first, 3])
            room = min(bound, grid.totals[row, column]) - firsts[first, 0]
            latest = grid.departures[column, 0] + model.most_days
            for second in range(arrivals if cheapest < room else 0):
                if seconds[second, 0] >= room or grid.arrivals[int(seconds[second, 4]), 0] > latest:
                    continue
                outgoing = seconds[second, 1], seconds[second, 2], seconds[second, 3]
                squares = dot(incoming, incoming), dot(outgoing, outgoing)
                if seconds[second, 0] + burn_at(squares, model.mu, model.lowest_km) >= room:  # no burn is smaller
                    continue
                rest = seconds[second, 0] + flyby_cost(model, incoming, outgoing, distance, MILD_PENALTY)
                if rest < room:
                    room = rest
                    grid.totals[row, column] = firsts[first, 0] + rest
                    grid.best_arrival[row, column] = seconds[second, 4]
                    bound = min(bound, (1 + MARGIN) * (firsts[first, 0] + rest))
        grid.bound[0] = min(grid.bound[0], bound)
