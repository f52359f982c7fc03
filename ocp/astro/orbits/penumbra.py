"""The conical shadow of a spherical Earth without air (Montenbruck and Gill 2000, section 3.4.2).

A vector is a CasADi column, or an array whose first axis has the three components. Both are in km from the Earth.
"""

import math
from typing import Any

import casadi as ca
import numpy as np

SUN_RADIUS_KM = 695_700.0


def _discs(position: Any, sun: Any, radius_km: float) -> tuple[Any, Any, Any]:
    """The angular radii of the Sun and the Earth, and the angle between their centres."""
    to_sun = sun - position
    distance, sun_distance, along = (
        sum(one[k] * other[k] for k in range(3))
        for one, other in ((position, position), (to_sun, to_sun), (position, to_sun))
    )
    distance, sun_distance = distance**0.5, sun_distance**0.5
    apart = np.arccos(_clipped(-along / (distance * sun_distance)))
    return np.arcsin(SUN_RADIUS_KM / sun_distance), np.arcsin(_clipped(radius_km / distance)), apart


def _clipped(cosine: Any) -> Any:
    return np.fmin(np.fmax(cosine, -1), 1)


def penumbra_depth(position: Any, sun: Any, radius_km: float) -> Any:
    """The angle in radians by which the Earth's disc overlaps the Sun's. It is negative in full sunlight."""
    own, earth, apart = _discs(position, sun, radius_km)
    return own + earth - apart


def sunlit_share(position: Any, sun: Any, radius_km: float) -> Any:
    """The share of the Sun's disc that is seen: 1 in sunlight and 0 in the umbra. It takes CasADi's columns only."""
    own, earth, apart = _discs(position, sun, radius_km)
    # The chord that the discs share cuts a segment from each. Where their edges do not cross, that is all or nothing.
    chord = (apart**2 + own**2 - earth**2) / (2 * apart + 1e-300)
    hidden = 0
    for radius, offset in ((own, chord), (earth, apart - chord)):
        cosine = _clipped(offset / radius)
        hidden += radius**2 * (ca.acos(cosine) - cosine * ca.sqrt(1 - cosine**2))
    return 1 - hidden / (math.pi * own**2)


def step_to_penumbra(position: ca.SX, velocity: ca.SX, sun: ca.SX, radius_km: float) -> ca.SX:
    """A step in seconds that stops just short of the penumbra, or crosses an eighth of it."""
    place = ca.SX.sym("place", 3)
    own, earth, apart = _discs(place, sun, radius_km)
    past_middle = earth - apart
    rate, gap = ca.jtimes(past_middle, place, velocity), ca.fabs(past_middle) - own
    step = ca.fmax(ca.fmax(0.9 * gap, own / 4) / ca.fabs(rate), 0.1)
    return ca.substitute(ca.if_else(ca.logic_and(gap > 0, past_middle * rate > 0), 1e9, step), place, position)
