"""The statement of a tour problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.gauss.cloud import GaussCloud
from ocp.statement import Array

_SUNLIT = 0.75  # the typical share of the time in LEO, over a year


class Route(NamedTuple):
    objects: tuple[int, ...]  # the start, then the visits
    durations: Array


@dataclass(frozen=True, eq=False)
class TourProblem:
    """A tour of `visits` legs whose flights last `flight_days` in all. A stay and a drop of mass follow each leg.

    Objects are indices into the cloud. The route begins at one of `starts`, and includes all that are `required`.
    """

    cloud: Cloud | GaussCloud
    starts: Array
    visits: int
    flight_days: float
    stay_days: float = 0.0
    drop_kg: float = 0.0
    required: frozenset[int] = frozenset()

    @property
    def total_days(self) -> float:
        return self.flight_days + self.visits * self.stay_days

    @property
    def slots_per_leg(self) -> int:
        """The resolution of the searches' time grids."""
        return max(round(24 / self.visits), 4 if self.visits <= 12 else 2)

    def start_days(self, durations: Array) -> Array:
        return np.cumsum(durations + self.stay_days) - durations - self.stay_days

    def masses(self, delta_vs: Sequence[float] | Array) -> list[float]:
        """The mass at the start of each leg, and after the last."""
        masses = [self.cloud.template.spacecraft.mass_kg]
        for delta_v in delta_vs:
            masses.append(masses[-1] * float(np.exp(-delta_v / self.cloud.template.exhaust_speed_km_s)) - self.drop_kg)
        return masses

    @cached_property
    def simplified(self) -> Cloud:
        """The cloud for the searches: Edelbaum's model, with the thrust reduced for eclipses and the duty cycle.

        Drag is left out. It changes the costs little but slows the solves a lot, so only the finalists are solved with
        it.
        """
        if isinstance(self.cloud, Cloud):
            return self.cloud.without_drag()
        template, circular = self.cloud.template, self.cloud.circular.without_drag()
        share = min(template.spacecraft.duty_cycle, _SUNLIT if template.eclipse else 1)
        craft = replace(circular.template.spacecraft, thrust_n=share * template.spacecraft.thrust_n)
        return replace(circular, template=replace(circular.template, spacecraft=craft))

    def apse_delta_v(self, departures: Any, targets: Any, day: Any) -> Any:
        """A lower bound on the ΔV that matches the eccentricity vectors; zero in Edelbaum's model."""
        if isinstance(self.cloud, Cloud):
            return 0.0
        speeds = np.sqrt(self.cloud.template.earth.mu_km3_s2 / self.cloud.sizes[targets])
        return speeds / 2 * np.abs(self.cloud.apses(targets, day) - self.cloud.apses(departures, day))
