"""Answers that can be flown, and are no optimum, must fail; and a check that cannot be made must say so."""

import json
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from forgeries import DEARER, FAMILIES, forgeries

import twinshot as ts
from ocp.solution import Trajectory
from twinshot.cli.solution_output import comparison_report
from twinshot.files.solutions import comparison_of
from validation.checks.agreement import check_costates
from validation.checks.optimum import optimum_checks
from validation.missions.edelbaum.kind import EdelbaumChecker
from validation.suites.rows import Row


def failed(solution):
    return {check.name for check in ts.check_solution(solution) if check.failed}


def crossing():
    problem = ts.Problem(duration=1)
    problem.state("x", 0, 1), problem.state("y", 0, 0)
    u, v = problem.control("u"), problem.control("v")
    problem.dynamics(x=u, y=v)
    problem.minimize(running=u**2 + v**2)
    return problem


@pytest.mark.parametrize("method", ["indirect", "direct-collocation"])
def test_a_semicircle_breaks_only_the_costate_equations(method):
    turn = np.pi * (time := np.linspace(0, 1, 201))
    speeds = np.pi / 2 * np.column_stack([np.sin(turn), np.cos(turn)])
    path = Trajectory(time, np.column_stack([1 - np.cos(turn), np.sin(turn)]) / 2, speeds, -2 * speeds)
    semicircle = replace(ts.solve(crossing(), method), trajectory=path, objective=np.pi**2 / 4)
    assert failed(semicircle) == {"costate equations"}


def test_a_corner_that_no_constraint_explains_is_a_false_jump():
    time = np.concatenate([np.linspace(0, 0.5, 30), np.linspace(0.5, 1, 30)])
    speeds = np.column_stack([np.ones(60), np.repeat([1, -1], 30)])
    path = Trajectory(time, np.column_stack([time, 0.5 - np.abs(time - 0.5)]), speeds, -2 * speeds)
    assert failed(replace(ts.solve(crossing()), trajectory=path, objective=2)) == {"costate equations", "costate jumps"}


def test_a_path_may_not_cling_to_a_wall():
    """The optimum that must touch the wall, as an answer to the problem that need only keep off it."""

    def build(must_touch):
        problem = ts.Problem(duration=1)
        x, u = problem.state("x", 0, 0), problem.control("u")
        problem.dynamics(x=u)
        problem.minimize(running=u**2 - 20 * must_touch * x)
        problem.subject_to(x <= 0.2)
        return problem

    time = np.concatenate([np.linspace(0, 0.5, 30), np.linspace(0.5, 1, 30)])
    speeds = np.repeat([[0.4], [-0.4]], 30, axis=0)
    path = Trajectory(time, 0.2 - 0.4 * np.abs(time[:, None] - 0.5), speeds, -2 * speeds, 0 * speeds)
    assert failed(ts.solve(build(True))) == set()
    assert failed(replace(ts.solve(build(False)), trajectory=path, objective=0.16)) == {"costate jumps"}


@pytest.mark.parametrize("family", FAMILIES)
def test_no_forgery_passes(family):
    dearer = []
    for index in (2, 4):
        if len({each.how for each in dearer}) < 3:
            dearer += [each for each in forgeries(family, 1, index) if each.excess >= DEARER]
    assert len({each.how for each in dearer}) >= 3
    assert [each for each in dearer if each.passes_verify or not each.caught_by] == []


def test_a_saved_gauss_solution_with_warped_costates_fails(tmp_path):
    orbits = ts.Orbit(6900, 0.01, 53, 10, 40), ts.Orbit(7300, 0.001, 54, 12, 100)
    ts.save_solution(ts.solve(ts.Transfer(ts.Spacecraft(150, 0.06, 1800), *orbits)), file := tmp_path / "a.json")
    assert failed(ts.load_solution(file)) == set()
    document = json.loads(file.read_text())
    bulge = 1 + np.sin(np.pi * np.array(document["table"]["time_days"]) / document["duration_days"]) / 2
    document["table"] |= {name: list(bulge * each) for name, each in document["table"].items() if "costate" in name}
    file.write_text(json.dumps(document))
    assert "costate equations" in failed(ts.load_solution(file))


def test_a_gauss_answer_with_no_burns_cannot_leap_to_the_target():
    orbits = ts.Orbit(6900, 0.001, 53, 10, 40), ts.Orbit(6950, 0.001, 53, None, None)
    true = ts.solve(ts.Transfer(ts.Spacecraft(150, 0.06, 1800), *orbits, duration_days=3))
    assert "reaches the target" in failed(replace(true, burns=true.burns[:0], delta_v_km_s=0.0, objective=0.0))


def test_a_check_that_cannot_be_made_says_so_everywhere():
    problem = ts.Problem(duration=1)
    x, y, u = problem.state("x", 0, 1), problem.state("y", 0), problem.control("u")
    problem.dynamics(x=u, y=1)
    problem.minimize(running=u**2 + ca.fabs(y) ** 1.5 + 0 * x)
    solution = ts.solve(problem, "direct-collocation")
    (check,) = [each for each in ts.check_solution(solution) if not each.passed]
    assert (check.name, check.status, check.failed) == ("no nearby path is cheaper", "untested", False)
    assert "could not be tested" in solution.notes[-1]


def test_the_verdict_the_json_and_the_report_name_what_was_not_tested(transfer):
    whole = ts.cross_check(transfer())
    first = replace(whole.checks[0], error=np.nan, reason="of a corner")
    check = replace(whole, checks=(first, *whole.checks[1:]))
    assert "could not be tested, because of a corner" in check.verdict and "All" not in check.verdict
    assert comparison_of(check)["checks"][0].items() >= {"passed": False, "status": "untested"}.items()
    assert "NOT TESTED: of a corner" in comparison_report(check, "", []).html("", {})


def test_an_answer_that_fails_a_check_is_not_called_no_answer(transfer, monkeypatch):
    def spoiled(_, solution):
        path = solution.trajectory
        is_target = solution.method == "direct-shooting"
        return optimum_checks(replace(solution, trajectory=replace(path, costates=(1 + is_target) * path.costates)))

    monkeypatch.setattr(EdelbaumChecker, "checks", spoiled)
    monkeypatch.setattr("validation.checked_solve.FINENESS", (2.0,))  # no mesh can mend it
    check = ts.cross_check(transfer())
    assert check.outcome == "confirmed" and "the answer of direct-shooting fails 'transversality'" in check.verdict
    assert "no answer" not in comparison_report(check, "", []).html("", {}) and "checks pass" not in check.verdict
    assert {each["method"] for each in comparison_of(check)["checks"] if not each["passed"]} == {"direct-shooting"}


def test_costates_that_are_not_unique_may_differ():
    """Two states move as one, so only the sum of their costates is fixed."""
    problem = ts.Problem(duration=1)
    x, _, u = problem.state("x", 0, 1), problem.state("y", 0, 1), problem.control("u")
    problem.dynamics(x=u, y=u)
    problem.minimize(running=u**2 + x)
    check = ts.cross_check(problem)
    path = check.direct.trajectory

    def shifted(by):
        return check_costates(
            replace(check.direct, trajectory=replace(path, costates=path.costates + by)), check.indirect
        )

    assert check.agree and shifted([1, -1]).passed and not shifted([1, 0]).passed


def test_validate_shows_a_known_miss_as_one(cli, monkeypatch):
    rows = [Row("a", "all exact", "agree", 1.0, 0.0, 0.0, "cross-check", known_miss="it does not converge")]
    monkeypatch.setattr("twinshot.cli.validate.run_suites", lambda *_: {"peers": rows})
    result = cli("validate peers")
    assert result.status == 0 and "known MISS" in result.out and "a: it does not converge." in result.out
    assert cli("validate peers --json").json["rows"][0].items() >= {"passed": False, "status": "known miss"}.items()
