"""Any atmosphere as a few numbers in one smooth formula, so that one compiled model serves them all.

The logarithm of the density is a profile in altitude; for dated air, plus a second profile times a series in time.
The series runs in (t − L)/(t + L), which follows the weeks after departure closely and the later years broadly.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp.statement import Array

STANDARD_AIR, STEADY_AIR, DATED_AIR = range(3)
# A profile is a line plus these rounded hinges: centre and width, in km.
_HINGES = (
    (45, 30),
    (90, 18),
    (110, 14),
    (128, 20),
    (160, 35),
    (215, 55),
    (290, 80),
    (380, 95),
    (480, 105),
    (590, 120),
    (720, 140),
    (880, 170),
    (1100, 250),
    (2600, 700),
)
PROFILE, _TERMS = 2 + len(_HINGES), 21
AIR_COUNTS = (0, PROFILE + 1, 2 * PROFILE + _TERMS + 1)  # of numbers, for each kind; the last is the flattening
_HALFWAY_DAYS = 120.0
_CELLS = 64
ALTITUDES_KM = np.concatenate(
    [np.arange(0.0, 90, 15), np.arange(90, 200, 10), np.arange(200, 1000, 25), [1000, 1100, 1250, 1500]]
)
_WEIGHTS = np.select([ALTITUDES_KM < 100, ALTITUDES_KM < 150, ALTITUDES_KM <= 1000], [0.03, 0.3, 1.0], 0.2)
_FAR_KM, _FAR_SLOPE = np.array([4000.0, 40_000.0]), -1 / 350  # beyond the data the air only thins


def _basis(altitude_km: Any) -> list[Any]:
    return [1 + 0 * altitude_km, altitude_km, *(((altitude_km - at) ** 2 + width**2) ** 0.5 for at, width in _HINGES)]


def log_density(numbers: Sequence[Any] | Array, altitude_km: Any, days: Any = 0.0) -> Any:
    """For numbers, arrays or symbols. The density is in kg/m³, and `days` count from the fit's own start."""
    basis = _basis(altitude_km)
    total = sum(number * term for number, term in zip(numbers[:PROFILE], basis, strict=True))
    if len(numbers) == PROFILE:
        return total
    x, later, latest = (days - _HALFWAY_DAYS) / (days + _HALFWAY_DAYS), 0.0, 0.0
    for number in numbers[: 2 * PROFILE : -1]:  # Clenshaw's recurrence
        later, latest = number + 2 * x * later - latest, later
    swing = sum(number * term for number, term in zip(numbers[PROFILE : 2 * PROFILE], basis, strict=True))
    return total + swing * (numbers[2 * PROFILE] + x * later - latest)


def _projection() -> Array:
    basis = np.column_stack(_basis(np.append(ALTITUDES_KM, _FAR_KM)))
    weights = np.append(_WEIGHTS, [0.02, 0.002])
    return np.linalg.pinv(basis * weights[:, None]) * weights


_PROJECTION = _projection()


def profile_of(logs: Array, far_slope: float = _FAR_SLOPE) -> Array:
    """The numbers for log densities at ALTITUDES_KM."""
    return _PROJECTION @ np.append(logs, logs[-1] + far_slope * (_FAR_KM - ALTITUDES_KM[-1]))


def cell_edges_days() -> Array:
    """Edges of the spans whose mean air `dated_numbers` takes, spaced for Chebyshev's nodes. The last never ends."""
    return _HALFWAY_DAYS * np.tan(np.linspace(0, np.pi / 2, _CELLS + 1)) ** 2


def dated_numbers(logs: Array) -> Array:
    """Fit the formula for dated air to a row of log densities for each cell."""
    mean = logs.mean(axis=0)
    drag_band = np.exp(-(((ALTITUDES_KM - 380) / 200) ** 2))  # where the change in time matters most
    activity = np.linalg.svd((logs - mean) * drag_band, full_matrices=False)[0][:, 0]
    x = -np.cos(np.pi * (np.arange(_CELLS) + 0.5) / _CELLS)
    series = np.polynomial.chebyshev.chebfit(x, activity, _TERMS - 1)
    return np.concatenate([profile_of(mean), profile_of(activity @ (logs - mean), 0.0), series])
