"""Lower or raise an orbit for least propellant, without averaging. With a deadline, plan a campaign."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ocp.astro.orbits.earth import EARTH
from ocp.errors import InputError
from twinshot.cli import progress, terminal
from twinshot.cli.delivery import deliver
from twinshot.cli.model_options import AtmosphereOptions, EarthOptions
from twinshot.cli.options import Text, option
from twinshot.cli.solution_output import checks_table, deliver_comparison
from twinshot.cli.transfer_options import CRAFT, SpacecraftOptions, StartsOptions
from twinshot.files.writing import write_columns
from validation.report import Report, ReportTable

if TYPE_CHECKING:
    from ocp.astro.lowering import Lowering

_PHASES = {
    "kind": ("Phase", ""),
    "start_day": ("Starts\nday", ".4f"),
    "duration_days": ("Δt\ndays", ".4f"),
    "to_altitude_km": ("Down to\nkm", ".4f"),
    "propellant_kg": ("Propellant\nkg", ".6f"),
    "seed": ("Seed", ""),
}
_TRADE = {
    "duration_days": ("Deadline\ndays", ".5g"),
    "propellant_kg": ("Propellant\nkg", ".6f"),
    "saved_kg": ("Saved\nkg", ".6f"),
}
_PHASES_AT_EACH_END = 4


class LoweringOptions(SpacecraftOptions, AtmosphereOptions, EarthOptions):
    example = "twinshot lower --from-altitude 500 --to-altitude 499.7 --mass 500 --thrust 0.025 --isp 2000 --area 1"
    # For the explorer
    editable: ClassVar[tuple[str, ...]] = ("from_altitude", "to_altitude", "seconds", "end", "inclination", *CRAFT)
    duration_field: ClassVar[str] = "seconds"
    has_least_time: ClassVar[bool] = False

    from_altitude: float | None = option("Altitude of the first, circular orbit.", "KM")
    to_altitude: float | None = option("Final altitude, lower or higher.", "KM")
    seconds: float | None = option("Duration. Without it, one that allows Hohmann's timing.", "S")
    end: str = option("circular, or radius to fix the final altitude alone.", "NAME", "circular")
    inclination: float = option("Inclination.", "DEG", 0.0)
    epoch: Text | None = option("The start, for --space-weather.", "UTC")
    g0: float = option("Standard gravity, which turns --isp into a speed.", "M/S2", EARTH.g0_m_s2, panel="Model")

    def problem(self) -> Lowering:
        from ocp.astro.lowering import Lowering

        self.require("from_altitude", "to_altitude", "mass", "thrust", "isp")
        assert self.from_altitude is not None and self.to_altitude is not None
        return Lowering(
            self.spacecraft(),
            self.from_altitude,
            self.to_altitude,
            duration_s=self.seconds,
            end=self.end.lower(),
            inclination_deg=self.inclination,
            atmosphere=self.air(),
            earth=self.earth(),
            epoch=self.epoch,
        )


class LowerCommand(LoweringOptions, StartsOptions):
    deadline_days: float | None = option("Chain burns and passive decay, to arrive by then. Needs --area.", "DAYS")


def run(options: LowerCommand) -> int:
    lowering = options.problem()
    options.warn_if_air_is_idle(lowering.spacecraft.has_drag)
    if options.deadline_days is None:
        return deliver_comparison(options, lowering, "Change of altitude", (), options.starts)
    if options.starts > 1:
        raise InputError("--starts is for one change of altitude, not for a campaign. Leave it or --deadline-days out.")

    from twinshot.studies.campaign import campaign
    from validation.missions.registry import kind_of

    with progress.counting("burns, all the way down") as count:
        found = campaign(lowering, options.deadline_days, progress=count, time_limit_s=options.time_limit)
    figures = ("agree", "outcome", "delta_v_km_s", "duration_days", "propellant_kg", "saved_kg")
    phases, trade = found.phases.to_dict("records"), found.trade.to_dict("records")
    document = {name: getattr(found, name) for name in figures} | {"phases": phases, "trade": trade}
    ends = _PHASES_AT_EACH_END
    gap = [dict.fromkeys(_PHASES) | {"kind": f"({len(phases) - 2 * ends} more)"}]
    shown = phases if len(phases) <= 3 * ends else phases[:ends] + gap + phases[-ends:]
    samples = [*trade[: -1 : max(len(trade) // 8, 1)], trade[-1]]
    results: list[str | ReportTable] = [
        terminal.records_table(shown, _PHASES),
        terminal.records_table(
            samples, _TRADE, "Other deadlines, with burns of this length; longer burns meet nearer ones"
        ),
    ]
    checks = [checks_table(check, f"Burn to {check.best.lowering.to_altitude_km:.4f} km") for check in found.checks]
    inputs = [*kind_of(lowering).presenter.describe(lowering), f"By    day {options.deadline_days:g}"]

    def write(folder: Path) -> dict[str, Any]:
        write_columns(folder / "phases.csv", found.phases)
        write_columns(folder / "trade.csv", found.trade)
        return {"campaign": found.plot()}

    return deliver(
        options, Report("Lowering campaign", found.verdict, found.agree, inputs, results, checks), document, write
    )
