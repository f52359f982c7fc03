"""Which way round is cheapest, and why a transfer may be impossible.

A way round is the number of whole turns that are added to the node gap. Each is a separate local optimum.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from formulations.missions.edelbaum.analytics import Analytics, analyse_way
from formulations.missions.edelbaum.leg import legs_of
from ocp.astro.edelbaum import LEAST_MASS_FRACTION, THROTTLE, statement_of
from ocp.astro.transfers.transfer import ALTITUDE, MASS, Transfer, TransferSolution, UnsolvedWayNote, target_orbit
from ocp.errors import InfeasibleError, SolveError
from ocp.solution import Trajectory, along_path

Solved = TypeVar("Solved", bound=TransferSolution)


class TooShortError(InfeasibleError):
    """The duration is under the least in which the transfer can be flown."""

    def __init__(self, transfer: Transfer, least_days: float, by: str = "") -> None:
        # Rounded up, so that the figure in the message can be flown.
        digits = max(2, 4 - math.floor(math.log10(least_days)))
        shown = math.ceil(least_days * 10**digits) / 10**digits
        super().__init__(
            f"The duration of {transfer.duration_days:g} days is below the minimum{by}, {shown:.{digits}f} days. "
            "Allow more time or more thrust, or leave the duration out to get the least."
        )
        self.least_days = least_days


def is_no_transfer(transfer: Transfer, analytics: Analytics) -> bool:
    """Whether the spacecraft is already there."""
    return analytics.least_delta_v == 0 and (transfer.has_free_node or transfer.raan_gap_deg == 0 == analytics.ways[0])


def comes_free(transfer: Transfer, analytics: Analytics, turns: int) -> bool:
    """Whether drift closes the gap this way round during Edelbaum's transfer and its pauses."""
    gap = transfer.raan_gap_deg + 360 * turns
    in_time = analytics.least_burn <= (transfer.duration_days or math.inf)
    return in_time and (transfer.has_free_node or analytics.spare.least - 1e-12 <= gap <= analytics.spare.most + 1e-12)


def cheapest_from_days(transfer: Transfer, analytics: Analytics) -> float | None:
    """The least duration in which the gap comes free; None if it never does."""
    if transfer.has_free_node:
        return analytics.least_burn
    surplus = transfer.raan_gap_deg - analytics.spare.natural
    gaps = (
        [surplus % 360, surplus % 360 - 360] if transfer.raan_turns is None else [surplus + 360 * transfer.raan_turns]
    )
    rates = analytics.slowest_rate, analytics.fastest_rate
    waits = [
        0.0 if gap == 0 else -gap / rate for gap in gaps for rate in rates if gap == 0 or gap * rate < -1e-12 * abs(gap)
    ]
    return analytics.least_burn + min(waits) if waits else None


def sinks_at(transfer: Transfer, altitude_km: float) -> bool:
    """Whether drag with the sail closed outweighs full thrust at this altitude."""
    statement = statement_of(transfer, 0)
    state, controls = statement.start.copy(), statement.lower.copy()
    state[ALTITUDE], controls[THROTTLE : THROTTLE + 4] = altitude_km, (1, 1, 0, 0)
    return bool(along_path(statement, Trajectory(np.zeros(1), state[None], controls[None]))[0][0, ALTITUDE] < 0)


def _drag_error(altitude_km: float, consequence: str, attempts: tuple[str, ...] = ()) -> InfeasibleError:
    return InfeasibleError(
        f"Drag exceeds the thrust at {altitude_km:g} km, so the spacecraft {consequence}. "
        "Use more thrust, a smaller area or higher orbits.",
        attempts,
    )


def _mass_error(delta_v: float, attempts: tuple[str, ...] = ()) -> InfeasibleError:
    return InfeasibleError(
        f"The spacecraft would burn all its mass (over {1 - LEAST_MASS_FRACTION:.1%}): the transfer takes more than "
        f"{delta_v:.4g} km/s. Use a higher specific impulse, or allow more time.",
        attempts,
    )


def most_delta_v(transfer: Transfer) -> float:
    return -transfer.exhaust_speed_km_s * math.log(LEAST_MASS_FRACTION)


def refuse_the_impossible(transfer: Transfer, analytics: Analytics) -> None:
    departure, target = transfer.departure, target_orbit(transfer)
    if abs(target.inclination_deg - departure.inclination_deg) >= math.degrees(2):
        raise SolveError(
            "Beyond a plane change of 114.6° the optimum climbs to infinite altitude, where the model does not "
            f"hold. Its limiting cost is {analytics.least_delta_v:.4f} km/s."
        )
    is_pushed = target.altitude_km < departure.altitude_km and transfer.spacecraft.has_drag
    if analytics.least_delta_v > most_delta_v(transfer) and not is_pushed:
        raise _mass_error(most_delta_v(transfer))
    stays = is_no_transfer(transfer, analytics) and transfer.duration_days is None
    if not stays:
        refuse_a_climb_against_drag(transfer)


def refuse_a_climb_against_drag(transfer: Transfer) -> None:
    altitude_km = transfer.departure.altitude_km
    if target_orbit(transfer).altitude_km >= altitude_km and sinks_at(transfer, altitude_km):
        raise _drag_error(altitude_km, "cannot climb or hold the floor against drag")


def is_out_of_reach(transfer: Transfer, turns: int, days: float, delta_v: float) -> bool:
    return analyse_way(legs_of(transfer)[0], turns, days, delta_v, np.zeros((0, 2))).is_out_of_reach


def full_thrust_delta_v(transfer: Transfer, days: float) -> float:
    """Infinite if the mass runs out."""
    gain, speed = transfer.acceleration_km_s_day * days, transfer.exhaust_speed_km_s
    if math.isinf(speed):
        return gain
    return -speed * math.log1p(-gain / speed) if gain < speed else math.inf


def cheapest_of(
    ways: dict[int, Callable[[float], Solved]],
    is_ruled_out: Callable[[int, Solved | None, dict[int, SolveError]], bool],
    explained: Callable[[list[SolveError]], SolveError],
    name: str = "raan_turns",
) -> Solved:
    """Solve each way round in order, and return the cheapest answer. Both models choose their way round here.

    `ways` has, by number of turns, a solve that takes the cost to beat. `is_ruled_out(turns, best, failures)` says
    whether a way cannot win: it is then not solved, and its failure gets no note. `explained` gives the error to raise
    if all fail. `name` is the argument that asks for a number of turns.
    """
    best: Solved | None = None
    failures: dict[int, SolveError] = {}
    for turns, solve in ways.items():
        if is_ruled_out(turns, best, failures):
            continue
        try:
            solution = solve(best.objective if best else math.inf)
        except SolveError as error:
            failures[turns] = error
            continue
        if best is None or solution.objective < best.objective:
            best = solution
    if best is None:
        raise explained(list(failures.values()))
    open_ways = [turns for turns in failures if not is_ruled_out(turns, best, failures)]
    note = f"The other way round ({name}={{}}) was not solved and might be cheaper."
    return replace(best, notes=(*best.notes, *(UnsolvedWayNote(note.format(turns)) for turns in open_ways)))


def cheapest_way(
    transfer: Transfer, analytics: Analytics, solve_way: Callable[[int, float], TransferSolution]
) -> TransferSolution:
    """The cheapest way round in Edelbaum's model. `solve_way` takes the turns and the cost to beat."""

    def is_ruled_out(turns: int, best: TransferSolution | None, failures: dict[int, SolveError]) -> bool:
        least = [error.least_days for error in failures.values() if isinstance(error, TooShortError)]
        limits = [(best.duration, best.delta_v_km_s)] if best else []
        limits += [(days, full_thrust_delta_v(transfer, days)) for days in least]
        is_infeasible = isinstance(failures.get(turns), InfeasibleError)
        return is_infeasible or any(is_out_of_reach(transfer, turns, *limit) for limit in limits)

    ways: dict[int, Callable[[float], TransferSolution]] = {each: partial(solve_way, each) for each in analytics.ways}
    return cheapest_of(ways, is_ruled_out, partial(_explained, transfer, analytics))


def _explained(transfer: Transfer, analytics: Analytics, errors: list[SolveError]) -> SolveError:
    errors = [error for error in errors if not isinstance(error, InfeasibleError)] or errors
    if too_short := [error for error in errors if isinstance(error, TooShortError)]:
        return min(too_short, key=lambda error: error.least_days)
    attempts = tuple(attempt for error in errors for attempt in error.attempts)
    if sinks_at(transfer, transfer.departure.altitude_km):
        return _drag_error(
            transfer.departure.altitude_km, "cannot hold the floor against drag until it arrives", attempts
        )
    if transfer.min_altitude_km is not None and sinks_at(transfer, transfer.min_altitude_km):
        return _drag_error(
            transfer.min_altitude_km, "cannot hold the floor, and no path clear of it was found", attempts
        )
    if math.isfinite(most := most_delta_v(transfer)):
        days = transfer.duration_days or transfer.exhaust_speed_km_s / transfer.acceleration_km_s_day
        masses = [error.last.trajectory.states[-1, MASS] for error in errors if error.last is not None]
        ran_dry = bool(masses) and max(masses) < 3 * LEAST_MASS_FRACTION * transfer.spacecraft.mass_kg
        if ran_dry or all(is_out_of_reach(transfer, turns, days, most) for turns in analytics.ways):
            return _mass_error(most, attempts)
    return type(errors[0])(errors[0].reason, attempts, errors[0].last)
