"""First guesses of the indirect method's unknowns, from the analytic transfers."""

import math

from formulations.indirect.arcs import drop_backward_arc
from formulations.indirect.records import END_TIME, MAX_SCALARS, NODE, Iterate
from formulations.machine_code.jit import compiled, is_given
from formulations.missions.edelbaum import spiral
from formulations.missions.edelbaum.impulses import BOTH, converged_plan, geometry_of
from formulations.missions.edelbaum.leg import LegRow, burn_days, speed
from formulations.missions.edelbaum.records import THROTTLE_CONTROL
from formulations.missions.edelbaum.spiral import ANGLE_PER_DEGREE
from ocp.astro.edelbaum import DEGREE
from ocp.astro.transfers.transfer import ALTITUDE, GAP, INCLINATION, MASS
from ocp.solution import LOWER, UPPER


@compiled
def _begin(leg: LegRow, iterate: Iterate, along: float, tilt: float, node: float) -> None:
    """Clear the iterate, and set the costates whose primer vector is the one given."""
    for slot in range(NODE):
        iterate.value[slot] = 0.0
    iterate.arcs = 0
    orbital_speed = speed(leg, leg.from_altitude)
    iterate.value[ALTITUDE] = -along * orbital_speed / (2 * (leg.radius + leg.from_altitude))
    iterate.value[INCLINATION] = -tilt * orbital_speed * ANGLE_PER_DEGREE
    iterate.value[GAP] = node * orbital_speed * ANGLE_PER_DEGREE * math.sin(leg.from_inclination * DEGREE)


@compiled
def add_arc(iterate: Iterate, throttle: int, end: float) -> None:
    for control in range(MAX_SCALARS):
        iterate.level[iterate.arcs, control] = LOWER
    iterate.level[iterate.arcs, THROTTLE_CONTROL] = throttle
    iterate.constraint[iterate.arcs] = -1
    iterate.value[END_TIME + iterate.arcs] = end
    iterate.arcs += 1


@compiled
def final_acceleration(leg: LegRow, burn: float) -> float:
    return leg.thrust / max(leg.mass - leg.mass_flow * burn, 0.05 * leg.mass)


@compiled
def seed_from_edelbaum(leg: LegRow, iterate: Iterate, duration: float, pause_at: float, pause_days: float) -> None:
    """Edelbaum's transfer, with a pause after the fraction `pause_at` of its ΔV. Exact without drag."""
    delta_v = spiral.least_delta_v(leg)
    burn = burn_days(leg, delta_v)
    along, tilt = spiral.heading(leg)
    if not is_given(duration):
        size = 1 / final_acceleration(leg, burn)
        _begin(leg, iterate, along * size, tilt * size, 0.0)
        iterate.value[MASS] = burn / leg.mass
        add_arc(iterate, UPPER, burn)
        return
    _begin(leg, iterate, along, tilt, 0.0)
    before = burn_days(leg, pause_at * delta_v)
    add_arc(iterate, UPPER, before)
    add_arc(iterate, LOWER, before + pause_days)
    add_arc(iterate, UPPER, burn + pause_days)
    add_arc(iterate, LOWER, duration)
    while drop_backward_arc(iterate, 1e-10 * min(duration, burn) + 1e-300):
        pass


@compiled
def seed_from_impulses(leg: LegRow, iterate: Iterate, gap: float, duration: float) -> float:
    """Seed the costates from arc-impulse, whose impulses sample a primer vector that is linear in time. Returns ΔV."""
    shape = geometry_of(leg)
    plan = converged_plan(leg, shape, gap, BOTH, True, duration)
    if not 0 < plan.delta_v < math.inf:
        return math.inf
    burn, node = plan.first_days + plan.last_days, plan.first[2]
    along_rate, tilt_rate = shape.climb_leverage * node, shape.tilt_leverage * node
    along, tilt = plan.first[0] - along_rate * plan.first_days / 2, plan.first[1] - tilt_rate * plan.first_days / 2

    def length_at(time: float) -> float:
        return math.sqrt((along + along_rate * time) ** 2 + (tilt + tilt_rate * time) ** 2 + node**2)

    if not is_given(duration):
        size = 1 / (final_acceleration(leg, burn) * length_at(burn))  # which makes the final Hamiltonian zero
        _begin(leg, iterate, along * size, tilt * size, node * size)
        iterate.value[MASS] = 0.7 * burn / leg.mass
        add_arc(iterate, UPPER, burn)
    else:
        size = 2 / (length_at(plan.first_days) + length_at(duration - plan.last_days))  # unit length at the switches
        _begin(leg, iterate, along * size, tilt * size, node * size)
        add_arc(iterate, UPPER, plan.first_days)
        add_arc(iterate, LOWER, duration - plan.last_days)
        add_arc(iterate, UPPER, duration)
    return plan.delta_v
