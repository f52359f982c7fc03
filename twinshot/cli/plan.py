"""Plan burns that keep an operator's rules and reach the target in the real forces."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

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
from twinshot.cli.force_options import ForceOptions, gravity_option, sun_moon_option
from twinshot.cli.options import option
from twinshot.cli.rule_options import RuleOptions
from twinshot.cli.solution_output import checks_table
from twinshot.cli.transfer_options import TransferOptions
from validation.report import Report, ReportTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from validation.missions.plan.burn_plan import BurnPlan


class PlanCommand(TransferOptions, ForceOptions, RuleOptions):
    example = (
        "twinshot plan --from 7000,0.004,53,10,40,0 --to 7080,0.001,53.2,10.3,200,100 --rendezvous --epoch 2026-06-01 "
        "--mass 150 --thrust 0.06 --isp 1800 --max-turn-rate 0.5 --out run"
    )
    uses_epoch = True

    gravity: int | None = gravity_option(20)
    sun_moon: bool = sun_moon_option(True)
    seed: Path | None = option("An earlier plan's solution.json, from which to plan the rest quickly.", "FILE")

    def needs_gauss(self) -> bool:
        return True


def run(options: PlanCommand) -> int:
    if str(options.model or "gauss").lower() != "gauss":
        raise InputError("A plan is made in the gauss model. Leave --model out.")
    transfer, rules = options.problem(), options.rules()
    options.warn_if_air_is_idle((craft := transfer.spacecraft).has_drag)

    from ocp.astro.forces import Forces
    from twinshot.files.solutions import load_transfer_solution
    from validation.missions.edelbaum.kind import transfer_lines
    from validation.missions.plan.burn_plan import MISSED, plan
    from validation.missions.plan.plots import rules_table

    forces = options.real_forces() or Forces(gravity_degree=None, sun_moon=False)
    seed = load_transfer_solution(options.seed) if options.seed else None
    found = plan(transfer, rules=rules, forces=forces, seed=seed, time_limit_s=options.time_limit)
    check, forecast_km = found.cross_check, _distance_from_sgp4(options, found)
    document = {"outcome": found.outcome, "arrives": found.arrives} | flight_document(found, craft, transfer.atmosphere)
    document |= {
        "cost_over_optimum": found.cost_over_optimum,
        "rules": rules_document(found.rule_checks),
        "sgp4_distance_km": forecast_km,
    }
    results: list[str | ReportTable] = [flight_table(found, "Planned"), burns_line(found)]
    if (more := found.cost_over_optimum) is not None:
        cost = "time" if transfer.duration_days is None else "ΔV"
        results.append(f"The rules and the real forces cost {more:+z.2%} in {cost} over the optimum.")
    results += [rules_table(found.rule_checks), f"The optimum: {check.verdict if check else _seeded(found)}"]
    if forecast_km is not None:
        results.append(f"SGP4's own forecast of the target ends {forecast_km:,.1f} km from ours, which has no drag.")
    warnings, notes = flight_notes(found, craft)
    flown = flown_line(found, transfer.atmosphere.label * craft.has_drag)
    inputs = [*options.source_lines(), *transfer_lines(found.solution.transfer), flown]
    passed, tables = found.outcome not in (MISSED, "disagree"), [checks_table(check)] if check else []
    report = Report("Plan", _verdict(found), passed, inputs, [*results, *notes], tables, warnings)
    return deliver(options, report, document, partial(_write, found))


def _verdict(found: BurnPlan) -> str:
    if broken := [str(check.rule) for check in found.rule_checks if not check.passed]:
        return f"The plan does NOT keep its rules: {', '.join(broken)}. {found.verdict}"
    if not found.arrives:
        return f"The plan does NOT arrive. {found.verdict} Allow more days, or ease the rules."
    doubt = " But its optimum FAILS the checks." * (found.outcome == "disagree")
    return f"The plan arrives and keeps its rules. {found.verdict}{doubt}"


def _seeded(found: BurnPlan) -> str:
    fails = ", and fails a check" * (found.outcome == "disagree")
    return f"Unconfirmed: from a seed it is solved by the indirect method alone{fails}."


def _distance_from_sgp4(options: PlanCommand, found: BurnPlan) -> float | None:
    """At arrival, between the target as it coasts here and as its element set foretells it."""
    import numpy as np

    from ocp.astro.orbits import frames
    from twinshot.files.catalog.catalog import read_catalog

    if (path := found.target_ephemeris) is None or options.catalog is None or options.to not in options._ids():
        return None
    try:
        later = read_catalog(options.catalog, epoch=path.last_epoch, ids=[options.to], max_eccentricity=1)
        state = later.objects[0].real_state
    except InputError:  # SGP4 has it re-enter
        return None
    ours = frames.rotated(frames.rotation_to(frames.OF_DATE, path.instants[-1]), path.states[-1])
    return None if state is None else float(np.linalg.norm(ours[:3] - state[:3]))


def _write(found: BurnPlan, folder: Path) -> dict[str, Figure]:
    from twinshot.files.flights import write_plan
    from twinshot.files.solutions import save_solution
    from validation.missions.plan import plots

    transfer = found.solution.transfer
    write_plan(folder, found)
    save_solution(found.solution, folder / "solution.json")
    figures = {"burns": plots.timeline_figure(found.burns, found.steering, found.ephemeris, transfer.earth)}
    if found.target_ephemeris is not None and not transfer.has_free_node:
        figures["distance"] = plots.distance_figure(found.ephemeris, found.target_ephemeris)
    elif transfer.longitude_deg is not None:
        figures["distance"] = plots.longitude_figure(found.ephemeris, transfer.longitude_deg)
    return figures | {"rules": plots.rules_figure(found.rule_checks), "replay": found.plot()}
