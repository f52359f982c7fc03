"""A lowering's first guess, from the motion linearised about a circular orbit."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ocp.astro.lowering import Lowering
from ocp.solution import Arc, Trajectory, along_path
from ocp.statement import Array, Statement

_SPARE = 0.02  # of a revolution: with no time to spare at all, the last coast would be on the point of vanishing
_LONGEST_PASS = 0.4  # of a revolution


def thrust_revolutions(lowering: Lowering, duration_s: float) -> float:
    """How long the engine must push along the track, after what drag does in `duration_s`. Negative is braking."""
    first, last = lowering.radii_km
    share = 1.0 if lowering.end == "circular" else 0.5  # drag lowers the whole orbit, where one side would do
    needed = math.copysign(lowering.hohmann_delta_v_km_s, last - first) + share * lowering.drag_km_s2 * duration_s
    return needed * 1000 * lowering.spacecraft.mass_kg / lowering.spacecraft.thrust_n / lowering.period_s


def _needed_revolutions(lowering: Lowering, burn: float) -> float:
    if lowering.end == "circular":
        return math.floor(burn) + 0.5 + burn % 1 / 2
    passes = max(math.ceil(burn / _LONGEST_PASS), 1)
    return passes - 0.5 + 0.6 * burn / passes


def natural_duration_s(lowering: Lowering, duration_s: float | None = None) -> float:
    """Time enough for Hohmann's timing of the burns. Drag is taken to act for `duration_s`, or for that time."""
    natural = 0.0
    for _ in range(4):
        burn = abs(thrust_revolutions(lowering, duration_s or natural))
        natural = max(natural, _needed_revolutions(lowering, burn) * lowering.period_s)
    return natural


def sensible_duration_s(lowering: Lowering) -> float:
    return natural_duration_s(lowering) + _SPARE * lowering.period_s


def _circular_burns(burn: float, revolutions: float) -> list[tuple[float, float]]:
    """Whole revolutions of thrust leave the orbit round; the rest is split between opposite sides.

    Without drag any such plan costs the same, and with it the earliest is the cheapest.
    """
    whole, half_rest = math.floor(burn), max(burn % 1 / 2, 1e-3)
    squeeze = min(revolutions / (whole + 0.5 + half_rest), 1.0)
    return [(0.0, squeeze * (whole + half_rest)), (squeeze * (whole + 0.5), squeeze * (whole + 0.5 + half_rest))]


def _leverage(revolutions_left: Array) -> Array:
    """The final radius's response to a radial and an along-track impulse, as a share of the largest there is."""
    angle = 2 * np.pi * revolutions_left
    return np.column_stack([np.sin(angle), 2 * (1 - np.cos(angle))]) / 4


def _radius_burns(burn: float, revolutions: float) -> list[tuple[float, float]]:
    """The engine runs wherever its leverage is above a threshold, which is lowered until the burns suffice."""
    edges = np.linspace(0, revolutions, 200 + int(2000 * revolutions))
    leverage = np.linalg.norm(_leverage(revolutions - (edges[1:] + edges[:-1]) / 2), axis=1)
    ranked = np.sort(leverage)[::-1]
    threshold = min(ranked[min(np.searchsorted(ranked.cumsum() * edges[1], burn), len(ranked) - 1)], 0.9999 * ranked[0])
    switches = edges[np.flatnonzero(np.diff(leverage >= threshold, prepend=False, append=False))]
    return list(zip(switches[::2], switches[1::2], strict=True))


def sketch(lowering: Lowering, statement: Statement, duration_s: float) -> tuple[Trajectory, tuple[Arc, ...]]:
    period, burn = lowering.period_s, thrust_revolutions(lowering, duration_s)
    revolutions = duration_s / period
    burns = (_circular_burns if lowering.end == "circular" else _radius_burns)(abs(burn), revolutions)
    edges = [0.0, *(edge for each in burns for edge in each), revolutions]
    spans = [(a, b, k % 2) for k, (a, b) in enumerate(itertools.pairwise(edges)) if b - a > 1e-9]
    arcs = tuple(Arc(a * period, b * period, {"throttle": "upper" if on else "lower"}) for a, b, on in spans)
    pieces = [np.linspace(a, b, 8 + int(40 * (b - a))) * period for a, b, _ in spans]
    times = np.concatenate(pieces)
    controls, states = np.zeros((len(times), 4)), np.tile(statement.start, (len(times), 1))
    controls[:, 0] = np.repeat([on for *_, on in spans], [len(piece) for piece in pieces])
    aim = _leverage(revolutions - times / period) + (0, 1e-9) if lowering.end == "radius" else np.array([[0.0, 1.0]])
    controls[:, 1:3] = math.copysign(1, burn) * aim / np.linalg.norm(aim, axis=1, keepdims=True)
    for _ in range(4):  # the elements change so little that Picard's iteration converges at once
        rates = along_path(statement, Trajectory(times, states, controls))[0]
        states = statement.start + cumulative_trapezoid(rates, times, axis=0, initial=0)
    return Trajectory(times, states, controls), arcs
