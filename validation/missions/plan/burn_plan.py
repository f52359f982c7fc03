"""From where the spacecraft is to a checked plan of burns."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property, partial

import numpy as np

from formulations.missions.flight.histories import sample_times
from formulations.missions.flight.kernel import CONTROLS
from formulations.missions.plan.seeds import solved_again
from ocp.astro.air.atmosphere import STANDARD
from ocp.astro.burn_rules import BurnRules
from ocp.astro.forces import Forces, check_forces
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.astro.transfers.transfer import GAUSS, Transfer, TransferSolution
from ocp.budget import budget
from ocp.errors import InputError, checked_number
from validation.cross_check import CrossCheck, CrossCheckOutcome
from validation.missions.api import check_solution, cross_check
from validation.missions.operations.dense_output import ephemeris_of, interpolable
from validation.missions.operations.gauss_replay import allowed_miss
from validation.missions.operations.replay import check_rules_for, flown_from_a_table, refuse_a_long_replay
from validation.missions.operations.replay_result import MOST_SAMPLES, Replay, flown_by_time
from validation.missions.plan.rules import RuleCheck, check_rules

MISSED = "missed"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BurnPlan(Replay):
    """Burns that keep an operator's rules, as `plan` returns them.

    It has all that a `Replay` has. Its `miss`, `propellant_kg` and `duration_days` are those of `burns` and `steering`,
    flown open loop by their times. Its `solution` is the averaged optimum, without the rules and the real forces.

    Attributes
    ----------
    rules
        The rules that were asked for.
    cross_check
        The cross-check of the optimum. None for a plan that was made again from a seed, by the indirect method alone.
    """

    rules: BurnRules
    cross_check: CrossCheck[Transfer, TransferSolution] | None

    @cached_property
    def rule_checks(self) -> list[RuleCheck]:
        """Each rule, checked on the tables by code that the planner does not share."""
        return check_rules(self.burns, self.steering, self.ephemeris, self.rules, self.solution.transfer)

    @property
    def arrives(self) -> bool:
        """Whether the miss is within what a corrected replay allows."""
        return self.miss is not None and self.miss.over(allowed_miss(self.solution.transfer)) <= 1

    @cached_property
    def outcome(self) -> str:
        """The result in one word: "missed" if the plan misses or breaks a rule, and otherwise the cross-check's.

        A plan from a seed has no cross-check. It is "unconfirmed", or "disagree" if its optimum fails a check.
        """
        if not (self.arrives and all(check.passed for check in self.rule_checks)):
            return MISSED
        if self.cross_check is not None:
            return self.cross_check.outcome
        has_failed = any(check.failed for check in check_solution(self.solution))
        return CrossCheckOutcome.DISAGREE if has_failed else CrossCheckOutcome.UNCONFIRMED

    @property
    def cost_over_optimum(self) -> float | None:
        """What the rules and the real forces add to the cost, as a share of it; None if the optimum costs nothing.

        The cost is the propellant, or the time if that was to be least.
        """
        optimum = self.solution
        if optimum.transfer.duration_days is None:
            return self.duration_days / optimum.duration_days - 1 if optimum.duration_days else None
        return (
            float(self.burns["delta_v_m_s"].sum()) / (1000 * optimum.delta_v_km_s) - 1 if optimum.delta_v_km_s else None
        )

    @cached_property
    def target_ephemeris(self) -> Ephemeris | None:
        """The path of the body that a rendezvous meets, from the departure to the arrival; otherwise None."""
        transfer = self.solution.transfer
        if self._target is None or not transfer.rendezvous:
            return None
        coast = self._target.coast
        fly, seconds = partial(coast.propagator.coast, coast.start), float(self.flown.time_s[-1])
        flown = fly(sample_times(coast.start, transfer.earth, seconds, MOST_SAMPLES))
        return ephemeris_of("TARGET", interpolable(flown, fly), self.epoch)

    def fly(self, duration_days: float | None = None, *, thrust_factor: float = 1.0) -> Replay:
        """Fly the burns by their times for a part of the plan, or with another thrust than was planned for.

        Parameters
        ----------
        duration_days
            When to stop, in days from departure. By default at arrival, which is also the latest.
        thrust_factor
            The true thrust over the planned one. The specific impulse stays the same.

        Returns
        -------
        flight
            Its `ephemeris` ends with the state from which to plan again, and its `miss` is that at its end.

        Raises
        ------
        InputError
            If a value is not a positive number.
        """
        assert self._target is not None and self._propagator is not None
        rows = self._rows.copy()
        rows[:, 1] *= checked_number("The thrust factor", thrust_factor, above=0)
        if duration_days is not None:
            seconds = round(SECONDS_PER_DAY * checked_number("The duration (days)", duration_days, above=0), 6)
            rows = rows[: rows[:, 0].searchsorted(seconds) + 1]
            early = np.maximum(rows[:, :1] - seconds, 0)
            rows[:, :1] -= early
            rows[:, 1 : 1 + CONTROLS] -= early * rows[:, 1 + CONTROLS :]
        return flown_by_time(self.solution, self._target, self._propagator, self.flown.states[0], rows, 0, self.epoch)

    def __repr__(self) -> str:
        return f"<BurnPlan, {self.outcome}: {len(self.burns)} burn(s). {self.verdict}>"


def plan(
    transfer: Transfer,
    *,
    rules: BurnRules | None = None,
    forces: Forces | None = None,
    seed: TransferSolution | BurnPlan | None = None,
    time_limit_s: float | None = None,
) -> BurnPlan:
    """Plan burns that keep an operator's rules and reach the target in the real forces.

    The transfer is solved in Gauss's model, whatever its own, and cross-checked. Its burns are then flown from the
    spacecraft's real place, and corrected until they arrive.

    Parameters
    ----------
    transfer
        The transfer. It needs an epoch.
    rules
        The rules for the burns. By default `BurnRules()`: no burn or gap is under a minute.
    forces
        The forces to fly in, beside any drag. By default `Forces()`: EGM2008 to degree 20, the Sun and the Moon.
    seed
        An earlier plan for the same target, or its solution. What is left of it at the transfer's epoch seeds the
        indirect method, and there is no cross-check.
    time_limit_s
        The most time that the call may take, in seconds. By default there is no limit.

    Returns
    -------
    plan
        The burns, the steering and their flight. A miss raises no error, so read `outcome`.

    Raises
    ------
    InputError
        If an argument does not suit the transfer, or if the flight has more than 50,000 revolutions.
    InfeasibleError
        If the transfer has no solution, or the rules leave too little thrust. The error names the rule that binds.
    SolveError
        If no solution is found, or if the time runs out.
    """
    if not isinstance(transfer, Transfer):
        raise InputError(f"Expected a Transfer to plan; got {transfer!r}.")
    transfer = replace(transfer, model=GAUSS)
    rules, forces = BurnRules() if rules is None else rules, Forces() if forces is None else forces
    check_rules_for(rules, transfer)
    check_forces(forces, transfer.earth, transfer.epoch is not None, transfer.spacecraft.has_drag)
    assert isinstance(transfer.epoch, datetime)
    with budget(time_limit_s):
        check = cross_check(transfer) if seed is None else None
        optimum = check.best if check else _from_a_seed(transfer, seed.solution if isinstance(seed, Replay) else seed)
        assert isinstance(optimum, GaussSolution)
        refuse_a_long_replay(optimum)
        real = replace(transfer, atmosphere=STANDARD)
        flight = flown_from_a_table(optimum, real, transfer.atmosphere, transfer.epoch, forces, rules, correct=True)
    flown = {field.name: getattr(flight, field.name) for field in fields(flight)}
    return BurnPlan(**flown, rules=rules, cross_check=check)


def _from_a_seed(transfer: Transfer, seed: object) -> GaussSolution:
    if not isinstance(seed, GaussSolution):
        raise InputError(f"The seed must be an earlier plan, or a solution in the gauss model; got {seed!r}.")
    then, now = seed.transfer.epoch, transfer.epoch
    is_dated = isinstance(then, datetime) and isinstance(now, datetime)
    days = (now - then).total_seconds() / SECONDS_PER_DAY if is_dated else 0.0  # type: ignore[operator]
    return solved_again(transfer, seed, max(days, 0.0))
