"""Continuation for the multiple shooting in `nodes.py`, with proximal-point steps to get past folds.

At a fold the branch of solutions turns back, and Newton's method fails. A cost is then added on the distance from the
last path, the anchor, which makes the problem convex. Solving again and again as that cost fades lowers the objective
each time, until the path reaches the next minimum.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.indirect import meshes, nodes
from formulations.indirect.nodes import NodePath, NodeProblem
from ocp import budget
from ocp.errors import SolveError
from ocp.statement import Array

ROUGH = 2e-3  # residuals, on the way
_ITERATIONS, _QUICK = 12, 4
_MOST_SOLVES = 150
_SHORT_STRIDE, _LEAST_STRIDE = 0.15, 2e-3  # under the first, a failure is put down to a fold
_LIGHTEST, _HEAVIEST = 0.5, 300.0  # anchor weights
_MOST_DESCENTS, _NEAR_DESCENTS = 25, 7  # steps of pseudo-transient continuation
_RISE = 1.2  # by how much one of them may raise the residuals
_RUNAWAY = 300.0  # costates this far over their scale mean that the target is out of reach


class _Secant(NamedTuple):
    """The last point but one of a continuation."""

    move: Callable[[float], None]
    value: float
    path: NodePath


class PathFollower:
    """The state of a continuation: the problem, and the last path that converged.

    It spends at most `work`. `overshoot` is how far a path may leave the cone between nodes, on the way.
    """

    def __init__(self, problem: NodeProblem, path: NodePath, work: float, overshoot: float) -> None:
        self.problem, self.path, self.overshoot = problem, path, overshoot
        self.most_work = budget.current().work_done + work
        self.shot: nodes.NodeShot  # of the path, once it has converged
        self._secant: _Secant | None = None
        self._slide: Array | None = None  # the states' change in the last anchored solve

    def hold(self, weight: float) -> None:
        """Anchor the next solve to the present path. A subclass adds what its end conditions need."""
        problem = self.problem
        problem.anchor, problem.anchor_weights = None, 0.0
        if weight:
            problem.anchor_weights = meshes.convexifying(self.path, nodes.shoot(problem, self.path), weight)
            problem.anchor = self.path.points[:, : len(problem.start)]
            if self._slide is not None and self._slide.shape == problem.anchor.shape:
                problem.anchor = problem.anchor + self._slide  # momentum, or a long slope takes hundreds of solves

    def converge(
        self, tolerance: float, iterations: int, weight: float = 0.0, start: NodePath | None = None
    ) -> int | None:
        """Run Newton's method with this anchor `weight`, from the path or `start`. Returns its iterations, or None."""
        self._check_work()
        self.hold(weight)
        converged = nodes.newton(self.problem, start or self.path, tolerance, iterations)
        self.problem.anchor, self.problem.anchor_weights = None, 0.0
        if converged is None:
            self._slide = None if self._slide is None else self._slide / 2
            return None
        self.shot, taken = converged
        self._slide = (self.shot.path.points - self.path.points)[:, : len(self.problem.start)] if weight else None
        self.path = self.shot.path
        if np.abs(self.path.points / self.problem.scale)[:, len(self.problem.start) :].max() > _RUNAWAY:
            raise SolveError("the costates grew without bound")
        return taken

    def _check_work(self) -> None:
        budget.current().check()
        if budget.current().work_done > self.most_work:
            raise SolveError("it used up its share of work")

    def convexified(self, shot: nodes.NodeShot, weight: float) -> nodes.Factors:
        """The Jacobian with an anchor on the shot's own path. A subclass adds what its end conditions need."""
        anchor, weights = shot.path.points[:, : len(self.problem.start)], meshes.convexifying(shot.path, shot, weight)
        return nodes.Factors(replace(self.problem, anchor=anchor, anchor_weights=weights), shot)

    def descend(self, tolerance: float, is_near: bool = False) -> nodes.Factors | None:
        """Converge by pseudo-transient continuation. Returns the last Jacobian, or None if it does not converge.

        This is Newton's method until the residuals rise. Each step is then anchored, less as they fall again. That is
        less sure than `follow`, but far quicker where the equations have sharp corners.

        A path that `is_near` solves a like problem. Its first step is not judged, and it has only a few more.
        """
        self._check_work()
        self.hold(0.0)
        weight, damping, longest, quadratic, earlier = 0.0, 1.0, nodes.LONGEST_STEP, nodes.QUADRATIC, 0.0
        with np.errstate(all="ignore"):
            shot = nodes.shoot(self.problem, self.path)
            for number in range(math.isfinite(shot.miss) * (_NEAR_DESCENTS if is_near else _MOST_DESCENTS)):
                shot, miss = shot if len(shot.steps) else nodes.shoot(self.problem, shot.path), shot.miss
                bar = math.inf if is_near and not number else miss
                factors = self.convexified(shot, weight) if weight else nodes.Factors(self.problem, shot)
                step = factors.solve(shot.residuals)
                size = np.abs(step).max()
                damping = first = min(1.0, 3 * damping, longest / size)
                may_end = quadratic * (3 * size if bar > miss else miss) ** 2 < tolerance and not weight
                move = partial(nodes.shot_after, self.problem, shot.path, step, may_end)
                while not ((new := move(damping)) and new.miss < _RISE * max(bar, earlier)):
                    if not (damping := 0.35 * damping) > 0.03 * first:
                        return None
                shot, earlier, quadratic = new, miss, max(new.miss / miss / miss, nodes.QUADRATIC / 4)
                if shot.miss <= tolerance:
                    self.shot, self.path = shot, shot.path
                    return nodes.Factors(self.problem, factors.shot) if weight else factors
                longest = nodes.trusted(longest, shot.miss / miss, damping)
                if shot.miss > bar or damping < first:
                    weight = min(max(1.5 * weight, 1.0), _HEAVIEST / 10)
                else:
                    weight = weight / 3 if weight > 0.1 else 0.0
        return None

    def follow(
        self,
        move: Callable[[float], None],
        first: float,
        last: float,
        stride: float,
        tolerance: float = ROUGH,
        weight: float = 0.0,
    ) -> None:
        """Continue from `first`, which the path solves, to `last`. `move` sets the problem for any value between.

        Once a step has failed, each starts from a secant predictor.
        """
        reached, anchored, has_failed = first, 0, False
        self._secant = self._secant if self._secant and self._secant.move == move else None
        for _ in range(_MOST_SOLVES):
            trial = last if reached + 1.2 * stride >= last else reached + stride
            move(trial)
            latest, start = self.path, self.predicted(reached, trial) if has_failed else None
            iterations = self.converge(tolerance, _ITERATIONS, weight, start)
            has_failed |= iterations is None
            if iterations is not None:
                self._secant = _Secant(move, reached, latest) if trial > reached and not weight else None
            if iterations is None and trial - reached > _SHORT_STRIDE:
                stride = 0.35 * (trial - reached)
            elif iterations is None:
                if weight == _HEAVIEST and trial - reached < _LEAST_STRIDE:
                    break
                weight, stride = min(max(3 * weight, _LIGHTEST), _HEAVIEST), (trial - reached) / 2
            elif trial == last and not weight:
                return
            else:
                anchored += weight > 0
                if weight and anchored % 5 == 0 and np.isscalar(self.problem.allowance):
                    self.split(1e-2, self.overshoot)  # a path that slides far outruns its mesh
                stride, reached = max(stride * (2 if iterations <= _QUICK else 1), 0.01), trial
                weight = 0.0 if weight < _LIGHTEST / 5 else weight / (4 if iterations < _QUICK else 1.5)
        raise SolveError("continuation stalled")

    def measure(self, value: float) -> float:
        """The function of the continuation's parameter in which the path is most nearly linear."""
        return value

    def predicted(self, reached: float, trial: float) -> NodePath | None:
        """The path at `trial` by the secant through the last two, if they were on this mesh."""
        if not (secant := self._secant) or secant.path.fractions is not self.path.fractions or secant.value >= reached:
            return None
        earlier, now, later = map(self.measure, (secant.value, reached, trial))
        return self.path.extrapolated(secant.path, (later - now) / (now - earlier)) if now != earlier else None

    def settle(self, tolerance: float = ROUGH, iterations: int = 25) -> None:
        """Converge from a path that need not be close."""
        if self.converge(tolerance, iterations) is None:
            self.recover(tolerance)

    def recover(self, tolerance: float) -> None:
        """Converge where Newton's method has failed, by a Newton homotopy."""
        with np.errstate(all="ignore"):
            misses = nodes.shoot(self.problem, self.path, False).residuals
        if not math.isfinite(size := np.abs(misses).sum()):
            raise SolveError("the path leaves the range of the model")

        def close(share: float) -> None:
            self.problem.allowance = (1 - share) * misses if share < 1 else 0.0

        try:
            self.follow(close, 0.0, 1.0, 0.25, max(min(ROUGH, 0.01 * size), tolerance / 10))
        finally:
            close(1.0)
        self.follow(close, 1.0, 1.0, 1.0, tolerance)

    def split(self, tolerance: float, overshoot: float, errors: meshes.StepErrors | None = None) -> bool:
        errors = errors or meshes.step_errors(self.problem, self.path, overshoot, self.shot.ends)
        if (pieces := meshes.pieces_needed(self.problem, self.path, tolerance, overshoot, errors)) is not None:
            self.path = meshes.split(self.problem, self.path, pieces)
        return pieces is not None

    def refine(self, tolerance: float, overshoot: float, newton_tolerance: float = ROUGH) -> None:
        for _ in range(8):
            if not self.split(tolerance, overshoot):
                return
            self.settle(newton_tolerance)
