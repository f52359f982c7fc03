"""The rules for burns, as they are stated in Python and by flags."""

import math

import pytest

import twinshot as ts
from twinshot.cli.rule_options import RuleOptions


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"min_burn_s": -1}, "shortest burn"),
        ({"min_gap_s": None}, "shortest gap"),
        ({"max_burn_s": 30}, "--max-burn .* --min-burn"),
        ({"duty_window_s": 0}, "duty window"),
        ({"max_turn_rate_deg_s": math.nan}, "turn rate"),
        ({"shadow_margin_s": "60"}, "shadow margin"),
    ],
)
def test_bad_rules_are_refused_by_name(rules, words):
    with pytest.raises(ts.InputError, match=words):
        ts.BurnRules(**rules)


def transfer(duty_cycle, **more):
    craft = ts.Spacecraft(100, 0.0151, 1300, duty_cycle=duty_cycle)
    return ts.Transfer(craft, ts.CircularOrbit(500, 97, 0), ts.CircularOrbit(600, 97), duration_days=30, **more)


@pytest.mark.parametrize(
    ("rules", "duty_cycle", "words"),
    [
        ({"duty_window_s": 5700}, 1, "needs a duty cycle"),
        ({"duty_window_s": 5700, "min_burn_s": 2851}, 0.5, "longer than the 2850 s"),
        ({"shadow_margin_s": 30}, 1, "needs eclipses"),
        ({"min_burn_s": 3e6}, 1, "longer than the flight"),
    ],
)
def test_rules_that_do_not_fit_the_transfer_are_refused(rules, duty_cycle, words):
    rules = ts.BurnRules(**rules)
    with pytest.raises(ts.InputError, match=words):
        rules.refuse_if_unfit_for(transfer(duty_cycle))


def test_flags_give_a_plan_its_defaults_and_a_replay_none():
    assert RuleOptions().rules() == ts.BurnRules()
    assert RuleOptions().rules_if_given() is None
    options = RuleOptions(max_burn=2400, duty_window=5700, max_turn_rate=0.5, shadow_margin=30)
    given = {"max_burn_s": 2400, "duty_window_s": 5700, "max_turn_rate_deg_s": 0.5, "shadow_margin_s": 30}
    assert options.rules() == ts.BurnRules(min_burn_s=60, min_gap_s=60, **given)
    assert options.rules_if_given() == ts.BurnRules(min_burn_s=0, min_gap_s=0, **given)
    options.rules().refuse_if_unfit_for(transfer(0.5, eclipse=True, epoch="2026-04-15"))
