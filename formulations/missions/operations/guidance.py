"""Guidance: fly a plan revolution by revolution, and fly it again from any revolution with a trim."""

from __future__ import annotations

import math
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from formulations.machine_code.jit import address_of
from formulations.missions.flight import kernel
from formulations.missions.flight.propagator import FLIP, Propagator, coast_schedule
from formulations.missions.operations import guidance_kernel, look_ahead
from formulations.missions.operations.flight_plan import SUN, FlightPlan
from formulations.missions.operations.guidance_kernel import FINISHED, MOST_ROWS, REFERENCE, GuidanceState
from formulations.missions.operations.switching import TURN, segments
from ocp import budget
from ocp.errors import SolveError
from ocp.statement import Array


class GuidedRevolution(NamedTuple):
    """The guidance and the flight at the start of a revolution, its trim, and its rows of the schedule."""

    guidance: GuidanceState
    flight: kernel.FlightState
    trim: Array
    schedule: Array

    @property
    def seconds(self) -> float:
        return float(self.flight["point"][kernel.TIME])


@cache
def advance_address() -> int:
    table = np.zeros((1, 1))
    return address_of(kernel.advance, kernel.FlightState.new(), table, table, np.zeros(1), table, 0)


class GuidedFlight(NamedTuple):
    """One guided flight. `state` is the final one, or None after a re-entry; `burnt_s` is how long the engine ran."""

    revolutions: list[GuidedRevolution]
    state: Array | None
    seconds: float
    burnt_s: float

    @property
    def schedule(self) -> Array:
        return np.vstack([revolution.schedule for revolution in self.revolutions])


class Guidance:
    """Flies a plan in the full dynamics from a given state."""

    def __init__(self, plan: FlightPlan, propagator: Propagator, start: Array, drag_area_m2: float) -> None:
        self.plan, transfer = plan, plan.solution.transfer
        self._turn = FLIP[:3] if propagator.flips(start) else np.ones(3)
        guidance, craft = GuidanceState.new(), transfer.spacecraft
        guidance["look_ahead"], guidance["advance"] = look_ahead.equation(), advance_address()
        guidance["has_eclipses"] = transfer.eclipse
        guidance["thrust"], guidance["coast_row"] = craft.thrust_n, coast_schedule(1.0, drag_area_m2)[0]
        guidance["numbers"][-2:] = transfer.earth.mu_km3_s2, transfer.earth.radius_km
        axes = plan.reference(0.0, np.zeros(5))[:6].reshape(2, 3)
        guidance["longitude"] = self._first_longitude = math.atan2(axes[1] @ start[:3], axes[0] @ start[:3])
        flight = propagator.launch(start, craft.mass_kg, 1000 * transfer.exhaust_speed_km_s, True)
        self._dated = propagator.dated_rows(0.0, plan.seconds + _allowed_overrun(plan))
        self._dated[-1, 0] = math.inf  # a trial may outlast it; the flight that is kept is checked
        self._first = GuidedRevolution(guidance, flight, np.zeros(5), np.zeros((0, kernel.ROW)))

    def as_planned(self) -> GuidedFlight:
        return self.reflown(GuidedFlight([self._first], None, 0.0, 0.0), 0, np.zeros(5), math.inf)

    def reflown(self, earlier: GuidedFlight, first: int, trim: Array, burn_limit_s: float) -> GuidedFlight:
        """Fly again from revolution `first`, adding `trim` to the earlier trims.

        The engine stops once it has run for `burn_limit_s`. A flight of least time ends then; one of a fixed duration
        always ends when that is over.
        """
        plan, revolutions = self.plan, earlier.revolutions[:first]
        guidance, flight = copy(earlier.revolutions[first].guidance), copy(earlier.revolutions[first].flight)
        is_least_time = plan.solution.transfer.duration_days is None
        guidance["end"] = plan.seconds + (is_least_time and math.isfinite(burn_limit_s)) * _allowed_overrun(plan)
        guidance["burn_limit"], outcome = max(burn_limit_s, guidance["burnt"] + 1e-3), kernel.ARRIVED
        rows, last_sample = np.empty((MOST_ROWS, kernel.ROW)), np.zeros((1, kernel.SIZE))
        while outcome == kernel.ARRIVED:
            if len(revolutions) % 100 == 0:
                budget.current().check()
            guidance["rows"] = flight["segment"] = 0
            whole_trim = earlier.revolutions[min(len(revolutions), len(earlier.revolutions) - 1)].trim + trim
            revolution = GuidedRevolution(copy(guidance), copy(flight), whole_trim, rows)
            now, period = revolution.seconds, plan.period_s(revolution.seconds)
            times = now, now + period
            references = np.array([plan.reference(each, whole_trim) for each in times])
            references[:, : SUN.stop] *= np.tile(self._turn, 4)
            guidance["numbers"][: 2 * REFERENCE + 2] = *references.ravel(), *times
            arcs = plan.arcs(now + period / 2, whole_trim) if guidance["thrust"] else np.zeros((0, 2))
            cuts = segments(arcs, self._first_longitude + TURN * len(revolutions))
            outcome = guidance_kernel.fly_revolution(guidance, flight, cuts, rows, self._dated, last_sample)
            revolutions.append(revolution._replace(schedule=rows[: guidance["rows"]].copy()))
            if outcome == FINISHED and not is_least_time and flight["point"][kernel.TIME] < guidance["end"] - 1e-6:
                guidance["thrust"], guidance["burn_limit"], outcome = 0.0, math.inf, kernel.ARRIVED
        seconds = float(flight["point"][kernel.TIME])
        if outcome == kernel.STALLED:
            raise SolveError(f"The flight cannot follow the plan beyond {seconds:.6g} s.")
        state = guidance["source"][:6] * np.tile(self._turn, 2) if outcome == FINISHED else None
        return GuidedFlight(revolutions, state, seconds, float(guidance["burnt"]))


def _allowed_overrun(plan: FlightPlan) -> float:
    return 0.2 * plan.seconds + 3 * plan.period_s(plan.seconds)
