"""Guesses made of two coasts: one forward from the start, and one backward from the end.

Where the controls are weak, the best paths stay near such natural motions. The coasts are shifted in time until they
pass close to each other, and then blended. The integrator's steps show where the mesh must be fine.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45
from scipy.interpolate import CubicHermiteSpline

from formulations.seeding.guesses import Hints, InitialGuess, likely_durations, straight_line
from ocp.solution import admissible
from ocp.statement import FINAL_TIME, Array, Statement

NAME = "two coasts"
_TOLERANCE = 2e-5
_MOST_STEPS, _OPEN_STEPS = 600, 40  # of a coast; and of one for which no longest duration is given
_STRETCH = 1.3  # the most by which a blend's time is stretched or squeezed to fit the duration
_SAMPLES, _SHIFTS = 120, 150
_LEAST_INTERVALS = 12


class FreeFlight(NamedTuple):
    """The states against the time from its own end, and how many steps the integrator had taken by then."""

    states: CubicHermiteSpline
    steps: Array

    @property
    def duration(self) -> float:
        return float(self.steps[-1])

    def steps_by(self, times: Array) -> Array:
        return np.interp(times, self.steps, range(len(self.steps)))


def _coast(statement: Statement, first: Array, controls: Array, clock: Array, most_steps: int) -> FreeFlight | None:
    """From `clock[0]` toward `clock[1]`, for as long as the equations allow."""
    buffer, run = statement.model.along_path.buffer()
    state, time, rates = np.zeros(len(first)), np.zeros(1), np.zeros(statement.model.rates.nnz())
    for index, array in enumerate((state, controls, time, statement.parameters)):
        buffer.set_arg(index, array.data)
    buffer.set_res(0, rates.data)
    sign, rows = np.sign(clock[1] - clock[0]), statement.model.rates.sparsity().row()

    def slope(elapsed: float, values: Array) -> Array:
        state[:], time[0] = values, clock[0] + sign * elapsed
        run()
        return np.bincount(rows, sign * rates, len(state))

    if not np.isfinite(slope(0.0, first)).all():
        return None
    size = np.abs(first) + 1e-3 * np.abs(first).max() + 1e-12
    # From SciPy's own first step, which is tiny, the steps would grow and seem to ask for a fine mesh.
    length = np.ptp(clock)
    solver = RK45(slope, 0.0, first, length, rtol=_TOLERANCE, atol=_TOLERANCE * size, first_step=length / most_steps)
    points = [(0.0, first, solver.f)]
    while solver.status == "running" and len(points) <= most_steps and not solver.step():
        if not np.abs(solver.y).max() < 1e4 * size.max():
            break
        points.append((solver.t, solver.y, solver.f))
    times, states, slopes = map(np.array, zip(*points, strict=True))
    return FreeFlight(CubicHermiteSpline(times, states, slopes), times) if len(times) > 1 else None


class Coasts:
    """The two coasts of a problem of one phase, and the shifts between them, the closest first."""

    def __init__(self, hints: Hints) -> None:
        self.hints, statement = hints, hints.statements[0]
        self.shifts: list[float] = []
        self.is_given = ~np.isnan(statement.start + statement.end)
        if len(hints.statements) > 1 or not self.is_given.any():
            return
        likely = likely_durations(hints, 1.0)[0]
        self.span = (statement.duration,) * 2 if statement.duration else statement.span
        line, is_open = straight_line(hints, [likely])[0], math.isinf(self.span[1])
        rest = admissible(statement, np.zeros(len(statement.lower)))
        longest, steps = (1e3 * likely, _OPEN_STEPS) if is_open else (_STRETCH * self.span[1], _MOST_STEPS)
        with np.errstate(all="ignore"):
            forward = _coast(statement, line.states[0], rest, np.array([0, longest]), steps)
            backward = _coast(statement, line.states[-1], rest, np.array([likely, likely - longest]), steps)
        if not (forward and backward):
            return
        self.forward, self.backward, most = forward, backward, min(forward.duration, backward.duration)
        if (least := max(self.span[0] / _STRETCH, most / _SHIFTS)) > most:
            return
        visited = np.vstack([each.states(np.linspace(0, most, _SAMPLES)) for each in (forward, backward)])
        self.scale = np.ptp(visited, axis=0) + 1e-300
        shifts = np.linspace(least, most, _SHIFTS)
        gaps = self._gaps(shifts)
        scores = gaps.min(axis=1) + gaps.mean(axis=1) / 2 + np.abs(np.log(np.clip(shifts, *self.span) / shifts))
        padded = np.pad(scores, 1, constant_values=np.inf)
        nearest = np.flatnonzero((scores < padded[:-2]) & (scores <= padded[2:]))
        self.shifts, self.range = shifts[nearest[np.argsort(scores[nearest])]].tolist(), (least, most)

    def _gaps(self, shifts: Array) -> Array:
        """For each shift, the scaled distance between the coasts at even times."""
        times = np.outer(shifts, np.linspace(0, 1, _SAMPLES))
        apart = (self.forward.states(times) - self.backward.states(times[:, ::-1])) / self.scale
        return np.linalg.norm(apart[..., self.is_given], axis=-1)

    def all_shifts(self, random: np.random.Generator) -> Iterator[float]:
        """The closest few, and then random ones without end."""
        yield from self.shifts[:8]
        while self.shifts:
            yield random.choice(self.shifts) if random.random() < 0.5 else random.uniform(*self.range)

    def near_closest(self, shift: float, random: np.random.Generator) -> float:
        """A random share of `shift`, most likely one at which the coasts pass close to each other."""
        closeness = self._gaps(np.array([shift]))[0] ** -4.0
        return random.choice(_SAMPLES, p=closeness / closeness.sum()) / (_SAMPLES - 1)

    def guesses(self, random: np.random.Generator) -> Iterator[InitialGuess]:
        """An even blend at each of the closest shifts, and then random blends."""
        for count, shift in enumerate(self.all_shifts(random)):
            if count < min(len(self.shifts), 8):
                yield self.blend(shift, 0.5, 1.0)
            else:
                yield self.blend(shift, self.near_closest(shift, random), random.uniform(0.1, 1.0))

    def blend(self, shift: float, middle: float, width: float) -> InitialGuess:
        """Coasts that are `shift` long, with the change from one to the other over a `width` of that about `middle`."""
        ends = np.clip([middle - width / 2, middle + width / 2], 0, 1)
        steps = np.concatenate([self.forward.steps, shift - self.backward.steps, np.linspace(0, shift, 101)]) / shift
        fractions = np.unique(np.clip(steps, 0, 1).round(9))
        share = np.interp(fractions, ends, [0, 1])
        share = share**2 * (3 - 2 * share)
        early, late = self.forward.steps_by(shift * fractions), -self.backward.steps_by(shift * (1 - fractions))
        counts = np.maximum(np.diff(early) * (share[:-1] < 0.9), np.diff(late) * (share[1:] > 0.1))
        counts = np.append(0, np.hypot(counts, _LEAST_INTERVALS * np.diff(fractions)).cumsum())
        line = straight_line(self.hints, [float(np.clip(shift, *self.span))], fractions)[0]
        first, last = self.forward.states(shift * fractions), self.backward.states(shift * (1 - fractions))
        states = first + share[:, None] * (last - first)
        if FINAL_TIME in (names := self.hints.model.state_names):
            states[:, names.index(FINAL_TIME)] = line.duration
        states = np.clip(states, *self.hints.statements[0].domain.T)
        return InitialGuess(NAME, [replace(line, states=states)], counts)
