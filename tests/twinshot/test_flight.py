import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twinshot as ts

TRANSFER = "--from 400,51,0 --to 600,51.2,-1 --mass 15 --thrust 0.01 --isp 2500"
OEM = """CCSDS_OEM_VERS = 2.0
META_START
OBJECT_NAME = TEST
CENTER_NAME = EARTH
REF_FRAME = EME2000
TIME_SYSTEM = UTC
START_TIME = 2024-03-01T00:00:00
STOP_TIME = 2024-03-01T00:01:00
META_STOP
2024-03-01T00:00:00 7000.000000 0.000000 0.000000 0.000000000 5.335865452 5.335865452
2024-03-01T00:01:00 6985.362640 319.928750 319.928750 -0.487741920 5.324707880 5.324707880
"""
HORIZONS = """Target body name: Test (-1)  {source: none}
Center body name: Earth (399)   {source: DE441}
Output units    : KM-S
Reference frame : ICRF
JDTDB
$$SOE
2460370.500800741 = A.D. 2024-Mar-01 00:01:09.1840 TDB
 X = 7.0E+03 Y = 0.0E+00 Z = 0.0E+00
 VX= 0.0E+00 VY= 5.335865452E+00 VZ= 5.335865452E+00
$$EOE
"""
DENSITIES = "# a table\naltitude_km,density_kg_m3\n100,5e-7\n200,2.5e-10\n400,2.8e-12\n"


def test_the_node_drifts_at_the_j2_rate(cli):
    final = cli("propagate --elements 7000,0,60,100,0,0 --days 5 --forces j2 --json").json["final"]
    rate = -1.5 * 1.08262668e-3 * (6378.137 / 7000) ** 2 * math.sqrt(398600.4418 / 7000**3) * 0.5
    assert final["raan_deg"] - 100 == pytest.approx(math.degrees(rate) * 5 * 86400, rel=0.01)
    assert math.dist(final["position_km"], (0, 0, 0)) == pytest.approx(6378.137 + final["altitude_km"])


@pytest.mark.parametrize("inclination", [0, 51, 90, 130, 180])
def test_both_forms_agree(inclination):
    orbit = ts.Orbit(6900, 0.02, inclination, 10, 20, 30)
    ends = [ts.propagate(orbit, 2, drag_m2_kg=0.05, form=form).final.state() for form in ("gauss", "cartesian")]
    assert ends[0] == pytest.approx(ends[1], abs=1e-4)


def test_re_entry_is_a_result(cli):
    result = cli("propagate --elements 6560,0,51,0,0,0 --days 300 --mass 100 --area 1 --samples 50 --out run --json")
    assert (result.status, result.json["reentered"]) == (0, True)
    assert result.json["final"]["altitude_km"] == pytest.approx(100)
    assert len(pd.read_csv("run/history.csv")) == pytest.approx(50, abs=1)


def test_the_moving_mean_removes_the_ripple():
    table = ts.propagate(ts.Orbit(7000, 0.001, 60), 1).table
    assert table["mean_semi_major_axis_km"].std() < 0.01 * table["semi_major_axis_km"].std()


def test_a_repeat_track_closes(cli):
    axis = cli("propagate --elements 9000,0.1,50,0,0,0 --days 1 --repeat 14:3 --json").json["repeat_track"]
    days = 3 * 2 * math.pi / 7.292115e-5 / 86400
    track = ts.propagate(ts.Orbit(axis["semi_major_axis_km"], 0.1, 50), days, forces=[]).ground_track(days)
    assert track.iloc[-1, 1:].tolist() == pytest.approx(track.iloc[0, 1:].tolist(), abs=1e-5)


def test_atmospheres(cli):
    Path("air.csv").write_text(DENSITIES)
    Path("luft.csv").write_text(DENSITIES.replace(",", ";").replace(".", ","), encoding="utf-16")
    line = "propagate --elements 6700,0,0,0,0,0 --days 1 --forces drag --mass 100 --area 1 --json --atmosphere"
    names = ("air.csv", "luft.csv", "standard", "exponential", "msis --f107 70 --ap 4", "msis --f107 220 --ap 30")
    table, tabelle, standard, exponential, quiet, active = (
        6700 - cli(f"{line} {name}").json["final"]["semi_major_axis_km"] for name in names
    )
    assert table == tabelle == pytest.approx(standard, rel=0.5)
    assert quiet < standard < exponential < active


def test_a_density_table_by_headings_or_by_position(tmp_path):
    from twinshot.files.densities import read_densities

    (tmp_path / "a").write_text("Density (kg/m³),Altitude (km)\n5e-7,100\n2.5e-10,200\n")
    (tmp_path / "b").write_text("# km and kg/m3\n100 5e-7\n200 2.5e-10\n")
    for name in "ab":
        assert float(read_densities(tmp_path / name).density(150)) == pytest.approx(math.sqrt(5e-7 * 2.5e-10))


def test_one_state_in_two_formats_and_time_scales(tmp_path):
    (tmp_path / "a").write_text(OEM)
    (tmp_path / "b").write_text(HORIZONS)
    first, second = (ts.propagate(ts.read_ephemeris(tmp_path / name), 0.5) for name in "ab")
    assert abs((first.epoch - second.epoch).total_seconds()) < 0.01
    assert first.final.state() == pytest.approx(second.final.state(), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OEM.replace("EME2000", "ITRF2000"), "frame 'ITRF2000' is not supported"),
        (OEM.replace("= EARTH", "= MARS"), "centre is 'MARS'"),
        (OEM.replace("= UTC", "= MET"), "time system"),
        (OEM[:-30], "cut off"),
        (OEM[: OEM.rindex("2024")], "cut off"),
        (OEM[:90], "cut off"),
        (OEM.replace("7000.000000", "5000.000000"), "inside the Earth"),
        (OEM.replace("7000.000000", "nan"), "finite"),
        (HORIZONS[:-10], "cut off"),
        (HORIZONS.replace("Earth (399)", "Sun (10)"), "Earth's centre"),
        (HORIZONS.replace("ICRF", "FK4/B1950"), "not supported"),
    ],
)
def test_an_unusable_file_names_the_cause(cli, text, cause):
    Path("orbit.txt").write_text(text)
    result = cli("propagate orbit.txt --days 1")
    assert result.status == 2
    assert cause in result.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--elements 400,0,51,0,0,0", "inside the Earth"),
        ("--elements 6928000,0,51,0,0,0", "not metres"),
        ("--elements 7000,0,51,0,0,0 --epoch 9999-12-31", "epoch must lie"),
        ("--elements 7000,1.2,51,0,0,0", "open"),
        ("--state 7000,0,0,0,20,0", "open"),
        ("--elements 7000,0,51", "a,e,i"),
        ("--elements 7000,0,51,0,0,0 --forces j3", "'j2'"),
        ("--elements 7000,0,51,0,0,0 --atmosphere msis", "--f107"),
        ("--elements 7000,0,51,0,0,0 --area 1", "--mass"),
    ],
)
def test_bad_flags(cli, flags, cause):
    result = cli(f"propagate {flags} --days 1")
    assert result.status == 2
    assert cause in result.err


@pytest.mark.parametrize("name", ["oem", "horizons", "densities", "coastlines"])
@settings(max_examples=150)
@given(st.floats(0, 1), st.integers(0, 12), st.text('0123456789.,-+eE=:$[]{}" \nNa', max_size=5))
def test_any_damage_gives_a_result_or_a_clear_error(tmp_path_factory, name, where, removed, added):
    from twinshot.files.coastlines import read_coastlines
    from twinshot.files.densities import read_densities

    text, read = {
        "oem": (OEM, ts.read_ephemeris),
        "horizons": (HORIZONS, ts.read_ephemeris),
        "densities": (DENSITIES, lambda path: read_densities(path).bands),
        "coastlines": ('{"type": "Polygon", "coordinates": [[[1, 2], [3, 4.5], [-5, 6]]]}', read_coastlines),
    }[name]
    path, cut = tmp_path_factory.getbasetemp() / f"damaged-{name}", int(where * len(text))
    path.write_text(text[:cut] + added + text[cut + removed :])
    try:
        assert len(read(path)) > 0
    except ts.InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("ISS.OEM_J2K_EPH_20230420.txt", "EME2000"),
        ("sqx1-rb_64963_2025.tle", "TEME"),
        ("horizons_express-md2_38745_elements.txt", "ICRF"),
    ],
)
def test_real_histories(cli, data, name, frame):
    path, coast = data / "history" / name, data / "ne_110m_coastline.geojson"
    result = cli(f"propagate {path} --against {path} --days 10 --coastlines {coast} --out run --json").json
    worst = result["against"]["worst_error"]
    assert result["frame"] == frame
    assert (worst["altitude_km"] < 5, worst["inclination_deg"] < 0.01, worst["raan_deg"] < 0.05) == (True,) * 3
    assert Path("run/against.png").exists()


def test_a_replay_exports_what_others_can_read(cli):
    from oem import OrbitEphemerisMessage

    cli(f"solve {TRANSFER} --days 8 --out plan.json")
    rough = cli("replay plan.json --json").json
    result = cli("replay plan.json --correct --epoch 2026-04-27 --out run --json").json
    assert abs(result["miss"]["altitude_km"]) < 0.01 < abs(rough["miss"]["altitude_km"]) < 1
    assert result["propellant_kg"] == pytest.approx(result["solution"]["propellant_kg"], rel=1e-6)
    states = OrbitEphemerisMessage.open("run/flight.oem").states
    assert (states[0].epoch.isot[:19], states[-1].epoch.isot[:19]) == ("2026-04-27T00:00:00", "2026-05-05T00:00:00")
    assert np.linalg.norm(states[-1].position) == pytest.approx(6978.137, abs=10)
    thrust = pd.read_csv("run/thrust.csv")
    burnt = np.sum(np.diff(thrust["time_days"]) * thrust["thrust_n"][1:]) * 86400 / (2500 * 9.80665)
    assert burnt == pytest.approx(result["propellant_kg"])
    again = cli("propagate run/flight.oem --days 0.01 --json").json["initial"]
    assert again["position_km"] == pytest.approx(states[0].position, abs=1e-6)


@pytest.mark.parametrize(
    ("first", "last", "craft"),
    [
        ((700, 98, 0), (600, 98.2, 0.5), (15, 0.01, 2500)),
        ((500, 0, 0), (700, 0, 0), (15, 0.01, math.inf)),
        ((500, 90, 0), (520, 90, 0.5), (15, 0.01, 2500)),
        ((400, 51, 0), (600, 51, -1), (15, 0.01, 2500, 0.04)),
        ((400, 51, 0), (400, 51, 0), (15, 0.01, 2500)),
    ],
)
def test_other_kinds_of_transfer_fly_true(transfer, first, last, craft):
    flight = ts.replay(transfer(first, last, craft=craft))
    assert flight.miss.over(type(flight.miss)(1, 0.01, 0.05)) < 1
    assert flight.eccentricity < 1e-3
