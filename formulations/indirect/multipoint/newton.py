"""Damped Newton's method on a fixed sequence of arcs, with sparse least-squares steps."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from formulations.indirect.damping import damped_step
from formulations.indirect.multipoint.junctions import JunctionConditions
from formulations.indirect.multipoint.pieces import Piece, Sensitivity
from ocp import budget
from ocp.statement import Array

TOLERANCE = 1e-10
_STALLED = 1e-7  # conditions that follow from others agree with them only to the mesh's accuracy
_RIDGE = 1e-9
_WORK_PER_PIECE, _WORK_PER_ENTRY = 1e-3, 4e-6


class Link(NamedTuple):
    """A junction's conditions and numbers. It lies before the piece of the same index; the last lies at the end."""

    conditions: JunctionConditions
    given: Array
    multipliers: Array


@dataclass(frozen=True, eq=False)
class MultipointIterate:
    """All the unknowns: a piece for each arc, and a link for each junction and end."""

    pieces: list[Piece]
    links: list[Link]

    def sides(self, index: int) -> tuple[Piece | None, Piece | None]:
        return self.pieces[index - 1] if index else None, self.pieces[index] if index < len(self.pieces) else None

    @cached_property
    def junction_values(self) -> list[list[Array]]:
        values = []
        for index, link in enumerate(self.links):
            arguments: list[Array] = []
            for piece, row in zip(self.sides(index), (-1, 0), strict=True):
                own = piece and (piece.nodes[row], piece.algebraic[row], piece.context.statement.parameters)
                arguments += own or [np.zeros(0)] * 3
            values.append([each[0] for each in link.conditions.rows(arguments[0][None], *arguments[1:], *link[:0:-1])])
        return values


class NewtonStep(NamedTuple):
    unknowns: Array  # scaled: each link's multipliers, then the nodes of the piece after it
    stages: list[Array]

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.unknowns))


class _Linearised:
    """The equations, linearised about one iterate. The stages are condensed out, which leaves the nodes."""

    def __init__(self, trial: MultipointIterate, scales: list[tuple[Array, Array]] | None) -> None:
        self.trial, self.sensitivities = trial, [Sensitivity(piece) for piece in trial.pieces]
        widths = [
            size
            for link, piece in zip(trial.links, trial.pieces, strict=False)
            for size in (link.conditions.multipliers, piece.nodes.size)
        ]
        self.edges = np.cumsum([0, *widths, trial.links[-1].conditions.multipliers])
        self.scales = scales or [self._scales_of(index) for index in range(len(trial.links))]

    def _slopes(self, index: int) -> list[tuple[Array, Array]]:
        """For each side of a junction: its rows' derivatives by the scaled point, and the size of their terms."""
        _, *slopes, _ = self.trial.junction_values[index]
        sides = []
        for side, piece in enumerate(self.trial.sides(index)):
            direct, indirect = slopes[2 * side : 2 * side + 2]
            if piece is None:
                sides.append((direct, np.zeros(len(direct))))
                continue
            response, sizes = self.sensitivities[index - 1 + side].end_responses[1 - side], piece.context.sizes
            terms = (np.abs(direct) + np.abs(indirect) @ np.abs(response)) @ sizes
            controls = piece.context.scales.controls
            sides.append(
                ((direct + indirect @ response) * sizes, terms + np.abs(indirect[:, : len(controls)]) @ controls)
            )
        return sides

    def _scales_of(self, index: int) -> tuple[Array, Array]:
        """The scales of a junction's rows and of its multipliers."""
        rows = np.maximum(*(terms for _, terms in self._slopes(index)))
        rows[~(rows > 0)] = 1.0
        reach = np.abs(self.trial.junction_values[index][-1] / rows[:, None]).max(axis=0, initial=0)
        return rows, 1 / np.where(reach > 0, reach, 1.0)

    def with_best_multipliers(self) -> MultipointIterate:
        links = []
        for link, values, (rows, own) in zip(self.trial.links, self.trial.junction_values, self.scales, strict=True):
            matrix = values[-1] * own / rows[:, None]
            if len(own) and np.isfinite(values[0]).all() and np.isfinite(matrix).all():
                change = np.linalg.lstsq(matrix, -values[0][:, 0] / rows, rcond=1e-6)[0]
                link = link._replace(multipliers=link.multipliers + own * change)
            links.append(link)
        return replace(self.trial, links=links)

    def factorise(self, ridge: float) -> bool:
        blocks, row = [], 0

        def place(values: Array, rows: Array | int, columns: Array | int) -> None:
            across, down = np.arange(values.shape[-1]), np.arange(values.shape[-2])[:, None]
            where = np.broadcast_arrays(np.reshape(rows, (-1, 1, 1)) + down, np.reshape(columns, (-1, 1, 1)) + across)
            is_filled = (values := values.reshape(where[0].shape)) != 0
            blocks.append((values[is_filled], where[0][is_filled], where[1][is_filled]))

        for index, (rows, own) in enumerate(self.scales):
            (before, _), (after, _) = self._slopes(index)
            slopes = np.hstack([before, self.trial.junction_values[index][-1] * own, after]) / rows[:, None]
            place(slopes, row, self.edges[2 * index] - before.shape[1])
            row += len(rows)
            if size := after.shape[1]:
                transitions = self.sensitivities[index].transitions
                offsets = size * np.arange(len(transitions))
                pairs = np.concatenate([-transitions, np.broadcast_to(np.eye(size), transitions.shape)], axis=2)
                place(pairs, row + offsets, self.edges[2 * index + 1] + offsets)
                row += size * len(transitions)
        values, down, across = map(np.concatenate, zip(*blocks, strict=True))
        budget.current().work_done += _WORK_PER_PIECE * len(self.scales) + _WORK_PER_ENTRY * len(values)
        if not np.isfinite(values).all():
            return False
        # [[r, J], [Jᵀ, -r]] gives the least-squares step with a ridge of r. Rows and unknowns share a band.
        self.rows, columns = row, int(self.edges[-1])
        middle = np.bincount(down, across, row) / np.maximum(np.bincount(down, minlength=row), 1)
        self.place = np.argsort(np.argsort(np.concatenate([middle, np.arange(columns)]), kind="stable"))
        down, across = self.place[down], self.place[row + across]
        entries = np.concatenate([values, values, np.full(row, ridge), np.full(columns, -ridge)])
        where = np.concatenate([down, across, self.place]), np.concatenate([across, down, self.place])
        try:
            self.factors = splu(sparse.csc_matrix((entries, where)), permc_spec="NATURAL")
        except RuntimeError:
            return False
        return True

    def miss(self, trial: MultipointIterate) -> Array:
        rows = [values[0][:, 0] / rows for values, (rows, _) in zip(trial.junction_values, self.scales, strict=True)]
        return np.concatenate([*rows, *(part.ravel() for piece in trial.pieces for part in piece.residuals)])

    def step(self, trial: MultipointIterate) -> NewtonStep:
        """The change that would cancel the residuals of `trial`."""
        condensed = [
            own.condensed(piece.residuals) for own, piece in zip(self.sensitivities, trial.pieces, strict=True)
        ]
        parts = []
        for index, (values, (rows, _)) in enumerate(zip(trial.junction_values, self.scales, strict=True)):
            parts += [values[0][:, 0] / rows, *(arrivals.ravel() for _, arrivals in condensed[index : index + 1])]
        side = np.zeros(len(self.place))
        side[self.place[: self.rows]] = -np.concatenate(parts)
        unknowns = self.factors.solve(side)[self.place[self.rows :]]
        nodes = np.split(unknowns, self.edges[1:-1])[1::2]
        stages = [
            own.stage_changes(held, each.reshape(piece.nodes.shape))
            for own, (held, _), each, piece in zip(self.sensitivities, condensed, nodes, trial.pieces, strict=True)
        ]
        return NewtonStep(unknowns, stages)

    def residual_norm(self, trial: MultipointIterate) -> float:
        return float(np.linalg.norm(self.miss(trial)))

    def correction_norm(self, trial: MultipointIterate) -> float:
        return self.step(trial).size

    def moved(self, step: NewtonStep, share: float) -> MultipointIterate:
        parts = np.split(share * step.unknowns, self.edges[1:-1])
        pieces = [
            piece.moved(nodes.reshape(piece.nodes.shape), share * stages)
            for piece, nodes, stages in zip(self.trial.pieces, parts[1::2], step.stages, strict=True)
        ]
        links = [
            link._replace(multipliers=link.multipliers + own * change)
            for link, change, (_, own) in zip(self.trial.links, parts[::2], self.scales, strict=True)
        ]
        return MultipointIterate(pieces, links)


class NewtonResult(NamedTuple):
    trial: MultipointIterate
    miss: float
    converged: bool
    multiplier_scales: list[Array]


def converge(
    trial: MultipointIterate, is_fresh: bool, tolerance: float = TOLERANCE, iterations: int = 25
) -> NewtonResult:
    """Damped Gauss-Newton iterations. If `is_fresh`, the junctions' multipliers are first fitted by least squares."""
    linear = _Linearised(trial, None)
    scales, share, spent = linear.scales, 1.0, budget.current()
    if is_fresh:
        linear.trial = trial = linear.with_best_multipliers()
    misses = linear.miss(trial)
    moved: MultipointIterate | None
    for iteration in range(iterations):
        worst, norm = np.abs(misses).max(), float(np.linalg.norm(misses))
        if not worst > tolerance or spent.seconds_left <= 0 or spent.work_done > spent.most_work:
            break
        linear = _Linearised(trial, scales) if iteration else linear
        # Far from the answer, a multiplier that is all but free would take the mesh's errors for a reason to move.
        if not linear.factorise(max(_RIDGE, min(1e-3 * worst, 1e-5))):
            break
        step, share = linear.step(trial), min(1.0, 4 * share)
        if worst < _STALLED:
            moved = linear.moved(step, share)
        else:
            move, norms = partial(linear.moved, step), (norm, step.size)
            moved, share = damped_step(move, linear.residual_norm, linear.correction_norm, norms, share, 0.3, 1e-3)
        if moved is None:
            break
        new_norm = np.linalg.norm(new_misses := linear.miss(moved))
        is_stalled = worst < _STALLED and not new_norm < 0.5 * norm
        if new_norm < norm or not is_stalled:
            trial, misses = moved, new_misses
        if is_stalled or step.size < 1e-3 * norm:
            break
    worst = float(np.nan_to_num(np.abs(misses).max(), nan=np.inf))
    return NewtonResult(trial, worst, worst < max(_STALLED, tolerance), [own for _, own in scales])
