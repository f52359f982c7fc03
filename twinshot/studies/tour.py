"""A tour of several objects for least propellant within a total time."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from formulations.machine_code.jit import cores
from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.gauss.cloud import GaussCloud
from formulations.missions.tour.plan import PLANNING_STEPS, plan
from formulations.missions.tour.problem import TourProblem
from ocp.astro.air.atmosphere import STANDARD, Atmosphere
from ocp.astro.flight_length import refuse_too_many_days
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import DEFAULT_FLOOR_KM, EDELBAUM, GAUSS
from ocp.budget import budget
from ocp.errors import InputError, checked_number
from ocp.solution import html_summary
from twinshot.files.catalog.catalog import Catalog
from twinshot.files.catalog.records import ObjectId
from twinshot.studies.clouds import cloud_of
from twinshot.studies.workers import Workers
from validation.cross_check import CrossCheck, doubt_about, weakest_outcome
from validation.missions.api import cross_check

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Tour:
    """A tour of several objects, as `tour` returns it.

    Attributes
    ----------
    objects
        The ids of the start and then of the visits, in order.
    start_days
        The day on which each leg begins, counted from the catalogue's epoch.
    checks
        Each leg's `CrossCheck`, which holds its full solutions.
    searches
        The ΔV (km/s) of the best tour from each of two independent searches, "beam" and "annealing". It is None
        where a search found no tour.
    """

    objects: tuple[ObjectId, ...]
    start_days: tuple[float, ...]
    checks: tuple[CrossCheck, ...]
    searches: dict[str, float | None]

    @cached_property
    def legs(self) -> pd.DataFrame:
        """A DataFrame with a row for each leg: its ends, days, ΔV, propellant, initial mass and cross-check outcome.

        A rendezvous adds `phase_turns`, and `phase_free_delta_v_km_s` for the same leg with the phase free.
        """
        import pandas as pd

        figures = ("duration_days", "delta_v_km_s", "propellant_kg", "lowest_altitude_km", "method")
        of_the_phase = ("phase_turns", "phase_free_delta_v_km_s") * self.checks[0].problem.rendezvous
        return pd.DataFrame(
            {"departure": departure, "target": target, "start_day": day}
            | {name: getattr(check.best, name) for name in figures}
            | {name: getattr(check.best, name) for name in of_the_phase}
            | {"agree": check.agree, "outcome": check.outcome, "mass_kg": check.best.transfer.spacecraft.mass_kg}
            | {
                f"{rung.replace('-', '_')}_delta_v_km_s": getattr(check.solutions.get(rung), "delta_v_km_s", math.nan)
                for rung in self._rungs
            }
            for departure, target, day, check in zip(
                self.objects, self.objects[1:], self.start_days, self.checks, strict=False
            )
        )

    @property
    def _rungs(self) -> tuple[str, ...]:
        if self.checks[0].problem.rendezvous:  # the simpler models know no phase
            return ()
        return ("arc-impulse", EDELBAUM) if self.checks[0].best.transfer.model == GAUSS else ("arc-impulse",)

    @property
    def rungs(self) -> dict[str, dict[str, float]]:
        """How each simpler model compares, by its name, on the legs that it can fly.

        Each entry has the number of `legs`, their `delta_v_km_s`, its `error_percent` and the
        `worst_leg_error_percent`. None of them can fly a rendezvous.
        """
        found = {}
        for rung in self._rungs:
            pairs = [(each.solutions[rung], each.best) for each in self.checks if rung in each.solutions]
            theirs, ours = np.array([[one.delta_v_km_s for one in pair] for pair in pairs]).reshape(-1, 2).T
            errors = 100 * (np.append(theirs, theirs.sum()) + 1e-12) / (np.append(ours, ours.sum()) + 1e-12) - 100
            found[rung] = {
                "legs": len(pairs),
                "delta_v_km_s": float(theirs.sum()) if pairs else math.nan,
                "error_percent": float(errors[-1]) if pairs else math.nan,
                "worst_leg_error_percent": float(max(errors[:-1], key=abs, default=math.nan)),
            }
        return found

    @property
    def delta_v_km_s(self) -> float:
        """The ΔV of all legs, in km/s."""
        return sum(check.best.delta_v_km_s for check in self.checks)

    @property
    def propellant_kg(self) -> float:
        """The propellant of all legs, in kg."""
        return sum(check.best.propellant_kg for check in self.checks)

    @property
    def outcome(self) -> str:
        """The least certain `CrossCheck.outcome` among the legs."""
        return weakest_outcome(self.checks)

    @property
    def agree(self) -> bool:
        """Whether the methods agree on every leg."""
        return all(check.agree for check in self.checks)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the tour's timeline.

        Parameters
        ----------
        path
            A file to save the figure to, if any.

        Returns
        -------
        The figure.
        """
        from validation.missions.tour.plots import timeline_figure
        from validation.plots.style import saved

        return saved(timeline_figure(self.objects, self.start_days, [check.best for check in self.checks]), path)

    @property
    def verdict(self) -> str:
        """The totals, and any doubt about a leg, in words."""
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
    visits: int | None = None,
    duration_days: float,
    start: ObjectId | None = None,
    stay_days: float = 0.0,
    min_altitude_km: float | None = DEFAULT_FLOOR_KM,
    progress: Callable[[int, int], None] | None = None,
    time_limit_s: float | None = None,
    model: str | None = None,
    eclipse: bool = False,
    drop_kg: float = 0.0,
    objects: Iterable[ObjectId] = (),
    atmosphere: Atmosphere = STANDARD,
    rendezvous: bool = False,
    standoff_km: float = 0.0,
) -> Tour:
    """Choose objects to visit, their order and each leg's duration, for least propellant within a total time.

    A beam search and simulated annealing each propose tours, so the result is not a proven optimum. Every leg of the
    best is then cross-checked.

    Parameters
    ----------
    catalog
        From `read_catalog`. The tour begins at its epoch.
    spacecraft
        The spacecraft at the start.
    visits
        How many objects to visit, not counting the start. By default those of `objects`, and no others.
    duration_days
        The time for all legs and stays, in days.
    start
        The id of the object to start from. By default the search chooses it.
    stay_days
        The stay after every arrival, in days.
    min_altitude_km
        The altitude floor, in km. None removes it.
    progress
        Called with (steps done, all steps).
    time_limit_s
        A limit on the time taken, in seconds.
    model, eclipse
        As for a `Transfer`.
    drop_kg
        The mass left at each object visited, in kg.
    objects
        The ids of objects that the tour must include.
    atmosphere
        As for a `Transfer`.
    rendezvous
        Whether each leg leaves from one object itself and arrives at the next. It needs the gauss model.
    standoff_km
        How far behind each object a rendezvous stops, in km along the track. The next leg leaves from there.

    Returns
    -------
    The objects in order, with each leg's solutions.

    Raises
    ------
    InputError
        If an id is not in the catalogue, or the visits, stays or drops do not fit the catalogue, the time or the
        mass.
    InfeasibleError
        If no tour is found that fits the time.
    SolveError
        If a leg cannot be solved, or the time limit is reached.
    """
    catalog, cloud = cloud_of(
        catalog,
        spacecraft,
        min_altitude_km,
        model=model,
        eclipse=eclipse,
        atmosphere=atmosphere,
        rendezvous=rendezvous,
        standoff_km=standoff_km,
    )
    duration_days = checked_number("The duration (days)", duration_days, above=0)
    refuse_too_many_days(duration_days)
    problem = _problem(catalog, cloud, visits, duration_days, start, stay_days, drop_kg, objects)
    cloud.template.refuse_if_beyond_the_air(problem.total_days)
    report, steps = progress or (lambda done, total: None), PLANNING_STEPS + problem.visits
    # Edelbaum's legs are done before another process could start.
    workers = Workers(cores() if isinstance(cloud, GaussCloud) else 1)
    with budget(time_limit_s, is_quiet=progress is not None), workers:
        (route, pricing), searches = plan(problem, lambda done: report(done, steps), workers.map)
        ids = tuple(catalog.objects[index].id for index in route.objects)
        for identity in ids:
            catalog.orbit(identity, model=str(cloud.template.model))  # warns of eccentric ones
        days, durations = problem.start_days(route.durations).tolist(), route.durations.tolist()
        legs = list(
            map(cloud.transfer, route.objects, route.objects[1:], days, durations, problem.masses(pricing.legs))
        )
        if rendezvous:  # the objects' real states are known at the epoch only
            first, second = (catalog.orbit(each, model=GAUSS) for each in ids[:2])
            legs[0] = replace(legs[0], departure=first, target=second)
        checks = {}
        # The longest take longest, so they start first.
        for leg, check in workers.each(lambda leg: cross_check(legs[leg]), np.argsort(-route.durations).tolist()):
            checks[leg] = check
            report(PLANNING_STEPS + len(checks), steps)
    found = {name: cost if math.isfinite(cost) else None for name, cost in searches.items()}
    return Tour(ids, tuple(days), tuple(checks[leg] for leg in range(problem.visits)), found)


def _problem(
    catalog: Catalog,
    cloud: Cloud | GaussCloud,
    visits: int | None,
    duration_days: float,
    start: ObjectId | None,
    stay_days: float,
    drop_kg: float,
    objects: Iterable[ObjectId],
) -> TourProblem:
    def position(identity: ObjectId) -> int:
        index = catalog.objects.index(catalog[identity])
        cloud.transfer(index, index, 0.0, None)  # refuses one under the floor
        return index

    usable = np.flatnonzero(cloud.is_above_floor)
    listed = [objects] if isinstance(objects, str | numbers.Integral) else () if objects is None else objects
    required = frozenset(map(position, listed)) - {None if start is None else position(start)}
    if visits is None and not required:
        raise InputError("Give the number of visits, or the objects to visit.")
    visits = min(len(required), len(usable) - 1) if visits is None else visits
    if isinstance(visits, bool) or not isinstance(visits, numbers.Integral) or not 1 <= visits < len(usable):
        raise InputError(
            f"The visits must be a whole number from 1 to {len(usable) - 1}, since {len(usable)} objects are above "
            f"the floor and one is the start; got {visits!r}."
        )
    if len(required) > visits + (start is None):
        raise InputError(f"{len(required)} objects must be visited, but there are only {visits} visits. Allow more.")
    # The start is one of the required objects only where there is no other way.
    starts = np.array(sorted(required)) if len(required) > visits else np.setdiff1d(usable, list(required))
    stay_days = checked_number("The stay (days)", stay_days, within=(0, math.inf))
    flight_days = duration_days - visits * stay_days
    if flight_days <= 0:
        raise InputError(f"{visits} stays of {stay_days:g} days leave no time to fly in {duration_days:g} days.")
    mass = cloud.template.spacecraft.mass_kg
    if visits * checked_number("The mass dropped (kg)", drop_kg, within=(0, math.inf)) >= mass:
        raise InputError(f"{visits} drops of {drop_kg:g} kg leave nothing of {mass:g} kg. Drop less, or start heavier.")
    starts = starts if start is None else np.array([position(start)])
    return TourProblem(cloud, starts, int(visits), flight_days, stay_days, float(drop_kg), required)
