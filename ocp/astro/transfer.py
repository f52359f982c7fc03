"""A low-thrust transfer between circular orbits, as the user states it, and its solution."""

from __future__ import annotations

import math
import numbers
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ocp.astro.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.spacecraft import Spacecraft
from ocp.errors import InputError, checked_number, checked_types
from ocp.solution import Solution
from ocp.statement import Array

ALTITUDE, INCLINATION, GAP, MASS = range(4)
DEFAULT_FLOOR_KM = 200.0


def wrap_deg(angle: Any) -> Any:
    """An angle, or an array of them, brought into (-180, 180]."""
    return angle - 360 * np.ceil(angle / 360 - 0.5)


@dataclass(frozen=True)
class CircularOrbit:
    """Mean elements at the departure time. Without `raan_deg` the node is free."""

    altitude_km: float
    inclination_deg: float
    raan_deg: float | None = None

    def __post_init__(self) -> None:
        checked_number("The altitude (km)", self.altitude_km, within=(0, 1e6))
        checked_number("The inclination (deg)", self.inclination_deg, within=(0, 180))
        if self.raan_deg is not None:
            checked_number("The node (deg)", self.raan_deg)

    @property
    def is_equatorial(self) -> bool:
        return min(self.inclination_deg, 180 - self.inclination_deg) < 1e-6


@dataclass(frozen=True)
class Transfer:
    """From `departure` to `target`: in least time, or for least propellant if `duration_days` is given.

    The node gap to close is the target's node minus the departure's, wrapped to ±180°, plus `raan_turns` whole
    turns. Without `raan_turns` the cheapest way round is taken. `min_altitude_km=None` removes the floor.
    """

    spacecraft: Spacecraft
    departure: CircularOrbit
    target: CircularOrbit
    _: KW_ONLY
    duration_days: float | None = None
    min_altitude_km: float | None = DEFAULT_FLOOR_KM
    raan_turns: int | None = None
    earth: Earth = EARTH

    def __post_init__(self) -> None:
        checked_types(self, spacecraft=Spacecraft, departure=CircularOrbit, target=CircularOrbit, earth=Earth)
        if self.duration_days is not None:
            checked_number("The duration (days)", self.duration_days, above=0)
        turns = self.raan_turns
        if turns is not None and (
            isinstance(turns, bool) or not isinstance(turns, numbers.Integral) or abs(turns) > 999
        ):
            raise InputError(f"The node's turns must be a whole number between -999 and 999; got {turns!r}.")
        if self.min_altitude_km is None:
            return
        floor = checked_number("The minimum altitude (km)", self.min_altitude_km, within=(0, math.inf))
        for name, orbit in (("departure", self.departure), ("target", self.target)):
            if orbit.altitude_km < floor:
                raise InputError(
                    f"The {name} orbit, at {orbit.altitude_km:g} km, is under the {floor:g} km floor. "
                    "Raise the orbit, or lower the minimum altitude."
                )

    @property
    def has_free_node(self) -> bool:
        return any(orbit.raan_deg is None or orbit.is_equatorial for orbit in (self.departure, self.target))

    @property
    def raan_gap_deg(self) -> float:
        """The short way round, at departure; zero if the node is free."""
        if self.target.raan_deg is None or self.departure.raan_deg is None or self.has_free_node:
            return 0.0
        return float(wrap_deg(self.target.raan_deg - self.departure.raan_deg))

    @property
    def acceleration_km_s_day(self) -> float:
        """At full thrust and the initial mass."""
        return self.spacecraft.thrust_n / self.spacecraft.mass_kg * SECONDS_PER_DAY / 1000

    @property
    def exhaust_speed_km_s(self) -> float:
        return self.spacecraft.isp_s * self.earth.g0_m_s2 / 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TransferSolution(Solution):
    """A solved transfer. Time is in days; `objective` is the duration in days, or ΔV in km/s if that is fixed."""

    transfer: Transfer
    delta_v_km_s: float
    raan_turns: int = 0
    # How the optimum changes with the target and the duration, from the costates.
    sensitivities: dict[str, float] = field(default_factory=dict)
    # Without drag no duration costs less than this, and from this duration on none costs more.
    cheapest_delta_v_km_s: float | None = None
    cheapest_from_days: float | None = None

    @property
    def duration_days(self) -> float:
        return self.duration

    @property
    def propellant_kg(self) -> float:
        return -self.transfer.spacecraft.mass_kg * math.expm1(-self.delta_v_km_s / self.transfer.exhaust_speed_km_s)

    @property
    def lowest_altitude_km(self) -> float:
        return float(self.trajectory.states[:, ALTITUDE].min())

    @property
    def highest_altitude_km(self) -> float:
        return float(self.trajectory.states[:, ALTITUDE].max())

    def way_round(self, other: Transfer) -> int:
        """The turns with which another transfer goes round as this solution does."""
        gap = self.transfer.raan_gap_deg + 360 * self.raan_turns
        return 0 if other.has_free_node else round((gap - other.raan_gap_deg) / 360)

    def columns(self) -> dict[str, Array]:
        """Adds the thrust angles: β from the velocity, and θ₀, which shares the rest between inclination and node."""
        columns = super().columns()
        along, tilt, node = (columns[f"direction_{k}"] for k in (1, 2, 3))
        columns["beta_deg"] = np.degrees(np.arctan2(np.hypot(tilt, node), along))
        columns["theta0_deg"] = np.degrees(np.arctan2(node, tilt))
        return columns

    def __repr__(self) -> str:
        return (
            f"<TransferSolution {self.method}, {self.status}: {self.delta_v_km_s:.6f} km/s, {self.duration:.5f} days>"
        )
