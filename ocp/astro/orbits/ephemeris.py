"""One object's states over time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import elements_from_state
from ocp.errors import InputError
from ocp.statement import Array

_SGP4_MU = 398600.8
_NEARLY_CIRCULAR = 0.005
_PER_BSTAR = 12.74162  # m²/kg: twice the inverse of SGP4's reference density


@dataclass(frozen=True, eq=False, repr=False)
class Ephemeris:
    """One object's states over time, as `read_ephemeris` returns them. `len` gives their number.

    Attributes
    ----------
    name
        The object's name.
    frame
        The frame that the source used. A propagation reports its results in it.
    instants
        The rising times of the states, in SI seconds since 2000-01-01 12:00 TAI.
    states
        A row for each instant: position in km and velocity in km/s, always in the GCRF.
    drag_m2_kg
        Cd·A/m at each instant, in m²/kg; NaN where the source has none. From an element set it comes from B*, and
        so holds only for SGP4's own air.
    decay_km_day
        An element set's loss of mean semi-major axis, in km a day; NaN where the source has none.
    mean_size_km
        An element set's mean semi-major axis, in km; NaN where the source has none.
    manoeuvres
        A row for each manoeuvre that the source lists: its first and last instant.
    """

    name: str
    frame: str
    instants: Array
    states: Array
    drag_m2_kg: Array
    decay_km_day: Array
    mean_size_km: Array
    manoeuvres: Array = field(default_factory=lambda: np.zeros((0, 2)))

    @classmethod
    def of(
        cls,
        name: str,
        frame: str,
        instants: Array,
        states: Array,
        drag_m2_kg: Array | float = np.nan,
        decay_km_day: Array | float = np.nan,
        mean_size_km: Array | float = np.nan,
    ) -> Ephemeris:
        """Make an ephemeris from states in any order. Of several at one instant, the last is kept.

        Parameters
        ----------
        name
            The object's name.
        frame
            The inertial frame of `states`, such as "GCRF", "EME2000" or "TEME".
        instants
            The times, in SI seconds since 2000-01-01 12:00 TAI.
        states
            A row for each instant: position in km and velocity in km/s.
        drag_m2_kg
            Cd·A/m in m²/kg. This and the next two are one number, or one for each instant.
        decay_km_day
            The loss of mean semi-major axis, in km a day.
        mean_size_km
            SGP4's mean semi-major axis, in km.

        Returns
        -------
        ephemeris
            The states sorted by time, and turned into the GCRF.

        Raises
        ------
        InputError
            If the frame is not supported, or a state or a time is not a finite number of a sensible size.
        """
        if not (np.abs(states) < 1e12).all() or not (np.abs(instants) < 3e10).all():
            raise InputError("A state or a time is not a finite number of a sensible size.")
        kept = len(instants) - 1 - np.unique(instants[::-1], return_index=True)[1]
        inertial = frames.unrotated(frames.rotation_to(frame, instants[kept]), states[kept])
        others = (np.broadcast_to(each, len(instants))[kept] for each in (drag_m2_kg, decay_km_day, mean_size_km))
        return cls(name, frame, instants[kept], inertial, *others)

    @classmethod
    def joined(cls, parts: Sequence[Ephemeris]) -> Ephemeris:
        """Join several ephemerides of one object.

        Parameters
        ----------
        parts
            The ephemerides. Where two share an instant, the later in this list counts.

        Returns
        -------
        ephemeris
            All their states and manoeuvres, with the first part's name and frame.
        """
        names = "instants", "states", "drag_m2_kg", "decay_km_day", "mean_size_km", "manoeuvres"
        *histories, manoeuvres = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
        return replace(cls.of(parts[0].name, "GCRF", *histories), frame=parts[0].frame, manoeuvres=manoeuvres)

    def refuse_a_coast_through_manoeuvres(self, start: float, seconds: float) -> None:
        """Raise InputError if a manoeuvre falls within `seconds` after the instant `start`."""
        first, last = self.manoeuvres.T
        # A state at the very instant of an impulse comes before it.
        if (is_met := (first < start + seconds) & ((last > start + 1e-3) | (first > start - 1e-3))).any():
            when = first[is_met].min()
            days = math.floor(1e4 * (when - start) / SECONDS_PER_DAY) / 1e4
            advice = f"Stop within {days:g} days, or start" if days > 0 else "Start"
            raise InputError(
                f"The file has a manoeuvre at {frames.utc_of(when):%Y-%m-%d %H:%M:%S} UTC, and propagation only "
                f"coasts. {advice} from a state after it."
            )

    def of_date(self, row: int, earth: Earth, instant: float | None = None) -> Array:
        """One state in the true equator and mean equinox of date (TEME), ready to propagate under J2.

        SGP4 leaves out J2's terms in the eccentricity, so an eccentric element set's state has the wrong energy. Its
        speed is adjusted so that the mean motion is the record's.

        Parameters
        ----------
        row
            The state's position in `states`.
        earth
            Gives the constants for that adjustment.
        instant
            The date of the frame, counted as `instants` are. By default, the state's own.

        Returns
        -------
        state
            The position in km, then the velocity in km/s.
        """
        turn = frames.rotation_to(frames.OF_DATE, self.instants[row] if instant is None else instant)
        return with_mean_motion(frames.rotated(turn, self.states[row]), float(self.mean_size_km[row]), earth)

    @property
    def duration_days(self) -> float:
        """The time from the first state to the last, in days."""
        return float(self.instants[-1] - self.instants[0]) / SECONDS_PER_DAY

    @property
    def last_epoch(self) -> datetime:
        """The time of the last state, in UTC."""
        return frames.utc_of(self.instants[-1])

    def __len__(self) -> int:
        return len(self.instants)

    def __repr__(self) -> str:
        return f"<Ephemeris of {self.name}: {len(self)} states over {self.duration_days:.3f} days, from {self.frame}>"


def with_mean_motion(state: Array, size: float, earth: Earth) -> Array:
    """SGP4's state, at the speed that gives it under J2 the mean motion of SGP4's semi-major axis, `size`."""
    mu = earth.mu_km3_s2
    if math.isnan(size) or (orbit := elements_from_state(mu, state))[1] < _NEARLY_CIRCULAR:
        return state
    size *= (mu / _SGP4_MU) ** (1 / 3)
    radius, oblateness = np.linalg.norm(state[:3]), earth.j2 * earth.radius_km**2
    mean = oblateness / (size**3 * (1 - orbit[1] ** 2) ** 1.5) * (0.5 - 0.75 * math.sin(orbit[2]) ** 2)
    here = oblateness / radius**3 * (0.5 - 1.5 * (state[2] / radius) ** 2)
    speed = math.sqrt(mu * (2 / radius - 1 / size + 2 * (here - mean)))
    return np.append(state[:3], state[3:] * speed / np.linalg.norm(state[3:]))


def drag_from_bstar(bstar: Array | float) -> Array:
    """A TLE's B* is a fitted number, and says nothing of the object where it is not positive."""
    return np.where(np.asarray(bstar) > 0, _PER_BSTAR * np.asarray(bstar), np.nan)
