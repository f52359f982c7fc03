"""What is kept of each problem from another tool's suite."""

from collections.abc import Callable
from dataclasses import dataclass

from ocp.language.problem import Problem

Build = Callable[..., Problem]


@dataclass(frozen=True)
class Peer:
    """`tolerance` is relative; some sources keep their optimum from a coarse mesh.

    `obstacle` is what the verdict must say where the optimum is beyond any indirect method.
    """

    build: Build
    optimum: float
    tolerance: float
    source: str
    starts: int = 1
    obstacle: str | None = None


PEERS: dict[str, Peer] = {}


def peer(
    optimum: float,
    tolerance: float,
    source: str,
    starts: int = 1,
    obstacle: str | None = None,
    cases: dict[str, Peer] = PEERS,
) -> Callable[[Build], Build]:
    def register(build: Build) -> Build:
        cases[build.__name__] = Peer(build, optimum, tolerance, source, starts, obstacle)
        return build

    return register
