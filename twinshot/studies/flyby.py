"""The cheapest missions from a planet, past another, to a third body."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING

from formulations.missions.flyby.grid import Grid
from formulations.missions.flyby.mission import Itinerary, Mission, hohmann_estimate
from formulations.missions.flyby.search import FlybySearch, Limits
from ocp.astro.orbits.approaches import bending_approach
from ocp.astro.orbits.bodies import DAYS_PER_YEAR, EPHEMERIS_YEARS, SmallBody, day_of, moment_of, planet
from ocp.astro.transfers.transfer import DEFAULT_FLOOR_KM
from ocp.budget import budget
from ocp.dates import parse_epoch
from ocp.errors import InputError, SolveError, checked_number
from ocp.solution import html_summary
from validation.missions.impulsive.checks import FLIGHT, legs_miss

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SAME = 1e-4
_LONGEST_WINDOW_YEARS = 200
COLUMNS = (
    "delta_v_km_s",
    "departure_date",
    "flyby_date",
    "arrival_date",
    "duration_days",
    "departure_km_s",
    "flyby_km_s",
    "arrival_km_s",
)


@dataclass(frozen=True, eq=False, repr=False)
class Flyby:
    """The missions that `flyby` found.

    Attributes
    ----------
    missions
        The best `Mission` from each basin of the grid search, the cheapest first.
    stochastic
        The best `Mission` of an independent stochastic search, or None if that found none.
    """

    missions: tuple[Mission, ...]
    stochastic: Mission | None
    _itinerary: Itinerary
    _grid: Grid

    @property
    def best(self) -> Mission:
        """The cheapest of `missions`."""
        return self.missions[0]

    @cached_property
    def flown_miss(self) -> float:
        """How far the best mission's integrated legs miss their bodies, over the distance from the Sun."""
        return legs_miss(self.best)

    @property
    def _is_beaten(self) -> bool:
        return self.stochastic is not None and self.stochastic.delta_v_km_s < (1 - _SAME) * self.best.delta_v_km_s

    @property
    def agree(self) -> bool:
        """Whether the stochastic search found nothing cheaper, and the integrated legs reach their bodies."""
        return not self._is_beaten and self.flown_miss <= FLIGHT

    @property
    def hohmann_km_s(self) -> tuple[float, float]:
        """An estimate of the departure's and the arrival's ΔV in km/s, for coplanar circles and a free flyby."""
        return hohmann_estimate(self._itinerary, self.best.days[0])

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each mission: its ΔV in all and in parts, dates, duration and flyby altitude."""
        import pandas as pd

        return pd.DataFrame(
            {name: getattr(each, name) for name in COLUMNS} | {"flyby_altitude_km": each.hyperbola.altitude_km}
            for each in self.missions
        )

    @property
    def verdict(self) -> str:
        """The best mission, and whether the stochastic search agrees, in words."""
        best, other = self.best, self.stochastic
        text = f"The best mission costs {best.delta_v_km_s:.4f} km/s, leaves on {best.departure_date:%Y-%m-%d}"
        text += f" and takes {best.duration_years:.2f} years. The stochastic search "
        if other is not None and self._is_beaten:
            text += f"DISAGREES: it found {other.delta_v_km_s:.4f} km/s, leaving on {other.departure_date:%Y-%m-%d}."
        elif other is not None and other.delta_v_km_s < (1 + _SAME) * best.delta_v_km_s:
            text += "finds the same."
        else:
            text += "finds nothing cheaper."
        return text + " Its legs, flown, MISS their bodies." * (self.flown_miss > FLIGHT)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the porkchop plots, the trajectory, the flyby's hyperbola and the costs.

        Parameters
        ----------
        path
            A file to save the figure to, if any.

        Returns
        -------
        The figure.
        """
        from validation.missions.flyby.plots import flyby_figure
        from validation.plots.style import saved

        return saved(flyby_figure(self._itinerary, self._grid, self.missions), path)

    def __repr__(self) -> str:
        return f"<{len(self.missions)} missions. {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_summary([self.verdict], self.table)


def flyby(
    departure: str,
    via: str,
    target: str | SmallBody,
    window: Sequence[str | date],
    *,
    max_years: float | None = None,
    min_altitude_km: float = DEFAULT_FLOOR_KM,
    revolutions: int = 0,
    max_delta_v_km_s: float = 50.0,
) -> Flyby:
    """Find the cheapest missions from a planet, by a powered flyby of another, to a third body.

    The model is patched conics. The cost is the departure's excess speed, plus the flyby's burn, plus the speed
    relative to the target at arrival.

    Parameters
    ----------
    departure
        The name of the planet to leave, such as "earth".
    via
        The name of the planet to fly by.
    target
        The name of a planet, or a `SmallBody`.
    window
        Two dates, at most 200 years apart: the earliest departure and the latest arrival.
    max_years
        The longest flight time, in years. By default only the window limits it.
    min_altitude_km
        The least altitude of the flyby, in km.
    revolutions
        The most whole revolutions that a leg may make about the Sun, from 0 to 10.
    max_delta_v_km_s
        The largest ΔV that a mission may have, in km/s.

    Returns
    -------
    The missions, the cheapest first.

    Raises
    ------
    InputError
        If a planet is unknown, `via` is also an end, or the window or a limit cannot be used.
    InfeasibleError
        If no mission keeps to the limits. The message names the limit that binds.
    SolveError
        If only the stochastic search finds a mission.
    """
    itinerary = Itinerary(planet(departure), planet(via), target if isinstance(target, SmallBody) else planet(target))
    if itinerary.planet in (itinerary.home, itinerary.target):
        # The cheapest such leg only keeps the planet company, which patched conics cannot price.
        raise InputError(f"A leg from {itinerary.planet.name} to itself is not modelled. Fly by another planet.")
    first, last = _window_days(window)
    years = math.inf if max_years is None else checked_number("The flight time (years)", max_years, above=0)
    limits = Limits(
        first,
        last,
        DAYS_PER_YEAR * years,
        checked_number("The least flyby altitude (km)", min_altitude_km, within=(0, math.inf)),
        int(checked_number("The number of revolutions", revolutions, within=(0, 10))),
        checked_number("The largest ΔV (km/s)", max_delta_v_km_s, above=0, within=(0, 1e4)),
    )
    search = FlybySearch(itinerary, limits)
    with budget(is_quiet=True) as spent:
        spent.doing.append("the grid of dates")
        grid = search.grid()
        spent.doing[-1] = "refining the grid's best"
        found = search.missions(search.basins(grid))
        spent.doing[-1] = "the stochastic search"
        others = search.missions(search.stochastic())
        spent.doing.pop()
    missions, rivals = search.allowed(found), search.allowed(others)
    if not missions and rivals:
        raise SolveError(
            "The grid found no mission, but the stochastic search did, leaving on "
            f"{rivals[0].departure_date:%Y-%m-%d}. "
            "Narrow the window to that."
        )
    if not missions:
        raise search.refusal()
    if isinstance(target, SmallBody) and (near := bending_approach(target, day_of(missions[0].arrival_date))):
        logging.getLogger("twinshot").warning(
            "%s passes close to %s about %s, which bends its orbit; the fixed ellipse may be far off at arrival. "
            "Give elements whose epoch is on the arrival's side of that date.",
            target.name,
            near.planet,
            f"{moment_of(near.day):%Y-%m-%d}",
        )
    return Flyby(tuple(missions), rivals[0] if rivals else None, itinerary, grid)


def _window_days(window: Sequence[str | date]) -> tuple[float, float]:
    if isinstance(window, str) or not isinstance(window, Sequence) or len(window) != 2:
        raise InputError(f"The window needs two dates, such as 2030-01-01,2060-01-01; got {window!r}.")
    start, end = map(parse_epoch, window)
    earliest, latest = (parse_epoch(f"{year}-01-01") for year in EPHEMERIS_YEARS)
    if not earliest <= min(start, end) <= max(start, end) <= latest:
        raise InputError(
            f"The window is outside the planets' ephemeris, which covers the years {earliest.year} to {latest.year}."
        )
    if not 0 < day_of(end) - day_of(start) <= _LONGEST_WINDOW_YEARS * DAYS_PER_YEAR:
        raise InputError(f"The window must end after it starts, and within {_LONGEST_WINDOW_YEARS} years.")
    return day_of(start), day_of(end)
