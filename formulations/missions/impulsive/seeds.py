"""Starting points for the impulsive optimiser: paths through points of a Sobol sequence, priced in closed form."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from formulations.missions.impulsive.strategy import Ends
from ocp.astro.orbits.conic import angle_about, unit
from ocp.statement import Array

_SHAPES = np.array([-0.9, -0.6, -0.35, -0.15, 0, 0.15, 0.35, 0.6, 0.9])
_SAMPLES = {2: 2048, 3: 4096}
_DISTINCT = 0.12  # of each sampled range


class Seed(NamedTuple):
    anomalies: tuple[float, float]  # of the first burn and the last, on their orbits
    velocities: Array  # after each burn but the last
    sweeps: Array  # the angle flown after each


class _Arcs(NamedTuple):
    """Elliptic arcs, indexed by the sample and by the choice of ellipse."""

    leaving: Array
    arriving: Array
    sweeps: Array
    penalty: Array


def _arcs(mu: float, start: Array, end: Array, lowest_km: float) -> _Arcs:
    """A family of ellipses through each pair of points, in both directions.

    The two points fix the eccentricity vector's component along the chord. The other component is sampled.
    """
    start, end = start[:, None], end[:, None]
    normal = unit(np.cross(start, end)) * np.repeat([1, -1], len(_SHAPES))[:, None]
    first, last, length = (np.linalg.norm(vector, axis=-1, keepdims=True) for vector in (start, end, end - start))
    along, chord = (first - last) / length, (end - start) / length
    apse = along * chord + np.sqrt(1 - along**2) * np.tile(_SHAPES, 2)[:, None] * np.cross(normal, chord)
    p = first + (apse * start).sum(axis=-1, keepdims=True)
    leaving, arriving = (np.sqrt(mu / p) * np.cross(normal, apse + unit(point)) for point in (start, end))
    sweeps = angle_about(normal, start, end)
    dips = (angle_about(normal, start, apse) < sweeps) & (p[..., 0] / (1 + np.linalg.norm(apse, axis=-1)) < lowest_km)
    return _Arcs(leaving, arriving, sweeps, np.where(dips, 1e3, 0.0))


def seeds(ends: Ends, impulses: int, at_once: bool, radii_km: tuple[float, float], count: int) -> list[Seed]:
    """The cheapest samples that are not near each other. With `at_once` the first burn is at the start."""
    draws = qmc.Sobol(3 * impulses - 4, seed=0).random(_SAMPLES[impulses])
    if at_once:
        draws[:, 0] = ends.first.anomaly(ends.start) / (2 * np.pi)
    anomalies = 2 * np.pi * draws[:, :2]
    first, last = (
        conic.state(conic.direction(column)) for conic, column in zip((ends.first, ends.last), anomalies.T, strict=True)
    )
    points = [first[:, :3], last[:, :3]]
    if impulses == 3:  # most of the middle points lie near the orbits' own height, and a few as far out as is allowed
        low = max(radii_km[0], 0.8 * min(ends.first.perigee_km, ends.last.perigee_km))
        radius = low * (radii_km[1] / low) ** (draws[:, 4:] ** 2)
        points.insert(1, radius * ends.tilted(ends.first.direction(2 * np.pi * draws[:, 2]), draws[:, 3]))
    with np.errstate(all="ignore"):
        arcs = [_arcs(ends.first.mu, start, end, radii_km[0]) for start, end in pairwise(points)]
    costs = np.linalg.norm(arcs[0].leaving - first[:, None, 3:], axis=-1) + arcs[0].penalty
    closing = np.linalg.norm(arcs[-1].arriving - last[:, None, 3:], axis=-1) + arcs[-1].penalty
    if impulses == 3:
        costs = costs[:, :, None] + np.linalg.norm(arcs[0].arriving[:, :, None] - arcs[1].leaving[:, None], axis=-1)
        closing = closing[:, None]
    costs = np.nan_to_num(costs + closing, nan=np.inf)
    cheapest = costs.reshape(len(draws), -1).min(axis=1)
    found: list[Seed] = []
    while len(found) < count and np.isfinite(cheapest[row := int(cheapest.argmin())]):
        choices = list(zip(arcs, np.unravel_index(costs[row].argmin(), costs.shape[1:]), strict=True))
        velocities, sweeps = (
            np.array([getattr(arc, name)[row, k] for arc, k in choices]) for name in ("leaving", "sweeps")
        )
        found.append(Seed((anomalies[row, 0], anomalies[row, 1]), velocities, sweeps))
        cheapest[np.abs(draws - draws[row]).max(axis=1) < _DISTINCT] = np.inf
    return found
