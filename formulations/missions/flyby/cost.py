"""The ΔV of a mission on three dates, compiled: the excess speeds at both ends, and the burn at the flyby."""

import math
from typing import NamedTuple

import numpy as np

from formulations.machine_code.jit import compiled, entry_point
from formulations.missions.impulsive.lambert import Vector, cross, dot, mix, short_way_normal, size, velocities
from ocp.astro.orbits.bodies import SUN_MU_KM3_S2
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.statement import Array

State = tuple[Vector, Vector]  # position and velocity

LEAST_LEG_DAYS = 1.0
# Weights on a turn that the planet cannot give. The mild one guides the search; the stiff one enforces the limit.
MILD_PENALTY, STIFF_PENALTY = 2.0, 200.0


class CostModel(NamedTuple):
    """The bodies' ephemerides and the limits. Each table has rows of (day, position, velocity) at even steps."""

    home: Array
    planet: Array
    target: Array
    mu: float
    lowest_km: float  # the least pericentre radius
    influence: float  # the sphere of influence over the distance from the Sun
    first_day: float
    last_day: float
    most_days: float
    branches: int  # even branches go the short way round, odd ones the long way; branch // 2 is Lambert's branch


@compiled
def state_at(table: Array, day: float) -> tuple[Vector, Vector]:
    """A body's state, by cubic Lagrange interpolation in the four nearest rows."""
    place = (day - table[0, 0]) / (table[1, 0] - table[0, 0])
    row = min(max(int(place), 1), len(table) - 3)
    s = place - row
    weights = -s * (s - 1) * (s - 2) / 6, (s * s - 1) * (s - 2) / 2, -s * (s + 1) * (s - 2) / 2, s * (s * s - 1) / 6
    position = velocity = (0.0, 0.0, 0.0)
    for k in range(4):
        near = row - 1 + k
        position = mix(1.0, position, weights[k], (table[near, 1], table[near, 2], table[near, 3]))
        velocity = mix(1.0, velocity, weights[k], (table[near, 4], table[near, 5], table[near, 6]))
    return position, velocity


@compiled
def _least_cost(start: State, end: State, normal: Vector, is_long: bool, is_first: bool) -> float:
    """A lower bound on a leg's excess speed, for any time of flight.

    All velocities that lead from one point to another lie in their plane, on a hyperbola whose vertex is the flight of
    least energy. That flight's direction bisects the angle between the radius and the chord.
    """
    (here, velocity), there = (start, end[0]) if is_first else (end, start[0])
    chord = mix(1.0, there, -1.0, here)
    radius, length = size(here), size(chord)
    aim = mix(1 / radius, here, 1 / length, chord)
    along = dot(aim, velocity) / size(aim) * (1.0 if is_first != is_long else -1.0)
    needed = math.sqrt(SUN_MU_KM3_S2 * max(2 / radius - 4 / (radius + size(there) + length), 0.0))
    return math.sqrt(dot(normal, velocity) ** 2 + max(needed - along, 0.0) ** 2)


@compiled
def leg(start: State, end: State, days: float, branch: int, is_first: bool, bound: float) -> tuple[float, Vector]:
    """The leg's own cost, at its end away from the flyby, and its excess velocity at the flyby.

    The cost is infinite if there is no such leg, or if its geometry alone shows that it is over `bound`.
    """
    normal = short_way_normal(start[0], end[0])
    normal = mix(-1.0 if branch % 2 else 1.0, normal, 0.0, normal)
    if days < LEAST_LEG_DAYS or _least_cost(start, end, normal, branch % 2 == 1, is_first) > bound:
        return np.inf, normal
    leaving, arriving = velocities(SUN_MU_KM3_S2, start[0], end[0], days * SECONDS_PER_DAY, normal, branch // 2)
    leaving, arriving = mix(1.0, leaving, -1.0, start[1]), mix(1.0, arriving, -1.0, end[1])
    cost = size(leaving if is_first else arriving)
    return np.inf if math.isnan(cost) else cost, arriving if is_first else leaving


@compiled
def _turn(squares: tuple[float, float], radius_over_mu: float) -> tuple[float, float]:
    """The turn of two half hyperbolas with one pericentre, and its derivative by that radius's logarithm."""
    turn = slope = 0.0
    for square in squares:
        excess = radius_over_mu * square  # the eccentricity less one
        turn += math.asin(1 / (1 + excess))
        slope -= math.sqrt(excess / (2 + excess)) / (1 + excess)
    return turn, slope


@compiled
def burn_at(squares: tuple[float, float], mu: float, radius: float) -> float:
    """The tangential burn at pericentre that joins two hyperbolas, given the squares of their excess speeds."""
    return abs(math.sqrt(squares[1] + 2 * mu / radius) - math.sqrt(squares[0] + 2 * mu / radius))


@compiled
def powered_flyby(
    incoming: Vector, outgoing: Vector, mu: float, lowest: float, highest: float
) -> tuple[float, float, float]:
    """The burn and the pericentre radius that turn one excess velocity into another, and the turn still lacking.

    The radius is found by Newton's method in its logarithm, safeguarded by bisection. The lacking turn is zero unless
    the radius is at a limit, and is negative at `highest`.
    """
    squares = dot(incoming, incoming), dot(outgoing, outgoing)
    angle = math.atan2(size(cross(incoming, outgoing)), dot(incoming, outgoing))
    lacking = angle - _turn(squares, lowest / mu)[0]
    if lacking >= 0:
        return burn_at(squares, mu, lowest), lowest, lacking
    lacking = angle - _turn(squares, highest / mu)[0]
    if lacking <= 0:
        return burn_at(squares, mu, highest), highest, lacking
    low, high = lowest, highest
    radius = min(max(mu / math.sqrt(squares[0] * squares[1]) * (1 / math.sin(angle / 2) - 1), low), high)
    for _ in range(60):
        turn, slope = _turn(squares, radius / mu)
        low, high = (radius, high) if turn > angle else (low, radius)
        step = (angle - turn) / slope
        radius = radius * math.exp(step) if low <= radius * math.exp(step) <= high else math.sqrt(low * high)
        if abs(step) < 1e-7:
            break
    return burn_at(squares, mu, radius), radius, 0.0


@compiled
def flyby_cost(model: CostModel, incoming: Vector, outgoing: Vector, distance: float, penalty: float) -> float:
    burn, _, lacking = powered_flyby(incoming, outgoing, model.mu, model.lowest_km, model.influence * distance)
    return burn + penalty * abs(lacking) * min(size(incoming), size(outgoing))


@compiled
def cost_at(model: CostModel, days: Vector, penalty: float) -> tuple[float, int, int]:
    """The least cost over the branches of both legs, and those branches. Dates beyond a limit are penalised."""
    departure, arrival = max(days[0], model.first_day), min(days[2], model.last_day)
    arrival = min(arrival, departure + model.most_days)
    overrun = 0.01 * penalty * (departure - days[0] + days[2] - arrival)
    if not departure < days[1] < arrival:
        return np.inf, 0, 0
    home, planet = state_at(model.home, departure), state_at(model.planet, days[1])
    target = state_at(model.target, arrival)
    least, chosen = np.inf, (0, 0)
    for first in range(model.branches):
        leaving, incoming = leg(home, planet, days[1] - departure, first, True, least)
        for second in range(model.branches if leaving < least else 0):
            arriving, outgoing = leg(planet, target, arrival - days[1], second, False, least - leaving)
            if leaving + arriving < least:
                total = leaving + arriving + flyby_cost(model, incoming, outgoing, size(planet[0]), penalty)
                if total < least:
                    least, chosen = total, (first, second)
    return least + overrun, chosen[0], chosen[1]


@entry_point
def price(model: CostModel, days: Array, penalty: float, results: Array) -> None:
    """A row of `results` gets the cost and the two branches for a row of three `days`."""
    for row in range(len(days)):
        dates = days[row, 0], days[row, 1], days[row, 2]
        results[row, 0], results[row, 1], results[row, 2] = cost_at(model, dates, penalty)


@entry_point
def pericentre(incoming: Vector, outgoing: Vector, mu: float, lowest: float, highest: float) -> tuple[float, ...]:
    """`powered_flyby`, for calls from Python."""
    return powered_flyby(incoming, outgoing, mu, lowest, highest)
