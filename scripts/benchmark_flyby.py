"""The 30-year flyby search against the same grid with lamberthub called from Python, which is timed on a sample."""

import argparse
import resource

import numpy as np
from timing import is_installed, parsed, show_ratio, timed

from formulations.missions.flyby.mission import Itinerary
from formulations.missions.flyby.search import FlybySearch, Limits
from ocp.astro.orbits.bodies import PLANETS, SUN_MU_KM3_S2
from validation.suites.cases.high_thrust import ASTEROID_523649

ITINERARY = Itinerary(PLANETS["earth"], PLANETS["jupiter"], ASTEROID_523649)
LIMITS = Limits(62502.0, 73459.0, 25 * 365.25, 5000.0, 0, 50.0)  # 2030 to 2060
TINY = Limits(64000.0, 68000.0, 25 * 365.25, 5000.0, 0, 50.0)


def whole_search(limits: Limits, threads: int | None) -> float:
    search = FlybySearch(ITINERARY, limits)
    return search.allowed(search.missions(search.basins(search.grid(threads))))[0].delta_v_km_s


def main() -> None:
    tiny = parsed(argparse.ArgumentParser(description=__doc__)).tiny
    limits, repeats = (TINY, 1) if tiny else (LIMITS, 4)
    search = FlybySearch(ITINERARY, limits)
    seconds, cost = timed(lambda: whole_search(limits, 1), repeats)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{' x '.join(str(len(axis)) for axis in search.axes)} dates: {cost:.4f} km/s")
    shared, _ = timed(lambda: whole_search(limits, None), repeats)
    print(f"{seconds:.3f} s on one core and {shared:.3f} s on all; this process peaks at {memory:.0f} MB")
    print(f"The stochastic check takes {timed(lambda: search.missions(search.stochastic()), repeats)[0]:.2f} s more")
    if is_installed("lamberthub"):
        against_lamberthub(search, limits, seconds, 5 if tiny else 5000)


def against_lamberthub(search: FlybySearch, limits: Limits, seconds: float, count: int) -> None:
    from lamberthub import izzo2015

    pairs = []
    for starts, ends in zip(search.axes, search.axes[1:], strict=False):
        days = ends[:, 0] - starts[:, :1]
        pairs += [(starts[i], ends[j]) for i, j in np.argwhere((days >= 1) & (days < limits.most_days))]
    chosen = (pairs[k] for k in np.random.default_rng(0).choice(len(pairs), count))
    sample = [(start[1:4].copy(), end[1:4].copy(), (end[0] - start[0]) * 86400) for start, end in chosen]
    legs = 2 * len(pairs)
    calls = {
        "lamberthub as documented": lambda: [
            izzo2015(SUN_MU_KM3_S2, *each, prograde=k % 2 == 0) for k, each in enumerate(sample)
        ],
        # With no argument left to its default, Numba finds the compiled function far sooner.
        "lamberthub with every argument spelt out": lambda: [
            izzo2015(SUN_MU_KM3_S2, *each, 0, k % 2 == 0, True, 35, 1e-5, 1e-7) for k, each in enumerate(sample)
        ],
    }
    for peer, call in calls.items():
        show_ratio(
            f"Grid and refinement on one core, against the peer's {legs:,} legs alone",
            peer,
            seconds,
            timed(call, 3)[0] / count * legs,
            20,
        )


if __name__ == "__main__":
    main()
