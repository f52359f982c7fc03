"""Low-thrust transfers about the Sun, the Earth and the Moon, without averaging: far.csv, as a user would state them.

Each asks for the greatest final mass between two fixed states, in its own units. Those named tops are ESA's benchmark
(Izzo, Holt, Acciarini, Beauregard and Shimane, arXiv:2605.11043), as pykep holds it. The column `figure` says what the
final mass is: published; recomputed, which is model-computed; a result stored with Caleb's solver DADDy; or the best
that pykep 3.0.1 found in 20 s of random starts on 30 segments. The last two are values to meet or beat, not optima.
"""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca

from ocp.astro.orbits.equinoctial import gauss_rates
from ocp.language.problem import Problem

KNOWN_MISSES = {
    name: reason
    for reason, names in {
        "it is beaten, but a burn is too brief for the methods to agree on": ("tops-cr3bp-P1", "tops-cr3bp-P11"),
        "the search ends on a dearer optimum": ("dro-dro", "tops-cr3bp-P6"),
        "no guess leads to an answer": ("tops-cr3bp-P7", "gto-halo"),
    }.items()
    for name in names
}


class FarTransfer(NamedTuple):
    name: str
    dynamics: str
    mu: float
    start: list[float]
    end: list[float]
    mass: float
    thrust: float
    exhaust_speed: float
    least_time: float
    most_time: float
    final_mass: float | None
    figure: str
    source: str

    def problem(self) -> Problem:
        is_timed = self.least_time == self.most_time
        p = Problem(duration=self.least_time if is_timed else (self.least_time, self.most_time))
        x, mass = p.state("x", start=self.start, end=self.end, size=6), p.state("mass", start=self.mass)
        thrust = self.thrust * p.control("throttle", 0, 1)
        rates = _RATES[self.dynamics](x, thrust / mass * p.direction("d", 3), self.mu)
        p.dynamics(x=rates, mass=-thrust / self.exhaust_speed)
        p.maximize(final=mass)
        return p


def _cartesian(x: ca.SX, push: ca.SX, mu: float) -> ca.SX:
    return ca.vertcat(x[3:], push - mu * x[:3] / ca.norm_2(x[:3]) ** 3)


def _three_body(x: ca.SX, push: ca.SX, mu: float) -> ca.SX:
    """In the turning frame, with the primaries at -mu and 1 - mu."""
    r, v = x[:3], x[3:]
    earth, moon = r + ca.DM([mu, 0, 0]), r - ca.DM([1 - mu, 0, 0])
    pull = -(1 - mu) * earth / ca.norm_2(earth) ** 3 - mu * moon / ca.norm_2(moon) ** 3
    return ca.vertcat(v, push + pull + ca.vertcat(r[0] + 2 * v[1], r[1] - 2 * v[0], 0))


_RATES: dict[str, Any] = {"cartesian": _cartesian, "equinoctial": gauss_rates, "three-body": _three_body}


def far_transfers() -> list[FarTransfer]:
    def value(name: str, cell: str) -> Any:
        if name in ("start", "end"):
            return [float(each) for each in cell.split()]
        return cell if name in ("name", "dynamics", "figure", "source") else float(cell) if cell else None

    with Path(__file__).with_name("far.csv").open(encoding="utf-8") as file:
        return [FarTransfer(*(value(*each) for each in row.items())) for row in csv.DictReader(file)]
