"""What transfers and lowerings share in how they are solved, checked, shown and saved."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from formulations.methods import EXACT_METHODS, RANDOM, TABLE, Method
from ocp.astro.air.atmosphere import STANDARD, Atmosphere
from ocp.astro.air.space_weather import SpaceWeather
from ocp.astro.orbits.earth import Earth
from ocp.astro.orbits.elements import Orbit, with_real_state
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.omissions import omissions
from ocp.astro.transfers.transfer import CircularOrbit, Disposal, Transfer
from ocp.dates import iso
from ocp.errors import SolveError, checked_number
from ocp.solution import Solution
from ocp.statement import Statement
from validation.checks.check import Check, check_agreement
from validation.problem_kind import ProblemChecker, ProblemSolver
from validation.protocols import SolverPolicy

if TYPE_CHECKING:
    from numpy.random import Generator

    from formulations.indirect.stepwise import Shot


AIR_FORMAT = 3  # a transfer in an atmosphere of its own, or a lowering with a date
GEODETIC_FORMAT = 4  # in air that takes the geodetic altitude
TARGETS_FORMAT = 5  # a transfer that sets any of `_TARGETING`, or a disposal
_TARGETING = ("rendezvous", "standoff_km", "phase_turns", "longitude_deg", "local_time_h", "max_altitude_km")
_DAYS_BEFORE = 40
MISSION_FIGURES = ("delta_v_km_s", "duration_days", "propellant_kg", "lowest_altitude_km")


class SpacecraftSolver(ProblemSolver, ABC):
    """Solves a spacecraft's manoeuvre, both at once and step by step."""

    policy = SolverPolicy(checks_indirect=False)

    @abstractmethod
    def statement(self, problem: Any) -> Statement: ...

    @abstractmethod
    def restated(self, solution: Solution, like: Any) -> Any: ...

    def solve(self, problem: Any, method: str, seed: Any, **options: Any) -> Any:
        solution = super().solve(problem, method, seed, **options)
        if method not in EXACT_METHODS or not solution.duration:  # an estimate may ignore the floor
            return solution
        notes = omissions(problem.spacecraft, solution.lowest_altitude_km, solution.highest_altitude_km)
        return replace(solution, notes=(*solution.notes, *notes))

    def refined(self, problem: Any, direct: Any, fineness: float) -> Any:
        from formulations.direct.solver import refine

        finer = refine([direct], fineness)[0]
        return replace(self.restated(finer, direct), notes=direct.notes, **{self.name: problem})

    def perturbed(self, problem: Any, like: Any, random: Generator, size: float = 0.1) -> Any:
        from formulations.seeding.guesses import perturbed

        return replace(
            like, trajectory=perturbed(like.statement, like.trajectory, random, size), arcs=(), method=RANDOM
        )

    def random_start(self, problem: Any, like: Any, random: Generator) -> Any:
        return self.perturbed(problem, like, random, random.uniform(0.2, 1)) if like and like.duration else None

    def seed_from_table(self, problem: Any, table: Any) -> tuple[Any, Callable[[Any], Any]]:
        """What the table lacks comes from a direct solution."""
        from formulations.seeding.own_problem import stretched
        from formulations.seeding.table_seed import filled_in, read_table, with_seed_error

        given = read_table(table, self.statement(problem).model)
        like = self.solve(problem, Method.DIRECT_COLLOCATION, None)
        path = filled_in(given, like.statement.model, stretched(like.trajectory, given.time[-1]))
        seed = replace(like, trajectory=path, arcs=(), method=TABLE)
        return seed, partial(with_seed_error, table=given, statements=[like.statement], paths=[path])

    def failure_cause(self, solution: Any) -> SolveError | None:
        return None

    def shot(self, seed: Solution) -> Shot:
        from formulations.indirect.stepwise import Shot

        return Shot.from_solution(seed)

    def analytic_shot(self, like: Any) -> Shot | None:
        return None


class SpacecraftChecker(ProblemChecker):
    """Compares the methods by their ΔV."""

    def agreement_checks(self, solution: Any, reference: Any) -> list[Check]:
        return check_agreement(solution, reference, ("ΔV", "delta_v_km_s", 1e-5), self.agreement_tolerance)

    def objective_scale(self, solution: Any) -> float:
        return 0.0


def saved_fields(problem: Any, name: str, least_format: int) -> dict[str, Any]:
    """A transfer or a lowering as plain values under `name`, and the oldest format that can hold it."""
    fields = asdict(replace(problem, atmosphere=STANDARD))
    fields |= {"atmosphere": _saved_air(problem), "epoch": problem.epoch and iso(problem.epoch)}
    is_transfer = isinstance(problem, Transfer)
    if is_transfer:
        unset = [each for each in _TARGETING if fields[each] == getattr(Transfer, each)]
        fields = {key: value for key, value in fields.items() if key not in unset}
        for end in ("departure", "target"):
            if problem.matches_phase and (state := getattr(getattr(problem, end), "real_state", None)):
                fields[end]["real_state"] = state
        if len(unset) < len(_TARGETING) or isinstance(problem.target, Disposal):
            if problem.air == STANDARD:
                del fields["atmosphere"]
            return {"format": TARGETS_FORMAT, name: fields}
    if is_transfer and problem.air == STANDARD:
        del fields["atmosphere"]
    elif "flattening_km" in fields["atmosphere"]:
        return {"format": GEODETIC_FORMAT, name: fields}
    elif is_transfer or problem.epoch:
        return {"format": AIR_FORMAT, name: fields}
    if least_format == 1:  # these came later, and are at their defaults
        del fields["spacecraft"]["duty_cycle"]
        fields = {key: value for key, value in fields.items() if key not in ("model", "eclipse", "epoch")}
    return {"format": least_format, name: fields}


def _saved_air(problem: Any) -> dict[str, Any]:
    """The atmosphere as plain values. Space weather from long before the start is left out, as it has no effect."""
    air = problem.atmosphere if problem.spacecraft.has_drag or not problem.atmosphere.weather else STANDARD
    fields = {"name": air.name, "bands": air.bands, "is_linear": air.is_linear}
    if weather := air.weather:
        unused = max(int(air.day_of(problem.epoch)) - _DAYS_BEFORE - weather.first_day, 0)
        days = {"first_day": weather.first_day + unused, "monthly_from": weather.monthly_from}
        fields["weather"] = days | {"indices": weather.indices[unused:]}
    return fields | {name: value for name in ("indices", "flattening_km") if (value := getattr(air, name))}


def _restored_air(fields: dict[str, Any]) -> Atmosphere:
    bands = tuple((float(base), float(density), float(slope)) for base, density, slope in fields["bands"])
    steady, weather = fields.get("indices"), fields.get("weather")
    if weather:
        days = tuple((float(flux), float(mean), float(ap)) for flux, mean, ap in weather["indices"])
        weather = SpaceWeather(int(weather["first_day"]), int(weather["monthly_from"]), days)
    indices = (float(steady[0]), float(steady[1])) if steady else None
    flattening_km = checked_number("The flattening (km)", fields.get("flattening_km", 0.0), within=(0, 100))
    return Atmosphere(str(fields["name"]), bands, bool(fields["is_linear"]), indices, weather, flattening_km)


def spacecraft_line(craft: Spacecraft) -> str:
    drag = f", {craft.area_m2:g} m²" * craft.has_drag
    drag += f" ({craft.sail_area_m2:g} m² with the sail)" if craft.has_sail else ""
    duty = f", duty cycle {craft.duty_cycle:g}" * (craft.duty_cycle < 1)
    return f"With  {craft.mass_kg:g} kg, {craft.thrust_n:g} N, {craft.isp_s:g} s{drag}{duty}"


def with_craft_and_earth(fields: dict[str, Any]) -> dict[str, Any]:
    craft = fields["spacecraft"]
    spacecraft = Spacecraft(**craft | {"isp_s": math.inf if craft["isp_s"] is None else craft["isp_s"]})
    air = _restored_air(fields["atmosphere"]) if "atmosphere" in fields else STANDARD
    return fields | {"spacecraft": spacecraft, "earth": Earth(**fields["earth"]), "atmosphere": air}


def restored_transfer(fields: dict[str, Any]) -> Transfer:
    """The transfer whose `saved_fields` these are."""
    ends = {name: dict(fields[name]) for name in ("departure", "target")}
    if fields.get("local_time_h") is not None and "real_state" not in ends["target"]:
        ends["target"]["raan_deg"] = None  # so that the node follows the local time again
    return Transfer(**with_craft_and_earth(fields | {name: _restored_end(end) for name, end in ends.items()}))


def _restored_end(fields: dict[str, Any]) -> CircularOrbit | Orbit | Disposal:
    if "eccentricity" not in fields:
        return (Disposal if "perigee_km" in fields else CircularOrbit)(**fields)
    state = fields.pop("real_state", None)
    return with_real_state(Orbit(**fields), state)
