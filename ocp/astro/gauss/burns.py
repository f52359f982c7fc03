"""Thrust arcs round an orbit, and what they do on average. Plain quadrature, for tables and checks; no solver's loop.

A table of burns has rows of (the time's row, first longitude, last longitude, throttle), in radians along the orbit's
own axes.
"""

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np

from ocp.astro.gauss.equations import control_matrix, dwell
from ocp.astro.orbits.shadow import depth
from ocp.statement import Array, evaluate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_PANEL_RAD = 0.2
_SWING, _MOST_CUTS = 0.5, 4  # a panel is cut in three while the primer changes by this share of its size across it
_SEARCH = 16  # steps in each round of the search for the shadow


@cache
def _point(count: int) -> ca.Function:
    apse, weights, longitude = ca.SX.sym("apse", 2), ca.SX.sym("weights", count), ca.SX.sym("longitude")
    place = apse[0], apse[1], ca.cos(longitude), ca.sin(longitude)
    primer = -control_matrix(*place, count).T @ weights
    push = control_matrix(*place, count) @ primer / ca.sqrt(ca.sumsqr(primer) + 1e-300)
    return ca.Function("point", [apse, weights, longitude], [primer, push, dwell(*place)], {"cse": True})


def at_points(apse: Array, weights: Array, longitudes: Array) -> tuple[Array, Array, Array]:
    """For each row of `longitudes` and each of its points: the primer, the local changes for a unit ΔV, the dwell."""
    shape, count = longitudes.shape, weights.shape[1]
    if not longitudes.size:
        return np.zeros((*shape, 3)), np.zeros((*shape, count)), np.zeros(shape)
    repeated = (np.repeat(values, longitudes.shape[1], axis=0) for values in (apse, weights))
    primer, push, time = evaluate(_point(count), longitudes.size, *repeated, longitudes.reshape(-1, 1))
    return primer.reshape(*shape, 3), push.reshape(*shape, count), time.reshape(shape)


def panels(apse: Array, weights: Array, burns: Array) -> Array:
    """The burns cut into short ones; finer where the primer passes near zero, since the thrust swings round there."""

    def cut(burns: Array, counts: Array) -> Array:
        rows, first, last, throttle = np.repeat(burns, counts, axis=0).T
        length = (last - first) / np.repeat(counts, counts)
        first = first + length * (np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts))
        return np.column_stack([rows, first, first + length, throttle])

    done, burns = [], cut(burns, np.ceil((burns[:, 2] - burns[:, 1]) / _PANEL_RAD).astype(int).clip(1))
    for _ in range(_MOST_CUTS):
        rows = burns[:, 0].astype(int)
        ends = at_points(apse[rows], weights[rows], burns[:, 1:3])[0]
        swings = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) > _SWING * np.linalg.norm(ends, axis=2).min(axis=1)
        done.append(burns[~swings])
        burns = cut(burns[swings], np.full(np.count_nonzero(swings), 3))
    return np.vstack([*done, burns])


def mean_push(apse: Array, weights: Array, burns: Array) -> Array:
    """For each time, the mean over a revolution of the local changes and of the throttle."""
    rows, first, last, throttle = panels(apse, weights, burns).T
    rows, length = rows.astype(int), last - first
    _, push, time = at_points(apse[rows], weights[rows], first[:, None] + length[:, None] * (_NODES + 1) / 2)
    time = time * _WEIGHTS * (throttle * length / 2)[:, None]
    means = np.zeros((len(apse), weights.shape[1] + 1))
    np.add.at(means, rows, np.column_stack([np.einsum("nk,nkj->nj", time, push), time.sum(axis=1)]))
    return means


def time_share(apse: Array, first: Array, last: Array) -> Array:
    """The share of a revolution's time between two longitudes, by Kepler's equation."""
    e, perigee = np.hypot(*apse.T), np.arctan2(apse[:, 1], apse[:, 0])
    bend = e / (1 + np.sqrt(1 - e**2))

    def mean_anomaly(longitude: Array) -> Array:
        anomaly = longitude - perigee
        eccentric = anomaly - 2 * np.arctan2(bend * np.sin(anomaly), 1 + bend * np.cos(anomaly))
        return eccentric - e * np.sin(eccentric)

    return (mean_anomaly(last) - mean_anomaly(first)) / (2 * np.pi)


def true_shadow(apse: Array, sun: Array, earth_size: Array) -> Array:
    """For each row, the longitudes of entry and exit, with nothing rounded. They are equal if there is no shadow."""

    def depths(longitudes: Array) -> Array:
        return depth(
            apse[:, :1], apse[:, 1:], sun.T[..., None], earth_size[:, None], np.cos(longitudes), np.sin(longitudes)
        )

    def among(first: Array, last: Array, pick: Callable[[Array], Array]) -> tuple[Array, Array]:
        """One of some even points, picked by their depths, and the step between them."""
        step = (last - first) / _SEARCH
        return first + step * pick(depths(first[:, None] + step[:, None] * np.arange(_SEARCH + 1))), step

    deepest, reach = np.arctan2(-sun[:, 1], -sun[:, 0]), np.full(len(sun), np.pi / 2)
    for _ in range(3):
        deepest, reach = among(deepest - reach, deepest + reach, lambda values: values.argmax(axis=1))
    edges = []
    for side in (-1, 1):
        edge, step = deepest, np.full(len(sun), side * 2.2)
        for _ in range(3):
            edge, step = among(edge, edge + step, lambda values: np.maximum((values > 0).argmin(axis=1) - 1, 0))
        inside, outside = depths(np.column_stack([edge, edge + step])).T
        edges.append(edge + step * np.maximum(inside, 0) / (np.abs(inside - outside) + 1e-300))
    return np.column_stack(edges)


def share_in_shadow(apse: Array, shadow: Array, burns: Array) -> Array:
    """For each time, the share of the revolution in which the engine runs in the shadow."""
    rows = burns[:, 0].astype(int)
    total = np.zeros(len(apse))
    whole = 2 * np.pi * np.floor((burns[:, 1] - shadow[rows, 0]) / (2 * np.pi))
    for turns in (whole, whole + 2 * np.pi):
        first, last = (np.clip(shadow[rows, k] + turns, burns[:, 1], burns[:, 2]) for k in (0, 1))
        np.add.at(total, rows, burns[:, 3] * time_share(apse[rows], first, last))
    return total


def mean_throttles(burns: Array, edges: Array) -> Array:
    """The mean throttle between neighbouring longitudes in each row of `edges`, which spans a revolution at most."""
    rows, totals = burns[:, 0].astype(int), np.zeros(edges.shape)
    whole = 2 * np.pi * np.floor((burns[:, 1] - edges[rows, 0]) / (2 * np.pi))
    for turns in (whole, whole + 2 * np.pi):
        np.add.at(totals, rows, burns[:, 3:] * np.clip(edges[rows] + turns[:, None], burns[:, 1:2], burns[:, 2:3]))
    return np.diff(totals) / np.diff(edges)


def merged(burns: Array) -> Array:
    """The burns, with each run of them that touch at one throttle merged into one."""
    burns = burns[np.lexsort((burns[:, 1], burns[:, 0]))]
    goes_on = (np.diff(burns[:, [0, 3]], axis=0) == 0).all(axis=1) & (burns[1:, 1] - burns[:-1, 2] < 1e-9)
    joined = burns[np.append(True, ~goes_on)[: len(burns)]]
    joined[:, 2] = burns[np.append(~goes_on, True)[: len(burns)], 2]
    return joined
