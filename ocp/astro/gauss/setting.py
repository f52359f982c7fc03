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
from ocp.astro.gauss.equations import DELTA_V, INCLINED, GaussParameters, GaussVariant
from ocp.astro.transfers.transfer import CircularOrbit, TerminalOrbit, Transfer, end_of, wrap_deg
from ocp.dates import julian_day
from ocp.statement import Array, Statement, evaluate

NEARLY_CIRCULAR = 0.1
_NEAR_THE_EQUATOR_DEG = 4.0  # within this the node turns too fast for the inclined chart
_J2000 = 2451545.0


class Elements(NamedTuple):
    """Histories, with angles in radians that run on unwrapped."""

    p: Array
    apse: Array  # e·exp(iω), complex
    inclination: Array
    node: Array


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
    """A transfer as numbers for Gauss's model, in one chart and with one count of the node's turns."""

    transfer: Transfer
    chart: str
    raan_turns: int = 0

    @property
    def variant(self) -> GaussVariant:
        return GaussVariant(
            self.chart, self.transfer.eclipse, self.transfer.spacecraft.has_drag, self.transfer.air.kind
        )

    @property
    def model(self) -> equations.GaussModel:
        return equations.model_of(self.variant)

    @cached_property
    def ends(self) -> tuple[TerminalOrbit, TerminalOrbit]:
        """With every angle that is free, or has no meaning, set to a harmless value."""
        first, last = (end_of(orbit, self.transfer.earth) for orbit in (self.transfer.departure, self.transfer.target))
        node = next((node for node in (first.raan_deg, last.raan_deg) if node is not None), 0.0)
        first = first._replace(raan_deg=node, argp_deg=first.argp_deg or 0.0)
        is_open = last.raan_deg is None or (last.is_equatorial and not last.eccentricity)
        argp = first.argp_deg if last.argp_deg is None else last.argp_deg
        return first, last._replace(raan_deg=node if is_open else last.raan_deg, argp_deg=argp)

    @cached_property
    def free(self) -> tuple[bool, bool, bool]:
        """Whether the optimiser chooses the duration, the target's node and its perigee."""
        transfer, last = self.transfer, end_of(self.transfer.target, self.transfer.earth)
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
            *equations.secular_rates(*gravity, last.p_km, last.eccentricity**2, math.cos(inclination)),
        )

    @cached_property
    def parameters(self) -> Array:
        known = np.array([*self.numbers, *self.transfer.air_numbers], dtype=float)
        return np.pad(known, (0, len(equations.PARAMETER_NAMES) - len(known)))

    @cached_property
    def gap_deg(self) -> float:
        """The target's node less the departure's, this way round."""
        return float(wrap_deg((self.ends[1].raan_deg or 0) - (self.ends[0].raan_deg or 0))) + 360 * self.raan_turns

    @cached_property
    def start(self) -> Array:
        first = self.ends[0]
        apse = first.eccentricity * np.exp(1j * (first.argp_deg or 0) * DEGREE)
        elements = first.p_km, apse, first.inclination_deg * DEGREE, self.target_node(0.0) - self.gap_deg * DEGREE
        return self.states(Elements(*(np.array([value]) for value in elements)), np.zeros(1), np.zeros(1))[0]

    @property
    def floor_km(self) -> float | None:
        """The least perigee radius allowed."""
        floor = self.transfer.min_altitude_km
        return None if floor is None else self.transfer.earth.radius_km + floor

    def target_node(self, days: Any) -> Any:
        return self.sense * (self.numbers.target_node + self.numbers.node_rate * days)

    def states(self, elements: Elements, delta_v: Array, days: Array) -> Array:
        p, apse, inclination, node = elements
        gap, apse = self.target_node(days) - node, apse * np.exp(-1j * self.numbers.perigee_rate * days)
        if self.chart == INCLINED:
            return np.column_stack([p, apse.real, apse.imag, inclination / DEGREE, gap / DEGREE, delta_v])
        line = np.exp(-1j * self.sense * gap)
        apse, plane = apse * line, np.tan((np.pi / 2 + self.sense * (inclination - np.pi / 2)) / 2) * line
        return np.column_stack([p, apse.real, apse.imag, plane.real, plane.imag, delta_v])

    def elements(self, states: Array, days: Array) -> Elements:
        p, apse = states[:, 0], (states[:, 1] + 1j * states[:, 2]) * np.exp(1j * self.numbers.perigee_rate * days)
        if self.chart == INCLINED:
            return Elements(p, apse, states[:, 3] * DEGREE, self.target_node(days) - states[:, 4] * DEGREE)
        plane = states[:, 3] + 1j * states[:, 4]
        known = np.flatnonzero(np.abs(plane) > 1e-6)  # on the equator the nearest node that there is will do
        turn = np.interp(np.arange(len(p)), known, np.unwrap(np.angle(plane[known]))) if len(known) else 0 * p
        inclination = np.pi / 2 + self.sense * (2 * np.arctan(np.abs(plane)) - np.pi / 2)
        return Elements(p, apse * np.exp(-1j * turn), inclination, self.target_node(days) + self.sense * turn)

    def target(self, shifts: Array) -> Array:
        return evaluate(self.model.arrival, 1, shifts, self.parameters)[0][0]

    def shifts(self, state: Array) -> Array:
        """The shifts of the target's free node and perigee, in radians, for a path that ends in `state`."""
        node = -state[4] * DEGREE if self.chart == INCLINED else math.atan2(state[4], state[3])
        node *= self.free[1]
        perigee = math.atan2(state[2], state[1]) - self.numbers.target_perigee - node * (self.chart != INCLINED)
        return np.array([node, perigee * self.free[2]])

    def frame(self, states: Array, days: Array) -> Frame:
        unpowered, from_local, acceleration, sun, axes, apse = evaluate(
            self.model.local_frame, len(days), states, days[:, None], self.parameters
        )
        return Frame(unpowered, from_local.reshape(-1, 5, 5), acceleration[:, 0], sun, axes.reshape(-1, 3, 3), apse)

    def recharted(self, other: GaussSetting, states: Array, days: Array, weights: Array) -> tuple[Array, Array]:
        """States, and weights on the local changes, in the chart of `other`."""
        if other.chart == self.chart:
            return states, weights
        new = other.states(self.elements(states, days), states[:, DELTA_V], days)
        turn = other.frame(new, days).axes.transpose(0, 2, 1) @ self.frame(states, days).axes
        pairs = np.einsum("tij,tkj->tki", turn[:, :2, :2], weights[:, 1:].reshape(-1, 2, 2))
        return new, np.column_stack([weights[:, 0], pairs[:, 0], pairs[:, 1] * turn[:, 2, 2:]])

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
        return np.array([2 * p * turn, 1.5 * turn, 1.5 * turn, *plane, delta_v])

    def statement(self) -> Statement:
        """The optimal-control problem at one longitude of a revolution, before averaging."""
        blank = equations.point_statement(self.variant, self.free[0])
        parameters, end = np.append(self.parameters, 0), np.full(DELTA_V + 1, np.nan)
        return replace(blank, parameters=parameters, start=self.start, end=end, duration=self.transfer.duration_days)


def as_edelbaum(transfer: Transfer) -> Transfer | None:
    """The same transfer in Edelbaum's model, or None if the orbits are too eccentric or too far apart in tilt."""
    earth, ends = transfer.earth, [end_of(orbit, transfer.earth) for orbit in (transfer.departure, transfer.target)]
    tilt = abs(ends[0].inclination_deg - ends[1].inclination_deg)
    if max(end.eccentricity for end in ends) > NEARLY_CIRCULAR or tilt > 100:
        return None
    first, last = (
        CircularOrbit(max(end.semi_major_axis_km - earth.radius_km, transfer.min_altitude_km or 0), *end[2:4])
        for end in ends
    )
    craft = replace(transfer.spacecraft, duty_cycle=1.0)
    epoch = transfer.epoch if transfer.air.weather else None
    return replace(transfer, spacecraft=craft, departure=first, target=last, model=None, eclipse=False, epoch=epoch)


def is_clear_of_the_equator(inclinations_deg: Array) -> bool:
    return bool(np.abs(inclinations_deg - 90).max() < 90 - _NEAR_THE_EQUATOR_DEG)
