"""The density of the air."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ocp.astro.air import smooth_air
from ocp.astro.air.smooth_air import ALTITUDES_KM, DATED_AIR, STANDARD_AIR, STEADY_AIR
from ocp.astro.air.space_weather import SpaceWeather, day_number, nrlmsis
from ocp.errors import InputError, checked_number
from ocp.statement import Array

FLATTENING_KM = 21.385  # WGS 84's equatorial radius less its polar one
_UNUSUAL = 50.0  # times the standard: the Sun's cycle moves the density by less

# log(density) as a line plus rounded hinges (centre km, width km, weight per km), fitted to the U.S. Standard
# Atmosphere 1976 as tabulated by PDAS. Singular arcs need four derivatives, which tables and banded fits lack.
_LINE = (-16.06079, -0.04491227)
_HINGES = (
    (7, 7, -0.04528532),
    (43, 9, 0.02758977),
    (89, 33, -0.39524054),
    (104, 7, -0.04776727),
    (110, 39, 0.78742147),
    (125, 25, -0.16008279),
    (134, 48, -0.13384752),
    (263, 219, 0.00340518),
    (422, 73, -0.00031874),
    (708, 156, 0.00401921),
    (820, 100, 0.00151265),
    (928, 66, 0.00038322),
)


def standard_log_density(altitude_km: Any) -> Any:
    """Natural log of the 1976 standard density in kg/m³, for numbers, arrays or symbols.

    Within 0.07 % of the table from 150 to 1000 km and 2 % below. Higher up, the scale height grows to 320 km.
    """
    total = _LINE[0] + _LINE[1] * altitude_km
    for centre, width, weight in _HINGES:
        total = total + weight * ((altitude_km - centre) ** 2 + width**2) ** 0.5
    return total


# Base altitude (km), density (kg/m³) and scale height (km) of each band (Vallado, after Wertz 1978).
_EXPONENTIAL_BANDS = (
    (0, 1.225e00, 7.249),
    (25, 3.899e-02, 6.349),
    (30, 1.774e-02, 6.682),
    (40, 3.972e-03, 7.554),
    (50, 1.057e-03, 8.382),
    (60, 3.206e-04, 7.714),
    (70, 8.770e-05, 6.549),
    (80, 1.905e-05, 5.799),
    (90, 3.396e-06, 5.382),
    (100, 5.297e-07, 5.877),
    (110, 9.661e-08, 7.263),
    (120, 2.438e-08, 9.473),
    (130, 8.484e-09, 12.636),
    (140, 3.845e-09, 16.149),
    (150, 2.070e-09, 22.523),
    (180, 5.464e-10, 29.74),
    (200, 2.789e-10, 37.105),
    (250, 7.248e-11, 45.546),
    (300, 2.418e-11, 53.628),
    (350, 9.518e-12, 53.298),
    (400, 3.725e-12, 58.515),
    (450, 1.585e-12, 60.828),
    (500, 6.967e-13, 63.822),
    (600, 1.454e-13, 71.835),
    (700, 3.614e-14, 88.667),
    (800, 1.170e-14, 124.64),
    (900, 5.245e-15, 181.045),
    (1000, 3.019e-15, 268),
)


@dataclass(frozen=True)
class Atmosphere:
    """The density of the air against altitude.

    `Atmosphere()` is a smooth fit to the U.S. Standard Atmosphere 1976. For other air, call `exponential`,
    `from_table` or `msis`; or `read_space_weather`, whose air changes with the date. Those fill in the fields, so
    do not pass any yourself.

    NRLMSIS is given the geodetic altitude. The others are given the altitude above the equatorial radius.

    Attributes
    ----------
    name
        The kind of air, such as "standard", "exponential", "table" or "msis".

    Raises
    ------
    InputError
        If it is called directly with a name other than "standard".
    """

    name: str = "standard"
    # (base altitude, density there, slope of the density or of its logarithm); none for the standard's smooth fit
    bands: tuple[tuple[float, float, float], ...] = field(default=(), repr=False)
    is_linear: bool = field(default=False, repr=False)
    indices: tuple[float, float] | None = field(default=None, repr=False)  # F10.7 and Ap, where they are steady
    weather: SpaceWeather | None = field(default=None, repr=False)
    flattening_km: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        if not self.bands and not self.weather and self.name != "standard":
            raise InputError(
                "Make an atmosphere with Atmosphere(), Atmosphere.exponential(), .from_table() or .msis(), or with "
                "read_space_weather()."
            )

    @property
    def kind(self) -> int:
        """Which smooth formula stands for this air in the averaged models."""
        return DATED_AIR if self.weather else STEADY_AIR if self.bands else STANDARD_AIR

    @property
    def label(self) -> str:
        """The air's description, for reports."""
        if self.weather:
            return "NRLMSIS with the space weather of each day"
        return "NRLMSIS at F10.7 {:g} and Ap {:g}".format(*self.indices) if self.indices else f"{self.name} atmosphere"

    def day_of(self, epoch: Any, what: str = "The start") -> float:
        """The epoch in days from 2000-01-01, or zero for steady air. Raises InputError if the weather lacks it."""
        if self.weather is None:
            return 0.0
        if not isinstance(epoch, datetime):
            raise InputError("Space weather needs a date. Give an epoch, such as 2026-04-15.")
        self.weather.refuse_if_beyond(day_number(epoch), what)
        return day_number(epoch)

    def on(self, day: float) -> Atmosphere:
        """The steady air of that day."""
        if self.weather is None:
            return self
        return self._by_msis(ALTITUDES_KM, np.exp(self.weather.spell(day)[1]), flattening_km=self.flattening_km)

    @classmethod
    def _by_msis(cls, altitudes_km: Array, densities: Array, **fields: Any) -> Atmosphere:
        return cls("msis", _bands(list(zip(altitudes_km.tolist(), densities.tolist(), strict=True)), False), **fields)

    def smooth(self, day: float = 0.0) -> tuple[float, ...]:
        """The numbers of the smooth fit from that day on, then the flattening. The standard air needs none."""
        return () if self.kind == STANDARD_AIR else (*_smooth(self, day), self.flattening_km)

    def fit_error(self, day: float, days: Array, altitudes_km: Array) -> tuple[float, float]:
        """The smooth fit's relative error along a path: in the sum of the densities, and at the worst point."""
        if self.kind == STANDARD_AIR:
            return 0.0, 0.0
        smooth = np.exp(log_density_by(self.smooth(day), altitudes_km, days))
        true = np.array([self.densities(at, day + each) for each, at in zip(days, altitudes_km, strict=True)])
        matters = true > 0.01 * true.max()
        return float(smooth.sum() / true.sum() - 1), float(np.abs(smooth[matters] / true[matters] - 1).max())

    @cached_property
    def _band_table(self) -> Array:
        return np.array(self.bands)

    def densities(self, altitudes_km: Array, day: float = 0.0) -> Array:
        """The densities in kg/m³ at an array of altitudes, on a day as `day_of` counts it."""
        if self.weather:
            return np.exp(smooth_air.log_density(smooth_air.profile_of(self.weather.spell(day)[1]), altitudes_km))
        if not self.bands:
            return np.exp(standard_log_density(altitudes_km))
        bands = self._band_table
        base, density, slope = bands[np.maximum(np.searchsorted(bands[:, 0], altitudes_km, "right") - 1, 0)].T
        rise = slope * (altitudes_km - base)
        return np.maximum(density + rise, 0) if self.is_linear else density * np.exp(rise)

    @classmethod
    def exponential(cls) -> Atmosphere:
        """The piecewise exponential atmosphere of Vallado's table, after Wertz (1978).

        Returns
        -------
        atmosphere
            Steady air, in 28 bands whose bases run from 0 to 1000 km.
        """
        return cls("exponential", tuple((base, density, -1 / height) for base, density, height in _EXPONENTIAL_BANDS))

    @classmethod
    def from_table(
        cls, altitudes_km: Iterable[float], densities_kg_m3: Iterable[float], *, linear: bool = False
    ) -> Atmosphere:
        """An atmosphere interpolated in a table, and extended beyond its ends.

        A warning is logged if the air is over 50 times as dense or as thin as the standard, which suggests wrong
        units.

        Parameters
        ----------
        altitudes_km
            From 2 to 5000 different altitudes, in km, in any order.
        densities_kg_m3
            The density at each, in kg/m³.
        linear
            Whether to interpolate the density itself. By default its logarithm is interpolated.

        Returns
        -------
        atmosphere
            Steady air.

        Raises
        ------
        InputError
            If the lengths differ, an altitude repeats, a density is not positive, or the density rises at the top.
        """
        heights = [checked_number("Each altitude (km)", value) for value in altitudes_km]
        densities = [checked_number("Each density (kg/m³)", value, above=0) for value in densities_kg_m3]
        if len(heights) != len(densities) or not 2 <= len(set(heights)) == len(heights) <= 5000:
            raise InputError("A density table needs 2 to 5000 different altitudes, each with one density.")
        rows = sorted(zip(heights, densities, strict=True))
        if rows[-1][1] > rows[-2][1]:
            raise InputError(
                "The table's density rises at its top, so it cannot be extended. Give altitude first, then density."
            )
        if not 1 / _UNUSUAL < (ratio := times_the_standard(heights, densities)) < _UNUSUAL:
            logging.getLogger("twinshot").warning(
                "The table's air is %.3g times as dense as the standard. It is read in km and kg/m³.", ratio
            )
        return cls("table", _bands(rows, linear), linear)

    @classmethod
    def msis(cls, f107: float, ap: float) -> Atmosphere:
        """NRLMSIS for steady solar and geomagnetic activity, averaged over the globe and the year.

        Parameters
        ----------
        f107
            The solar flux F10.7, from 50 to 400 solar flux units.
        ap
            The geomagnetic index Ap, from 0 to 400.

        Returns
        -------
        atmosphere
            Steady air.

        Raises
        ------
        InputError
            If an index is out of its range, or the extra `msis` is not installed.
        """
        indices = (
            checked_number("The solar flux F10.7", f107, within=(50, 400)),
            checked_number("The index Ap", ap, within=(0, 400)),
        )
        dates = np.datetime64("2001-01-15T00:00") + np.arange(8) * np.timedelta64(1096, "h")
        latitudes, altitudes = np.degrees(np.arcsin(np.linspace(-7 / 8, 7 / 8, 8))), np.arange(0.0, 1001, 10)
        # Every index is given, so none is fetched.
        flux, activity = np.full(len(dates), indices[0]), np.full((len(dates), 7), indices[1])
        grid = nrlmsis().calculate(dates, np.arange(0, 360, 60), latitudes, altitudes, flux, flux, activity)
        densities = grid[..., 0].mean(axis=(0, 1, 2), dtype=float)
        return cls._by_msis(altitudes, densities, indices=indices, flattening_km=FLATTENING_KM)

    def density(self, altitude_km: Any) -> Any:
        """The density at one altitude.

        Parameters
        ----------
        altitude_km
            The altitude in km: a number, or an expression in a `Problem`'s symbols.

        Returns
        -------
        density
            In kg/m³. For a number it may be a CasADi scalar, which `float` converts.

        Raises
        ------
        InputError
            If the air changes with the date.
        """
        if self.weather:
            raise InputError("This air changes with the date, so it has no one density for an altitude.")
        if not self.bands:
            return ca.exp(standard_log_density(altitude_km))
        base, density, slope = ca.vertsplit(_band_at(self.bands, altitude_km))
        rise = slope * (altitude_km - base)
        return ca.fmax(density + rise, 0) if self.is_linear else density * ca.exp(rise)


@lru_cache(maxsize=256)
def _smooth(atmosphere: Atmosphere, day: float) -> tuple[float, ...]:
    if atmosphere.weather:
        return tuple(atmosphere.weather.numbers_from(day).tolist())
    logs = np.log(np.maximum(atmosphere.densities(ALTITUDES_KM), 1e-30))
    return tuple(smooth_air.profile_of(logs).tolist())


def _bands(rows: list[tuple[float, float]], is_linear: bool) -> tuple[tuple[float, float, float], ...]:
    return tuple(
        (low, thick, (thin - thick if is_linear else math.log(thin / thick)) / (high - low))
        for (low, thick), (high, thin) in itertools.pairwise(rows)
    )


def times_the_standard(altitudes_km: Sequence[float], densities_kg_m3: Sequence[float]) -> float:
    """The median ratio of a table's densities to the standard's."""
    return float(np.exp(np.median(np.log(densities_kg_m3) - standard_log_density(np.array(altitudes_km)))))


def log_density_by(numbers: Sequence[Any], altitude_km: Any, days: Any = 0.0, sine_squared: Any = 0.0) -> Any:
    """By `Atmosphere.smooth`'s numbers, or by symbols for them. `sine_squared` is that of the latitude."""
    if not len(numbers):
        return standard_log_density(altitude_km)
    return smooth_air.log_density(numbers[:-1], altitude_km + numbers[-1] * sine_squared, days)


def smooth_density(numbers: Sequence[Any], altitude_km: ca.SX) -> ca.SX:
    return ca.exp(smooth_air.log_density(numbers, altitude_km))


def _band_at(bands: tuple[tuple[float, float, float], ...], altitude: Any) -> Any:
    if len(bands) == 1:
        return ca.DM(bands[0])
    middle = len(bands) // 2
    return ca.if_else(
        altitude < bands[middle][0], _band_at(bands[:middle], altitude), _band_at(bands[middle:], altitude)
    )


STANDARD = Atmosphere()
