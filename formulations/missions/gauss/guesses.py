"""First guesses for both families of method: a path, and the steering that would roughly fly it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.methods import RANDOM
from formulations.numerics.equidistribution import equidistribute
from ocp.astro.edelbaum import DEGREE
from ocp.astro.gauss.equations import DELTA_V, INCLINED, PHASE, control_matrix, dwell, secular_rates
from ocp.astro.gauss.setting import Elements, GaussSetting
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.transfers.transfer import ALTITUDE, GAP, INCLINATION, Transfer, TransferSolution
from ocp.errors import SolveError
from ocp.solution import Trajectory, resample
from ocp.statement import Array, evaluate

_LEAST_ROWS, _MOST_ROWS = 41, 4001
MOST_STEPS = 6000
_SUN_RAD_DAY = 0.0172
_SCALE_HEIGHT_KM = 30.0
_MOST_OVERDRIFT_RAD = 0.5


@dataclass(frozen=True, eq=False)
class Guess:
    """Histories at rising `days`. The thrust points along −(leverageᵀ weights), which has a size of about one."""

    name: str
    setting: GaussSetting
    days: Array
    states: Array
    weights: Array
    throttle: Array  # the mean over a revolution
    shifts: Array  # of the target, where it is free
    costates: Array | None = None  # for ΔV as the cost, or for the time in days: only an exact answer has them
    multipliers: Array | None = None  # of the limits, likewise
    primer_sizes: Array | None = None  # where a lower rung's least time tells how they rise and fall about one
    is_dragless: bool = False  # it comes from a lower rung that left the drag out
    is_from_least_time: bool = False  # the least time is known to be within the duration

    @property
    def duration(self) -> float:
        return float(self.days[-1])

    @property
    def delta_v(self) -> float:
        return float(self.states[-1, DELTA_V])

    @cached_property
    def turning(self) -> tuple[Array, Array]:
        """Rates in radians a day: of the fastest angle in the equations, and of the Sun's angle to the plane."""
        setting, n = self.setting, self.setting.numbers
        p, apse, inclination, *_ = setting.elements(self.states, self.days)
        node, perigee = secular_rates(n.mu, n.radius, n.j2, p, np.abs(apse) ** 2, np.cos(inclination))
        rates = [perigee, *[node - setting.sense * n.node_rate] * (setting.chart != INCLINED)]
        sun = (np.abs(node - _SUN_RAD_DAY) * np.sin(inclination) + 0.4 * _SUN_RAD_DAY) * setting.transfer.eclipse
        rates.append(1.5 * (np.abs(node - _SUN_RAD_DAY) + _SUN_RAD_DAY) * setting.transfer.eclipse)
        return np.abs(rates).max(axis=0), sun

    @property
    def rounding_rate(self) -> float:
        """How fast the shadow's depth may change, as a share of its range, over a step as long as the flight."""
        size = np.minimum(self.setting.numbers.radius / self.states[:, 0], 0.98)
        limb = np.sqrt(1 - size**2)
        return float(np.mean(self.turning[1] * size / (limb * (1 - limb))) * self.duration)

    def mesh(self, step_rad: float, least: int) -> Array:
        """Fractions of the duration, between which no angle turns by much more than `step_rad`."""
        rates = self.turning[0]
        if self.setting.variant.drag:
            rates = np.maximum(rates, sinking(self.setting, self.states, self.days))
        counts = _integral(np.hypot(rates / step_rad, least / self.duration), self.days)
        if not counts[-1] < MOST_STEPS:
            raise SolveError(
                f"A flight of {self.duration:.4g} days would need {counts[-1]:.3g} steps in time, and the limit is "
                f"{MOST_STEPS}. Solve it in the edelbaum model, or in shorter parts."
            )
        return equidistribute(self.days / self.duration, counts, math.ceil(counts[-1]))

    def in_chart(self, chart: str) -> Guess:
        if chart == self.setting.chart:
            return self
        old, new = self.setting, replace(self.setting, chart=chart)
        states, weights = old.recharted(new, self.states, self.days, self.weights)
        shifts = new.shifts(states) if new.variant.disposal else self.shifts * [old.sense * new.sense, 1]
        return replace(self, setting=new, states=states, weights=weights, shifts=shifts)


class PathShape(NamedTuple):
    """The semi-major axis and plane along a guessed path. Angles are in radians."""

    a: Array
    inclination: Array
    gap: Array | None = None
    steered: Array | None = None  # the gap's change by thrust


def _integral(rates: Array, days: Array) -> Array:
    """From the first day to each, by the trapezoidal rule. SciPy's takes ten times as long on so few rows."""
    return np.concatenate([[0.0], ((rates[1:] + rates[:-1]) * (days[1:] - days[:-1]) / 2).cumsum()])


def sinking(setting: GaussSetting, states: Array, days: Array) -> Array:
    """The scale heights that drag takes off in a day, which is the rate at which it makes a path unstable."""
    return -setting.frame(states, days).unpowered[:, 0] / _SCALE_HEIGHT_KM


def lit_share(transfer: Transfer) -> float:
    """Roughly how much of a revolution is out of the shadow, averaged over the seasons."""
    size = max(transfer.earth.radius_km / end.semi_major_axis_km for end in transfer.ends)
    return 1 - 0.35 * size**2 * transfer.eclipse


def usable_share(transfer: Transfer) -> float:
    return min(transfer.spacecraft.duty_cycle, lit_share(transfer))


def from_solution(transfer: Transfer, seed: GaussSolution, name: str | None = None) -> Guess:
    """A guess from an exact answer to this transfer or a similar one, adjusted to fit the ends and the duration.

    If the transfer has a phase, the seed must have one too.
    """
    turns = seed.way_round(transfer) if transfer.raan_turns is None else transfer.raan_turns
    setting, path = GaussSetting(transfer, seed.chart, turns), seed.trajectory
    if transfer.matches_phase:
        nearest = round((setting.start[PHASE] - path.states[0, PHASE]) / 360)
        setting = replace(setting, phase_turns=nearest if transfer.phase_turns is None else transfer.phase_turns)
    elif seed.transfer.matches_phase:
        kept = [*range(PHASE), DELTA_V]
        costates = None if path.costates is None else path.costates[:, kept]
        path = replace(path, states=path.states[:, kept], controls=path.controls[:, :-1], costates=costates)
    is_same_aim = (seed.transfer.duration_days is None) == (transfer.duration_days is None)
    days = path.time * (transfer.duration_days or path.duration) / path.duration
    is_alike = not (setting.variant.disposal or seed.setting.variant.disposal)
    shifts = (seed.setting if is_alike else setting).shifts(path.states) * setting.free[1:]
    miss = np.append(setting.target(shifts) - path.states[-1, :DELTA_V], 0)
    share = (days / days[-1])[:, None]
    states = path.states + (1 - share) * (setting.start - path.states[0]) + share * miss
    weights = path.controls[:, 1:]
    weights = weights / primer_size(weights, mean_squares(states))[:, None]
    throttle = path.controls[:, 0] * min(path.duration / days[-1], 1)
    duals = (path.costates, path.multipliers) if is_same_aim else ()
    return Guess(name or seed.method, setting, days, states, weights, throttle, shifts, *duals)


def perturbed(like: GaussSolution, random: np.random.Generator, size: float) -> GaussSolution:
    """A randomly perturbed copy. Its eccentricity is perturbed too, so that a solve can leave a circular extremal."""
    path = like.trajectory
    travel = np.append(np.ptp(path.states[:, :DELTA_V], axis=0), 0)
    travel[1:3] = np.maximum(travel[1:3], min(travel[0] / path.states[0, 0], 0.1))
    arch = size * np.sin(np.pi * path.time / path.duration)[:, None]
    states = path.states + arch * travel * random.uniform(-0.5, 0.5, len(travel))
    controls = path.controls + arch * np.abs(path.controls[:, 1:]).max() * np.append(
        0, random.normal(size=len(travel) - 1)
    )
    return replace(like, trajectory=Trajectory(path.time, states, controls), method=RANDOM)


def from_edelbaum(transfer: Transfer, lower_rung: TransferSolution) -> Guess:
    """Edelbaum's path, with the change of eccentricity spread evenly along it."""
    setting, path = GaussSetting(transfer, INCLINED, lower_rung.raan_turns), lower_rung.trajectory
    n = setting.numbers

    a, inclination, gap = n.radius + path.states[:, ALTITUDE], *path.states[:, [INCLINATION, GAP]].T * DEGREE
    drift = n.node_rate - secular_rates(n.mu, n.radius, n.j2, a, 0, np.cos(inclination))[0]
    # On the answer's own rows: the steered part is small beside the drift, and interpolation's error would swamp it.
    drifted = _integral(drift, path.time)
    rows = np.column_stack([a, inclination, gap, gap - gap[0] - drifted])

    def circular(days: Array) -> PathShape:
        return PathShape(*resample(days * (path.duration / days[-1]), path.time, rows).T)

    # Flown more slowly the same path drifts further, and so no longer closes the gap.
    most_days = path.duration * (1 + _MOST_OVERDRIFT_RAD / max(abs(drifted[-1]), 1e-9))
    guess = _timed("edelbaum", setting, path.duration, circular, math.inf if transfer.has_free_node else most_days)
    if transfer.duration_days or lower_rung.transfer.duration_days or path.costates is None or not path.duration:
        return guess
    levers = np.column_stack([np.pi * a * DEGREE, np.ones(len(a)), 1 / np.maximum(np.sin(inclination), 1e-6)])
    sizes = np.linalg.norm(levers * path.costates[:, [ALTITUDE, INCLINATION, GAP]], axis=1) * np.sqrt(a)
    sizes = np.interp(guess.days / guess.duration, path.time / path.duration, sizes)
    return replace(
        guess, primer_sizes=sizes / (sizes.mean() + 1e-300), is_dragless=not lower_rung.transfer.spacecraft.has_drag
    )


def analytic(setting: GaussSetting, stretch: float = 1.0) -> Guess:
    """A straight line in speed and plane, as seen from axes that drift with the orbit."""
    first, last = setting.ends

    def straight(days: Array) -> PathShape:
        speeds = np.interp(days, days[[0, -1]], [first.semi_major_axis_km**-0.5, last.semi_major_axis_km**-0.5])
        return PathShape(
            speeds**-2, np.interp(days, days[[0, -1]], [first.inclination_deg, last.inclination_deg]) * DEGREE
        )

    guess = _timed("weighted difference", setting, 0.0, straight)
    return guess if stretch == 1 else _along(guess.name, setting, stretch * guess.duration, straight)


def _timed(
    name: str,
    setting: GaussSetting,
    least_days: float,
    outline: Callable[[Array], PathShape],
    most_days: float = math.inf,
) -> Guess:
    transfer = setting.transfer
    if transfer.duration_days is not None:
        return _along(name, setting, transfer.duration_days, outline)
    guess = _along(name, setting, max(least_days, 1e-3), outline)
    for attempt in range(1 if least_days else 3):
        burn = guess.delta_v / (transfer.acceleration_km_s_day * usable_share(transfer))
        days = burn * math.exp(-0.45 * guess.delta_v / transfer.exhaust_speed_km_s)
        days = min(days, most_days)
        if days > 1.2 * least_days:
            guess = _along(name, setting, math.sqrt(days * guess.duration) if attempt else days, outline)
    return guess


def _blended(first: complex, last: complex, turn: Array, is_free: bool) -> tuple[Array, Array, float]:
    """A vector that drifts by `turn` and is pushed evenly to `last`; that push; and the target's shift, if free."""
    drift = np.exp(1j * turn)
    shift = float(np.angle(first * drift[-1] / last)) if is_free and first and last else 0.0
    change = last * np.exp(1j * shift) / drift[-1] - first
    return drift * (first + np.linspace(0, 1, len(turn)) * change), drift * change, shift


@cache
def _mean_square(count: int) -> ca.Function:
    apse, places = ca.SX.sym("apse", 2), [(math.cos(angle), math.sin(angle)) for angle in np.arange(12) * np.pi / 6]
    terms = [(dwell(apse[0], apse[1], *place), control_matrix(apse[0], apse[1], *place, count)) for place in places]
    total = sum(share * matrix @ matrix.T for share, matrix in terms) / sum(share for share, _ in terms)
    return ca.Function("mean_square", [apse], [ca.densify(total)], {"cse": True})


def mean_squares(states: Array) -> Array:
    """For each state, the mean of Gauss's matrix times its transpose round the orbit, roughly."""
    count = states.shape[1] - 1
    return evaluate(_mean_square(count), len(states), states[:, 1:3])[0].reshape(-1, count, count)


def primer_size(weights: Array, squares: Array) -> Array:
    """Its root mean square round the orbit."""
    return np.sqrt(np.einsum("ti,tij,tj->t", weights, squares, weights))


def within_limits(setting: GaussSetting, p: Array, e: Array) -> Array:
    """The semi-latus rectum, moved so that the orbit is under any ceiling and above the floor."""
    for ceiling in setting.limits[1:]:
        p = np.minimum(p, ceiling.radius_km * (1 - e))
    return np.maximum(p, (setting.floor_km or 0.2 * setting.numbers.radius) * (1 + e))


def _along(name: str, setting: GaussSetting, duration: float, outline: Callable[[Array], PathShape]) -> Guess:
    n, (first, last), (has_free_node, has_free_perigee) = setting.numbers, setting.ends, setting.free[1:3]
    days = np.linspace(0, duration, int(min(max(duration / 2, _LEAST_ROWS), _MOST_ROWS)))
    a, inclination, gap, steered = outline(days)
    e = np.linspace(first.eccentricity, last.eccentricity, len(days))
    rates = secular_rates(n.mu, n.radius, n.j2, a * (1 - e**2), e**2, np.cos(inclination))
    node_turn, perigee_turn = (_integral(rate, days) for rate in rates)
    drifted = setting.gap_deg * DEGREE + setting.target_node(days) - setting.target_node(0.0) - node_turn
    is_straight, node_shift = gap is None and setting.chart != INCLINED, 0.0
    if gap is None or setting.transfer.has_free_node:
        steered = None
        gap = drifted - (0 if setting.transfer.has_free_node else days / duration * drifted[-1])
        node_shift = -setting.sense * float(gap[-1]) * has_free_node
    states = setting.states(Elements(a, 0j * a, inclination, setting.target_node(days) - gap), 0 * days, days)
    if setting.chart != INCLINED:
        ahead = setting.sense * (drifted[0] - drifted)
        perigee_turn += ahead
        if is_straight:
            target = math.tan(n.target_inclination / 2)
            plane, _, node_shift = _blended(complex(*setting.start[3:5]), target, ahead, has_free_node)
            states[:, 3], states[:, 4] = plane.real, plane.imag
    angle = n.target_perigee + node_shift * (setting.chart != INCLINED)
    target = n.target_eccentricity * np.exp(1j * angle)
    apse, push, perigee_shift = _blended(
        complex(*setting.start[1:3]), target, perigee_turn - n.perigee_rate * days, has_free_perigee
    )
    states[:, 0] = within_limits(setting, a * (1 - np.abs(apse) ** 2), np.abs(apse))
    states[:, 1], states[:, 2], states[0] = apse.real, apse.imag, setting.start
    frame = setting.frame(states, days)
    needed = np.gradient(states[:, :DELTA_V], days[1], axis=0) - frame.unpowered
    needed[:, 1], needed[:, 2] = push.real / duration, push.imag / duration
    if steered is not None:  # the rest of the gap's change is drift, on a path that has since been bent
        needed[:, 4] = np.gradient(steered, days[1]) / DEGREE
    local = np.linalg.solve(frame.from_local, needed[..., None])[..., 0]
    # Thrust in proportion to the primer makes these changes with the least mean square.
    squares = mean_squares(states)
    steering = -np.linalg.solve(squares, local[..., None])[..., 0]
    effort = np.sqrt(np.abs(steering * local).sum(axis=1)) + 1e-9 * n.acceleration
    states[:, DELTA_V] = _integral(effort, days)
    steering += 0.05 * steering.mean(axis=0) + 1e-9 * n.acceleration  # a coast steers as the thrust beside it does
    weights = steering / primer_size(steering, squares)[:, None]
    throttle = effort / n.acceleration * np.exp(-np.minimum(states[:, DELTA_V] * n.per_exhaust_speed, 3))
    shifts = setting.shifts(states) if setting.variant.disposal else np.array([node_shift, perigee_shift])
    return Guess(name, setting, days, states, weights, throttle, shifts)
