"""No wrong answer is certified, and no right one rejected."""

import math
import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import twinshot as ts
from validation.checked_solve import CheckedSolution
from validation.suites.cases import textbook
from validation.suites.cases.peers import PEERS

METHODS = ("direct-shooting", "direct-collocation", "indirect", "auto")
pytestmark = pytest.mark.filterwarnings("error")


def integrator(running, final=lambda x: 0, end=None, rate=None, bounds=(None, None), duration=1):
    problem = ts.Problem(duration=duration)
    x, u = problem.state("x", 0, end), problem.control("u", *bounds)
    problem.dynamics(x=rate(x, u, problem.t) if rate else u)
    problem.minimize(running(x, u, problem.t), final(x))
    return problem


def cart(duration):
    problem = ts.Problem(duration=duration)
    problem.state("x", 0, 1)
    v, u = problem.state("v", 0, 0), problem.control("u", -1, 1)
    problem.dynamics(x=v, v=u)
    return problem, v, u


def failed(solution):
    return [check.name for check in ts.check_solution(solution) if not check.passed]


JUMPS = {
    "x<0.5": lambda: integrator(lambda x, u, t: u**2 + t + ca.if_else(x < 0.5, 3, 0), end=1),
    "x<0.25": lambda: integrator(
        lambda x, u, t: u**2, end=1, rate=lambda x, u, t: u * (1 + t) * ca.if_else(x < 0.25, 1, 2)
    ),
    "1<u": lambda: integrator(lambda x, u, t: u**2 + 2 * (u > 1), lambda x: -3 * x, bounds=(-5, 5)),
    "1.4<u": lambda: integrator(lambda x, u, t: u**2 + 0.05 * (u > 1.4), lambda x: -3 * x, bounds=(-5, 5)),
    "1<x": lambda: integrator(lambda x, u, t: u**2, lambda x: 2 * (x > 1) - 3 * x),
    "floor": lambda: integrator(lambda x, u, t: u**2 + ca.floor(3 * x), end=1),
    "sign": lambda: integrator(lambda x, u, t: u**2 + ca.sign(x - 0.3), end=1),
    "1.2<x": lambda: integrator(lambda x, u, t: u**2 - 50 * (x > 1.2), end=1),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_is_refused_by_name(name, method):
    with pytest.raises(ts.SolveError, match=rf"jump at {name}.*phase of its own"):
        ts.solve(JUMPS[name](), method)


def test_a_jump_restated_as_phases():
    problem = ts.Problem(duration=1)
    x, u = problem.state("x", 0, 1), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(running=u**2 + problem.t)
    slow = problem.phase("slow")
    slow.cost(running=3)
    slow.at_end(x == 0.5)
    problem.phase("quick")
    check = ts.cross_check(problem)
    assert check.agree and check.best.objective == pytest.approx(2.5784, abs=1e-4)


def least_fuel():
    problem, _, u = cart(3)
    problem.minimize(running=ca.fabs(u))
    return problem


def speed_limit():
    problem, v, _ = cart(None)
    problem.subject_to(v <= 0.5)
    problem.minimize(final=problem.t)
    return problem


def touched_at_the_ends():
    problem, v, u = cart(3)
    problem.subject_to(v >= 0)
    problem.minimize(running=u**2)
    return problem


@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        (least_fuel, 3 - math.sqrt(5)),
        (speed_limit, 2.5),
        (touched_at_the_ends, 12 / 27),
        (lambda: integrator(lambda x, u, t: u**2 + ca.fabs(u), lambda x: -3 * x, bounds=(-5, 5)), -1),
        (lambda: integrator(lambda x, u, t: u**2 + ca.fmax(u - 1, 0) + ca.fabs(u), lambda x: -3.5 * x), -1.5),
        (lambda: integrator(lambda x, u, t: u**2 / 2 + ca.fabs(x - 0.5), end=1, duration=4), 2 / 3),
        (lambda: integrator(lambda x, u, t: u**2, lambda x: 3 * ca.fabs(x - 1)), 1),
        (lambda: integrator(lambda x, u, t: u**4, end=2, rate=lambda x, u, t: u * ca.fabs(u)), 4),
        (lambda: integrator(lambda x, u, t: u**2 + ca.if_else(x > 5, 3, 0), end=1), 1),
        (lambda: integrator(lambda x, u, t: ca.if_else(t < 0.3, 1, 4) * u**2, end=1), 1 / 0.475),
        (lambda: integrator(lambda x, u, t: (1 + ca.floor(3 * t)) * u**2, end=1), 18 / 11),
        (lambda: integrator(lambda x, u, t: u**2 + ca.if_else(t < 0.3, 1, 4), end=1, duration=None), 3.1),
        (lambda: integrator(lambda x, u, t: u**2 + ca.if_else(t < 0.5, 1, 9), end=1, duration=None), 2.5),
    ],
)
def test_the_methods_agree_on(build, optimum):
    check = ts.cross_check(build())
    assert (check.outcome, check.agree) == ("agree", True), check
    assert check.best.objective == pytest.approx(optimum, rel=1e-7)
    assert {each.status for each in check.solutions.values()} == {"solved"}


def test_a_restated_kink_shows_the_users_own_control():
    solution = ts.solve(least_fuel())
    assert [arc.controls for arc in solution.arcs] == [{"u": "upper"}, {"u": "interior"}, {"u": "lower"}]
    assert set(solution.table["u"].round(9)) == {-1, 0, 1}
    assert "nan" not in ts.conditions(least_fuel())


def test_the_hamiltonian_is_held_to_its_time_dependence():
    solution = ts.solve(integrator(lambda x, u, t: (1 + t) * u**2, end=1))
    path = solution.trajectory
    drifting = replace(solution, trajectory=replace(path, costates=path.costates * (1 + 1e-3 * path.time[:, None])))
    assert not failed(solution)
    assert "Hamiltonian follows its time dependence" in failed(drifting)


def test_a_transfer_whose_controls_have_corners_is_flown_again():
    orbits = ts.CircularOrbit(1244, 86.4, 0), ts.CircularOrbit(1282, 87.46, 17.59)
    check = ts.cross_check(ts.Transfer(ts.Spacecraft(150, 0.15089, 3500), *orbits))
    assert check.agree and check.best.delta_v_km_s == pytest.approx(2.92912, abs=1e-5)


def test_the_four_outcomes():
    check = ts.cross_check(textbook.moon_lander())

    def without(*methods):
        solutions = {name: each for name, each in check.solutions.items() if name not in methods}
        checks = tuple(each for each in check.checks if each.method not in methods)
        return replace(
            check, solutions=solutions, checks=checks, failures=dict.fromkeys(methods, ts.SolveError("It ran dry."))
        )

    wrong = replace(
        check, checks=tuple(replace(c, error=1.0) if c.name.startswith("same") else c for c in check.checks)
    )
    cases = check, without("direct-shooting"), without("indirect"), wrong
    assert [each.outcome for each in cases] == ["agree", "confirmed", "unconfirmed", "disagree"]
    assert [each.agree for each in cases] == [True, False, False, False]
    assert ["DO NOT agree" in each.verdict for each in cases] == [False, False, False, True]
    assert "It ran dry." in cases[2].verdict
    suspect = replace(check, checks=tuple(replace(c, error=1.0) if c.method == "indirect" else c for c in check.checks))
    assert (check.best.method, suspect.best.method) == ("indirect", "direct-collocation")


@pytest.mark.parametrize("what", ["objective", "time", "states", "controls", "costates"])
def test_an_answer_spoiled_by_a_thousandth_is_caught(what):
    solution = ts.solve(textbook.orbit_raising() if what != "controls" else speed_limit())
    path = solution.trajectory
    spoiled = (
        {"objective": 1.001 * solution.objective}
        if what == "objective"
        else {"trajectory": replace(path, **{what: 1.001 * getattr(path, what)})}
    )
    assert not failed(solution) and failed(replace(solution, **spoiled))


def test_chattering_is_named_beside_a_checked_direct_answer():
    check = ts.cross_check(PEERS["fuller"].build())
    assert check.outcome == "unconfirmed" and "chatters" in check.verdict
    assert check.best.objective == pytest.approx(0.2683944, rel=1e-4) and not failed(check.best)


def test_a_feasible_problem_is_not_called_infeasible_from_one_guess():
    assert ts.solve(PEERS["single_stage_launch"].build()).objective == pytest.approx(143.58, abs=0.01)


def test_a_mesh_too_coarse_for_a_narrow_opening_proves_nothing():
    problem = ts.Problem(duration=3 * (1 + 1e-5))  # the least time is 3
    problem.state("x", 0, 3)
    v, u = problem.state("v", 0, 0), problem.control("u", -2, 1)
    problem.dynamics(x=v, v=u)
    problem.minimize(running=v)
    try:
        assert ts.solve(problem, "direct-collocation").objective == pytest.approx(3)
    except ts.SolveError as error:
        assert not isinstance(error, ts.InfeasibleError)


def test_where_no_guess_leads_to_a_path_the_error_says_what_would_help():
    problem = integrator(lambda x, u, t: u**2, end=3, rate=lambda x, u, t: u * ca.cos(x), bounds=(-1, 1))
    with pytest.raises(ts.SolveError, match=r"No feasible path was found from \d\d guesses.*give a guess"):
        ts.solve(problem, "direct-collocation")


def test_starts_alone_find_the_best_of_several_optima():
    check = ts.cross_check(PEERS["f8"].build(), starts=40)
    assert check.agree and check.best.objective == pytest.approx(3.78086, abs=1e-5)
    assert check.starts == 40 and len(check.optima) > 2 and sorted(check.optima) == list(check.optima)
    assert "40 starts" in check.verdict and "5.72865" in check.verdict


@pytest.mark.parametrize("starts", [0, -1, 2.5, "3", True])
def test_starts_is_a_count(starts):
    with pytest.raises(ts.InputError, match="whole number"):
        ts.solve(least_fuel(), starts=starts)


def round_a_sphere(angle):
    turn = np.linspace(0, angle, 30)
    problem, circle = ts.Problem(duration_guess=angle), (np.cos(turn), np.sin(turn), 0 * turn)
    place = [problem.state(name, row[0], row[-1], guess=list(row)) for name, row in zip("xyz", circle, strict=True)]
    way = problem.direction("way", 3, guess=np.column_stack([-circle[1], circle[0], circle[2]]).tolist())
    problem.dynamics(x=way[0], y=way[1], z=way[2])
    problem.subject_to(sum(each**2 for each in place) == 1)
    problem.minimize(final=problem.t)
    return problem


@pytest.mark.parametrize(
    ("angle", "faults"), [(3.0, []), (3.3, ["no nearby path is cheaper"]), (5.0, ["no nearby path is cheaper"])]
)
def test_the_long_way_round_a_sphere_is_an_extremal_but_no_minimum(angle, faults):
    from formulations.seeding.own_problem import solve_problem

    extremal = solve_problem(round_a_sphere(angle), "indirect")
    assert extremal.objective == pytest.approx(angle) and failed(extremal) == faults
    check = ts.cross_check(round_a_sphere(angle))
    assert check.agree and check.best.objective == pytest.approx(min(angle, 2 * math.pi - angle))


@pytest.mark.parametrize("method", METHODS)
def test_a_table_seeds_any_method_and_is_measured(method):
    time = np.linspace(0, 1, 41)
    table = pd.DataFrame({"time": 5 + time, "x": time**2, "u": [*2 * time[:-1], np.nan], "note": "theirs"})
    solution = ts.solve(integrator(lambda x, u, t: u**2, end=1), method, seed=table)
    assert solution.objective == pytest.approx(1)
    assert solution.seed_error == pytest.approx({"objective": 1 / 3, "duration": 0, "x": 1 / 6, "u": 0.5}, abs=3e-3)
    assert "The table was off by +3.3" in solution.notes[-1]


def test_a_seed_file_may_have_spaces_capitals_and_blank_rows(tmp_path):
    (tmp_path / "seed.csv").write_text("TIME, x, u\n0, 0, 0\n,,\n0.5, 0.25, 1\n1, 1, 2\n")
    solution = ts.solve(integrator(lambda x, u, t: u**2, end=1), seed=pd.read_csv(tmp_path / "seed.csv"))
    assert {"x", "u"} <= set(solution.seed_error)


def test_a_table_seeds_a_transfer(transfer):
    exact = ts.solve(transfer())
    solution = ts.solve(transfer(), "indirect", seed=exact.table[["time", "altitude_km", "inclination_deg"]][::10])
    assert solution.delta_v_km_s == pytest.approx(exact.delta_v_km_s) and "altitude_km" in solution.seed_error


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"t": [0, 1], "x": [0, 1]}, "one column 'time'"),
        ({"time": [0, 1], "y": [0, 1]}, "any of x, u"),
        ({"time": [1, 0], "x": [0, 1]}, "must rise"),
        ({"time": [0], "x": [0]}, "must rise"),
        ({"time": [0, 1], "x": ["a", "b"]}, "'x' must hold finite numbers"),
    ],
)
def test_a_table_that_cannot_seed_is_explained(table, message):
    with pytest.raises(ts.InputError, match=message):
        ts.solve(integrator(lambda x, u, t: u**2, end=1), seed=pd.DataFrame(table))


def test_a_problem_and_its_answer_pickle():
    problem = ts.Problem(duration=2)
    x, u = problem.state("x", 0, 1, guess=lambda t: t / 2), problem.control("u")
    problem.dynamics(x=u * ca.interpolant("gain", "linear", [[-1, 2]], [1, 1])(x))
    problem.phase("first", 1).cost(running=u**2)
    problem.phase("second").cost(running=3 * u**2)
    solution = pickle.loads(pickle.dumps(ts.solve(pickle.loads(pickle.dumps(problem)))))
    assert solution.objective == pytest.approx(0.75) and not failed(solution)
    assert ts.solve(problem, seed=solution).objective == pytest.approx(0.75)


def test_starts_and_the_outcome_on_the_command_line(cli):
    result = cli("compare --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --starts 3 --json")
    assert (result.status, result.json["outcome"], result.json["starts"], len(result.json["optima"])) == (
        0,
        "agree",
        3,
        1,
    )


def test_the_best_of_several_starts_is_not_traded_for_a_worse_indirect_answer(monkeypatch):
    problem = integrator(lambda x, u, t: u**2, end=1)
    worse = ts.solve(integrator(lambda x, u, t: u**2, end=2), "indirect")
    monkeypatch.setattr("validation.method_selection.solve_checked", lambda *_, **__: CheckedSolution(worse, [], None))
    best = ts.solve(problem, starts=2)
    assert (best.method, best.objective) == ("direct-collocation", pytest.approx(1))
    assert "went to a worse one" in ts.solve(problem, "indirect", starts=2).notes[-1]
