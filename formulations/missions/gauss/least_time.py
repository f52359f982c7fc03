"""The quickest solve, for a matrix of least times with the engine on wherever there is sunlight.

The mesh is refined only where that changes the time or the ΔV, and the rest of its error is corrected to first order.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.indirect import meshes, nodes
from formulations.missions.gauss.continuation import LEAST_STEPS, STEP_RAD, Continuation
from formulations.missions.gauss.guesses import Guess, sinking
from formulations.missions.gauss.hamiltonian import Homotopy
from formulations.missions.gauss.pricing import NODE_GAP, CoarseContinuation
from ocp.astro.edelbaum import DEGREE
from ocp.astro.gauss.equations import INCLINED
from ocp.astro.gauss.setting import GaussSetting
from ocp.astro.transfers.transfer import Transfer
from ocp.errors import SolveError, TimeLimitError
from ocp.statement import Array

_STARTED, _SOFT, _SHARP = (1.0, 0.3), (2.0, 0.1), (6.0, 0.02)  # stages, and their residuals
_TIME_WEIGHT = 2.0  # of an error in the time, against one in the ΔV
# As shares of the ΔV: what the steps' errors are refined to add up to, at first and later; the most that they may; and
# the largest correction that is trusted.
_AIMS, _MOST_ERRORS, _MOST_CORRECTION = (3e-3, 2e-3), 8e-3, 3e-3
_MOST_MESHES = 6
# Where a path lingers at about this depth of shadow, the rounding's error falls slowly, so this share of those holds.
_NEAR_THE_EDGE, _LINGERING = 0.05, 0.4
_STAYING = (0.04, 0.6)  # the least depths of a path that grazed a season's edge, and has not left the season
_HOPELESS = 1.4  # times `most_days`, at the first stage
_DIP_KM = 15.0
_AIR_FLOOR = 0.9  # of the floor's altitude
_MOST_PIECES = 8
_FARTHEST = 0.35  # from a neighbour, as a share of its own node gap and of its ΔV
_MOST_GROWTH = 1.1  # of the nodes that a first mesh needs, along a chain of neighbours that hand on the same one
_FINEST = 4  # times the soft stage's steps: a finer mesh is not handed on, since the next would only add to it
_MAY_GRAZE = (0.04, 0.38)  # wider than for a path's own mesh, since a neighbour's rounds the shadow differently
_SAME_BRANCH = 0.03  # by how much the ΔV may differ from the soft stage's


def _share_of_tolerances(shallowest: Array) -> float:
    return _LINGERING if (np.abs(shallowest - _NEAR_THE_EDGE) < 2 * _NEAR_THE_EDGE).any() else 1.0


class LeastTimeContinuation(CoarseContinuation):
    """Slight drag, which its guess has left out, comes in only once the path is known."""

    def __init__(self, guess: Guess, most_days: float) -> None:
        super().__init__(guess, most_days)
        self.shooting.orbit["is_rough"] = True
        self.factors: nodes.Factors | None = None  # of the last step to the path, if it was by `descend`
        self.awaits_drag = False
        self.soft = self.path  # this and the next are as they converged, for a neighbour to start from
        self.sharp: nodes.NodePath | None = None

    def homotopy_at(self, stage: float) -> Homotopy:
        """A step that dips under the floor would otherwise sink ever faster, and end nowhere."""
        return super().homotopy_at(stage)._replace(air_floor=_AIR_FLOOR * (self.setting.transfer.min_altitude_km or 0))

    def convexified(self, shot: nodes.NodeShot, weight: float) -> nodes.Factors:
        """Also anchor the duration, in the row of its own condition."""
        arrival = shot.arrival.copy()
        arrival[self.count, 2 * self.count] -= weight * self.path.duration / self.swing_days
        return super().convexified(shot._replace(arrival=arrival), weight)

    def starts_with_the_engine(self) -> bool:
        self.set_drag(float(not self.guess.is_dragless))
        has_started = self._descends(*_STARTED)
        self.awaits_drag = has_started and self.guess.is_dragless and self.setting.variant.drag
        return has_started

    def priced(self) -> Continuation:
        """A path that is clearly over `most_days` is left unfinished, but may still start its neighbours."""
        if not self.stage:
            self._go(*_STARTED)
        if self.cost > _HOPELESS * self.most_days:
            self.give_up_if_dearer(0)
        self._go(*_SOFT)
        self.soft = self.path
        if self.is_dearer(1):
            return self
        if not self._is_minimum():
            self.leave_saddle(1e-2, _DIP_KM)
            self.factors = None
        self.soft, shallowest = self.path, self.shallowest()
        if is_grazing := self.grazes(shallowest):
            for _ in range(2):  # most such paths leave the season as soon as the shadow is rounded less
                self.split(_AIMS[0], _DIP_KM * self.per_km, self._errors())
                self._go(_SOFT[0], _SHARP[1])
            if self.grazes(self.shallowest(), _STAYING) and (careful := self.as_solve_would()):
                return careful
        self._sharpen(share := _share_of_tolerances(shallowest))
        self._refine(share)
        return (is_grazing and self.grazes(self.shallowest(), _STAYING) and self.as_solve_would()) or self

    def _is_minimum(self) -> bool:
        return meshes.is_minimum(self.problem, self.path, self._factors().shot)

    def _sharpen(self, share: float) -> None:
        if self.awaits_drag:
            self._add_drag()
        self.split(share * _AIMS[0], _DIP_KM * self.per_km, self._errors())
        self._go(*_SHARP)

    def _refine(self, share: float) -> None:
        earlier = math.nan
        for number in range(_MOST_MESHES):
            if self.is_dearer(2):
                return
            if not number or len(self.path.lengths) <= _FINEST * len(self.soft.lengths):
                self.sharp = self.path
            errors = self._errors()
            if errors.sizes.sum() < share * _MOST_ERRORS and self._is_near_enough(errors):
                self.path = meshes.corrected(self.problem, self.shot, self._factors(), errors)
                return
            if number > 1 and abs(self.delta_v / earlier - 1) < share * _MOST_CORRECTION:
                return  # along a season's edge the estimates stay large long after the answer has settled
            earlier = self.delta_v
            self.split(share * _AIMS[1], _DIP_KM * self.per_km, errors)
            self._go(*_SHARP)

    def _is_near_enough(self, errors: meshes.StepErrors) -> bool:
        """Whether the correction is small enough to trust. That for dips under the floor is, whatever its size."""
        path = meshes.corrected(self.problem, self.shot, self._factors(), errors._replace(middles=self.path.points[1:]))
        change = (path.points[-1] - self.path.points[-1]) / self.problem.scale @ self._goals()
        return bool(np.abs(change).max() < _MOST_CORRECTION)

    def _descends(self, stage: float, residuals: float, is_near: bool = False) -> bool:
        self.set_stage(stage)
        self.factors = self.descend(residuals, is_near)
        return self.factors is not None

    def _go(self, stage: float, residuals: float) -> None:
        """In one stride; or else in three, after converging on the present mesh; or else by the sure way."""
        earlier = self.stage
        if self._descends(stage, residuals):
            return
        for each in np.linspace(earlier, stage, 4 if stage > earlier else 0):
            if not self._descends(each, residuals):
                break
            earlier = each
        if self.factors is None:
            self.set_stage(earlier)
            self.settle(residuals)
            self.advance(stage, 1.0, residuals)

    def _add_drag(self) -> None:
        """On steps in which it sinks the path by a scale height at most."""
        self.set_drag(1.0)
        path = self.path
        rates = sinking(self.setting, path.points[:, : self.count], path.fractions * path.duration)
        pieces = np.ceil(np.maximum(rates[1:], rates[:-1]) * path.lengths * path.duration).clip(1, _MOST_PIECES)
        if pieces.max() > 1:
            self.set_drag(0.0)
            self.path = meshes.split(self.problem, path, pieces.astype(int))
            self._go(*_SOFT)
            self.set_drag(1.0)
        if not self._descends(*_SOFT):
            self.follow(self.set_drag, 0.0, 1.0, 0.5, _SOFT[1])

    def _factors(self) -> nodes.Factors:
        self.factors = self.factors or nodes.Factors(self.problem, nodes.shoot(self.problem, self.path))
        return self.factors

    def _goals(self) -> Array:
        """The gradients of the ΔV's and the time's logarithms, by the scaled last point."""
        goals, scale = np.zeros((len(self.problem.scale), 2)), self.problem.scale
        goals[self.count - 1, 0], goals[-1, 1] = (
            scale[self.count - 1] / self.delta_v,
            _TIME_WEIGHT * scale[-1] / self.cost,
        )
        return goals

    def _errors(self) -> meshes.StepErrors:
        errors = meshes.step_errors(self.problem, self.path, _DIP_KM * self.per_km, self.shot.ends)
        return meshes.weighted(self.problem, self._factors(), errors, self._goals())


class _FromNeighbour(LeastTimeContinuation):
    """It starts from the paths of a transfer that has the same spacecraft, departure and date."""

    def __init__(self, setting: GaussSetting, neighbour: LeastTimeContinuation, most_days: float) -> None:
        self.neighbour, soft = neighbour, neighbour.soft
        days, states = soft.fractions * soft.duration, soft.points[:, : neighbour.count]
        unused: dict[str, Any] = {"weights": np.zeros(0), "throttle": np.ones(len(days))}
        super().__init__(
            replace(neighbour.guess, name="neighbour", setting=setting, days=days, states=states, **unused), most_days
        )
        self.awaits_drag = neighbour.awaits_drag

    def first_path(self, guess: Guess) -> nodes.NodePath:
        return self._adopted(self.neighbour.soft)

    def _adopted(self, path: nodes.NodePath) -> nodes.NodePath:
        """The very same flight in states that turn with the new target, so that it misses only at the end."""
        other, days, points = self.neighbour, path.fractions * path.duration, path.points.copy()
        old, new = other.setting.numbers, self.setting.numbers
        turn = np.exp(1j * (old.perigee_rate - new.perigee_rate) * days)
        for first in (1, self.count + 1):
            apse = (points[:, first] + 1j * points[:, first + 1]) * turn
            points[:, first], points[:, first + 1] = apse.real, apse.imag
        points[:, NODE_GAP] += (
            self.setting.gap_deg - other.setting.gap_deg + (new.node_rate - old.node_rate) * days / DEGREE
        )
        ratio = other.problem.cost_scale * other.per_km / (self.shooting.problem.cost_scale * self.per_km or math.inf)
        return path.with_values(points, path.multipliers * ratio, path.free)

    def succeeds(self) -> bool:
        """It does not where a start from Edelbaum's answer might end elsewhere."""
        if len(self.guess.mesh(STEP_RAD, LEAST_STEPS)) > _MOST_GROWTH * len(self.path.fractions):
            return False
        self.set_drag(float(not self.awaits_drag))
        if not self._descends(*_SOFT, is_near=True):
            return False
        self.soft = self.path
        if self.is_dearer(1):
            return True
        if self.grazes(shallowest := self.shallowest(), _MAY_GRAZE) or not self._is_minimum():
            return False
        share, delta_v = _share_of_tolerances(shallowest), self.delta_v
        if self.neighbour.sharp is None or share < 1:  # near a season's edge, the neighbour may be on another branch
            self._sharpen(share)
        else:
            self.path = self._adopted(self.neighbour.sharp)
            self.set_drag(1.0)
            if not (self._descends(*_SHARP, is_near=True) and abs(self.delta_v / delta_v - 1) < _SAME_BRANCH):
                return False
        self._refine(share)
        return True


def from_a_neighbour(
    transfer: Transfer, turns: int, neighbours: Iterable[LeastTimeContinuation], most_days: float
) -> LeastTimeContinuation | None:
    """One way round, from the nearest of the `neighbours`. None if none is near, or that does not converge.

    They have the transfer's spacecraft, departure and date.
    """
    setting = GaussSetting(transfer, INCLINED, turns)
    last = setting.ends[1]

    def distance(other: LeastTimeContinuation) -> float:
        old, end = other.setting, other.setting.ends[1]
        is_alike = old.chart == INCLINED and old.free == setting.free and not old.free[1] and old.gap_deg
        if not is_alike:
            return math.inf
        size, shape = math.log(last.p_km / end.p_km) / 2, last.eccentricity - end.eccentricity
        turn = math.hypot(size, shape, (last.inclination_deg - end.inclination_deg) * DEGREE)
        return abs(setting.gap_deg / old.gap_deg - 1) + turn * math.sqrt(old.numbers.mu / end.p_km) / other.delta_v

    if (nearest := min(neighbours, key=distance, default=None)) is None or distance(nearest) > _FARTHEST:
        return None
    continuation = _FromNeighbour(setting, nearest, most_days)
    try:
        return continuation if continuation.succeeds() else None
    except TimeLimitError:
        raise
    except SolveError:
        return None
    finally:
        del continuation.neighbour  # or the whole chain would stay in memory
