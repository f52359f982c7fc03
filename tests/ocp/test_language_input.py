import math

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from formulations.seeding.guesses import first_guesses
from formulations.seeding.reformulation import Reformulation

S = ca.MX.sym("s", 3)
MASS = ca.diag(2 + S**2) + ca.triu(S @ ca.cos(S).T, False) + 0.1


def of_s(*results, **options):
    return ca.Function("model", [S], list(results), options)


def point():
    problem = ts.Problem(duration=1)
    r, u = problem.state("r", [1, 0, 0], [0, 1, None], size=3), problem.control("u", -1, [1, 1, 2], size=3)
    problem.dynamics(r=u)
    problem.minimize(running=ca.sumsqr(u))
    return problem, r, u


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p, r, u: p.state("v", [1, 2, 3]), "add size=3"),
        (lambda p, r, u: p.state("v", np.zeros(2)), "add size=2"),
        (lambda p, r, u: p.state("v", (0, 1), size=3), r"write \[\(0, 1\)\] \* 3"),
        (lambda p, r, u: p.state("v", size=2.5), "whole number"),
        (lambda p, r, u: p.state("v", [0, 3], size=2, upper=2), "'v_2' must lie in its bounds"),
        (lambda p, r, u: p.state("v", lower=1, upper=0), "rising order"),
        (lambda p, r, u: p.state("v", size=3, guess=[0, 1]), "rows of 3"),
        (lambda p, r, u: p.state("r_2"), "already in use"),
        (lambda p, r, u: p.state("costate", size=2), "reserved"),
        (lambda p, r, u: p.control("w", [0, 0], 1), "add size=2"),
        (lambda p, r, u: p.control("w", [0, 0], size=3), "2 entries, but size=3"),
        (lambda p, r, u: p.parameter("A", [[1, 2], [3]]), "differ in length"),
        (lambda p, r, u: p.parameter("A", [1, math.nan]), "finite"),
        (lambda p, r, u: p.parameter("A", r), "must be a number"),
        (lambda p, r, u: p.state("v", r, size=3), "must be a"),
        (lambda p, r, u: p.dynamics(r=u[:2]), "must have 3 entries; it has 2"),
        (lambda p, r, u: p.dynamics(r=u[0]), "must have 3 entries; it has 1"),
        (lambda p, r, u: p.dynamics(r=p.parameter("A", np.eye(3)) * r), "3 by 3 matrix.*A @ x"),
        (lambda p, r, u: p.dynamics(rr=u), "Did you mean 'r'"),
        (lambda p, r, u: p.dynamics(u=r), "not a state"),
        (lambda p, r, u: p.state("v", size=2), "No rate is given for v. Call"),
        (lambda p, r, u: p.minimize(running=u**2), "sumsqr"),
        (lambda p, r, u: p.subject_to(r <= 1, r), "inequality"),
        (lambda p, r, u: p.subject_to(r @ r.T <= 1), "matrix"),
        (lambda p, r, u: p.subject_to(np.diag([1, 0, 1]) @ r >= 1), "never hold in its component 2"),
        (lambda p, r, u: p.dynamics(r=p.integral(u)), "uses an integral.*declare a state"),
        (lambda p, r, u: p.subject_to(p.integral(u) <= 1), "Use it in at_end"),
        (lambda p, r, u: p.at_start(p.integral(u) <= 1), "uses an integral"),
        (lambda p, r, u: p.minimize(p.integral(u[0])), "final="),
        (lambda p, r, u: p.integral(p.integral(u)), "uses an integral"),
        (lambda p, r, u: p.dynamics(r=u * p.algebraic("z")), "No equation fixes the algebraic variable 'z'"),
        (lambda p, r, u: p.subject_to(p.algebraic("z") <= 1, r[2] == 0), "No equation fixes"),
        (lambda p, r, u: p.subject_to(ca.sum1(p.algebraic("z", size=2)) == u[0]), "No equation fixes .* 'z_2'"),
        (lambda p, r, u: p.at_end(p.algebraic("z") == 1), "uses the algebraic variable 'z'"),
        (lambda p, r, u: p.dynamics(r=S), "MX expression"),
        (lambda p, r, u: p.dynamics(r=of_s(S)), r"problem.call\(model"),
        (lambda p, r, u: p.call(of_s(S), r, u), "takes 1 arguments"),
        (lambda p, r, u: p.call(of_s(S), r[:2]), r"shape \(3, 1\)"),
        (lambda p, r, u: p.call(of_s(S[S[0]]), r), "cannot be expanded"),
        (lambda p, r, u: ts.Problem(start_time="2020"), "start_time must be a number"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    problem, r, u = point()
    with pytest.raises(ts.InputError, match=message):
        mistake(problem, r, u)
        problem.statement()


def test_a_list_of_two_is_a_range_with_a_warning():
    problem, _, _ = point()
    with pytest.warns(UserWarning, match="size=2") as caught:
        problem.state("v", [0, 1])
    assert caught[0].filename == __file__
    problem.dynamics(v=0)
    assert problem.statement().texts.start == ["v >= 0", "v <= 1"]


def test_several_constraints_at_once():
    problem, r, u = point()
    problem.subject_to(r <= [5, math.inf, 7], u[0] + r[0] == 0)
    problem.subject_to(r[:2] >= -1, name="floor")
    problem.subject_to(r[2] >= -2, u[1] <= r[1], "box")
    names = problem.statement().model.constraint_names
    assert names == ("r_1<=5", "r_3<=7", "(u_1+r_1)==0", "floor_1", "floor_2", "box_1", "box_2")


@pytest.mark.parametrize(
    ("guess", "first", "last"),
    [
        (2, [2, 2], [2, 2]),
        ([1, 2], [1, 2], [1, 2]),
        (np.array([[1, 2], [0, 0], [3, 4]]), [1, 2], [3, 4]),
        (lambda t: [t, -t], [5, -5], [6, -6]),
        ([None, lambda t: t], [0, 5], [0, 6]),
    ],
)
def test_a_vectors_guess(guess, first, last):
    problem = ts.Problem(duration=1, start_time=5)
    x = problem.state("x", size=2, guess=guess)
    problem.dynamics(x=-x)
    problem.minimize(final=x[0])
    states = next(first_guesses(Reformulation(problem).hints)).paths[0].states
    assert states[[0, -1]].tolist() == [first, last]


def test_matrices_with_the_same_zeros_share_a_model():
    def build(matrix):
        problem, r, u = point()
        problem.dynamics(r=problem.parameter("A", matrix) @ r + u)
        return problem.statement()

    matrix = np.triu(np.arange(1, 10).reshape(3, 3))
    statement = build(matrix)
    assert statement.model == build(2 * matrix).model
    rates = statement.model.along_path([1, 2, 3], 0, 0, statement.parameters)[0]
    assert rates.full().ravel().tolist() == (matrix @ [1, 2, 3]).tolist()


def test_an_integral_is_sized_by_its_limit():
    problem, _, u = point()
    problem.at_end(problem.integral(u[0] ** 2) / 2 <= problem.parameter("most", 1e9))
    problem.at_end(problem.integral(u[1], scale=3) == 1)
    problem.integral(u[2])  # unused
    assert problem.statement().state_scale[3:].tolist() == [2e9, 3]


def test_a_target_may_move_through_zero():
    def build(target):
        problem, r, u = point()
        problem.dynamics(r=problem.parameter("target", target) - r + u)
        return problem.statement().model

    assert build([0, 0, 1]) == build(ca.DM([1, 0, 3]))


@pytest.mark.parametrize(
    "result",
    [
        ca.solve(MASS, S),
        ca.solve(MASS.T, ca.horzcat(S, S**2)),
        ca.solve(ca.diag(1 + S**2), S[::-1]),
        ca.inv(MASS) @ S,
        ca.jacobian(ca.solve(MASS, S), S),
        of_s(S, ca.solve(MASS, S), never_inline=True)(2 * S)[1],
        ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 4])(ca.solve(MASS, S)[0]),
    ],
    ids=range(7),
)
def test_an_mx_function_is_expanded(result):
    problem, r, _ = point()
    model, values = of_s(result, S[0]), [0.3, -0.7, 1.1]
    found = ca.Function("found", [r], list(problem.call(model, r)))
    assert found(values)[0].full() == pytest.approx(model(values)[0].full())


def test_a_function_that_casadi_leaves_as_a_call_is_expanded():
    problem, r, u = point()
    problem.dynamics(r=of_s(ca.solve(MASS, S), never_inline=True)(r + u))
    assert not problem.statement().model.along_path.find_functions()
