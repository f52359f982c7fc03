"""First guesses for a rendezvous, from the same transfer with the phase free.

The free answer arrives somewhere on the target's orbit. The thrust that moves its end onto the target with the least
mean square comes from the equations linearised about it, by the controllability Gramian (Bryson and Ho, chapter 5).
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import expm

from formulations.missions.gauss.guesses import Guess, mean_squares, primer_size, usable_share, within_limits
from ocp.astro.edelbaum import DEGREE
from ocp.astro.gauss.burns import mean_push
from ocp.astro.gauss.equations import DELTA_V, PHASE, latitude_rate
from ocp.astro.gauss.setting import GaussSetting
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.transfers.transfer import Transfer
from ocp.solution import resample
from ocp.statement import evaluate

_LEAST_ROWS = 41
_FIT, _MOST_FITS = 0.03, 12  # how nearly a least time's guess must need all the thrust


class Phasing:
    """The phase along a free answer, and the guesses that match it."""

    def __init__(self, transfer: Transfer, free: GaussSolution) -> None:
        self.free, path = free, free.trajectory
        self.setting = setting = GaussSetting(transfer, free.chart, free.raan_turns)
        states, weights = np.insert(path.states, PHASE, 0, axis=1), np.pad(path.controls[:, 1:], ((0, 0), (0, 1)))
        frame = setting.frame(states, path.time)
        push = frame.acceleration[:, None] * mean_push(frame.apse, weights, free.burns)[:, :DELTA_V]
        rates = frame.unpowered[:, PHASE] + (frame.from_local[:, PHASE] * push).sum(axis=1)
        states[:, PHASE] = setting.start[PHASE] + (free.integrated(rates) if path.duration else 0)
        self.shifts = setting.shifts(states)
        self.turns = (states[-1, PHASE] - setting.target(self.shifts)[PHASE]) / 360  # that the free answer gains
        efforts = frame.acceleration * path.controls[:, 0] / primer_size(weights, mean_squares(states))
        known = path.time / path.duration if path.duration else np.linspace(0, 1, len(path.time))
        self._fractions = np.union1d(known.round(9), np.linspace(0, 1, _LEAST_ROWS).round(9))
        self._states, self._steering = (
            resample(self._fractions, known, each) for each in (states, weights * efforts[:, None])
        )
        self._guesses: dict[int, Guess] = {}

    @cached_property
    def candidates(self) -> list[int]:
        """The whole turns on either side of the free answer's, the nearer first; or those that the user asks for."""
        if (asked := self.setting.transfer.phase_turns) is not None:
            return [asked]
        return sorted((math.floor(self.turns), math.floor(self.turns) + 1), key=lambda each: abs(each - self.turns))

    def estimate(self, turns: int) -> float:
        """The guess's own cost, in days or km/s."""
        return self.guess(turns).duration if self.setting.free[0] else self.guess(turns).delta_v

    def guess(self, turns: int) -> Guess:
        if turns not in self._guesses:
            days = self.setting.transfer.duration_days
            self._guesses[turns] = self._in(days, turns) if days else self._quickest(turns)
        return self._guesses[turns]

    def _quickest(self, turns: int) -> Guess:
        """In the duration for which the guess needs about all the thrust that there is."""
        transfer, n, least = self.setting.transfer, self.setting.numbers, self.free.duration
        usable = self.free.delta_v_km_s / least if least else n.acceleration * usable_share(transfer)
        # Thrust one way for half the time, and then back, moves the phase by 3 f T² / (4 a).
        per_km_s = latitude_rate(n.mu, n.radius, 0, n.target_p, 0, 0) * math.sqrt(n.target_p / n.mu)
        alone = math.sqrt(4 * 360 * DEGREE * abs(turns - self.turns) / (3 * usable * per_km_s))
        low, high, days = least, math.inf, (least**4 + alone**4) ** 0.25 + 1e-6
        for _ in range(_MOST_FITS):
            guess = self._in(days, turns)
            if abs((share := guess.delta_v / (usable * days)) - 1) < _FIT:
                break
            low, high = (days, high) if share > 1 else (low, days)
            days = days * math.sqrt(share) if low < days * math.sqrt(share) < high else (low + high) / 2
        return guess

    def _in(self, duration: float, turns: int) -> Guess:
        setting, days = replace(self.setting, phase_turns=turns), self._fractions * duration
        states, steps, count = self._states.copy(), np.diff(days)[:, None, None], PHASE + 1
        states[:, PHASE] -= 360 * turns
        frame, squares, scale = (
            setting.frame(states, days),
            mean_squares(states),
            setting.scale(1.0, duration)[:DELTA_V],
        )
        slopes = evaluate(setting.model.drift_slopes, len(days), states, days[:, None], setting.parameters)[0]
        slopes = slopes.reshape(-1, count, count) * scale / scale[:, None]
        transitions = expm((slopes[1:] + slopes[:-1]) / 2 * steps)
        onward = [np.eye(count)]  # from each time to the end
        for transition in transitions[::-1]:
            onward.append(onward[-1] @ transition)
        levers = frame.from_local / scale[:, None]
        reach = np.array(onward[::-1]) @ levers
        stretch = self.free.duration / duration
        drifts = (1 - stretch) * frame.unpowered / scale  # a slower flight along the same path drifts further
        miss = np.trapezoid(np.einsum("tij,tj->ti", onward[::-1], drifts), days, axis=0)
        miss += (states[-1, :DELTA_V] - setting.target(self.shifts)) / scale
        gramian = np.trapezoid(reach @ squares @ reach.transpose(0, 2, 1), days, axis=0)
        tangents = setting.tangents(self.shifts) / scale
        system = np.block([[gramian, tangents.T], [tangents, np.zeros((len(tangents), len(tangents)))]])
        costates, moves = np.split(np.linalg.lstsq(system, np.pad(miss, (0, len(tangents))), 1e-14)[0], [count])
        added = costates @ reach
        rates = drifts - np.einsum("tij,tjk,tk->ti", levers, squares, added)
        changes = [np.zeros(count)]
        for transition, step, early, late in zip(transitions, steps[:, 0], rates[:-1], rates[1:], strict=True):
            changes.append(transition @ (changes[-1] + step * early / 2) + step * late / 2)
        states[:, :DELTA_V] += np.array(changes) * scale
        states[1:-1, 0] = within_limits(setting, states[1:-1, 0], np.hypot(*states[1:-1, 1:3].T))
        shifts = self.shifts.copy()
        shifts[list(setting.free[1:])] += moves
        steering = stretch * self._steering + added
        efforts = primer_size(steering, squares)
        states[:, DELTA_V] = cumulative_trapezoid(efforts, days, initial=0)
        weights = steering / (efforts[:, None] + 1e-300)
        return Guess("the free phase", setting, days, states, weights, efforts / frame.acceleration, shifts)
