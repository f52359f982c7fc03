"""Whether an extremal is a minimum: the second variation must not be negative for any change that keeps the conditions.

The changes are in the states, the controls that are off their bounds, the switch times and the duration. A Riccati
sweep from the end tests them all at once, and breaks down at a conjugate point (Bryson and Ho 1975, chapter 6). The
figure is the share of its own terms that must be added to the second variation to make it positive.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dposv

from ocp.analysis.scales import Scales
from ocp.solution import Solution, along_path
from ocp.statement import Array, Model, evaluate
from ocp.symbolic.hamiltonian import hamiltonian_of
from validation.checks.check import Check, Condition, untested
from validation.checks.transversality import PhaseEnd

TOLERANCE = 2e-2
_SHARES = (1e-3, 5e-3, TOLERANCE, 0.05, 0.1, 0.2, 0.5, 1.0)
_FEW_STEPS = 60
PENALTY = 1e7  # on a change that breaks a condition, against terms of order one
_FLOOR = 1e-4  # added to the controls' terms, for changes that cost nothing either way
_ON = 1e-3  # of a scale: any limit this near counts as binding, which only narrows the test


class UntestableError(Exception):
    """There is no second variation. The message says why."""


def check(method: str, figure: Callable[[], float]) -> Check:
    try:
        return Check(Condition.SECOND_ORDER, method, figure(), TOLERANCE)
    except UntestableError as reason:
        return untested(Condition.SECOND_ORDER, method, TOLERANCE, reason)


class Steps(NamedTuple):
    """By step, in the scaled changes of (states, time, stretch of time) at its start and of the controls along it."""

    transitions: Array
    curvatures: Array
    sizes: Array
    kept: Array  # how many of them the step before decides: not the stretch of time, where a new one may begin


@lru_cache(maxsize=256)
def _derivatives(model: Model) -> ca.Function:
    h = hamiltonian_of(model)
    model, stretch = h.model, ca.SX.sym("stretch")
    changed = ca.vertcat(model.x, model.t, stretch, model.u)
    hessian, slopes = ca.hessian((1 + stretch) * (h.value + ca.dot(h.multipliers, model.constraints)), changed)
    flow = (1 + stretch) * ca.vertcat(model.rates, 1, 0)
    outputs = [hessian, slopes, ca.jacobian(flow, changed).T, ca.jacobian(model.constraints, changed).T]
    outputs = ca.substitute([ca.densify(each) for each in outputs], [stretch], [ca.SX(0)])
    return ca.Function(
        "variation", [model.x, h.costates, model.u, h.multipliers, model.t, model.p], outputs, {"cse": True}
    )


def _steps_of(part: Solution, scales: Scales, cost: float, most: float) -> Steps:
    statement, path, model = part.statement, part.trajectory, part.statement.model
    assert path.costates is not None
    count, stride = model.x.numel() + 2, max(1, int(len(path.time) / most))
    runs = [np.unique([*range(piece.start, piece.stop, stride), piece.stop - 1]) for piece in path.pieces()]
    first, last = (np.concatenate([run[side] for run in runs]) for side in (slice(-1), slice(1, None)))
    lengths = (path.time[last] - path.time[first])[:, None, None]
    multipliers = np.zeros(model.constraints.numel()) if path.multipliers is None else path.multipliers
    sizes = np.array([*scales.states, scales.time, 1.0, *scales.controls])
    histories = path.states, path.costates, path.controls, multipliers, path.time[:, None]
    at_rows = evaluate(_derivatives(model), len(path.time), *histories, statement.parameters)

    def mean(values: Array) -> Array:
        """The mean over each step, by the trapezoidal rule on every row."""
        areas = np.diff(path.time)[:, None] * (values[1:] + values[:-1]) / 2
        sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(areas, axis=0)])
        return ((sums[last] - sums[first]) / lengths[:, 0]).reshape(
            len(first), values.shape[1] // len(sizes), len(sizes)
        )

    def anywhere(flags: Array) -> Array:
        sums = np.vstack([np.zeros(flags.shape[1]), np.cumsum(flags, axis=0)])
        return sums[last + 1] > sums[first]

    hessians, _, flows, normals = map(mean, at_rows)
    hessians, flows, normals = (
        hessians * sizes * sizes[:, None] / cost,
        flows * sizes / sizes[:count, None],
        normals * sizes,
    )
    room = np.minimum(path.controls - statement.lower, statement.upper - path.controls) / scales.controls
    free = np.eye(len(sizes)) * np.hstack([np.ones((len(first), count)), ~anywhere(room < _ON)])[:, None]
    for direction in model.directions:
        rows = slice(count + direction.offset, count + direction.offset + direction.size)
        along = path.controls[first, direction.rows] + path.controls[last, direction.rows]
        along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-300
        free[:, rows, rows] -= along[:, None] * along[..., None]
        pull = (at_rows[1][:, rows] * path.controls[:, direction.rows]).sum(axis=1, keepdims=True)
        hessians[:, rows, rows] -= mean(np.tile(pull, len(sizes)))[..., :1] * np.eye(direction.size) / cost
    hessians, flows = free @ hessians @ free, flows @ free
    # Whether H is convex in the controls is another check's business.
    values, vectors = np.linalg.eigh(np.nan_to_num(hessians[:, count:, count:]))
    hessians[:, count:, count:] = vectors * np.maximum(values, 0)[:, None] @ vectors.transpose(0, 2, 1)

    held = normals @ free / scales.constraints[:, None]
    is_binding = anywhere(along_path(statement, path)[2] > -_ON * scales.constraints)
    penalties = held.transpose(0, 2, 1) * is_binding[:, None] @ held
    # A curved limit bends the path at single instants too, which no table shows; so its states are held still.
    is_still = (is_binding & _is_curved_limit(model)) @ model.constrained_states
    penalties[:, : count - 2, : count - 2] += is_still[:, None] * np.eye(count - 2)
    jumps = np.abs(path.controls[first[1:]] - path.controls[last[:-1]]) / scales.controls
    is_switch = (jumps[:, [control.offset for control in hamiltonian_of(model).switched]] > 0.99).any(axis=1)
    least = _FLOOR / scales.time * (np.arange(len(sizes)) >= count - 1)
    return midpoint_steps(lengths, flows, hessians, penalties, least, count - np.append(True, is_switch))


def midpoint_steps(lengths: Array, flows: Array, hessians: Array, penalties: Array, least: Array, kept: Array) -> Steps:
    """By the implicit midpoint rule, from each step's mean derivatives. `least` is added to the sizes of the terms."""
    (count, size), lengths = flows.shape[1:], lengths.reshape(-1, 1, 1)
    half = np.linalg.solve(
        np.eye(count) - lengths / 2 * flows[..., :count],
        np.eye(count, size) + lengths / 2 * flows * (np.arange(size) >= count),
    )
    middle = np.concatenate([half, np.broadcast_to(np.eye(size)[count:], (len(flows), size - count, size))], axis=1)
    terms = lengths * (np.abs(hessians).sum(axis=2) + least)[:, None] * np.eye(size)
    curvatures, sizes = (
        middle.transpose(0, 2, 1) @ each @ middle for each in (lengths * hessians + PENALTY * penalties, terms)
    )
    if not np.isfinite(curvatures).all():
        raise UntestableError("the equations have no finite second derivative somewhere on the path")
    return Steps(2 * half - np.eye(count, size), curvatures, sizes, kept)


def swept(form: Array, steps: Steps, share: float) -> Array | None:
    """The backward Riccati sweep: the quadratic form at the start from that at the end. None if unbounded below."""
    curvatures = steps.curvatures + share * steps.sizes
    for transition, curvature, kept in zip(steps.transitions[::-1], curvatures[::-1], steps.kept[::-1], strict=True):
        own_rows = transition[: len(form)]
        if (least := _minimised(curvature + own_rows.T @ form @ own_rows, kept)) is None:
            return None
        form = (least + least.T) / 2
    return form


def least_share(is_positive: Callable[[float], bool]) -> float:
    """The least share of its own terms that makes the second variation positive; zero if it is so already."""
    share = next((share for share in _SHARES if is_positive(share)), 1.0)
    return 0.0 if share == _SHARES[0] else share


@lru_cache(maxsize=256)
def _is_curved_limit(model: Model) -> Array:
    is_curved = [not ca.is_linear(model.constraints[k], model.x) for k in range(model.constraints.numel())]
    return np.array(is_curved, bool) & ~model.is_equation & ~model.holds_control


def _minimised(form: Array, kept: int) -> Array | None:
    """The least of a quadratic form over all but its first variables; None if it has none."""
    own, mixed = form[kept:, kept:], form[kept:, :kept]
    _, gains, failed = dposv(own + np.diag(1e-12 * np.abs(own.diagonal()) + 1e-300), mixed)
    return None if failed else form[:kept, :kept] - mixed.T @ gains


def _at_end(end: PhaseEnd, sizes: Array, cost: float, share: float, is_fixed: Array) -> Array:
    hessian = np.tensordot(end.weights, np.nan_to_num(end.hessians), 1) * sizes * sizes[:, None] / cost
    normals = end.gradients[end.binds] * sizes
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    return hessian + np.diag(share * np.abs(hessian).sum(axis=1) + PENALTY * is_fixed) + PENALTY * normals.T @ normals


def _is_positive(
    parts: Sequence[Solution],
    scales: Sequence[Scales],
    ends: Sequence[tuple[PhaseEnd, PhaseEnd]],
    steps: list[Steps],
    cost: float,
    share: float,
) -> bool:
    count = len(scales[0].states)
    onward = np.zeros((0, 0))
    for part, own, (start, end), step in reversed(list(zip(parts, scales, ends, steps, strict=True))):
        statement, sizes = part.statement, np.append(own.states, own.time)
        is_fixed = np.append(~np.isnan(statement.end), statement.duration is not None)
        jump = end.gradients[len(end.binds) - len(onward) :] * sizes / own.states[: len(onward), None]
        if (form := swept(_at_end(end, sizes, cost, share, is_fixed) + jump.T @ onward @ jump, step, share)) is None:
            return False
        onward = (form + _at_end(start, sizes, cost, share, np.zeros(count + 1)))[:count, :count]
    is_free = np.isnan(parts[0].statement.start)
    return not is_free.any() or bool(np.linalg.eigvalsh(onward[is_free][:, is_free])[0] > -1e-6)


def negative_curvature(
    parts: Sequence[Solution], scales: Sequence[Scales], ends: Sequence[tuple[PhaseEnd, PhaseEnd]], cost: float
) -> float:
    """Raises UntestableError if there is no second variation. A pass on a coarse grid, tried first, is final."""

    def test(most: float) -> Callable[[float], bool]:
        steps = [_steps_of(part, own, cost, most) for part, own in zip(parts, scales, strict=True)]
        return partial(_is_positive, parts, scales, ends, steps, cost)

    if not all(np.isfinite(end.hessians[end.weights != 0]).all() for pair in ends for end in pair):
        raise UntestableError("a cost or a condition at an end has no finite second derivative there")
    with np.errstate(all="ignore"):
        with contextlib.suppress(np.linalg.LinAlgError):
            if test(_FEW_STEPS)(_SHARES[0]):
                return 0.0
        try:
            return least_share(test(np.inf))
        except np.linalg.LinAlgError:
            return 1.0
