"""A transfer's numbers in the terms of Gauss's averaged model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ocp.astro.edelbaum import DEGREE
from ocp.astro.gauss import equations
from ocp.astro.gauss.equations import DELTA_V, INCLINED, PHASE, GaussParameters, GaussVariant
from ocp.astro.orbits.elements import Orbit, mean_anomaly
from ocp.astro.orbits.sun_synchronous import SUN_DEG_DAY
from ocp.astro.transfers.transfer import GAUSS, CircularOrbit, Disposal, TerminalOrbit, Transfer, wrap_deg
from ocp.dates import julian_day
from ocp.statement import Array, Statement, evaluate

NEARLY_CIRCULAR = 0.1
_NEAR_THE_EQUATOR_DEG = 4.0  # within this the node turns too fast for the inclined chart
_J2000 = 2451545.0
_FREE_PHASE: dict[str, Any] = {"rendezvous": False, "standoff_km": 0.0, "phase_turns": None, "longitude_deg": None}


class Elements(NamedTuple):
    """Histories, with angles in radians that run on unwrapped."""

    p: Array
    apse: Array  # e·exp(iω), complex
    inclination: Array
    node: Array
    phase: Array | None = None  # the lead on the target, where that is matched


class Limit(NamedTuple):
    """The floor, on side 1, or the ceiling, on side -1. Either is the cone side × (p / radius - 1) ≥ e."""

    name: str
    side: int
    radius_km: float  # NaN if there is none

    def room_km(self, states: Array) -> Array:
        """How far the perigee is above the floor, or the apogee under the ceiling."""
        apsis = states[:, 0] / (1 + self.side * np.hypot(states[:, 1], states[:, 2]))
        return np.nan_to_num(self.side * (apsis - self.radius_km), nan=np.inf)


class Frame(NamedTuple):
    """What `GaussModel.local_frame` gives, with a row for each time."""

    unpowered: Array
    from_local: Array
    acceleration: Array
    sun: Array
    axes: Array
    apse: Array  # f and g


@dataclass(frozen=True, eq=False)
class GaussSetting:
    """A transfer as numbers for Gauss's model, in one chart and with one count of the node's and the phase's turns."""

    transfer: Transfer
    chart: str
    raan_turns: int = 0
    phase_turns: int = 0

    @cached_property
    def variant(self) -> GaussVariant:
        transfer = self.transfer
        aim = transfer.matches_phase, isinstance(transfer.target, Disposal)
        return GaussVariant(self.chart, transfer.eclipse, transfer.spacecraft.has_drag, transfer.air.kind, *aim)

    @property
    def model(self) -> equations.GaussModel:
        return equations.model_of(self.variant)

    @cached_property
    def ends(self) -> tuple[TerminalOrbit, TerminalOrbit]:
        """With every angle that is free, or has no meaning, set to a harmless value."""
        first, last = self.transfer.ends
        node = next((node for node in (first.raan_deg, last.raan_deg) if node is not None), 0.0)
        first = first._replace(raan_deg=node, argp_deg=first.argp_deg or 0.0)
        is_open = last.raan_deg is None or (last.is_equatorial and not last.eccentricity)
        argp = first.argp_deg if last.argp_deg is None else last.argp_deg
        return first, last._replace(raan_deg=node if is_open else last.raan_deg, argp_deg=argp)

    @cached_property
    def free(self) -> tuple[bool, ...]:
        """Whether the optimiser chooses the duration, and each of the target's shifts: its node, its perigee."""
        transfer, last = self.transfer, self.transfer.ends[1]
        if self.variant.disposal:
            return transfer.duration_days is None, *[True] * self.variant.shift_count
        has_free_apse = last.argp_deg is None or (last.is_equatorial and last.raan_deg is None)
        return (
            transfer.duration_days is None,
            transfer.has_free_node and not last.is_equatorial,
            has_free_apse and last.eccentricity > 0,
        )

    @cached_property
    def sense(self) -> int:
        return -1 if self.chart != INCLINED and sum(end.inclination_deg for end in self.ends) > 180 else 1

    @cached_property
    def numbers(self) -> GaussParameters:
        transfer, last = self.transfer, self.ends[1]
        earth, craft = transfer.earth, transfer.spacecraft
        gravity = earth.mu_km3_s2, earth.radius_km, earth.j2
        inclination = (90 + self.sense * (last.inclination_deg - 90)) * DEGREE
        rates = equations.secular_rates(*gravity, last.p_km, last.eccentricity**2, math.cos(inclination))
        return GaussParameters(
            *gravity,
            earth.spin_rad_s,
            transfer.acceleration_km_s_day,
            1 / transfer.exhaust_speed_km_s,
            craft.drag_coefficient * craft.area_m2 / craft.mass_kg,
            craft.duty_cycle,
            self.sense,
            sum(julian_day(transfer.epoch), -_J2000) if isinstance(transfer.epoch, datetime) else 0.0,
            last.p_km,
            last.eccentricity,
            inclination,
            self.sense * (last.raan_deg or 0) * DEGREE,
            (last.argp_deg or 0) * DEGREE,
            rates[0] if transfer.local_time_h is None else self.sense * SUN_DEG_DAY * DEGREE,
            rates[1],
        )

    @cached_property
    def parameters(self) -> Array:
        known = [*self.numbers, *self.transfer.air_numbers]
        return np.array(known + [0] * (len(equations.PARAMETER_NAMES) - len(known)), dtype=float)

    @cached_property
    def gap_deg(self) -> float:
        """The target's node less the departure's, this way round."""
        return float(wrap_deg((self.ends[1].raan_deg or 0) - (self.ends[0].raan_deg or 0))) + 360 * self.raan_turns

    @cached_property
    def phase_deg(self) -> float:
        """The lead at departure on the point to reach, less the whole turns that are to be gained."""
        transfer, last = self.transfer, self.ends[1]
        ours, theirs = map(_latitude_deg, (transfer.departure, transfer.target), self.ends)
        if transfer.longitude_deg is not None:
            from ocp.astro.orbits import frames

            assert isinstance(transfer.epoch, datetime)
            greenwich = frames.sidereal_angle(frames.instants(frames.clock_of(transfer.epoch)))
            theirs = math.degrees(greenwich) + transfer.longitude_deg - (last.raan_deg or 0)
        lead = ours - theirs - math.cos(last.inclination_deg * DEGREE) * self.gap_deg
        return float(wrap_deg(lead + transfer.standoff_km / last.semi_major_axis_km / DEGREE)) - 360 * self.phase_turns

    @cached_property
    def start(self) -> Array:
        first = self.ends[0]
        apse = first.eccentricity * np.exp(1j * (first.argp_deg or 0) * DEGREE)
        elements = first.p_km, apse, first.inclination_deg * DEGREE, self.target_node(0.0) - self.gap_deg * DEGREE
        known = [*elements, self.phase_deg * DEGREE] if self.variant.phase else elements
        return self.states(Elements(*(np.array([value]) for value in known)), np.zeros(1), np.zeros(1))[0]

    @property
    def floor_km(self) -> float | None:
        """The least perigee radius allowed."""
        floor = self.transfer.min_altitude_km
        return None if floor is None else self.transfer.earth.radius_km + floor

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """The floor, even if there is none, and any ceiling. Each has a column of multipliers."""
        floor, ceiling = Limit("floor", 1, self.floor_km or math.nan), self.transfer.max_altitude_km
        return (floor,) if ceiling is None else (floor, Limit("ceiling", -1, self.transfer.earth.radius_km + ceiling))

    def room_km(self, states: Array) -> Array:
        """The distance from the nearer of the limits."""
        return np.min([limit.room_km(states) for limit in self.limits], axis=0)

    def target_node(self, days: Any) -> Any:
        return self.sense * (self.numbers.target_node + self.numbers.node_rate * days)

    def states(self, elements: Elements, delta_v: Array, days: Array) -> Array:
        """A phase that the setting has and the elements lack is taken as zero."""
        p, apse, inclination, node, phase = elements
        gap, apse = self.target_node(days) - node, apse * np.exp(-1j * self.numbers.perigee_rate * days)
        rest = [delta_v]
        if self.variant.phase:
            rest.insert(0, ((0 if phase is None else phase) - self._slant * self.sense * gap) / DEGREE)
        if self.chart == INCLINED:
            return np.column_stack([p, apse.real, apse.imag, inclination / DEGREE, gap / DEGREE, *rest])
        line = np.exp(-1j * self.sense * gap)
        apse, plane = apse * line, np.tan((np.pi / 2 + self.sense * (inclination - np.pi / 2)) / 2) * line
        return np.column_stack([p, apse.real, apse.imag, plane.real, plane.imag, *rest])

    @property
    def _slant(self) -> float:
        """By how much the chart's lead exceeds the phase, for each radian that the node is ahead."""
        return 0.0 if self.chart == INCLINED else 1 - math.cos(self.numbers.target_inclination)

    def elements(self, states: Array, days: Array) -> Elements:
        p, apse = states[:, 0], (states[:, 1] + 1j * states[:, 2]) * np.exp(1j * self.numbers.perigee_rate * days)
        lead = states[:, PHASE] * DEGREE if self.variant.phase else None
        if self.chart == INCLINED:
            return Elements(p, apse, states[:, 3] * DEGREE, self.target_node(days) - states[:, 4] * DEGREE, lead)
        plane = states[:, 3] + 1j * states[:, 4]
        known = np.flatnonzero(np.abs(plane) > 1e-6)  # on the equator the nearest node that there is will do
        turn = np.interp(np.arange(len(p)), known, np.unwrap(np.angle(plane[known]))) if len(known) else 0 * p
        inclination = np.pi / 2 + self.sense * (2 * np.arctan(np.abs(plane)) - np.pi / 2)
        if lead is not None:  # a node that is matched ends with no whole turns
            lead = lead - self._slant * (turn - (not self.free[1]) * 2 * np.pi * round(turn[-1] / (2 * np.pi)))
        return Elements(p, apse * np.exp(-1j * turn), inclination, self.target_node(days) + self.sense * turn, lead)

    def target(self, shifts: Array) -> Array:
        return evaluate(self.model.arrival, 1, shifts, self.parameters)[0][0]

    def shifts(self, states: Array) -> Array:
        """The target's free shifts for a path through `states`. Its last state will do, but for a phase's turns."""
        n, states = self.numbers, np.atleast_2d(states)
        state = states[-1]
        node = -state[4] * DEGREE if self.chart == INCLINED else math.atan2(state[4], state[3])
        perigee = math.atan2(state[2], state[1]) - n.target_perigee
        if self.variant.disposal:
            node, tilt = (node, state[3] * DEGREE - n.target_inclination) if self.chart == INCLINED else state[[4, 3]]
            return np.array([node, perigee, math.hypot(state[1], state[2]) - n.target_eccentricity, tilt])
        if self.variant.phase and self.chart != INCLINED:
            node = np.unwrap(np.arctan2(states[:, 4], states[:, 3]))[-1]
        node *= self.free[1]
        return np.array([node, (perigee - node * (self.chart != INCLINED)) * self.free[2]])

    def tangents(self, shifts: Array, step: float = 1e-6) -> Array:
        """A row for each free shift: the target's derivative by it."""
        steps = step * np.eye(len(shifts))[list(self.free[1:])]
        rows = [(self.target(shifts + each) - self.target(shifts - each)) / (2 * step) for each in steps]
        return np.reshape(rows, (-1, self.variant.weight_count))

    def frame(self, states: Array, days: Array) -> Frame:
        unpowered, from_local, acceleration, sun, axes, apse = evaluate(
            self.model.local_frame, len(days), states, days[:, None], self.parameters
        )
        from_local = from_local.reshape(len(days), self.variant.weight_count, -1)
        return Frame(unpowered, from_local, acceleration[:, 0], sun, axes.reshape(-1, 3, 3), apse)

    def recharted(self, other: GaussSetting, states: Array, days: Array, weights: Array) -> tuple[Array, Array]:
        """States, and weights on the local changes, in the chart of `other`."""
        if other.chart == self.chart:
            return states, weights
        new = other.states(self.elements(states, days), states[:, DELTA_V], days)
        turn = other.frame(new, days).axes.transpose(0, 2, 1) @ self.frame(states, days).axes
        pairs = np.einsum("tij,tkj->tki", turn[:, :2, :2], weights[:, 1:PHASE].reshape(-1, 2, 2))
        return new, np.column_stack([weights[:, 0], pairs[:, 0], pairs[:, 1] * turn[:, 2, 2:], weights[:, PHASE:]])

    def scale(self, delta_v: float, days: float) -> Array:
        """Typical sizes of the states: how far this ΔV can move each in this many days."""
        n, p = self.numbers, max(end.p_km for end in self.ends)
        turn = min(delta_v / math.sqrt(n.mu / p), 0.5)
        drift = abs(equations.secular_rates(n.mu, n.radius, n.j2, p, 0, 1)[0]) * days
        sine = max(math.sin(self.ends[0].inclination_deg * DEGREE), math.sin(n.target_inclination))
        plane = (
            [turn / DEGREE, turn * (1 / max(sine, 0.02) + drift) / DEGREE]
            if self.chart == INCLINED
            else [turn * (1 + sine * drift) / 2] * 2
        )
        lead = turn * (2 + 1.5 * equations.latitude_rate(n.mu, n.radius, 0, p, 0, 0) * days) / DEGREE
        return np.array([2 * p * turn, 1.5 * turn, 1.5 * turn, *plane, *[lead] * self.variant.phase, delta_v])

    def statement(self) -> Statement:
        """The optimal-control problem at one longitude of a revolution, before averaging."""
        blank = equations.point_statement(self.variant, self.free[0])
        parameters, end = np.append(self.parameters, 0), np.full(len(self.start), np.nan)
        return replace(blank, parameters=parameters, start=self.start, end=end, duration=self.transfer.duration_days)


def _latitude_deg(orbit: CircularOrbit | Orbit | Disposal, end: TerminalOrbit) -> float:
    """The mean argument of latitude, counted from the node that `end` has in place of the orbit's own."""
    assert not isinstance(orbit, Disposal)
    moved = 0.0 if orbit.raan_deg is None else orbit.raan_deg - (end.raan_deg or 0)
    latitude = math.cos(end.inclination_deg * DEGREE) * moved
    if isinstance(orbit, Orbit):
        latitude += (orbit.argp_deg or 0) + mean_anomaly(orbit.eccentricity, orbit.true_anomaly_deg * DEGREE) / DEGREE
    return latitude


def with_free_phase(transfer: Transfer) -> Transfer:
    """The same transfer to anywhere on the target's orbit."""
    return replace(transfer, model=GAUSS, **_FREE_PHASE)


def as_edelbaum(transfer: Transfer) -> Transfer | None:
    """The transfer in Edelbaum's model, with no phase and no ceiling; None if it is too eccentric or tilts too far."""
    earth, ends = transfer.earth, transfer.ends
    tilt = abs(ends[0].inclination_deg - ends[1].inclination_deg)
    if max(end.eccentricity for end in ends) > NEARLY_CIRCULAR or tilt > 100:
        return None
    first, last = (
        CircularOrbit(max(end.semi_major_axis_km - earth.radius_km, transfer.min_altitude_km or 0), *end[2:4])
        for end in ends
    )
    craft = replace(transfer.spacecraft, duty_cycle=1.0)
    epoch = transfer.epoch if transfer.air.weather or transfer.local_time_h is not None else None
    plain: dict[str, Any] = _FREE_PHASE | {"max_altitude_km": None, "model": None, "eclipse": False}
    return replace(transfer, spacecraft=craft, departure=first, target=last, epoch=epoch, **plain)


def is_clear_of_the_equator(inclinations_deg: Array) -> bool:
    return bool(np.abs(inclinations_deg - 90).max() < 90 - _NEAR_THE_EQUATOR_DEG)
