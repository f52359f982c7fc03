import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twinshot as ts
from ocp.astro.orbits import frames
from ocp.dates import parse_epoch

SPEED = math.sqrt(398600.4418 / 10000)


@pytest.mark.parametrize(
    ("position", "inclination", "node"),
    [((-(0.5**0.5), 0, 0.5**0.5), 45, 90), ((-1, 0, 0), 0, 0), ((1, 0, 0), 180, 0)],
)
@pytest.mark.parametrize("form", ["gauss", "cartesian"])
def test_circular_and_equatorial_orbits(position, inclination, node, form):
    orbit = ts.Orbit.from_state(10000 * np.array(position), (0, -SPEED, 0))
    assert (orbit.eccentricity, orbit.inclination_deg, orbit.raan_deg) == pytest.approx((0, inclination, node))
    flight = ts.propagate(orbit, 2 * math.pi * 10000 / SPEED / 86400, forces=[], form=form)
    assert flight.final.state() == pytest.approx(orbit.state(), abs=1e-6)
    assert np.isfinite(flight.table.filter(regex="^(?!mean_)")).all(axis=None)


@given(st.sampled_from([0, 1e-13, 0.3, 0.95]), st.sampled_from([0, 1e-12, 40, 90, 180]), *[st.floats(0, 360)] * 3)
def test_a_state_survives_the_trip_through_elements(eccentricity, inclination, node, argp, anomaly):
    state = ts.Orbit(9000, eccentricity, inclination, node, argp, anomaly).state()
    assert ts.Orbit.from_state(state[:3], state[3:]).state() == pytest.approx(state, abs=1e-6)


def test_vallados_example_of_teme_to_j2000():
    instant = frames.instants(frames.clock_of(parse_epoch("2004-04-06T07:51:28.386009")))
    teme = np.array([5094.18016210, 6127.64465950, 6380.34453270])
    turn = frames.rotation_to("EME2000", instant) @ frames.rotation_to("TEME", instant).T
    assert turn @ teme == pytest.approx([5102.5096, 6123.01152, 6378.1363], abs=2e-3)


@pytest.mark.parametrize(("scale", "ahead"), [("TAI", 37), ("TT", 69.184), ("TDB", 69.184), ("GPS", 18)])
def test_time_scales(scale, ahead):
    clock = frames.clock_of(parse_epoch("2023-04-17"))
    assert frames.instants(clock + ahead, scale) == pytest.approx(frames.instants(clock), abs=2e-3)
