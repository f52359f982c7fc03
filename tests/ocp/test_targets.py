"""How a transfer states a rendezvous and operators' targets. Nothing here is solved."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import twinshot as ts
from formulations.missions.flight.mean_elements import coasted, mean_orbit, start_state
from ocp.astro.edelbaum import parameters_of
from ocp.astro.orbits.earth import EARTH
from ocp.astro.orbits.elements import geostationary_km, mean_anomaly
from ocp.astro.transfers.transfer import departure_longitude_deg
from validation.missions.spacecraft_kind import restored_transfer, saved_fields

CRAFT = ts.Spacecraft(150, 0.06, 1800)
LOW, HIGH, GEO = ts.CircularOrbit(500, 97, 10), ts.CircularOrbit(600, 97), ts.CircularOrbit.geostationary()
OBJECT, DISPOSAL = ts.Orbit(7000, 0.001, 97, 12, 30, 40), ts.Disposal(250)
DATE = "2026-04-15"


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (OBJECT, {"standoff_km": 5}, "standoff goes with a rendezvous"),
        (OBJECT, {"phase_turns": 0}, "turns go with a rendezvous or a longitude"),
        (OBJECT, {"rendezvous": True, "phase_turns": 1.5}, "phase's turns must be a whole number"),
        (OBJECT, {"rendezvous": True, "standoff_km": 3e4}, "over half of the target's orbit"),
        (OBJECT, {"rendezvous": True, "standoff_km": math.nan}, "standoff"),
        (OBJECT, {"rendezvous": "yes"}, "rendezvous"),
        (OBJECT, {"rendezvous": True, "model": "edelbaum"}, "cannot take a rendezvous"),
        (OBJECT, {"rendezvous": True, "departure": HIGH}, "departure's node"),
        (replace(OBJECT, argp_deg=None), {"rendezvous": True}, "needs the target's perigee"),
        (replace(OBJECT, raan_deg=None), {"rendezvous": True, "local_time_h": 6, "epoch": DATE}, "sun-synchronous"),
        (HIGH, {"rendezvous": True}, "needs the target's place"),
        (DISPOSAL, {"rendezvous": True}, "no object to meet"),
        (GEO, {"longitude_deg": 19.2}, "needs a date"),
        (GEO, {"longitude_deg": 400, "epoch": DATE}, "longitude"),
        (GEO, {"longitude_deg": 0, "epoch": DATE, "standoff_km": 5}, "not with a longitude"),
        (GEO, {"longitude_deg": 0, "epoch": DATE, "rendezvous": True}, "each name the place"),
        (GEO, {"longitude_deg": 0, "epoch": DATE, "model": "edelbaum"}, "cannot take a longitude"),
        (HIGH, {"longitude_deg": 0, "epoch": DATE}, "geostationary target"),
        (replace(GEO, inclination_deg=1), {"longitude_deg": 0, "epoch": DATE}, "geostationary target"),
        (DISPOSAL, {"longitude_deg": 0, "epoch": DATE}, "takes no longitude"),
        (HIGH, {"local_time_h": 0}, "needs a date"),
        (HIGH, {"local_time_h": 25, "epoch": DATE}, "local time"),
        (HIGH, {"local_time_h": 6, "epoch": DATE, "departure": HIGH}, "departure's node"),
        (GEO, {"local_time_h": 6, "epoch": DATE}, "equatorial target has no node"),
        (DISPOSAL, {"local_time_h": 6, "epoch": DATE}, "takes no local time"),
        (LOW, {"local_time_h": 6, "epoch": DATE}, "has the local time 11:0.*not 06:00"),
        (HIGH, {"max_altitude_km": 150}, "must be above the 200 km floor"),
        (HIGH, {"max_altitude_km": 550}, "target orbit, at 600 km, is over the 550 km ceiling"),
        (OBJECT, {"max_altitude_km": 625}, "target orbit's apogee"),
        (HIGH, {"max_altitude_km": 700, "model": "edelbaum"}, "cannot take a ceiling"),
        (ts.Disposal(100), {}, "disposal, at 100 km, is under the 200 km floor"),
        (DISPOSAL, {"model": "edelbaum"}, "cannot take a disposal"),
        (ts.CircularOrbit(600, "sso"), {"earth": ts.Earth(j2=0)}, "needs J2"),
    ],
)
def test_a_contradiction_is_refused_by_name(target, options, words):
    with pytest.raises(ts.InputError, match=words):
        ts.Transfer(**{"spacecraft": CRAFT, "departure": LOW, "target": target} | options)


def test_what_is_no_contradiction():
    assert ts.Transfer(CRAFT, LOW, replace(OBJECT, raan_deg=None), rendezvous=True).has_free_node
    assert ts.Transfer(CRAFT, LOW, ts.Disposal(900)).ends[1].perigee_km == pytest.approx(EARTH.radius_km + 500)
    assert ts.Transfer(CRAFT, LOW, HIGH, max_altitude_km=600).model == "gauss"


def test_the_sun_synchronous_inclination_follows_the_orbit_and_the_earth():
    orbit = pickle.loads(pickle.dumps(ts.CircularOrbit(600, "sso")))
    assert orbit.inclination_deg == pytest.approx(97.79, abs=0.005)
    assert replace(orbit, altitude_km=800).inclination_deg == pytest.approx(98.60, abs=0.005)
    assert ts.Orbit(EARTH.radius_km + 600, 0, "sso").inclination_deg == orbit.inclination_deg
    transfer = ts.Transfer(CRAFT, orbit, orbit, earth=ts.Earth(j2=2e-3))
    assert parameters_of(transfer).target_drift == pytest.approx(360 / 365.2422, rel=1e-12)
    assert transfer.departure == transfer.target != orbit == replace(transfer, earth=EARTH).target
    with pytest.raises(ts.InputError, match="above 5974 km"):
        replace(orbit, altitude_km=7000)


def test_a_local_time_sets_the_node_afresh_in_each_copy():
    # The mean Sun's right ascension at noon on 2000-01-01 is 280.46°.
    noon = ts.Transfer(CRAFT, LOW, HIGH, local_time_h=12, epoch="2000-01-01T12:00")
    assert (noon.model, noon.target.raan_deg) == ("edelbaum", pytest.approx(280.46, abs=0.001))
    assert replace(noon, local_time_h=10.5).target.raan_deg == pytest.approx(280.46 - 22.5, abs=0.001)
    assert replace(noon, epoch="2000-01-11T18:00").target.raan_deg == pytest.approx(290.563, abs=0.001)
    assert replace(noon, local_time_h=None).target == HIGH
    assert parameters_of(noon).target_drift == 360 / 365.2422


def test_a_longitude_makes_the_target_stand_still():
    start = ts.Orbit.at_longitude(-75, "2000-01-01T12:00")
    transfer = ts.Transfer(CRAFT, start, ts.CircularOrbit(35786, 0), longitude_deg=10, epoch="2000-01-01T12:00")
    assert transfer.ends[1].semi_major_axis_km == pytest.approx(geostationary_km(EARTH), abs=1e-9)
    assert departure_longitude_deg(transfer) == pytest.approx(-75)
    later = coasted(start_state(start, EARTH), 10 * math.tau / EARTH.spin_rad_s, EARTH)
    assert math.degrees(math.atan2(later[1], later[0])) % 360 == pytest.approx(280.46 - 75, abs=0.001)


@pytest.mark.parametrize(
    "elements", [(7000, 0, 0, 0, 0, 50), (7000, 0.01, 180, 0, 40, 170), (7100, 0, 98, 30), (35000, 0.8, 28, 30, 40, 2)]
)
def test_a_start_has_its_mean_orbit_and_place(elements):
    orbit = ts.Orbit(*elements)
    state = start_state(orbit, EARTH)
    found = mean_orbit(state, EARTH)
    assert found.state() == pytest.approx(orbit.state(), abs=1e-4)
    assert np.linalg.norm(state - orbit.state()) > 1
    assert (start_state(found, EARTH) == state).all()
    assert replace(found).real_state is None


@pytest.mark.parametrize("elements", [(7000, 0.01, 50), (35000, 0.8, 28)])
def test_the_mean_place_moves_steadily(elements):
    orbit = ts.Orbit(*elements, 30, 40)
    a, state = orbit.semi_major_axis_km, start_state(orbit, EARTH)
    seconds = np.linspace(0.1, 0.9, 5) * math.tau * math.sqrt(a**3 / EARTH.mu_km3_s2)
    means = [mean_orbit(coasted(state, each, EARTH), EARTH) for each in seconds]
    places = np.unwrap([each.elements[4] + mean_anomaly(*each.elements[[1, 5]]) for each in means])
    assert a * np.abs(np.diff(places, 2)).max() < 0.02


@pytest.mark.parametrize(
    ("target", "options"),
    [
        (OBJECT, {"rendezvous": True, "standoff_km": -2, "phase_turns": 0}),
        (GEO, {"longitude_deg": 0, "epoch": DATE}),
        (HIGH, {"local_time_h": 0, "epoch": DATE}),
        (HIGH, {"max_altitude_km": 700, "atmosphere": ts.Atmosphere.exponential()}),
        (DISPOSAL, {}),
    ],
)
def test_a_target_is_saved_in_format_5(target, options):
    real = mean_orbit(start_state(LOW, EARTH), EARTH)
    transfer = ts.Transfer(replace(CRAFT, area_m2=1), real if "local_time_h" not in options else LOW, target, **options)
    saved = saved_fields(transfer, "transfer", 1)
    again = restored_transfer(saved["transfer"])
    assert (saved["format"], again) == (5, transfer)
    assert getattr(again.departure, "real_state", None) == (real.real_state if transfer.matches_phase else None)
    assert replace(again, epoch="2027-01-01") == replace(transfer, epoch="2027-01-01")


def test_other_transfers_keep_their_formats():
    saved = saved_fields(ts.Transfer(CRAFT, mean_orbit(OBJECT.state(), EARTH), ts.CircularOrbit(600, "sso")), "it", 2)
    assert saved["format"] == 2
    assert not {"real_state", "rendezvous"} & {*saved["it"], *saved["it"]["departure"]}
