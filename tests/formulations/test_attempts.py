import logging
import time

import pytest

import twinshot as ts
from formulations.attempts import first_success
from ocp import budget


def failing(work=0.0, kind=ts.SolveError):
    def attempt():
        budget.current().work_done += work
        raise kind("no luck")

    return attempt


def test_attempts_run_in_order_until_one_succeeds():
    assert first_success([("a", failing()), ("b", lambda: 2), ("c", pytest.fail)]) == 2


def test_spent_work_ends_the_list_and_the_error_tells_what_was_tried():
    with pytest.raises(ts.SolveError, match="nothing worked") as caught:
        first_success([("a", failing(3)), ("b", failing(3)), ("c", pytest.fail)], "nothing worked", work=5)
    assert caught.value.attempts == ("a: no luck", "b: no luck")


def test_infeasibility_is_final():
    with pytest.raises(ts.InfeasibleError):
        first_success([("a", failing(kind=ts.InfeasibleError)), ("b", pytest.fail)])


def test_the_same_solve_does_the_same_work(transfer):
    def work():
        with budget.budget() as spent:
            ts.solve(transfer(), "direct-collocation")
            return spent.work_done

    assert work() == work() > 0


def test_compiling_stops_the_clock(monkeypatch):
    now = [time.perf_counter() + 1]
    with budget.budget(50) as spent:
        monkeypatch.setattr(time, "perf_counter", lambda: now[0])
        before = spent.seconds
        with budget.preparation():
            now[0] += 100
        assert spent.seconds == pytest.approx(before)
        spent.check()


def test_a_long_solve_says_what_it_is_doing(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("twinshot"), "handlers", [])

    def slow():
        budget.current()._started -= 6
        budget.current()._glance()

    first_success([("indirect", lambda: first_success([("from a guess", slow)]))])
    assert "Still solving after 6 s: indirect, from a guess." in caplog.text


@pytest.mark.parametrize("command", ["compare", "solve", "replay", "tour", "matrix", "lower", "sweep"])
def test_a_time_limit_ends_a_command(cli, root, command):
    result = cli(f"{command} {root}/examples/{command}.toml --time-limit 1e-9")
    assert result.status == 1
    assert "time limit of 1e-09 s" in result.out + result.err


def test_a_time_limit_must_be_positive(cli, root, transfer):
    assert cli(f"solve {root}/examples/solve.toml --time-limit 0").status == 2
    with pytest.raises(ts.InputError, match="time limit"):
        ts.cross_check(transfer(), time_limit_s=-1)
