"""Operators' targets from flags, scenarios, catalogues and ephemerides."""

import math
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import twinshot as ts
from formulations.missions.flight.mean_elements import coasted, mean_orbit, start_state
from formulations.missions.flight.propagator import Propagator
from ocp.astro.air.atmosphere import STANDARD
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import EARTH
from ocp.astro.orbits.ephemeris import Ephemeris
from twinshot.cli.transfer_options import TransferOptions
from validation.missions.edelbaum.kind import transfer_lines

CRAFT = "--mass 150 --thrust 0.06 --isp 1800"
DATE = "--epoch 2026-04-15"
ROOT = Path(__file__).parents[2]
DEBRIS, FLIGHT = ROOT / "examples" / "synthetic-debris.tle", ROOT / "tests" / "formats" / "1" / "flight.oem"
START = frames.J2000 + timedelta(days=9600)


def options(**flags):
    return TransferOptions.gather([], {"mass": 150, "thrust": 0.06, "isp": 1800} | flags)


def history(times, drag_m2_kg=0.0):
    """A low flight, in the frame of its start."""
    states = Propagator(EARTH, STANDARD).coast(ts.Orbit(6700, 0.002, 51, 10, 20).state(), times, drag_m2_kg).states
    first = frames.instants(frames.clock_of(START))
    return Ephemeris.of("Tug", "GCRF", first + times, frames.unrotated(frames.rotation_to("TEME", first), states))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("solve --from 500,97,0 --to 7000,0,97,0,0 --rendezvous", "needs the target's place"),
        ("solve --from 500,97,0 --to geo --rendezvous", "needs the target's place"),
        ("solve --from 500,97,0 --to 600,97 --to-perigee 250", "takes the place of --to"),
        (f"solve --from geo --to geo --longitude 5 {DATE}", "with --from-longitude"),
        (f"solve --from 500,0 --from-longitude 0 --to geo --longitude 5 {DATE}", "goes with --from geo"),
        ("solve --from geo --from-longitude 0 --to 30000,0", "goes with --longitude or --rendezvous"),
        ("solve --from geo --from-longitude 0 --to geo --longitude 5", "needs a date"),
        (f"solve --from 500,97,0 --to 600,sso --local-time 10:75 {DATE}", "24-hour clock"),
        ("solve --from 500,sso --to 600,sso --no-j2", "needs J2"),
        ("solve --from sso,500 --to 600,sso", "The inclination may be sso"),
        ("solve --from tug.oem --to 600,sso", "tug.oem"),
        ("sweep --from 500,97,0 --to-perigee 250 --vary altitude=300:400:2", "Vary to-perigee"),
        ("sweep --from 500,97,0 --to 600,97 --vary longitude=0:90:2", "geostationary target"),
        ("sweep --from 500,97,0 --to 600,97 --vary true-anomaly=0:90:2", "only in a rendezvous"),
        (f"sweep --from 500,97,0 --to 600,sso --local-time 6:00 {DATE} --vary raan=0:9:2", "Vary local-time"),
    ],
)
def test_bad_flags_are_named(cli, flags, words):
    result = cli(f"{flags} {CRAFT} --json")
    assert result.status == 2
    assert words in result.json["error"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"from_": "500,sso,0", "to": "600,sso", "local_time": "10:30", "epoch": "2026-04-15"}, "node at 10:30 mean"),
        ({"from_": "geo", "from_longitude": -5, "to": "geo", "longitude": 19.2, "epoch": "2026-04-15"}, "at 5° W"),
        ({"from_": "500,97,0", "to": "7000,0,97,free,0,30", "rendezvous": True, "standoff": -2}, "2 km ahead"),
        ({"from_": "90001", "to": "90002", "catalog": DEBRIS, "rendezvous": True}, "true anomaly 112.45"),
        ({"from_": "500,97", "to_perigee": 250, "max_altitude": 510}, "ceiling at 510 km"),
    ],
)
def test_flags_are_described_and_come_back_from_a_seed(flags, words):
    transfer = options(**flags).problem()
    assert words in "\n".join(transfer_lines(transfer))
    again = TransferOptions(days=90).on_top_of(transfer)
    assert transfer_lines(again) == transfer_lines(replace(transfer, duration_days=90))
    assert getattr(again.target, "real_state", None) == getattr(transfer.target, "real_state", None)


def test_a_scenario_takes_a_clock_time_and_a_file_beside_it(tmp_path):
    (tmp_path / "tug.oem").write_bytes(FLIGHT.read_bytes())
    text = 'from = "tug.oem"\nto = [600, "sso"]\nlocal-time = 10:30:00\nmass = 150\nthrust = 0.06\nisp = 1800\n'
    (tmp_path / "plan.toml").write_text(text)
    transfer, flight = TransferOptions.gather([str(tmp_path / "plan.toml")], {}).problem(), ts.read_ephemeris(FLIGHT)
    assert (transfer.model, transfer.local_time_h, transfer.epoch) == ("gauss", 10.5, flight.last_epoch)
    assert transfer.departure.real_state == pytest.approx(flight.of_date(-1, EARTH), abs=1e-9)


def test_the_departure_gives_the_date():
    flight, catalog = ts.read_ephemeris(FLIGHT), ts.read_catalog(DEBRIS, ids=[90001])
    both = options(from_=str(FLIGHT), to="600,51", model="edelbaum").problem()
    assert (type(both.departure), both.epoch) == (ts.CircularOrbit, flight.last_epoch)
    assert options(from_="90001", to=str(FLIGHT), catalog=DEBRIS).departure_time() == catalog.epoch
    assert options(from_=str(FLIGHT), to="90001", catalog=DEBRIS).objects.epoch == flight.last_epoch


def test_an_ephemeris_is_interpolated_through_forces_that_a_coast_lacks():
    times = np.array([0.0, 300, 400, 600, 900])
    truth = history(times, drag_m2_kg=20.0)
    sparse = Ephemeris.of("Tug", "GCRF", truth.instants[[0, 1, 3, 4]], truth.states[[0, 1, 3, 4]])
    found, wanted = ts.orbit_at(sparse, START + timedelta(seconds=400)).real_state, truth.of_date(2, EARTH)
    assert np.linalg.norm(coasted(truth.of_date(1, EARTH), 100, EARTH) - wanted) > 0.02
    assert np.linalg.norm(found - wanted) < 0.002


def test_beyond_an_ephemeris_the_object_coasts(caplog):
    truth = history(np.array([0.0, 2, 2.1]) * 86400)
    alone = Ephemeris.of("Tug", "GCRF", truth.instants[1:2], truth.states[1:2])
    assert ts.orbit_at(alone, truth.last_epoch).real_state == pytest.approx(truth.of_date(2, EARTH), abs=0.001)
    assert "coasts" not in caplog.text
    assert ts.orbit_at(alone, START).real_state == pytest.approx(truth.of_date(0, EARTH), abs=0.001)
    assert "coasts 2.0 days" in caplog.text
    with pytest.raises(ts.InputError, match="manoeuvre"):
        ts.orbit_at(replace(alone, manoeuvres=truth.instants[1] + np.array([[60.0, 120.0]])), truth.last_epoch)
    with pytest.raises(ts.InputError, match="ten years"):
        ts.orbit_at(alone, "2060-01-01")


def test_a_catalogue_gives_the_place_at_its_epoch():
    catalog = ts.read_catalog(DEBRIS)
    for each in ts.read_catalog(DEBRIS, epoch=catalog.epoch + timedelta(days=3.3)).objects[:4]:
        orbit = ts.read_catalog(DEBRIS, epoch=catalog.epoch + timedelta(days=3.3)).orbit(each.id, model="gauss")
        assert orbit.real_state[:3] == each.real_state[:3]
        # SGP4's mean orbit has J3's eccentricity taken out, which is worth up to 20 km.
        assert math.dist(mean_orbit(np.array(orbit.real_state), EARTH).state()[:3], orbit.state()[:3]) < 20


@pytest.mark.parametrize("column", ["mean_anomaly_deg", "True anomaly (deg)", "colour"])
def test_a_table_may_give_the_place(tmp_path, column):
    path = tmp_path / "table.csv"
    head = f"id,epoch,altitude_km,eccentricity,inclination_deg,raan_deg,argp_deg,{column}"
    path.write_text(f"{head}\n1,2026-04-15,800,0.01,60,10,20,90\n")
    first, later = (ts.read_catalog(path, epoch=day).orbit(1, model="gauss") for day in ("2026-04-15", "2026-04-16"))
    if column == "colour":
        with pytest.raises(ts.InputError, match="mean_anomaly_deg"):
            ts.Transfer(ts.Spacecraft(150, 0.06, 1800), first, later, rendezvous=True)
        return
    assert first.true_anomaly_deg == pytest.approx(91.146 if "mean" in column else 90, abs=0.001)
    flown = mean_orbit(coasted(start_state(first, EARTH), 86400, EARTH), EARTH)
    assert math.dist(flown.state()[:3], later.state()[:3]) < 2


def test_a_local_time_is_met_at_arrival_on_any_orbit(cli):
    flags = f"--from 500,97,0 --to 600,96.5 --local-time 10:30 {DATE} {CRAFT}"
    assert cli(f"solve {flags} --out plan.json").status == 0
    solution = ts.load_solution("plan.json")
    transfer, table = solution.transfer, solution.table
    # The spacecraft's node is the target's less the gap, and the target's turns with the Sun.
    arrival = replace(transfer, epoch=transfer.epoch + timedelta(days=solution.duration)).target.raan_deg
    flown = ts.replay(solution).table.iloc[-1]
    assert table["raan_gap_deg"].iloc[-1] == pytest.approx(0, abs=1e-6)
    assert (flown["raan_deg"] - arrival + 180) % 360 - 180 == pytest.approx(0, abs=0.3)
    steps = [ts.solve(replace(transfer, target=replace(transfer.target, altitude_km=600 + h))) for h in (-1, 1)]
    assert solution.sensitivities["days_per_km"] == pytest.approx((steps[1].duration - steps[0].duration) / 2, rel=1e-3)


def test_a_sweep_keeps_the_orbit_sun_synchronous_and_sets_its_own_flag(cli):
    flags = f"sweep --from 500,sso,0 --to 600,sso {CRAFT} --json"
    row = cli(f"{flags} --vary altitude=600:800:2").json["rows"][1]
    ends = ts.CircularOrbit(500, "sso"), ts.CircularOrbit(800, "sso")
    assert row["delta_v_km_s"] == pytest.approx(
        ts.solve(ts.Transfer(ts.Spacecraft(150, 0.06, 1800), *ends)).delta_v_km_s
    )
    rows = cli(f"{flags} {DATE} --vary local-time=10.5:11:2").json["rows"]
    assert [(row["local_time_h"], row["status"]) for row in rows] == [(10.5, "solved"), (11, "solved")]
    assert rows[0]["duration_days"] < rows[1]["duration_days"]


def test_a_sweep_of_the_date_leaves_from_the_same_longitude():
    ends = ts.Orbit.at_longitude(0, START), ts.CircularOrbit.geostationary()
    slot = ts.Transfer(ts.Spacecraft(2000, 0.35, 2000), *ends, longitude_deg=19.2, epoch=START, duration_days=20)
    table = ts.sweep(slot, "epoch", [0, 0.5])
    assert table["phase_turns"].tolist() == [0, 0]
    assert table["delta_v_km_s"].tolist() == pytest.approx([0.0055, 0.0055], rel=0.01)
