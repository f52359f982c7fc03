import ctypes
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import casadi as ca
import numpy as np
import pytest

import twinshot as ts
from formulations.indirect.workspace import case_of, workspace_for
from formulations.machine_code import cache
from formulations.machine_code.equations import Equation, compile_functions, padded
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


def test_a_cache_that_cannot_be_written_does_no_harm(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TWINSHOT_CACHE_DIR", str(tmp_path / "file" / "cache"))
    x = ca.SX.sym("x")
    assert compile_functions(x, ca.SX.sym("p"), [Equation(x**3, True)])[0] != 0


def test_two_processes_fill_an_empty_cache_and_a_third_reads_it(tmp_path):
    line = "solve --method arc-impulse --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500"

    def start():
        environment = os.environ | {"TWINSHOT_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-m", "twinshot", *line.split()]
        return subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    cold = [process.communicate() for process in [start(), start()]]
    warm = start().communicate()
    assert all("1.23508" in out for out, _ in (*cold, warm))
    assert any("Compiling" in err for _, err in cold)
    assert warm[1] == ""


def test_transfers_and_solutions_travel_to_spawned_processes(transfer):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        solution = pool.submit(ts.solve, transfer(), "indirect").result()
        error = pool.submit(ts.solve, transfer(days=3)).exception()
    assert solution.table["altitude_km"].iloc[-1] == pytest.approx(1100)
    assert isinstance(error, ts.InfeasibleError)
    assert "22.471" in str(error)
