"""A lowering's first guess, from the motion linearised about a circular orbit."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import linprog

from ocp.astro.lowering import Lowering, LoweringEnd
from ocp.solution import Arc, Trajectory, along_path
from ocp.statement import Array, Statement

_SPARE = 0.02  # of a revolution, so that the last coast has a positive length
_LONGEST_PASS = 0.4  # of a revolution


def thrust_revolutions(lowering: Lowering, duration_s: float) -> float:
    """The revolutions of along-track thrust needed, allowing for drag over `duration_s`. Negative is braking."""
    first, last = lowering.radii_km
    # Drag lowers the whole orbit, where for a radius one side would do.
    share = 1.0 if lowering.end == LoweringEnd.CIRCULAR else 0.5
    needed = math.copysign(lowering.hohmann_delta_v_km_s, last - first) + share * lowering.drag_km_s2 * duration_s
    return needed * 1000 * lowering.spacecraft.mass_kg / lowering.spacecraft.thrust_n / lowering.period_s


def _needed_revolutions(lowering: Lowering, burn: float) -> float:
    if lowering.end == LoweringEnd.CIRCULAR:  # whole revolutions keep it round; the rest goes on two sides
        return math.floor(burn) + 0.5 + burn % 1 / 2
    passes = max(math.ceil(burn / _LONGEST_PASS), 1)
    return passes - 0.5 + 0.6 * burn / passes


def default_duration_s(lowering: Lowering) -> float:
    """The default duration: enough to time the burns as in a Hohmann transfer, and a little more."""
    seconds = 0.0
    for _ in range(4):
        revolutions = _needed_revolutions(lowering, abs(thrust_revolutions(lowering, seconds))) + _SPARE
        seconds = max(seconds, revolutions * lowering.period_s)
    return seconds


def _circular_throttle(burn: float, drag: float, middles: Array, step: float) -> Array | None:
    """The earliest along-track burns that leave the orbit circular, by a linear programme.

    Without drag all such plans cost the same, and with it the earliest is the cheapest. `drag` is a share of the
    thrust. Returns None if the time is too short.
    """
    effects = np.array([np.ones(len(middles)), np.cos(2 * np.pi * middles), np.sin(2 * np.pi * middles)])
    needed = [abs(burn) / step, *(math.copysign(drag, burn) * effects[1:].sum(axis=1))]
    plan = linprog(middles, A_eq=effects, b_eq=needed, bounds=(0, 1), options={"presolve": False})
    return plan.x if plan.success else None


def _radius_sensitivity(revolutions_left: Array) -> Array:
    """The final radius's response to a radial and an along-track impulse, as a share of the largest possible."""
    angle = 2 * np.pi * revolutions_left
    return np.column_stack([np.sin(angle), 2 * (1 - np.cos(angle))]) / 4


def _radius_throttle(burn: float, middles: Array, step: float) -> Array | None:
    """Thrust wherever the final radius is most sensitive to it, for as long as needed; None if time is short."""
    sensitivity = np.linalg.norm(_radius_sensitivity(middles[::-1]), axis=1)
    ranked = np.sort(sensitivity)[::-1]
    enough = int(np.searchsorted(ranked.cumsum() * step, abs(burn)))
    if enough > 0.9 * len(ranked):
        return None
    is_on = sensitivity >= min(ranked[enough], 0.9999 * ranked[0])
    return is_on * min(abs(burn) / (sensitivity[is_on].sum() * step), 1.0)  # a strong engine needs less than a cell


def _switches(throttle: Array, step: float) -> list[float]:
    """The times at which the engine goes on and off, in turn. A fractional throttle shifts the adjacent switch."""
    runs = np.flatnonzero(np.diff(throttle > 1e-6, prepend=False, append=False)).reshape(-1, 2)
    switches = []
    for first, stop in runs:
        start = first + 1 - throttle[first] if first else 0.0
        switches += [start * step, (start + throttle[first:stop].sum()) * step]
    return switches


class FirstGuess(NamedTuple):
    path: Trajectory
    arcs: tuple[Arc, ...]
    is_feasible: bool  # whether the duration is long enough; if not, the arcs are one long burn


def first_guess(lowering: Lowering, statement: Statement, duration_s: float) -> FirstGuess:
    """The path and the arcs that are optimal for the linearised motion."""
    burn = thrust_revolutions(lowering, duration_s)
    first = _linearised_guess(lowering, statement, duration_s, burn)
    if lowering.end != LoweringEnd.CIRCULAR or not lowering.spacecraft.has_drag or not first.is_feasible:
        return first
    # Drag was taken at the mean altitude. Correct for that, since 0.01 revolution of thrust can change the arcs.
    miss = first.path.states[-1, 0] / statement.end[0] - 1
    second = _linearised_guess(lowering, statement, duration_s, burn - miss * thrust_revolutions(lowering, 0.0))
    return second if second.is_feasible else first


def _linearised_guess(lowering: Lowering, statement: Statement, duration_s: float, burn: float) -> FirstGuess:
    period = lowering.period_s
    revolutions = duration_s / period
    cells = int(np.clip(1000 * revolutions, 500, 10_000))
    step = revolutions / cells
    middles = step * (np.arange(cells) + 0.5)
    if lowering.end == LoweringEnd.CIRCULAR:
        throttle = _circular_throttle(burn, lowering.drag_share, middles, step)
    else:
        throttle = _radius_throttle(burn, middles, step)
    edges = np.minimum([0.0, *([0.0] if throttle is None else _switches(throttle, step)), revolutions], revolutions)
    spans = [(a, b, k % 2) for k, (a, b) in enumerate(itertools.pairwise(edges)) if b - a > 1e-9]
    arcs = tuple(Arc(a * period, b * period, {"throttle": "upper" if on else "lower"}) for a, b, on in spans)
    pieces = [np.linspace(a, b, 8 + int(40 * (b - a))) * period for a, b, _ in spans]
    times = np.concatenate(pieces)
    controls, states = np.zeros((len(times), 4)), np.tile(statement.start, (len(times), 1))
    controls[:, 0] = np.repeat([on for *_, on in spans], [len(piece) for piece in pieces])
    steering = (
        _radius_sensitivity(revolutions - times / period + 1e-9)
        if lowering.end == LoweringEnd.RADIUS
        else np.array([[0.0, 1.0]])
    )
    controls[:, 1:3] = math.copysign(1, burn) * steering / np.linalg.norm(steering, axis=1, keepdims=True)
    for _ in range(4):  # the elements change so little that Picard's iteration converges at once
        rates = along_path(statement, Trajectory(times, states, controls))[0]
        states = statement.start + cumulative_trapezoid(rates, times, axis=0, initial=0)
    return FirstGuess(Trajectory(times, states, controls), arcs, throttle is not None)
