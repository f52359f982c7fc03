"""The search for flyby missions: a grid whose local minima are refined, and an independent stochastic search."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from formulations.machine_code.jit import cores
from formulations.missions.flyby.cost import LEAST_LEG_DAYS, MILD_PENALTY, STIFF_PENALTY, CostModel, price
from formulations.missions.flyby.grid import LEG_COLUMNS, MARGIN, Grid, search_rows
from formulations.missions.flyby.mission import Itinerary, Mission, mission_on
from formulations.missions.flyby.nelder_mead import nelder_mead
from ocp.astro.orbits.bodies import DAYS_PER_YEAR, Body
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.errors import InfeasibleError
from ocp.statement import Array

_DATES = (500, 3000)  # on an axis, at least and at most
_DATES_PER_TURN, _TABLE_ROWS_PER_TURN = 48, 150
_MOST_MISSIONS = 20
_CLEARANCE_KM = 0.01  # keeps round-off from taking a flyby under its limit


class Limits(NamedTuple):
    first_day: float
    last_day: float
    most_days: float
    min_altitude_km: float
    revolutions: int
    max_delta_v_km_s: float


def _table(body: Body, days: Array) -> Array:
    return np.column_stack([days, body.states(days)])


class FlybySearch:
    def __init__(self, itinerary: Itinerary, limits: Limits) -> None:
        self.itinerary, self.limits, planet = itinerary, limits, itinerary.planet
        first, last = limits[:2]
        self.span_days = min(last - first, limits.most_days)
        if self.span_days <= 2.5 * LEAST_LEG_DAYS:
            raise InfeasibleError(f"No mission: {self._time_limit()} binds, leaving no time for two legs. Allow more.")
        tables, self.axes = [], []
        for body in itinerary:
            states = body.states(np.linspace(first, last, 400))
            angular_rate = (np.linalg.norm(states[:, 3:], axis=1) / np.linalg.norm(states[:, :3], axis=1)).max()
            turns = (last - first) * SECONDS_PER_DAY * angular_rate / (2 * math.pi)  # at the body's fastest
            tables.append(_table(body, np.linspace(first, last, int(np.clip(_TABLE_ROWS_PER_TURN * turns, 400, 3e5)))))
            count = max(_DATES_PER_TURN * turns, 30 * (last - first) / self.span_days)
            self.axes.append(_table(body, np.linspace(first, last, int(np.clip(count, *_DATES)))))
        self.lowest_km = planet.radius_km + limits.min_altitude_km
        influence = planet.influence_km(np.linalg.norm(tables[1][:, 1:4], axis=1).min())
        if self.lowest_km >= influence:
            raise InfeasibleError(
                f"No mission: the least flyby altitude binds. It is beyond {planet.name}'s sphere of influence, "
                f"{influence:.0f} km. Lower it."
            )
        numbers = planet.mu_km3_s2, self.lowest_km + _CLEARANCE_KM, planet.influence_km(1.0), *limits[:3]
        mu, lowest, share, first, last, most = map(float, numbers)
        self.model = CostModel(
            tables[0], tables[1], tables[2], mu, lowest, share, first, last, most, 2 + 4 * limits.revolutions
        )
        self.steps = tuple(float(axis[1, 0] - axis[0, 0]) for axis in self.axes)

    def _time_limit(self) -> str:
        if self.span_days < self.limits.last_day - self.limits.first_day:
            return f"the flight time of at most {self.span_days / DAYS_PER_YEAR:.3g} year(s)"
        return f"the window of {self.span_days:.4g} days"

    def grid(self, threads: int | None = None) -> Grid:
        departures, flybys, arrivals = self.axes
        shapes = (len(flybys), len(departures)), (len(flybys), len(arrivals))
        leaving, arriving, totals = (np.full(shapes[k], np.inf, np.float32) for k in (0, 1, 0))
        bound = np.array([(1 + MARGIN) * self.limits.max_delta_v_km_s])
        grid = Grid(departures, flybys, arrivals, leaving, arriving, totals, np.zeros(shapes[0], np.int32), bound)
        # Dates in golden-ratio order soon find a cheap mission, which prunes the rest.
        order = np.argsort(0.618034 * np.arange(len(flybys)) % 1)

        def work(rows: Array) -> None:
            buffers = (np.empty((len(axis) * self.model.branches, LEG_COLUMNS)) for axis in (departures, arrivals))
            search_rows(self.model, grid, rows, *buffers)

        with ThreadPoolExecutor(threads or cores()) as pool:
            list(pool.map(work, (order[k::32].copy() for k in range(32))))
        bound[0] = min((1 + MARGIN) * self.limits.max_delta_v_km_s, (1 + MARGIN) * float(totals.min()))
        totals[totals >= bound[0]] = np.inf  # so that the order of the threads leaves no trace
        return grid

    def basins(self, grid: Grid) -> Array:
        """Rows of three days and a cost, one for each local minimum of the grid."""
        rows, columns = np.nonzero(np.isfinite(grid.totals) & (grid.totals == minimum_filter(grid.totals, 3)))
        days = grid.departures[columns, 0], grid.flybys[rows, 0], grid.arrivals[grid.best_arrival[rows, columns], 0]
        return np.column_stack([*days, grid.totals[rows, columns]])

    def _refined(self, points: Array, penalty: float, tolerance: float) -> Array:
        """The distinct local minima that `points` descend to, the cheapest first."""
        points = points.copy()
        nelder_mead(self.model, points, self.steps, penalty, tolerance, np.zeros((4, 4)))
        kept = np.empty((0, 4))
        for point in points[np.argsort(points[:, 3], kind="stable")]:
            is_known = (np.abs(kept[:, :3] - point[:3]) < 3 * np.array(self.steps)).all(axis=1).any()
            if len(kept) < 3 * _MOST_MISSIONS and not is_known:
                kept = np.vstack([kept, point])
        return kept

    def missions(self, points: Array) -> list[Mission]:
        """The missions at the local minima near `points`, cheapest first, including those with an impossible turn."""
        points = self._refined(self._refined(points, MILD_PENALTY, 1e-4), STIFF_PENALTY, 1e-9)
        days, (first, last, most) = points[np.isfinite(points[:, 3]), :3], self.limits[:3]
        days[:, 0] = np.maximum(days[:, 0], first)
        days[:, 2] = np.minimum(days[:, 2], np.minimum(last, days[:, 0] + most))
        branches = self.priced(days, STIFF_PENALTY)[:, 1:].astype(int).tolist()
        return [
            mission_on(self.itinerary, each, tuple(pair), self.lowest_km)
            for each, pair in zip(days, branches, strict=True)
        ]

    def allowed(self, missions: list[Mission]) -> list[Mission]:
        """The missions whose turn is possible and whose ΔV is within the limit, cheapest first."""
        possible = (each for each in missions if abs(each.hyperbola.lacking_turn_deg) < 1e-3)
        ranked = sorted(possible, key=lambda each: each.delta_v_km_s)
        return [each for each in ranked if each.delta_v_km_s <= self.limits.max_delta_v_km_s][:_MOST_MISSIONS]

    def refusal(self) -> InfeasibleError:
        """The error for a search that found no mission. It blames the altitude if there is one without that limit."""
        most, altitude = self.limits.max_delta_v_km_s, self.limits.min_altitude_km
        planet = self.itinerary.planet
        free = FlybySearch(self.itinerary, self.limits._replace(min_altitude_km=-0.999 * planet.radius_km))
        if missions := free.allowed(free.missions(free.basins(free.grid()))):
            return InfeasibleError(
                f"No mission: the least flyby altitude of {altitude:g} km binds. The best without it would pass "
                f"{planet.name} at {missions[0].hyperbola.altitude_km:.0f} km. Lower it, or allow more time."
            )
        return InfeasibleError(
            f"No mission: {self._time_limit()} binds. Within it every mission costs over the most allowed, "
            f"{most:g} km/s. Allow more time, or more ΔV."
        )

    def priced(self, days: Array, penalty: float) -> Array:
        results = np.zeros((len(days), 3))
        price(self.model, np.ascontiguousarray(days), penalty, results)
        return results

    def stochastic(self, runs: int = 6) -> Array:
        """The best points of runs of differential evolution (Storn and Price 1997), each over its own launch dates."""
        from scipy.optimize import differential_evolution

        first, last, most = self.limits[:3]

        def days(shares: Array) -> Array:
            departure = first + shares[0] * (last - first)
            flight = shares[1] * np.minimum(last - departure, most)
            return np.column_stack([departure, departure + shares[2] * flight, departure + flight])

        def cost(shares: Array) -> Array:
            return np.minimum(self.priced(days(shares), MILD_PENALTY)[:, 0], 1e4)

        points, random = [], np.random.default_rng(0)
        for run in range(runs):
            bounds = [((run / runs) ** 2, ((run + 1) / runs) ** 2), (0, 1), (0, 1)]  # early dates leave more choice
            options = {"popsize": 40, "maxiter": 120, "tol": 1e-3, "polish": False, "updating": "deferred"}
            found = differential_evolution(cost, bounds, strategy="rand1bin", vectorized=True, seed=random, **options)
            points.append([*days(found.x)[0], found.fun])
        return np.array(points)
