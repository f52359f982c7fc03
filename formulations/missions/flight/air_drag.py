"""How large drag is for a real object: from its element set's own decay, or fitted to its history.

B* is fitted to SGP4's own density law, so it gives no Cd·A/m for any other air. The decay that it stands for does.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.missions.flight.mean_elements import mean_elements, windowed_coast
from ocp.astro.air.atmosphere import Atmosphere
from ocp.astro.forces import Drag
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import semi_major_axis
from ocp.statement import Array, evaluate

_STEPS_IN_A_DAY = 4
_JUMP_KM, _JUMP_SIGMAS, _JUMP_SHARE = 0.1, 8.0, 1.5  # a manoeuvre is over all three; the last is of the decay
_TILT_DEG = 0.02  # likewise, between two states


class DragFit(NamedTuple):
    drag_m2_kg: float  # NaN if nothing is left to fit
    manoeuvres: Array  # the positions of the states that follow one


@cache
def _power() -> ca.Function:
    """(state, spin) -> the work that drag does in a second, for a unit density and Cd·A/m."""
    state, spin = ca.SX.sym("state", 6), ca.SX.sym("spin")
    drag = Drag(1, spin, 1, lambda altitude: 1.0)(0, state[:3], state[3:], 1)
    return ca.Function("power", [state, spin], [ca.dot(state[3:], drag)])


def decay_rate(state: Array, earth: Earth, atmosphere: Atmosphere, days: Array) -> Array:
    """The mean semi-major axis's loss in km a day, for a Cd·A/m of one, in the air of each of `days`."""
    _, states, weights = windowed_coast(state, earth)
    radii = np.linalg.norm(states[:, :3], axis=1)
    size = np.average(semi_major_axis(earth.mu_km3_s2, states), weights=weights)
    power = weights / weights.sum() * evaluate(_power(), len(states), states, np.array([earth.spin_rad_s]))[0][:, 0]
    altitudes = radii - earth.radius_km + atmosphere.flattening_km * (states[:, 2] / radii) ** 2
    work = [power @ atmosphere.densities(altitudes, day) for day in days]
    return -2 * size**2 / earth.mu_km3_s2 * SECONDS_PER_DAY * np.array(work)


def fit_drag(days: Array, states: Array, earth: Earth, atmosphere: Atmosphere) -> DragFit:
    """Fit Cd·A/m by least squares on the mean semi-major axis, with a new offset after each manoeuvre."""
    means = [mean_elements(state, earth) for state in states]
    fallen = -np.diff([each.altitude_km for each in means])
    expected = np.zeros(len(fallen))
    for row, length in enumerate(np.diff(days)):
        shares = (np.arange(count := int(_STEPS_IN_A_DAY * length) + 1) + 0.5) / count
        rates = (decay_rate(state, earth, atmosphere, days[row] + shares * length) for state in states[row : row + 2])
        expected[row] = length * np.mean(next(rates) ** (1 - shares) * next(rates) ** shares)
    order = np.argsort(ratios := fallen / (expected + 1e-300))
    typical = max(ratios[order][np.cumsum(expected[order]).searchsorted(expected.sum() / 2)], 0) * expected
    misses = np.abs(fallen - typical)
    limits = np.maximum(max(_JUMP_KM, _JUMP_SIGMAS * np.median(misses) * (len(misses) > 4)), _JUMP_SHARE * typical)
    is_jump = (misses > limits) | (fallen < -_JUMP_KM - _JUMP_SIGMAS * np.median(misses) * (len(misses) > 4))
    is_jump |= np.abs(np.diff([each.inclination_deg for each in means])) > _TILT_DEG * np.maximum(np.diff(days), 1)
    pieces, total = np.append(0, np.cumsum(is_jump)), np.zeros(2)
    x, y = (np.append(0, np.cumsum(each)) for each in (expected, fallen))
    for piece in np.unique(pieces):
        centred = x[pieces == piece] - x[pieces == piece].mean()
        total += centred @ y[pieces == piece], centred @ centred
    return DragFit(total[0] / total[1] if total[1] > 0 else np.nan, np.flatnonzero(is_jump) + 1)
