"""Tables of burns laid out and flown by longitude, for one spacecraft in one set of forces."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formulations.missions.flight import kernel
from formulations.missions.flight.kernel import TIME
from formulations.missions.flight.propagator import Propagator, coast_schedule
from formulations.missions.operations.flight_plan import FlightPlan
from formulations.missions.operations.guidance import advance_address
from formulations.missions.plan import steering
from formulations.missions.plan.angle_kernel import fly_knots
from formulations.missions.plan.layout import burn_seconds, laid_out, wanted_arcs
from formulations.missions.plan.table import BurnTable, Knots
from formulations.missions.plan.timeline import Daylight, TimeLimits, mended
from formulations.missions.plan.track import LONGITUDE, Track, planned_track, states_of
from ocp import budget
from ocp.astro.burn_rules import BurnRules
from ocp.astro.gauss.burns import at_points
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.transfers.transfer import Transfer
from ocp.errors import SolveError
from ocp.statement import Array

# Seconds by which the rules are made stricter, since the times move a little when a changed table is flown.
CORRECTING_GUARD, _MENDING_GUARD, _CHECKING_GUARD = 0.5, 0.25, 0.02
_PENUMBRA = -math.radians(0.015)  # its depth, less what other tools' Suns may differ by
_CYLINDER = math.radians(0.2665)  # the depth at which the Sun's centre sets
_J2_DEPTH = math.radians(0.3)  # by which a Keplerian orbit may misjudge it
_NO_RULES = BurnRules(min_burn_s=0, min_gap_s=0)
_SAME_TIME_S = 2e-3
_KNOTS_BETWEEN_SIGNALS = 10_000
_INERTIA_ON_A_COAST = 0.02


class Layout(NamedTuple):
    table: BurnTable
    impulse_kept: float  # the share of the solution's impulse that the rules leave room for
    steering_kept: float  # the share of that impulse's worth that is left by the limit on turning


@dataclass(frozen=True, eq=False)
class Flyer:
    """A transfer's spacecraft at its start. Without rules, the shadow is the averaged model's."""

    transfer: Transfer
    propagator: Propagator
    start: Array
    rules: BurnRules | None

    @cached_property
    def is_flipped(self) -> bool:
        return self.propagator.flips(self.start)

    @property
    def duration_s(self) -> float | None:
        return self.transfer.duration_days and self.transfer.duration_days * SECONDS_PER_DAY

    @property
    def ends_with_a_burn(self) -> bool:
        return self.duration_s is None and self.limits(0.0).duty_cycle == 1

    @property
    def drag_area_m2(self) -> float:
        return self.transfer.spacecraft.area_m2 * self.transfer.spacecraft.drag_coefficient

    def limits(self, guard: float) -> TimeLimits:
        return TimeLimits.of(self.rules or _NO_RULES, self.transfer.spacecraft.duty_cycle, guard)

    def allowed_turns(self, times: Array) -> Array:
        return steering.allowed_turns(times, (self.rules or _NO_RULES).max_turn_rate_deg_s)

    def shadows(self, track: Track) -> Array:
        """The times between which the engine must be off."""
        if not self.transfer.eclipse:
            return np.zeros((0, 2))
        shadows = track.shadows(self.propagator, self.is_flipped, _PENUMBRA if self.rules else _CYLINDER)
        if margin := (self.rules or _NO_RULES).shadow_margin_s:
            earlier = track.before(self.transfer.earth).shadows(self.propagator, self.is_flipped, _PENUMBRA - _J2_DEPTH)
            shadows = np.vstack([earlier[earlier[:, 1] < shadows.min(initial=math.inf)], shadows])
        return shadows + margin * np.array([-1, 1])

    def steered(self, table: BurnTable, times: Array) -> BurnTable:
        """The table with the rate of its turns limited. `times` are those of its grid."""
        inertia = table.throttles() * (0.2 + table.primer) + _INERTIA_ON_A_COAST
        return table._replace(pointing=steering.rate_limited(table.pointing, self.allowed_turns(times), inertia))

    def _launch(self) -> kernel.FlightState:
        mass_kg, speed_m_s = self.transfer.spacecraft.mass_kg, 1000 * self.transfer.exhaust_speed_km_s
        return self.propagator.launch(self.start, mass_kg, speed_m_s, True)

    def lay_out(self, plan: FlightPlan, earlier: tuple[FlightPlan, TableFlight] | None = None) -> Layout:
        """The plan as a table. An `earlier` flight shows how real orbits differ from plans."""
        first = float(self._launch()["point"][LONGITUDE])
        track, origins = planned_track(plan, first, self.is_flipped)
        if earlier:
            planned, flown = planned_track(earlier[0], first, self.is_flipped)[0], earlier[1].track
            known = track.longitudes.clip(None, flown.longitudes[-1])
            errors = flown.points_at(known) - planned.points_at(known)
            errors[:, LONGITUDE] = 0
            track = Track(track.longitudes, track.points + errors)
        grid, times = track.longitudes, track.points[:, TIME]
        daylight = Daylight(self.shadows(track), self.duration_s or times[-1], CORRECTING_GUARD)
        arcs = wanted_arcs(plan, track, origins, daylight, self.transfer.spacecraft.thrust_n)
        burns = laid_out(arcs, track, self.limits(CORRECTING_GUARD), daylight)
        apse, weights = (
            np.column_stack([np.interp(times, plan.times, column) for column in each.T])
            for each in (plan.frame.apse, plan.weights)
        )
        primer = at_points(apse, weights, (grid - np.interp(times, plan.times, origins))[:, None])[0][:, 0]
        primer[:, 2] *= plan.solution.setting.sense  # a mirror image's axes are left-handed
        free = BurnTable(grid, times[-1], *steering.along_primer(primer), burns, 0.0)
        table = self.steered(self.timed(free, track, burns, self.duration_s), times)
        worth = table.throttles() * np.gradient(times) * table.primer + 1e-300
        wanted = burn_seconds(plan, self.transfer.spacecraft.thrust_n)[-1]
        kept = np.diff(burns).sum() / wanted if wanted else 1.0
        return Layout(table, float(kept), float(np.average((table.pointing * free.pointing).sum(axis=1), 0, worth)))

    def timed(self, table: BurnTable, track: Track, burns_s: Array, end_s: float | None) -> BurnTable:
        """The table with these times, as the track tells them. With no `end_s` it ends as soon as it may."""
        if end_s is None or self.ends_with_a_burn:
            end_s = self.limits(CORRECTING_GUARD).least_duration(burns_s)
        times = np.append(burns_s, max(end_s, burns_s.max(initial=0))).clip(0, track.points[-1, TIME])
        longitudes = track.longitude_at(times).clip(*table.grid[[0, -1]])
        return table._replace(burns=longitudes[:-1].reshape(-1, 2), end=float(longitudes[-1]))

    def fly(self, table: BurnTable) -> TableFlight:
        """The flight goes on past the table's end, to find the times and shadows there."""
        knots, flight = table.knots(), self._launch()
        schedule = np.tile(coast_schedule(1.0, self.drag_area_m2), (len(knots.is_on) - 1, 1))
        schedule[:, 1] = self.transfer.spacecraft.thrust_n * knots.is_on[1:]
        schedule[:, 2:5], schedule[:, 7:10] = knots.pointing[1:], np.diff(knots.pointing, axis=0)
        points, outcome = np.zeros((len(schedule) + 2, kernel.SIZE)), kernel.ARRIVED
        points[0] = flight["point"]
        dated = self.propagator.dated_rows(0.0, 1.2 * table.seconds + SECONDS_PER_DAY)
        dated[-1, 0] = math.inf  # a trial may outlast it; the flight that is kept is checked
        while outcome == kernel.ARRIVED and flight["segment"] < len(schedule):
            budget.current().check()
            stop = min(int(flight["segment"]) + _KNOTS_BETWEEN_SIGNALS, len(schedule))
            outcome = fly_knots(flight, advance_address(), knots.longitudes, schedule, dated, points, stop)
        reached = int(flight["segment"]) + 1
        if outcome != kernel.REENTERED and knots.longitudes[reached - 1] < table.end:
            raise SolveError(f"The flight cannot follow the plan beyond {points[reached - 1, TIME]:.6g} s.")
        return TableFlight(self, table, knots, Track(knots.longitudes[:reached], points[:reached]), schedule[:reached])


@dataclass(frozen=True, eq=False)
class TableFlight:
    """A table as it was flown. `rows` are those of the kernel's schedule."""

    flyer: Flyer
    table: BurnTable
    knots: Knots
    track: Track
    rows: Array

    @property
    def has_reentered(self) -> bool:
        return bool(self.track.longitudes[-1] < self.table.end)

    @property
    def last_point(self) -> Array:
        return self.track.points[self.track.longitudes.searchsorted(self.table.end)]

    @property
    def seconds(self) -> float:
        return float(self.last_point[TIME])

    def state_of(self, point: Array) -> Array:
        return states_of(point[None], self.flyer.transfer.earth, self.flyer.is_flipped)[0]

    @cached_property
    def burns_s(self) -> Array:
        return self.track.time_at(self.table.burns)

    @cached_property
    def shadows(self) -> Array:
        return self.flyer.shadows(self.track)

    @cached_property
    def grid_times(self) -> Array:
        return self.track.points_at(self.table.grid)[:, TIME]

    def mended_burns(self, end_s: float, guard: float = _MENDING_GUARD) -> Array:
        """The times of the burns, changed where they break a rule or go on past `end_s`."""
        return mended(self.burns_s, self.flyer.limits(guard), Daylight(self.shadows, end_s, guard))

    @cached_property
    def keeps_the_rules(self) -> bool:
        """Whether it does so when it is stopped at its end, or at the transfer's fixed duration."""
        burns = self.mended_burns(self.flyer.duration_s or self.seconds, _CHECKING_GUARD)
        turns = steering.angles_between(self.table.pointing[:-1], self.table.pointing[1:])
        turns_slowly = (turns <= 1.01 * self.flyer.allowed_turns(self.grid_times)).all()
        return (
            burns.shape == self.burns_s.shape
            and np.allclose(burns, self.burns_s, 0, _SAME_TIME_S / 2)
            and bool(turns_slowly)
        )

    def schedule(self) -> Array:
        """The rows that the written tables hold: a coast is one row, and the last ends the flight."""
        if self.has_reentered:
            rows, end = self.rows, self.rows[-1, 0] + 1.0
        else:
            rows, end = self.rows[: self.track.longitudes.searchsorted(self.table.end)], self.seconds
            end = self.flyer.duration_s or end
        is_on = rows[:, 1] > 0
        rows = rows[is_on | np.append(is_on[1:], False)[: len(rows)]]
        if rules := self.flyer.rules:  # where the limits on a burn's length leave no room for a guard
            switches = np.flatnonzero(np.diff(rows[:, 1] > 0, prepend=False, append=False)).reshape(-1, 2)
            starts, stops = np.append(0, rows[:, 0])[switches].T
            lengths = (stops - starts).clip(rules.min_burn_s, rules.max_burn_s)
            rows[switches[:, 1] - 1, 0] += (lengths - stops + starts).clip(-_SAME_TIME_S, _SAME_TIME_S)
            end = rows[-1, 0] if self.flyer.ends_with_a_burn and len(rows) and not self.has_reentered else end
        rows[rows[:, 1] == 0, 2:] = (coast := coast_schedule(max(end, 1e-6), self.flyer.drag_area_m2))[0, 2:]
        return np.vstack([rows, coast]) if end > rows[:, 0].max(initial=0) else rows
