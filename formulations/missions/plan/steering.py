"""The thrust's direction in the RTN frame at each longitude of the grid. It turns steadily from one to the next.

It is defined on coasts too, so a limit on its rate holds within burns and between them, wherever they lie.
"""

import math

import numpy as np

from formulations.missions.plan.track import CELLS
from ocp.statement import Array

_MOST_TURN = math.radians(170)  # in a cell, so that the plane of the turn is defined
_RATE_SHARE = 0.98  # of the limit; the rest is for the times, which move when the plan is flown again
_SLACK = 0.95  # of the limit, to which a turn that exceeds it is cut
_RADIAL_BIAS = 0.15
_MOST_SWEEPS = 150


def unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def angles_between(first: Array, second: Array) -> Array:
    return 2 * np.arctan2(np.linalg.norm(first - second, axis=1), np.linalg.norm(first + second, axis=1))


def turned_toward(first: Array, second: Array, angles: Array) -> Array:
    """Each row of `first`, turned by its angle along the great circle to `second`."""
    second = second + np.array([1e-10, 0, 3e-11])  # so that opposite directions have a great circle
    across = unit(second - first * (first * second).sum(axis=1, keepdims=True))
    return unit(np.cos(angles)[:, None] * first + np.sin(angles)[:, None] * across)


def along_primer(primer: Array) -> tuple[Array, Array]:
    """The directions, and the primer's size as a share of its greatest in that revolution."""
    sizes = np.linalg.norm(primer, axis=1)
    greatest = np.maximum.reduceat(sizes, np.arange(0, len(sizes), CELLS)).repeat(CELLS)[: len(sizes)] + 1e-300
    primer, pointing = primer / greatest[:, None], unit(primer)
    # A reversal goes by way of the radial direction, which does the least to the orbit.
    reversals = np.pad(np.sin(angles_between(pointing[:-1], pointing[1:]) / 2) ** 4, 1)
    primer[:, 0] += _RADIAL_BIAS * np.maximum(reversals[:-1], reversals[1:]) + 1e-12
    return unit(primer), sizes / greatest


def allowed_turns(times: Array, rate_deg_s: float | None) -> Array:
    """The most that the thrust may turn in each cell, in radians."""
    seconds = np.pad(np.diff(times), 1, "edge")
    seconds = np.minimum.reduce([seconds[:-2], seconds[1:-1], seconds[2:]])
    seconds[seconds <= 0] = math.inf  # past the end of a flight
    return np.minimum(_RATE_SHARE * math.radians(rate_deg_s or math.inf) * seconds, _MOST_TURN)


def rate_limited(pointing: Array, allowed: Array, inertia: Array) -> Array:
    """Neighbours that are too far apart turn toward each other, the one of less inertia by more, until none are.

    That is slow to settle under a very low limit, where the thrust is at last left to lag.
    """
    pointing, cells = pointing.copy(), np.arange(len(allowed))
    for _ in range(_MOST_SWEEPS):
        cells = cells[angles_between(pointing[cells], pointing[cells + 1]) > allowed[cells]]
        if not len(cells):
            return pointing
        for own in (cells[cells % 2 == 0], cells[cells % 2 == 1]):
            first, second = pointing[own], pointing[own + 1]
            excess = np.maximum(angles_between(first, second) - _SLACK * allowed[own], 0)
            share = inertia[own + 1] / (inertia[own] + inertia[own + 1])
            pointing[own] = turned_toward(first, second, share * excess)
            pointing[own + 1] = turned_toward(second, first, (1 - share) * excess)
        cells = np.unique(np.concatenate([cells - 1, cells, cells + 1]).clip(0, len(allowed) - 1))
    return _lagging(pointing, allowed)


def _lagging(pointing: Array, allowed: Array) -> Array:
    rows = pointing.tolist()
    for cell, most in enumerate(allowed.tolist()):
        first, second = rows[cell : cell + 2]
        if (angle := 2 * math.asin(min(math.dist(first, second) / 2, 1 - 1e-9))) > most:
            own, other = math.sin(angle - _SLACK * most), math.sin(_SLACK * most)
            turned = [own * a + other * b for a, b in zip(first, second, strict=True)]
            rows[cell + 1] = [part / math.hypot(*turned) for part in turned]
    return np.array(rows)
