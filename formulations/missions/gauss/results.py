"""A method's histories as a mission analyst's result."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from ocp.astro.edelbaum import DEGREE
from ocp.astro.gauss.equations import DELTA_V, EQUINOCTIAL, PHASE, latitude_rate, secular_rates
from ocp.astro.gauss.setting import Elements, GaussSetting
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import Orbit, mean_anomaly
from ocp.astro.transfers.transfer import Transfer
from ocp.solution import LEVELS, LOWER, UPPER, Arc, Trajectory
from ocp.statement import Array

_FEW_REVOLUTIONS = 10
_ON_A_LIMIT_KM = 0.5


def gauss_solution(
    setting: GaussSetting, path: Trajectory, burns: Array, hamiltonian: Array, method: str, seed: str
) -> GaussSolution:
    transfer, delta_v = setting.transfer, float(path.states[-1, DELTA_V])
    per_day, setting = float(hamiltonian[-1]), as_flown(setting, path.time, path.states)
    return GaussSolution(
        setting.statement(),
        path,
        _arcs(setting, path),
        path.duration if transfer.duration_days is None else delta_v,
        method,
        seed,
        notes=tuple(averaging_doubts(setting, path)),
        transfer=transfer,
        delta_v_km_s=delta_v,
        raan_turns=setting.raan_turns,
        phase_turns=setting.phase_turns,
        sensitivities=_sensitivities(setting, path, per_day) if path.duration else {},
        chart=setting.chart,
        burns=burns,
        hamiltonian=hamiltonian,
    )


def without_thrust(transfer: Transfer, method: str) -> GaussSolution | None:
    """The answer for a spacecraft that is at its target already, and will stay there."""
    setting, (first, last) = GaussSetting(transfer, EQUINOCTIAL), transfer.ends
    if not math.isclose(first.perigee_km, last.perigee_km):  # which is far quicker to see
        return None
    miss = np.abs(setting.start[:DELTA_V] - setting.target(setting.shifts(setting.start)))
    miss[0], miss[PHASE:] = miss[0] / setting.start[0], miss[PHASE:] / 360
    sinks = transfer.duration_days and transfer.spacecraft.has_drag
    if miss.max() > 1e-12 or transfer.raan_turns or transfer.phase_turns or sinks:
        return None
    days, states = np.linspace(0, transfer.duration_days or 0, 3), np.tile(setting.start, (3, 1))
    controls = np.tile(np.eye(len(setting.start))[1], (3, 1))
    path = Trajectory(days, states, controls, 0 * states, np.zeros((3, len(setting.limits))))
    solution = gauss_solution(setting, path, np.zeros((0, 4)), 0 * days, method, "none")
    reason = "The perigee is that low already" if setting.variant.disposal else "The two orbits are the same"
    return replace(solution, sensitivities={}, notes=(f"{reason}, so there is nothing to do.",))


def as_flown(setting: GaussSetting, days: Array, states: Array) -> GaussSetting:
    """Equinoctial states do not hold the way round, so it is read from the path. The phase's turns count from it."""
    turns = 0
    if not setting.transfer.has_free_node and not setting.ends[0].is_equatorial:
        gaps = (setting.target_node(days) - setting.elements(states, days).node) / DEGREE
        turns = setting.raan_turns + round((gaps[0] - gaps[-1] - setting.gap_deg) / 360)
    if turns == setting.raan_turns:
        return setting
    setting = replace(setting, raan_turns=turns, phase_turns=0)
    gained = round((setting.start[PHASE] - states[0, PHASE]) / 360) if setting.variant.phase else 0
    return replace(setting, phase_turns=gained)


def _arcs(setting: GaussSetting, path: Trajectory) -> tuple[Arc, ...]:
    """A stretch of time counts as thrust if the engine runs on some part of each revolution."""
    throttle = path.controls[:, 0]
    levels = np.where(throttle > 2e-3 * throttle.max(), UPPER, LOWER)
    rooms = np.array([limit.room_km(path.states) for limit in setting.limits])
    limits = np.where(rooms.min(axis=0) < _ON_A_LIMIT_KM, [setting.limits[k].name for k in rooms.argmin(axis=0)], "")
    edges = np.concatenate([[0], (path.time[1:] + path.time[:-1]) / 2, [path.duration]])
    arcs, row = [], 0
    for (level, limit), run in groupby(zip(levels, limits, strict=True)):
        first, row = row, row + len(list(run))
        arcs.append(Arc(float(edges[first]), float(edges[row]), {"throttle": LEVELS[level]}, str(limit) or None))
    return tuple(arcs)


def averaging_doubts(setting: GaussSetting, path: Trajectory) -> Iterator[str]:
    """A note, if the flight has too few revolutions."""
    e = np.hypot(path.states[:, 1], path.states[:, 2])
    motion = np.sqrt(setting.numbers.mu * ((1 - e**2) / path.states[:, 0]) ** 3) * SECONDS_PER_DAY / (2 * np.pi)
    if 0 < (revolutions := np.trapezoid(motion, path.time)) < _FEW_REVOLUTIONS:
        yield (
            f"The flight lasts only {revolutions:.1f} revolutions, too few to average over, so this answer may be "
            "far off. Thrust is in newtons; for a strong engine use impulsive."
        )


def _sensitivities(setting: GaussSetting, path: Trajectory, per_day: float) -> dict[str, float]:
    """Moving the target moves the end state, and changes the drift of its node and perigee over the whole flight."""
    assert path.costates is not None
    n, days, last = setting.numbers, path.time[-1:], setting.ends[1]
    _, apse, _, node = (values[-1] for values in setting.elements(path.states, path.time)[:4])
    transfer, gravity, cos_target = setting.transfer, (n.mu, n.radius, n.j2), math.cos(last.inclination_deg * DEGREE)
    anomaly = transfer.target.true_anomaly_deg * DEGREE if isinstance(transfer.target, Orbit) else 0.0
    # An element on its own boundary, as an equatorial orbit's inclination is, has no derivative.
    names = {"km": transfer.longitude_deg is None, "eccentricity": last.eccentricity > 0}
    names |= {"inclination_deg": not last.is_equatorial, "raan_deg": not last.is_equatorial}
    names |= {"argp_deg": last.eccentricity > 0, "phase_deg": setting.variant.phase}
    steps = np.array([1e-3, 1e-7, 1e-5, 1e-5, 1e-5, 1e-5]) * list(names.values())
    # The target itself; then with each element less its step; then with each plus its step.
    targets = np.array([*last[:3], 0, 0, 0]) + np.concatenate([np.zeros((1, 6)), -np.diag(steps), np.diag(steps)])
    a, e, inclination, node_shift, argp_shift, lead = targets.T
    shape = a * (1 - e**2), e**2, np.cos(inclination * DEGREE)
    node_rate, perigee_rate = secular_rates(*gravity, *shape)
    # How far each target's node, perigee and mean argument of latitude move in the flight
    turned = days * np.array(
        [node_rate * (transfer.local_time_h is None), perigee_rate, latitude_rate(*gravity, *shape)]
    )
    turned[2] += [mean_anomaly(each, anomaly) for each in e]
    shifts = DEGREE * np.array([node_shift * (not transfer.has_free_node), argp_shift, argp_shift + lead])
    node_turn, argp_turn, latitude_turn = turned - turned[:, :1] + shifts
    phase = latitude_turn + cos_target * node_turn
    phase -= (shape[2] - cos_target) * (node - setting.target_node(days)) * setting.free[1]
    moved = e * np.exp(1j * (np.angle(apse) + argp_turn)), inclination * DEGREE, node + node_turn
    less, more = setting.states(Elements(shape[0], *moved, phase), 0 * a, days)[1:].reshape(2, len(steps), -1)
    rises = (less - more) @ path.costates[-1]
    changes = {f"per_{name}": rise / (2 * step) for name, rise, step in zip(names, rises, steps, strict=True) if step}
    if setting.variant.disposal:  # only its perigee is given
        changes = {"per_km": -path.costates[-1, 0] * (1 + abs(apse))}
    if setting.transfer.duration_days is not None:
        return {f"delta_v_km_s_{name}": float(value) for name, value in (changes | {"per_day": per_day}).items()}
    costs = {"days": 1.0}
    if not setting.transfer.eclipse:  # in shadow the ΔV also moves with the path, which the costates do not tell
        costs["delta_v_km_s"] = n.duty_cycle * setting.frame(path.states[-1:], days).acceleration[0]
    return {
        f"{cost}_{name}": float(factor * value) for cost, factor in costs.items() for name, value in changes.items()
    }
