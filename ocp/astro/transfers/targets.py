"""The targets that operators name, as orbits, and the contradictions among them."""

import math
from dataclasses import replace
from datetime import datetime

from ocp.astro.orbits.earth import Earth
from ocp.astro.orbits.elements import Orbit, geostationary_km, has_place
from ocp.astro.orbits.sun_synchronous import SUN_DEG_DAY, equatorial_drift_deg_day, local_time_text, node_at_local_time
from ocp.astro.transfers.ends import CircularOrbit, Disposal, TerminalOrbit, end_of, wrap_deg
from ocp.errors import InputError, checked_number

Target = CircularOrbit | Orbit | Disposal

_NEAR_GEOSTATIONARY_KM = 10.0
_SAME_NODE_DEG = 0.01
_SAME_DRIFT_DEG_DAY = 1e-3
_AN_EPOCH = "Give an epoch, such as 2026-04-15."


class _LocalTimeNode(float):
    """A node that a local time gave. A changed copy of the transfer works it out afresh."""


def without_derived_node(target: Target) -> Target:
    """The target as it was given, before a local time set its node."""
    if isinstance(target, Disposal) or not isinstance(target.raan_deg, _LocalTimeNode):
        return target
    return replace(target, raan_deg=None)


def at_local_time(target: Target, hours: float, epoch: datetime | None) -> Target:
    """The target with the node that has this mean solar time at the epoch."""
    checked_number("The local time (hours)", hours, within=(0, 24))
    if isinstance(target, Disposal):
        raise InputError("A disposal leaves the node free, so it takes no local time. Leave one of them out.")
    if target.is_equatorial:
        raise InputError("An equatorial target has no node, so it takes no local time. Leave the local time out.")
    if epoch is None:
        raise InputError(f"A local time needs a date, to place the Sun. {_AN_EPOCH}")
    node = node_at_local_time(hours, epoch)
    if target.raan_deg is None:
        return replace(target, raan_deg=_LocalTimeNode(node))
    if abs(gap := wrap_deg(target.raan_deg - node)) > _SAME_NODE_DEG:
        raise InputError(
            f"The target's node, {target.raan_deg:g}°, has the local time {local_time_text(hours + gap / 15)}, and not "
            f"{local_time_text(hours)}. Leave the node free, or leave the local time out."
        )
    return target


def at_longitude(target: Target, longitude_deg: float, epoch: datetime | None, earth: Earth) -> Target:
    """The target at exactly the size at which its longitude stands still."""
    checked_number("The longitude (deg)", longitude_deg, within=(-360, 360))
    if isinstance(target, Disposal):
        raise InputError("A disposal has no place to reach, so it takes no longitude. Leave one of them out.")
    if not earth.spin_rad_s:
        raise InputError("A longitude needs an Earth that turns. Give its spin.")
    end, size = end_of(target, earth), geostationary_km(earth)
    if abs(end.semi_major_axis_km - size) > _NEAR_GEOSTATIONARY_KM or end.eccentricity or end.inclination_deg:
        raise InputError(
            f"A longitude needs a geostationary target: circular, equatorial and {size - earth.radius_km:.0f} km high. "
            "Go to geo, which in Python is CircularOrbit.geostationary(), or leave the longitude out."
        )
    if epoch is None:
        raise InputError(f"A longitude needs a date, to turn the Earth. {_AN_EPOCH}")
    if isinstance(target, Orbit):
        return replace(target, semi_major_axis_km=size)
    return replace(target, altitude_km=size - earth.radius_km)


def refuse_a_target_that_cannot_be_met(target: Target, standoff_km: float, has_local_time: bool, earth: Earth) -> None:
    """Raise InputError unless the target of a rendezvous is a point that coasts."""
    if isinstance(target, Disposal):
        raise InputError("A disposal has no object to meet, so it takes no rendezvous. Leave one of them out.")
    if not has_place(target):
        raise InputError(
            "A rendezvous needs the target's place on its orbit. Give six elements, the last being the true anomaly; "
            "or an ephemeris; or an object from element sets, or from a table with a column mean_anomaly_deg."
        )
    end = end_of(target, earth)
    if end.argp_deg is None and end.eccentricity:
        raise InputError(
            "A rendezvous on an eccentric orbit needs the target's perigee, so it cannot be free. Give it."
        )
    if abs(standoff_km) > (half := math.pi * end.semi_major_axis_km):
        raise InputError(f"The standoff, {standoff_km:g} km, is over half of the target's orbit, {half:.0f} km.")
    drift = equatorial_drift_deg_day(*end[:2], earth) * math.cos(math.radians(end.inclination_deg))
    if has_local_time and abs(drift - SUN_DEG_DAY) > _SAME_DRIFT_DEG_DAY:
        raise InputError(
            "A rendezvous with a local time needs a sun-synchronous target, as no other keeps its local time. "
            "Give sso as its inclination, or give its node and leave the local time out."
        )


def refuse_ends_out_of_the_band(
    ends: tuple[TerminalOrbit, TerminalOrbit], target: Target, floor: float | None, ceiling: float | None, earth: Earth
) -> None:
    if floor is not None:
        checked_number("The minimum altitude (km)", floor, within=(0, math.inf))
    if ceiling is not None:
        checked_number("The maximum altitude (km)", ceiling, above=0)
    lowest, highest = -math.inf if floor is None else floor, math.inf if ceiling is None else ceiling
    if highest <= lowest:
        raise InputError(f"The ceiling, at {highest:g} km, must be above the {lowest:g} km floor. Move one of them.")
    if isinstance(target, Disposal) and target.perigee_km < lowest:
        raise InputError(
            f"The perigee for disposal, at {target.perigee_km:g} km, is under the {lowest:g} km floor. "
            "Lower the minimum altitude, or remove it with none."
        )
    for name, end in zip(("departure", "target"), ends, strict=True):
        if (perigee := end.perigee_km - earth.radius_km) < lowest - 1e-9:
            where = "orbit's perigee" if end.eccentricity else "orbit"
            raise InputError(
                f"The {name} {where}, at {perigee:g} km, is under the {lowest:g} km floor. "
                "Raise the orbit, or lower the minimum altitude."
            )
        if (apogee := end.apogee_km - earth.radius_km) > highest + 1e-9:
            where = "orbit's apogee" if end.eccentricity else "orbit"
            raise InputError(
                f"The {name} {where}, at {apogee:g} km, is over the {highest:g} km ceiling. "
                "Lower the orbit, or raise the maximum altitude."
            )
