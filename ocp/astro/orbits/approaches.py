"""Whether a small body's fixed ellipse can be trusted, or passes so near a planet that its real orbit is bent."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ocp.astro.orbits.bodies import PLANETS, SUN_MU_KM3_S2, Planet, SmallBody
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import AU_KM

_STEP_DAYS, _MOST_STEPS = 1.0, 50_000
_NEAR = 3.0  # Hill radii; further off, a planet's pull is no single kick
_HARMLESS_AU = 0.02


class Approach(NamedTuple):
    planet: str
    day: float
    distance_km: float
    shift_au: float  # roughly, of the body by the day that was asked for


def bending_approach(body: SmallBody, day: float) -> Approach | None:
    """Between the elements' epoch and `day`, the pass that moves the body most, if any moves it much."""
    first, last = sorted((body.epoch_mjd, day))
    days = np.linspace(first - _STEP_DAYS, last + _STEP_DAYS, min(int((last - first) / _STEP_DAYS) + 4, _MOST_STEPS))
    places, found = body.states(days)[:, :3], []
    for planet in PLANETS.values():
        theirs = planet.states(days)[:, :3]
        hill = np.linalg.norm(theirs, axis=1) * (planet.mu_km3_s2 / (3 * SUN_MU_KM3_S2)) ** (1 / 3)
        gaps = np.linalg.norm(places - theirs, axis=1) / hill
        for row in np.flatnonzero((gaps[1:-1] < np.minimum(gaps[:-2], gaps[2:])) & (gaps[1:-1] < _NEAR)):
            found.append(_approach(body, planet, days[row], days[row + 2], day))
    worst = max((each for each in found if first <= each.day <= last), key=lambda each: each.shift_au, default=None)
    return worst if worst and worst.shift_au > _HARMLESS_AU else None


def _approach(body: SmallBody, planet: Planet, early: float, late: float, until: float) -> Approach:
    def apart(offset: float) -> np.ndarray:
        return body.states(early + offset) - planet.states(early + offset)

    offset = minimize_scalar(lambda each: np.linalg.norm(apart(each)[:3]), bounds=(0, late - early)).x
    distance, speed = np.linalg.norm(apart(offset).reshape(2, 3), axis=1)
    kick = 2 * speed / math.hypot(1, distance * speed**2 / planet.mu_km3_s2)
    # A kick along the track changes the period, and the body then drifts three times as fast.
    shift = 3 * kick * abs(until - early - offset) * SECONDS_PER_DAY / AU_KM
    return Approach(planet.name, float(early + offset), float(distance), float(shift))
