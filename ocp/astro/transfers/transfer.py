"""A low-thrust transfer, as the user states it, and its solution."""

from __future__ import annotations

import math
import numbers
from dataclasses import KW_ONLY, dataclass, field
from datetime import date

import numpy as np

from ocp.astro.air.atmosphere import STANDARD, Atmosphere
from ocp.astro.orbits.earth import EARTH, SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import Orbit, geostationary_km
from ocp.astro.orbits.sun_synchronous import SUN_DEG_DAY as SUN_DEG_DAY
from ocp.astro.orbits.sun_synchronous import about, greenwich_deg
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers import targets
from ocp.astro.transfers.ends import CircularOrbit as CircularOrbit
from ocp.astro.transfers.ends import Disposal as Disposal
from ocp.astro.transfers.ends import TerminalOrbit as TerminalOrbit
from ocp.astro.transfers.ends import end_of as end_of
from ocp.astro.transfers.ends import wrap_deg as wrap_deg
from ocp.dates import parse_flight_epoch
from ocp.errors import InputError, checked_number, checked_types, unknown_name
from ocp.solution import Solution
from ocp.statement import Array

ALTITUDE, INCLINATION, GAP, MASS = range(4)
DEFAULT_FLOOR_KM = 200.0
MOST_TURNS = 999
MOST_PHASE_TURNS = 99_999
EDELBAUM, GAUSS = "edelbaum", "gauss"


class _AutomaticModel(str):
    """A model that the user did not name. A changed copy of the transfer chooses afresh."""


@dataclass(frozen=True)
class Transfer:
    """A low-thrust transfer between two Earth orbits, in dynamics averaged over each revolution.

    It is solved for least time, or for least propellant if `duration_days` is given. J2 turns the node and the
    perigee of both orbits, and drag acts on the spacecraft if it has an area.

    Parameters
    ----------
    spacecraft
        The spacecraft at departure.
    departure
        The first orbit, in mean elements. Where the phase is matched, the spacecraft starts at an `Orbit`'s true
        anomaly, or at a `CircularOrbit`'s node.
    target
        The orbit to reach, in mean elements at the departure time; or a `Disposal`.
    duration_days
        The fixed duration, in days. None asks for the least time.
    min_altitude_km
        The floor under which the mean perigee may not go, in km. None removes it.
    raan_turns
        Whole turns to add to the node gap, `raan_gap_deg`. By default the cheapest way round is taken.
    earth
        The Earth's constants.
    model
        "edelbaum" for near-circular orbits, or "gauss" for any closed ones. The default is "edelbaum", unless an
        `Orbit` at either end, a duty cycle, `eclipse`, a rendezvous, a longitude, a ceiling or a `Disposal` needs
        "gauss". Only "edelbaum" takes a sail.
    eclipse
        Whether the engine is off in the Earth's shadow.
    epoch
        The departure time, in UTC, such as "2026-04-15". Eclipses, space weather, a longitude and a local time need it.
    atmosphere
        The air, for a spacecraft that has an area.
    rendezvous
        Whether to arrive at the target itself, which coasts from its true anomaly, and not only on its orbit.
    standoff_km
        How far behind the target a rendezvous stops, in km along the track. A negative distance is ahead of it.
    phase_turns
        The whole revolutions to gain on the target, beyond the short phase gap, in a rendezvous or on the way to a
        longitude. By default the cheapest number is taken.
    longitude_deg
        The longitude to reach on a geostationary target, in degrees east. A target within 10 km of the
        geostationary altitude is moved to it.
    local_time_h
        The mean solar time of the target's ascending node at arrival, in hours: 10.5 is 10:30. Leave the target's
        node free. It becomes the node that has this local time at departure, and then turns with the mean Sun.
    max_altitude_km
        The ceiling over which the mean apogee may not go, in km.

    Raises
    ------
    InputError
        If a value is out of its range, an orbit is under the floor or over the ceiling, two demands contradict each
        other, the model cannot take the transfer, an epoch or an angle that is needed is missing, or the space
        weather does not cover the dates.
    """

    spacecraft: Spacecraft
    departure: CircularOrbit | Orbit
    target: CircularOrbit | Orbit | Disposal
    _: KW_ONLY
    duration_days: float | None = None
    min_altitude_km: float | None = DEFAULT_FLOOR_KM
    raan_turns: int | None = None
    earth: Earth = EARTH
    model: str | None = None
    eclipse: bool = False
    epoch: str | date | None = None
    atmosphere: Atmosphere = STANDARD
    rendezvous: bool = False
    standoff_km: float = 0.0
    phase_turns: int | None = None
    longitude_deg: float | None = None
    local_time_h: float | None = None
    max_altitude_km: float | None = None

    def __post_init__(self) -> None:
        checked_types(self, spacecraft=Spacecraft, earth=Earth, eclipse=bool, atmosphere=Atmosphere, rendezvous=bool)
        if not isinstance(self.departure, CircularOrbit | Orbit):
            raise InputError(f"departure must be a CircularOrbit or an Orbit; got {self.departure!r}.")
        if not isinstance(self.target, CircularOrbit | Orbit | Disposal):
            raise InputError(f"target must be a CircularOrbit, an Orbit or a Disposal; got {self.target!r}.")
        if self.epoch is not None:
            object.__setattr__(self, "epoch", parse_flight_epoch(self.epoch))
        self._choose_model()
        self._resolve_ends()
        self._refuse_contradictions()
        if self.duration_days is not None:
            checked_number("The duration (days)", self.duration_days, above=0)
        self.refuse_if_beyond_the_air(self.duration_days or 0.0)
        for name, turns, most in (("node", self.raan_turns, MOST_TURNS), ("phase", self.phase_turns, MOST_PHASE_TURNS)):
            if turns is not None and (
                isinstance(turns, bool) or not isinstance(turns, numbers.Integral) or abs(turns) > most
            ):
                raise InputError(
                    f"The {name}'s turns must be a whole number of at most {most} either way; got {turns!r}."
                )
        targets.refuse_ends_out_of_the_band(
            self.ends, self.target, self.min_altitude_km, self.max_altitude_km, self.earth
        )

    def _resolve_ends(self) -> None:
        """Work out what depends on the Earth and the date: "sso", a longitude's orbit and a local time's node."""
        epoch = None if self.epoch is None else parse_flight_epoch(self.epoch)
        target = targets.without_derived_node(about(self.target, self.earth))
        if self.longitude_deg is not None:
            target = targets.at_longitude(target, self.longitude_deg, epoch, self.earth)
        if self.local_time_h is not None:
            target = targets.at_local_time(target, self.local_time_h, epoch)
        object.__setattr__(self, "departure", about(self.departure, self.earth))
        object.__setattr__(self, "target", target)

    def _refuse_contradictions(self) -> None:
        has_longitude, has_local_time = self.longitude_deg is not None, self.local_time_h is not None
        if checked_number("The standoff (km)", self.standoff_km) and not self.rendezvous:
            fix = "Move the longitude instead." if has_longitude else "Ask for one, or leave the standoff out."
            raise InputError(f"A standoff goes with a rendezvous{', not with a longitude' * has_longitude}. {fix}")
        if self.phase_turns is not None and not self.matches_phase:
            raise InputError("The phase's turns go with a rendezvous or a longitude. Ask for one, or leave them out.")
        if self.rendezvous and has_longitude:
            raise InputError("A longitude and a rendezvous each name the place to reach. Leave one of them out.")
        if self.rendezvous:
            targets.refuse_a_target_that_cannot_be_met(self.target, self.standoff_km, has_local_time, self.earth)
        if (self.matches_phase or has_local_time) and self.departure.raan_deg is None:
            aim = "A rendezvous" if self.rendezvous else "A longitude" if has_longitude else "A local time"
            if not self.departure.is_equatorial:
                raise InputError(f"{aim} depends on the departure's node, so that cannot be free. Give it.")

    def _choose_model(self) -> None:
        needs = {
            "an eclipse": self.eclipse,
            "a duty cycle": self.spacecraft.duty_cycle < 1,
            "a rendezvous": self.rendezvous,
            "a longitude": self.longitude_deg is not None,
            "a ceiling": self.max_altitude_km is not None,
            "a disposal": isinstance(self.target, Disposal),
            "an orbit of five elements": isinstance(self.departure, Orbit) or isinstance(self.target, Orbit),
        }
        need = next((name for name, is_needed in needs.items() if is_needed), None)
        if self.model is None or isinstance(self.model, _AutomaticModel):
            object.__setattr__(self, "model", _AutomaticModel(GAUSS if need else EDELBAUM))
        elif self.model not in (EDELBAUM, GAUSS):
            raise unknown_name("model", self.model, (EDELBAUM, GAUSS))
        if self.model == EDELBAUM and need:
            raise InputError(f"The edelbaum model cannot take {need}. Leave the model out, or choose gauss.")
        if self.model == EDELBAUM:
            return
        if self.spacecraft.has_sail:
            raise InputError("The gauss model has no drag sail. Leave the sail area out, or use the edelbaum model.")
        if self.eclipse and self.epoch is None:
            raise InputError("An eclipse needs a date, to place the Sun. Give an epoch, such as 2026-04-15.")
        first = end_of(self.departure, self.earth)
        if first.argp_deg is None and first.eccentricity:
            raise InputError("Only the target's perigee may be free. Give the departure's, in a table as argp_deg.")
        if first.raan_deg is None and self.eclipse and not first.is_equatorial:
            raise InputError(
                "The shadow depends on the departure's node, so with an eclipse it cannot be free. Give it."
            )
        for name, orbit in (("The departure orbit", self.departure), ("The target orbit", self.target)):
            if isinstance(orbit, Orbit):
                orbit.refuse_if_unreal(self.earth, name)

    @property
    def ends(self) -> tuple[TerminalOrbit, TerminalOrbit]:
        """The departure's and the target's elements. For a disposal, the nearest orbit with so low a perigee."""
        first = end_of(self.departure, self.earth)
        if not isinstance(self.target, Disposal):
            return first, end_of(self.target, self.earth)
        perigee = min(self.earth.radius_km + self.target.perigee_km, first.perigee_km)
        a = (perigee + first.apogee_km) / 2
        return first, TerminalOrbit(a, 1 - perigee / a, first.inclination_deg, None, None)

    @property
    def matches_phase(self) -> bool:
        """Whether the place along the orbit must be matched too, as for a rendezvous or a longitude."""
        return self.rendezvous or self.longitude_deg is not None

    @property
    def air(self) -> Atmosphere:
        """The atmosphere if the spacecraft has drag, and otherwise the standard one."""
        return self.atmosphere if self.spacecraft.has_drag else STANDARD

    @property
    def air_numbers(self) -> tuple[float, ...]:
        """The numbers of the air's smooth fit from the departure on."""
        return self.air.smooth(self.air.day_of(self.epoch))

    def refuse_if_beyond_the_air(self, days: float) -> None:
        """Raise InputError if the space weather does not cover this many days from the departure."""
        if self.air.weather:
            self.air.weather.refuse_if_beyond(self.air.day_of(self.epoch, "The departure") + days, "The arrival")

    @property
    def has_free_node(self) -> bool:
        """Whether there is no node to match, because one is left free or an orbit is equatorial."""
        first, last = self.ends
        if self.model == GAUSS:  # from the equator, the thrust itself chooses where the node will be
            return last.raan_deg is None or last.is_equatorial or (first.raan_deg is None and not first.is_equatorial)
        return any(orbit.raan_deg is None or orbit.is_equatorial for orbit in (first, last))

    @property
    def raan_gap_deg(self) -> float:
        """The target's node minus the departure's, within ±180 degrees; zero if the node is free."""
        first, last = (end.raan_deg for end in self.ends)
        return 0.0 if first is None or last is None or self.has_free_node else float(wrap_deg(last - first))

    @property
    def acceleration_km_s_day(self) -> float:
        """The acceleration at full thrust and the initial mass, in km/s per day."""
        return self.spacecraft.thrust_n / self.spacecraft.mass_kg * SECONDS_PER_DAY / 1000

    @property
    def exhaust_speed_km_s(self) -> float:
        """The engine's exhaust speed, in km/s."""
        return self.spacecraft.isp_s * self.earth.g0_m_s2 / 1000


def target_orbit(transfer: Transfer) -> CircularOrbit | Orbit:
    """The target; for a disposal, the nearest orbit with so low a perigee."""
    return Orbit(*transfer.ends[1]) if isinstance(transfer.target, Disposal) else transfer.target


def departure_longitude_deg(transfer: Transfer) -> float | None:
    """None unless the transfer matches the phase and leaves from the geostationary orbit on a known date."""
    orbit, first = transfer.departure, transfer.ends[0]
    if not (transfer.matches_phase and transfer.epoch and transfer.earth.spin_rad_s):
        return None
    if first.eccentricity or first.inclination_deg or abs(first[0] - geostationary_km(transfer.earth)) > 1e-6:
        return None
    place = (first.raan_deg or 0.0) + (first.argp_deg or 0.0) + getattr(orbit, "true_anomaly_deg", 0.0)
    return float(wrap_deg(place - greenwich_deg(parse_flight_epoch(transfer.epoch))))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TransferSolution(Solution):
    """A solved `Transfer`.

    It has all that a `Solution` has. Time is in days. `objective` is the duration in days, or the ΔV in km/s if
    the duration was fixed.

    Attributes
    ----------
    transfer
        The transfer that was solved.
    delta_v_km_s
        The ΔV that the engine gives, in km/s.
    raan_turns
        The whole turns that this solution adds to the transfer's node gap.
    sensitivities
        The derivatives of the optimum by the target's elements and by the duration, from the costates. A key
        names the cost and the cause, as `days_per_km` and `delta_v_km_s_per_day` do.
    cheapest_delta_v_km_s
        The least ΔV for any duration, in km/s. It is None with drag, and in Gauss's model.
    cheapest_from_days
        The duration from which that ΔV suffices, in days; None if it is not known.
    """

    transfer: Transfer
    delta_v_km_s: float
    raan_turns: int = 0
    sensitivities: dict[str, float] = field(default_factory=dict)
    cheapest_delta_v_km_s: float | None = None
    cheapest_from_days: float | None = None

    @property
    def duration_days(self) -> float:
        """The duration, in days."""
        return self.duration

    @property
    def propellant_kg(self) -> float:
        """The propellant used, in kg."""
        return -self.transfer.spacecraft.mass_kg * math.expm1(-self.delta_v_km_s / self.transfer.exhaust_speed_km_s)

    @property
    def lowest_altitude_km(self) -> float:
        """The lowest mean altitude on the path, in km."""
        return float(self.trajectory.states[:, ALTITUDE].min())

    @property
    def highest_altitude_km(self) -> float:
        """The highest mean altitude on the path, in km."""
        return float(self.trajectory.states[:, ALTITUDE].max())

    @property
    def air_fit_errors(self) -> tuple[float, float]:
        """The relative error of the solver's smooth fit to the air along this path: overall, and at the worst point."""
        air, columns = self.transfer.air, self.columns()
        days = np.linspace(0, self.duration, int(np.clip(2 * self.duration, 200, 2000)))
        altitudes = np.interp(days, columns["time"], columns.get("perigee_km", columns["altitude_km"]))
        return air.fit_error(air.day_of(self.transfer.epoch), days, altitudes)

    def way_round(self, other: Transfer) -> int:
        """The `raan_turns` with which another transfer goes the same way round as this solution."""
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


class UnsolvedWayNote(str):
    """A solution's note that another way round the node gap might be cheaper."""
