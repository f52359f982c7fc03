"""The real forces: each term against an independent value, and whole flights against satkit."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from peers.satkit_flight import offline_satkit, satkit_flight

import twinshot as ts
from formulations.missions.flight.propagator import Propagator, _equations
from ocp.astro.air.space_weather import day_number
from ocp.astro.forces import Geopotential, RadiationPressure, Relativity, SolidTide, ThirdBody
from ocp.astro.orbits import frames
from ocp.astro.orbits.penumbra import sunlit_share
from ocp.astro.orbits.sky import SPAN_S, Sky, sky_fit

EPOCH = datetime(2026, 3, 10, 5, tzinfo=UTC)
DAY, EARTH, AU_KM = day_number(EPOCH), ts.Earth(), 149597870.7
LOW, SUNLIT = ts.Orbit(6878, 0.001, 97.4, 20, 30, 40), ts.Forces(reflectivity=1.3)
COAST = "propagate --elements 6878,0.001,97.4,20,30,40 --days 1"


@pytest.fixture(scope="module")
def satkit():
    return offline_satkit()


def pull(term, position, velocity=(0, 0, 0), mass=1.0):
    return term(0.0, ca.DM(position), ca.DM(velocity), mass).full().ravel()


@pytest.mark.parametrize(("degree", "place"), [(2, (7000, 0, 0)), (20, (0, 0, -6700)), (70, (3000, -4000, 4500))])
def test_the_gravity_field_is_satkits(satkit, degree, place):
    place = np.array(place, float)
    whole = pull(Geopotential(degree), place) - EARTH.mu_km3_s2 * place / np.linalg.norm(place) ** 3
    expected = satkit.gravity(1000 * place, degree=degree, model=satkit.gravmodel.egm2008) / 1000
    assert whole == pytest.approx(expected, abs=1e-16)


@pytest.mark.parametrize("days", [0.0, 1.99, 201.3])
def test_the_sky_is_that_of_de440_and_the_iers(satkit, days):
    seconds = 86400 * days
    sky = Sky.at(86400 * DAY + seconds, ca.DM(sky_fit(DAY, int(seconds // SPAN_S))))
    to_flight = frames.rotation_to("TEME", frames.instants(frames.clock_of(EPOCH)))
    time = satkit.time.from_datetime(EPOCH) + satkit.duration(seconds=seconds)
    for ours, body in ((sky.sun, satkit.solarsystem.Sun), (sky.moon, satkit.solarsystem.Moon)):
        theirs = to_flight @ satkit.jplephem.geocentric_pos(body, time) / 1000
        assert np.linalg.norm(ours.full().ravel() - theirs) < 25
    left = sky.to_earth.full() @ to_flight @ satkit.frametransform.qitrf2gcrf(time).to_rotation_matrix()
    assert math.hypot(*left[2, :2]) < 1e-6  # the pole's wobble
    assert abs(left[0, 1]) < 1e-5  # UT1 - UTC


def test_the_small_terms_have_their_textbook_sizes():
    mu, far, r = 4902.8, 384400.0, 7000.0
    moon, stretch = ca.DM([far, 0, 0]), mu * r / far**3
    assert pull(ThirdBody(mu, moon), [r, 0, 0])[0] == pytest.approx(mu / (far - r) ** 2 - mu / far**2, rel=1e-12, abs=0)
    assert pull(ThirdBody(mu, moon), [0, r, 0])[1] / stretch == pytest.approx(-1, rel=1e-3)
    bulge = 0.3 * stretch * (EARTH.radius_km / r) ** 5
    assert pull(SolidTide(mu, moon), [r, 0, 0]) / bulge == pytest.approx([-3, 0, 0], rel=1e-5)
    assert pull(SolidTide(mu, moon), [0, r, 0]) / bulge == pytest.approx([0, 1.5, 0], rel=1e-5)
    speed = math.sqrt(EARTH.mu_km3_s2 / r)
    share = pull(Relativity(EARTH.mu_km3_s2), [r, 0, 0], [0, speed, 0]) / (speed**2 / r)
    assert share / (speed / 299792.458) ** 2 == pytest.approx([3, 0, 0])
    sunlight = RadiationPressure(EARTH.radius_km, 13.0, ca.DM([2 * AU_KM, 0, 0]))
    assert pull(sunlight, [r, 0, 0], mass=100) * 1e9 == pytest.approx([-4.56 * 0.13 / 4, 0, 0], rel=1e-3)
    assert not pull(sunlight, [-r, 0, 0]).any()


@pytest.mark.parametrize("behind_km", [3000, 42000, 2e6])
def test_the_shadow_is_satkits(satkit, behind_km):
    sun = np.array([AU_KM, 0, 0])
    places = [np.array([-behind_km, EARTH.radius_km + each * behind_km, 0]) for each in np.linspace(-0.006, 0.006, 13)]
    ours = [float(sunlit_share(ca.DM(place), ca.DM(sun), EARTH.radius_km)) for place in places]
    assert ours == pytest.approx([satkit.sun.shadowfunc(1000 * sun, 1000 * place) for place in places], abs=1e-5)
    assert sum(0 < share < 1 for share in ours) > 5


def test_the_penumbras_edge_is_where_satkits_sunlight_ends(satkit):
    propagator, times = Propagator(day=DAY).after(9 * 86400), np.arange(0.0, 6000, 5)
    places = propagator.coast(LOW.state(), times).states[:, :3]
    depths, start = propagator.penumbra_depth(times, places), satkit.time.from_datetime(EPOCH)
    to_gcrf = satkit.frametransform.qteme2gcrf(start).to_rotation_matrix()
    suns = (
        satkit.jplephem.geocentric_pos(satkit.solarsystem.Sun, start + satkit.duration(seconds=9 * 86400 + each))
        for each in times
    )
    lit = [satkit.sun.shadowfunc(sun, 1000 * to_gcrf @ place) == 1 for sun, place in zip(suns, places, strict=True)]
    assert (depths < 0).tolist() == lit
    assert 0.5 < np.mean(lit) < 0.7


@pytest.mark.parametrize(
    ("orbit", "days"), [(LOW, 30), (ts.Orbit(42164, 0, 0.1), 30), (ts.Orbit(36525.6, 0.8173, 22.5, 10, 180), 10)]
)
def test_a_coast_ends_where_satkits_does(orbit, days):
    ours = ts.propagate(orbit, days, forces=SUNLIT, epoch=EPOCH, area_m2_kg=0.02, samples=2).final.state()
    theirs = satkit_flight(EPOCH, orbit.state(), 86400 * days, SUNLIT, frame="TEME", area_m2=0.02)
    assert np.linalg.norm(ours[:3] - theirs[:3]) < 0.3


def test_a_replays_files_end_where_satkit_flies_them(cli):
    flags = "--from 7000,0.004,53,10,40 --to 7030,0.003,53.05,10,60 --mass 150 --thrust 0.06 --isp 1800 --eclipse"
    result = cli(f"replay {flags} --epoch 2026-03-10T05:00 --gravity 20 --sun-moon --correct --out run --json")
    assert result.json["forces"] == {"gravity_degree": 20, "sun_moon": True, "reflectivity": None}
    assert abs(result.json["miss"]["altitude_km"]) < 0.1
    text = Path("run/flight.oem").read_text()
    assert "EGM2008_DEGREE = 20" in text
    assert "POLE_X" not in text
    first, *_, last = (np.array(line.split()[1:], float) for line in text.splitlines() if line[:1].isdigit())
    tables = {name: pd.read_csv(f"run/{name}.csv") for name in ("burns", "steering")}
    theirs = satkit_flight(
        EPOCH, first, 86400 * result.json["duration_days"], ts.Forces(), mass_kg=150, isp_s=1800, **tables
    )
    assert np.linalg.norm(last[:3] - theirs[:3]) < 0.03


def test_a_flight_taken_up_again_is_the_same_flight_and_compiles_nothing(root):
    air, seconds = ts.read_space_weather(root / "examples" / "synthetic-weather.csv"), 2.6 * 86400
    propagator = Propagator(atmosphere=air, day=DAY, forces=SUNLIT, sunlit_area_m2=0.02)
    middle, end = propagator.coast(LOW.state(), np.array([seconds, 2 * seconds]), 0.02).states
    compiled = _equations.cache_info().misses
    later = replace(propagator, forces=ts.Forces(reflectivity=0.65), sunlit_area_m2=0.04).after(seconds)
    assert later.coast(middle, np.array([seconds]), 0.02).states[-1] == pytest.approx(end, abs=2e-3)
    assert np.abs(replace(propagator, day=DAY + 1).coast(middle, np.array([seconds]), 0.02).states[-1] - end).max() > 1
    assert _equations.cache_info().misses == compiled


def test_j2_about_the_true_pole_keeps_the_earths_own_constants():
    def end(**options):
        return ts.propagate(LOW, 1, epoch=EPOCH, earth=ts.Earth(j2=2e-3), samples=2, **options).final.state()

    assert end(forces=ts.Forces(gravity_degree=None, sun_moon=False)) == pytest.approx(end(), abs=0.02)


def test_the_command_and_its_scenario_fly_what_python_does(cli):
    Path("real.toml").write_text("gravity = 20\nsun-moon = true\nreflectivity = 1.3\nmass = 50\narea = 1\n")
    line = f"{COAST} real.toml --epoch 2026-03-10T05:00 --forces j2 --json"
    expected = ts.propagate(LOW, 1, forces=SUNLIT, epoch=EPOCH, area_m2_kg=0.02).final.state()[:3]
    assert cli(line).json["final"]["position_km"] == pytest.approx(expected, abs=1e-6)
    assert cli(f"{COAST} --sun-moon --no-sun-moon --json").json["forces"] is None


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{COAST} --sun-moon", "Give an epoch"),
        (f"{COAST} --gravity 71", "between 0 and 70"),
        (f"{COAST} --gravity 4 --forces drag", "includes J2"),
        (f"{COAST} --gravity 4 --epoch 2026-01-01 --mu 398600", "mu_km3_s2"),
        (f"{COAST} --reflectivity 1.3 --epoch 2026-01-01", "area"),
        (f"{COAST} --reflectivity 0", "greater than 0"),
        ("replay --from 400,51,0 --to 500,51,0 --mass 15 --thrust 0.01 --isp 2500 --gravity 4", "Give an epoch"),
        (
            "replay --from 400,51 --to 500,51 --mass 15 --thrust 1 --isp 900 --gravity 4 --no-j2 --epoch 2026-01-01",
            "j2",
        ),
    ],
)
def test_the_command_refuses(cli, line, words):
    result = cli(line)
    assert result.status == 2
    assert words in result.err


@pytest.mark.parametrize("fields", [{"gravity_degree": 2.5}, {"gravity_degree": True}, {"sun_moon": "no"}])
def test_forces_refuses(fields):
    with pytest.raises(ts.InputError):
        ts.Forces(**fields)
