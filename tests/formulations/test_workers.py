import multiprocessing
import os
import subprocess
import sys
import time

import pytest

import twinshot as ts
from formulations.workers import begun_ahead, forking
from ocp import budget

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)


@on_linux
def test_a_solve_begun_ahead_counts_as_if_it_ran_here(tmp_path):
    here = os.getpid()

    def begun(name, work, most_work=10.0, then=os.getpid):
        def solve():
            (tmp_path / name).touch()
            budget.current().work_done += work
            return then()

        finished = begun_ahead(name, solve, most_work)
        wait_for(tmp_path / name)
        return finished

    def refuse():
        raise ts.InfeasibleError(f"In {os.getpid()}.")

    with forking(), budget.budget() as spent:
        assert begun("plain", 2.0)() != here and spent.work_done == 2
        with pytest.raises(ts.InfeasibleError) as error:
            begun("failing", 1.0, then=refuse)()
        assert error.value.reason != f"In {here}." and spent.work_done == 3
        # A limit that was reached may have changed the answer.
        assert begun("long", 4.0, most_work=4.0)() == here and spent.work_done == 7
        finished = begun("capped", 2.0)
        with spent.capped(1.0):
            assert finished() == here
        assert begun("lost", 0.0, then=lambda: os.getpid() == here or os._exit(1))() is True
        assert begun("faulty", 0.0, then=lambda: os.getpid() == here or 1 / 0)() is True


@on_linux
def test_a_forked_process_ends_with_the_block():
    with forking(), budget.budget():
        begun_ahead("endless", lambda: time.sleep(600))
        (child,) = (each for each in multiprocessing.active_children() if type(each).__name__ == "ForkProcess")
    assert not child.is_alive()


def no_more_processes():
    raise OSError(11, "Resource temporarily unavailable")


@pytest.mark.parametrize(
    ("name", "value"),
    [("os.sched_getaffinity", lambda _: {0}), ("os.fork", no_more_processes), ("sys.platform", "darwin")],
)
def test_some_machines_do_not_fork(monkeypatch, name, value):
    monkeypatch.setattr(name, value)
    with forking():
        assert begun_ahead("here", os.getpid) is os.getpid


def test_a_cross_check_is_the_same_in_forked_processes():
    orbits = ts.Orbit(7000, 0.001, 51, 0, 0), ts.Orbit(7030, 0.002, 51, None, 90)
    transfer = ts.Transfer(ts.Spacecraft(100, 0.02, 1500), *orbits)

    def figures():
        with budget.budget() as spent:
            check = ts.cross_check(transfer)
        assert check.agree
        costs = [each.objective for each in check.solutions.values()]
        return [*costs, *(each.error for each in check.checks), spent.work_done]

    with forking():
        shared = figures()
    assert shared == pytest.approx(figures(), rel=1e-9, abs=1e-9)


def test_workers_start_beside_a_users_file_with_one_of_our_names(tmp_path):
    (tmp_path / "formulations.py").write_text(
        "import importlib, os, time, twinshot\n"
        "with importlib.import_module(twinshot.own('formulations.workers')).Workers(2) as workers:\n"
        "    print(len(set(workers.map(lambda _: time.sleep(0.2) or os.getpid(), range(2)))))\n"
    )
    result = subprocess.run([sys.executable, "formulations.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("2\n", "")
