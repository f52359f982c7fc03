"""A quicker indirect solve for very many transfers, where only the cost is wanted: fewer stages, and a coarser mesh.

Most of a full solve's nodes keep the path within 0.1 km of the floor between them, which changes the cost very little.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from formulations.indirect import nodes
from formulations.missions.gauss.continuation import Continuation
from formulations.missions.gauss.guesses import Guess
from formulations.missions.gauss.results import as_flown
from ocp.astro.gauss.equations import DELTA_V, INCLINED, STATE_NAMES
from ocp.astro.transfers.transfer import Transfer
from ocp.errors import DearerError
from ocp.statement import Array

# A stage and its residuals; then the mesh is refined once, for the sum of its errors and for dips in km.
_STEPS = ((2.0, 0.1, 1e-2, 4.0), (3.5, 0.05, 2e-3, 4.0), (5.0, 0.02, 1e-3, 3.0))
_RESIDUALS = 2e-3
_MARGINS = (1.15, 1.05, 1.02)  # allowed for the least time to fall by, from before each of those steps
_GAP = STATE_NAMES[INCLINED].index("raan_gap_deg")
_SWITCHED = 0.1  # of those residuals, where the engine switches and Newton's method must start nearer


@dataclass(frozen=True)
class GaussPrice:
    """The few figures of a `GaussSolution` that a matrix shows. Its tables would take a fifth as long as the solve."""

    transfer: Transfer
    objective: float
    duration: float
    delta_v_km_s: float
    lowest_altitude_km: float
    raan_turns: int
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, done: Continuation) -> GaussPrice:
        path, transfer = done.path, done.setting.transfer

        def perigees(points: Array) -> Array:
            return points[:, 0] / (1 + np.hypot(points[:, 1], points[:, 2])) - transfer.earth.radius_km

        at_nodes = perigees(path.points)
        low = np.argsort(np.minimum(at_nodes[:-1], at_nodes[1:]))[:4]
        middles = nodes.stepped(done.problem, path.fractions[low], path.lengths[low] / 2, path.points[low])[0]
        turns = as_flown(done.setting, path.fractions * path.duration, path.points[:, : done.count]).raan_turns
        return cls(
            transfer, done.cost, path.duration, done.delta_v, min(at_nodes.min(), perigees(middles).min()), turns
        )


class CoarseContinuation(Continuation):
    """A least time is given up once it is clearly over `most_days`."""

    work = 3.0

    def __init__(self, guess: Guess, most_days: float) -> None:
        super().__init__(guess)
        self.most_days = most_days

    def begin(self) -> None:
        """Edelbaum's least time is near enough to start with the real engine, and with the duration free."""
        guess, first = self.guess, self.path
        if guess.primer_sizes is not None:
            days, points = first.fractions * guess.duration, first.points.copy()
            costates = points[:, self.count : -1][:, :DELTA_V]
            sizes = np.interp(days, guess.days, guess.primer_sizes / self.first_sizes)
            costates *= sizes[:, None]
            if self.setting.chart == INCLINED:  # nothing but the shadow depends on the node
                costates[:, _GAP] = np.median(costates[:, _GAP])
            self.path = first.with_values(points, first.multipliers, first.free)
            self.set_stage(1.0)
            if self.converge(_STEPS[0][1], 12) is not None:
                return
            self.path = first
        super().begin()

    def finish(self) -> None:
        share = 1.0 if self.is_least_time and self.throttle == 1 else _SWITCHED
        for number, (stage, residuals, tolerance, dip_km) in enumerate(_STEPS):
            if self.is_least_time and self.stage and self.cost > _MARGINS[number] * self.most_days:
                raise DearerError(f"This way round takes over {self.most_days:g} days.")
            stride = stage - self.stage if share == 1 or number else 1.0
            self._reach(stage, stride, share * residuals)
            if number == 0:
                self.leave_saddle(tolerance, dip_km)
            self.split(tolerance, dip_km * self.per_km)
        self.settle(share * _RESIDUALS)

    def _reach(self, stage: float, stride: float, residuals: float) -> None:
        """Go to `stage` in one stride. If that fails, converge on the present mesh first and take shorter ones."""
        earlier = self.stage
        self.set_stage(stage)
        if stride < stage - earlier or self.converge(residuals, 8) is None:
            self.set_stage(earlier)
            self.settle(residuals)
            self.advance(stage, min(stride, 1.0), residuals)
