"""Show what a catalogue file holds, and what was skipped and why."""

from dataclasses import asdict
from pathlib import Path

from ocp.dates import iso
from twinshot.cli import terminal
from twinshot.cli.catalog_options import CatalogOptions
from twinshot.cli.options import option
from twinshot.files.writing import write_csv, write_json

_COLUMNS = {
    "id": ("Id", ""),
    "name": ("Name", ""),
    "altitude_km": ("Altitude\nkm", ".3f"),
    "eccentricity": ("Eccentricity", ".5f"),
    "inclination_deg": ("Inclination\ndeg", ".4f"),
    "raan_deg": ("Node\ndeg", ".4f"),
}


class CatalogCommand(CatalogOptions):
    example = "twinshot catalog examples/synthetic-debris.tle --altitude 700,800"
    out_files = (".json", ".csv")

    out: Path | None = option("Folder for the table and a plot, or one .csv or .json file.", "PATH", panel="Output")


def run(options: CatalogCommand) -> int:
    from twinshot.files.catalog.records import row_of

    catalog, filtered = options.read()
    epoch = iso(catalog.epoch) if catalog.epoch else None
    objects, skipped = [row_of(each) for each in catalog.objects], [asdict(each) for each in catalog.skipped]
    document = {"epoch": epoch, "objects": objects, "skipped": skipped, "filtered_out": filtered}
    if out := options.out:
        kind = out.suffix.lower()
        if kind != ".json":
            write_csv(
                out if kind == ".csv" else out / "catalog.csv",
                [*_COLUMNS, "epoch", "argp_deg", "mean_anomaly_deg"],
                (
                    [*(row[name] for name in _COLUMNS), epoch, row["argp_deg"], row["mean_anomaly_deg"]]
                    for row in objects
                ),
            )
        if kind != ".csv":
            write_json(out if kind == ".json" else out / "summary.json", document)
        if kind not in (".csv", ".json"):
            from validation.missions.tour.plots import catalog_figure
            from validation.plots.style import save_figure

            columns = (catalog.table[name].to_numpy(float) for name in ("altitude_km", "inclination_deg", "raan_deg"))
            save_figure(catalog_figure(f"{len(catalog)} objects", *columns), out / "catalog.png")
        terminal.say(f"The objects are in {out}")
    if options.json_:
        terminal.print_json(document)
        return 0
    terminal.show_table(terminal.records_table(objects, _COLUMNS))
    if skipped:
        headings = {name: (name.title(), "") for name in ("id", "name", "place", "reason")}
        terminal.show_table(terminal.records_table(skipped, headings, "\nSkipped"))
    terminal.show(
        f"\n{len(objects)} objects{f' at {epoch}' if epoch else ''}; {len(skipped)} skipped; {filtered} filtered out."
    )
    return 0
