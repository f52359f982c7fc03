"""One mission, worked out in full from its dates and the bodies' own ephemerides."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from formulations.missions.flyby.cost import pericentre
from formulations.missions.impulsive.lambert import lambert
from ocp.astro.orbits.bodies import DAYS_PER_YEAR, SUN_MU_KM3_S2, Body, Planet, moment_of
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import elements_from_state, in_degrees
from ocp.statement import Array


class Itinerary(NamedTuple):
    home: Body
    planet: Planet
    target: Body


class Leg(NamedTuple):
    """One heliocentric arc of a flyby mission. States are in the ecliptic frame of J2000.

    Attributes
    ----------
    start
        The spacecraft's position in km and velocity in km/s at the start, as six numbers.
    end
        The same at the end.
    duration_days
        The time of flight, in days.
    revolutions
        The number of whole revolutions about the Sun.
    """

    start: Array
    end: Array
    duration_days: float
    revolutions: int

    @property
    def elements(self) -> Array:
        """The elements a, e, i, Ω, ω and ν at the start, in km and degrees."""
        return in_degrees(elements_from_state(SUN_MU_KM3_S2, self.start))


class Hyperbola(NamedTuple):
    """The path past the planet: two half hyperbolas that meet at their pericentre, where the burn is.

    Attributes
    ----------
    excess_velocities_km_s
        The incoming and the outgoing hyperbolic excess velocity, as two rows, in km/s in the ecliptic frame of J2000.
    pericentre_km
        The least distance from the planet's centre, in km.
    altitude_km
        The pericentre's height above the planet's radius, in km.
    turn_deg
        The angle between the two excess velocities, in degrees.
    semi_major_axes_km
        The incoming and the outgoing semi-major axis, in km. Both are negative.
    eccentricities
        The incoming and the outgoing eccentricity.
    influence_km
        The radius of the planet's sphere of influence on the date of the flyby, in km.
    days_within_influence
        The time spent within that sphere, in days.
    """

    excess_velocities_km_s: Array
    pericentre_km: float
    altitude_km: float
    turn_deg: float
    semi_major_axes_km: Array
    eccentricities: Array
    influence_km: float
    days_within_influence: float
    lacking_turn_deg: float  # zero unless the flyby is impossible


@dataclass(frozen=True, eq=False)
class Mission:
    """A mission with one powered flyby, in patched conics. Dates are in TDB.

    Attributes
    ----------
    departure_date
        The date of leaving the first body.
    flyby_date
        The date of the flyby's pericentre.
    arrival_date
        The date of reaching the target.
    departure_km_s
        The hyperbolic excess speed at departure, in km/s.
    flyby_km_s
        The burn at the flyby's pericentre, in km/s.
    arrival_km_s
        The speed relative to the target at arrival, in km/s.
    legs
        The two heliocentric arcs, before the flyby and after it.
    hyperbola
        The path past the planet.
    """

    departure_date: datetime
    flyby_date: datetime
    arrival_date: datetime
    departure_km_s: float
    flyby_km_s: float
    arrival_km_s: float
    days: tuple[float, ...] = field(repr=False)
    legs: tuple[Leg, ...] = field(repr=False)
    hyperbola: Hyperbola = field(repr=False)

    @property
    def delta_v_km_s(self) -> float:
        """The sum of the departure's excess speed, the flyby's burn and the arrival's speed, in km/s."""
        return self.departure_km_s + self.flyby_km_s + self.arrival_km_s

    @property
    def duration_days(self) -> float:
        """The time from departure to arrival, in days."""
        return self.days[2] - self.days[0]

    @property
    def duration_years(self) -> float:
        """The time from departure to arrival, in years of 365.25 days."""
        return self.duration_days / DAYS_PER_YEAR


def mission_on(itinerary: Itinerary, days: Array, branches: tuple[int, int], lowest_km: float) -> Mission:
    """The mission on three modified Julian dates. `branches` are numbered as in `CostModel`."""
    states = [body.states(day) for body, day in zip(itinerary, days, strict=True)]
    legs = []
    for start, end, duration, branch in zip(states, states[1:], np.diff(days), branches, strict=False):
        turns, way = (branch // 2 + 1) // 2, "long" if branch % 2 else "short"
        pairs = lambert(
            start[:3], end[:3], duration * SECONDS_PER_DAY, way=way, revolutions=turns, mu_km3_s2=SUN_MU_KM3_S2
        )
        first, last = pairs[0 if branch // 2 % 2 else -1]
        legs.append(Leg(np.append(start[:3], first), np.append(end[:3], last), float(duration), turns))
    planet, excess = itinerary.planet, np.array([legs[0].end[3:], legs[1].start[3:]]) - states[1][3:]
    influence = float(planet.influence_km(np.linalg.norm(states[1][:3])))
    burn, radius, lacking = pericentre(
        tuple(excess[0]), tuple(excess[1]), float(planet.mu_km3_s2), float(lowest_km), influence
    )
    axes = -planet.mu_km3_s2 / (excess**2).sum(axis=1)
    e = 1 - radius / axes
    anomalies = np.arccosh(np.maximum((1 - influence / axes) / e, 1))
    seconds = (np.sqrt(-(axes**3) / planet.mu_km3_s2) * (e * np.sinh(anomalies) - anomalies)).sum()
    turn = math.degrees(np.arcsin(1 / e).sum() + lacking)
    altitude, days_within = radius - planet.radius_km, seconds / SECONDS_PER_DAY
    hyperbola = Hyperbola(excess, radius, altitude, turn, axes, e, influence, days_within, math.degrees(lacking))
    leaving, arriving = (
        float(np.linalg.norm(own[3:] - body[3:]))
        for own, body in ((legs[0].start, states[0]), (legs[1].end, states[2]))
    )
    departure, flyby, arrival = map(moment_of, days)
    return Mission(departure, flyby, arrival, leaving, burn, arriving, tuple(days.tolist()), tuple(legs), hyperbola)


def hohmann_estimate(itinerary: Itinerary, day: float) -> tuple[float, float]:
    """The departure's and the arrival's speeds in km/s, if the orbits were coplanar circles and the flyby free."""
    home, middle, last = (elements_from_state(SUN_MU_KM3_S2, body.states(day))[0] for body in itinerary)
    leaving, arriving = (
        math.sqrt(SUN_MU_KM3_S2 / own) * abs(math.sqrt(2 * middle / (own + middle)) - 1) for own in (home, last)
    )
    return leaving, arriving
