"""Mean elements, found by averaging a coast under J2, and the osculating state that has given ones."""

import math
from typing import NamedTuple

import numpy as np

from formulations.missions.flight.propagator import Propagator
from ocp.astro.earth import Earth
from ocp.astro.elements import Orbit, elements_from_state, period_s, state_from_elements
from ocp.astro.transfer import CircularOrbit, wrap_deg
from ocp.statement import Array

_REVERSE = np.array([1, 1, 1, -1, -1, -1])
# A Hann window over four revolutions shuts out every harmonic of the orbit without knowing the period exactly.
_FRACTIONS = np.linspace(0, 1, 97)
_WEIGHTS = np.cos(np.pi / 2 * np.concatenate([-_FRACTIONS[:0:-1], _FRACTIONS])) ** 2


class MeanElements(NamedTuple):
    altitude_km: float
    inclination_deg: float
    raan_deg: float
    eccentricity_vector: complex  # its angle is the perigee's, from the x axis through the node


def mean_elements(state: Array, earth: Earth) -> MeanElements:
    mu, propagator = earth.mu_km3_s2, Propagator(earth, form="cartesian", tolerance=1e-11, reentry_km=-earth.radius_km)
    now = elements_from_state(mu, state)
    times = 2 * period_s(mu, now[0]) * _FRACTIONS
    past = propagator.coast(state * _REVERSE, times).states[:0:-1] * _REVERSE  # gravity is the same backward
    a, e, inclination, node, argp, _ = elements_from_state(
        mu, np.vstack([past, propagator.coast(state, times).states])
    ).T
    apse = e * np.exp(1j * (argp + math.copysign(1, math.cos(now[2])) * node))
    a, inclination, turn, apse = (
        np.average(each, weights=_WEIGHTS) for each in (a, inclination, wrap_deg(np.degrees(node - now[3])), apse)
    )
    return MeanElements(
        float(a) - earth.radius_km, math.degrees(inclination), (math.degrees(now[3]) + float(turn)) % 360, complex(apse)
    )


def osculating_state(orbit: CircularOrbit | Orbit, earth: Earth) -> Array:
    """The state at the ascending node whose mean orbit is `orbit`, and is circular."""
    wanted = np.array([orbit.altitude_km, orbit.inclination_deg, orbit.raan_deg or 0.0], dtype=float)
    trial, apse = wanted.copy(), 0j
    sense = 1 if orbit.inclination_deg <= 90 else -1
    for _ in range(5):
        inclination, node = np.radians(trial[1:])
        argp = np.angle(apse) - sense * node
        state = state_from_elements(
            earth.mu_km3_s2, earth.radius_km + trial[0], abs(apse), inclination, node, argp, -argp
        )
        mean = mean_elements(state, earth)
        errors = np.array(mean[:3]) - wanted
        trial -= [errors[0], errors[1], 0.0 if orbit.is_equatorial else wrap_deg(errors[2])]
        # At 90° exactly, round-off decides which way the mean's angle counts.
        own_sense = math.copysign(1, math.cos(elements_from_state(earth.mu_km3_s2, state)[2]))
        apse -= mean.eccentricity_vector * np.exp(1j * (sense - own_sense) * node)
    return state
