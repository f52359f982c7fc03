"""An averaged solution as a guidance law: at any time, where on the orbit the engine runs and which way it points.

A trim is five weights on the final states. It turns the thrust toward changing those states, and moves each end of an
arc in proportion to what thrust there does for them. To first order that is the least change that moves the end.
"""

from __future__ import annotations

import math
from functools import cache, cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import expm

from formulations.missions.operations.switching import TURN, Switching, switching
from formulations.numerics.equidistribution import equidistribute
from ocp.astro.gauss import burns
from ocp.astro.gauss.equations import DELTA_V, control_matrix, dwell
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import period_s
from ocp.statement import Array, evaluate

_LEAST_SAMPLES, _MOST_SAMPLES = 400, 20_000
_INTO_THE_SHADOW = math.radians(4)  # an arc that reaches the planned shadow is left for the true one to end
_MOST_LEEWAY = 0.5  # radians by which an arc's end moves for a unit trim
_SLIDE = 0.3  # likewise, of a short arc as a whole
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# The columns of a reference, as guidance takes it. A sample of the plan shares all but the trim, and has the rest.
AXES, SUN, APSE, WEIGHTS, TRIM = slice(0, 9), slice(9, 12), slice(12, 14), slice(14, 19), slice(19, 24)
_PERIOD, _SHADOW, _ACCELERATION, _ADJOINT = 19, slice(20, 22), 22, slice(23, 48)


class Arcs(NamedTuple):
    """One revolution's thrust arcs as (start, end), and how far a trim may move each end or a whole arc."""

    ends: Array
    leeway: Array
    slide: Array


@cache
def _effect() -> ca.Function:
    """(f, g, weights, longitude) -> the dwell, the local changes per unit ΔV, and their Jacobian by the trim."""
    apse, weights, longitude = ca.SX.sym("apse", 2), ca.SX.sym("weights", 5), ca.SX.sym("longitude")
    place = apse[0], apse[1], ca.cos(longitude), ca.sin(longitude)
    matrix = control_matrix(*place)
    push = -matrix @ matrix.T @ weights / ca.sqrt(ca.sumsqr(matrix.T @ weights) + 1e-300)
    outputs = [dwell(*place), push, ca.densify(matrix @ matrix.T - push @ push.T)]
    return ca.Function("effect", [apse, weights, longitude], outputs, {"cse": True})


class FlightPlan:
    """A solution sampled for guidance. Times are seconds from departure; past the end, the last sample holds."""

    def __init__(self, solution: GaussSolution) -> None:
        self.solution, path, setting = solution, solution.trajectory, solution.setting
        self.seconds, mu = solution.duration * SECONDS_PER_DAY, setting.numbers.mu
        rows = solution.intervals
        self._halves = np.stack([rows[:, :2], rows[:, 1:]], axis=1).reshape(-1, 2)
        self._starts = path.time[self._halves[:, 0]] * SECONDS_PER_DAY
        self._switchings: dict[int, Switching] = {}
        samples = np.clip(self.seconds / period_s(mu, path.states[:, 0].min()), _LEAST_SAMPLES, _MOST_SAMPLES)
        counts = np.ceil(np.ptp(path.time[rows], axis=1) / solution.duration * samples).astype(int) + 2
        within = np.concatenate([np.linspace(0, 1, count) for count in counts])
        parabola = np.column_stack(
            [(1 - within) * (1 - 2 * within), 4 * within * (1 - within), within * (2 * within - 1)]
        )
        known = np.column_stack([path.time, path.states, path.controls[:, 1:]])[np.repeat(rows, counts, axis=0)]
        days, states, weights = np.split(np.einsum("tk,tkj->tj", parabola, known), [1, 1 + len(setting.start)], axis=1)
        self.times, self.states, self.weights = days[:, 0] * SECONDS_PER_DAY, states, weights
        self.frame = frame = setting.frame(states, days[:, 0])
        shadow = np.zeros((len(days), 2))
        if solution.transfer.eclipse:
            shadow = burns.true_shadow(frame.apse, frame.sun, setting.numbers.radius / states[:, 0])
            shadow += (np.unwrap(shadow[:, 0]) - shadow[:, 0])[:, None]
        # How a local change at each moment moves the last elements, through the drift that it alters.
        slopes = evaluate(setting.model.drift_slopes, len(days), states, days, setting.parameters)[0]
        slopes = slopes.reshape(frame.from_local.shape)[:, :5, :5]
        steps, onward = expm((slopes[1:] + slopes[:-1]) / 2 * np.diff(days, axis=0)[..., None]), [np.eye(5)]
        for step in steps[::-1]:
            onward.append(onward[-1] @ step)
        self._samples = np.column_stack(
            [
                frame.axes.transpose(0, 2, 1).reshape(-1, 9),
                np.einsum("tij,tj->ti", frame.axes, frame.sun),
                frame.apse,
                weights[:, :5],
                period_s(mu, states[:, 0] / (1 - (frame.apse**2).sum(axis=1))),
                shadow,
                frame.acceleration,
                (np.array(onward[::-1]) @ frame.from_local[:, :5, :5]).transpose(0, 2, 1).reshape(-1, 25),
            ]
        )

    def _at(self, seconds: float) -> Array:
        row = min(max(int(self.times.searchsorted(seconds)), 1), len(self.times) - 1)
        share = (seconds - self.times[row - 1]) / (self.times[row] - self.times[row - 1] + 1e-300)
        return self._samples[row - 1] + min(max(share, 0), 1) * (self._samples[row] - self._samples[row - 1])

    def period_s(self, seconds: float) -> float:
        return float(self._at(seconds)[_PERIOD])

    def reference(self, seconds: float, trim: Array) -> Array:
        """What guidance follows at this time: the orbit's axes, the Sun, f and g, the weights, and the trim's."""
        known = self._at(seconds)
        if seconds > self.seconds:  # the Sun and the axes move on
            earlier = self._at(self.seconds - known[_PERIOD])
            known[: SUN.stop] += (known - earlier)[: SUN.stop] * (seconds - self.seconds) / known[_PERIOD]
        return np.concatenate([known[: WEIGHTS.stop], known[_ADJOINT].reshape(5, 5) @ trim])

    @cached_property
    def _burns(self) -> list[Array]:
        table = self.solution.burns[np.argsort(self.solution.burns[:, 0], kind="stable")]
        return np.split(table[:, 1:], np.searchsorted(table[:, 0], range(1, len(self.solution.trajectory.time))))

    def _planned(self, seconds: float, known: Array) -> Arcs:
        """The untrimmed arcs at this time. An arc that meets the shadow stops at it."""
        half, solution = max(int(self._starts.searchsorted(seconds)) - 1, 0), self.solution
        first, last = self._halves[half]
        if half not in self._switchings:
            self._switchings[half] = switching((self._burns[first], self._burns[last]), solution.shadow[[first, last]])
        before, after, follows_shadow = self._switchings[half]
        share = min(
            (seconds - self._starts[half]) / np.ptp(solution.trajectory.time[[first, last]]) / SECONDS_PER_DAY, 1
        )
        # Dwelling near each interval's middle gives the rows the weights of Simpson's rule, as the solvers did.
        ends = before + (share**2 if half % 2 else 1 - (1 - share) ** 2) * (after - before)
        entry, leaving = known[_SHADOW]
        is_inside = (ends > 1e-9) & (ends < TURN - 1e-9)
        if follows_shadow:
            ends = leaving + ends * (1 - (leaving - entry) / TURN)
        lengths, craft = ends[:, 1] - ends[:, 0], solution.transfer.spacecraft
        if solution.transfer.duration_days is None or not len(ends):
            return Arcs(ends, 0 * ends, 0 * lengths)
        gaps = np.append(ends[1:, 0], ends[0, 0] + TURN) - ends[:, 1]
        if follows_shadow:
            gaps[-1] = min(ends[0, 0] - leaving or TURN, entry + TURN - ends[-1, 1] or TURN)
        room = np.minimum(np.column_stack([np.roll(gaps, 1), gaps]), lengths[:, None]).clip(0, 2 * _MOST_LEEWAY) / 2
        if craft.duty_cycle < 1:
            used = burns.time_share(np.tile(known[APSE], (len(ends), 1)), *ends.T).sum()
            room = np.minimum(room, max(craft.duty_cycle - used, 0) * math.pi / len(ends))
        slide = _SLIDE * np.minimum(np.minimum(np.roll(gaps, 1), gaps), 1) * is_inside.all(axis=1) * (lengths < 1)
        return Arcs(ends, room * is_inside, slide / (lengths + 1e-9))

    def arcs(self, seconds: float, trim: Array) -> Array:
        """The trimmed (start, end) of each thrust arc in the revolution centred on this time."""
        known = self._at(seconds)
        ends, leeway, slide = self._planned(seconds, known)
        entry, leaving = known[_SHADOW]
        meets = np.abs(ends - [leaving, entry + TURN]) < 1e-9 if leaving > entry else 0
        if trim.any() and (leeway.any() or slide.any()):
            push = evaluate(_effect(), ends.size, known[APSE], known[WEIGHTS], ends.reshape(-1, 1))[1]
            gains = (push @ (known[_ADJOINT].reshape(5, 5) @ trim)).reshape(-1, 2)
            ends = ends + leeway * gains.clip(-1, 1) * [-1, 1] + (slide[:, None] * np.diff(gains)).clip(-0.3, 0.3)
        return ends + meets * np.array([-1, 1]) * min(_INTO_THE_SHADOW, (leaving - entry) / 2)

    def response(self, since: float) -> tuple[Array, Array]:
        """The final states' averaged Jacobians: by a trim from `since` on, and by the last burn's length."""
        clock, spent = self._spent
        times = equidistribute(clock, spent, 100, np.array([np.interp(since, clock, spent), spent[-1]]))
        total, last = np.zeros((5, 5)), np.zeros(5)
        for seconds, length in zip((times[1:] + times[:-1]) / 2, np.diff(times), strict=True):
            known = self._at(seconds)
            ends, leeway, slide = self._planned(seconds, known)
            if not len(ends):
                continue
            places = np.column_stack([ends, ends[:, :1] + np.diff(ends) * (_NODES + 1) / 2])
            dwells, push, turning = evaluate(_effect(), places.size, known[APSE], known[WEIGHTS], places.reshape(-1, 1))
            dwells, push = dwells.reshape(places.shape), push.reshape(*places.shape, 5)
            is_lit = (places - known[_SHADOW][0]) % TURN >= np.ptp(known[_SHADOW])
            shares = dwells * is_lit * np.diff(ends) * np.append([0, 0], _WEIGHTS / 2)
            rise = push[:, 1] - push[:, 0]
            local = (shares.ravel() @ turning).reshape(5, 5) + (rise.T * slide * dwells[:, 0]) @ rise
            local += np.einsum("ae,aei,aej->ij", leeway * dwells[:, :2], push[:, :2], push[:, :2])
            adjoint, acceleration = known[_ADJOINT].reshape(5, 5), known[_ACCELERATION] / SECONDS_PER_DAY
            total += length * acceleration * adjoint.T @ local @ adjoint
            if shares.sum():
                last = acceleration * adjoint.T @ np.einsum("ak,aki->i", shares, push) / shares.sum()
        return total, last

    @cached_property
    def _spent(self) -> tuple[Array, Array]:
        """Seconds, and a measure that rises mostly with the ΔV, so that short spells of thrust are sampled too."""
        path = self.solution.trajectory
        spent = np.maximum.accumulate(path.states[:, DELTA_V]) / self.solution.delta_v_km_s
        return path.time * SECONDS_PER_DAY, spent + 0.3 * path.time / path.duration
