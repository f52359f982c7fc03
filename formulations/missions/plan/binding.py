"""Which of the burn rules takes the most from a solution."""

from dataclasses import replace

from formulations.missions.operations.flight_plan import FlightPlan
from formulations.missions.plan.flying import Flyer

LEAST_KEPT = 0.02  # of the thrust; rules that leave less are refused
_NOTICEABLE = 0.01  # likewise
# For each rule: the value that lifts it, its name, and the remedy.
_LIFTED = {
    "min_burn_s": (0.0, "the shortest burn, of {:g} s", "Lower --min-burn"),
    "max_burn_s": (None, "the longest burn, of {:g} s", "Raise --max-burn"),
    "min_gap_s": (0.0, "the shortest gap, of {:g} s", "Lower --min-gap"),
    "duty_window_s": (None, "the duty cycle in any window of {:g} s", "Raise --duty-window or --duty-cycle"),
    "max_turn_rate_deg_s": (None, "the greatest turn rate, of {:g}° a second", "Raise --max-turn-rate"),
    "shadow_margin_s": (0.0, "the margin from the shadow, of {:g} s", "Lower --shadow-margin"),
}


def binding_rule(plan: FlightPlan, flyer: Flyer) -> str:
    """A sentence on the rule whose lifting would give back the most thrust. It is empty if none takes much."""

    def kept(**lifted: float | None) -> float:
        layout = replace(flyer, rules=flyer.rules and replace(flyer.rules, **lifted)).lay_out(plan)  # type: ignore[arg-type]
        return min(layout.impulse_kept, 1.0) * layout.steering_kept

    gains = {name: kept(**{name: free}) for name, (free, *_) in _LIFTED.items() if getattr(flyer.rules, name, None)}
    if not gains or gains[name := max(gains, key=gains.__getitem__)] < (left := kept()) + _NOTICEABLE:
        return ""
    _, rule, fix = _LIFTED[name]
    more_time = ", or allow more days" * (flyer.duration_s is not None and left > LEAST_KEPT)
    return (
        f"The one that binds is {rule.format(getattr(flyer.rules, name))}: {left:.0%} of the optimum's thrust is left "
        f"with it, and {gains[name]:.0%} without. {fix} ({name}){more_time}."
    )
