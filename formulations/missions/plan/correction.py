"""Differential correction of a table of burns: the least change of its switches and steering that removes the miss.

A change costs about the seconds of thrust that it wastes, which are of second order since the table is near an optimum.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.missions.flight.kernel import TIME
from formulations.missions.plan.flying import CORRECTING_GUARD, TableFlight
from formulations.missions.plan.least_change import Inequalities, least_change, rules_on_times
from formulations.missions.plan.sensitivity import VARIED, EndSensitivity
from formulations.missions.plan.steering import angles_between, unit
from formulations.missions.plan.table import BurnTable
from formulations.missions.plan.timeline import Daylight
from formulations.missions.plan.track import CELL
from ocp.statement import Array

Errors = Callable[[Array, float], Array]  # of a state at a time, as shares of what is allowed

GOAL = 0.1  # of what is allowed
_LATENESS_S = 0.2  # allowed at the end of a fixed duration; the last coast takes it up
_DIFFERENCES = np.array([1e-3, 1e-7, 1e-7, 1e-7, 1e-7, 0.0, 1e-2])  # of `VARIED`
_MOST_SHIFT, _MOST_TURN = 0.6, 0.15  # radians in one step: of a switch along the orbit, and of the thrust on average
_LEAST_PRIMER = 0.25
_PASSES = 3  # on the linear model between flights, since the steering's effect is not linear
_FAR = 0.01  # of the thrust: after a pass that wastes more, the linear model is not worth another
_SHORTER_STEPS = 0.5, 0.2, 0.05
_PATIENCE, _MOST_FLIGHTS = 6, 12  # after the first of these, a miss near the goal will do

log = logging.getLogger("twinshot.passes")


class TableChange(NamedTuple):
    table: BurnTable
    waste: float  # as a share of the thrust; to which is added the share of the miss that it is predicted to leave


def errors_of(flight: TableFlight, errors: Errors, point: Array | None = None) -> Array:
    """The errors at the flight's end, or at a point near it. A fixed duration adds the lateness."""
    point = flight.last_point if point is None else point
    return _with_lateness(flight, errors, flight.state_of(point), point[TIME])


def _with_lateness(flight: TableFlight, errors: Errors, state: Array, seconds: float) -> Array:
    duration = flight.flyer.duration_s
    return np.append(errors(state, seconds), [] if duration is None else (seconds - duration) / _LATENESS_S)


def table_change(flight: TableFlight, errors: Errors, share: float = 1.0) -> TableChange | None:
    """One step of Newton's method, to remove a share of the miss. None if the rules leave no step to take."""
    flyer, track, last, miss = flight.flyer, flight.track, flight.last_point, errors_of(flight, errors)
    if not len(flight.table.burns):  # only the end can move
        has_arrived = np.abs(errors(flight.state_of(last), flight.seconds)).max() <= 1
        on_time = flyer.timed(flight.table, track, flight.burns_s, flyer.duration_s)
        return TableChange(on_time, 0.0) if has_arrived else None
    steps = zip(np.eye(len(last))[VARIED], _DIFFERENCES, strict=True)
    by_point = [(errors_of(flight, errors, last + axis * step) - miss) / (step or 1) for axis, step in steps]
    coasted = flyer.propagator.after(flight.seconds).coast(flight.state_of(last), np.ones(1)).states[-1]
    by_coast = _with_lateness(flight, errors, coasted, flight.seconds + 1) - miss
    sensitivity = EndSensitivity(flight, np.transpose(by_point))
    unchanged = share * miss - sensitivity.of_table(flight.table) - by_coast * flight.seconds

    def predicted(table: BurnTable) -> Array:
        return unchanged + sensitivity.of_table(table) + by_coast * track.time_at(table.end)

    latest = flight.seconds if flyer.duration_s else track.points[-1, TIME]
    table, waste = flyer.timed(flight.table, track, flight.mended_burns(latest), flight.seconds), 0.0
    left, burnt = predicted(table), np.diff(flight.burns_s).sum()
    for _ in range(_PASSES):
        if not len(table.burns) or not (found := _changed(table, sensitivity, by_coast, left)):
            return None
        table, waste, left = found[0], waste + found[1], predicted(found[0])
        if np.abs(left).max() < max(GOAL, 2e-3 * np.abs(miss).max()) or waste > _FAR * burnt:
            break
    if flyer.duration_s is None:  # thrust that is taken out would better have made the flight shorter
        waste += max(burnt - np.diff(track.time_at(table.burns)).sum(), 0)
    return TableChange(table, float(waste / (burnt + 1) + np.abs(left).max() / max(np.abs(miss).max(), 1)))


def _changed(
    table: BurnTable, sensitivity: EndSensitivity, by_coast: Array, miss: Array
) -> tuple[BurnTable, float] | None:
    """The unknowns are the times of the switches and of the end, and one pattern of steering for each error."""
    flight, flyer, track = sensitivity.flight, sensitivity.flight.flyer, sensitivity.flight.track
    longitudes = np.append(table.burns, table.end)
    times, paces = track.time_at(longitudes), track.time_at(longitudes, 1)
    by_switch = sensitivity.of_burning(longitudes[:-1], table.pointing_at(longitudes[:-1]))
    by_switch[::2] *= -1
    by_steering, patterns, knots, seconds = _steering_patterns(table, sensitivity)
    scales = np.sqrt(paces)
    slopes = np.column_stack([by_switch.T * scales[:-1], by_coast * scales[-1], by_steering])

    spells = Daylight(flight.shadows, track.points[-1, TIME], CORRECTING_GUARD).spells
    own = spells[(spells[:, 0].searchsorted(times[:-1].reshape(-1, 2).mean(axis=1)) - 1).clip(0)].repeat(2, axis=0)
    room = np.vstack([own, [0, track.points[-1, TIME]]]).T - times
    reach = np.full(by_steering.shape[1], _MOST_TURN * math.sqrt(seconds))
    bounds = np.hstack([room.clip(-_MOST_SHIFT * paces, _MOST_SHIFT * paces) / scales, [-reach, reach]])
    matrix, lower, upper = rules_on_times(times, flyer.limits(CORRECTING_GUARD), flyer.ends_with_a_burn)
    scaled = matrix @ sparse.diags_array(scales, shape=(len(times), slopes.shape[1]))
    change = least_change(slopes, -miss, bounds, Inequalities(scaled, lower - matrix @ times, upper - matrix @ times))
    if change is None:
        return None
    times, pointing = times + scales * change[: len(times)], table.pointing.copy()
    pointing[knots] = unit(pointing[knots] + patterns @ change[len(times) :])
    table = flyer.timed(table._replace(pointing=pointing), track, times[:-1].reshape(-1, 2), times[-1])
    return flyer.steered(table, flight.grid_times), float(change @ change / 2)


def _steering_patterns(table: BurnTable, sensitivity: EndSensitivity) -> tuple[Array, Array, Array, float]:
    """The cheapest turns of the thrust that move the end, each of unit cost.

    Returns their effects; the turns themselves, and the points of the grid that they turn; and the seconds of thrust.
    """
    flight = sensitivity.flight
    turns = angles_between(table.pointing[:-1], table.pointing[1:])
    # The steering is left alone where it is near its limit, or reverses.
    tightness = np.pad(turns / np.minimum(flight.flyer.allowed_turns(flight.grid_times), 1.0), 1)
    freedom = (5 * (0.95 - np.maximum(tightness[:-1], tightness[1:]))).clip(0, 1)
    # A point's direction acts over the cells on both sides of it, less and less.
    places = (table.grid[:, None] + CELL * np.linspace(-0.875, 0.875, 8)).clip(*flight.track.longitudes[[0, -1]])
    shares = table.is_on(places) @ np.array([1, 3, 5, 7, 7, 5, 3, 1]) / 32
    knots = np.flatnonzero(shares * freedom)
    seconds = shares[knots] * np.gradient(flight.grid_times)[knots] + 1e-9
    gains = freedom[knots] / np.maximum(table.primer[knots], _LEAST_PRIMER)
    pointing, slopes = table.pointing[knots, None], sensitivity.on_grid[knots, :, :3]
    slopes = (slopes - (slopes * pointing).sum(axis=2, keepdims=True) * pointing).transpose(0, 2, 1)
    basis, effects = np.linalg.qr((np.sqrt(seconds * gains)[:, None, None] * slopes).reshape(-1, slopes.shape[2]))
    patterns = basis.reshape(len(knots), 3, len(effects)) * np.sqrt(gains / seconds)[:, None, None]
    return effects.T, patterns, knots, float(seconds.sum())


def corrected(flight: TableFlight, errors: Errors, change: TableChange | None) -> tuple[TableFlight, float, int]:
    """Newton's method from a first `change`: the best flight that keeps the rules, its worst error, and the steps."""
    best, least, sizes = flight, math.inf, list[float]()
    while not flight.has_reentered:
        sizes.append(float(np.abs(errors_of(flight, errors)).max()))
        log.debug("Correction %d: the miss is %.3g times what is allowed.", len(sizes) - 1, sizes[-1])
        if sizes[-1] < least and flight.keeps_the_rules:
            best, least = flight, sizes[-1]
        has_stalled = len(sizes) > 4 and min(sizes[-3:]) > 0.5 * min(sizes[:-3])
        if least <= (GOAL if len(sizes) < _PATIENCE else 3 * GOAL) or has_stalled or len(sizes) > _MOST_FLIGHTS:
            break
        if len(sizes) > 1:
            change = table_change(flight, errors)
        if change is None:
            break
        earlier, flight = flight, flight.flyer.fly(change.table)
        for share in _SHORTER_STEPS:  # in dense air a whole step may overshoot to a re-entry
            if flight.has_reentered and (change := table_change(earlier, errors, share)):
                flight = flight.flyer.fly(change.table)
    return best, least, max(len(sizes) - 1, 0)


def within_the_rules(flight: TableFlight) -> TableFlight:
    """The flight with no more than the changes that the rules ask for."""
    flyer = flight.flyer
    for _ in range(_MOST_FLIGHTS):
        if flight.has_reentered or flight.keeps_the_rules:
            break
        end = flyer.duration_s or flight.track.points[-1, TIME]
        table = flyer.timed(flight.table, flight.track, flight.mended_burns(end - CORRECTING_GUARD), flyer.duration_s)
        flight = flyer.fly(flyer.steered(table, flight.grid_times))
    return flight
