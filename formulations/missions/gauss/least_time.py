"""The quickest solve, for a matrix of least times with the engine on wherever there is sunlight.

The mesh is refined only where that changes the time or the ΔV, and the rest of its error is corrected to first order.
"""

import numpy as np

from formulations.indirect import meshes, nodes
from formulations.missions.gauss.continuation import Continuation
from formulations.missions.gauss.guesses import Guess, sinking
from formulations.missions.gauss.hamiltonian import Homotopy
from formulations.missions.gauss.pricing import CoarseContinuation
from ocp.statement import Array

_STARTED, _SOFT, _SHARP = (1.0, 0.3), (2.0, 0.1), (6.0, 0.02)  # stages, and their residuals
_TIME_WEIGHT = 2.0  # of an error in the time, against one in the ΔV
# As shares of the ΔV: what the steps' errors are refined to add up to, at first and later; the most that they may; and
# the largest correction that is trusted.
_AIMS, _MOST_ERRORS, _MOST_CORRECTION = (3e-3, 2e-3), 8e-3, 3e-3
_MOST_MESHES = 6
# Where a path lingers at about this depth of shadow, the rounding's error falls slowly, so this share of those holds.
_NEAR_THE_EDGE, _LINGERING = 0.05, 0.4
_DIP_KM = 15.0
_AIR_FLOOR = 0.9  # of the floor's altitude
_MOST_PIECES = 8


class LeastTimeContinuation(CoarseContinuation):
    """Slight drag, which its guess has left out, comes in only once the path is known."""

    def __init__(self, guess: Guess, most_days: float) -> None:
        super().__init__(guess, most_days)
        self.shooting.orbit["is_rough"] = True
        self.factors: nodes.Factors | None = None  # of the last step to the path, if it was by `descend`
        self.awaits_drag = False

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
        if not self.stage:
            self._go(*_STARTED)
        self.give_up_if_dearer(0)
        self._go(*_SOFT)
        self.give_up_if_dearer(1)
        if not meshes.is_minimum(self.problem, self.path, self._factors().shot):
            self.leave_saddle(1e-2, _DIP_KM)
            self.factors = None
        if careful := self.as_solve_would(shallowest := self.shallowest()):
            return careful
        if self.awaits_drag:
            self._add_drag()
        share = _LINGERING if (np.abs(shallowest - _NEAR_THE_EDGE) < 2 * _NEAR_THE_EDGE).any() else 1.0
        self.split(share * _AIMS[0], _DIP_KM * self.per_km, self._errors())
        for number in range(_MOST_MESHES):
            earlier = self.delta_v
            self._go(*_SHARP)
            self.give_up_if_dearer(2)
            errors, converged = self._errors(), self.path
            path = meshes.corrected(self.problem, self.shot, self._factors(), errors)
            change = (path.points[-1] - converged.points[-1]) / self.problem.scale @ self._goals()
            if errors.sizes.sum() < share * _MOST_ERRORS and np.abs(change).max() < _MOST_CORRECTION:
                self.path = path
                return self
            if number > 1 and abs(self.delta_v / earlier - 1) < share * _MOST_CORRECTION:
                return self  # along a season's edge the estimates stay large long after the answer has settled
            self.split(share * _AIMS[1], _DIP_KM * self.per_km, errors)
        self._go(*_SHARP)
        return self

    def _descends(self, stage: float, residuals: float) -> bool:
        self.set_stage(stage)
        self.factors = self.descend(residuals)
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
