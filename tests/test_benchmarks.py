"""Every benchmark runs at a tiny size. Nothing here is timed, and a peer that is not installed is left out."""

import logging
import shutil
import subprocess
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import pytest
from benchmark_waits import WAITS

import twinshot as ts
from twinshot.cli.main import build_app

ROOT = Path(__file__).parents[1]
CLOUD = str(ROOT / "examples" / "synthetic-debris.tle")
QUICK_CHECK = partial(ts.cross_check, methods=["indirect", "direct-collocation"])
# The arguments beside --tiny, and some words from each part's report
BENCHMARKS = {
    "catalog": ([CLOUD], ["12 synthetic pairs", "Audit of 1", "agree True", "1 visits among 2"]),
    "convergence": ([], ["Without drag: 1 of 1 solved", "With drag and a sail: 1 of 1 solved"]),
    "flyby": ([], ["on one core", "lamberthub"]),
    "gauss": ([], ["pyqlaw", "Indirect, median of 1"]),
    "gauss_cloud": ([CLOUD], ["{'solved': 2", "Against the full solve", "With the phase"]),
    "plans": ([], ["1 of 1 arrive"]),
    "problems": ([], ["YAPSS", "MAPTOR", "Ten times the", "1 of 1 reach their optimum", "1 of 1 meet", "pykep"]),
    "propagation": ([], ["satkit", "SciPy", "heyoka", "100 samples"]),
    "rendezvous": ([], ["Indirect: 1 of 1 solved", "Rendezvous, of 1: 1 agree"]),
    "solvers": ([], ["SciPy", "heyoka", "with the sail (1 cases)", "YAPSS"]),
    "verdict": ([], ["Known optima, of 1: 1 agree", "Without drag, of 1: 1 agree", "Forgeries, phases: 0 of"]),
    "waits": ([], ["the working tree", "times as fast"]),
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("scripts/benchmark_*.py")), ids=lambda path: path.stem)
def test_a_benchmark_runs(script, capfd, caplog, monkeypatch, one_core, lamberthub):
    arguments, words = BENCHMARKS[name := script.stem.removeprefix("benchmark_")]
    if name == "waits" and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is no checkout of git")
    if name == "problems":  # it forks, which a process with threads must not
        subprocess.run([sys.executable, script, "--tiny"], check=True)
    else:
        for logger in map(logging.getLogger, ("twinshot", "twinshot.progress")):  # both are put back afterwards
            caplog.set_level(logger.level, logger.name)
            monkeypatch.setattr(logger, "disabled", False)
        monkeypatch.setattr("twinshot.studies.tour.cross_check", QUICK_CHECK)
        monkeypatch.setattr(sys, "argv", [script.name, *arguments, "--tiny"])
        import_module(script.stem).main()
    printed = capfd.readouterr().out
    assert [each for each in words if each not in printed] == [], printed


@pytest.mark.parametrize("name", [name for name in WAITS if name != "help"])
def test_a_timed_command_is_still_a_command(name, monkeypatch):
    line, given = WAITS[name].line.split(), []
    monkeypatch.setattr(f"twinshot.cli.{line[0]}.run", lambda options: given.append(options) or 0)
    monkeypatch.setattr("twinshot.cli.options.Options.check_out", lambda _: None)
    monkeypatch.chdir(ROOT)
    assert build_app()(line, standalone_mode=False) == 0
    assert set(getattr(given[0], "suites", ())) <= set(import_module("validation.suites").SUITES)
