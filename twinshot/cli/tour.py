"""Plan a tour of a catalogue's objects for least propellant."""

from twinshot.cli import terminal
from twinshot.cli.catalog_options import CatalogOptions
from twinshot.cli.options import Text, option
from twinshot.cli.transfer_options import FloorOptions
from twinshot.files.writing import check_writable, write_json, write_records


class CommandOptions(CatalogOptions, FloorOptions):
    example = "twinshot tour examples/synthetic-debris.tle --mass 150 --thrust 0.06 --isp 1800 --visits 4 --days 300"

    start: Text | None = option("The object to start from. Without it, the best is chosen.", "ID")
    visits: int | None = option("Objects to visit after the start, one leg each.", "N")
    days: float | None = option("Time for all legs and stays.", "DAYS")
    stay_days: float = option("The stay after each arrival.", "DAYS", 0.0)


def run(options: CommandOptions) -> int:
    options.require("catalog", "visits", "days", "mass", "thrust", "isp")
    assert options.visits is not None and options.days is not None
    craft, floor, catalog = options.spacecraft(), options.floor_km(), options.read_and_warn()
    if options.out:
        check_writable(options.out)

    from twinshot.studies.tour import tour

    with terminal.progress("Tour") as report:
        found = tour(
            catalog,
            craft,
            visits=options.visits,
            duration_days=options.days,
            start=options.start,
            stay_days=options.stay_days,
            min_altitude_km=floor,
            progress=report,
        )
    legs = found.legs.to_dict("records")
    document = {
        "agree": found.agree,
        "delta_v_km_s": found.delta_v_km_s,
        "propellant_kg": found.propellant_kg,
        "legs": legs,
    }
    if options.out:
        write_records(options.out / "tour.csv", legs)
        write_json(options.out / "summary.json", document)
        found.plot(options.out / "tour.png")
        terminal.say(f"The legs and the timeline are in {options.out}")
    if options.json_:
        terminal.print_json(document)
    else:
        forms = {"departure": "", "target": "", "start_day": ".2f", "duration_days": ".2f", "delta_v_km_s": ".5f"}
        forms |= {"propellant_kg": ".4f", "lowest_altitude_km": ".0f"}
        rows = (
            [*(format(leg[key], form) for key, form in forms.items()), "yes" if leg["agree"] else "NO"] for leg in legs
        )
        headings = [
            "From",
            "To",
            "Leaves\nday",
            "Δt\ndays",
            "ΔV\nkm/s",
            "Propellant\nkg",
            "Lowest\nkm",
            "Methods\nagree",
        ]
        terminal.show_table(headings, rows, left=(0, 1))
        terminal.show(f"\nIn all {found.delta_v_km_s:.5f} km/s and {found.propellant_kg:.4f} kg of propellant.")
    return 0 if found.agree else 1
