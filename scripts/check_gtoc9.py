"""JPL's winning legs of the ninth Global Trajectory Optimisation Competition, flown again with low thrust.

Each leg keeps its dates, at a constant acceleration that would give JPL's impulsive ΔV in a twelfth of its time. The
contest's elements are osculating, so single legs differ. Each is flown to the next orbit in both models, and then to
the object itself, as the contest asked. A stronger engine (--times) comes nearer to impulses.
"""

import argparse
import logging
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import twinshot as ts
from ocp.astro.gauss.equations import latitude_rate, secular_rates
from ocp.astro.orbits.elements import true_anomaly

_LOWEST_KM = 6600.0  # the contest's least perigee radius


def orbit_on(row: np.ndarray, day: float, met_after_days: float = 0.0) -> ts.Orbit:
    """A row is the id, the epoch (MJD2000), a in metres, e, and four angles in radians: i, Ω, ω and the mean anomaly.

    The contest advances the mean anomaly at the Keplerian rate, and Twinshot's targets coast under J2. So a target
    starts from the place that brings it to the contest's when it is met.
    """
    earth, (epoch, a, e, inclination) = ts.Earth(), row[1:5] / [1, 1000, 1, 1]
    orbit = earth.mu_km3_s2, earth.radius_km, earth.j2, a * (1 - e**2), e**2, math.cos(inclination)
    rates, motion = secular_rates(*orbit), 86400 * math.sqrt(earth.mu_km3_s2 / a**3)
    node, perigee, mean = row[5:8] + np.multiply([*rates, motion], day - epoch)
    mean = (mean + (motion - latitude_rate(*orbit) + rates[1]) * met_after_days) % math.tau
    return ts.Orbit(a, e, math.degrees(inclination), *np.degrees([node, perigee, true_anomaly(e, mean)]) % 360)


def delta_v_m_s(transfer: ts.Transfer, method: str) -> float:
    try:
        return 1000 * ts.solve(transfer, method).delta_v_km_s
    except ts.SolveError as error:
        print(f"{error.reason}\n  {transfer}", file=sys.stderr)
        return math.nan


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("debris", type=Path, help="the contest's 123 orbits, debris_data.txt")
    parser.add_argument("legs", type=Path, help="JPL's legs, jpl_legs.csv")
    parser.add_argument("--times", type=float, default=12, help="the leg's time over that of the burns")
    files = parser.parse_args()
    logging.getLogger("twinshot.progress").disabled = True
    try:
        debris = {int(row[0]): row for row in np.loadtxt(files.debris, ndmin=2)}
        legs = pd.read_csv(files.legs)[["from", "to", "depart_mjd2000", "transfer_days", "dv_m_s"]]
        transfers = [
            ts.Transfer(
                ts.Spacecraft(1.0, files.times * impulsive / (86400 * days), math.inf),
                orbit_on(debris[first], day),
                orbit_on(debris[last], day, days),
                duration_days=days,
                min_altitude_km=_LOWEST_KM - ts.Earth().radius_km,
            )
            for first, last, day, days, impulsive in legs.itertuples(index=False)
        ]
    except (OSError, ValueError, LookupError) as error:
        parser.error(f"cannot read the files ({error}). Give the orbits first, and then the legs.")
    legs["gauss"], legs["edelbaum"] = ([delta_v_m_s(each, how) for each in transfers] for how in ("auto", "edelbaum"))
    legs["rendezvous"] = [delta_v_m_s(replace(each, rendezvous=True), "auto") for each in transfers]
    print(legs.round(1).to_string(index=False))
    for model in ("edelbaum", "gauss", "rendezvous"):
        solved = legs.dropna(subset=model)
        ours, theirs, errors = solved[model].sum(), solved["dv_m_s"].sum(), (solved[model] / solved["dv_m_s"] - 1).abs()
        print(
            f"{model}: {len(solved)} of {len(legs)} legs, {ours:,.0f} m/s against JPL's {theirs:,.0f} "
            f"({ours / theirs - 1:+.1%}); a leg is off by a median {errors.median():.1%}, at most {errors.max():.0%}"
        )
    return 1 if legs.isna().any(axis=None) else 0


if __name__ == "__main__":
    sys.exit(main())
