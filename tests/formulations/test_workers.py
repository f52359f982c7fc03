import os
import subprocess
import sys
import time

import pytest

import twinshot as ts
from formulations.workers import begun_ahead, spare_worker
from ocp import budget


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)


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

    with spare_worker(int), budget.budget() as spent:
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


def test_a_solve_is_taken_back_from_a_busy_worker_which_ends_with_the_block():
    with spare_worker(int), budget.budget():
        begun_ahead("endless", lambda: time.sleep(600))
        assert begun_ahead("next", os.getpid)() == os.getpid()


def no_semaphores(*_, **__):
    raise OSError(38, "Function not implemented")


@pytest.mark.parametrize(("name", "value"), [("cpu_count", lambda: 1), ("ProcessPoolExecutor", no_semaphores)])
def test_some_machines_have_no_spare_worker(monkeypatch, name, value):
    monkeypatch.setattr(f"loky.{name}", value)
    with spare_worker(int):
        assert begun_ahead("here", os.getpid) is os.getpid


def test_a_cross_check_is_the_same_with_a_spare_worker():
    orbits = ts.Orbit(7000, 0.001, 51, 0, 0), ts.Orbit(7030, 0.002, 51, None, 90)
    transfer = ts.Transfer(ts.Spacecraft(100, 0.02, 1500), *orbits)

    def figures():
        with budget.budget() as spent:
            check = ts.cross_check(transfer)
        assert check.agree
        costs = [each.objective for each in check.solutions.values()]
        return [*costs, *(each.error for each in check.checks), spent.work_done]

    with spare_worker(int):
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
