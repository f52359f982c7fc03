"""A lowering campaign: burn early, then let the denser air do the rest by a deadline."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from formulations.missions.lowering.campaign import plan
from formulations.missions.lowering.chain import Point
from ocp.astro.lowering import Lowering, LoweringEnd
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.budget import budget
from ocp.errors import InputError, checked_number
from ocp.solution import html_summary
from validation.cross_check import CrossCheck, doubt_about, weakest_outcome
from validation.missions.api import cross_check

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """A lowering by burns and passive decay, as `campaign` returns it.

    Attributes
    ----------
    phases
        A DataFrame of the burns and decays in order: `kind` ("burn" or "decay"), `start_day`, `duration_days`,
        `from_altitude_km`, `to_altitude_km`, `delta_v_km_s`, `propellant_kg` and `seed`.
    decay
        A DataFrame of the last decay: `time_days` and `altitude_km`.
    trade
        A DataFrame of the propellant for other deadlines: `duration_days`, `propellant_kg` and `saved_kg`.
    checks
        The `CrossCheck`s of the first burn and the last.
    """

    phases: pd.DataFrame
    decay: pd.DataFrame
    trade: pd.DataFrame
    checks: tuple[CrossCheck, ...]

    @property
    def outcome(self) -> str:
        """The least certain `CrossCheck.outcome` among the burns that were checked."""
        return weakest_outcome(self.checks)

    @property
    def agree(self) -> bool:
        """Whether the methods agree on every burn that was checked."""
        return all(check.agree for check in self.checks)

    @property
    def duration_days(self) -> float:
        """The time to reach the final altitude, in days."""
        return float(self.phases["duration_days"].sum())

    @property
    def delta_v_km_s(self) -> float:
        """The ΔV of all burns, in km/s."""
        return float(self.phases["delta_v_km_s"].sum())

    @property
    def propellant_kg(self) -> float:
        """The propellant of all burns, in kg."""
        return float(self.phases["propellant_kg"].sum())

    @property
    def saved_kg(self) -> float:
        """The propellant saved against burning all the way down, in kg."""
        return max(float(self.trade["propellant_kg"].max()) - self.propellant_kg, 0.0)

    @property
    def verdict(self) -> str:
        """The totals, and any doubt about a burn, in words."""
        burns = int((self.phases["kind"] == "burn").sum())
        return (
            f"{burns} burn{'s' * (burns != 1)} and {self.propellant_kg:.6g} kg reach the target in "
            f"{self.duration_days:.3f} days. Decay saves {self.saved_kg:.6g} kg."
        ) + f" {doubt_about(self.checks, 'burn')}".rstrip()

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the altitude, the propellant and the trade against time.

        Parameters
        ----------
        path
            A file to save the figure to, if any.

        Returns
        -------
        The figure.
        """
        from validation.missions.flight.plots import campaign_figure
        from validation.plots.style import saved

        return saved(campaign_figure(self.phases, self.decay, self.trade, self.verdict), path)

    def __repr__(self) -> str:
        return f"<Campaign: {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_summary([self.verdict], self.phases)


def campaign(
    lowering: Lowering,
    deadline_days: float,
    *,
    progress: Callable[[int, int], None] | None = None,
    time_limit_s: float | None = None,
) -> Campaign:
    """Plan to reach a lower orbit by a deadline, with as few burns as drag allows.

    The burns come first, and the denser air then does the rest. The plan as a whole is not a proven optimum.

    Parameters
    ----------
    lowering
        The spacecraft, the air and both altitudes. It needs a drag area, a circular end and no duration.
    deadline_days
        The time allowed, in days; at most 100 years.
    progress
        Called with (work done, all work).
    time_limit_s
        A limit on the time taken, in seconds.

    Returns
    -------
    The burns and decays, and the trade of propellant against time.

    Raises
    ------
    InputError
        If the lowering or the deadline is not as described above.
    SolveError
        If the deadline cannot be met, a burn cannot be solved, or the time limit is reached.
    """
    import pandas as pd

    if not isinstance(lowering, Lowering):
        raise InputError(f"Expected a Lowering; got {lowering!r}.")
    deadline = SECONDS_PER_DAY * checked_number("The deadline (days)", deadline_days, above=0, within=(0, 36525))
    if not lowering.spacecraft.has_drag or lowering.to_altitude_km > lowering.from_altitude_km:
        raise InputError("A campaign lets drag do part of the work, so it needs an area and a lower final altitude.")
    if lowering.duration_s is not None or lowering.end != LoweringEnd.CIRCULAR:
        raise InputError("A campaign times its own burns, and ends circular. Leave out the duration and the end.")
    with budget(time_limit_s, is_quiet=progress is not None):
        found = plan(lowering, deadline, progress or (lambda done, total: None))
        phases = pd.DataFrame(_phase(*pair) for pair in pairwise(found.points))
        seconds, spent = found.trade.T
        burns = [point.burn.lowering for point in found.points if point.burn]
        return Campaign(
            phases,
            pd.DataFrame({"time_days": found.decay_s / SECONDS_PER_DAY, "altitude_km": found.decay_km}),
            pd.DataFrame(
                {"duration_days": seconds / SECONDS_PER_DAY, "propellant_kg": spent, "saved_kg": spent[-1] - spent}
            ),
            tuple(map(cross_check, dict.fromkeys(burns[:1] + burns[-1:]))),
        )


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
