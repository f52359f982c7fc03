import math

import numpy as np
import pytest

import twinshot as ts
from formulations.missions.flyby.mission import Itinerary
from formulations.missions.flyby.search import FlybySearch, Limits
from ocp.astro.orbits.bodies import PLANETS

MU = 398600.4418


def flown(position, velocity, seconds):
    from scipy.integrate import solve_ivp

    def rates(_, state):
        return [*state[3:], *(-MU * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    return solve_ivp(rates, (0, seconds), [*position, *velocity], "DOP853", rtol=1e-12, atol=1e-10).y[:, -1]


def test_lambert_matches_lamberthub(lamberthub):
    random, solved, izzo2015 = np.random.default_rng(1), 0, lamberthub.izzo2015
    for _ in range(1500):
        start, end = random.normal(size=(2, 3)) * 10 ** random.uniform(3.7, 4.6, (2, 1))
        seconds, turns, prograde = 10 ** random.uniform(2.5, 6), int(random.integers(4)), bool(random.integers(2))
        options = {"way": "prograde" if prograde else "retrograde", "revolutions": turns}
        try:
            theirs = [
                izzo2015(MU, start, end, seconds, turns, prograde, low, 60, 1e-12, 1e-12) for low in (True, False)
            ]
        except ValueError:
            with pytest.raises(ts.InfeasibleError):
                ts.lambert(start, end, seconds, **options)
            continue
        ours, solved = ts.lambert(start, end, seconds, **options), solved + 1
        assert len(ours) == 1 + (turns > 0)
        for pair in theirs:
            assert min(np.abs(np.subtract(pair, own)).max() for own in ours) < 1e-8 * np.abs(pair).max()
    assert solved > 500


@pytest.mark.parametrize(
    "end",
    [(-9000, 1e-3, 0), (-9000, 1e-9, 0), (-9000, 0, 0), (0, -9000, 0), (0, 0, 9000), (-100, 0, -9000)],
    ids=["nearly 180", "very nearly 180", "180", "normal points south", "polar", "polar, going south"],
)
def test_lambert_in_awkward_places(end):
    start = (7000, 0, 0)
    ways = {way: ts.lambert(start, end, 4000, way=way)[0] for way in ("short", "long", "prograde", "retrograde")}
    for leaving, arriving in ways.values():
        assert flown(start, leaving, 4000) == pytest.approx([*end, *arriving], abs=1e-4)
    normals = {way: np.cross(start, pair[0]) for way, pair in ways.items()}
    assert normals["short"] @ normals["long"] < 0 > normals["prograde"] @ normals["retrograde"]
    assert normals["short"] @ np.cross(start, end) >= 0 <= normals["prograde"][2]


def test_lambert_on_the_parabola():
    radius, p = 7000, 14000
    seconds = math.sqrt(p**3 / MU) * 2 / 3  # Barker's equation for a quarter turn
    assert ts.lambert((radius, 0, 0), (0, p, 0), seconds)[0][0] == pytest.approx(
        [0, math.sqrt(2 * MU / radius), 0], abs=1e-9
    )


@pytest.mark.parametrize(
    ("end", "seconds", "turns", "cause"),
    [
        ((7000, 0, 0), 3000, 0, "the same"),
        ((0, 8000, 0), 0, 0, "time of flight"),
        ((0, 8000, 0), 3000, 2, "do not fit"),
    ],
)
def test_lambert_refuses(end, seconds, turns, cause):
    with pytest.raises(ts.TwinshotError, match=cause):
        ts.lambert((7000, 0, 0), end, seconds, revolutions=turns)


def test_a_large_plane_change_is_cheaper_far_out():
    found = ts.impulsive(ts.Orbit(7000, 0, 0), ts.Orbit(7000, 0, 60))
    speed, apogee = math.sqrt(MU / 7000), np.linalg.norm(found.best.burns[1].position_km)
    two = found.table.set_index("name").loc["best two impulses"]
    assert found.agree
    assert (two["impulses"], two["another_impulse_helps"]) == (1, True)
    assert two["delta_v_km_s"] == pytest.approx(speed)
    assert (found.best.impulses, found.best.delta_v_km_s < 0.83 * speed, apogee > 20000) == (3, True, True)
    assert found.primers[found.best.name].another_impulse_helps is False


def test_far_circles_go_bi_elliptic_up_to_the_ceiling():
    found = ts.impulsive(ts.Orbit(7000, 0, 0), ts.Orbit(140000, 0, 0))
    assert found.best.impulses == 3
    assert found.primers[found.best.name].another_impulse_helps is None


def test_no_strategy_runs_off_beyond_the_earths_reach():
    found = ts.impulsive(ts.Orbit(20000, 0.3, 20, 10, 200, 40), ts.Orbit(25000, 0.6, 150, 80, 120, 0))
    assert found.agree
    assert max(coast.conic.apogee_km for each in found.strategies for coast in each.coasts) < 925_001


def test_the_floor_holds():
    orbits = ts.Orbit(7000, 0.02, 10, 0, 0, 40), ts.Orbit(20000, 0.6, 100, 80, 120, 0)
    found = ts.impulsive(*orbits, min_altitude_km=450)
    assert found.agree
    assert found.table["lowest_altitude_km"].min() > 450 - 1e-3
    assert np.diff(found.table["delta_v_km_s"]).min() > -1e-6


def test_the_same_orbit_needs_no_burn():
    found = ts.impulsive(ts.Orbit(7000, 0, 30), ts.Orbit(7000, 0, 30, 0, 0, 90))
    assert (found.best.impulses, found.best.duration_s) == (0, pytest.approx(math.pi / 2 * math.sqrt(7000**3 / MU)))


@pytest.mark.parametrize("revolutions", [0, 1])
def test_pruning_loses_no_mission(revolutions):
    itinerary = Itinerary(*(PLANETS[name] for name in ("earth", "venus", "mars")))
    search = FlybySearch(itinerary, Limits(63000, 64500, 1200, 200, revolutions, 50))
    search.axes = [axis[::8].copy() for axis in search.axes]
    days = np.stack(np.meshgrid(*(axis[:, 0] for axis in search.axes), indexing="ij"), axis=-1)
    every = search.priced(days.reshape(-1, 3), 2.0)[:, 0].reshape(days.shape[:3])
    every = np.where(days[..., 2] - days[..., 0] <= 1200, every, np.inf).min(axis=2).T
    grid = search.grid()
    assert grid.totals == pytest.approx(np.where(every < 1.25 * every.min(), every, np.inf), rel=1e-4)
