"""Unknowns, ranges, tied ends, path equations, phases and tables, against closed forms, by all methods."""

import math
import runpy

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from formulations.machine_code.mapping import run_compiled
from ocp.statement import evaluate
from ocp.symbolic.tables import as_polynomials
from validation.suites.cases.peers import PEERS

pytestmark = pytest.mark.filterwarnings("error")


def integrator(duration=1, start=0, end=None):
    problem = ts.Problem(duration=duration)
    x, u = problem.state("x", start, end), problem.control("u")
    problem.dynamics(x=u)
    return problem, x, u


def agreed(problem, optimum, tolerance=1e-7):
    check = ts.cross_check(problem)
    assert check.agree, check
    assert check.indirect.objective == pytest.approx(optimum, rel=tolerance)
    return check.indirect


@pytest.mark.parametrize(("upper", "best", "optimum"), [(None, 0.5, 0.5), (0.2, 0.2, 0.68)])
def test_an_unknown(upper, best, optimum):
    problem, _, u = integrator(end=1)
    k = problem.unknown("k", upper=upper)
    problem.dynamics(x=u + k)
    problem.minimize(running=u**2, final=k**2)
    solution = agreed(problem, optimum)
    assert solution.unknowns == {"k": pytest.approx(best)}
    assert set(solution.table) == {"time", "x", "u", "costate_x", "hamiltonian"}


@pytest.mark.parametrize(("duration", "best"), [(None, 1), ((2, 5), 2), ((0.1, 0.5), 0.5), ((0.5, None), 1)])
def test_a_duration_within_a_range(duration, best):
    problem, _, u = integrator(duration, end=1)
    problem.minimize(running=u**2, final=problem.final_time)
    assert agreed(problem, best + 1 / best).duration == pytest.approx(best)


def test_the_final_time_along_the_path():
    problem, _, u = integrator(None, end=1)
    problem.minimize(running=u**2 + problem.final_time)
    agreed(problem, 3 / 4 ** (1 / 3))


def test_ranges_and_inequalities_at_both_ends():
    problem, x, u = integrator(start=(-1, 0.25), end=(1, None))
    y = problem.state("y")
    problem.dynamics(y=0)
    problem.at_start(x + y >= 1)
    problem.at_end(y <= 5)
    problem.minimize(running=u**2 + y**2)
    agreed(problem, 2 * 0.75**2)


def test_ends_that_are_tied():
    problem, x, u = integrator(2 * math.pi, start=None)
    problem.at_end(x == problem.initial(x))
    problem.minimize(running=u**2 + (x - ca.sin(problem.t)) ** 2)
    assert agreed(problem, math.pi / 2).table["x"].max() == pytest.approx(0.5, abs=1e-3)


def test_an_equation_that_holds_controls():
    problem, _, u = integrator(end=1)
    a = problem.control("a")
    problem.subject_to(u + a == 3, "budget")
    problem.minimize(running=u**2 + a**2)
    assert agreed(problem, 5).table["multiplier_budget"].to_numpy() == pytest.approx(-4)


def test_a_limit_is_kept_beside_a_looser_one_that_the_equations_keep():
    problem, x, u = integrator(start=2)
    problem.dynamics(x=u * x)
    problem.subject_to(x >= 1)
    problem.subject_to(x >= 0)
    problem.minimize(running=u**2, final=10 * x)
    agreed(problem, 10 + math.log(2) ** 2)


def test_a_touch_point():
    problem = ts.Problem(duration=1)
    x, v, u = problem.state("x", 0, 0), problem.state("v", 1, -1), problem.control("u")
    problem.dynamics(x=v, v=u)
    problem.subject_to(x <= 0.2)
    problem.minimize(running=u**2 / 2)
    assert list(dict.fromkeys(agreed(problem, 2.24).table["costate_x"].round(6))) == [4.8, -4.8]


def test_phases_with_their_own_dynamics_limits_costs_and_jumps():
    problem, x, u = integrator(None, end=6)
    problem.minimize(running=u**2)
    limited, idle, geared = problem.phase("limited", 1), problem.phase("idle", (0.5, 2)), problem.phase("geared", 1)
    limited.subject_to(u <= 0.5)
    limited.jump(x=2 * x)
    idle.subject_to(u == 0)
    idle.cost(running=1)
    geared.dynamics(x=2 * u)
    geared.jump(x=x + 1)
    solution = agreed(problem, 0.25 + 0.5 + 4)
    ends = solution.table.groupby("phase", sort=False)[["time", "x"]].last()
    assert list(ends.index) == [arc.phase for arc in solution.arcs] == ["limited", "idle", "geared"]
    assert ends.to_numpy() == pytest.approx(np.array([[1, 0.5], [1.5, 1], [2.5, 5]]))
    text = ts.conditions(problem)
    assert "Phase 'idle': Transversality" in text and "the next phase starts with x = (2*x)" in text
    assert ts.solve(problem, "direct-shooting", seed=solution.table).seed_error["objective"] == pytest.approx(
        0, abs=1e-5
    )


def test_time_runs_on_through_free_phases():
    problem, x, u = integrator(2, end=2)
    problem.minimize(running=u**2 / (1 + problem.t))
    problem.phase("first").at_end(x == 0.75)
    problem.phase("second")
    assert agreed(problem, 1).arcs[0].end == pytest.approx(1)


def test_forty_states():
    chain = ts.Problem(duration=1)
    x = [chain.state(f"x{k}", 1) for k in range(40)]
    u = [chain.control(f"u{k}") for k in range(40)]
    chain.dynamics(**{f"x{k}": each for k, each in enumerate(u)})
    chain.minimize(running=sum(each**2 for each in x + u))
    agreed(chain, 40 * math.tanh(1))


@pytest.mark.parametrize(
    "name",
    [
        "delta_iii_ascent",
        "engine_sizing",
        "goddard_speed_limit",
        "hanging_chain",
        "hypersensitive",
        "spheroid_geodesic",
        "two_burn_orbit_raise",
    ],
)
def test_another_tools_problem(name):
    agreed(PEERS[name].build(), PEERS[name].optimum, PEERS[name].tolerance)


@pytest.mark.parametrize("kind", ["linear", "bspline"])
@pytest.mark.parametrize("axes", [1, 2])
def test_a_table_is_the_same_as_polynomials_and_compiled(kind, axes):
    random = np.random.default_rng(1)
    grid = [np.cumsum(random.uniform(0.2, 1, size)) for size in (7, 5)[:axes]]
    table = ca.interpolant("table", kind, grid, random.normal(size=np.prod([len(each) for each in grid])))
    x = ca.SX.sym("x", axes)
    own, theirs = (
        ca.Function("f", [x], [ca.vertcat(each, ca.gradient(each, x))])
        for each in (as_polynomials(table(x), 1e-6)[0], table(x))
    )
    points = np.column_stack([random.uniform(each[0], each[-1], 50) for each in grid])
    expected = evaluate(theirs, 50, points)[0]
    assert evaluate(own, 50, points)[0] == pytest.approx(expected, abs=1e-10)
    assert run_compiled(own, points) == pytest.approx(expected, abs=1e-10)


def unreachable(problem, x, u):
    slow = problem.phase("slow", 0.5)
    slow.subject_to(u <= 1)
    slow.at_end(x == 2)
    problem.phase("rest")


def too_many(problem, x, u):
    problem.at_end(x == 1)
    problem.at_end(x**2 == 4)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (unreachable, "in the phase 'slow'"),
        (lambda p, x, u: (p.phase("a", 0.7), p.phase("b", 0.7)), "the end of 'b' cannot be reached"),
        (lambda p, x, u: p.phase("a").jump(xx=0), "Unknown state 'xx'"),
        (lambda p, x, u: p.phase("a").jump(x=u), "uses the control 'u'"),
        (lambda p, x, u: (p.unknown("k"), p.dynamics(k=1)), "unknown constant"),
        (lambda p, x, u: (p.phase("a"), p.phase("a")), "already"),
        (lambda p, x, u: p.state("y", start=(2, 1)), "rising order"),
        (lambda p, x, u: (p.subject_to(u == 1), p.subject_to(u == x)), "more conditions than freedom"),
        (too_many, "more conditions than freedom at the end"),
        (
            lambda p, x, u: p.minimize(u**2 - 9 * ca.interpolant("gain", "linear", [[0, 1]], [0, 1])(x)),
            "grid of the table 'gain'",
        ),
    ],
)
def test_a_mistake_is_named(mistake, message):
    problem, x, u = integrator()
    problem.minimize(running=u**2)
    with pytest.raises(ts.TwinshotError, match=message):
        mistake(problem, x, u)
        ts.cross_check(problem)


@pytest.mark.parametrize(
    "name",
    [
        "least_fuel",
        "periodic",
        "phases",
        "quadrotor",
        "seed_from_yapss",
        "several_starts",
        "state_constraint",
        "tables",
        "unknown_constant",
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_example(name, root, tmp_path, monkeypatch, capsys):
    if "yapss" in name:
        pytest.importorskip("yapss")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(root / "examples" / f"{name}.py"))
    assert ("off by" if "yapss" in name else "agree") in capsys.readouterr().out


def test_a_linear_table_with_corners_on_the_path():
    problem, x, u = integrator(end=1)
    problem.dynamics(x=u * ca.interpolant("gain", "linear", [[-1, 0.25, 0.5, 2]], [1, 1, 2, 2])(x))
    problem.minimize(running=u**2)
    agreed(problem, (0.25 + math.log(2) / 4 + 0.25) ** 2, 1e-6)


def test_stiff_equations():
    problem, x, u = integrator(start=1)
    problem.state("y", 0, 1)
    problem.dynamics(x=1000 * (u - x), y=x)
    problem.minimize(running=u**2)
    lag = 1e-3
    agreed(problem, (1 - lag) ** 2 / (1 - 1.5 * lag))
