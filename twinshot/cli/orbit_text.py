"""A transfer's ends and its local time, to and from the text of a flag."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, Any

from ocp.astro.orbits.earth import Earth
from ocp.astro.orbits.sun_synchronous import SunSynchronousInclination
from ocp.errors import InputError
from twinshot.cli.options import numbers_in

if TYPE_CHECKING:
    from ocp.astro.orbits.elements import Orbit
    from ocp.astro.transfers.ends import CircularOrbit

_ORBIT = (
    "altitude,inclination,node in km and degrees, such as 400,51,0; or a,e,inclination,node,perigee and perhaps the "
    "true anomaly; or geo; or a file. The inclination may be sso. "
    "Only the node and the perigee may be free, and a catalogue number needs --catalog"
)


def names_a_file(text: str, has_catalog: bool) -> bool:
    """A file that is missing counts too, so that the error says so, unless the text may be a catalogue's label."""
    if text.lower() == "geo" or re.fullmatch(r"[\d.,\s]*", text):
        return False
    return os.path.isfile(text) or (not has_catalog and bool(re.fullmatch(r"[^,]*(\.[A-Za-z]\w*|[/\\][^,]*)", text)))


def orbit_in(text: str, flag: str, earth: Earth) -> CircularOrbit | Orbit:
    from ocp.astro.orbits.elements import NO_PLACE, Orbit
    from ocp.astro.transfers.ends import CircularOrbit

    parts = [part.strip() for part in text.lower().split(",")]
    if parts == ["geo"]:
        return CircularOrbit.geostationary(earth)
    is_circular = len(parts) < 5
    words = {1: "sso", 2: "free"} if is_circular else {2: "sso", 3: "free", 4: "free"}
    given = {place: None if word == "free" else word for place, word in words.items() if word in parts[place:][:1]}
    known = ",".join("0" if place in given else part for place, part in enumerate(parts))
    numbers = numbers_in(known, flag, _ORBIT, (2, 3, 5, 6), typed=text)
    values: list[Any] = [given.get(place, number) for place, number in enumerate(numbers)]
    return CircularOrbit(*values) if is_circular else Orbit(*[*values, NO_PLACE][:6])


def text_of(orbit: CircularOrbit | Orbit) -> str:
    """What `orbit_in` reads as this orbit."""
    from ocp.astro.orbits.elements import ELEMENT_NAMES, Orbit, has_place

    if isinstance(orbit, Orbit):
        values = [getattr(orbit, name) for name in ELEMENT_NAMES[: 5 + has_place(orbit)]]
    else:
        values = [orbit.altitude_km, orbit.inclination_deg, *([] if orbit.raan_deg is None else [orbit.raan_deg])]
    return ",".join(
        "free" if value is None else "sso" if isinstance(value, SunSynchronousInclination) else str(value)
        for value in values
    )


def hours_in(text: str) -> float:
    if clock := re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", text):
        return int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--local-time must be on the 24-hour clock, as 22:30, or in hours; got {text!r}.") from None
