"""The example plans, written to files and flown by their times in satkit, which shares no code with the planner.

A plan is judged without drag, since no two atmospheres agree. More flags go to every plan.
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import erfa
import numpy as np
from peers.satkit_flight import satkit_flight

import twinshot as ts
from ocp.astro.orbits import frames
from twinshot.files.solutions import load_transfer_solution
from twinshot.files.written_plan import read_written_plan

SIDEREAL_DAY_S = 86164.0905


def longitude_deg(state: np.ndarray, days: float) -> float:
    """Of a state in the GCRF, at so many days of UTC from J2000."""
    x, y, _ = erfa.c2t06a(erfa.DJ00, days + 69.184 / 86400, erfa.DJ00, days, 0, 0) @ state[:3]
    return math.degrees(math.atan2(y, x))


def judged(folder: Path) -> dict[str, float]:
    """How far satkit's flight of the folder's tables ends from the planned end, and from any body or longitude."""
    burns, steering, path = read_written_plan(folder)
    transfer = load_transfer_solution(folder / "solution.json").transfer
    forces, craft = ts.Forces(**json.loads((folder / "summary.json").read_text())["forces"]), transfer.spacecraft
    engine = {"mass_kg": craft.mass_kg, "isp_s": craft.isp_s, "burns": burns, "steering": steering}
    epoch, seconds = frames.utc_of(path.instants[0]), 86400 * path.duration_days
    end = satkit_flight(epoch, path.states[0], seconds, forces, frame="GCRF", **engine)
    found: dict[str, Any] = {"km from the planned end": np.linalg.norm(end[:3] - path.states[-1, :3])}
    if transfer.rendezvous:
        body = ts.read_ephemeris(folder / "target.oem").states[0]
        apart = end - satkit_flight(epoch, body, seconds, forces, frame="GCRF")
        found |= {"km from the body": np.linalg.norm(apart[:3]), "m/s from it": 1000 * np.linalg.norm(apart[3:])}
    if transfer.longitude_deg is not None:
        days = path.last_epoch.timestamp() / 86400 - 10957.5
        later = satkit_flight(path.last_epoch, end, SIDEREAL_DAY_S, forces, frame="GCRF")
        now, then = longitude_deg(end, days), longitude_deg(later, days + SIDEREAL_DAY_S / 86400)
        found |= {"deg from the longitude": now - transfer.longitude_deg, "deg of drift in a day": then - now}
    return found


if __name__ == "__main__":
    for scenario in sorted(Path(__file__).parents[1].glob("examples/plan-*.toml")):
        with tempfile.TemporaryDirectory() as folder:
            flags = ["--area", "0", "--out", folder, *sys.argv[1:]]
            command = [sys.executable, "-m", "twinshot", "plan", str(scenario), *flags]
            subprocess.run(command, check=True, capture_output=True)
            print(
                f"{scenario.name}: " + "; ".join(f"{value:.4f} {name}" for name, value in judged(Path(folder)).items())
            )
