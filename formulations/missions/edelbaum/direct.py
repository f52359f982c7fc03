"""A transfer by a direct method, from analytic guesses alone."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from formulations.direct.solver import solve_direct
from formulations.missions.edelbaum.analytic_paths import Sketch, arc_impulse_sketch, edelbaum_sketch
from formulations.missions.edelbaum.analytics import Survey, plans_for, survey
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.results import transfer_solution
from formulations.missions.edelbaum.ways import TooShortError, comes_free, full_thrust_delta_v
from formulations.seeding.methods import EXACT_METHODS
from ocp.astro.averaged import THROTTLE, statement_of
from ocp.astro.transfer import ALTITUDE, GAP, INCLINATION, MASS, Transfer, TransferSolution
from ocp.errors import DearerError, SolveError
from ocp.solution import Arc, Trajectory

SECONDS = 12.0
_UNDER_THE_FLOOR_KM = 30.0  # iterates that stray lower meet air too dense to recover from


def direct_way(
    transfer: Transfer,
    found: Survey,
    turns: int,
    method: str,
    seed: TransferSolution | None = None,
    ceiling: float = math.inf,
) -> TransferSolution:
    """One way round, from `seed` if there is one."""
    statement = statement_of(transfer, turns)
    if math.isfinite(ceiling):
        # The far way round often tends to the equator, where IPOPT crawls. Such a path cannot beat the other way.
        ends = transfer.departure.inclination_deg, transfer.target.inclination_deg
        statement.domain[INCLINATION] = min(ends) / 10, 180 - (180 - max(ends)) / 10
    if transfer.spacecraft.has_drag and transfer.min_altitude_km is not None:
        statement.domain[ALTITUDE, 0] = transfer.min_altitude_km - _UNDER_THE_FLOOR_KM
    deadline = time.perf_counter() + SECONDS
    one_way = replace(transfer, raan_turns=turns)
    guesses = _guesses(one_way, found, turns, method)
    if seed is not None:
        # Another exact method's arcs for this very transfer keep IPOPT from drifting along a flat optimum.
        knows_arcs = seed.transfer == transfer and seed.method in EXACT_METHODS and seed.method != method
        sketch = _stretched(Sketch(seed.trajectory, seed.arcs), transfer.duration_days)
        guesses = iter([(seed.method, sketch, knows_arcs)])
    errors: list[SolveError] = []
    for name, (path, arcs), keep_arcs in guesses:
        try:
            solution = solve_direct(
                statement, method, _within_limits(transfer, path), name, arcs, keep_arcs, SECONDS, ceiling
            )
        except DearerError:
            raise
        except SolveError as error:
            errors.append(error)
            if time.perf_counter() > deadline:
                break
        else:
            # The narrower domain only guides IPOPT. In a seed it would read as another problem.
            return transfer_solution(transfer, found, turns, replace(solution, statement=statement_of(transfer, turns)))
    raise SolveError(
        f"{method} did not converge.", [line for error in errors for line in error.attempts], errors[-1].last
    )


def _guesses(transfer: Transfer, found: Survey, turns: int, method: str) -> Iterator[tuple[str, Sketch, bool]]:
    """(name, guess, whether its arcs are known to be right), the most promising first."""
    days, has_drag = transfer.duration_days, transfer.spacecraft.has_drag
    if comes_free(transfer, found, turns) and (days or found.least_burn):
        yield "edelbaum", edelbaum_sketch(transfer, found, turns, may_pause=days is not None), not has_drag
    plan = plans_for(legs_of(transfer), with_mass=True)[0]
    is_timeless = days is not None and transfer.earth.j2 == 0 and not has_drag  # without drift, time buys nothing
    doubtful = None
    if math.isfinite(plan["delta_v"]) and plan["arrival"] > 0 and not is_timeless:
        sketch = arc_impulse_sketch(transfer, found, plan)
        # IPOPT is slow to give up on a duration that is too short, so in doubt find the least duration first.
        if days is None or _is_believable(transfer, sketch.trajectory, plan["first_days"] + plan["last_days"]):
            yield "arc-impulse", sketch, False
        else:
            doubtful = sketch
    if days is None:
        for factor in (1, 4):
            yield "straight line", _straight_line(transfer, found, turns, factor), False
        return
    quickest = replace(transfer, duration_days=None)
    if found.least_delta_v > 0 or transfer.raan_gap_deg + 360 * turns != 0:
        try:
            fastest = direct_way(quickest, survey(legs_of(quickest)[0]), turns, method)
        except SolveError:
            # The quickest path may run into the equator, which one with more time keeps clear of.
            if doubtful is not None:
                yield "arc-impulse", doubtful, False
            raise
        if fastest.duration > days:
            raise TooShortError(transfer, fastest.duration)
        sketch = Sketch(fastest.trajectory, fastest.arcs)
        if is_timeless:
            yield f"least time by {method}", _then_coast(sketch, days), True
        yield f"least time by {method}", _stretched(sketch, days), False
    yield "straight line", _stretched(_straight_line(transfer, found, turns, 1), days), False


def _is_believable(transfer: Transfer, path: Trajectory, burn_days: float) -> bool:
    lowest = path.states[:, ALTITUDE].min()
    return burn_days < (0.8 if lowest >= (transfer.min_altitude_km or 0) else 0.2) * path.duration


def _stretched(sketch: Sketch, days: float | None) -> Sketch:
    factor = days / sketch.trajectory.duration if days else 1.0
    path = sketch.trajectory
    controls = path.controls.copy()
    controls[:, THROTTLE] /= max(factor, 1.0)
    arcs = tuple(replace(arc, start=arc.start * factor, end=arc.end * factor) for arc in sketch.arcs)
    return Sketch(Trajectory(path.time * factor, path.states, controls), arcs)


def _then_coast(sketch: Sketch, days: float) -> Sketch:
    path = sketch.trajectory
    rows = [*range(len(path.time)), -1, -1]
    controls = path.controls[rows]
    controls[-2:, THROTTLE] = 0
    longer = Trajectory(np.append(path.time, [path.duration, days]), path.states[rows], controls)
    return Sketch(longer, (*sketch.arcs, Arc(path.duration, days, {"throttle": "lower"})))


def _straight_line(transfer: Transfer, found: Survey, turns: int, factor: float) -> Sketch:
    statement, fractions = statement_of(transfer, turns), np.linspace(0, 1, 9)
    node = min(found.geometry.per_gap_degree * abs(statement.start[GAP]), 2.0)
    days = factor * max(math.hypot(found.least_delta_v, node), 1e-4) / transfer.acceleration_km_s_day
    days = min(days, 0.9 * transfer.exhaust_speed_km_s / transfer.acceleration_km_s_day)
    end = np.where(np.isnan(statement.end), statement.start, statement.end)
    end[MASS] *= math.exp(-full_thrust_delta_v(transfer, days) / transfer.exhaust_speed_km_s)
    controls = np.tile(np.nan_to_num(statement.lower, neginf=0.1), (len(fractions), 1))
    controls[:, THROTTLE] = 1
    return Sketch(
        Trajectory(days * fractions, statement.start + np.outer(fractions, end - statement.start), controls), ()
    )


def _within_limits(transfer: Transfer, path: Trajectory) -> Trajectory:
    """The estimate knows nothing of the floor or the poles."""
    states = path.states.copy()
    lowest = transfer.min_altitude_km
    if lowest is None:
        lowest = 100.0 if transfer.spacecraft.has_drag else -0.3 * transfer.earth.radius_km
    ends = transfer.departure.inclination_deg, transfer.target.inclination_deg
    states[:, ALTITUDE] = np.maximum(states[:, ALTITUDE], min(lowest, transfer.departure.altitude_km))
    states[:, INCLINATION] = np.clip(states[:, INCLINATION], min(ends) / 2, (180 + max(ends)) / 2)
    states[:, MASS] = np.maximum(states[:, MASS], 0.05 * transfer.spacecraft.mass_kg)
    return Trajectory(path.time, states, path.controls)
