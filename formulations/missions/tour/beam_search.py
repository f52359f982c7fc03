"""Beam search for the objects of a tour, their order and their rough times, on a grid of time slots."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from formulations.missions.edelbaum.cloud import statuses
from formulations.missions.tour.problem import Route, TourProblem
from ocp.statement import Array

_NEIGHBOURS = 24  # of each object, that the estimate prices
_EXACT_LEGS = 40_000  # about what can be priced exactly in ten seconds

Partial = tuple[float, tuple[int, ...], tuple[Any, ...]]  # a tour so far: its cost, its objects and their times


class BeamSearch:
    """Extends partial tours one leg at a time, and keeps only the cheapest. Legs are priced on demand."""

    def __init__(self, problem: TourProblem) -> None:
        self.problem, self.cloud, self.starts, self.visits = problem, problem.simplified, problem.starts, problem.visits
        self.flight_days, self.stay_days = problem.flight_days, problem.stay_days
        self.is_usable, self.required = problem.cloud.is_above_floor, np.array(sorted(problem.required), int)
        self.is_required = np.isin(np.arange(len(self.is_usable)), self.required).astype(int)
        self._prices: dict[tuple[str, int, float], tuple[Array, Array]] = {}
        self.slots = self.visits * problem.slots_per_leg
        self.longest = min(self.slots - self.visits + 1, 4 * self.slots // self.visits)  # the most slots for one leg

    def routes(self, count: int) -> list[Route]:
        """Up to `count` tours, the cheapest first.

        In a large cloud a first search with the arc-impulse estimate selects the pairs of objects. Exact costs always
        rank the tours.
        """
        usable = np.flatnonzero(self.is_usable)
        per_pair = self.slots * self.longest / 2
        if len(usable) ** 2 * per_pair <= _EXACT_LEGS:
            return self._beam("indirect", lambda departure, day: usable[usable != departure], width=2000)[:count]
        followers: dict[int, set[int]] = {}
        for route in self._beam("arc-impulse-mass", self._nearest, width=150):
            for departure, target in zip(route.objects, route.objects[1:], strict=False):
                followers.setdefault(departure, set()).add(target)
            if sum(map(len, followers.values())) * per_pair > 2 * _EXACT_LEGS:
                break
        proposed = {departure: np.array(sorted(targets)) for departure, targets in followers.items()}
        return self._beam("indirect", lambda departure, day: proposed.get(departure, usable[:0]), width=300)[:count]

    def _nearest(self, departure: int, day: float) -> Array:
        """The objects that look cheapest to reach, by altitude, inclination and the node gap after drift."""
        cloud, everyone = self.cloud, np.arange(len(self.cloud.nodes))
        days = self.longest / self.slots * self.flight_days
        gaps = np.abs(cloud.gaps(departure, everyone[:, None], day + np.linspace(0.1, 1, 10) * days)).min(axis=1)
        tilt = np.radians(cloud.inclinations[departure])
        drift = np.radians(7) * days  # J2 turns a low orbit's node by up to about 7° a day
        leverage = drift / 4 * np.hypot(7 * np.cos(tilt), 2 / np.pi * np.sin(tilt))
        node = np.radians(gaps) / np.hypot(leverage, 2 / np.pi / max(np.sin(tilt), 0.02))
        climb = (cloud.altitudes - cloud.altitudes[departure]) / 14000
        plane = np.pi / 2 * (np.radians(cloud.inclinations) - tilt)
        distance = np.sqrt(climb**2 + plane**2 + node**2)
        order = np.argsort(distance, kind="stable")
        nearest = order[(order != departure) & self.is_usable[order]][:_NEIGHBOURS]
        return np.append(nearest, np.setdiff1d(self.required, [*nearest, departure]))

    def _price(self, method: str, targets_of: Callable[[int, float], Array], stops: set[tuple[int, float]]) -> None:
        """Cache, for each new (object, day), its targets and their ΔV for each number of slots."""
        new = [(stop, targets_of(*stop)) for stop in sorted(stops) if (method, *stop) not in self._prices]
        durations = np.arange(1, self.longest + 1) * self.flight_days / self.slots
        for first in range(0, len(new), 500):
            batch = new[first : first + 500]
            counts = [len(targets) for _, targets in batch]
            departures, days = (np.repeat([stop[k] for stop, _ in batch], counts)[:, None] for k in (0, 1))
            targets = np.concatenate([targets for _, targets in batch])[:, None]
            legs = self.cloud.legs(departures, targets, days, durations)
            fits = (days + durations <= self.flight_days + (self.visits - 1) * self.stay_days + 1e-6).ravel()
            costs = np.full(len(legs), np.inf)
            costs[fits] = self.cloud.costs(legs[fits], method)
            costs = np.hypot(costs.reshape(-1, self.longest), self.problem.apse_delta_v(departures, targets, days))
            tables = np.split(costs, np.cumsum(counts)[:-1])
            self._prices |= {(method, *stop): (ends, table) for (stop, ends), table in zip(batch, tables, strict=True)}

    def _beam(self, method: str, targets_of: Callable[[int, float], Array], width: int) -> list[Route]:
        """One beam search, with legs priced by `method`.

        Partial tours are grouped by their last slot and by the number of required objects still to visit. About `width`
        are kept for each slot.
        """
        slot_days = self.flight_days / self.slots
        beam: list[Partial] = [(0.0, (int(start),), (0,)) for start in self.starts]
        for leg in range(self.visits):
            stops = [(objects[-1], slots[-1] * slot_days + leg * self.stay_days) for _, objects, slots in beam]
            self._price(method, targets_of, set(stops))
            latest = self.slots - (self.visits - leg - 1)
            options = [np.zeros((5, 0))]
            for parent, ((cost, objects, slots), stop) in enumerate(zip(beam, stops, strict=True)):
                targets, table = self._prices[method, *stop]
                is_new = (targets[:, None] != objects).all(axis=1)
                missing = len(self.problem.required.difference(objects)) - self.is_required[targets]
                is_new &= missing < self.visits - leg
                rows, columns = np.nonzero(np.isfinite(table[:, : latest - slots[-1]]) & is_new[:, None])
                totals, arrivals = cost + table[rows, columns], slots[-1] + columns + 1
                options.append(np.array([totals, arrivals, targets[rows], np.full(len(rows), parent), missing[rows]]))
            costs, *indices = np.concatenate(options, axis=1)
            ends, targets, parents, to_go = (each.astype(int) for each in indices)
            is_last, grown, share = leg == self.visits - 1, [], width / max(len(np.flatnonzero(np.bincount(to_go))), 1)
            groups = ends * (self.visits + 1) + to_go
            for group in np.flatnonzero(np.bincount(groups)):
                here, end = np.flatnonzero(groups == group), group // (self.visits + 1)
                seen: dict[object, int] = {}
                kept = 0
                for option in here[np.argsort(costs[here], kind="stable")]:
                    _, objects, slots = beam[parents[option]]
                    # Of tours with the same visited set and last object, keep three: the grid ranks them only roughly.
                    state = (frozenset(objects), targets[option])
                    order = (objects, targets[option])
                    if order not in seen and (is_last or seen.get(state, 0) < 3):
                        seen[state], seen[order] = seen.get(state, 0) + 1, 1
                        grown.append((float(costs[option]), (*objects, int(targets[option])), (*slots, int(end))))
                        if (kept := kept + 1) >= share:
                            break
            beam = grown
        best: dict[tuple[int, ...], Route] = {}
        for _, objects, slots in sorted(beam):
            best.setdefault(objects, Route(objects, np.diff([*slots[:-1], self.slots]) * slot_days))
        return list(best.values())

    def quickest(self, width: int = 40) -> list[Route]:
        """A beam search over minimum-time legs, for when no tour fits the grid. The quickest tour comes first."""
        template = self.cloud.template
        beam: list[Partial] = [(0.0, (int(start),), ()) for start in self.starts]
        for leg in range(self.visits):
            options = [
                (flown, objects, days, int(target))
                for flown, objects, days in beam
                for target in self._nearest(objects[-1], flown + leg * self.stay_days)
                if target not in objects and len(self.problem.required - {*objects, target}) < self.visits - leg
            ]
            flights = np.array([option[0] for option in options])
            legs = self.cloud.legs(
                np.array([option[1][-1] for option in options], int),
                np.array([option[3] for option in options], int),
                flights + leg * self.stay_days,
            )
            legs["mass"] -= flights * legs["mass_flow"] + leg * self.problem.drop_kg
            estimates = self.cloud.costs(legs, "arc-impulse-mass") / template.acceleration_km_s_day
            promising = np.argsort(flights + estimates)
            promising = promising[legs["mass"][promising] > 0][: 10 * width]
            results, grown = self.cloud.price(legs[promising]), []
            for index, result, status in zip(promising, results, statuses(results), strict=True):
                flown, objects, days, target = options[index]
                if status == 0:
                    grown.append((flown + result["duration"], (*objects, target), (*days, result["duration"])))
            beam = sorted(grown)[:width]
        return [Route(objects, np.array(days)) for _, objects, days in beam]
