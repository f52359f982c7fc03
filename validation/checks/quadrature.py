"""Integrals of histories that are known only at a table's rows."""

import numpy as np

from ocp.statement import Array


def trapezoid(time: Array, values: Array) -> Array:
    return np.diff(time) @ (values[1:] + values[:-1]) / 2


def running_sum(steps: Array) -> Array:
    """The cumulative sum at each row, starting from zero."""
    return np.concatenate([np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)])


def step_integrals(time: Array, slopes: Array, changes: Array) -> Array:
    """The integral of each column of `slopes` over each step, by the cubic through the nearest four rows.

    The rows do not fix the integral across a corner, nor between two repeated times with no row between them. There
    it is the nearest to `changes` that the slopes on either side allow.
    """
    lengths, moves = np.diff(time)[:, None], np.abs(np.diff(slopes, axis=0))
    beside = np.pad(moves, ((2, 2), (0, 0)), "reflect")
    near, far = (beside[1:-3], beside[3:-1]), (beside[:-4], beside[4:])
    is_corner = (lengths <= 0) | (moves > 4 * np.minimum(np.maximum(*near), np.maximum(*far)))
    bulge = np.minimum(*near) + np.minimum(*far)  # a smooth slope may peak there
    least, most = np.minimum(slopes[1:], slopes[:-1]) - bulge, np.maximum(slopes[1:], slopes[:-1]) + bulge

    # Divided differences, which are NaN where they would reach across a corner.
    times = np.pad(time, 2, constant_values=np.nan)[:, None]
    first = np.where(is_corner, np.nan, np.diff(slopes, axis=0) / lengths)
    first = np.pad(first, ((2, 2), (0, 0)), constant_values=np.nan)
    second = np.diff(first, axis=0) / (times[2:] - times[:-2])
    third = np.diff(second, axis=0) / (times[3:] - times[:-3])
    centres, middles = (times[2:] + times[1:-1] + times[:-2]) / 3, times[2:-3] + lengths / 2

    def bend(side: slice, cubic: Array | float) -> Array:
        return second[side] + 3 * cubic * (middles - centres[side])

    # Beside a kink, the rows on the smoother side serve (Harten, Engquist, Osher and Chakravarthy 1987).
    early, late, (left, central, right) = slice(1, -2), slice(2, -1), (third[:-2], third[1:-1], third[2:])
    one_sided = np.where(np.isnan(right) | (np.abs(left) < np.abs(right)), bend(early, left), bend(late, right))
    is_beside_a_kink = np.abs(central) > 10 * np.fmin(np.abs(left), np.abs(right))
    centred = np.where(is_beside_a_kink, np.nan, bend(early, central))
    bends = _first_known(centred, one_sided, bend(early, 0.0), bend(late, 0.0))
    # Across a kink, the lines through the rows on either side are extended until they meet.
    before, after = first[2:-2] - first[1:-3], first[3:-1] - first[2:-2]
    inner, outer = np.abs(second[early] + second[late]), np.abs(second[:-3]) + np.abs(second[3:])
    has_kink = (before * after > 0) & (inner > 10 * outer)
    bends = np.where(has_kink, 3 * before * after / (before + after) / lengths, bends)
    smooth = lengths * (slopes[1:] + slopes[:-1]) / 2 - lengths**3 / 6 * bends
    return _first_known(smooth, np.clip(changes, lengths * least, lengths * most))


def _first_known(*candidates: Array | float) -> Array:
    chosen = np.asarray(candidates[-1])
    for candidate in reversed(candidates[:-1]):
        chosen = np.where(np.isnan(candidate), chosen, candidate)
    return chosen
