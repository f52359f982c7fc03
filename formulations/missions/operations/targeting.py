"""Targeting: the trims that bring a flight onto its target.

The miss has a part that grows over the flight, and a part that depends on where in its last revolution the flight
ends. A trim of the whole flight moves that place by whole turns, so it is computed from the averaged model and removes
only the first part. Differential correction of the last revolutions then removes the second.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from formulations.missions.operations.guidance import Guidance, GuidedFlight
from ocp.astro.gauss.equations import DELTA_V
from ocp.statement import Array

_ROUNDS = {True: 5, False: 2}  # in least time, and in a fixed one
_FIRST_TRIMS = 3
_ACCEPTABLE = 5  # times the goal, which is enough once a few tails have not met it
_DIVERGED = 10  # a trim of the whole flight that makes the miss this much larger is dropped
_TAILS = (24, 8, 3, 80, 250)  # how many of the last revolutions with thrust are corrected, in the order tried
_ITERATIONS = 25
_DAMPINGS = (1e-4, 0.1, 0.3, 1.0, 3.0)  # Levenberg's; the slopes are near one
_DIFFERENCE_STEP = 2e-4  # of the thrust's direction, for differences
_MOST_TRIM = 0.4  # likewise, in one step
_MOST_TOTAL_TRIM = 3.0  # likewise, in all
_CHEAP = 0.003  # of the plan's ΔV: a correction that adds less is not worth bettering


class TrimmedFlight(NamedTuple):
    """A flight and its miss, in the chart's states.

    `excess` is the largest ratio of a miss to what is allowed; it is infinite after a re-entry.
    """

    flight: GuidedFlight
    miss: Array
    excess: float
    trims: int = 0


class Correction(NamedTuple):
    trim: Array
    burn_s: float | None  # the change in the engine's running time, if that may change


class CorrectionGains(NamedTuple):
    """Matrices that take a wanted change of the final states to a trim, to seconds of burn, and to local weights."""

    trims: Array
    burns_s: Array | None
    turns: Array

    def correction(self, change: Array) -> Correction:
        """The correction for that change, scaled down if it would turn the thrust too far."""
        change = change * min(1.0, _MOST_TRIM / (np.abs(self.turns @ change).max() + 1e-300))
        return Correction(self.trims @ change, None if self.burns_s is None else float(self.burns_s @ change))


class Targeting:
    """Searches for trims that bring the excess down to `goal`. `miss_of` gives a flight's miss and excess."""

    def __init__(self, guidance: Guidance, miss_of: Callable[[GuidedFlight], tuple[Array, float]], goal: float) -> None:
        self.guidance, self.miss_of, self.goal, solution = guidance, miss_of, goal, guidance.plan.solution
        setting, last = solution.setting, solution.trajectory.states[-1]
        self.is_least_time, self.scale = setting.free[0], setting.scale(solution.delta_v_km_s, 0.0)[:DELTA_V]
        free = setting.tangents(setting.shifts(last), 1e-4)
        self.free = [each / np.linalg.norm(each / self.scale) for each in free]
        craft, exhaust_speed = solution.transfer.spacecraft, solution.transfer.exhaust_speed_km_s
        lightening = solution.delta_v_km_s / exhaust_speed
        mean_mass = craft.mass_kg * (-math.expm1(-lightening) / lightening if lightening else 1)
        self.planned_s = 1000 * solution.delta_v_km_s * mean_mass / craft.thrust_n

    def best(self, open_loop: GuidedFlight) -> TrimmedFlight:
        """The cheapest flight that meets the goal, or else the nearest."""
        best = latest = TrimmedFlight(open_loop, *self.miss_of(open_loop))
        whole = self._gains(open_loop, 0, self.is_least_time)
        for attempt in range(_ROUNDS[self.is_least_time]):
            if best.excess <= (_ACCEPTABLE if attempt else 1) * self.goal and (attempt > 1 or self._is_cheap(best)):
                break
            earlier, latest = latest, self._trimmed_from_departure(latest, whole, attempt)
            trials = self._trimmed_near_arrival(latest) if latest is not earlier or not attempt else ()
            for tried, trial in enumerate(trials):
                best = min(best, trial, key=lambda each: (max(each.excess, self.goal), each.flight.burnt_s))
                if best.excess <= (_ACCEPTABLE if tried > 2 else 1) * self.goal and self._is_cheap(best):
                    return best
        return best

    def _is_cheap(self, trial: TrimmedFlight) -> bool:
        return trial.flight.burnt_s < (1 + _CHEAP) * self.planned_s

    def _size(self, trial: TrimmedFlight) -> float:
        return float(np.linalg.norm(trial.miss / self.scale)) if math.isfinite(trial.excess) else math.inf

    def _trimmed_from_departure(self, latest: TrimmedFlight, whole: CorrectionGains, attempt: int) -> TrimmedFlight:
        for _ in range(1 if attempt else _FIRST_TRIMS):
            trial = self._corrected(latest, 0, whole.correction(-latest.miss))
            latest = trial if self._size(trial) < _DIVERGED * self._size(latest) else latest
        if attempt and self.is_least_time:  # where the flight ends in its revolution decides what a trim can do
            more = Correction(np.zeros(5), attempt / 4 * self.guidance.plan.period_s(latest.flight.seconds))
            return self._corrected(latest, len(latest.flight.revolutions) - 1, more)
        return latest

    def _trimmed_near_arrival(self, latest: TrimmedFlight) -> Iterator[TrimmedFlight]:
        yield latest
        burning = [number for number, each in enumerate(latest.flight.revolutions) if each.schedule[:, 1].any()] or [0]
        for first in dict.fromkeys(burning[-min(count, len(burning))] for count in _TAILS):
            yield (trial := self._differential_correction(latest, first, self.is_least_time))
            if trial.excess > self.goal and not self.is_least_time:
                yield self._differential_correction(latest, first, True)

    def _gains(self, flight: GuidedFlight, first: int, may_cut_off: bool) -> CorrectionGains:
        """The minimum-norm trim from revolution `first` on, and the change of burn time, for a change of the end."""
        plan, since = self.guidance.plan, flight.revolutions[first].seconds
        response, last_burn = plan.response(max(min(since, plan.seconds - plan.period_s(since)), 0))
        response = response / np.outer(self.scale, self.scale)
        size = np.trace(response) + 1e-300
        burn = np.linalg.norm(last_burn / self.scale) + 1e-300
        others = np.reshape([*[last_burn / burn] * may_cut_off, *self.free], (-1, len(self.scale))) / self.scale
        system = np.block([[response / size + 1e-9 * np.eye(5), others.T], [others, -1e-9 * np.eye(len(others))]])
        inverse = np.linalg.inv(system)[:, : len(self.scale)] / self.scale
        trims = inverse[: len(self.scale)] / (size * self.scale[:, None])
        times = np.linspace(since, plan.seconds, 5)
        turns = np.vstack([np.column_stack([plan.reference(t, trim)[-5:] for trim in trims.T]) for t in times])
        return CorrectionGains(trims, inverse[len(self.scale)] / burn if may_cut_off else None, turns)

    def _corrected(self, trial: TrimmedFlight, first: int, step: Correction) -> TrimmedFlight:
        burn_limit = math.inf if step.burn_s is None else trial.flight.burnt_s + step.burn_s
        flight = self.guidance.reflown(trial.flight, first, step.trim, burn_limit)
        return TrimmedFlight(flight, *self.miss_of(flight), trial.trims + 1)

    def _differential_correction(self, trial: TrimmedFlight, first: int, may_cut_off: bool) -> TrimmedFlight:
        """Levenberg-Marquardt on the miss, with a Jacobian by forward differences."""
        gains = self._gains(trial.flight, first, may_cut_off)
        weights, size = 1 / self.scale, self._size
        if not self.is_least_time and np.abs(gains.turns @ trial.miss).max() > _MOST_TOTAL_TRIM:
            return trial
        for _ in range(_ITERATIONS):
            if trial.excess <= self.goal or first >= len(trial.flight.revolutions) or not math.isfinite(trial.excess):
                break
            largest_turns = np.abs(gains.turns).max(axis=0) + 1e-300
            increments = np.minimum(_DIFFERENCE_STEP / largest_turns, 0.05 * size(trial) * self.scale)
            tries = [self._corrected(trial, first, gains.correction(increment)) for increment in np.diag(increments)]
            slopes = np.column_stack([each.miss - trial.miss for each in tries]) / increments
            if not np.isfinite(slopes).all():
                break
            left, values, right = np.linalg.svd(weights[:, None] * slopes * self.scale)
            wanted = left.T @ (-weights * trial.miss)
            changes = (self.scale * (right.T @ (wanted * values / (values**2 + each**2))) for each in _DAMPINGS)
            steps = (self._corrected(trial, first, gains.correction(change)) for change in changes)
            if (better := next((each for each in steps if size(each) < 0.99 * size(trial)), None)) is None:
                break
            trial = better
        return trial
