"""A flight's samples as columns of states, elements and their moving means."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import ELEMENT_NAMES, elements_from_state, in_degrees, period_s, semi_major_axis
from ocp.statement import Array

STATE_NAMES = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
SAMPLES_PER_REVOLUTION = 32
_SPARSE_WINDOW = 65  # samples; when they are too few to span a revolution, many scattered ones stand in for it


def sample_times(state: Array, earth: Earth, seconds: float, most: int) -> Array:
    revolutions = seconds / period_s(earth.mu_km3_s2, semi_major_axis(earth.mu_km3_s2, state))
    return np.linspace(0, seconds, int(np.clip(SAMPLES_PER_REVOLUTION * revolutions, 200, most)) + 1)


def history_columns(time_s: Array, states: Array, earth: Earth) -> dict[str, Array]:
    """A moving mean spans one revolution, and is NaN where that would reach past either end."""
    elements = in_degrees(elements_from_state(earth.mu_km3_s2, states))
    columns = {"time_days": time_s / SECONDS_PER_DAY} | dict(zip(STATE_NAMES, states.T, strict=True))
    columns["altitude_km"] = np.linalg.norm(states[:, :3], axis=1) - earth.radius_km
    columns |= zip(ELEMENT_NAMES, elements.T, strict=True)
    if len(time_s) < 3:
        return columns | {f"mean_{name}": np.full(len(time_s), np.nan) for name in ELEMENT_NAMES[:5]}
    period = period_s(earth.mu_km3_s2, np.abs(elements[:, 0]))
    window = period if period[0] >= 8 * time_s[1] else _SPARSE_WINDOW * time_s[1]

    def mean(values: Array) -> Array:
        area = cumulative_trapezoid(values - values[0], time_s, initial=0)
        before, after = (np.interp(time_s + side * window, time_s, area, np.nan, np.nan) for side in (-0.5, 0.5))
        return values[0] + (after - before) / window

    columns |= {f"mean_{name}": mean(columns[name]) for name in ELEMENT_NAMES[:3]}
    columns["mean_raan_deg"] = mean(np.unwrap(columns["raan_deg"], period=360)) % 360
    # A near-circular orbit's perigee runs round within each revolution, so the vector is averaged and not its angle.
    apse = columns["eccentricity"] * np.exp(1j * np.radians(columns["argp_deg"]))
    apse = mean(apse.real) + 1j * mean(apse.imag)
    return columns | {"mean_eccentricity": np.abs(apse), "mean_argp_deg": np.degrees(np.angle(apse)) % 360}
