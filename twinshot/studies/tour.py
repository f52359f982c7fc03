"""A tour of several objects for least propellant within a total time."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from formulations.missions.tour.plan import PLANNING_STEPS, plan
from formulations.missions.tour.search import Search
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfer import DEFAULT_FLOOR_KM
from ocp.budget import budget
from ocp.errors import InputError, checked_number
from ocp.solution import html_summary
from twinshot.files.catalog.catalog import Catalog
from twinshot.files.catalog.records import ObjectId
from twinshot.studies.clouds import cloud_of
from validation.cross_check import CrossCheck, cross_check, doubt_about, weakest_outcome

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Tour:
    """`objects` are the start and then the visits. `checks` has each leg's cross-check, with its full solutions."""

    objects: tuple[ObjectId, ...]
    start_days: tuple[float, ...]
    checks: tuple[CrossCheck, ...]

    @cached_property
    def legs(self) -> pd.DataFrame:
        import pandas as pd

        figures = ("duration_days", "delta_v_km_s", "propellant_kg", "lowest_altitude_km", "method")
        return pd.DataFrame(
            {"departure": departure, "target": target, "start_day": day}
            | {name: getattr(check.best, name) for name in figures}
            | {"agree": check.agree, "outcome": check.outcome}
            for departure, target, day, check in zip(
                self.objects, self.objects[1:], self.start_days, self.checks, strict=False
            )
        )

    @property
    def delta_v_km_s(self) -> float:
        return sum(check.best.delta_v_km_s for check in self.checks)

    @property
    def propellant_kg(self) -> float:
        return sum(check.best.propellant_kg for check in self.checks)

    @property
    def outcome(self) -> str:
        """The weakest of the cross-checks'."""
        return weakest_outcome(self.checks)

    @property
    def agree(self) -> bool:
        return all(check.agree for check in self.checks)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The timeline, as a Matplotlib figure; also saved if `path` is given."""
        from validation.plots.clouds import timeline_figure
        from validation.plots.style import saved

        return saved(timeline_figure(self.objects, self.start_days, [check.best for check in self.checks]), path)

    @property
    def verdict(self) -> str:
        total = f"In all {self.delta_v_km_s:.5f} km/s and {self.propellant_kg:.4f} kg of propellant."
        return f"{total} {doubt_about(self.checks, 'leg') or 'The methods agree on every leg.'}"

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.legs.to_string()}"

    def _repr_html_(self) -> str:
        return html_summary([self.verdict], self.legs)


def tour(
    catalog: Catalog,
    spacecraft: Spacecraft,
    *,
    visits: int,
    duration_days: float,
    start: ObjectId | None = None,
    stay_days: float = 0.0,
    min_altitude_km: float | None = DEFAULT_FLOOR_KM,
    progress: Callable[[int, int], None] | None = None,
    time_limit_s: float | None = None,
) -> Tour:
    """Choose `visits` objects, their order and each leg's duration. The start, chosen too if not given, is no visit.

    Every arrival is followed by a stay of `stay_days`, and all of it fits in `duration_days`.
    """
    cloud = cloud_of(catalog, spacecraft, min_altitude_km)[1]
    starts = np.flatnonzero(cloud.is_above_floor)
    if isinstance(visits, bool) or not isinstance(visits, numbers.Integral) or not 1 <= visits < len(starts):
        raise InputError(
            f"The visits must be a whole number from 1 to {len(starts) - 1}, since {len(starts)} objects are above "
            f"the floor and one is the start; got {visits!r}."
        )
    stay_days = checked_number("The stay (days)", stay_days, within=(0, math.inf))
    flight_days = checked_number("The duration (days)", duration_days, above=0) - visits * stay_days
    if flight_days <= 0:
        raise InputError(f"{visits} stays of {stay_days:g} days leave no time to fly in {duration_days:g} days.")
    if start is not None:
        starts = np.array([catalog.objects.index(catalog[start])])
        cloud.transfer(starts[0], starts[0], 0.0, None)  # refuses a start under the floor
    report = progress or (lambda done, total: None)
    steps = PLANNING_STEPS + visits
    with budget(time_limit_s, is_quiet=progress is not None):
        route = plan(Search(cloud, starts, int(visits), flight_days, stay_days), lambda done: report(done, steps))
        ids = tuple(catalog.objects[index].id for index in route.objects)
        for identity in ids:
            catalog.orbit(identity)  # warns of eccentric ones
        days, checks, mass = [0.0], [], spacecraft.mass_kg
        for departure, target, duration in zip(
            route.objects, route.objects[1:], route.durations.tolist(), strict=False
        ):
            checks.append(cross_check(cloud.transfer(departure, target, days[-1], duration, mass)))
            mass -= checks[-1].best.propellant_kg
            days.append(days[-1] + duration + stay_days)
            report(PLANNING_STEPS + len(checks), steps)
        return Tour(ids, tuple(days[:-1]), tuple(checks))
