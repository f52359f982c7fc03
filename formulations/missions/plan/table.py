"""A table of burns keyed to the true longitude. Unlike one keyed to time, it keeps its meaning when the phase slips."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from formulations.missions.plan.steering import angles_between, turned_toward
from formulations.missions.plan.track import CELL
from ocp.statement import Array

_SLIVER = 0.08 * CELL  # a point of the grid that is so near a switch is left out
_MOST_TURN = math.radians(6)  # of the thrust between two knots of a burn


class Knots(NamedTuple):
    """Longitudes, the thrust's direction at each, and whether the engine runs on the way to each."""

    longitudes: Array
    pointing: Array
    is_on: Array


class BurnTable(NamedTuple):
    grid: Array
    seconds: float  # that the grid spans, roughly
    pointing: Array  # on the grid
    primer: Array  # likewise: the primer's relative size, which says what turning the thrust costs there
    burns: Array  # rows of start and stop
    end: float  # of the flight

    def pointing_at(self, longitudes: Array) -> Array:
        cells, shares = np.divmod((longitudes - self.grid[0]).clip(0, (len(self.grid) - 1.000001) * CELL), CELL)
        first, second = self.pointing[cells.astype(int)], self.pointing[cells.astype(int) + 1]
        return turned_toward(first, second, angles_between(first, second) * shares / CELL)

    def is_on(self, longitudes: Array) -> Array:
        return np.searchsorted(self.burns.ravel(), longitudes) % 2 == 1

    def throttles(self) -> Array:
        """The share of a cell about each point of the grid in which the engine runs."""
        burnt = np.cumsum(np.diff(self.burns, prepend=self.burns[:, :1]))
        edges = np.append(self.grid, self.grid[-1] + CELL) - CELL / 2
        return np.diff(np.interp(edges, self.burns.ravel(), burnt)) / CELL if len(burnt) else 0 * self.grid

    def knots(self) -> Knots:
        """The switches, the end, the grid, and more where the thrust turns quickly."""
        switches = np.unique(np.concatenate([self.grid[:1], self.burns.ravel(), [self.end]]))
        around = np.concatenate([[-math.inf], switches, [math.inf]])
        after = np.searchsorted(around, self.grid)
        is_clear = np.minimum(around[after] - self.grid, self.grid - around[after - 1]) > _SLIVER
        longitudes = np.union1d(switches, self.grid[is_clear])
        pointing, lengths = self.pointing_at(longitudes), np.diff(longitudes)
        turns = angles_between(pointing[:-1], pointing[1:]) * self.is_on(longitudes[1:] - lengths / 2)
        counts = np.ceil(turns / _MOST_TURN).astype(int).clip(1)
        before = np.cumsum(counts).repeat(counts) - 1 - np.arange(counts.sum())
        longitudes = np.append(self.grid[0], longitudes[1:].repeat(counts) - before * (lengths / counts).repeat(counts))
        is_on = np.append(False, self.is_on((longitudes[1:] + longitudes[:-1]) / 2))
        return Knots(longitudes, self.pointing_at(longitudes).round(9), is_on)
