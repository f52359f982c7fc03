"""How far the Moon and the Sun move an orbit in a month, against what a corrected replay may miss by."""

import erfa
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import twinshot as ts
from ocp.astro.orbits.elements import AU_KM, eccentricity_vector
from ocp.statement import Array
from validation.missions.operations.gauss_replay import allowed_miss

_MU_KM3_S2 = (4902.800, 1.32712440018e11)  # the Moon's and the Sun's
_DAYS, _JANUARY_2026 = 30, 2461041.5
_EARTH = ts.Earth()


def changes(orbit: ts.Orbit, julian_day: float) -> tuple[float, float]:
    """Of the plane in degrees, and of the eccentricity vector. Without the two bodies neither would change."""
    days = np.linspace(0, _DAYS, 8 * _DAYS)
    places = AU_KM * np.stack([erfa.moon98(julian_day, days)["p"], -erfa.epv00(julian_day, days)[0]["p"]], axis=1)
    bodies = CubicSpline(86400 * days, places)

    def rates(seconds: float, state: Array) -> Array:
        position, others = state[:3], bodies(seconds)
        pulls = [each / np.linalg.norm(each, axis=1, keepdims=True) ** 3 for each in (others - position, others)]
        gravity = -_EARTH.mu_km3_s2 * position / np.linalg.norm(position) ** 3
        return np.append(state[3:], gravity + _MU_KM3_S2 @ (pulls[0] - pulls[1]))

    states = solve_ivp(rates, (0, 86400 * _DAYS), orbit.state(), "DOP853", rtol=1e-9, atol=1e-9).y.T[[0, -1]]
    poles = np.cross(states[:, :3], states[:, 3:])
    turn = np.linalg.norm(np.cross(*poles)) / np.linalg.norm(poles, axis=1).prod()
    return float(np.degrees(turn)), float(
        np.linalg.norm(np.diff(eccentricity_vector(_EARTH.mu_km3_s2, states), axis=0))
    )


if __name__ == "__main__":
    random, low = np.random.default_rng(0), ts.CircularOrbit(500, 0)
    print("Highest, km   Median and worst of 8 orbits, in times the miss allowed; half have a perigee of 500 km")
    for highest in (3000, 6000, 9000, 12_000, 20_000, 35_786, 60_000):
        shares = []
        for index in range(8):
            far, near = _EARTH.radius_km + highest, _EARTH.radius_km + (highest if index % 2 else 500)
            orbit = ts.Orbit((far + near) / 2, (far - near) / (far + near), *random.uniform(0, (90, 360, 360)))
            allowed = allowed_miss(ts.Transfer(ts.Spacecraft(1, 1, 1), low, orbit))
            turn, shape = changes(orbit, _JANUARY_2026 + random.uniform(0, 365))
            shares.append(max(turn / allowed.inclination_deg, shape / allowed.eccentricity))
        print(f"{highest:11,}   {np.median(shares):.2f}, {max(shares):.2f}", flush=True)
