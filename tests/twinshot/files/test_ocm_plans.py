"""A plan as an OCM: another library accepts it, and its lines fly as its tables do."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial import geometric_slerp

import twinshot as ts
from formulations.missions.flight.propagator import RTN, Propagator, schedule_of
from ocp.astro.orbits.ephemeris import Ephemeris
from twinshot.files.ephemeris.ocm_thrust import read_thrust
from twinshot.files.ephemeris.ocm_writing import write_ocm

START, SECONDS, STATE = 833_544_037.25, 3000.0, np.array([7000, 0, 0, 0, 5.0, 5.6])
CRAFT = ts.Spacecraft(100, 2.0, 300, area_m2=1.5)
TRANSFER = ts.Transfer(CRAFT, ts.CircularOrbit(600, 50, 0), ts.CircularOrbit(700, 50), earth=ts.Earth(g0_m_s2=9.81))
# The turns are wide and the lengths unequal, so that the two ways to interpolate differ by degrees.
STEERING = pd.DataFrame(
    [
        (1, 0.0, 0.0, 1.0, 0.0),
        (1, 300.000001, 0.1, 0.4, 0.7),
        (1, 700.5, 0.1, 0.4, 0.7),
        (2, 1500.25, 0.0, -1.0, 0.0),
        (2, 2100.0, 0.6, -0.8, 0.0),
    ],
    columns=["burn", "time_s", "radial", "transverse", "normal"],
)
BURNS = pd.DataFrame({"burn": [1, 2], "thrust_n": CRAFT.thrust_n})
PROPAGATOR = Propagator(steering=RTN)


@pytest.fixture(scope="module")
def flown():
    """By the tables."""
    points = STEERING.to_numpy()[[0, 1, 2, 2, 3, 3, 4, 4, 4]]
    thrust = CRAFT.thrust_n * np.array([1, 1, 1, 0, 0, 1, 1, 0, 0])
    rows = schedule_of(np.append(points[:-1, 1], SECONDS), np.column_stack([thrust, points[:, 2:], 0 * thrust]))
    return PROPAGATOR.fly(STATE, CRAFT.mass_kg, np.linspace(0, SECONDS, 31), rows, 300 * 9.81)


@pytest.fixture
def written(flown, tmp_path):
    def write(name="A", transfer=TRANSFER, burns=BURNS, steering=STEERING, **forces):
        ephemeris = Ephemeris.of(name, "GCRF", START + flown.time_s, flown.states)
        write_ocm(tmp_path / "plan.ocm", burns, steering, ephemeris, transfer, **forces)
        return tmp_path / "plan.ocm"

    return write


def accepted(path):
    message = pytest.importorskip("ccsds_ndm").Ocm.from_file(str(path))
    message.validate()
    return message.segment


def test_twinshot_reads_back_the_states_the_burns_and_the_drag(written, flown):
    found = ts.read_ephemeris(written())
    assert found.instants == pytest.approx(START + flown.time_s, abs=1e-6, rel=0)
    assert found.states == pytest.approx(flown.states, abs=2e-9, rel=0)
    assert found.manoeuvres - START == pytest.approx(np.array([[0, 700.5], [1500.25, 2100]]), abs=1e-6)
    assert found.drag_m2_kg == pytest.approx(2.2 * 1.5 / 100)


def test_another_reader_gets_the_tables_impulse(written, flown):
    data = accepted(written(gravity_degree=20, sun_moon=True, reflectivity=1.3)).data
    impulse, propellant = np.zeros(3), 0.0
    for block in data.man:
        for line, following in zip(block.man_lines, block.man_lines[1:], strict=False):
            seconds, *thrust, _, interpolation, isp = line.values
            ends = np.array([thrust, following.values[1:4]], float)
            assert float(line.epoch) + float(seconds) == pytest.approx(float(following.epoch), abs=1e-9)
            assert (interpolation, np.linalg.norm(ends[0])) == ("ON", pytest.approx(2.0, rel=1e-10))
            gauss_points = geometric_slerp(*ends / 2.0, 0.5 + np.array([-1, 1]) / 12**0.5)
            impulse += 2.0 * float(seconds) * gauss_points.mean(axis=0)
            propellant += 2.0 * float(seconds) / (9.80665 * float(isp))
        assert (float(following.values[0]), following.values[5]) == (0, "OFF")

    def push(now, _, samples):
        direction = np.array([np.interp(now, samples[:, 1], part) for part in samples.T[2:]])
        return 2.0 * direction / np.linalg.norm(direction)

    expected = sum(
        solve_ivp(push, own[[0, -1], 1], np.zeros(3), args=(own,), rtol=1e-10, atol=1e-10).y[:, -1]
        for own in (samples.to_numpy() for _, samples in STEERING.groupby("burn"))
    )
    assert impulse == pytest.approx(expected, abs=1e-6 * 2600)
    assert propellant == pytest.approx(100 - flown.mass_kg[-1], rel=1e-10)


@pytest.mark.parametrize(("first", "last"), [(0, 30), (4, 18), (10, 12), (25, 30)])
def test_its_thrust_flies_the_same_path_from_any_state(written, flown, first, last):
    seconds = flown.time_s[last] - flown.time_s[first]
    mass_kg, rows, exhaust_speed = read_thrust(written(), START + flown.time_s[first], seconds)
    again = PROPAGATOR.fly(flown.states[first], mass_kg, np.array([seconds]), rows, exhaust_speed)
    assert again.states[-1, :3] == pytest.approx(flown.states[last, :3], abs=1e-4)
    assert again.mass_kg[-1] == pytest.approx(flown.mass_kg[last], rel=1e-10)


def test_a_name_stays_one_value(written):
    path = written("Ø <b>=1\nMETA_STOP\nWET_MASS = 1 [kg]")
    assert accepted(path).metadata.object_name == "? <b>=1?META_STOP?WET_MASS = 1 (kg)"
    assert ts.read_ephemeris(path).name == "? <b>=1?META_STOP?WET_MASS = 1 (kg)"


def test_plans_without_burns_or_without_a_mass_flow_are_written(written):
    path = written(burns=BURNS[:0], steering=STEERING[:0])
    assert not accepted(path).data.man
    assert not read_thrust(path, START, SECONDS).rows[:, 1].any()
    path = written(transfer=replace(TRANSFER, spacecraft=replace(CRAFT, isp_s=math.inf)))
    assert len(accepted(path).data.man) == 2
    assert read_thrust(path, START, SECONDS).exhaust_speed_m_s == math.inf


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("RSW_ROTATING", "EME2000", "MAN_REF_FRAME EME2000"),
        ("CONTINUOUS", "TIME", "DC_TYPE"),
        ("THR_X", "DV_X", "no THR_X"),
        ("WET_MASS", "DRY_MASS", "WET_MASS"),
        ("WET_MASS = 100", "WET_MASS = 0.1", "burn more"),
        (" 1.0 ON", " 0.9 ON", "THR_EFFIC"),
        ("N, N, N", "kN, kN, kN", "THR_X is in kN"),
        ("700.500000 0.000000", "700.500000 900", "overlap"),
        (" ON 300.1", " ON 200.1", "differ in THR_ISP"),
    ],
)
def test_thrust_that_cannot_be_flown_is_refused_by_name(written, old, new, words):
    path = written()
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(ts.InputError, match=words):
        read_thrust(path, START, SECONDS)
