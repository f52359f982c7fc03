"""A user's own problems, through the public API and with no guess."""

import math

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from validation.suites.cases import textbook

DIRECT = ("direct-shooting", "direct-collocation")


@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        (textbook.moon_lander, 2 * math.sqrt(17)),
        (textbook.brachistochrone, math.sqrt(math.pi / 32.174)),
        (textbook.orbit_raising, 1.5252777),
        (textbook.earth_to_mars, 603.940),
        (textbook.goddard_rocket, 1.01283692),
    ],
)
def test_textbook_optimum(build, optimum):
    check = ts.cross_check(build())
    assert check.agree, check
    assert check.indirect.objective == pytest.approx(optimum, rel=1e-6)
    assert check.indirect.seed in DIRECT


@pytest.mark.parametrize("method", [*DIRECT, "indirect"])
def test_lander_has_a_node_on_its_switch(method):
    solution = ts.solve(textbook.moon_lander(), method)
    assert [(arc.end, arc.controls["u"]) for arc in solution.arcs] == [
        (pytest.approx(1.4154038, abs=1e-6), "lower"),
        (pytest.approx(4.1641408, abs=1e-6), "upper"),
    ]
    assert set(solution.table) == {"time", "h", "v", "u", "costate_h", "costate_v", "switching_u", "hamiltonian"}


def test_earth_to_mars_switches():
    days = [arc.end / 86400 for arc in ts.solve(textbook.earth_to_mars()).arcs[:-1]]
    assert days == pytest.approx([46.6, 68.0, 142.7, 290.3], abs=0.06)


def test_bryson_denham_follows_the_wall_and_its_costate_jumps():
    check = ts.cross_check(textbook.bryson_denham())
    assert check.agree and check.indirect.objective == pytest.approx(4, rel=1e-9)
    assert [(arc.end, arc.constraint is None) for arc in check.indirect.arcs] == [
        (pytest.approx(1 / 3), True),
        (pytest.approx(2 / 3), False),
        (1, True),
    ]
    assert list(dict.fromkeys(check.indirect.table["costate_x"].round(5))) == [18, 0, -18]


@pytest.mark.parametrize("method", [*DIRECT, "indirect"])
@pytest.mark.parametrize("sense", [1, -1])
def test_a_costate_is_the_slope_of_the_minimised_cost(method, sense):
    problem = ts.Problem(duration=1)
    x, u = problem.state("x", start=2), problem.control("u")
    problem.dynamics(x=u)
    (problem.minimize if sense > 0 else problem.maximize)(running=sense * (x**2 + u**2))
    solution = ts.solve(problem, method)
    assert solution.objective == pytest.approx(sense * 4 * math.tanh(1), rel=1e-6)
    assert solution.table["costate_x"][0] == pytest.approx(4 * math.tanh(1), rel=1e-3)


def speed_limit():
    car = ts.Problem()
    car.state("x", 0, 3)
    v, u = car.state("v", 0, 0), car.control("u", -1, 1)
    car.dynamics(x=v, v=u)
    car.subject_to(v <= 1)
    car.minimize(final=car.t)
    return car


def clipped_effort():
    cart = ts.Problem(duration=1)
    cart.state("x", 0, 1)
    v, u = cart.state("v", 0, 0), cart.control("u", -5, 5)
    cart.dynamics(x=v, v=u)
    cart.minimize(running=u**2 / 2)
    return cart


def smooth_speed_limit():
    cart = ts.Problem(duration=1)
    cart.state("x", 0, 1)
    v, u = cart.state("v", 0, 0), cart.control("u")
    cart.dynamics(x=v, v=u)
    cart.subject_to(v <= 1.25)
    cart.minimize(running=u**2 / 2)
    return cart


def steered_by_angle():
    bead = ts.Problem()
    bead.state("x", 0, 1)
    v, angle = bead.state("v", 0), bead.control("angle", -2, 2)
    bead.dynamics(x=v * ca.cos(angle), v=32.174 * ca.sin(angle))
    bead.minimize(final=bead.t)
    return bead


def free_start():
    problem = ts.Problem(duration=1)
    x, u = problem.state("x", end=1), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(running=x**2 + u**2)
    return problem


def ends_on_a_limit():
    problem = ts.Problem(duration=2)
    x, u = problem.state("x", 0), problem.control("u", -1, 1)
    problem.dynamics(x=u)
    problem.subject_to(x <= 1)
    problem.maximize(running=x, final=x)
    return problem


def lowering_by_a_hair():
    problem = ts.Problem(duration=1000)
    problem.state("r", 6871.0, 6870.7)
    v, u = problem.state("v", 0, 0), problem.control("u", -1e-5, 1e-5)
    problem.dynamics(r=v, v=u)
    problem.minimize(running=u**2)
    return problem


@pytest.mark.parametrize(
    ("build", "optimum", "arcs"),
    [
        (speed_limit, 4, 3),
        (clipped_effort, 12.5 - 25 / 3 * math.sqrt(0.6), 3),
        (smooth_speed_limit, 125 / 18, 3),
        (steered_by_angle, math.sqrt(math.pi / 32.174), 1),
        (free_start, math.tanh(1), 1),
        (ends_on_a_limit, 2.5, 2),
        (lowering_by_a_hair, 12 * 0.3**2 / 1000**3, 1),
    ],
)
def test_closed_form(build, optimum, arcs):
    check = ts.cross_check(build())
    assert check.agree, check
    assert check.indirect.objective == pytest.approx(optimum, rel=1e-7)
    assert len(check.indirect.arcs) == arcs


@pytest.mark.parametrize("method", [*DIRECT, "indirect", "auto"])
def test_conditions_that_cannot_all_hold_are_never_solved(method, capfd):
    problem = ts.Problem(duration=1)
    x, u = problem.state("x", 0, 5), problem.control("u", -1, 1)
    problem.dynamics(x=u)
    problem.minimize(running=u**2 + x)
    with pytest.raises(ts.InfeasibleError, match="dynamics of 'x'") as caught:
        ts.solve(problem, method)
    assert caught.value.attempts
    assert caught.value.last.status == "failed"
    assert capfd.readouterr() == ("", "")


def test_a_control_without_a_closed_form_is_found_numerically():
    problem = ts.Problem(duration=1)
    problem.state("x", 0, 1)
    u = problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(running=u**4)
    assert ts.solve(problem, "indirect").table["costate_x"].to_numpy() == pytest.approx(-4)
    assert "by Newton's method" in ts.conditions(problem)


def test_a_guess_picks_among_optima():
    def solved(side):
        problem = ts.Problem(duration=4)
        x, u = (
            problem.state("x", 0, guess=[0, side, side], scale=1),
            problem.control("u", guess=lambda t: side * (t < 1)),
        )
        problem.dynamics(x=u)
        problem.minimize(running=u**2 + (x**2 - 1) ** 2)
        return ts.solve(problem)

    assert [np.sign(solved(side).table["x"].iloc[-1]) for side in (1, -1)] == [1, -1]


def test_the_derived_conditions_can_be_printed():
    text = ts.conditions(textbook.moon_lander())
    assert "costate_v' = (-costate_h)" in text
    assert "switching_u = " in text
    assert "H(T) = 0" in text


@pytest.mark.parametrize("method", ["direct-shooting", "direct-collocation", "indirect"])
def test_the_bead_slides_forward_and_not_as_its_mirror_image(method):
    assert ts.solve(textbook.brachistochrone(), method).table["v"].iloc[-1] > 0


def test_an_angle_needs_no_bounds():
    bead = ts.Problem()
    bead.state("x", start=0, end=2), bead.state("y", start=0, end=1)
    v, angle = bead.state("v", start=0), bead.control("angle")
    bead.dynamics(x=v * ca.sin(angle), y=v * ca.cos(angle), v=9.81 * ca.cos(angle))
    bead.minimize(final=bead.t)
    check = ts.cross_check(bead)
    assert check.agree
    assert check.indirect.objective == pytest.approx(0.805564, abs=1e-6)
    assert check.direct.table["angle"].abs().max() < math.pi


@pytest.mark.parametrize("bounds", [(None, None), (-math.pi, math.pi), (0, 2 * math.pi), (-3.14, 3.14), (-10, 10)])
def test_an_angle_may_pass_through_its_bounds(bounds):
    rocket = ts.Problem(duration=3.32)
    r, u, v = rocket.state("r", start=1), rocket.state("u", start=0, end=0), rocket.state("v", start=1)
    angle, push = rocket.control("angle", *bounds), 0.1405 / (1 - 0.0749 * rocket.t)
    rocket.dynamics(r=u, u=v**2 / r - 1 / r**2 + push * ca.sin(angle), v=-u * v / r + push * ca.cos(angle))
    rocket.at_end(v**2 * r == 1)
    rocket.maximize(final=r)
    check = ts.cross_check(rocket)
    assert check.agree
    assert check.indirect.objective == pytest.approx(1.5252777, abs=1e-6)
    assert check.direct.table["angle"].between(bounds[0] or -10, bounds[1] or 10).all()
