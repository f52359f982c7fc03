"""The suites of `twinshot validate`. Each is a function that yields rows."""

from collections.abc import Iterator
from importlib import import_module

from ocp.errors import unknown_name
from validation.suites.rows import Row

SUITES = {
    "feduzi": "transfers",
    "casalino": "transfers",
    "catalog-pairs": "transfers",
    "envelope": "transfers",
    "gauss": "gauss",
    "many-revolutions": "gauss",
    "rendezvous": "rendezvous",
    "textbook": "textbook",
    "peers": "peers",
    "far": "far",
    "lowering": "full_dynamics",
    "decay": "full_dynamics",
    "propagation": "full_dynamics",
    "history": "full_dynamics",
    "replays": "full_dynamics",
    "gauss-replays": "full_dynamics",
    "plans": "plans",
    "impulsive": "high_thrust",
    "flyby": "high_thrust",
}


def run_suite(name: str) -> Iterator[Row]:
    if name not in SUITES:
        raise unknown_name("suite", name, SUITES)
    return getattr(import_module(f"{__name__}.{SUITES[name]}"), name.replace("-", "_"))()
