"""One arc of an iterate, by Gauss-Legendre collocation (Ascher, Mattheij and Russell 1995, chapter 5).

The method is implicit and symmetric, so it stays stable on stiff equations and treats growing and decaying modes alike.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from formulations.indirect.multipoint.laws import ArcEquations
from formulations.numerics.runge_kutta import GAUSS_LEGENDRE, lagrange_integrals, lagrange_values
from ocp.analysis.scales import Scales
from ocp.solution import Trajectory, resample
from ocp.statement import Array, Statement

FRACTIONS, _TABLEAU, WEIGHTS, _ = GAUSS_LEGENDRE
STAGES = len(FRACTIONS)
_DEFECT_TO_ERROR = 0.03
_ROWS_PER_STEP = 7


class ArcContext(NamedTuple):
    """What stays the same while an arc's values change."""

    phase: int
    statement: Statement
    law: ArcEquations
    scales: Scales
    sizes: Array  # of a point's values


@dataclass(frozen=True, eq=False)
class Piece:
    context: ArcContext
    mesh: Array  # from 0 to 1
    nodes: Array  # by node and value
    stages: Array  # by step, stage and value
    guess: Array  # of the algebraic unknowns: at the start, at every stage, at the end

    @property
    def length(self) -> float:
        return float(self.nodes[0, -1])

    @cached_property
    def steps(self) -> Array:
        return np.diff(self.mesh)[:, None, None]

    @cached_property
    def points(self) -> Array:
        return np.vstack([self.nodes[:1], self.stages.reshape(-1, self.nodes.shape[1]), self.nodes[-1:]])

    @cached_property
    def algebraic(self) -> Array:
        return self._controls_at(self.points, self.guess)

    def _controls_at(self, points: Array, guess: Array) -> Array:
        _, statement, law, scales, _ = self.context
        return law.controls_at(points, guess, statement.parameters, scales.controls)

    @cached_property
    def _motion(self) -> tuple[Array, Array]:
        flow, running = self.context.law.motion(self.points, self.algebraic, self.context.statement.parameters)
        return flow[1:-1].reshape(self.stages.shape), running[1:-1].reshape(-1, STAGES)

    @property
    def cost(self) -> float:
        return float(np.diff(self.mesh) @ self._motion[1] @ WEIGHTS)

    @cached_property
    def residuals(self) -> tuple[Array, Array]:
        """The scaled residuals of the stages, and of each step's arrival at the next node."""
        change, sizes = self.steps * self._motion[0], self.context.sizes
        arrivals = self.nodes[1:] - self.nodes[:-1] - WEIGHTS @ change
        return (self.stages - self.nodes[:-1, None] - _TABLEAU @ change) / sizes, arrivals / sizes

    def moved(self, nodes: Array, stages: Array) -> Piece:
        """The piece after scaled changes to its nodes and stages."""
        sizes = self.context.sizes
        return replace(
            self, nodes=self.nodes + nodes * sizes, stages=self.stages + stages * sizes, guess=self.algebraic
        )

    def at(self, fractions: Array) -> tuple[Array, Array]:
        """Points from the steps' own polynomials, and guesses of their algebraic unknowns."""
        step = np.clip(np.searchsorted(self.mesh, fractions, side="right") - 1, 0, len(self.stages) - 1)
        weights = lagrange_integrals(FRACTIONS, (fractions - self.mesh[step]) / self.steps[step, 0, 0])
        points = self.nodes[step] + (weights[:, None] @ (self.steps * self._motion[0])[step])[:, 0]
        return points, resample(fractions, point_fractions(self.mesh), self.algebraic)

    def errors(self) -> Array:
        """Each step's scaled error, estimated from its polynomial's defect at both ends."""
        _, statement, law, scales, sizes = self.context
        algebraic = self._controls_at(self.nodes, self.at(self.mesh)[1])
        exact = np.column_stack(law.motion(self.nodes, algebraic, statement.parameters))
        inner = np.concatenate([self._motion[0], self._motion[1][..., None]], axis=2)
        defects = lagrange_values(FRACTIONS, np.array([0.0, 1.0])) @ inner - np.stack([exact[:-1], exact[1:]], axis=1)
        errors = _DEFECT_TO_ERROR * np.abs(self.steps * defects / [*sizes, scales.cost]).max(axis=(1, 2))
        return np.nan_to_num(errors, nan=1.0)

    def on(self, mesh: Array) -> Piece:
        points, guess = self.at(point_fractions(mesh))
        return Piece(self.context, mesh, self.at(mesh)[0], points[1:-1].reshape(len(mesh) - 1, STAGES, -1), guess)

    def sampled(self) -> Trajectory:
        """The path, with its costates and multipliers converted to those of direct adjoining, as in every table."""
        _, statement, law, _, _ = self.context
        numbers, count, controls = statement.parameters, statement.model.x.numel(), statement.model.u.numel()
        fractions = np.append(self.mesh[:-1, None] + self.steps[:, 0] * np.arange(_ROWS_PER_STEP) / _ROWS_PER_STEP, 1)
        points, guess = self.at(fractions)
        algebraic = self._controls_at(points, guess)
        time, costates = points[:, -2], points[:, count:-2].copy()
        multipliers = algebraic[:, controls:][:, : len(statement.model.constraint_names)].copy()
        if any(len(chain) > 1 for chain in law.chains.values()):
            flow, response = law.motion(points, algebraic, numbers)[0], law.sensitivities(points, algebraic, numbers)[1]
            rates = (response @ flow[..., None])[:, controls:, 0] / self.length
            normals = iter(law.normals(points, numbers).transpose(1, 0, 2))
            for index, chain in law.chains.items():
                falls = [multipliers[:, index], -rates[:, index]]  # the multiplier's derivatives backward in time
                while len(falls) < len(chain):
                    falls.append(-np.gradient(falls[-1], time, edge_order=2))
                for fall in reversed(falls[: len(chain) - 1]):
                    costates += fall[:, None] * next(normals)
                multipliers[:, index] = falls[len(chain) - 1]
        return Trajectory(time, points[:, :count], algebraic[:, :controls], costates, multipliers)


def point_fractions(mesh: Array) -> Array:
    return np.concatenate([[0], (mesh[:-1, None] + np.diff(mesh)[:, None] * FRACTIONS).ravel(), [1]])


class Sensitivity:
    """How a piece's stages and arrivals follow its nodes, to first order and scaled."""

    def __init__(self, piece: Piece) -> None:
        _, statement, law, _, sizes = piece.context
        slopes, response = law.sensitivities(piece.points, piece.algebraic, statement.parameters)
        self.end_responses = response[[0, -1]]
        self._shape = len(piece.stages), STAGES, len(sizes), len(sizes)
        self._slopes = piece.steps[..., None] * (slopes[1:-1] * sizes / sizes[:, None]).reshape(self._shape)

    @cached_property
    def _factors(self) -> list[tuple[Array, Array]]:
        """For each step, the LU factors of the transposed matrix of its stages' equations."""
        count, _, size, _ = self._shape
        by_stage = self._slopes.transpose(0, 2, 1, 3)
        matrices = np.multiply(-_TABLEAU[:, None, :, None], by_stage[:, None], order="C")
        matrices = matrices.reshape(count, STAGES * size, -1)
        matrices.reshape(count, -1)[:, :: STAGES * size + 1] += 1
        return [dgetrf(matrix.T, overwrite_a=True)[:2] for matrix in matrices]

    def _solved(self, sides: Array) -> Array:
        return np.array([dgetrs(*own, side, trans=1)[0] for own, side in zip(self._factors, sides, strict=True)])

    @cached_property
    def _weighted(self) -> Array:
        count, _, size, _ = self._shape
        return (self._slopes.transpose(0, 2, 1, 3) * WEIGHTS[:, None]).reshape(count, size, -1)

    @cached_property
    def _by_node(self) -> Array:
        count, _, size, _ = self._shape
        return self._solved(np.broadcast_to(np.tile(np.eye(size), (STAGES, 1)), (count, STAGES * size, size)))

    @property
    def transitions(self) -> Array:
        return np.eye(self._shape[-1]) + self._weighted @ self._by_node

    def condensed(self, residuals: tuple[Array, Array]) -> tuple[Array, Array]:
        """The change of the stages with the nodes held, and the arrivals' residuals after it."""
        own = self._solved(-residuals[0].reshape(len(self._slopes), -1, 1))
        return own, residuals[1] - (self._weighted @ own)[..., 0]

    def stage_changes(self, own: Array, nodes: Array) -> Array:
        return (own + self._by_node @ nodes[:-1, :, None]).reshape(len(own), STAGES, -1)
