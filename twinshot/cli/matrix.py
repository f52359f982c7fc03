"""Price every ordered pair of a catalogue. With --out, an interrupted run resumes."""

from pathlib import Path
from typing import Any

from formulations.methods import Method
from ocp.errors import InputError
from twinshot.cli import progress, terminal
from twinshot.cli.catalog_options import CatalogOptions
from twinshot.cli.cloud_options import CloudOptions
from twinshot.cli.options import option
from validation.report import ReportTable

_AUDIT_PERCENT = {"edelbaum": 0.1, "gauss": 0.5}


class MatrixCommand(CatalogOptions, CloudOptions):
    example = "twinshot matrix examples/synthetic-debris.tle --mass 150 --thrust 0.06 --isp 1800 --out costs.csv"
    out_files = (".csv",)

    days: float | None = option("Duration of each transfer, for least propellant. Without it: least time.", "DAYS")
    max_days: float | None = option("Give up on least-time transfers that take longer.", "DAYS")
    method: str = option("indirect, arc-impulse or arc-impulse-mass.", "NAME", "indirect")
    audit: int = option("Solve this many random pairs again by a direct method.", "N", 0, ge=0)
    scheduler: str | None = option("Run on this Dask cluster.", "ADDRESS")
    threads: int | None = option("Threads or processes to use here; by default one for each core.", "N")
    out: Path | None = option("A .csv file, with the heat map beside it; or a folder for both.", "PATH", panel="Output")


def run(options: MatrixCommand) -> int:
    craft, floor, catalog = options.spacecraft(), options.floor_km(), options.read_and_warn(options.needs_gauss())
    options.warn_if_air_is_idle(craft.has_drag)
    out = options.out if options.out is None or options.is_out_one_file else options.out / "matrix.csv"
    if out and (out.is_dir() or (out.exists() and out.samefile(str(options.catalog)))):
        raise InputError(f"--out {out} is a folder or the catalogue itself. Choose another file.")

    from formulations.missions.edelbaum.cloud import STATUSES
    from twinshot.studies.clouds import cloud_of
    from twinshot.studies.matrix import against_edelbaum, audit, cost_of_the_phase, matrix

    with progress.counting("pairs") as report:
        limits: dict[str, Any] = {"duration_days": options.days, "max_days": options.max_days, "min_altitude_km": floor}
        limits |= (settings := options.cloud_settings())
        machines: dict[str, Any] = {
            "scheduler": options.scheduler,
            "threads": options.threads,
            "time_limit_s": options.time_limit,
        }
        table = matrix(catalog, craft, method=options.method, out=out, progress=report, **limits, **machines)
    cloud = cloud_of(catalog, craft, floor, **settings)[1]
    counts = {status: int((table["status"] == status).sum()) for status in STATUSES}
    document: dict[str, Any] = {
        "method": options.method,
        "object_count": len(catalog),
        "pairs": len(table),
        "counts": counts,
        "model": str(cloud.template.model),
    }
    if document["model"] == "gauss":
        document["edelbaum"] = against_edelbaum(table)
    if options.rendezvous:
        document["phase"] = cost_of_the_phase(table, is_least_time=options.days is None)
    if out:
        from validation.missions.tour.plots import matrix_figure
        from validation.plots.style import save_figure

        aim = "Least-time" if options.days is None else f"{options.days:g}-day"
        model = f"{cloud.template.model} model" + ", with eclipses" * options.eclipse
        model += f", duty cycle {craft.duty_cycle:g}" * (craft.duty_cycle < 1)
        kind = "rendezvous" if options.rendezvous else "transfers"
        title = f"{aim} {kind} among {len(catalog)} objects\n({options.method}, {model})"
        ids = [each.id for each in catalog.objects]
        save_figure(
            matrix_figure(title, ids, cloud.nodes, table["delta_v_km_s"].to_numpy(), "ΔV (km/s)"),
            out.with_suffix(".png"),
        )
        terminal.say(f"The table is in {out} and its heat map in {out.with_suffix('.png')}")
    if options.audit:
        with progress.counting("pairs audited") as report:
            document["audit"] = audit(table, cloud, options.audit, options.days, report)
    if options.json_:
        terminal.print_json(document)
    else:
        _show(document, table)
    is_refuted = (
        options.audit
        and options.method == Method.INDIRECT
        and abs(document["audit"]["worst_difference_percent"]) > _AUDIT_PERCENT[document["model"]]
    )
    return 1 if is_refuted or not counts["solved"] else 0


def _show(document: dict[str, Any], table: Any) -> None:
    counts = ", ".join(f"{count} {status}" for status, count in document["counts"].items())
    terminal.show(f"{document['pairs']} pairs of {document['object_count']} objects by {document['method']}: {counts}.")
    cheapest = table[table["status"] == "solved"].nsmallest(10, "delta_v_km_s")
    if len(cheapest):
        terminal.show(f"Median ΔV {table['delta_v_km_s'].median():.4f} km/s. The cheapest:")
        rows = (
            [r.departure, r.target, f"{r.delta_v_km_s:.5f}", f"{r.duration_days:.3f}", f"{r.propellant_kg:.4f}"]
            for r in cheapest.itertuples()
        )
        terminal.show_table(ReportTable(["From", "To", "ΔV\nkm/s", "Δt\ndays", "Propellant\nkg"], list(rows), (0, 1)))
    if (phase := document.get("phase")) and len(cheapest):
        median, most = (terminal.number(phase[f"{name}_percent"], "z.1f") for name in ("median", "worst"))
        cost = "time" if phase["cost"] == "duration_days" else "ΔV"
        terminal.show(f"Matching the phase adds a median {median} % to the {cost}, and at most {most} %.")
    if rung := document.get("edelbaum"):
        figures = ("median_error", "worst_error", "wrong_cheapest_target")
        median, most, wrong = (terminal.number(rung[f"{name}_percent"], ".1f") for name in figures)
        count = rung["wrongly_feasible_pairs"]
        infeasible = f" It takes {count} infeasible pair(s) for feasible." * bool(count)
        terminal.show(
            f"Edelbaum's model is off in ΔV by a median {median} % and at most {most} %. It picks the wrong cheapest "
            f"target for {wrong} % of the departures.{infeasible}"
        )
    if found := document.get("audit"):
        cost = "time" if any("duration_days" in row for row in found["rows"]) else "ΔV"
        worst = terminal.number(found["worst_difference_percent"], "+.2g")
        unchecked = f" The direct method failed on {found['direct_failed']}." * bool(found["direct_failed"])
        terminal.show(
            f"Audit of {found['pairs']} pairs: the worst {cost} differs by {worst} % from the direct method's."
            + unchecked
        )
