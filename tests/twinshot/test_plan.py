"""Plans, and replays that are flown from a table of burns."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import twinshot as ts
from formulations.missions.flight.mean_elements import mean_elements, start_state
from ocp.astro.orbits import frames
from ocp.astro.orbits.sun_synchronous import node_at_local_time
from twinshot.files.ephemeris.oem import write_oem
from twinshot.files.flights import write_flight
from twinshot.files.written_plan import read_written_plan
from validation.missions.operations.misses import Miss
from validation.missions.operations.planning import as_planned
from validation.missions.plan.rules import check_rules

EARTH, TUG, DATE = ts.Earth(), ts.Spacecraft(150, 0.06, 1800), "2026-06-01"
MEETING = ts.Transfer(
    TUG,
    ts.Orbit(7000, 0.004, 53, 10, 40, 100),
    ts.Orbit(7030, 0.003, 53.05, 10, 60, 90),
    rendezvous=True,
    duration_days=2.5,
    epoch=DATE,
)
FLAGS = (
    f"--from 7000,0.004,53,10,40,100 --to 7030,0.003,53.05,10,60,90 --mass 150 --thrust 0.06 --isp 1800 --epoch {DATE}"
)
FORCES = ts.Forces(gravity_degree=4)


def planned(transfer, **rules):
    """Without the cross-check, which has tests of its own."""
    seed = ts.solve(replace(transfer, model="gauss"), "indirect")
    return ts.plan(transfer, rules=ts.BurnRules(**rules), forces=FORCES, seed=seed)


def coasted(orbit, days):
    start = ts.Orbit.from_state(*start_state(orbit, EARTH).reshape(2, 3))
    table = ts.propagate(start, days, forces=["j2"]).table
    return table[["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]].to_numpy()[-1]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"duration_days": None, "standoff_km": 8.0, "spacecraft": replace(TUG, isp_s=np.inf)},
        {"departure": ts.Orbit(7000, 0.002, 180, 0, 40, 100), "target": ts.Orbit(7030, 0.001, 180, 0, 60, 90)},
    ],
    ids=["fixed duration", "least time, standoff and constant mass", "retrograde equator"],
)
def test_a_corrected_rendezvous_ends_at_the_target(changes):
    transfer = replace(MEETING, **changes)
    solution = ts.solve(transfer, "indirect")
    assert ts.replay(solution).miss.distance_km > 0.5
    flight = ts.replay(solution, correct=True)
    assert flight.flown.states[0] == pytest.approx(start_state(transfer.departure, EARTH), abs=1e-8)
    assert max(flight.miss.distance_km, flight.miss.speed_m_s) < 0.5
    target = coasted(transfer.target, flight.duration_days)
    behind = transfer.standoff_km * target[3:] / np.linalg.norm(target[3:])
    assert np.linalg.norm(flight.flown.states[-1, :3] + behind - target[:3]) < 0.5
    assert flight.burns["delta_v_m_s"].sum() < 1020 * solution.delta_v_km_s


def test_a_corrected_flight_stands_over_its_longitude():
    ends = ts.Orbit.at_longitude(10, DATE), ts.CircularOrbit.geostationary()
    transfer = ts.Transfer(ts.Spacecraft(2000, 0.1, 2000), *ends, longitude_deg=19.2, duration_days=14, epoch=DATE)
    flight = ts.replay(ts.solve(transfer, "indirect"), correct=True)
    instant = flight.ephemeris.instants[-1]
    x, y = frames.rotated(frames.rotation_to(frames.OF_DATE, instant), flight.ephemeris.states[-1])[:2]
    assert np.degrees(np.arctan2(y, x) - frames.sidereal_angle(instant)) % 360 == pytest.approx(19.2, abs=0.01)
    assert abs(flight.miss.drift_deg_day) < 0.005
    with pytest.raises(ts.InputError, match="longitude is reckoned from"):
        ts.replay(flight.solution, epoch="2026-07-01")


@pytest.mark.parametrize("model", ["edelbaum", "gauss"])
def test_a_corrected_flight_has_its_local_time(model):
    node = node_at_local_time(10.5, MEETING.epoch)
    ends = ts.CircularOrbit(550, "sso", node), ts.CircularOrbit(600, "sso")
    flight = ts.replay(ts.Transfer(TUG, *ends, local_time_h=10.51, epoch=DATE, model=model), correct=True)
    reached = mean_elements(flight.flown.states[-1], EARTH)
    assert reached.raan_deg == pytest.approx(node_at_local_time(10.51, flight.ephemeris.last_epoch), abs=0.005)
    assert reached.altitude_km == pytest.approx(600, abs=0.1)
    assert flight.miss.distance_km is None
    assert "phase is not matched" in flight.verdict


def test_a_corrected_disposal_has_its_perigee():
    flight = ts.replay(ts.Transfer(TUG, ts.CircularOrbit(500, 98, 10), ts.Disposal(350)), correct=True)
    reached = mean_elements(flight.flown.states[-1], EARTH)
    perigee = (EARTH.radius_km + reached.altitude_km) * (1 - reached.eccentricity) - EARTH.radius_km
    assert (perigee, flight.miss.altitude_km) == pytest.approx((350, perigee - 350), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "rules"),
    [
        (
            {"spacecraft": replace(TUG, duty_cycle=0.42, area_m2=1.0), "eclipse": True, "duration_days": None},
            {"min_burn_s": 600, "max_burn_s": 1500, "duty_window_s": 5700, "shadow_margin_s": 60},
        ),
        ({"spacecraft": replace(TUG, duty_cycle=0.7), "duration_days": None}, {"min_gap_s": 600}),
        ({}, {"min_burn_s": 900, "max_burn_s": 900}),
        ({"rendezvous": False, "target": ts.Orbit(7000, 0.004, 53.2, None, None)}, {"max_turn_rate_deg_s": 0.15}),
    ],
    ids=["window and shadow", "duty cycle and gap", "equal burns", "turn rate"],
)
def test_a_plan_keeps_its_rules_and_arrives(changes, rules):
    plan = planned(replace(MEETING, **changes), **rules)
    assert [check.rule for check in plan.rule_checks if not check.passed] == []
    assert (plan.arrives, plan.outcome) == (True, "unconfirmed")
    assert plan.miss.over(Miss(0.1, 0.002, 0.002, 2e-5, 0.5, 0.5)) < 1
    assert -0.05 < plan.cost_over_optimum < 0.3


@pytest.mark.parametrize(
    ("rules", "named"),
    [({"min_burn_s": 5000}, "shortest burn, of 5000 s"), ({"shadow_margin_s": 1500}, "margin from the shadow")],
)
def test_rules_that_cannot_be_met_are_refused_by_name(rules, named):
    with pytest.raises(ts.InfeasibleError, match=f"The one that binds is the {named}"):
        planned(replace(MEETING, eclipse=True, duration_days=3), max_turn_rate_deg_s=1.0, **rules)


def test_satkit_flies_the_written_plan_to_the_target(cli, root, monkeypatch):
    ts.save_solution(ts.solve(MEETING, "indirect"), "seed.json")
    rules = "--min-burn 300 --max-turn-rate 0.5"
    result = cli(f"plan {FLAGS} --rendezvous --days 2.5 {rules} --seed seed.json --out run --json")
    assert (result.status, result.json["outcome"]) == (0, "unconfirmed")
    assert abs(result.json["cost_over_optimum"]) < 0.05
    rules, written = ts.BurnRules(min_burn_s=300, max_turn_rate_deg_s=0.5), read_written_plan("run")
    assert all(check.passed for check in check_rules(*written, rules, MEETING))
    assert len(ts.read_ephemeris("run/plan.ocm").manoeuvres) == result.json["burns"]
    pytest.importorskip("satkit")
    monkeypatch.syspath_prepend(root / "scripts")
    judged = runpy.run_path(str(root / "scripts" / "check_plans.py"))["judged"](Path("run"))
    assert max(judged["km from the body"], judged["m/s from it"]) < 0.2
    write_flight(Path("run"), ts.replay(ts.load_solution("run/solution.json")), MEETING)
    assert not {"plan.ocm", "target.oem"} & {path.name for path in Path("run").iterdir()}


def test_a_plan_that_misses_exits_1(cli, monkeypatch):
    ts.save_solution(ts.solve(MEETING, "indirect"), "seed.json")
    monkeypatch.setattr("validation.missions.operations.replay.arriving", lambda *given: (as_planned(*given[:2]), 0))
    result = cli(f"plan {FLAGS} --rendezvous --days 2.5 --gravity 4 --seed seed.json --json")
    assert (result.status, result.json["outcome"], result.json["arrives"]) == (1, "missed", False)


def test_planning_again_makes_up_for_a_weak_engine():
    first = planned(replace(MEETING, duration_days=4))
    assert first.fly().miss.distance_km == pytest.approx(first.miss.distance_km)
    assert first.fly(thrust_factor=0.98).miss.distance_km > 10
    flown = first.fly(1.5, thrust_factor=0.98)
    rest = replace(
        MEETING,
        spacecraft=replace(TUG, mass_kg=TUG.mass_kg - flown.propellant_kg, thrust_n=0.98 * TUG.thrust_n),
        departure=ts.orbit_at(flown.ephemeris),
        target=ts.orbit_at(first.target_ephemeris, flown.ephemeris.last_epoch),
        epoch=flown.ephemeris.last_epoch,
    )
    second = ts.plan(rest, forces=FORCES, seed=first)
    assert second.solution.seed == "earlier"
    assert np.linalg.norm(second.ephemeris.states[-1, :3] - first.target_ephemeris.states[-1, :3]) < 0.5


def test_a_replay_from_a_file_starts_at_its_state_and_takes_rules(cli):
    craft = "--mass 150 --thrust 0.06 --isp 1800"
    first = ts.replay(ts.Transfer(TUG, ts.CircularOrbit(600, 53, 0), ts.CircularOrbit(610, 53)), epoch=DATE).ephemeris
    write_oem(Path("first.oem"), first)
    result = cli(f"replay --from first.oem --to 630,53,free {craft} --correct --out second")
    assert "phase is not matched" in result.out
    assert ts.read_ephemeris("second/flight.oem").states[0] == pytest.approx(first.states[-1], abs=1e-5)
    rules = cli(f"replay --from 600,53,0 --to 620,53,0 {craft} --max-burn 900 --json").json["rules"]
    assert [each["passed"] and each["worst"] <= 900 for each in rules if each["rule"] == "longest burn"] == [True]


def test_nothing_to_do_is_a_plan_without_burns():
    plan = planned(ts.Transfer(TUG, MEETING.departure, MEETING.departure, epoch=DATE))
    assert (len(plan.burns), plan.arrives, plan.cost_over_optimum) == (0, True, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transfer": "GEO"}, "Expected a Transfer"),
        ({"transfer": replace(MEETING, epoch=None)}, "Give an epoch"),
        ({"transfer": MEETING, "rules": {"min_burn_s": 60}}, "must be BurnRules"),
        ({"transfer": MEETING, "seed": "solution.json"}, "The seed must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ts.InputError, match=message):
        ts.plan(**arguments)


def test_an_element_set_is_compared_with_its_own_forecast(cli, data):
    catalog = data / "catalogs" / "iridium-33-debris_2026-04.tle"
    start = ts.read_catalog(catalog, ids=["33773"]).orbit("33773", model="gauss")
    orbit = ",".join(str(each) for each in [start.semi_major_axis_km - 5, *np.array(list(vars(start).values())[1:6])])
    flags = f"--catalog {catalog} --from {orbit} --to 33773 --rendezvous --days 1 --mass 150 --thrust 0.06 --isp 1800"
    assert cli(f"solve {flags} --method indirect --out seed.json").status == 0
    result = cli(f"plan {flags} --seed seed.json --json").json
    assert result["arrives"]
    assert 0.01 < result["sgp4_distance_km"] < 30
