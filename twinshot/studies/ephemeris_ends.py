"""An ephemeris as an end of a transfer."""

from __future__ import annotations

import logging
from datetime import date

import numpy as np

from formulations.missions.flight.mean_elements import coasted, mean_orbit
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import Orbit
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.astro.transfers.ends import CircularOrbit
from ocp.dates import parse_flight_epoch
from ocp.errors import InputError
from ocp.statement import Array
from twinshot.files.catalog.catalog import STRAINING_ECCENTRICITY

log = logging.getLogger("twinshot")

_LONG_COAST_DAYS = 1.0
_MOST_COAST_DAYS = 3653.0
_MOST_STEP_RAD = 1.0  # of the orbit between two states, for a cubic to fit what a coast leaves out
_SAME_INSTANT_S = 2e-6  # a date holds microseconds


def orbit_at(ephemeris: Ephemeris, epoch: str | date | None = None, *, earth: Earth = EARTH) -> Orbit:
    """Give an object's mean orbit and its place at a date, as an end for a `Transfer` that leaves then.

    Between close states the ephemeris is interpolated. Otherwise the nearest state coasts to the date under J2, with
    a warning if that takes over a day.

    Parameters
    ----------
    ephemeris
        The object's states, as `read_ephemeris` returns them.
    epoch
        The date, in UTC. By default it is the ephemeris's `last_epoch`.
    earth
        The Earth's constants.

    Returns
    -------
    orbit
        The mean elements in the equator of that date, with the object's `real_state`.

    Raises
    ------
    InputError
        If the orbit is open or goes inside the Earth, or the coast would pass a manoeuvre or last over ten years.
    """
    if not isinstance(ephemeris, Ephemeris):
        raise InputError(f"Expected an Ephemeris, as read_ephemeris returns; got {ephemeris!r}.")
    moment = parse_flight_epoch(ephemeris.last_epoch if epoch is None else epoch)
    return mean_orbit(_state_at(ephemeris, frames.instants(frames.clock_of(moment)), earth), earth)


def as_circular(orbit: Orbit, name: str, earth: Earth) -> CircularOrbit:
    if orbit.eccentricity > STRAINING_ECCENTRICITY:
        log.warning("The edelbaum model leaves out the eccentricity of %s, which is %.4f.", name, orbit.eccentricity)
    return CircularOrbit(orbit.semi_major_axis_km - earth.radius_km, orbit.inclination_deg, orbit.raan_deg)


def _state_at(ephemeris: Ephemeris, instant: float, earth: Earth) -> Array:
    after = int(ephemeris.instants.searchsorted(instant))
    rows = [row for row in (after - 1, after) if 0 <= row < len(ephemeris)]
    states, times = [ephemeris.of_date(row, earth, instant) for row in rows], ephemeris.instants[rows] - instant
    for state, time in zip(states, times, strict=True):
        Orbit.from_state(state[:3], state[3:], earth).refuse_if_unreal(earth, f"The orbit of {ephemeris.name}")
        if abs(time) < _SAME_INSTANT_S:
            return state
    first, last = ephemeris.manoeuvres.T - instant
    # A state at the very instant of an impulse comes before it.
    clear = [k for k, time in enumerate(times) if not ((first < max(time, 0)) & (last > min(time, 0) - 1e-3)).any()]
    rate = max(np.linalg.norm(state[3:]) / np.linalg.norm(state[:3]) for state in states)
    if len(rows) == 2 and len(clear) != 1 and rate * (times[1] - times[0]) < _MOST_STEP_RAD:
        return _interpolated(states, times, earth)
    when = f"{frames.utc_of(instant):%Y-%m-%d %H:%M} UTC"
    if not clear:
        raise InputError(
            f"{ephemeris.name} has a manoeuvre between its nearest state and {when}, and only a coast can bring it "
            "there. Give another epoch, or an ephemeris that covers this one."
        )
    nearest = min(clear, key=lambda k: abs(times[k]))
    if (days := abs(times[nearest]) / SECONDS_PER_DAY) > _MOST_COAST_DAYS:
        raise InputError(f"{ephemeris.name} has no state within ten years of {when}. Give a nearer epoch.")
    if days > _LONG_COAST_DAYS:
        log.warning(
            "%s coasts %.1f days from its nearest state to %s, under J2 alone, so its place is uncertain.",
            ephemeris.name,
            days,
            when,
        )
    return coasted(states[nearest], -times[nearest], earth)


def _interpolated(states: list[Array], times: Array, earth: Earth) -> Array:
    """The state at time zero: a coast from the first, plus Hermite's cubic through its miss of the second."""
    step = times[1] - times[0]
    miss, s = states[1] - coasted(states[0], step, earth), -times[0] / step
    position = s**2 * ((3 - 2 * s) * miss[:3] + (s - 1) * step * miss[3:])
    velocity = 6 * s * (1 - s) / step * miss[:3] + s * (3 * s - 2) * miss[3:]
    return coasted(states[0], -times[0], earth) + np.append(position, velocity)
