from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from formulations.seeding import matching, search
from formulations.seeding.coasts import Coasts
from formulations.seeding.reformulation import Reformulation
from validation import multistart
from validation.checked_solve import checked
from validation.problem_kind import PROBLEM
from validation.protocols import Task
from validation.suites.cases.far import far_transfers
from validation.suites.cases.users import USERS

FAR = {case.name: case for case in far_transfers()}


def wells(guess=None):
    """The usual guess drifts into the shallower well."""
    problem = ts.Problem(duration=6)
    x, u = problem.state("x", start=0, guess=guess), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(running=u**2 + (x**2 - 1) ** 2 + x / 10)
    return problem


def test_with_no_guess_the_deeper_well_is_found_and_the_other_is_named():
    check = ts.cross_check(wells())
    assert check.agree and check.best.table["x"].iloc[-1] < 0
    assert check.starts > 2 and len(check.optima) > 1 and check.optima[0] == pytest.approx(check.best.objective)
    assert f"{check.starts} starts were tried" in check.verdict
    assert ts.solve(wells()).objective == pytest.approx(check.best.objective, rel=1e-5)


def test_a_users_guess_keeps_its_own_optimum():
    solution = ts.solve(wells(guess=[0, 1, 1, 1]))
    assert solution.table["x"].iloc[-1] > 0 and solution.starts == 1


def test_a_convex_problem_is_not_searched():
    problem = ts.Problem(duration=1)
    x, u = problem.state("x", 0, 1), problem.control("u")
    problem.dynamics(x=u - x)
    problem.minimize(running=u**2 + x**2)
    assert ts.cross_check(problem).starts == 1
    assert not search.has_convex_cost(Reformulation(wells()).stated)


def test_the_coasts_are_shifted_by_whole_periods():
    problem = ts.Problem(duration=(4, 22))
    x, v = problem.state("x", 1, 1.1), problem.state("v", 0, 0)
    problem.dynamics(x=v, v=problem.control("u", -0.01, 0.01) - x)
    problem.minimize(final=problem.t)
    shifts = Coasts(Reformulation(problem).hints).shifts
    assert sorted(shifts[:3]) == pytest.approx(2 * np.pi * np.arange(1, 4), abs=0.2)


def test_a_transfer_of_many_revolutions_beats_its_figure():
    case = FAR["tops-twobody-P1"]
    solution = ts.solve(case.problem())
    assert solution.objective > case.final_mass and solution.status == "solved"


def test_a_state_at_whose_zero_the_equations_fail_needs_no_guess():
    case = USERS["cannonball"]
    assert ts.solve(case.build()).objective == pytest.approx(case.optimum, rel=1e-3)


def test_the_search_keeps_the_optimum_of_an_index_3_pendulum():
    case = USERS["pendulum_index3"]
    assert ts.solve(case.build(), "direct-collocation").objective == pytest.approx(case.optimum, rel=case.tolerance)


def test_the_answer_does_not_depend_on_the_cores(monkeypatch):
    alone = ts.solve(wells(), starts=7).optima
    monkeypatch.setattr(search, "_POOL_WORK", 0.0)
    assert ts.solve(wells(), starts=7).optima == alone


def test_a_failure_is_a_few_lines():
    problem = ts.Problem(duration=1)
    x, u = problem.state("x", 0, 3), problem.control("u", -1, 1)
    problem.dynamics(x=u * ca.cos(x))
    problem.minimize(running=u**2)
    with pytest.raises(ts.SolveError) as failure:
        ts.cross_check(problem)
    assert len(str(failure.value).splitlines()) <= 6 < len(failure.value.attempts)


def eccentric_orbit():
    """Two revolutions from one perigee to the same place, a little faster."""
    problem = ts.Problem(duration=(11, 15))
    r, v = problem.state("r", [0.2, 0], [0.2, 0], size=2), problem.state("v", [0, 3], [0, 3.01], size=2)
    push = problem.control("push", 0, 0.05)
    problem.dynamics(r=v, v=push * problem.direction("d", 2) - r / ca.norm_2(r) ** 3)
    problem.minimize(running=push)
    return problem


def test_matched_shots_fly_from_end_to_end_past_a_close_approach(monkeypatch):
    monkeypatch.setattr(matching, "_STARTS", 3)
    reformulation = Reformulation(eccentric_orbit())
    guess = next(matching.matched_guesses(Coasts(reformulation.hints), np.random.default_rng(0)))[0]
    path = guess.paths[0]
    assert path.states[[0, -1], :4] == pytest.approx(np.array([[0.2, 0, 0, 3], [0.2, 0, 0, 3.01]]))
    assert 11 <= path.duration <= 15 and np.abs(np.diff(path.states[:, :2], axis=0)).max() < 0.3
    # An impulse at the perigee is the least that it can cost.
    assert search._coarse_optimum(reformulation, np.inf, guess).cost == pytest.approx(0.01, rel=0.05)


def test_a_cheap_path_that_fails_a_check_is_not_given_up_for_a_far_dearer_one():
    problem = wells()
    task = Task(problem, PROBLEM.solver, PROBLEM.checker)
    dear, cheap = (checked(task.checker, ts.solve(wells(guess=[0, side, side]))) for side in (1, -1))
    doubtful = cheap._replace(checks=[replace(cheap.checks[-1], error=1.0)])
    assert doubtful.failed and doubtful.is_feasible
    assert multistart._best([dear, doubtful], 2, 0.0).cost == cheap.cost
    assert not multistart._best([doubtful, cheap], 2, 0.0).failed
