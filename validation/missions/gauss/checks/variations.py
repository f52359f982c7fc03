"""The conditions that need H's derivatives: the costate equations, H's change with time, and the second variation."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from formulations.methods import Method
from ocp.astro.gauss.equations import DELTA_V
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.shadow import depth
from ocp.statement import Array
from validation.checks import second_order
from validation.checks.costates import CostateErrors, summed_errors
from validation.checks.quadrature import running_sum
from validation.missions.gauss.checks.derivatives import Derivatives

_ON_A_LIMIT_KM = 1.0
_GRAZING, _SEASON_ROWS = 0.02, 2  # of the range of the shadow's depth; rows on either side
_FLAT = 0.1  # of the cost, added to the size of the terms: a change that gains next to nothing is no fault


def _over_steps(solution: GaussSolution, found: Derivatives, rates: Array) -> Array:
    """Integrals from each row to the next."""
    time = solution.trajectory.time
    steps = np.zeros((len(time) - 1, *rates.shape[1:]))
    steps[found.rows[:, 0]] = (rates.T * np.diff(time[found.rows])[:, 0]).T
    return steps


def explicit_change(solution: GaussSolution, found: Derivatives) -> Array:
    """The integral of ∂H/∂t up to each row."""
    return running_sum(_over_steps(solution, found, found.by_time))


def _is_at_a_seasons_edge(solution: GaussSolution) -> Array:
    """The rows on which the orbit grazes the shadow, and their neighbours."""
    frame, middle = solution.frame, solution.shadow.mean(axis=1)
    if not solution.transfer.eclipse:
        return np.zeros(len(middle), bool)
    size = np.minimum(solution.transfer.earth.radius_km / solution.trajectory.states[:, 0], 0.98)
    limb = np.sqrt(1 - size**2)
    share = depth(frame.apse[:, 0], frame.apse[:, 1], frame.sun.T, size, np.cos(middle), np.sin(middle))
    share /= limb * (1 - limb)
    is_crossing = np.append(share[1:] * share[:-1] < 0, False)
    return maximum_filter1d(is_crossing | (np.abs(share) < _GRAZING), 2 * _SEASON_ROWS + 1)


def costate_errors(solution: GaussSolution, found: Derivatives, scale: Array) -> CostateErrors:
    """On a limit, side × (p - radius) ≥ radius × e, its multiplier is read from p's costate, and must explain e's."""
    path, limits = solution.trajectory, solution.setting.limits
    assert path.costates is not None
    residuals = np.diff(path.costates, axis=0) + _over_steps(solution, found, found.by_states)
    is_near = np.array([limit.room_km(path.states) < _ON_A_LIMIT_KM for limit in limits])
    is_near, sides = is_near[:, 1:] | is_near[:, :-1], np.array([limit.side for limit in limits])
    radii = np.nan_to_num([limit.radius_km for limit in limits])
    apse = path.states[:, 1] + 1j * path.states[:, 2]
    line, e = np.exp(1j * np.angle(apse)), np.minimum(np.abs(apse[1:]), np.abs(apse[:-1]))
    left, middle = residuals[:, 1] + 1j * residuals[:, 2], (line[1:] + line[:-1]) / 2
    pushes = sides[:, None] * residuals[:, 0] * is_near
    if len(limits) > 1:  # on both limits at once, p's costate gives only the difference of their multipliers
        pushes = np.where(is_near.all(axis=0), np.maximum(pushes, 0), pushes)
        pushes += is_near.all(axis=0) * np.maximum(-(left * middle.conj()).real - radii @ pushes, 0) / radii.sum()
    left += radii @ pushes * middle
    # The line of apsides turns during a step, and on a circle it may lie anywhere.
    leeway = np.minimum(np.outer(radii, np.abs(np.diff(line)) / 2) + _ON_A_LIMIT_KM / (e + 1e-300), 2 * radii[:, None])
    left *= np.maximum(1 - (np.abs(pushes) * leeway).sum(axis=0) / (np.abs(left) + 1e-300), 0)
    residuals[:, :3] = np.column_stack([residuals[:, 0] - sides @ pushes, left.real, left.imag])
    sums = running_sum(np.column_stack([residuals * scale, pushes.T * scale[0]]))
    # Where an eclipse season begins or ends the costates' rates are unbounded, so only their whole change is held.
    is_kept = ~_is_at_a_seasons_edge(solution)
    if solution.method != Method.INDIRECT:  # a mesh's costates err one way at its nodes, and the other way between them
        sums = np.einsum("k,ikj->ij", np.array([1, 4, 1]) / 6, sums[solution.intervals])
        is_kept = is_kept[solution.intervals].min(axis=1)
    is_kept[[0, -1]] = True
    sums = sums[is_kept]
    return summed_errors(sums[:, : len(scale)], (residuals * scale)[np.diff(path.time) <= 0], sums[:, len(scale) :])


def negative_curvature(solution: GaussSolution, found: Derivatives, scale: Array) -> float:
    """As for any problem, with controls that act as the best steering and switching do. The duration is held."""
    setting, path, cost, days = solution.setting, solution.trajectory, solution.objective, solution.duration
    assert path.costates is not None
    sizes, count = np.append(scale, cost / scale), len(scale)
    hessians = found.hessian * sizes * sizes[:, None] * days / cost
    values, vectors = np.linalg.eigh(np.nan_to_num(-hessians[:, count:, count:]))
    flows = np.concatenate([hessians[:, count:, :count], vectors * np.sqrt(np.maximum(values, 0))[:, None]], axis=2)
    hessians[:, count:], hessians[..., count:] = 0, 0
    hessians[:, count:, count:] = np.eye(count)
    # A limit bends the path at single instants too, so p and e are held still on it.
    is_near = (setting.room_km(path.states) < _ON_A_LIMIT_KM)[found.rows].max(axis=1)
    penalties = is_near[:, None, None] * np.diag(np.arange(2 * count) < 3)
    lengths, least = np.diff(path.time[found.rows]) / days, _FLAT * (np.arange(2 * count) < count)
    steps = second_order.midpoint_steps(lengths, flows, hessians, penalties, least, np.full(len(lengths), count))

    # The end may move along the target's free shifts, where it pays for their curvature.
    held, bends, shifts = np.eye(count - 1), np.zeros((count - 1, count - 1)), setting.shifts(path.states)
    if (moves := 1e-3 * np.eye(len(shifts))[list(setting.free[1:])]).size:
        slopes = partial(setting.tangents, step=1e-3)
        tangents = slopes(shifts) / scale[:DELTA_V]
        turns = np.array([slopes(shifts + each) - slopes(shifts - each) for each in moves]) / 2e-3
        inverse = np.linalg.pinv(tangents)
        held, bends = held - inverse @ tangents, inverse @ (-turns @ path.costates[-1, :DELTA_V] / cost) @ inverse.T

    def is_positive(share: float) -> bool:
        end = bends + np.diag(share * np.abs(bends).sum(axis=1)) + second_order.PENALTY * held
        return second_order.swept(np.pad(end, (0, 1)), steps, share) is not None

    return second_order.least_share(is_positive)
