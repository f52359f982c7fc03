"""A method's histories as a mission analyst's result."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ocp.astro.edelbaum import DEGREE
from ocp.astro.gauss.equations import DELTA_V, secular_rates
from ocp.astro.gauss.setting import Elements, GaussSetting
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.solution import LEVELS, LOWER, UPPER, Arc, Trajectory
from ocp.statement import Array

_FEW_REVOLUTIONS = 10
_ON_THE_FLOOR_KM = 0.5


def gauss_solution(
    setting: GaussSetting, path: Trajectory, burns: Array, hamiltonian: Array, method: str, seed: str
) -> GaussSolution:
    transfer, delta_v = setting.transfer, float(path.states[-1, DELTA_V])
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
        raan_turns=_turns(setting, path),
        sensitivities=_sensitivities(setting, path, float(hamiltonian[-1])) if path.duration else {},
        chart=setting.chart,
        burns=burns,
        hamiltonian=hamiltonian,
    )


def _turns(setting: GaussSetting, path: Trajectory) -> int:
    """Equinoctial states do not hold the way round, so it is read from the path."""
    if setting.transfer.has_free_node or setting.ends[0].is_equatorial:
        return 0
    gaps = (setting.target_node(path.time) - setting.elements(path.states, path.time).node) / DEGREE
    return setting.raan_turns + round((gaps[0] - gaps[-1] - setting.gap_deg) / 360)


def _arcs(setting: GaussSetting, path: Trajectory) -> tuple[Arc, ...]:
    """A stretch of time counts as thrust if the engine runs on some part of each revolution."""
    throttle = path.controls[:, 0]
    levels = np.where(throttle > 2e-3 * throttle.max(), UPPER, LOWER)
    perigee = path.states[:, 0] / (1 + np.hypot(path.states[:, 1], path.states[:, 2]))
    is_low = perigee < (setting.floor_km or 0) + _ON_THE_FLOOR_KM
    edges = np.concatenate([[0], (path.time[1:] + path.time[:-1]) / 2, [path.duration]])
    arcs, row = [], 0
    for (level, on_floor), run in groupby(zip(levels, is_low, strict=True)):
        first, row = row, row + len(list(run))
        arcs.append(
            Arc(float(edges[first]), float(edges[row]), {"throttle": LEVELS[level]}, "floor" if on_floor else None)
        )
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
    _, apse, _, node = (values[-1] for values in setting.elements(path.states, path.time))

    def end_state(a: float, e: float, inclination: float, node_shift: float, perigee_shift: float) -> Array:
        rates = secular_rates(n.mu, n.radius, n.j2, a * (1 - e**2), e**2, math.cos(inclination * DEGREE))
        own = secular_rates(
            n.mu, n.radius, n.j2, last.p_km, last.eccentricity**2, math.cos(last.inclination_deg * DEGREE)
        )
        turned = np.angle(apse) + perigee_shift * DEGREE + (rates[1] - own[1]) * days
        moved = node + node_shift * DEGREE + (rates[0] - own[0]) * days
        return setting.states(
            Elements(a * (1 - e**2) + 0 * days, e * np.exp(1j * turned), inclination * DEGREE + 0 * days, moved),
            days,
            days,
        )[0]

    # An element on its own boundary, as an equatorial orbit's inclination is, has no derivative.
    names = {"km": True, "eccentricity": last.eccentricity > 0, "inclination_deg": not last.is_equatorial}
    names |= {"raan_deg": not last.is_equatorial, "argp_deg": last.eccentricity > 0}
    target, changes = np.array([*last[:3], 0, 0]), {}
    for step, (name, exists) in zip(np.diag([1e-3, 1e-7, 1e-5, 1e-5, 1e-5]), names.items(), strict=True):
        if exists:
            changes[f"per_{name}"] = (
                path.costates[-1] @ (end_state(*target - step) - end_state(*target + step)) / (2 * step.sum())
            )
    if setting.transfer.duration_days is not None:
        return {f"delta_v_km_s_{name}": float(value) for name, value in (changes | {"per_day": per_day}).items()}
    costs = {"days": 1.0}
    if not setting.transfer.eclipse:  # in shadow the ΔV also moves with the path, which the costates do not tell
        costs["delta_v_km_s"] = n.duty_cycle * setting.frame(path.states[-1:], days).acceleration[0]
    return {
        f"{cost}_{name}": float(factor * value) for cost, factor in costs.items() for name, value in changes.items()
    }
