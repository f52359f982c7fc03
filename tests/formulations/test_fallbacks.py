"""For each fallback of the general solvers, a problem that needs it."""

import casadi as ca
import pytest

import twinshot as ts
from formulations.indirect.multipoint.solver import solve_multipoint


def cart(push=100.0, speed=100.0):
    """Unlimited, its push falls from 6 to -6, and its speed peaks at 1.5."""
    problem = ts.Problem(duration=1)
    _, v, u = problem.state("x", 0, 1), problem.state("v", 0, 0), problem.control("u", -push, push)
    problem.dynamics(x=v, v=u)
    problem.subject_to(v <= problem.parameter("speed", speed), "speed limit")
    problem.minimize(running=u**2)
    return problem


@pytest.mark.parametrize("limit", [{"push": 5.0}, {"speed": 1.4}])
@pytest.mark.parametrize("is_added", [True, False])
def test_the_multipoint_solver_adds_and_drops_the_arcs_that_its_seed_has_wrong(limit, is_added):
    old, new = (cart(), cart(**limit)) if is_added else (cart(**limit), cart())
    (found,) = solve_multipoint([new.statement()], [ts.solve(old, "direct-collocation")])
    assert len(found.arcs) == (3 if is_added else 1)
    assert found.objective == pytest.approx(ts.solve(new, "direct-collocation").objective, rel=1e-5)


def test_an_impulsive_optimum_is_checked_on_average():
    problem = ts.Problem(duration=1)
    _, v, u = problem.state("x", 0, 1), problem.state("v", 0), problem.control("u", 0)
    problem.dynamics(x=v, v=u)
    problem.minimize(running=u)
    check = ts.cross_check(problem)
    assert check.outcome == "unconfirmed" and "impulsive" in check.verdict
    assert check.best.objective == pytest.approx(1, rel=1e-2)


def test_a_kink_that_cannot_be_smoothed_is_solved_as_it_stands():
    problem = ts.Problem(duration=1)
    x, u = problem.state("x", 0), problem.control("u", -1, 2)
    problem.dynamics(x=ca.fabs(u))
    problem.minimize(running=(u - 0.5) ** 2, final=-x)
    assert ts.solve(problem, "direct-collocation").objective == pytest.approx(-0.75, rel=1e-5)
