"""Compare impulsive strategies between two orbits, and find the best two and three burns."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError
from twinshot.cli import terminal
from twinshot.cli.delivery import deliver
from twinshot.cli.model_options import ELEMENTS, EarthOptions
from twinshot.cli.options import Text, numbers_in, option
from twinshot.files.writing import write_records
from validation.report import Report, ReportTable

if TYPE_CHECKING:
    from formulations.missions.impulsive.strategy import Strategy
    from ocp.astro.orbits.elements import Orbit

_STRATEGIES = {
    "name": ("Strategy", ""),
    "impulses": ("Burns", "d"),
    "delta_v_km_s": ("ΔV\nkm/s", ".6f"),
    "duration_s": ("Δt\ns", ".2f"),
    "lowest_altitude_km": ("Lowest\nkm", ".1f"),
    "flown_miss": ("Flown\nmiss", ".0e"),
    "primer_peak": ("Primer\npeak", ".4f"),
    "front": ("On the\nfront", ""),
}
_BURNS = {
    "time_s": ("Time\ns", ".2f"),
    "delta_v_km_s": ("ΔV\nkm/s", ".6f"),
    "semi_major_axis_km": ("Then a\nkm", ".3f"),
    "eccentricity": ("e", ".5f"),
    "inclination_deg": ("i\ndeg", ".3f"),
    "raan_deg": ("Ω\ndeg", ".3f"),
    "argp_deg": ("ω\ndeg", ".3f"),
    "true_anomaly_deg": ("ν\ndeg", ".3f"),
}


class ImpulsiveCommand(EarthOptions):
    example = "twinshot impulsive --from 7000,0.01,28.5,0,0,0 --to 26560,0.1,55,40,30,0 --out run"

    from_: Text | None = option("Departure: a,e,i,raan,argp,nu, or a state that cannot be those.", "KM,E,DEG...")
    to: Text | None = option("Target, likewise.", "KM,E,DEG...")
    from_state: Text | None = option("Departure as x,y,z,vx,vy,vz.", "KM...,KM/S...")
    to_state: Text | None = option("Target, likewise.", "KM...,KM/S...")
    min_altitude: Text | None = option("The floor, or none for the ground. By default 200, or a lower perigee.", "KM")

    def orbit(self, side: str) -> Orbit:
        from ocp.astro.orbits.elements import Orbit

        name = "from_" if side == "from" else side
        text, state = getattr(self, name), getattr(self, f"{side}_state")
        if state is not None and text is not None:
            raise InputError(f"Give --{side} or --{side}-state, not both.")
        if state is not None:
            return self.orbit_from_state(state, f"--{side}-state")
        self.require(name)
        numbers = numbers_in(text, f"--{side}", f"{ELEMENTS}, or a state vector", (6,))
        try:
            as_state = self.orbit_from_state(text, f"--{side}")
            as_state.refuse_if_unreal(self.earth())
        except InputError:
            if abs(numbers[1]) < 50 and abs(numbers[2]) <= 360:  # meant as elements, so their fault is the one to name
                return Orbit(*numbers)
            raise
        try:
            as_elements = Orbit(*numbers)
            as_elements.refuse_if_unreal(self.earth())
        except InputError:
            return as_state
        logging.getLogger("twinshot").warning("--%s is read as elements. If it is a state, use --%s-state.", side, side)
        return as_elements

    def floor_km(self) -> float | None:
        if self.min_altitude is None:
            return None
        return numbers_in(
            self.min_altitude.lower().replace("none", "0"), "--min-altitude", "a number of km, or none", (1,)
        )[0]


def run(options: ImpulsiveCommand) -> int:
    orbits = {"From": options.orbit("from"), "To": options.orbit("to")}

    from twinshot.studies.impulsive import impulsive

    found = impulsive(orbits["From"], orbits["To"], min_altitude_km=options.floor_km(), earth=options.earth())
    summary = found.table.to_dict("records")
    rows = [row | {"burns": _burns(each, options)} for row, each in zip(summary, found.strategies, strict=True)]
    quickest = (row for row, each in zip(rows, found.strategies, strict=True) if not each._is_slower_crossing)
    shown = [row | {"front": "yes" * row["on_front"]} for row in quickest]
    tables = {
        row["name"]: terminal.records_table(row["burns"], _BURNS, f"Burns: {row['name']}")
        for row in rows
        if row["burns"]
    }
    results: list[str | ReportTable] = [terminal.records_table(shown, _STRATEGIES)]
    results += [tables.pop(row["name"]) for row in rows if row["on_front"] and row["burns"]]
    form = "a {:.3f} km, e {:.5f}, i {:.4f}°, Ω {:.4f}°, ω {:.4f}°, ν {:.4f}°"
    inputs = [f"{name:<5} {form.format(*vars(orbit).values())}" for name, orbit in orbits.items()]
    inputs.append(f"With  a floor at {found.min_altitude_km:g} km")
    report = Report("Impulsive transfers", found.verdict, found.agree, inputs, results, list(tables.values()))

    def write(folder: Path) -> dict[str, Any]:
        write_records(folder / "strategies.csv", summary)
        burns = [{"name": row["name"]} | _flat(burn) for row in rows for burn in row["burns"]]
        write_records(folder / "burns.csv", burns)
        return {"impulsive": found.plot()}

    return deliver(options, report, {"agree": found.agree, "strategies": rows}, write)


def _burns(strategy: Strategy, options: ImpulsiveCommand) -> list[dict[str, Any]]:
    """Each burn, with the orbit that follows it."""
    from ocp.astro.orbits.elements import Orbit

    states = [coast.conic.state(coast.start) for coast in strategy.coasts[1:]]
    return [
        burn._asdict()
        | {"delta_v_km_s": burn.delta_v_km_s}
        | vars(Orbit.from_state(state[:3], state[3:], options.earth()))
        for burn, state in zip(strategy.burns, states, strict=True)
    ]


def _flat(burn: dict[str, Any]) -> dict[str, Any]:
    vectors = [*burn["position_km"], *burn["change_km_s"]]
    names = ("x_km", "y_km", "z_km", "dvx_km_s", "dvy_km_s", "dvz_km_s")
    return {key: burn[key] for key in _BURNS} | dict(zip(names, vectors, strict=True))
