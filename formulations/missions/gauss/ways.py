"""Which ways round are worth solving, and the guesses for each. Both families of method start from these."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from formulations.attempts import combined
from formulations.missions.edelbaum.analytics import analyse
from formulations.missions.edelbaum.indirect import from_analytic_seeds
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.ways import (
    TooShortError,
    cheapest_of,
    full_thrust_delta_v,
    is_out_of_reach,
    refuse_a_climb_against_drag,
    sinks_at,
)
from formulations.missions.gauss import guesses
from formulations.missions.gauss.guesses import Guess
from formulations.missions.gauss.phasing import Phasing
from formulations.missions.gauss.results import without_thrust
from ocp.astro.gauss.equations import EQUINOCTIAL, INCLINED
from ocp.astro.gauss.setting import GaussSetting, as_edelbaum, is_clear_of_the_equator, with_free_phase
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.transfers.transfer import INCLINATION, MOST_TURNS, Transfer, TransferSolution, UnsolvedWayNote
from ocp.errors import DearerError, InputError, SolveError, TimeLimitError

Costed = TypeVar("Costed")

# The most by which this model is seen to undercut Edelbaum's between circular orbits: by luck with the seasons,
# and by burning at the nodes alone, which saves a factor of π/2.
_TIME_MARGIN, _DELTA_V_MARGIN = 1.3, 1.7
_SLIGHT_DRAG = 0.1  # of the thrust
_NEGLIGIBLE = 1e-4  # of the cost: no method resolves less


class Way(NamedTuple):
    """One way round. `lower_rung` is its solution in Edelbaum's model, if there is one.

    A rendezvous's way also has its `phasing`, and its transfer names the phase's turns.
    """

    transfer: Transfer
    turns: int
    lower_rung: TransferSolution | None
    phasing: Phasing | None = None

    def cannot_beat(self, days: float) -> bool:
        """Whether Edelbaum's least time this way round is too far over `days`."""
        return self.lower_rung is not None and self.lower_rung.duration > _TIME_MARGIN * days

    def guesses(self) -> Iterator[Guess]:
        """The first guesses, with the most promising first."""
        if self.phasing:
            yield self.phasing.guess(self.transfer.phase_turns or 0)
            return
        ends = self.transfer.ends
        inclinations = np.array([end.inclination_deg for end in ends])
        is_inclined = is_clear_of_the_equator(inclinations)
        if self.lower_rung is not None and not any(end.is_equatorial for end in ends):
            is_inclined = is_clear_of_the_equator(self.lower_rung.trajectory.states[:, INCLINATION])
            yield guesses.from_edelbaum(self.transfer, self.lower_rung).in_chart(
                INCLINED if is_inclined else EQUINOCTIAL
            )
        charts = (INCLINED, EQUINOCTIAL) if is_inclined else (EQUINOCTIAL,)
        for stretch in (1.0, 3.0) if self.transfer.duration_days is None else (1.0,):
            yield from (guesses.analytic(GaussSetting(self.transfer, chart, self.turns), stretch) for chart in charts)


def _ever_easier(circular: Transfer) -> Iterator[Transfer]:
    yield circular
    if circular.spacecraft.area_m2:
        yield (circular := replace(circular, spacecraft=replace(circular.spacecraft, area_m2=0.0)))
    if circular.duration_days is not None:
        yield replace(circular, duration_days=None)


def _lower_rung(circular: Transfer) -> TransferSolution | None:
    """Edelbaum's answer, or that to an easier question: without drag, or in least time."""
    if circular.has_free_node:  # its timing then means nothing, and an even pace is the better guess
        circular = replace(circular, duration_days=None)
    for each in _ever_easier(circular):
        analytics = analyse(legs_of(each)[0])
        try:
            if analytics.least_delta_v > 0 or each.raan_gap_deg:
                return from_analytic_seeds(each, analytics, each.raan_turns, explains=False)
        except TimeLimitError:
            raise
        except SolveError:
            continue
    return None


def _throttled(circular: Transfer, share: float) -> Transfer:
    return replace(circular, spacecraft=replace(circular.spacecraft, thrust_n=share * circular.spacecraft.thrust_n))


def _feels_drag(circular: Transfer) -> bool:
    """Whether drag is more than slight at the lower end."""
    lowest = min(end.semi_major_axis_km for end in circular.ends) - circular.earth.radius_km
    return sinks_at(_throttled(circular, _SLIGHT_DRAG), lowest)


def ways_of(transfer: Transfer, is_hurried: bool = False) -> Iterator[Way]:
    """The ways worth solving, the likeliest first. One that Edelbaum's model finds far dearer is left out.

    If it `is_hurried`, a least time in that model goes without slight drag, with which a dive to the floor can take it
    a thousand times as long.
    """
    if (circular := as_edelbaum(transfer)) is None:
        return iter(Way(transfer, turns, None) for turns in _nearest_by_drift(transfer))
    circular = _throttled(circular, guesses.usable_share(transfer))
    first, last = transfer.ends
    if is_hurried and transfer.spacecraft.has_drag and not (transfer.duration_days or _feels_drag(circular)):
        circular = replace(circular, spacecraft=replace(circular.spacecraft, area_m2=0.0))
    elif transfer.spacecraft.has_drag:  # at the mean altitude, where the drag is no more than an eccentric orbit's
        strongest = replace(circular.spacecraft, thrust_n=transfer.spacecraft.thrust_n * transfer.spacecraft.duty_cycle)
        refuse_a_climb_against_drag(replace(circular, spacecraft=strongest))
    apse_delta_v = math.sqrt(transfer.earth.mu_km3_s2 / first.p_km) * (first.eccentricity + last.eccentricity) / 1.5
    margin = _TIME_MARGIN if transfer.duration_days is None else _DELTA_V_MARGIN
    ways: list[Way] = []
    most = math.inf
    for turns in _candidates(circular):
        days = transfer.duration_days or most / circular.acceleration_km_s_day
        if ways and math.isfinite(most) and is_out_of_reach(circular, turns, days, most):
            continue
        ways.append(Way(transfer, turns, rung := _lower_rung(replace(circular, raan_turns=turns))))
        if rung and transfer.max_altitude_km is None:  # Edelbaum's model knows no ceiling
            most = min(most, math.hypot(margin * rung.delta_v_km_s, apse_delta_v))
    costs = [way.lower_rung.delta_v_km_s if way.lower_rung else math.inf for way in ways]
    ranked = sorted(zip(costs, ways, strict=True), key=lambda pair: pair[0])
    return iter(way for cost, way in ranked if cost <= most)


def rivals_of(transfer: Transfer, turns: int, days: float) -> list[int] | None:
    """The other ways round that might beat this one's `days`, by bounds alone; None if the orbits have none."""
    if (circular := as_edelbaum(transfer)) is None:
        return None
    circular, most = _throttled(circular, guesses.usable_share(transfer)), _TIME_MARGIN * days
    others = (each for each in _candidates(circular) if each != turns)
    return [each for each in others if not is_out_of_reach(circular, each, most, full_thrust_delta_v(circular, most))]


def _candidates(circular: Transfer) -> list[int]:
    analytics = analyse(legs_of(circular)[0])
    turns = list(analytics.ways)
    if circular.duration_days and analytics.least_burn and circular.raan_turns is None and not circular.has_free_node:
        # With time to spare Edelbaum's ways cost the same, but here the cheapest is the one that spreads its burns.
        even = analytics.spare.natural * circular.duration_days / analytics.least_burn
        turns.append(round((even - circular.raan_gap_deg) / 360))
    if not (turns := [each for each in dict.fromkeys(turns) if abs(each) <= MOST_TURNS]):
        raise InputError(f"The nodes would drift apart by over {MOST_TURNS} turns, which is the limit. Leave one free.")
    return turns


def _nearest_by_drift(transfer: Transfer) -> list[int]:
    if transfer.raan_turns is not None or transfer.has_free_node:
        return [transfer.raan_turns or 0]
    setting = GaussSetting(transfer, INCLINED)
    if not is_clear_of_the_equator(np.array([end.inclination_deg for end in setting.ends])):
        return [0]
    costs = {turns: guesses.analytic(replace(setting, raan_turns=turns)).delta_v for turns in range(-3, 4)}
    return [
        turns
        for turns in sorted(costs, key=costs.__getitem__)[:2]
        if costs[turns] < _DELTA_V_MARGIN * min(costs.values())
    ]


def cheapest_among(ways: Iterable[Way], solve_way: Callable[[Way, float], Costed]) -> Costed:
    """The cheapest of the answers, of which only the `objective` and the `notes` are read."""
    solves: dict[int, Callable[[float], Any]] = {way.turns: partial(solve_way, way) for way in ways}
    return cheapest_of(solves, _has_lost, _explained)


def cheapest_way(transfer: Transfer, solve_way: Callable[[Way, float], GaussSolution]) -> GaussSolution:
    """The cheapest way round in Gauss's model. `solve_way` takes the way and the cost to beat."""
    free = with_free_phase(transfer) if transfer.matches_phase else transfer

    def solved(way: Way, ceiling: float) -> GaussSolution:
        solution = solve_way(way, ceiling)
        return solution if free is transfer else cheapest_phase(transfer, solution, solve_way, ceiling)

    try:
        if free is not transfer and (idle := without_thrust(free, "")) is not None:
            return cheapest_phase(transfer, idle, solve_way)
        return cheapest_among(ways_of(free), solved)
    except TooShortError as error:
        if free is transfer:
            raise
        least = cheapest_way(replace(transfer, duration_days=None), solve_way).duration  # of any number of turns
        raise TooShortError(transfer, least if least > (transfer.duration_days or 0) else error.least_days) from None


def cheapest_phase(
    transfer: Transfer, free: GaussSolution, solve_way: Callable[[Way, float], GaussSolution], ceiling: float = math.inf
) -> GaussSolution:
    """The rendezvous that gains the cheaper of the whole numbers of turns on either side of the `free` answer's."""
    if free.objective > ceiling:
        raise DearerError("A cheaper solution is known.")
    phasing, margin = Phasing(transfer, free), _DELTA_V_MARGIN if transfer.duration_days else _TIME_MARGIN

    def solved(turns: int, best_cost: float) -> GaussSolution:
        way = Way(replace(transfer, phase_turns=turns), free.raan_turns, None, phasing)
        solution = solve_way(way, min(best_cost, ceiling))
        if solution.objective > (1 - _NEGLIGIBLE) * best_cost:  # so that all methods break a tie alike
            raise DearerError("A cheaper solution is known.")
        return solution

    def is_ruled_out(turns: int, best: GaussSolution | None, failures: dict[int, SolveError]) -> bool:
        return _has_lost(turns, best, failures) or (
            best is not None
            and (
                best.objective < (1 + _NEGLIGIBLE) * free.objective
                or phasing.estimate(turns) > margin * max(best.objective, phasing.estimate(phasing.candidates[0]))
            )
        )

    ways: dict[int, Callable[[float], GaussSolution]] = {each: partial(solved, each) for each in phasing.candidates}
    best = cheapest_of(ways, is_ruled_out, _explained_unless_open, "phase_turns")
    notes = (*best.notes, *(note for note in free.notes if isinstance(note, UnsolvedWayNote)))
    return replace(
        best, transfer=transfer, notes=notes, phase_free_delta_v_km_s=free.delta_v_km_s, phase_free_days=free.duration
    )


def _has_lost(turns: int, _: GaussSolution | None, failures: dict[int, SolveError]) -> bool:
    return isinstance(failures.get(turns), TooShortError | DearerError)


def _explained(errors: list[SolveError]) -> SolveError:
    if too_short := [error for error in errors if isinstance(error, TooShortError)]:
        return min(too_short, key=lambda error: error.least_days)
    return errors[0] if all(isinstance(error, DearerError) for error in errors) else combined(errors)


def _explained_unless_open(errors: list[SolveError]) -> SolveError:
    """A duration that is too short for one number of turns says nothing of another that did not converge."""
    return _explained([error for error in errors if not isinstance(error, TooShortError | DearerError)] or errors)


def after_least_time(way: Way, solve_way: Callable[[Way], GaussSolution]) -> Guess:
    """The quickest transfer this way round, slowed to the duration. Raises TooShortError if that is under its own."""
    quickest = replace(way.transfer, duration_days=None, raan_turns=None if way.transfer.has_free_node else way.turns)
    fastest = cheapest_way(quickest, lambda each, _: solve_way(each))
    if fastest.duration > (way.transfer.duration_days or math.inf):
        raise TooShortError(way.transfer, fastest.duration)
    guess = guesses.from_solution(way.transfer, fastest, f"least time by {fastest.method}")
    return replace(guess, is_from_least_time=True)


def is_tight(guess: Guess, delta_v: float) -> bool:
    """Whether so much ΔV may take longer than a fixed duration allows."""
    transfer = guess.setting.transfer
    lightest = math.exp(-delta_v / (2 * transfer.exhaust_speed_km_s))
    burn_days = delta_v * lightest / (transfer.acceleration_km_s_day * guesses.usable_share(transfer))
    return burn_days > (transfer.duration_days or math.inf)
