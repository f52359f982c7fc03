"""The nonlinear programme on one mesh, in time and round the orbit.

At each end and middle of an interval the controls are a unit vector of five weights, which give the directions, and a
throttle for each cell of the lit arc. The cells move with the shadow, so its edges are exact. Each evaluation of the
rates has its states, its means over the cells and its shadow as unknowns of their own, which keeps every block small.

This stays apart from `direct/transcription.py`, whose rates are one expression of a point. Here they are a sum over up
to 130 cells, and a block of that size would have a dense Hessian.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from formulations.direct.blocks import Block, Copies, Optimum, Sums, minimise
from formulations.direct.unknowns import Unknowns
from formulations.missions.gauss.guesses import Guess
from formulations.numerics.equidistribution import equidistribute
from formulations.numerics.runge_kutta import HERMITE_SIMPSON, RK4
from ocp.astro.gauss.burns import at_points
from ocp.astro.gauss.equations import DELTA_V, GaussVariant, control_matrix, dwell, model_of
from ocp.astro.orbits.shadow import rounding_for
from ocp.budget import preparation
from ocp.solution import resample
from ocp.statement import Array, evaluate

_BLUNTING = 2e-3  # of the primer, whose direction would otherwise jump where it passes through zero
_SAMPLES, _PEAK = 120, 0.01  # round the orbit, to grade the cells; how far under its top the primer is still at a peak
_REACH = 1.5  # a bound on the weights, which are a unit vector: it only cuts wild steps short
_MARGIN = 11  # samples
_ZIGZAG_PRICE, _SWING = 1e-3, 0.1  # the price of a zigzag in time, and the size beyond which it grows only linearly

SCHEMES = {"direct-collocation": HERMITE_SIMPSON, "direct-shooting": RK4}


def _mean_direction(middle: ca.SX, change: ca.SX) -> ca.SX:
    """The mean direction of a vector from `middle - change` to `middle + change`; a unit vector if it turns little."""
    size = sum(ca.sqrt(ca.sumsqr(middle + side * change) + _BLUNTING**2) for side in (-1, 1)) / 2
    reach = ca.sqrt(ca.sumsqr(change) + _BLUNTING**2 / 2)
    gain = ca.atanh(reach / size) * size / reach
    mean = (gain * middle + (1 - gain) * ca.dot(middle, change) / reach**2 * change) / size
    return mean * (1 + ca.sumsqr(ca.cross(middle, change)) / (6 * size**4))


@cache
def _cell(never_idles: bool) -> Block:
    """(f, g, weights, longitude, throttle; width) -> the local changes and the throttle, each times the dwell.

    An engine that never idles turns right round where the primer passes through zero. The direction at a cell's middle
    would jump as that point moves, so the mean over the cell is taken.
    """
    variables, width = ca.SX.sym("cell", 9), ca.SX.sym("width")
    place = variables[0], variables[1], ca.cos(variables[7]), ca.sin(variables[7])
    primer = -control_matrix(*place).T @ variables[2:7]
    direction = primer / ca.sqrt(ca.sumsqr(primer) + _BLUNTING**2)
    if never_idles:
        direction = _mean_direction(primer, ca.jacobian(primer, variables[7]) * width / 2)
    push = control_matrix(*place) @ direction
    return Block(variables, width, ca.SX(0), variables[8] * dwell(*place) * ca.vertcat(push, 1), is_compiled=True)


@cache
@preparation()
def _stage(variant: GaussVariant) -> Block:
    """(states, duration, means, lit length) -> rates by the fraction; f, g, the lit arc's start and length; duty."""
    model = model_of(variant)
    duration, means, span = ca.SX.sym("duration"), ca.SX.sym("mean", 6), ca.SX.sym("span")
    fraction, anchor, rounding = own = ca.SX.sym("fraction"), ca.SX.sym("anchor"), ca.SX.sym("rounding")
    shadow = model.shadow(rounding)
    # With no shadow the cells stay where they were laid.
    shift = shadow.presence * ca.atan2(ca.sin(shadow.middle - anchor), ca.cos(shadow.middle - anchor))
    push = model.acceleration * span * means
    rates = duration * ca.vertcat(model.unpowered + model.from_local @ push[:DELTA_V], push[DELTA_V])
    lit = anchor + shift + shadow.half_width, 2 * (math.pi - shadow.half_width)
    rows = ca.substitute(ca.vertcat(rates, model.f, model.g, *lit, span * means[DELTA_V]), model.t, duration * fraction)
    return Block(
        ca.vertcat(model.x, duration, means, span), ca.vertcat(model.parameters, *own), ca.SX(0), rows, is_compiled=True
    )


@cache
def _shadow_middle(variant: GaussVariant) -> ca.Function:
    return model_of(variant).function(model_of(variant).shadow(ca.SX(0.1)).middle)


@cache
def _point() -> Block:
    """(p, eccentricity vector, weights) -> the weights' length; the depth under the floor, with its corner rounded.

    The floor is a cone, on whose norm Newton's method overshoots. As a square over a line (Vanderbei and Shanno 1998)
    it does not. The cost is a faint pull toward the guessed weights, without which those of a coast would be
    undetermined.
    """
    variables, floor, corner = ca.SX.sym("point", 8), ca.SX.sym("floor"), ca.SX.sym("corner")
    room = ca.fmax(variables[0] / floor - 1 + corner / 2, corner / 8)  # the most eccentricity that this p allows
    depth = floor * ((ca.sumsqr(variables[1:3]) + corner**2) / room - room) / 2
    pull, guessed = ca.SX.sym("pull"), ca.SX.sym("guessed", 5)
    cost = pull * ca.sumsqr(variables[3:] - guessed)
    return Block(
        variables, ca.vertcat(floor, corner, pull, guessed), cost, ca.vertcat(ca.sumsqr(variables[3:]) - 1, depth)
    )


@cache
def _zigzag() -> Block:
    """(the means at three points in a row) -> a cost on their second difference.

    With time to spare the optimum is flat, and controls that swing from point to point gain by the quadrature's error.
    """
    means, weights, price = ca.SX.sym("mean", 6, 3), ca.SX.sym("weight", 3), ca.SX.sym("price")
    cost = 2 * price * _SWING * (ca.sqrt(ca.sumsqr(means @ weights) + _SWING**2) - _SWING)  # a true switch pays little
    return Block(ca.vec(means), ca.vertcat(weights, price), cost, ca.SX(0, 1))


@cache
def _end(variant: GaussVariant, is_least_time: bool) -> Block:
    model, free = model_of(variant), ca.SX.sym("free", 3)
    cost = free[0] if is_least_time else model.x[DELTA_V]
    return Block(ca.vertcat(model.x, free), model.parameters, cost, model.x[:DELTA_V] - model.target(free[1], free[2]))


class Smoothing(NamedTuple):
    """How much a pass smooths the problem. The first pass smooths it more than the later ones."""

    corner: float  # the eccentricity within which the floor's corner is rounded
    rounding: float  # the least, of the shadow
    sharpness: float  # of the guessed switches
    pull: float  # toward the guessed weights, as a share of the cost


class Cells(NamedTuple):
    """The throttle round the orbit, with a row for each time."""

    days: Array
    edges: Array  # longitudes
    throttles: Array


class CellSolution(NamedTuple):
    """IPOPT's solution on one mesh of cells, with a row for each end and middle of an interval."""

    optimum: Optimum
    defect: float  # the largest, scaled
    days: Array
    states: Array
    rates: Array  # per day
    weights: Array
    throttles: Array  # by cell
    edges: Array  # the cells' longitudes
    duty: Array
    costates: Array
    floor_multipliers: Array
    shifts: Array


class _Rows:
    """Collects the programme's rows, as sums of the blocks' rows and of plain quantities."""

    def __init__(self) -> None:
        self.count = 0
        self.of_rows: list[Array] = []
        self.of_unknowns: list[Array] = []
        self.offsets: list[Array] = []
        self.is_equality: list[Array] = []

    def add(
        self,
        scale: Any,
        rows: Array,
        weights: Any,
        *terms: tuple[Any, Array],
        offset: Any = 0.0,
        is_equality: bool = True,
    ) -> None:
        """A row for each place in `rows` but its last axis, over which the blocks' rows are summed with `weights`."""
        shape = rows.shape[:-1]
        own, scale = self.count + np.arange(math.prod(shape)).reshape(shape), np.broadcast_to(scale, shape)
        self.of_rows.append(np.reshape(np.broadcast_arrays(own[..., None], rows, weights / scale[..., None]), (3, -1)))
        for sign, quantities in terms:
            self.of_unknowns.append(np.reshape([own, quantities[..., 0], sign * quantities[..., 1] / scale], (3, -1)))
            offset = offset + sign * quantities[..., 2]
        self.offsets.append((offset / scale).ravel())
        self.is_equality.append(np.full(own.size, is_equality))
        self.count += own.size

    def sums(self, block_rows: int, unknowns: int) -> Sums:
        def matrix(parts: list[Array], width: int) -> Any:
            rows, columns, values = np.hstack(parts)
            kept = values != 0
            places = rows[kept].astype(int), columns[kept].astype(int)
            return sparse.csr_matrix((values[kept], places), (self.count, width))

        return Sums(
            matrix(self.of_rows, block_rows),
            matrix(self.of_unknowns, unknowns),
            *map(np.concatenate, (self.offsets, self.is_equality)),
        )


def _first_throttles(primers: Array, dwells: Array, duty: Array, sharpness: float) -> Array:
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


def _graded_cells(earlier: Cells, days: Array, geometry: Array, weights: Array, cells: int) -> Array:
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


class Programme:
    """The nonlinear programme on a mesh whose `nodes` are fractions of the duration, with `cells` round the orbit."""

    def __init__(
        self, guess: Guess, method: str, nodes: Array, cells: int, smoothing: Smoothing, earlier: Cells | None = None
    ) -> None:
        self.guess, self.scheme, self.cells, self.smoothing = guess, SCHEMES[method], cells, smoothing
        self.setting = setting = guess.setting
        self.lengths = np.diff(nodes)
        self.fractions = np.interp(np.arange(2 * len(nodes) - 1) / 2, range(len(nodes)), nodes)
        count, days = len(self.fractions), self.fractions * guess.duration
        # Which evaluation of the rates each stage of each interval is, and the point whose controls each one takes.
        self.stages = 2 * np.arange(len(self.lengths))[:, None] + self.scheme.half_steps
        self.point_of = np.arange(count)
        if self.scheme.is_explicit:
            self.point_of, self.stages = self.stages.ravel(), np.arange(self.stages.size).reshape(self.stages.shape)
        self.scale = setting.scale(max(guess.delta_v, 1e-5), guess.duration)
        states, weights = resample(days, guess.days, guess.states), resample(days, guess.days, guess.weights)
        states[0], weights = setting.start, weights / np.linalg.norm(weights, axis=1, keepdims=True)
        # Cells that are staggered from point to point err on both sides, and so not on average.
        anchors = 2 * np.pi / cells * (0.618 * np.arange(count) % 1)
        if setting.variant.eclipse:
            middles = evaluate(_shadow_middle(setting.variant), count, states, days[:, None], setting.parameters)[0]
            anchors = middles[:, 0]
        steps = np.interp(self.fractions, self.fractions[1::2], self.lengths)
        rounding = np.array(rounding_for(smoothing.rounding, ca.DM(0.7 * guess.rounding_rate * steps))).ravel()
        self.constants = np.column_stack([np.tile(setting.parameters, (count, 1)), self.fractions, anchors, rounding])
        variables = np.column_stack([states, np.full(count, guess.duration), np.zeros((count, 7))])
        geometry = evaluate(_stage(setting.variant).rows, count, variables, self.constants)[0][:, 6:10]
        # In least time the engine never idles, unless a duty cycle makes it.
        self.has_throttles = not setting.free[0] or setting.numbers.duty_cycle < 1
        self.edges = np.tile(np.linspace(0, 1, cells + 1), (count, 1))
        if earlier is not None:
            self.edges = _graded_cells(earlier, days, geometry, weights, cells)
        self.middles, self.widths = (self.edges[:, 1:] + self.edges[:, :-1]) / 2, np.diff(self.edges)
        primers, pushes, dwells = at_points(geometry[:, :2], weights, geometry[:, 2:3] + geometry[:, 3:] * self.middles)
        duty = np.minimum(np.interp(days, guess.days, guess.throttle), 0.98 * setting.numbers.duty_cycle)
        throttles = np.ones(dwells.shape)
        if self.has_throttles and earlier is not None:
            throttles = carried_throttles(earlier, days, geometry[:, 2:3] + geometry[:, 3:] * self.edges)
        elif self.has_throttles:
            throttles = _first_throttles(primers, dwells * geometry[:, 3:] / cells, duty, smoothing.sharpness)
        means = np.einsum("pk,pkj->pj", throttles * dwells * self.widths, np.dstack([pushes, np.ones(dwells.shape)]))
        self.typical = max(float((throttles * self.widths).sum(axis=1).mean()), 1e-3)
        self._add_unknowns(states, weights, throttles, means, geometry)

    def _add_unknowns(self, states: Array, weights: Array, throttles: Array, means: Array, geometry: Array) -> None:
        self.unknowns, setting, guess = Unknowns(), self.setting, self.guess

        def add(values: Array, is_free: Any, scale: Any, lower: Any = -np.inf, upper: Any = np.inf) -> Array:
            return self.unknowns.add(values, np.broadcast_to(is_free, values.shape), scale, values, lower, upper)

        lowest = (setting.floor_km or 0.1 * setting.numbers.radius) - 60  # iterates must stay out of dense air
        low, high = [lowest, -1, -1, -np.inf, -np.inf, -np.inf], [np.inf, 1, 1, np.inf, np.inf, np.inf]
        above = np.tile(low, (len(states), 1))
        above[1:-1, 0] = max(lowest, (setting.floor_km or 0) * (1 - self.smoothing.corner / 4))
        self.states = add(states, np.arange(len(states))[:, None] > 0, self.scale, above, high)
        self.stage_states = self.states[self.point_of]
        if self.scheme.is_explicit:
            inner = self.stages[:, 1:]
            self.stage_states[inner] = add(states[self.point_of[inner]], True, self.scale, low, high)
        first = np.array([guess.duration, *guess.shifts])
        self.free = add(first, setting.free, [guess.duration, 1, 1], [0.02 * guess.duration, -np.inf, -np.inf])
        self.weights = add(weights, True, 1.0, -_REACH, _REACH)
        self.throttles = add(throttles, self.has_throttles, 1.0, 0.0, 1.0)
        self.means = add(means[self.point_of], True, self.typical / (2 * np.pi))
        self.geometry_scale = np.array([*self.scale[1:3], 1, 1])
        self.geometry = add(geometry[self.point_of], [True, True, *[setting.variant.eclipse] * 2], self.geometry_scale)

    def _copies(self, cost_scale: float) -> list[Copies]:
        def copies(block: Block, quantities: Array, parameters: Array, added: Array | None = None) -> Copies:
            gather, offset = self.unknowns.gather(quantities)
            if added is not None:
                gather, offset = (a + b for a, b in zip((gather, offset), self.unknowns.gather(added), strict=True))
            shape = len(quantities), block.rows.numel_out(0)
            return Copies(block, gather, offset, np.ones(shape), np.ones(shape, bool), parameters)

        setting, count = self.setting, len(self.point_of)
        shared = np.concatenate([self.geometry[:, :2], self.weights[self.point_of], self.geometry[:, 2:3]], axis=1)
        cells = np.concatenate(
            [np.repeat(shared[:, None], self.cells, axis=1), self.throttles[self.point_of, :, None]], axis=2
        )
        along = np.zeros(cells.shape)
        middles, widths = self.middles[self.point_of], self.widths[self.point_of] * self.geometry[:, 3:, 2]
        along[:, :, 7] = self.geometry[:, None, 3] * np.dstack([np.ones(middles.shape), middles, middles])
        stages = np.concatenate(
            [self.stage_states, np.tile(self.free[:1], (count, 1, 1)), self.means, self.geometry[:, 3:]], axis=1
        )
        means, gaps = self.means[np.unique(self.point_of, return_index=True)[1]], np.diff(self.fractions)
        spans = gaps[1:] + gaps[:-1]
        differences = np.column_stack([gaps[1:], -spans, gaps[:-1]]) / spans[:, None] * (2 * np.pi / self.typical)
        points = np.concatenate([self.states[:, :3], self.weights], axis=1)
        floors = np.tile([setting.floor_km or 1, self.smoothing.corner], (len(self.fractions), 1))
        pulls = self.smoothing.pull * cost_scale * np.gradient(self.fractions)
        end = np.concatenate([self.states[-1], self.free])
        triples = np.concatenate([means[:-2], means[1:-1], means[2:]], axis=1)
        return [
            copies(_stage(setting.variant), stages, self.constants[self.point_of]),
            copies(_point(), points, np.column_stack([floors, pulls, self.weights[..., 2]])),
            copies(_end(setting.variant, setting.free[0]), end[None], setting.parameters[None]),
            copies(_cell(not self.has_throttles), cells.reshape(-1, 9, 3), widths.reshape(-1, 1), along),
            copies(_zigzag(), triples, np.column_stack([differences, _ZIGZAG_PRICE * cost_scale * spans / 2])),
        ]

    def _sums(self, groups: list[Copies]) -> Sums:
        edges = np.cumsum([0, *(group.row_scale.size for group in groups)])
        stage, point, end, cell = (
            first + np.arange(g.row_scale.size).reshape(g.row_scale.shape)
            for first, g in zip(edges, groups[:4], strict=False)
        )
        rows, scheme, setting = _Rows(), self.scheme, self.setting
        rates = stage[self.stages, :6].transpose(0, 2, 1)
        reached = [(self.states[1::2], scheme.midpoint), (self.states[2::2], scheme.weights)]
        if scheme.is_explicit:  # otherwise the stages are the points themselves
            reached += zip(self.stage_states[self.stages.T[1:]], scheme.matrix[1:], strict=True)
        for states, weights in reached:
            rows.add(self.scale, rates, self.lengths[:, None, None] * weights, (1, self.states[:-1:2]), (-1, states))
        by_cell = cell.reshape(-1, self.cells, 6).transpose(0, 2, 1)
        rows.add(self.typical / (2 * np.pi), by_cell, self.widths[self.point_of, None], (-1, self.means))
        lifted = 4 if setting.variant.eclipse else 2
        rows.add(self.geometry_scale[:lifted], stage[:, 6 : 6 + lifted, None], 1, (-1, self.geometry[:, :lifted]))
        rows.add(self.scale[:DELTA_V], end.T, 1)
        rows.add(1.0, point[:, :1], 1)
        if setting.floor_km is not None:
            rows.add(min(self.scale[0], 300.0), point[1:-1, 1:], 1, is_equality=False)
        if (duty := setting.numbers.duty_cycle) < 1:
            rows.add(
                duty, stage[np.unique(self.point_of, return_index=True)[1], 10:], 1, offset=-duty, is_equality=False
            )
        return rows.sums(edges[-1], self.unknowns.count)

    def solve(self, options: dict[str, Any], work: float) -> CellSolution:
        """Run IPOPT, with the cost scaled so that the barrier parameter is about the barrier's share of the cost."""
        cost_scale = self.guess.duration if self.setting.free[0] else self.scale[DELTA_V]
        groups = self._copies(cost_scale)
        cost_scale /= len(self.fractions) * (self.cells * self.typical if self.has_throttles else 1)
        first, bounds = np.concatenate(self.unknowns.first), np.concatenate(self.unknowns.bounds)
        sums = self._sums(groups)
        optimum = minimise(groups, np.zeros(0), cost_scale, first, bounds, options, work, sums)
        states, weights, throttles, (duration, *shifts) = (
            Unknowns.values(each, optimum.unknowns) for each in (self.states, self.weights, self.throttles, self.free)
        )
        variables = groups[0].variables(optimum.unknowns)
        stages = evaluate(groups[0].block.rows, len(self.point_of), variables, self.constants[self.point_of])[0]
        # A costate is what a push on the rates would cost, over the share of the time that the push lasts.
        shares = np.zeros(len(stages))
        by_point = sparse.csr_matrix((np.ones(len(stages)), (self.point_of, range(len(stages)))))
        np.add.at(shares, self.stages, self.lengths[:, None] * self.scheme.weights)
        point_shares = (by_point @ shares)[:, None]
        stages = by_point @ (shares[:, None] * stages) / point_shares
        edges = stages[:, 8:9] + stages[:, 9:10] * self.edges
        costates = by_point @ optimum.multipliers[0][:, :6] / point_shares
        floor = optimum.multipliers[1][:, 1:] / point_shares
        return CellSolution(
            optimum,
            float(np.abs(optimum.rows[0][sums.is_equality]).max()),
            self.fractions * duration,
            states,
            stages[:, :6] / duration,
            weights,
            throttles,
            edges,
            stages[:, 10],
            costates,
            floor / duration,
            np.array(shifts),
        )
