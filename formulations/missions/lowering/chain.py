"""A long lowering as a chain of short optimal burns, each seeded from the last, with passive decay between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

from scipy.optimize import brentq

from formulations.missions.delays import delayed
from formulations.missions.lowering.decay import Decay
from formulations.missions.lowering.first_guess import sensible_duration_s, thrust_revolutions
from formulations.missions.lowering.solve import solve_lowering
from ocp.astro.lowering import Lowering, LoweringSolution
from ocp.errors import SolveError

WHOLE_REVOLUTIONS = (0, 1, 3, 9, 19)  # of thrust in one burn, from which the chain takes the fewest that will do
_REST = 0.6  # of a revolution more, which keeps a burn's arcs well clear of vanishing
_MOST_BURNS = 150
_MOST_DRAG = 0.6  # of the thrust; from there on the air soon does the rest
LEAST_DROP_KM = 1e-3
_GENTLE_DROP_KM = 10.0  # in a burn that ends where drag counts, so that it changes little on the way


class Point(NamedTuple):
    """A circular orbit that the chain passes, and the burn that ends there; none after a coast."""

    time_s: float
    altitude_km: float
    mass_kg: float
    burn: LoweringSolution | None = None


class Chain:
    def __init__(self, lowering: Lowering, deadline_s: float) -> None:
        self.lowering, self.decay = lowering, Decay(lowering)
        thrust = abs(thrust_revolutions(lowering, 0.0))
        burns = {whole: thrust / (whole + _REST) for whole in WHOLE_REVOLUTIONS}
        # Longer burns waste less time in coasts, which counts when the deadline is near.
        fitting = [
            whole
            for whole, count in burns.items()
            if count <= _MOST_BURNS and count * (whole + 2) * lowering.period_s < deadline_s / 2
        ]
        self.thrust_revolutions = min(fitting, default=WHOLE_REVOLUTIONS[-1]) + _REST
        self.expected_burns = math.ceil(thrust / self.thrust_revolutions)

    def _step(self, start: Point, altitude_km: float) -> Lowering:
        craft = replace(self.lowering.spacecraft, mass_kg=start.mass_kg)
        return replace(
            self._at(start), spacecraft=craft, from_altitude_km=start.altitude_km, to_altitude_km=altitude_km
        )

    def _at(self, point: Point) -> Lowering:
        return delayed(self.lowering, timedelta(seconds=point.time_s))

    def _drag_share(self, now: Point, altitude_km: float) -> float:
        return replace(
            self._at(now), from_altitude_km=altitude_km + LEAST_DROP_KM, to_altitude_km=altitude_km
        ).drag_share

    def _burnt(self, start: Point, altitude_km: float, before: Sequence[Point]) -> Point:
        step = self._step(start, altitude_km)
        seed = next((point.burn for point in reversed(before) if point.burn), None)
        try:
            burn = replace(solve_lowering(step, "indirect", seed), seed="previous burn") if seed else None
        except SolveError:
            burn = None
        burn = burn or solve_lowering(step, "indirect")
        return Point(start.time_s + burn.duration, altitude_km, start.mass_kg - burn.propellant_kg, burn)

    def _next_altitude(self, start: Point) -> float:
        step = self._step(start, start.altitude_km - LEAST_DROP_KM)
        seconds = (self.thrust_revolutions + 0.2) * step.period_s
        push = step.spacecraft.thrust_n / start.mass_kg / 1000 * self.thrust_revolutions * step.period_s
        drop = (push + step.drag_km_s2 * seconds) * step.period_s / math.pi
        lowest = self.lowering.to_altitude_km
        while (
            drop > _GENTLE_DROP_KM
            and self._drag_share(start, max(start.altitude_km - drop, lowest)) > 0.05 * _MOST_DRAG
        ):
            drop /= 2
        return start.altitude_km - drop if start.altitude_km - 1.01 * drop - LEAST_DROP_KM > lowest else lowest

    def all_the_way(self, progress: Callable[[int, int], None]) -> list[Point]:
        """Burns down to the target, or until drag rivals the engine, with a revolution of decay after each."""
        points = [Point(0.0, self.lowering.from_altitude_km, self.lowering.spacecraft.mass_kg)]
        while (last := points[-1]).altitude_km > self.lowering.to_altitude_km + LEAST_DROP_KM:
            if self._drag_share(last, last.altitude_km) > _MOST_DRAG:
                break
            if last.burn is None:
                points.append(self._burnt(last, self._next_altitude(last), points))
                progress(min(len(points) // 2, self.expected_burns), self.expected_burns)
            else:
                times, altitudes = self.decay.flown(
                    last.altitude_km, last.mass_kg, last.time_s, self.decay.period_s(last.altitude_km)
                )
                points.append(Point(last.time_s + times[-1], float(altitudes[-1]), last.mass_kg))
        return points

    def arrival_s(self, point: Point) -> float:
        """When the target is reached if no burn follows `point`."""
        return point.time_s + self.decay.seconds(point.altitude_km, point.mass_kg, point.time_s)

    def cut_short(self, points: Sequence[Point], deadline_s: float) -> list[Point]:
        """The chain's start, up to a last burn just long enough for decay to do the rest in time."""
        enough = next((k for k, point in enumerate(points) if self.arrival_s(point) <= deadline_s), len(points) - 1)
        if enough == 0 or points[enough].burn is None:
            return list(points[: max(enough, 1)])
        start, end = points[enough - 1 : enough + 1]

        def lateness(altitude: float) -> float:
            share = (start.altitude_km - altitude) / (start.altitude_km - end.altitude_km)
            time, mass = (
                start.time_s + sensible_duration_s(self._step(start, altitude)),
                start.mass_kg + share * (end.mass_kg - start.mass_kg),
            )
            return min(self.arrival_s(Point(time, altitude, mass)) - deadline_s, 1e30)

        highest = start.altitude_km - LEAST_DROP_KM
        if highest <= end.altitude_km or lateness(end.altitude_km) >= 0:
            return list(points[: enough + 1])
        altitude = highest if lateness(highest) <= 0 else brentq(lateness, end.altitude_km, highest, xtol=1e-8)
        return [*points[:enough], self._burnt(start, altitude, points[:enough])]
