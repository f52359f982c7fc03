"""Mean elements, found by averaging a coast under J2, and the osculating state that has given ones.

They are held as vectors, which have no singularity on the equator or on a circular orbit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from formulations.missions.flight.propagator import Propagator
from ocp.astro.gauss.equations import secular_rates
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import (
    Orbit,
    eccentricity_vector,
    mean_anomaly,
    period_s,
    semi_major_axis,
    true_anomaly,
    with_real_state,
)
from ocp.astro.transfers.transfer import CircularOrbit, end_of
from ocp.statement import Array

NORTH = np.array([0.0, 0.0, 1.0])
REVERSE = np.array([1, 1, 1, -1, -1, -1])
_SAMPLES = 48  # in a circular revolution; an eccentric one has as many for its quick pass of the perigee
_MOST_SAMPLES = 20_000


class MeanElements(NamedTuple):
    altitude_km: float  # of the semi-major axis
    pole: Array  # the unit normal
    apse: Array  # the eccentricity vector

    @classmethod
    def of(cls, orbit: CircularOrbit | Orbit, earth: Earth) -> MeanElements:
        """An angle that is free counts as zero."""
        end = end_of(orbit, earth)
        inclination, node, argp = (math.radians(angle or 0.0) for angle in end[2:])
        line = np.array([math.cos(node), math.sin(node), 0.0])
        pole = turned(NORTH, line, inclination)
        return cls(end.semi_major_axis_km - earth.radius_km, pole, end.eccentricity * turned(line, pole, argp))

    @property
    def eccentricity(self) -> float:
        return float(np.linalg.norm(self.apse))

    @property
    def inclination_deg(self) -> float:
        return math.degrees(math.atan2(math.hypot(*self.pole[:2]), self.pole[2]))

    @property
    def raan_deg(self) -> float:
        return math.degrees(math.atan2(self.pole[0], -self.pole[1])) % 360

    @property
    def from_node(self) -> complex:
        """e·exp(iω)."""
        line = turned(np.eye(3)[0], NORTH, math.radians(self.raan_deg))
        return complex(self.apse @ line, self.apse @ np.cross(self.pole, line))


def turned(vectors: Array, axis: Array, angles: Array | float) -> Array:
    """About a unit axis, by Rodrigues's formula. Rows broadcast."""
    cosine, sine = np.cos(angles)[..., None], np.sin(angles)[..., None]
    along = (vectors * axis).sum(axis=-1, keepdims=True) * axis
    return along + (vectors - along) * cosine + np.cross(axis, vectors) * sine


def _under_j2(earth: Earth) -> Propagator:
    return Propagator(earth, form="cartesian", tolerance=1e-12, reentry_km=-earth.radius_km)


def coasted(state: Array, seconds: float, earth: Earth) -> Array:
    """The state after a coast under J2, or for a negative time before it."""
    sense = REVERSE if seconds < 0 else 1
    return _under_j2(earth).coast(state * sense, np.array([0.0, abs(seconds)])).states[-1] * sense


def windowed_coast(state: Array, earth: Earth) -> tuple[Array, Array, Array]:
    """Times, states and weights of a coast about `state`. A Hann window of four revolutions needs no exact period."""
    mu, propagator = earth.mu_km3_s2, _under_j2(earth)
    radius, e = float(np.linalg.norm(state[:3])), float(np.linalg.norm(eccentricity_vector(mu, state)))
    bulge = earth.j2 * (earth.radius_km / radius) ** 2 * (1.5 * (state[2] / radius) ** 2 - 0.5)
    size = 1 / (2 * (1 - bulge) / radius - state[3:] @ state[3:] / mu)  # from the energy, which J2 conserves
    count = min(round(_SAMPLES / max(1 - e, 1e-3) ** 1.5), _MOST_SAMPLES)
    times = np.linspace(0, 2 * period_s(mu, size), 2 * count + 1)
    past = propagator.coast(state * REVERSE, times).states[:0:-1] * REVERSE  # gravity is the same backward
    states, times = np.vstack([past, propagator.coast(state, times).states]), np.append(-times[:0:-1], times)
    return times, states, np.cos(np.pi / 2 * times / times[-1]) ** 2


def mean_elements(state: Array, earth: Earth) -> MeanElements:
    """The mean elements of a state, averaged over the four revolutions about it."""
    return _averaged(state, earth)[0]


def _averaged(state: Array, earth: Earth) -> tuple[MeanElements, Array]:
    """The mean elements, and the unit vector that lies the mean anomaly past the perigee."""
    mu, (times, states, weights) = earth.mu_km3_s2, windowed_coast(state, earth)
    e = float(np.linalg.norm(eccentricity_vector(mu, state)))
    poles = np.cross(states[:, :3], states[:, 3:])
    poles /= np.linalg.norm(poles, axis=1, keepdims=True)
    size = float(np.average(semi_major_axis(mu, states), weights=weights))
    # A vector that turns would shrink in the mean, so the drift is taken out first.
    rates = secular_rates(mu, earth.radius_km, earth.j2, size * (1 - e**2), e**2, poles[len(poles) // 2, 2])
    node_turn, perigee_turn = np.outer(rates, -times / SECONDS_PER_DAY)
    apses = turned(turned(eccentricity_vector(mu, states), poles, perigee_turn), NORTH, node_turn)
    pole, apse = (np.average(each, axis=0, weights=weights) for each in (turned(poles, NORTH, node_turn), apses))
    pole /= np.linalg.norm(pole)
    radials, own_apses = (
        states[:, :3] / np.linalg.norm(states[:, :3], axis=1, keepdims=True),
        eccentricity_vector(mu, states),
    )
    anomalies = _angle(own_apses, radials, poles)
    places = turned(radials, poles, mean_anomaly(np.linalg.norm(own_apses, axis=1), anomalies) - anomalies)
    origin = _in_plane(state[:3], pole)
    # The window is symmetric, so the steady motion drops out of the mean.
    angle = np.average(np.unwrap(_angle(origin, turned(places, NORTH, node_turn), pole)), weights=weights)
    return MeanElements(size - earth.radius_km, pole, apse - (apse @ pole) * pole), turned(origin, pole, angle)


def mean_orbit(state: Array, earth: Earth) -> Orbit:
    """The mean orbit of a state, with the mean place on it. It carries the state."""
    mean, place = _averaged(state, earth)
    keplerian = _state_toward(_radial_at(place, mean), mean, earth)
    return with_real_state(Orbit.from_state(keplerian[:3], keplerian[3:], earth), state)


def start_state(orbit: CircularOrbit | Orbit, earth: Earth) -> Array:
    """The orbit's real state, or else the state that has its mean elements and its mean place.

    An angle that is free counts as zero, and a circular orbit's place is its node.
    """
    if not isinstance(orbit, Orbit):
        return _state_with(orbit, earth, 0.0)
    if orbit.real_state is not None:
        return np.array(orbit.real_state)
    anomaly = mean_anomaly(orbit.eccentricity, math.radians(orbit.true_anomaly_deg))
    return _state_with(orbit, earth, math.radians(orbit.argp_deg or 0.0) + anomaly)


def osculating_state(orbit: CircularOrbit | Orbit, earth: Earth) -> Array:
    """The state at the ascending node whose mean orbit is `orbit`."""
    return _state_with(orbit, earth, None)


def _state_with(orbit: CircularOrbit | Orbit, earth: Earth, latitude: float | None) -> Array:
    """By fixed-point iteration: at a mean argument of latitude, or with None at the node."""
    node = math.radians(orbit.raan_deg or 0.0)
    toward = np.array([math.cos(node), math.sin(node), 0.0])
    guess = wanted = MeanElements.of(orbit, earth)
    place = wanted_place = turned(toward, wanted.pole, latitude or 0.0)
    for _ in range(12):
        radial = _in_plane(toward, guess.pole) if latitude is None else _radial_at(place, guess)
        state = _state_toward(radial, guess, earth)
        found, found_place = _averaged(state, earth)
        errors = [own - other for own, other in zip(wanted, found, strict=True)]  # type: ignore[operator]
        lag = 0.0 if latitude is None else float(_angle(found_place, wanted_place, wanted.pole))
        altitude, pole, apse = guess
        p = (earth.radius_km + altitude) * (1 - apse @ apse)
        if max(abs(errors[0]) / p, *np.abs(errors[1]), *np.abs(errors[2]), abs(lag)) < 1e-10:
            break
        pole, apse = (pole + errors[1]) / np.linalg.norm(pole + errors[1]), apse + errors[2]
        guess = MeanElements(altitude + errors[0], pole, apse - (apse @ pole) * pole)
        place = turned(_in_plane(place, pole), pole, lag)
    return state


def _state_toward(radial: Array, elements: MeanElements, earth: Earth) -> Array:
    """The state on the Keplerian orbit of these elements, in a direction in its plane."""
    altitude, pole, apse = elements
    p = (earth.radius_km + altitude) * (1 - apse @ apse)
    velocity = math.sqrt(earth.mu_km3_s2 / p) * np.cross(pole, radial + apse)
    return np.concatenate([p / (1 + apse @ radial) * radial, velocity])


def _radial_at(place: Array, elements: MeanElements) -> Array:
    """The direction of the spacecraft whose mean anomaly points at `place`."""
    anomaly = _angle(elements.apse, place, elements.pole)
    return turned(place, elements.pole, true_anomaly(elements.eccentricity, anomaly) - anomaly)


def _angle(first: Array, second: Array, axis: Array) -> Array:
    return np.arctan2((np.cross(first, second) * axis).sum(axis=-1), (first * second).sum(axis=-1))


def _in_plane(vector: Array, pole: Array) -> Array:
    projected = vector - (vector @ pole) * pole
    return projected / np.linalg.norm(projected)
