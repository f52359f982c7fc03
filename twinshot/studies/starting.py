"""Where a propagation starts in a file's states, and how large the object's drag is."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from formulations.missions.flight.air_drag import decay_rate, fit_drag
from ocp.astro.air.atmosphere import Atmosphere
from ocp.astro.air.space_weather import day_number
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import Orbit
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.dates import parse_flight_epoch
from ocp.errors import InputError, checked_number, unknown_name
from ocp.statement import Array

log = logging.getLogger("twinshot")

FORCES = J2, DRAG = "j2", "drag"
TYPICAL_DRAG_M2_KG = 0.022  # a drag coefficient of 2.2 and 0.01 m²/kg
MOST_DRAG_M2_KG = 1000.0
_MOST_FITTED_STATES = 120
_LEAST_APART_S = 3 * 3600  # nearer element sets are mostly the same one, issued again


class DragSource(StrEnum):
    """Where a propagation's Cd·A/m came from."""

    GIVEN = "given"
    FILE = "file"
    RECORD = "record"
    FITTED = "fitted"
    ASSUMED = "assumed"
    NONE = "none"


class DragEstimate(NamedTuple):
    """Cd·A/m, or NaN if nothing gives it, with its source and a phrase for reports."""

    m2_kg: float
    source: DragSource = DragSource.NONE
    origin: str = ""


class InitialConditions(NamedTuple):
    epoch: datetime | None
    state: Array  # in the equator of that date
    earth: Earth  # without J2 if that is off
    drag: DragEstimate


def initial_conditions(
    start: Orbit | Ephemeris,
    epoch: str | date | None,
    forces: Iterable[str] | None,
    drag_m2_kg: float | None,
    fit_days: float | None,
    earth: Earth,
    atmosphere: Atmosphere,
) -> InitialConditions:
    """Check `propagate`'s arguments, and find the epoch, the state and the drag that it starts with."""
    names = list(FORCES) if forces is None else [forces] if isinstance(forces, str) else list(forces)
    if unknown := [name for name in names if name not in FORCES]:
        raise unknown_name("force", unknown[0], FORCES)
    if fit_days is not None and (isinstance(start, Orbit) or drag_m2_kg is not None or DRAG not in names):
        raise InputError("A fit finds the drag from a file's history. Start from one, with drag on and no area given.")
    moment = None if epoch is None else parse_flight_epoch(epoch)
    if isinstance(start, Orbit):
        state = start.state(earth)
    else:
        index = _first_index(start, moment, fit_days is not None)
        moment, state = frames.utc_of(start.instants[index]), start.of_date(index, earth)
    orbit = Orbit.from_state(state[:3], state[3:], earth)
    # A start above the ground is flown down, wherever its perigee lies.
    perigee = orbit.semi_major_axis_km * (1 - orbit.eccentricity)
    if not np.linalg.norm(state[:3]) > earth.radius_km or perigee > earth.radius_km:
        orbit.refuse_if_unreal(earth)
    drag = DragEstimate(math.nan)
    if drag_m2_kg is not None:
        given = checked_number("The drag figure (m²/kg)", drag_m2_kg, within=(0, MOST_DRAG_M2_KG))
        drag = DragEstimate(given, DragSource.GIVEN, "as given")
    elif isinstance(start, Ephemeris) and fit_days is not None:
        drag = _fitted_drag(start, index, checked_number("The fit's days", fit_days, above=0), earth, atmosphere)
    elif isinstance(start, Ephemeris) and DRAG in names:
        drag = _drag_from_file(start, index, earth, atmosphere)
    if math.isnan(drag.m2_kg) and forces is not None and DRAG in names:
        log.warning("Drag needs a mass and an area. With none given, 0.01 m²/kg and a coefficient of 2.2 are assumed.")
        drag = DragEstimate(TYPICAL_DRAG_M2_KG, DragSource.ASSUMED, "assumed")
    if DRAG not in names or not drag.m2_kg > 0:
        drag = DragEstimate(0.0)
    return InitialConditions(moment, state, earth if J2 in names else replace(earth, j2=0.0), drag)


def _first_index(start: Ephemeris, moment: datetime | None, is_forecast: bool) -> int:
    """The state nearest the epoch; for a forecast, the last that was known by then."""
    wanted = start.instants[0] if moment is None else frames.instants(frames.clock_of(moment))
    index = int(np.abs(start.instants - wanted).argmin())
    if is_forecast:
        index = len(start) - 1 if moment is None else max(int(start.instants.searchsorted(wanted + 1, "right")) - 1, 0)
    if moment is not None and abs(start.instants[index] - wanted) > SECONDS_PER_DAY:
        date = f"{frames.utc_of(start.instants[index]):%Y-%m-%d}"
        log.warning("The state nearest the epoch is that of %s, so the start is then.", date)
    return index


def _drag_from_file(start: Ephemeris, index: int, earth: Earth, atmosphere: Atmosphere) -> DragEstimate:
    """Drag from the latest record up to the start that gives it, or else from the first after it."""
    known = np.flatnonzero(~np.isnan(start.decay_km_day))
    known = known if len(known) else np.flatnonzero(~np.isnan(start.drag_m2_kg))
    if not len(known):
        return DragEstimate(math.nan)
    row = int(known[max(int(known.searchsorted(index, "right")) - 1, 0)])
    if math.isnan(decay := float(start.decay_km_day[row])):
        return DragEstimate(float(start.drag_m2_kg[row]), DragSource.FILE, "as the file gives it")
    moment = frames.utc_of(start.instants[row])
    unit = decay_rate(start.of_date(row, earth), earth, atmosphere, np.array([atmosphere.day_of(moment)]))[0]
    if not 0 < decay < MOST_DRAG_M2_KG * unit:  # so high up, B* stands for other forces
        return DragEstimate(math.nan)
    whose = "the record's own" if row == index else f"that of the record of {moment:%Y-%m-%d}"
    return DragEstimate(decay / unit, DragSource.RECORD, f"so that the decay is {whose}, {decay:.3g} km a day")


def _fitted_drag(start: Ephemeris, index: int, days: float, earth: Earth, atmosphere: Atmosphere) -> DragEstimate:
    first = start.instants[index] - days * SECONDS_PER_DAY
    apart = max(_LEAST_APART_S, (start.instants[index] - max(first, start.instants[0])) / _MOST_FITTED_STATES)
    rows = [index]
    for row in range(index - 1, int(start.instants.searchsorted(first)) - 1, -1):
        rows += [row] * bool(start.instants[rows[-1]] - start.instants[row] >= apart)
    rows.reverse()
    moments = [frames.utc_of(instant) for instant in start.instants[rows]]
    window = f"the {days:g} days before {moments[-1]:%Y-%m-%d %H:%M}"
    if len(rows) < 2:
        raise InputError(f"The file has no earlier state in {window}. Fit more days, or give a later epoch.")
    atmosphere.day_of(moments[0], "The fit's first day")
    states = np.array([start.of_date(row, earth) for row in rows])
    drag, manoeuvres = fit_drag(np.array([day_number(each) for each in moments]), states, earth, atmosphere)
    for row in manoeuvres:
        log.warning(
            "A manoeuvre, or a bad record, seems to lie between %s and %s. The fit leaves that step out.",
            *(f"{each:%Y-%m-%d %H:%M}" for each in moments[row - 1 : row + 1]),
        )
    if not 0 < drag <= MOST_DRAG_M2_KG:
        raise InputError(
            f"The orbit shows no decay by drag in {window}, apart from any manoeuvre. Fit other days, or give the "
            "mass and the area."
        )
    span = (moments[-1] - moments[0]).total_seconds() / SECONDS_PER_DAY
    origin = f"fitted to {len(rows)} states in the {span:.1f} days before the start"
    return DragEstimate(drag, DragSource.FITTED, origin)
