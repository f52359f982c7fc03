import itertools
import math
from dataclasses import replace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import twinshot as ts
from formulations.indirect.structures import likely_structures
from validation.missions.edelbaum.kind import EdelbaumSolver
from validation.suites.cases import transfers as cases

EXACT = ("direct-shooting", "direct-collocation", "indirect")
SAIL = (15, 0.01, 2500, 0.04, 4)


def speed(altitude):
    return math.sqrt(398600.4418 / (6378.137 + altitude))


def edelbaum(first, last):
    v0, v1 = speed(first[0]), speed(last[0])
    return math.sqrt(max(v0**2 + v1**2 - 2 * v0 * v1 * math.cos(math.pi / 2 * math.radians(last[1] - first[1])), 0))


def throttles(solution):
    return [arc.controls["throttle"] for arc in solution.arcs]


@pytest.mark.parametrize("case", cases.feduzi_cases() + cases.catalog_pair_cases())
def test_indirect_converges_from_the_direct_solution_alone(case):
    direct = ts.solve(case[0], "direct-shooting")
    indirect = ts.solve(case[0], "indirect", seed=direct)
    assert (direct.seed.startswith(("arc-impulse", "least time")), indirect.seed) == (True, "direct-shooting")
    assert indirect.objective == pytest.approx(ts.solve(case[0], "indirect").objective, rel=1e-8)


@pytest.mark.parametrize("days", [None, 30])
@pytest.mark.parametrize(
    ("first", "last"),
    [
        ((400, 51), (900, 51)),
        ((900, 51), (400, 50)),
        ((700, 98), (700, 99)),
        ((500, 0, 0), (800, 2, 70)),
        ((500, 179, 30), (800, 180, 0)),
        ((500, 0, 10), (800, 0, 200)),
    ],
)
def test_a_free_node_costs_what_edelbaum_says(transfer, first, last, days):
    check = ts.cross_check(transfer(first, last, days))
    assert check.agree, check
    assert check.indirect.delta_v_km_s == pytest.approx(edelbaum(first, last), rel=1e-8)
    assert any("equatorial" in note for note in check.indirect.notes) == (len(first) == 3)


@pytest.mark.parametrize(
    "options",
    [
        {"first": (600, 90, 0), "last": (600, 90, 3)},
        {"first": (600, 90, 0), "last": (800, 90, -3), "days": 30},
        {"first": (600, 89, 0), "last": (600, 91, 0)},
        {"first": (600, 140, 0), "last": (450, 139, 25)},
        {"first": (600, 1, 0), "last": (700, 2, 150)},
        {"first": (200, 51, 0), "last": (200, 51, -10)},
        {"first": (200, 51, 0), "last": (400, 51, -20), "days": 25},
        {"first": (400, 51, 0), "last": (400.3, 51, 0)},
        {"craft": (15, 0.01, math.inf)},
        {"craft": (15, 0.01, math.inf), "days": 40},
        {"earth": ts.Earth(j2=0)},
        {"earth": ts.Earth(j2=0), "days": 60},
        {"first": (400, 51), "last": (300, 51), "craft": SAIL},
    ],
)
def test_awkward_transfers_agree(transfer, options):
    check = ts.cross_check(transfer(**options))
    assert check.agree, check


@pytest.mark.parametrize("days", [None, 5])
def test_the_same_orbit_costs_nothing(transfer, days):
    check = ts.cross_check(transfer((400, 51, 10), (400, 51, 370), days))
    assert check.agree, check
    assert {(s.delta_v_km_s, s.duration_days) for s in check.solutions.values()} == {(0, days or 0)}


@pytest.mark.parametrize("method", ["arc-impulse", "arc-impulse-mass", *EXACT])
def test_with_time_to_spare_every_method_waits_first(transfer, method):
    solution = ts.solve(transfer((400, 51.6, 0), (200, 51.6, 10), 40), method)
    assert throttles(solution) == ["lower", "upper", "lower"]
    assert solution.delta_v_km_s == pytest.approx(speed(200) - speed(400), rel=1e-6 if method in EXACT else 1e-3)


def test_the_cheapest_cost_is_reached_when_reported(transfer):
    base = transfer((400, 51.6, 0), (200, 51.6, 10))
    found = ts.solve(base)
    before, after = (ts.solve(replace(base, duration_days=found.cheapest_from_days * k)) for k in (0.99, 1.0001))
    assert after.delta_v_km_s == pytest.approx(found.cheapest_delta_v_km_s, rel=1e-8)
    assert before.delta_v_km_s > 1.00001 * found.cheapest_delta_v_km_s


def test_the_cheaper_way_round_is_the_default(transfer):
    base = transfer((507, 58.01, 0), (330, 58.95, -134.21), craft=(12, 0.00082, 2200))
    short, long, chosen = (ts.solve(replace(base, raan_turns=turns)) for turns in (0, 1, None))
    assert (chosen.raan_turns, chosen.duration) == (1, pytest.approx(long.duration))
    assert long.duration < short.duration


@pytest.mark.parametrize("method", [*EXACT, "auto"])
def test_too_short_a_duration_gives_the_minimum(transfer, method):
    with pytest.raises(ts.InfeasibleError, match=r"minimum, 22\.471 days"):
        ts.solve(transfer(days=20), method)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"first": (220, 51, 0), "craft": (15, 0.001, 2500, 1)}, "cannot climb or hold the floor"),
        ({"first": (250, 51, 0), "last": (210, 51, 40), "craft": (15, 0.001, 2500, 2)}, "cannot hold the floor"),
        ({"craft": (15, 0.01, 3)}, "burn all its mass"),
        ({"last": (400, 51, 90), "craft": (15, 0.1, 10)}, "burn all its mass"),
    ],
)
def test_an_impossible_transfer_says_why(transfer, options, reason, monkeypatch):
    monkeypatch.setattr("formulations.missions.edelbaum.direct.WORK", 0.3)
    with pytest.raises(ts.InfeasibleError, match=reason):
        ts.solve(transfer(**options))


@pytest.mark.parametrize("method", ["direct-shooting", "direct-collocation"])
def test_a_direct_method_does_not_stop_at_its_first_coarse_mesh(transfer, method):
    solution = ts.solve(transfer(last=(600, 51, -10), days=21, craft=(15, 0.01, 2500, 0.04, 4)), method)
    assert solution.propellant_kg == pytest.approx(0.0689, abs=1e-4)


def test_once_the_sail_alone_closes_the_gap_more_time_changes_nothing(transfer):
    soon, late = (
        ts.solve(transfer(last=(200, 51, 10), days=days, craft=(15, 0.01, 2500, 0.04, 4))) for days in (20, 40)
    )
    assert (soon.method, late.method) == ("indirect", "indirect")
    assert soon.delta_v_km_s == pytest.approx(late.delta_v_km_s) == pytest.approx(0.004597, rel=1e-3)


def test_a_thrust_too_strong_to_average_is_flagged(transfer):
    assert "newtons" in ts.solve(transfer(craft=(180, 40, 1500))).notes[0]
    assert ts.solve(transfer(craft=(180, 0.4, 1500))).notes == ()


def test_a_direct_answer_that_fails_its_checks_is_refined(transfer, monkeypatch):
    good, solve = ts.solve(transfer(), "direct-collocation"), EdelbaumSolver.solve
    flipped = replace(good, trajectory=replace(good.trajectory, costates=-good.trajectory.costates))
    monkeypatch.setattr(EdelbaumSolver, "solve", lambda *given: flipped if given[3] is None else solve(*given))
    again = ts.solve(transfer(), "direct-collocation")
    assert again.status == "solved" and all(check.passed for check in ts.check_solution(again))
    assert (again.method, again.objective) == (good.method, pytest.approx(good.objective, rel=1e-6))


def test_a_direct_answer_that_cannot_be_mended_is_not_marked_solved(transfer, monkeypatch):
    good = ts.solve(transfer(), "direct-collocation")
    flipped = replace(good, trajectory=replace(good.trajectory, costates=-good.trajectory.costates))
    for name in ("solve", "refined"):
        monkeypatch.setattr(EdelbaumSolver, name, lambda *_: flipped)
    answer = ts.solve(transfer(), "direct-collocation")
    assert answer.status == "unverified" and "fails these checks" in answer.notes[-1]


def test_a_direct_method_keeps_the_other_ones_arcs_on_a_flat_optimum():
    departure = ts.CircularOrbit(1556.3906052844686, 169.38107903725827, 0)
    target = ts.CircularOrbit(320.0229294680829, 167.5242753242968, -155.7219840868706)
    craft = ts.Spacecraft(1345.4654610657085, 0.129203685215269, 2195.2048114954596)
    problem = ts.Transfer(craft, departure, target, duration_days=95.5173760710851)
    seeded = ts.solve(problem, "direct-collocation", ts.solve(problem, "direct-shooting"))
    assert seeded.delta_v_km_s == pytest.approx(ts.solve(problem, "indirect").delta_v_km_s, rel=1e-5)


def test_shooting_follows_a_large_sail_down_to_the_floor():
    orbits = ts.CircularOrbit(1803, 159.27, 0), ts.CircularOrbit(934, 163.88, 85.37)
    problem = ts.Transfer(ts.Spacecraft(83, 0.0166, 2530, 0.264, 32.8), *orbits)
    shooting = ts.solve(problem, "direct-shooting")
    assert shooting.lowest_altitude_km == pytest.approx(200, abs=0.01)
    assert shooting.duration_days == pytest.approx(ts.solve(problem, "direct-collocation").duration_days, rel=1e-5)


def test_a_direct_answer_for_the_second_way_round_seeds_the_indirect_method():
    orbits = ts.CircularOrbit(439.69, 82.3906, 0), ts.CircularOrbit(1469.32, 78.6049, 139.964)
    solution = ts.solve(ts.Transfer(ts.Spacecraft(208.78, 0.0101566, 2468.3, 0.46357, 7.167), *orbits), "indirect")
    assert (solution.duration_days, solution.notes) == (pytest.approx(412.69, abs=0.02), ())


def test_a_sliver_in_the_seed_does_not_stop_the_indirect_method():
    orbits = ts.CircularOrbit(1143.868, 145.0893, 0), ts.CircularOrbit(1354.734, 141.1519, 56.1538)
    problem = ts.Transfer(ts.Spacecraft(424.98, 0.3232, 1314.14, 0.32555, 9.51), *orbits, raan_turns=0)
    direct = ts.solve(problem, "direct-collocation")
    solution = ts.solve(problem, "indirect", direct)
    assert solution.duration_days == pytest.approx(direct.duration_days, rel=1e-6)
    assert [arc.controls["area_m2"] for arc in solution.arcs] == ["upper", "interior", "lower"]


def test_a_path_that_only_the_compiled_multiple_shooting_converges():
    craft = ts.Spacecraft(912.9219, 0.23841944, 3492.3492, 7.87763, 144.96739)
    orbits = ts.CircularOrbit(1416.6044, 85.015863, 0), ts.CircularOrbit(913.99189, 87.661329, 131.77705)
    direct = ts.solve(problem := ts.Transfer(craft, *orbits, raan_turns=0), "direct-collocation")
    assert ts.solve(problem, "indirect", direct).duration_days == pytest.approx(direct.duration_days, rel=1e-6)


def test_a_sail_left_between_its_bounds_is_also_tried_on_them(transfer):
    direct = ts.solve(transfer(craft=SAIL), "direct-collocation")
    blurred = tuple(replace(arc, controls={**arc.controls, "area_m2": "interior"}) for arc in direct.arcs)
    *_, simplest = likely_structures(replace(direct, arcs=blurred))
    assert [arc.controls for arc in simplest] == [arc.controls for arc in direct.arcs]


def test_arc_impulse_says_that_it_ignores_drag(transfer):
    estimate = ts.solve(transfer(craft=SAIL), "arc-impulse")
    assert "Arc-impulse ignores drag." in estimate.notes
    assert estimate.table.iloc[-1][["altitude_km", "raan_gap_deg"]].tolist() == pytest.approx([1100, 0], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"days": 30}, {"last": (600, 51, -10), "days": 10, "craft": SAIL}])
def test_sensitivities_match_finite_differences(transfer, options):
    base = transfer(**options)
    found = ts.solve(base, "indirect").sensitivities

    def moved(name, step):
        if name == "duration_days":
            return replace(base, duration_days=base.duration_days + step)
        return replace(base, target=replace(base.target, **{name: getattr(base.target, name) + step}))

    names = {"km": "altitude_km", "inclination_deg": "inclination_deg", "raan_deg": "raan_deg", "day": "duration_days"}
    assert len(found) == (4 if base.duration_days else 6)
    for key, value in found.items():
        figure, per = key.split("_per_")
        more, less = (ts.solve(moved(names[per], step), "indirect") for step in (1e-3, -1e-3))
        attribute = "duration_days" if figure == "days" else figure
        assert value == pytest.approx((getattr(more, attribute) - getattr(less, attribute)) / 2e-3, rel=1e-3)


orbits = st.tuples(st.floats(250, 2000), st.floats(10, 170), st.floats(250, 2000), st.floats(-5, 5), st.floats(-60, 60))


def pair(numbers):
    low, inclination, high, tilt, gap = (round(number, 2) for number in numbers)
    return (low, inclination, 0), (high, inclination + tilt, gap + 0.005)


@settings(max_examples=40)
@given(orbits.filter(lambda numbers: 25 < numbers[1] < 155), st.floats(1.001, 3), st.floats(1.01, 2))
@example((588, 10, 250, 0, -60), 1.3, 1.1)  # near the equator most need a direct seed, which takes seconds
def test_more_time_never_costs_more_and_nothing_beats_edelbaum(transfer, numbers, stretch, more):
    quickest = ts.solve(transfer(*pair(numbers)), "indirect")
    slower = [ts.solve(transfer(*pair(numbers), quickest.duration * k), "indirect") for k in (stretch, stretch * more)]
    costs = [*(solution.delta_v_km_s for solution in (quickest, *slower)), edelbaum(*pair(numbers))]
    assert all(dearer >= cheaper - 1e-7 for dearer, cheaper in itertools.pairwise(costs))


@settings(max_examples=40)
@given(orbits)
def test_mirroring_changes_nothing(transfer, numbers):
    first, last = pair(numbers)
    mirrored = ((altitude, 180 - inclination, -node) for altitude, inclination, node in (first, last))
    assert ts.solve(transfer(*mirrored), "indirect").duration == pytest.approx(
        ts.solve(transfer(first, last), "indirect").duration, rel=1e-7
    )


@pytest.mark.parametrize("stretch", [None, 1.3])
@pytest.mark.parametrize(
    "numbers", [(400, 51, 300, 0, -5), (700, 40, 450, 0.5, -15), (350, 30, 900, -1, -30), (1200, 130, 600, 2, 10)]
)
def test_a_sail_never_costs_more(transfer, numbers, stretch):
    days = stretch and stretch * ts.solve(transfer(*pair(numbers), craft=SAIL[:4]), "indirect").duration
    without, sailing = (ts.solve(transfer(*pair(numbers), days, craft), "indirect") for craft in (SAIL[:4], SAIL))
    assert sailing.delta_v_km_s <= without.delta_v_km_s * (1 + 1e-5)
