"""Targets that are a point on an orbit: a body to meet, and a longitude on the geostationary ring."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from formulations.missions.flight.mean_elements import NORTH, MeanElements, mean_elements, start_state, turned
from formulations.missions.flight.propagator import FLIP, Propagator
from formulations.missions.plan.track import mean_longitude
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY
from ocp.astro.orbits.elements import Orbit, elements_from_state
from ocp.astro.orbits.equinoctial import equinoctial_from
from ocp.astro.orbits.sky import ROTATION_RAD_S
from ocp.astro.transfers.transfer import Transfer
from ocp.statement import Array
from validation.missions.operations.misses import CoastingBody, Miss, Target


def target_of(transfer: Transfer, near_s: float, propagator: Propagator) -> Target:
    """`propagator` is the spacecraft's. The target coasts in its forces, without drag or sunlight."""
    kind = BodyTarget if transfer.rendezvous else LongitudeTarget if transfer.matches_phase else Target
    return kind(transfer, near_s, propagator.forces, propagator.day)


def _about_the_axis(state: Array, angle: float) -> Array:
    return turned(state.reshape(2, 3), NORTH, angle).ravel()


class BodyTarget(Target):
    """The target of a rendezvous. The point to reach follows it on its own path, by the standoff."""

    def _launched(self, near_s: float) -> CoastingBody:
        orbit, earth = self.transfer.target, self.transfer.earth
        assert isinstance(orbit, Orbit)
        if orbit.raan_deg is None:
            orbit = replace(orbit, raan_deg=self.transfer.departure.raan_deg)
        return CoastingBody(self._propagator, start_state(orbit, earth), near_s)

    @property
    def has_free_perigee(self) -> bool:
        return False

    def point(self, ours: MeanElements, seconds: float) -> Array:
        """The state to be reached. If the node is free it is in the spacecraft's plane, at the same phase."""
        transfer, earth, state = self.transfer, self.transfer.earth, self.coast.at(seconds)
        seconds -= transfer.standoff_km / float(np.linalg.norm(state[3:]))
        if not transfer.has_free_node or transfer.ends[1].is_equatorial:
            return self.coast.at(seconds) if transfer.standoff_km else state
        own = mean_elements(state, earth)
        gap = math.remainder(math.radians(ours.raan_deg - own.raan_deg), math.tau)
        motion = math.sqrt(earth.mu_km3_s2 / (earth.radius_km + own.altitude_km) ** 3)
        state = self.coast.at(seconds - own.pole[2] * gap / motion)
        return _about_the_axis(state, math.radians(ours.raan_deg - mean_elements(state, earth).raan_deg))

    def nearest(self, ours: MeanElements, seconds: float) -> MeanElements:
        return mean_elements(self.point(ours, seconds), self.transfer.earth)

    def lead(self, state: Array, ours: MeanElements, seconds: float) -> float:
        turn, mu = FLIP if self.transfer.ends[1].inclination_deg > 90 else 1, self.transfer.earth.mu_km3_s2
        both = (equinoctial_from(elements_from_state(mu, each * turn)) for each in (state, self.point(ours, seconds)))
        own, other = (mean_longitude(*each[[1, 2, 5]]) for each in both)
        return math.remainder(own - other, math.tau)

    def miss_of(self, state: Array, seconds: float) -> Miss:
        apart = state - self.point(mean_elements(state, self.transfer.earth), seconds)
        distance, speed = np.linalg.norm(apart.reshape(2, 3), axis=1).tolist()
        return super().miss_of(state, seconds)._replace(distance_km=distance, speed_m_s=1000 * speed)


class LongitudeTarget(BodyTarget):
    """A point over the equator that turns with the Earth. Its height is the one at which a coast does not drift."""

    def _launched(self, near_s: float) -> CoastingBody:
        transfer = self.transfer
        assert transfer.longitude_deg is not None and transfer.epoch is not None
        self._spin = ROTATION_RAD_S if transfer.earth == EARTH else transfer.earth.spin_rad_s
        orbit = Orbit.at_longitude(transfer.longitude_deg, transfer.epoch, transfer.earth)
        return CoastingBody(self._propagator, start_state(orbit, transfer.earth), 0.0)

    def _drift(self, state: Array, seconds: float) -> float:
        """In radians, over the next sidereal day."""
        later = self._propagator.after(seconds).coast(state, np.array([math.tau / self._spin])).states[-1]
        return _angle_east(later, state)

    def point(self, ours: MeanElements, seconds: float) -> Array:
        state = _about_the_axis(self.coast.start, self._spin * seconds)
        rise = self._drift(state, seconds) / (3 * math.pi)  # the Sun and the Moon move it by a kilometre or two
        return state * np.repeat([1 + rise, 1 - rise / 2], 3)

    def miss_of(self, state: Array, seconds: float) -> Miss:
        east = _angle_east(state, _about_the_axis(self.coast.start, self._spin * seconds))
        drift = self._drift(state, seconds) * self._spin * SECONDS_PER_DAY / math.tau
        return (
            super()
            .miss_of(state, seconds)
            ._replace(longitude_deg=math.degrees(east), drift_deg_day=math.degrees(drift))
        )


def _angle_east(state: Array, of: Array) -> float:
    return float(np.angle(complex(*state[:2]) / complex(*of[:2])))
