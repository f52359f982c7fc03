"""A flight sampled finely enough that an ephemeris of it can be interpolated."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from formulations.missions.flight.propagator import Flown
from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris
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
        true = fly(middles)
        misses = np.linalg.norm(_lagrange(time, flown.states[:, :3], middles) - true.states[: len(middles), :3], axis=1)
        if not (misses > _ERROR_KM).any():
            break
        # Its neighbours are halved too, since a polynomial swings where the steps change abruptly.
        rows = np.flatnonzero(np.convolve(misses > _ERROR_KM, np.ones(5), "same"))
        columns = (np.insert(own, rows + 1, more[rows], axis=0) for own, more in zip(flown[:3], true[:3], strict=True))
        flown = Flown(*columns, flown.has_reentered)  # type: ignore[arg-type, call-arg]
    return flown


def ephemeris_of(name: str, flown: Flown, epoch: datetime) -> Ephemeris:
    """A flight that left at `epoch`, taken out of that date's frame."""
    start = frames.instants(frames.clock_of(epoch))
    states = frames.unrotated(frames.rotation_to(frames.OF_DATE, start), flown.states)
    return Ephemeris.of(name, "GCRF", start + flown.time_s, states)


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
