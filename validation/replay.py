"""An averaged transfer flown in the full dynamics: a third witness, which shares none of the averaging's error."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from formulations.missions.flight.histories import history_columns, sample_times
from formulations.missions.flight.mean_elements import MeanElements, mean_elements, osculating_state
from formulations.missions.flight.propagator import Flown, Propagator, schedule_of
from ocp.astro.atmosphere import STANDARD, Atmosphere
from ocp.astro.averaged import AREA, DIRECTION, THROTTLE, parameters_of
from ocp.astro.earth import SECONDS_PER_DAY
from ocp.astro.transfer import EDELBAUM, CircularOrbit, Transfer, TransferSolution, wrap_deg
from ocp.budget import budget
from ocp.errors import InputError, SolveError
from ocp.solution import html_summary
from ocp.statement import Array
from validation.solving import solve

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_TOLERANCE = 1e-10
_MOST_SAMPLES = 300_000
_MOST_CORRECTIONS = 20
_DRAG_MARGINS = (1.02, 1.05, 1.1, 1.2, 1.4)


class Miss(NamedTuple):
    """The spacecraft's mean elements less the target's, at arrival. The node's is None where it is free."""

    altitude_km: float
    inclination_deg: float
    raan_deg: float | None

    def over(self, limit: Miss) -> float:
        return max(abs(own / allowed) for own, allowed in zip(self, limit, strict=True) if own is not None and allowed)


GONE = Miss(0.1, 0.001, 0.005)  # corrections aim at a tenth of this


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """`solution` is the one that was flown, after `corrections` re-solves. After a re-entry there is no `miss`."""

    solution: TransferSolution
    miss: Miss | None
    eccentricity: float | None  # the mean one at arrival; the flight starts with none
    corrections: int
    flown: Flown

    @property
    def reentered(self) -> bool:
        return self.flown.has_reentered

    @property
    def duration_days(self) -> float:
        return float(self.flown.time_s[-1]) / SECONDS_PER_DAY

    @property
    def propellant_kg(self) -> float:
        return float(self.flown.mass_kg[0] - self.flown.mass_kg[-1])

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
        u is the argument of latitude.
        """
        table, craft = self.solution.table, self.solution.transfer.spacecraft
        columns = {"time_days": table["time"], "thrust_n": table["throttle"] * craft.thrust_n}
        columns |= {name: table[name] for name in ("beta_deg", "theta0_deg")}
        return table[[]].assign(**columns, area_m2=table.get("area_m2", craft.area_m2))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The flight over the averaged answer, as a Matplotlib figure; also saved if `path` is given."""
        from validation.plots.flight import replay_figure
        from validation.plots.style import saved

        return saved(replay_figure(self.table, self.solution, self.verdict), path)

    @property
    def verdict(self) -> str:
        if self.miss is None:
            return f"In the full dynamics the spacecraft re-enters on day {self.duration_days:.2f}."
        altitude, inclination, node = self.miss
        in_node = "" if node is None else f", {node:+.5f}° in node"
        return f"The flight misses by {altitude:+.4f} km in altitude, {inclination:+.5f}° in inclination{in_node}."

    def __repr__(self) -> str:
        return f"<Replay: {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_summary([self.verdict], self.table)


def replay(
    plan: Transfer | TransferSolution,
    *,
    correct: bool = False,
    atmosphere: Atmosphere = STANDARD,
    time_limit_s: float | None = None,
) -> Replay:
    """Fly a solution open loop under J2, and drag if it has an area. A `Transfer` is solved first.

    With `correct`, the aim is shifted by the miss and the transfer solved again, until the miss is gone.
    """
    if not isinstance(plan, Transfer | TransferSolution):
        raise InputError(f"Expected a Transfer or its solution to replay; got {plan!r}.")
    if (plan if isinstance(plan, Transfer) else plan.transfer).model != EDELBAUM:
        raise InputError("A replay flies the edelbaum model only. Leave out what needs gauss, such as an eclipse.")
    with budget(time_limit_s):
        return _replayed(solve(plan) if isinstance(plan, Transfer) else plan, correct, atmosphere)


def _replayed(solution: TransferSolution, correct: bool, atmosphere: Atmosphere) -> Replay:
    transfer = solution.transfer
    latest = _flown(solution, transfer, atmosphere, 0)
    for margin in _DRAG_MARGINS if correct and transfer.spacecraft.has_drag else ():
        if latest.reentered:  # a small error in density grows on the way down, so plan for denser air
            craft = replace(transfer.spacecraft, drag_coefficient=margin * transfer.spacecraft.drag_coefficient)
            latest = _flown(solve(replace(transfer, spacecraft=craft)), transfer, atmosphere, latest.corrections + 1)
    best = latest
    while (
        correct and latest.miss and best.miss and best.miss.over(GONE) > 0.1 and latest.corrections < _MOST_CORRECTIONS
    ):
        latest = _flown(_aimed_off(latest.solution, latest.miss), transfer, atmosphere, latest.corrections + 1)
        if latest.miss and latest.miss.over(GONE) < best.miss.over(GONE):
            best = latest
    if correct and best.miss and best.miss.over(GONE) > 1:
        raise SolveError(
            f"{latest.corrections} corrections did not remove the miss. {best.verdict} Long flight in dense air, or "
            "very near the equator, needs closed-loop guidance.",
            last=best.solution,
        )
    return best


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


def _flown(solution: TransferSolution, transfer: Transfer, atmosphere: Atmosphere, corrections: int) -> Replay:
    craft, earth, path = transfer.spacecraft, transfer.earth, solution.trajectory
    seconds = solution.duration * SECONDS_PER_DAY
    start = osculating_state(transfer.departure, earth)
    area = path.controls[:, AREA] if craft.has_sail else np.full(len(path.time), craft.area_m2)
    controls = np.column_stack(
        [path.controls[:, THROTTLE] * craft.thrust_n, path.controls[:, DIRECTION], area * craft.drag_coefficient]
    )
    flown = Propagator(earth, atmosphere if craft.has_drag else None, tolerance=_TOLERANCE).fly(
        start,
        craft.mass_kg,
        sample_times(start, earth, seconds, _MOST_SAMPLES),
        schedule_of(path.time * SECONDS_PER_DAY, controls),
        1000 * transfer.exhaust_speed_km_s,
    )
    if flown.has_reentered:
        return Replay(solution, None, None, corrections, flown)
    ours, target = mean_elements(flown.states[-1], earth), _target_after(transfer, seconds)
    node = None if transfer.has_free_node else float(wrap_deg(ours.raan_deg - target.raan_deg))
    miss = Miss(ours.altitude_km - target.altitude_km, ours.inclination_deg - target.inclination_deg, node)
    return Replay(solution, miss, abs(ours.eccentricity_vector), corrections, flown)


def _target_after(transfer: Transfer, seconds: float) -> MeanElements:
    """The target coasts in the same full model, so that its node drifts as it really would."""
    state: Array = osculating_state(transfer.target, transfer.earth)
    coast = Propagator(transfer.earth, tolerance=_TOLERANCE, reentry_km=-transfer.earth.radius_km).coast(
        state, np.array([seconds])
    )
    return mean_elements(coast.states[-1], transfer.earth)
