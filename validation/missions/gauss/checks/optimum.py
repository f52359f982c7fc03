"""All the checks on one answer, with the true shadow and nothing smoothed; and two methods' costates compared."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from formulations.methods import DIRECT_METHODS
from ocp.astro.gauss import burns
from ocp.astro.gauss.equations import DELTA_V, PHASE
from ocp.astro.gauss.solution import GaussSolution
from ocp.solution import LEVELS, LOWER, resample
from ocp.statement import Array
from validation.checks import second_order
from validation.checks.check import SAME_COSTATES, Check, Condition, CostateCheck, worst_of
from validation.missions.gauss.checks import variations
from validation.missions.gauss.checks.derivatives import Derivatives, derivatives_of

FLIGHT = 7e-4
EXACT, ON_A_MESH = 1e-3, 1e-2
COSTATES, COSTATE_EQUATIONS = 2e-2, 1e-2
GAP = 2e-3  # of the cost, that better arcs or better steering could save
_RAISE = 4e-4  # of the threshold
_GRID = 180  # points on the lit arc, among which H is minimised
_LIMIT_KM = 300.0  # the scale of a dip under the floor, or a rise over the ceiling
_AT_THE_ENDS_DEG, _ON_THE_WAY_DEG = 0.05, (0.5, 20.0)  # what the phase may be off by


def gauss_checks(solution: GaussSolution) -> list[Check]:
    method, path = solution.method, solution.trajectory
    means = burns.mean_push(solution.frame.apse, path.controls[:, 1:], solution.burns)
    checks = [Check(name, method, worst_of(error), FLIGHT) for name, error in _feasibility(solution, means)]
    if solution.transfer.matches_phase:
        checks.append(Check(Condition.PHASE, method, worst_of(_phase_errors(solution, means)), FLIGHT))
    if not len(solution.burns):  # nothing costs less than nothing
        return checks
    assert path.costates is not None
    weights = np.einsum("tij,ti->tj", solution.frame.from_local, path.costates[:, :DELTA_V])
    gain, duty_multiplier = _best_gain(solution, weights, path.costates[:, DELTA_V])
    found, scale = derivatives_of(solution, weights, means, duty_multiplier), _scale(solution)
    usual = ON_A_MESH if method in DIRECT_METHODS else EXACT
    tolerances = dict.fromkeys((Condition.SWITCHING, Condition.STATIONARITY), min(usual, GAP))
    tolerances[Condition.TIMED_HAMILTONIAN] = COSTATE_EQUATIONS
    for name, error in _optimality(solution, weights, means, gain, found):
        checks.append(Check(name, method, worst_of(error), tolerances.get(name, usual)))
    errors = variations.costate_errors(solution, found, scale)
    for name, error in zip((Condition.COSTATE_EQUATIONS, Condition.COSTATE_JUMPS), errors, strict=True):
        checks.append(Check(name, method, worst_of(error / _costate_size(solution)), COSTATE_EQUATIONS))
    return [*checks, second_order.check(method, partial(variations.negative_curvature, solution, found, scale))]


def _costate_size(solution: GaussSolution) -> float:
    return max(np.abs(solution.trajectory.costates * _scale(solution)).max(), solution.objective)


def _scale(solution: GaussSolution) -> Array:
    return solution.setting.scale(max(solution.delta_v_km_s, 1e-5), solution.duration)


def _time_shares(solution: GaussSolution) -> Array:
    """Each row's share of the flight, by Simpson's rule."""
    rows, time = solution.intervals, solution.trajectory.time
    shares = np.zeros(len(time))
    np.add.at(shares, rows, np.outer(time[rows[:, 2]] - time[rows[:, 0]], (1, 4, 1)) / (6 * solution.duration or 1))
    return shares


def _thrust_rates(solution: GaussSolution, means: Array) -> Array:
    push = solution.frame.acceleration[:, None] * means
    return np.column_stack([(solution.frame.from_local @ push[:, :DELTA_V, None])[..., 0], push[:, DELTA_V]])


def _flown(solution: GaussSolution, means: Array) -> Array:
    """The states at the nodes by SciPy, under J2's drift, with the thrust and the drag that the table's rows give.

    Drag is not worked out again on the flown path, since on the floor that would amplify any error without bound.
    """
    setting, path, model = solution.setting, solution.trajectory, solution.setting.model
    state, time, rates = np.zeros(len(setting.start)), np.zeros(1), np.zeros(len(setting.start))
    buffer, run = model.drifting.buffer()
    for index, array in enumerate((state, time, setting.parameters)):
        buffer.set_arg(index, array.data)
    buffer.set_res(0, rates.data)

    def drift(now: float, values: Array) -> Array:
        state[:], time[0] = values, now
        run()
        return rates.copy()

    forced = _thrust_rates(solution, means) - [drift(*row) for row in zip(path.time, path.states, strict=True)]
    forced[:, :DELTA_V] += solution.frame.unpowered
    values, accuracy = [setting.start], 1e-8 * _scale(solution)
    for rows in solution.intervals:
        (first, _, last), (early, middle, late) = path.time[rows], forced[rows]
        parabola = np.array([early, 4 * middle - 3 * early - late, 2 * (early + late) - 4 * middle])

        def slope(
            now: float, values: Array, first: float = first, last: float = last, parabola: Array = parabola
        ) -> Array:
            return drift(now, values) + ((now - first) / (last - first)) ** np.arange(3) @ parabola

        flight = solve_ivp(slope, (first, last), values[-1], rtol=1e-11, atol=accuracy, first_step=last - first)
        values.append(flight.y[:, -1])
    return np.array(values)


def _feasibility(solution: GaussSolution, means: Array) -> Iterator[tuple[Condition, Array | float]]:
    setting, transfer, scale = solution.setting, solution.transfer, _scale(solution)
    path, flown, shares = solution.trajectory, _flown(solution, means), _time_shares(solution)
    misses = (flown[-1, :DELTA_V] - setting.target(setting.shifts(flown))) / scale[:DELTA_V]
    strays = (flown - path.states[np.append(0, solution.intervals[:, 2])]) / scale
    lateness = 1 - solution.duration / transfer.duration_days if transfer.duration_days else 0.0
    yield Condition.TARGET, np.abs([*misses, lateness, np.abs(strays).max()])
    claimed, size = (
        (solution.duration, solution.duration) if setting.free[0] else (solution.delta_v_km_s, scale[DELTA_V])
    )
    errors = (flown[-1, DELTA_V] - solution.delta_v_km_s) / scale[DELTA_V], (solution.objective - claimed) / (size or 1)
    thrusting, throttles = shares @ means[:, DELTA_V] or 1.0, solution.burns[:, 3]
    yield Condition.COST, np.abs([*errors, shares @ (path.controls[:, 0] - means[:, DELTA_V]) / thrusting])
    in_shadow = burns.share_in_shadow(solution.frame.apse, solution.shadow, solution.burns)
    overtime = np.maximum(means[:, DELTA_V] - transfer.spacecraft.duty_cycle, 0)
    dip = max(-setting.room_km(path.states).min(), 0.0)
    excess = shares @ in_shadow / thrusting, shares @ overtime / thrusting, dip / _LIMIT_KM
    yield Condition.CONSTRAINTS, np.concatenate([excess, throttles - 1, -throttles])


def _phase_errors(solution: GaussSolution, means: Array) -> Array:
    """The phase at both ends, and its change against the integral of its rate along the table's own rows.

    The flown phase is held only to its scale, which on a long flight is many turns. This holds it to a few degrees.
    """
    setting, phase = solution.setting, solution.trajectory.states[:, PHASE]
    rates = solution.frame.unpowered[:, PHASE] + _thrust_rates(solution, means)[:, PHASE]
    aim = setting.target(setting.shifts(solution.trajectory.states))[PHASE]
    errors = phase[0] - setting.start[PHASE], phase[-1] - aim, phase[0] + solution.integrated(rates)[-1] - aim
    on_the_way = np.clip(FLIGHT * _scale(solution)[PHASE], *_ON_THE_WAY_DEG)
    return FLIGHT * np.abs(errors) / [_AT_THE_ENDS_DEG, _AT_THE_ENDS_DEG, on_the_way]


def _best_gain(solution: GaussSolution, weights: Array, threshold: Array) -> tuple[Array, Array]:
    """The least that H's share from thrust can be, for a unit acceleration; and the duty cycle's multiplier."""
    entry, leaving = solution.shadow.T
    step = (2 * np.pi + entry - leaving)[:, None] / _GRID
    primers, _, dwells = burns.at_points(
        solution.frame.apse, weights, leaving[:, None] + step * (np.arange(_GRID) + 0.5)
    )
    switching = threshold[:, None] - np.linalg.norm(primers, axis=-1)
    order = np.argsort(switching, axis=1)
    switching, times = (np.take_along_axis(values, order, axis=1) for values in (switching, step * dwells))
    duty_cycle, elapsed = solution.transfer.spacecraft.duty_cycle, times.cumsum(axis=1) - times / 2
    allowed = np.clip(duty_cycle - elapsed + times / 2, 0, times)  # the engine runs where the primer is largest
    marginal = [np.interp(duty_cycle, *row, right=0.0) for row in zip(elapsed, switching, strict=True)]
    return (np.minimum(switching, 0) * allowed).sum(axis=1), np.maximum(-np.array(marginal), 0) * (duty_cycle < 1)


def _optimality(
    solution: GaussSolution, weights: Array, means: Array, gain: Array, found: Derivatives
) -> Iterator[tuple[Condition, Array | float]]:
    """The errors in the minimum principle. Those in H are means over the flight, so they bound the excess cost."""
    setting, path, frame, shares = solution.setting, solution.trajectory, solution.frame, _time_shares(solution)
    assert path.costates is not None and path.multipliers is not None
    costates, threshold, is_least_time = path.costates[:, :DELTA_V], path.costates[:, DELTA_V], setting.free[0]
    thrust_terms = path.costates * _thrust_rates(solution, means)
    terms = np.column_stack([costates * frame.unpowered, thrust_terms, np.full(len(shares), is_least_time)])
    size, cost_rate = np.abs(terms).sum(axis=1).max(), solution.objective / solution.duration
    if setting.variant.eclipse or solution.transfer.air.weather:
        value = terms.sum(axis=1) - variations.explicit_change(solution, found)
        yield Condition.TIMED_HAMILTONIAN, shares @ np.abs(value - np.median(value)) / size
    else:  # as seen from the target's node, time is then not explicit
        turning = setting.numbers.perigee_rate * (
            path.states[:, 1] * costates[:, 2] - path.states[:, 2] * costates[:, 1]
        )
        value = terms.sum(axis=1) + turning
        yield Condition.CONSTANT_HAMILTONIAN, shares @ np.abs(value - np.median(value)) / size
    best_steered = burns.mean_push(frame.apse, weights, solution.burns)
    steered = frame.acceleration * (
        (weights * best_steered[:, :DELTA_V]).sum(axis=1) + threshold * best_steered[:, DELTA_V]
    )
    gap = abs(shares @ (steered - frame.acceleration * gain)) / cost_rate
    if gap > _RAISE and not is_least_time:
        # Any costates bound the excess cost. Where the engine seldom runs, slightly smaller ones bound it far closer.
        raised = _RAISE * threshold * best_steered[:, DELTA_V]
        raised -= _best_gain(solution, weights, (1 + _RAISE) * threshold)[0]
        gap = min(gap, abs(shares @ (steered + frame.acceleration * raised)) / cost_rate)
    yield Condition.SWITCHING, gap
    yield Condition.STATIONARITY, shares @ np.abs(thrust_terms.sum(axis=1) - steered) / cost_rate
    yield Condition.TRANSVERSALITY, _transversality(solution, terms[-1].sum() / size)
    if setting.floor_km is not None or len(setting.limits) > 1:
        yield Condition.MULTIPLIERS, shares @ np.maximum(-path.multipliers, 0) * _LIMIT_KM / size


def _transversality(solution: GaussSolution, last_hamiltonian: float) -> Array:
    setting, path, scale = solution.setting, solution.trajectory, _scale(solution)
    assert path.costates is not None
    last, shifts = path.costates[-1], setting.shifts(path.states)
    size = _costate_size(solution)
    errors = [(last[DELTA_V] - (not setting.free[0])) * scale[DELTA_V] / size, last_hamiltonian * setting.free[0]]
    for along in setting.tangents(shifts) / scale[:DELTA_V]:
        errors.append(last[:DELTA_V] * scale[:DELTA_V] @ along / max(np.linalg.norm(along), 1.0) / size)
    return np.abs(errors)


def _rests_on_a_limit(solution: GaussSolution) -> Array:
    resting = np.zeros(len(solution.trajectory.time), bool)
    for arc in solution.arcs:
        if arc.constraint and arc.controls["throttle"] == LEVELS[LOWER]:
            resting |= (arc.start <= solution.trajectory.time) & (solution.trajectory.time <= arc.end)
    return resting


def check_costates(direct: GaussSolution, indirect: GaussSolution) -> Check:
    """The mean distance between two methods' costates, as the weights that they give in the second one's chart."""

    def weights(solution: GaussSolution) -> Array:
        path = solution.trajectory
        assert path.costates is not None
        local = np.einsum("tij,ti->tj", solution.frame.from_local, path.costates[:, :DELTA_V])
        local = solution.setting.recharted(indirect.setting, path.states, path.time, local)[1]
        if any(solution.setting.free[1:]):  # by symmetry, optima that differ in a free angle may cost the same
            local = np.column_stack([local[:, 0], np.hypot(local[:, 1:PHASE:2], local[:, 2:PHASE:2]), local[:, PHASE:]])
        return np.column_stack([local, path.costates[:, DELTA_V]])

    error = 0.0
    if indirect.delta_v_km_s and direct.delta_v_km_s:
        exact, times = weights(indirect), direct.trajectory.time * indirect.duration / direct.duration
        distance = np.abs(weights(direct) - resample(times, indirect.trajectory.time, exact))
        distance[_rests_on_a_limit(direct), :3] = 0  # there only the sum of the limit's multipliers is fixed
        error = (_time_shares(direct) @ distance).max() / np.abs(exact).max()
    return CostateCheck(SAME_COSTATES, direct.method, worst_of(error), COSTATES)
