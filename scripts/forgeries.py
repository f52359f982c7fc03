"""Seeded answers that can be flown and are consistent in themselves, but are the optimum of some other problem."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.random import Generator
from random_problems import random_problem
from random_transfers import random_everyday_transfers, random_gauss_transfers, random_transfers

import twinshot as ts
from formulations.direct.refinement import mesh_like
from formulations.direct.solver import SolveOptions, Start, solve_phases
from formulations.missions.gauss.results import gauss_solution
from ocp.analysis.scales import Scales, phase_scales
from ocp.astro.gauss.equations import DELTA_V
from ocp.astro.gauss.solution import GaussSolution
from ocp.phased_solution import joined
from ocp.solution import Solution, Trajectory, resample
from ocp.statement import evaluate
from validation.checks.check import FEASIBILITY
from validation.external_solution import objective_along
from validation.suites.cases import textbook

DEARER = 5e-3  # than the optimum: no such answer may pass
_METHOD = "direct-collocation"  # whose tolerances are the widest


class Forgery(NamedTuple):
    how: str
    excess: float  # of its cost over the optimum's; infinite for the optimum itself with false costates
    caught_by: tuple[str, ...]  # by `check_solution`
    passes_verify: bool  # with the costates that fit it best


def _size(random: Generator) -> float:
    return 10 ** random.uniform(-1.3, 0.3)


def _wave(part: Solution, scales: Scales, random: Generator) -> ca.SX:
    """A smooth function of the states, of order one."""
    moved = (part.statement.model.x - part.trajectory.states[0]) / scales.states
    return ca.sin(ca.dot(ca.DM(random.normal(size=moved.numel())), moved) + random.uniform(0, 7))


def _another_cost(part: Solution, scales: Scales, random: Generator) -> tuple[ca.SX, ca.SX]:
    """What is added to the running cost, and the controls that the equations then get."""
    return _size(random) * scales.cost / scales.time * _wave(part, scales, random), part.statement.model.u


def _other_dynamics(part: Solution, scales: Scales, random: Generator) -> tuple[ca.SX, ca.SX]:
    """The controls have less effect in some states."""
    statement, controls = part.statement, ca.SX(part.statement.model.u)
    gain = 1 - _size(random) / 6 * (1 + _wave(part, scales, random))
    for row in (control.offset for control in statement.model.scalars):
        rest = np.clip(0, statement.lower[row], statement.upper[row])
        controls[row] = rest + gain * (controls[row] - rest)
    return ca.SX(0), controls


def _way_point(part: Solution, scales: Scales, random: Generator) -> tuple[ca.SX, ca.SX]:
    """One state is drawn hard to another value for a moment."""
    model, path, when = part.statement.model, part.trajectory, random.uniform(0.25, 0.75) * part.duration
    row = random.choice(np.flatnonzero(np.ptp(path.states, axis=0) > 0.01 * scales.states))
    gap = (model.x[row] - np.interp(when, path.time, path.states[:, row])) / scales.states[row]
    moment = ca.exp(-((25 * (model.t - when) / part.duration) ** 2))
    return 100 * scales.cost / scales.time * moment * (gap - random.choice([-0.2, 0.2]) * _size(random)) ** 2, model.u


def _forged(best: Solution, change: Callable[..., tuple[ca.SX, ca.SX]], random: Generator) -> Solution:
    """The optimum of the changed problem, with its own costates, as an answer to the true one."""
    parts, statements, to_true = best.parts, [], []
    paths = [part.trajectory for part in parts]
    for part, scales in zip(parts, phase_scales([part.statement for part in parts], paths), strict=True):
        model, (cost, controls) = part.statement.model, change(part, scales, random)
        rates, limits = ca.substitute([model.rates, model.constraints], [model.u], [controls])
        changed = replace(model, rates=rates, constraints=limits, running_cost=model.running_cost + cost)
        statements.append(replace(part.statement, model=changed))
        to_true.append(ca.Function("to_true", [model.x, model.u], [controls]))
    found = solve_phases(
        statements, _METHOD, Start("forged", paths, [mesh_like(each, 2) for each in parts]), SolveOptions(5.0)
    )
    forged = []
    for part, other, function in zip(parts, found, to_true, strict=True):
        path = other.trajectory
        path = replace(path, controls=evaluate(function, len(path.time), path.states, path.controls)[0])
        forged.append(replace(part, trajectory=path, arcs=other.arcs, objective=objective_along(part.statement, path)))
    return joined(forged)


def _as_gauss(best: GaussSolution, path: Trajectory, burns: np.ndarray) -> GaussSolution:
    return gauss_solution(best.setting, path, burns, 0 * path.time, _METHOD, "forged")


def _gauss_another_cost(best: GaussSolution, random: Generator) -> GaussSolution:
    """The least propellant in a little longer, as the least time: the costates are scaled so that H ends at zero."""
    transfer = replace(best.transfer, raan_turns=best.raan_turns)
    if transfer.duration_days:  # for least propellant, a higher price on the first days: it waits, and then hurries
        return _gauss_way_point(best, random, waits=True)
    other: Any = ts.solve(replace(transfer, duration_days=best.duration * (1 + _size(random) / 10)), "indirect")
    path = replace(other.trajectory, costates=-other.trajectory.costates / other.hamiltonian[-1])
    return gauss_solution(replace(other.setting, transfer=best.transfer), path, other.burns, 0 * path.time, _METHOD, "")


def _gauss_other_dynamics(best: GaussSolution, random: Generator) -> GaussSolution:
    """With a weaker engine, flown by the true one at part throttle."""
    craft, share = best.transfer.spacecraft, 1 - _size(random) / 5
    weaker = replace(best.transfer, spacecraft=replace(craft, thrust_n=share * craft.thrust_n))
    other: Any = ts.solve(weaker, "indirect", seed=best)
    path = replace(other.trajectory, controls=other.trajectory.controls * [share, 1, 1, 1, 1, 1])
    return _as_gauss(best, path, other.burns * [1, 1, 1, share])


def _gauss_way_point(best: GaussSolution, random: Generator, waits: bool = False) -> GaussSolution:
    """Two optimal legs, which meet on an orbit a little off the optimum's."""
    transfer, row = best.transfer, best.table.iloc[np.searchsorted(best.trajectory.time, best.duration / 2)]
    a = row.semi_major_axis_km + random.choice([-0.1, 0.1]) * _size(random) * np.ptp(best.table.semi_major_axis_km)
    days = transfer.duration_days and row.time
    way_point = ts.Orbit(a, row.eccentricity, row.inclination_deg, None, None)
    if waits:
        way_point, days = best.table.iloc[len(best.table) // 20], 0.2 * best.duration * random.uniform(0.5, 2)
        way_point = ts.Orbit(
            way_point.semi_major_axis_km, way_point.eccentricity, way_point.inclination_deg, None, None
        )
    first: Any = ts.solve(replace(transfer, target=way_point, duration_days=days), "indirect", time_limit_s=10)
    ends = first.table.iloc[-1][["semi_major_axis_km", "eccentricity", "inclination_deg", "raan_deg", "argp_deg"]]
    target, numbers = transfer.target, best.setting.numbers
    drifted = {"raan_deg": numbers.sense * numbers.node_rate, "argp_deg": numbers.perigee_rate}
    drifted = {
        n: getattr(target, n) + math.degrees(r) * first.duration
        for n, r in drifted.items()
        if getattr(target, n) is not None
    }
    onward = replace(
        transfer,
        spacecraft=replace(transfer.spacecraft, mass_kg=first.table.mass_kg.iloc[-1]),
        departure=ts.Orbit(*ends),
        target=replace(target, **drifted),
        epoch=transfer.epoch + timedelta(first.duration),  # type: ignore[operator, arg-type]
        duration_days=transfer.duration_days and transfer.duration_days - first.duration,
    )
    second: Any = ts.solve(onward, "indirect", time_limit_s=10)
    if {first.chart, second.chart} != {best.chart}:
        raise ts.SolveError("The legs are in other charts.")
    histories: list[Any] = []
    burns, start, delta_v, rows = [], 0.0, 0.0, 0
    for leg in (first, second):
        path = leg.trajectory
        elements, time = leg.setting.elements(path.states, path.time), start + path.time
        states = best.setting.states(elements, delta_v + path.states[:, DELTA_V], time)
        states[:, 4] += 360 * round(
            ((histories[-1][1][-1] if histories else best.setting.start)[4] - states[0, 4]) / 360
        )
        weights = leg.frame.from_local.transpose(0, 2, 1) @ path.costates[:, :DELTA_V, None]
        costates = np.linalg.solve(best.setting.frame(states, time).from_local.transpose(0, 2, 1), weights)[..., 0]
        histories.append(
            (time, states, path.controls, np.hstack([costates, path.costates[:, DELTA_V:]]), path.multipliers)
        )
        burns.append(leg.burns + np.array([rows, 0, 0, 0]))
        start, delta_v, rows = leg.duration, leg.delta_v_km_s, len(time)
    return _as_gauss(best, Trajectory(*map(np.concatenate, zip(*histories, strict=True))), np.vstack(burns))


def _warped(best: Solution, random: Generator) -> Solution:
    """The optimum, with its costates early or late. Raises if that changes them by under a twentieth."""
    parts, change, size = [], 0.0, random.choice([-0.3, 0.3]) * random.uniform(0.3, 1)
    for part in best.parts:
        path = part.trajectory
        assert path.costates is not None
        times = path.time + size * path.duration * np.sin(np.pi * path.time / path.duration)
        costates, scale = resample(times, path.time, path.costates), np.ptp(path.states, axis=0)
        change = max(
            change,
            np.abs((costates - path.costates) * scale).max()
            / max(np.abs(path.costates * scale).max(), abs(best.objective)),
        )
        parts.append(replace(part, trajectory=replace(path, costates=costates), method=_METHOD))
    if change < 0.05:
        raise ts.SolveError("The costates are all but constant.")
    return parts[0] if best.parts[0] is best else joined(parts)


def _own(seed: int, index: int) -> ts.Problem:
    return textbook.orbit_raising() if index % 11 == 0 else random_problem(seed, index)[1]


def _phases(seed: int, index: int) -> ts.Problem:
    """A cart that drops its load on the way, when it likes, and so goes on lighter."""
    random = np.random.default_rng([seed, index])
    problem = ts.Problem(duration=random.uniform(2, 4))
    x, v = problem.state("x", 0, 1), problem.state("v", 0, 0)
    mass, force = problem.state("mass", random.uniform(1.5, 4), scale=1), problem.control("force", -3, 3)
    problem.dynamics(x=v, v=force / mass - random.uniform(0, 1) * v**3, mass=0)
    problem.minimize(running=force**2)
    laden = problem.phase("laden")
    laden.at_end(x == random.uniform(0.3, 0.7))
    laden.jump(mass=1)
    problem.phase("empty")
    return problem


def _stretched(sample: Callable[[int, int], Iterator[tuple[ts.Transfer, float | None]]]) -> Callable[[int, int], Any]:
    def build(seed: int, index: int) -> ts.Transfer:
        transfer, stretch = list(sample(index + 1, seed))[index]
        return replace(transfer, duration_days=stretch * ts.solve(transfer).duration_days) if stretch else transfer

    return build


def _lowering(seed: int, index: int) -> ts.Lowering:
    random = np.random.default_rng([seed, index])
    craft, start = ts.Spacecraft(500, random.uniform(0.025, 0.05), 2000, index % 2), random.uniform(400, 600)
    end = "radius" if index % 3 == 2 else "circular"
    return ts.Lowering(craft, start, start - random.uniform(0.1, 0.3), duration_s=random.uniform(4300, 4600), end=end)


FAMILIES: dict[str, Callable[[int, int], Any]] = {
    "own problems": _own,
    "phases": _phases,
    "Edelbaum's model": _stretched(random_transfers),
    "Gauss's model, everyday": _stretched(random_everyday_transfers),
    "Gauss's model, far": _stretched(random_gauss_transfers),
    "lowering": _lowering,
}


def forgeries(family: str, seed: int, index: int) -> list[Forgery]:
    """One of each kind for this problem, but for those that could not be solved or flown."""
    problem, random, found = FAMILIES[family](seed, index), np.random.default_rng([seed, index, 1]), []
    is_gauss = getattr(problem, "model", None) == "gauss"
    best: Any = ts.solve(problem, "indirect" if is_gauss else _METHOD)
    forgers: dict[str, Callable[[], Any]] = {
        "another cost": lambda: _gauss_another_cost(best, random) if is_gauss else _forged(best, _another_cost, random),
        "other dynamics": lambda: (
            _gauss_other_dynamics(best, random) if is_gauss else _forged(best, _other_dynamics, random)
        ),
        "way-point": lambda: _gauss_way_point(best, random) if is_gauss else _forged(best, _way_point, random),
        "warped costates": lambda: _warped(best, random),
    }
    for how, forger in forgers.items():
        with contextlib.suppress(ts.SolveError, ts.InputError):
            forged, is_warped = forger(), how == "warped costates"
            failed = tuple(check.name for check in ts.check_solution(forged) if check.failed)
            excess = best.statement.sense * (forged.objective - best.objective) / abs(best.objective)
            if not set(failed) & set(FEASIBILITY):
                table = None if is_gauss or is_warped or excess < DEARER else forged.table.filter(regex="^(?!costate_)")
                passes = table is not None and not any(check.failed for check in ts.verify(problem, table))
                found.append(Forgery(how, math.inf if is_warped else excess, failed, passes))
    return found
