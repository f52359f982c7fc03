"""Impulsive transfers between two orbits, compared and checked."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from formulations.missions.impulsive.all_strategies import SECANT, THREE, TWO, all_strategies, touches_a_limit
from formulations.missions.impulsive.strategy import Ends, Strategy
from ocp.astro.orbits.earth import EARTH, Earth
from ocp.astro.orbits.elements import Orbit
from ocp.astro.transfers.transfer import DEFAULT_FLOOR_KM
from ocp.errors import InputError, SolveError, checked_number
from ocp.solution import html_summary
from validation.missions.impulsive.checks import FLIGHT, Primer, flown_miss, primer_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Impulsive:
    """The transfers that `impulsive` found.

    Attributes
    ----------
    strategies
        Each `Strategy`, the cheapest first.
    primers
        Lawden's primer vector test of each optimised strategy, by the strategy's name.
    min_altitude_km
        The altitude floor that was applied, in km.
    """

    strategies: tuple[Strategy, ...]
    primers: dict[str, Primer]
    min_altitude_km: float
    _ends: Ends

    @property
    def best(self) -> Strategy:
        """The strategy of least ΔV."""
        return self.strategies[0]

    @property
    def agree(self) -> bool:
        """Whether every strategy's burns, flown by the integrator, reach the end point."""
        return bool((self.table["flown_miss"] <= FLIGHT).all())

    @cached_property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each strategy: its figures, its miss when integrated, and its primer test.

        `on_front` marks the Pareto front: no other strategy is both cheaper and quicker.
        """
        import pandas as pd

        figures = ("name", "impulses", "delta_v_km_s", "duration_s", "lowest_altitude_km")
        rows, quickest = [], float("inf")
        for each in self.strategies:
            primer = self.primers.get(each.name)
            checks = {"on_front": each.duration_s < quickest - 1e-3, "flown_miss": flown_miss(self._ends, each)}
            helps = primer and primer.another_impulse_helps
            lawden = {
                "primer_peak": None if primer is None or helps is None else primer.peak,
                "another_impulse_helps": helps,
            }
            rows.append({name: getattr(each, name) for name in figures} | checks | lawden)
            quickest = min(quickest, each.duration_s)
        return pd.DataFrame(rows)

    @property
    def verdict(self) -> str:
        """The cheapest strategy, and whether another impulse would help it, in words."""
        best, primer = self.best, self.primers.get(self.best.name)
        text = f"The cheapest is {best.delta_v_km_s:.6f} km/s in {best.duration_s:.1f} s: {best.name}."
        if primer is not None:
            text += {
                True: f" Its primer peaks at {primer.peak:.3f}, so one more impulse would help"
                + (", though the search found none that saves 1 mm/s." if best.impulses < 3 else "."),
                False: " Its primer stays within 1, so no further impulse helps.",
                None: " The primer test does not apply to it: a limit on the radius binds, or a burn all but vanishes.",
            }[primer.another_impulse_helps]
        return text + " Some strategies, flown, MISS the end point." * (not self.agree)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw ΔV against time, the best trajectory and the primer vectors' magnitudes.

        Parameters
        ----------
        path
            A file to save the figure to, if any.

        Returns
        -------
        The figure.
        """
        from validation.missions.impulsive.plots import impulsive_figure
        from validation.plots.style import saved

        return saved(impulsive_figure(self._ends, self.strategies, self.table["on_front"], self.primers), path)

    def __repr__(self) -> str:
        return f"<{len(self.strategies)} strategies. {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_summary([self.verdict], self.table)


def impulsive(
    departure: Orbit, target: Orbit, *, min_altitude_km: float | None = None, earth: Earth = EARTH
) -> Impulsive:
    """Compare impulsive transfers from a point on one orbit to a point on another.

    The Earth is a point mass, and the transfer time is free.

    Parameters
    ----------
    departure, target
        The orbits, whose true anomalies give the start point and the end point.
    min_altitude_km
        The altitude floor, in km. By default it is 200, or the lower perigee's altitude if that is less.
    earth
        The Earth's constants.

    Returns
    -------
    The strategies, the cheapest first, with their checks.

    Raises
    ------
    InputError
        If an end is not a usable `Orbit`, or has its perigee under the floor.
    SolveError
        If no strategy keeps above the floor.
    """
    for name, orbit in (("The departure orbit", departure), ("The target orbit", target)):
        if not isinstance(orbit, Orbit):
            raise InputError(f"{name} must be an Orbit; got {orbit!r}.")
        orbit.refuse_if_unreal(earth, name)
    ends = Ends(departure, target, earth)
    perigee = min(ends.first.perigee_km, ends.last.perigee_km) - earth.radius_km
    floor = min(DEFAULT_FLOOR_KM, perigee) if min_altitude_km is None else min_altitude_km
    if checked_number("The minimum altitude (km)", floor, within=(-1e-6, float("inf"))) > perigee + 1e-6:
        raise InputError(
            f"A perigee, at {perigee:.1f} km, is under the {floor:g} km floor. Lower the minimum altitude."
        )
    strategies = all_strategies(ends, floor)
    if not strategies:
        raise SolveError("No strategy keeps above the minimum altitude. Lower it.")
    optimised = [each for each in strategies if each.name in (SECANT, TWO, THREE)]
    primers = {each.name: primer_of(ends, each, leaves_at_once=each.name == SECANT) for each in optimised}
    for each in optimised:
        if touches_a_limit(ends, each, floor):
            primers[each.name] = replace(primers[each.name], residual=float("inf"))
    return Impulsive(tuple(strategies), primers, floor, ends)
