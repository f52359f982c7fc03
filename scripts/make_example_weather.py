"""Write examples/synthetic-weather.csv: a made-up year of space weather, with CelesTrak's headings."""

import math
from datetime import date, timedelta
from pathlib import Path

if __name__ == "__main__":
    lines = ["DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81"]
    for day in range(-31, 182):
        mean = 150 - day / 10
        flux, ap = mean + 25 * math.sin(2 * math.pi * day / 27), 40 if day % 27 == 10 else 9
        lines.append(f"{date(2026, 1, 1) + timedelta(day)},{ap},{flux:.1f},{mean:.1f}")
    lines += [f"2026-{month:02}-01,,{153 - 3 * month},{153 - 3 * month}" for month in range(8, 13)]
    (Path(__file__).parents[1] / "examples" / "synthetic-weather.csv").write_text("\n".join(lines) + "\n")
