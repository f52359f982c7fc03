"""The suite of textbook optima."""

import math
from collections.abc import Callable, Iterator

from formulations.methods import EXACT_METHODS, Method
from ocp.astro.orbits.earth import Earth
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import CircularOrbit, Transfer
from ocp.language.problem import Problem
from validation.missions.api import solve
from validation.suites.cases import textbook as problems
from validation.suites.rows import Row, Rows, attempt, figure

# problem, optimum, relative tolerance of the indirect method, source
_OPTIMA = (
    (problems.moon_lander, 2 * math.sqrt(17), 1e-6, "closed form"),
    (problems.brachistochrone, math.sqrt(math.pi / 32.174), 1e-6, "closed form"),
    (problems.orbit_raising, 1.5252777, 1e-6, "Bryson and Ho's problem, recomputed"),
    (problems.bryson_denham, 4.0, 1e-6, "closed form"),
    (problems.goddard_rocket, 1.01283692, 1e-8, "Goddard's problem, recomputed"),
    (problems.earth_to_mars, 603.940, 1e-6, "standard benchmark, recomputed"),
)


def textbook() -> Iterator[Rows]:
    for case in _OPTIMA:
        yield _optimum(*case)
    yield _leo_to_geo()


def _optimum(build: Callable[[], Problem], optimum: float, tolerance: float, source: str) -> Rows:
    for method in EXACT_METHODS:
        computed = figure(attempt(solve, build(), method), "objective")
        allowed = optimum * tolerance * (1 if method == Method.INDIRECT else 100)
        yield Row(build.__name__.replace("_", " "), method, "objective", optimum, computed, allowed, source)


def _leo_to_geo() -> Rows:
    earth = Earth(j2=0)
    leo, geo = CircularOrbit(7000 - earth.radius_km, 28.5), CircularOrbit(42166 - earth.radius_km, 0)
    for method in EXACT_METHODS:
        solution = attempt(solve, Transfer(Spacecraft(1000, 0.35, math.inf), leo, geo, earth=earth), method)
        for quantity, value, allowed in (("delta_v_km_s", 5.78378, 2e-5), ("duration_days", 191.263, 1e-3)):
            yield Row("LEO to GEO", method, quantity, value, figure(solution, quantity), allowed, "Kechichian 1997")
