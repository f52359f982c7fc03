"""Fly an averaged transfer in the full dynamics, and report the miss."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ocp.errors import InputError
from twinshot.cli.delivery import deliver
from twinshot.cli.flight_output import (
    burns_line,
    flight_document,
    flight_notes,
    flight_table,
    flown_line,
    rules_document,
)
from twinshot.cli.force_options import ForceOptions
from twinshot.cli.model_options import AtmosphereOptions
from twinshot.cli.options import Positional, Text, option
from twinshot.cli.rule_options import RuleOptions
from twinshot.cli.transfer_options import TransferOptions
from validation.report import Report, ReportTable

if TYPE_CHECKING:
    from ocp.astro.air.atmosphere import Atmosphere


class ReplayCommand(TransferOptions, ForceOptions, RuleOptions):
    example = "twinshot replay --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --correct --out run"
    uses_epoch = True

    solution: Annotated[Path | None, Positional()] = option("A solution that compare or solve saved.", "FILE")
    correct: bool = option("Mend the plan until the miss is gone.", "", False)
    epoch: Text | None = option("Departure time; by default the plan's or the catalogue's, or 2000-01-01T12:00.", "UTC")

    def needs_gauss(self) -> bool:
        return super().needs_gauss() or self.rules_if_given() is not None

    def model_settings(self, air: "Atmosphere | None" = None) -> dict[str, Any]:
        settings = super().model_settings(air)
        return settings | {"model": settings["model"] or ("gauss" if self.rules_if_given() else None)}


def run(options: ReplayCommand) -> int:
    from twinshot.files.solutions import load_transfer_solution, save_solution

    saved = load_transfer_solution(options.solution) if options.solution else None
    if saved and (
        changes := options.model_fields_set
        & set(TransferOptions.model_fields) - {"epoch", "time_limit", "area", "cd", *AtmosphereOptions.model_fields}
    ):
        raise InputError(
            f"A saved solution is flown as it is. Leave out {options.spelling(min(changes))}, or the file."
        )
    transfer = saved.transfer if saved else options.problem()
    names = {"area": "area_m2", "cd": "drag_coefficient"}
    drag = {name: getattr(options, flag) for flag, name in names.items() if saved and flag in options.model_fields_set}
    craft = replace(transfer.spacecraft, **drag)
    if "drag_coefficient" in drag and not craft.has_drag:
        raise InputError("--cd only matters for drag, which needs --area too.")
    options.warn_if_air_is_idle(craft.has_drag)
    air = options.air() if saved and options.names_its_air else transfer.atmosphere

    from ocp.astro.air.atmosphere import STANDARD
    from ocp.astro.transfers.transfer import Disposal
    from validation.missions.edelbaum.kind import transfer_lines
    from validation.missions.operations.replay import replay

    found = replay(
        saved or transfer,
        correct=options.correct,
        atmosphere=air,
        time_limit_s=options.time_limit,
        epoch=options.epoch or (options.objects and options.objects.epoch) or None,
        forces=options.real_forces(),
        rules=(rules := options.rules_if_given()),
        from_real_place=transfer.model == "gauss" and options.from_ in options.paths,
        **drag,
    )
    flown_as = replace(transfer, spacecraft=craft, atmosphere=STANDARD) if drag else transfer
    document, passed = (
        flight_document(found, craft, air),
        False if found.reentered and not isinstance(transfer.target, Disposal) else None,
    )
    results: list[str | ReportTable] = [flight_table(found, "Flown")]
    if transfer.model == "gauss":
        results.append(burns_line(found))
    elif found.corrections:
        aim = transfer_lines(found.solution.transfer)[1][5:]
        results.append(f"After {found.corrections} correction(s) it aims at{aim}.")
    if rules is not None:
        from validation.missions.plan.plots import rules_table
        from validation.missions.plan.rules import check_rules

        checks = check_rules(found.burns, found.steering, found.ephemeris, rules, flown_as)
        document["rules"], passed = rules_document(checks), passed if all(each.passed for each in checks) else False
        results.append(rules_table(checks))
    warnings, notes = flight_notes(found, craft)

    def write(folder: Path) -> dict[str, Any]:
        from twinshot.files.flights import write_flight

        write_flight(folder, found, flown_as)
        save_solution(found.solution, folder / "solution.json")
        return {"replay": found.plot()}

    flown = flown_line(found, f"{craft.area_m2:g} m²" * bool(drag), air.label * craft.has_drag)
    inputs = [*options.source_lines(), *transfer_lines(transfer), flown]
    report = Report("Replay in the full dynamics", found.verdict, passed, inputs, [*results, *notes], (), warnings)
    return deliver(options, report, document, write)
