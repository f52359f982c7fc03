"""A solution in Gauss's model, flown revolution by revolution and trimmed onto its target."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.missions.flight.mean_elements import MeanElements, mean_elements
from formulations.missions.flight.propagator import Propagator
from formulations.missions.operations.flight_plan import FlightPlan
from formulations.missions.operations.guidance import Guidance, GuidedFlight
from formulations.missions.operations.targeting import Targeting
from ocp.astro.gauss.equations import DELTA_V, latitude_rate, secular_rates
from ocp.astro.gauss.setting import Elements
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import Orbit, mean_anomaly, true_anomaly
from ocp.astro.transfers.transfer import Disposal, Transfer, wrap_deg
from ocp.statement import Array
from validation.missions.operations.misses import IN_LEO, Miss, Target

AIM = 0.1  # of what is allowed in LEO
_LEO_KM = 2000.0
_SURE_NODE_DEG = 1.0  # nearer the equator, the node counts by the tilt that it makes


def allowed_miss(transfer: Transfer, in_leo: bool = False) -> Miss:
    """The largest miss that a corrected flight may have."""
    end = transfer.ends[1]
    is_low = in_leo or end.p_km / (1 - end.eccentricity) < transfer.earth.radius_km + _LEO_KM
    sine = math.sin(math.radians(end.inclination_deg)) + 1e-12
    limits = IN_LEO._replace(raan_deg=IN_LEO.inclination_deg * max(1, math.radians(_SURE_NODE_DEG) / sine))._asdict()
    allowed = Miss(**{name: limit and limit * (1 if is_low else 10) for name, limit in limits.items()})
    return allowed._replace(longitude_deg=0.01, drift_deg_day=0.005)


def schedule_for(
    solution: GaussSolution, propagator: Propagator, start: Array, target: Target, correct: bool
) -> tuple[Array, int]:
    """The rows for the flight's kernel, and how many trims they hold. The spacecraft is that of `target.transfer`."""
    transfer, setting = target.transfer, solution.setting
    drag_area = transfer.spacecraft.area_m2 * transfer.spacecraft.drag_coefficient
    if not solution.delta_v_km_s:
        coast = [solution.duration * SECONDS_PER_DAY, 0, 0, 1, 0, drag_area, 0, 0, 0, 0, 0]
        return np.array([coast], float)[: solution.duration > 0], 0
    guidance = Guidance(FlightPlan(solution), propagator, start, drag_area)
    open_loop = guidance.as_planned()
    if not correct or open_loop.state is None:
        return open_loop.schedule, 0

    def states(mean: MeanElements, node_deg: float, days: float) -> Array:
        p = (transfer.earth.radius_km + mean.altitude_km) * (1 - mean.eccentricity**2)
        elements = p, mean.from_node, math.radians(mean.inclination_deg), math.radians(node_deg)
        return setting.states(Elements(*(np.array([each]) for each in elements)), np.zeros(1), np.array([days]))[0]

    def judge(flight: GuidedFlight) -> tuple[Array, float]:
        if flight.state is None:
            return np.full(setting.variant.weight_count, np.nan), math.inf
        ours, days = mean_elements(flight.state, transfer.earth), flight.seconds / SECONDS_PER_DAY
        aim = target.nearest(ours, flight.seconds)
        node = aim.raan_deg + wrap_deg(ours.raan_deg - aim.raan_deg)
        miss = states(ours, node, days) - states(aim, aim.raan_deg, days)
        return miss[:DELTA_V], target.miss(ours, aim).over(allowed_miss(transfer, in_leo=True))

    best = Targeting(guidance, judge, AIM).best(open_loop)
    return best.flight.schedule, best.trims


def retargeted(
    solution: GaussSolution, ours: MeanElements, target: MeanElements, lead: float | None = None
) -> Transfer:
    """The solution's transfer, with its target moved against the miss at arrival. Free angles stay free.

    `lead` is the miss in mean longitude, in radians, where the phase is matched.
    """
    old, setting, earth, days = solution.transfer, solution.setting, solution.transfer.earth, solution.duration
    if isinstance(old.target, Disposal):
        perigee = max(old.target.perigee_km - 2 * (ours.altitude_km - target.altitude_km), 0.0)
        floor = old.min_altitude_km and min(old.min_altitude_km, perigee)
        return replace(old, target=Disposal(perigee), min_altitude_km=floor)
    path = solution.trajectory
    p, apse, inclination, node = (each[-1] for each in setting.elements(path.states, path.time)[:4])
    angles = np.degrees([inclination, node, np.angle(apse)]).tolist()
    planned = MeanElements.of(Orbit(p / (1 - abs(apse) ** 2), abs(apse), *angles), earth)
    aim = MeanElements(*(own - flown + wanted for own, flown, wanted in zip(planned, ours, target, strict=True)))  # type: ignore[operator]
    lowest, highest = setting.floor_km or 0.0, earth.radius_km + (old.max_altitude_km or 1e9)
    e = min(aim.eccentricity, 0.99 * (highest - lowest) / (highest + lowest))
    a = min(max(earth.radius_km + aim.altitude_km, lowest / (1 - e) + 1e-6), highest / (1 + e) - 1e-6)
    orbit = earth.mu_km3_s2, earth.radius_km, earth.j2, a * (1 - e**2), e**2, aim.pole[2] / np.linalg.norm(aim.pole)
    rates, last_node = secular_rates(*orbit), node + math.remainder(math.radians(aim.raan_deg) - node, math.tau)
    first_node, first_argp = np.array([last_node, np.angle(aim.from_node)]) - np.multiply(rates, days)
    _, has_free_node, has_free_perigee = setting.free[:3]
    new = Orbit(
        a,
        e,
        aim.inclination_deg,
        None if has_free_node else math.degrees(first_node) % 360,
        None if has_free_perigee else math.degrees(first_argp) % 360,
    )
    changes: dict[str, Any] = {"departure": departure_of(solution), "target": new, "raan_turns": None}
    if lead is not None:
        latitude = _last_latitude(solution, node) - lead - math.copysign(1, orbit[-1]) * (last_node - node)
        if has_free_node:  # the target's node then starts at the departure's, and the phase counts the gap
            latitude += orbit[-1] * (last_node - setting.target_node(0.0) - rates[0] * days)
        anomaly = math.degrees(true_anomaly(e, latitude - latitude_rate(*orbit) * days - first_argp))
        changes |= {"target": replace(new, true_anomaly_deg=anomaly), "rendezvous": True, "standoff_km": 0.0}
        changes |= dict.fromkeys(("phase_turns", "longitude_deg", "local_time_h"))
    elif old.local_time_h is not None:
        changes["local_time_h"] = (old.local_time_h + math.degrees(last_node - node) / 15) % 24
        changes["target"] = replace(new, raan_deg=None)
    moved = replace(old, **changes)
    return moved if old.has_free_node else replace(moved, raan_turns=solution.way_round(moved))


def departure_of(solution: GaussSolution) -> Orbit:
    """The departure, with the angles that the solution gave it."""
    orbit = solution.transfer.departure
    if isinstance(orbit, Orbit) and None not in (orbit.raan_deg, orbit.argp_deg):
        return orbit
    return Orbit(*solution.setting.ends[0], getattr(orbit, "true_anomaly_deg", 0.0))


def _last_latitude(solution: GaussSolution, node: float) -> float:
    """The mean argument of latitude at arrival, in radians, if the node is then `node`."""
    setting, first, (_, last) = solution.setting, departure_of(solution), solution.setting.ends
    n, cosine = setting.numbers, math.cos(math.radians(last.inclination_deg))
    latitude = mean_anomaly(first.eccentricity, math.radians(first.true_anomaly_deg))
    latitude += math.radians((first.argp_deg or 0.0) - setting.phase_deg - cosine * setting.gap_deg)
    latitude += latitude_rate(n.mu, n.radius, n.j2, last.p_km, last.eccentricity**2, cosine) * solution.duration
    return float(latitude - cosine * (node - setting.target_node(solution.duration)))
