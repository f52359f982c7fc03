"""One object's states over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.astro import frames
from ocp.astro.earth import SECONDS_PER_DAY
from ocp.errors import InputError
from ocp.statement import Array

_PER_BSTAR = 12.74162  # m²/kg: twice the inverse of SGP4's reference density


@dataclass(frozen=True, eq=False, repr=False)
class Ephemeris:
    """GCRF `states` at rising `instants`, as `frames` counts them. `frame` is the one that the source used.

    `drag_m2_kg` is the drag coefficient times the area over the mass at each instant; NaN where the source has none.
    """

    name: str
    frame: str
    instants: Array
    states: Array
    drag_m2_kg: Array

    @classmethod
    def of(cls, name: str, frame: str, instants: Array, states: Array, drag_m2_kg: Array | float = np.nan) -> Ephemeris:
        """From states in `frame`, in any order. Of several at one instant the last counts."""
        if not (np.abs(states) < 1e12).all() or not (np.abs(instants) < 3e10).all():
            raise InputError("A state or a time is not a finite number of a sensible size.")
        kept = len(instants) - 1 - np.unique(instants[::-1], return_index=True)[1]
        inertial = frames.unrotated(frames.rotation_to(frame, instants[kept]), states[kept])
        return cls(name, frame, instants[kept], inertial, np.broadcast_to(drag_m2_kg, len(instants))[kept])

    @property
    def duration_days(self) -> float:
        return float(self.instants[-1] - self.instants[0]) / SECONDS_PER_DAY

    def __len__(self) -> int:
        return len(self.instants)

    def __repr__(self) -> str:
        return f"<Ephemeris of {self.name}: {len(self)} states over {self.duration_days:.3f} days, from {self.frame}>"


def drag_from_bstar(bstar: Array | float) -> Array:
    """A TLE's B* is a fitted number, and says nothing of the object where it is not positive."""
    return np.where(np.asarray(bstar) > 0, _PER_BSTAR * np.asarray(bstar), np.nan)
