"""A re-entry as the range of dates in which to expect it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ocp.astro.air.atmosphere import Atmosphere
from twinshot.studies.starting import DragSource

_CUSTOMARY = 0.2  # of the time left


@dataclass(frozen=True)
class Reentry:
    """The range of times in which to expect a re-entry.

    The range is a rule of thumb, not a probability. It is narrower when drag is measured and the air follows the
    date.

    Attributes
    ----------
    earliest_days
        The start of the range, in days from the start of the propagation.
    latest_days
        The end of the range, likewise.
    earliest
        The start as a date in UTC, rounded down to a day or an hour; None without an epoch.
    latest
        The end as a date, rounded up. If the orbit itself leads into the air, both dates are that moment.
    method
        How the range was chosen, in words.
    """

    earliest_days: float
    latest_days: float
    earliest: datetime | None
    latest: datetime | None
    method: str

    @classmethod
    def around(cls, days: float, epoch: datetime | None, atmosphere: Atmosphere, drag_source: DragSource) -> Reentry:
        """The range about `days`, which is when the model itself re-enters."""
        is_measured = drag_source in (DragSource.FITTED, DragSource.RECORD)
        if atmosphere.weather and drag_source is DragSource.FITTED:
            low, high = 1 - _CUSTOMARY, 1 / (1 - _CUSTOMARY)
            why = "drag is fitted to the history and the air follows the date"
        elif atmosphere.weather or is_measured:
            low, high = 1 / 1.5, 1.5
            why = "drag is not fitted to the history" if atmosphere.weather else "the air does not follow the date"
        else:
            low, high, why = 0.5, 2.0, "neither drag nor the air is measured"
        method = f"{low:.2g} to {high:.3g} times the model's time left, a rule of thumb for when {why}"
        # Rounded outward to whole days, or to whole hours if that would be too coarse.
        step = 86400 if (high - low) * days > 4 else 3600
        dates = [
            epoch
            and datetime.fromtimestamp(0, UTC)
            + timedelta(seconds=step * whole((epoch.timestamp() + 86400 * share * days) / step))
            for share, whole in ((low, math.floor), (high, math.ceil))
        ]
        return cls(low * days, high * days, dates[0], dates[1], method)

    @classmethod
    def at(cls, days: float, epoch: datetime | None) -> Reentry:
        """A range of no width, for an orbit that itself leads into the air."""
        moment = epoch and epoch + timedelta(days=days)
        return cls(days, days, moment, moment, "the orbit itself leads down, so the air's density hardly matters")

    def __str__(self) -> str:
        if self.earliest_days == self.latest_days:
            return f"after about {1440 * self.latest_days:.0f} minutes"
        if self.earliest is None or self.latest is None:
            return f"after {self.earliest_days:.3g} to {self.latest_days:.3g} days"
        form = "%Y-%m-%d %Hh" if self.earliest.hour or self.latest.hour else "%Y-%m-%d"
        return f"between {self.earliest:{form}} and {self.latest:{form}} UTC"
