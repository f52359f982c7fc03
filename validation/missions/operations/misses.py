"""By how much a flight misses its target, in mean elements."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from formulations.missions.flight.mean_elements import (
    NORTH,
    REVERSE,
    MeanElements,
    mean_elements,
    osculating_state,
    turned,
)
from formulations.missions.flight.propagator import Propagator
from ocp.astro.forces import Forces
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.sun_synchronous import SUN_DEG_DAY
from ocp.astro.transfers.transfer import GAUSS, CircularOrbit, Disposal, Transfer, target_orbit, wrap_deg
from ocp.statement import Array

TOLERANCE = 1e-11  # of a step of a replay
_OTHERS = "eccentricity", "distance_km", "speed_m_s", "longitude_deg", "drift_deg_day"
_CHECKPOINT_S = 6 * 3600.0


class _MissTuple(NamedTuple):
    altitude_km: float
    inclination_deg: float
    raan_deg: float | None


class Miss(_MissTuple):
    """The spacecraft's mean elements minus the target's, at arrival.

    It unpacks as a tuple of the first three attributes.

    Attributes
    ----------
    altitude_km
        The difference in the mean altitude, in km; for a disposal, in that of the mean perigee.
    inclination_deg
        The difference in the mean inclination, in degrees.
    raan_deg
        The difference in the mean node, in degrees. None if the target's node is free.
    eccentricity
        The distance between the two mean eccentricity vectors.
    distance_km
        The distance from the point that was to be reached, in km. That is the target, less any standoff. None if the
        phase is not matched.
    speed_m_s
        The speed relative to that point, in m/s. None if the phase is not matched.
    longitude_deg
        How far east of the wanted longitude the flight ends, in degrees. None if no longitude is wanted.
    drift_deg_day
        The eastward drift over the next day's coast, in degrees a day. None if no longitude is wanted.
    """

    eccentricity: float
    distance_km: float | None = None
    speed_m_s: float | None = None
    longitude_deg: float | None = None
    drift_deg_day: float | None = None

    def __new__(
        cls,
        altitude_km: float,
        inclination_deg: float,
        raan_deg: float | None,
        eccentricity: float = 0.0,
        distance_km: float | None = None,
        speed_m_s: float | None = None,
        longitude_deg: float | None = None,
        drift_deg_day: float | None = None,
    ) -> Self:
        miss = super().__new__(cls, altitude_km, inclination_deg, raan_deg)
        vars(miss).update(
            zip(_OTHERS, (eccentricity, distance_km, speed_m_s, longitude_deg, drift_deg_day), strict=True)
        )
        return miss

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | {name: getattr(self, name) for name in _OTHERS}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def __repr__(self) -> str:
        others = (f", {name}={value!r}" for name in _OTHERS if (value := getattr(self, name)) is not None)
        return f"{super().__repr__()[:-1]}{''.join(others)})"

    def over(self, limit: Miss) -> float:
        """The largest ratio of an element's miss to its limit. One whose limit is zero or None is ignored."""
        pairs = zip(self._asdict().values(), limit._asdict().values(), strict=True)
        return max(abs(own / allowed) for own, allowed in pairs if own is not None and allowed)


NEAR_KM = 0.5
IN_LEO = Miss(0.1, 0.002, 0.002, 2e-5, NEAR_KM, 0.5)  # allowed after corrections in Gauss's model


class CoastingBody:
    """A body's state at any time from its start on. `near_s` is about the latest that will be asked for."""

    def __init__(self, propagator: Propagator, start: Array, near_s: float) -> None:
        self.propagator, self.start, self._states = propagator, start, start[None]
        self._step = _CHECKPOINT_S if propagator.forces or not near_s else 0.98 * near_s  # under J2 a coast is quick
        self.at(near_s)

    def at(self, seconds: float) -> Array:
        if seconds < 0:  # only for a moment, over which the Earth's turning does not matter
            return self.propagator.coast(self.start * REVERSE, np.array([-seconds])).states[-1] * REVERSE
        known, number = len(self._states) - 1, int(seconds // self._step)
        if number > known:
            times = self._step * np.arange(1, number - known + 1)
            later = self.propagator.after(known * self._step).coast(self._states[-1], times).states
            self._states = np.vstack([self._states, later])
        since = number * self._step
        return self.propagator.after(since).coast(self._states[number], np.array([seconds - since])).states[-1]


class Target:
    """The target orbit, propagated in the full dynamics so that its node and perigee drift as they really would.

    One without a node of its own, such as GEO, is no body's orbit. It stays as it was asked for, so it feels J2 alone.
    Of a `CircularOrbit`, only the node feels the real forces.
    """

    def __init__(self, transfer: Transfer, near_s: float, forces: Forces | None = None, day: float = 0.0) -> None:
        self.transfer, earth = transfer, transfer.earth
        self._propagator = Propagator(
            earth, tolerance=TOLERANCE / 100, reentry_km=-earth.radius_km, day=day, forces=forces
        )
        self.coast = self._launched(near_s)

    def _launched(self, near_s: float) -> CoastingBody:
        transfer, orbit, propagator = self.transfer, target_orbit(self.transfer), self._propagator
        if transfer.has_free_node or orbit.is_equatorial or transfer.local_time_h is not None:
            propagator = replace(propagator, forces=None)
        real = propagator.forces and getattr(orbit, "real_state", None)
        return CoastingBody(propagator, np.array(real) if real else osculating_state(orbit, transfer.earth), near_s)

    @property
    def has_free_perigee(self) -> bool:
        end = self.transfer.ends[1]
        return self.transfer.model == GAUSS and (end.argp_deg is None or (end.is_equatorial and end.raan_deg is None))

    def nearest(self, ours: MeanElements, seconds: float) -> MeanElements:
        """The target's mean elements at that time, with each free angle set to the spacecraft's."""
        transfer, earth, end = self.transfer, self.transfer.earth, self.transfer.ends[1]
        if isinstance(transfer.target, Disposal):
            apogee = (earth.radius_km + ours.altitude_km) * (1 + ours.eccentricity)
            a = (apogee + end.perigee_km) / 2
            return MeanElements(a - earth.radius_km, ours.pole, ours.apse * (apogee / a - 1) / ours.eccentricity)
        target = mean_elements(self.coast.at(seconds), earth)
        if self.coast.propagator.forces and isinstance(transfer.target, CircularOrbit):
            target = MeanElements.of(CircularOrbit(transfer.target.altitude_km, end[2], target.raan_deg), earth)
        altitude, pole, apse = target
        node = ours.raan_deg if transfer.has_free_node and not end.is_equatorial else None
        if transfer.local_time_h is not None:
            node = (end.raan_deg or 0.0) + SUN_DEG_DAY * seconds / SECONDS_PER_DAY
        if node is not None:
            turn = math.radians(node - target.raan_deg)
            pole, apse = turned(pole, NORTH, turn), turned(apse, NORTH, turn)
        if self.has_free_perigee:
            apse = turned(apse, pole, math.atan2(np.cross(apse, ours.apse) @ pole, apse @ ours.apse))
        return MeanElements(altitude, pole, apse)

    def lead(self, state: Array, ours: MeanElements, seconds: float) -> float | None:
        """The radians of mean longitude by which a state is ahead of the point to reach; None if there is none."""
        return None

    def errors(self, state: Array, seconds: float) -> Array:
        """One smooth error for each condition of arrival, as a share of what is allowed in LEO."""
        transfer, end, ours = self.transfer, self.transfer.ends[1], mean_elements(state, self.transfer.earth)
        miss = self.miss(ours, aim := self.nearest(ours, seconds))
        errors = [miss.altitude_km / IN_LEO.altitude_km]
        if isinstance(transfer.target, Disposal):
            return np.array(errors)
        north = NORTH * math.copysign(1, 90 - end.inclination_deg)
        first = np.eye(3)[0] - aim.pole[0] * (aim.pole + north) / (1 + aim.pole @ north)
        axes, has_free_node = np.array([first, np.cross(aim.pole, first)]), transfer.has_free_node
        shape = axes @ (ours.apse - aim.apse)
        if self.has_free_perigee and end.eccentricity:
            shape = np.array([ours.eccentricity - aim.eccentricity])
        plane = (
            np.array([miss.inclination_deg])
            if has_free_node and not end.is_equatorial
            else np.degrees(axes @ ours.pole)
        )
        errors += [*shape / IN_LEO.eccentricity, *plane / IN_LEO.inclination_deg]
        lead = self.lead(state, ours, seconds)
        return np.array(errors if lead is None else [*errors, lead * end.semi_major_axis_km / NEAR_KM])

    def miss_of(self, state: Array, seconds: float) -> Miss:
        ours = mean_elements(state, self.transfer.earth)
        return self.miss(ours, self.nearest(ours, seconds))

    def miss(self, ours: MeanElements, target: MeanElements) -> Miss:
        if isinstance(self.transfer.target, Disposal):  # the apogees are equal
            return Miss(2 * (ours.altitude_km - target.altitude_km), 0.0, None)
        node = None if self.transfer.has_free_node else float(wrap_deg(ours.raan_deg - target.raan_deg))
        distance = float(np.linalg.norm(ours.apse - target.apse))
        return Miss(
            ours.altitude_km - target.altitude_km, ours.inclination_deg - target.inclination_deg, node, distance
        )
