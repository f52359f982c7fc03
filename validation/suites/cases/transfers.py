"""The transfers in this folder's tables.

feduzi_2025.csv: Feduzi 2025, MSc thesis, Politecnico di Torino, tables 5.2-5.18, as printed.
casalino_2022.csv: Casalino and Forestieri 2022, Acta Astronautica 192, 379-389, tables 5 and 6, printed and recomputed.
catalog_pairs.csv: real fragments, with elements derived from CelesTrak's TLEs; answers recomputed.
envelope.csv: random transfers; answers recomputed, good to about 0.1 % and possibly only locally optimal.
gauss.csv: transfers in Gauss's model, with J2 and no drag; answers recomputed, good to 0.1 %, or 0.5 % for the kinds
duty-cycle and floor, and possibly only locally optimal.
rendezvous.csv: transfers that match the phase; answers recomputed on a coarse mesh, good to about 1 %.

Recomputed values are model-computed by a separate program and are not published.
"""

import csv
from pathlib import Path
from typing import Any

from ocp.astro.orbits.elements import Orbit
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import CircularOrbit, Transfer

Case = tuple[Transfer, dict[str, Any]]

_TEXT_COLUMNS = ("table", "note", "catalog", "departure", "target", "kind", "shadow_from", "from", "to")


def _rows(name: str) -> list[dict[str, Any]]:
    lines = Path(__file__).with_name(name).read_text(encoding="utf-8").splitlines()
    return [
        {key: cell if key in _TEXT_COLUMNS else float(cell) if cell else None for key, cell in row.items()}
        for row in csv.DictReader(lines)
    ]


def feduzi_cases() -> list[Case]:
    def transfer(row: dict[str, Any]) -> Transfer:
        target = CircularOrbit(400 + row["delta_a_km"], 51 + row["delta_i_deg"], row["raan_gap_deg"])
        craft, departure = Spacecraft(15, 0.01, 2500), CircularOrbit(400, 51, 0)
        return Transfer(craft, departure, target, duration_days=row["duration_days"], min_altitude_km=None)

    return [(transfer(row), row) for row in _rows("feduzi_2025.csv")]


def casalino_cases() -> list[Case]:
    def transfer(row: dict[str, Any]) -> Transfer:
        craft = Spacecraft(15, 0.01, 2500, row["area_m2"] or 0.0, row["sail_area_m2"])
        inclination, gap = row["inclination_deg"], row["raan_gap_deg"]
        orbits = CircularOrbit(400, inclination, 0), CircularOrbit(400 + row["delta_a_km"], inclination, gap)
        return Transfer(craft, *orbits, duration_days=row["duration_days"], raan_turns=-1 if gap < -180 else None)

    return [(transfer(row), row) for row in _rows("casalino_2022.csv")]


def _recomputed_cases(name: str) -> list[Case]:
    def transfer(row: dict[str, Any]) -> Transfer:
        craft = Spacecraft(row["mass_kg"], row["thrust_n"], row["isp_s"])
        orbits = (
            CircularOrbit(row["h0_km"], row["i0_deg"], 0),
            CircularOrbit(row["h1_km"], row["i1_deg"], row["raan_gap_deg"]),
        )
        return Transfer(craft, *orbits, duration_days=row.get("duration_days"))

    return [(transfer(row), row) for row in _rows(name)]


def catalog_pair_cases() -> list[Case]:
    return _recomputed_cases("catalog_pairs.csv")


def envelope_cases() -> list[Case]:
    return _recomputed_cases("envelope.csv")


def gauss_cases() -> list[Case]:
    def transfer(row: dict[str, Any]) -> Transfer:
        craft = Spacecraft(row["mass_kg"], row["thrust_n"], row["isp_s"], duty_cycle=row["duty_cycle"] or 1.0)
        orbits = (
            Orbit(*(row[name.format(end)] for name in ("a{}_km", "e{}", "i{}_deg", "raan{}_deg", "argp{}_deg")))
            for end in (0, 1)
        )
        date = row["shadow_from"] or None
        return Transfer(
            craft,
            *orbits,
            duration_days=row["fixed_days"],
            min_altitude_km=row["floor_km"],
            eclipse=bool(date),
            epoch=date,
        )

    return [(transfer(row), row) for row in _rows("gauss.csv")]


def rendezvous_cases() -> list[Case]:
    def transfer(row: dict[str, Any]) -> Transfer:
        ends: list[list[Any]] = [
            [None if each == "free" else float(each) for each in row[end].split(",")] for end in ("from", "to")
        ]
        craft = Spacecraft(row["mass_kg"], row["thrust_n"], row["isp_s"])
        return Transfer(craft, Orbit(*ends[0]), Orbit(*ends[1]), duration_days=row["fixed_days"], rendezvous=True)

    return [(transfer(row), row) for row in _rows("rendezvous.csv")]
