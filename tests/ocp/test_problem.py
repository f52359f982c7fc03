import math
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from ocp.astro.air.atmosphere import standard_log_density
from ocp.files import write_atomically
from ocp.statement import evaluate


def cart():
    problem = ts.Problem(duration=1)
    return problem, problem.state("x", 0, 1), problem.control("u")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p, x, u: p.state("x"), "already in use"),
        (lambda p, x, u: p.state("time"), "reserved"),
        (lambda p, x, u: p.state("y", start=math.nan), "finite"),
        (lambda p, x, u: p.control("w", 2, 1), "rising order"),
        (lambda p, x, u: p.direction("d", 1), "2 or more"),
        (lambda p, x, u: p.dynamics(xx=u), "Did you mean 'x'"),
        (lambda p, x, u: p.dynamics(x=p.direction("d", 2)), "scalar"),
        (lambda p, x, u: p.dynamics(x=cart()[2]), "not a symbol of this problem"),
        (lambda p, x, u: p.dynamics(x=math.nan * u), "NaN"),
        (lambda p, x, u: p.minimize(final=u), "uses the control 'u'"),
        (lambda p, x, u: p.subject_to(x), "inequality"),
        (lambda p, x, u: p.at_end(x + 1), "equation"),
        (lambda p, x, u: ts.solve(p), "No rate is given for x"),
        (lambda p, x, u: (p.dynamics(x=u), ts.solve(p)), "no cost"),
        (lambda p, x, u: ts.solve(p, "indirekt"), "Did you mean 'indirect'"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(ts.InputError, match=message):
        mistake(*cart())


def test_problems_that_differ_in_numbers_share_a_model():
    def build(gain, end):
        problem = ts.Problem(duration=1)
        problem.state("x", 0, end)
        u = problem.control("u")
        problem.dynamics(x=problem.parameter("gain", gain) * u)
        problem.minimize(running=u**2)
        return problem

    assert build(1, 1).statement().model == build(2, 3).statement().model
    followed = ts.solve(build(2, 3), "indirect", seed=ts.solve(build(1, 1)))
    assert followed.objective == pytest.approx(2.25)


def test_density_follows_the_1976_standard(data):
    altitudes, densities = np.loadtxt(data / "atmosphere" / "ussa76_pdas.csv", delimiter=",").T
    errors = np.abs(standard_log_density(altitudes) - np.log(densities))
    assert errors[altitudes >= 150].max() < 8e-4
    assert errors.max() < 0.021


def test_density_falls_at_every_altitude():
    assert (np.diff(standard_log_density(np.arange(-200.0, 40000))) < 0).all()
    assert math.exp(standard_log_density(400.0)) == pytest.approx(2.803e-12, rel=1e-3)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "result.json"
    write_atomically(path, "old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ts.InputError, match="No space left"):
        write_atomically(path, "new")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("result.json", "old")]


def test_casadis_classes_are_left_as_they_are():
    script = """
import casadi
kinds = casadi.SX, casadi.MX, casadi.DM, casadi.Function
before = [dict(vars(kind)) for kind in kinds]
import twinshot
problem = twinshot.Problem(duration=1)
x, u = problem.state("x", 0, 1), problem.control("u")
problem.dynamics(x=u)
problem.subject_to(x <= 2)
problem.minimize(running=u**2)
problem.statement()
assert before == [dict(vars(kind)) for kind in kinds]
"""
    subprocess.run([sys.executable, "-c", script], check=True)  # this process has made a Problem already


@pytest.mark.parametrize("chain", [lambda x: 0 <= x <= 1, lambda x: 1 >= x**2 >= 0, lambda x: x <= 1 and x >= 0])
def test_a_chained_comparison_is_refused(chain):
    problem, x, _ = cart()
    with pytest.raises(RuntimeError, match="truth value"):
        problem.subject_to(chain(x))


def test_a_chain_whose_first_half_casadi_can_decide_keeps_its_meaning():
    problem, x, u = cart()
    problem.dynamics(x=u)
    problem.minimize(running=u**2)
    problem.subject_to(0 <= x**2 <= 1)
    assert problem.statement().model.constraint_names == ("sq(x)<=1",)
    with pytest.raises(ts.InputError, match="one inequality"):
        problem.subject_to(0 > x**2 > -1)


@pytest.mark.parametrize("rows", [1, 256, 257, 1000])
def test_many_points_are_evaluated_in_batches(rows):
    x, p, points = ca.SX.sym("x", 2), ca.SX.sym("p"), np.arange(2.0 * rows).reshape(rows, 2)
    assert np.array_equal(evaluate(ca.Function("f", [x, p], [p * x]), rows, points, np.array([3.0]))[0], 3 * points)
