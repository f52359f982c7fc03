"""The time mesh of the direct methods, and the switching structure that is fixed on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from formulations.numerics.equidistribution import lay_nodes
from ocp.solution import INTERIOR
from ocp.statement import Array

# A level beside those of arcs: between its bounds, and alone in holding a constraint.
HELD = INTERIOR + 1


class Schedule(NamedTuple):
    """One control's levels between switch times: `levels[k]` holds from `times[k]` to `times[k + 1]`."""

    times: Array
    levels: Array

    def at(self, times: Array) -> Array:
        return self.levels[np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self.levels) - 1)]

    @property
    def jumps(self) -> Array:
        """The switches from one bound straight to the other, or between a bound and a held constraint."""
        return self.times[1:-1][(self.levels[:-1] != INTERIOR) & (self.levels[1:] != INTERIOR)]

    @property
    def holds(self) -> Array:
        """The switches between a held constraint and a singular arc."""
        return self.times[1:-1][self.levels[:-1] + self.levels[1:] == HELD + INTERIOR]


@dataclass(frozen=True, eq=False)
class Mesh:
    nodes: Array
    anchors: Array  # the nodes whose times the optimiser moves, with both ends; the others keep their proportions
    pins: Array  # (intervals, switched controls): the bound that a control is held at, or INTERIOR to leave it free
    rides: Array  # for each interval, the constraint that a switched control holds as an equation, or -1

    @property
    def lengths(self) -> Array:
        return np.diff(self.nodes)

    @property
    def is_stepwise(self) -> Array:
        """For each interval, whether its free switched controls have one value instead of three."""
        return self.rides < 0

    def times_at(self, fractions: tuple[float, ...] | Array) -> Array:
        return self.nodes[:-1, None] + self.lengths[:, None] * np.asarray(fractions)


def free_mesh(nodes: Array, switched: int) -> Mesh:
    count = len(nodes) - 1
    return Mesh(nodes, np.array([0, count]), np.full((count, switched), INTERIOR), np.full(count, -1))


def pinned_mesh(edges: Array, counts: Array, schedules: list[Schedule], riding: Schedule) -> Mesh:
    """A mesh with a node on every switch. The jumps can move, and the controls are held on either side.

    `riding` has the constraint that the path is on.
    """
    nodes = lay_nodes(edges, counts, np.concatenate([[], *(schedule.times for schedule in schedules)]), least=2)
    middles = (nodes[:-1] + nodes[1:]) / 2
    anchors = np.searchsorted(nodes, np.concatenate([nodes[[0, -1]], *(schedule.jumps for schedule in schedules)]))
    pins = np.full((len(middles), len(schedules)), INTERIOR)
    rides = np.full(len(middles), -1)
    for index, schedule in enumerate(schedules):
        levels = schedule.at(middles)
        # Where an interior arc begins is only an estimate, so its neighbours may join it.
        near_interior = np.convolve(levels == INTERIOR, np.ones(7))[3:-3] > 0
        pins[:, index] = np.where(near_interior | (levels == HELD), INTERIOR, levels)
        # Left as an inequality, a constraint lets three free values overshoot it between the points.
        for begin, end, level in zip(schedule.times, schedule.times[1:], schedule.levels, strict=False):
            is_within = (middles > begin) & (middles < end)
            ridden = riding.at(middles[is_within])
            if level == HELD and (ridden >= 0).any():
                rides[is_within & ~near_interior] = np.bincount(ridden[ridden >= 0]).argmax()
    return Mesh(nodes, np.unique(anchors), pins, rides)
