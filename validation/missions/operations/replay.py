"""An averaged transfer flown in the full dynamics: a third witness, which shares none of the averaging's error."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from formulations.missions.flight.histories import history_columns, sample_times
from formulations.missions.flight.mean_elements import mean_elements, osculating_state
from formulations.missions.flight.propagator import RTN, Flown, Propagator, schedule_of
from ocp.astro.air.atmosphere import STANDARD, Atmosphere
from ocp.astro.air.space_weather import day_number
from ocp.astro.edelbaum import AREA, DIRECTION, THROTTLE, parameters_of
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import Orbit, period_s
from ocp.astro.transfers.transfer import EDELBAUM, GAUSS, CircularOrbit, Transfer, TransferSolution
from ocp.budget import budget
from ocp.dates import parse_flight_epoch
from ocp.errors import InfeasibleError, InputError, SolveError
from ocp.solution import html_summary
from ocp.statement import Array
from validation.api import solve
from validation.missions.operations.dense_output import interpolable
from validation.missions.operations.gauss_replay import aimed_off, allowed_miss, schedule_for
from validation.missions.operations.misses import TOLERANCE, Miss, Target

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_SAMPLES = 300_000
_MOST_REVOLUTIONS = 50_000  # nine years in LEO
_MOST_PLANS = {EDELBAUM: 20, GAUSS: 3}
_DRAG_MARGINS = (1.02, 1.05, 1.1, 1.2, 1.4)
_ASTRAY = 2  # after a new plan that makes the miss this much larger, each further one is longer and worse

GONE = Miss(0.1, 0.001, 0.005)  # in Edelbaum's model; corrections aim at a tenth of this


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """`solution` is the one that was flown, after `corrections`. After a re-entry there is no `miss`.

    In Edelbaum's model a correction is a solve with a shifted aim. In Gauss's it is mostly a trim of the burns.
    """

    solution: TransferSolution
    miss: Miss | None
    eccentricity: float | None  # the mean one at arrival
    corrections: int
    flown: Flown
    epoch: datetime
    _rows: Array  # of the schedule that the kernel flew
    _fly: Callable[[Array], Flown]  # the same flight, at any times

    @property
    def reentered(self) -> bool:
        return self.flown.has_reentered

    @property
    def duration_days(self) -> float:
        return float(self.flown.time_s[-1]) / SECONDS_PER_DAY

    @property
    def propellant_kg(self) -> float:
        return float(self.flown.mass_kg[0] - self.flown.mass_kg[-1])

    def finely(self) -> Flown:
        """With states enough to interpolate."""
        return interpolable(self.flown, self._fly)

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
        """In Gauss's model, the thrust's direction along each burn: linear in time between rows, then made a unit."""
        return self._tables[1]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The flight over the averaged answer, as a Matplotlib figure; also saved if `path` is given."""
        from validation.missions.flight.plots import replay_figure
        from validation.plots.style import saved

        return saved(replay_figure(self.table, self.solution, self.verdict), path)

    @property
    def verdict(self) -> str:
        if self.miss is None:
            return f"In the full dynamics the spacecraft re-enters on day {self.duration_days:.2f}."
        altitude, inclination, node = self.miss
        in_node = "" if node is None else f", {node:+z.5f}° in node"
        shape = f", {self.miss.eccentricity:.1e} in eccentricity" * (self.solution.transfer.model == GAUSS)
        plane = f"{inclination:+z.5f}° in inclination{in_node}"
        return f"The flight misses by {altitude:+z.4f} km in altitude{shape}, {plane}."

    def __repr__(self) -> str:
        return f"<Replay: {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_summary([self.verdict], self.table)


def replay(
    plan: Transfer | TransferSolution,
    *,
    correct: bool = False,
    atmosphere: Atmosphere | None = None,
    time_limit_s: float | None = None,
    epoch: str | date | None = None,
    area_m2: float | None = None,
    drag_coefficient: float | None = None,
) -> Replay:
    """Fly a solution open loop under J2, and drag if it has an area. A `Transfer` is solved first.

    With `correct`, the plan is mended until the miss is gone. `epoch` dates the burns, if the transfer has none.
    It flies in the transfer's own atmosphere, unless another is given; likewise with its area and drag coefficient.
    """
    if not isinstance(plan, Transfer | TransferSolution):
        raise InputError(f"Expected a Transfer or its solution to replay; got {plan!r}.")
    transfer = plan if isinstance(plan, Transfer) else plan.transfer
    given = {"area_m2": area_m2, "drag_coefficient": drag_coefficient}
    craft = replace(transfer.spacecraft, **{name: value for name, value in given.items() if value is not None})
    if area_m2 is not None and transfer.spacecraft.has_sail:
        raise InputError("This plan opens and closes a sail, so it has areas of its own. Leave the area out.")
    moment = parse_flight_epoch(epoch or transfer.epoch or frames.J2000)
    if transfer.eclipse and moment != transfer.epoch:
        raise InputError(
            f"This plan's eclipses are those from {transfer.epoch:%Y-%m-%d %H:%M:%S}, so it cannot leave at another "
            "time. Leave the epoch out, or solve it again for that one."
        )
    if not isinstance(air := atmosphere or transfer.atmosphere, Atmosphere):
        raise InputError(f"atmosphere must be an Atmosphere; got {air!r}.")
    if craft.has_drag:
        air.day_of((epoch or transfer.epoch) and moment)
    with budget(time_limit_s):
        solution = solve(plan) if isinstance(plan, Transfer) else plan
        _refuse_a_long_replay(solution)
        real = replace(transfer, spacecraft=craft, atmosphere=STANDARD)
        return _replayed(
            solution, correct, partial(_flown, transfer=real, atmosphere=air, epoch=moment, correct=correct)
        )


def _refuse_a_long_replay(solution: TransferSolution) -> None:
    columns, earth = solution.columns(), solution.transfer.earth
    periods = period_s(earth.mu_km3_s2, earth.radius_km + columns["altitude_km"])
    if (revolutions := np.trapezoid(SECONDS_PER_DAY / periods, columns["time"])) > _MOST_REVOLUTIONS:
        raise InputError(
            f"This flight of {solution.duration:.6g} days has {revolutions:,.0f} revolutions, and a replay takes up to "
            f"{_MOST_REVOLUTIONS:,}. Plan it in shorter parts."
        )


def _replayed(solution: TransferSolution, correct: bool, flown: Callable[..., Replay]) -> Replay:
    transfer = solution.transfer
    latest, allowed = flown(solution, 0), allowed_miss(transfer) if transfer.model == GAUSS else GONE
    for margin in _DRAG_MARGINS if correct and transfer.spacecraft.has_drag else ():
        if latest.reentered:  # a small error in density grows on the way down, so plan for denser air
            craft = replace(transfer.spacecraft, drag_coefficient=margin * transfer.spacecraft.drag_coefficient)
            latest = flown(solve(replace(transfer, spacecraft=craft)), latest.corrections + 1)
    best, plans = latest, 0
    while correct and (miss := latest.miss) and best.miss and (plans := plans + 1) <= _MOST_PLANS[str(transfer.model)]:
        if isinstance(latest.solution, GaussSolution):
            # Trims need room. Where the engine runs almost all that it may, only a new plan can move the burns.
            if best.miss.over(allowed) <= 1:
                break
            try:
                planned = _planned_again(latest.solution, transfer, flown)
            except InfeasibleError as error:
                raise SolveError(
                    f"{best.verdict} The duration leaves no time to correct that. Allow a little more.",
                    last=best.solution,
                ) from error
            latest = flown(planned, plans)
            if latest.miss and latest.miss.over(allowed) > _ASTRAY * best.miss.over(allowed):
                break
        elif best.miss.over(allowed) > 0.1:
            latest = flown(_aimed_off(latest.solution, miss), latest.corrections + 1)
        else:
            break
        if latest.miss and latest.miss.over(allowed) < best.miss.over(allowed):
            best = latest
    if correct and best.miss and best.miss.over(allowed) > 1:
        raise SolveError(
            f"{latest.corrections} corrections did not remove the miss. {best.verdict} Long flight in dense air, or "
            "very near the equator, needs closed-loop guidance.",
            last=best.solution,
        )
    return best


def _planned_again(solution: GaussSolution, transfer: Transfer, flown: Callable[..., Replay]) -> TransferSolution:
    flight = flown(solution, 0, correct=False).flown
    ours, seconds = mean_elements(flight.states[-1], transfer.earth), float(flight.time_s[-1])
    return solve(aimed_off(solution, ours, Target(transfer, seconds).nearest(ours, seconds)))


def _aimed_off(solution: TransferSolution, miss: Miss) -> TransferSolution:
    old = solution.transfer
    altitude = max(old.target.altitude_km - miss.altitude_km, old.min_altitude_km or 0.0)
    inclination = min(max(old.target.inclination_deg - miss.inclination_deg, 0.0), 180.0)
    new = replace(old, target=CircularOrbit(altitude, inclination, old.target.raan_deg), raan_turns=None)
    if miss.raan_deg is not None and old.target.raan_deg is not None:
        # The shifted aim drifts at another rate, which must not move the node that the spacecraft ends on.
        stray = (parameters_of(new).target_drift - parameters_of(old).target_drift) * solution.duration
        new = replace(new, target=replace(new.target, raan_deg=old.target.raan_deg - miss.raan_deg - stray))
        new = replace(new, raan_turns=solution.way_round(new))
    return solve(new)


def _flown(
    solution: TransferSolution,
    corrections: int,
    transfer: Transfer,
    atmosphere: Atmosphere,
    epoch: datetime,
    correct: bool,
) -> Replay:
    """By the spacecraft of `transfer`, and toward its target, whatever the solution's own are."""
    craft, earth, path = transfer.spacecraft, transfer.earth, solution.trajectory
    propagator = Propagator(earth, atmosphere if craft.has_drag else None, tolerance=TOLERANCE, day=day_number(epoch))
    target = Target(transfer, solution.duration * SECONDS_PER_DAY)
    if isinstance(solution, GaussSolution):
        propagator = replace(propagator, steering=RTN)
        start = osculating_state(Orbit(*solution.setting.ends[0]), earth)
        rows, trims = schedule_for(solution, propagator, start, target, correct)
        corrections += trims
    else:
        start = osculating_state(transfer.departure, earth)
        area = path.controls[:, AREA] if craft.has_sail else np.full(len(path.time), craft.area_m2)
        controls = (
            path.controls[:, THROTTLE] * craft.thrust_n,
            path.controls[:, DIRECTION],
            area * craft.drag_coefficient,
        )
        rows = schedule_of(path.time * SECONDS_PER_DAY, np.column_stack(controls))
    seconds = float(rows[:, 0].max(initial=0))
    times = sample_times(start, earth, seconds, _MOST_SAMPLES)
    fly = partial(
        propagator.fly, start, craft.mass_kg, schedule=rows, exhaust_speed_m_s=1000 * transfer.exhaust_speed_km_s
    )
    flown = fly(times)
    if flown.has_reentered:
        return Replay(solution, None, None, corrections, flown, epoch, rows, fly)
    ours = mean_elements(flown.states[-1], earth)
    miss = target.miss(ours, target.nearest(ours, seconds))
    return Replay(solution, miss, ours.eccentricity, corrections, flown, epoch, rows, fly)
