import ctypes
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Annotated

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from formulations.indirect.workspace import case_of, workspace_for
from formulations.machine_code import background, cache, jit, mapping, notices
from formulations.machine_code.equations import Equation, compile_functions, padded
from formulations.machine_code.record import Record
from formulations.missions.edelbaum.batch import solve_legs
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.records import Trials
from ocp.analysis.scales import scales_of
from ocp.astro.edelbaum import statement_of, variant_of


def test_compiled_equations_equal_casadis_own():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    a, b = x[0], x[1]
    unary = "sqrt sin cos tan exp log fabs floor ceil asin acos atan sinh cosh tanh asinh atanh erf log1p expm1 sign"
    binary = "atan2 hypot fmin fmax power fmod copysign logic_and logic_or"
    values = [getattr(ca, name)(a) for name in unary.split()] + [getattr(ca, name)(a, b) for name in binary.split()]
    expression = ca.vertcat(*values, ca.if_else(a < b, a * p, -b), 1 / a, b**2.5, a != b, ca.acosh(b), 7)
    (address,) = compile_functions(x, p, [Equation(expression, True)])
    count = expression.numel()
    source, result = np.array([0.4, 1.7, 0, 0, *np.eye(2, 4).ravel()]), np.zeros(padded(count) + 4 * count)
    numbers = np.array([3.0])
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)(address)
    function(source.ctypes.data, numbers.ctypes.data, result.ctypes.data, 1)
    value, jacobian = ca.Function("f", [x, p], [expression, ca.jacobian(expression, x)])([0.4, 1.7], 3)
    assert result[:count] == pytest.approx(value.full().ravel())
    assert result[padded(count) :].reshape(count, 4)[:, :2] == pytest.approx(jacobian.full())


class Shelves(Record):
    numbers: Annotated[np.ndarray, (3, 5)]
    levels: Annotated[np.ndarray, 4, "i1"]


@jit.compiled
def _square(shelves, row, column):
    return shelves.numbers[row, column] ** 2


def test_compiled_code_indexes_as_numpy_does(tmp_path, monkeypatch):
    monkeypatch.setenv("TWINSHOT_CACHE_DIR", str(tmp_path))

    def fill(shelves, strided, back):
        shelves.levels[back] = -2.0
        shelves.numbers[back, 1] = shelves.levels[3]
        shelves.numbers[1][back] = strided[back, shelves.levels[back]] ** 3
        shelves.numbers[0, 0] = len(shelves.numbers[0, 2:]) + shelves.numbers.size
        return _square(shelves, shelves.levels[back], back) + strided[1, 2]

    shelves, strided = Shelves.new(), np.arange(24.0).reshape(4, 6)[:, ::2]
    assert jit.entry_point(fill, hot=[_square])(shelves, strided, -1) == 20**6 + 10
    assert shelves["levels"].tolist() == [0, 0, 0, -2]
    assert shelves["numbers"].tolist() == [[18, 0, 0, 0, 0], [0, 0, 0, 0, 20**3], [0, -2, 0, 0, 0]]


@pytest.mark.parametrize(("script", "loads"), [(background._SCRIPT, 1), ("raise SystemExit(1)", 0)], ids=["ok", "lost"])
def test_another_process_compiles_and_this_one_takes_over_if_it_fails(tmp_path, monkeypatch, script, loads):
    monkeypatch.setenv("TWINSHOT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "cores", lambda: 2)
    monkeypatch.setattr(background, "_SCRIPT", script)
    monkeypatch.setattr(background, "_processes", {})
    x = ca.SX.sym("x")
    (address,) = compile_functions(x, ca.SX.sym("p"), [Equation(x**3, False)])
    run, sources, results = jit.entry_point(mapping._run.py_func), np.array([[2.0], [3.0]]), np.zeros((2, 1))
    jit.compile_in_background(run, address, sources, results)
    run(address, sources, results)
    assert results.ravel().tolist() == [8, 27]
    assert sum(run.stats.cache_hits.values()) == loads


def test_every_entry_point_has_a_notice(root):
    files = [file for file in (root / "formulations").rglob("*.py") if "@entry_point" in file.read_text("utf-8")]
    assert len(files) > 10
    for file in files:
        parts = file.relative_to(root / "formulations").with_suffix("").parts
        assert any(".".join(parts[:count]) in notices.JOBS for count in (1, 2, 3)), file


def test_the_compiled_route_states_the_same_problem(transfer):
    sailing = transfer(days=30, craft=(15, 0.01, 2500, 0.04, 4))
    trials = Trials.new()
    solve_legs(variant_of(sailing), legs_of(sailing), (), trials=trials)
    statement = statement_of(sailing, 0)
    case = case_of(statement, scales_of(statement, ts.solve(sailing).trajectory))
    used = np.isfinite(case["numbers"])
    assert trials["best_case"]["numbers"][used] == pytest.approx(case["numbers"][used])
    for name in ("start", "end", "duration"):
        np.testing.assert_allclose(trials["best_case"][name], case[name])
    assert workspace_for(statement.model)["system"]["scalars"] == 2


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"?"])
def test_a_damaged_entry_is_not_used(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("TWINSHOT_CACHE_DIR", str(tmp_path))
    cache.store("key", b"machine code")
    assert cache.load("key") == b"machine code"
    (tmp_path / "key").write_bytes(damage((tmp_path / "key").read_bytes()))
    assert cache.load("key") is None


def test_a_cache_that_cannot_be_written_does_no_harm(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TWINSHOT_CACHE_DIR", str(tmp_path / "file" / "cache"))
    x = ca.SX.sym("x")
    assert compile_functions(x, ca.SX.sym("p"), [Equation(x**3, True)])[0] != 0
    notices.announce.__wrapped__("the propagator", 2)
    assert "Every run will, since" in caplog.text


def test_two_processes_fill_an_empty_cache_and_a_third_reads_it(tmp_path):
    line = "solve --method arc-impulse --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500"

    def start():
        environment = os.environ | {"TWINSHOT_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-m", "twinshot", *line.split()]
        return subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    cold = [process.communicate() for process in [start(), start()]]
    warm = start().communicate()
    assert all("1.23508" in out for out, _ in (*cold, warm))
    assert any("Compiling the analytic estimates" in err for _, err in cold)
    assert [line for line in warm[1].splitlines() if "] solve: " not in line] == []  # a busy machine shows progress


def test_transfers_and_solutions_travel_to_spawned_processes(transfer):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        solution = pool.submit(ts.solve, transfer(), "indirect").result()
        error = pool.submit(ts.solve, transfer(days=3)).exception()
    assert solution.table["altitude_km"].iloc[-1] == pytest.approx(1100)
    assert isinstance(error, ts.InfeasibleError)
    assert "22.471" in str(error)
