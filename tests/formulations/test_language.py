"""Vectors, bounds, algebraic variables, integrals, a start time and models as functions, with known answers."""

import math
import pickle

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from validation.suites.cases.users import USERS


def agreed(problem, objective):
    """The best answer, whose table must also pass as another tool's, and serve as a seed."""
    check = ts.cross_check(problem)
    assert check.agree, check.verdict
    assert check.best.objective == pytest.approx(objective, rel=1e-5)
    table = check.best.table
    assert all(name.isidentifier() or name.startswith("multiplier_") for name in table)
    plain = table[[name for name in table if not name.startswith("costate_")]]
    assert [each.name for each in ts.verify(problem, plain) if not each.passed] == []
    seeded = ts.solve(problem, "direct-collocation", seed=table)
    assert seeded.seed_error["objective"] == pytest.approx(0, abs=2e-3 * abs(objective))
    return check.best


def test_a_matrix_parameter_keeps_the_order_of_a_bound():
    problem = ts.Problem(duration=1)  # Bryson and Denham's
    x, u = problem.state("x", [0, 1], [0, -1], size=2, upper=[1 / 9, None]), problem.control("u")
    problem.dynamics(x=problem.parameter("A", np.eye(2, k=1)) @ x + problem.parameter("B", [0, 1]) * u)
    problem.minimize(running=u**2 / 2)
    assert list(agreed(problem, 4).table)[:4] == ["time", "x_1", "x_2", "u"]


def test_vectors_jump_and_are_limited_in_phases():
    problem = ts.Problem()
    r, u = problem.state("r", 0, size=2), problem.control("u", -1, [1, 2], size=2)
    problem.dynamics(r=u)
    first, second = problem.phase("first", 1), problem.phase("second", 1)
    first.jump(r=r[::-1])
    second.subject_to(u <= np.array([0.5, math.inf]))
    problem.maximize(final=ca.dot(r, ca.DM([1, 10])))
    assert agreed(problem, 32.5).table[["r_1", "r_2"]].iloc[-1].tolist() == pytest.approx([2.5, 3])


def budgeted():
    problem = ts.Problem(duration=1)
    x, u = problem.state("x", 0, size=2), problem.control("u", size=2)
    problem.dynamics(x=u)
    problem.at_end(problem.integral(ca.sumsqr(u)) <= 4)
    problem.maximize(final=3 * x[0] + 4 * x[1])
    return problem


def test_an_integral_limits_the_end():
    table = agreed(budgeted(), 10).table
    assert not all(each.passed for each in ts.verify(budgeted(), table.assign(**1.1 * table[["x_1", "u_1"]])))


def test_a_phase_has_its_own_integral():
    problem = ts.Problem()
    x, u = problem.state("x", 0), problem.control("u")
    problem.dynamics(x=u)
    first, _ = problem.phase("first", 1), problem.phase("second", 1)
    problem.at_end(first.integral(u**2) <= 1, problem.integral(u**2) == 10)
    problem.maximize(final=x)
    agreed(problem, 4)


@pytest.mark.parametrize(("cost", "objective", "states"), [(lambda i: 2 * i + 1, 9, 1), (lambda i: i**2, 16, 2)])
def test_an_integral_in_the_objective(cost, objective, states):
    problem = ts.Problem(duration=1)
    _, u = problem.state("x", 0, 2), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(final=cost(problem.integral(u**2)))
    assert agreed(problem, objective).statement.model.x.numel() == states


def test_the_clock_starts_at_the_start_time():
    problem, asked = ts.Problem(start_time=2020), []
    x, u = problem.state("x", 0, 4, guess=lambda t: asked.append(t) or 0), problem.control("u", 0, 1)
    problem.dynamics(x=u * ca.if_else(problem.t < 2021, 1, 2) + 0 * x)
    problem.minimize(final=problem.final_time)
    best = agreed(problem, 2022.5)
    assert best.duration == pytest.approx(2.5)
    assert best.table.time.iloc[[0, -1]].tolist() == pytest.approx([2020, 2022.5], abs=1e-6)
    assert [arc.start for arc in best.arcs] == pytest.approx([2020, 2021], abs=1e-6)
    assert min(asked) == 2020


def test_the_start_time_runs_on_through_free_phases():
    problem = ts.Problem(duration=3, start_time=-1)
    x, u = problem.state("x", 0), problem.control("u")
    problem.dynamics(x=u)
    first, second = problem.phase("first"), problem.phase("second")
    first.at_end(problem.t == 0.5)
    second.dynamics(x=u + problem.t - problem.initial(problem.t))
    problem.maximize(running=-(u**2) / 2, final=x + problem.final_time)
    agreed(problem, 1.5 + (9 - 1.5**2) / 2 + 2)


def test_a_problem_needs_no_control():
    problem = ts.Problem(duration=(0.1, 5))
    r, v = problem.state("r", 0, [None, 0], size=2), problem.state("v", size=2, guess=[1, 0.5])
    problem.dynamics(r=v, v=[0, -1])
    problem.at_start(ca.sumsqr(v) <= 1)
    problem.maximize(final=r[0])
    best = agreed(problem, 1)
    assert best.duration == pytest.approx(math.sqrt(2))
    assert [arc.controls for arc in best.arcs] == [{}]
    assert "there is no control" in ts.conditions(problem)


def test_a_model_with_a_mass_matrix():
    assert ts.solve(USERS["cart_pole"].build()).objective == pytest.approx(USERS["cart_pole"].optimum, rel=1e-4)


def test_an_algebraic_variable_is_needed_only_in_its_phase():
    problem = ts.Problem()
    _, u, z = problem.state("x", 0, 5), problem.control("u"), problem.algebraic("z")
    direct, geared = problem.phase("direct", 1), problem.phase("geared", 1)
    direct.dynamics(x=u)
    geared.dynamics(x=z)
    geared.subject_to(z == 2 * u)
    problem.minimize(running=u**2)
    agreed(problem, 5)
    assert "z is fixed by" in ts.conditions(problem)


def test_a_long_vector_shares_a_panel():
    problem = pickle.loads(pickle.dumps(USERS["heat_rod_40"].build(5)))
    panels = ts.cross_check(problem).plot().axes
    assert [each.get_ylabel().split()[0] for each in panels] == ["x_1", "u", "costate_x_1"]
    assert len(panels[0].lines) == 5 * 3  # for each method
