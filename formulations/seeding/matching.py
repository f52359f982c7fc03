"""Guesses flown forward from the start and backward from the end, with controls that make the halves meet.

This is the shooting of Sims and Flanagan (1999), with the gap between the halves as a penalty that is tightened. It
ignores the cost and the path constraints, and keeps the controls small. A start takes far less than a collocation
would, and cannot gain by stepping over a close approach, so many are tried and only the cheapest are passed on.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from formulations.direct.arc_length import by_arc_length, by_time
from formulations.numerics.runge_kutta import RK4, rk4_change
from formulations.seeding.coasts import Coasts
from formulations.seeding.guesses import InitialGuess
from ocp import budget
from ocp.analysis.scales import scales_of
from ocp.solution import Trajectory, along_path
from ocp.statement import Array, Statement, evaluate
from ocp.symbolic.expressions import stack
from ocp.symbolic.hamiltonian import hamiltonian_of

NAME = "two shots that meet"
_SEGMENTS, _STEPS = 15, 90  # of each half: its controls' values, and its steps of RK4
_STAGES = (1e-2, 0.1), (1e-3, 2e-3)  # the penalty on the controls, and the widest gap that is worth going on from
_STARTS, _KEPT = 12, 3
_STEPS_PER_INTERVAL = 4
_MOST_OPERATIONS = 30_000
_WORK_EACH, _WORK_PER_OPERATION = 3e-3, 4e-9


class Half(NamedTuple):
    states: Array  # from its own end, inward
    inputs: Array  # for each step, the unknowns that give its controls
    controls: Array
    step: float  # negative for the backward half


def _step(statement: Statement, scales: Array) -> list[ca.Function]:
    """(states, inputs, step) -> the next states and the controls; and the former's derivatives, row by row.

    Any inputs give controls within their bounds. A throttle opens with the length of its direction's inputs.
    """
    model, throttles = statement.model, hamiltonian_of(statement.model).throttles
    inputs, step, controls = ca.SX.sym("v", model.u.numel()), ca.SX.sym("h"), ca.SX.zeros(model.u.numel())
    for row in (control.offset for control in model.scalars):
        low, high = statement.lower[row], statement.upper[row]
        plain = ca.fmin(ca.fmax(scales[row] * inputs[row], low), high)
        controls[row] = low + (high - low) * (1 + ca.tanh(inputs[row])) / 2 if high - low < np.inf else plain
    for direction in model.directions:
        length = ca.sqrt(ca.sumsqr(inputs[direction.rows]) + 1e-6)
        controls[direction.rows] = inputs[direction.rows] / length
        if (throttle := throttles.get(direction)) and statement.lower[throttle.offset] == 0:
            controls[throttle.offset] = scales[throttle.offset] * length / ca.sqrt(1 + length**2)
    rates = [0 * model.x]
    for share in RK4.nodes.tolist():
        rates.append(model.along_path(model.x + share * step * rates[-1], controls, 0, statement.parameters)[0])
    after, arguments = model.x + rk4_change(step, rates[1:]), [model.x, stack(ca.symvar(controls)), step]
    slopes = ca.densify(ca.jacobian(after, ca.vertcat(*arguments)).T)
    return [ca.Function("step", arguments, each, {"cse": True}) for each in ([after, controls], [slopes])]


class Shooting:
    """The unknowns are each half's inputs, the logarithms of their lengths, and the end values that are free."""

    def __init__(self, statement: Statement, path: Trajectory) -> None:
        self.statement, scales = statement, scales_of(statement, path)
        self.start, self.scales = path.states[0], scales.states
        step, self.slopes = _step(statement, scales.controls)
        self.is_free, self.inputs = np.isnan(statement.end), 2 * _SEGMENTS * step.nnz_in(1)
        self.fly = step.mapaccum(_STEPS)

    def halves(self, unknowns: Array) -> list[Half]:
        end = self.statement.end.copy()
        end[self.is_free] = unknowns[self.inputs + 2 :] * self.scales[self.is_free]
        inputs = unknowns[: self.inputs].reshape(2, _SEGMENTS, -1).repeat(_STEPS // _SEGMENTS, axis=1)
        steps, halves = np.exp(unknowns[self.inputs :][:2]) * [1, -1] / _STEPS, []
        for first, own, step in zip((self.start, end), inputs, steps, strict=True):
            flown = evaluate(self.fly, 1, first, own.ravel(), np.array([step]))
            states, controls = (each.reshape(_STEPS, -1) for each in flown)
            halves.append(Half(np.vstack([first, states]), own, controls, step))
        return halves

    def residuals(self, unknowns: Array, penalty: float) -> Array:
        forward, backward = self.halves(unknowns)
        gap = (forward.states[-1] - backward.states[-1]) / self.scales
        return np.append(np.nan_to_num(gap, nan=1e3).clip(-1e3, 1e3), penalty * unknowns[: self.inputs])

    def jacobian(self, unknowns: Array, penalty: float) -> Array:
        size, by_inputs, by_lengths = len(self.scales), [], []
        for half in self.halves(unknowns):
            slopes = evaluate(self.slopes, _STEPS, half.states[:-1], half.inputs, np.array([half.step]))[0]
            slopes, onward = slopes.reshape(_STEPS, size, -1), np.diag(np.sign(half.step) / self.scales)
            for each in slopes[::-1]:  # by the chain rule, from the gap outward
                each[:] = onward @ each
                onward = each[:, :size]
            by_inputs += list(slopes[..., size:-1].reshape(_SEGMENTS, _STEPS // _SEGMENTS, size, -1).sum(axis=1))
            by_lengths.append(slopes[..., -1:].sum(axis=0) * half.step)
        budget.current().work_done += _WORK_EACH + _WORK_PER_OPERATION * 2 * _STEPS * self.slopes.n_instructions()
        gaps = np.nan_to_num(np.hstack([*by_inputs, *by_lengths, (onward * self.scales)[:, self.is_free]]))
        return np.vstack([gaps.clip(-1e12, 1e12), penalty * np.eye(self.inputs, len(unknowns))])

    def matched(self, guess: Trajectory, share: float, random: np.random.Generator) -> Trajectory | None:
        """A path from halves that start like `guess`, cut at a `share` of its length; None if they stay apart."""
        lengths, end = guess.duration * np.array([share, 1 - share]), guess.states[-1] / self.scales
        # Controls at rest can be a saddle, unless a throttle shuts them off.
        spread = 0.02 if hamiltonian_of(self.statement.model).throttles else 0.7
        inputs = np.tile(spread * random.normal(size=self.inputs // (2 * _SEGMENTS)), 2 * _SEGMENTS)
        unknowns = np.concatenate([inputs, np.log(lengths), end[self.is_free]])
        bounds = np.tile([[-np.inf], [np.inf]], len(unknowns))
        if self.is_free[-1]:  # the final time
            bounds[:, -1] = np.divide(self.statement.span, self.scales[-1])
            unknowns[-1] = unknowns[-1].clip(*bounds[:, -1])
        sizes = np.where(np.arange(len(unknowns)) < self.inputs, 1.0, 0.2)
        for penalty, gap in _STAGES:
            found = least_squares(
                self.residuals, unknowns, self.jacobian, bounds, ftol=0.02, x_scale=sizes, max_nfev=25, args=(penalty,)
            )
            unknowns = found.x
            if np.abs(found.fun[: len(self.scales)]).max() > gap:
                return None
        forward, backward = self.halves(unknowns)
        return Trajectory(
            np.append(0, np.repeat([forward.step, -backward.step], _STEPS).cumsum()),
            np.vstack([forward.states, backward.states[-2::-1]]),
            np.vstack([forward.controls, backward.controls[::-1], backward.controls[:1]]),
        )


def matched_guesses(coasts: Coasts, random: np.random.Generator) -> Iterator[list[InitialGuess]]:
    """The cheapest few of each batch of starts, without end."""
    statement = coasts.hints.statements[0]
    if not coasts.shifts or statement.model.path_equations:
        return
    restated, first = by_arc_length(statement, coasts.blend(float(np.median(coasts.shifts[:8])), 0.5, 0.01).paths[0])
    shooting, shifts = Shooting(restated, first), coasts.all_shifts(random)
    while shooting.slopes.n_instructions() < _MOST_OPERATIONS:
        paths = []
        for _ in range(_STARTS):
            if budget.current().seconds_left <= 0:
                break
            middle = np.clip(coasts.near_closest(shift := next(shifts), random), 0.2, 0.8)
            guess = by_arc_length(statement, coasts.blend(shift, middle, 0.01).paths[0], restated)[1]
            share = np.interp(middle * guess.states[-1, -1], guess.states[:, -1], guess.time) / guess.duration
            with np.errstate(all="ignore"):
                if found := shooting.matched(guess, share, random):
                    paths.append(by_time(found))
        paths.sort(key=partial(_cost, statement))
        # Those that last as long as a cheaper one would lead to the same optimum.
        paths = [
            path
            for count, path in enumerate(paths)
            if statement.duration or all(abs(path.duration / each.duration - 1) > 0.08 for each in paths[:count])
        ]
        counts = np.arange(2 * _STEPS + 1) * 2 / _STEPS_PER_INTERVAL
        yield [InitialGuess(NAME, [path], counts) for path in paths[:_KEPT]]


def _cost(statement: Statement, path: Trajectory) -> float:
    final = float(statement.model.at_end(path.states[-1], path.duration, statement.parameters)[0])
    return final + float(np.diff(path.time) @ along_path(statement, path)[1][:-1, 0])
