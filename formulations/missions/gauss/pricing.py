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
from ocp import budget
from ocp.astro.gauss.equations import DELTA_V, INCLINED, STATE_NAMES
from ocp.astro.orbits.shadow import depth
from ocp.astro.transfers.transfer import Transfer
from ocp.errors import DearerError, SolveError, TimeLimitError
from ocp.statement import Array

# A stage and its residuals; then the mesh is refined once, for the sum of its errors and for dips in km.
_STEPS = ((2.0, 0.1, 1e-2, 4.0), (3.5, 0.05, 2e-3, 4.0), (5.0, 0.02, 1e-3, 3.0))
_RESIDUALS = 2e-3
_MARGINS = (1.15, 1.05, 1.02)  # allowed for the least time to fall by, from before each of those steps
NODE_GAP = STATE_NAMES[INCLINED].index("raan_gap_deg")
_GRAZING = (0.06, 0.29)  # the shadow's least depth within a season, as a share of its range
_WITHIN = np.arange(1, 6) / 6  # where the lowest steps are searched for the lowest perigee
_SWITCHED = 0.1  # of those residuals, where the engine switches and Newton's method must start nearer


@dataclass(frozen=True)
class GaussPrice:
    """The few figures of a `GaussSolution` that a matrix shows. Its tables would take a third as long as the solve."""

    transfer: Transfer
    objective: float
    duration: float
    delta_v_km_s: float
    lowest_altitude_km: float
    raan_turns: int
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, done: Continuation) -> GaussPrice:
        path, transfer = done.shot.path, done.setting.transfer  # as it converged, before any correction of its cost

        def perigees(points: Array) -> Array:
            return points[:, 0] / (1 + np.hypot(points[:, 1], points[:, 2])) - transfer.earth.radius_km

        at_nodes = perigees(path.points)
        low = np.argsort(np.minimum(at_nodes[:-1], at_nodes[1:]))[:3].repeat(len(_WITHIN))
        lengths = path.lengths[low] * np.resize(_WITHIN, len(low))
        within = perigees(nodes.stepped(done.problem, path.fractions[low], lengths, path.points[low])[0])
        turns = as_flown(done.setting, path.fractions * path.duration, path.points[:, : done.count]).raan_turns
        return cls(transfer, done.cost, done.path.duration, done.delta_v, min(at_nodes.min(), within.min()), turns)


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
                costates[:, NODE_GAP] = np.median(costates[:, NODE_GAP])
            self.path = first.with_values(points, first.multipliers, first.free)
            if self.starts_with_the_engine():
                return
            self.path = first
        super().begin()

    def starts_with_the_engine(self) -> bool:
        self.set_stage(1.0)
        return self.converge(_STEPS[0][1], 12) is not None

    def priced(self) -> Continuation:
        """Follow the stages. Returns itself, or the continuation that has taken its place."""
        share = 1.0 if self.is_least_time and self.throttle == 1 else _SWITCHED
        for number, (stage, residuals, tolerance, dip_km) in enumerate(_STEPS):
            self.give_up_if_dearer(number)
            stride = stage - self.stage if share == 1 or number else 1.0
            self._reach(stage, stride, share * residuals)
            if number == 0:
                self.leave_saddle(tolerance, dip_km)
                if self.grazes(self.shallowest()) and (careful := self.as_solve_would()):
                    return careful
            self.split(tolerance, dip_km * self.per_km)
        self.settle(share * _RESIDUALS)
        return self

    def is_dearer(self, steps_taken: int) -> bool:
        return self.is_least_time and self.stage > 0 and self.cost > _MARGINS[steps_taken] * self.most_days

    def give_up_if_dearer(self, steps_taken: int) -> None:
        if self.is_dearer(steps_taken):
            raise DearerError(f"This way round takes over {self.most_days:g} days.")

    def shallowest(self) -> Array:
        """At each node the shadow's depth, as a share of its range, if it is less there than beside it; else NaN."""
        if not self.setting.variant.eclipse:
            return np.zeros(0)
        points = self.path.points
        frame = self.setting.frame(points[:, : self.count], self.path.fractions * self.path.duration)
        across, size = np.hypot(*frame.sun[:, :2].T), self.setting.numbers.radius / points[:, 0]
        (f, g), (cosine, sine) = frame.apse.T, -frame.sun[:, :2].T / (across + 1e-300)
        deepest = depth(f, g, frame.sun.T, size, cosine, sine)
        depths = np.concatenate([[np.inf], deepest / ((across - deepest) * (1 - across + deepest)), [np.inf]])
        return np.where(depths[1:-1] < np.minimum(depths[:-2], depths[2:]), depths[1:-1], np.nan)

    def grazes(self, shallowest: Array, depths: tuple[float, float] = _GRAZING) -> bool:
        """Whether a least time only just stays in an eclipse season.

        It then has up to three extremals, of which one leaves the shadow for some days by way of a higher eccentricity.
        They differ by tenths of a per cent in time but by several in ΔV, and the meshes decide which is found.
        """
        return self.is_least_time and any(depths[0] < each < depths[1] for each in shallowest[1:-1])

    def as_solve_would(self) -> Continuation | None:
        """A full solve but for its last meshes, which finds the extremal that `solve` does; None if it fails."""
        self.give_up_if_dearer(1)
        careful = Continuation(self.guess)
        try:
            careful.begin()
            careful.finish(is_hurried=True)
        except TimeLimitError:
            raise
        except SolveError:
            self.most_work = budget.current().work_done + self.work
            return None
        return careful

    def _reach(self, stage: float, stride: float, residuals: float) -> None:
        """Go to `stage` in one stride. If that fails, converge on the present mesh first and take shorter ones."""
        earlier = self.stage
        self.set_stage(stage)
        if stride < stage - earlier or self.converge(residuals, 8) is None:
            self.set_stage(earlier)
            self.settle(residuals)
            self.advance(stage, min(stride, 1.0), residuals)
