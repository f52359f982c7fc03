"""Other tools' answers, checked as they stand."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import twinshot as ts
from validation.suites.cases import textbook

pytestmark = pytest.mark.filterwarnings("error")


def faults(problem, table):
    return {check.name for check in ts.verify(problem, table) if not check.passed}


def bare(solution):
    return solution.table.filter(regex="^(?!costate_)").assign(**solution.unknowns)


def cart(duration, bound=None):
    problem = ts.Problem(duration=duration)
    x, v, u = problem.state("x", 0, 1), problem.state("v", 0, 0), problem.control("u", bound and -bound, bound)
    problem.dynamics(x=v, v=u)
    return problem, x, v, u


def least_effort(wiggle=0.0, rows=31):
    problem, _, _, u = cart(1)
    problem.minimize(running=u**2)
    x = np.polynomial.Polynomial([0, 0, 3, -2]) + wiggle * np.polynomial.Polynomial([0, 0, 1, -2, 1])
    time = np.linspace(0, 1, rows)
    return problem, pd.DataFrame({"time": time, "x": x(time), "v": x.deriv()(time), "u": x.deriv(2)(time)})


def test_the_optimum_passes_with_all_some_or_none_of_its_costates():
    problem, table = least_effort()
    full = table.assign(costate_x=-24.0, costate_v=-2 * table.u)
    assert faults(problem, table) == faults(problem, full) == faults(problem, full.drop(columns="costate_x")) == set()
    assert "costate equations" in faults(problem, full.assign(costate_x=-20.0))
    assert faults(problem, table.assign(costate_x=24.0))


def test_a_path_half_a_percent_dearer_fails_with_the_best_costates():
    problem, table = least_effort(wiggle=(0.005 * 12 / 0.8) ** 0.5)
    assert "duality gap" in faults(problem, table)
    assert not faults(problem, table) & {"reaches the target", "keeps the constraints"}


def test_a_missed_start_target_duration_or_bound_fails():
    problem, table = least_effort()
    for wrong in (table.assign(x=table.x + 0.001), table.assign(x=table.x * 1.001), table[:-1]):
        assert "reaches the target" in faults(problem, wrong)
    bounded, _, _, u = cart(1, 5.9)
    bounded.minimize(running=u**2)
    assert "keeps the constraints" in faults(bounded, table)


@pytest.mark.parametrize("rows", [40, 41])
def test_a_switch_between_two_rows_is_found_from_the_states(rows):
    problem, *_ = cart(None, 1)
    problem.minimize(final=problem.t)
    time = np.linspace(0, 2, rows)
    late = np.maximum(time - 1, 0)
    table = {"time": time, "x": time**2 / 2 - late**2, "v": time - 2 * late, "u": np.where(time < 1, 1.0, -1.0)}
    assert faults(problem, pd.DataFrame(table)) == set()


@pytest.mark.parametrize(("steps", "passes"), [(5, False), (100, True)])
def test_controls_that_are_held_over_each_step(steps, passes):
    problem, _ = least_effort()
    u = 6 * (1 - 2 * (np.arange(steps) + 0.5) / steps) / (1 - steps**-2.0)
    v = np.append(0, np.cumsum(u)) / steps
    x = np.append(0, np.cumsum(v[1:] + v[:-1])) / (2 * steps)
    found = faults(problem, pd.DataFrame({"time": np.linspace(0, 1, steps + 1), "x": x, "v": v, "u": [*u, np.nan]}))
    assert (not found) == passes and "reaches the target" not in found


def with_everything():
    """Phases of free length, an unknown, an initial value, explicit time and a kink in the final cost."""
    problem = ts.Problem(duration=2)
    x, u, gain = problem.state("x"), problem.control("u"), problem.unknown("gain", 0.5, 3)
    problem.dynamics(x=gain * u)
    problem.minimize(u**2 + problem.t * x / 10, gain + problem.initial(x) ** 2 + 4 * ca.fabs(x - 2))
    first = problem.phase("out")
    first.cost(running=0.3)
    first.at_end(x == 1.2)
    problem.phase("on")
    return problem


def walled():
    problem, _, v, u = cart(1)
    problem.subject_to(v <= 1.2)
    problem.minimize(running=ca.if_else(problem.t < 0.1, 2, 1) * u**2 + ca.fabs(u))
    return problem


@pytest.mark.parametrize("build", [with_everything, walled, textbook.orbit_raising, textbook.moon_lander])
def test_our_own_answers_pass_without_their_costates(build):
    assert faults(build(), bare(ts.solve(build()))) == set()


def test_a_transfer_and_a_lowering(transfer):
    for problem in (transfer(days=30), ts.Lowering(ts.Spacecraft(500, 0.025, 2000), 500, 499.7, duration_s=4350)):
        assert faults(problem, bare(ts.solve(problem))) == set()
    with pytest.raises(ts.InputError, match="check_solution"):
        ts.verify(transfer(model="gauss"), pd.DataFrame())


def test_across_a_jump_in_the_equations_optimality_is_untested():
    problem, x, _, u = cart(1)
    problem.minimize(running=u**2 + ca.if_else(x > 0.5, 1, 0))
    assert "untested" in {check.status for check in ts.verify(problem, least_effort()[1])}


def test_a_table_that_cannot_be_checked_is_explained():
    problem, table = least_effort()
    for wrong, message in ((table.drop(columns="u"), "no column 'u'"), (table[::-1], "must rise"), (3, "not a table")):
        with pytest.raises(ts.InputError, match=message):
            ts.verify(problem, wrong)
    with pytest.raises(ts.InputError, match="column 'phase'"):
        ts.verify(with_everything(), table.assign(gain=1))
