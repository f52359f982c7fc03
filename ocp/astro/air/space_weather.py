"""The Sun's and the Earth's activity day by day, and the air that NRLMSIS gives for it, averaged over the globe.

Days are counted from 2000-01-01 00:00 UTC.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from ocp.astro.air import smooth_air
from ocp.errors import InputError, missing_extra
from ocp.statement import Array

_DAY_ZERO = datetime(2000, 1, 1, tzinfo=UTC)
_LATITUDES, _AREAS = np.polynomial.legendre.leggauss(4)
_LONGITUDES = np.arange(0, 360, 90)
_SPELL_DAYS = 10  # for which one profile stands, where the file has monthly values only
_MOST_IN_A_CELL = 12  # days that are sampled


def day_number(moment: datetime) -> float:
    return (moment - _DAY_ZERO) / timedelta(days=1)


def date_of(day: float) -> datetime:
    return _DAY_ZERO + timedelta(days=day)


def nrlmsis() -> Any:
    try:
        import pymsis
    except ImportError:
        raise missing_extra("NRLMSIS", "msis") from None
    return pymsis


@lru_cache(maxsize=20_000)
def _log_densities(day: int, flux: float, mean_flux: float, ap: float) -> Array:
    noon, latitudes = np.datetime64("2000-01-01T12") + np.timedelta64(day, "D"), np.degrees(np.arcsin(_LATITUDES))
    # Every index is given, so none is fetched.
    grid = nrlmsis().calculate(noon, _LONGITUDES, latitudes, smooth_air.ALTITUDES_KM, [flux], [mean_flux], [[ap] * 7])
    return np.log(_AREAS / 2 @ grid[0, ..., 0].mean(axis=0, dtype=float))


@dataclass(frozen=True)
class SpaceWeather:
    """For each day from `first_day`: the day before's F10.7, its 81-day centred mean, and Ap."""

    first_day: int
    monthly_from: int  # the first day that only a monthly forecast covers
    indices: tuple[tuple[float, float, float], ...] = field(repr=False, hash=False)
    former_digest: str = field(default="", repr=False, compare=False)  # of the same file, as format 3 read it

    @property
    def end_day(self) -> int:
        return self.first_day + len(self.indices)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.first_day, self.monthly_from, self.indices)).encode()).hexdigest()

    def refuse_if_beyond(self, day: float, what: str) -> None:
        if not self.first_day <= day <= self.end_day:
            span = f"{date_of(self.first_day):%Y-%m-%d} to {date_of(self.end_day - 1):%Y-%m-%d}"
            when = f", {date_of(day):%Y-%m-%d}," if abs(day) < 2e5 else ""
            raise InputError(
                f"{what}{when} is beyond the space weather, which runs from {span}. Give a file that reaches it, "
                "such as CelesTrak's SW-All.csv, or steady air: --atmosphere msis with --f107 and --ap."
            )

    def spell(self, day: float) -> tuple[int, Array]:
        """The day on which this one's air ends, and its log densities. Past the file's end its last day holds."""
        day = min(max(math.floor(day), self.first_day), self.end_day - 1)
        end = day + 1
        if day >= self.monthly_from:
            start = day - (day - self.monthly_from) % _SPELL_DAYS
            end = min(start + _SPELL_DAYS, self.end_day)
            day = (start + end) // 2
        return end, _log_densities(day, *self.indices[day - self.first_day])

    def numbers_from(self, day: float) -> Array:
        """The smooth fit of all the air from this moment on."""
        logs = []
        for first, last in pairwise(np.minimum(day + smooth_air.cell_edges_days(), self.end_day)):
            stride = 2 ** max(math.ceil(math.log2((last - first) / _MOST_IN_A_CELL + 1e-9)), 0)
            days = np.arange(math.floor(first / stride) * stride, last + 1e-9, stride)
            shares = np.minimum(days + stride, last) - np.maximum(days, first) + 1e-9
            densities = np.exp([self.spell(each + stride // 2)[1] for each in days])
            logs.append(np.log(np.average(densities, axis=0, weights=shares)))
        return smooth_air.dated_numbers(np.array(logs))
