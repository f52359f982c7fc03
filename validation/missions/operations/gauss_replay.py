"""A solution in Gauss's model, flown revolution by revolution and trimmed onto its target."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from formulations.missions.flight.mean_elements import MeanElements, mean_elements
from formulations.missions.flight.propagator import Propagator
from formulations.missions.operations.flight_plan import FlightPlan
from formulations.missions.operations.guidance import Guidance, GuidedFlight
from formulations.missions.operations.targeting import Targeting
from ocp.astro.gauss.equations import DELTA_V, secular_rates
from ocp.astro.gauss.setting import Elements
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import Orbit
from ocp.astro.transfers.transfer import Transfer, end_of, wrap_deg
from ocp.statement import Array
from validation.missions.operations.misses import Miss, Target

AIM = 0.1  # of what is allowed in LEO
_LEO_KM = 2000.0
_SURE_NODE_DEG = 1.0  # nearer the equator, the node counts by the tilt that it makes


def allowed_miss(transfer: Transfer, in_leo: bool = False) -> Miss:
    """The largest miss that a corrected flight may have."""
    end = end_of(transfer.target, transfer.earth)
    is_low = in_leo or end.p_km / (1 - end.eccentricity) < transfer.earth.radius_km + _LEO_KM
    sine = math.sin(math.radians(end.inclination_deg)) + 1e-12
    node = 0.002 * max(1, math.radians(_SURE_NODE_DEG) / sine)
    return Miss(*(limit * (1 if is_low else 10) for limit in (0.1, 0.002, node, 2e-5)))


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


def retargeted(solution: GaussSolution, ours: MeanElements, target: MeanElements) -> Transfer:
    """The solution's transfer, with its target moved against the miss at arrival. Free angles stay free."""
    old, path, earth = solution.transfer, solution.trajectory, solution.transfer.earth
    p, apse, inclination, node = (each[-1] for each in solution.setting.elements(path.states, path.time)[:4])
    angles = np.degrees([inclination, node, np.angle(apse)]).tolist()
    planned = MeanElements.of(Orbit(p / (1 - abs(apse) ** 2), abs(apse), *angles), earth)
    aim = MeanElements(
        planned.altitude_km - ours.altitude_km + target.altitude_km,
        planned.pole - ours.pole + target.pole,
        planned.apse - ours.apse + target.apse,
    )
    a, e = earth.radius_km + aim.altitude_km, aim.eccentricity
    a = max(a, (solution.setting.floor_km or 0) / (1 - e) + 1e-6)
    rates = secular_rates(
        earth.mu_km3_s2, earth.radius_km, earth.j2, a * (1 - e**2), e**2, aim.pole[2] / np.linalg.norm(aim.pole)
    )
    at_arrival = [math.radians(aim.raan_deg), np.angle(aim.from_node)]
    first_node, first_argp = (np.degrees(at_arrival - np.multiply(rates, solution.duration)) % 360).tolist()
    _, has_free_node, has_free_perigee = solution.setting.free[:3]
    new = Orbit(
        a, e, aim.inclination_deg, None if has_free_node else first_node, None if has_free_perigee else first_argp
    )
    moved = replace(old, target=new, raan_turns=None)
    return moved if old.has_free_node else replace(moved, raan_turns=solution.way_round(moved))
