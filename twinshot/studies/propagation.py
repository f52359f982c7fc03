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
from ocp.astro.forces import Forces, check_forces
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import Orbit, period_s, semi_major_axis
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.budget import budget, current
from ocp.errors import InputError, checked_number, unknown_name
from ocp.solution import html_summary
from ocp.statement import Array
from twinshot.studies.reentry import Reentry
from twinshot.studies.starting import MOST_DRAG_M2_KG, DragSource, initial_conditions
from validation.missions.flight.history import against_history

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_DEFAULT_SAMPLES = 20_000
_MOST_SAMPLES = 5_000_000


class _WatchedPropagator(Propagator):
    def dated_rows(self, since_s: float, until_s: float) -> Array:
        """Under real forces or space weather these are fetched a month at a time, which shows the progress."""
        if since_s:
            current().doing[:] = [f"day {since_s / SECONDS_PER_DAY:,.0f}"]
        return super().dated_rows(since_s, until_s)


@dataclass(frozen=True, eq=False, repr=False)
class Propagation:
    """The result of `propagate`.

    Attributes
    ----------
    epoch
        The start, in UTC; None if no date was given.
    frame
        The frame of `table` and `final`: the ephemeris's own, or "TEME" for an `Orbit`.
    drag_m2_kg
        The Cd·A/m that was flown, in m²/kg; zero without drag.
    drag_source
        Where that came from: "given", "file", "record", "fitted", "assumed" or "none".
    drag_origin
        The same, as a phrase for a report.
    """

    epoch: datetime | None
    frame: str
    drag_m2_kg: float
    _propagator: Propagator
    _flown: Flown  # in the frame of date
    _errors: dict[str, Array] | None
    drag_source: DragSource
    drag_origin: str

    @property
    def reentry(self) -> Reentry | None:
        """The range of times in which to expect re-entry, or None if the model stays in orbit."""
        if not self.reentered:
            return None
        if not self.drag_m2_kg or self.duration_days < self._first_period_s / SECONDS_PER_DAY:
            return Reentry.at(self.duration_days, self.epoch)
        return Reentry.around(self.duration_days, self.epoch, self._propagator.atmosphere or STANDARD, self.drag_source)

    @property
    def forces(self) -> Forces | None:
        """The real forces that were flown; None under J2 and drag alone."""
        return self._propagator.forces

    @property
    def _first_period_s(self) -> float:
        mu = self._propagator.earth.mu_km3_s2
        return float(period_s(mu, semi_major_axis(mu, self._flown.states[0])))

    @property
    def reentered(self) -> bool:
        """Whether the flight stopped at the re-entry altitude."""
        return self._flown.has_reentered

    @property
    def duration_days(self) -> float:
        """The days flown, which are fewer than were asked for after a re-entry."""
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
        """A row for each sample: time, position, velocity, altitude, the osculating elements and their moving means."""
        import pandas as pd

        return pd.DataFrame(
            history_columns(self._flown.time_s, self._in_own_frame(slice(None)), self._propagator.earth)
        )

    @property
    def final(self) -> Orbit:
        """The osculating orbit at the last sample."""
        state = self._in_own_frame(slice(-1, None))[0]
        return Orbit.from_state(state[:3], state[3:], self._propagator.earth)

    @property
    def errors(self) -> pd.DataFrame | None:
        """The comparison with the history given as `against`, or None without one.

        It has the real mean elements in the equator of date, the model's minus those, and the distance between the two.
        """
        import pandas as pd

        return None if self._errors is None else pd.DataFrame(self._errors)

    def ground_track(self, duration_days: float = 1.0) -> pd.DataFrame:
        """The ground track over the first days. With no epoch, Greenwich starts on the x axis.

        Parameters
        ----------
        duration_days
            The length of the track, in days. It stops at the end of the propagation.

        Returns
        -------
        A table of `time_days`, `longitude_deg` and the geodetic `latitude_deg`.

        Raises
        ------
        InputError
            If the duration is not positive.
        """
        import pandas as pd

        earth, start = self._propagator.earth, self._flown.states[0]
        days = min(checked_number("The track's duration (days)", duration_days, above=0), self.duration_days)
        seconds = days * SECONDS_PER_DAY
        times = np.linspace(0, seconds, int(np.clip(200 * seconds / self._first_period_s, 2000, 200_000)))
        flown = self._propagator.coast(start, times, self.drag_m2_kg)
        greenwich = (frames.sidereal_angle(self._instant) if self.epoch else 0.0) + earth.spin_rad_s * flown.time_s
        longitude, latitude = frames.ground_points(flown.states[:, :3], greenwich, earth.radius_km)
        return pd.DataFrame(
            {"time_days": flown.time_s / SECONDS_PER_DAY, "longitude_deg": longitude, "latitude_deg": latitude}
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Plot the elements and their moving means.

        Parameters
        ----------
        path
            A file in which to save the figure too.

        Returns
        -------
        The Matplotlib figure.
        """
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
    forces: Forces | Iterable[str] | None = None,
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
    area_m2_kg: float | None = None,
) -> Propagation:
    """Propagate an orbit without thrust, under J2 or the real forces, and drag, until an end time or re-entry.

    Parameters
    ----------
    start
        An `Orbit`, whose osculating elements are in the equator of `epoch`. Or an `Ephemeris`, which gives its
        first state, or the one nearest `epoch`.
    duration_days
        How long to propagate, in days.
    forces
        Which of "j2" and "drag" act; an empty list leaves the point mass alone. By default J2 acts, and so does
        drag if its size is known. If "drag" is named and its size is not known, 0.022 m²/kg is assumed, with a
        warning. Or a `Forces`, which takes the place of J2 and needs a date; drag then acts if its size is known.
    drag_m2_kg
        The drag coefficient times the area over the mass, in m²/kg. By default it comes from the ephemeris. From
        an element set, it is sized so that the first decay is the record's own.
    atmosphere
        The air. Space weather needs a date.
    form
        "gauss" integrates modified equinoctial elements, and "cartesian" the position and velocity.
    tolerance
        The integrator's relative tolerance, from 1e-15 to 1e-4.
    samples
        The number of rows in the result's table. By default there are 32 in a revolution, and from about 200 to
        20,000 in all.
    reentry_altitude_km
        The altitude at which the flight stops, in km.
    epoch
        The start, in UTC, such as "2026-04-15". For an `Orbit`, the default is the first instant of `against`, or
        no date.
    against
        A real history to compare with. The result's `errors` holds the comparison.
    earth
        The Earth's constants.
    fit_days
        Fit the drag to this many days of the ephemeris before the start. The start is then the last state by
        `epoch`, or the last of all.
    area_m2_kg
        The area that sunlight presses on, over the mass, in m²/kg. It goes with a reflectivity in `forces`.

    Returns
    -------
    The history, the final orbit and any re-entry. A re-entry is a result, not an error.

    Raises
    ------
    InputError
        If an argument is out of its range, the coast would pass a manoeuvre that the ephemeris lists, the fit
        finds no decay, the space weather or `against` does not cover the dates, or a `Forces` lacks its date or
        its area or contradicts `earth`.
    SolveError
        If the integration stalls.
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
    real, names = (forces, None) if isinstance(forces, Forces) else (None, forces)
    area = 0.0 if area_m2_kg is None else checked_number("The area (m²/kg)", area_m2_kg, within=(0, MOST_DRAG_M2_KG))
    if area and not (real and real.reflectivity):
        raise InputError("area_m2_kg is for sunlight. Give forces a reflectivity; or, for drag, give drag_m2_kg.")
    if real:
        check_forces(real, earth, epoch is not None or isinstance(start, Ephemeris), area > 0)
    moment, state, earth, drag = initial_conditions(start, epoch, names, drag_m2_kg, fit_days, earth, atmosphere)
    instant = frames.instants(frames.clock_of(moment or frames.J2000))
    if isinstance(start, Ephemeris):
        start.refuse_a_coast_through_manoeuvres(instant, seconds)
    air = atmosphere if drag.m2_kg else None
    if air:
        air.day_of(moment)  # refuses a date that its space weather lacks
    day = day_number(moment) if moment else 0.0
    propagator = _WatchedPropagator(
        earth, air, form, tolerance, reentry_altitude_km, day=day, forces=real, sunlit_area_m2=area
    )

    def coast(span: float) -> Flown:
        times = np.linspace(0, span, samples) if samples else sample_times(state, earth, span, _DEFAULT_SAMPLES)
        with budget(is_quiet=True):
            return propagator.coast(state, times, drag.m2_kg, until=seconds)

    flown = coast(seconds)
    if flown.has_reentered and 0 < flown.time_s[-1] < seconds / 2:  # most of the samples would go unused
        flown = coast(flown.time_s[-1] * (1 - 1e-3 / (samples or _DEFAULT_SAMPLES)))
    errors = None
    if against is not None and moment is not None:
        errors = against_history(propagator, instant, state, drag.m2_kg, seconds, against)
    frame = start.frame if isinstance(start, Ephemeris) else frames.OF_DATE
    return Propagation(moment, frame, drag.m2_kg, propagator, flown, errors, drag.source, drag.origin)
