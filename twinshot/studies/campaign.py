"""A lowering campaign: burn early, then let the denser air do the rest by a deadline."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from formulations.lowering.chain import LEAST_DROP_KM, Chain, Point
from ocp.astro.earth import SECONDS_PER_DAY
from ocp.astro.lowering import Lowering
from ocp.errors import InfeasibleError, InputError, checked_number
from ocp.solution import html_summary
from ocp.statement import Array
from validation.cross_check import CrossCheck, cross_check

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_BURNS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """`phases` are the burns and decays in order, and `decay` the last of them in detail.

    `trade` gives the propellant for other deadlines. `checks` cross-check the first burn and the last.
    """

    phases: pd.DataFrame
    decay: pd.DataFrame
    trade: pd.DataFrame
    checks: tuple[CrossCheck, ...]

    @property
    def agree(self) -> bool:
        return all(check.agree for check in self.checks)

    @property
    def duration_days(self) -> float:
        return float(self.phases["duration_days"].sum())

    @property
    def delta_v_km_s(self) -> float:
        return float(self.phases["delta_v_km_s"].sum())

    @property
    def propellant_kg(self) -> float:
        return float(self.phases["propellant_kg"].sum())

    @property
    def saved_kg(self) -> float:
        """Against burning all the way down."""
        return max(float(self.trade["propellant_kg"].max()) - self.propellant_kg, 0.0)

    @property
    def verdict(self) -> str:
        burns = int((self.phases["kind"] == "burn").sum())
        return (
            f"{burns} burn{'s' * (burns != 1)} and {self.propellant_kg:.6g} kg reach the target in "
            f"{self.duration_days:.3f} days. Decay saves {self.saved_kg:.6g} kg."
        ) + " The methods DO NOT agree on a burn." * (not self.agree)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Altitude, propellant and the trade against time, as a Matplotlib figure; also saved if `path` is given."""
        from validation.plots.flight import campaign_figure
        from validation.plots.style import saved

        return saved(campaign_figure(self.phases, self.decay, self.trade, self.verdict), path)

    def __repr__(self) -> str:
        return f"<Campaign: {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_summary([self.verdict], self.phases)


def campaign(
    lowering: Lowering, deadline_days: float, *, progress: Callable[[int, int], None] | None = None
) -> Campaign:
    """Reach the lowering's final altitude within `deadline_days`, with as few burns as drag allows."""
    import pandas as pd

    if not isinstance(lowering, Lowering):
        raise InputError(f"Expected a Lowering; got {lowering!r}.")
    deadline = SECONDS_PER_DAY * checked_number("The deadline (days)", deadline_days, above=0, within=(0, 36525))
    if not lowering.spacecraft.has_drag or lowering.to_altitude_km > lowering.from_altitude_km:
        raise InputError("A campaign lets drag do part of the work, so it needs an area and a lower final altitude.")
    if lowering.duration_s is not None or lowering.end != "circular":
        raise InputError("A campaign times its own burns, and ends circular. Leave out the duration and the end.")
    chain = Chain(lowering, deadline)
    if chain.expected_burns > _MOST_BURNS:
        raise InputError(
            f"This takes about {chain.expected_burns} burns, and a campaign handles {_MOST_BURNS}. "
            "Solve it as an averaged transfer."
        )
    report = progress or (lambda done, total: None)
    whole = chain.all_the_way(report)
    report(chain.expected_burns, chain.expected_burns)
    if (soonest := chain.arrival_s(whole[-1])) > deadline:
        least = math.ceil(soonest / SECONDS_PER_DAY * 1000) / 1000
        raise InfeasibleError(
            f"The deadline of {deadline_days:g} days is too near: the quickest campaign takes {least} days."
        )
    points, times, altitudes = _in_time(chain, whole, deadline)
    last = points[-1]
    arrival = Point(last.time_s + times[-1], lowering.to_altitude_km, last.mass_kg)
    phases = pd.DataFrame(_phase(*pair) for pair in pairwise([*points, arrival]))
    stops = [whole[0]]
    for point in (point for point in whole if point.burn):
        if chain.arrival_s(point) < chain.arrival_s(stops[-1]):  # in dense air a burn may no longer gain any time
            stops.append(point)
    spent = np.array([lowering.spacecraft.mass_kg - point.mass_kg for point in stops])
    days = [chain.arrival_s(point) / SECONDS_PER_DAY for point in stops]
    burns = [point.burn.lowering for point in points if point.burn]
    return Campaign(
        phases,
        pd.DataFrame({"time_days": (last.time_s + times) / SECONDS_PER_DAY, "altitude_km": altitudes}),
        pd.DataFrame({"duration_days": days, "propellant_kg": spent, "saved_kg": spent[-1] - spent}),
        tuple(map(cross_check, dict.fromkeys(burns[:1] + burns[-1:]))),
    )


def _in_time(chain: Chain, whole: list[Point], deadline: float) -> tuple[list[Point], Array, Array]:
    """The chain is cut by the estimate of the last decay, and again with a margin if that decay, flown, ends late."""
    margin = 1e-5 * deadline
    while True:
        is_all_needed = deadline - margin < chain.arrival_s(whole[-1])
        points = whole if is_all_needed else chain.cut_short(whole, deadline - margin)
        last = points[-1]
        allowed = 1.01 * chain.decay.seconds(last.altitude_km, last.mass_kg) + chain.decay.period_s(last.altitude_km)
        if last.altitude_km <= chain.lowering.to_altitude_km + LEAST_DROP_KM:
            return points, np.zeros(1), np.array([last.altitude_km])
        times, altitudes = chain.decay.flown(last.altitude_km, last.mass_kg, allowed, samples=500)
        if (late := last.time_s + times[-1] - deadline) <= 0 or is_all_needed:
            return points, times, altitudes
        margin = 2 * (margin + late)


def _phase(start: Point, end: Point) -> dict[str, object]:
    return {
        "kind": "burn" if end.burn else "decay",
        "start_day": start.time_s / SECONDS_PER_DAY,
        "duration_days": (end.time_s - start.time_s) / SECONDS_PER_DAY,
        "from_altitude_km": start.altitude_km,
        "to_altitude_km": end.altitude_km,
        "delta_v_km_s": end.burn.delta_v_km_s if end.burn else 0.0,
        "propellant_kg": start.mass_kg - end.mass_kg,
        "seed": end.burn.seed if end.burn else "",
    }
