"""Transfers between a catalogue's objects, in bulk."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from formulations.indirect.records import SOLVED
from formulations.machine_code.jit import cores
from formulations.methods import Method
from formulations.missions.delays import delayed
from formulations.missions.edelbaum.analytics import plans_for
from formulations.missions.edelbaum.batch import EFFORT, solve_legs
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.leg_solver import TOO_SHORT
from formulations.missions.edelbaum.records import Price
from ocp import budget
from ocp.astro.edelbaum import DEGREE, node_drift_deg_day, variant_of
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import DEFAULT_FLOOR_KM, CircularOrbit, Transfer, wrap_deg
from ocp.errors import InputError
from ocp.statement import Array

STATUSES = ("solved", "infeasible", "failed")


def template_for(spacecraft: Spacecraft, min_altitude_km: float | None = DEFAULT_FLOOR_KM, **settings: Any) -> Transfer:
    """The settings that all of a cloud's transfers share, as a transfer whose orbits are placeholders."""
    anywhere = CircularOrbit(1e6, 90, 0)
    return Transfer(spacecraft, anywhere, anywhere, min_altitude_km=min_altitude_km, **settings)


@dataclass(frozen=True, eq=False)
class Cloud:
    """A catalogue's orbits and one spacecraft, as plain data that can travel to another machine."""

    template: Transfer
    altitudes: Array
    inclinations: Array
    nodes: Array

    @classmethod
    def of(cls, orbits: Sequence[Any], like: Transfer) -> Cloud:
        """Each of the `orbits` has an altitude, an inclination and a node. `like` gives the rest, as far as it can."""
        if len(orbits) < 2:
            raise InputError(f"Transfers need two objects or more; the catalogue has {len(orbits)}. Widen the filters.")
        epoch = like.epoch if like.air.weather else None
        template = replace(
            like, spacecraft=replace(like.spacecraft, duty_cycle=1.0), model=None, eclipse=False, epoch=epoch
        )
        return cls(template, *np.array([(each.altitude_km, each.inclination_deg, each.raan_deg) for each in orbits]).T)

    @property
    def drifts(self) -> Array:
        earth = self.template.earth
        return node_drift_deg_day(
            earth.mu_km3_s2, earth.radius_km, earth.j2, self.altitudes, np.cos(self.inclinations * DEGREE)
        )

    @property
    def is_above_floor(self) -> Array:
        return self.altitudes >= (self.template.min_altitude_km or 0)

    def without_drag(self) -> Cloud:
        craft = replace(self.template.spacecraft, area_m2=0.0, sail_area_m2=None)
        return replace(self, template=replace(self.template, spacecraft=craft))

    def gaps(self, departures: Any, targets: Any, day: Any) -> Array:
        drifts = self.drifts
        return wrap_deg(self.nodes[targets] - self.nodes[departures] + (drifts[targets] - drifts[departures]) * day)

    def legs(self, departures: Any, targets: Any, day: Any = 0.0, duration: Any = np.nan) -> Any:
        """Legs between objects, given by their positions, that leave `day` days after the epoch."""
        departures, targets, day, duration = (
            each.ravel() for each in np.broadcast_arrays(departures, targets, day, duration)
        )
        legs = legs_of(self.template, len(departures))
        legs["from_altitude"], legs["from_inclination"] = self.altitudes[departures], self.inclinations[departures]
        legs["to_altitude"], legs["to_inclination"] = self.altitudes[targets], self.inclinations[targets]
        legs["target_drift"], legs["duration"] = self.drifts[targets], duration
        is_equatorial = np.minimum(self.inclinations, 180 - self.inclinations) < 1e-6
        legs["gap"] = np.where(
            is_equatorial[departures] | is_equatorial[targets], np.nan, self.gaps(departures, targets, day)
        )
        return legs

    def transfer(
        self, departure: int, target: int, day: float, duration: float | None, mass: float | None = None
    ) -> Transfer:
        nodes = (self.nodes + self.drifts * day) % 360
        first, last = (
            CircularOrbit(*map(float, (self.altitudes[k], self.inclinations[k], nodes[k]))) for k in (departure, target)
        )
        craft = replace(self.template.spacecraft, mass_kg=mass or self.template.spacecraft.mass_kg)
        return replace(
            delayed(self.template, timedelta(day)),
            spacecraft=craft,
            departure=first,
            target=last,
            duration_days=duration,
        )

    def price(self, legs: Array, method: str = "indirect", day: float = 0.0, effort: int = EFFORT) -> Any:
        """A result record for each leg. One that starts or ends under the floor is TOO_SHORT, which is infeasible.

        Where the air is dated, all leave `day` days after the epoch.
        """
        budget.current().check()
        air = delayed(self.template, timedelta(day)).air_numbers
        results = np.zeros(len(legs), Price.dtype)
        results["outcome"] = TOO_SHORT
        is_legal = np.minimum(legs["from_altitude"], legs["to_altitude"]) >= legs["floor"]
        is_free = np.isnan(legs["gap"])
        is_there = (legs["from_altitude"] == legs["to_altitude"]) & (legs["from_inclination"] == legs["to_inclination"])
        is_there &= is_legal & (is_free | (legs["gap"] == 0)) & (np.isnan(legs["duration"]) | (legs["sail_area"] == 0))
        results["outcome"][is_there], results["duration"][is_there] = SOLVED, np.nan_to_num(legs["duration"][is_there])
        results["lowest_altitude"] = legs["from_altitude"]
        for free_node in (False, True):
            if (chosen := is_legal & ~is_there & (is_free == free_node)).any():
                variant = variant_of(self.template)._replace(free_node=free_node)
                results[chosen] = (
                    solve_legs(variant, legs[chosen], air, effort=effort)
                    if method == Method.INDIRECT
                    else _estimates(legs[chosen], method)
                )
        return results

    def costs(self, legs: Array, method: str) -> Array:
        """Each leg's ΔV, infinite if it has none, worked out on all cores."""
        first = self.price(legs[:1], method)  # loads the compiled code before the threads want it
        with ThreadPoolExecutor(cores()) as pool:
            parts = pool.map(lambda part: self.price(part, method), np.array_split(legs[1:], 4 * cores()))
            results = np.concatenate([first, *parts])
        return np.where(results["outcome"] == SOLVED, results["delta_v"], np.inf)


def _estimates(legs: Array, method: str) -> Any:
    plans, results = plans_for(legs, with_mass=method == Method.ARC_IMPULSE_MASS), np.zeros(len(legs), Price.dtype)
    results["duration"] = np.where(np.isnan(legs["duration"]), plans["arrival"], legs["duration"])
    results["outcome"] = np.where(
        np.isfinite(plans["delta_v"]) & (results["duration"] <= legs["most_days"]), SOLVED, TOO_SHORT
    )
    results["delta_v"], results["turns"], results["lowest_altitude"] = plans["delta_v"], plans["turns"], np.nan
    return results


def statuses(results: Array) -> Array:
    """Each result's position in STATUSES."""
    return np.select([results["outcome"] == SOLVED, results["outcome"] == TOO_SHORT], [0, 1], 2)
