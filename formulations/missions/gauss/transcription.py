"""The nonlinear programme on one mesh, in time and round the orbit.

At each end and middle of an interval the controls are a unit vector of weights, which give the directions, and a
throttle for each cell of the lit arc. The cells move with the shadow, so its edges are exact. Each evaluation of the
rates has its states, its means over the cells and its shadow as unknowns of their own, which keeps every block small.

This stays apart from `direct/transcription.py`, whose rates are one expression of a point. Here they are a sum over up
to 130 cells, and a block of that size would have a dense Hessian.
"""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from formulations.direct.blocks import Block, Copies, Optimum, Sums, minimise
from formulations.direct.unknowns import Unknowns
from formulations.missions.gauss import blocks
from formulations.missions.gauss.cell_means import CellMeans
from formulations.missions.gauss.cells import Cells, carried_throttles, first_throttles, graded_cells
from formulations.missions.gauss.guesses import Guess
from formulations.numerics.runge_kutta import HERMITE_SIMPSON, RK4
from ocp.astro.gauss.burns import at_points
from ocp.astro.gauss.equations import DELTA_V
from ocp.astro.orbits.shadow import rounding_for
from ocp.solution import resample
from ocp.statement import Array, evaluate

_REACH = 1.5  # a bound on the weights, which are a unit vector: it only cuts wild steps short
_ZIGZAG_PRICE = 1e-3

SCHEMES = {"direct-collocation": HERMITE_SIMPSON, "direct-shooting": RK4}


class Smoothing(NamedTuple):
    """How much a pass smooths the problem. The first pass smooths it more than the later ones."""

    corner: float  # the eccentricity within which a limit's corner is rounded
    rounding: float  # the least, of the shadow
    sharpness: float  # of the guessed switches
    pull: float  # toward the guessed weights, as a share of the cost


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
    multipliers: Array  # of the limits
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
            middle = blocks.shadow_middle(setting.variant)
            anchors = evaluate(middle, count, states, days[:, None], setting.parameters)[0][:, 0]
        steps = np.interp(self.fractions, self.fractions[1::2], self.lengths)
        rounding = np.array(rounding_for(smoothing.rounding, ca.DM(0.7 * guess.rounding_rate * steps))).ravel()
        self.constants = np.column_stack([np.tile(setting.parameters, (count, 1)), self.fractions, anchors, rounding])
        variables = np.column_stack([states, np.full(count, guess.duration), np.zeros((count, len(self.scale) + 1))])
        geometry = evaluate(blocks.stage(setting.variant).rows, count, variables, self.constants)[0][:, -5:-1]
        # In least time the engine never idles, unless a duty cycle makes it.
        self.has_throttles = not setting.free[0] or setting.numbers.duty_cycle < 1
        self.edges = np.tile(np.linspace(0, 1, cells + 1), (count, 1))
        if earlier is not None:
            self.edges = graded_cells(earlier, days, geometry, weights, cells)
        middles, widths = (self.edges[:, 1:] + self.edges[:, :-1]) / 2, np.diff(self.edges)
        primers, pushes, dwells = at_points(geometry[:, :2], weights, geometry[:, 2:3] + geometry[:, 3:] * middles)
        duty = np.minimum(np.interp(days, guess.days, guess.throttle), 0.98 * setting.numbers.duty_cycle)
        throttles = np.ones(dwells.shape)
        if self.has_throttles and earlier is not None:
            throttles = carried_throttles(earlier, days, geometry[:, 2:3] + geometry[:, 3:] * self.edges)
        elif self.has_throttles:
            throttles = first_throttles(primers, dwells * geometry[:, 3:] / cells, duty, smoothing.sharpness)
        means = np.einsum("pk,pkj->pj", throttles * dwells * widths, np.dstack([pushes, np.ones(dwells.shape)]))
        self.typical = max(float((throttles * widths).sum(axis=1).mean()), 1e-3)
        self._add_unknowns(states, weights, throttles, means, geometry)

    def _add_unknowns(self, states: Array, weights: Array, throttles: Array, means: Array, geometry: Array) -> None:
        self.unknowns, setting, guess = Unknowns(), self.setting, self.guess

        def add(values: Array, is_free: Any, scale: Any, lower: Any = -np.inf, upper: Any = np.inf) -> Array:
            return self.unknowns.add(values, np.broadcast_to(is_free, values.shape), scale, values, lower, upper)

        lowest = (setting.floor_km or 0.1 * setting.numbers.radius) - 60  # iterates must stay out of dense air
        unbounded = np.full(len(self.scale) - 3, np.inf)
        low, high = [lowest, -1, -1, *-unbounded], [np.inf, 1, 1, *unbounded]
        above, below = (np.tile(each, (len(states), 1)) for each in (low, high))
        for ceiling in setting.limits[1:]:
            below[1:-1, 0] = ceiling.radius_km * (1 + self.smoothing.corner / 4)
        above[1:-1, 0] = max(lowest, (setting.floor_km or 0) * (1 - self.smoothing.corner / 4))
        self.states = add(states, np.arange(len(states))[:, None] > 0, self.scale, above, below)
        self.stage_states = self.states[self.point_of]
        if self.scheme.is_explicit:
            inner = self.stages[:, 1:]
            self.stage_states[inner] = add(states[self.point_of[inner]], True, self.scale, low, high)
        first, sizes = np.array([guess.duration, *guess.shifts]), [guess.duration, 1, 1, *self.scale[1:3]]
        least = [0.02 * guess.duration, -np.inf, -np.inf, -setting.numbers.target_eccentricity, -np.inf]
        self.free = add(first, setting.free, sizes[: len(first)], least[: len(first)])
        self.weights = add(weights, True, 1.0, -_REACH, _REACH)
        self.throttles = add(throttles, self.has_throttles, 1.0, 0.0, 1.0)
        self.means = add(means[self.point_of], True, self.typical / (2 * np.pi))
        self.geometry_scale = np.array([*self.scale[1:3], 1, 1])
        self.geometry = add(geometry[self.point_of], [True, True, *[setting.variant.eclipse] * 2], self.geometry_scale)

    def _copies(self, cost_scale: float) -> list[Copies]:
        def copies(block: Block, quantities: Array, parameters: Array) -> Copies:
            shape = len(quantities), block.rows.numel_out(0)
            return Copies(block, *self.unknowns.gather(quantities), np.ones(shape), np.ones(shape, bool), parameters)

        setting, count, weight_count = self.setting, len(self.point_of), self.weights.shape[1]
        throttles = [self.throttles[self.point_of]] * self.has_throttles
        cells = np.hstack([self.geometry[:, :2], self.weights[self.point_of], self.geometry[:, 2:], *throttles])
        cell_means = CellMeans(self.edges[self.point_of], self.geometry[:, 3, 2], weight_count, self.has_throttles)
        stages = np.concatenate(
            [self.stage_states, np.tile(self.free[:1], (count, 1, 1)), self.means, self.geometry[:, 3:]], axis=1
        )
        means, gaps = self.means[np.unique(self.point_of, return_index=True)[1]], np.diff(self.fractions)
        spans = gaps[1:] + gaps[:-1]
        differences = np.column_stack([gaps[1:], -spans, gaps[:-1]]) / spans[:, None] * (2 * np.pi / self.typical)
        points = np.concatenate([self.states[:, :3], self.weights], axis=1)
        _, sides, limits = zip(*setting.limits, strict=True)
        radii = np.tile([*np.nan_to_num(limits, nan=1), self.smoothing.corner], (len(self.fractions), 1))
        pulls = self.smoothing.pull * cost_scale * np.gradient(self.fractions)
        end = np.concatenate([self.states[-1], self.free])
        triples = np.concatenate([means[:-2], means[1:-1], means[2:]], axis=1)
        return [
            copies(blocks.stage(setting.variant), stages, self.constants[self.point_of]),
            copies(blocks.point(weight_count, sides), points, np.column_stack([radii, pulls, self.weights[..., 2]])),
            copies(blocks.end(setting.variant, setting.free[0]), end[None], setting.parameters[None]),
            copies(cell_means, cells[None], np.zeros((1, 0))),
            copies(
                blocks.zigzag(weight_count),
                triples,
                np.column_stack([differences, _ZIGZAG_PRICE * cost_scale * spans / 2]),
            ),
        ]

    def _sums(self, groups: list[Copies]) -> Sums:
        edges = np.cumsum([0, *(group.row_scale.size for group in groups)])
        stage, point, end, means = (
            first + np.arange(g.row_scale.size).reshape(g.row_scale.shape)
            for first, g in zip(edges, groups[:4], strict=False)
        )
        rows, scheme, setting, count = _Rows(), self.scheme, self.setting, len(self.scale)
        rates = stage[self.stages, :count].transpose(0, 2, 1)
        reached = [(self.states[1::2], scheme.midpoint), (self.states[2::2], scheme.weights)]
        if scheme.is_explicit:  # otherwise the stages are the points themselves
            reached += zip(self.stage_states[self.stages.T[1:]], scheme.matrix[1:], strict=True)
        for states, weights in reached:
            rows.add(self.scale, rates, self.lengths[:, None, None] * weights, (1, self.states[:-1:2]), (-1, states))
        rows.add(self.typical / (2 * np.pi), means.reshape(-1, count, 1), 1, (-1, self.means))
        lifted = 4 if setting.variant.eclipse else 2
        rows.add(
            self.geometry_scale[:lifted], stage[:, count : count + lifted, None], 1, (-1, self.geometry[:, :lifted])
        )
        rows.add(self.scale[:DELTA_V], end.T, 1)
        rows.add(1.0, point[:, :1], 1)
        for column, limit in enumerate(setting.limits, 1):
            if math.isfinite(limit.radius_km):
                rows.add(min(self.scale[0], 300.0), point[1:-1, column, None], 1, is_equality=False)
        if (duty := setting.numbers.duty_cycle) < 1:
            rows.add(
                duty, stage[np.unique(self.point_of, return_index=True)[1], -1:], 1, offset=-duty, is_equality=False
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
        edges = stages[:, -3:-2] + stages[:, -2:-1] * self.edges
        costates = by_point @ optimum.multipliers[0][:, : len(self.scale)] / point_shares
        limits = optimum.multipliers[1][:, 1:] / point_shares
        return CellSolution(
            optimum,
            float(np.abs(optimum.rows[0][sums.is_equality]).max()),
            self.fractions * duration,
            states,
            stages[:, : len(self.scale)] / duration,
            weights,
            throttles,
            edges,
            stages[:, -1],
            costates,
            limits / duration,
            np.array(shifts),
        )
