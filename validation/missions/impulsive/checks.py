"""Checks on impulsive flight: burns and legs flown by the integrator, and Lawden's primer vector."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize

from formulations.missions.flight.propagator import Propagator
from formulations.missions.flyby.mission import Mission
from formulations.missions.impulsive.strategy import Ends, Strategy
from ocp.astro.orbits.bodies import SUN_MU_KM3_S2
from ocp.astro.orbits.conic import unit
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.statement import Array

FLIGHT = 1e-6  # of the final radius and speed
LAWDEN = 1e-3
_SAMPLES = 200
_REVERSE = np.array([1, 1, 1, -1, -1, -1])


def _coast(earth: Earth, state: Array, times: Array) -> Array:
    """Two-body motion, forward or backward in time."""
    if times[-1] < 0:
        return _coast(earth, state * _REVERSE, -times) * _REVERSE
    two_body = Propagator(Earth(earth.mu_km3_s2, earth.radius_km, j2=0), None, "cartesian", 1e-14, -earth.radius_km)
    return two_body.coast(state, times).states


def flown_miss(ends: Ends, strategy: Strategy) -> float:
    """How far the burns leave the spacecraft from the end point, over that point's radius and speed."""
    state, time = ends.states[0], 0.0
    for burn in strategy.burns:
        state = _coast(ends.earth, state, np.array([burn.time_s - time]))[-1] + np.append([0, 0, 0], burn.change_km_s)
        time = burn.time_s
    miss = _coast(ends.earth, state, np.array([strategy.duration_s - time]))[-1] - ends.states[1]
    return float(
        np.max(np.linalg.norm(miss.reshape(2, 3), axis=1) / np.linalg.norm(ends.states[1].reshape(2, 3), axis=1))
    )


def legs_miss(mission: Mission) -> float:
    """How far a flyby mission's legs end from their bodies, over the distance from the Sun."""
    sun = Earth(SUN_MU_KM3_S2, 1.0)
    ends = [
        (_coast(sun, leg.start, np.array([leg.duration_days * SECONDS_PER_DAY]))[-1, :3], leg.end[:3])
        for leg in mission.legs
    ]
    return float(max(np.linalg.norm(flown - goal) / np.linalg.norm(goal) for flown, goal in ends))


@dataclass(frozen=True, eq=False)
class Primer:
    """The magnitude of Lawden's primer vector along an impulsive transfer.

    On an optimal transfer it is one at each burn, and nowhere larger.

    Attributes
    ----------
    time_s
        The times of the samples, in seconds. They run from a revolution before the first burn, unless the transfer
        must leave at once, to a revolution after the last.
    size
        The primer's magnitude at each time.
    residual
        How far the burns are from Lawden's conditions. It is large where a limit on the radius is active, and the
        primer then says nothing.
    """

    time_s: Array = field(repr=False)
    size: Array = field(repr=False)
    residual: float

    @property
    def peak(self) -> float:
        """The largest magnitude."""
        return float(self.size.max())

    @property
    def another_impulse_helps(self) -> bool | None:
        """Whether one more impulse would lower the ΔV. None if the `residual` is too large to tell."""
        return None if self.residual > LAWDEN else self.peak > 1 + LAWDEN


def _transitions(earth: Earth, state: Array, times: Array, scales: Array) -> Array:
    """The scaled state transition matrices along a coast. They also propagate the primer and its rate."""
    nudges = 2e-6 * np.diag(scales)
    columns = [_coast(earth, state + nudge, times) - _coast(earth, state - nudge, times) for nudge in nudges]
    return np.stack(columns, axis=-1) / (4e-6 * scales[:, None])


def primer_of(ends: Ends, strategy: Strategy, leaves_at_once: bool = False) -> Primer:
    """At each burn the primer is the burn's direction, and is at a peak unless the burn's place was dictated.

    With the time left open the Hamiltonian is zero too. These conditions are solved together by least squares, which
    also covers half a revolution, where the ends alone leave the primer open.
    """
    earth, burns, mu = ends.earth, strategy.burns, ends.earth.mu_km3_s2
    length = float(np.linalg.norm(burns[0].position_km))
    scales = np.repeat([length, np.sqrt(mu / length)], 3)
    pieces, rows, goals, carried = [], [], [], np.eye(6)
    if not leaves_at_once:
        back = np.linspace(0, -ends.first.period_s, _SAMPLES)
        before = ends.first.state(unit(burns[0].position_km))
        pieces.append((burns[0].time_s + back[::-1], _transitions(earth, before, back, scales)[::-1]))
    following = [*(burn.time_s for burn in burns[1:]), burns[-1].time_s + ends.last.period_s]
    for index, (burn, coast, until) in enumerate(zip(burns, strategy.coasts[1:], following, strict=True)):
        state, aim = coast.conic.state(coast.start), unit(burn.change_km_s)
        position, velocity = (state / scales).reshape(2, 3)
        conditions = [*np.eye(6)[:3], np.append(position / np.linalg.norm(position) ** 3, velocity)]
        conditions += [np.append([0, 0, 0], aim)] * (index > 0 or not leaves_at_once)
        rows += list(np.array(conditions) @ carried)
        goals += [*aim, 0.0, 0.0][: len(conditions)]
        times = np.linspace(0, max(until - burn.time_s, 1e-6), _SAMPLES)
        pieces.append((burn.time_s + times, _transitions(earth, state, times, scales) @ carried))
        carried = pieces[-1][1][-1]
    weights = 1 / np.maximum(np.linalg.norm(rows, axis=1), 1)
    system, wanted = np.array(rows) * weights[:, None], np.array(goals) * weights
    start, _, rank, _ = np.linalg.lstsq(system, wanted, rcond=1e-6)
    paths = np.concatenate([matrices for _, matrices in pieces])[:, :3]
    if len(free := np.linalg.svd(system)[2][rank:]):  # any primer that stays within one proves the point
        lowest = minimize(
            lambda x: np.linalg.norm(paths @ (start + x @ free), axis=1).max(), np.zeros(len(free)), method="Powell"
        )
        start = start + lowest.x @ free
    size = np.linalg.norm(paths @ start, axis=1)
    return Primer(np.concatenate([times for times, _ in pieces]), size, float(np.abs(system @ start - wanted).max()))
