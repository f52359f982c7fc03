"""The check of burn rules: a sound plan passes, and each way of spoiling it is caught."""

from dataclasses import replace

import erfa
import numpy as np
import pandas as pd
import pytest

import twinshot as ts
from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris
from twinshot.files.ephemeris.oem import write_oem
from twinshot.files.writing import write_columns
from twinshot.files.written_plan import read_written_plan
from validation.missions.plan import plots
from validation.missions.plan.penumbra import penumbra_passes
from validation.missions.plan.rules import Rule, check_rules

EARTH, RADIUS_KM, START = ts.Earth(), 7000.0, 833_544_037.0  # 2026-06-01 00:00 UTC
MOTION = (EARTH.mu_km3_s2 / RADIUS_KM**3) ** 0.5
RULES = ts.BurnRules(
    min_burn_s=600, max_burn_s=1200, min_gap_s=100, duty_window_s=5000, max_turn_rate_deg_s=0.5, shadow_margin_s=30
)
TRANSFER = ts.Transfer(
    ts.Spacecraft(100, 0.01, 1300, duty_cycle=0.4),
    ts.CircularOrbit(600, 50, 0),
    ts.CircularOrbit(700, 50),
    eclipse=True,
    epoch="2026-06-01",
)
# The shadow lasts from about 1850 to 3980 s, and again from 7680 s. Three rules are met with nothing to spare.
SOUND = [(100.1, 700.1), (800.1, 1400.1), (5000.1, 6200.1)]


def sun_km(seconds):
    return -erfa.epv00(erfa.DJ00, (START + 32.184 + seconds) / 86400)[0]["p"] * erfa.DAU / 1000


def circle(seconds, beta_deg=0.0, from_noon_s=0.0):
    """The states on a circular orbit whose plane is `beta_deg` from the Sun."""
    sun = sun_km(0) / np.linalg.norm(sun_km(0))
    side = np.cross([0, 0, 1], sun) / np.hypot(*sun[:2])
    noon = np.cos(np.radians(beta_deg)) * sun + np.sin(np.radians(beta_deg)) * np.cross(sun, side)
    c, s = (f(MOTION * (seconds + from_noon_s))[:, None] for f in (np.cos, np.sin))
    return RADIUS_KM * np.hstack([c * noon + s * side, MOTION * (c * side - s * noon)])


def flight(step_s=180.0, last_s=9000.0, **orbit):
    seconds = np.arange(0, last_s + 1, step_s)
    return Ephemeris.of("A", "GCRF", START + seconds, circle(seconds, **orbit))


def shadow_by_cone(seconds, **orbit):
    """Which of these times lie within the cone that touches the Earth and the Sun on opposite sides."""
    ends, place = sun_km(seconds[[0, -1]]), circle(seconds, **orbit)[:, :3]
    sun = np.linspace(*ends, len(seconds))
    distance = np.linalg.norm(sun, axis=1)
    half_angle, behind = np.arcsin((695_700 + EARTH.radius_km) / distance), -np.sum(place * sun, axis=1) / distance
    width = EARTH.radius_km / np.cos(half_angle) + behind * np.tan(half_angle)
    return seconds[(behind > 0) & (RADIUS_KM**2 - behind**2 < width**2)]


def tables(spans=SOUND, yaws_deg=None):
    """Each burn has three rows of steering."""
    spans = np.reshape(spans, (-1, 2))
    numbers, times = np.arange(len(spans)) + 1, np.linspace(*spans.T, 3).T.ravel().round(6)
    burns = {"burn": numbers, "start_s": spans[:, 0], "stop_s": spans[:, 1]}
    burns |= {f"{side}_utc": frames.utc_texts(START + burns[f"{side}_s"]) for side in ("start", "stop")}
    yaws = np.radians(np.ravel(yaws_deg or [0, 10, 20] * len(spans)))
    steering = {"burn": numbers.repeat(3), "time_utc": frames.utc_texts(START + times), "time_s": times}
    steering |= {"frame": "RTN", "radial": 0.0, "transverse": np.cos(yaws), "normal": np.sin(yaws)}
    return pd.DataFrame(burns), pd.DataFrame(steering)


def checked(burns, steering, ephemeris=None, rules=RULES, transfer=TRANSFER):
    return {each.rule: each for each in check_rules(burns, steering, ephemeris or flight(), rules, transfer)}


def test_a_sound_plan_passes_as_it_is_read_back_from_its_folder(tmp_path):
    for name, table in zip(("burns", "steering"), tables(), strict=True):
        write_columns(tmp_path / f"{name}.csv", table)
    write_oem(tmp_path / "flight.oem", flight())
    found = checked(*read_written_plan(tmp_path))
    assert [each.status for each in found.values()] == ["pass"] * 7
    assert [found[rule].worst for rule in (Rule.MIN_BURN, Rule.MAX_BURN, Rule.MIN_GAP)] == [600, 1200, 100]
    assert found[Rule.DUTY_IN_WINDOW].worst == pytest.approx((600 + 800) / 5000)
    assert found[Rule.TURN_IN_GAP].worst == pytest.approx(20 / 100)
    (tmp_path / "burns.csv").write_text("")
    with pytest.raises(ts.InputError, match=r"burns\.csv is empty"):
        read_written_plan(tmp_path)


@pytest.mark.parametrize(
    ("spans", "yaws", "rule", "worst", "burn"),
    [
        ([(100.1, 700.099999), *SOUND[1:]], None, Rule.MIN_BURN, 599.999999, 1),
        ([*SOUND[:2], (5000.1, 6200.100001)], None, Rule.MAX_BURN, 1200.000001, 3),
        ([SOUND[0], (800.099999, 1400.1), SOUND[2]], None, Rule.MIN_GAP, 99.999999, 2),
        ([*SOUND[:2], (4299.1, 5400)], None, Rule.DUTY_IN_WINDOW, 2001 / 5000, 1),
        # Its mean rate is 0.4°/s, but midway the interpolated vector is short, and turns faster.
        (SOUND, [0, 0, 0, 0, 120, 120, 0, 0, 0], Rule.TURN_IN_BURN, np.degrees(2 * 3**0.5) / 300, 2),
        (SOUND, [0, 0, 0, 0, 180, 180, 0, 0, 0], Rule.TURN_IN_BURN, np.inf, 2),
        (SOUND, [0, 0, 0, 51, 51, 51, 0, 0, 0], Rule.TURN_IN_GAP, 0.51, 2),
    ],
)
def test_a_broken_rule_is_caught_and_no_other(spans, yaws, rule, worst, burn):
    (failed,) = (each for each in checked(*tables(spans, yaws)).values() if not each.passed)
    assert (failed.rule, failed.status, failed.burn) == (rule, "fail", burn)
    assert failed.worst == pytest.approx(worst, rel=1e-12)


def test_the_worst_window_is_that_of_a_search_over_all():
    random = np.random.default_rng(1)
    for window in (7, 450, 3000, 20_000):
        spans = np.sort(random.choice(9000, 40, replace=False))
        is_on = np.searchsorted(spans, np.arange(9000) + 0.5) % 2
        found = checked(*tables(spans * 1.0), rules=replace(RULES, duty_window_s=window, shadow_margin_s=0))
        assert found[Rule.DUTY_IN_WINDOW].worst == np.convolve(is_on, np.ones(window)).max() / window


def test_without_a_window_the_duty_cycle_is_that_of_the_whole_flight():
    found = checked(*tables(), rules=ts.BurnRules())
    assert found[Rule.DUTY_IN_FLIGHT].worst == pytest.approx(2400 / 9000)
    assert not checked(*tables([(0, 3601)]), rules=ts.BurnRules())[Rule.DUTY_IN_FLIGHT].passed


def test_the_margin_is_timed_from_the_cone_on_both_sides():
    entry, leaving = shadow_by_cone(np.arange(1500, 4500, 0.01))[[0, -1]]
    for margin in (30.05, 29.95, -5):
        for span in ((entry - margin - 700, entry - margin), (leaving + margin, leaving + margin + 700)):
            found = checked(*tables([np.round(span, 6)]))[Rule.SHADOW_MARGIN]
            assert (found.worst, found.passed) == (pytest.approx(margin, abs=0.02), margin > 30)
    just_inside = checked(*tables([np.round([entry + 1, entry + 2], 6)]))[Rule.SHADOW_MARGIN]
    assert just_inside.worst == pytest.approx(-2, abs=0.02)
    for span in ((2500, 3200), (1000, 5000)):  # wholly within the shadow, and right through it
        assert checked(*tables([span]))[Rule.SHADOW_MARGIN].worst < -1000


def test_a_grazing_pass_between_two_states_is_found():
    dark = shadow_by_cone(np.arange(2800, 3100, 0.01), beta_deg=65.925, from_noon_s=-50)
    assert 2880 < dark[0] < dark[-1] < 3060  # the states on either side are in full sunlight
    grazing = flight(last_s=5400, beta_deg=65.925, from_noon_s=-50)
    assert penumbra_passes(grazing, EARTH) == pytest.approx(dark[None, [0, -1]], abs=0.05)
    assert checked(*tables([(2600, 3300)]), grazing)[Rule.SHADOW_MARGIN].status == "fail"
    clear = checked(*tables([(2600, 3300)]), flight(beta_deg=66.2))[Rule.SHADOW_MARGIN]
    assert (clear.passed, clear.worst) == (True, None)


def test_a_shadow_just_beyond_the_ephemeris_counts():
    entry, leaving = shadow_by_cone(np.arange(1500, 4500, 0.01))[[0, -1]]
    for from_noon_s, span in ((leaving + 10, (0, 700)), (entry - 1810, (1100, 1800))):
        found = checked(*tables([span]), flight(last_s=1800, from_noon_s=from_noon_s))[Rule.SHADOW_MARGIN]
        assert found.worst == pytest.approx(10, abs=1)  # the Sun moves a little


@pytest.mark.parametrize(
    ("spoil", "words", "count"),
    [
        (lambda b, s: (b.drop(columns="stop_s"), s), "no column stop_s", 7),
        (lambda b, s: (b.drop(columns="stop_utc"), s), "no date for stop_utc", 7),
        (lambda b, s: (b.assign(start_s=[100.1, None, 5000.1]), s), "row 2 .* no number", 7),
        (lambda b, s: (b.assign(stop_s=b["stop_s"] + 0.001), s), "stop_utc is not stop_s", 7),
        (lambda b, s: tables([(100, 900), (800, 1500)]), "backwards at burn 2", 7),
        (lambda b, s: tables([(8500, 9500)]), "does not cover", 7),
        (lambda b, s: (b[:0], s), "same burns", 2),
        (lambda b, s: (b, s[:-1]), "steering of burn 3", 2),
        (lambda b, s: (b, s[s["burn"] != 2]), "same burns", 2),
        (lambda b, s: (b, s.assign(frame="TNW")), "RTN", 2),
        (lambda b, s: (b, s.assign(transverse=0.0)), "no direction", 2),
        (lambda b, s: (b, s, flight(step_s=900)), "interpolated", 1),
    ],
)
def test_what_cannot_be_checked_has_not_passed(spoil, words, count):
    others = [each for each in checked(*spoil(*tables())).values() if not each.passed]
    assert [each.status for each in others] == ["untested"] * count
    assert pd.Series([each.reason for each in others]).str.contains(words).all()


def test_a_plan_without_burns_keeps_its_rules():
    assert [(each.passed, each.worst) for each in checked(*tables([])).values()] == [(True, None)] * 7


def test_the_report_shows_the_rules_the_burns_and_the_distance():
    burns, steering = tables([(100, 400), *SOUND[1:]])
    found = list(checked(burns, steering, flight(step_s=900)).values())
    rows = plots.rules_table(found).rows
    assert rows[0] == ["Shortest burn", "at least 600 s", "300 s", "burn 1, day 0.00", "NO"]
    assert rows[-1][-1].startswith("not checked")
    assert plots.rules_figure(found).get_suptitle() == "Burn rules: 5 of 7 hold"
    long = flight(last_s=18_000)
    drawn = plots.timeline_figure(burns, steering, long).axes[0].collections[-1].get_paths()
    assert sum(np.ptp(path.vertices[:, 1]) for path in drawn) * 60 == pytest.approx(300 + 600 + 1200)
    ahead = flight(step_s=100, last_s=18_000, from_noon_s=1)
    assert plots.distance_figure(long, ahead).axes[0].lines[0].get_ydata() == pytest.approx(RADIUS_KM * MOTION, 1e-5)
    x, y = long.of_date(-1, EARTH)[:2]
    below = np.degrees(np.arctan2(y, x) - frames.sidereal_angle(long.instants[-1]))
    assert plots.longitude_figure(long, below + 3).axes[0].lines[0].get_ydata()[-1] == pytest.approx(3)
