"""Write examples/synthetic-debris.tle: a made-up cloud of fragments. No object in it is real."""

import math
from pathlib import Path

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

EPOCH = 27760.0  # 2026-01-01, in days from 1949-12-31


def synthetic_cloud(count: int, seed: int = 1, node_spread_deg: float = 12.0) -> str:
    random = np.random.default_rng(seed)
    lines = []
    for index in range(count):
        radius = 6378.135 + random.uniform(620, 880)
        inclination, node = np.radians([random.normal(74, 0.08), random.normal(120, node_spread_deg) % 360])
        perigee, anomaly = random.uniform(0, 2 * math.pi, 2)
        motion = 60 * math.sqrt(398600.8 / radius**3)
        satellite = Satrec()
        satellite.sgp4init(
            WGS72,
            "i",
            90001 + index,
            EPOCH,
            1e-4,
            0,
            0,
            random.uniform(2e-4, 4e-3),
            perigee,
            inclination,
            anomaly,
            motion,
            node,
        )
        lines += [f"SYNTHETIC DEB {index + 1}", *export_tle(satellite)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (Path(__file__).parents[1] / "examples" / "synthetic-debris.tle").write_text(synthetic_cloud(40))
