from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from benchmark_plans import random_job

import twinshot as ts
from ocp.astro.gauss.equations import DELTA_V, EQUINOCTIAL, INCLINED, PHASE, control_matrix
from ocp.astro.gauss.setting import GaussSetting, with_free_phase
from validation.suites.cases.transfers import rendezvous_cases
from validation.suites.rendezvous import phasing

TUG, DATE = ts.Spacecraft(150, 0.06, 1800), "2026-04-27"
FIRST, SECOND = ts.Orbit(7000, 0.004, 53, 10, 40, 0), ts.Orbit(7080, 0.001, 53.2, 10.3, 200, 100)
HOP = ts.Transfer(TUG, FIRST, SECOND, rendezvous=True)


def failures(solution):
    return {check.name for check in ts.check_solution(solution) if not check.passed}


def solved(transfer):
    solution = ts.solve(transfer, "indirect")
    assert failures(solution) == set()
    return solution


@pytest.mark.parametrize(("transfer", "row"), rendezvous_cases()[1:])
def test_a_recomputed_rendezvous(transfer, row):
    solution = solved(transfer)
    assert (solution.duration, solution.delta_v_km_s) == pytest.approx((row["days"], row["delta_v_km_s"]), rel=1e-3)
    free = solution.phase_free_delta_v_km_s
    assert free == pytest.approx(row["delta_v_phase_free_km_s"], rel=1e-3)


@pytest.mark.parametrize("case", [(7000, 90, 20), (7000, -120, 4), (7000, 60, None), (42164, 40, 30)])
def test_phasing_costs_what_the_closed_form_says(case):
    transfer, cost = phasing(*case)
    assert solved(transfer).objective == pytest.approx(cost, rel=5e-3)


@pytest.mark.parametrize("chart", [INCLINED, EQUINOCTIAL])
@pytest.mark.parametrize("inclination", [30, 140])
def test_an_impulse_moves_the_phase_as_it_moves_the_elements(chart, inclination):
    orbit, kick = ts.Orbit(24000, 0.7, inclination, 20, 50, 110), 1e-6 * np.array([0.5, -0.3, 0.8])
    target = ts.Orbit(30000, 0.1, inclination + 5, 25, 0, 0)
    setting = GaussSetting(ts.Transfer(TUG, orbit, target, rendezvous=True), chart)
    position, velocity = orbit.state()[:3], orbit.state()[3:]
    up, out = position / np.linalg.norm(position), np.cross(position, velocity)
    axes = np.column_stack([up, np.cross(out / np.linalg.norm(out), up), out / np.linalg.norm(out)])
    kicked = ts.Orbit.from_state(position, velocity + axes @ kick)
    change = replace(setting, transfer=replace(setting.transfer, departure=kicked)).start - setting.start

    frame = setting.frame(setting.start[None], np.zeros(1))
    cosine, sine, _ = frame.axes[0].T @ up
    local = ca.evalf(control_matrix(*map(float, (*frame.apse[0], cosine, sine)), 6)).full()
    assert frame.from_local[0] @ local @ (kick * [1, 1, setting.sense]) == pytest.approx(change[:DELTA_V], rel=1e-4)


@pytest.mark.parametrize(
    "transfer",
    [
        replace(HOP, eclipse=True, epoch=DATE),
        replace(HOP, spacecraft=replace(TUG, duty_cycle=0.5), duration_days=14),
        ts.Transfer(TUG, ts.Orbit(7000, 0, 178), ts.Orbit(7050, 0.003, 178, None, 30, 200), rendezvous=True),
    ],
    ids=["eclipses", "duty cycle", "retrograde with a free node"],
)
def test_the_methods_agree_on_a_rendezvous(transfer):
    check = ts.cross_check(transfer)
    assert check.agree, check
    assert set(check.methods) == {"indirect", "direct-collocation", "direct-shooting"}
    assert check.best.table["phase_deg"].iloc[-1] == pytest.approx(0, abs=1e-3)
    assert all(
        each.objective > each.phase_free_days * (not transfer.duration_days) for each in check.solutions.values()
    )


def test_the_methods_agree_though_two_numbers_of_turns_cost_the_same():
    transfer = next(each for each in random_job(209) if isinstance(each, ts.Transfer))
    check = ts.cross_check(transfer)
    assert check.agree and len({each.phase_turns for each in check.solutions.values()}) == 1


def test_the_cheapest_number_of_turns_is_chosen():
    transfer = replace(HOP, duration_days=12)
    best = solved(transfer)
    others = [solved(replace(transfer, phase_turns=best.phase_turns + more)).objective for more in (-1, 1)]
    assert best.phase_free_delta_v_km_s < best.objective < min(others)


def test_a_standoff_is_a_target_that_is_further_back():
    behind = replace(SECOND, argp_deg=SECOND.argp_deg - np.degrees(50 / 7080), eccentricity=0)
    leads = [
        GaussSetting(each, INCLINED).phase_deg
        for each in (replace(HOP, target=replace(SECOND, eccentricity=0), standoff_km=50), replace(HOP, target=behind))
    ]
    assert leads[0] == pytest.approx(leads[1])


def test_a_duration_that_only_the_free_phase_allows_is_refused_with_the_least():
    least = solved(HOP)
    with pytest.raises(ts.InfeasibleError, match="below the minimum") as refusal:
        ts.solve(replace(HOP, duration_days=(least.duration + least.phase_free_days) / 2), "indirect")
    assert refusal.value.least_days == pytest.approx(least.duration, rel=1e-4)


def test_a_spacecraft_that_is_at_its_target_does_nothing():
    assert solved(ts.Transfer(TUG, FIRST, FIRST, rendezvous=True, duration_days=3)).delta_v_km_s == 0


def test_seeds_cross_between_a_free_and_a_matched_phase():
    free, matched = solved(with_free_phase(HOP)), solved(HOP)
    assert ts.solve(HOP, "indirect", free).objective == pytest.approx(matched.objective, rel=1e-4)
    assert ts.solve(free.transfer, "indirect", matched).objective == pytest.approx(free.objective, rel=1e-3)


def test_the_sensitivities_of_a_rendezvous_match_differences():
    transfer = replace(HOP, duration_days=8)
    best = solved(transfer)
    for key, name, step in [
        ("km", "semi_major_axis_km", 0.5),
        ("inclination_deg", "inclination_deg", 0.01),
        ("raan_deg", "raan_deg", 0.02),
        ("phase_deg", "true_anomaly_deg", 3.0),
    ]:
        moved = [replace(SECOND, **{name: getattr(SECOND, name) + side * step}) for side in (-1, 1)]
        low, high = (ts.solve(replace(transfer, target=each), "indirect").objective for each in moved)
        assert best.sensitivities[f"delta_v_km_s_per_{key}"] == pytest.approx((high - low) / (2 * step), rel=0.03)


def test_an_answer_that_misses_the_phase_fails_however_long_the_flight():
    far = solved(ts.Transfer(TUG, FIRST, ts.Orbit(8500, 0, 53, None, 0, 77), rendezvous=True, duration_days=200))
    path = far.trajectory
    for shape in (path.time / path.duration, 1 - path.time / path.duration):  # at the end, and from the start
        states = path.states + 90 * np.outer(shape, np.eye(7)[PHASE])
        assert "matches the phase" in failures(replace(far, trajectory=replace(path, states=states)))
    elsewhere = replace(far.transfer, target=replace(far.transfer.target, true_anomaly_deg=167))
    assert "matches the phase" in failures(replace(far, transfer=elsewhere))


@pytest.mark.parametrize(("days", "delta_v"), [(6.03, 0.07394), (13.85, None)])
def test_a_move_along_the_ring_converges_though_the_engine_switches_all_round_at_once(days, delta_v):
    craft = ts.Spacecraft(2000, 0.8622, 2114)
    start, ring = ts.Orbit.at_longitude(64.95, DATE), ts.CircularOrbit.geostationary()
    solution = solved(ts.Transfer(craft, start, ring, longitude_deg=0, epoch=DATE, duration_days=days))
    assert [arc.controls["throttle"] for arc in solution.arcs] == ["upper", "lower", "upper"]
    assert solution.highest_altitude_km > 35790  # it drifts west from above
    assert delta_v is None or solution.delta_v_km_s == pytest.approx(delta_v, rel=2e-3)


def test_a_ceiling_holds_and_costs_time():
    free = ts.Transfer(TUG, ts.CircularOrbit(400, 51, 0), ts.CircularOrbit(600, 51, 10), model="gauss")
    high, held = solved(free), solved(replace(free, max_altitude_km=700))
    assert high.highest_altitude_km > 1000
    assert held.highest_altitude_km == pytest.approx(700, abs=0.15)
    assert held.duration > 1.1 * high.duration
    assert "ceiling" in {arc.constraint for arc in held.arcs}


def test_a_band_is_kept_at_its_top_where_the_air_is_thinnest():
    orbits = ts.CircularOrbit(400, 51, 0), ts.CircularOrbit(400, 51)
    band = {"min_altitude_km": 398, "max_altitude_km": 402, "duration_days": 20}
    solution = solved(ts.Transfer(replace(TUG, area_m2=2), *orbits, **band))
    assert np.interp(7, solution.table["time"], solution.table["apogee_km"]) == pytest.approx(402, abs=0.1)
    assert solution.delta_v_km_s == pytest.approx(0.003734, rel=1e-3)


@pytest.mark.parametrize("inclination", [0, 98])
def test_a_slow_disposal_costs_little_more_than_one_impulse(inclination):
    solution = solved(ts.Transfer(TUG, ts.CircularOrbit(800, inclination, 0), ts.Disposal(250), duration_days=60))
    high, low, mu = 6378.137 + 800, 6378.137 + 250, ts.Earth().mu_km3_s2
    impulse = np.sqrt(mu / high) * (1 - np.sqrt(2 * low / (high + low)))
    assert impulse < solution.delta_v_km_s < 1.01 * impulse
    assert solution.table["perigee_km"].iloc[-1] == pytest.approx(250, abs=0.01)


def test_the_methods_agree_on_a_disposal():
    assert ts.cross_check(ts.Transfer(TUG, ts.Orbit(7200, 0.01, 70, 0, 30), ts.Disposal(300))).agree


def test_a_disposal_that_drag_would_finish_alone_says_so():
    falling = ts.Transfer(replace(TUG, area_m2=5), ts.CircularOrbit(320, 51, 0), ts.Disposal(250), duration_days=60)
    with pytest.raises(ts.InfeasibleError, match="Drag alone"):
        ts.solve(falling)
    with pytest.raises(ts.InputError, match="re-enters"):
        ts.solve(replace(falling, target=ts.Disposal(60), min_altitude_km=None))
