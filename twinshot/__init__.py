"""Twinshot: optimal control solved twice, directly and indirectly, and cross-checked."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twinshot.own_names import keep_apart, own

__version__ = "0.1.0"

keep_apart()

if TYPE_CHECKING:
    from formulations.missions.impulsive.lambert import lambert
    from ocp.astro.air.atmosphere import Atmosphere
    from ocp.astro.burn_rules import BurnRules
    from ocp.astro.forces import Forces
    from ocp.astro.lowering import Lowering
    from ocp.astro.orbits.bodies import SmallBody
    from ocp.astro.orbits.earth import Earth
    from ocp.astro.orbits.elements import Orbit
    from ocp.astro.spacecraft import Spacecraft
    from ocp.astro.transfers.transfer import CircularOrbit, Disposal, Transfer
    from ocp.errors import InfeasibleError, InputError, SolveError, TwinshotError
    from ocp.language.problem import Problem
    from ocp.solution import Solution
    from twinshot.files.catalog.catalog import read_catalog
    from twinshot.files.ephemeris.reading import read_ephemeris
    from twinshot.files.small_bodies import read_small_body
    from twinshot.files.solutions import load_solution, save_solution
    from twinshot.files.space_weather import read_space_weather
    from twinshot.studies.campaign import campaign
    from twinshot.studies.ephemeris_ends import orbit_at
    from twinshot.studies.flyby import flyby
    from twinshot.studies.impulsive import impulsive
    from twinshot.studies.matrix import matrix
    from twinshot.studies.propagation import propagate
    from twinshot.studies.sweep import sweep
    from twinshot.studies.tour import tour
    from validation.cross_check import CrossCheck
    from validation.missions.api import check_solution, conditions, cross_check, solve, verify
    from validation.missions.operations.replay import replay
    from validation.missions.plan.burn_plan import plan

# Each name loads on first use, so that `twinshot --help` need not wait for CasADi and Numba.
_MODULES = {
    "formulations.missions.impulsive.lambert": ["lambert"],
    "ocp.astro.air.atmosphere": ["Atmosphere"],
    "ocp.astro.forces": ["Forces"],
    "ocp.astro.burn_rules": ["BurnRules"],
    "ocp.astro.orbits.bodies": ["SmallBody"],
    "ocp.astro.orbits.earth": ["Earth"],
    "ocp.astro.orbits.elements": ["Orbit"],
    "ocp.astro.lowering": ["Lowering"],
    "ocp.astro.spacecraft": ["Spacecraft"],
    "ocp.astro.transfers.transfer": ["CircularOrbit", "Disposal", "Transfer"],
    "ocp.errors": ["InfeasibleError", "InputError", "SolveError", "TwinshotError"],
    "ocp.language.problem": ["Problem"],
    "ocp.solution": ["Solution"],
    "twinshot.files.catalog.catalog": ["read_catalog"],
    "twinshot.files.ephemeris.reading": ["read_ephemeris"],
    "twinshot.files.small_bodies": ["read_small_body"],
    "twinshot.files.space_weather": ["read_space_weather"],
    "twinshot.files.solutions": ["load_solution", "save_solution"],
    "twinshot.studies.campaign": ["campaign"],
    "twinshot.studies.ephemeris_ends": ["orbit_at"],
    "twinshot.studies.flyby": ["flyby"],
    "twinshot.studies.impulsive": ["impulsive"],
    "twinshot.studies.matrix": ["matrix"],
    "twinshot.studies.propagation": ["propagate"],
    "twinshot.studies.sweep": ["sweep"],
    "twinshot.studies.tour": ["tour"],
    "validation.missions.api": ["check_solution", "conditions", "cross_check", "solve", "verify"],
    "validation.cross_check": ["CrossCheck"],
    "validation.missions.operations.replay": ["replay"],
    "validation.missions.plan.burn_plan": ["plan"],
}

__all__ = [
    "Atmosphere",
    "BurnRules",
    "CircularOrbit",
    "CrossCheck",
    "Disposal",
    "Earth",
    "Forces",
    "InfeasibleError",
    "InputError",
    "Lowering",
    "Orbit",
    "Problem",
    "SmallBody",
    "Solution",
    "SolveError",
    "Spacecraft",
    "Transfer",
    "TwinshotError",
    "campaign",
    "check_solution",
    "conditions",
    "cross_check",
    "flyby",
    "impulsive",
    "lambert",
    "load_solution",
    "matrix",
    "orbit_at",
    "plan",
    "propagate",
    "read_catalog",
    "read_ephemeris",
    "read_small_body",
    "read_space_weather",
    "replay",
    "save_solution",
    "solve",
    "sweep",
    "tour",
    "verify",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(own(module)), name)
    raise AttributeError(f"module 'twinshot' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
