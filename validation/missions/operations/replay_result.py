"""`Replay`: a schedule of thrust flown by its times, with its tables and its miss."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial
from typing import TYPE_CHECKING

from formulations.missions.flight.histories import history_columns, sample_times
from formulations.missions.flight.mean_elements import mean_elements
from formulations.missions.flight.propagator import Flown, Propagator
from ocp.astro.forces import Forces
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.astro.transfers.transfer import GAUSS, Disposal, TransferSolution
from ocp.errors import InputError
from ocp.solution import html_summary
from ocp.statement import Array
from validation.missions.operations.dense_output import ephemeris_of, interpolable
from validation.missions.operations.misses import Miss, Target

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FLIGHT_NAME = "TWINSHOT REPLAY"
MOST_SAMPLES = 300_000


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """An averaged transfer flown in the full dynamics, as `replay` returns it.

    Attributes
    ----------
    solution
        The solution that was flown. After corrections it may differ from the one given.
    miss
        How far the flight ends from the target. None after a re-entry.
    eccentricity
        The mean eccentricity at arrival. None after a re-entry.
    corrections
        How many corrections were made. In Edelbaum's model each is a new solve with a shifted target. In Gauss's
        model most are small changes to the burns.
    epoch
        The time of departure, in UTC.
    forces
        The real forces that were flown; None under J2 and drag alone.
    """

    solution: TransferSolution
    miss: Miss | None
    eccentricity: float | None
    corrections: int
    flown: Flown
    epoch: datetime
    _rows: Array  # of the schedule that the kernel flew
    _fly: Callable[[Array], Flown]  # the same flight, at any times
    forces: Forces | None = None
    _target: Target | None = None
    _propagator: Propagator | None = None

    @property
    def reentered(self) -> bool:
        """Whether the spacecraft re-entered before the end of the plan."""
        return self.flown.has_reentered

    @property
    def duration_days(self) -> float:
        """The length of the flight, in days."""
        return float(self.flown.time_s[-1]) / SECONDS_PER_DAY

    @property
    def propellant_kg(self) -> float:
        """The propellant used in the flight, in kg."""
        return float(self.flown.mass_kg[0] - self.flown.mass_kg[-1])

    def finely(self) -> Flown:
        """The same flight, sampled finely enough to interpolate."""
        return interpolable(self.flown, self._fly)

    @cached_property
    def ephemeris(self) -> Ephemeris:
        """The flown path, sampled finely enough to interpolate."""
        return ephemeris_of(FLIGHT_NAME, self.finely(), self.epoch)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The flown states, elements and mass, in the equator of the departure's date."""
        import pandas as pd

        columns = history_columns(self.flown.time_s, self.flown.states, self.solution.transfer.earth)
        return pd.DataFrame(columns | {"mass_kg": self.flown.mass_kg})

    @property
    def schedule(self) -> pd.DataFrame:
        """The thrust against time, linear between rows; a time appears twice at a switch.

        It points β from the velocity, toward the orbit's normal where cos(u - θ₀) > 0 and away from it elsewhere.
        u is the argument of latitude. In Gauss's model this is `steering`.
        """
        if self.solution.transfer.model == GAUSS:
            return self.steering
        table, craft = self.solution.table, self.solution.transfer.spacecraft
        columns = {"time_days": table["time"], "thrust_n": table["throttle"] * craft.thrust_n}
        columns |= {name: table[name] for name in ("beta_deg", "theta0_deg")}
        return table[[]].assign(**columns, area_m2=table.get("area_m2", craft.area_m2))

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        from validation.missions.operations.burn_tables import burn_tables

        if self.solution.transfer.model != GAUSS:
            raise InputError("Only the gauss model plans single burns. Choose it, or see the schedule.")
        return burn_tables(self._rows, float(self.flown.time_s[-1]), self.solution.transfer, self.epoch)

    @property
    def burns(self) -> pd.DataFrame:
        """In Gauss's model, a row for each time that the engine runs: its start and stop, mass and ΔV."""
        return self._tables[0]

    @property
    def steering(self) -> pd.DataFrame:
        """In Gauss's model, the thrust's direction along each burn: interpolate linearly in time, then normalise."""
        return self._tables[1]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Plot the flown elements over those of the averaged solution.

        Parameters
        ----------
        path
            A file to save the figure to, such as a .png, .pdf or .svg.

        Returns
        -------
        The Matplotlib figure.
        """
        from validation.missions.flight.plots import replay_figure
        from validation.plots.style import saved

        return saved(replay_figure(self.table, self.solution, self.verdict), path)

    @property
    def verdict(self) -> str:
        """The miss, or the day of re-entry, in a sentence."""
        if self.miss is None:
            return f"In the full dynamics the spacecraft re-enters on day {self.duration_days:.2f}."
        miss, transfer = self.miss, self.solution.transfer
        if miss.longitude_deg is not None:
            return (
                f"The flight ends {miss.longitude_deg:+z.4f}° from the longitude, and drifts by "
                f"{miss.drift_deg_day:+z.4f}° a day."
            )
        if miss.distance_km is not None:
            aim = f"the point {transfer.standoff_km:g} km behind the target" if transfer.standoff_km else "the target"
            return f"The flight ends {miss.distance_km:,.3f} km and {miss.speed_m_s:,.3f} m/s from {aim}."
        if isinstance(transfer.target, Disposal):
            return f"The flight misses by {miss.altitude_km:+z.4f} km in perigee."
        altitude, inclination, node = miss
        in_node = "" if node is None else f", {node:+z.5f}° in node"
        shape = f", {self.miss.eccentricity:.1e} in eccentricity" * (self.solution.transfer.model == GAUSS)
        plane = f"{inclination:+z.5f}° in inclination{in_node}"
        return f"The flight misses by {altitude:+z.4f} km in altitude{shape}, {plane}. The phase is not matched."

    def __repr__(self) -> str:
        return f"<Replay: {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_summary([self.verdict], self.table)


def flown_by_time(
    solution: TransferSolution,
    target: Target,
    propagator: Propagator,
    start: Array,
    rows: Array,
    corrections: int,
    epoch: datetime,
) -> Replay:
    transfer, forces, seconds = target.transfer, propagator.forces, float(rows[:, 0].max(initial=0))
    craft, earth = transfer.spacecraft, transfer.earth
    times = sample_times(start, earth, seconds, MOST_SAMPLES)
    fly = partial(
        propagator.fly, start, craft.mass_kg, schedule=rows, exhaust_speed_m_s=1000 * transfer.exhaust_speed_km_s
    )
    flown = fly(times)
    if flown.has_reentered:
        return Replay(solution, None, None, corrections, flown, epoch, rows, fly, forces, target, propagator)
    miss, eccentricity = target.miss_of(flown.states[-1], seconds), mean_elements(flown.states[-1], earth).eccentricity
    return Replay(solution, miss, eccentricity, corrections, flown, epoch, rows, fly, forces, target, propagator)
