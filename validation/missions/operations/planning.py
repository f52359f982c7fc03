"""From a solution in Gauss's model to a table of burns that keeps the rules and arrives.

What is large is left to the averaged model, which absorbs it at the least cost: the thrust that the rules take away,
by solving for a weaker engine, and most of the miss, by moving the aim. The rest is corrected on the table itself.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from formulations.missions.flight.mean_elements import mean_elements
from formulations.missions.operations.flight_plan import FlightPlan
from formulations.missions.plan.binding import LEAST_KEPT, binding_rule
from formulations.missions.plan.correction import corrected, table_change, within_the_rules
from formulations.missions.plan.flying import Flyer, TableFlight
from formulations.missions.plan.seeds import solved_again
from ocp import budget
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.transfers.transfer import Disposal, Transfer
from ocp.errors import InfeasibleError, SolveError, TimeLimitError
from validation.missions.operations.gauss_replay import retargeted
from validation.missions.operations.misses import Target

_RESERVES = (0.003, 0.012, 0.05)  # of the thrust, kept for the correction; each is tried if the one before fails
_MOST_AIMS = 4  # for each reserve
_MOST_DERATINGS = 3
_CHEAP = 0.004  # of the thrust: a correction that wastes less is not worth a new aim
_NEARLY_ALL = 0.97  # of the impulse; a new aim makes up for a smaller loss than this
_DENSER = 1.1  # the air for the next plan, after a re-entry

log = logging.getLogger("twinshot.passes")


def as_planned(solution: GaussSolution, flyer: Flyer) -> TableFlight:
    """The solution's own burns, as far as the rules allow, with no correction."""
    plan = FlightPlan(solution)
    trial = flyer.fly(flyer.lay_out(plan).table)
    return trial if trial.has_reentered else within_the_rules(flyer.fly(flyer.lay_out(plan, (plan, trial)).table))


def arriving(solution: GaussSolution, flyer: Flyer, target: Target) -> tuple[TableFlight, int]:
    """The flight that keeps the rules and ends nearest its target, and how many corrections that took."""
    search = _Search(solution, flyer, target)
    for reserve in _RESERVES:
        if not search.keep_in_reserve(reserve) and reserve > _RESERVES[0]:
            break
        search.aim_and_correct()
        if search.least <= 1:
            break
        if search.steering_kept < _NEARLY_ALL and (rule := binding_rule(search.optimum, flyer)):
            raise InfeasibleError(f"No plan was found that keeps the burn rules and arrives. {rule}")
        if search.refusal:
            reasons = search.refusal.reason, binding_rule(search.optimum, flyer)
            raise InfeasibleError(" ".join(["The optimum leaves no room to correct the miss.", *reasons]).strip())
    assert search.best is not None
    return within_the_rules(search.best), search.corrections


class _Search:
    """The solution in hand, which may be for a weaker engine and another aim, and the best flight so far."""

    def __init__(self, solution: GaussSolution, flyer: Flyer, target: Target) -> None:
        self.flyer, self.target, self.optimum = flyer, target, FlightPlan(solution)
        self.plan, self.least, self.corrections, self._reserve = self.optimum, math.inf, 0, 0.0
        self.best: TableFlight | None = None
        self.steering_kept = 1.0
        self.refusal: InfeasibleError | None = None  # of a new aim
        self._earlier: tuple[FlightPlan, TableFlight] | None = None

    def _solve(self, transfer: Transfer) -> None:
        self.plan = FlightPlan(solved_again(transfer, self.plan.solution))

    def _derate(self, share: float) -> None:
        transfer = self.plan.solution.transfer
        craft = replace(transfer.spacecraft, thrust_n=share * transfer.spacecraft.thrust_n)
        with _doing(f"solving with {craft.thrust_n / self.flyer.transfer.spacecraft.thrust_n:.1%} of the thrust"):
            self._solve(replace(transfer, spacecraft=craft))

    def keep_in_reserve(self, reserve: float) -> bool:
        """Solve for the thrust that the rules leave, less the reserve. False if the duration allows no reserve."""
        spare, self._reserve = (1 - reserve) / (1 - self._reserve), reserve
        for _ in range(_MOST_DERATINGS):
            _, kept, self.steering_kept = self.flyer.lay_out(self.plan, self._earlier)
            kept = min(kept, 1.0)
            log.debug("The rules keep %.4f of the impulse.", kept)
            if (spare == 1 and kept > _NEARLY_ALL) or not self.plan.solution.delta_v_km_s:
                break
            if kept * self.steering_kept < LEAST_KEPT and (rule := binding_rule(self.optimum, self.flyer)):
                raise InfeasibleError(f"The burn rules leave almost no thrust. {rule}")
            try:
                self._derate(max(kept, LEAST_KEPT) * spare)
            except TimeLimitError:
                raise
            except SolveError as error:
                rule = binding_rule(self.optimum, self.flyer)
                if isinstance(error, InfeasibleError) and kept < 0.99 and rule and self.best is None:
                    raise InfeasibleError(
                        f"The burn rules leave too little thrust for this transfer. {rule}"
                    ) from error
                return False
            spare = 1.0
        return True

    def aim_and_correct(self) -> None:
        """Move the aim until the rest is cheap to correct, or a few times, and then correct it."""
        trials = []
        for aim in range(_MOST_AIMS + 1):
            with _doing(f"flying aim {aim + 1}"):
                flight = self.flyer.fly(self.flyer.lay_out(self.plan, self._earlier).table)
                change = None if flight.has_reentered else table_change(flight, self.target.errors)
            waste = math.inf if change is None else change.waste
            log.debug("Aim %d: %d burns; correcting would waste %.2g.", aim, len(flight.table.burns), waste)
            trials.append((waste, flight, change))
            if waste < _CHEAP or aim == _MOST_AIMS or not self._aim_again(flight):
                break
        _, flight, change = min(trials[::-1], key=lambda trial: trial[0])
        with _doing("correcting the burns"):
            flight, size, steps = corrected(flight, self.target.errors, change)
        self.corrections += len(trials) - 1 + steps
        if self.best is None or size < self.least:
            self.best, self.least = flight, size

    def _aim_again(self, flight: TableFlight) -> bool:
        solution, target = self.plan.solution, self.target
        if flight.has_reentered:  # a small error in density grows on the way down, so plan for denser air
            if not (craft := solution.transfer.spacecraft).has_drag:
                return False
            denser = replace(craft, drag_coefficient=_DENSER * craft.drag_coefficient)
            transfer = replace(solution.transfer, spacecraft=denser)
        elif isinstance(solution.transfer.target, Disposal) and solution.transfer.spacecraft.has_drag:
            return False  # in the last plunge, a lower aim hardly changes the burns
        else:
            state, seconds, self._earlier = flight.state_of(flight.last_point), flight.seconds, (self.plan, flight)
            ours = mean_elements(state, solution.transfer.earth)
            log.debug("%s", target.miss_of(state, seconds))
            transfer = retargeted(solution, ours, target.nearest(ours, seconds), target.lead(state, ours, seconds))
        try:
            with _doing("solving for a new aim"):
                self._solve(transfer)
        except TimeLimitError:
            raise
        except SolveError as error:
            log.debug("The new aim was not solved: %s", error)
            self.refusal = error if isinstance(error, InfeasibleError) else None
            return False
        return True


@contextmanager
def _doing(what: str) -> Iterator[None]:
    """Names the work in hand, for the lines of progress."""
    (doing := budget.current().doing).append(what)
    try:
        yield
    finally:
        doing.pop()
