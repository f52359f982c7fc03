"""A sequence of burns from a point on one orbit to a point on another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocp.astro.orbits.conic import Conic, unit
from ocp.astro.orbits.earth import Earth
from ocp.astro.orbits.elements import Orbit
from ocp.statement import Array

_NO_BURN_KM_S = 1e-8

Move = tuple[Array, Conic]  # where to burn, and the orbit that follows


class Burn(NamedTuple):
    """One impulse of a `Strategy`. Vectors are in the Earth-centred inertial frame of the orbits' elements.

    Attributes
    ----------
    time_s
        The time since the start point, in seconds.
    position_km
        The position of the burn, in km.
    change_km_s
        The change in the velocity vector, in km/s.
    """

    time_s: float
    position_km: Array
    change_km_s: Array

    @property
    def delta_v_km_s(self) -> float:
        """The size of the impulse, in km/s."""
        return float(np.linalg.norm(self.change_km_s))


class Coast(NamedTuple):
    conic: Conic
    start: Array
    end: Array


@dataclass(frozen=True, eq=False)
class Strategy:
    """A transfer by impulses, from a point on one orbit to a point on another.

    Attributes
    ----------
    name
        The manoeuvres in order, such as "bitangent PA, plane, apse", or the kind of optimum, such as
        "best two impulses". PA is a transfer from a perigee to the final orbit's apogee radius.
    delta_v_km_s
        The sum of the impulses' sizes, in km/s.
    duration_s
        The time from the start point to the end point, in seconds. It includes the first coast and the last.
    lowest_altitude_km
        The least altitude on the way, in km above the equatorial radius.
    burns
        The impulses, in order of time.
    """

    name: str
    delta_v_km_s: float
    duration_s: float
    lowest_altitude_km: float
    burns: tuple[Burn, ...] = field(repr=False)
    coasts: tuple[Coast, ...] = field(repr=False)  # one before each burn, and one after the last
    _is_slower_crossing: bool = field(default=False, repr=False)  # a quicker strategy has the same manoeuvres

    @property
    def impulses(self) -> int:
        """The number of burns."""
        return len(self.burns)


class Ends:
    """The two orbits, and the points on them."""

    def __init__(self, departure: Orbit, target: Orbit, earth: Earth) -> None:
        self.earth, self.states = earth, (departure.state(earth), target.state(earth))
        self.first, self.last = (Conic.through(earth.mu_km3_s2, state) for state in self.states)
        self.start, self.end = (unit(state[:3]) for state in self.states)
        line = np.cross(self.first.normal, self.last.normal)
        self.tilt = float(np.arctan2(np.linalg.norm(line), self.first.normal @ self.last.normal))
        # Planes that coincide share every line, and the apogee's is the cheapest on which to reverse the motion.
        self.node = unit(line) if np.linalg.norm(line) > 1e-10 else self.first.apse

    def tilted(self, vector: Array, share: float | Array = 1.0) -> Array:
        """Rotate `vector` about the planes' common line, by `share` of the angle from the first plane to the last."""
        angle, along = np.asarray(share * self.tilt)[..., None], (vector @ self.node)[..., None] * self.node
        return along + np.cos(angle) * (vector - along) + np.sin(angle) * np.cross(self.node, vector)

    def strategy(self, name: str, moves: Sequence[Move]) -> Strategy:
        """Fly `moves` from the start point to the end point. A move that needs no impulse is skipped."""
        conic, place, time = self.first, self.start, 0.0
        burns, coasts = [], []
        for direction, following in moves:
            before = conic.state(direction)
            change = following.state(direction)[3:] - before[3:]
            if np.linalg.norm(change) > _NO_BURN_KM_S:
                time += conic.seconds(place, direction)
                burns.append(Burn(time, before[:3], change))
                coasts.append(Coast(conic, place, direction))
                conic, place = following, direction
        coasts.append(Coast(conic, place, self.end))
        return Strategy(
            name,
            sum(burn.delta_v_km_s for burn in burns),
            time + conic.seconds(place, self.end),
            float(min(coast.conic.lowest_km(coast.start, coast.end) for coast in coasts)) - self.earth.radius_km,
            tuple(burns),
            tuple(coasts),
        )
