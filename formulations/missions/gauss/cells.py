"""The direct methods' cells round the orbit: where their edges go, and the throttles that they start from."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from formulations.numerics.equidistribution import equidistribute
from ocp.astro.gauss.burns import at_points
from ocp.statement import Array

_SAMPLES, _PEAK = 120, 0.01  # round the orbit, to grade the cells; how far under its top the primer is still at a peak
_MARGIN = 11  # samples


class Cells(NamedTuple):
    """The throttle round the orbit, with a row for each time."""

    days: Array
    edges: Array  # longitudes
    throttles: Array


def first_throttles(primers: Array, dwells: Array, duty: Array, sharpness: float) -> Array:
    """Guessed throttles: on where the primer is largest, for the share `duty` of each revolution."""
    sizes = np.linalg.norm(primers, axis=-1)
    sizes /= sizes.max(axis=1, keepdims=True)
    level = np.full((len(duty), 1), 0.5)
    for step in 0.5 ** np.arange(20):
        throttles = 0.5 + 0.5 * np.tanh(sharpness * (sizes - level))
        level += step * np.sign((throttles * dwells).sum(axis=1) - duty)[:, None]
    return throttles


def carried_throttles(earlier: Cells, days: Array, edges: Array) -> Array:
    """An earlier pass's burns in new cells, kept a little off their bounds."""

    def from_row(row: int, wanted: Array) -> Array:
        old = earlier.edges[row]
        burnt = np.append(0, np.cumsum(earlier.throttles[row] * np.diff(old)))
        turns, within = np.divmod(wanted - old[0], 2 * np.pi)
        return np.diff(turns * burnt[-1] + np.interp(within, old - old[0], burnt)) / np.diff(wanted)

    rows, shares = np.divmod(np.interp(days, earlier.days, range(len(earlier.days))), 1)
    throttles = [
        (1 - share) * from_row(row, wanted) + share * from_row(min(row + 1, len(earlier.days) - 1), wanted)
        for row, share, wanted in zip(rows.astype(int), shares, edges, strict=True)
    ]

    return np.clip(throttles, 0.01 * np.mean(throttles), 0.99)


def graded_cells(earlier: Cells, days: Array, geometry: Array, weights: Array, cells: int) -> Array:
    """The cells' edges as shares of the lit arc.

    They crowd where the engine ran and where the thrust swings round; and if it idles, where the primer peaks.
    """
    shares = np.linspace(0, 1, _SAMPLES + 1)
    edges = geometry[:, 2:3] + geometry[:, 3:] * shares
    primers = at_points(geometry[:, :2], weights, edges)[0]
    sizes, throttles = np.linalg.norm(primers, axis=-1) + 1e-300, carried_throttles(earlier, days, edges)
    peaks = np.exp((sizes[:, 1:] / sizes.max(axis=1, keepdims=True) - 1) / _PEAK)
    swings = throttles * np.linalg.norm(np.diff(primers / sizes[..., None], axis=1), axis=-1) * _SAMPLES / (2 * np.pi)
    burning = maximum_filter1d(throttles, _MARGIN, mode="wrap")  # a switch must not fall in a wide cell
    density = 1 + burning / burning.mean(axis=1, keepdims=True) + swings / 2
    density += (1 - throttles.mean(axis=1, keepdims=True)) / 2 * peaks / peaks.mean(axis=1, keepdims=True)
    counts = np.pad(gaussian_filter1d(density, 2.0, mode="wrap").cumsum(axis=1), ((0, 0), (1, 0)))
    return np.array([equidistribute(shares, each, cells) for each in counts])
