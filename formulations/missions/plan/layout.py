"""The burns that stand for an averaged solution's thrust arcs.

Each revolution gets the impulse that the solution gives it. Long arcs are cut. Short ones are saved up, and fired on
every n-th revolution for n times as long.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from formulations.missions.flight.kernel import TIME
from formulations.missions.operations.flight_plan import FlightPlan
from formulations.missions.operations.switching import TURN, segments
from formulations.missions.plan.timeline import Daylight, TimeLimits, Timeline
from formulations.missions.plan.track import CELLS, Track
from ocp.astro.gauss.equations import DELTA_V
from ocp.statement import Array

_SAME_PLACE = math.radians(30)  # within which arcs of different revolutions share their savings
_ROOM_S = 20.0  # by which a saved-up burn is over the shortest, so that it can shrink
_PATIENCE = 6  # times the shortest burn: how far savings may run either way under a full duty window
_NEAR = 0.12  # of a revolution
_MOST_SPREAD = 1.25  # of an arc that is cut in pieces


class WantedArc(NamedTuple):
    start: float
    stop: float
    seconds: float  # of thrust within it
    turns: float  # how much of a revolution it spans, roughly

    @property
    def idle(self) -> float:
        return self.stop - self.start - self.seconds


def burn_seconds(plan: FlightPlan, thrust_n: float) -> Array:
    """By each of the plan's times, how long an engine of this thrust must have run to give the plan's impulse."""
    transfer = plan.solution.transfer
    delta_v = np.maximum.accumulate(plan.states[:, DELTA_V].clip(0))
    return 1000 * delta_v * transfer.spacecraft.mass_kg * exprel(-delta_v / transfer.exhaust_speed_km_s) / thrust_n


def wanted_arcs(
    plan: FlightPlan, track: Track, origins: Array, daylight: Daylight, thrust_n: float
) -> Iterator[WantedArc]:
    """The lit parts of the plan's arcs, a revolution at a time. `track` is on the grid."""
    burnt, edges = burn_seconds(plan, thrust_n), track.points[::CELLS, TIME]
    totals, is_least_time = np.interp(edges, plan.times, burnt), plan.solution.transfer.duration_days is None
    middles = np.interp((totals[1:] + totals[:-1]) / 2, burnt, plan.times)
    own_origins = np.interp(middles, plan.times, origins)
    for turn in np.flatnonzero(np.diff(totals) > 1e-3):
        first, wanted = track.longitudes[CELLS * turn], totals[turn + 1] - totals[turn]
        cuts = segments(plan.arcs(middles[turn], np.zeros(5)) + own_origins[turn], first)
        times = [edges[turn], *track.time_at(cuts[:-1, 0]).tolist(), edges[turn + 1]]
        parts = [part for each in np.flatnonzero(cuts[:, 1]) for part in daylight.pieces(*times[each : each + 2])]
        share = wanted / (sum(stop - start for start, stop in parts) + 1e-9)
        if is_least_time and edges[turn + 1] > plan.seconds:  # the flight ends when the last impulse has been given
            share = max(share, min(share * np.diff(edges)[turn] / max(plan.seconds - edges[turn], 1e-9), 1))
        for start, stop in parts:
            seconds = min(share * (stop - start), wanted)
            if seconds > 1e-3:
                yield WantedArc(start, start + seconds / share, seconds, seconds / share / (times[-1] - times[0]))
            wanted -= seconds


def _joined(arcs: Iterator[WantedArc], gap: float) -> list[WantedArc]:
    """Arcs that touch become one. Thrust without a break gets a gap whenever it has saved the time for an ample one."""
    joined: list[WantedArc] = []
    for arc in arcs:
        last = joined[-1] if joined else None
        has_gap = any(each and each.turns > 0.99 and each.idle > 2 * gap + 30 for each in (last, arc))
        if last and arc.start - last.stop < min(gap / 2, 30) and not has_gap:
            joined[-1] = WantedArc(last.start, arc.stop, last.seconds + arc.seconds, last.turns + arc.turns)
        else:
            joined.append(arc)
    return joined


def _gathered(arcs: list[WantedArc], limits: TimeLimits, daylight: Daylight) -> list[WantedArc]:
    """Near neighbours become one arc about their centre of thrust, if both are too short or their gap is.

    The gap is what would be left after a short one had grown to the shortest burn.
    """
    gathered: list[WantedArc] = []
    last_stop, last_spell = -math.inf, (0.0, 0.0)
    for whole in arcs:
        for start, stop in daylight.pieces(whole.start, whole.stop):
            share, spell = (stop - start) / (whole.stop - whole.start), daylight.around((start + stop) / 2)
            arc = WantedArc(start, stop, share * whole.seconds, share * whole.turns)
            last, gap = gathered[-1] if gathered else arc, start - last_stop
            is_near = spell == last_spell and gap < _NEAR * (stop - start) / arc.turns and last.turns + arc.turns < 0.9
            growth = [max(limits.shortest - each.seconds, 0) for each in (last, arc)]
            if is_near and (gap - sum(growth) < limits.gap or all(growth)):
                seconds, span = last.seconds + arc.seconds, last.stop - last.start + stop - start
                middle = ((last.start + last.stop) * last.seconds + (start + stop) * arc.seconds) / (2 * seconds)
                gathered[-1] = WantedArc(middle - span / 2, middle + span / 2, seconds, last.turns + arc.turns)
            else:
                gathered.append(arc)
            last_stop, last_spell = stop, spell
    return gathered


@dataclass
class _Place:
    """A part of the orbit where the solution thrusts on every revolution, for now."""

    longitude: float
    time: float = 0.0  # of its last arc
    wanted: float = 0.0  # seconds, on that arc
    saved: float = 0.0  # seconds that were wanted and not fired; negative if too many were
    is_firing: bool = False


def laid_out(arcs: Iterator[WantedArc], track: Track, limits: TimeLimits, daylight: Daylight) -> Array:
    """The start and stop of each burn, in seconds."""
    timeline, shortest = Timeline(limits), min(limits.shortest + _ROOM_S, 1.3 * limits.shortest, limits.longest)
    lit = _gathered(_joined(arcs, limits.gap), limits, daylight)
    middles = np.array([(arc.start + arc.stop) / 2 for arc in lit])
    longitudes, places = track.longitude_at(middles), list[_Place]()
    periods = track.time_at((longitudes + TURN).clip(None, track.longitudes[-1])) - middles
    patience = min(_PATIENCE * shortest, sum(arc.seconds for arc in lit) / 100)
    for arc, middle, longitude, period in zip(lit, *np.array([middles, longitudes, periods]).tolist(), strict=True):
        place = _place_at(longitude, places)
        place.longitude, place.time, place.wanted = longitude, middle, arc.seconds
        place.saved += arc.seconds
        current = [each for each in places if each.time > middle - 1.05 * period]
        total, most = sum(each.wanted for each in current), limits.most_in(period)
        if total + shortest > most and any(each.wanted >= shortest for each in current):
            seconds, savings = _in_runs(place, current, most - total, shortest, patience), shortest + patience
        elif (
            limits.gap > period / 2
        ):  # one burn shuts out the next arc, so the place that has waited longest goes first
            is_next = place.saved / place.wanted > max(each.saved / each.wanted for each in current) - 1
            seconds, savings = _when_saved_up(place, shortest, arc.idle) * is_next, 3 * max(shortest, arc.idle)
        else:
            seconds, savings = _when_saved_up(place, shortest, 0.0), shortest
        if seconds:
            place.saved -= _fire(timeline, arc, seconds, *daylight.around(middle))
        place.saved = min(place.saved, savings)
    return timeline.burns


def _when_saved_up(place: _Place, shortest: float, room: float) -> float:
    """The seconds to fire now: what is saved, as far as the arc has room, or none while that is too little."""
    place.is_firing = place.wanted >= shortest or place.saved >= shortest / 2
    return max(min(place.saved, place.wanted + max(shortest, room)), shortest) * place.is_firing


def _in_runs(place: _Place, current: list[_Place], room: float, shortest: float, patience: float) -> float:
    """The seconds to fire now under a full duty window, in which every change of pattern loses thrust.

    A short arc fires for many revolutions and then rests for many. The long ones keep each revolution's total steady.
    """
    if place.wanted < shortest:
        place.is_firing = place.saved >= shortest / 2 + (-patience if place.is_firing else patience)
        return shortest * place.is_firing
    lent = sum(each.wanted - shortest * each.is_firing for each in current if each.wanted < shortest)
    lent *= place.wanted / sum(each.wanted for each in current if each.wanted >= shortest)
    repaid = min(place.saved - place.wanted, room)
    place.saved, place.is_firing = place.saved + lent, True
    return max(place.wanted + lent + repaid, shortest)


def _place_at(longitude: float, places: list[_Place]) -> _Place:
    """The nearest of the places, or a new one that is added to them."""
    apart = [abs(math.remainder(longitude - each.longitude, TURN)) for each in places]
    if min(apart, default=math.inf) > _SAME_PLACE:
        places.append(_Place(longitude))
        return places[-1]
    return places[apart.index(min(apart))]


def _fire(timeline: Timeline, arc: WantedArc, seconds: float, dawn: float, dusk: float) -> float:
    """Add `seconds` of thrust about the arc's middle, in equal burns. Returns how much of it had room."""
    limits, span = timeline.limits, max(arc.stop - arc.start, seconds)
    gap = max(limits.gap, limits.rest if limits.longest + limits.rest > limits.window - 1 else 0)

    def shape(count: int) -> tuple[float, float, int]:
        """The thrust that so many burns give, and the time that they span."""
        width = min(max(span, seconds + (count - 1) * gap), _MOST_SPREAD * span, dusk - dawn)
        total = min(seconds, count * limits.longest, width - (count - 1) * gap)
        return total * (total >= count * limits.shortest or count == 1), width, count

    most = max(math.ceil(min(seconds / limits.longest, (_MOST_SPREAD * span + gap) / (limits.longest + gap))), 1)
    total, width, count = max(map(shape, range(1, most + 1)), key=lambda each: each[0])
    first, slot = min(max((arc.start + arc.stop - width) / 2, dawn), dusk - width), (width + gap) / count
    starts = first + slot * np.arange(count) + (slot - gap - total / count) / 2
    late = total / count + limits.gap + 0.05 * min(total / count, 3000)
    return sum(timeline.add(start, total / count, dawn, min(start + late, dusk)) for start in starts.tolist())
