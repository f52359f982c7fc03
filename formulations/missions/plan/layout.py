"""The burns that stand for an averaged solution's thrust arcs.

Each revolution gets the impulse that the solution gives it. Long arcs are cut. Short ones are saved up, and fired on
every n-th revolution for n times as long.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formulations.missions.flight.kernel import TIME
from formulations.missions.operations.flight_plan import FlightPlan
from formulations.missions.operations.switching import TURN, segments
from formulations.missions.plan.timeline import Daylight, TimeLimits, Timeline
from formulations.missions.plan.track import CELLS, Track
from ocp.astro.gauss.equations import DELTA_V
from ocp.statement import Array

_SAME_PLACE = math.radians(30)  # within which arcs of different revolutions share their savings
_OVER_THE_SHORTEST = 1.15  # a saved-up burn has room to shrink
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
    speed, delta_v = transfer.exhaust_speed_km_s, np.maximum.accumulate(plan.states[:, DELTA_V].clip(0))
    return -1000 * speed * transfer.spacecraft.mass_kg * np.expm1(-delta_v / speed) / thrust_n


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


def laid_out(arcs: Iterator[WantedArc], track: Track, limits: TimeLimits, daylight: Daylight) -> Array:
    """The start and stop of each burn, in seconds."""
    timeline, shortest = Timeline(limits), min(_OVER_THE_SHORTEST * limits.shortest, limits.longest)
    places: list[float] = []
    savings: list[float] = []
    joined = [arc._replace(start=part[0], stop=part[1], seconds=arc.seconds * (part[1] - part[0]) / (arc[1] - arc[0]))
              for arc in _joined(arcs, limits.gap) for part in daylight.pieces(arc.start, arc.stop)]  # fmt: skip
    for arc, place in zip(joined, track.longitude_at([(arc.start + arc.stop) / 2 for arc in joined]), strict=True):
        apart = [abs(math.remainder(place - each, TURN)) for each in places]
        if min(apart, default=math.inf) > _SAME_PLACE:
            places.append(place), savings.append(0.0), apart.append(0.0)  # type: ignore[func-returns-value]
        own = apart.index(min(apart))
        places[own], seconds = place, savings[own] + arc.seconds
        if seconds >= shortest / 2:
            seconds -= _fire(timeline, arc, max(seconds, shortest), *daylight.around((arc.start + arc.stop) / 2))
        savings[own] = min(seconds, shortest)
    return timeline.burns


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
    late = total / count + gap + 0.1 * min(total / count, limits.shortest + 3000)
    return sum(timeline.add(start, total / count, dawn, min(start + late, dusk)) for start in starts.tolist())
