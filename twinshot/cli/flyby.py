"""Find the cheapest missions to a planet or a small body by way of one powered flyby."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError, unknown_name
from twinshot.cli import terminal
from twinshot.cli.delivery import deliver
from twinshot.cli.options import Options, Text, numbers_in, option
from twinshot.files.writing import write_records
from validation.report import Report, ReportTable

if TYPE_CHECKING:
    from formulations.missions.flyby.mission import Mission
    from ocp.astro.orbits.bodies import SmallBody

_ELEMENTS = "a_au,e,i,raan,argp,M,epoch_mjd in au, degrees and a modified Julian date"
_MISSIONS = {
    "delta_v_km_s": ("ΔV\nkm/s", ".4f"),
    "departure_date": ("Departure", ".10s"),
    "flyby_date": ("Flyby", ".10s"),
    "arrival_date": ("Arrival", ".10s"),
    "departure_km_s": ("Leaving\nkm/s", ".4f"),
    "flyby_km_s": ("Flyby\nkm/s", ".4f"),
    "arrival_km_s": ("Arriving\nkm/s", ".4f"),
    "flyby_altitude_km": ("Flyby altitude\nkm", ".0f"),
}
_LEGS = {
    "departure": ("Best mission's leg from", ""),
    "target": ("To", ""),
    "duration_days": ("Δt\ndays", ".2f"),
    "semi_major_axis_km": ("a\nkm", ".5g"),
    "eccentricity": ("e", ".4f"),
    "inclination_deg": ("i\ndeg", ".3f"),
    "raan_deg": ("Ω\ndeg", ".3f"),
    "argp_deg": ("ω\ndeg", ".3f"),
}
_SHOWN = 8


class FlybyCommand(Options):
    example = "twinshot flyby --via jupiter --to saturn --window 2030-01-01,2060-01-01 --max-years 20 --out run"

    from_: str = option("The departure planet.", "PLANET", "earth")
    via: str | None = option("The planet to fly by.", "PLANET")
    to: Text | None = option(f"A planet, an MPC or SBDB file, or {_ELEMENTS}.", "NAME|AU,E,DEG...|FILE")
    id: Text | None = option("The body's number, name or designation, in a file of several.", "ID")
    window: Text | None = option("The earliest departure and the latest arrival.", "DATE,DATE")
    max_years: float | None = option("The longest flight.", "YEARS")
    min_altitude: float = option("The lowest flyby, above the planet's equator.", "KM", 200.0)
    revolutions: int = option("The most whole turns about the Sun in a leg.", "N", 0)
    max_delta_v: float = option("Dearer missions do not count.", "KM/S", 50.0)

    def target(self) -> str | SmallBody:
        from ocp.astro.orbits.bodies import PLANETS, SmallBody
        from twinshot.files.small_bodies import read_small_body

        text = str(self.to)
        if text.lower() in PLANETS:
            return text
        if "," in text and not Path(text).exists():
            return SmallBody(*numbers_in(text, "--to", _ELEMENTS, (7,)))
        if not Path(text).exists() and not set(text) & set("./\\"):
            advice = "For a small body give its elements, or a file with --id."
            raise InputError(f"{unknown_name('body', text, PLANETS, cutoff=0.6)} {advice}")
        return read_small_body(text, id=self.id)


def run(options: FlybyCommand) -> int:
    options.require("via", "to", "window")
    target, window = options.target(), str(options.window).split(",")

    from twinshot.studies.flyby import flyby

    found = flyby(
        options.from_,
        str(options.via),
        target,
        window,
        max_years=options.max_years,
        min_altitude_km=options.min_altitude,
        revolutions=options.revolutions,
        max_delta_v_km_s=options.max_delta_v,
    )
    names = [
        options.from_.title(),
        str(options.via).title(),
        target.title() if isinstance(target, str) else target.name,
    ]
    rows = [_described(each, names) for each in found.missions]
    leaving, arriving = found.hohmann_km_s
    document = {
        "agree": found.agree,
        "best": rows[0],
        "missions": rows,
        "stochastic": found.stochastic and _described(found.stochastic, names),
        "flown_miss": found.flown_miss,
        "hohmann": {"delta_v_km_s": leaving + arriving, "departure_km_s": leaving, "arrival_km_s": arriving},
    }
    hyperbola = found.best.hyperbola
    speeds = " and ".join(f"{(each**2).sum() ** 0.5:.4f}" for each in hyperbola.excess_velocities_km_s)
    results: list[str | ReportTable] = [
        terminal.records_table(rows[:_SHOWN], _MISSIONS),
        terminal.records_table(rows[0]["legs"], _LEGS),
        f"The flyby turns by {hyperbola.turn_deg:.2f}°, with excess speeds of {speeds} km/s.",
        f"Hohmann's estimate, on coplanar circles: {leaving:.4f} + {arriving:.4f} = {leaving + arriving:.4f} km/s.",
    ]
    flight = "" if options.max_years is None else f"; at most {options.max_years:g} years"
    inputs = [
        f"From  {names[0]}, past {names[1]}, to {names[2]}",
        f"With  a window from {window[0].strip()} to {window[1].strip()}{flight}; a flyby above "
        f"{options.min_altitude:g} km",
    ]

    def write(folder: Path) -> dict[str, Any]:
        write_records(folder / "missions.csv", [{key: row[key] for key in _MISSIONS} for row in rows])
        return {"flyby": found.plot()}

    return deliver(options, Report("Flyby missions", found.verdict, found.agree, inputs, results), document, write)


def _described(mission: Mission, names: list[str]) -> dict[str, Any]:
    from ocp.astro.orbits.elements import ELEMENT_NAMES
    from twinshot.studies.flyby import COLUMNS

    row = {name: getattr(mission, name) for name in COLUMNS}
    row |= {name: f"{row[name]:%Y-%m-%dT%H:%M:%S}" for name in COLUMNS if name.endswith("_date")}
    legs = [
        {"departure": start, "target": end, "duration_days": leg.duration_days, "revolutions": leg.revolutions}
        | dict(zip(ELEMENT_NAMES, leg.elements, strict=True))
        for leg, start, end in zip(mission.legs, names, names[1:], strict=False)
    ]
    hyperbola = {key: value for key, value in mission.hyperbola._asdict().items() if key != "lacking_turn_deg"}
    return row | {"flyby_altitude_km": mission.hyperbola.altitude_km, "legs": legs, "hyperbola": hyperbola}
