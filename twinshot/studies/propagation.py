"""A coast in the full force model, from elements or from a file's state."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from formulations.missions.flight.histories import history_columns, sample_times
from formulations.missions.flight.propagator import FORMS, REENTRY_KM, Flown, Propagator
from ocp.astro.air.atmosphere import STANDARD, Atmosphere
from ocp.astro.air.space_weather import day_number
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import Orbit, elements_from_state, period_s
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.errors import InputError, checked_number, unknown_name
from ocp.solution import html_summary
from ocp.statement import Array
from twinshot.studies.reentry import Reentry
from twinshot.studies.starting import set_out
from validation.missions.flight.history import against_history

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_DEFAULT_SAMPLES = 20_000
_MOST_SAMPLES = 5_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Propagation:
    """`table` and `final` are in `frame`, the start's own. `errors` holds the comparison with a real history."""

    epoch: datetime | None
    frame: str
    drag_m2_kg: float
    _propagator: Propagator
    _flown: Flown  # in the frame of date
    _errors: dict[str, Array] | None
    drag_source: str  # given, file, record, fitted, assumed or none
    drag_origin: str  # that in words

    @property
    def reentry(self) -> Reentry | None:
        """When to expect it, if the model re-enters."""
        if not self.reentered:
            return None
        if not self.drag_m2_kg or self.duration_days < self._first_period_days:
            return Reentry.at(self.duration_days, self.epoch)
        return Reentry.around(self.duration_days, self.epoch, self._propagator.atmosphere or STANDARD, self.drag_source)

    @property
    def _first_period_days(self) -> float:
        mu = self._propagator.earth.mu_km3_s2
        return float(period_s(mu, elements_from_state(mu, self._flown.states[0])[0])) / SECONDS_PER_DAY

    @property
    def reentered(self) -> bool:
        return self._flown.has_reentered

    @property
    def duration_days(self) -> float:
        return float(self._flown.time_s[-1]) / SECONDS_PER_DAY

    @property
    def _instant(self) -> float:
        return float(frames.instants(frames.clock_of(self.epoch or frames.J2000)))

    def _in_own_frame(self, rows: slice) -> Array:
        if self.frame == frames.OF_DATE:  # which stays that of the start
            return self._flown.states[rows]
        turn = frames.rotation_to(self.frame, self._instant) @ frames.rotation_to(frames.OF_DATE, self._instant).T
        return frames.rotated(turn, self._flown.states[rows])

    @cached_property
    def table(self) -> pd.DataFrame:
        """Time, position, velocity, altitude, the osculating elements and their moving means."""
        import pandas as pd

        return pd.DataFrame(
            history_columns(self._flown.time_s, self._in_own_frame(slice(None)), self._propagator.earth)
        )

    @property
    def final(self) -> Orbit:
        state = self._in_own_frame(slice(-1, None))[0]
        return Orbit.from_state(state[:3], state[3:], self._propagator.earth)

    @property
    def errors(self) -> pd.DataFrame | None:
        """The real mean elements, in the equator of date, and the model's minus those."""
        import pandas as pd

        return None if self._errors is None else pd.DataFrame(self._errors)

    def ground_track(self, duration_days: float = 1.0) -> pd.DataFrame:
        """Longitude and latitude over the first days. With no epoch, Greenwich starts on the x axis."""
        import pandas as pd

        earth, start = self._propagator.earth, self._flown.states[0]
        seconds = (
            min(checked_number("The track's duration (days)", duration_days, above=0), self.duration_days)
            * SECONDS_PER_DAY
        )
        period = period_s(earth.mu_km3_s2, Orbit.from_state(start[:3], start[3:], earth).semi_major_axis_km)
        times = np.linspace(0, seconds, int(np.clip(200 * seconds / period, 2000, 200_000)))
        flown = self._propagator.coast(start, times, self.drag_m2_kg)
        greenwich = (frames.sidereal_angle(self._instant) if self.epoch else 0.0) + earth.spin_rad_s * flown.time_s
        longitude, latitude = frames.ground_points(flown.states[:, :3], greenwich, earth.radius_km)
        return pd.DataFrame(
            {"time_days": flown.time_s / SECONDS_PER_DAY, "longitude_deg": longitude, "latitude_deg": latitude}
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The elements and their moving means, as a Matplotlib figure; also saved if `path` is given."""
        from validation.missions.flight.plots import elements_figure
        from validation.plots.style import saved

        return saved(elements_figure(self.table, f"{self._outcome()}; elements in {self.frame}"), path)

    def _outcome(self) -> str:
        return f"Re-entry {self.reentry}" if self.reentered else f"Propagated for {self.duration_days:.6g} days"

    def __repr__(self) -> str:
        return f"<{self._outcome()}: {self.final}>"

    def _repr_html_(self) -> str:
        return html_summary([self._outcome()], self.table)


def propagate(
    start: Orbit | Ephemeris,
    duration_days: float,
    *,
    forces: Iterable[str] | None = None,
    drag_m2_kg: float | None = None,
    atmosphere: Atmosphere = STANDARD,
    form: str = "gauss",
    tolerance: float = 1e-13,
    samples: int | None = None,
    reentry_altitude_km: float = REENTRY_KM,
    epoch: str | date | None = None,
    against: Ephemeris | None = None,
    earth: Earth = EARTH,
    fit_days: float | None = None,
) -> Propagation:
    """Coast under the point mass and `forces`: by default J2, and drag if `drag_m2_kg` or the ephemeris gives it.

    `drag_m2_kg` is the drag coefficient times the area over the mass. An `Orbit` is in the equator of its `epoch`.
    An `Ephemeris` gives its first state, or the one nearest `epoch`. `form` is "gauss" or "cartesian".

    From an element set, drag is sized so that the first decay is the record's own. `fit_days` fits it to that many
    days of the history instead; the start is then the last state by `epoch`, or the last of all.
    """
    if not isinstance(start, Orbit | Ephemeris) or not isinstance(against, Ephemeris | None):
        raise InputError("Start from an Orbit or an Ephemeris, and compare against an Ephemeris.")
    if form not in FORMS:
        raise unknown_name("form", form, FORMS)
    seconds = SECONDS_PER_DAY * checked_number("The duration (days)", duration_days, above=0, within=(0, 1e5))
    checked_number("The tolerance", tolerance, within=(1e-15, 1e-4))
    checked_number("The re-entry altitude (km)", reentry_altitude_km, within=(0, 1e6))
    if samples is not None:
        samples = int(checked_number("The number of samples", samples, within=(2, _MOST_SAMPLES)))
    if not isinstance(atmosphere, Atmosphere):
        raise InputError(f"atmosphere must be an Atmosphere; got {atmosphere!r}.")
    if epoch is None and against and isinstance(start, Orbit):
        epoch = frames.utc_of(against.instants[0])
    moment, state, has_j2, (drag, *origin) = set_out(start, epoch, forces, drag_m2_kg, fit_days, earth, atmosphere)
    if isinstance(start, Ephemeris) and moment is not None:
        start.refuse_a_coast_through_manoeuvres(frames.instants(frames.clock_of(moment)), seconds)
    model = earth if has_j2 else Earth(**vars(earth) | {"j2": 0.0})
    air = atmosphere if drag else None
    if air:
        air.day_of(moment)  # refuses a date that its space weather lacks
    propagator = Propagator(model, air, form, tolerance, reentry_altitude_km, day=day_number(moment) if moment else 0.0)

    def coast(span: float) -> Flown:
        times = np.linspace(0, span, samples) if samples else sample_times(state, earth, span, _DEFAULT_SAMPLES)
        return propagator.coast(state, times, drag, until=seconds)

    flown = coast(seconds)
    if flown.has_reentered and 0 < flown.time_s[-1] < seconds / 2:  # most of the samples would go unused
        flown = coast(flown.time_s[-1] * (1 - 1e-3 / (samples or _DEFAULT_SAMPLES)))
    errors = None
    if against is not None and moment is not None:
        errors = against_history(propagator, frames.instants(frames.clock_of(moment)), state, drag, seconds, against)
    frame = start.frame if isinstance(start, Ephemeris) else frames.OF_DATE
    return Propagation(moment, frame, drag, propagator, flown, errors, *origin)
