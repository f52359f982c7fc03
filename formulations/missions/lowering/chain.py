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
from formulations.missions.lowering.first_guess import default_duration_s, thrust_revolutions
from formulations.missions.lowering.solve import solve_lowering
from ocp.astro.lowering import Lowering, LoweringSolution
from ocp.errors import SolveError

WHOLE_REVOLUTIONS = (0, 1, 3, 9, 19)  # of thrust in one burn; the chain takes the fewest that meet the deadline
_EXTRA_REVOLUTION = 0.6  # added to those, so that no arc of a burn is close to zero length
_MOST_BURNS = 150
_MOST_DRAG = 0.6  # of the thrust; above it no more burns are made, since decay is fast
LEAST_DROP_KM = 1e-3
_SMALL_DROP_KM = 10.0  # the limit on a burn that ends in dense air, so that drag changes little during it


class Point(NamedTuple):
    """A circular orbit on the way down, and the burn that ends there; None after a coast."""

    time_s: float
    altitude_km: float
    mass_kg: float
    burn: LoweringSolution | None = None


class Chain:
    """The burns of one lowering. Each has the same thrusting time, chosen from the deadline."""

    def __init__(self, lowering: Lowering, deadline_s: float) -> None:
        self.lowering, self.decay = lowering, Decay(lowering)
        thrust = abs(thrust_revolutions(lowering, 0.0))
        burns = {whole: thrust / (whole + _EXTRA_REVOLUTION) for whole in WHOLE_REVOLUTIONS}
        # Longer burns waste less time in coasts, which counts when the deadline is near.
        fitting = [
            whole
            for whole, count in burns.items()
            if count <= _MOST_BURNS and count * (whole + 2) * lowering.period_s < deadline_s / 2
        ]
        self.thrust_revolutions = min(fitting, default=WHOLE_REVOLUTIONS[-1]) + _EXTRA_REVOLUTION
        self.expected_burns = math.ceil(thrust / self.thrust_revolutions)

    def _step(self, start: Point, altitude_km: float) -> Lowering:
        craft = replace(self.lowering.spacecraft, mass_kg=start.mass_kg)
        return replace(
            self._at(start), spacecraft=craft, from_altitude_km=start.altitude_km, to_altitude_km=altitude_km
        )

    def _at(self, point: Point) -> Lowering:
        return delayed(self.lowering, timedelta(seconds=point.time_s))

    def _drag_share(self, now: Point, altitude_km: float) -> float:
        step = replace(self._at(now), from_altitude_km=altitude_km + LEAST_DROP_KM, to_altitude_km=altitude_km)
        return step.drag_share

    def _after_burn(self, start: Point, altitude_km: float, before: Sequence[Point]) -> Point:
        """Solve one burn by the indirect method: from the previous burn, or from scratch if that fails."""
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
            drop > _SMALL_DROP_KM and self._drag_share(start, max(start.altitude_km - drop, lowest)) > 0.05 * _MOST_DRAG
        ):
            drop /= 2
        return start.altitude_km - drop if start.altitude_km - 1.01 * drop - LEAST_DROP_KM > lowest else lowest

    def descend(self, progress: Callable[[int, int], None]) -> list[Point]:
        """Burn down to the target, or until drag rivals the thrust, with a revolution of decay after each burn."""
        points = [Point(0.0, self.lowering.from_altitude_km, self.lowering.spacecraft.mass_kg)]
        while (last := points[-1]).altitude_km > self.lowering.to_altitude_km + LEAST_DROP_KM:
            if self._drag_share(last, last.altitude_km) > _MOST_DRAG:
                break
            if last.burn is None:
                points.append(self._after_burn(last, self._next_altitude(last), points))
                progress(min(len(points) // 2, self.expected_burns), self.expected_burns)
            else:
                period = self.decay.period_s(last.altitude_km)
                times, altitudes = self.decay.flown(last.altitude_km, last.mass_kg, last.time_s, period)
                points.append(Point(last.time_s + times[-1], float(altitudes[-1]), last.mass_kg))
        return points

    def arrival_s(self, point: Point) -> float:
        """When the target is reached if no burn follows `point`."""
        return point.time_s + self.decay.seconds(point.altitude_km, point.mass_kg, point.time_s)

    def truncated(self, points: Sequence[Point], deadline_s: float) -> list[Point]:
        """The first of `points`, up to a last burn just long enough for decay to reach the target by the deadline."""
        enough = next((k for k, point in enumerate(points) if self.arrival_s(point) <= deadline_s), len(points) - 1)
        if enough == 0 or points[enough].burn is None:
            return list(points[: max(enough, 1)])
        start, end = points[enough - 1 : enough + 1]

        def lateness(altitude: float) -> float:
            share = (start.altitude_km - altitude) / (start.altitude_km - end.altitude_km)
            time = start.time_s + default_duration_s(self._step(start, altitude))
            mass = start.mass_kg + share * (end.mass_kg - start.mass_kg)
            return min(self.arrival_s(Point(time, altitude, mass)) - deadline_s, 1e30)

        highest = start.altitude_km - LEAST_DROP_KM
        if highest <= end.altitude_km or lateness(end.altitude_km) >= 0:
            return list(points[: enough + 1])
        altitude = highest if lateness(highest) <= 0 else brentq(lateness, end.altitude_km, highest, xtol=1e-8)
        return [*points[:enough], self._after_burn(start, altitude, points[:enough])]
