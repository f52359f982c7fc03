"""The checks must be able to fail."""

from dataclasses import replace

import numpy as np
import pytest

import twinshot as ts
from validation import suites
from validation.checks.agreement import check_costates
from validation.missions.registry import kind_of
from validation.suites.rows import Row


@pytest.fixture(scope="module", params=["indirect", "direct-collocation"])
def good(request, transfer):
    return ts.solve(transfer((400, 51, 0), (500, 51, -20), 22), request.param)


def failures(solution, **changes):
    tampered = replace(solution, trajectory=replace(solution.trajectory, **changes))
    return {check.name for check in ts.check_solution(tampered) if not check.passed}


def test_a_good_solution_passes(good):
    assert any(arc.constraint for arc in good.arcs)
    assert failures(good) == set()


@pytest.mark.parametrize("signs", [(-1, -1, -1, -1), (-1, 1, 1, 1), (1, -1, 1, 1), (1, 1, -1, 1)])
def test_a_wrong_costate_sign_is_caught(good, signs):
    flipped = good.trajectory.costates * signs
    assert "controls minimise the Hamiltonian" in failures(good, costates=flipped)
    assert not check_costates(replace(good, trajectory=replace(good.trajectory, costates=flipped)), good).passed


def test_a_shifted_switch_is_caught(good):
    switch = good.arcs[-1].start
    shifted = np.interp(
        good.trajectory.time, [0, good.arcs[0].end, switch, 22], [0, good.arcs[0].end, switch + 0.02, 22]
    )
    assert "reaches the target" in failures(good, time=shifted)


def test_a_wrong_throttle_is_caught(good):
    controls = good.trajectory.controls.copy()
    controls[:5, 0] = 0
    assert "switching signs" in failures(good, controls=controls)


def test_a_missed_target_is_caught(good):
    moved = replace(good.statement, end=good.statement.end + np.array([0.5, 0, 0, 0]))
    assert failures(replace(good, statement=moved)) == {"reaches the target"}


def test_a_broken_floor_and_a_negative_multiplier_are_caught(good):
    assert "keeps the constraints" in failures(good, states=good.trajectory.states - [1, 0, 0, 0])
    assert "multiplier signs" in failures(good, multipliers=-good.trajectory.multipliers)


def test_a_wrong_cost_is_caught(good):
    dearer = replace(good, objective=good.objective * 1.001, delta_v_km_s=good.delta_v_km_s * 1.001)
    assert failures(dearer) == {"costs what it says"}
    assert [check.passed for check in kind_of(good).checker.agreement_checks(dearer, good)] == [True, False]


def test_a_failed_method_is_not_replaced_by_another(transfer, monkeypatch):
    def fail(*_):
        raise ts.SolveError("no luck")

    monkeypatch.setattr("formulations.missions.edelbaum.solve.indirect", fail)
    monkeypatch.setattr("formulations.missions.edelbaum.solve.seeded", fail)
    check = ts.cross_check(transfer())
    assert not check.agree
    assert check.table["status"]["indirect"] == "failed"
    with pytest.raises(ts.SolveError, match="no luck"):
        _ = check.indirect
    assert ts.solve(transfer()).method == "direct-collocation"


# Left to `twinshot validate`: these modules' suites take minutes, and other tests cover them.
LONG = ("gauss", "rendezvous", "plans", "peers", "far")
STRIDES = {"envelope-agreement": 8, "gauss-replays": 3}  # of which only every so many cases are run here


def test_the_textbook_suite(example):
    rows = example("validate", "validate")[0]["rows"]
    assert {(row["suite"], row["passed"]) for row in rows} == {("textbook", True)}


@pytest.mark.parametrize("name", [name for name, module in suites.SUITES.items() if module not in (*LONG, "textbook")])
def test_suite(name):
    rows = [row for case in suites._cases_of(name)[:: STRIDES.get(name, 1)] for row in case]
    assert rows
    assert [row for row in rows if not row.passed] == []


def test_the_rows_do_not_depend_on_the_cores(cli):
    alone, shared = (cli(f"validate history decay propagation --threads {count} --json").json for count in (1, 2))
    assert shared == alone
    assert list(dict.fromkeys(row["suite"] for row in shared["rows"])) == ["history", "decay", "propagation"]


def test_validate_exits_1_on_a_miss_and_shows_errata(cli, monkeypatch):
    rows = [
        Row("a", "indirect", "x", 1.0, 1.1, 0.01, "book"),
        Row("b", "indirect", "x", 2.0, 2.0, 0.01, "book", printed=2.5),
    ]
    monkeypatch.setattr("twinshot.cli.validate.run_suites", lambda *_: {"textbook": rows})
    result = cli("validate textbook")
    assert result.status == 1
    assert "MISS" in result.out
    assert "erratum, printed 2.5" in result.out


def test_plots_name_their_units(transfer, tmp_path):
    figure = ts.cross_check(transfer(last=(600, 51, -10), days=15, craft=(15, 0.01, 2500, 0.04, 4))).plot(
        tmp_path / "a.png"
    )
    assert all("(" in panel.get_ylabel() or panel.get_ylabel() == "Throttle" for panel in figure.axes)
    assert {"indirect", "thrust on", "sail open"} <= {text.get_text() for text in figure.legends[0].texts}
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
