"""Propagation against SciPy's DOP853 with a Python right-hand side, heyoka and satkit."""

import argparse
import math
import tracemalloc
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
from peers.satkit_flight import satkit_flight
from scipy.integrate import solve_ivp
from timing import is_installed, parsed, show_ratio, timed

import twinshot as ts

EARTH = ts.Earth()
DRAG, GOAL_KM = 0.01, 1e-3
BASE_KM, DENSITY, SCALE_HEIGHT_KM = 400.0, 3.725e-12, 58.515  # one exponential band, which all three can state
AIR = ts.Atmosphere.from_table([BASE_KM, BASE_KM + SCALE_HEIGHT_KM], [DENSITY, DENSITY / math.e])
ORBIT = ts.Orbit(6795, 0.001, 51.6, 20, 30, 40)


def rates(state: Any, maths: Any) -> list[Any]:
    x, y, z, vx, vy, vz = state
    squared = x * x + y * y + z * z
    radius = maths.sqrt(squared)
    pull, bulge = -EARTH.mu_km3_s2 / (squared * radius), 1.5 * EARTH.j2 * EARTH.radius_km**2 / squared
    level = pull * (1 + bulge * (1 - 5 * z * z / squared))
    wx, wy = vx + EARTH.spin_rad_s * y, vy - EARTH.spin_rad_s * x
    density = DENSITY * maths.exp((EARTH.radius_km + BASE_KM - radius) / SCALE_HEIGHT_KM)
    drag = -500 * DRAG * density * maths.sqrt(wx * wx + wy * wy + vz * vz)
    return [vx, vy, vz, level * x + drag * wx, level * y + drag * wy, (level + 2 * pull * bulge) * z + drag * vz]


def ours(form: str, days: float) -> Callable[[float], Any]:
    def fly(tolerance: float) -> Any:
        return ts.propagate(
            ORBIT, days, drag_m2_kg=DRAG, atmosphere=AIR, form=form, tolerance=tolerance, samples=2
        ).final.state()

    return fly


def scipy(days: float, tolerance: float) -> Any:
    span, start = (0, days * 86400), ORBIT.state()
    limits = {"rtol": max(tolerance, 3e-14), "atol": tolerance * np.repeat([7000, 7.5], 3)}
    return solve_ivp(lambda _, state: rates(state.tolist(), math), span, start, "DOP853", [span[1]], **limits).y[:, -1]


def heyoka_flight(days: float) -> Callable[[float], Any]:
    import heyoka

    variables, built = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz"), {}

    def fly(tolerance: float) -> Any:
        if tolerance not in built:
            system = list(zip(variables, rates(variables, heyoka), strict=True))
            built[tolerance] = heyoka.taylor_adaptive(system, ORBIT.state(), tol=tolerance)
        integrator = built[tolerance]
        integrator.time, integrator.state[:] = 0.0, ORBIT.state()
        integrator.propagate_until(days * 86400)
        return integrator.state.copy()

    return fly


def at_goal(fly: Callable[[float], Any], truth: Any) -> tuple[float, str]:
    """The time at the loosest tolerance that ends within a metre of the truth."""
    for tolerance in 10 ** np.arange(-8, -15.1, -0.5):
        if (error := np.linalg.norm(fly(tolerance)[:3] - truth[:3])) < GOAL_KM:
            break
    return timed(lambda: fly(tolerance), 3)[0], f"tolerance {tolerance:.0e}, error {1000 * error:.2f} m"


def against_satkit(days: float) -> None:
    """In the real forces, without drag. satkit's tolerance is the looser, and good to a metre in LEO."""
    epoch, sunlit = datetime(2026, 3, 10, tzinfo=UTC), ts.Forces(reflectivity=1.3)
    for name, orbit, forces in (
        ("at 500 km", ts.Orbit(6878, 0.001, 97.4, 20, 30, 40), ts.Forces()),
        ("at 500 km, with sunlight", ts.Orbit(6878, 0.001, 97.4, 20, 30, 40), sunlit),
        ("in GEO, with sunlight", ts.Orbit(42164, 0, 0.1), sunlit),
        ("on 295 × 60,000 km, with sunlight", ts.Orbit(36525.6, 0.8173, 22.5, 10, 180), sunlit),
    ):
        area = 0.02 if forces.reflectivity else 0.0
        fly = partial(ts.propagate, orbit, days, forces=forces, epoch=epoch, area_m2_kg=area, samples=2)
        judge = partial(satkit_flight, epoch, orbit.state(), days * 86400, forces, frame="TEME", area_m2=area)
        (seconds, found), (theirs, _) = timed(fly, 3), timed(partial(judge, tolerance=1e-12), 3)
        apart = np.linalg.norm(found.final.state()[:3] - judge(tolerance=1e-14)[:3])
        show_ratio(f"{days:g} days {name}", "satkit", seconds, theirs, 1, f"They end {apart:.3f} km apart.")


def main() -> None:
    tiny = parsed(argparse.ArgumentParser(description=__doc__)).tiny
    days = 0.1 if tiny else 10.0
    if is_installed("satkit"):
        against_satkit(3 * days)
    heyoka = heyoka_flight(days) if is_installed("heyoka") else None
    truth = heyoka(1e-18) if heyoka else ours("gauss", days)(1e-15)
    slow, detail = at_goal(partial(scipy, days), truth)
    for form in ("gauss", "cartesian"):
        seconds, own = at_goal(ours(form, days), truth)
        show_ratio(
            f"{days:g} days under J2 and drag, {form} form",
            "SciPy",
            seconds,
            slow,
            30,
            f"Twinshot: {own}; SciPy: {detail}",
        )
    if heyoka:
        seconds, detail = at_goal(heyoka, truth)
        print(f"heyoka, compilation excluded: {1e3 * seconds:.3f} ms, {slow / seconds:.0f} times SciPy ({detail})")

    print("From 500 km to 490 km under drag, about 15,000 revolutions")
    low = ts.Orbit(EARTH.radius_km + 500, 0, 0)
    for samples in [100] if tiny else [100, 10_000, 1_000_000]:
        tracemalloc.start()
        fall = ts.propagate(
            low, 110 * days, forces=["drag"], drag_m2_kg=0.0044, reentry_altitude_km=490, samples=samples
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"  {samples:>9,} samples: {peak / 1e6:7.2f} MB at the peak, {fall.duration_days:.2f} days")


if __name__ == "__main__":
    main()
