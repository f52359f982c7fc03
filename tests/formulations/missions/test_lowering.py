import numpy as np
import pytest

import twinshot as ts
from formulations.missions.lowering.first_guess import first_guess

CRAFT, DRAGGY = ts.Spacecraft(500, 0.025, 2000), ts.Spacecraft(500, 0.025, 2000, area_m2=1)


@pytest.mark.parametrize(
    ("craft", "last", "options"),
    [
        (CRAFT, 499.7, {}),
        (CRAFT, 500.3, {"duration_s": 9000}),
        (CRAFT, 499, {"inclination_deg": 180}),
        (ts.Spacecraft(100, 1, 300), 480, {}),
        (ts.Spacecraft(500, 20, 220), 499.7, {}),
    ],
)
def test_with_time_enough_the_cost_is_hohmanns(craft, last, options):
    lowering = ts.Lowering(craft, 500, last, **options)
    check = ts.cross_check(lowering)
    assert check.agree
    assert check.indirect.delta_v_km_s == pytest.approx(lowering.hohmann_delta_v_km_s, rel=1e-4)
    assert check.indirect.table["altitude_km"].iloc[-1] == pytest.approx(last, abs=1e-6)
    assert bool(check.indirect.notes) == ("duration_s" not in options)


@pytest.mark.parametrize(
    ("last", "options"),
    [
        (499.7, {"inclination_deg": 97}),
        (500.3, {}),
        (498, {}),
        (498.8, {"duration_s": 14900}),
        (499.2, {"end": "radius"}),
    ],
)
def test_drag_helps_on_the_way_down_and_hinders_on_the_way_up(last, options):
    check, without = ts.cross_check(ts.Lowering(DRAGGY, 500, last, **options)), ts.Lowering(CRAFT, 500, last, **options)
    assert check.agree
    duration = {"duration_s": check.indirect.duration_s}
    vacuum = ts.solve(ts.Lowering(CRAFT, 500, without.to_altitude_km, **options | duration))
    assert (check.indirect.delta_v_km_s < vacuum.delta_v_km_s) == (last < 500)


def test_too_little_time_gives_the_minimum():
    with pytest.raises(ts.InfeasibleError, match=r"minimum, about 417\d"):
        ts.solve(ts.Lowering(DRAGGY, 500, 499.7, duration_s=3000))


def test_a_long_lowering_points_to_the_campaign():
    with pytest.raises(ts.InputError, match="campaign"):
        ts.solve(ts.Lowering(DRAGGY, 500, 400))


def test_a_campaign_meets_its_deadline_and_saves_more_with_more_time():
    lowering = ts.Lowering(DRAGGY, 500, 497)
    soon, late, never = (ts.campaign(lowering, days) for days in (30, 200, 1000))
    assert soon.agree
    assert [soon.duration_days, late.duration_days] == pytest.approx([30, 200], rel=2e-3)
    assert soon.duration_days <= 30
    assert soon.propellant_kg > late.propellant_kg > never.propellant_kg == 0
    assert soon.propellant_kg + soon.saved_kg == pytest.approx(never.saved_kg)
    burns = soon.phases[soon.phases["kind"] == "burn"]
    assert set(burns["seed"].iloc[1:-1]) == {"previous burn"}
    assert np.array_equal(soon.phases["from_altitude_km"][1:], soon.phases["to_altitude_km"][:-1])
    alone = ts.propagate(ts.Orbit(6878.137, 0, 0), 1000, forces=["drag"], drag_m2_kg=0.0044, reentry_altitude_km=497)
    assert never.duration_days == pytest.approx(alone.duration_days)
    with pytest.raises(ts.InfeasibleError, match="too near"):
        ts.campaign(lowering, 0.1)


def test_the_first_guess_has_the_optimums_arcs_in_dense_air():
    lowering = ts.Lowering(DRAGGY, 229.476, 225.769)  # nearly six whole revolutions of thrust
    best = ts.solve(lowering, "indirect")
    guess = first_guess(lowering, best.statement, best.duration)
    ends = [arc.end for arc in best.arcs]
    assert [arc.end for arc in guess.arcs] == pytest.approx(ends, abs=0.02 * lowering.period_s)
    assert guess.path.states[-1, 0] == pytest.approx(225.769 - 229.476, abs=1e-3)


def test_a_campaign_leaves_dense_air_to_itself(monkeypatch):
    monkeypatch.setattr("twinshot.studies.campaign.cross_check", lambda _: None)  # tested above, in thinner air
    lowering = ts.Lowering(DRAGGY, 235, 120)
    phases = ts.campaign(lowering, 16).phases
    assert phases["to_altitude_km"].iloc[-1] == 120
    assert phases[phases["kind"] == "burn"]["to_altitude_km"].min() > 200
    with pytest.raises(ts.InfeasibleError, match="Drag exceeds the thrust"):
        ts.solve(ts.Lowering(DRAGGY, 150, 149.7))


def test_the_command_and_its_saved_solution(cli):
    line = "lower --from-altitude 500 --to-altitude 499.7 --mass 500 --thrust 0.025 --isp 2000 --area 1 --end radius"
    result = cli(f"{line} --out run --json")
    assert (result.status, result.json["agree"]) == (0, True)
    saved = ts.load_solution("run/direct-shooting.json")
    exact = ts.solve(saved.lowering, "indirect", seed=saved)
    assert exact.propellant_kg == pytest.approx(result.json["methods"]["indirect"]["propellant_kg"], rel=1e-9)
    assert "No duration was given" in cli(line).out
    assert cli(f"{line} --seconds 500").status == 1
    assert cli(f"{line} --to-altitude -5").status == 2
