"""Compiling on another core, by a process that only fills the cache. If it fails, the code is compiled here."""

import atexit
import contextlib
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_SCRIPT = """
import gc, importlib, os, pickle, sys
gc.disable()
sys.path[:], module, name = pickle.load(sys.stdin.buffer)
getattr(importlib.import_module(module), name).compile(pickle.load(sys.stdin.buffer))
os._exit(0)
"""

_processes: dict[str, "subprocess.Popen[bytes]"] = {}  # by the key of the entry that each will store


def start(key: str, function: Callable[..., Any], signature: Any) -> None:
    """Begin to compile the entry point that has the module and the name of `function`."""
    if key in _processes or not sys.executable or getattr(sys, "frozen", False):
        return
    path = [str(Path(__file__).parents[2]), *sys.path]  # ours first, so that no user's file is run in its place
    with contextlib.suppress(OSError):
        # With -P, the working folder is not searched for the script's own imports.
        _processes[key] = process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SCRIPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        assert process.stdin is not None
        with process.stdin:
            process.stdin.write(pickle.dumps((path, function.__module__, function.__name__)) + pickle.dumps(signature))


def wait_for(key: str) -> None:
    if key in _processes:
        _processes[key].wait()


@atexit.register
def _stop() -> None:
    for process in _processes.values():
        process.kill()
        process.wait()
