"""A flight sampled finely enough that an ephemeris of it can be interpolated."""

from collections.abc import Callable

import numpy as np

from formulations.missions.flight.propagator import Flown
from ocp.statement import Array

DEGREE = 7  # of Lagrange's polynomial, as the ephemeris's header asks
_ERROR_KM = 2.5e-3  # midway between two states; a quarter of what is promised anywhere
_MOST_HALVINGS = 14


def interpolable(flown: Flown, fly: Callable[[Array], Flown]) -> Flown:
    """Halves each step across which the polynomial misses: near a perigee, and where the engine switches.

    `fly` gives the same flight at other times.
    """
    for _ in range(_MOST_HALVINGS if len(flown.time_s) > DEGREE else 0):
        time = flown.time_s
        middles = (time[1:] + time[:-1]) / 2
        true = fly(middles).states[: len(middles), :3]
        misses = np.linalg.norm(_lagrange(time, flown.states[:, :3], middles) - true, axis=1) > _ERROR_KM
        if not misses.any():
            break
        # Its neighbours are halved too, since a polynomial swings where the steps change abruptly.
        is_halved = np.convolve(misses, np.ones(5), "same") > 0
        flown = fly(np.union1d(time[: len(time) - flown.has_reentered], middles[is_halved]))
    return flown


def _lagrange(time: Array, values: Array, middles: Array) -> Array:
    """Lagrange interpolation through the rows nearest each step."""
    first = np.clip(np.arange(len(middles)) - DEGREE // 2, 0, len(time) - DEGREE - 1)
    total = np.zeros((len(middles), values.shape[1]))
    for own in range(DEGREE + 1):
        weight = np.ones(len(middles))
        for other in set(range(DEGREE + 1)) - {own}:
            weight *= (middles - time[first + other]) / (time[first + own] - time[first + other])
        total += weight[:, None] * values[first + own]
    return total
