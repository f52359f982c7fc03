"""Long commands say how far they have come, on standard error alone."""

import re
import sys
import threading

import pytest

from twinshot.cli import progress


@pytest.fixture
def held(monkeypatch):
    """Holds a command in the function named until its progress has been shown from there."""
    looks, line = threading.Semaphore(0), progress._Meter._line
    for name in ("FIRST_BAR_S", "FIRST_LINE_S", "BETWEEN_LINES_S"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr(progress, "_BETWEEN_LINES_SHARE", 0)
    monkeypatch.setattr(progress, "_GLANCE_S", 0.01)
    monkeypatch.setattr(progress._Meter, "_line", lambda meter: (line(meter), looks.release())[0])

    def hold(owner, name):
        function = getattr(owner, name)

        def waiting(*arguments, **options):
            while looks.acquire(blocking=False):
                pass
            assert looks.acquire(timeout=60) and looks.acquire(timeout=60)
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, waiting)

    return hold


def test_a_log_gets_the_time_the_count_and_the_work_in_hand(cli, held):
    from validation import suites

    held(suites, "_cases_of")
    result = cli("validate history decay --threads 1 --json")
    assert result.json["passed"]
    assert re.search(r"^\[\d+:\d\d\] validate: 1 of 2 cases; decay, case 1$", result.err, re.MULTILINE)
    assert "\x1b" not in result.err


def test_a_long_propagation_gives_its_day(cli, held):
    from formulations.missions.flight.propagator import Propagator

    held(Propagator, "dated_rows")
    result = cli("propagate --elements 42164,0,0,0,0,0 --days 40 --epoch 2026-04-27 --gravity 20 --sun-moon --json")
    assert re.search(r"propagate: day 3\d$", result.err, re.MULTILINE)


def test_a_terminal_gets_a_bar_that_is_wiped_before_the_result(held, capsys, monkeypatch, root):
    from twinshot.cli.main import main
    from validation.missions.edelbaum.kind import EdelbaumSolver

    held(EdelbaumSolver, "solve")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stdout", sys.stderr)
    assert main(["solve", str(root / "examples" / "solve.toml"), "--method", "indirect"]) == 0
    bar, _, result = capsys.readouterr().err.rpartition("\x1b[2K")  # which wipes a line
    assert "solve: indirect" in bar
    assert result.startswith("From") and "solve:" not in result
