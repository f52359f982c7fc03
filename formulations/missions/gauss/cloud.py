"""Transfers between a catalogue's objects in Gauss's model."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from formulations.missions.delays import delayed
from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.gauss.continuation import Continuation
from formulations.missions.gauss.guesses import lit_share
from formulations.missions.gauss.indirect import indirect_way, priced_way
from formulations.missions.gauss.least_time import LeastTimeContinuation, from_a_neighbour
from formulations.missions.gauss.pricing import GaussPrice
from formulations.missions.gauss.results import without_thrust
from formulations.missions.gauss.solve import priced
from formulations.missions.gauss.ways import Way, cheapest_among, cheapest_way, rivals_of, ways_of
from ocp.astro.flight_length import MOST_DAYS, least_days
from ocp.astro.gauss.equations import latitude_rate, secular_rates
from ocp.astro.gauss.setting import with_free_phase
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.elements import Orbit, true_anomaly
from ocp.astro.transfers.transfer import GAUSS, Transfer
from ocp.budget import budget
from ocp.errors import DearerError, InfeasibleError, InputError, NotConvergedError
from ocp.statement import Array

_ROUNDING_DAYS = 1e-9
_MOST_NEIGHBOURS = 16
_TIE = 2.5e-3  # of the least time: what a coarse mesh may be off by
_solving = threading.Lock()  # CasADi's functions are not safe to share among a cluster worker's threads


@dataclass(frozen=True, eq=False)
class GaussCloud:
    """Plain data, like the `Cloud` that it holds as `circular`, which is the same one as Edelbaum's model sees it."""

    template: Transfer
    circular: Cloud
    eccentricities: Array
    perigees: Array  # their arguments, in degrees
    anomalies: Array | None = None  # the mean ones, in degrees, for a rendezvous

    @classmethod
    def of(cls, orbits: Sequence[Any], template: Transfer) -> GaussCloud:
        """The `template` gives all but the orbits."""
        if unknown := [each.id for each in orbits if each.eccentricity and each.argp_deg is None]:
            raise InputError(
                f"Object {unknown[0]} has an eccentricity but no argument of perigee, which the gauss model needs. "
                "Add the column argp_deg, or use the edelbaum model."
            )
        shapes = np.array([(each.eccentricity, each.argp_deg or 0.0) for each in orbits]).reshape(-1, 2).T
        if not template.rendezvous:
            return cls(replace(template, model=GAUSS), Cloud.of(orbits, template), *shapes)
        if unknown := [each.id for each in orbits if each.mean_anomaly_deg is None]:
            raise InputError(
                f"Object {unknown[0]} has no place on its orbit, which a rendezvous needs. Add the column "
                "mean_anomaly_deg, or use element sets."
            )
        circular = Cloud.of(orbits, replace(with_free_phase(template), target=template.departure))
        anomalies = np.array([each.mean_anomaly_deg for each in orbits])
        return cls(replace(template, model=GAUSS), circular, shapes[0], shapes[1], anomalies)

    def with_free_phase(self) -> GaussCloud:
        return replace(self, template=with_free_phase(self.template), anomalies=None)

    @property
    def nodes(self) -> Array:
        return self.circular.nodes

    @cached_property
    def sizes(self) -> Array:
        return self.template.earth.radius_km + self.circular.altitudes

    @cached_property
    def rates(self) -> Array:
        """Of each node, each perigee and each mean argument of latitude, in degrees a day."""
        earth, squares = self.template.earth, self.eccentricities**2
        gravity = earth.mu_km3_s2, earth.radius_km, earth.j2
        shape = self.sizes * (1 - squares), squares, np.cos(np.radians(self.circular.inclinations))
        return np.degrees([*secular_rates(*gravity, *shape), latitude_rate(*gravity, *shape)])

    @cached_property
    def is_above_floor(self) -> Array:
        lowest = self.sizes * (1 - self.eccentricities) - self.template.earth.radius_km
        return lowest >= (self.template.min_altitude_km or 0)

    def apses(self, objects: Any, day: Any) -> Array:
        """e·exp(iω) on that day."""
        return self.eccentricities[objects] * np.exp(
            1j * np.radians(self.perigees[objects] + self.rates[1, objects] * day)
        )

    def orbit(self, k: int, day: float, behind_km: float = 0.0) -> Orbit:
        """An object's mean orbit on that day. For a rendezvous it has the object's place, or one so far behind."""
        e, angles = self.eccentricities[k], ([self.nodes[k], self.perigees[k]] + self.rates[:2, k] * day) % 360
        if self.anomalies is not None:
            mean = math.radians(self.anomalies[k] + (self.rates[2, k] - self.rates[1, k]) * day)
            place = true_anomaly(e, (mean - behind_km / self.sizes[k]) % math.tau)
            angles = np.append(angles, math.degrees(place) % 360)
        return Orbit(*map(float, (self.sizes[k], e, self.circular.inclinations[k], *angles)))

    def transfer(
        self, departure: int, target: int, day: float, duration: float | None, mass: float | None = None
    ) -> Transfer:
        """One that leaves after day 0 follows another, so it starts at the standoff where that one stopped."""
        old = delayed(self.template, timedelta(day)) if day else self.template
        return replace(
            old,
            spacecraft=replace(old.spacecraft, mass_kg=mass or old.spacecraft.mass_kg),
            departure=self.orbit(departure, day, old.standoff_km if day > _ROUNDING_DAYS else 0.0),
            target=self.orbit(target, day),
            duration_days=duration,
        )

    def price(
        self,
        departure: int,
        target: int,
        duration: float | None,
        most_days: float = math.inf,
        neighbours: list[LeastTimeContinuation] | None = None,
    ) -> GaussSolution | GaussPrice:
        """Of a transfer that leaves at the epoch.

        Calls for one departure may share a list of `neighbours`, in which each leaves a start for the next.
        """
        if not self.is_above_floor[[departure, target]].all():
            raise InfeasibleError("An orbit is under the floor.")
        if least_days(transfer := self.transfer(departure, target, 0.0, duration)) > MOST_DAYS:
            raise InfeasibleError(f"It takes over {MOST_DAYS:g} days.")
        solution: GaussSolution | GaussPrice
        with _solving, budget(is_quiet=True):
            if transfer.rendezvous:
                solution = priced(transfer, most_days=most_days)
            elif idle := without_thrust(transfer, "indirect"):
                solution = idle
            elif duration is None and transfer.spacecraft.duty_cycle >= lit_share(transfer):
                solution = _at_full_thrust(transfer, most_days, [] if neighbours is None else neighbours)
            else:
                solution = _with_coasts(transfer, most_days)
        if solution.duration > most_days:
            raise InfeasibleError(f"It takes over {most_days:g} days.")
        return solution


def _with_coasts(transfer: Transfer, most_days: float) -> GaussPrice:
    def solve_way(way: Way, ceiling: float) -> GaussPrice:
        return GaussPrice.of(priced_way(way, most_days if transfer.duration_days else min(most_days, ceiling)))

    return cheapest_among(ways_of(transfer), solve_way)


def _at_full_thrust(
    transfer: Transfer, most_days: float, neighbours: list[LeastTimeContinuation]
) -> GaussSolution | GaussPrice:
    found: dict[int, GaussPrice] = {}

    def days_to_beat() -> float:
        return min([most_days, *(each.duration for each in found.values())])

    def keeps(turns: int, done: Continuation | None) -> bool:
        if isinstance(done, LeastTimeContinuation):
            neighbours[:] = [*neighbours[1 - _MOST_NEIGHBOURS :], done]
        if done:
            found[turns] = GaussPrice.of(done)
        return done is not None

    def follows(turns: int) -> bool:
        return keeps(turns, from_a_neighbour(transfer, turns, neighbours, days_to_beat()))

    def solve_way(way: Way, _: float) -> GaussPrice:
        if way.turns not in found:
            if found and way.cannot_beat(min(each.duration for each in found.values())):
                raise DearerError("A quicker way round is known.")
            keeps(way.turns, priced_way(way, days_to_beat(), kind=LeastTimeContinuation))
        return found[way.turns]

    rivals = rivals_of(transfer, 0, found[0].duration) if follows(0) else None
    if rivals is None or not all(map(follows, rivals)):
        ways = {turns: Way(transfer, turns, None) for turns in found}
        cheapest_among((ways | {way.turns: way for way in ways_of(transfer, is_hurried=True)}).values(), solve_way)
    best, *others = sorted(found.values(), key=lambda each: each.duration)
    # Two ways round that are as quick may differ by a third in ΔV, so a full solve breaks a tie.
    if others and others[0].duration < (1 + _TIE) * best.duration <= (1 + _TIE) * most_days:
        with contextlib.suppress(NotConvergedError):
            return cheapest_way(transfer, lambda way, _: indirect_way(way))
    return best
