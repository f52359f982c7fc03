"""On-off arcs for the revolutions between two rows of a table of burns.

An arc's ends move in a straight line from one row to the next. Where a row asks for part throttle, the engine pulses.
"""

from __future__ import annotations

import math
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ocp.statement import Array

TURN = 2 * math.pi
_LONGEST_CELL = math.radians(60)  # that holds one pulse
_SHORTEST_ARC = 1e-4  # radians: a tenth of a second in LEO
_NEGLIGIBLE = 1e-4  # of a throttle
_NARROW_GAP = math.radians(0.2)  # between an arc and the shadow, which the solvers round
_ALL_THE_LIGHT = 0.998
_NEAR, _SLIGHT = math.radians(25), 0.01  # a gap that may be closed; and that times the shorter arc, in radians


class Switching(NamedTuple):
    """(start, end) of each arc, at the earlier row and at the later.

    They are longitudes; or, if `follows_shadow`, run from 0 where the orbit leaves the shadow to 2π where it enters.
    """

    before: Array
    after: Array
    follows_shadow: bool


def switching(burns: tuple[Array, Array], shadows: Array) -> Switching:
    """Interpolate thrust arcs between two rows. Each of `burns` has rows of start, end and throttle."""
    lit = TURN - (shadows[:, 1] - shadows[:, 0])
    if all((own[:, 1] - own[:, 0]) @ own[:, 2] > _ALL_THE_LIGHT * span for own, span in zip(burns, lit, strict=True)):
        return Switching(np.array([[0, TURN]]), np.array([[0, TURN]]), False)
    follows_shadow = bool((lit < TURN).all())
    if follows_shadow:
        arcs = [_in_the_light(*each) for each in zip(burns, shadows[:, 1], lit, strict=True)]
    else:
        arcs = [_within_a_turn(own, 0.0) for own in burns]
    edges = np.unique(np.concatenate([[0, TURN], *(own[:, :2].ravel() for own in arcs)]))
    middles = (edges[1:, None] + edges[:-1, None]) / 2
    throttles = np.array([((own[:, 0] < middles) & (middles < own[:, 1])) @ own[:, 2] for own in arcs]).clip(0, 1)
    before, after = _joined(_pulses(edges, throttles, follows_shadow))
    return Switching(before, after, follows_shadow)


def _within_a_turn(burns: Array, origin: float) -> Array:
    """The burns with longitudes counted from `origin`. An arc that passes it is cut in two."""
    shifted = burns - np.outer(origin + TURN * np.floor((burns[:, 0] - origin) / TURN), [1, 1, 0])
    both = np.vstack([shifted, shifted - [TURN, TURN, 0]])
    both[:, :2] = both[:, :2].clip(0, TURN)
    return both[both[:, 1] > both[:, 0]]


def _in_the_light(burns: Array, leaving: float, lit: float) -> Array:
    arcs = _within_a_turn(burns, leaving)
    arcs[:, :2] = np.minimum(arcs[:, :2] * TURN / lit, TURN)
    arcs = arcs[arcs[:, 1] > arcs[:, 0]]
    # An arc that stops just short of the true shadow is moved up to it.
    for own in arcs:
        own[:2] -= own[0] * (own[0] < _NARROW_GAP)
        own[:2] += (TURN - own[1]) * (TURN - own[1] < _NARROW_GAP and own[0] > 0)
    return arcs


def _pulses(edges: Array, throttles: Array, has_ends: bool) -> Array:
    """Pulse-width modulation of part throttle, for both rows.

    Each cell gets one arc, as long as its mean throttle asks, and placed against any neighbouring arc of full thrust.
    """
    levels = np.select([(throttles > 1 - _NEGLIGIBLE).all(axis=0), (throttles > _NEGLIGIBLE).any(axis=0)], [2, 1])
    burnt = np.column_stack([np.zeros(2), np.cumsum(throttles * np.diff(edges), axis=1)])
    runs = [(level, [piece for piece, _ in run]) for level, run in groupby(enumerate(levels), lambda pair: pair[1])]
    # The shadow's edge holds an arc as full thrust does.
    beyond = (2, 2) if has_ends else (runs[-1][0], runs[0][0])
    neighbours = [beyond[0], *(level for level, _ in runs), beyond[1]]
    arcs = []
    for (level, pieces), left, right in zip(runs, neighbours, neighbours[2:], strict=False):
        first, last = edges[pieces[0]], edges[pieces[-1] + 1]
        count = 1 if level == 2 else max(math.ceil((last - first) / _LONGEST_CELL), 1 + (left == right == 2))
        for cell, (start, end) in enumerate(pairwise(np.linspace(first, last, count + 1)) if level else ()):
            places = np.linspace(start, end, 17)
            totals = np.array([np.interp(places, edges, own) for own in burnt])
            lengths = totals[:, -1] - totals[:, 0] if level == 1 else np.full(2, end - start)
            centre = np.average((places[1:] + places[:-1]) / 2, weights=np.diff(totals).sum(axis=0) + 1e-300)
            slack = end - start - lengths.mean()
            share = float(np.clip((centre - lengths.mean() / 2 - start) / (slack + 1e-12), 0, 1))
            if cell == 0 and left == 2 and share < 0.5:
                share = 0.0
            elif cell == count - 1 and right == 2 and share > 0.5:
                share = 1.0
            starts = start + share * (end - start - lengths)
            arcs.append(np.column_stack([starts, starts + lengths]))
    return np.stack(arcs, axis=1) if arcs else np.zeros((2, 0, 2))


def _joined(arcs: Array) -> Array:
    """Merge arcs that touch, or nearly, keeping their total length and their centre."""
    kept: list[Array] = []
    for arc in arcs.transpose(1, 0, 2):
        kept.append(arc)
        while len(kept) > 1:
            early, late = kept[-2:]
            gaps, lengths = late[:, 0] - early[:, 1], np.hstack([np.diff(early), np.diff(late)])
            holds = early[:, 0].max() < 1e-9, late[:, 1].min() > TURN - 1e-9  # to the shadow, or to the next turn
            moved = gaps.mean() * lengths.mean(axis=0).min()
            if gaps.max() > 1e-9 and (all(holds) or gaps.mean() > _NEAR or moved > _SLIGHT):
                break
            share = 0.0 if holds[0] else 1.0 if holds[1] else lengths[:, 1].sum() / (lengths.sum() + 1e-300)
            kept[-2:] = [np.column_stack([early[:, 0] + share * gaps, late[:, 1] - (1 - share) * gaps])]
    return np.stack(kept, axis=1) if kept else arcs


def segments(arcs: Array, start: float) -> Array:
    """Cut one revolution at its switches. Each row is the longitude where a segment ends, and whether it burns."""
    ends = np.sort(np.append((arcs.ravel() - start) % TURN, TURN))
    ends = ends[np.append(np.diff(ends) > _SHORTEST_ARC, True)]
    middles = (np.append(0, ends[:-1]) + ends)[:, None] / 2 + start
    is_on = ((middles - arcs[:, 0]) % TURN < arcs[:, 1] - arcs[:, 0]).any(axis=1)
    is_switch = np.append(is_on[1:] != is_on[:-1], True)
    return np.column_stack([start + ends[is_switch], is_on[is_switch]])
