"""An averaged transfer flown in the full dynamics, which measures the error of the averaging."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from functools import partial

import numpy as np

from formulations.missions.flight.kernel import ROW
from formulations.missions.flight.mean_elements import mean_elements, osculating_state, start_state
from formulations.missions.flight.propagator import RTN, Propagator, schedule_of
from formulations.missions.plan.flying import Flyer
from ocp.astro.air.atmosphere import STANDARD, Atmosphere
from ocp.astro.air.space_weather import day_number
from ocp.astro.burn_rules import BurnRules
from ocp.astro.edelbaum import AREA, DIRECTION, THROTTLE, parameters_of
from ocp.astro.forces import Forces, check_forces
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.elements import Orbit, period_s
from ocp.astro.transfers.transfer import EDELBAUM, GAUSS, CircularOrbit, Disposal, Transfer, TransferSolution
from ocp.budget import budget
from ocp.dates import parse_flight_epoch
from ocp.errors import InfeasibleError, InputError, SolveError
from validation.missions.api import solve
from validation.missions.operations.gauss_replay import allowed_miss, departure_of, retargeted, schedule_for
from validation.missions.operations.misses import TOLERANCE, Miss, Target
from validation.missions.operations.moving_targets import target_of
from validation.missions.operations.planning import arriving, as_planned
from validation.missions.operations.replay_result import Replay, flown_by_time

_MOST_REVOLUTIONS = 50_000  # nine years in LEO
_MOST_PLANS = {EDELBAUM: 20, GAUSS: 3}
_DRAG_MARGINS = (1.02, 1.05, 1.1, 1.2, 1.4)
_DIVERGENCE = 2  # after a new plan that makes the miss this much larger, each further one is longer and worse

_EDELBAUM_MISS = Miss(0.1, 0.001, 0.005)  # allowed after corrections, which aim at a tenth of this


def replay(
    plan: Transfer | TransferSolution,
    *,
    correct: bool = False,
    atmosphere: Atmosphere | None = None,
    time_limit_s: float | None = None,
    epoch: str | date | None = None,
    area_m2: float | None = None,
    drag_coefficient: float | None = None,
    forces: Forces | None = None,
    rules: BurnRules | None = None,
    from_real_place: bool = False,
) -> Replay:
    """Fly an averaged transfer in the full dynamics, and measure how far it misses the target.

    The flight is open loop, under J2 or the real forces, and under drag if the spacecraft has an area. It shares none
    of the averaging's error, so it tests the model as well as the solution.

    Parameters
    ----------
    plan
        The solution of a transfer, or a `Transfer`, which is solved first.
    correct
        Whether to correct the plan and fly it again until the miss is negligible.
    atmosphere
        The atmosphere to fly in. By default, the transfer's own.
    time_limit_s
        The most time that the solves and corrections may take, in seconds. By default there is no limit.
    epoch
        The time of departure in UTC, as a date or as ISO 8601 text. By default the transfer's own, or else
        2000-01-01T12:00. A plan with eclipses, a longitude, a local time or a real object to meet can only leave at
        its own epoch.
    area_m2
        The frontal area to fly with, in m². By default, the spacecraft's own. A plan with a sail takes none.
    drag_coefficient
        The drag coefficient to fly with. By default, the spacecraft's own.
    forces
        The real forces to fly in, in place of J2 alone. They need an epoch. A target whose node is given coasts in
        them too, without sunlight.
    rules
        The rules that the burns must keep, in Gauss's model. By default there are none.
    from_real_place
        Whether to start from the departure's own place on its orbit, in Gauss's model. A flight with rules, the real
        forces, a phase, a local time, a ceiling or a disposal always does. Others start at the ascending node.

    Returns
    -------
    The flight and its miss. A re-entry raises no error, so read `reentered`.

    Raises
    ------
    InputError
        If an argument does not suit the plan, or if the flight has more than 50,000 revolutions.
    InfeasibleError
        If the rules leave too little thrust to correct the flight. The error names the rule that binds.
    SolveError
        If a solve fails, if the time runs out, or if the corrections do not remove the miss.
    """
    if not isinstance(plan, Transfer | TransferSolution):
        raise InputError(f"Expected a Transfer or its solution to replay; got {plan!r}.")
    transfer = plan if isinstance(plan, Transfer) else plan.transfer
    given = {"area_m2": area_m2, "drag_coefficient": drag_coefficient}
    craft = replace(transfer.spacecraft, **{name: value for name, value in given.items() if value is not None})
    if area_m2 is not None and transfer.spacecraft.has_sail:
        raise InputError("This plan opens and closes a sail, so it has areas of its own. Leave the area out.")
    moment = parse_flight_epoch(epoch or transfer.epoch or frames.J2000)
    _refuse_another_departure(transfer, moment)
    if rules is not None:
        check_rules_for(rules, transfer)
    if from_real_place and transfer.model != GAUSS:
        raise InputError("Only the gauss model has a place on the orbit to start from. Choose it.")
    if not isinstance(air := atmosphere or transfer.atmosphere, Atmosphere):
        raise InputError(f"atmosphere must be an Atmosphere; got {air!r}.")
    if craft.has_drag:
        air.day_of((epoch or transfer.epoch) and moment)
    if forces is not None:
        check_forces(forces, transfer.earth, bool(epoch or transfer.epoch), craft.has_drag)
        if forces.reflectivity and craft.has_sail:
            raise InputError("Sunlight's pressure on a sail is not modelled. Leave the reflectivity out.")
    with budget(time_limit_s):
        solution = solve(plan) if isinstance(plan, Transfer) else plan
        refuse_a_long_replay(solution)
        real = replace(transfer, spacecraft=craft, atmosphere=STANDARD)
        needs_a_table = from_real_place or forces or rules or _has_an_operators_target(transfer)
        if isinstance(solution, GaussSolution) and needs_a_table:
            flight = flown_from_a_table(solution, real, air, moment, forces, rules, correct)
            if correct and flight.miss and flight.miss.over(allowed_miss(transfer)) > 1:
                reason = f"{flight.corrections} corrections did not remove the miss. {flight.verdict}"
                raise SolveError(f"{reason} Allow more days, or ease the burn rules.", last=solution)
            return flight
        return _replayed(
            solution,
            correct,
            partial(_flown, transfer=real, atmosphere=air, epoch=moment, correct=correct, forces=forces),
        )


def check_rules_for(rules: BurnRules, transfer: Transfer) -> None:
    if not isinstance(rules, BurnRules):
        raise InputError(f"rules must be BurnRules; got {rules!r}.")
    if transfer.model != GAUSS:
        raise InputError("Only the gauss model plans single burns, so only it takes burn rules. Choose it.")
    rules.refuse_if_unfit_for(transfer)


def _refuse_another_departure(transfer: Transfer, moment: datetime) -> None:
    ends = transfer.departure, transfer.target
    dated = {
        "eclipses are those": transfer.eclipse,
        "longitude is reckoned": transfer.longitude_deg is not None,
        "local time is reckoned": transfer.local_time_h is not None,
        "objects are placed": transfer.rendezvous and any(getattr(end, "real_state", None) for end in ends),
    }
    what = next((words for words, is_so in dated.items() if is_so), None)
    if what and transfer.epoch and moment != transfer.epoch:
        raise InputError(
            f"This plan's {what} from {transfer.epoch:%Y-%m-%d %H:%M:%S}, so it cannot leave at another "
            "time. Leave the epoch out, or solve it again for that one."
        )


def _has_an_operators_target(transfer: Transfer) -> bool:
    """Whether it has more to meet than the five elements, which are all that `Targeting` trims."""
    has_limit = transfer.local_time_h is not None or transfer.max_altitude_km is not None
    return transfer.matches_phase or has_limit or isinstance(transfer.target, Disposal)


def refuse_a_long_replay(solution: TransferSolution) -> None:
    columns, earth = solution.columns(), solution.transfer.earth
    periods = period_s(earth.mu_km3_s2, earth.radius_km + columns["altitude_km"])
    if (revolutions := np.trapezoid(SECONDS_PER_DAY / periods, columns["time"])) > _MOST_REVOLUTIONS:
        raise InputError(
            f"This flight of {solution.duration:.6g} days has {revolutions:,.0f} revolutions, and a replay takes up to "
            f"{_MOST_REVOLUTIONS:,}. Plan it in shorter parts."
        )


def _replayed(solution: TransferSolution, correct: bool, flown: Callable[..., Replay]) -> Replay:
    transfer = solution.transfer
    latest, allowed = flown(solution, 0), allowed_miss(transfer) if transfer.model == GAUSS else _EDELBAUM_MISS
    for margin in _DRAG_MARGINS if correct and transfer.spacecraft.has_drag else ():
        if latest.reentered:  # a small error in density grows on the way down, so plan for denser air
            craft = replace(transfer.spacecraft, drag_coefficient=margin * transfer.spacecraft.drag_coefficient)
            latest = flown(solve(replace(transfer, spacecraft=craft)), latest.corrections + 1)
    best, plans = latest, 0
    while correct and (miss := latest.miss) and best.miss and (plans := plans + 1) <= _MOST_PLANS[str(transfer.model)]:
        if isinstance(latest.solution, GaussSolution):
            # Trims need room. Where the engine runs almost all that it may, only a new plan can move the burns.
            if best.miss.over(allowed) <= 1:
                break
            try:
                planned = _planned_again(latest.solution, transfer, flown)
            except InfeasibleError as error:
                raise SolveError(
                    f"{best.verdict} The duration leaves no time to correct that. Allow a little more.",
                    last=best.solution,
                ) from error
            latest = flown(planned, plans)
            if latest.miss and latest.miss.over(allowed) > _DIVERGENCE * best.miss.over(allowed):
                break
        elif best.miss.over(allowed) > 0.1:
            latest = flown(_retargeted(latest.solution, miss), latest.corrections + 1)
        else:
            break
        if latest.miss and latest.miss.over(allowed) < best.miss.over(allowed):
            best = latest
    if correct and best.miss and best.miss.over(allowed) > 1:
        raise SolveError(
            f"{latest.corrections} corrections did not remove the miss. {best.verdict} Long flight in dense air, or "
            "very near the equator, needs closed-loop guidance.",
            last=best.solution,
        )
    return best


def _planned_again(solution: GaussSolution, transfer: Transfer, flown: Callable[..., Replay]) -> TransferSolution:
    found = flown(solution, 0, correct=False)
    ours, seconds = mean_elements(found.flown.states[-1], transfer.earth), float(found.flown.time_s[-1])
    target = Target(transfer, seconds, found.forces, day_number(found.epoch))
    return solve(retargeted(solution, ours, target.nearest(ours, seconds)))


def _retargeted(solution: TransferSolution, miss: Miss) -> TransferSolution:
    old = solution.transfer
    assert isinstance(old.target, CircularOrbit)
    altitude = max(old.target.altitude_km - miss.altitude_km, old.min_altitude_km or 0.0)
    inclination = min(max(old.target.inclination_deg - miss.inclination_deg, 0.0), 180.0)
    aim = CircularOrbit(altitude, inclination, old.target.raan_deg)
    new = replace(old, target=aim, raan_turns=None)
    if miss.raan_deg is not None and old.local_time_h is not None:
        hours = (old.local_time_h - miss.raan_deg / 15) % 24
        new = replace(new, target=replace(aim, raan_deg=None), local_time_h=hours)
        new = replace(new, raan_turns=solution.way_round(new))
    elif miss.raan_deg is not None and old.target.raan_deg is not None:
        # The shifted aim drifts at another rate, which must not move the node that the spacecraft ends on.
        stray = (parameters_of(new).target_drift - parameters_of(old).target_drift) * solution.duration
        new = replace(new, target=replace(aim, raan_deg=old.target.raan_deg - miss.raan_deg - stray))
        new = replace(new, raan_turns=solution.way_round(new))
    return solve(new)


def _propagator(transfer: Transfer, atmosphere: Atmosphere, epoch: datetime, forces: Forces | None) -> Propagator:
    craft, air = transfer.spacecraft, atmosphere if transfer.spacecraft.has_drag else None
    day = day_number(epoch)
    return Propagator(transfer.earth, air, tolerance=TOLERANCE, day=day, forces=forces, sunlit_area_m2=craft.area_m2)


def flown_from_a_table(
    solution: GaussSolution,
    transfer: Transfer,
    atmosphere: Atmosphere,
    epoch: datetime,
    forces: Forces | None,
    rules: BurnRules | None,
    correct: bool,
) -> Replay:
    """From the spacecraft's real place. What is returned is the flight of the tables, by their times."""
    propagator = replace(_propagator(transfer, atmosphere, epoch, forces), steering=RTN, tolerance=TOLERANCE / 100)
    if isinstance(transfer.target, Disposal) and not transfer.spacecraft.has_drag:
        propagator = replace(propagator, reentry_km=min(propagator.reentry_km, transfer.target.perigee_km - 50))
    flyer = Flyer(transfer, propagator, start_state(departure_of(solution), transfer.earth), rules)
    target = target_of(transfer, solution.duration * SECONDS_PER_DAY, propagator)
    if not solution.duration:
        return flown_by_time(solution, target, propagator, flyer.start, np.zeros((0, ROW)), 0, epoch)
    flight, corrections = arriving(solution, flyer, target) if correct else (as_planned(solution, flyer), 0)
    return flown_by_time(solution, target, propagator, flyer.start, flight.schedule(), corrections, epoch)


def _flown(
    solution: TransferSolution,
    corrections: int,
    transfer: Transfer,
    atmosphere: Atmosphere,
    epoch: datetime,
    correct: bool,
    forces: Forces | None,
) -> Replay:
    """By the spacecraft of `transfer`, and toward its target, whatever the solution's own are."""
    craft, earth, path = transfer.spacecraft, transfer.earth, solution.trajectory
    propagator = _propagator(transfer, atmosphere, epoch, forces)
    target = Target(transfer, solution.duration * SECONDS_PER_DAY, forces, propagator.day)
    if isinstance(solution, GaussSolution):
        propagator = replace(propagator, steering=RTN)
        start = osculating_state(Orbit(*solution.setting.ends[0]), earth)
        rows, trims = schedule_for(solution, propagator, start, target, correct)
        corrections += trims
    else:
        start = osculating_state(transfer.departure, earth)
        area = path.controls[:, AREA] if craft.has_sail else np.full(len(path.time), craft.area_m2)
        controls = (
            path.controls[:, THROTTLE] * craft.thrust_n,
            path.controls[:, DIRECTION],
            area * craft.drag_coefficient,
        )
        rows = schedule_of(path.time * SECONDS_PER_DAY, np.column_stack(controls))
    return flown_by_time(solution, target, propagator, start, rows, corrections, epoch)
