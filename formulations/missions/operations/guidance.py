"""One flight of a plan, revolution by revolution. It can be flown again from any of them, with a trim."""

from __future__ import annotations

import math
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from formulations.machine_code.jit import address_of
from formulations.missions.flight import kernel
from formulations.missions.flight.propagator import FLIP, Propagator, coast_schedule
from formulations.missions.operations import look_ahead
from formulations.missions.operations.flight_plan import SUN, FlightPlan
from formulations.missions.operations.pilot import FINISHED, MOMENT, MOST_ROWS, Pilot, fly_lap
from formulations.missions.operations.switching import TURN
from ocp import budget
from ocp.errors import SolveError
from ocp.statement import Array

_SHORTEST_ARC = 1e-4  # radians: a tenth of a second in LEO


class Lap(NamedTuple):
    """How things stood as it began, the trim that it flew with, and its rows of the schedule."""

    pilot: Pilot
    flight: kernel.Flight
    trim: Array
    schedule: Array

    @property
    def seconds(self) -> float:
        return float(self.flight["point"][kernel.TIME])


@cache
def _advance() -> int:
    table = np.zeros((1, 1))
    return address_of(kernel.advance, kernel.Flight.new(), table, table, np.zeros(1), table, 0)


class Sortie(NamedTuple):
    """`state` is the last one, and None after a re-entry. `burnt_s` is how long the engine ran."""

    laps: list[Lap]
    state: Array | None
    seconds: float
    burnt_s: float

    @property
    def schedule(self) -> Array:
        return np.vstack([lap.schedule for lap in self.laps])


class Flying:
    def __init__(self, plan: FlightPlan, propagator: Propagator, start: Array, drag_area_m2: float) -> None:
        self.plan, transfer = plan, plan.solution.transfer
        self._turn = FLIP[:3] if propagator.flips(start) else np.ones(3)
        pilot, craft = Pilot.new(), transfer.spacecraft
        pilot["look"], pilot["advance"], pilot["has_eclipses"] = look_ahead.equation(), _advance(), transfer.eclipse
        pilot["thrust"], pilot["coast_row"] = craft.thrust_n, coast_schedule(1.0, drag_area_m2)[0]
        pilot["numbers"][-2:] = transfer.earth.mu_km3_s2, transfer.earth.radius_km
        axes = plan.moment(0.0, np.zeros(5))[:6].reshape(2, 3)
        pilot["longitude"] = self._first_longitude = math.atan2(axes[1] @ start[:3], axes[0] @ start[:3])
        flight = propagator.launch(start, craft.mass_kg, 1000 * transfer.exhaust_speed_km_s, True)
        self._dated = propagator.forces.dated_rows(propagator.day, 0.0, plan.seconds + _overtime(plan))
        self._dated[-1, 0] = math.inf  # a trial may outlast it; the flight that is kept is checked
        self._first = Lap(pilot, flight, np.zeros(5), np.zeros((0, kernel.ROW)))

    def as_planned(self) -> Sortie:
        return self.again(Sortie([self._first], None, 0.0, 0.0), 0, np.zeros(5), math.inf)

    def again(self, earlier: Sortie, first: int, trim: Array, fuel_s: float) -> Sortie:
        """From the start of a lap, with a trim added to the earlier ones, until the engine has run for `fuel_s`.

        A flight of least time ends then. One of a fixed duration coasts on, or ends sooner when that is over.
        """
        plan, laps = self.plan, earlier.laps[:first]
        pilot, flight = copy(earlier.laps[first].pilot), copy(earlier.laps[first].flight)
        is_least_time = plan.solution.transfer.duration_days is None
        pilot["end"] = plan.seconds + (is_least_time and math.isfinite(fuel_s)) * _overtime(plan)
        pilot["fuel"], outcome = max(fuel_s, pilot["burnt"] + 1e-3), kernel.ARRIVED
        rows, last_sample = np.empty((MOST_ROWS, kernel.ROW)), np.zeros((1, kernel.SIZE))
        while outcome == kernel.ARRIVED:
            if len(laps) % 100 == 0:
                budget.current().check()
            pilot["rows"] = flight["segment"] = 0
            lap = Lap(copy(pilot), copy(flight), earlier.laps[min(len(laps), len(earlier.laps) - 1)].trim + trim, rows)
            period = plan.period_s(lap.seconds)
            times = lap.seconds, lap.seconds + period
            moments = np.array([plan.moment(each, lap.trim) for each in times])
            moments[:, : SUN.stop] *= np.tile(self._turn, 4)
            pilot["numbers"][: 2 * MOMENT + 2] = *moments.ravel(), *times
            arcs = plan.arcs(lap.seconds + period / 2, lap.trim) if pilot["thrust"] else np.zeros((0, 2))
            outcome = fly_lap(
                pilot,
                flight,
                _stretches(arcs, self._first_longitude + TURN * len(laps)),
                rows,
                self._dated,
                last_sample,
            )
            laps.append(lap._replace(schedule=rows[: pilot["rows"]].copy()))
            if outcome == FINISHED and not is_least_time and flight["point"][kernel.TIME] < pilot["end"] - 1e-6:
                pilot["thrust"], pilot["fuel"], outcome = 0.0, math.inf, kernel.ARRIVED
        seconds = float(flight["point"][kernel.TIME])
        if outcome == kernel.STALLED:
            raise SolveError(f"The flight cannot follow the plan beyond {seconds:.6g} s.")
        state = pilot["source"][:6] * np.tile(self._turn, 2) if outcome == FINISHED else None
        return Sortie(laps, state, seconds, float(pilot["burnt"]))


def _overtime(plan: FlightPlan) -> float:
    return 0.2 * plan.seconds + 3 * plan.period_s(plan.seconds)


def _stretches(arcs: Array, start: float) -> Array:
    """For one turn from this longitude: where each stretch ends, and whether it is on an arc."""
    ends = np.sort(np.append((arcs.ravel() - start) % TURN, TURN))
    ends = ends[np.append(np.diff(ends) > _SHORTEST_ARC, True)]
    middles = (np.append(0, ends[:-1]) + ends)[:, None] / 2 + start
    is_on = ((middles - arcs[:, 0]) % TURN < arcs[:, 1] - arcs[:, 0]).any(axis=1)
    is_switch = np.append(is_on[1:] != is_on[:-1], True)
    return np.column_stack([start + ends[is_switch], is_on[is_switch]])
