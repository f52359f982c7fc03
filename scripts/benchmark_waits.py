"""How long a user waits for whole commands: an earlier revision beside the working tree, in one run.

Each side has a cache of compiled code of its own, which starts empty. Run it on a quiet machine.
"""

import argparse
import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from timing import parsed

ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = "twinshot", "validation", "formulations", "ocp"


class Wait(NamedTuple):
    line: str
    target: float | None = None  # times as fast
    warm_up: str = ""  # run first, and not timed; without one the cache is emptied
    repeats: int = 1


_EDELBAUM, _GAUSS = "compare examples/compare.toml", "compare examples/ladder.toml"
_MATRIX = "matrix {} --mass 150 --thrust 0.06 --isp 1800 --eclipse"
_CLOUD, _FEW = _MATRIX.format("cloud.tle"), _MATRIX.format("few.tle")
_SUITES = "feduzi casalino catalog-pairs envelope gauss many-revolutions textbook peers lowering decay propagation"
WAITS = {
    "help": Wait("--help", None, "--version", 3),
    "first-edelbaum": Wait(_EDELBAUM, 3),
    "warm-edelbaum": Wait(_EDELBAUM, None, _EDELBAUM, 3),
    "out-edelbaum": Wait(f"{_EDELBAUM} --out run", None, _EDELBAUM, 2),
    "first-gauss": Wait(_GAUSS, 2),
    "warm-gauss": Wait(_GAUSS, 3, _GAUSS, 5),
    "out-gauss": Wait(f"{_GAUSS} --out run", None, _GAUSS, 2),
    "matrix": Wait(_CLOUD, 4, _FEW),
    "drag": Wait(f"{_CLOUD} --area 1", None, f"{_FEW} --area 1"),  # against `matrix`, in the working tree alone
    "validate": Wait(f"validate {_SUITES} history replays gauss-replays impulsive flyby", 4, _GAUSS),
}
_MOST_FOR_DRAG = 5


@dataclass(frozen=True)
class Side:
    """A copy of the code, with its cache."""

    name: str
    folder: Path

    def run(self, line: str) -> tuple[float, float, float]:
        """Seconds by the clock and of the processor, and the megabytes of the largest process."""
        environment = os.environ | {"PYTHONPATH": str(self.folder), "TWINSHOT_CACHE_DIR": str(self.folder / "cache")}
        command, started = [sys.executable, "-m", "twinshot", *line.split()], time.perf_counter()
        with (self.folder / "log").open("w+") as log:
            process = subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log)
            _, status, used = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
            if process.returncode:
                log.seek(0)
                sys.exit(f"`twinshot {line}` failed in {self.name}:\n{log.read()[-2000:]}")
        return seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def measure(wait: Wait, repeats: int, *compared: Side) -> list[float]:
    """Each side's least time. The sides take turns, so that a busy spell of the machine slows them alike."""
    for side in compared:
        if wait.warm_up:
            side.run(wait.warm_up)
        else:
            shutil.rmtree(side.folder / "cache", ignore_errors=True)
    best = list(map(min, zip(*([side.run(wait.line) for side in compared] for _ in range(repeats)), strict=True)))
    for side, (seconds, busy, megabytes) in zip(compared, best, strict=True):
        print(f"  {side.name:18}{seconds:8.1f} s, {busy:.1f} s of the processor, {megabytes:.0f} MB", flush=True)
    return [seconds for seconds, *_ in best]


def sides(revision: str, scratch: Path, cloud: list[str]) -> tuple[Side, Side]:
    old, new = Side(revision, scratch / "old"), Side("the working tree", scratch / "new")
    archive = subprocess.run(["git", "archive", revision, *_PACKAGES, "examples"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"git cannot give the revision {revision}: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(old.folder, filter="data")
    for name in (*_PACKAGES, "examples"):
        shutil.copytree(ROOT / name, new.folder / name)
    for side in (old, new):
        compileall.compile_dir(side.folder, quiet=1)  # as installing does
        (side.folder / "cloud.tle").write_text("".join(cloud))
        (side.folder / "few.tle").write_text("".join(cloud[:9]))
    return old, new


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--revision", default="4811a46")
    parser.add_argument("--only", nargs="+", choices=WAITS, default=list(WAITS), metavar="ROW", help=", ".join(WAITS))
    parser.add_argument("--cloud", type=Path, help="for matrix and drag: CelesTrak's TLE file of the Iridium 33 debris")
    parser.add_argument("--objects", type=int, help="only so many of its first objects")
    options = parsed(parser, revision="HEAD", only=["help"])
    if options.cloud is None and {"matrix", "drag"} & set(options.only):
        parser.error("The rows matrix and drag need --cloud. Give it, or choose other rows with --only.")
    cloud = options.cloud.read_text().splitlines(keepends=True) if options.cloud else []
    with tempfile.TemporaryDirectory() as scratch:
        old, new = sides(options.revision, Path(scratch), cloud[: options.objects and 3 * options.objects])
        ours: dict[str, float] = {}
        for name, wait in ((name, wait) for name, wait in WAITS.items() if name in options.only):
            print(f"{name}: twinshot {wait.line}", flush=True)
            repeats = 1 if options.tiny else wait.repeats
            ours[name], *theirs = measure(wait, repeats, new, *[old] * (name != "drag"))
            if name == "drag":
                ratio = ours[name] / (ours.get("matrix") or measure(WAITS["matrix"], 1, new)[0])
                verdict = "met" if ratio <= _MOST_FOR_DRAG else "MISSED"
                print(f"  {ratio:.2f} times as long as without drag, target {_MOST_FOR_DRAG} {verdict}", flush=True)
            else:
                ratio = theirs[0] / ours[name]
                aim = f", target {wait.target:g} {'met' if ratio >= wait.target else 'MISSED'}" if wait.target else ""
                print(f"  {ratio:.2f} times as fast{aim}", flush=True)


if __name__ == "__main__":
    main()
