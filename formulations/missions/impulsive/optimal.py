"""The time-free optimal transfers of two and of three impulses, by IPOPT from many starting points.

The unknowns are the velocity after each burn and the angle flown to the next. Unlike Lambert's problem, these stay
regular at half a revolution, where the optimum often lies.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache

import casadi as ca
import numpy as np

from formulations.missions.impulsive.seeds import Seed, seeds
from formulations.missions.impulsive.strategy import Ends, Move, Strategy
from ocp.astro.orbits.conic import Conic, angle_about, unit
from ocp.statement import Array

_STARTS = {2: 14, 3: 30}
_SMOOTHING = (1e-4, 1e-9)  # of |Δv|, which has no derivative at zero: for the search, and for the final solve
_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-11, "max_iter": 120, "mu_init": 1e-4, "bound_relax_factor": 0.0}


def _state_on(conic: ca.SX, anomaly: ca.SX) -> tuple[ca.SX, ca.SX]:
    p, e, apse, normal = conic[0], conic[1], conic[2:5], conic[5:]
    direction = ca.cos(anomaly) * apse + ca.sin(anomaly) * ca.cross(normal, apse)
    return p / (1 + e * ca.cos(anomaly)) * direction, ca.cross(normal, direction + e * apse) / ca.sqrt(p)


def _coast(position: ca.SX, velocity: ca.SX, sweep: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The state after a coast through the angle `sweep`, with μ = 1.

    Also returns the reciprocals of the least radius on the way and of the apogee's radius.
    """
    momentum = ca.cross(position, velocity)
    p, radial = ca.sumsqr(momentum), position / ca.norm_2(position)
    normal, apse = momentum / ca.sqrt(p), ca.cross(velocity, momentum) - radial
    ahead = ca.cross(normal, radial)
    direction = ca.cos(sweep) * radial + ca.sin(sweep) * ahead
    e, inverse = ca.sqrt(ca.sumsqr(apse) + 1e-14), (1 + ca.dot(apse, direction)) / p
    to_perigee = ca.pi + ca.atan2(-ca.dot(apse, ahead), -ca.dot(apse, radial))
    nearest = ca.if_else(to_perigee < sweep, (1 + e) / p, inverse)
    return direction / inverse, ca.cross(normal, direction + apse) / ca.sqrt(p), ca.vertcat(nearest, (1 - e) / p)


@cache
def _programme(impulses: int) -> ca.Function:
    anomalies, arcs = ca.SX.sym("anomaly", 2), ca.SX.sym("arc", 4, impulses - 1)
    first, last, smoothing = ca.SX.sym("first", 8), ca.SX.sym("last", 8), ca.SX.sym("smoothing")
    position, velocity = _state_on(first, anomalies[0])
    changes, limits = [], []
    for arc in ca.horzsplit(arcs):
        changes.append(arc[:3] - velocity)
        position, velocity, inverses = _coast(position, arc[:3], arc[3])
        limits.append(inverses)
    goal, final = _state_on(last, anomalies[1])
    problem = {
        "x": ca.vertcat(anomalies, ca.vec(arcs)),
        "p": ca.vertcat(first, last, smoothing),
        "f": sum(ca.sqrt(ca.sumsqr(change) + smoothing**2) for change in [*changes, final - velocity]),
        # Scaled by the radius, so that a distant point does not swamp the rest.
        "g": ca.vertcat((position - goal) / ca.norm_2(position), *limits),
    }
    options = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    return ca.nlpsol("impulses", "ipopt", problem, options)


def seed_of(strategy: Strategy) -> Seed:
    first, *between, last = strategy.coasts
    return Seed(
        (first.conic.anomaly(first.end), last.conic.anomaly(last.start)),
        np.array([coast.conic.state(coast.start)[3:] for coast in between]),
        np.array([angle_about(coast.conic.normal, coast.start, coast.end) for coast in between]),
    )


def _with_zero_burn(ends: Ends, strategy: Strategy) -> Iterator[Seed]:
    """Three-impulse seeds from a two-impulse path, with a burn of zero before, between or after its burns."""
    (first, last), (velocity,), (sweep,) = seed_of(strategy)
    transfer, arrived = strategy.coasts[1], ends.last.state(ends.last.direction(last))[3:]
    for share in (0.25, 0.5, 0.75):
        middle = transfer.conic.direction(transfer.conic.anomaly(transfer.start) + share * sweep)
        wait = 2 * np.pi * share
        yield Seed(
            (first, last), np.array([velocity, transfer.conic.state(middle)[3:]]), sweep * np.array([share, 1 - share])
        )
        yield Seed((first, last + wait), np.array([velocity, arrived]), np.array([sweep, wait]))
        earlier = ends.first.state(ends.first.direction(first - wait))[3:]
        yield Seed((first - wait, last), np.array([earlier, velocity]), np.array([wait, sweep]))


def cheapest(
    ends: Ends,
    name: str,
    impulses: int,
    radii_km: tuple[float, float],
    known: Sequence[Strategy],
    at_once: bool = False,
) -> Strategy | None:
    """The cheapest strategy within the two radii, from sampled seeds and `known` strategies; None if all fail.

    With `at_once` the first burn is at the start point.
    """
    length = max(ends.first.p, ends.last.p)
    speed, solver = np.sqrt(ends.first.mu / length), _programme(impulses)
    conics = [value for c in (ends.first, ends.last) for value in (c.p / length, c.e, *c.apse, *c.normal)]
    lower, upper = (
        np.array([side * np.inf] * 2 + ([side * np.inf] * 3 + [limit]) * (impulses - 1))
        for side, limit in ((-1, 1e-6), (1, 2 * np.pi - 1e-6))
    )
    if at_once:
        lower[0] = upper[0] = ends.first.anomaly(ends.start)
    least_rows = [0] * 3 + [-np.inf, length / radii_km[1]] * (impulses - 1)
    most_rows = [0] * 3 + [length / radii_km[0], np.inf] * (impulses - 1)

    def descend(start: Array, smoothing: float) -> tuple[float, Array]:
        found = solver(x0=start, p=[*conics, smoothing], lbx=lower, ubx=upper, lbg=least_rows, ubg=most_rows)
        rows = found["g"].full().ravel()
        is_feasible = (rows > np.subtract(least_rows, 1e-10)).all() and (rows < np.add(most_rows, 1e-10)).all()
        return float(found["f"]) if is_feasible else np.inf, found["x"].full().ravel()

    starts = seeds(ends, impulses, at_once, radii_km, _STARTS[impulses] // (1 + at_once))
    ranked = sorted(known, key=lambda each: each.delta_v_km_s)
    starts += [seed_of(each) for each in ranked if each.impulses == impulses][:3]
    if impulses == 3 and (best_of_two := next((each for each in ranked if each.impulses == 2), None)):
        starts += _with_zero_burn(ends, best_of_two)
    vectors = (
        np.array([*seed.anomalies, *np.column_stack([seed.velocities / speed, seed.sweeps]).ravel()]) for seed in starts
    )
    searched = sorted((descend(vector, _SMOOTHING[0]) for vector in vectors), key=lambda item: item[0])
    strategies = []
    for cost, unknowns in searched[:4]:
        if np.isfinite(cost):
            finished = descend(unknowns, _SMOOTHING[1])
            moves = _moves(ends, finished[1] if finished[0] <= cost else unknowns, speed)
            strategies.append(ends.strategy(name, moves))
    least = min((each.delta_v_km_s for each in strategies), default=0.0)
    equals = (each for each in strategies if each.delta_v_km_s < least + 1e-8)
    return min(equals, key=lambda each: each.duration_s, default=None)


def _moves(ends: Ends, unknowns: Array, speed: float) -> list[Move]:
    conic, place, moves = ends.first, ends.first.direction(unknowns[0]), []
    for *velocity, sweep in unknowns[2:].reshape(-1, 4):
        conic = Conic.through(conic.mu, np.array([*conic.state(place)[:3], *np.multiply(velocity, speed)]))
        moves.append((place, conic))
        place = unit(conic.direction(conic.anomaly(place) + sweep))
    return [*moves, (place, ends.last)]
