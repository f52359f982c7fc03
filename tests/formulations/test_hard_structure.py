"""Problems whose conditions are redundant, degenerate, nonsmooth or stiff."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

import twinshot as ts
from formulations.direct import settings
from formulations.direct.angles import with_continuous_angles
from formulations.direct.mesh import free_mesh
from formulations.direct.phase_unknowns import add_controls
from formulations.direct.schemes import COLLOCATION, Formulation
from formulations.direct.transcription import solve_on_meshes
from formulations.direct.unknowns import Unknowns
from formulations.seeding.search import search_of
from ocp.analysis.scales import scales_of
from ocp.budget import budget
from ocp.solution import Trajectory
from validation.checks.agreement import check_costates
from validation.checks.quadrature import step_integrals
from validation.suites.cases.peers import PEERS


def agreed(problem, optimum, tolerance=1e-6):
    check = ts.cross_check(problem)
    assert check.outcome == "agree", check.verdict
    assert check.best.objective == pytest.approx(optimum, rel=tolerance)
    return check


def turn(end, as_equations=False):
    """A sphere turns from rest to rest in unit time. The least effort is 12 times the angle squared."""
    body = ts.Problem(duration=1)
    q = [body.state(f"q{k}", float(k == 3), None if as_equations else end[k]) for k in range(4)]
    spin = ca.vertcat(*(body.state(f"w{k}", 0, 0) for k in range(3)))
    torque, axis = ca.vertcat(*(body.control(f"u{k}") for k in range(3))), ca.vertcat(*q[:3])
    rates = ca.vertcat((q[3] * spin + ca.cross(axis, spin)) / 2, -ca.dot(axis, spin) / 2, torque)
    body.dynamics(**{str(state): rates[k] for k, state in enumerate([*q, *ca.vertsplit(spin)])})
    for component, value in zip(q, end, strict=True) if as_equations else ():
        body.at_end(component == value)
    body.minimize(running=ca.sumsqr(torque))
    return body


@pytest.mark.parametrize(
    ("end", "as_equations"),
    [
        ([0.5, 0.5, 0.5, 0.5], False),
        ([0.6, 0, 0.64, 0.48], True),
        ([1, 0, 0, 0], False),
        ([0.7071, 0, 0, 0.7071], False),
    ],
)
def test_all_four_components_of_a_quaternion_may_be_given(end, as_equations):
    agreed(turn(end, as_equations), 12 * (2 * math.acos(end[3])) ** 2, 1e-4)


def test_a_quaternion_of_the_wrong_length_is_not_reached():
    with pytest.raises(ts.SolveError):
        ts.solve(turn([0.7, 0, 0, 0.7]), "direct-collocation", time_limit_s=3)


def test_costates_are_compared_but_for_what_is_free():
    check = ts.cross_check(turn([0.5, 0.5, 0.5, 0.5]))
    path = check.direct.trajectory

    def compared(added):
        other = replace(check.direct, trajectory=replace(path, costates=path.costates + added))
        return check_costates(other, check.indirect)

    assert compared(100 * path.states * [1, 1, 1, 1, 0, 0, 0]).passed  # the gradient of the quaternion's length
    assert compared(0.05 * path.costates).failed


def test_a_battery_that_rests_on_its_limits_between_tied_prices():
    price = np.array([22, 18, 18.5, 21, 36, 38, 31, 26, 25]) / 100
    home = ts.Problem(duration=len(price))
    stored, buy, sell = home.state("stored", 5, 5), home.control("buy", 0, 3), home.control("sell", 0, 3)
    home.dynamics(stored=0.95 * buy - sell / 0.95)
    home.subject_to(stored >= 1)
    home.subject_to(stored <= 8)
    home.minimize(running=ca.pw_const(home.t, np.arange(1, len(price)), price) * (buy - sell))
    gains = np.kron([0.95, -1 / 0.95], np.tri(len(price)))
    limits = np.vstack([gains, -gains]), np.repeat([3, 4], len(price))
    agreed(home, linprog([*price, *-price], *limits, gains[-1:], [0], (0, 3)).fun)


def test_a_landing_with_bounds_on_the_thrusts_norm_and_a_cone_about_the_target():
    """Açıkmeşe and Ploen 2007. The optimum is model-computed, with plain CasADi on 100 steps."""
    cant, lander = math.cos(math.radians(27)), ts.Problem(duration=81)
    r = ca.vertcat(*(lander.state(f"r{k}", start, 0) for k, start in enumerate([2000, 0, 1500])))
    v = ca.vertcat(*(lander.state(f"v{k}", start, 0) for k, start in enumerate([100, 0, -75])))
    mass, force = lander.state("mass", 1905), ca.vertcat(*(lander.control(f"f{k}") for k in range(3)))
    rates = ca.vertcat(v, force / mass - ca.DM([0, 0, 3.7114]), -ca.norm_2(force) / (225 * 9.807 * cant))
    lander.dynamics(**{str(state): rates[k] for k, state in enumerate(ca.vertsplit(ca.vertcat(r, v, mass)))})
    lander.subject_to(ca.norm_2(force) >= 5580 * cant, "least")
    lander.subject_to(ca.norm_2(force) <= 14880 * cant, "most")
    lander.subject_to(r[2] >= math.tan(math.radians(4)) * ca.norm_2(r[:2]), "cone")
    lander.minimize(final=1905 - mass)
    best = agreed(lander, 399.36, 1e-4).best
    assert [arc.constraint for arc in best.arcs][-3:] == ["most", "least", "most"]
    # Along the thrust, the slope of H is balanced by the multiplier of the limit that holds.
    table = best.table
    primer = np.linalg.norm(table[["costate_v0", "costate_v1", "costate_v2"]], axis=1)
    slope = -primer / table["mass"] - table["costate_mass"] / (225 * 9.807 * cant)
    np.testing.assert_allclose(table["multiplier_least"] - table["multiplier_most"], slope, atol=1e-9)


@pytest.mark.parametrize("bound", [math.inf, 1])
def test_a_thrust_vector_that_is_zero_on_a_coast(bound):
    puck = ts.Problem(duration=6)
    puck.state("x", 0, 3), puck.state("y", 0, 4)
    vx, vy = puck.state("vx", 0, 0), puck.state("vy", 0, 0)
    push = ca.vertcat(puck.control("ax", -bound, bound), puck.control("ay", -bound, bound))
    puck.dynamics(x=vx, y=vy, vx=push[0], vy=push[1])
    puck.subject_to(ca.sumsqr(push) <= 1)
    puck.minimize(running=ca.norm_2(push))
    agreed(puck, 2.0)  # a second to gain speed, and one to lose it


def test_drag_that_starts_from_rest():
    puck = ts.Problem(duration=1)
    vx, vy = puck.state("vx", 0), puck.state("vy", 0)
    angle, speed = puck.control("angle"), ca.sqrt(vx**2 + vy**2)
    puck.dynamics(vx=ca.cos(angle) - speed * vx, vy=ca.sin(angle) - speed * vy)
    puck.maximize(final=0.6 * vx + 0.8 * vy)
    agreed(puck, math.tanh(1))


def test_an_arc_on_a_speed_limit_that_ends_at_full_throttle():
    """CasADi's race car. The optimum is model-computed, with plain CasADi."""
    car = ts.Problem()
    s, v, throttle = car.state("s", 0, 1), car.state("v", 0), car.control("throttle", 0, 1)
    car.dynamics(s=v, v=throttle - v)
    car.subject_to(v <= 1 - ca.sin(2 * ca.pi * s) / 2, "limit")
    car.minimize(final=car.t)
    best = ts.solve(car, "indirect", seed=ts.solve(car, "direct-collocation"))
    assert best.objective == pytest.approx(1.904681, rel=2e-6)
    assert [arc.constraint for arc in best.arcs] == [None, "limit", None]


def test_direct_shooting_takes_long_steps_on_stiff_equations():
    slopes, push = np.array([[-1e5, 1], [1e5, -2]]), np.array([1.0, 0.0])
    plant = ts.Problem(duration=1)
    x, u = ca.vertcat(plant.state("fast", 1), plant.state("slow", 0)), plant.control("u")
    rates = slopes @ x + push * u
    plant.dynamics(fast=rates[0], slow=rates[1])
    plant.minimize(running=x[1] ** 2 + u**2)

    def riccati(_, form):
        form = form.reshape(2, 2)
        return (slopes.T @ form + form @ slopes - np.outer(form @ push, push @ form) + np.diag([0, 1])).ravel()

    optimum = solve_ivp(riccati, (0, 1), np.zeros(4), "Radau", rtol=1e-9, atol=1e-12).y[0, -1]
    found = ts.solve(plant, "direct-shooting")
    assert (found.status, found.objective) == ("solved", pytest.approx(optimum, rel=1e-5))
    assert len(found.table) < 2000  # RK4 would need 36 000 steps


def test_luus_published_optimum_is_beaten_by_chattering():
    """Mixing a drive of zero with one near six costs 0.119229, so no smooth control meets the minimum principle."""
    problem = PEERS["luus_singular"].build()
    with pytest.raises(ts.SolveError, match=r"probably chatters.*objective is 0\.1192475"):
        ts.solve(problem, "indirect", seed=ts.solve(problem, "direct-collocation"))


@pytest.mark.parametrize("kink", [0.5, 0.52, 0.505])
def test_a_history_with_a_kink_between_uneven_rows_is_integrated_exactly(kink):
    time = np.append(np.linspace(0, 0.5, 6), np.linspace(0.51, 1, 50))
    with np.errstate(all="ignore"):
        steps = step_integrals(time, np.maximum(time - kink, 0)[:, None], np.zeros((len(time) - 1, 1)))
    np.testing.assert_allclose(steps[:, 0], np.diff(np.maximum(time - kink, 0) ** 2 / 2), atol=1e-12)


def test_a_burn_grows_wherever_it_pays_even_from_a_guess_that_has_none_there():
    """Fuel is a little cheaper late, where the guess has the throttle shut."""
    problem = ts.Problem(duration=10)
    problem.state("v", 0, [1, 0.5], size=2)
    throttle = problem.control("throttle", 0, 1)
    problem.dynamics(v=throttle * problem.direction("d", 2))
    problem.minimize(running=throttle * (1 - 0.002 * problem.t))
    statement, time = problem.statement(), np.linspace(0, 10, 101)
    controls = np.column_stack([time < 1.118, np.tile([0.894, 0.447], (101, 1))])
    guess = Trajectory(time, np.minimum(time / 1.118, 1)[:, None] * [1, 0.5], controls)
    mesh, options = free_mesh(np.linspace(0, 10, 41), 1), settings.IPOPT | settings.NEAR
    found = solve_on_meshes([statement], Formulation(COLLOCATION), [mesh], [guess], options, 10)[0]
    assert found.controls[-1, 0, 0] > 0.99 and found.controls[:30, 0, 0].max() < 1e-3


def test_a_direction_keeps_its_guess_under_a_throttle_with_no_upper_bound():
    problem = ts.Problem(duration=1)
    problem.state("v", 0, [1, 0.5], size=2)
    throttle = problem.control("throttle", 0)
    problem.dynamics(v=throttle * problem.direction("d", 2))
    problem.minimize(running=throttle)
    statement, time, unknowns = problem.statement(), np.array([0.0, 1.0]), Unknowns()
    guess = Trajectory(time, time[:, None] * [1, 0.5], np.tile([1.1, 0.8, 0.6], (2, 1)))
    form, scales = Formulation(COLLOCATION), scales_of(statement, guess)
    controls = add_controls(unknowns, statement, free_mesh(time, 1), guess, scales, form)[0]
    np.testing.assert_allclose(Unknowns.values(controls, np.concatenate(unknowns.first))[0], [[1.1, 0.8, 0.6]] * 3)


def test_a_sail_turned_over_and_half_round_is_the_same_sail():
    problem = ts.Problem(duration=1)
    problem.state("x", 0, size=3)
    cone, clock = problem.control("cone", -np.pi / 2, np.pi / 2), problem.control("clock", -np.pi, np.pi)
    problem.dynamics(x=ca.vertcat(ca.cos(cone), ca.sin(cone) * ca.sin(clock), ca.sin(cone) * ca.cos(clock)))
    problem.minimize(running=-ca.cos(cone) - ca.sin(cone) * ca.sin(clock))
    time = np.linspace(0, 1, 41)
    guess = Trajectory(time, np.zeros((41, 3)), np.where(time < 0.43, 1, -1)[:, None] * [0.7, 1.5])
    mesh, options = free_mesh(np.linspace(0, 1, 5), 0), settings.IPOPT | settings.NEAR
    found = solve_on_meshes([problem.statement()], Formulation(COLLOCATION), [mesh], [guess], options, 10)[0]
    assert np.ptp(found.controls[..., 0]) > 1
    assert np.ptp(with_continuous_angles(found).controls, axis=(0, 1)) == pytest.approx([0, 0], abs=1e-5)


def test_a_nearly_feasible_path_is_refined_where_no_guess_converges(monkeypatch):
    monkeypatch.setattr(settings, "SEARCH", {"tol": 1e-30, "acceptable_iter": 0, "tiny_step_tol": 0, "max_iter": 25})
    monkeypatch.setattr("formulations.seeding.search._MOST_STARTS", 2)
    monkeypatch.setattr("validation.multistart._EASY_WORK", 0.0)
    monkeypatch.setattr("validation.multistart._LAST_WORK", 0.0)
    peer = PEERS["linear_tangent"]
    with budget():
        solution = ts.solve(problem := peer.build(), "direct-collocation")
        assert not search_of(problem).optima and search_of(problem).candidates
    assert solution.objective == pytest.approx(peer.optimum, rel=1e-5) and solution.optima == (solution.objective,)
