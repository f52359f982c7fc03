"""The derivatives of the averaged Hamiltonian along an answer, from its own burns and costates.

    H = costates · unpowered rates + acceleration × A,      A = the mean over a revolution of throttle × s

The switching function s is the threshold less the primer's size. A depends on z: f, g, the local weights, the
threshold, and the longitudes at which the orbit leaves and enters the shadow.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.astro.gauss import burns
from ocp.astro.gauss.equations import DELTA_V, GaussVariant, control_matrix, dwell, model_of
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.shadow import ROOTS, rounding_for
from ocp.budget import preparation
from ocp.statement import Array, evaluate

_EDGES, _THRESHOLD = -2, -3  # from the end of z
# Of the primer's size. Where s stays near zero the throttle is free, and softness limits its answer to a change in s.
_NEAR_ZERO, _SOFTNESS = 2e-3, 1e-2
_HALVES = np.array([[5, 8, -1], [-1, 8, 5]]) / 12  # the means of a parabola over each half of an interval
_SAMPLES, _ROUNDING = 4, 0.01  # of the shadow, whose edges move as a square root where a season begins


class Derivatives(NamedTuple):
    """The Hamiltonian's derivatives, as means over each half of each interval."""

    rows: Array  # the first and the last of each half
    by_states: Array
    by_time: Array
    hessian: Array  # by the states and the costates, with the controls kept at their best


@cache
def _at_longitude(count: int) -> ca.Function:
    """(z without the edges, longitude) -> dwell, s, the primer's size; gradients of s and of dwell × s; its Hessian."""
    point = ca.SX.sym("z", count + 4)
    place, weights = (point[0], point[1], ca.cos(point[-1]), ca.sin(point[-1])), point[2:-2]
    size = ca.sqrt(ca.sumsqr(control_matrix(*place, count).T @ weights) + 1e-6 * ca.sumsqr(weights) + 1e-100)
    switching = point[-2] - size
    hessian, gradient = ca.hessian(dwell(*place) * switching, point[:-1])
    slopes = ca.gradient(switching, point), ca.vertcat(gradient, ca.jacobian(dwell(*place) * switching, point[-1]))
    outputs = [ca.vertcat(dwell(*place), switching, size), *slopes, hessian]
    return ca.Function("at_longitude", [point], [ca.densify(each) for each in outputs], {"cse": True})


@cache
@preparation()
def _chain_rule(variant: GaussVariant) -> ca.Function:
    """With A to first order in all of z but the edges -> H's gradient and Hessian, and z's Jacobian."""
    model, costates = model_of(variant), ca.SX.sym("costate", len(variant.state_names))
    offset, slopes = ca.SX.sym("offset"), ca.SX.sym("slope", costates.numel() + 2)
    z = ca.vertcat(model.f, model.g, model.from_local.T @ costates[:DELTA_V], costates[DELTA_V])
    value = ca.dot(costates[:DELTA_V], model.unpowered) + model.acceleration * (offset + ca.dot(slopes, z))
    both = ca.vertcat(model.x, costates)
    outputs = ca.gradient(value, ca.vertcat(model.x, model.t)), ca.hessian(value, both)[0], ca.jacobian(z, both).T
    return model.function(*outputs, more=(costates, offset, slopes))


@cache
@preparation()
def _shadow_edges(variant: GaussVariant) -> ca.Function:
    """-> for the exit and the entry, the gradient by the states and the time, and the Hessian by the states."""
    model, rounding, roots = model_of(variant), ca.SX.sym("rounding"), ca.SX.sym("root", ROOTS)
    shadow = model.shadow(rounding, roots)
    edges = [shadow.middle + side * shadow.half_width for side in (1, -1)]
    gradients = ca.horzcat(*(ca.gradient(edge, ca.vertcat(model.x, model.t)) for edge in edges))
    hessians = ca.horzcat(*(ca.hessian(edge, model.x)[0] for edge in edges))
    found = ca.substitute([gradients, hessians], [roots], [model.shadow(rounding).roots])
    return model.function(*found, more=(rounding,))


def _mean_over_revolutions(solution: GaussSolution, z: Array, means: Array, is_limited: Array) -> tuple[Array, Array]:
    """A's gradient and Hessian at each row. `is_limited` marks those on which the duty cycle binds."""
    at_longitude, inputs = _at_longitude(solution.setting.variant.weight_count), z.shape[1]
    rows, first, last, throttle = np.repeat(burns.panels(z[:, :2], z[:, 2:-1], solution.burns), 2, axis=0).T
    rows, length = rows.astype(int), (last - first) / 2
    longitudes = first + length * (1 + np.resize([-1, 1], len(rows)) / np.sqrt(3))  # Gauss's two points
    values, slopes, gradients, hessians = evaluate(at_longitude, len(rows), np.column_stack([z[rows], longitudes]))
    # A switch moves with s. The delta function that says so is spread over the burn's last panels.
    (time, switching, size), count = values.T, len(z)
    reach, width = (np.hypot(share * size, slopes[:, -1] * length) for share in (_NEAR_ZERO, _SOFTNESS))
    mobility = time * np.exp(-np.abs(switching) / reach) / width
    hessians -= np.einsum("n,ni,nj->nij", mobility, slopes[:, :-1], slopes[:, :-1]).reshape(hessians.shape)
    total = sparse.csr_matrix((length * throttle, (rows, np.arange(len(rows)))), (count, len(rows)))
    gradient, hessian = np.zeros((count, inputs + 2)), np.zeros((count, inputs + 2, inputs + 2))
    gradient[:, :2], gradient[:, 2:_EDGES] = total @ gradients[:, :2], means
    hessian[:, :_EDGES, :_EDGES] = (total @ hessians).reshape(count, inputs, inputs)
    for edge, sign, longitudes in zip((_EDGES, _EDGES + 1), (-1, 1), solution.shadow.T[::-1], strict=True):
        if solution.transfer.eclipse:  # Leibniz's rule
            values, _, gradients, _ = evaluate(at_longitude, count, np.column_stack([z, longitudes]))
            gradient[:, edge] = sign * values[:, 0] * np.minimum(values[:, 1], 0)
            gradients *= sign * (values[:, 1:2] < 0)
            hessian[:, edge, :_EDGES] = hessian[:, :_EDGES, edge] = gradients[:, :-1]
            hessian[:, edge, edge] = gradients[:, -1]
    column = hessian[:, _THRESHOLD] * is_limited[:, None]  # the threshold moves so as to keep the duty cycle
    pivot = np.minimum(
        column[:, _THRESHOLD], -_SOFTNESS * means[:, DELTA_V] / np.linalg.norm(z[:, 2:], axis=1) - 1e-100
    )
    return gradient, hessian - column[:, None] * column[..., None] / pivot[:, None, None]


def derivatives_of(solution: GaussSolution, weights: Array, means: Array, duty_multiplier: Array) -> Derivatives:
    """`weights` are the costates' on the local changes, and `means` what the burns make of those."""
    setting, path, frame, intervals = solution.setting, solution.trajectory, solution.frame, solution.intervals
    assert path.costates is not None
    count = path.states.shape[1]
    z = np.column_stack([frame.apse, weights, path.costates[:, DELTA_V]])
    raised = z + np.eye(z.shape[1])[-1] * duty_multiplier[:, None]
    gradient, hessian = _mean_over_revolutions(solution, raised, means, duty_multiplier > 0)
    offset = -(gradient[:, :2] * frame.apse).sum(axis=1, keepdims=True)  # A is of first degree in the rest of z
    arguments = path.states, path.time[:, None], setting.parameters, path.costates, offset, gradient[:, :_EDGES]
    slopes, curvatures, by_both = evaluate(_chain_rule(setting.variant), len(z), *arguments)
    curvatures, by_both = curvatures.reshape(len(z), 2 * count, -1), by_both.reshape(*z.shape, -1)
    gradient, hessian = gradient * frame.acceleration[:, None], hessian * frame.acceleration[:, None, None]
    curvatures += by_both.transpose(0, 2, 1) @ hessian[:, :_EDGES, :_EDGES] @ by_both

    def sampled(values: Array) -> Array:
        """Samples in each half interval, on the parabola through each interval's rows."""
        fractions = (np.arange(2 * _SAMPLES) + 0.5) / (2 * _SAMPLES)
        basis = np.vander(fractions, 3) @ np.linalg.inv(np.vander([0, 0.5, 1]))
        return np.einsum("sk,ik...->is...", basis, values[intervals]).reshape(-1, _SAMPLES, *values.shape[1:])

    def halves(values: Array) -> Array:
        """Means over half intervals by the trapezoidal rule, whose positive weights keep a Hessian's signs."""
        return values[rows].mean(axis=1)

    rows = intervals[:, [0, 1, 1, 2]].reshape(-1, 2)
    slopes = np.einsum("hk,ikj->ihj", _HALVES, slopes[intervals]).reshape(len(rows), -1)
    curvatures = halves(curvatures)
    if solution.transfer.eclipse:
        size = np.minimum(setting.numbers.radius / path.states[rows[:, 0], 0], 0.98)
        limb, height = np.sqrt(1 - size**2), frame.sun[rows, 2]
        change = 2 * np.abs(height[:, 1] - height[:, 0]) / _SAMPLES * size / (limb * (1 - limb))
        rounding = np.repeat(rounding_for(_ROUNDING, ca.DM(change)).full(), _SAMPLES, axis=0)
        points = sampled(path.states).reshape(-1, count), sampled(path.time).reshape(-1, 1), setting.parameters
        moves, bends = evaluate(_shadow_edges(setting.variant), len(rounding), *points, rounding)
        moves, bends = moves.reshape(-1, _SAMPLES, 2, count + 1), bends.reshape(-1, _SAMPLES, 2, count, count)
        prices, by_states = sampled(gradient[:, _EDGES:]) / _SAMPLES, moves[..., :count].mean(axis=1)
        slopes += np.einsum("hse,hsej->hj", prices, moves)
        mixed = by_states.transpose(0, 2, 1) @ halves(hessian[:, _EDGES:, :_EDGES] @ by_both)
        curvatures[:, :count] += mixed
        curvatures[..., :count] += mixed.transpose(0, 2, 1)
        curvatures[:, :count, :count] += np.einsum("hse,hseij->hij", prices, bends)
        curvatures[:, :count, :count] += by_states.transpose(0, 2, 1) @ halves(hessian[:, _EDGES:, _EDGES:]) @ by_states
    return Derivatives(rows, slopes[:, :count], slopes[:, count], curvatures)
