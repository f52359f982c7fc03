import math
import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from formulations.direct.blocks import Block
from formulations.missions.gauss.cell_means import CellMeans, cell_functions
from formulations.missions.gauss.guesses import from_edelbaum
from formulations.missions.gauss.solve import solve_gauss
from ocp.budget import budget
from validation.suites.cases.many_revolutions import CASE_A, CASE_B, CASES
from validation.suites.cases.transfers import gauss_cases

CRAFT = ts.Spacecraft(15, 0.01, 2500)
DATE = "2026-04-27"
LOW, HIGH = ts.Orbit(6900, 0.004, 51, 20, 40), ts.Orbit(7100, 0.01, 51.5, 18, 200)


def failures(solution):
    return {check.name for check in ts.check_solution(solution) if not check.passed}


def solved(transfer):
    solution = ts.solve(transfer, "indirect")
    assert failures(solution) == set()
    return solution


@pytest.mark.parametrize(("transfer", "row"), gauss_cases())
def test_a_recomputed_transfer(transfer, row):
    reference = row["delta_v_km_s"] if row["fixed_days"] else row["days"]
    assert solved(transfer).objective == pytest.approx(reference, rel=1e-3)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_published_transfer(case):
    assert getattr(solved(case.transfer), case.quantity) == pytest.approx(case.value, abs=case.tolerance)


@pytest.mark.parametrize(
    "transfer",
    [
        ts.Transfer(CRAFT, LOW, HIGH, eclipse=True, epoch=DATE, duration_days=12),
        ts.Transfer(replace(CRAFT, duty_cycle=0.4), LOW, HIGH),
        ts.Transfer(
            replace(CRAFT, area_m2=0.1), ts.CircularOrbit(300, 51, 0), ts.CircularOrbit(400, 51, -8), model="gauss"
        ),
        ts.Transfer(CRAFT, ts.Orbit(7000, 0.01, 180, 0, 30), ts.Orbit(7200, 0, 179, 40), eclipse=True, epoch=DATE),
        ts.Transfer(CRAFT, ts.Orbit(7000, 0, 0), ts.Orbit(7200, 0.02, 0, None, None)),
        ts.Transfer(CRAFT, ts.Orbit(7000, 0.01, 90, 10, 30), ts.Orbit(7200, 0.02, 90.5, None, 90)),
        replace(CASE_B, eclipse=True, epoch=DATE),
    ],
    ids=["propellant", "duty cycle", "drag and floor", "retrograde", "equatorial", "polar", "transfer orbit"],
)
def test_the_methods_agree(transfer):
    check = ts.cross_check(transfer)
    assert check.agree, check
    assert "indirect" not in {check.solutions[method].seed for method in ("direct-shooting", "direct-collocation")}


@pytest.mark.parametrize("area", [0.0, 0.1])
@pytest.mark.parametrize("days", [None, 9.0])
def test_in_one_plane_it_gives_edelbaums_answer(area, days):
    """There the best steering is along the track, as Edelbaum's is."""
    plain = ts.Transfer(
        replace(CRAFT, area_m2=area), ts.CircularOrbit(400, 51), ts.CircularOrbit(700, 51), duration_days=days
    )
    assert solved(replace(plain, model="gauss")).objective == pytest.approx(ts.solve(plain).objective, rel=2e-4)


def test_a_short_burn_at_the_nodes_saves_a_factor_of_half_pi():
    plain = ts.Transfer(CRAFT, ts.CircularOrbit(700, 63), ts.CircularOrbit(700, 63.1), duration_days=20)
    assert solved(replace(plain, model="gauss")).objective == pytest.approx(
        ts.solve(plain).objective * 2 / math.pi, rel=2e-3
    )


@pytest.mark.parametrize("seed", range(6))
def test_shadow_or_a_duty_cycle_never_makes_a_free_node_transfer_quicker(seed):
    random = np.random.default_rng(seed)
    tilt = random.uniform(5, 175)
    first = ts.Orbit(random.uniform(6900, 7500), 0.01 * random.random(), tilt, random.uniform(0, 360))
    free = ts.Transfer(CRAFT, first, ts.Orbit(random.uniform(6900, 7500), 0, tilt + random.uniform(-1, 1), None))
    least = solved(free).duration
    assert solved(replace(free, eclipse=True, epoch=f"2026-{2 * seed + 1}-01")).duration > least * (1 - 1e-5)
    assert solved(replace(free, spacecraft=replace(CRAFT, duty_cycle=0.7))).duration > least


def test_a_retrograde_transfer_is_its_mirror_image():
    def mirrored(orbit):
        return replace(orbit, inclination_deg=180 - orbit.inclination_deg, raan_deg=-orbit.raan_deg)

    assert solved(ts.Transfer(CRAFT, mirrored(LOW), mirrored(HIGH))).duration == pytest.approx(
        solved(ts.Transfer(CRAFT, LOW, HIGH)).duration, rel=1e-5
    )


def test_a_free_angle_is_no_dearer_than_any_fixed_one():
    free = solved(ts.Transfer(CRAFT, LOW, replace(HIGH, argp_deg=None))).duration
    assert all(
        solved(ts.Transfer(CRAFT, LOW, replace(HIGH, argp_deg=angle))).duration > free * (1 - 1e-5)
        for angle in range(0, 360, 60)
    )


def test_the_cheaper_way_round_is_taken():
    transfer = ts.Transfer(CRAFT, ts.CircularOrbit(1500, 30, 0), ts.CircularOrbit(400, 30, -170), model="gauss")
    ways = [ts.solve(replace(transfer, raan_turns=turns), "indirect").duration for turns in (0, 1)]
    best = solved(transfer)
    assert (best.raan_turns, best.duration) == (np.argmin(ways), pytest.approx(min(ways), rel=1e-6))
    assert best.raan_turns == 1


@pytest.mark.parametrize("days", [None, 12.0])
@pytest.mark.parametrize(
    ("name", "field", "step"),
    [
        ("km", "semi_major_axis_km", 2),
        ("inclination_deg", "inclination_deg", 0.02),
        ("raan_deg", "raan_deg", 0.05),
        ("eccentricity", "eccentricity", 5e-4),
        ("argp_deg", "argp_deg", 3),
    ],
)
def test_a_sensitivity_is_the_optimums_slope(days, name, field, step):
    transfer = ts.Transfer(CRAFT, LOW, HIGH, eclipse=True, epoch=DATE, duration_days=days)
    low, high = (
        ts.solve(replace(transfer, target=replace(HIGH, **{field: getattr(HIGH, field) + s})), "indirect").objective
        for s in (-step, step)
    )
    slope = ts.solve(transfer, "indirect").sensitivities[f"{'delta_v_km_s' if days else 'days'}_per_{name}"]
    assert slope == pytest.approx((high - low) / (2 * step), rel=0.02)


@pytest.fixture(scope="module")
def good():
    return solved(ts.Transfer(CRAFT, LOW, HIGH, eclipse=True, epoch=DATE, duration_days=12))


def test_the_table_starts_and_ends_on_the_orbits(good):
    first, last = good.table.iloc[0], good.table.iloc[-1]
    names = ["semi_major_axis_km", "eccentricity", "inclination_deg"]
    assert first[[*names, "raan_deg", "argp_deg"]].tolist() == pytest.approx([6900, 0.004, 51, 20, 40])
    assert last[[*names, "raan_gap_deg"]].tolist() == pytest.approx([7100, 0.01, 51.5, 0], abs=1e-4, rel=1e-6)
    assert last["mass_kg"] == pytest.approx(15 - good.propellant_kg)
    assert (good.table["throttle"] + good.table["shadow_fraction"] < 1.001).all()
    assert pickle.loads(pickle.dumps(good)).table.equals(good.table)


def test_spoiled_answers_are_caught(good):
    path = good.trajectory
    assert "costs what it says" in failures(
        replace(good, objective=1.001 * good.objective, delta_v_km_s=1.001 * good.objective)
    )
    assert "reaches the target" in failures(replace(good, burns=good.burns + np.array([0, 0.05, 0.05, 0])))
    assert "switching signs" in failures(
        replace(good, trajectory=replace(path, costates=path.costates * [1.3, 1.3, 1.3, 1.3, 1.3, 1]))
    )
    assert "keeps the constraints" in failures(replace(good, transfer=replace(good.transfer, epoch="2026-05-27")))
    assert "keeps the constraints" in failures(
        replace(good, transfer=replace(good.transfer, spacecraft=replace(CRAFT, duty_cycle=0.2)))
    )


@pytest.mark.parametrize("method", ["indirect", "direct-collocation"])
@pytest.mark.parametrize("source", ["edelbaum", "direct-shooting"])
def test_an_answer_seeds_a_neighbouring_transfer(source, method):
    first, second = (
        ts.Transfer(CRAFT, LOW, HIGH),
        ts.Transfer(CRAFT, LOW, replace(HIGH, raan_deg=17.5), eclipse=True, epoch=DATE),
    )
    solution = ts.solve(second, method, ts.solve(first, source))
    assert (solution.method, solution.seed) == (method, source)
    assert solution.duration == pytest.approx(solved(second).duration, rel=1e-3)


@pytest.mark.parametrize("method", ["indirect", "direct-collocation"])
def test_too_little_time_gives_the_least(method):
    with pytest.raises(ts.InfeasibleError, match="below the minimum") as caught:
        ts.solve(ts.Transfer(CRAFT, LOW, HIGH, duration_days=2), method)
    assert caught.value.least_days == pytest.approx(solved(ts.Transfer(CRAFT, LOW, HIGH)).duration, rel=1e-3)


def test_the_same_orbit_costs_nothing():
    check = ts.cross_check(ts.Transfer(CRAFT, LOW, LOW))
    assert (check.agree, check.best.delta_v_km_s) == (True, 0)


def test_a_changed_copy_chooses_its_model_afresh():
    plain = ts.Transfer(CRAFT, ts.CircularOrbit(400, 51, 0), ts.CircularOrbit(500, 51, 0))
    assert (plain.model, replace(plain, eclipse=True, epoch=DATE).model) == ("edelbaum", "gauss")


def test_a_long_drift_is_not_taken_for_thrust_in_the_guess():
    transfer = ts.Transfer(
        ts.Spacecraft(100, 7e-4, 2000),
        ts.CircularOrbit(335, 118.3, 335),
        ts.CircularOrbit(1010, 118, 265),
        raan_turns=2,
    )
    lower_rung = ts.solve(transfer, "indirect")
    guess = from_edelbaum(replace(transfer, model="gauss"), lower_rung)
    assert guess.duration == pytest.approx(lower_rung.duration)
    assert guess.delta_v == pytest.approx(lower_rung.delta_v_km_s, rel=0.1)


def test_the_direct_method_frees_its_weights_on_short_burns():
    """A climb that changes the eccentricity for nothing, so that the optimum is almost flat."""
    ends = (
        ts.Orbit(7027.06, 0.004785, 86.4103, 259.3226, 68.374),
        ts.Orbit(7079.38, 0.000782, 86.3792, 259.2749, 268.85),
    )
    transfer = ts.Transfer(
        ts.Spacecraft(149.25, 0.06, 1800), *ends, duration_days=7.826, eclipse=True, epoch="2026-10-20"
    )
    assert ts.cross_check(transfer, ["indirect", "direct-collocation"]).agree


@pytest.mark.parametrize(("factors", "kept"), [((1.01, 1.0, 0.9), 1.0), ((1.02, 1.01, 1.03), 1.01)])
def test_a_seeded_solve_does_not_settle_for_a_dearer_optimum(monkeypatch, factors, kept):
    seed = ts.solve(ts.Transfer(CRAFT, LOW, HIGH), "indirect")
    found = (replace(seed, objective=factor * seed.objective) for factor in factors)
    monkeypatch.setattr("formulations.missions.gauss.indirect._finished", lambda *_: next(found))
    assert solve_gauss(seed.transfer, "indirect", seed).objective == kept * seed.objective


@pytest.mark.parametrize(
    ("craft", "first", "last", "days", "delta_v_m_s"),
    [
        ((200, 0.0151, 1016), (6918.137, 0, 97.554, 39, 0), (6928.137, 0.0011, 97.554, None, 90), 5, 5.478),
        ((260, 0.06, 1600), (7100, 0.0011, 53, 220, 160), (7088, 0.0011, 53, None, 90), 2, 6.340),
    ],
)
def test_small_manoeuvres_with_time_to_spare_agree(craft, first, last, days, delta_v_m_s):
    check = ts.cross_check(ts.Transfer(ts.Spacecraft(*craft), ts.Orbit(*first), ts.Orbit(*last), duration_days=days))
    assert check.agree, check
    assert 1000 * check.indirect.delta_v_km_s == pytest.approx(delta_v_m_s, abs=1e-3)


@pytest.mark.parametrize(("days", "propellant_kg"), [(20, 40.22), (40, 37.49), (50, 36.75), (80, 35.69)])
def test_case_a_keeps_the_line_of_apsides_that_it_starts_with(days, propellant_kg):
    solution = ts.solve(replace(CASE_A, duration_days=days), "indirect")
    assert solution.propellant_kg == pytest.approx(propellant_kg, abs=0.01)
    assert all(check.passed for check in ts.check_solution(solution))


def test_the_circular_extremal_of_case_a_is_no_minimum(monkeypatch):
    monkeypatch.setattr("formulations.missions.gauss.continuation.Continuation.leave_saddle", lambda *_: None)
    saddle = ts.solve(replace(CASE_A, duration_days=50), "indirect")
    assert [check.name for check in ts.check_solution(saddle) if not check.passed] == ["no nearby path is cheaper"]


def test_a_direct_answer_is_refined_where_an_eclipse_season_ends():
    """On the first mesh its costates miss their equations by 2 %, across the last season's end."""
    from random_transfers import random_gauss_transfers

    transfer, _ = list(random_gauss_transfers(22, 2030))[21]
    assert ts.cross_check(transfer, ["direct-collocation", "indirect"]).agree


@pytest.mark.parametrize("has_throttles", [False, True])
def test_the_means_over_the_cells_have_the_derivatives_of_their_sums(has_throttles):
    random, points, cells = np.random.default_rng(0), 2, 3
    edges, lengths = np.sort(random.random((points, cells + 1))), random.uniform(4, 6, points)
    unknowns, sums = ca.SX.sym("unknown", 9 + cells * has_throttles, points), []
    term = cell_functions(not has_throttles, 5)[0]
    for own, row, length in zip(ca.horzsplit(unknowns), edges, lengths, strict=True):
        throttles = ca.vertsplit(own[9:]) if has_throttles else [1] * cells
        total = 0
        for throttle, width, middle in zip(throttles, np.diff(row), (row[1:] + row[:-1]) / 2, strict=True):
            total += throttle * width * term(ca.vertcat(own[:7], own[7] + middle * own[8], width * length))
        sums.append(total)
    plain = Block(ca.vec(unknowns), ca.SX(0, 1), ca.SX(0), ca.vertcat(*sums))
    means = CellMeans(edges, lengths, 5, has_throttles)
    at = random.uniform(-0.4, 0.4, unknowns.numel()), np.zeros(0)
    for name, more in (("rows", ()), ("jacobian", ()), ("hessian", (1, random.normal(size=6 * points)))):
        found, wanted = (getattr(block, name)(*at, *more).full() for block in (means, plain))
        assert found == pytest.approx(wanted, abs=1e-10)


def test_the_direct_methods_converge_quickly_on_a_ceiling_in_least_time():
    """The primer is then normal to the plane, and passes through zero twice in each revolution."""
    orbits = ts.CircularOrbit(952, 93.25, 0), ts.CircularOrbit(882, 93.25, -7.27)
    with budget() as spent:
        check = ts.cross_check(ts.Transfer(ts.Spacecraft(486, 0.168, 1500), *orbits, max_altitude_km=1022))
    assert check.agree and spent.work_done < 6


def test_the_faint_thrust_that_holds_a_ceiling_against_drag_passes_the_checks(monkeypatch):
    monkeypatch.setattr("formulations.missions.gauss.direct._MOST_PASSES", 2)  # the rest only take time
    orbits, craft = (ts.CircularOrbit(440, 64, node) for node in (0, None)), ts.Spacecraft(200, 0.06, 1500, 2.0)
    solution = solve_gauss(ts.Transfer(craft, *orbits, duration_days=80, max_altitude_km=446), "direct-collocation")
    assert all(check.passed for check in ts.check_solution(solution))
