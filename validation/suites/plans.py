"""Plans that must arrive in the real forces, keep their rules, and cost little more than the optimum."""

import math
from collections.abc import Iterator

from ocp.astro.burn_rules import BurnRules
from ocp.astro.transfers.transfer import Transfer
from validation.missions.operations.gauss_replay import allowed_miss
from validation.missions.plan.burn_plan import plan
from validation.suites.cases.plans import plan_cases
from validation.suites.rows import Row, Rows, agreement, attempt, figure

_MOST_COST_PERCENT = 2.0
_AGAINST_THE_DRIFT = (
    "the real field turns a sun-synchronous node 0.4 % more slowly than the averaged model does, which a later local "
    "time must make up"
)


def plans() -> Iterator[Rows]:
    for name, transfer, rules in plan_cases():
        yield _plan(name, transfer, rules)


def _plan(name: str, transfer: Transfer, rules: BurnRules) -> Rows:
    found = attempt(plan, transfer, rules=rules)
    miss = found and found.miss
    for quantity, limit in allowed_miss(transfer)._asdict().items():
        if miss is None or getattr(miss, quantity) is not None:
            yield Row(name, "plan", f"miss in {quantity}", 0.0, figure(miss, quantity), limit, "the target")
    broken = sum(not check.passed for check in found.rule_checks) if found else math.nan
    yield Row(name, "plan", "rules broken", 0.0, broken, 0.0, "the written tables")
    more, why = 100 * figure(found, "cost_over_optimum"), _AGAINST_THE_DRIFT * ((transfer.local_time_h or 0) > 10.5)
    yield Row(
        name, "plan", "more cost, %", 0.0, more, _MOST_COST_PERCENT, "the optimum", is_ceiling=True, known_miss=why
    )
    yield agreement(name, found and found.cross_check)
