"""A transfer by a direct method, from analytic guesses alone."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.attempts import Attempt, first_success
from formulations.direct.solver import SolveOptions, resume, solve_direct
from formulations.methods import EXACT_METHODS
from formulations.missions.edelbaum.analytic_paths import AnalyticPath, arc_impulse_path, edelbaum_path
from formulations.missions.edelbaum.analytics import Analytics, analyse, plans_for
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.results import transfer_solution
from formulations.missions.edelbaum.ways import TooShortError, comes_free, full_thrust_delta_v
from ocp.astro.edelbaum import THROTTLE, statement_of
from ocp.astro.transfers.transfer import ALTITUDE, GAP, INCLINATION, MASS, Transfer, TransferSolution, target_orbit
from ocp.budget import budget
from ocp.errors import DearerError, SolveError
from ocp.solution import Arc, Solution, Trajectory

WORK = 12.0  # for each guess, and for all before the last
_RIVAL_WORK = 4.0  # for the other way round, once one has an answer
_UNDER_THE_FLOOR_KM = 30.0  # iterates that stray lower meet air too dense to recover from


def direct_way(
    transfer: Transfer,
    analytics: Analytics,
    turns: int,
    method: str,
    seed: TransferSolution | None = None,
    ceiling: float = math.inf,
) -> TransferSolution:
    """One way round, from `seed` if there is one."""
    statement = statement_of(transfer, turns)
    if math.isfinite(ceiling):
        # The far way round often tends to the equator, where IPOPT crawls. Such a path cannot beat the other way.
        ends = transfer.departure.inclination_deg, target_orbit(transfer).inclination_deg
        statement.domain[INCLINATION] = min(ends) / 10, 180 - (180 - max(ends)) / 10
    if transfer.spacecraft.has_drag and transfer.min_altitude_km is not None:
        statement.domain[ALTITUDE, 0] = transfer.min_altitude_km - _UNDER_THE_FLOOR_KM
    one_way = replace(transfer, raan_turns=turns)
    guesses = _guesses(one_way, analytics, turns, method)
    if seed is not None:
        # Another exact method's arcs for this very transfer keep IPOPT from drifting along a flat optimum.
        knows_arcs = seed.transfer == transfer and seed.method in EXACT_METHODS and seed.method != method
        drawn = _stretched(AnalyticPath(seed.trajectory, seed.arcs), transfer.duration_days)
        guesses = iter([(seed.method, drawn, knows_arcs)])

    def attempt(name: str, guess: AnalyticPath, keep_arcs: bool) -> Solution:
        path = _within_limits(transfer, guess.trajectory)
        return solve_direct(statement, method, path, name, guess.arcs, keep_arcs, WORK, ceiling)

    attempts: Iterator[Attempt[Solution]] = ((f"from {guess[0]}", partial(attempt, *guess)) for guess in guesses)
    if seed is not None and knows_arcs:
        own, aim = replace(seed, statement=statement), SolveOptions(WORK / 3, is_flat=True)
        attempts = itertools.chain([("on its mesh", lambda: resume([own], method, aim)[0])], attempts)
    with budget() as spent, spent.capped(_RIVAL_WORK if math.isfinite(ceiling) else math.inf):
        solution = first_success(attempts, f"{method} did not converge.", final=(DearerError,), work=WORK)
    # The narrower domain only guides IPOPT. In a seed it would read as another problem.
    return transfer_solution(transfer, analytics, turns, replace(solution, statement=statement_of(transfer, turns)))


def _guesses(
    transfer: Transfer, analytics: Analytics, turns: int, method: str
) -> Iterator[tuple[str, AnalyticPath, bool]]:
    """(name, guess, whether its arcs are known to be right), the most promising first."""
    days, has_drag = transfer.duration_days, transfer.spacecraft.has_drag
    if comes_free(transfer, analytics, turns) and (days or analytics.least_burn):
        yield "edelbaum", edelbaum_path(transfer, analytics, turns, may_pause=days is not None), not has_drag
    plan = plans_for(legs_of(transfer), with_mass=True)[0]
    is_timeless = days is not None and transfer.earth.j2 == 0 and not has_drag  # without drift, time buys nothing
    doubtful = None
    if math.isfinite(plan["delta_v"]) and plan["arrival"] > 0 and not is_timeless:
        drawn = arc_impulse_path(transfer, analytics, plan)
        # IPOPT is slow to give up on a duration that is too short, so in doubt find the least duration first.
        if days is None or _is_believable(transfer, drawn.trajectory, plan["first_days"] + plan["last_days"]):
            yield "arc-impulse", drawn, False
        else:
            doubtful = drawn
    if days is None:
        for factor in (1, 4):
            yield "straight line", _straight_line(transfer, analytics, turns, factor), False
        return
    quickest = replace(transfer, duration_days=None)
    if analytics.least_delta_v > 0 or transfer.raan_gap_deg + 360 * turns != 0:
        try:
            fastest = direct_way(quickest, analyse(legs_of(quickest)[0]), turns, method)
        except SolveError:
            # The quickest path may run into the equator, which one with more time keeps clear of.
            if doubtful is not None:
                yield "arc-impulse", doubtful, False
            raise
        if fastest.duration > days:
            raise TooShortError(transfer, fastest.duration)
        drawn = AnalyticPath(fastest.trajectory, fastest.arcs)
        if is_timeless:
            yield f"least time by {method}", _then_coast(drawn, days), True
        yield f"least time by {method}", _stretched(drawn, days), False
    yield "straight line", _stretched(_straight_line(transfer, analytics, turns, 1), days), False


def _is_believable(transfer: Transfer, path: Trajectory, burn_days: float) -> bool:
    """Whether arc-impulse's burns are short enough to show that the duration suffices."""
    lowest = path.states[:, ALTITUDE].min()
    return burn_days < (0.8 if lowest >= (transfer.min_altitude_km or 0) else 0.2) * path.duration


def _stretched(drawn: AnalyticPath, days: float | None) -> AnalyticPath:
    factor = days / drawn.trajectory.duration if days else 1.0
    path = drawn.trajectory
    controls = path.controls.copy()
    controls[:, THROTTLE] /= max(factor, 1.0)
    arcs = tuple(replace(arc, start=arc.start * factor, end=arc.end * factor) for arc in drawn.arcs)
    return AnalyticPath(Trajectory(path.time * factor, path.states, controls), arcs)


def _then_coast(drawn: AnalyticPath, days: float) -> AnalyticPath:
    path = drawn.trajectory
    rows = [*range(len(path.time)), -1, -1]
    controls = path.controls[rows]
    controls[-2:, THROTTLE] = 0
    longer = Trajectory(np.append(path.time, [path.duration, days]), path.states[rows], controls)
    return AnalyticPath(longer, (*drawn.arcs, Arc(path.duration, days, {"throttle": "lower"})))


def _straight_line(transfer: Transfer, analytics: Analytics, turns: int, factor: float) -> AnalyticPath:
    statement, fractions = statement_of(transfer, turns), np.linspace(0, 1, 9)
    node = min(analytics.geometry.per_gap_degree * abs(statement.start[GAP]), 2.0)
    days = factor * max(math.hypot(analytics.least_delta_v, node), 1e-4) / transfer.acceleration_km_s_day
    days = min(days, 0.9 * transfer.exhaust_speed_km_s / transfer.acceleration_km_s_day)
    end = np.where(np.isnan(statement.end), statement.start, statement.end)
    end[MASS] *= math.exp(-full_thrust_delta_v(transfer, days) / transfer.exhaust_speed_km_s)
    controls = np.tile(np.nan_to_num(statement.lower, neginf=0.1), (len(fractions), 1))
    controls[:, THROTTLE] = 1
    return AnalyticPath(
        Trajectory(days * fractions, statement.start + np.outer(fractions, end - statement.start), controls), ()
    )


def _within_limits(transfer: Transfer, path: Trajectory) -> Trajectory:
    """Clip a guess, since the analytic estimates ignore the floor and the limits on inclination and mass."""
    states = path.states.copy()
    lowest = transfer.min_altitude_km
    if lowest is None:
        lowest = 100.0 if transfer.spacecraft.has_drag else -0.3 * transfer.earth.radius_km
    ends = transfer.departure.inclination_deg, target_orbit(transfer).inclination_deg
    states[:, ALTITUDE] = np.maximum(states[:, ALTITUDE], min(lowest, transfer.departure.altitude_km))
    states[:, INCLINATION] = np.clip(states[:, INCLINATION], min(ends) / 2, (180 + max(ends)) / 2)
    states[:, MASS] = np.maximum(states[:, MASS], 0.05 * transfer.spacecraft.mass_kg)
    return Trajectory(path.time, states, path.controls)
