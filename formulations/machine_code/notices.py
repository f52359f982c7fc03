"""What the user is told while code is compiled."""

import logging
from functools import cache

from formulations.machine_code import cache as disk

_SHOOTING, _GAUSS = ("the indirect solver", 8), ("the indirect solver for Gauss's model", 4)
# What the entry points of a module or a folder are for, and the seconds that they take together.
# None is too brief to mention.
JOBS = {
    "machine_code": None,
    "indirect.driver": _SHOOTING,
    "indirect": _GAUSS,
    "missions.edelbaum.analytics": ("the analytic estimates", 2),
    "missions.edelbaum": _SHOOTING,
    "missions.gauss": _GAUSS,
    "missions.flight": ("the propagator", 2),
    "missions.operations": ("the replay's guidance", 2),
    "missions.plan": None,
    "missions.impulsive": None,
    "missions.flyby": ("the search for flybys", 3),
    "missions.tour": ("the search for tours", 1),
}

log = logging.getLogger("twinshot.progress")


def job_of(module: str) -> tuple[str, int] | None:
    name = module.partition(".")[2]
    while name and name not in JOBS:
        name = name.rpartition(".")[0]
    return JOBS.get(name)


@cache
def announce(what: str, seconds: int) -> None:
    """Each job is announced once."""
    later = "Later runs load it from the cache."
    if not disk.is_writable():
        later = f"Every run will, since {disk.folder()} cannot be written. Set TWINSHOT_CACHE_DIR to another folder."
    log.warning("Compiling %s, which takes about %d s. %s", what, seconds, later)
