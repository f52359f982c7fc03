"""By how much a flight misses its target, in mean elements."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

import numpy as np

from formulations.missions.flight.mean_elements import NORTH, MeanElements, mean_elements, osculating_state, turned
from formulations.missions.flight.propagator import Propagator
from ocp.astro.forces import Forces
from ocp.astro.transfers.transfer import GAUSS, Transfer, end_of, wrap_deg

TOLERANCE = 1e-11  # of a step of a replay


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
        The difference in the mean altitude, in km.
    inclination_deg
        The difference in the mean inclination, in degrees.
    raan_deg
        The difference in the mean node, in degrees. None if the target's node is free.
    eccentricity
        The distance between the two mean eccentricity vectors.
    """

    eccentricity: float

    def __new__(
        cls, altitude_km: float, inclination_deg: float, raan_deg: float | None, eccentricity: float = 0.0
    ) -> Self:
        miss = super().__new__(cls, altitude_km, inclination_deg, raan_deg)
        miss.eccentricity = eccentricity
        return miss

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | {"eccentricity": self.eccentricity}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, eccentricity={self.eccentricity!r})"

    def over(self, limit: Miss) -> float:
        """The largest ratio of an element's miss to its limit. An element whose limit is zero is ignored."""
        pairs = zip(self._asdict().values(), limit._asdict().values(), strict=True)
        return max(abs(own / allowed) for own, allowed in pairs if own is not None and allowed)


class Target:
    """The target orbit, propagated in the full dynamics so that its node and perigee drift as they really would.

    One without a node of its own, such as GEO, is no body's orbit. It stays as it was asked for, so it feels J2 alone.
    """

    def __init__(self, transfer: Transfer, near_s: float, forces: Forces | None = None, day: float = 0.0) -> None:
        self.transfer, earth = transfer, transfer.earth
        forces = None if transfer.has_free_node or end_of(transfer.target, earth).is_equatorial else forces
        self._propagator = Propagator(
            earth, tolerance=TOLERANCE / 100, reentry_km=-earth.radius_km, day=day, forces=forces
        )
        self._since = 0.0
        self._start = self._state = osculating_state(transfer.target, earth)
        self._state, self._since = self._at(0.98 * near_s), 0.98 * near_s

    def _at(self, seconds: float) -> np.ndarray:
        since, state = (self._since, self._state) if seconds >= self._since else (0.0, self._start)
        return self._propagator.after(since).coast(state, np.array([seconds - since])).states[-1]

    def nearest(self, ours: MeanElements, seconds: float) -> MeanElements:
        """The target's mean elements at that time, with each free angle set to the spacecraft's."""
        transfer = self.transfer
        altitude, pole, apse = target = mean_elements(self._at(seconds), transfer.earth)
        end = end_of(transfer.target, transfer.earth)
        if transfer.has_free_node and not end.is_equatorial:
            turn = math.radians(ours.raan_deg - target.raan_deg)
            pole, apse = turned(pole, NORTH, turn), turned(apse, NORTH, turn)
        if transfer.model == GAUSS and (end.argp_deg is None or (end.is_equatorial and end.raan_deg is None)):
            apse = turned(apse, pole, math.atan2(np.cross(apse, ours.apse) @ pole, apse @ ours.apse))
        return MeanElements(altitude, pole, apse)

    def miss(self, ours: MeanElements, target: MeanElements) -> Miss:
        node = None if self.transfer.has_free_node else float(wrap_deg(ours.raan_deg - target.raan_deg))
        distance = float(np.linalg.norm(ours.apse - target.apse))
        return Miss(
            ours.altitude_km - target.altitude_km, ours.inclination_deg - target.inclination_deg, node, distance
        )
