import contextlib
import json
import os
import shlex
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import twinshot as ts
from twinshot.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    """Public files that are not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data files are absent")
    return folder


@pytest.fixture(scope="session")
def transfer():
    """Builds a transfer for the spacecraft of the two LEO papers."""

    def build(first=(400, 51, 0), last=(1100, 51, 10), days=None, craft=(15, 0.01, 2500), **options):
        orbits = ts.CircularOrbit(*first), ts.CircularOrbit(*last)
        return ts.Transfer(ts.Spacecraft(*craft), *orbits, duration_days=days, **options)

    return build


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command line in an empty folder. Output is caught at the file descriptors, where IPOPT would write."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        capfd.readouterr()
        status = main(shlex.split(line))
        out, err = capfd.readouterr()
        document = json.loads(out, parse_constant=_refuse) if "--json" in line else None
        return SimpleNamespace(status=status, out=out, err=err, json=document)

    return run


@pytest.fixture
def one_core(monkeypatch):
    """Spares a test the seconds that other processes take to start. The tests themselves keep the cores busy."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


@pytest.fixture
def example(cli, tmp_path, tmp_path_factory, one_core):
    """Runs an example's scenario with --json and --out, once for all tests. Returns what it printed, and its folder."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared

    def run(command, scenario):
        if not (kept := shared / f"example-{command}-{scenario}").exists():
            result = cli(f"{command} {ROOT}/examples/{scenario}.toml --json --out example/run")
            assert result.status == 0, result.err
            (tmp_path / "example" / "printed.json").write_text(result.out, encoding="utf-8")
            with contextlib.suppress(OSError):  # another worker was quicker
                (tmp_path / "example").rename(kept)
        return json.loads((kept / "printed.json").read_text(encoding="utf-8")), kept / "run"

    return run


@pytest.fixture
def lamberthub(monkeypatch):
    """As plain Python, since Numba would take longer to compile it than the tests take to run it."""
    with monkeypatch.context() as patch:
        patch.setattr("numba.config.DISABLE_JIT", True)
        return import_module("lamberthub")
