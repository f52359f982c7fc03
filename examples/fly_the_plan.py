"""Fly the files that `twinshot replay --out FOLDER` wrote for a plan without drag, with SciPy and no Twinshot."""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

folder = Path(sys.argv[1])
oem = (folder / "flight.oem").read_text()
known = {key: float(value) for key, value in re.findall(r"^COMMENT (\w+) = (\S+)", oem, re.MULTILINE)}
if "POLE_X" not in known or "DRAG_AREA" in known:
    sys.exit("This example flies plans in the gauss model without drag. Replay with --model gauss and no --area.")
pole = np.array([known[f"POLE_{axis}"] for axis in "XYZ"])
first, *_, last = (line.split() for line in oem.splitlines() if line[:1].isdigit())
burns, steering = pd.read_csv(folder / "burns.csv"), pd.read_csv(folder / "steering.csv")


def seconds(utc):
    return (pd.to_datetime(utc) - pd.to_datetime(first[0])) / pd.Timedelta(1, "s")


def rates(now, state, push=None):
    r, v = state[:3], state[3:]
    distance = np.linalg.norm(r)
    up, bulge = r / distance, 1.5 * known["J2"] * (known["RADIUS"] / distance) ** 2
    gravity = -known["GM"] / distance**2 * (up + bulge * ((1 - 5 * (up @ pole) ** 2) * up + 2 * (up @ pole) * pole))
    if push is None:
        return np.append(v, gravity)
    normal = np.cross(r, v) / np.linalg.norm(np.cross(r, v))
    return np.append(v, gravity + push(now) @ [up, np.cross(normal, up), normal])


def fly(state, start, stop, push=None):
    return solve_ivp(rates, (start, stop), state, "DOP853", args=(push,), rtol=1e-12, atol=1e-12).y[:, -1]


state, now = np.array(first[1:], float), 0.0
for burn, (_, samples) in zip(burns.itertuples(), steering.groupby("burn"), strict=True):
    times, pointing = seconds(samples["time_utc"]).to_numpy(), samples[["radial", "transverse", "normal"]].to_numpy()

    def push(now, burn=burn, times=times, pointing=pointing):
        direction = np.array([np.interp(now, times, part) for part in pointing.T])
        mass = np.interp(now, times[[0, -1]], [burn.start_mass_kg, burn.stop_mass_kg])
        return burn.thrust_n / (1000 * mass) * direction / np.linalg.norm(direction)

    state, now = fly(state, now, times[0]), times[0]
    for time in times[1:]:
        state, now = fly(state, now, time, push), time
state = fly(state, now, seconds(last[0]))
print(f"{np.linalg.norm(state[:3] - np.array(last[1:4], float)):.6f} km from the replay's last position")
