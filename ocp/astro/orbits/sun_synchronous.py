"""Sun-synchronous orbits, and the mean solar time of a node."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.errors import InputError

SUN_DEG_DAY = 360 / 365.2422
AnyOrbit = TypeVar("AnyOrbit")


class SunSynchronousInclination(float):
    """An inclination that was given as "sso". A changed copy of its orbit works it out afresh."""

    earth = EARTH


def equatorial_drift_deg_day(a_km: float, eccentricity: float, earth: Earth) -> float:
    """J2's secular rate of the node, over the cosine of the inclination."""
    motion = math.sqrt(earth.mu_km3_s2 / a_km**3) * SECONDS_PER_DAY
    return math.degrees(-1.5 * motion * earth.j2 * (earth.radius_km / (a_km * (1 - eccentricity**2))) ** 2)


def resolve_inclination(orbit: Any, shape: Callable[[Earth], tuple[float, float]]) -> None:
    """Put the number in place of "sso" in an orbit that is being built. `shape` gives its a and e."""
    given = orbit.inclination_deg
    if not isinstance(given, SunSynchronousInclination) and not (isinstance(given, str) and given.lower() == "sso"):
        return
    earth = getattr(given, "earth", EARTH)
    if not earth.j2:
        raise InputError("A sun-synchronous orbit needs J2 to turn its node. Leave J2 on, or give the inclination.")
    a, e = shape(earth)
    if not (fastest := -equatorial_drift_deg_day(max(a, 1.0), e, earth)) > SUN_DEG_DAY:
        highest = a * (fastest / SUN_DEG_DAY) ** (2 / 7) - earth.radius_km
        raise InputError(
            f"No orbit at a mean altitude of {a - earth.radius_km:g} km is sun-synchronous: above {highest:.0f} km J2 "
            "turns the node too slowly. Lower the orbit, or give the inclination."
        )
    inclination = SunSynchronousInclination(math.degrees(math.acos(-SUN_DEG_DAY / fastest)))
    inclination.earth = earth
    object.__setattr__(orbit, "inclination_deg", inclination)


def about(orbit: AnyOrbit, earth: Earth) -> AnyOrbit:
    """The orbit with its "sso", if it has one, worked out for this Earth."""
    given = getattr(orbit, "inclination_deg", None)
    if not isinstance(given, SunSynchronousInclination) or given.earth == earth:
        return orbit
    inclination = SunSynchronousInclination(given)
    inclination.earth = earth
    return replace(orbit, inclination_deg=inclination)  # type: ignore[type-var]


def greenwich_deg(epoch: datetime) -> float:
    """Greenwich's angle from the equinox."""
    from ocp.astro.orbits import frames

    return math.degrees(frames.sidereal_angle(frames.instants(frames.clock_of(epoch))))


def node_at_local_time(hours: float, epoch: datetime) -> float:
    """The right ascension, in degrees, at which the mean solar time is `hours`."""
    midnight = epoch.replace(hour=0, minute=0, second=0, microsecond=0)
    return (greenwich_deg(epoch) + 15 * (hours - (epoch - midnight).total_seconds() / 3600)) % 360


def local_time_text(hours: float) -> str:
    """As 10:30, with the seconds if there are any."""
    seconds = round(hours * 3600) % 86400
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}" + f":{seconds % 60:02}" * bool(seconds % 60)
