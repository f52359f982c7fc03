"""The indirect solve of one way round, by a homotopy from least energy to least time or propellant.

The first problem minimises the squared acceleration, with no cap on it and no drag, and is nearly linear. Drag then
grows and the cap comes down to the engine's thrust. Last, the quadratic term of the cost (Bertrand and Epenoy 2002),
the floor's barrier and the shadow's rounding fade.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from formulations.indirect import meshes, nodes
from formulations.indirect.following import ROUGH, PathFollower
from formulations.indirect.nodes import CONE, NodePath
from formulations.missions.gauss.guesses import Guess, lit_share, usable_share
from formulations.missions.gauss.hamiltonian import DRAG, Homotopy
from formulations.missions.gauss.shooting import Shooting
from ocp import budget
from ocp.errors import SolveError
from ocp.solution import resample
from ocp.statement import Array

_SADDLE_WORK = 1.0
_STRIDE = 0.75  # stages, on the way back from a softer one
_ABRUPT, _REFINEMENTS = 0.3, 2  # a change of the mean throttle from step to step, as a share of the largest
# The stages, between which the logarithms are interpolated. At the last the softness costs under 1e-4 of the optimum.
_SOFTNESS = np.log([1.0, 0.5, 0.1, 0.02, 4e-3, 8e-4])
_BARRIER = np.log([1e-2, 1e-2, 2e-3, 2e-4, 2e-5, 2e-6])
_UNCAPPED = 8.0  # times full thrust
# Of the shadow, at these stages. At the fifth it is about as wide as the real penumbra.
_ROUNDING = ((0, 5, 6, 7), (0.3, 0.04, 0.01, 0.0025))
# After each of these stages the mesh is refined: for the sum of its errors, and for dips under the floor in km.
_MESHES = ((2.0, 5e-3, 2.0), (3.5, 1.5e-3, 0.5), (5.0, 5e-4, 0.1))
_FIRST_MESH = (1e-2, 3.0)
_WITH_DRAG = 0.3  # of the last tolerance: drag's errors are all in altitude, and the node's drift magnifies those
STEP_RAD, LEAST_STEPS = 0.7, 12
_TOLERANCE, _TOLERANCE_PER_NODE = 1e-5, 1e-7  # the sum of the residuals; the quadrature's own noise is near the second
_CIRCULAR = 1e-5


def _line_of_apsides(apse: Array) -> complex:
    """The direction of the departure's perigee; if that is circular, the target's; or else the path's mean."""
    return np.exp(1j * np.angle(next((each for each in apse[[0, -1]] if abs(each) > 1e-6), apse.sum())))


def _softness(stage: float) -> float:
    return np.exp(np.interp(stage, range(len(_SOFTNESS)), _SOFTNESS))


class Continuation(PathFollower):
    work = 8.0

    def __init__(self, guess: Guess) -> None:
        self.guess = guess
        self.setting = setting = guess.setting
        self.shooting = Shooting(setting, max(guess.delta_v, 1e-5), guess.duration)
        self.is_least_time, lit = setting.free[0], lit_share(setting.transfer)
        guessed_share = np.trapezoid(guess.throttle, guess.days) / guess.duration
        share = usable_share(setting.transfer) if self.is_least_time else guessed_share
        # Both costs are weighted so that the primer's size stays near one at every stage.
        self.throttle = float(np.clip(share / lit, 1e-6, 1))
        self.time_weight = setting.numbers.acceleration * share * self.is_least_time
        self.stage, self.rounding_rate = 0.0, guess.rounding_rate
        self.swing_days = 1 / np.hypot(guess.turning[0].mean(), 2 / guess.duration)
        self.count, self.per_km = len(setting.start), np.abs(self.shooting.problem.cone[:, 0]).max()
        self.first_sizes = np.maximum(guess.throttle / (lit * self.throttle), 0.05)  # of the primer
        super().__init__(self.shooting.problem, self.first_path(guess), self.work, _FIRST_MESH[1] * self.per_km)

    def first_path(self, guess: Guess) -> NodePath:
        fractions = guess.mesh(STEP_RAD, LEAST_STEPS)
        days = fractions * guess.duration
        states = resample(days, guess.days, guess.states)
        weights = resample(days, guess.days, guess.weights * self.first_sizes[:, None])
        costates = np.linalg.solve(self.setting.frame(states, days).from_local.transpose(0, 2, 1), weights[..., None])
        points = np.column_stack([states, costates[..., 0], 0 * days, np.full(len(days), guess.duration)])
        return NodePath(fractions, points, np.zeros((len(days) - 1, len(self.shooting.problem.cone))), guess.shifts)

    def set_stage(self, stage: float) -> None:
        self.stage, self.homotopy = stage, self.homotopy_at(stage)
        self.problem.barrier = np.exp(np.interp(stage, range(len(_BARRIER)), _BARRIER))
        self.shooting.set_homotopy(self.homotopy)

    def homotopy_at(self, stage: float) -> Homotopy:
        soft = _softness(stage)
        return Homotopy(
            time_weight=self.time_weight * (1 - soft / 2),
            price=0.0 if self.is_least_time else 1 - soft,
            softness=soft / self.throttle ** max(1 - stage / 4, 0),
            blunting=soft / 2,
            cap=1 / np.interp(stage, [0, 1], [1 / _UNCAPPED, 1]),
            duty_give=0.05 * soft * self.throttle,
            least_rounding=np.interp(stage, *_ROUNDING),
            rounding_rate=self.rounding_rate,
        )

    def hold(self, weight: float) -> None:
        """Also anchor a free duration, and always do so in the early stages, since the cost oscillates with it."""
        self.shooting.expected_days = self.path.duration
        stiffness = self.problem.cost_scale / (self.swing_days * self.path.duration)
        self.shooting.duration_stiffness = (max(1 - self.stage / 2, 0) + 2 * weight) * stiffness
        super().hold(weight)

    @property
    def _follows_stages(self) -> bool:
        return bool(self.stage) and np.isscalar(self.problem.allowance)

    def measure(self, value: float) -> float:
        return _softness(value) if self._follows_stages else value

    def predicted(self, reached: float, trial: float) -> NodePath | None:
        """Without a secant, the costates are scaled to keep the mean throttle, which a rising price would cut off."""
        if (secant := super().predicted(reached, trial)) or self.is_least_time or not self._follows_stages:
            return secant
        old, new = (
            math.sqrt(abs((each.price + each.softness * self.throttle) ** 2 - each.blunting**2))
            for each in map(self.homotopy_at, (reached, trial))
        )
        points = self.path.points.copy()
        points[:, self.count : -1] *= new / old
        return self.path.with_values(points, self.path.multipliers * new / old, self.path.free)

    def advance(self, stage: float, stride: float, tolerance: float = ROUGH) -> None:
        """Follow the stages. If that stalls where the engine switches abruptly, refine the mesh there and try again."""
        first = self.stage
        for retries in range(_REFINEMENTS, -1, -1):
            path = self.path
            try:
                return self.follow(self.set_stage, first, stage, stride, tolerance)
            except SolveError:
                throttles = np.diff(path.points[:, self.count - 1]) / path.lengths
                is_abrupt = np.abs(np.diff(throttles)) > _ABRUPT * throttles.max()
                if not retries or not is_abrupt.any() or budget.current().work_done > self.most_work:
                    raise
            self.set_stage(first)
            self.path = meshes.split(self.problem, path, 1 + 2 * (np.convolve(is_abrupt, np.ones(2)) > 0))
            self.settle(tolerance)

    def recover(self, tolerance: float) -> None:
        """Go back to a softer stage, and return from there.

        On a circular orbit the engine switches all round it at once. A new mesh may have no point on so brief a ramp,
        and then Newton's method sees no way to move the switch.
        """
        path, stage = self.path, self.stage
        may_retreat = stage <= _MESHES[-1][0] and not (self.is_least_time and self.throttle == 1)
        for softer, *_ in reversed(_MESHES):
            if may_retreat and softer < stage:
                self.set_stage(softer)
                if self.converge(ROUGH, 12) is not None:
                    with contextlib.suppress(SolveError):
                        return self.advance(stage, _STRIDE, tolerance)
                self.path = path
                self.set_stage(stage)
        return super().recover(tolerance)

    def set_drag(self, share: float) -> None:
        self.shooting.orbit["numbers"][DRAG] = share**2 * self.setting.numbers.drag_m2_kg

    def begin(self) -> None:
        """Solve the smooth problem, in the guess's own duration."""
        self.set_stage(0.0)
        self.set_drag(0.0)
        self.shooting.duration = self.path.duration
        self.settle(iterations=30)
        self.refine(_FIRST_MESH[0], self.overshoot)
        for _ in range(3 * self.setting.variant.drag):  # the mesh must resolve the air before the path meets it
            self.set_drag(1.0)
            ends = nodes.shoot(self.problem, self.path, False).ends
            errors = meshes.step_errors(self.problem, self.path, self.overshoot, ends)
            pieces = meshes.pieces_needed(self.problem, self.path, 3e-3, self.overshoot, errors)
            self.set_drag(0.0)
            if pieces is None:
                break
            self.path = meshes.split(self.problem, self.path, pieces)
            self.settle()
        if self.setting.variant.drag:
            self.follow(self.set_drag, 0.0, 1.0, 1.0)
            self.refine(_FIRST_MESH[0], self.overshoot)
        self.shooting.duration = self.setting.transfer.duration_days

    def begin_at(self, seed: Guess, stage: float) -> None:
        """Converge from an exact answer's own costates and mesh, with little smoothing."""
        assert seed.costates is not None and seed.multipliers is not None
        self.set_stage(stage)
        fractions = np.unique(seed.days)[:: 2 if len(np.unique(seed.days)) % 2 else 1] / seed.duration
        if self.setting.variant.drag:  # an explicit step cannot be as long as collocation's in dense air
            fractions = seed.mesh(STEP_RAD / 3, len(fractions))
        points = resample(fractions * seed.duration, seed.days, np.hstack([seed.states, seed.costates]))
        points[:, self.count :] *= self.homotopy.time_weight or 1.0
        points[:, -1] -= not self.is_least_time
        points = np.column_stack([points, np.full(len(points), seed.duration)])
        multipliers = np.zeros((len(points) - 1, len(self.problem.cone)))
        self.path = path = NodePath(fractions, points, multipliers, seed.shifts)
        apse = points[1:, 1:3] / (np.linalg.norm(points[1:, 1:3], axis=1, keepdims=True) + _CIRCULAR)
        # A limit's multiplier acts in jumps at the nodes, and a point's costates come after them.
        for first, own in zip(range(0, len(self.problem.cone), CONE), seed.multipliers.T, strict=False):
            if per_km := abs(self.problem.cone[first, 0]):
                densities = np.interp(fractions[1:] * seed.duration, seed.days, own)
                sizes = densities * (self.homotopy.time_weight or 1.0) * path.shares * seed.duration
                pushes = np.column_stack([sizes, -sizes[:, None] * apse])
                multipliers[:, first : first + CONE] = pushes / (self.problem.cost_scale * per_km)
        points[1:] += nodes.jumps(self.problem, path) / 2
        self.settle()

    def finish(self, is_hurried: bool = False) -> None:
        """If it `is_hurried`, the last stage keeps the mesh of the one before."""
        for stage, tolerance, dip_km in _MESHES:
            # With nothing to switch and no floor, the softness fades without a halt on the way.
            is_plain = self.is_least_time and self.throttle == 1 and self.path.multipliers[:, ::CONE].sum() < ROUGH
            if stage >= self.stage and not (is_plain and stage == _MESHES[1][0]):
                stride, is_last = (
                    1.0 if self.stage == 0 and not is_plain else stage - self.stage,
                    stage == _MESHES[-1][0],
                )
                if is_last and is_hurried:
                    return self.advance(stage, stride, 5 * ROUGH)
                self.advance(stage, stride)
                tolerance *= _WITH_DRAG if is_last and self.setting.variant.drag and not self.problem.chatters else 1
                self.refine(tolerance, dip_km * self.per_km, ROUGH / 10 if is_last else ROUGH)
                if stage == _MESHES[0][0]:
                    self.leave_saddle(tolerance, dip_km)
        return self._polish()

    def sharpen(self) -> None:
        """Take a stage that only narrows the shadow's rounding, for a path that lingers at a season's start."""
        self.follow(self.set_stage, self.stage, self.stage + 1, 1.0)
        self.refine(_MESHES[-1][1] / 2, _MESHES[-1][2] * self.per_km, ROUGH / 10)
        self._polish()

    def _polish(self) -> None:
        for _ in range(3):
            self.settle(_TOLERANCE + _TOLERANCE_PER_NODE * len(self.path.fractions))
            if self.path.multipliers[:, ::CONE].sum() < ROUGH:
                return
            self.converge(_TOLERANCE / 5, 3)  # on the floor, short steps make small residuals of large misses
            if not self.split(math.inf, 1.3 * _MESHES[-1][2] * self.per_km):
                return
        self.settle(_TOLERANCE + _TOLERANCE_PER_NODE * len(self.path.fractions))

    @property
    def delta_v(self) -> float:
        return float(self.path.points[-1, self.count - 1])

    @property
    def cost(self) -> float:
        return self.path.duration if self.is_least_time else self.delta_v

    def leave_saddle(self, tolerance: float, dip_km: float) -> None:
        """If the path fails Jacobi's test, perturb it and solve again, keeping the result only if it is cheaper.

        Between circular orbits the circular path is always an extremal, so eccentricity is added first. An eccentric
        path costs almost the same for any line of apsides, so that line is then turned to match the ends.
        """
        for move in (self._push_off, self._turn_apsides):
            if meshes.is_minimum(self.problem, self.path, self.shot):
                return
            path, shot, cost, most_work = self.path, self.shot, self.cost, self.most_work
            self.most_work = budget.current().work_done + _SADDLE_WORK
            try:
                move(path.points.copy(), path.points[:, 1] + 1j * path.points[:, 2])
                self.refine(tolerance, dip_km * self.per_km)
            except SolveError:
                self.path, self.shot = path, shot
            self.most_work = most_work + _SADDLE_WORK
            if self.cost >= cost:
                self.path, self.shot = path, shot

    def _push_off(self, points: Array, apse: Array) -> None:
        apse += 0.3 * self.problem.scale[1] * np.sin(np.pi * self.path.fractions) * _line_of_apsides(apse)
        points[:, 1], points[:, 2] = apse.real, apse.imag
        self.path = replace(self.path, points=points)
        self.follow(self.set_stage, self.stage, self.stage, 1.0, weight=10.0)

    def _turn_apsides(self, points: Array, apse: Array) -> None:
        line = _line_of_apsides(apse)
        angle = np.angle(line) - np.angle(apse.sum())
        if math.cos(angle) < 0:
            turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
            for pair in (slice(1, 3), slice(self.count + 1, self.count + 3)):
                points[:, pair] = points[:, pair] @ turn
            shift = np.angle(line * apse[-1].conjugate()) * self.setting.free[2]
            self.path = replace(self.path, points=points, free=self.path.free + shift * np.eye(len(self.path.free))[1])
            self.settle()
