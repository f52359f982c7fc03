"""The trims that bring a flight onto its target.

The miss has a part that grows over the flight, and a part that depends on where in its last revolution the flight
ends. A trim of the whole flight changes that place by whole turns, so it is aimed by the averaged model and removes
the first part. Newton's method on the last revolutions then removes the second.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from formulations.missions.operations.guidance import Flying, Sortie
from ocp.astro.gauss.equations import DELTA_V
from ocp.statement import Array

_ROUNDS = {True: 5, False: 2}  # in least time, and in a fixed one
_FIRST_TRIMS = 3
_FAIR = 5  # times the goal, which is enough once a few tails have not met it
_ASTRAY = 10  # a trim of the whole flight that makes the miss this much larger is dropped
_TAILS = (24, 8, 3, 80, 250)  # revolutions with thrust
_ITERATIONS = 25
_DAMPINGS = (1e-4, 0.1, 0.3, 1.0, 3.0)  # Levenberg's; the slopes are near one
_NUDGE = 2e-4  # of the thrust's direction, for differences
_MOST_TRIM = 0.4  # likewise, in one step
_HOPELESS = 3.0  # likewise, in all
_THRIFTY = 0.003  # of the plan's ΔV: a correction that adds less is not worth bettering


class Trial(NamedTuple):
    """`miss` is in the chart's states. `excess` is the largest miss over what is allowed; infinite after a re-entry."""

    sortie: Sortie
    miss: Array
    excess: float
    trims: int = 0


class Trimming:
    """`judge` gives a flight's miss and excess."""

    def __init__(self, flying: Flying, judge: Callable[[Sortie], tuple[Array, float]], goal: float) -> None:
        self.flying, self.judge, self.goal, solution = flying, judge, goal, flying.plan.solution
        setting, last = solution.setting, solution.trajectory.states[-1]
        self.is_least_time, self.scale = setting.free[0], setting.scale(solution.delta_v_km_s, 0.0)[:DELTA_V]
        shifts, steps = setting.shifts(last), 1e-4 * np.eye(2)[list(setting.free[1:])]
        free = [setting.target(shifts + step) - setting.target(shifts - step) for step in steps]
        self.free = [each / np.linalg.norm(each / self.scale) for each in free]
        craft, exhaust_speed = solution.transfer.spacecraft, solution.transfer.exhaust_speed_km_s
        lightening = solution.delta_v_km_s / exhaust_speed
        mean_mass = craft.mass_kg * (-math.expm1(-lightening) / lightening if lightening else 1)
        self.planned_s = 1000 * solution.delta_v_km_s * mean_mass / craft.thrust_n

    def best(self, open_loop: Sortie) -> Trial:
        """The cheapest flight that meets the goal, or else the nearest."""
        best = latest = Trial(open_loop, *self.judge(open_loop))
        whole = self._aim(open_loop, 0, self.is_least_time)
        for attempt in range(_ROUNDS[self.is_least_time]):
            if best.excess <= (_FAIR if attempt else 1) * self.goal and (attempt > 1 or self._is_thrifty(best)):
                break
            earlier, latest = latest, self._aimed_afresh(latest, whole, attempt)
            for tried, trial in enumerate(self._with_tails(latest) if latest is not earlier or not attempt else ()):
                best = min(best, trial, key=lambda each: (max(each.excess, self.goal), each.sortie.burnt_s))
                if best.excess <= (_FAIR if tried > 2 else 1) * self.goal and self._is_thrifty(best):
                    return best
        return best

    def _is_thrifty(self, trial: Trial) -> bool:
        return trial.sortie.burnt_s < (1 + _THRIFTY) * self.planned_s

    def _size(self, trial: Trial) -> float:
        return float(np.linalg.norm(trial.miss / self.scale)) if math.isfinite(trial.excess) else math.inf

    def _aimed_afresh(self, latest: Trial, whole: Aim, attempt: int) -> Trial:
        for _ in range(1 if attempt else _FIRST_TRIMS):
            trial = self._moved(latest, 0, _bounded(whole, -latest.miss))
            latest = trial if self._size(trial) < _ASTRAY * self._size(latest) else latest
        if attempt and self.is_least_time:  # where the flight ends in its revolution decides what a trim can do
            more = Step(np.zeros(5), attempt / 4 * self.flying.plan.period_s(latest.sortie.seconds))
            return self._moved(latest, len(latest.sortie.laps) - 1, more)
        return latest

    def _with_tails(self, latest: Trial) -> Iterator[Trial]:
        yield latest
        burning = [number for number, lap in enumerate(latest.sortie.laps) if lap.schedule[:, 1].any()] or [0]
        for first in dict.fromkeys(burning[-min(count, len(burning))] for count in _TAILS):
            yield (trial := self._converged(latest, first, self.is_least_time))
            if trial.excess > self.goal and not self.is_least_time:
                yield self._converged(latest, first, True)

    def _aim(self, sortie: Sortie, first: int, may_cut_off: bool) -> Aim:
        """The least trim, and with it the change in the engine's time, for each change of the last states."""
        plan, since = self.flying.plan, sortie.laps[first].seconds
        response, last_burn = plan.response(max(min(since, plan.seconds - plan.period_s(since)), 0))
        response = response / np.outer(self.scale, self.scale)
        size = np.trace(response) + 1e-300
        burn = np.linalg.norm(last_burn / self.scale) + 1e-300
        others = np.reshape([*[last_burn / burn] * may_cut_off, *self.free], (-1, DELTA_V)) / self.scale
        system = np.block([[response / size + 1e-9 * np.eye(5), others.T], [others, -1e-9 * np.eye(len(others))]])
        inverse = np.linalg.inv(system)[:, :DELTA_V] / self.scale
        trims = inverse[:DELTA_V] / (size * self.scale[:, None])
        moments = np.linspace(since, plan.seconds, 5)
        turns = np.vstack([np.column_stack([plan.moment(t, trim)[-5:] for trim in trims.T]) for t in moments])
        return Aim(trims, inverse[DELTA_V] / burn if may_cut_off else None, turns)

    def _moved(self, trial: Trial, first: int, step: Step) -> Trial:
        fuel = math.inf if step.burn_s is None else trial.sortie.burnt_s + step.burn_s
        sortie = self.flying.again(trial.sortie, first, step.trim, fuel)
        return Trial(sortie, *self.judge(sortie), trial.trims + 1)

    def _converged(self, trial: Trial, first: int, may_cut_off: bool) -> Trial:
        aim = self._aim(trial.sortie, first, may_cut_off)
        weights, size = 1 / self.scale, self._size
        if not self.is_least_time and np.abs(aim.turns @ trial.miss).max() > _HOPELESS:
            return trial
        for _ in range(_ITERATIONS):
            if trial.excess <= self.goal or first >= len(trial.sortie.laps) or not math.isfinite(trial.excess):
                break
            nudges = np.minimum(_NUDGE / (np.abs(aim.turns).max(axis=0) + 1e-300), 0.05 * size(trial) * self.scale)
            tries = [self._moved(trial, first, _bounded(aim, nudge)) for nudge in np.diag(nudges)]
            slopes = np.column_stack([each.miss - trial.miss for each in tries]) / nudges
            if not np.isfinite(slopes).all():
                break
            left, values, right = np.linalg.svd(weights[:, None] * slopes * self.scale)
            wanted = left.T @ (-weights * trial.miss)
            changes = (self.scale * (right.T @ (wanted * values / (values**2 + each**2))) for each in _DAMPINGS)
            steps = (self._moved(trial, first, _bounded(aim, change)) for change in changes)
            if (better := next((each for each in steps if size(each) < 0.99 * size(trial)), None)) is None:
                break
            trial = better
        return trial


class Aim(NamedTuple):
    """Matrices that take a wanted change of the last states to a trim, to seconds of burn, and to local weights."""

    trims: Array
    burns_s: Array | None
    turns: Array


class Step(NamedTuple):
    trim: Array
    burn_s: float | None


def _bounded(aim: Aim, change: Array) -> Step:
    change = change * min(1.0, _MOST_TRIM / (np.abs(aim.turns @ change).max() + 1e-300))
    return Step(aim.trims @ change, None if aim.burns_s is None else float(aim.burns_s @ change))
