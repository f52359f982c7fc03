"""Gauss's model flown in the full dynamics."""

import pickle
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import oem
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import twinshot as ts
from formulations.missions.flight.mean_elements import mean_elements, osculating_state
from ocp.astro.orbits.elements import elements_from_state, period_s
from ocp.astro.orbits.shadow import sun_direction
from validation.missions.operations.gauss_replay import retargeted
from validation.missions.operations.misses import Miss, Target

EARTH, CRAFT = ts.Earth(), ts.Spacecraft(150, 0.06, 1800)
LEO = ts.Transfer(
    CRAFT, ts.Orbit(7000, 0.004, 53, 10, 40), ts.Orbit(7080, 0.001, 53.2, 10.3, 200), eclipse=True, epoch="2026-06-01"
)
FLAGS = "--from 7000,0.004,53,10,40 --to 7030,0.003,53.05,10,60 --mass 150 --thrust 0.06 --isp 1800"


@pytest.mark.parametrize("orbit", [(34000, 0.8, 63, 20, 0), (34000, 0.8, 150, 20, 130), (7000, 0, 0, 0, 0)], ids=str)
def test_mean_elements_are_the_means_over_time(orbit):
    mu, start = EARTH.mu_km3_s2, osculating_state(ts.Orbit(*orbit), EARTH)

    def rates(_, y):
        r = np.linalg.norm(y[:3])
        bulge = 1.5 * EARTH.j2 * (EARTH.radius_km / r) ** 2 * (np.array([1, 1, 3]) - 5 * (y[2] / r) ** 2)
        return [*y[3:], *(-mu / r**3 * y[:3] * (1 + bulge))]

    times = np.linspace(0, 6 * period_s(mu, orbit[0]), 60_001)
    states = solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-12, atol=1e-12).y.T
    a, _, inclination = np.average(elements_from_state(mu, states)[:, :3], 0, np.hanning(len(times)))
    assert (a, np.degrees(inclination)) == pytest.approx((orbit[0], orbit[2]), abs=5e-3, rel=0)
    for state in states[::7919]:
        mean = mean_elements(state, EARTH)
        assert mean.altitude_km + EARTH.radius_km == pytest.approx(orbit[0], abs=5e-3)
        assert mean.eccentricity == pytest.approx(orbit[1], abs=2e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"duration_days": 8.3, "spacecraft": replace(CRAFT, duty_cycle=0.45)},
        {"spacecraft": replace(CRAFT, duty_cycle=0.3, area_m2=2.0)},
        {"target": ts.Orbit(7080, 0.006, 53.2, None, None)},
        {"departure": ts.Orbit(7000, 0.004, 179, 10, 40), "target": ts.Orbit(7080, 0, 180), "duration_days": 14},
    ],
    ids=["duty cycle", "drag", "free angles", "retrograde equator"],
)
def test_a_corrected_flight_arrives_and_keeps_the_limits(changes):
    transfer = replace(LEO, **changes)
    flight = ts.replay(transfer, correct=True)
    assert flight.miss.over(Miss(0.1, 0.002, 0.002, 2e-5)) < 1
    assert flight.propellant_kg < 1.005 * flight.solution.propellant_kg
    burns, table = flight.burns, flight.table
    assert (
        burns["stop_s"] - burns["start_s"]
    ).sum() < 1.01 * transfer.spacecraft.duty_cycle * 86400 * flight.duration_days
    assert burns["stop_mass_kg"].iloc[-1] == pytest.approx(table["mass_kg"].iloc[-1])
    seconds, position = 86400 * table["time_days"].to_numpy(), table[["x_km", "y_km", "z_km"]].to_numpy()
    sun = np.array([np.ravel(sun_direction(9647.5 + each / 86400)) for each in seconds])
    along = (position * sun).sum(axis=1)
    depth = np.where(along < 0, EARTH.radius_km - np.linalg.norm(position - along[:, None] * sun, axis=1), -1)
    is_on = np.searchsorted(burns["start_s"], seconds) > np.searchsorted(burns["stop_s"], seconds)
    assert depth.max() > 1000
    assert depth[is_on].max() < 0.1


def test_a_direct_solution_flies_too():
    flight = ts.replay(ts.solve(replace(LEO, duration_days=6), "direct-collocation"))
    assert flight.miss.over(Miss(2, 0.01, 0.02, 3e-4)) < 1


def test_the_files_alone_give_the_same_flight(cli, root, monkeypatch, capfd):
    near = "--to 7008,0.0038,53.01,10,45"
    result = cli(f"replay {FLAGS} {near} --eclipse --epoch 2026-06-01 --correct --out run --json").json
    assert result["miss"]["eccentricity"] < 2e-5
    burns = pd.read_csv("run/burns.csv")
    assert (len(burns), burns["start_utc"][0][:10]) == (result["burns"], "2026-06-01")
    assert len(oem.OrbitEphemerisMessage.open("run/flight.oem").states) > 200
    monkeypatch.setattr(sys, "argv", ["", "run"])
    runpy.run_path(str(root / "examples" / "fly_the_plan.py"))
    assert float(capfd.readouterr().out.split()[0]) < 1e-3
    assert "cannot leave at another time" in cli("replay run/solution.json --epoch 2026-07-01").err
    assert cli("replay run/solution.json --json").json["epoch"] == "2026-06-01T00:00:00Z"


def test_a_flight_that_falls_says_so(cli):
    Path("dense.csv").write_text("altitude,density\n0,1\n200,1e-7\n1000,1e-9\n")
    result = cli(f"replay {FLAGS} --area 3 --out plan --json")
    assert result.status == 0
    fallen = cli("replay plan/solution.json --atmosphere dense.csv --out run --json")
    assert (fallen.status, fallen.json["reentered"], fallen.json["miss"]) == (1, True, None)
    assert (result.json["atmosphere"], fallen.json["atmosphere"]) == (
        "standard atmosphere",
        "table atmosphere",
    )


def test_new_plans_stop_once_they_make_the_miss_worse(monkeypatch):
    plan = ts.solve(replace(LEO, duration_days=6))
    flight, misses = ts.replay(plan), iter([5, 4, 40, 1])
    monkeypatch.setattr("validation.missions.operations.replay._planned_again", lambda *_: plan)
    monkeypatch.setattr(
        "validation.missions.operations.replay._flown",
        lambda *_, **__: replace(flight, miss=Miss(next(misses), 0, 0, 0)),
    )
    with pytest.raises(ts.SolveError, match=r"misses by \+4.0000 km"):
        ts.replay(plan, correct=True)


def test_a_folder_holds_the_plan_of_its_own_flight_alone(cli, root, monkeypatch):
    Path("run").mkdir()
    Path("run/thrust.csv").write_text("the user's own")
    circular = "replay --from 600,53,0 --to 610,53,0 --mass 150 --thrust 0.06 --isp 1800 --out run"
    assert "They last" not in cli(f"{circular} --model gauss").out
    assert Path("run/thrust.csv").read_text() == "the user's own"
    cli(circular)
    assert [path.name for path in Path("run").glob("*.csv")] == ["thrust.csv"]
    monkeypatch.setattr(sys, "argv", ["", "run"])
    with pytest.raises(SystemExit, match="gauss model without drag"):
        runpy.run_path(str(root / "examples" / "fly_the_plan.py"))


def test_a_replay_repeats_the_plans_warning(cli):
    result = cli("replay --from 600,53,0 --to 602,53,0 --mass 150 --thrust 0.06 --isp 1800 --model gauss")
    assert "far off" in result.err


def test_nothing_to_do_is_no_burn():
    flight = ts.replay(replace(LEO, target=LEO.departure, duration_days=1), correct=True)
    assert (len(flight.burns), flight.propellant_kg) == (0, 0)
    assert flight.miss.over(Miss(1e-4, 1e-6, 1e-6, 1e-8)) < 1


def test_a_miss_still_unpacks_into_three():
    altitude, inclination, node = miss = pickle.loads(pickle.dumps(Miss(1.0, 2.0, None, 3.0)))
    assert (altitude, inclination, node, miss.eccentricity) == (1, 2, None, 3)


def test_a_new_plan_aims_against_the_miss():
    solution = ts.solve(replace(LEO, duration_days=6))
    flight = ts.replay(solution).flown
    ours, seconds = mean_elements(flight.states[-1], EARTH), flight.time_s[-1]
    target = Target(LEO, seconds).nearest(ours, seconds)
    higher = ours._replace(altitude_km=target.altitude_km + 3, apse=target.apse, pole=target.pole)
    aim = retargeted(solution, higher, target).target
    assert (aim.semi_major_axis_km, aim.eccentricity) == pytest.approx((7077, 0.001), rel=1e-5)
    assert aim.raan_deg > LEO.target.raan_deg + 0.03  # the lower orbit drifts faster, to the same node at arrival
