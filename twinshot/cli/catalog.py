"""Show what a catalogue file holds, and what was skipped and why."""

from dataclasses import asdict
from pathlib import Path

from twinshot.cli import terminal
from twinshot.cli.catalog_options import CatalogOptions
from twinshot.cli.options import option
from twinshot.files.dates import iso
from twinshot.files.writing import write_csv, write_json

_COLUMNS = ("id", "name", "altitude_km", "eccentricity", "inclination_deg", "raan_deg")


class CommandOptions(CatalogOptions):
    example = "twinshot catalog examples/synthetic-debris.tle --altitude 700,800"

    out: Path | None = option("Folder for the table and a plot, or one .csv or .json file.", "PATH", panel="Output")


def run(options: CommandOptions) -> int:
    catalog, filtered = options.read()
    epoch = iso(catalog.epoch) if catalog.epoch else None
    objects, skipped = [asdict(each) for each in catalog.objects], [asdict(each) for each in catalog.skipped]
    document = {"epoch": epoch, "objects": objects, "skipped": skipped, "filtered_out": filtered}
    if out := options.out:
        kind = out.suffix.lower()
        if kind != ".json":
            write_csv(
                out if kind == ".csv" else out / "catalog.csv",
                [*_COLUMNS, "epoch"],
                ([*row.values(), epoch] for row in objects),
            )
        if kind != ".csv":
            write_json(out if kind == ".json" else out / "summary.json", document)
        if kind not in (".csv", ".json"):
            from validation.plots.clouds import catalog_figure
            from validation.plots.style import save_figure

            columns = (catalog.table[name].to_numpy(float) for name in ("altitude_km", "inclination_deg", "raan_deg"))
            save_figure(catalog_figure(f"{len(catalog)} objects", *columns), out / "catalog.png")
        terminal.say(f"The objects are in {out}")
    if options.json_:
        terminal.print_json(document)
        return 0
    forms = ("", "", ".3f", ".5f", ".4f", ".4f")
    headings = ["Id", "Name", "Altitude\nkm", "Eccentricity", "Inclination\ndeg", "Node\ndeg"]
    terminal.show_table(
        headings,
        ([format(value, form) for value, form in zip(row.values(), forms, strict=True)] for row in objects),
        left=(0, 1),
    )
    if skipped:
        terminal.show("\nSkipped")
        rows = (["-" if value is None else value for value in row.values()] for row in skipped)
        terminal.show_table(["Id", "Name", "Place", "Reason"], rows, left=range(4))
    terminal.show(
        f"\n{len(objects)} objects{f' at {epoch}' if epoch else ''}; {len(skipped)} skipped; {filtered} filtered out."
    )
    return 0
